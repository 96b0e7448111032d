"""Absorption and Robin coefficients, which are rates at which walks are killed."""

from typing import Any

from ...domains.queries import REFLECTING
from ...problem.functions import ZERO, Function
from ...problem.survey import Survey
from ...runtime.arrays import Array
from ...runtime.checks import show

STIFFEST = 1e4  # robin × the domain's width / diffusion


def non_negative(rate: Function, *args: Array) -> Array:
    """The values of a rate of killing, which must not be negative."""
    values = rate(*args)
    if values.min() < 0:
        raise ValueError(
            f"{rate.name} is {values.min():.3g} at {show(args[0][:, values.argmin()])}; it is "
            "a rate at which walks are killed, so it must be zero or positive. Check its sign."
        )
    return values


def checked_absorption(given: Any, inside: Array, survey: Survey) -> Function:
    """The rate c. A function that is zero everywhere ends no walk, so it becomes the constant."""
    rate = Function("absorption", given, (inside,))
    if non_negative(rate, inside).any() or (callable(given) and survey.inside(rate).any()):
        return rate
    return ZERO


def checked_robin(
    given: Any, wall: tuple[Array, Array], survey: Survey, diffusion: float
) -> Function:
    """The rate r, or the constant zero likewise."""
    rate = Function("robin", given, wall)
    largest = non_negative(rate, *wall).max()
    if largest * survey.shape.width > STIFFEST * diffusion:
        raise ValueError(
            "robin is so large that the wall is as good as a Dirichlet one, and walks would "
            "take very long; use nl.Dirichlet(where, value) with value = flux / robin"
        )
    if largest or (callable(given) and survey.on_part(rate, REFLECTING).any()):
        return rate
    return ZERO
