"""Run, as a reader meets it in JupyterLab, with no make around it."""

import zlib
from dataclasses import replace

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

from paper_tables.settings import PUBLISHED, note_departures
from support import Run, files


@pytest.fixture(autouse=True)
def said(tmp_path, monkeypatch):
    """Send all output to a temporary folder, and collect what is said."""
    for name in "FIGURES", "BUILD":
        monkeypatch.setattr(files, name, tmp_path / name)
    lines = []
    monkeypatch.setattr("support.run.say", lines.append)
    with mpl.rc_context():
        yield lines


@pytest.mark.parametrize("quick", [False, True])
def test_a_run_writes_only_under_build_and_says_if_it_is_reduced(quick, said):
    run = Run("first", quick=quick)
    run.write("table.csv", "ours")
    assert run.find("table.csv") == files.BUILD / "manual/first/table.csv"
    assert not files.FIGURES.exists() and run.checkpoint("walks") is None
    assert ["reduced run" in line for line in said] == [True] * quick


def test_a_run_falls_back_on_the_committed_outputs_and_says_so(said):
    files.write_atomically(files.FIGURES / "table.csv", "committed")
    run = Run("later")
    assert run.find("table.csv").read_text() == "committed"
    assert "table.csv" in said[-1]
    with pytest.raises(FileNotFoundError, match="make paper"):
        run.find("other.csv")


@pytest.mark.parametrize("letters", [[""], ["(a)", "(b)"]])
def test_a_saved_figure_has_letters_if_it_has_several_panels(letters):
    figure = Figure(figsize=(2, 1))
    figure.subplots(1, len(letters))
    Run("first").save_figure(figure, "picture")
    assert [axes.get_title("left") for axes in figure.axes] == letters


def test_seeds_depend_on_the_names_and_the_runs_seed_alone():
    assert Run("a").seed("x") == Run("a", quick=True, paths=50).seed("x") == zlib.crc32(b"a/x")
    assert len({Run(a, seed=s).seed(x) for a in "ab" for x in "xy" for s in (0, 1, 2)}) == 12


def test_a_run_has_the_papers_settings_again_once_they_are_restored():
    run, theirs = Run("a", seed=3), PUBLISHED["1"]
    assert note_departures(run, "1", replace(theirs, paths=500)) == ["paths"]
    assert not run.has_papers_settings
    assert note_departures(run, "1", theirs) == [] and run.has_papers_settings


@pytest.mark.parametrize(
    "given", [{"quick": "False"}, {"seed": -1}, {"seed": "abc"}, {"paths": 19}, {"paths": 1e3}]
)
def test_a_bad_parameter_is_refused_by_name(given):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(given))} must be"):
        Run("a", **given)


def test_a_scheduler_address_becomes_an_executor():
    distributed = pytest.importorskip("distributed")
    assert Run("a").options == {}
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster,
        Run("a", scheduler=cluster.scheduler_address).options["executor"] as client,
    ):
        assert client.submit(pow, 2, 5).result() == 32
