"""Truncated hierarchical B-splines (Giannelli, Jüttler and Speleers, 2012).

Each level of the tree has its own uniform B-splines. On a cell, a function is a combination of
the (degree + 1)^d B-splines of the cell's level that touch it. A B-spline whose support is wholly
refined to its level has a coefficient of its own, an *unknown*. The others inherit theirs from the
level above, by subdivision, so the function's gradient is continuous across all cells.

Here a B-spline counts once for each connected part of its support in each medium.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...geometry.tables import components, offsets
from ...runtime.arrays import Array
from .cells import Cells
from .fragments import Fragments, fragments_of, links_of
from .tree import LEAF, Tree

# For each degree, a matrix with a column for each B-spline that touches the cell 0 ≤ t ≤ 1. Row p
# holds their coefficients of t^p.
POWERS = {
    2: np.array([[1, 1, 0], [-2, 2, 0], [1, -2, 1], [0, 0, 0]]) / 2,
    3: np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6,
}
# For each degree, the weights of subdivision. The coefficient of B-spline j is a weighted mean of
# the coefficients j // 2, j // 2 + 1, … one level up. Row 0 is for even j, and row 1 for odd j.
SUBDIVISION = {2: np.array([[3, 1], [1, 3]]) / 4, 3: np.array([[4, 4, 0], [1, 6, 1]]) / 8}


class Space(NamedTuple):
    """The space of splines on a set of cells."""

    fragments: Fragments
    # The numbers of the B-splines that touch each fragment: shape (fragments, (degree + 1)^d).
    splines: Array
    expansion: sparse.csr_array  # from the unknowns to the coefficients of all B-splines


class Hierarchy(NamedTuple):
    """The fragments of the cells, followed by the merged fragments of their ancestor boxes."""

    nodes: Array  # the box of each fragment
    parents: Array  # the fragment, one level up, of which each is a part
    links: Array  # rows as `links_of` gives them, between two fragments of the same level
    borders: Array  # such rows from a fragment to a fragment of a coarser cell


def spline_space(cells: Cells) -> Space:
    """Number the B-splines of all levels, and find how their coefficients follow from unknowns."""
    tree, fragments, degree = cells.tree, fragments_of(cells), cells.degree
    size = (degree + 1) ** len(tree.side)
    hierarchy = _hierarchy(tree, fragments.cells, links_of(cells, fragments))
    shared = _shared_splines(tree, degree, hierarchy.links)
    numbers = components(shared[0], shared[1], size * len(hierarchy.nodes))
    count, splines = int(numbers.max()) + 1, numbers.reshape(-1, size)[: len(fragments.cells)]

    inherits, on_leaf = np.zeros((2, count), bool)
    inherits[numbers[_shared_splines(tree, degree, hierarchy.borders)[0]]] = on_leaf[splines] = True
    unknowns = np.flatnonzero(on_leaf & ~inherits)
    entries = np.ones(len(unknowns)), np.array([unknowns, np.arange(len(unknowns))], np.int32)
    expansion = passed_on = sparse.csr_array(entries, shape=(count, len(unknowns)))
    inheritance = _inheritance(tree, degree, hierarchy, numbers, inherits)
    while (passed_on := inheritance @ passed_on).nnz:
        expansion = expansion + passed_on
    return Space(fragments, splines, expansion)


def _hierarchy(tree: Tree, nodes: Array, links: Array) -> Hierarchy:
    """Build the hierarchy from the finest level up, merging linked fragments within each parent."""
    split = np.flatnonzero(tree.first_child != LEAF)
    above = np.zeros(len(tree.level), int)
    above[tree.first_child[split, None] + np.arange(2 ** len(tree.side))] = split[:, None]
    parents, on_one_level, borders = np.arange(len(nodes)), [], [links[:0]]
    for level in range(tree.level.max(), 0, -1):
        is_here = tree.level[nodes] == level
        own, links = links[is_here[links[:, 0]]], links[~is_here[links[:, 0]]]
        on_one_level.append(own[is_here[own[:, 1]]])
        borders.append(own[~is_here[own[:, 1]]])
        within = is_here[own[:, 1]] & (above[nodes[own[:, 0]]] == above[nodes[own[:, 1]]])
        here, ranks = np.flatnonzero(is_here), np.cumsum(is_here) - 1
        labels = components(ranks[own[within, 0]], ranks[own[within, 1]], len(here))
        count = int(labels.max(initial=-1)) + 1
        boxes = np.empty(count, int)
        boxes[labels], parents[here] = above[nodes[here]], len(nodes) + labels
        own = own[~within]
        own[:, :2] = parents[own[:, :2]]  # a fragment of a coarser cell is still its own parent
        links = np.vstack([links, np.unique(own, axis=0)])
        nodes, parents = np.append(nodes, boxes), np.append(parents, len(nodes) + np.arange(count))
    return Hierarchy(nodes, parents, np.vstack([*on_one_level, links]), np.vstack(borders))


def _shared_splines(tree: Tree, degree: int, links: Array) -> tuple[Array, Array]:
    """The B-splines that the two fragments of each link share, as numbered on each of the two.

    The number of a fragment's k-th B-spline is fragment × (degree + 1)^d + k.
    """
    d = len(tree.side)
    local = offsets(0, degree + 1, d)
    upper = np.array([np.flatnonzero(local[:, axis] > 0) for axis in range(d)], np.int32)
    lower = np.array([np.flatnonzero(local[:, axis] < degree) for axis in range(d)], np.int32)
    one, other, axes, signs = links.astype(np.int32).T
    ends = np.array([lower, upper])
    return (
        (one[:, None] * len(local) + ends[(1 + signs) // 2, axes]).ravel(),
        (other[:, None] * len(local) + ends[(1 - signs) // 2, axes]).ravel(),
    )


def _inheritance(
    tree: Tree, degree: int, hierarchy: Hierarchy, numbers: Array, inherits: Array
) -> sparse.csr_array:
    """The matrix that gives B-splines their coefficients from those of the level above."""
    d, heirs = len(tree.side), np.flatnonzero(inherits)
    places = np.empty(len(inherits), int)
    places[numbers] = np.arange(len(numbers))  # any one of a B-spline's fragments will do
    fragments, local = np.divmod(places[heirs], size := (degree + 1) ** d)
    index = tree.place[hierarchy.nodes[fragments]] % 2 + offsets(0, degree + 1, d)[local]
    steps = offsets(0, degree, d)
    weights = SUBDIVISION[degree][index[:, None] % 2, steps].prod(axis=2)
    rows, choices = np.nonzero(weights)
    on_parent = (index[rows] // 2 + steps[choices]) @ (degree + 1) ** np.arange(d)[::-1]
    columns = numbers[hierarchy.parents[fragments[rows]] * size + on_parent]
    entries = weights[rows, choices], (heirs[rows].astype(np.int32), columns)
    return sparse.csr_array(entries, shape=(len(inherits), len(inherits)))
