"""Turn limits on the step in some cells into a `Slowdown`, which shortens steps near them.

A fit takes a feature of the data out of the problem, but a coefficient acts on every walk. So the
limits of narrow coefficients hold whatever the control variate is, and pilot walks obey them too.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..fitting.splines.cells import Cells
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..tuning import CUT_OFF, OVER_CUT_OFF, TAIL_MARGIN, TYPICAL_GRADING
from ..walks.clock import NO_SLOWDOWN, Slowdown, grading


def steps_at_features(cells: Cells, features: Sequence[Feature]) -> Array:
    """The longest mean step in each cell; infinite unless it holds a narrow coefficient."""
    equation, spreads = cells.equation, np.full(len(cells.leaves), np.inf)
    middles = cells.tree.places(cells.leaves, 0.5)
    radii = np.linalg.norm(cells.tree.sides(cells.leaves), axis=1) / 2
    for feature in (feature for feature in features if feature.limits_step):
        is_near = np.linalg.norm(middles - feature.center[:, None], axis=0) <= radii + feature.width
        spreads[is_near] = np.minimum(spreads[is_near], feature.longest_spread)
    if (is_limited := np.isfinite(spreads)).any():
        x = equation.shape.pull_inside(middles[:, is_limited])
        spreads[is_limited] /= np.sqrt(equation.mean_diffusion(x))
    return spreads**2


def slowdown_on(cells: Cells, limits: Array, dt: float) -> Slowdown:
    """The `Slowdown` that respects `limits`, the longest mean step in each cell.

    Most limits are infinite. `dt` is the mean step in open space.
    """
    if not len(rough := np.flatnonzero(np.isfinite(limits))):
        return NO_SLOWDOWN
    equation, middles = cells.equation, cells.tree.places(cells.leaves, 0.5).T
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
        factors[cells.leaves, k] = limits[nearest] / dt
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
