"""Dirichlet parts that are picked by regions, and how they share the boundary with the rest."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...domains import Domain, Shape, shape_of
from ...domains.queries import REFLECTING, Geometry, nearest_walls
from ...problem.boundary import Dirichlet, assign_faces, overlap, picked_faces
from ...runtime.arrays import Array
from ...runtime.checks import show
from ..domains.details import merged_faces, nearest_on_boundary
from ..domains.regions import regions_at, regions_over, trimmed
from .patches import PATCHED, Coverage, Patches, coverage, patches_of


class Boundary(NamedTuple):
    """How the boundary is shared out among the parts."""

    face_parts: Array  # for each face of the shape: its part, REFLECTING or PATCHED
    geometry: Geometry  # the shape with those, for kernels
    patches: Patches | None  # which settle the part on a PATCHED face
    covered: dict[int, Coverage]  # by each of those parts


def assign_parts(shape: Shape, listed: Sequence[Dirichlet]) -> Boundary:
    """Give each part its whole faces, and then each patch its place on the faces that are left."""
    picked, regions, covered = [], {}, {}
    for k, part in enumerate(listed):
        if not isinstance(part.where, Domain):
            picked.append(picked_faces(shape, part.where, k + 1))
            continue
        region = checked_region(shape, part.where, f"the region of Dirichlet part {k + 1}")
        found = _checked_coverage(shape, region, k + 1)
        picked.append(np.isin(merged_faces(shape), found.faces) & found.is_whole)
        if not found.is_whole:
            regions[k], covered[k] = region, found

    face_parts = assign_faces(shape, picked)
    for found in covered.values():
        face_parts[np.isin(merged_faces(shape), found.faces) & (face_parts == REFLECTING)] = PATCHED
    geometry = shape.geometry(face_parts)
    for k, found in covered.items():
        others = geometry.parts[nearest_walls(geometry, found.points)[2]]
        for other in (other for other in regions if other < k):
            others[regions_at(regions_over(shape, [regions[other]]), found.points) > 0] = other
        if (taken := (others != PATCHED) & (others != REFLECTING)).any():
            raise overlap(others[taken][0], k, found.points[:, taken.argmax()])
    patches = patches_of(shape, [*regions.values()], [*regions])
    return Boundary(face_parts, geometry, patches, covered)


def checked_region(domain: Shape, region: Any, name: str) -> Shape:
    """The shape of a region that is laid over the domain."""
    if not isinstance(region, Domain):
        raise TypeError(f"{name} must be an nl.Box, Ball, Polygon or Mesh; got {region!r:.60}")
    if region.dimension != domain.dimension:
        raise ValueError(
            f"{name} has dimension {region.dimension}, but the domain has {domain.dimension}; "
            f"give it {domain.dimension} coordinates"
        )
    return trimmed(shape_of(region), domain)


def _checked_coverage(shape: Shape, region: Shape, number: int) -> Coverage:
    found = coverage(shape, region)
    if not found.faces.size:
        nearest = nearest_on_boundary(shape, (region.lower + region.upper)[:, None] / 2)[:, 0]
        raise ValueError(
            f"the region of Dirichlet part {number} holds none of the boundary, or too little to "
            f"find. Move or enlarge it so that the wall runs through it; the wall is nearest at "
            f"{show(nearest)}."
        )
    return found
