"""Which facets of the domain and of the materials pass through which cells."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...geometry.clipping import clip_to_unit_box
from ...geometry.contract import Shape
from ...geometry.facets import bounds, halved
from ...geometry.queries import nearest_walls
from ...geometry.tables import join, offsets, runs, take
from ...problems.equation import Equation
from ...runtime.arrays import Array
from .tree import Tree

# Facets are moved inwards by this share of a box's side, so that a facet on the face between two
# boxes belongs to just one of them.
NUDGE = 1e-9
BULGE = 0.05  # how far a curved wall may lie from its facets, as a share of a box's side
# The longest that a curved wall's facet may be, as a share of a box's side, in two and in three
# dimensions. Short facets stay close to the wall.
LONGEST_CHORD, LONGEST_FACET = 0.25, 0.7
CHUNK = 2**14  # the number of facets that are paired with boxes at a time


class Nearby(NamedTuple):
    """Pairs of a cell and a facet that may pass through it."""

    cells: Array
    vertices: Array  # (n, d, d)
    normals: Array
    faces: Array
    owners: Array  # 0 for the domain's facets, and m for those of the m-th material


def shapes_of(equation: Equation) -> tuple[Shape, ...]:
    """The domain's shape, followed by each material's. `Nearby.owners` indexes this tuple."""
    return equation.shape, *(equation.media.shapes if equation.media else ())


def curved_owners(equation: Equation) -> Array:
    """Whether each of the shapes of `shapes_of` is curved."""
    return np.array([shape.is_curved for shape in shapes_of(equation)])


def facets_of(equation: Equation, tree: Tree, owner: int) -> Nearby:
    """The facets of the shape numbered `owner`, as a table whose cells are not yet set.

    A curved material may be much larger than the domain. So its facets are halved until they are
    smaller than a box of level 0, and those far from the domain are dropped.
    """
    shape, domain = shapes_of(equation)[owner], equation.shape
    vertices, normals, faces = shape.facets(
        shape.reflecting_geometry if owner else equation.geometry
    )
    facets = Nearby(faces, vertices, normals, faces, np.full(len(faces), owner))
    while owner and shape.is_curved:
        low, high = facets.vertices.min(axis=1), facets.vertices.max(axis=1)
        size = (high - low).max(axis=1, keepdims=True)
        facets = take(
            facets, ((low - size < domain.upper) & (high + size > domain.lower)).all(axis=1)
        )
        if not len(facets.faces) or size.max() < tree.side.min():
            break
        facets = _halved_on_wall(equation, facets)
    return facets


def by_bounding_box(tree: Tree, facets: Nearby) -> Nearby:
    """Pair each facet with the boxes of level 0 that its bounding box comes near."""
    low, high = ((corner - tree.lower) / tree.side for corner in bounds(facets.vertices))
    first = np.clip(np.floor(low - BULGE), 0, tree.counts - 1).astype(int)
    last = np.clip(np.floor(high + BULGE), 0, tree.counts - 1).astype(int)
    rows, cells = np.arange(len(low)), np.zeros(len(low), int)
    for axis, count in enumerate(tree.counts):
        copies, within = runs((last - first + 1)[rows, axis])
        rows, cells = rows[copies], cells[copies]
        cells = cells * count + first[rows, axis] + within
    return take(facets, rows)._replace(cells=cells)


def to_children(equation: Equation, tree: Tree, nearby: Nearby) -> Nearby:
    """Pair each facet with those children of its cell that its bounding box comes near."""
    low, high = bounds(local_facets(equation, tree, nearby))
    margin = np.where(curved_owners(equation)[nearby.owners, None], BULGE, 1e-3)
    halves = np.stack([low < 0.5 + margin, high > 0.5 - margin], axis=2)
    rows, order = np.nonzero(
        halves[:, np.arange(len(tree.side)), offsets(0, 2, len(tree.side))].all(axis=2)
    )
    return take(nearby, rows)._replace(cells=tree.first_child[nearby.cells[rows]] + order)


def nudges(equation: Equation, sides: Array) -> Array:
    """How far facets move inwards, as shares of the boxes' `sides`. It exceeds any rounding."""
    return np.maximum(NUDGE, 4 * equation.shape.slack / sides)


def local_facets(equation: Equation, tree: Tree, nearby: Nearby) -> Array:
    """The facets' vertices (n, d, d) in their cells' local coordinates, nudged inwards."""
    sides = tree.sides(nearby.cells)
    nudge = nudges(equation, sides) * nearby.normals
    corners = tree.place[nearby.cells] + nudge
    return (nearby.vertices - tree.lower) / sides[:, None] - corners[:, None]


def on_surface(equation: Equation, tree: Tree, pieces: Nearby, nodes: Array) -> tuple[Array, Array]:
    """The points with the barycentric coordinates `nodes` on each piece, and the normals there.

    Both have shape (pieces × nodes, d). The pieces must have one owner, and their vertices must be
    as `local_facets` gives them. On a curved shape, the points are projected onto its surface.
    """
    shape, sides = shapes_of(equation)[pieces.owners[0]], tree.sides(pieces.cells)
    corners = tree.place[pieces.cells] + nudges(equation, sides) * pieces.normals
    vertices = tree.lower + (corners[:, None] + pieces.vertices) * sides[:, None]
    x = (nodes @ vertices).reshape(-1, shape.dimension)
    if not shape.is_curved:
        return x.clip(shape.lower, shape.upper, out=x), pieces.normals.repeat(len(nodes), axis=0)
    feet, normals, _ = nearest_walls(shape.reflecting_geometry, x.T)
    return feet.T, normals.T


def paired_with_boxes(
    equation: Equation, tree: Tree, facets: Nearby, pair: Callable[[Nearby], Nearby]
) -> Nearby:
    """Pair facets with the boxes that they pass through, in chunks so as to save memory.

    `pair` proposes candidate pairs, which are then tested.
    """
    starts = range(0, max(len(facets.cells), 1), CHUNK)
    chunks = (take(facets, slice(start, start + CHUNK)) for start in starts)
    return join(*(_facets_in_boxes(equation, tree, pair(chunk)) for chunk in chunks))


def _facets_in_boxes(equation: Equation, tree: Tree, nearby: Nearby) -> Nearby:
    """Keep the pairs whose facet passes through the cell, or near it if the facet is curved.

    Curved facets are also halved until they are short compared with their cells.
    """
    curved = curved_owners(equation)
    while True:
        local = local_facets(equation, tree, nearby)
        margin = BULGE * curved[nearby.owners, None, None]
        passing = clip_to_unit_box((local + margin) / (1 + 2 * margin))[1]
        passing = passing[np.diff(passing, prepend=-1) > 0]
        nearby, local = take(nearby, passing), local[passing]
        too_long = longest_sides(local) > (LONGEST_CHORD if len(tree.side) == 2 else LONGEST_FACET)
        if not (too_long := too_long & curved[nearby.owners]).any():
            return nearby
        nearby = join(take(nearby, ~too_long), _halved_on_wall(equation, take(nearby, too_long)))


def longest_sides(facets: Array) -> Array:
    """The longest side of each facet's bounding box, given vertices of shape (n, d, d)."""
    low, high = bounds(facets)
    return reduce(np.maximum, (high - low).T)


def _halved_on_wall(equation: Equation, nearby: Nearby) -> Nearby:
    """Halve the edges of facets, and put the new vertices on the curved wall."""
    shapes, owners = shapes_of(equation), nearby.owners
    return join(*(halved(shapes[k], take(nearby, owners == k)) for k in np.unique(owners)))
