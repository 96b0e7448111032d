"""Running means and variances, against those of the whole sample."""

from functools import reduce

import numpy as np
from neumann_lib.solver.runtime.tally import Tally
from scipy.stats import sem


def test_unequal_batches_merge_into_the_tally_of_the_whole():
    """Sorted, the samples have most of their variance between the batches."""
    samples = np.sort(np.random.default_rng(1).normal([[3], [-1e6]], 2, (2, 20)))
    batches = [Tally.of(batch, 7) for batch in np.split(samples, [1, 4, 15], axis=1)]
    tally = reduce(Tally.merge, batches)
    assert (tally.paths, tally.steps) == (20, 28)
    np.testing.assert_allclose(tally.mean, samples.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(tally.variance, samples.var(axis=1, ddof=1), rtol=1e-8)
    np.testing.assert_allclose(tally.stderr, sem(samples, axis=1), rtol=1e-8)
