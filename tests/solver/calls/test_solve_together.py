"""Scoring several problems on one set of paths gives what a solve of each does."""

import numpy as np
import pytest
from cases import assert_agrees

import neumann_lib as nl
from neumann_lib import examples

pytestmark = pytest.mark.usefixtures("by_either")

POINTS = np.array([[0.8, 0], [-0.5, 0.3]])


@pytest.mark.parametrize("scheme", [nl.Euler(0.01, 0.01, "paper"), nl.WalkOnSpheres(0.2)])
@pytest.mark.parametrize(("example", "horizon"), [(examples.mixed, None), (examples.pure, 1)])
def test_each_estimate_is_that_of_a_solve_with_the_same_seed(scheme, example, horizon):
    problems = [example(alpha) for alpha in (1 / 3, 2 / 3, 1)]
    options = {"scheme": scheme, "paths": 1500, "horizon": horizon, "seed": 1}
    together = nl.solve_together(problems, POINTS, **options)
    for problem, found in zip(problems, together, strict=True):
        alone = nl.solve(problem, POINTS, **options)
        for name in "points", "value", "stderr", "variance", "paths":
            np.testing.assert_allclose(getattr(found, name), getattr(alone, name), rtol=1e-12)


def test_a_flux_counts_though_the_first_problem_has_none():
    options = {"scheme": nl.Euler(0.01), "paths": 500, "horizon": 1, "seed": 1}
    _, found = nl.solve_together([examples.bump(), examples.pure(1)], POINTS, **options)
    alone = nl.solve(examples.pure(1), POINTS, **options)
    np.testing.assert_allclose(found.value, alone.value, rtol=1e-12)


@pytest.mark.parametrize(
    "other",
    [
        examples.mixed(1),
        examples.convection(),
        nl.Problem(examples.SQUARE, diffusion=2),
        nl.Problem(examples.SQUARE, absorption=1),
        nl.Problem(nl.Box([-1, -1], [1, 2])),
        nl.Problem(nl.Ball([0, 0, 0], 1)),
    ],
)
def test_problems_that_walk_differently_are_refused(other):
    options = {"scheme": nl.Euler(0.01), "paths": 10, "horizon": 1, "seed": 1}
    with pytest.raises(ValueError, match="call (nl.)?solve for each"):
        nl.solve_together([examples.pure(1), other], POINTS, **options)


@pytest.mark.parametrize(
    ("other", "horizon", "cause"),
    [(examples.pure(1), None, "give a horizon"), (examples.pure(1, flux_factor=-1), 1, "balance")],
)
def test_what_a_solve_refuses_is_refused(other, horizon, cause):
    options = {"scheme": nl.Euler(0.01), "paths": 10, "horizon": horizon, "seed": 1}
    with pytest.raises(ValueError, match=cause):
        nl.solve_together([examples.pure(1), other], POINTS, **options)


def test_horizons_a_tolerance_and_a_subtracted_imbalance():
    problems = [
        nl.Problem(examples.SQUARE, lambda x, k=k: k * (x[0] + 1), imbalance="subtract")
        for k in (1, 3)
    ]
    options = {"scheme": nl.Euler(0.01), "horizon": [8, 0.01], "tol": 0.05, "seed": 1}
    for k, found in zip((1, 3), nl.solve_together(problems, [1, 0], **options), strict=True):
        assert found.stderr.max() <= 0.05
        assert_agrees(found, [2 * k / 3, 0.01 * k], 1e-6)  # u = k (x − x³/3), and one step of k x
