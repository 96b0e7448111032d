"""Each of the paper's test problems has the solution that it claims."""

import numpy as np
import pytest

import neumann_lib as nl
from neumann_lib import examples

POINTS = np.random.default_rng(0).uniform(-1, 1, (50, 2))


@pytest.mark.parametrize(
    "example",
    [examples.mixed(0.7), examples.pure(0.7), examples.bump(), examples.convection(0.5, (1, -0.4))],
    ids=["mixed", "pure", "bump", "convection"],
)
def test_the_exact_solution_solves_the_problem_and_has_the_right_mean(example):
    estimate = nl.solve(example, POINTS[:3], tol=1e-4, seed=1)
    assert np.all(
        np.abs(estimate.value - example.exact(POINTS[:3].T)) < 4 * estimate.stderr + 1e-12
    )
    assert estimate.stderr.max() <= 1e-4


def test_the_bump_starts_at_zero_at_the_rate_of_its_source_and_settles():
    bump, point = examples.bump(), np.array([0.3, -0.6])
    early, late = examples.bump_transient(point, [1e-4, 30])
    assert early == pytest.approx(1e-4 * bump.source(point), rel=1e-2)
    assert late == pytest.approx(bump.exact(point))
