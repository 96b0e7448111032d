"""How long a step, and how large a batch, an equation allows."""

from collections.abc import Iterator

import numpy as np

from ..problem import Equation
from ..runtime.arrays import Array


def longest_step(equation: Equation, share: float, length: float | None = None) -> float:
    """The dt at which a step spans this share of the domain, or of the coefficients' scales.

    A `length` takes the place of the domain's own.
    """
    least, most = equation.least_diffusion, equation.most_diffusion
    length = share * (length or equation.shape.step_length)
    speed, rate = (
        np.abs(equation.survey.inside(f) if f.constant is None else f.constant).max()
        for f in (equation.drift, equation.absorption)
    )
    layer = 4 * share * least / (speed + 1e-100)  # a drift makes boundary layers of width a / 2b
    lifetime = min(5 * share, 1) ** 2 / (rate + 1e-200)
    return float(min(length**2 / most, layer**2 / least, lifetime))


def lanes(equation: Equation, horizons: Array | None) -> int:
    """How many walkers advance together.

    Those that keep in step should stay within the first cache. Those that die off, or that wait for
    Python at each step, start as more.
    """
    steady = horizons is not None and equation.is_pure_neumann and not equation.has_varying_motion
    return max((1024 if steady else 16384) // equation.shape.dimension // 128, 2) * 128


def intervals(horizons: Array, dt: float) -> Iterator[tuple[int, float]]:
    """The steps from each horizon to the next, and their length: dt, or less to land on it."""
    for span in np.diff(horizons, prepend=0.0):
        rounds = int(np.ceil(span / dt - 1e-6)) or 1
        yield rounds, float(span / rounds)
