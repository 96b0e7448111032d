"""The choice of the directions from which a solid is seen."""

from typing import NamedTuple

import numpy as np

from ..geometry.contract import BoundaryPoints
from ..runtime.arrays import Array

CELLS = 48  # cells across the coarse depth buffer; the sample must have several points in each
DEPTH_MARGIN = 2.5  # in cells: how far behind a cell's nearest point a slanted wall may still reach
FROM_BELOW = 0.85  # a factor on the score of a view from below, which is harder to recognise


class View(NamedTuple):
    """A direction of view in degrees, as matplotlib's `view_init` takes it."""

    elevation: float
    azimuth: float


DEFAULT_VIEW = View(30, -60)  # matplotlib's default
# No candidate looks along an axis or a diagonal, where rows of pins or fins would line up.
CANDIDATES = [
    View(elevation, azimuth)
    for elevation in (30, 55, -30, -55)
    for azimuth in (-60, -30, 30, 60, 120, 150, -150, -120)
]


def best_views(sample: BoundaryPoints, groups: list[Array]) -> tuple[View, View]:
    """The view that best shows some groups of points, and the view that best complements it.

    Args:
        sample: many points, distributed over the boundary.
        groups: masks of the points that matter, such as a Dirichlet face or a hot spot. Every group
            has the same weight however small it is, and so has the boundary as a whole.
    """
    seen = np.array([_visibility(sample, view) for view in CANDIDATES], np.float32)
    masks = [np.ones(len(sample.faces), bool), *(group for group in groups if group.any())]
    weights = np.array([mask / mask.sum() for mask in masks], np.float32).T

    def scores(visibility: Array) -> Array:
        """The score of each candidate. Near ties go to the earlier one.

        The square root prefers a view of some of every group to a view of all of a few groups.
        """
        return np.sqrt(visibility @ weights).sum(axis=1) * (1 - 1e-3 * np.arange(len(CANDIDATES)))

    is_below = np.array([view.elevation < 0 for view in CANDIDATES])
    first = (scores(seen) * np.where(is_below, FROM_BELOW, 1)).argmax()
    second = scores(np.maximum(seen, seen[first])).argmax()
    return CANDIDATES[first], CANDIDATES[second]


def _visibility(sample: BoundaryPoints, view: View) -> Array:
    """For each point, 0 if it is hidden, or else the cosine between its normal and the eye."""
    elevation, azimuth = np.radians(view)
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    eye = np.array([*np.cos(elevation) * np.array([right[1], -right[0]]), np.sin(elevation)])
    places = np.array([right, np.cross(eye, right), -eye]) @ sample.points
    places -= places.min(axis=1, keepdims=True)
    columns, rows, depths = places * (CELLS / places[:2].max())
    cells = rows.astype(int) * (CELLS + 1) + columns.astype(int)
    nearest = np.full((CELLS + 1) ** 2, np.inf)
    np.minimum.at(nearest, cells, depths)
    return np.maximum(eye @ sample.normals, 0) * (depths <= nearest[cells] + DEPTH_MARGIN)
