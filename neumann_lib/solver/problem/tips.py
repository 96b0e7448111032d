"""The places, other than a domain's own corners, at which the gradient is unbounded."""

import warnings
from typing import NamedTuple

import numpy as np

from ...domains import Shape
from ...domains.queries import REFLECTING
from ...runtime.arrays import Array
from ...runtime.checks import caller_level, show
from ..domains.box_tree import BoxTree, build_box_tree
from ..domains.details import distance_to_boundary, rim_of
from .materials import Media
from .patches import PATCHED, Coverage

SAFE_CONTRAST = 10.0  # on a chequerboard, where α is then 0.39


class Tips(NamedTuple):
    """Points close together along the rims of parts, and the corners of plane materials."""

    tree: BoxTree
    size: float  # of the smallest part or material, as a share of the domain's width; at most 1


def find_tips(
    shape: Shape, face_parts: Array, covered: dict[int, Coverage], media: Media | None
) -> Tips | None:
    """The tips of a problem; None if it has none."""
    d = shape.dimension
    parts = np.setdiff1d(face_parts, [REFLECTING, PATCHED])
    rims = [(patch.rim, patch.size) for patch in covered.values()]
    rims += [rim_of(shape, face_parts, part) for part in parts]
    found = [(points, size ** (1 / (d - 1))) for points, size in rims if points.size]
    for region in media.shapes if media and d == 2 else ():
        if not region.is_curved:
            corners = region.facets(region.bare_geometry).vertices.reshape(-1, d).T
            inside = shape.contains(corners) & (
                distance_to_boundary(shape, corners) > 1e-6 * shape.width
            )
            found.append((corners[:, inside], region.width))
    found = [(points, size) for points, size in found if points.size]
    if not found:
        return None
    rows = np.hstack([points for points, _ in found]).T
    smallest = min(size for _, size in found)
    return Tips(build_box_tree(rows, rows, 1)[0], min(smallest / shape.width, 1.0))


def warn_of_point_contacts(shape: Shape, media: Media) -> None:
    """Warn where good conductors touch only at a corner or along an edge, as on a chequerboard.

    Around such a place the conductivity peaks twice, and u behaves as r^α with α near 0.
    """
    d, angles = shape.dimension, (np.arange(48) + 0.3) * np.pi / 24
    for region in media.shapes if d > 1 else ():
        if region.is_curved:
            continue
        vertices, normals, _ = (array[:1000] for array in region.facets(region.bare_geometry))
        if d == 2:
            centers, across = vertices[:, 0], normals[:, ::-1] * [1, -1]
        else:  # the middle of each edge, and the plane across it
            edges = np.concatenate(np.roll(vertices, -1, axis=1) - vertices)
            centers, normals = np.concatenate(vertices) + edges / 2, np.repeat(normals, 3, axis=0)
            across = np.cross(normals, edges) / np.linalg.norm(edges, axis=1, keepdims=True)
        rays = normals.T[..., None] * np.cos(angles) + across.T[..., None] * np.sin(angles)
        x = (centers.T[..., None] + 1000 * media.regions.nudge * rays).reshape(d, -1)
        if not (inside := shape.contains(x).reshape(-1, len(angles)).all(axis=1)).any():
            continue
        a = media.diffusion(x.reshape(d, -1, len(angles))[:, inside].reshape(d, -1))
        levels = np.log(a if a.ndim == 1 else np.trace(a)).reshape(-1, len(angles))
        climbs = np.abs(levels - np.roll(levels, 1, axis=1)).sum(axis=1) / 2
        if (second_peaks := climbs - np.ptp(levels, axis=1)).max() > np.log(SAFE_CONTRAST):
            warnings.warn(
                f"two good conductors touch only at a {'corner' if d == 2 else 'line'}, at "
                f"{show(centers[inside][second_peaks.argmax()])}. What flows through there depends "
                "on the very finest detail, so the error bar may not hold. Let them overlap, or "
                "leave a gap, as wide as in the real part.",
                stacklevel=caller_level(),
            )
            return
