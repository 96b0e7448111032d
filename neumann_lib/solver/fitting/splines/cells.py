"""A tree of boxes over a domain, with quadrature rules on its leaves, the *cells*."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ...geometry.clipping import clip_to_unit_box
from ...geometry.queries import REFLECTING
from ...geometry.tables import join, offsets, take
from ...problems.equation import Equation
from ...runtime.arrays import Array
from ...tuning import SplineKind
from ...walks.blocks import EXIT, FLUX, GAP, KINK, SOURCE, Block
from .cut_cells import split_at_others
from .nearby import (
    CHUNK,
    NUDGE,
    Nearby,
    by_bounding_box,
    curved_owners,
    facets_of,
    local_facets,
    paired_with_boxes,
    shapes_of,
    to_children,
)
from .rules import (
    Rule,
    cut_rule,
    dense_rule,
    has_jump,
    is_interface,
    spline_kind,
    surface_rule,
    whole_rule,
    with_narrow_parts,
)
from .tree import LEAF, Tree, base_tree

SLICE = 2**16  # the most quadrature points in a block of `blocks_in_slices`


@dataclass(frozen=True)
class Cells:
    """The cells of a local fit, with the facets that pass through them and their quadrature.

    Start with `Cells.over(equation)`, and go on with `refined`.
    """

    equation: Equation
    tree: Tree
    in_play: Array  # for each node, whether any of the domain may lie in it
    nearby: Nearby
    interior: Rule
    boundary: Rule
    interfaces: Rule  # on the interfaces between media
    exact: bool  # whether `rule_for_splines` is exact
    dense: Array  # the cells in which the data jump, and whose rule is a lattice

    @classmethod
    def over(cls, equation: Equation) -> "Cells":
        """The coarsest cells that cover the equation's domain."""
        shape, d = equation.shape, equation.shape.dimension
        tree = base_tree(shape)
        facets = [facets_of(equation, tree, owner) for owner in range(len(shapes_of(equation)))]
        nearby = paired_with_boxes(equation, tree, join(*facets), partial(by_bounding_box, tree))
        nothing = Rule(
            np.empty(0, int), np.empty((0, d)), np.empty(0), np.empty((0, d)), np.empty(0, int)
        )
        inside = nothing._replace(normals=np.empty((0, d), np.float32), faces=np.empty(0, np.int32))
        nodes = np.arange(len(tree.level))
        in_play = _in_play(equation, tree, nodes, nearby)
        exact = not curved_owners(equation).any()
        bare = cls(equation, tree, in_play, nearby, inside, nothing, nothing, exact, nodes[:0])
        return bare.with_rules_from(0)

    @property
    def kind(self) -> SplineKind:
        """The kind of splines that suits the equation."""
        return spline_kind(self.equation)

    @property
    def degree(self) -> int:
        """The degree of the splines."""
        return self.kind.degree

    @property
    def leaves(self) -> Array:
        """The node numbers of the cells: the tree's leaves that may hold some of the domain."""
        return np.flatnonzero(self.in_play & (self.tree.first_child == LEAF))

    @property
    def deepest(self) -> int:
        """The finest level that rounding, and the numbering of the splines, allow."""
        side, d = self.tree.side.min(), len(self.tree.side)
        by_rounding = np.log2(side / max(2000 * self.equation.shape.slack, 2 * self.tolerance))
        by_numbering = 61 / d - np.log2(self.tree.counts.max() + 3)
        return int(max(min(by_rounding, by_numbering, 24), 0))

    @property
    def is_curved(self) -> Array:
        """Whether each owner of facets is curved: the domain first, and then each material."""
        return curved_owners(self.equation)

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
            local, origins = clip_to_unit_box(local_facets(self.equation, tree, nearby))
            x = tree.places(np.repeat(nearby.cells[origins], d), local.reshape(-1, d))
            found.append(take(nearby, origins)._replace(vertices=x.T.reshape(-1, d, d)))
        return join(*found)

    def rule_for_splines(self) -> Rule:
        """The interior rule, with Gauss points in place of the lattices of the dense cells."""
        others = take(self.interior, ~np.isin(self.interior.cells, self.dense))
        return join(others, whole_rule(self.equation, self.tree, self.dense))

    def just_inside(self, x: Array) -> Array:
        """A copy of the points x (d, n), in which each point lies in a cell.

        A point on a wall may fall in a leaf outside the domain. It is moved to the nearest interior
        quadrature point.
        """
        x, outside = x.copy(), ~self.in_play[self.tree.leaves_at(x)]
        if outside.any():
            nodes = self.interior.points
            x[:, outside] = nodes[KDTree(nodes).query(x[:, outside].T)[1]].T
        return x

    def blocks(self) -> list[tuple[Block, Array]]:
        """The quadrature rules as a block of each kind, with the cell of each of its points."""
        parts = self.equation.survey.parts_at(self.boundary.points.T, self.boundary.faces)
        rules = {
            SOURCE: self.interior,
            FLUX: with_narrow_parts(
                take(self.boundary, parts == REFLECTING),
                self.equation.partition,
                lambda x: self.tree.leaves_at(self.just_inside(x)),
                len(self.in_play),
            ),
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

    def blocks_in_slices(self) -> Iterator[tuple[Block, Array]]:
        """The `blocks` in slices of at most SLICE points, to limit the memory of work on them."""
        for (kind, x, weights, nodes, normals, tags, *_), _ in self.blocks():
            assert normals is not None
            for start in range(0, len(nodes), SLICE):
                rows = slice(start, start + SLICE)
                fields = np.ascontiguousarray(x[:, rows]), weights[rows], nodes[rows]
                own_tags = None if tags is None else tags[rows]
                yield Block(kind, *fields, normals[:, rows], own_tags), nodes[rows]

    def refined(self, x: Array, levels: Array) -> "Cells":
        """Cells of at least these levels around the columns of x, graded towards the rest."""
        return self.split(x, levels).with_rules_from(len(self.in_play))

    def split(self, x: Array, levels: Array) -> "Cells":
        """The cells that `refined` returns, but with no quadrature rules yet in the new cells."""
        tree, in_play, nearby = self.tree, self.in_play, self.nearby
        for level, index in _boxes_to_split(tree, self.degree, x, np.minimum(levels, self.deepest)):
            nodes = tree.find(np.full(len(index), level), index)
            nodes = nodes[in_play[nodes] & (tree.first_child[nodes] == LEAF)]
            if not len(nodes):
                continue
            tree = tree.split(nodes)
            moving = tree.first_child[nearby.cells] != LEAF
            passing = partial(to_children, self.equation, tree)
            passed = paired_with_boxes(self.equation, tree, take(nearby, moving), passing)
            children = np.arange(len(in_play), len(tree.level))
            in_play = np.append(in_play, _in_play(self.equation, tree, children, passed))
            nearby = join(take(nearby, ~moving), passed)
        return replace(self, tree=tree, in_play=in_play, nearby=nearby)

    def _facets_by_cell(self, first: int) -> Iterator[Nearby]:
        """The facets in the cells numbered from `first` on, sorted, in chunks of whole cells."""
        cells = self.nearby.cells
        rows = np.flatnonzero((cells >= first) & self.in_play[cells])
        rows = rows[np.argsort(cells[rows], kind="stable")]
        ends = np.unique(np.searchsorted(cells[rows], cells[rows[CHUNK::CHUNK]]))
        return (take(self.nearby, chunk) for chunk in np.split(rows, ends) if len(chunk))

    def with_rules_from(self, first_new: int) -> "Cells":
        """A copy with rules for the cells from node `first_new` on, and none for split cells."""
        equation, tree, new = self.equation, self.tree, self.leaves[self.leaves >= first_new]
        interior, boundary, interfaces = (
            [take(rule, tree.first_child[rule.cells] == LEAF)]
            for rule in (self.interior, self.boundary, self.interfaces)
        )
        exact = self.exact
        for nearby in self._facets_by_cell(first_new):
            pieces, origins = clip_to_unit_box(local_facets(equation, tree, nearby))
            nearby = take(nearby, origins)
            normals = nearby.normals * tree.sides(nearby.cells)
            parts, origins = split_at_others(pieces, normals, nearby.cells, nearby.owners)
            for owner in np.unique(nearby.owners):
                mine = nearby.owners[origins] == owner
                rule = surface_rule(equation, tree, parts[mine], take(nearby, origins[mine]))
                if owner:
                    interfaces.append(take(rule, is_interface(equation, rule, owner)))
                else:
                    boundary.append(rule)
            if (cuts := (nearby.owners > 0) | (not equation.shape.fills_bounding_box)).any():
                rule, rule_is_exact = cut_rule(equation, tree, pieces[cuts], take(nearby, cuts))
                interior.append(rule)
                new, exact = np.setdiff1d(new, nearby.cells[cuts]), exact and rule_is_exact
        if equation.shape.is_curved:  # a cell may be in play for a wall that only passes near
            new = new[equation.shape.contains(tree.places(new, 0.5))]
        jumps = has_jump(equation, tree, new)
        interior += whole_rule(equation, tree, new[~jumps]), dense_rule(equation, tree, new[jumps])
        return replace(
            self,
            interior=join(*interior),
            boundary=join(*boundary),
            interfaces=join(*interfaces),
            exact=exact,
            dense=np.append(self.dense[tree.first_child[self.dense] == LEAF], new[jumps]),
        )


def _boxes_to_split(tree: Tree, degree: int, x: Array, levels: Array) -> list[tuple[int, Array]]:
    """For each level from the coarsest, the grid indices of the boxes that must have children.

    Around a point, `degree` boxes are split along each axis, to make room for finer splines. And
    the neighbours of every split box must exist, so that sizes change gradually.
    """
    scaled = (x.T - tree.lower) / tree.side

    def blocks_from(index: Array, width: int, level: int) -> Array:
        counts, around = tree.counts << level, offsets(0, width, len(x))
        near = np.clip(index[:, None] + around, 0, counts - 1).reshape(-1, len(x))
        keys = np.unique(np.ravel_multi_index(tuple(near.T), counts))
        return np.column_stack(np.unravel_index(keys, counts))

    wanted, parents = [], np.empty((0, len(x)), np.int64)
    for level in range(int(levels.max(initial=0)) - 1, -1, -1):
        first = np.floor(scaled[levels == level + 1] * 2**level - (degree - 1) / 2).astype(np.int64)
        index = np.vstack([blocks_from(first, degree, level), parents])
        keys = np.unique(np.ravel_multi_index(tuple(index.T), tree.counts << level))
        index = np.column_stack(np.unravel_index(keys, tree.counts << level))
        wanted.append((level, index))
        parents = blocks_from(index - 1, 3, level) // 2
    return wanted[::-1]


def _in_play(equation: Equation, tree: Tree, nodes: Array, nearby: Nearby) -> Array:
    """Whether each node may hold some of the domain: a wall is near, or its middle is inside."""
    return np.isin(nodes, nearby.cells[nearby.owners == 0]) | equation.shape.contains(
        tree.places(nodes, 0.5)
    )
