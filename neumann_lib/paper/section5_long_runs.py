"""Section 5.2.1: a short cut for the very long Euler runs behind Figures 1 and 2.

In a box with no flux, writing the points out for NumPy to pass over takes longer than the walk.
So a source that is plain arithmetic is compiled, and summed as the walkers go.
"""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import aligned
from ..runtime.limits import Leash
from ..runtime.random import new_stream, variates
from ..runtime.tally import Tally
from ..runtime.tracing import Listing, compiled_loop, trace_arithmetic
from ..walks.folding import can_fold, fold_and_sum
from ..walks.limits import intervals
from ..walks.scoring import Walks, finite_tally
from .section3_euler import Euler

WORTH_COMPILING = 2e7  # steps
ROUNDS = 4096  # between two looks for Ctrl-C


@dataclass(kw_only=True)
class FusedWalks(Walks):
    """The same paths and scores as `Walks`, up to rounding."""

    dt: float
    source: Listing

    def sample(self, paths: int, rng: np.random.Generator, leash: Leash) -> Tally:
        assert self.horizons is not None
        source, stream, box = compiled_loop(self.source), new_stream(rng), self.equation.shape
        x, sums = aligned(len(self.start), paths), aligned(paths)
        x[:], noise, steps = self.start[:, None], variates(x.size), 0
        scores = np.zeros((len(self.horizons), paths))
        for k, (rounds, dt) in enumerate(intervals(self.horizons, self.dt)):
            sums[:], spread = 0, (self.equation.most_diffusion * dt) ** 0.5
            walk = box.lower, box.upper, spread, x, stream, noise
            for done in range(0, rounds, ROUNDS):
                leash.spend(paths * (now := min(ROUNDS, rounds - done)))
                fold_and_sum(*walk, now, source.address, sums)
            scores[k] = scores[k - 1] + dt * sums
            steps += rounds * paths
        return finite_tally(scores, steps)


def fused_if_faster(job: Walks, paths: float) -> Walks:
    """The short cut, if it serves this job and pays for this many paths; else the job as it is."""
    equation, scheme = job.equation, job.scheme
    if not isinstance(scheme, Euler) or job.horizons is None or not can_fold(equation, scheme.dt):
        return job
    is_short = paths * job.horizons[-1] / scheme.dt < WORTH_COMPILING
    if is_short or job.needs_local_time or job.others:
        return job
    probes = equation.probes
    listing = trace_arithmetic(equation.source.given, probes, equation.source(probes))
    return FusedWalks(**vars(job), dt=scheme.dt, source=listing) if listing else job
