"""The real notebooks, changed as a student would change them."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from cells import run_output

from builder import verify
from neumann_lib.paper import examples
from paper_tables import scorecard
from support import files

COARSE = [(0.01, 0.01)]  # the first step of Table 1, which takes a second at full size


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col="row")


def test_fewer_paths_change_the_caption_and_the_standard_errors_and_get_no_verdict(tmp_path):
    (tmp_path / "table_1_with_paper.tex").write_text("an earlier verdict")
    said = run_output(5, "table_1", tmp_path, paths=505, mixed_steps=COARSE)["said"]
    ratios = table(tmp_path, "table_1")["stderr1"] / table(files.FIGURES, "table_1")["stderr1"]
    assert ratios.between(7, 14).all()  # the root of 50,000 / 505 is 10
    assert "$N=505$" in (tmp_path / "table_1.tex").read_text()
    assert "No verdict" in said and "agree" not in said
    assert not list(tmp_path.glob("*with_paper*"))


def test_another_step_alone_gets_no_verdict(tmp_path):
    names = run_output(5, "table_3", tmp_path, pure_steps=[(0.2, 0.05)])
    assert "changes the paper's schemes." in names["said"] and "agree" not in names["said"]
    assert "=(0.2,0.05)$" in (tmp_path / "table_3.tex").read_text()
    assert not names["run"].has_papers_settings


@pytest.mark.parametrize(
    ("section", "name", "parameters", "row", "shape"),
    [
        (
            5,
            "table_1",
            {"alphas": [1 / 3, 2 / 3, 1, 2], "mixed_steps": COARSE},
            "alpha4_M3",
            (12, 3),
        ),
        (5, "table_2", {"mixed_jumps": [0.4, 0.3, 0.2]}, "alpha3_M3", (9, 10)),
        (5, "table_6", {"pure_jumps": [0.4, 0.3, 0.2], "horizon": 1}, "alpha3_h3", (9, 6)),
        (6, "table_7", {"steps": [0.1, 0.05, 0.02], "degrees": [2]}, "delta3_M2", (6, 2)),
    ],
)
def test_a_further_value_adds_rows_or_columns(tmp_path, section, name, parameters, row, shape):
    run_output(section, name, tmp_path, paths=40, **parameters)
    found = table(tmp_path, name)
    assert found.shape == shape and found.index[-1] == row and found.notna().all(axis=None)


def test_an_odd_degree_is_refused(tmp_path):
    with pytest.raises(ValueError, match="must be even"):
        run_output(6, "table_7", tmp_path, degrees=[3])


def test_the_figures_are_redrawn_from_their_committed_data_with_no_walks(tmp_path):
    for section in 5, 7:
        run_output(section, "redraw", tmp_path)
        assert json.loads((tmp_path / files.RECORD).read_text())["seeds"] == {}
    drawn = {path.name for path in tmp_path.glob("[!.]*")}
    assert drawn == {path.name for path in files.FIGURES.glob("*.p[nd][gf]")}


def test_the_committed_tables_hold_the_entries_that_verify_checks():
    for name, lines in verify.results([files.FIGURES])["ours"].groupby("table"):
        if not name.startswith(("figure", "5.2.3")):
            printed = table(files.FIGURES, f"table_{name}" if name.isdigit() else name)
            assert printed.stack().to_dict() == lines.droplevel("table").to_dict()


@pytest.mark.parametrize(("sign", "failures"), [(1, 0), (-1, 9)])
def test_verify_accepts_another_seed_and_catches_a_wrong_sign(
    sign, failures, tmp_path, monkeypatch
):
    monkeypatch.setattr(examples, "mixed", functools.partial(examples.mixed, flux_factor=sign))
    card = run_output(5, "table_1", tmp_path, seed=1, mixed_steps=COARSE)["table_1"]
    fresh, committed = verify.results([files.FIGURES]), verify.results([files.FIGURES])
    fresh.update(scorecard.frame_of(card).set_index(scorecard.KEY))
    gaps = verify.compare(fresh, committed)["gap"]
    assert (gaps > 0.001).sum() >= 15
    assert (gaps.xs("e_delta1_xi1", level="column") > 1).sum() == failures
    assert (gaps.max() > 1) == bool(failures)


@pytest.mark.parametrize(
    ("key", "factor"),
    [
        (("1", "alpha3_M1", "exact"), 1.001),
        (("1", "alpha3_M2", "stderr1"), 1.2),
        (("4", "alpha3_delta2_xi2", "F_M7"), -1),
        (("7", "delta2_M2", "err1_N1"), 20),
        (("figure_1", "T=1", "value"), 1.05),
        (("figure_2", "T=20", "variance"), 1.01),
        (("9", "delta1_M1_Q1", "kappa_N1"), np.nan),
    ],
)
def test_verify_notices_one_wrong_value_of_each_kind(key, factor):
    committed = verify.results([files.FIGURES])
    fresh = committed.sort_index()
    fresh.loc[key] *= abs(factor)
    fresh.loc[key, "ours"] *= np.sign(factor)
    assert list(verify.compare(fresh, committed).query("gap > 1").index) == [key]


@pytest.mark.parametrize(
    ("changed", "factor", "message"),
    [(["seed"], 1, None), (["seed"], -1, "differ from"), ([], 1, "changes: nothing")],
)
def test_verify_fails_on_a_difference_or_on_the_same_seed(changed, factor, message, tmp_path):
    for path in files.FIGURES.glob("*.csv"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / files.RECORD).write_text(json.dumps({"departures": {"run": changed}}))
    curve = pd.read_csv(tmp_path / "figure_1.csv")
    curve.assign(value=factor * curve["value"]).to_csv(tmp_path / "figure_1.csv")
    if message:
        with pytest.raises(SystemExit, match=message):
            verify.verify([tmp_path])
    else:
        verify.verify([tmp_path])
