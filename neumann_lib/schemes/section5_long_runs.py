"""Section 5.2.1: a short cut for the very long Euler runs behind Figures 1 and 2.

In a box with no flux, storing the points and evaluating f with NumPy takes longer than the walk.
So a source that is plain arithmetic is compiled, and summed as the walkers go. Where rounding
allows, the positions are float32, so that each vector instruction moves twice as many walkers.
"""

from dataclasses import dataclass

import numpy as np

from ..problem import Equation
from ..runtime.arrays import aligned
from ..runtime.limits import WorkLimit
from ..runtime.random import new_stream, variates
from ..runtime.tally import Tally
from ..runtime.tracing import (
    Listing,
    compiled_loop,
    is_finite_everywhere,
    reproduces,
    trace_arithmetic,
)
from ..walks.folding import can_fold, fold_and_sum
from ..walks.limits import intervals
from ..walks.scoring import Walks, finite_tally
from .section3_euler import Euler

WORTH_COMPILING = 2e7  # the fewest steps for which compiling the source pays off
ROUNDS_PER_CALL = 4096  # in one call of the kernel; limits and Ctrl-C are checked between calls
# The largest float32 rounding error that is allowed: in a position, relative to a step's spread,
# and in the source, relative to its standard deviation. The errors have either sign, so the bias
# that they leave is far smaller still.
MOST_ROUNDING = 1e-5
FLOAT32_RANGE = 1e20  # sizes within this factor of 1 are far from overflow and underflow


@dataclass(kw_only=True)
class FusedWalks(Walks):
    """A job that sums a compiled source as it walks. It matches `Walks` up to rounding."""

    dt: float
    source: Listing
    precision: str  # of the positions and the source: "float32" or "float64"

    def sample(self, paths: int, rng: np.random.Generator, work_limit: WorkLimit) -> Tally:
        assert self.horizons is not None
        source = compiled_loop(self.source, precision=self.precision)
        real, stream, box = getattr(np, self.precision), new_stream(rng), self.equation.shape
        x, subtotals = aligned(len(self.start), paths, dtype=real), aligned(paths, dtype=real)
        x[:], noise, steps = self.start[:, None], variates(x.size), 0
        scores, sums = np.zeros((len(self.horizons), paths)), aligned(paths)
        for k, (rounds, dt) in enumerate(intervals(self.horizons, self.dt)):
            sums[:], spread = 0, (self.equation.most_diffusion * dt) ** 0.5
            walk = box.lower.astype(real), box.upper.astype(real), real(spread), x, stream, noise
            for done in range(0, rounds, ROUNDS_PER_CALL):
                count = min(ROUNDS_PER_CALL, rounds - done)
                work_limit.spend(paths * count)
                fold_and_sum(*walk, count, source.address, subtotals, sums)
            scores[k] = scores[k - 1] + dt * sums  # for k = 0, the last row is still zero
            steps += rounds * paths
        return finite_tally(scores, steps)


def fused_if_faster(job: Walks, paths: float) -> Walks:
    """The job as a `FusedWalks`, if that applies and pays off for this many paths; else `job`."""
    equation, scheme = job.equation, job.scheme
    if not isinstance(scheme, Euler) or job.horizons is None or not can_fold(equation, scheme.dt):
        return job
    is_short = paths * job.horizons[-1] / scheme.dt < WORTH_COMPILING
    if is_short or job.needs_local_time or job.others:
        return job
    probes = equation.probes
    listing = trace_arithmetic(equation.source.given, probes, equation.source(probes))
    if not listing:
        return job
    precision = "float32" if _float32_suffices(equation, scheme.dt, listing) else "float64"
    return FusedWalks(**vars(job), dt=scheme.dt, source=listing, precision=precision)


def _float32_suffices(equation: Equation, dt: float, source: Listing) -> bool:
    """Whether float32 resolves both the steps and the source."""
    box, spread = equation.shape, (equation.most_diffusion * dt) ** 0.5
    largest_coordinate = np.abs([box.lower, box.upper]).max()
    values = equation.source(equation.probes)
    sizes = largest_coordinate, np.abs(values).max()
    if not all(1 / FLOAT32_RANGE < size < FLOAT32_RANGE for size in sizes):
        return False
    if np.spacing(np.float32(largest_coordinate)) > MOST_ROUNDING * spread:
        return False
    if not is_finite_everywhere(source):
        return False  # in float32 a walker can land on a wall, where f may be singular
    loop = compiled_loop(source, precision="float32")
    probes = np.array(equation.probes, np.float32, order="C")
    return reproduces(loop, probes, values, MOST_ROUNDING * values.std())
