"""What `trace` needs for a problem with the solver's further terms."""

from dataclasses import replace

from ...problem import Equation
from ...problem.functions import ZERO
from ..problem.equation import GeneralEquation, generalised
from ..walks.time_scales import TimeScales


def motion_only(equation: GeneralEquation) -> GeneralEquation:
    """The equation without the terms that move no walker, but would weigh or end its path."""
    return replace(equation, point_sources=None, initial=None, absorption=ZERO, robin=ZERO)


def first_step(equation: Equation) -> float:
    """The step at which the default method would start its search."""
    return TimeScales(generalised(equation)).first_step
