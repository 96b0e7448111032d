"""The places, other than a domain's own corners, at which the gradient is unbounded."""

from typing import NamedTuple

import numpy as np

from ...domains import Shape
from ...domains.queries import REFLECTING
from ...runtime.arrays import Array
from ..domains.box_tree import BoxTree, build_box_tree
from ..domains.details import reentrant_edges, rim_of
from ..tuning import MILD_EDGE
from .materials import Media
from .patches import PATCHED, Coverage

# A corner is re-entrant if the conductor fills more than this share of a ring of so many points.
LEAST_FILL, RING_POINTS = 0.6, 48


class Tips(NamedTuple):
    """Points close together along re-entrant edges and rims, and at corners of materials."""

    tree: BoxTree
    size: float  # to which the shortest steps are in proportion, as a share of the domain's width


def find_tips(
    shape: Shape, face_parts: Array, covered: dict[int, Coverage], media: Media | None
) -> Tips | None:
    """The tips of a problem; None if it has none."""
    d = shape.dimension
    parts = np.setdiff1d(face_parts, [REFLECTING, PATCHED])
    rims = [(patch.rim, patch.size) for patch in covered.values()]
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
    return Tips(build_box_tree(rows, rows, 1)[0], min(size for _, size in found) / shape.width)


def _reentrant_corners(shape: Shape, media: Media, region: Shape) -> Array:
    """The corners of a plane material around which the best conductor there bends.

    The others are singular only in a poor conductor, where steps at an interface are short anyway.
    """
    corners = np.unique(region.facets(region.bare_geometry).vertices.reshape(-1, 2), axis=0).T
    angles = 2 * np.pi * (np.arange(RING_POINTS) + 0.5) / RING_POINTS
    ring = 1e-3 * min(region.width, shape.width) * np.array([np.cos(angles), np.sin(angles)])
    x = (corners[:, :, None] + ring[:, None]).reshape(2, -1)
    inside, a = shape.contains(x), np.zeros(x.shape[1])
    if inside.any():
        tensors = media.diffusion(x[:, inside])
        a[inside] = tensors if tensors.ndim == 1 else np.trace(tensors)
    a = a.reshape(-1, RING_POINTS)
    filled = (a > a.max(axis=1, keepdims=True) / 2).mean(axis=1)
    return corners[:, (filled > LEAST_FILL) & (filled < 1)]
