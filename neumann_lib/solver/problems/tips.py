"""*Tips*: the places, other than a plane domain's own corners, where the gradient is unbounded.

They are re-entrant edges, the rims of Dirichlet parts and patches, and re-entrant corners of
materials. Steps are shortened near them.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.box_tree import (
    BoxTree,
    Triple,
    build_box_tree,
    cell_at,
    cube_side,
    middle,
    padded,
    rough_distance,
)
from ..geometry.contract import Shape
from ..geometry.details import reentrant_edges, rim_of
from ..geometry.queries import REFLECTING
from ..geometry.sampling import circles
from ..runtime.arrays import Array
from ..runtime.jit import inline, kernel
from ..tuning import MILD_EDGE
from .materials import Media
from .patches import PATCHED, Coverage

# A corner is re-entrant if the best conductor there holds more than REENTRANT_SHARE of the
# RING_POINTS points of a small ring around it.
REENTRANT_SHARE, RING_POINTS = 0.6, 48
GRID_CUBES = {2: 2**12, 3: 2**17}  # cubes in the grid, by dimension; up to 0.05 s to fill


class Tips(NamedTuple):
    """A problem's tips, as closely spaced points in a tree, with a grid of distances to them."""

    tree: BoxTree
    # The least size of any tip, as a share of the domain's width. The shortest spread near a tip is
    # in proportion to it.
    size: float
    # A grid of cubes over the domain, with the `rough_distance` from the middle of each. Along
    # edges the tips are many, and a search of the tree would cost more than the rest of a step.
    lower: Array
    side: float
    distances: Array


def find_tips(
    shape: Shape, face_parts: Array, covered: list[Coverage], media: Media | None
) -> Tips | None:
    """The tips of a problem; None if it has none."""
    d = shape.dimension
    parts = np.setdiff1d(face_parts, [REFLECTING, PATCHED])
    rims = [(patch.rim, patch.size) for patch in covered]
    rims += [rim_of(shape, face_parts, part) for part in parts]
    found = [(x, min(size ** (1 / (d - 1)), shape.width)) for x, size in rims if x.size]
    found.append((reentrant_edges(shape), MILD_EDGE * shape.width))
    for region in media.shapes if media and d == 2 else ():
        if media and not region.is_curved:
            size = MILD_EDGE * min(region.width, shape.width)
            found.append((_reentrant_corners(shape, media, region), size))
    found = [(points, size) for points, size in found if points.size]
    if not found:
        return None
    rows = np.hstack([points for points, _ in found]).T
    tree, size = build_box_tree(rows, rows, 1)[0], min(size for _, size in found) / shape.width
    side = cube_side(shape.upper - shape.lower, GRID_CUBES[d])
    counts = np.maximum(np.ceil(padded(shape.upper - shape.lower) / side), 1).astype(int)
    lower = padded(shape.lower) - (np.arange(3) >= d) * side / 2
    tips = Tips(tree, size, lower, side, np.empty(counts, np.float32))
    _fill_distances(tips)
    return tips


@inline
def distance_to_tips(tips: Tips, p: Triple, least: float, most: float) -> float:
    """Roughly the distance from p to the nearest tip, clipped to the range [least, most]."""
    distance = tips.distances[
        cell_at(tips.lower, (tips.side, tips.side, tips.side), tips.distances, p)
    ]
    if least < tips.side / 2 and distance < 2 * tips.side:
        distance = rough_distance(tips.tree, p, distance + tips.side)
    return min(max(distance, least), most)


@kernel
def _fill_distances(tips: Tips) -> None:
    """Fill `tips.distances` with the rough distance from each cube's middle to the nearest tip."""
    lower, side, out, distance = tips.lower, tips.side, tips.distances, np.inf
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                p = middle(lower, (side, side, side), i, j, k)
                # The previous cube's distance bounds this cube's, which shortens the search.
                distance = rough_distance(tips.tree, p, 2 * distance + side if k else np.inf)
                out[i, j, k] = distance


def _reentrant_corners(shape: Shape, media: Media, region: Shape) -> Array:
    """The corners (2, n) of a plane material at which the best conductor is re-entrant.

    Other corners are singular only in a poor conductor, where steps at an interface are short
    anyway.
    """
    corners = np.unique(region.facets(region.reflecting_geometry).vertices.reshape(-1, 2), axis=0)
    radius = 1e-3 * min(region.width, shape.width)
    x = circles(corners, np.eye(2)[:1], np.eye(2)[1:], radius, RING_POINTS).reshape(2, -1)
    inside, a = shape.contains(x), np.zeros(x.shape[1])
    if inside.any():
        tensors = media.diffusion(x[:, inside])
        a[inside] = tensors if tensors.ndim == 1 else np.trace(tensors)
    rings = a.reshape(-1, RING_POINTS)
    filled = (rings > rings.max(axis=1, keepdims=True) / 2).mean(axis=1)
    return corners[(filled > REENTRANT_SHARE) & (filled < 1)].T
