"""Dirichlet parts that a region picks, which may cover only some of a face."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...domains import Shape
from ...domains.queries import REFLECTING, nearest_walls
from ...domains.sampling import even_cube
from ...runtime.arrays import Array
from ...runtime.jit import inline
from ..domains.details import distance_to_boundary, nearest_on_boundary
from ..domains.facets import halved, measures
from ..domains.regions import Regions, region_at, regions_at, regions_over

PATCHED = 2**30  # the part of a face on which the part varies from point to point
MOST_FACETS = 2**12  # that are halved at once, in the search for a patch's rim
FINEST = 100  # nudges: no smaller facet is halved


class Patches(NamedTuple):
    """The regions that cover only some of a face, as kernels read them."""

    regions: Regions
    parts: Array  # the Dirichlet part of each, after REFLECTING for region 0

    def parts_at(self, x: Array, face_parts: Array) -> Array:
        """The Dirichlet part, or REFLECTING, at boundary points whose faces have these parts."""
        parts = face_parts.copy()
        if (patched := parts == PATCHED).any():
            parts[patched] = self.parts[regions_at(self.regions, x[:, patched])]
        return parts


class Coverage(NamedTuple):
    """What a region covers of the boundary. Faces are numbered as in the bare geometry."""

    points: Array  # (d, m): some points in it
    faces: Array  # those that it covers, or some of which it does
    is_whole: bool  # whether it covers all of each
    size: float  # its length or area
    rim: Array  # (d, k): points close together along the line where it ends within a face


@inline
def patch_part_at(geometry: Any, patches: Patches | None, face: int, point: Array) -> int:
    """The Dirichlet part, or REFLECTING, at one point of a face, in a kernel."""
    part = geometry.parts[face]
    if patches is not None and part == PATCHED:
        return patches.parts[region_at(patches.regions, point)]
    return part


def patches_of(domain: Shape, regions: Sequence[Shape], parts: Sequence[int]) -> Patches | None:
    """The named tuple for regions with these parts; None if there are none."""
    if not regions:
        return None
    return Patches(regions_over(domain, regions), np.array([REFLECTING, *parts], np.int32))


def coverage(domain: Shape, region: Shape) -> Coverage:
    """Find what a region covers, by halving the facets through which its surface may pass."""
    if domain.dimension > 3:
        return _sampled_coverage(domain, region)
    d, regions = domain.dimension, regions_over(domain, [region])
    facets, _, faces = domain.facets(domain.bare_geometry)
    # A facet is tried at its middle, next to its vertices, and at them. Those last do not count
    # as covering it, for they may lie on the next face too.
    blend = np.vstack([np.full(d, 1 / d), 0.97 * np.eye(d) + 0.03 / d, np.eye(d)])
    points, size, inside, outside, rim = [], 0.0, [], [], []
    while len(facets):
        x = (blend @ facets).reshape(-1, d).T
        x = nearest_on_boundary(domain, x) if domain.is_curved else x
        held = regions_at(regions, x).reshape(len(facets), -1) > 0
        x, is_cut = x.reshape(d, len(facets), -1), held.any(axis=1) & ~held.all(axis=1)
        radii = 1.2 * np.linalg.norm(facets - x[:, :, 0].T[:, None], axis=2).max(axis=1)
        halve = distance_to_boundary(region, x[:, :, 0]) < radii
        if halve.sum() > MOST_FACETS:  # a surface that is flush with the wall is near for ever
            halve = is_cut & ((d == 2) | (radii > radii[is_cut].sum() / MOST_FACETS))
        halve &= radii > FINEST * regions.nudge

        done, within = ~halve, held[~halve, : d + 1]
        points.append(x[:, done, : d + 1][:, within])
        size += measures(facets[done]) @ within.mean(axis=1)
        inside.append(faces[done][within.any(axis=1)])
        outside.append(faces[done][~within.all(axis=1)])
        rim.append(x[:, done & is_cut, 0])
        if not halve.any():
            break
        halves = halved(domain, facets[halve])
        facets, faces = halves.reshape(-1, d, d), np.repeat(faces[halve], halves.shape[1])
    covered = np.unique(np.concatenate(inside))
    is_whole = not np.isin(covered, np.concatenate(outside)).any()
    return Coverage(np.hstack(points), covered, is_whole, size, np.hstack(rim))


def _sampled_coverage(domain: Shape, region: Shape) -> Coverage:
    """Above three dimensions: by sampling the boundary, and the wall next to the region."""
    d, geometry = domain.dimension, domain.bare_geometry
    cube = even_cube(d + 1, max(2**18 // d, 4096))
    x, _, faces = domain.boundary_points(cube, geometry)
    near, _, near_faces = nearest_walls(geometry, domain.pull_inside(region.interior_points(cube)))
    held = regions_at(regions_over(domain, [region]), x := np.hstack([x, near])) > 0
    size = domain.surface * held[: len(faces)].mean()
    faces = np.concatenate([faces, near_faces])
    covered = np.unique(faces[held])
    return Coverage(x[:, held], covered, not np.isin(covered, faces[~held]).any(), size, x[:, :0])
