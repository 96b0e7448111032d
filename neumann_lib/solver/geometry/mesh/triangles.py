"""Compiled searches among many triangles: the nearest one, the first hit, and winding numbers."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, contiguous
from ...runtime.jit import inline, kernel, stage, subroutine
from ..box_tree import Triple, new_search, next_leaf, reciprocals, squared_gap, things_in, triple
from ..contract import slack_of
from ..facet_tree import (
    ANY_GROUP,
    BEHIND,
    RAYS,
    RIM,
    FacetTree,
    advanced,
    along_normal,
    build_facet_tree,
    height,
    inset,
    side_of,
)
from ..queries import NO_FACE
from ..tables import by_rows

# How far past an edge a move is followed to see if it has left the solid, in the tree's tolerances.
LOOK_AHEAD = 1000
# Where `windings_beside` looks: shares of the extent, and barycentric coordinates of no symmetry.
PROBE_DEPTHS = 1e-9, 2.3e-5
PROBE_PLACES = (0.2718, 0.3141, 0.4141), (0.4343, 0.3679, 0.1978)
SLIVER = 1e-6  # of the extent: rounding to single precision leaves triangles up to this wide


class Triangles(NamedTuple):
    """A mesh's non-degenerate triangles, in the order of their search tree."""

    tree: FacetTree
    corners: Array  # (n, 3, 3): triangle, corner, axis
    origins: Array  # each triangle's index in the array that was given to `of`

    @classmethod
    def of(cls, corners: Array, tolerance: float) -> "Triangles":
        """Build the tree of the triangles `corners`, of shape (n, 3, 3).

        Triangles thinner than `tolerance` are left out. That leaves no hole, because searches
        enlarge the other triangles by the tolerance.
        """
        normals, heights = frames(corners)
        kept = np.flatnonzero(heights > tolerance)
        if len(kept) < len(corners):
            corners, normals = corners[kept], normals[kept]
        tree, order = build_facet_tree(corners, normals, np.ones(len(kept), np.int8), tolerance)
        return cls(tree, corners[order], kept[order])

    @property
    def normals(self) -> Array:
        """The triangles' unit normals, of shape (n, 3)."""
        return self.tree.planes[:, 0, :3]


def frames(corners: Array) -> tuple[Array, Array]:
    """The unit normals of triangles (n, 3, 3), and their heights over their longest sides."""
    both = _normals_and_heights(corners)
    return both[:, :3], both[:, 3]


@by_rows
def _normals_and_heights(corners: Array) -> Array:
    """Rows (n, 4) of each triangle's unit normal and its height over its longest side.

    The sides are made orthogonal first. For a sliver, rounding in their plain cross product would
    tilt the plane away from the triangle's own corners.
    """
    sides = np.roll(corners, -1, axis=1) - corners
    rows, longest = np.arange(len(sides)), np.einsum("nki,nki->nk", sides, sides).argmax(axis=1)
    base, up = sides[rows, longest], sides[rows, (longest + 1) % 3]
    base /= np.linalg.norm(base, axis=1, keepdims=True) + 1e-300
    for _ in range(2):  # one pass of Gram–Schmidt is not enough in floating point
        up -= np.einsum("ni,ni->n", up, base)[:, None] * base
    heights = np.linalg.norm(up, axis=1)
    return np.column_stack([np.cross(base, up) / (heights[:, None] + 1e-300), heights])


@inline
def corner(corners: Array, face: int, k: int) -> Triple:
    """The coordinates of corner k of triangle `face`."""
    return corners[face, k, 0], corners[face, k, 1], corners[face, k, 2]


@inline
def difference(p: Triple, q: Triple) -> Triple:
    """The vector p − q."""
    return p[0] - q[0], p[1] - q[1], p[2] - q[2]


@inline
def product(u: Triple, v: Triple) -> float:
    """The dot product of two vectors of length 3."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def normal_of(tree: FacetTree, face: int) -> Triple:
    """The outward unit normal of triangle `face`."""
    return tree.planes[face, 0, 0], tree.planes[face, 0, 1], tree.planes[face, 0, 2]


@stage
def closest_point(tree: FacetTree, corners: Array, face: int, p: Triple) -> tuple[Triple, float]:
    """The point of a triangle that is nearest to p, and the square of its distance."""
    if inset(tree, face, p) >= 0:
        above = height(tree, face, 0, p)
        return advanced(p, -above, normal_of(tree, face)), above * above
    best, least = p, np.inf
    for k in range(3):
        start = corner(corners, face, k)
        side = difference(corner(corners, face, (k + 1) % 3), start)
        share = product(difference(p, start), side) / product(side, side)
        foot = advanced(start, min(max(share, 0.0), 1.0), side)
        squared = product(difference(p, foot), difference(p, foot))
        if squared < least:
            best, least = foot, squared
    return best, least


@subroutine
def nearest_triangle(
    tree: FacetTree, corners: Array, p: Triple, within: float, share: float
) -> tuple[float, int]:
    """The distance from p to the nearest triangle, and that triangle's number.

    Returns (within, NO_FACE) if no triangle is nearer than `within`. With `share` below 1 the
    search is approximate: the true distance is at least `share` times the result. That saves most
    of the work on a fine mesh, where many triangles are almost the nearest. Triangles whose group
    is ANY_GROUP are skipped.
    """
    nodes, least, found = tree.nodes, within * within, NO_FACE
    leaves, limit = len(nodes.starts) - 1, least
    # Visit the nearer child first. `pending` is a stack with a bit for each level, which is set if
    # the sibling there is still to be visited.
    node, pending = 1, 0
    while True:
        if node < leaves:
            left, right = squared_gap(nodes, 2 * node, p), squared_gap(nodes, 2 * node + 1, p)
            if min(left, right) < limit:
                node, pending = 2 * node + (right < left), 2 * pending + (max(left, right) < limit)
                continue
        else:
            for face in things_in(nodes, node):
                above, beside = height(tree, face, 0, p), min(inset(tree, face, p), 0.0)
                if above * above + beside * beside < limit and tree.groups[face] != ANY_GROUP:
                    squared = closest_point(tree, corners, face, p)[1]
                    if squared < least:
                        least, limit, found = squared, squared * share * share, face
        while True:
            if not pending:
                return (within if found == NO_FACE else np.sqrt(least)), found
            while not pending & 1:
                node, pending = node >> 1, pending >> 1
            node, pending = node ^ 1, pending ^ 1
            if squared_gap(nodes, node, p) < limit:
                break


@subroutine
def first_exit(tree: FacetTree, p: Triple, move: Triple) -> tuple[float, int]:
    """The fraction of the move from p at which it first leaves the solid, and the triangle there.

    Returns (1, NO_FACE) if the move stays inside.
    """
    inverse, search, margin = reciprocals(move), new_search(tree.nodes), RIM * tree.tolerance
    best, found = 1.0, NO_FACE
    while True:
        search = next_leaf(tree.nodes, search, p, inverse, 0.0, best)
        if not search[0]:
            return best, found
        for face in things_in(tree.nodes, search[0]):
            above, speed = height(tree, face, 0, p), along_normal(tree, face, 0, move)
            if (speed > 0) & (above <= margin) & (above + best * speed > 0):
                t = max(-above / speed, 0.0)
                room = inset(tree, face, advanced(p, t, move))
                if room > margin or (room >= -margin and _has_left(tree, p, t, move)):
                    best, found = t, face


@subroutine
def _has_left(tree: FacetTree, p: Triple, t: float, move: Triple) -> bool:
    """Whether a move from p is no longer inside the solid just after the fraction t.

    At an edge or a vertex, a move may pass through one triangle's plane and yet stay inside.
    """
    t = min(t + LOOK_AHEAD * tree.tolerance / np.sqrt(product(move, move)), 1.0)
    return side_of(tree, advanced(p, t, move), 3, ANY_GROUP) != BEHIND


def winding_numbers_at(triangles: Triangles, probes: Array) -> Array:
    """The surface's winding numbers on both sides of the middle of each triangle in `probes`.

    `probes` has shape (n, 3, 3), and the result (3, n). Row 0 has the winding number just in front
    of each middle, and row 1 that just behind it. Row 2 has the least of the `origins` of the
    triangles that pass through the middle and face the same way, or 2⁶² if there are none.
    """
    out, normals = np.zeros((3, len(probes)), np.int64), frames(probes)[0]
    _count_layers(triangles, contiguous(probes.mean(axis=1)), contiguous(normals), out)
    return out


def windings_beside(probed: Array, *surfaces: Array) -> Array:
    """The winding numbers of closed surfaces at points beside the triangles `probed`.

    All are given by their corners. The result has shape (surface, depth, side, triangle). A point
    may lie in a crack, or beyond a thin wall, so there are two on each side, at different depths.
    A sliver has no sides, and counts as inside every surface.
    """
    normals, heights = frames(probed)
    tolerance, extent = slack_of(surfaces[0]), np.ptp(surfaces[0], axis=(0, 1)).max()
    depths = np.maximum(np.multiply(PROBE_DEPTHS, extent), 4 * RIM * tolerance)
    places = np.einsum("dk,nki->dni", PROBE_PLACES, probed)
    steps = np.multiply.outer(np.outer(depths, [1, -1]), normals)
    points = contiguous((places[:, None] + steps).reshape(-1, 3))
    out = np.zeros((len(surfaces), 3, len(points)), np.int64)
    for corners, own in zip(surfaces, out, strict=True):
        _count_layers(Triangles.of(corners, tolerance), points, np.zeros_like(points), own)
    windings = out[:, 1].reshape(len(surfaces), 2, 2, len(probed))
    return np.where(heights > max(SLIVER * extent, depths[0]), windings, 1)


@kernel
def _count_layers(triangles: Triangles, middles: Array, normals: Array, out: Array) -> None:
    """Fill `out` for `winding_numbers_at`, by counting the signed crossings of rays."""
    tree, margin = triangles.tree, RIM * triangles.tree.tolerance
    for j in range(len(middles)):
        p, search, out[2, j] = triple(middles[j]), new_search(tree.nodes), 2**62
        # Tilt the ray away from the normal, so that it is unlikely to meet an edge.
        ray = advanced(triple(normals[j]), 0.7, RAYS[0])
        while True:
            search = next_leaf(tree.nodes, search, p, reciprocals(ray), 0.0, 1e25)
            if not search[0]:
                break
            for face in things_in(tree.nodes, search[0]):
                above, speed = height(tree, face, 0, p), along_normal(tree, face, 0, ray)
                t = 0.0 if abs(above) <= margin else -above / speed
                if t >= 0 and inset(tree, face, advanced(p, t, ray)) >= 0:
                    sign = 1 if speed > 0 else -1
                    out[0, j] += sign * (t > 0)
                    out[1, j] += sign
                    if t == 0 and sign > 0:
                        out[2, j] = min(out[2, j], triangles.origins[face])
