"""Forecasts of the variance and steps of walks on a residual, and the cheapest slowdown for them.

Where a path spends the time ρ in a unit of volume, sampling a residual r at the ends of steps adds
ρ ∫ r² dt to the variance of its score, and the steps number ρ ∫ 1 / dt. A residual on a wall adds
in proportion to √dt. These rough laws steer the work; the walks still measure the answer.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..fitting.splines.cells import Cells
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..tuning import (
    CUT_OFF,
    OF_VARIATION,
    OVER_CUT_OFF,
    PUSH,
    ROUGH,
    SHARE_OF_SIZE,
    STEP_PRICES,
    TAIL_MARGIN,
    TYPICAL_GRADING,
    WORTHWHILE,
)
from ..walks.blocks import FLUX, KINK, SOURCE
from ..walks.clock import NO_SLOWDOWN, Slowdown, StepRule, grading
from ..walks.coefficients import least_diffusions
from ..walks.time_scales import TimeScales, step_for_rates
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


def steps_for_coefficients(cells: Cells, features: Sequence[Feature]) -> Array:
    """The longest mean step in each cell that its coefficients allow, and their narrow features.

    A fit takes a feature of the data out of the problem, but a coefficient acts on every walk. So
    these limits hold whatever the control variate is, and pilot walks obey them too.
    """
    equation, spreads = cells.equation, np.full(len(cells.leaves), np.inf)
    middles = cells.tree.places(cells.leaves, 0.5)
    radii = np.linalg.norm(cells.tree.sides(cells.leaves), axis=1) / 2
    for feature in (feature for feature in features if feature.limits_step):
        is_near = np.linalg.norm(middles - feature.center[:, None], axis=0) <= radii + feature.width
        spreads[is_near] = np.minimum(spreads[is_near], feature.longest_spread)
    if (is_limited := np.isfinite(spreads)).any():
        x = equation.shape.pull_inside(middles[:, is_limited])
        spreads[is_limited] /= np.sqrt(equation.mean_diffusion(x))
    return np.minimum(spreads**2, _steps_for_variation(cells))


def _steps_for_variation(cells: Cells) -> Array:
    """The limits of `longest_step`, and that of a varying diffusion, taken cell by cell."""
    equation, rule, count = cells.equation, cells.interior, len(cells.in_play)
    if not TimeScales(equation).is_local:
        return np.full(len(cells.leaves), np.inf)
    x, points = rule.points.T, np.maximum(np.bincount(rule.cells, minlength=count), 1)

    def mean(values: Array) -> Array:
        return np.bincount(rule.cells, np.broadcast_to(values, x.shape[1]), count) / points

    a = equation.smooth_diffusion(x)
    a = a if a.ndim == 1 else np.trace(a)
    # A linear function's standard deviation over a cell is its slope times the size over √12.
    slopes = np.sqrt(12 * mean((a / (mean(a) + 1e-300)[rule.cells] - 1) ** 2)) / cells.tree.sides(
        np.arange(count)
    ).max(axis=1)
    speeds, least = (
        np.sqrt(mean(np.abs(equation.drift(x)).max(axis=0) ** 2)),
        mean(least_diffusions(equation, x)),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        by_slope = (OF_VARIATION / slopes) ** 2 / mean(equation.mean_diffusion(x))
        by_rates = step_for_rates(SHARE_OF_SIZE, least, speeds, mean(equation.absorption(x)))
    return np.where(least > 0, np.fmin(by_slope, by_rates), np.inf)[cells.leaves]


def slowdown_on(cells: Cells, limits: Array, rule: StepRule) -> Slowdown:
    """The `Slowdown` that makes a rule respect `limits`, the longest mean step in each cell."""
    equation, middles, dt = cells.equation, cells.tree.places(cells.leaves, 0.5).T, rule.dt
    # A limit on the step passes to nearby cells as a limit on the spread.
    smooth = equation.smooth_diffusion(equation.shape.pull_inside(middles.T))
    smooth = np.broadcast_to(smooth if smooth.ndim == 1 else np.trace(smooth), len(limits))
    shares = np.maximum(smooth / smooth.max(), 1 / rule.most_stretch)
    if not len(
        rough := np.flatnonzero(limits < dt * (rule.most_stretch if equation.media else 1 / shares))
    ):
        return NO_SLOWDOWN
    limits = limits * shares
    # Which cell limits a walker's step most depends on the walker's diffusion.
    diffusions = [equation.most_diffusion] + [equation.least_diffusion] * bool(equation.media)
    # A start on the wall may fall in a leaf outside, from which a short step brings it in.
    factors = np.full((len(cells.in_play), len(diffusions)), limits.min() / dt)
    spreads = np.zeros_like(factors)
    for k, a in enumerate(diffusions):
        # With its spread as one more coordinate, the nearest rough cell is the most limiting one.
        lifted = np.column_stack([middles[rough] / TYPICAL_GRADING, np.sqrt(a * limits[rough])])
        queries = np.column_stack([middles / TYPICAL_GRADING, np.zeros(len(middles))])
        nearest = rough[KDTree(lifted).query(queries, eps=0.3)[1]]
        distances = np.linalg.norm(middles - middles[nearest], axis=1)
        excess = distances**2 / (TAIL_MARGIN * a * limits[nearest])
        factors[cells.leaves, k] = limits[nearest] / shares / dt
        spreads[cells.leaves, k] = distances / grading(excess)
    return Slowdown(cells.tree, factors, spreads)


def slowed_steps(
    slowdown: Slowdown, x: Array, dts: Array, dt: float, a: Array
) -> tuple[Array, Array]:
    """Apply a slowdown to the mean steps `dts` at the points x, as `walks/clock.py` does.

    `dt` is the mean step in open space, and `a` the diffusion at each point. Returns the limited
    mean steps, and the mean durations of those steps once they are cut off.
    """
    if not len(slowdown.factors):
        return dts, dts
    leaves = slowdown.tree.leaves_at(x)
    there, safe_times = dt * slowdown.factors[leaves], slowdown.spreads[leaves] ** 2 / a[:, None]
    dts = np.minimum(dts, np.maximum(there, OVER_CUT_OFF * safe_times).min(axis=1))
    cut_offs = np.maximum(CUT_OFF * there, safe_times).min(axis=1)
    return dts, -dts * np.expm1(-cut_offs / dts)
