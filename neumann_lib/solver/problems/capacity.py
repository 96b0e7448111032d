"""The heat capacity C in C ∂u/∂t = ∇·(k∇u) + …, and the time scale that it sets.

Walkers move as in the steady problem. A capacity only changes how much of the problem's time a step
uses up: C times the step's duration. The default method divides all times by the largest capacity,
so a uniform capacity needs no other treatment.
"""

from typing import Any, NamedTuple

import numpy as np

from ...paper.checks import show
from ..geometry.contract import Shape
from ..runtime.arrays import Array
from .functions import Function


class Capacity(NamedTuple):
    """A heat capacity that has been checked to be positive."""

    function: Function
    largest: float  # the largest value at the equation's probe points

    @property
    def varies(self) -> bool:
        """Whether the capacity differs from place to place."""
        return self.function.constant is None

    def relative(self, x: Array) -> Array:
        """The capacity at the columns of x, divided by the largest capacity."""
        return np.broadcast_to(_positive_values(self.function, x) / self.largest, x.shape[1])


def checked_capacity(name: str, given: Any, probes: tuple[Array], shape: Shape) -> Function:
    """The capacity of one medium as a `Function`. Raises unless it is positive at the probes."""
    _positive_values(function := Function(name, given, probes, shape=shape), *probes)
    return function


def _positive_values(function: Function, x: Array) -> Array:
    """The capacity's values at the columns of x. Raises if any is not positive."""
    if (values := function(x)).min() <= 0:
        raise ValueError(
            f"{function.name} is {values.min():.3g} at {show(x[:, values.argmin()])}; it is the "
            "density times the specific heat, so it must be positive"
        )
    return values
