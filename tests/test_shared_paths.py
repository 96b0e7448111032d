"""Scoring several problems on one set of paths gives what a solve of each does."""

import numpy as np
import pytest

import neumann_lib as nl
from support import examples
from support.shared_paths import solve_together

POINTS = np.array([[0.8, 0], [-0.5, 0.3]])


@pytest.mark.parametrize("scheme", [nl.Euler(0.01, 0.01, "paper"), nl.WalkOnSpheres(0.2)])
@pytest.mark.parametrize(("example", "horizon"), [(examples.mixed, None), (examples.pure, 1)])
def test_each_estimate_is_that_of_a_solve_with_the_same_seed(scheme, example, horizon):
    problems = [example(alpha) for alpha in (1 / 3, 2 / 3, 1)]
    options = {"scheme": scheme, "paths": 1500, "horizon": horizon, "seed": 1}
    together = solve_together(problems, POINTS, **options)
    for problem, found in zip(problems, together, strict=True):
        alone = nl.solve(problem, POINTS, **options)
        for name in "points", "value", "stderr", "variance", "paths":
            np.testing.assert_allclose(getattr(found, name), getattr(alone, name), rtol=1e-12)
