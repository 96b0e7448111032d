"""Shapes that are laid over a domain, to mark materials in it or patches on its boundary.

However many there are, and of whatever kinds, they make one named tuple for kernels. Regions are
numbered from 1, later ones cover earlier ones, and 0 stands for what none covers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import indices, inline, kernel, stage, subroutine
from . import facet_tree, queries
from .ball import BallShape
from .box import BoxShape
from .box_tree import Triple, triple
from .contract import Facets, Shape
from .facet_tree import ANY_GROUP, BEFORE, FacetTree, build_facet_tree, side_of
from .facets import Pieces
from .queries import NO_FACE, Geometry

# The kinds of region, each with its own containment test. A DOME is a `Sheet` on a ball.
BOX, BALL, FACETED, SHEET, DOME = range(5)
# The offset, as a share of the domain's extent, at which the side of a surface is looked up.
NUDGE = 1e-9
# A point that is more than this many nudges from every region's surface need not be moved off the
# domain's wall before its region is looked up.
WALL_MARGIN = 10
# A box is clipped to the domain's bounding box, grown on each side by its size over this number.
TRIM_DIVISOR = 7


class Regions(NamedTuple):
    """Regions as kernels read them. Region r is in row r − 1."""

    lower: Array  # (n, d): the lower corners of the bounding boxes
    upper: Array
    kinds: Array  # (n,): BOX, BALL, FACETED, SHEET or DOME
    facets: FacetTree  # of every region but the balls, grouped by region; empty if d > 3
    # What lies beside a surface is looked up this far from it. So a sliver that rounding leaves
    # between two regions, or between a region and the wall, is never seen.
    nudge: float


class Sheet(NamedTuple):
    """A region with no thickness: a subset of the domain's boundary, which can mark a patch."""

    pieces: Pieces
    rim: Array  # (k, d): points of the lines on which it ends, with some on each of those lines

    @property
    def lower(self) -> Array:
        """The lower corner of a bounding box. On a ball it is the ball's, to give the centre."""
        shape, facets = self.pieces
        return shape.lower if shape.is_curved else facets.vertices.min(axis=(0, 1))

    @property
    def upper(self) -> Array:
        """The upper corner of that box."""
        shape, facets = self.pieces
        return shape.upper if shape.is_curved else facets.vertices.max(axis=(0, 1))


Region = Shape | Sheet


def nudge_of(domain: Shape) -> float:
    """The `Regions.nudge` in this domain."""
    return max(NUDGE * domain.extent, 64 * domain.slack)


def trimmed(region: Shape, domain: Shape) -> Shape:
    """The region, clipped to near the domain if it is a box. It marks the same points inside."""
    margin = (domain.upper - domain.lower) / TRIM_DIVISOR
    lower, upper = np.clip(
        [region.lower, region.upper], domain.lower - margin, domain.upper + margin
    )
    is_far = (lower > region.lower).any() or (upper < region.upper).any()
    return (
        BoxShape(lower, upper)
        if region.fills_bounding_box and is_far and (lower < upper).all()
        else region
    )


def regions_over(domain: Shape, shapes: Sequence[Region]) -> Regions:
    """Pack these shapes, which are laid over the domain, into `Regions`."""
    d, nudge = min(domain.dimension, 3), nudge_of(domain)
    kinds = [_kind(shape) for shape in shapes]
    vertices, normals, owners = [np.empty((0, d, d))], [np.empty((0, d))], [np.empty(0, int)]
    for number, (shape, kind) in enumerate(zip(shapes, kinds, strict=True), start=1):
        if kind != BALL and domain.dimension <= 3:
            facets = _facets(shape)
            vertices.append(facets.vertices)
            normals.append(facets.normals)
            owners.append(np.full(len(facets.faces), number))
    tree, _ = build_facet_tree(
        np.concatenate(vertices), np.concatenate(normals), np.concatenate(owners), nudge / 8
    )
    lower, upper = np.array([s.lower for s in shapes]), np.array([s.upper for s in shapes])
    return Regions(lower, upper, np.array(kinds), tree, nudge)


def _kind(region: Region) -> int:
    if isinstance(region, Sheet):
        return DOME if region.pieces.shape.is_curved else SHEET
    return BOX if region.fills_bounding_box else BALL if isinstance(region, BallShape) else FACETED


def _facets(region: Region) -> Facets:
    if not isinstance(region, Sheet):
        return region.facets(region.reflecting_geometry)
    shape, facets = region.pieces
    if not shape.is_curved:
        return facets
    # On a ball, a piece keeps the normal of the facet that it came from, which is not its own.
    edges = facets.vertices[:, 1:] - facets.vertices[:, :1]
    normals = (
        np.cross(*edges.swapaxes(0, 1)) if edges.shape[1] == 2 else edges[:, 0, ::-1] * [1, -1]
    )
    return facets._replace(normals=normals / np.linalg.norm(normals, axis=1, keepdims=True))


def regions_at(regions: Regions, x: Array, inside: Geometry | None = None) -> Array:
    """The number of the region at each column of x.

    If `inside` is the domain's geometry, points on its wall are first moved inwards, as in
    `region_inside`.
    """
    found = np.empty(x.shape[1], np.int64)
    _find_regions(regions, inside, np.array(x.T, order="C"), np.empty(len(x)), found)
    return found


@kernel
def _find_regions(regions: Regions, geometry: Any, rows: Array, normal: Array, out: Array) -> None:
    for j in range(len(rows)):
        if geometry is None:
            out[j] = region_at(regions, rows[j])
        else:
            out[j] = region_inside(regions, geometry, rows[j], normal)


@stage
def region_at(regions: Regions, point: Array) -> int:
    """The number of the last region that holds the point, its surface included; 0 if none does."""
    margin = regions.facets.tolerance
    for row in range(len(regions.kinds) - 1, -1, -1):
        holds = True
        for i in indices(point):
            holds &= regions.lower[row, i] - margin <= point[i] <= regions.upper[row, i] + margin
        if holds and regions.kinds[row] == BALL:
            holds = distance_from_center(regions, row, point) <= radius(regions, row) + margin
        elif holds and regions.kinds[row] == FACETED:
            holds = side_of(regions.facets, triple(point), len(point), row + 1) != BEFORE
        elif holds and regions.kinds[row] != BOX:
            holds = _is_on_sheet(regions, row, triple(point), len(point))
        if holds:
            return row + 1
    return 0


@subroutine
def _is_on_sheet(regions: Regions, row: int, p: Triple, dimension: int) -> bool:
    """Whether a boundary point lies on the sheet in this row."""
    tree = regions.facets
    if regions.kinds[row] == DOME:  # its pieces lie between the sphere and the centre
        z = center(regions, row, 2) if dimension == 3 else 0.0
        inwards = center(regions, row, 0) - p[0], center(regions, row, 1) - p[1], z - p[2]
        return facet_tree.next_crossing(tree, p, inwards, -0.5, 0.5, row + 1)[1] != NO_FACE
    facet = facet_tree.next_facing(tree, p, tree.tolerance, NO_FACE)
    while facet != NO_FACE and tree.groups[facet] != row + 1:
        facet = facet_tree.next_facing(tree, p, tree.tolerance, facet)
    return facet != NO_FACE


@stage
def region_inside(regions: Regions, geometry: Any, point: Array, normal: Array) -> int:
    """The region at a point, which is first moved inwards, in place, if it is on a wall.

    `normal` is scratch space of shape (d,).
    """
    margin = WALL_MARGIN * regions.nudge
    # This shortcut pays only in a domain that is not convex, whose walls are slow to search.
    if not queries.is_convex(geometry) and surface_clearance(regions, point, margin) >= margin:
        return region_at(regions, point)
    for _ in indices(point):  # in a corner, the point leaves up to d walls in turn
        face = queries.nearest(geometry, point, 2 * regions.nudge)[1]
        if face == NO_FACE:
            break
        queries.project(geometry, face, point, normal, False)
        for i in indices(point):
            point[i] -= 3 * regions.nudge * normal[i]
    return region_at(regions, point)


@inline
def center(regions: Regions, row: int, axis: int) -> float:
    """One coordinate of the centre of the ball in this row."""
    return 0.5 * (regions.lower[row, axis] + regions.upper[row, axis])


@inline
def radius(regions: Regions, row: int) -> float:
    """The radius of the ball in this row."""
    return 0.5 * (regions.upper[row, 0] - regions.lower[row, 0])


@inline
def distance_from_center(regions: Regions, row: int, point: Array) -> float:
    """The distance from a point to the centre of the ball in this row."""
    squared = 0.0
    for i in indices(point):
        squared += (point[i] - center(regions, row, i)) ** 2
    return np.sqrt(squared)


# The surfaces of all regions are numbered together: with n regions, surface r < n is the sphere
# of the region in row r (unused unless that is a ball), and surface n + k is facet k.


@inline
def surface_clearance(regions: Regions, point: Array, within: float) -> float:
    """A quick lower bound on the distance to any surface, or `within` if that is less."""
    has_facets = False
    for row in range(len(regions.kinds)):
        if regions.kinds[row] == BALL:
            within = min(
                within, abs(distance_from_center(regions, row, point) - radius(regions, row))
            )
        elif regions.kinds[row] == BOX:
            beyond = -np.inf
            for i in indices(point):
                beyond = max(
                    beyond, regions.lower[row, i] - point[i], point[i] - regions.upper[row, i]
                )
            within = min(within, abs(beyond))
        else:
            has_facets = True
    return facet_tree.clearance(regions.facets, triple(point), within) if has_facets else within


@stage
def next_surface_crossed(
    regions: Regions, point: Array, move: Array, after: float, before: float
) -> tuple[float, int]:
    """The first crossing of any surface by point + t · move, with after < t < before.

    Returns t and the surface's number, or (before, NO_FACE) if there is no crossing.
    """
    count = len(regions.kinds)
    before, found = facet_tree.next_crossing(
        regions.facets, triple(point), triple(move), after, before, ANY_GROUP
    )
    found += count * (found != NO_FACE)
    for row in range(count):
        if regions.kinds[row] == BALL:
            # At t, the squared distance from the centre less radius² is a t² + 2 b t + c.
            a, b, c = 0.0, 0.0, -(radius(regions, row) ** 2)
            for i in indices(point):
                x = point[i] - center(regions, row, i)
                a, b, c = a + move[i] ** 2, b + x * move[i], c + x * x
            root = np.sqrt(b * b - a * c)  # NaN if the line misses, which fails both tests
            for t in (-b - root) / a, (-b + root) / a:
                if after < t < before:
                    before, found = t, row
    return before, found


@stage
def next_surface_facing(regions: Regions, point: Array, within: float, after: int) -> int:
    """The first surface after number `after` that faces the point from within this distance.

    Returns NO_FACE if there is none. Facets are tested by `facet_tree.next_facing`.
    """
    count = len(regions.kinds)
    for row in range(after + 1, count):
        gap = abs(distance_from_center(regions, row, point) - radius(regions, row))
        if regions.kinds[row] == BALL and gap < within:
            return row
    facet = facet_tree.next_facing(
        regions.facets, triple(point), within, max(after - count, NO_FACE)
    )
    return facet + count * (facet != NO_FACE)


@inline
def surface_height(regions: Regions, surface: int, point: Array, normal: Array) -> float:
    """How far the point is outside a surface. The outward normal there is written to `normal`."""
    facet = surface - len(regions.kinds)
    if facet >= 0:
        for i in indices(point):
            normal[i] = regions.facets.planes[facet, 0, i]
        return facet_tree.height(regions.facets, facet, 0, triple(point))
    distance = distance_from_center(regions, surface, point)
    for i in indices(point):
        normal[i] = (
            (point[i] - center(regions, surface, i)) / distance if distance else 1.0 * (i == 0)
        )
    return distance - radius(regions, surface)


@inline
def surface_owner(regions: Regions, surface: int) -> int:
    """The region that a surface bounds."""
    facet = surface - len(regions.kinds)
    return regions.facets.groups[facet] if facet >= 0 else surface + 1
