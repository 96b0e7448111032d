"""The quadrature rules of cells: inside, on the walls, and on the interfaces.

The rules are finer where a datum or a coefficient jumps within a cell. A Gauss rule misplaces a
jump by about a tenth of the cell. That error is the same all along a straight jump, so it shifts
the whole fit, and the residual at the rule's own points hides it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.facets import bounds, halved, measures
from ...geometry.queries import REFLECTING
from ...geometry.tables import join, offsets, take
from ...problems.equation import Equation
from ...problems.functions import Function
from ...problems.partition import Partition
from ...runtime.arrays import Array
from ...tuning import CUBICS, DENSE_POINTS, QUADRATICS, SMALLEST_PIECE, SplineKind
from .cut_cells import DENSITY, gauss, gauss_on, points_for, simplex_rule, stretches
from .nearby import Nearby, longest_sides, nudges, on_surface
from .tree import Tree

MOST_PIECES = 400  # in space, a cell with more pieces of a surface keeps a sample of the small ones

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

# A part's own sample points replace a cell's quadrature points on that part if the latter get its
# area in the cell wrong by the share MISJUDGED, and the cell has at least LEAST_POINTS samples.
MISJUDGED, LEAST_POINTS = 0.2, 16


class Rule(NamedTuple):
    """Quadrature points, grouped by cell. For interior points, `normals` and `faces` are unused."""

    cells: Array
    points: Array  # (m, d)
    weights: Array
    normals: Array  # (m, d)
    faces: Array


def spline_kind(equation: Equation) -> SplineKind:
    """Quadratic splines for a solid with singular edges, and cubic splines otherwise."""
    return QUADRATICS if has_singular_edges(equation) else CUBICS


def has_singular_edges(equation: Equation) -> bool:
    """Whether the domain is a solid in which the gradient is unbounded along edges or rims."""
    return equation.shape.dimension == 3 and equation.tips is not None


def whole_rule(equation: Equation, tree: Tree, cells: Array) -> Rule:
    """Gauss points in cells that no surface cuts."""
    nodes, weights = gauss(spline_kind(equation).degree + 1, len(tree.side))
    local, shares = np.tile(nodes, (len(cells), 1)), np.tile(weights, len(cells))
    return _interior_rule(equation, tree, np.repeat(cells, len(weights)), local, shares)


def dense_rule(equation: Equation, tree: Tree, cells: Array) -> Rule:
    """A lattice of many equally weighted points in each uncut cell in which the data jump."""
    _, count, d = (nodes := dense_nodes(tree, cells)).shape
    shares = np.full(len(cells) * count, 1 / count)
    return _interior_rule(equation, tree, np.repeat(cells, count), nodes.reshape(-1, d), shares)


def is_interface(equation: Equation, rule: Rule, owner: int) -> Array:
    """Which points of a material's surface have it on one side, and an earlier medium beyond."""
    assert equation.media is not None
    offset = equation.media.regions.nudge * rule.normals.T
    behind, beyond = rule.points.T - offset, rule.points.T + offset
    inside = equation.shape.contains(behind) & equation.shape.contains(beyond)
    return np.asarray(
        inside & (equation.media.at(behind) == owner) & (equation.media.at(beyond) < owner)
    )


def surface_rule(equation: Equation, tree: Tree, pieces: Array, nearby: Nearby) -> Rule:
    """Gauss points on the pieces of one owner's surface, with fewer points on small pieces."""
    if nearby.owners[0] == 0:
        pieces, nearby = halved_at_jumps(equation, tree, pieces, nearby)
    d, sides = len(tree.side), tree.sides(nearby.cells)
    areas = measures(pieces * sides[:, None])
    if d == 3:
        kept, areas = _thinned(nearby.cells, areas)
        pieces, nearby, sides = pieces[kept], take(nearby, kept), sides[kept]
    degree, rules = spline_kind(equation).degree, []
    along = across = points_for(
        longest_sides(pieces) * (2 / DENSITY if d < 3 else 1), degree, 4 - d
    )
    if d == 3:  # many triangles are slivers, which need few points across
        pieces, bases = _from_sharpest_vertex(pieces)
        across = points_for(bases, degree, 1)
    for kind in np.unique(kinds := along * (degree + 2) + across):
        nodes, weights = simplex_rule(d, *divmod(int(kind), degree + 2))
        mine = np.flatnonzero(kinds == kind)
        rows = np.repeat(mine, len(weights))
        x, normals = on_surface(equation, tree, take(nearby._replace(vertices=pieces), mine), nodes)
        weights = np.outer(areas[mine], weights).ravel()
        rules.append(Rule(nearby.cells[rows], x, weights, normals, nearby.faces[rows]))
    rule = join(*rules)
    return take(rule, np.argsort(rule.cells, kind="stable"))


def _from_sharpest_vertex(triangles: Array) -> tuple[Array, Array]:
    """The triangles, each starting opposite its shortest side, and the extents of those sides."""
    opposite = np.abs(np.roll(triangles, 1, axis=1) - np.roll(triangles, 2, axis=1)).max(axis=2)
    order = (opposite.argmin(axis=1)[:, None] + np.arange(3)) % 3
    return triangles[np.arange(len(order))[:, None], order], opposite.min(axis=1)


def _thinned(cells: Array, areas: Array) -> tuple[Array, Array]:
    """The indices of the pieces to keep, and the area that each stands for.

    The pieces must be sorted by cell. In a cell with more than MOST_PIECES, the large pieces are
    all kept, and the small ones are sampled at even intervals of their cumulative area.
    """
    _, first, owner, counts = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    interval = (np.add.reduceat(areas, first) / MOST_PIECES)[owner] + 1e-300
    is_small = (counts[owner] > MOST_PIECES) & (areas < interval)
    picks = np.diff(np.floor(np.cumsum(is_small * areas / interval) + 0.5), prepend=0)
    kept = np.flatnonzero(~is_small | (picks > 0))
    return kept, np.where(is_small, interval, areas)[kept]


def cut_rule(equation: Equation, tree: Tree, pieces: Array, nearby: Nearby) -> tuple[Rule, bool]:
    """Gauss points on the stretches of rays that lie inside, and whether that rule is exact."""
    degree, d = spline_kind(equation).degree, len(tree.side)
    cells, starts, vectors, volumes, exact = stretches(pieces, nearby.normals, nearby.cells, degree)
    inside = equation.shape.contains(tree.places(cells, starts + vectors / 2))
    # Leave out the thin stretches that arise only because the facets were nudged.
    inside &= volumes > 4 * nudges(equation, tree.sides(cells)).max(axis=1)
    counts = points_for(vectors.sum(axis=1), degree, degree + 1 if d < 3 else 2)
    rows, nodes, weights = gauss_on(counts * inside)
    local = starts[rows] + nodes[:, None] * vectors[rows]
    return _interior_rule(equation, tree, cells[rows], local, volumes[rows] * weights), exact


def _interior_rule(
    equation: Equation, tree: Tree, cells: Array, local: Array, shares: Array
) -> Rule:
    """The rule whose points have these coordinates in their cells, and these shares of volume."""
    x = tree.places(cells, local)
    if equation.shape.is_curved:
        x = equation.shape.pull_inside(x)
    weights = shares * tree.sides(cells).prod(axis=1)
    return Rule(cells, x.T, weights, np.zeros_like(x.T, np.float32), np.zeros(len(cells), np.int32))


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
        pending = halved(None, take(pending, halve))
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


def with_narrow_parts(
    rule: Rule, partition: Partition, cells_at: Callable[[Array], Array], count: int
) -> Rule:
    """Correct the quadrature rule of the reflecting boundary where it misjudges a narrow part.

    `cells_at` gives the cell at each column of x, as a number below `count`.
    """
    if not (partition.regions and partition.has_reflecting_parts):
        return rule
    numbers, added = partition.at(rule.points.T, rule.normals.T), []
    is_kept = np.ones(len(numbers), bool)
    for number, ((x, normals, faces), weights) in enumerate(partition.samples):
        if partition.dirichlet_index[number] == REFLECTING and len(weights):
            own, is_on_part = Rule(cells_at(x), x.T, weights, normals.T, faces), numbers == number
            areas = np.bincount(own.cells, weights, count)
            seen = np.bincount(rule.cells, rule.weights * is_on_part, count)
            is_missed = np.abs(seen - areas) > MISJUDGED * areas
            is_missed &= np.bincount(own.cells, minlength=count) >= LEAST_POINTS
            is_kept &= ~(is_on_part & is_missed[rule.cells])
            added.append(take(own, is_missed[own.cells]))
    return join(take(rule, is_kept), *added)
