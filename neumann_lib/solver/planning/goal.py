"""The accuracy or effort that a call asks for, and the work that walks would need to meet it."""

import math
from typing import NamedTuple

import numpy as np

from ..tuning import (
    CHECKING_FACTOR,
    CHECKING_PATHS,
    COSTLY_ROUND,
    FIRST_PATHS,
    FIRST_STEPS,
    RARE_PATHS,
    STEPS_FACTOR,
    VARIANCE_FACTOR,
)

TINY = 1e-100  # stands for a tolerance of zero; its square does not underflow


class Goal(NamedTuple):
    """A standard error `tol` or a number of `paths`, to be reached for each of some quantities.

    The methods take the `variance` of one path's score, and the `steps` of one path at the fine
    level.
    """

    quantities: int
    tol: float | None = None
    paths: int | None = None
    accuracy: float | None = None  # if the fit itself is the answer, the largest error it may have
    # See `Method`. Noise in the estimate of the bias is weighted too, so it costs more paths.
    bias_weight: float = 1.0
    needs_slopes: bool = False  # whether the fit's gradient is integrated, even at singular corners
    start_cost: float = 0.0  # the steps that it takes to draw a start

    def first_paths(self, steps: float) -> int:
        """The paths for each quantity in the first round, which gives a first error bar."""
        work, paths = STEPS_FACTOR * steps * self.quantities, CHECKING_PATHS
        if self.accuracy is None:
            paths = int(np.clip(FIRST_STEPS / work, *FIRST_PATHS))
        return int(np.clip(COSTLY_ROUND / work, paths // 2, paths))

    def paths_needed(self, variance: float, steps: float) -> float:
        """The paths that each quantity needs to meet the goal."""
        if self.tol is None:
            return self.paths or 0
        factor = VARIANCE_FACTOR * self.bias_weight if self.accuracy is None else CHECKING_FACTOR
        tol = max(self.tol, TINY)
        by_noise = factor * variance / tol**2 + RARE_PATHS * variance**0.5 / tol
        return max(by_noise, self.first_paths(steps))

    def work(self, variance: float, steps: float) -> float:
        """The steps that all the walks together need to meet the goal."""
        return (
            self.quantities
            * self.paths_needed(variance, steps)
            * (STEPS_FACTOR * steps + self.start_cost)
        )

    def price(self, variance: float, steps: float) -> float:
        """The objective that a choice of control or of step lengths should minimise.

        With `tol` it is the work, and near ties go to the lower variance. With `paths` it is
        variance × steps.
        """
        if self.tol is None:
            return variance * steps
        tie_break = 0.01 * min(variance / max(self.tol, TINY) ** 2, 1)
        return self.work(variance, steps) * (1 + tie_break)

    def for_added_constant(self, variance: float) -> "Goal":
        """The goal for a constant that is added to all the quantities, given a path's variance."""
        if self.tol is not None:
            # A field's error bound adds several standard errors of the constant, not in quadrature.
            return Goal(1, self.tol / (2 if self.accuracy is None else 16))
        # Aim at half the standard error expected of the walks, with no more paths than they take.
        paths = self.paths or 1
        return Goal(1, math.sqrt(VARIANCE_FACTOR * variance / paths) / 2, paths * self.quantities)

    def is_met_by_first_round(self, variance: float, steps: float) -> bool:
        """Whether the first round of walks would reach `tol`."""
        if self.tol is None:
            return False
        return self.paths_needed(variance, steps) <= self.first_paths(steps)
