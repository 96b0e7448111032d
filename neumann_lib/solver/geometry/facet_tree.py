"""Ray casting and distances among many flat facets: points, segments or triangles."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import inline, stage, subroutine
from .box_tree import (
    BoxTree,
    Triple,
    build_box_tree,
    new_search,
    next_leaf,
    next_near,
    padded,
    reciprocals,
    skip,
    squared_diagonal,
    squared_gap,
    things_in,
)
from .facets import bounds
from .queries import NO_FACE
from .tables import by_rows

LEAF_SIZE = 4
ANY_GROUP = 0
RIM = 8  # in tolerances: a point this near to a facet, or to its edge, may be on either side
BEHIND, ON, BEFORE = -1, 0, 1  # inside, on and outside a closed surface, whose normals point out
RAYS = (  # directions for `side_of`, which are unlikely to be parallel to any facet
    (0.8191725133961644, 0.4471069061290563, 0.3592364120458921),
    (-0.3183098861837907, 0.7390851332151607, -0.5936766183620157),
    (0.2614972128476428, -0.5772156649015329, -0.7735897419034872),
)


class FacetTree(NamedTuple):
    """A box tree of facets. Each facet is stored as its plane, and a plane through each edge."""

    nodes: BoxTree
    # (facets, 4, 4): each row is a unit normal and an offset. Row 0 is the facet's own plane, and
    # the others are its edges' planes, with normals that point into the facet.
    planes: Array
    leaf_of: Array  # the node of the leaf that holds each facet
    groups: Array  # each facet's group, numbered from 1
    tolerance: float  # facets count as this much larger, so that rounding opens no gap


def build_facet_tree(
    vertices: Array, normals: Array, groups: Array, tolerance: float
) -> tuple[FacetTree, Array]:
    """The tree of facets (n, d, d), and the order in which it numbers them."""
    nodes, order = build_box_tree(*padded_bounds(vertices, tolerance), LEAF_SIZE)
    planes = by_rows(lambda rows: _planes(vertices[rows], normals[rows]))(order)
    leaves = len(nodes.starts) - 1
    leaf_of = np.repeat(leaves + np.arange(leaves, dtype=np.int32), np.diff(nodes.starts))
    return FacetTree(nodes, planes, leaf_of, groups[order], tolerance), order


def padded_bounds(vertices: Array, tolerance: float) -> tuple[Array, Array]:
    """The lower and upper corners of a box around each facet, with a margin for rounding.

    The missing axes get the margin too, because a ray misses a box that has no thickness.
    """
    lower, upper = bounds(padded(vertices))
    return lower - 2 * RIM * tolerance, upper + 2 * RIM * tolerance


def _planes(vertices: Array, normals: Array) -> Array:
    """The planes of facets (n, d, d), of shape (n, 4, 4), as in `FacetTree.planes`."""
    d, vertices, normals = vertices.shape[1], padded(vertices), padded(normals)
    planes = np.zeros((len(normals), 4, 4))
    planes[:, 1:, 3] = -np.inf  # the edges that a point or a segment lacks cut nothing off
    planes[:, 0] = _plane(normals, vertices[:, 0])
    sides = inwards = np.roll(vertices, -1, axis=1) - vertices
    if d == 3:
        inwards = np.cross(normals[:, None], sides)
        inwards *= np.sign(np.einsum("ni,ni->n", inwards[:, 0], sides[:, 1] - sides[:, 2]))[
            :, None, None
        ]
    for k in range(d if d > 1 else 0):
        unit = inwards[:, k] / np.linalg.norm(inwards[:, k], axis=1, keepdims=True)
        planes[:, k + 1] = _plane(unit, vertices[:, k])
    return planes


def _plane(normals: Array, points: Array) -> Array:
    return np.column_stack([normals, (normals * points).sum(axis=1)])


@inline
def along_normal(tree: FacetTree, facet: int, plane: int, v: Triple) -> float:
    """The component of a vector along the normal of one of a facet's planes."""
    planes = tree.planes
    return (
        planes[facet, plane, 0] * v[0]
        + planes[facet, plane, 1] * v[1]
        + planes[facet, plane, 2] * v[2]
    )


@inline
def height(tree: FacetTree, facet: int, plane: int, p: Triple) -> float:
    """How far p is from one of a facet's planes, on the side to which its normal points."""
    return along_normal(tree, facet, plane, p) - tree.planes[facet, plane, 3]


@inline
def inset(tree: FacetTree, facet: int, p: Triple) -> float:
    """The distance from p's projection on a facet's plane to its rim; negative outside it."""
    return min(height(tree, facet, 1, p), height(tree, facet, 2, p), height(tree, facet, 3, p))


@inline
def is_over(tree: FacetTree, facet: int, p: Triple) -> bool:
    """Whether p's projection on a facet's plane lies within the facet, up to the tolerance."""
    return inset(tree, facet, p) >= -tree.tolerance


@inline
def advanced(p: Triple, t: float, move: Triple) -> Triple:
    """p + t · move."""
    return p[0] + t * move[0], p[1] + t * move[1], p[2] + t * move[2]


@stage
def next_crossing(
    tree: FacetTree, p: Triple, move: Triple, after: float, before: float, group: int
) -> tuple[float, int]:
    """The least t in (after, before) at which p + t · move is on a facet, and that facet.

    Crossings in either direction count. Only the facets of `group` are tested, unless it is
    ANY_GROUP. Returns (before, NO_FACE) if there is no crossing.
    """
    inverse, search, found = reciprocals(move), new_search(tree.nodes), NO_FACE
    while True:
        search = next_leaf(tree.nodes, search, p, inverse, after, before)
        if not search[0]:
            return before, found
        for facet in things_in(tree.nodes, search[0]):
            t = -height(tree, facet, 0, p) / along_normal(tree, facet, 0, move)
            wanted = group == ANY_GROUP or group == tree.groups[facet]
            if wanted and after < t < before and is_over(tree, facet, advanced(p, t, move)):
                before, found = t, facet


@subroutine
def side_of(tree: FacetTree, p: Triple, dimension: int, group: int) -> int:
    """Whether p is BEHIND, ON or BEFORE a closed surface, by the first facet that a ray meets.

    A ray that meets a facet at its very edge may only graze the surface, and another is tried.
    """
    margin = RIM / 2 * tree.tolerance
    for x, y, z in RAYS:
        ray = x, y * (dimension > 1), z * (dimension > 2)
        t, facet = next_crossing(tree, p, ray, -margin, 1e25, group)
        if facet == NO_FACE:
            return BEFORE
        if t <= margin:
            return ON
        if inset(tree, facet, advanced(p, t, ray)) > margin:
            return BEHIND if along_normal(tree, facet, 0, ray) > 0 else BEFORE
    return ON


@subroutine
def next_facing(tree: FacetTree, p: Triple, within: float, after: int) -> int:
    """The first facet after number `after` on which p projects, from a distance below `within`.

    Returns NO_FACE if there is none.
    """
    nodes = tree.nodes
    leaves, node = len(nodes.starts) - 1, 2 if after < 0 else tree.leaf_of[after]
    while node != 1:
        if squared_gap(nodes, node, p) < within * within:
            if node < leaves:
                node *= 2
                continue
            first = max(nodes.starts[node - leaves], after + 1)
            for facet in range(first, nodes.starts[node - leaves + 1]):
                if abs(height(tree, facet, 0, p)) < within and is_over(tree, facet, p):
                    return facet
        node = skip(node)
    return NO_FACE


@subroutine
def clearance(tree: FacetTree, p: Triple, within: float) -> float:
    """A lower bound on the distance from p to the facets, or `within` if that is less.

    It is sharper than `rough_distance`, because in a nearby leaf it measures to the facets
    themselves.
    """
    nodes, node = tree.nodes, 2
    while True:
        node, gap = next_near(nodes, node, p, within * within)
        if node == 1:
            return within
        if squared_diagonal(nodes, node) <= gap:
            within = np.sqrt(gap)
        else:
            for facet in things_in(nodes, node):
                to_facet = max(abs(height(tree, facet, 0, p)), -inset(tree, facet, p))
                within = min(within, max(to_facet - tree.tolerance, np.sqrt(gap)))
        node = skip(node)
