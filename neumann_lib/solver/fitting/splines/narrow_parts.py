"""Quadrature on a boundary part that is too narrow for the rule of the cell that it crosses."""

from collections.abc import Callable

import numpy as np

from ...geometry.queries import REFLECTING
from ...problems.partition import Partition
from ...runtime.arrays import Array
from .tables import Rule, join, take

# A part's own sample points replace a cell's quadrature points on that part if the latter get its
# area in the cell wrong by the share MISJUDGED, and the cell has at least LEAST_POINTS samples.
MISJUDGED, LEAST_POINTS = 0.2, 16


def with_narrow_parts(
    rule: Rule, partition: Partition, cells_at: Callable[[Array], Array], count: int
) -> Rule:
    """Correct the quadrature rule of the reflecting boundary where it misjudges a narrow part.

    `cells_at` gives the cell at each column of x, as a number below `count`.
    """
    if not (partition.regions and partition.has_reflecting_parts):
        return rule
    numbers, added = partition.at(rule.points.T, rule.normals.T), []
    is_kept = np.ones(len(numbers), bool)
    for number, ((x, normals, faces), weights) in enumerate(partition.samples):
        if partition.dirichlet_index[number] == REFLECTING and len(weights):
            own, is_on_part = Rule(cells_at(x), x.T, weights, normals.T, faces), numbers == number
            areas = np.bincount(own.cells, weights, count)
            seen = np.bincount(rule.cells, rule.weights * is_on_part, count)
            is_missed = np.abs(seen - areas) > MISJUDGED * areas
            is_missed &= np.bincount(own.cells, minlength=count) >= LEAST_POINTS
            is_kept &= ~(is_on_part & is_missed[rule.cells])
            added.append(take(own, is_missed[own.cells]))
    return join(take(rule, is_kept), *added)
