"""A map of a fit's residual, cell by cell, and of the error that it causes.

A residual r that keeps its sign over a length h leaves an error of about r h² / a in the fit. The
variance of a path is at least the *energy* of that error, ∫ ρ a |∇error|² ≈ ∫ ρ r² h² / a, where ρ
is the time that the path spends in a unit of volume. Residuals on walls add like terms.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..fitting.control import Control, residual
from ..fitting.operators import points_beside
from ..fitting.splines.cells import Cells
from ..fitting.splines.evolution import Evolution
from ..fitting.splines.galerkin import Occupation
from ..fitting.splines.piecewise import PiecewiseCubic
from ..problems.equation import Equation
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..tuning import (
    GALERKIN_COHERENCE,
    JUMP_RADIUS,
    LEAST_FILL,
    OF_LOCAL_ERROR,
    OF_TIME_LEFT,
    OTHER_COHERENCE,
)
from ..walks.blocks import EXIT, FLUX, GAP, INITIAL, KINDS, KINK, SOURCE, Block, data
from ..walks.clock import StepRule, least_time


class Visits(NamedTuple):
    """How an average path spends its steps, from pilot walks."""

    steps: float  # the work of one path
    rule: StepRule
    diffusion: float  # a typical value of a
    density: float  # time per unit volume, which is also local time per unit of wall
    exit_density: float  # the chance of leaving, per unit of Dirichlet wall
    arrival_density: float  # the chance of reaching the initial state, per unit volume
    features: Sequence[Feature]  # the narrow features, some of which shorten the steps
    starts: Array  # (d, n): a few of the points asked for
    has_partner: bool


class Roughness:
    """The residual of a control on some cells; with no control, the residual is the data.

    Arrays have an entry for each of `cells.leaves`. A cell's *row* is its index in these arrays.

    Attributes:
        size: each cell's longest side.
        coherence_length: the length h over which the residual keeps its sign.
        row: the row of each node of the tree that is a cell.
        samples: for each block of quadrature points, the block, its cells' rows, and |r|.
        squares: ∫ r², of shape (kinds of block, cells).
        a: the mean diffusion, weighted by r², of the same shape.
        density: the time ρ that a path spends in a unit of volume.
        energy_weights: what a unit of ∫ r² adds to the energy, of shape (kinds of block, cells).
        energy: each cell's part of the energy of the fit's error.
    """

    def __init__(
        self, cells: Cells, control: Control | None, visits: Visits, occupation: Occupation
    ) -> None:
        self.cells, self.control, self.visits, self.leaves = cells, control, visits, cells.leaves
        equation, count, blocks = cells.equation, len(self.leaves), cells.blocks()
        self.size = cells.tree.sides(self.leaves).max(axis=1)
        self.middles = cells.tree.places(self.leaves, 0.5).T
        is_galerkin = isinstance(control, PiecewiseCubic | Evolution)
        self.coherence_length = self.size * (GALERKIN_COHERENCE if is_galerkin else OTHER_COHERENCE)
        self.row = np.zeros(len(cells.in_play), np.int64)
        self.row[self.leaves] = np.arange(count)
        self.volume = np.bincount(self.row[cells.interior.cells], cells.interior.weights, count)

        if equation.initial is not None:
            blocks.append((blocks[0][0]._replace(kind=INITIAL), blocks[0][1]))
        self.samples = [
            (block, self.row[nodes], _residual_sizes(equation, control, block, visits.rule.dt))
            for block, nodes in blocks
        ]
        self.squares = np.zeros((len(KINDS), count))
        self.a = np.full_like(self.squares, visits.diffusion)
        for block, rows, sizes in self.samples:
            shares = block.weights * sizes**2
            self.squares[block.kind] = sums = np.bincount(rows, shares, count)
            if equation.diffusion.constant is None:
                weighed = np.bincount(rows, shares * _diffusion(equation, block), count)
                np.divide(weighed, sums, out=self.a[block.kind], where=weighed > 0)

        time = occupation.time
        # Green's function gives only the time that a walk spends in excess of its partner.
        if visits.has_partner:
            time = visits.density + np.maximum(time - np.median(time), 0)
        self.density, h, a = self.cell_means(np.abs(time)), self.coherence_length, self.a
        self.energy_weights = np.empty_like(a)
        self.energy_weights[SOURCE] = self.density * h**2 / a[SOURCE]
        self.energy_weights[[FLUX, KINK]] = self.density * 2 * h / a[[FLUX, KINK]]
        self.energy_weights[[EXIT, GAP]] = self.density * a[[EXIT, GAP]] / h
        self.energy_weights[INITIAL] = self.cell_means(np.abs(occupation.arrivals))
        self.energy = (self.energy_weights * self.squares).sum(axis=0)

    def cell_means(self, values: Array | float) -> Array:
        """The mean in each cell of values that are given at the interior quadrature points.

        A cell with no such point takes the mean of the nearest cell that has some.
        """
        rule = self.cells.interior
        means: Array = np.bincount(self.row[rule.cells], rule.weights * values, len(self.leaves))
        has_nodes = self.volume > 0
        means[has_nodes] /= self.volume[has_nodes]
        if not has_nodes.all():
            nearest = KDTree(self.middles[has_nodes]).query(self.middles[~has_nodes])[1]
            means[~has_nodes] = means[has_nodes][nearest]
        return means

    def rows_at(self, x: Array) -> Array:
        """The rows of the cells that hold the points x, of shape (d, n)."""
        return self.row[self.cells.tree.leaves_at(self.cells.just_inside(x))]

    @cached_property
    def local_errors(self) -> Array:
        """About how far off the fit is in each cell, because of the residual in that cell.

        A residual r that keeps its sign over a length h moves the solution by about r h² / a if it
        is a source, by r h / a if it is a flux, and by r if it is a value. Each r² is taken as a
        mean over the cell, or over a wall across the cell.
        """
        squares, h = self._squares_at_horizons(), self.coherence_length
        slopes = squares / self.a**2
        squared = slopes[SOURCE] * h**4 / self.size + (slopes[FLUX] + slopes[KINK]) * h**2
        squared += squares[EXIT] + squares[GAP]
        squared /= self.size ** (len(self.cells.tree.side) - 1)
        fill = self.volume / self.cells.tree.sides(self.leaves).prod(axis=1)
        least, in_a_sliver = self.cells.kind.error_factors
        factors = np.maximum(least, in_a_sliver / np.sqrt(np.maximum(fill, LEAST_FILL)))
        return factors * np.sqrt(squared)

    @cached_property
    def curable_errors(self) -> Array:
        """The `local_errors`, with zero in the cells next to a jump in the Dirichlet values."""
        return self.local_errors * ~self.near_jumps(self.middles.T)

    @property
    def worst_local_error(self) -> float:
        """An estimate of the largest error that the residual of one cell causes."""
        return OF_LOCAL_ERROR * float(self.curable_errors.max())

    def _squares_at_horizons(self) -> Array:
        """`squares`; if u depends on time, the larger of ∫ r² at the first and last horizons."""
        equation, squares = self.cells.equation, np.zeros_like(self.squares)
        if equation.horizons is None:
            return self.squares
        for time in np.unique(equation.horizons[[0, -1]]):
            for block, rows, _ in self.samples[:-1]:  # the last is the initial state's
                then = block._replace(times=np.full(len(rows), time))
                shares = block.weights * residual(equation, self.control, then) ** 2
                sums = np.bincount(rows, shares, len(self.leaves))
                squares[block.kind] = np.maximum(squares[block.kind], sums)
        return squares

    @cached_property
    def jumps(self) -> Array:
        """Points (d, n) where the Dirichlet values jump, so that no cell is small enough."""
        equation, extent = self.cells.equation, self.cells.equation.shape.extent
        for block, rows, sizes in self.samples:
            if block.kind == EXIT:
                tiny = np.flatnonzero(self.size[rows] < JUMP_RADIUS * extent / 16)
                if len(tiny) < 16:
                    break
                x, values = block.points[:, tiny], data(equation, block)
                rises = np.ptp(values[tiny][KDTree(x.T).query(x.T, 16)[1]], axis=1)
                return x[:, (rises > 0.01 * np.ptp(values)) & (sizes[tiny] > 0.01 * rises)]
        return np.empty((len(self.middles.T), 0))

    def near_jumps(self, x: Array) -> Array:
        """Which of the points are so near to a jump that no accuracy is claimed for them."""
        if not self.jumps.size:
            return np.zeros(x.shape[1], bool)
        return KDTree(self.jumps.T).query(x.T)[0] < JUMP_RADIUS * self.cells.equation.shape.extent

    def worst_points(self) -> Array:
        """In each cell, the quadrature point (d, cells) that adds most to the energy."""
        largest = np.zeros(len(self.leaves))
        points = self.middles.T.copy()
        for block, rows, sizes in self.samples:
            shares = block.weights * sizes**2 * self.energy_weights[block.kind, rows]
            np.maximum.at(largest, rows, shares)
            worst = np.flatnonzero(shares == largest[rows])
            points[:, rows[worst]] = block.points[:, worst]
        return points


def _residual_sizes(equation: Equation, control: Control | None, block: Block, dt: float) -> Array:
    """|r| at a block's points; if r depends on time, its root mean square along a path."""
    if not isinstance(control, Evolution) or block.kind == INITIAL:
        return np.abs(
            residual(equation, control, block._replace(times=np.zeros(len(block.weights))))
        )
    first, last = control.knots[1], control.knots[-1]
    ends = np.geomspace(first, last, min(int(np.log(last / first) / np.log(6)), 10) + 2)
    shares = np.diff(np.minimum(np.append(0, ends[1:]) / control.horizons[:, None], 1)).mean(axis=0)
    squares = np.zeros(len(block.weights))
    for time, share in zip(np.sqrt(ends[:-1] * ends[1:]), shares, strict=True):
        then = block._replace(times=np.full(len(squares), time))
        if block.kind != EXIT:  # steps shrink towards the start, and a residual there is brief
            share *= min(OF_TIME_LEFT * max(time, least_time(equation)) / dt, 1)
        squares += share * residual(equation, control, then) ** 2
    return np.sqrt(squares)


def _diffusion(equation: Equation, block: Block) -> Array:
    """The mean diffusion at a block's points.

    On an interface, a jump in the flux (KINK) takes the greater of the two sides' diffusions,
    because the better conductor carries that flux off. A jump in the value (GAP) takes the lesser.
    """
    if block.kind not in (KINK, GAP):
        return equation.mean_diffusion(block.points)
    both = [equation.mean_diffusion(x) for x in points_beside(equation, block)]
    return np.asarray(np.max(both, axis=0) if block.kind == KINK else np.min(both, axis=0))
