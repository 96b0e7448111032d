"""How short the steps must be around the narrow features of the coefficients.

A fit takes a feature of the data out of the problem, but a coefficient acts on every walk. So
these limits hold whatever the control variate is, and pilot walks obey them too.
"""

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Array
from ..fits.splines.cells import Cells
from ..problem.search import Feature
from ..walks.stepping import NO_SLOWDOWN, Slowdown

# By the dimension: a step's spread is this many times less than its distance to a rough place. In
# space, the rare long step that lands there all the same would have most of the variance.
GRADING = {1: 10.0, 2: 10.0, 3: 14.0}


def limiting(features: Sequence[Feature]) -> list[Feature]:
    """The features that limit the step."""
    return [feature for feature in features if np.isfinite(feature.longest_spread)]


def longest_steps(cells: Cells, features: Sequence[Feature]) -> Array:
    """The longest mean step in each leaf. It grows with the distance from the nearest feature."""
    spreads = np.full(len(cells.leaves), np.inf)
    if not (features := limiting(features)):
        return spreads
    middles = cells.tree.places(cells.leaves, 0.5)
    radii = np.linalg.norm(cells.tree.sides(cells.leaves), axis=1) / 2
    for feature in features:
        gaps = np.linalg.norm(middles - feature.center[:, None], axis=0) - feature.width
        graded = np.where(gaps > radii, gaps, 0) / GRADING[len(middles)]
        spreads = np.minimum(spreads, np.maximum(graded, feature.longest_spread))
    equation = cells.equation
    return spreads**2 / equation.mean_diffusion(equation.shape.pull_inside(middles))


def slowdown_on(cells: Cells, factors: Array) -> Slowdown:
    """These factors on dt, one for each leaf in play, as the walks read them."""
    if factors.min() >= 1:
        return NO_SLOWDOWN
    # A start on the wall may fall in a leaf outside, from which a short step brings it in.
    by_node = np.full(len(cells.in_play), factors.min())
    by_node[cells.leaves] = np.minimum(factors, 1)
    return Slowdown(cells.tree, by_node)
