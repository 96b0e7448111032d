"""The quadrature rules of cells: inside, on the walls, and on the interfaces."""

import numpy as np

from ...geometry.facets import measures
from ...problems.equation import Equation
from ...runtime.arrays import Array
from ...tuning import CUBICS, QUADRATICS, SplineKind
from .cut_cells import DENSITY, gauss, gauss_on, points_for, simplex_rule, stretches
from .jumps import dense_nodes, halved_at_jumps
from .nearby import longest_sides, nudges, on_surface
from .tables import Nearby, Rule, join, take
from .tree import Tree

MOST_PIECES = 400  # in space, a cell with more pieces of a surface keeps a sample of the small ones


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
