"""What pilot walks tell the rest of the planning."""

from collections.abc import Sequence
from typing import NamedTuple

from ...runtime.arrays import Array
from ..fits.control import Control
from ..problem.search import Feature
from ..tuning import EVEN_SHARE
from ..walks.clock import Slowdown, StepRule


class Visits(NamedTuple):
    """How an average path spends its steps, from pilot walks."""

    steps: float
    rule: StepRule
    diffusion: float  # a typical value of a
    density: float  # time per unit volume, which is also local time per unit of wall
    exit_density: float  # the chance of leaving, per unit of Dirichlet wall
    arrival_density: float  # the chance of reaching the initial state, per unit volume
    features: Sequence[Feature]  # around some of which its steps are shorter
    starts: Array  # (d, n): some of those that are asked for
    has_partner: bool


class Trial(NamedTuple):
    """A control with its slowdown, and what paths with them are like at the fine step."""

    control: Control | None
    slowdown: Slowdown
    variance: float  # of the score, at the points asked for
    spread: float  # its root mean square, over the whole domain
    steps: float
    worst_points: Array  # (d, n): where the walks scored most

    @property
    def weighted_steps(self) -> float:
        """The cost of a path, with that of scoring the control."""
        return self.steps * (1 + (self.control.step_cost if self.control else 0))

    @property
    def guarded_variance(self) -> float:
        """The variance, in case the few paths from the points have missed what others met."""
        return max(self.variance, EVEN_SHARE * self.spread**2)

    @property
    def cost_of_accuracy(self) -> float:
        """Variance times cost, at the points and over the domain."""
        return (self.variance + self.spread**2) * self.weighted_steps
