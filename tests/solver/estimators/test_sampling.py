"""Sampling at one step, on jobs whose law is known."""

from dataclasses import dataclass

import numpy as np
import pytest

from neumann_lib.paper.runner import OutOfWork
from neumann_lib.solver.estimators.sampling import Method, Samples
from neumann_lib.solver.runtime.runner import Runner
from neumann_lib.solver.walks.scoring import tally_of


@dataclass
class Normals:
    """A path is one normal of mean 3, and costs ten steps."""

    deviation: float
    size, batch_paths = 1, 500

    def sample(self, paths, rng, spend):
        spend(10 * paths)
        return tally_of(rng.normal(3, self.deviation, (1, 1, paths)))


def sample(paths, tol=None, **limits):
    with Runner(seed=1, workers=1, **limits) as runner:
        samples = Samples(runner, "u", Method(lambda k, _: Normals([1, 4][k[0]])), 2)
        samples.walk(32 if limits else paths, paths, tol)
    return samples


def test_each_job_gets_the_paths_that_its_own_variance_needs():
    samples = sample(100, tol=0.01)
    assert np.all(samples.stderr <= 0.01) and np.all(np.abs(samples.value - 3) < 4 * samples.stderr)
    np.testing.assert_allclose(samples.paths, [1e4, 16e4], rtol=0.15)
    np.testing.assert_allclose(samples.variance[:, 0], [1, 16], rtol=4 * np.sqrt(2 / 1e4))


@pytest.mark.parametrize("limits", [{}, {"budget": 1e9}])
def test_the_paths_asked_for_are_walked_exactly(limits):
    assert sample(12_345, **limits).paths.ravel().tolist() == [12_345] * 2


def test_a_budget_is_used_up_evenly_and_not_exceeded():
    samples = sample(10**6, budget=2e5)
    assert 0.97 * 2e5 < samples.steps.sum() <= 2e5
    assert samples.paths[0] == samples.paths[1]
    with pytest.raises(OutOfWork):
        sample(10**6, budget=400)
