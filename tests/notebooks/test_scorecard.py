"""The verdict rule: it accepts what is right, at its stated level, and rejects what is wrong."""

import functools

import numpy as np
import pytest
from cells import run_output
from scipy import stats

from neumann_lib.paper import examples
from paper_tables import scorecard, tables

BATCHES = 10


@pytest.fixture
def first_columns_of_table_1(tmp_path, monkeypatch):
    """The verdicts on notebook 5's errors and noise levels for δ = 0.01, at the paper's size."""

    def verdicts(width=0.01, flux_factor=1.0):
        mixed = functools.partial(examples.mixed, flux_factor=flux_factor)
        monkeypatch.setattr(examples, "mixed", mixed)
        card = run_output(5, "table_1", tmp_path, mixed_steps=[(0.01, width)])["table_1"]
        return scorecard.judge(card).groupby("column")["verdict"].agg(list)

    return verdicts


def test_accepts_the_right_scheme(first_columns_of_table_1):
    assert first_columns_of_table_1().sum() == ["agrees"] * 27


def test_rejects_a_flipped_sign(first_columns_of_table_1):
    assert first_columns_of_table_1(flux_factor=-1)["e_delta1_xi1"] == ["differs"] * 9


def test_rejects_the_misprinted_kernel(first_columns_of_table_1):
    # exp(-r²/ξ²) / (2πξ²) is the library's kernel of width ξ/√2, times this mass.
    mass = 1 / (4 * np.sqrt(np.pi) * 0.01)
    verdicts = first_columns_of_table_1(width=0.01 / np.sqrt(2), flux_factor=mass)
    assert verdicts["e_delta1_xi1"] + verdicts["stderr1"] == ["differs"] * 18


def outside(judged, fresh):
    _, _, low, high = np.transpose(judged)
    return np.sum((fresh < low) | (fresh > high))


def assert_stated_level(misses, trials):
    low, high = stats.binom.interval(0.9999, trials, 0.0027)
    assert low <= misses <= high


def test_two_runs_of_one_experiment_differ_at_the_stated_level():
    ours, fresh = np.random.default_rng(1).normal(5, 0.3, (2, 10_000))
    assert_stated_level(outside([scorecard.signed(x, 0.3) for x in ours], fresh), 10_000)


def test_an_absolute_error_is_folded():
    assert scorecard.absolute(-1.0, 0.1) == scorecard.signed(1.0, 0.1)
    assert scorecard.absolute(-0.1, 0.1)[2:] == pytest.approx((0, 0.1 + 0.3 * np.sqrt(2)))


def test_noise_levels_hold_at_the_stated_level():
    variances = np.random.default_rng(2).chisquare(4999, (2, 3000, BATCHES)) / 4999
    judged = [scorecard.noise_level(batches, 50_000) for batches in variances[0]]
    assert_stated_level(outside(judged, np.sqrt(variances[1].mean(axis=1) / 50_000)), 3000)


def test_five_replicates_keep_the_level_and_have_power():
    rng = np.random.default_rng(3)
    draws = rng.lognormal(np.arange(4)[:, None], 0.7, (3000, 4, 6))
    judged = [entry for column in draws for entry in scorecard.heavy_tailed(column[:, :5], 4)]
    fresh = draws[..., 5].ravel()
    assert_stated_level(outside(judged, fresh), len(fresh))
    assert outside(judged, 100 * fresh) > 0.95 * len(fresh)


@pytest.mark.parametrize(
    ("key", "agrees", "differs"),
    [
        (("1", "alpha1_M2", "exact"), 1.0004, 1.0006),  # printed as 1
        (("1", "alpha1_M1", "stderr1"), 2.04e-3, 2.06e-3),  # 2.0E-3
        (("2", "alpha1_M1", "stderr"), 2.4e-3, 2.6e-3),  # 2E-3
        (("3", "alpha2_delta1_xi1", "F_M6"), -0.2104, -0.2106),  # -0.210
        (("7", "delta1_M1", "kappa_N2"), 855.6, 855.4),  # 856
        (("offset_euler", "alpha1_delta1_xi1", "rho"), 0.00394, 0.00396),  # 0.0039
    ],
)
def test_allows_for_the_papers_rounding_and_no_more(key, agrees, differs):
    for value, verdict in (agrees, "agrees"), (differs, "differs"):
        assert scorecard.judge({key: scorecard.signed(value, 0)})["verdict"].item() == verdict


def test_a_card_of_every_key_survives_being_written(tmp_path):
    paper = scorecard.published().set_index(scorecard.KEY)["paper"]
    card = {key: scorecard.signed(value, 0) for key, value in paper.items()}
    (path := tmp_path / "card.csv").write_text(scorecard.to_csv(card))
    judged = scorecard.judge(scorecard.from_csv(path))
    assert list(judged["verdict"]) == ["agrees"] * 385


def test_an_unknown_key_is_refused():
    with pytest.raises(KeyError, match="alpha4_M1"):
        scorecard.judge({("1", "alpha4_M1", "exact"): scorecard.signed(1, 0)})


def test_headings_are_the_papers():
    assert tables.heading("e_delta1_xi1") == r"$e(\delta_1, \xi_1)$"
    assert tables.heading("F3_h2") == "$F_3(h_2)$"
    assert tables.heading("stderr2") == r"$\sigma_2/\sqrt N$"
    assert tables.heading("alpha12_M1") == r"$\alpha_{12}, M_1$"
    assert tables.heading("err1_N2") == r"$\mathrm{err}_1(N_2)$"


def test_an_agreement_is_sharp_only_if_a_factor_of_two_fails_both_ways():
    key = "3", "alpha3_delta1_xi1", "F_M4"  # printed as -0.480
    for stderr, sharp in (0.03, True), (0.08, False):  # the band reaches 0.13 and 0.34 either way
        line = scorecard.judge({key: scorecard.signed(-0.48, stderr)})
        assert (line["verdict"].item(), line["sharp"].item()) == ("agrees", sharp)


def test_a_value_needs_no_scheme_only_if_the_exact_solution_would_agree():
    key = "3", "alpha3_delta1_xi1", "F_M4"  # printed as -0.480, where the solution is -0.381
    for stderr, needs_none in (0.02, False), (0.03, True):
        line = scorecard.judge({key: scorecard.signed(-0.48, stderr)})
        assert scorecard.needs_no_scheme(line).item() == needs_none


def joint_test_of_table_5(shift, rng):
    """Two runs that differ by noise of 0.03 each, which the three α share, and by a shift."""
    paper = scorecard.published().query("table == '5' and column.str.startswith('F')")
    walks = (paper["row"].str[-2:] + paper["column"]).factorize()[0]
    ours = paper["paper"] + shift + 0.03 * np.sqrt(2) * rng.normal(size=6)[walks]
    keys = paper[scorecard.KEY].itertuples(index=False, name=None)
    card = {key: scorecard.signed(x, 0.03) for key, x in zip(keys, ours, strict=True)}
    return scorecard.shifts(scorecard.judge(card)).loc["5", "value"]


def test_the_joint_test_keeps_its_level_and_fails_a_shared_shift():
    """The shift is two standard deviations of a gap, which most single entries would pass."""
    rng = np.random.default_rng(4)
    scores = [joint_test_of_table_5(0, rng)["z"] for _ in range(100)]
    assert abs(np.mean(scores)) < 0.4 and 0.7 < np.std(scores) < 1.3
    assert sum(joint_test_of_table_5(0.085, rng)["fails"] for _ in range(20)) >= 15


def test_a_rank_keeps_the_level_where_the_tail_is_heavy():
    rng, entry = np.random.default_rng(5), scorecard.signed(1, 0)
    draws = 1 / rng.random((4000, 1482))  # as for κ, the chance of exceeding x is 1 / x
    judged = [scorecard.by_rank(entry, row[1:]) for row in draws]
    assert_stated_level(outside(judged, draws[:, 0]), len(draws))
    with pytest.raises(ValueError, match="740"):
        scorecard.by_rank(entry, draws[0, :100])


def test_a_fitted_reading_covers_only_the_values_that_it_was_fitted_to():
    lines = scorecard.published()
    counts = lines[scorecard.fitted_reading(lines) != ""].groupby("table").size().to_dict()
    assert counts == {
        "1": 27,
        "2": 18,
        "5": 36,
        "6": 36,
        "offset_wos": 12,
        "7": 8,
        "8": 16,
        "9": 12,
    }
