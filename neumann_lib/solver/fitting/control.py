"""Control variates, and the walks that score their residuals.

Walks on the residual of a smooth approximation v estimate u − v, and their noise and their bias
both shrink with it. v is fitted without walks, so it can make the answer cheaper but never wrong.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...paper.runner import Spend, Tally
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..walks.blocks import FLUX, KINK, SOURCE, Block
from ..walks.scoring import Walks, tally_of
from .global_fit import Approximation
from .operators import Operator, derivative, sides
from .singular_part import SingularPart, regular_data, singular_part
from .splines.evolution import Evolution
from .splines.piecewise import PiecewiseCubic

Control = Approximation | PiecewiseCubic | Evolution
# The work, in steps, of returning to Python to evaluate a drift or diffusion between two steps.
CALL_COST = 300
SHARED_LANES = 512  # the fewest walks in a batch that has such calls, to share their cost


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


@dataclass
class PointWalks(ResidualWalks):
    """Walks from all the columns of `start` in one batch, with a tally for each.

    A path of this job is one walk from each column.
    """

    lanes: int = 1024  # the walks in a full batch

    @property
    def batch_paths(self) -> int:
        return max(self.lanes // self.start.shape[1], 1)

    def cost(self, block: Block) -> int:
        return full_cost(self.equation, block)

    def sample(self, paths: int, rng: np.random.Generator, spend: Spend) -> Tally:
        points = self.start.shape[1]
        scores = self.scores(self.starts(paths * points), rng, spend)
        return tally_of(scores.reshape(-1, paths, points).swapaxes(1, 2))
