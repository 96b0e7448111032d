"""Replicates have the distribution of real spectral runs, and test columns at the stated level."""

import numpy as np
import pytest
from scipy import stats

from neumann_lib import paper
from neumann_lib.paper import examples
from paper_tables import columns, replicates, scorecard


def test_recombined_rows_have_the_law_of_fresh_runs():
    rng = np.random.default_rng(6)
    truth, spread = np.arange(400.0).reshape(20, 20), np.arange(1.0, 21)[:, None]
    pool = truth + spread * rng.normal(size=(200, 20, 20))
    noise = (replicates.recombined(pool, 5, 500, rng) - truth) / spread
    assert noise.var() == pytest.approx(1 / 5, rel=0.05)


@pytest.mark.parametrize("wanted", [1000, 5000])
def test_rescaled_runs_are_as_noisy_about_the_truth_as_the_wanted_size(wanted):
    paths, count = [1000, 1000, 5000, 5000], 200**2
    noise = np.random.default_rng(7).normal(size=(4, 200, 200)) / np.sqrt(paths)[:, None, None]
    errors = replicates.rescaled(3 + noise, paths, wanted) - 3
    assert np.all(abs(wanted * np.mean(errors**2, axis=(1, 2)) - 1) < 4 * np.sqrt(2 / count))


@pytest.mark.parametrize("degree", [2, 4])
def test_the_measures_of_a_runs_own_rows_are_the_librarys(degree):
    problem, samples = examples.pure(1 / 3), np.random.default_rng(8).uniform(-1, 1, (30, 2))
    exact, grid = problem.exact, paper.chebyshev_grid(examples.SQUARE, degree + 1)
    u = paper.spectral(problem, degree, scheme=paper.Euler(0.02, 0.02), horizon=2, paths=50, seed=1)
    centerings = [replicates.centering(degree, exact, each) for each in (None, samples)]
    found = replicates.measures(np.array([replicates.rows_of(u)] * 2), centerings, exact)
    for k, (field, shift) in enumerate([(u, 0), (u.centered(samples), exact(samples.T).mean())]):
        errors = field(grid) - exact(grid.T)
        expected = abs(errors).max(), abs(errors + shift).max(), field.condition_number
        assert [found[name][k] for name in ("err1", "err2", "kappa")] == pytest.approx(expected)


def test_a_columns_z_is_standard_normal_even_where_the_tail_is_heavy():
    draws = np.arange(1, 4)[:, None] / np.random.default_rng(9).random((400, 3, 500))
    z = [columns.column_test(column[:, 0], column[:, 1:]).z for column in draws]
    assert stats.kstest(z, "norm").pvalue > 1e-3
    assert abs(np.std(z) - 1) < 4 / np.sqrt(2 * len(z))


@pytest.mark.parametrize(
    ("factor", "rows", "verdict"),
    [(1, 16, "agrees sharply"), (1, 4, "agrees"), (2, 16, "differs"), (1 / 2, 16, "differs")],
)
def test_a_columns_range_is_that_of_a_log_normal_mean(factor, rows, verdict):
    law = np.exp(0.5 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    test, reach = columns.column_test([factor] * rows, [law] * rows), np.exp(1.5 / np.sqrt(rows))
    expected = np.log(factor) / 0.5 * np.sqrt(rows), factor, factor / reach, factor * reach
    assert test == pytest.approx(expected, rel=0.01, abs=0.01)
    assert test.verdict == verdict


def test_the_jackknife_allows_for_an_error_that_a_columns_replicates_share():
    """Eight values share the error of a mean of ten runs, which adds 8/10 to the variance of z."""
    rng, law, z = np.random.default_rng(11), stats.norm.ppf((np.arange(500) + 0.5) / 500), []
    for values, runs in zip(rng.lognormal(size=(60, 8)), rng.normal(size=(60, 10)), strict=True):
        partial = [[np.exp(law + np.delete(runs, k).mean())] * 8 for k in range(10)]
        whole = [np.exp(law + runs.mean())] * 8
        plain, allowed = (columns.column_test(values, whole, each).z for each in ((), partial))
        z.append((plain / allowed) ** 2)
    assert abs(np.mean(z) - (1 + 8 / 10)) < 4 * stats.sem(z) < 0.4


def test_columns_are_tested_in_each_table_and_over_all():
    paper = scorecard.published().query("column == 'kappa_N1'").set_index(scorecard.KEY)["paper"]
    law = np.random.default_rng(10).lognormal(0, 0.3, 2000)
    laws = {key: value * law / (3 if key[0] == "9" else 1) for key, value in paper.items()}
    tests = columns.judge_columns(laws).set_index("table")
    assert tests["values"].to_dict() == {"7": 4, "8": 8, "9": 6, "7 to 9": 18}
    assert list(tests["ratio"][:3]) == pytest.approx([1, 1, 3], rel=0.05)
