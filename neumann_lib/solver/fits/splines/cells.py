"""A tree of boxes over a domain, with quadrature rules on its leaves, the *cells*."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree

from ....domains import Shape
from ....domains.queries import REFLECTING, nearest_walls
from ....runtime.arrays import Array
from ....walks.blocks import EXIT, FLUX, SOURCE, Block
from ...domains.facets import bounds, halved, measures
from ...problem.equation import GeneralEquation
from ...walks.blocks import GAP, KINK
from .cut_cells import GAUSS, clip_to_unit_box, gauss, simplex_rule, split_at_others, stretches
from .tree import LEAF, Tree, base_tree, offsets

NUDGE = 1e-9  # of a box: facets move this far inwards, so one on a box's face has a side
BULGE = 0.05  # of a box: how far a curved wall may stand from its facets
CHUNK = 2**14  # facets
MOST_PIECES = 400  # of the wall in one cell, in space


class Rule(NamedTuple):
    """Quadrature points, grouped by cell. Inside the domain, normals and faces mean nothing."""

    cells: Array
    points: Array  # (m, d)
    weights: Array
    normals: Array  # (m, d)
    faces: Array


class Nearby(NamedTuple):
    """Pairs of a cell and a facet that may pass through it."""

    cells: Array
    vertices: Array  # (n, d, d)
    normals: Array
    faces: Array
    owners: Array  # 0 for the domain's facets, and m for those of the m-th material


Columns = TypeVar("Columns", Rule, Nearby)


def take(table: Columns, rows: Array | slice) -> Columns:
    """These rows of a table."""
    return type(table)(*(column[rows] for column in table))


def join(*tables: Columns) -> Columns:
    """The rows of all the tables."""
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


@dataclass(frozen=True)
class Cells:
    """Start with `Cells.over(equation)`, and go on with `refined`."""

    equation: GeneralEquation
    tree: Tree
    in_play: Array  # for each node, whether any of the domain may lie in it
    nearby: Nearby
    interior: Rule
    boundary: Rule
    interfaces: Rule  # between media
    exact: bool  # whether `interior` integrates a cubic spline exactly

    @classmethod
    def over(cls, equation: GeneralEquation) -> "Cells":
        """The coarsest cells."""
        shape, d = equation.shape, equation.shape.dimension
        tree = base_tree(shape)
        facets = [_facets_of(equation, tree, owner) for owner in range(len(_shapes(equation)))]
        nearby = _in_boxes(equation, tree, join(*facets), partial(_by_bounding_box, tree))
        nothing = Rule(
            np.empty(0, int), np.empty((0, d)), np.empty(0), np.empty((0, d)), np.empty(0, int)
        )
        inside = nothing._replace(normals=np.empty((0, d), np.float32), faces=np.empty(0, np.int32))
        nodes = np.arange(len(tree.level))
        in_play = _in_play(equation, tree, nodes, nearby)
        bare = cls(
            equation, tree, in_play, nearby, inside, nothing, nothing, not _curved(equation).any()
        )
        return bare._with_rules_from(0)

    @property
    def leaves(self) -> Array:
        """The cells in play."""
        return np.flatnonzero(self.in_play & (self.tree.first_child == LEAF))

    @property
    def deepest(self) -> int:
        """The finest level that rounding, and the numbering of the splines, allow."""
        side, d = self.tree.side.min(), len(self.tree.side)
        by_rounding = np.log2(side / (2000 * self.equation.shape.slack))
        by_numbering = 61 / d - np.log2(self.tree.counts.max() + 3)
        return int(max(min(by_rounding, by_numbering, 24), 0))

    @property
    def is_curved(self) -> Array:
        """For each owner of facets."""
        return _curved(self.equation)

    @property
    def reach(self) -> float:
        """How far from its own cell and medium rounding and nudges may put a point."""
        equation = self.equation
        beside_interface = 8 * equation.media.regions.nudge if equation.media else 0
        return max(4 * NUDGE * self.tree.side.max(), 16 * equation.shape.slack) + beside_interface

    @property
    def tolerance(self) -> float:
        """The least distance at which two surfaces are safely apart."""
        return 4 * self.reach

    def pieces(self) -> Nearby:
        """The facets, clipped to the cells and sorted by cell."""
        tree, d, found = self.tree, len(self.tree.side), [take(self.nearby, slice(0))]
        for nearby in self._facets_by_cell(0):
            local, origins = clip_to_unit_box(_local_facets(self.equation, tree, nearby))
            x = tree.places(np.repeat(nearby.cells[origins], d), local.reshape(-1, d))
            found.append(take(nearby, origins)._replace(vertices=x.T.reshape(-1, d, d)))
        return join(*found)

    def just_inside(self, x: Array) -> Array:
        """Points on the wall may fall in a leaf outside; move those to the nearest cell."""
        x, outside = x.copy(), ~self.in_play[self.tree.leaves_at(x)]
        if outside.any():
            nodes = self.interior.points
            x[:, outside] = nodes[KDTree(nodes).query(x[:, outside].T)[1]].T
        return x

    def blocks(self) -> list[tuple[Block, Array]]:
        """The rules as blocks of each kind, with the cell of each point."""
        parts = self.equation.survey.parts_at(self.boundary.points.T, self.boundary.faces)
        rules = {
            SOURCE: self.interior,
            FLUX: take(self.boundary, parts == REFLECTING),
            EXIT: take(self.boundary, parts != REFLECTING),
            KINK: self.interfaces,
            GAP: self.interfaces,
        }
        blocks = []
        for kind, rule in rules.items():
            if len(rule.cells):
                x, normals = np.ascontiguousarray(rule.points.T), rule.normals.T
                tags = parts[parts != REFLECTING] if kind == EXIT else None
                blocks.append((Block(kind, x, rule.weights, rule.cells, normals, tags), rule.cells))
        return blocks

    def refined(self, x: Array, levels: Array) -> "Cells":
        """Cells of at least these levels around the columns of x, graded towards the rest."""
        tree, in_play, nearby = self.tree, self.in_play, self.nearby
        for level, index in _boxes_to_split(tree, x, np.minimum(levels, self.deepest)):
            nodes = tree.find(np.full(len(index), level), index)
            nodes = nodes[in_play[nodes] & (tree.first_child[nodes] == LEAF)]
            if not len(nodes):
                continue
            tree = tree.split(nodes)
            moving = tree.first_child[nearby.cells] != LEAF
            to_children = partial(_to_children, self.equation, tree)
            passed = _in_boxes(self.equation, tree, take(nearby, moving), to_children)
            children = np.arange(len(in_play), len(tree.level))
            in_play = np.append(in_play, _in_play(self.equation, tree, children, passed))
            nearby = join(take(nearby, ~moving), passed)
        grown = replace(self, tree=tree, in_play=in_play, nearby=nearby)
        return grown._with_rules_from(len(self.in_play))

    def _facets_by_cell(self, first: int) -> Iterator[Nearby]:
        """Those in the cells from this node on, sorted, in chunks of whole cells."""
        cells = self.nearby.cells
        rows = np.flatnonzero((cells >= first) & self.in_play[cells])
        rows = rows[np.argsort(cells[rows], kind="stable")]
        ends = np.unique(np.searchsorted(cells[rows], cells[rows[CHUNK::CHUNK]]))
        return (take(self.nearby, chunk) for chunk in np.split(rows, ends) if len(chunk))

    def _with_rules_from(self, first_new: int) -> "Cells":
        """Add the rules of the cells from this node on, and drop those of cells that were split."""
        equation, tree, new = self.equation, self.tree, self.leaves[self.leaves >= first_new]
        interior, boundary, interfaces = (
            [take(rule, tree.first_child[rule.cells] == LEAF)]
            for rule in (self.interior, self.boundary, self.interfaces)
        )
        exact = self.exact
        for nearby in self._facets_by_cell(first_new):
            pieces, origins = clip_to_unit_box(_local_facets(equation, tree, nearby))
            nearby = take(nearby, origins)
            normals = nearby.normals * tree.sides(nearby.cells)
            parts, origins = split_at_others(pieces, normals, nearby.cells, nearby.owners)
            for owner in np.unique(nearby.owners):
                mine = nearby.owners[origins] == owner
                rule = _surface_rule(equation, tree, parts[mine], take(nearby, origins[mine]))
                if owner:
                    interfaces.append(take(rule, _is_interface(equation, rule, owner)))
                else:
                    boundary.append(rule)
            if (cuts := (nearby.owners > 0) | (not equation.shape.fills_bounding_box)).any():
                rule, rule_is_exact = _cut_rule(equation, tree, pieces[cuts], take(nearby, cuts))
                interior.append(rule)
                new, exact = np.setdiff1d(new, nearby.cells[cuts]), exact and rule_is_exact
        if equation.shape.is_curved:  # a cell may be in play for a wall that only passes near
            new = new[equation.shape.contains(tree.places(new, 0.5))]
        nodes, weights = gauss(GAUSS, len(tree.side))
        whole = (
            np.repeat(new, len(weights)),
            np.tile(nodes, (len(new), 1)),
            np.tile(weights, len(new)),
        )
        interior.append(_interior_rule(equation, tree, *whole))
        return replace(
            self,
            interior=join(*interior),
            boundary=join(*boundary),
            interfaces=join(*interfaces),
            exact=exact,
        )


def _boxes_to_split(tree: Tree, x: Array, levels: Array) -> list[tuple[int, Array]]:
    """For each level from the coarsest, the places of the boxes that must have children.

    A box is split with its neighbours, to make room for finer splines. And the neighbours of
    every split box must exist, so that sizes change gradually.
    """
    scaled, around = (x.T - tree.lower) / tree.side, offsets(-1, 2, len(x))

    def with_neighbours(index: Array, level: int) -> Array:
        counts = tree.counts << level
        near = np.clip(index[:, None] + around, 0, counts - 1).reshape(-1, len(x))
        keys = np.unique(np.ravel_multi_index(tuple(near.T), counts))
        return np.column_stack(np.unravel_index(keys, counts))

    wanted, parents = [], np.empty((0, len(x)), np.int64)
    for level in range(int(levels.max(initial=0)) - 1, -1, -1):
        marked = (scaled[levels == level + 1] * 2**level).astype(np.int64)
        index = np.vstack([with_neighbours(marked, level), parents])
        keys = np.unique(np.ravel_multi_index(tuple(index.T), tree.counts << level))
        index = np.column_stack(np.unravel_index(keys, tree.counts << level))
        wanted.append((level, index))
        parents = with_neighbours(index, level) // 2
    return wanted[::-1]


def _shapes(equation: GeneralEquation) -> tuple[Shape, ...]:
    """The owners of facets."""
    return equation.shape, *(equation.media.shapes if equation.media else ())


def _curved(equation: GeneralEquation) -> Array:
    return np.array([shape.is_curved for shape in _shapes(equation)])


def _facets_of(equation: GeneralEquation, tree: Tree, owner: int) -> Nearby:
    """One shape's facets, not yet in cells. A material may be much larger than the domain."""
    shape, domain = _shapes(equation)[owner], equation.shape
    vertices, normals, faces = shape.facets(shape.bare_geometry if owner else equation.geometry)
    facets = Nearby(faces, vertices, normals, faces, np.full(len(faces), owner))
    while owner and shape.is_curved:
        low, high = facets.vertices.min(axis=1), facets.vertices.max(axis=1)
        size = (high - low).max(axis=1, keepdims=True)
        facets = take(
            facets, ((low - size < domain.upper) & (high + size > domain.lower)).all(axis=1)
        )
        if not len(facets.faces) or size.max() < tree.side.min():
            break
        facets = _bent(equation, facets)
    return facets


def _by_bounding_box(tree: Tree, facets: Nearby) -> Nearby:
    """Pair each facet with the boxes of level 0 that its bounding box comes near."""
    low, high = ((corner - tree.lower) / tree.side for corner in bounds(facets.vertices))
    first = np.clip(np.floor(low - BULGE), 0, tree.counts - 1).astype(int)
    last = np.clip(np.floor(high + BULGE), 0, tree.counts - 1).astype(int)
    rows, cells = np.arange(len(low)), np.zeros(len(low), int)
    for axis, count in enumerate(tree.counts):
        spans = (last - first + 1)[rows, axis]
        within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
        rows, cells = np.repeat(rows, spans), np.repeat(cells, spans)
        cells = cells * count + first[rows, axis] + within
    return take(facets, rows)._replace(cells=cells)


def _to_children(equation: GeneralEquation, tree: Tree, nearby: Nearby) -> Nearby:
    """Pair each facet with those children of its cell that its bounding box comes near."""
    low, high = bounds(_local_facets(equation, tree, nearby))
    margin = np.where(_curved(equation)[nearby.owners, None], BULGE, 1e-3)
    halves = np.stack([low < 0.5 + margin, high > 0.5 - margin], axis=2)
    rows, order = np.nonzero(
        halves[:, np.arange(len(tree.side)), offsets(0, 2, len(tree.side))].all(axis=2)
    )
    return take(nearby, rows)._replace(cells=tree.first_child[nearby.cells[rows]] + order)


def _nudges(equation: GeneralEquation, sides: Array) -> Array:
    """How far facets are moved inwards, as shares of these sides: beyond any rounding."""
    return np.maximum(NUDGE, 4 * equation.shape.slack / sides)


def _local_facets(equation: GeneralEquation, tree: Tree, nearby: Nearby) -> Array:
    """The facets in their cells' coordinates, nudged inwards."""
    sides = tree.sides(nearby.cells)
    nudge = _nudges(equation, sides) * nearby.normals
    corners = tree.place[nearby.cells] + nudge
    return (nearby.vertices - tree.lower) / sides[:, None] - corners[:, None]


def _in_boxes(
    equation: GeneralEquation, tree: Tree, facets: Nearby, pair: Callable[[Nearby], Nearby]
) -> Nearby:
    """`pair` facets with boxes, and keep the true pairs; so many at a time, to save memory."""
    starts = range(0, max(len(facets.cells), 1), CHUNK)
    chunks = (take(facets, slice(start, start + CHUNK)) for start in starts)
    return join(*(_facets_in_boxes(equation, tree, pair(chunk)) for chunk in chunks))


def _facets_in_boxes(equation: GeneralEquation, tree: Tree, nearby: Nearby) -> Nearby:
    """Keep the pairs in which the facet does pass through the cell; a curved one, near it."""
    curved = _curved(equation)
    while True:
        local, margin = (
            _local_facets(equation, tree, nearby),
            BULGE * curved[nearby.owners, None, None],
        )
        passing = clip_to_unit_box((local + margin) / (1 + 2 * margin))[1]
        passing = passing[np.diff(passing, prepend=-1) > 0]
        nearby, local = take(nearby, passing), local[passing]
        too_long = _longest_sides(local) > (0.25 if len(tree.side) == 2 else 0.7)
        if not (too_long := too_long & curved[nearby.owners]).any():
            return nearby
        nearby = join(take(nearby, ~too_long), _bent(equation, take(nearby, too_long)))


def _longest_sides(facets: Array) -> Array:
    """Of their bounding boxes."""
    low, high = bounds(facets)
    return reduce(np.maximum, (high - low).T)


def _bent(equation: GeneralEquation, nearby: Nearby) -> Nearby:
    """Halve the edges of facets, and put the new vertices on the curved wall."""
    bent = []
    for owner in np.unique(nearby.owners):
        own = take(nearby, nearby.owners == owner)
        halves = halved(_shapes(equation)[owner], own.vertices)
        copies = take(own, np.repeat(np.arange(len(halves)), halves.shape[1]))
        bent.append(copies._replace(vertices=halves.reshape(-1, *halves.shape[2:])))
    return join(*bent)


def _in_play(equation: GeneralEquation, tree: Tree, nodes: Array, nearby: Nearby) -> Array:
    return np.isin(nodes, nearby.cells[nearby.owners == 0]) | equation.shape.contains(
        tree.places(nodes, 0.5)
    )


def _is_interface(equation: GeneralEquation, rule: Rule, owner: int) -> Array:
    """Which points of a material's surface have it on one side, and an earlier one on the other."""
    assert equation.media is not None
    offset = equation.media.regions.nudge * rule.normals.T
    behind, beyond = rule.points.T - offset, rule.points.T + offset
    inside = equation.shape.contains(behind) & equation.shape.contains(beyond)
    return np.asarray(
        inside & (equation.media.at(behind) == owner) & (equation.media.at(beyond) < owner)
    )


def _surface_rule(equation: GeneralEquation, tree: Tree, pieces: Array, nearby: Nearby) -> Rule:
    """Gauss points on the pieces of one shape, fewer on small ones."""
    d, sides, shape = len(tree.side), tree.sides(nearby.cells), _shapes(equation)[nearby.owners[0]]
    areas = measures(pieces * sides[:, None])
    if d == 3:
        kept, areas = _thinned(nearby.cells, areas)
        pieces, nearby, sides = pieces[kept], take(nearby, kept), sides[kept]
    lengths = _longest_sides(pieces) * (2 if d < 3 else 1.2)
    orders = np.clip(np.ceil(GAUSS * lengths), 4 - d, GAUSS)
    rules = []
    for order in np.unique(orders).astype(int):
        nodes, weights = simplex_rule(order, d)
        mine = np.flatnonzero(orders == order)
        rows, local = np.repeat(mine, len(weights)), (nodes @ pieces[mine]).reshape(-1, d)
        normals = nearby.normals[rows]
        local += _nudges(equation, sides[rows]) * normals
        x = tree.places(nearby.cells[rows], local)
        if shape.is_curved:
            x, normals = (array.T for array in nearest_walls(shape.bare_geometry, x)[:2])
        else:
            x = np.clip(x.T, shape.lower, shape.upper)
        weights = np.outer(areas[mine], weights).ravel()
        rules.append(Rule(nearby.cells[rows], x, weights, normals, nearby.faces[rows]))
    rule = join(*rules)
    return take(rule, np.argsort(rule.cells, kind="stable"))


def _thinned(cells: Array, areas: Array) -> tuple[Array, Array]:
    """Which pieces to keep, and the area that each stands for. They are sorted by cell.

    Of a fine mesh's many, some are picked at even intervals of area.
    """
    _, first, owner, counts = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    interval = (np.add.reduceat(areas, first) / MOST_PIECES)[owner] + 1e-300
    is_small = (counts[owner] > MOST_PIECES) & (areas < interval)
    picks = np.diff(np.floor(np.cumsum(is_small * areas / interval) + 0.5), prepend=0)
    kept = np.flatnonzero(~is_small | (picks > 0))
    return kept, np.where(is_small, interval, areas)[kept]


def _cut_rule(
    equation: GeneralEquation, tree: Tree, pieces: Array, nearby: Nearby
) -> tuple[Rule, bool]:
    """Gauss points on the stretches of rays that lie inside, and whether that rule is exact."""
    cells, starts, vectors, volumes, exact = stretches(pieces, nearby.normals, nearby.cells)
    inside = equation.shape.contains(tree.places(cells, starts + vectors / 2))
    # The gap that the nudge opens is left out.
    inside &= volumes > 4 * _nudges(equation, tree.sides(cells)).max(axis=1)
    nodes, weights = gauss(GAUSS)
    local = (starts[inside, None] + nodes * vectors[inside, None]).reshape(-1, len(tree.side))
    shares = np.outer(volumes[inside], weights).ravel()
    return _interior_rule(equation, tree, np.repeat(cells[inside], GAUSS), local, shares), exact


def _interior_rule(
    equation: GeneralEquation, tree: Tree, cells: Array, local: Array, shares: Array
) -> Rule:
    """The rule with these local points, each standing for a share of its cell."""
    x = tree.places(cells, local)
    if equation.shape.is_curved:
        x = equation.shape.pull_inside(x)
    weights = shares * tree.sides(cells).prod(axis=1)
    return Rule(cells, x.T, weights, np.zeros_like(x.T, np.float32), np.zeros(len(cells), np.int32))
