"""Patches: boundary parts that cover only some of a face, and so are marked by a region."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..geometry.contract import Shape
from ..geometry.details import distance_to_boundary
from ..geometry.facets import Pieces, bounds
from ..geometry.queries import nearest_walls
from ..geometry.regions import Region, Regions, Sheet, region_at, regions_at, regions_over
from ..geometry.sampling import even_cube
from ..geometry.tracing import traced
from ..runtime.arrays import Array
from ..runtime.jit import inline

# A face normally has a Dirichlet part's index, or REFLECTING. If patches make that vary within the
# face, it has PATCHED plus the `Partition`'s number of the part that lies beneath the patches.
PATCHED = 2**30
MOST_FACETS = 2**12  # about the most facets that are halved at once, in search of a patch's rim
MOST_PLANES = 64  # a convex region with more planes than this is treated like a curved one
# If halving misses more than this share of a patch's area, the patch is taken for a thin strip.
MOST_MISSED = 0.05
SMALLEST_FACET = 100  # no facet is halved whose radius is less than this many times `Regions.nudge`
# The distance from a piece's middle to its farthest vertex is multiplied by this, for safety.
RADIUS_MARGIN = 1.2


class Patches(NamedTuple):
    """The regions that cover only some of a face, as kernels read them."""

    regions: Regions
    # The Dirichlet part, or REFLECTING, as a flattened table. It has a row for each part that may
    # lie beneath the patches. Column 0 is for points in no region, and column k for region k.
    parts: Array

    def parts_at(self, x: Array, face_parts: Array) -> Array:
        """The Dirichlet part, or REFLECTING, at each boundary point in x, of shape (d, m).

        `face_parts` has the entry of each point's face, which may be a PATCHED code.
        """
        parts = face_parts.copy()
        if (patched := parts >= PATCHED).any():
            rows = (parts[patched] - PATCHED) * (len(self.regions.kinds) + 1)
            parts[patched] = self.parts[rows + regions_at(self.regions, x[:, patched])]
        return parts


class Coverage(NamedTuple):
    """What a region covers of the boundary. Faces are numbered as in the bare geometry."""

    points: Array  # (d, m): sample points of the covered boundary
    faces: Array  # the faces that the region covers, wholly or partly
    is_whole: bool  # whether each of those faces is covered wholly
    size: float  # the covered length or area
    rim: Array  # (d, k): closely spaced points on the line where the region ends within a face


@inline
def patch_part_at(geometry: Any, patches: Patches | None, face: int, point: Array) -> int:
    """The Dirichlet part, or REFLECTING, at one point of a face, in a kernel."""
    part = geometry.parts[face]
    if patches is not None and part >= PATCHED:
        row = (part - PATCHED) * (len(patches.regions.kinds) + 1)
        return patches.parts[row + region_at(patches.regions, point)]
    return part


def coverage(domain: Shape, region: Shape) -> Coverage:
    """Find what a region covers of the boundary, by halving the facets near its surface."""
    if (d := domain.dimension) > 3:
        return _sampled_coverage(domain, region)
    points, size, inside, outside, rim = [], 0.0, [], [], []
    for pieces, x, is_in_region in _refined_near(
        Pieces.of(domain, domain.reflecting_geometry), region
    ):
        # The probes at the vertices are left out, because a vertex may lie on the next face too.
        within, faces = is_in_region[:, : d + 1], pieces.facets.faces
        points.append(x[:, :, : d + 1][:, within])
        size += pieces.sizes @ within.mean(axis=1)
        inside.append(faces[within.any(axis=1)])
        outside.append(faces[~within.all(axis=1)])
        rim.append(x[:, is_in_region.any(axis=1) & ~is_in_region.all(axis=1), 0])
    covered = np.unique(np.concatenate(inside))
    is_whole = not np.isin(covered, np.concatenate(outside)).any()
    if len(_half_spaces(domain, region)):  # a thin strip may have passed between the probes
        exact = divided(Pieces.of(domain, domain.reflecting_geometry), region)[0]
        sliver = SMALLEST_FACET * regions_over(domain, [region]).nudge * domain.extent ** (d - 2)
        exact = exact.chosen(exact.sizes > sliver)
        if MOST_MISSED * (sizes := exact.sizes).sum() < sizes.sum() - size:
            x = exact.rule(even_cube(d + 1, MOST_FACETS), sizes)[0].points
            faces = np.union1d(covered, exact.facets.faces)
            return Coverage(x, faces, is_whole=False, size=sizes.sum(), rim=x)
    return Coverage(np.hstack(points), covered, is_whole, size, np.hstack(rim))


def divided(pieces: Pieces, region: Region) -> tuple[Pieces, Pieces]:
    """Split the pieces into those inside a region and those outside it.

    A convex region with flat faces cuts flat pieces exactly. The surface of any other region is
    approximated by some thousands of straight cuts.
    """
    domain, regions = pieces.shape, regions_over(pieces.shape, [region])
    low, high = bounds(pieces.facets.vertices)
    margin = regions.facets.tolerance + domain.is_curved * (high - low).max(axis=1, keepdims=True)
    is_near = ((low - margin <= region.upper) & (high + margin >= region.lower)).all(axis=1)
    inside, outside = pieces.chosen(is_near), [pieces.chosen(~is_near)]
    if not is_near.any():
        return inside, pieces

    def holds(x: Array, _: Array) -> Array:
        return regions_at(regions, x) > 0

    if isinstance(region, Sheet):
        inside, beyond = traced(inside, holds, region.rim)[0].cut(holds)
        outside.append(beyond)
    elif len(planes := _half_spaces(domain, region)):
        for *normal, offset in planes:
            inside, beyond = inside.cut(
                partial(_is_behind, normal, offset + regions.facets.tolerance)
            )
            outside.append(beyond)
    else:
        small = Pieces.joined([found[0] for found in _refined_near(inside, region)])
        inside, beyond = small.cut(holds)
        outside.append(beyond)
    return inside, Pieces.joined(outside)


def _half_spaces(domain: Shape, region: Shape) -> Array:
    """The planes that bound a convex region, as rows (normal, offset) of shape (n, d + 1).

    There are no rows unless these planes can cut the boundary exactly and cheaply: the region must
    be convex with at most MOST_PLANES planes, and neither shape may be curved.
    """
    none = np.empty((0, domain.dimension + 1))
    if domain.is_curved or region.is_curved:
        return none
    vertices, normals, _ = region.facets(region.reflecting_geometry)
    planes = np.column_stack([normals, (normals * vertices[:, 0]).sum(axis=1)])
    planes = planes[np.unique(normals.round(9), axis=0, return_index=True)[1]]
    if len(planes) > MOST_PLANES:
        return none
    heights = vertices @ planes[:, :-1].T - planes[:, -1]
    return planes if heights.max() <= 1e-9 * region.extent + 16 * region.slack else none


def _is_behind(normal: list[float], offset: float, x: Array, _: Array) -> Array:
    """Which columns of x satisfy normal · x ≤ offset."""
    return np.asarray(np.dot(normal, x) <= offset)


def _refined_near(pieces: Pieces, region: Shape) -> Iterator[tuple[Pieces, Array, Array]]:
    """Yield the surface in groups of pieces, which are small wherever the region's surface passes.

    Each group comes with probe points, of shape (d, pieces, probes), and a mask of the probes that
    lie in the region. A piece has 2d + 1 probes: its middle, a point just inside each vertex, and
    the vertices themselves.
    """
    d, regions = pieces.shape.dimension, regions_over(pieces.shape, [region])
    # The probes' barycentric coordinates.
    barycentric = np.vstack([np.full(d, 1 / d), 0.97 * np.eye(d) + 0.03 / d, np.eye(d)])
    while True:
        vertices = pieces.facets.vertices
        x = pieces.on_surface((barycentric @ vertices).reshape(-1, d).T)
        is_in_region = regions_at(regions, x).reshape(len(vertices), -1) > 0
        x = x.reshape(d, len(vertices), -1)
        is_cut = is_in_region.any(axis=1) & ~is_in_region.all(axis=1)
        radii = RADIUS_MARGIN * np.linalg.norm(vertices - x[:, :, 0].T[:, None], axis=2).max(axis=1)
        halve = distance_to_boundary(region, x[:, :, 0]) < radii
        # A region's surface that is flush with the wall stays near however small the pieces are. So
        # when there are too many, only the pieces that are seen to be cut are halved.
        if halve.sum() > MOST_FACETS:
            halve = is_cut & ((d == 2) | (radii > radii[is_cut].sum() / MOST_FACETS))
        halve &= radii > SMALLEST_FACET * regions.nudge
        yield pieces.chosen(~halve), x[:, ~halve], is_in_region[~halve]
        if not halve.any():
            return
        pieces = pieces.chosen(halve).halved()


def _sampled_coverage(domain: Shape, region: Shape) -> Coverage:
    """Estimate a region's coverage from samples, as is needed above three dimensions.

    One sample spans the whole boundary. A second lies on the wall nearest to the region, so that a
    small region is found too. The rim is left empty.
    """
    d, geometry = domain.dimension, domain.reflecting_geometry
    cube = even_cube(d + 1, max(2**18 // d, 4096))
    x, _, faces = domain.boundary_points(cube, geometry)
    near, _, near_faces = nearest_walls(geometry, domain.pull_inside(region.interior_points(cube)))
    is_in_region = regions_at(regions_over(domain, [region]), x := np.hstack([x, near])) > 0
    size = domain.surface * is_in_region[: len(faces)].mean()
    faces = np.concatenate([faces, near_faces])
    covered = np.unique(faces[is_in_region])
    is_whole = not np.isin(covered, faces[~is_in_region]).any()
    return Coverage(x[:, is_in_region], covered, is_whole, size, x[:, :0])
