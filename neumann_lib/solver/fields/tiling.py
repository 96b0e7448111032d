"""Fills a domain with simplices, each of which lies in a single material.

Each box of a tree is cut by the plane of the largest facet in it. Its two halves are cut in the
same way, until no facet is left: a binary space partition. Each resulting convex cell is wholly
inside or wholly outside the domain. So the surface need not be a good mesh, and fins, cavities and
edges are kept. The grid is not conforming: neighbouring cells need not share their vertices.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...paper.checks import warn
from ..fitting.splines.nearby import (
    Nearby,
    by_bounding_box,
    curved_owners,
    facets_of,
    paired_with_boxes,
    shapes_of,
    to_children,
)
from ..fitting.splines.tree import LEAF, Tree
from ..geometry.clipping import ConvexCells, clip, clip_to_unit_box
from ..geometry.facets import halved, measures
from ..geometry.queries import nearest_walls
from ..geometry.tables import join, take
from ..problems.equation import Equation
from ..runtime.arrays import Array

# Facets of one surface that lie within a tolerance of a cutting plane need no cut of their own.
# That keeps a finely divided curved surface from taking a cell for each facet. The tolerance is the
# smaller of a share of the shape's width, by dimension, and a share of the box's side.
FLAT_IN_SHAPE, FLAT_IN_BOX = {1: 0.0, 2: 2e-5, 3: 5e-4}, 0.01
# The least cosine between the normals of facets that share a cut. It keeps the two sides of a thin
# fin apart.
LEAST_COSINE = 0.5
CURVED_HALVINGS = 2  # subdivisions of a ball's facets, to bring them within the tolerance
MANY_PIECES = 128  # a cell with more pieces than this is cut through its middle, to save rounds
MOST_CELLS = 200_000  # convex cells in the domain; in 3D, each gives about five tetrahedra
COARSENINGS = 1, 4, 16, 64  # factors on the tolerance, tried until there are few enough cells
ROUNDING = 2.0**-40  # points that are closer than this share of the extent are merged


class Tiling(NamedTuple):
    """A grid of segments, triangles or tetrahedra."""

    points: Array  # (n, d)
    simplices: Array  # (m, d + 1): indices of points, positively oriented
    media: Array  # (m,): 0 for the background, and k for the k-th material


class _Pieces(NamedTuple):
    """Facets, clipped to the cells that they cross. Each array has a row for each piece."""

    cells: Array  # the number of the piece's cell
    vertices: Array  # (n, d, d)
    planes: Array  # (n, d + 1): the facet's plane, as its outward normal and the offset normal · x
    owners: Array  # 0 for the domain's facets, and k for those of the k-th material
    flatness: Array  # the piece needs no cut of its own if it is this close to a cutting plane


def tiling(equation: Equation, tree: Tree) -> Tiling:
    """Simplices that fill the domain, none of which crosses a face of the tree's leaves."""
    shape, leaves = equation.shape, np.flatnonzero(tree.first_child == LEAF)
    rounding = max(ROUNDING * shape.extent, 4 * shape.slack)
    boxes = ConvexCells.boxes(tree.places(leaves, 0.0).T, tree.places(leaves, 1.0).T)
    pieces = _pieces_in_leaves(equation, tree, leaves)
    for factor in COARSENINGS:
        coarser = pieces._replace(flatness=factor * pieces.flatness + rounding)
        cells, is_complete = _partition(equation, boxes, coarser, rounding)
        if is_complete:
            break
    else:
        warn(
            f"the surface has more detail than {MOST_CELLS:,} cells can follow, so its smallest "
            "features are left out of the file. Simplify it, or evaluate u on a mesh of your own.",
            UserWarning,
        )
    points, simplices, owners = cells.simplices(rounding)
    middles = cells.middles(cells.cells.max() + 1)
    media = equation.media.at(middles) if equation.media else np.zeros(middles.shape[1], int)
    used, numbers = np.unique(simplices, return_inverse=True)
    points = points[used].clip(shape.lower, shape.upper)
    return Tiling(points, numbers.reshape(simplices.shape), media[owners])


def _pieces_in_leaves(equation: Equation, tree: Tree, leaves: Array) -> _Pieces:
    """The facets of the domain and of the materials, clipped to the leaves."""
    shapes, d = shapes_of(equation), len(tree.side)
    facets = join(*(_facets(equation, tree, owner) for owner in range(len(shapes))))
    nearby, found = paired_with_boxes(equation, tree, facets, partial(by_bounding_box, tree)), []
    while not (is_in_leaf := tree.first_child[nearby.cells] == LEAF).all():
        found.append(take(nearby, is_in_leaf))
        deeper = take(nearby, ~is_in_leaf)
        nearby = paired_with_boxes(equation, tree, deeper, partial(to_children, equation, tree))
    nearby = join(*found, nearby)

    feet, normals = nearby.vertices[:, 0].copy(), nearby.normals.astype(float)
    for owner in np.flatnonzero(curved_owners(equation)):
        # Cut a curved wall along its tangents. Chords would leave slivers whose side is in doubt.
        own = nearby.owners == owner
        walls = nearest_walls(
            shapes[owner].reflecting_geometry, nearby.vertices[own].mean(axis=1).T
        )
        feet[own], normals[own] = walls[0].T, walls[1].T
    planes = np.column_stack([normals, np.einsum("ni,ni->n", normals, feet)])
    corners, sides = tree.places(nearby.cells, 0.0).T[:, None], tree.sides(nearby.cells)[:, None]
    widths = np.minimum([shape.width for shape in shapes], equation.shape.width)[nearby.owners]
    flatness = np.minimum(FLAT_IN_SHAPE[d] * widths, FLAT_IN_BOX * sides.min(axis=(1, 2)))
    local, rows = clip_to_unit_box((nearby.vertices - corners) / sides)
    cells = np.searchsorted(leaves, nearby.cells[rows])
    vertices = corners[rows] + local * sides[rows]
    return _Pieces(cells, vertices, planes[rows], nearby.owners[rows], flatness[rows])


def _facets(equation: Equation, tree: Tree, owner: int) -> Nearby:
    """The facets of shape number `owner`, subdivided until they look round if it is curved."""
    shape, facets = shapes_of(equation)[owner], facets_of(equation, tree, owner)
    is_round = shape.is_curved and shape.dimension > 1 and len(facets.faces)
    for _ in range(CURVED_HALVINGS if is_round else 0):
        facets = halved(shape, facets)
    return facets


def _partition(
    equation: Equation, cells: ConvexCells, pieces: _Pieces, rounding: float
) -> tuple[ConvexCells, bool]:
    """Cut the cells along all the pieces, and keep the cells that lie in the domain.

    Also returns whether the cutting was complete. It stops early if there are more than MOST_CELLS.
    """
    finished: list[ConvexCells] = []
    count, done, label = cells.cells.max() + 1, 0, 2 * equation.shape.dimension
    while True:
        exists = np.bincount(cells.cells, minlength=count) > 0
        is_crossed = exists & (np.bincount(pieces.cells, minlength=count) > 0)
        if is_full := done + is_crossed.sum() > MOST_CELLS:
            is_crossed[:] = False
        is_inside = exists & ~is_crossed
        is_inside[is_inside] = equation.shape.contains(cells.middles(count)[:, is_inside])
        inside = cells.where(is_inside)
        finished.append(inside._replace(cells=inside.cells + done))
        done += is_inside.sum()
        if not is_crossed.any():
            return join(*finished), not is_full
        pieces = take(pieces, is_crossed[pieces.cells])
        pieces = pieces._replace(cells=np.cumsum(is_crossed)[pieces.cells] - 1)
        cells, pieces = _cut_once(cells.where(is_crossed), pieces, label, rounding)
        count, label = 2 * is_crossed.sum(), label + 1


def _cut_once(
    cells: ConvexCells, pieces: _Pieces, label: int, rounding: float
) -> tuple[ConvexCells, _Pieces]:
    """Cut each cell k into cells 2k and 2k + 1, and distribute its pieces between them.

    The cut is along the plane of the cell's largest piece, which is then dropped. But in every
    other round, a cell with many pieces is cut through their centre instead, since a facet's plane
    may leave most of them on one side.
    """
    areas, counts = measures(pieces.vertices), np.bincount(pieces.cells)
    greatest, largest = np.zeros(len(counts)), np.zeros(len(counts), int)
    np.maximum.at(greatest, pieces.cells, areas)
    candidates = np.flatnonzero(areas == greatest[pieces.cells])
    np.maximum.at(largest, pieces.cells[candidates], candidates)
    cutters, is_halved = take(pieces, largest), (counts > MANY_PIECES) & bool(label % 2)
    if is_halved.any():
        cutters.planes[is_halved] = _middle_planes(pieces, counts)[is_halved]
        cutters.owners[is_halved] = -1
    cosines = np.einsum("ni,ni->n", pieces.planes[:, :-1], cutters.planes[pieces.cells, :-1])
    is_alike = (cosines > LEAST_COSINE) & (pieces.owners == cutters.owners[pieces.cells])
    margins = np.where(is_alike, pieces.flatness, rounding)
    margins[largest[~is_halved]] = np.inf

    remains = []
    for side, planes in enumerate([cutters.planes, -cutters.planes]):
        vertices, rows = clip(pieces.vertices, planes[:, None], pieces.cells)
        kept = np.flatnonzero(_distances(vertices, planes[pieces.cells[rows]]) > margins[rows])
        own = take(pieces, rows[kept])._replace(vertices=vertices[kept])
        remains.append(own._replace(cells=2 * own.cells + side))
    return cells.cut(cutters.planes, label, rounding), join(*remains)


def _distances(facets: Array, planes: Array) -> Array:
    """The greatest distance of each facet's vertices from its own row of `planes`."""
    heights = (np.einsum("ni,ni->n", vertex, planes[:, :-1]) for vertex in facets.swapaxes(0, 1))
    return np.asarray(reduce(np.maximum, (np.abs(height - planes[:, -1]) for height in heights)))


def _middle_planes(pieces: _Pieces, counts: Array) -> Array:
    """For each cell, a plane through the centre of its pieces, normal to their widest axis."""
    middles = pieces.vertices.mean(axis=1).T
    means = np.array([np.bincount(pieces.cells, row) for row in middles]) / counts
    squares = [np.bincount(pieces.cells, row) for row in (middles - means[:, pieces.cells]) ** 2]
    axes = np.argmax(squares, axis=0)
    return np.column_stack([np.eye(len(means))[axes], means[axes, np.arange(len(axes))]])
