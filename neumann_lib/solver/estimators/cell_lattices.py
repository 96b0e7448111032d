"""Lattices that put about equally many points in each cell of a fit, to integrate residuals."""

from functools import partial

import numpy as np

from ..fitting.splines.rules import Rule, is_interface
from ..fitting.splines.tree import LEAF, Tree
from ..geometry.contract import BoundaryPoints
from ..geometry.facets import Pieces, bounds
from ..geometry.tables import offsets
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..walks.quadrature import LATTICES, Lattices, Surface, Within, Zone
from .peaks import Peaks

POINT_COST = 15  # the work, in steps, of evaluating the residuals of two fits at a point
MOST_PIECES = 200_000  # the most pieces into which one surface is cut, which bounds the memory
THIN_MATERIAL = 0.01  # a material is thin if its width is below this share of the domain's
# A piece may be this many times as long as the smallest cell near it, since the cells' sizes change
# only slowly from place to place.
PIECE_SIZE = 4.0


def lattices_on_cells(equation: Equation, cells: Peaks, part: int | None = None) -> Lattices:
    """Lattices that follow the cells, over one boundary part or over everything.

    If `part` is None, they cover the domain, its whole boundary and its interfaces.
    """
    partition, tree, surfaces, on_surfaces = equation.partition, cells.tree, [], 0.0
    for number in np.flatnonzero(partition.areas) if part is None else [part]:
        pieces, shares = _pieces_matching_cells(partition.pieces[number], tree)
        surfaces.append(Surface(partial(pieces.rule, shares=shares)))
        on_surfaces += shares.sum()
    for number, region in enumerate(equation.media.shapes if equation.media else (), start=1):
        if part is None:
            pieces, shares = _pieces_matching_cells(
                Pieces.of(region, region.reflecting_geometry), tree
            )
            if len(shares):
                rule = partial(_on_interface, equation, number, pieces, shares)
                surfaces.append(Surface(rule, is_interface=True))
                on_surfaces += shares.sum()
    zones = (cells, *_small_materials(equation)) if part is None else ()
    points = max(on_surfaces, len(cells.leaves) * bool(zones) / 4, LATTICES[0])
    least = min(1 << int(points - 1).bit_length(), LATTICES[-1])
    return Lattices(
        equation,
        inside=False,
        on_boundary=False,
        zones=zones,
        surfaces=tuple(surfaces),
        least=least,
        point_cost=POINT_COST,
    )


def _small_materials(equation: Equation) -> list[Zone]:
    """A zone of the materials so thin that the cells' lattices could miss them, or no zone."""
    if (media := equation.media) is None:
        return []
    widths, limit = [region.width for region in media.shapes], THIN_MATERIAL * equation.shape.width
    numbers = [number for number, width in enumerate(widths, start=1) if width < limit]
    return [Within(media.shapes, media.regions, numbers)] if numbers else []


def _pieces_matching_cells(pieces: Pieces, tree: Tree) -> tuple[Pieces, Array]:
    """Halve a surface's pieces until they are about as small as the cells that they cross.

    Returns the pieces, and about how many cells each one meets. Pieces outside the tree's grid are
    dropped; a material may reach that far.
    """
    d, upper = len(tree.side), tree.lower + tree.side * tree.counts
    finest, done = _finest_levels(tree), []
    sides: list[Array] = []
    while True:
        low, high = bounds(pieces.facets.vertices)
        sizes = (high - low).max(axis=1, initial=0)
        margin = (pieces.shape.is_curved * sizes + 1e-6 * tree.side.min())[:, None]
        is_near = ((low - margin <= upper) & (high + margin >= tree.lower)).all(axis=1)
        pieces = pieces.chosen(is_near)
        low, high, sizes = low[is_near], high[is_near], sizes[is_near]
        side = _least_sides(tree, finest, low - margin[is_near], high + margin[is_near])
        halve = sizes > PIECE_SIZE * side
        if d == 1 or 2 ** (d - 1) * halve.sum() + sum(one.size for one in sides) > MOST_PIECES:
            halve[:] = False
        done.append(pieces.chosen(~halve))
        sides.append(np.maximum(side, sizes / (4 * PIECE_SIZE))[~halve])
        if not halve.any():
            whole = Pieces.joined(done)
            return whole, whole.sizes / np.concatenate(sides) ** (d - 1) + 1e-12
        pieces = pieces.chosen(halve).halved()


def _finest_levels(tree: Tree) -> Array:
    """For each node, the level of the smallest leaf within it."""
    finest, children = tree.level.copy(), np.arange(2 ** len(tree.side))
    for level in range(tree.level.max() - 1, -1, -1):
        nodes = np.flatnonzero((tree.level == level) & (tree.first_child != LEAF))
        finest[nodes] = finest[tree.first_child[nodes, None] + children].max(axis=1)
    return finest


def _least_sides(tree: Tree, finest: Array, low: Array, high: Array) -> Array:
    """The side of the smallest leaf near each box, given the boxes' corners of shape (n, d).

    `finest` comes from `_finest_levels`. A box that is larger than the tree's boxes of level 0 gets
    the side of the smallest leaf of the whole tree.
    """
    spans = ((high - low) / tree.side).max(axis=1, initial=0)
    levels = np.clip(-np.ceil(np.log2(spans + 1e-300)), 0, tree.level.max()).astype(np.int64)
    found = np.where(spans > 1, tree.level.max(), 0)  # so that large boxes get halved
    for corner in offsets(0, 2, len(tree.side)):
        places = (np.where(corner, high, low) - tree.lower) / tree.side * 2.0 ** levels[:, None]
        index = np.clip(places, 0, (tree.counts << levels[:, None]) - 1).astype(np.int64)
        found = np.maximum(found, finest[tree.find(levels, index)])
    return np.asarray(tree.side.max() / 2.0**found)


def _on_interface(
    equation: Equation, number: int, pieces: Pieces, shares: Array, cube: Array
) -> tuple[BoundaryPoints, Array]:
    """A quadrature rule on a material's surface, where it borders on an earlier medium."""
    found, weights = pieces.rule(cube, shares)
    # `is_interface` ignores the rule's cells, so the faces stand in for them.
    rule = Rule(found.faces, found.points.T, weights, found.normals.T, found.faces)
    own = is_interface(equation, rule, number)
    return BoundaryPoints(*(values[..., own] for values in found)), weights[own]
