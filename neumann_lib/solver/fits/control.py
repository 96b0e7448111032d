"""A control variate: what one is, and how walks score with it.

Walks on the residual of a smooth approximation v estimate u − v, and their noise and their bias
both shrink with it. v is fitted without walks, so it can make the answer cheaper but never wrong.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...bases.operators import Operator, derivative
from ...runtime.arrays import Array
from ...walks.blocks import FLUX, SOURCE, Block
from ...walks.scoring import Walks
from ..problem.equation import GeneralEquation
from ..walks.blocks import KINK
from .basis import Approximation, Basis, total_degrees
from .global_fit import fit
from .operators import sides
from .singular_part import SingularPart, regular_data, singular_part
from .splines.evolution import Evolution
from .splines.piecewise import PiecewiseCubic

Control = Approximation | PiecewiseCubic | Evolution
LADDER = (4, 250), (8, 250), (13, 600), (20, 600)  # degree; and most terms, in high dimensions
CALL_COST = 300  # steps; what Python takes to evaluate a drift or diffusion between two steps
SHARED_LANES = 512  # the fewest walks over which a batch spreads that


def residual(equation: GeneralEquation, control: Control | None, block: Block) -> Array:
    """The data of u − control, less any singular part, at the points of a block."""
    values = regular_data(equation, block)
    if isinstance(control, Evolution):
        assert block.times is not None
        if block.kind == SOURCE:
            values = values - control.at(block.times, order=1)(block.points)
        control = control.at(block.times)
    if control is None:
        return values
    values = values - (control.excess if block.kind == SOURCE else 0.0)
    for side in sides(equation, block):
        values = values - control.apply(*side)
    return values


@dataclass(frozen=True)
class KnownPart:
    """All of u that is not left to walks: the control, if any, and the singular part."""

    terms: tuple[Control | SingularPart, ...]

    @classmethod
    def of(cls, equation: GeneralEquation, control: Control | None) -> "KnownPart":
        """For this equation and control."""
        return cls(tuple(term for term in (control, singular_part(equation)) if term is not None))

    def __call__(self, x: Array) -> Array:
        """Its values at the columns of x."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """An operator's values on it."""
        return sum((term.apply(operator, x) for term in self.terms), np.zeros(x.shape[1]))

    def gradient(self, x: Array) -> Array:
        """At the columns of x, shape (d, m)."""
        return np.array([self.apply(derivative(axis), x) for axis in range(len(x))])


def rounding_error(equation: GeneralEquation, control: Control | None, x: Array) -> float:
    """The error that float64 makes in the known part's values, and in coordinates such as x's."""
    known = KnownPart.of(equation, control)
    slopes = [known.gradient(np.hstack([x[:, :256], equation.probes]))]
    if control is not None and equation.media is not None:
        # Rounding changes a thin layer's thickness, and so the rise of u across it.
        slopes.append(KnownPart((control,)).gradient(equation.probes_in_all_media))
    steepest = float(np.linalg.norm(np.hstack(slopes), axis=0).max())
    return (control.rounding if control else 0.0) + steepest * equation.resolution


def full_cost(equation: GeneralEquation, block: Block) -> int:
    """The work behind a block, in steps: a bounce costs about one, and so they are counted too."""
    bounces = len(block.slots) if block.kind in (FLUX, KINK) else 0
    return (block.steps + bounces) * equation.shape.step_cost + CALL_COST * block.calls


@dataclass
class ResidualWalks(Walks):
    """Walks whose mean score is u − control."""

    equation: GeneralEquation
    control: Control | None = None

    @property
    def needs_local_time(self) -> bool:
        has_known_part = self.control is not None or self.equation.point_sources is not None
        return has_known_part or super().needs_local_time

    def values(self, block: Block) -> Array:
        return residual(self.equation, self.control, block)


def global_bases(equation: GeneralEquation) -> Iterator[Basis]:
    """Bases of rising degree, each made only when it is asked for."""
    for degree, most in LADDER:
        degrees = total_degrees(equation.shape.dimension, degree, most)
        if len(degrees) <= most + 250:
            yield Basis(equation, degrees)


def best_global_fit(
    equation: GeneralEquation, variance: Callable[[Approximation | None], float], enough: float
) -> Approximation | None:
    """The fit of least `variance` × cost, or none; or the first whose variance is `enough`."""
    best, least, failures = None, variance(None), 0
    if least <= enough:
        return None
    for basis in global_bases(equation):
        candidate = fit(equation, basis)
        measured = variance(candidate)
        cost = measured * (1 + candidate.step_cost)
        failures = 0 if cost < 0.7 * least else failures + 1
        if cost < least:
            best, least = candidate, cost
        if measured <= max(enough, candidate.rounding**2) or failures == 2:
            break
    return best
