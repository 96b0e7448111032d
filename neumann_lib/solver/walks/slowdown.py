"""Limits on the step, cell by cell, and the `Slowdown` that leads walkers gradually into them.

A fit takes a feature of the data out of the problem, but a coefficient acts on every walk. So the
limits that coefficients set hold whatever the control variate is, and pilot walks obey them too.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..fitting.splines.cells import Cells
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..tuning import (
    CUT_OFF,
    OF_VARIATION,
    OVER_CUT_OFF,
    SHARE_OF_SIZE,
    TAIL_MARGIN,
    TYPICAL_GRADING,
)
from .clock import NO_SLOWDOWN, Slowdown, StepRule, grading
from .coefficients import least_diffusions


def step_for_rates(share: float, diffusion: Any, speed: Any, absorption: Any) -> Any:
    """The largest dt that resolves an absorption, and a drift's layers of width a / 2b."""
    layer = 4 * share * diffusion / (speed + 1e-100)
    return np.minimum(layer**2 / diffusion, min(5 * share, 1) ** 2 / (absorption + 1e-200))


def steps_for_coefficients(cells: Cells, features: Sequence[Feature]) -> Array:
    """The longest mean step in each cell that its coefficients and their narrow features allow."""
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
    """The longest mean step in each cell, for its drift, absorption and slope of diffusion."""
    equation, rule, count = cells.equation, cells.interior, len(cells.in_play)
    if not equation.has_local_steps:
        return np.full(len(cells.leaves), np.inf)
    x, points = rule.points.T, np.maximum(np.bincount(rule.cells, minlength=count), 1)

    def mean(values: Array) -> Array:
        return np.bincount(rule.cells, np.broadcast_to(values, x.shape[1]), count) / points

    a = equation.smooth_diffusion(x)
    a = a if a.ndim == 1 else np.trace(a)
    # A linear function's standard deviation over a cell is its slope times the size over √12.
    sizes = cells.tree.sides(np.arange(count)).max(axis=1)
    slopes = np.sqrt(12 * mean((a / (mean(a) + 1e-300)[rule.cells] - 1) ** 2)) / sizes
    speeds = np.sqrt(mean(np.abs(equation.drift(x)).max(axis=0) ** 2))
    least = mean(least_diffusions(equation, x))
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
    stretches = rule.most_stretch if equation.media else 1 / shares
    if not len(rough := np.flatnonzero(limits < dt * stretches)):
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
