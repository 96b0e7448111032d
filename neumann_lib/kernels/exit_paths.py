"""Brownian paths from the centre of the unit disc to its rim, for the tables of the exit law."""

import numpy as np

from ..arrays import Array
from .jit import array_kernel

SMALLEST_STEP, LARGEST_STEP = 2e-4, 1e-2
MOST_STEPS = 2**16  # more than time 13 at the smallest step, which one path in 10^16 outlasts


@array_kernel
def _leave_disc(rng: np.random.Generator, times: Array, knots: Array) -> int:
    """Walk until the rim, in steps that shrink towards it. Returns the index of the last knot."""
    t, z, gap = 0.0, 0j, 1.0
    times[0], knots[0] = t, z
    for k in range(1, MOST_STEPS):
        dt = min(max(gap * gap / 16, SMALLEST_STEP), LARGEST_STEP)
        step = np.sqrt(dt) * complex(rng.standard_normal(), rng.standard_normal())
        end = z + step
        next_gap = 1 - np.sqrt(end.real**2 + end.imag**2)
        exponent = 2 * gap * next_gap / dt  # the bridge touches a flat wall with chance e^-exponent
        if exponent < 20 and rng.standard_exponential() > exponent:
            times[k], knots[k] = t + dt / 2, (z + step / 2) / abs(z + step / 2)
            break
        t, z, gap = t + dt, end, next_gap
        times[k], knots[k] = t, z
    return k


@array_kernel
def fill_exit_paths(
    rng: np.random.Generator, fractions: Array, durations: Array, positions: Array
) -> None:
    """For each row of increasing `fractions`, a path's duration and where it is at those fractions
    of it, as complex numbers, turned so that the path ends at 1."""
    times, knots = np.empty(MOST_STEPS), np.empty(MOST_STEPS, np.complex128)
    for path in range(len(durations)):
        last, k = _leave_disc(rng, times, knots), 0
        durations[path] = times[last]
        for i in range(fractions.shape[1]):
            t = fractions[path, i] * times[last]
            while times[k + 1] < t:
                k += 1
            # Between two knots the path is a Brownian bridge; the point drawn becomes a knot.
            share = (t - times[k]) / (times[k + 1] - times[k])
            noise = complex(rng.standard_normal(), rng.standard_normal())
            knots[k] += share * (knots[k + 1] - knots[k])
            knots[k] += np.sqrt(share * (times[k + 1] - t)) * noise
            times[k] = t
            squared = max(knots[k].real ** 2 + knots[k].imag ** 2, 1.0)
            positions[path, i] = knots[k] * knots[last].conjugate() / np.sqrt(squared)
