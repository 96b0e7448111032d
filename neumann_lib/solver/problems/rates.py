"""Absorption and Robin coefficients, which are rates at which walks are killed."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...paper.checks import show
from ..geometry.contract import Shape
from ..geometry.queries import REFLECTING
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..walks.blocks import FLUX, SOURCE
from .equation import Equation
from .functions import ZERO, Function
from .piecewise import is_known_nonzero
from .search import Search

# The largest allowed value of robin × the domain's width / the diffusion next to the wall.
LARGEST_BIOT = 1e4


def non_negative(rate: Function, *args: Array) -> Array:
    """Evaluate an absorption or Robin coefficient at `args`, and raise if it is negative."""
    values = rate(*args)
    if values.min() < 0:
        raise ValueError(
            f"{rate.name} is {values.min():.3g} at {show(args[0][:, values.argmin()])}; it is "
            "a rate at which walks are killed, so it must be zero or positive. Check its sign."
        )
    return values


def checked_absorption(given: Any, inside: Array, shape: Shape) -> Function:
    """The user's absorption c as a `Function`, checked at the points `inside`."""
    rate = Function("absorption", given, (inside,), shape=shape)
    non_negative(rate, inside)
    return rate


def checked_robin(name: str, given: Any, wall: tuple[Array, Array], equation: Equation) -> Function:
    """The user's Robin coefficient r as a `Function`, checked at the points and normals `wall`."""
    rate = Function(name, given, wall, shape=equation.shape)
    least_allowed = non_negative(rate, *wall) * equation.shape.width / LARGEST_BIOT
    if least_allowed.max() > equation.least_diffusion and np.any(
        least_allowed > equation.mean_diffusion(equation.shape.pull_inside(wall[0]))
    ):
        value = "flux / robin" if name == "robin" else "ambient"
        raise ValueError(
            f"{name} is so large that the wall is as good as a Dirichlet one, and walks would "
            f"take very long; use nl.Dirichlet(where, value) with value = {value}"
        )
    return rate


def without_vanishing_rates(equation: Equation) -> Equation:
    """The equation, with a rate that is zero everywhere replaced by the constant zero.

    Such a rate ends no walk, so the equation must not count as damped.
    """
    absorption = Search(equation, equation.absorption, SOURCE)
    robin = Search(equation, equation.robin, FLUX, REFLECTING)
    return replace(
        equation,
        absorption=ZERO if _vanishes(absorption) else equation.absorption,
        robin=ZERO if _vanishes(robin) else equation.robin,
    )


def _vanishes(search: Search) -> bool:
    """Whether the search's function is zero at the survey's points and in a full search."""
    rate, survey = search.function, search.equation.survey
    if rate.constant is not None or is_known_nonzero(rate):
        return rate.is_zero
    values = survey.inside(rate) if search.kind == SOURCE else survey.on_part(rate, REFLECTING)
    if values.any():
        return False
    equation = search.equation
    has_walls = REFLECTING in equation.geometry.parts or equation.patches is not None
    if search.kind == FLUX and (equation.shape.dimension == 1 or not has_walls):
        return True  # there is no reflecting boundary beyond the survey's points
    with Runner(progress=False) as runner:
        return search.vanishes(runner)
