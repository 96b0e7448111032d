"""Checks of the arguments that several calls share."""

import numpy as np
from numpy.typing import ArrayLike

from ..paper.checks import finite
from ..problem import Equation
from ..runtime.arrays import Array
from ..walks.scheme import Scheme

MAX_HORIZONS = 10_000


def checked_horizons(
    equation: Equation, scheme: Scheme | None, horizon: ArrayLike | None
) -> Array | None:
    """Check that the equation, the scheme and the horizon go together.

    Returns the distinct horizons in increasing order, or None if no horizon is given.
    """
    if scheme is not None:
        if not isinstance(scheme, Scheme):
            raise TypeError(
                f"scheme must be nl.Euler(dt), nl.WalkOnSpheres(h) or nl.CustomScheme(step, dt); "
                f"got {scheme!r:.60}"
            )
        equation.check_method("scheme" if horizon is None else "scheme in time")
        scheme.check(equation)
    if horizon is None:
        if "initial" in equation.features():
            raise ValueError(
                "with an initial state, u depends on time; give the time at which to read it as "
                "`horizon`, or leave out `initial` for the steady state"
            )
        if scheme is not None and equation.is_pure_neumann:
            raise ValueError(
                "nothing ends this scheme's walks on a pure Neumann problem; give a horizon, or "
                "leave `scheme` out to use the default method, which needs none"
            )
        return None
    times = finite("horizon", horizon)
    if times.ndim > 1 or not 1 <= times.size <= MAX_HORIZONS or times.min() <= 0:
        raise ValueError(f"horizon must be a positive time, or a list of 1 to {MAX_HORIZONS} such")
    return np.unique(times)
