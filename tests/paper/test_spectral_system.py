"""Section 6, and the offset of section 5.2.2."""

import pickle

import numpy as np
import pytest
from truths import DISC, SQUARE, exponential, on_the_right, saddle

from neumann_lib import paper
from neumann_lib.paper import examples

EULER, POINTS = paper.Euler(0.01), np.random.default_rng(0).uniform(-0.7, 0.7, (20, 2))
TERMS = {
    "plain": {},
    "tensor": {"a": np.array([[1, 0.6], [0.6, 1.3]])},
    "drift": {"b": [0.5, -0.3], "a": 2},
    "varying": {"b": lambda x: (x[1], -x[0]), "a": lambda x: 2 + x[0]},
    "varying tensor": {"a": lambda x: [[2 + x[0], x[1] / 2], [x[1] / 2, 1 + 0 * x[0]]]},
}


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize(
    ("domain", "where"), [(SQUARE, on_the_right), (SQUARE, None), (DISC, None)]
)
def test_a_polynomial_is_found_however_few_the_walks(domain, where, terms):
    problem, u = saddle(domain, where=where, imbalance="keep", **TERMS[terms])
    options = {} if where else {"horizon": 2, "centering": POINTS[:7]}
    field = paper.spectral(problem, 3, scheme=EULER, paths=5, seed=1, **options)
    constant = 0 if where else u(POINTS[:7].T).mean()
    np.testing.assert_allclose(field(POINTS), u(POINTS.T) - constant, atol=1e-8)
    np.testing.assert_allclose(field(field.nodes), field.values, atol=1e-12)


@pytest.mark.parametrize("scheme", [paper.Euler(0.01, 0.02), paper.WalkOnSpheres(0.1)])
@pytest.mark.parametrize("domain", [SQUARE, DISC])
def test_exact_centering_gives_the_solution_of_mean_zero(domain, scheme):
    """u = x² has the mean 1/3 over the square, and 1/4 over the disc."""
    problem = paper.Problem(domain, -1, lambda x, n: x[0] * n[0])
    field = paper.spectral(problem, 2, scheme=scheme, horizon=2, paths=20, seed=1)
    mean = 1 / 3 if domain is SQUARE else 1 / 4
    np.testing.assert_allclose(field(POINTS), POINTS[:, 0] ** 2 - mean, atol=1e-9)


@pytest.mark.parametrize(
    ("domain", "degree", "error"),
    [
        (paper.Box([-2], [1]), 14, 1e-9),
        (paper.Box([-1, 0], [1, 3]), 12, 1e-8),
        (paper.Box([0, 0, 0], [1, 0.8, 1.2]), 5, 1e-4),
        (paper.Ball([1, 2], 0.8), 10, 1e-8),
        (paper.Ball([0, 0, 1], 1), 6, 1e-3),
    ],
)
def test_a_smooth_solution_is_found_to_many_digits(domain, degree, error):
    where = on_the_right if isinstance(domain, paper.Box) else True
    problem, u = exponential(domain, [0.6, -0.5, 0.4][: domain.dimension], where=where)
    field, x = (
        paper.spectral(problem, degree, scheme=EULER, seed=1),
        paper.chebyshev_grid(domain, 4),
    )
    assert np.abs(field(x) - u(x.T)).max() < error


def test_the_matrix_tends_to_the_identity_and_the_centre_is_left_out():
    field = paper.spectral(examples.pure(), 2, scheme=EULER, horizon=4, paths=20_000, seed=1)
    assert np.abs(field.matrix - np.eye(8)).max() < 0.12
    assert field.condition_number == pytest.approx(np.linalg.cond(field.matrix, np.inf))
    np.testing.assert_array_equal(field.nodes, np.delete(paper.chebyshev_grid(SQUARE, 3), 4, 0))
    weights = np.kron([2, 5, 2], [2, 5, 2]) / 81
    assert np.abs(field.uncentered_matrix - (np.eye(9) - weights)).max() < 0.12


def test_another_centering_needs_no_new_walks_and_survives_pickling():
    options = {"scheme": EULER, "horizon": 3, "paths": 100, "seed": 1}
    first, second = (
        paper.spectral(examples.convection(), 4, centering=x, **options)
        for x in (POINTS, POINTS[:5])
    )
    again = pickle.loads(pickle.dumps(first)).centered(POINTS[:5])
    np.testing.assert_array_equal(again.values, second.values)
    exact = examples.convection().exact(POINTS.T)
    np.testing.assert_allclose(again(POINTS), exact - exact[:5].mean(), atol=2e-3)


def test_single_precision_is_far_below_the_error_of_table_7():
    single = examples.pure(1 / 3)
    double = paper.Problem(SQUARE, single.source, single.flux)
    options = {"scheme": paper.Euler(0.01, 0.01, "paper"), "horizon": 10, "paths": 1000, "seed": 1}
    fields = [paper.spectral(problem, 4, **options) for problem in (single, double)]
    error = np.abs(fields[1].values - single.exact(fields[1].nodes.T)).max()
    assert 0 < np.abs(fields[0].values - fields[1].values).max() < error / 5


@pytest.mark.parametrize("domain", [SQUARE, DISC])
def test_the_offset_is_the_mean_error_on_the_grid(domain):
    problem, u = saddle(domain)
    options = {"scheme": EULER, "horizon": 6, "paths": 4000, "seed": 1}
    result = paper.offset(problem, lambda x: u(x) - 5 - x[0], **options)
    noise, x = result.estimate.stderr.max(), result.estimate.points[:, 0]
    assert result.a_bar == pytest.approx(5, abs=4 * noise / 3)
    assert result.rho == pytest.approx(x.std(), abs=4 * noise / 3)
    misfit = result.misfit(paper.solve(problem, [-0.6, 0], **options))
    assert misfit == pytest.approx([0.6], abs=5 * noise)
