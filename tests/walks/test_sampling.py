"""The plain Monte Carlo loop, on jobs whose law is known."""

from dataclasses import dataclass

import numpy as np
import pytest
from neumann_lib.solver.runtime.limits import OutOfWork
from neumann_lib.solver.runtime.tally import Tally
from neumann_lib.solver.walks.sampling import sample_means

from neumann_lib.solver.runtime.runner import Runner


@dataclass
class Normals:
    """A path is one normal of mean 3, and costs ten steps."""

    deviation: float
    size, batch_paths = 1, 500

    def sample(self, paths, rng, work_limit):
        work_limit.spend(10 * paths)
        return Tally.of(rng.normal(3, self.deviation, (1, paths)), 10 * paths)


def sample(paths, tol=None, **limits):
    with Runner(seed=1, workers=1, **limits) as runner:
        return sample_means(runner, [Normals(1), Normals(4)], paths, tol)


def test_each_job_gets_the_paths_that_its_own_variance_needs():
    tally = sample(100, tol=0.01)
    assert np.all(tally.stderr <= 0.01) and np.all(np.abs(tally.mean - 3) < 4 * tally.stderr)
    np.testing.assert_allclose(tally.paths[:, 0], [1e4, 16e4], rtol=0.15)
    np.testing.assert_allclose(tally.variance[:, 0], [1, 16], rtol=4 * np.sqrt(2 / 1e4))


@pytest.mark.parametrize("limits", [{}, {"budget": 1e9}])
def test_the_paths_asked_for_are_walked_exactly(limits):
    assert sample(12_345, **limits).paths.ravel().tolist() == [12_345] * 2


def test_a_budget_is_used_up_evenly_and_not_exceeded():
    tally = sample(10**6, budget=2e5)
    assert 0.97 * 2e5 < tally.steps <= 2e5
    assert tally.paths[0] == tally.paths[1]
    with pytest.raises(OutOfWork):
        sample(10**6, budget=400)
