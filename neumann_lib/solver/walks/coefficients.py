"""A varying drift and diffusion as a cubic on each cell, which kernels can evaluate.

Returning to Python between two steps costs as much as hundreds of steps. So in up to three
dimensions, the default method's walks move by these fits, while residuals keep the user's own
functions. The fits are least-squares projections, whose errors cancel within each cell. Their
effect on what the walks estimate, which is u less the control, is far below any sample's noise.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ..fitting.splines.cells import Cells
from ..fitting.splines.tree import Tree, leaf_at
from ..geometry import queries
from ..problems.equation import Equation
from ..problems.functions import as_matrices
from ..runtime.arrays import Array
from ..runtime.jit import indices, inline, stage
from ..tuning import IN_TIME, MOST_CELLS, TABLE_ERROR


class Table(NamedTuple):
    """The cubics. Their components are those of b, and then those of a if it varies."""

    tree: Tree
    rows: Array  # for each node, the row of the cell that it is, or that is nearest to it
    frames: Array  # (cells, d + 1): each cell's middle, and the reciprocal of its size
    powers: Array  # (cells, components, monomials): the coefficients of `_monomials`
    floors: Array  # (cells,): a positive number below which a scalar diffusion is not to fall


class Tabulated(NamedTuple):
    """A table, and the arrays that it fills with the coefficients at a batch's walkers."""

    table: Table
    drift: Array  # (d, lanes)
    inside: Array  # as in `Tensor`; or of shape (0, 0, lanes) if the diffusion is constant
    at_wall: Array
    reach: float  # a wall that is farther away than this is seldom met
    foot: Array  # (d, 1); this and the rest are scratch space
    normal: Array
    values: Array
    factors: Array


def resolving_coefficients(cells: Cells, peaks: Array) -> tuple[Cells, Table | None]:
    """Refine cells until cubics follow the drift and the diffusion, even at these `peaks`.

    The table is None if neither varies, if there are materials in a varying background, or if the
    coefficients are too rough for the cells that there is room for.
    """
    equation, d = cells.equation, len(cells.tree.side)
    if equation.drift.constant is not None and equation.smooth_diffusion.constant is not None:
        return cells, None
    surveyed = _components(equation, survey := np.hstack([equation.survey.interior, peaks]))
    while True:
        rule, size = cells.interior, cells.tree.sides(np.arange(len(cells.in_play))).max(axis=1)
        table = _fitted(cells, own := _components(equation, rule.points.T))
        x = np.hstack([rule.points.T, survey])
        nodes = np.append(rule.cells, cells.tree.leaves_at(survey))
        rows = table.rows[nodes]
        fitted = np.einsum("mcp,pm->cm", table.powers[rows], _monomials(table.frames[rows], x))
        misfits = np.abs(fitted - np.hstack([own, surveyed]))
        # A misfit of the drift counts by its Péclet number across the cell.
        misfits[:d] *= size[nodes]
        errors = misfits.max(axis=0)
        # No cell is small enough to follow in proportion a diffusion that vanishes at a wall.
        floors = table.floors[rows] * (len(own) == d + 1)
        is_off = errors > TABLE_ERROR * np.maximum(least_diffusions(equation, x), floors)
        if not is_off.any():
            return cells, None if equation.media and len(own) > d else table
        first = np.flatnonzero(is_off)[np.unique(nodes[is_off], return_index=True)[1]]
        finer = cells.split(x[:, first], cells.tree.level[nodes[first]] + 1)
        if not len(cells.leaves) < len(finer.leaves) <= MOST_CELLS[d] // IN_TIME:
            return cells, None
        cells = finer.with_rules_from(len(cells.in_play))


def least_diffusions(equation: Equation, x: Array) -> Array:
    """The least eigenvalue of the diffusion at each column of x."""
    a = equation.diffusion(x)
    return np.broadcast_to(a if a.ndim == 1 else np.linalg.eigvalsh(a.T)[:, 0], x.shape[1])


def _components(equation: Equation, x: Array) -> Array:
    """The drift at the columns of x, with any varying diffusion below it."""
    a, rows = equation.smooth_diffusion, [np.broadcast_to(equation.drift(x), x.shape)]
    return np.vstack(rows + ([] if a.constant is not None else [a(x).reshape(-1, x.shape[1])]))


def _monomials(frames: Array, x: Array) -> Array:
    """The products of three of 1, s₁, …, s_d, where s are each point's coordinates in its frame."""
    s = [np.ones(x.shape[1]), *((x - frames[:, :-1].T) * frames[:, -1])]
    return np.array([p * q * r for p, q, r in itertools.combinations_with_replacement(s, 3)])


def _fitted(cells: Cells, values: Array) -> Table:
    """The table of least squares for these components at the cells' quadrature points."""
    rule, tree = cells.interior, cells.tree
    leaves, own = np.unique(rule.cells, return_inverse=True)
    middles = tree.places(np.arange(len(tree.level)), 0.5).T
    rows = KDTree(middles[leaves]).query(middles)[1]
    frames = np.column_stack([middles[leaves], 1 / tree.sides(leaves).max(axis=1)])
    basis, weights = _monomials(frames[own], rule.points.T), np.abs(rule.weights) + 1e-300
    means = csr_array((weights / np.bincount(own, weights)[own], (own, np.arange(len(own)))))
    gram, loads = (np.stack([means @ (p * f).T for p in basis], axis=1) for f in (basis, values))
    # In a sliver the points leave some monomials free, and the ridge sets those to zero.
    powers = np.linalg.solve(gram + 1e-11 * np.eye(len(basis)), loads).swapaxes(1, 2)
    return Table(tree, rows, frames, powers.copy(), TABLE_ERROR * np.abs(means @ values[-1]))


def tabulated(equation: Equation, table: Table, lanes: int, reach: float) -> Tabulated:
    """The arrays in which a batch of this many lanes looks up a table."""
    d, a = equation.shape.dimension, equation.smooth_diffusion
    k = 0 if a.constant is not None else len(as_matrices(a(equation.probes[:, :1]), 1))
    inside, at_wall = np.ones((2, k, k, lanes))
    scratch = np.empty((d, 1)), np.empty(d), np.empty(d + k * k), np.ones(d + 1)
    return Tabulated(table, np.zeros((d, lanes)), inside, at_wall, reach, *scratch)


@stage
def look_up_coefficients(found: Tabulated | None, geometry: Any, x: Array, n: int) -> None:
    """Fill in the coefficients at the first n columns of x, and the diffusion at a nearby wall."""
    if found is not None:
        d, k, foot, values = len(x), len(found.inside), found.foot, found.values
        for j in range(n):
            _evaluate(found.table, x, j, found.factors, values)
            for i in range(d):
                found.drift[i, j], foot[i, 0] = values[i], x[i, j]
            if k:
                _copy_matrix(values, d, found.inside, j)
                face = queries.nearest(geometry, foot[:, 0], found.reach)[1]
                if face != queries.NO_FACE:
                    queries.project(geometry, face, foot[:, 0], found.normal, False)
                    _evaluate(found.table, foot, 0, found.factors, values)
                _copy_matrix(values, d, found.at_wall, j)


@inline
def _copy_matrix(values: Array, first: int, matrices: Array, j: int) -> None:
    for i in range(len(matrices)):
        for m in range(len(matrices)):
            matrices[i, m, j] = values[first + i * len(matrices) + m]


@stage
def _evaluate(table: Table, x: Array, j: int, s: Array, values: Array) -> None:
    """Write the table's components at x[:, j] into `values`. `s` is scratch space after a 1."""
    d, row = len(x), table.rows[leaf_at(table.tree, x, j)]
    for i in range(d):
        s[i + 1] = (x[i, j] - table.frames[row, i]) * table.frames[row, d]
    for component in indices(values):
        powers, number, total = table.powers[row, component], 0, 0.0
        for p in range(d + 1):
            for q in range(p, d + 1):
                for r in range(q, d + 1):
                    total, number = total + powers[number] * s[p] * s[q] * s[r], number + 1
        values[component] = total
    if len(values) == d + 1:
        values[d] = max(values[d], table.floors[row])
