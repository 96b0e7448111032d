"""The places where a fit is far larger than a lattice over the whole domain would find it.

A hot spot may hold most of an integral in a millionth of the volume. A lattice would miss it, and
so would the walks, as they see only the fit's residual. So such cells get their own points.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fitting.control import KnownPart
from ..fitting.splines.evolution import Evolution
from ..fitting.splines.piecewise import PiecewiseCubic
from ..fitting.splines.tree import LEAF, Tree, base_tree
from ..geometry.contract import Shape
from ..geometry.details import nearest_on_boundary
from ..geometry.sampling import even_cube, lattice_cube
from ..geometry.tables import offsets
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..walks.quadrature import LATTICES

# A cell is a peak if the fit there deviates from its median by this many times the largest
# deviation on the smallest lattice.
PEAK_FACTOR = 3
# The tree is refined around point sources to this level, unless it has this many nodes already.
LEVELS_AT_SOURCES, MOST_NODES = 12, 200_000


class Peaks(NamedTuple):
    """Some leaves of a tree, as a zone that `Lattices` integrates with points of its own."""

    tree: Tree
    leaves: Array
    needs: Array | None = None  # each leaf's relative need for points; None if all are equal

    def holds(self, x: Array) -> Array:
        """Which columns of x lie in these leaves."""
        return np.isin(self.tree.leaves_at(x), self.leaves)

    def finer_than(self, volume: float) -> "Peaks | None":
        """Those leaves whose points would be denser than a lattice's on a region of this volume."""
        is_finer = len(self.leaves) * self.tree.sides(self.leaves).prod(axis=1) < volume
        return Peaks(self.tree, self.leaves[is_finer]) if is_finer.any() else None

    def rule(self, shape: Shape, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random quadrature rule on the leaves: about `count` points (d, n), and their weights.

        Half of the points are distributed evenly among the leaves, and half in proportion to
        `needs`. Points outside the domain are dropped.
        """
        shares = np.full(len(self.leaves), 1 / len(self.leaves))
        if self.needs is not None and self.needs.any():
            shares = (shares + self.needs / self.needs.sum()) / 2
        sizes = 2 ** np.round(np.log2(np.maximum(count * shares, 2))).astype(int)
        d, points, volumes = shape.dimension, [], []
        for size in np.unique(sizes):
            leaves = self.leaves[sizes == size]
            corners, sides = self.tree.places(leaves, 0.0), self.tree.sides(leaves).T
            cubes = lattice_cube(d, size, rng.random((len(leaves), d, 1))).swapaxes(0, 1)
            points.append((corners[:, :, None] + sides[:, :, None] * cubes).reshape(d, -1))
            volumes.append(np.repeat(sides.prod(axis=0) / size, size))
        inside = shape.contains(x := np.hstack(points))
        return x.compress(inside, axis=1), np.concatenate(volumes)[inside]

    @property
    def width(self) -> float:
        """The longest side of any of the leaves."""
        return float(self.tree.sides(self.leaves).max())


def find_peaks(equation: Equation, known: KnownPart, on_boundary: bool = False) -> Peaks | None:
    """The peaks of the known part of u, in the domain or on its boundary, if it has any."""
    if (tree := _cells_of(equation, known)) is None:
        return None
    shape = equation.shape
    project: Callable[[Array], Array] = (
        partial(nearest_on_boundary, shape) if on_boundary else shape.pull_inside
    )
    usual = known(project(shape.interior_points(even_cube(shape.dimension + 1, LATTICES[0]))))
    leaves = np.flatnonzero((tree.first_child == LEAF) & (tree.level > 0))
    x = project(middles := tree.places(leaves, 0.5))
    is_near = (tree.sides(leaves) >= np.abs(x - middles).T).all(axis=1)
    if not is_near.any():
        return None
    deviations = np.abs(known(x[:, is_near]) - np.median(usual))
    stands_out = deviations > PEAK_FACTOR * np.abs(usual - np.median(usual)).max()
    return Peaks(tree, leaves[is_near][stands_out]) if stands_out.any() else None


def _cells_of(equation: Equation, known: KnownPart) -> Tree | None:
    """A tree whose leaves resolve the known part; None if it is smooth or no worse than 1 / r."""
    fits = (term.shapes if isinstance(term, Evolution) else term for term in known.terms)
    tree = next((fit.tree for fit in fits if isinstance(fit, PiecewiseCubic)), None)
    if equation.point_sources is None or equation.media is None:
        return tree
    # A source's singular term ends at the edge of its medium, which may be very near the source.
    tree, d = tree or base_tree(equation.shape), equation.shape.dimension
    for level in range(LEVELS_AT_SOURCES):
        around = (offsets(0, 2, d) - 0.5) * tree.side / 2**level
        x = (equation.point_sources.points.T[:, None] + around).reshape(-1, d).T
        nodes = np.unique(tree.leaves_at(x))
        if len(tree.level) < MOST_NODES:
            tree = tree.split(nodes[tree.level[nodes] <= level])
    return tree
