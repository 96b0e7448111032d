"""Truncated hierarchical cubic B-splines (Giannelli, Jüttler and Speleers, 2012).

Each level of the tree has its own uniform B-splines. On a cell, a function is a combination of
the 4^d B-splines of the cell's level that touch it. A B-spline whose support is wholly refined to
its level has a coefficient of its own, an *unknown*. The others inherit theirs from the level
above, by subdivision, so the function is twice differentiable across all cells.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....runtime.arrays import Array
from .cells import Cells
from .piecewise import OUTSIDE
from .tree import LEAF, Tree, offsets

# Row p holds the coefficients of t^p in the four B-splines that touch the cell 0 ≤ t ≤ 1.
POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
# The coefficient of B-spline j is a mean of those numbered j // 2 + (0, 1, 2) one level up.
SUBDIVISION = np.array([[4, 4, 0], [1, 6, 1]]) / 8  # for even j, and for odd j


class Space(NamedTuple):
    """The splines on some cells. Each piece of a medium has its own, so a fit can have a kink."""

    rows: Array  # (media, nodes): the row of `splines` for a medium on a cell, or OUTSIDE
    splines: Array  # (rows, 4^d): the B-splines on the cell; B-spline i ends in box i
    expansion: sparse.csr_array  # from the unknowns to the coefficients of all B-splines


def spline_space(cells: Cells) -> Space:
    """The splines of all media."""
    masks = _cells_by_medium(cells)
    rows = np.full(masks.shape, OUTSIDE, np.int32)
    splines: list[Array] = []
    expansions: list[sparse.csr_array] = []
    for medium in np.flatnonzero(masks.any(axis=1)):
        own = replace(cells, in_play=masks[medium])
        numbers, expansion = _one_medium(own)
        rows[medium, own.leaves] = sum(map(len, splines)) + np.arange(len(own.leaves))
        splines.append(numbers + sum(e.shape[0] for e in expansions))
        expansions.append(expansion)
    return Space(rows, np.concatenate(splines), sparse.csr_array(sparse.block_diag(expansions)))


def _cells_by_medium(cells: Cells) -> Array:
    """For each medium, the nodes that may hold some of it."""
    media, tree, d = cells.equation.media, cells.tree, len(cells.tree.side)
    if media is None:
        return cells.in_play[None]
    masks = np.zeros((media.piece_count, len(cells.in_play)), bool)
    for rule in cells.interior, cells.boundary:
        masks[media.pieces_at(rule.points.T), rule.cells] = True
    for sign in 1, -1:
        x = (cells.interfaces.points + sign * media.regions.nudge * cells.interfaces.normals).T
        masks[media.pieces_at(x), tree.leaves_at(x)] = True
    # A sliver may hold no quadrature point. So a cut cell also gets the media of those around it.
    cut = np.unique(cells.nearby.cells[cells.nearby.owners > 0])
    seen = masks.copy()
    for local in np.array([-0.05, 0.25, 0.75, 1.05])[offsets(0, 4, d)]:
        masks[:, cut] |= seen[:, tree.leaves_at(tree.places(cut, local))]
    masks &= cells.in_play
    for level in range(tree.level.max() - 1, -1, -1):
        parents = np.flatnonzero((tree.level == level) & (tree.first_child != LEAF))
        masks[:, parents] = masks[:, tree.first_child[parents, None] + np.arange(2**d)].any(axis=2)
    return masks


def _one_medium(cells: Cells) -> tuple[Array, sparse.csr_array]:
    """Number the B-splines of all levels. Returns those on each cell, and their expansion."""
    tree, d, nodes = cells.tree, len(cells.tree.side), np.flatnonzero(cells.in_play)
    index = (tree.place[nodes, None] + offsets(0, 4, d)).reshape(-1, d)
    levels = np.repeat(tree.level[nodes], 4**d)
    keys, first, numbers = np.unique(
        _keys(tree, levels, index), return_index=True, return_inverse=True
    )
    index, levels = index[first], levels[first]
    splines = np.zeros((len(tree.level), 4**d), np.int32)
    splines[nodes] = numbers.reshape(-1, 4**d)

    own = np.bincount(numbers) == 4**d
    own[~own] = _support_is_refined(cells, levels[~own], index[~own])
    on_leaf = np.zeros(len(keys), bool)
    on_leaf[splines[cells.leaves]] = True
    unknowns = np.flatnonzero(own & on_leaf)
    entries = np.ones(len(unknowns)), (unknowns, np.arange(len(unknowns)))
    expansion = passed_on = sparse.csr_array(entries, shape=(len(keys), len(unknowns)))

    inheritance = _inheritance(tree, keys, np.flatnonzero(~own), levels, index)
    while (passed_on := inheritance @ passed_on).nnz:
        expansion = expansion + passed_on
    return splines[cells.leaves], expansion


def _keys(tree: Tree, levels: Array, index: Array) -> Array:
    """One integer for each B-spline, ordered by level."""
    counts = (tree.counts << np.arange(tree.level.max() + 1)[:, None]) + 4
    keys = np.zeros(len(index), np.int64)
    for axis in range(index.shape[1]):
        keys = keys * counts[levels, axis] + index[:, axis]
    sizes = counts.prod(axis=1)
    return keys + (np.cumsum(sizes) - sizes)[levels]


def _support_is_refined(cells: Cells, levels: Array, index: Array) -> Array:
    """Whether each B-spline touches no cell in play that is coarser than itself."""
    tree, d = cells.tree, index.shape[1]
    last = (tree.counts << levels[:, None]) - 1
    # Boxes 0, 2 and 3 of the four along an axis meet every box of the level above.
    corners = np.array([-3, -1, 0])[offsets(0, 3, d)]
    support = np.clip(index[:, None] + corners, 0, last[:, None]).reshape(-1, d)
    wanted = np.repeat(levels, len(corners))
    found = tree.find(wanted, support)
    coarser = (
        cells.in_play[found] & (tree.level[found] < wanted) & (tree.first_child[found] == LEAF)
    )
    return ~coarser.reshape(len(levels), len(corners)).any(axis=1)


def _inheritance(
    tree: Tree, keys: Array, heirs: Array, levels: Array, index: Array
) -> sparse.csr_array:
    """The matrix that gives the `heirs` their coefficients from those of the level above."""
    d = index.shape[1]
    steps = offsets(0, 3, d)
    weights = SUBDIVISION[index[heirs, None] % 2, steps].prod(axis=2)
    rows, choices = np.nonzero(weights)
    parents = _keys(tree, levels[heirs[rows]] - 1, index[heirs[rows]] // 2 + steps[choices])
    entries = weights[rows, choices], (heirs[rows], np.searchsorted(keys, parents))
    return sparse.csr_array(entries, shape=(len(keys), len(keys)))
