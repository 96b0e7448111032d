"""Finer quadrature where a datum or a coefficient jumps within a cell.

A Gauss rule misplaces a jump by about a tenth of the cell. That error is the same all along a
straight jump, so it shifts the whole fit, and the residual at the rule's own points hides it.
"""

import numpy as np

from ...geometry.facets import bounds, halved
from ...geometry.queries import REFLECTING
from ...problems.equation import Equation
from ...problems.functions import Function
from ...runtime.arrays import Array
from ...tuning import DENSE_POINTS, SMALLEST_PIECE
from .nearby import on_surface
from .tables import Nearby, join, take
from .tree import Tree, offsets

# Probes stay this share of a cell or a piece away from its ends, where a jump does no harm.
INSET = 1e-4
LEAST_JUMP = 1e-6  # a jump below this share of a function's largest value may be rounding
GENERATOR = 1, 101, 217  # generates a Korobov lattice whose 256 points are evenly distributed
GOLDEN_RATIO = (1 + 5**0.5) / 2
# The barycentric coordinates of a piece's vertices, followed by those of the middles of its edges.
PROBES = {
    2: np.array([[2, 0], [0, 2], [1, 1]]) / 2,
    3: np.array([[2, 0, 0], [0, 2, 0], [0, 0, 2], [1, 1, 0], [0, 1, 1], [1, 0, 1]]) / 2,
}


def has_jump(equation: Equation, tree: Tree, cells: Array) -> Array:
    """Which of these uncut cells have data that jump, as judged by fourth differences."""
    d, jumps = len(tree.side), np.zeros(len(cells), bool)
    functions = _varying(equation.source, equation.absorption, equation.initial)
    if not (functions and len(cells)):
        return jumps
    grid = INSET + (1 - 2 * INSET) * offsets(0, 5, d) / 4
    x = tree.places(np.repeat(cells, len(grid)), np.tile(grid, (len(cells), 1)))
    x = equation.shape.pull_inside(x) if equation.shape.is_curved else x
    for function in functions:
        values = function(x).reshape(len(cells), *[5] * d)
        for axis in range(1, d + 1):
            jumps |= _suggests_jump(np.diff(values, 4, axis), values)
    return jumps


def dense_nodes(tree: Tree, cells: Array) -> Array:
    """A dense lattice in each of these cells, in local coordinates: shape (cells, points, d).

    No two points share a coordinate, so a jump along any axis is located to within 1 / points of
    the cell. Each cell's lattice has a different shift, so that those errors cancel along the jump.
    """
    d = len(tree.side)
    # In one dimension a jump lies in one cell, so no errors cancel, and it needs more points.
    count = DENSE_POINTS**2 // 16 if d == 1 else DENSE_POINTS
    steps = np.outer(np.arange(count), GENERATOR[:d]) % count
    shifts = (0.5 + GOLDEN_RATIO * tree.place[cells].sum(axis=1)) % 1
    return (steps + (0.01 + 0.98 * shifts)[:, None, None]) / count


def halved_at_jumps(
    equation: Equation, tree: Tree, pieces: Array, nearby: Nearby
) -> tuple[Array, Nearby]:
    """Halve the wall's pieces repeatedly wherever the boundary data or the part change abruptly.

    `pieces` has the vertices, in local coordinates, for the rows of `nearby`. Returns the new
    vertices and their table, sorted by cell.
    """
    d, functions = len(tree.side), _varying(equation.flux, equation.robin)
    if d == 1 or not (functions or equation.patches):
        return pieces, nearby
    done, pending = [], nearby._replace(vertices=pieces)
    while len(pending.cells):
        low, high = bounds(pending.vertices)
        halve = (high - low).max(axis=1) > SMALLEST_PIECE[d]
        if halve.any():
            halve[halve] = _changes_abruptly(equation, tree, take(pending, halve), functions)
        done.append(take(pending, ~halve))
        pending = take(pending, np.flatnonzero(halve))
        halves = halved(None, pending.vertices).reshape(-1, d, d)
        copies = np.repeat(np.arange(len(pending.cells)), 2 ** (d - 1))
        pending = take(pending, copies)._replace(vertices=halves)
    found = join(*done)
    found = take(found, np.argsort(found.cells, kind="stable"))
    return found.vertices, found


def _changes_abruptly(
    equation: Equation, tree: Tree, pieces: Nearby, functions: list[Function]
) -> Array:
    """Whether the Dirichlet part changes, or one of the functions jumps, within each piece."""
    d, count = len(tree.side), len(pieces.cells)
    probes = (1 - INSET) * PROBES[d] + INSET / d
    x, normals = (rows.T for rows in on_surface(equation, tree, pieces, probes))
    parts = equation.survey.parts_at(x, pieces.faces.repeat(len(probes)))
    changes = _spans(parts.reshape(count, -1)) > 0
    if not (reflects := parts == REFLECTING).all():
        x, normals = x[:, reflects], normals[:, reflects]
    for function in functions if reflects.any() else ():
        values = np.zeros((count, len(probes)))
        values.reshape(-1)[reflects] = function(x, normals)
        changes |= _suggests_jump(2 * (values - values[:, :d] @ PROBES[d].T), values)
    return np.asarray(changes)


def _varying(*functions: Function | None) -> list[Function]:
    """The functions that are not constant, and so may jump, and are fast enough to be probed."""
    return [f for f in functions if f is not None and f.constant is None and not f.is_slow]


def _suggests_jump(differences: Array, values: Array) -> Array:
    """For each row, whether a finite difference exceeds half the range of the row's values.

    A jump gives so large a difference, and a smooth function that is well resolved does not.
    """
    values, largest = values.reshape(len(values), -1), np.abs(differences).reshape(len(values), -1)
    least = np.maximum(_spans(values) / 2, LEAST_JUMP * np.abs(values).max())
    return np.asarray(bounds(largest)[1] > least)


def _spans(values: Array) -> Array:
    """The largest minus the least value of each row."""
    low, high = bounds(values)
    return high - low
