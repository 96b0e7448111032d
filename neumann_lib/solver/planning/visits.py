"""What pilot walks tell the rest of the planning."""

from collections.abc import Sequence
from typing import NamedTuple

from ..fitting.control import Control
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..tuning import EVEN_SHARE
from ..walks.clock import Slowdown, StepRule


class Visits(NamedTuple):
    """How an average path spends its steps, from pilot walks."""

    steps: float  # the work of one path
    rule: StepRule
    diffusion: float  # a typical value of a
    density: float  # time per unit volume, which is also local time per unit of wall
    exit_density: float  # the chance of leaving, per unit of Dirichlet wall
    arrival_density: float  # the chance of reaching the initial state, per unit volume
    features: Sequence[Feature]  # the narrow features, some of which shorten the steps
    starts: Array  # (d, n): a few of the points asked for
    has_partner: bool


class Trial(NamedTuple):
    """A control and a slowdown, with what pilot walks measured for them at the fine step."""

    control: Control | None
    slowdown: Slowdown
    variance: float  # the variance of a path's score, from the points asked for
    rms_score: float  # the root mean square of a path's score, from starts all over the domain
    steps: float  # the work of one path
    worst_points: Array  # (d, n): where the walks scored most

    @property
    def weighted_steps(self) -> float:
        """The work of a path in steps, including that of scoring the control."""
        return self.steps * (1 + (self.control.step_cost if self.control else 0))

    @property
    def guarded_variance(self) -> float:
        """The variance, but at least `EVEN_SHARE` of the mean square score over the domain.

        The few paths from the points asked for may have missed a large residual that others met.
        """
        return max(self.variance, EVEN_SHARE * self.rms_score**2)

    @property
    def cost_of_accuracy(self) -> float:
        """The variance at the points plus the mean square over the domain, times a path's work."""
        return (self.variance + self.rms_score**2) * self.weighted_steps
