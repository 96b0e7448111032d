"""Forecasts of the variance and steps of walks on a residual, and the cheapest slowdown for them.

Where a path spends the time ρ in a unit of volume, sampling a residual r at the ends of steps adds
ρ ∫ r² dt to the variance of its score, and the steps number ρ ∫ 1 / dt. A residual on a wall adds
in proportion to √dt. These rough laws steer the work; the walks still measure the answer.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..tuning import (
    PUSH,
    ROUGH,
    STEP_PRICES,
    WORTHWHILE,
)
from ..walks.blocks import FLUX, KINK, SOURCE
from ..walks.clock import Slowdown
from ..walks.slowdown import slowdown_on, slowed_steps, steps_for_coefficients
from .roughness import Roughness


class Forecast(NamedTuple):
    """The expected variance and work of one path at level 0, with a given slowdown."""

    variance: float
    steps: float
    slowdown: Slowdown
    dts: Array  # the mean step in each cell


class Forecaster:
    """Forecasts for the residual of one fit."""

    def __init__(self, roughness: Roughness) -> None:
        self.roughness, self.cells, self.visits = roughness, roughness.cells, roughness.visits
        squares, a = roughness.squares, roughness.a
        self.on_walls = PUSH * sum(squares[kind] / np.sqrt(a[kind]) for kind in (FLUX, KINK))
        nodes = self.cells.interior.points.T
        self.mean_diffusion = roughness.cell_means(self.cells.equation.mean_diffusion(nodes))
        self.at_features = steps_for_coefficients(self.cells, self.visits.features)
        self.steps_of_pilots = self._steps(self.visits.rule.slowdown)

    @cached_property
    def plain(self) -> Forecast:
        """The forecast with only the slowdown that narrow features of the coefficients need."""
        return self.with_limits(self.at_features)

    def with_limits(self, limits: Array) -> Forecast:
        """The forecast if the mean step in each cell is at most its entry in `limits`."""
        roughness, slowdown = self.roughness, slowdown_on(self.cells, limits, self.visits.rule)
        dts, durations = self._slowed(slowdown, roughness.a[SOURCE])
        sampling = roughness.squares[SOURCE] * dts + self.on_walls * np.sqrt(durations)
        variance = float(roughness.energy.sum() + roughness.density @ sampling)
        added = max(self._steps(slowdown) - self.steps_of_pilots, 0)
        return Forecast(variance, self.visits.steps + added, slowdown, dts)

    def best(self, cost: Callable[[Forecast], float]) -> Forecast:
        """The forecast of least `cost`, among slowdowns that range from none to strong.

        Given a price for a step, each cell has the step that balances variance against work:
        Neyman's allocation.
        """
        roughness, best, d = self.roughness, self.plain, len(self.cells.tree.side)
        # A sliver cannot have short steps alone, so it counts as a hundredth of its cell at least.
        whole = roughness.volume.max() * (roughness.size / roughness.size.max()) ** d
        volume = np.maximum(roughness.volume, whole / 100)
        lengths = np.minimum(roughness.coherence_length, roughness.size)
        resolving = (lengths / 2) ** 2 / roughness.a[SOURCE]
        for price in best.variance / best.steps * np.array(STEP_PRICES):
            with np.errstate(divide="ignore", invalid="ignore"):
                by_source = np.sqrt(price * volume / roughness.squares[SOURCE])
                by_walls = (2 * price * volume / self.on_walls) ** (2 / 3)
            dts = np.fmax(np.fmin(by_source, by_walls), resolving)
            if not (is_rough := ROUGH * dts < self.plain.dts).any():
                continue
            candidate = self.with_limits(np.where(is_rough, dts, self.at_features))
            if cost(candidate) < WORTHWHILE * cost(best):
                best = candidate
            elif candidate.steps > ROUGH * best.steps:
                break
        return best

    def _steps(self, slowdown: Slowdown) -> float:
        """The work of a path, without its bounces and its short steps at corners."""
        durations = self._slowed(slowdown, self.mean_diffusion)[1]
        steps = self.roughness.density @ (self.roughness.volume / durations)
        return float(steps) * self.cells.equation.step_cost

    def _slowed(self, slowdown: Slowdown, a: Array) -> tuple[Array, Array]:
        """Each cell's mean step, and a step's mean duration after cut-offs, at the diffusion a."""
        rule, roughness = self.visits.rule, self.roughness
        dts = rule.dt * np.clip(self.cells.equation.most_diffusion / a, 1, rule.most_stretch)
        at_interfaces = roughness.row[self.cells.interfaces.cells]
        dts[at_interfaces] = np.minimum(dts[at_interfaces], rule.interface_dt)
        return slowed_steps(slowdown, roughness.middles.T, dts, rule.dt, a)
