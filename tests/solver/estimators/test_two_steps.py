"""Sampling at two steps, on jobs whose bias and variance are known."""

from dataclasses import dataclass

import numpy as np
import pytest

from neumann_lib.solver.estimators.sampling import Method, Samples
from neumann_lib.solver.runtime.runner import Runner
from neumann_lib.solver.walks.scoring import tally_of

REPEATS = 2000  # independent quantities, each of which is 3


@dataclass
class Biased:
    """A path is one normal of variance 1, whose mean is 3 plus the bias."""

    bias: float
    size, batch_paths = REPEATS, 100

    def sample(self, paths, rng, spend):
        spend(paths)
        return tally_of(rng.normal(3 + self.bias, 1, (REPEATS, 1, paths)))


def sampled(bias, bias_weight=1.0):
    """The bias has order 1 in the step, which is divided by four at each level."""
    method = Method(lambda _, level: Biased(bias / 4.0**level), True, bias_weight=bias_weight)
    with Runner(seed=1, workers=1) as runner:
        samples = Samples(runner, "u", method, 1, REPEATS)
        samples.walk(600)
    return samples


def test_extrapolation_removes_the_bias_and_knows_its_own_noise():
    samples = sampled(0.5)
    scores = (samples.value - 3) / samples.noise
    assert abs(scores.mean()) < 4 / np.sqrt(REPEATS)
    assert abs(scores.std() - 1) < 4 / np.sqrt(2 * REPEATS)
    of_bias = (samples.bias - 0.5) / samples.bias_stderr
    assert abs(of_bias.std() - 1) < 4 / np.sqrt(2 * REPEATS)


@pytest.mark.parametrize("bias_weight", [1, 2])
def test_the_error_bar_includes_the_bias_that_was_subtracted(bias_weight):
    samples = sampled(0.1, bias_weight)
    added = samples.stderr**2 - samples.noise**2
    assert abs(added.mean() - (0.1 * bias_weight) ** 2) < 4 * added.std() / np.sqrt(REPEATS)
