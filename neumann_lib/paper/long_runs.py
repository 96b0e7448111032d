"""Section 5.2.1: a loop of its own for the 10¹² Euler steps of Figures 1 and 2.

With no flux, storing the points and scoring them with NumPy takes ten times as long as the walk.
So a compiled source is summed as the walkers go. The paths are those of `euler_steps`.
"""

import math
from typing import Any

import numba
import numpy as np

from .blocks import Estimator, aligned
from .domains import mirror
from .euler import NORMALS, Euler, intervals, signs_and_seed, stored_normals
from .kernels import OPTIONS, Array
from .runner import Spend, Tally

WORTH_COMPILING = 1e8  # the fewest steps for which compiling this loop pays off
STEPS_IN_A_SUM = 100  # few enough that a float32 sum of them loses almost nothing
STEPS_IN_A_CALL = 4000  # limits and Ctrl-C are checked between calls


@numba.njit(**OPTIONS)  # numba cannot keep it on disk, as it is compiled for each source
def sum_source(f: Any, box: Any, walkers: Array, noise: tuple[Array, Array], totals: Array) -> None:
    """Take a step for each row of offsets. Before each, add f at every walker to its total."""
    x, y, spread, sums = walkers[0], walkers[1], walkers[2], walkers[3]
    (left, bottom, right, top), (normals, offsets) = box, noise
    for k in range(len(offsets)):
        z_x, z_y = normals[offsets[k, 0] :], normals[offsets[k, 1] :]
        for j in range(len(x)):
            sums[j] += f((x[j], y[j]))
            x[j] = mirror(x[j] + spread[j] * z_x[j], left, right)
            y[j] = mirror(y[j] + spread[j] * z_y[j], bottom, top)
        if (k + 1) % STEPS_IN_A_SUM == 0 or k + 1 == len(offsets):
            for j in range(len(x)):
                totals[j] += sums[j]
                sums[j] = 0


class LongRuns(Estimator):
    """The estimator of Brownian motion in a rectangle with no flux, for a compiled source."""

    def sample(self, points: Array, rng: np.random.Generator, spend: Spend) -> Tally:
        (problem,), n = self.problems, len(points)
        box = tuple(np.array([*problem.domain.lower, *problem.domain.upper], self.dtype))
        walkers, (signs, _) = aligned((4, n), self.dtype), signs_and_seed(rng, n)
        walkers[:2], walkers[3] = self.starts[:, points], 0
        gains, f = np.zeros((1, len(self.horizons), n)), problem.compiled_source
        for passed, (_, steps, dt) in enumerate(intervals(self.horizons, self.scheme.dt)):
            walkers[2] = signs * math.sqrt(problem.most_diffusion * dt)
            for done in range(0, steps, STEPS_IN_A_CALL):
                offsets = rng.integers(NORMALS, size=(min(STEPS_IN_A_CALL, steps - done), 2))
                spend(n * len(offsets))
                sum_source(f, box, walkers, (stored_normals(), offsets), gains[0, passed])
            gains[0, passed] *= dt
        return Tally.of(points, gains.cumsum(axis=1))


def with_own_loop(job: Estimator, paths: float) -> Estimator:
    """A job with a compiled source, as `LongRuns` if that applies and pays off; else as it is."""
    (problem, *others), scheme, source = job.problems, job.scheme, job.problems[0].compiled_source
    if others or not (isinstance(scheme, Euler) and len(job.starts) == 2):
        return job
    is_plain = problem.is_brownian and problem.g.is_zero and scheme.only_mirrors(problem, False)
    if not is_plain or paths * job.shape[0] * job.horizons[-1] < WORTH_COMPILING * scheme.dt:
        return job
    try:
        value = source(tuple(job.starts[:, 0].astype(job.dtype)))
    except numba.TypingError:  # it is written for arrays alone
        return job
    return LongRuns(job.problems, scheme, job.starts, job.horizons) if np.isscalar(value) else job
