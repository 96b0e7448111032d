"""Control variates, and the walks that score their residuals.

Walks on the residual of a smooth approximation v estimate u − v, and their noise and their bias
both shrink with it. v is fitted without walks, so it can make the answer cheaper but never wrong.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..tuning import GLOBAL_DEGREES, LEAST_GAIN
from ..walks.blocks import FLUX, KINK, SOURCE, Block
from ..walks.scoring import Walks
from .basis import Approximation, Basis, total_degrees
from .global_fit import fit
from .operators import Operator, derivative, sides
from .singular_part import SingularPart, regular_data, singular_part
from .splines.evolution import Evolution
from .splines.piecewise import PiecewiseCubic

Control = Approximation | PiecewiseCubic | Evolution
# The work, in steps, of returning to Python to evaluate a drift or diffusion between two steps.
CALL_COST = 300
SHARED_LANES = 512  # the fewest walks in a batch that has such calls, to share their cost
# A basis may exceed its limit in GLOBAL_DEGREES by this many terms, because the powers of single
# coordinates are not limited.
EXTRA_TERMS = 250


def residual(equation: Equation, control: Control | None, block: Block) -> Array:
    """The data of u − control, less any singular part, at the points of a block."""
    values = regular_data(equation, block)
    if isinstance(control, Evolution):
        assert block.times is not None
        if block.kind == SOURCE:
            rates = control.at(block.times, order=1)(block.points)
            values = values - equation.relative_capacity(block.points) * rates
        control = control.at(block.times)
    if control is None:
        return values
    values = values - (control.excess if block.kind == SOURCE else 0.0)
    for side in sides(equation, block):
        values = values - control.apply(*side)
    return values


def at_horizon(control: Control | None, time: float | None) -> Control | None:
    """The control at one fixed time. A control that does not depend on time is unchanged."""
    return (
        replace(control, horizons=np.array([time])) if isinstance(control, Evolution) else control
    )


@dataclass(frozen=True)
class KnownPart:
    """The part of u that is not left to walks: the control, if any, plus the singular part."""

    terms: tuple[Control | SingularPart, ...]

    @classmethod
    def of(cls, equation: Equation, control: Control | None) -> "KnownPart":
        """The sum of this control and the equation's singular part; either may be absent."""
        return cls(tuple(term for term in (control, singular_part(equation)) if term is not None))

    def __call__(self, x: Array) -> Array:
        """The known part's values at the columns of x."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """The operator applied to the known part, at the columns of x."""
        return sum((term.apply(operator, x) for term in self.terms), np.zeros(x.shape[1]))

    def gradient(self, x: Array) -> Array:
        """The known part's gradient at the columns of x, shape (d, m)."""
        return np.array([self.apply(derivative(axis), x) for axis in range(len(x))])


def rounding_error(equation: Equation, control: Control | None, x: Array) -> float:
    """The rounding error in the known part near x: that of its values and of the coordinates."""
    known = KnownPart.of(equation, control)
    slopes = [known.gradient(np.hstack([x[:, :256], equation.probes]))]
    if control is not None and equation.media is not None:
        # Rounding changes a thin layer's thickness, and so the rise of u across it.
        slopes.append(KnownPart((control,)).gradient(equation.probes_in_all_media))
    steepest = float(np.linalg.norm(np.hstack(slopes), axis=0).max())
    error = (control.rounding if control else 0.0) + steepest * equation.resolution
    if control is not None and equation.media is not None and equation.materials_with_source:
        # It likewise changes the volume of a thin material, and so the strength of its source.
        shapes = [equation.media.shapes[number - 1] for number in equation.materials_with_source]
        share = equation.media.regions.nudge * max(one.surface / one.volume for one in shapes)
        error += share * float(np.abs(control(equation.probes_in_all_media)).max())
    return error


def full_cost(equation: Equation, block: Block) -> int:
    """The work behind a block, in steps, counting each reflection as one more step."""
    bounces = len(block.slots) if block.kind in (FLUX, KINK) else 0
    return (block.steps + bounces) * equation.step_cost + CALL_COST * block.calls


@dataclass
class ResidualWalks(Walks):
    """Walks whose mean score is u − control."""

    equation: Equation
    control: Control | None = None

    @property
    def needs_local_time(self) -> bool:
        has_known_part = self.control is not None or self.equation.point_sources is not None
        return has_known_part or super().needs_local_time

    def values(self, block: Block) -> Array:
        return residual(self.equation, self.control, block)


def global_bases(equation: Equation) -> Iterator[Basis]:
    """Bases of rising degree, each made only when it is asked for."""
    for degree, most in GLOBAL_DEGREES:
        degrees = total_degrees(equation.shape.dimension, degree, most)
        if len(degrees) <= most + EXTRA_TERMS:
            yield Basis(equation, degrees)


def best_global_fit(
    equation: Equation,
    least: float,
    cost: Callable[[Approximation], float],
    may_try: Callable[[Basis], bool],
    good_gain: float = LEAST_GAIN,
    patience: int = 2,
) -> Approximation | None:
    """The global fit of least `cost`, among bases of rising degree.

    Args:
        least: the cost to beat. If no fit costs less, the result is None.
        may_try: called before each fit; the search ends when it returns False.
        good_gain: a fit succeeds if it divides the least cost so far by more than this.
        patience: the search ends after this many failures in a row, but not after the first fit.
    """
    best, failures = None, 0
    for number, basis in enumerate(global_bases(equation)):
        if not may_try(basis):
            break
        measured = cost(candidate := fit(equation, basis))
        failures = 0 if good_gain * measured < least else failures + 1
        if measured < least:
            best, least = candidate, measured
        if failures >= patience and number:
            break
    return best


def least_variance_fit(
    equation: Equation, variance: Callable[[Approximation | None], float], enough: float
) -> Approximation | None:
    """The global fit that minimises `variance` × cost of a step; None if no fit helps.

    `variance(None)` is the variance without a fit. The degree stops rising once the variance is at
    most `enough`.
    """
    is_enough = (least := variance(None)) <= enough

    def cost(candidate: Approximation) -> float:
        nonlocal is_enough
        is_enough = (measured := variance(candidate)) <= max(enough, candidate.rounding**2)
        return measured * (1 + candidate.step_cost)

    return best_global_fit(equation, least, cost, lambda _: not is_enough)
