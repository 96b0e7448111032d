"""The repair of a surface that folds over, or passes through, itself.

Where it does, walls would stand inside the solid, and could trap a walker. The solid is taken to
be all that the surface winds around at least once, and only what bounds that is kept.
"""

import numpy as np
import shapely

from ....paper.checks import show
from ...runtime.arrays import Array
from ...runtime.jit import inline, kernel
from ..box_tree import Triple, skip, things_in
from ..facet_tree import RIM, FacetTree, advanced, height
from ..facets import bounds, measures
from ..tables import runs
from .shells import ShellsMeet
from .stitching import SAME_ANGLE, Edges, Surface, angles_around_edges, ends_of
from .triangles import Triangles, corner, difference, frames, winding_numbers_at

FLAT = 1e-5  # of the extent: how far from its plane a file may put the corners of a flat face
# A surface is not repaired if it has this many segments of self-intersection, or if more than this
# share of its area bounds no solid.
MOST_CUTS = 50_000
MOST_BURIED = 0.1
# The share of the area that the slight self-intersections of exported parts may bury.
NEGLIGIBLE_AREA = 1e-3


class Tangled(ValueError):
    """The surface passes through itself too much to be repaired."""


def unfolded(vertices: Array, triangles: Array, flat: float) -> Array:
    """The triangles, with each flat face that folds over itself triangulated afresh.

    A face that is not convex folds over when it is cut into a fan. Corners within the distance
    `flat` of a plane count as lying in it.
    """
    normals, heights = frames(vertices[triangles])
    pairs = Edges.of(triangles).pairs
    one, other = pairs // 3
    folded = np.einsum("ij,ij->i", normals[one], normals[other]) < -1 + 1e-6
    seeds = one[folded & (np.minimum(heights[one], heights[other]) > flat)]
    if not len(seeds):
        return triangles
    neighbours = np.arange(triangles.size) // 3
    neighbours[pairs] = other, one
    seen, triangles = np.zeros(len(triangles), bool), triangles.copy()
    for seed in seeds[np.argsort(-heights[seeds], kind="stable")]:
        face, front, origin = [], np.array([seed]), vertices[triangles[seed, 0]]
        while len(front := front[~seen[front]]):
            offsets = np.abs((vertices[triangles[front]] - origin) @ normals[seed]).max(axis=1)
            front = front[offsets <= flat]
            seen[front] = True
            face += front.tolist()
            front = np.unique(neighbours.reshape(-1, 3)[front])
        if len(face) > 1 and len(fresh := _retriangulated(vertices, triangles[face])) <= len(face):
            triangles[face] = 0  # spare rows collapse onto vertex 0, and have no area
            triangles[face[: len(fresh)]] = fresh
    return triangles


def _retriangulated(vertices: Array, triangles: Array) -> Array:
    """New triangles with the same outline and winding as these coplanar triangles.

    If the outline is not a valid polygon, the given triangles are returned.
    """
    corners = vertices[triangles]
    area = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).sum(axis=0) / 2
    axis = np.abs(area).argmax()
    sides = ends_of(triangles)[Edges.of(triangles).open_sides]
    xy = vertices[sides][..., [(axis + 1) % 3, (axis + 2) % 3]]
    fresh, flat_area = triangles_within(sides, xy)
    if not np.isclose(flat_area, abs(area[axis]), 1e-6, 0):
        return triangles
    return fresh[:, :: 1 if area[axis] > 0 else -1]


def triangles_within(sides: Array, xy: Array) -> tuple[Array, float]:
    """Anticlockwise triangles that tile what segments in a plane enclose, and their area.

    Args:
        sides: the vertex numbers (n, 2) of the segments.
        xy: the coordinates (n, 2, 2) of their ends. If segments cross, there are no triangles.
    """
    polygon = shapely.build_area(shapely.multilinestrings(xy))
    if not polygon.is_valid or polygon.is_empty:
        return np.empty((0, 3), int), np.nan
    numbers = dict(zip(map(tuple, xy.reshape(-1, 2)), sides.ravel(), strict=True))
    corners = _anticlockwise_triangles(polygon).reshape(-1, 2)
    found = np.array([numbers.get(tuple(point), -1) for point in corners]).reshape(-1, 3)
    return (found, polygon.area) if (found >= 0).all() else (found[:0], np.nan)


def _anticlockwise_triangles(polygons: object) -> Array:
    """The corners (n, 3, 2) of triangles that tile shapely's polygons."""
    parts = shapely.get_parts(shapely.constrained_delaunay_triangles(polygons))
    return shapely.get_coordinates(shapely.orient_polygons(parts)).reshape(-1, 4, 2)[:, :3]


def without_crossings(triangles: Triangles, shells: Array) -> Triangles:
    """Cut the triangles where others pass through them, and keep the pieces that bound the solid.

    `shells` gives the shell of each original triangle, as `triangles.origins` numbers them. Raises
    `ShellsMeet` if two shells cross, and `Tangled` if there is too much to repair.
    """
    pairs, cuts = np.empty((MOST_CUTS, 2), np.int64), np.empty((MOST_CUTS, 2, 3))
    count = _find_cuts(triangles.tree, triangles.corners, *bounds(triangles.corners), pairs, cuts)
    if not count:
        return triangles
    pairs, cuts = pairs[:count], cuts[:count]
    own, other = shells[triangles.origins[pairs]].T
    if (own != other).any():
        raise ShellsMeet
    error = Tangled(
        f"the surface passes through itself in too many places to be repaired, as at "
        f"{show(cuts[0, 0])}; remesh it, or remove its self-intersections, as MeshLab can"
    )
    if count == MOST_CUTS:
        raise error

    crossed, firsts = np.unique(pairs[:, 0], return_index=True)
    try:
        pieces = [
            _pieces(triangles.corners[face], triangles.normals[face], own)
            for face, own in zip(crossed, np.split(cuts, firsts[1:]), strict=True)
        ]
    except shapely.errors.GEOSException:  # cuts that nearly coincide can leave a degenerate piece
        raise error from None
    corners = np.concatenate([np.delete(triangles.corners, crossed, axis=0), *pieces])
    origins = np.delete(triangles.origins, crossed)
    origins = np.append(origins, np.repeat(triangles.origins[crossed], [*map(len, pieces)]))
    before, behind, first = winding_numbers_at(triangles, corners)
    bounding = (before <= 0) & (behind > 0) & (first >= origins)
    areas = measures(corners)
    if areas[~bounding].sum() > MOST_BURIED * areas.sum():
        raise error
    order = np.argsort(origins[bounding], kind="stable")
    return Triangles.of(corners[bounding][order], triangles.tree.tolerance)


def overlaps_itself(corners: Array, tolerance: float) -> bool:
    """Whether a non-negligible share of a shell, which is wound outwards, bounds no solid."""
    try:
        kept = without_crossings(Triangles.of(corners, tolerance), np.zeros(len(corners), int))
    except Tangled:
        return True
    return is_much_buried(corners, kept)


def is_much_buried(corners: Array, kept: Triangles) -> bool:
    """Whether `kept`, the repaired form of these triangles, has lost more than negligible area."""
    return bool(measures(kept.corners).sum() < (1 - NEGLIGIBLE_AREA) * measures(corners).sum())


def has_coincident_faces(surface: Surface) -> bool:
    """Whether triangles of more than negligible area lie on each other at edges that bodies share.

    Rounding may keep them just apart, so that they neither cross nor bound anything.
    """
    edges = surface.edges
    if not len(counts := edges.counts[edges.counts > 2]):
        return False
    sides = edges.sides[np.repeat(edges.counts > 2, edges.counts)]
    angles = angles_around_edges(
        surface._replace(edges=Edges(sides, counts.cumsum() - counts, counts))
    )
    # Edges are set far apart on one scale, which is cut at an angle that no face is likely to have.
    places = (angles + 1) % (2 * np.pi) + 10 * runs(counts)[0]
    order, areas = np.argsort(places), measures(surface.corners)
    coincident = np.unique(sides[order][1:][np.diff(places[order]) < SAME_ANGLE] // 3)
    return bool(areas[coincident].sum() > NEGLIGIBLE_AREA * areas.sum())


def _pieces(corners: Array, normal: Array, cuts: Array) -> Array:
    """The triangles (n, 3, 3) into which segments (m, 2, 3) cut one triangle."""
    side = corners[1] - corners[0]
    axes = np.array([side, np.cross(normal, side)]) / np.linalg.norm(side)
    outline, ends = shapely.Polygon((corners - corners[0]) @ axes.T), (cuts - corners[0]) @ axes.T
    ends = ends + 1e-3 * (ends - ends[:, ::-1])  # lengthened, so that no gap is left
    lines = shapely.union_all([outline.exterior, *shapely.linestrings(ends)])
    flat = _anticlockwise_triangles(shapely.get_parts(shapely.polygonize(shapely.get_parts(lines))))
    return corners[0] + flat[shapely.contains_xy(outline, flat.mean(axis=1))] @ axes


@kernel
def _find_cuts(
    tree: FacetTree, corners: Array, lower: Array, upper: Array, pairs: Array, cuts: Array
) -> int:
    """List the segments along which one triangle meets the interior of another.

    A row of `pairs` gets the triangle that is cut, then the one that cuts; a row of `cuts` gets the
    segment's ends. Returns the number of rows filled, which is at most `len(pairs)`.
    """
    nodes, count, margin = tree.nodes, 0, RIM * tree.tolerance
    for face in range(len(corners)):
        node = 2
        while node != 1:
            overlaps = True
            for axis in range(3):
                overlaps &= nodes.boxes[node, axis] <= upper[face, axis]
                overlaps &= nodes.boxes[node, axis + 3] >= lower[face, axis]
            if overlaps and node < len(nodes.starts) - 1:
                node *= 2
                continue
            for other in things_in(nodes, node) if overlaps else range(0):
                for k in range(3 * (other != face)):
                    found, p, q = _plane_section(tree, corners, face, other, k, margin)
                    if found and count < len(pairs) and _runs_within(tree, face, p, q, margin):
                        pairs[count, 0], pairs[count, 1] = face, other
                        for axis in range(3):
                            cuts[count, 0, axis], cuts[count, 1, axis] = p[axis], q[axis]
                        count += 1
            node = skip(node)
    return count


@inline
def _plane_section(
    tree: FacetTree, corners: Array, face: int, other: int, k: int, margin: float
) -> tuple[bool, Triple, Triple]:
    """Whether triangle `other` meets the plane of `face` in a segment, and the segment's ends.

    The segment is the side opposite corner k, if that side lies in the plane; or a cut across the
    triangle, if corner k is alone on its side of the plane.
    """
    a = corner(corners, other, k)
    b, c = corner(corners, other, (k + 1) % 3), corner(corners, other, (k + 2) % 3)
    ha, hb, hc = height(tree, face, 0, a), height(tree, face, 0, b), height(tree, face, 0, c)
    hb, hc = hb * (abs(hb) > margin), hc * (abs(hc) > margin)
    if hb == 0 and hc == 0:
        return True, b, c
    if abs(ha) <= margin or ha * hb >= 0 or ha * hc > 0:
        return False, b, c
    p, q = (
        advanced(b, hb / (hb - ha), difference(a, b)),
        advanced(c, hc / (hc - ha), difference(a, c)),
    )
    return True, p, q


@inline
def _runs_within(tree: FacetTree, face: int, p: Triple, q: Triple, margin: float) -> bool:
    """Whether some of a segment in a triangle's plane lies within it, and not just on its rim."""
    low, high = 0.0, 1.0
    for side in range(1, 4):
        start, end = height(tree, face, side, p) - margin, height(tree, face, side, q) - margin
        if max(start, end) <= 0:
            return False
        if start < 0:
            low = max(low, start / (start - end))
        if end < 0:
            high = min(high, start / (start - end))
    return low < high
