"""A map of a fit's residual, cell by cell, and what it foretells of walks on that residual.

Suppose that a path spends the time ρ in a unit of volume. A residual r then adds about
ρ ∫ r² dt to the variance of its score through the sampling of steps, and ρ ∫ r² h² / a through
the error that it leaves in the fit, where h is the length over which it keeps its sign. Residuals
on the wall do likewise. These rough laws steer the work; the walks still measure the answer.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...runtime.arrays import Array
from ...walks.blocks import EXIT, FLUX, SOURCE, Block, data
from ..fits.control import Control, residual
from ..fits.operators import sides
from ..fits.splines.cells import Cells
from ..fits.splines.evolution import Evolution
from ..fits.splines.galerkin import Occupation
from ..fits.splines.piecewise import PiecewiseCubic
from ..problem.equation import GeneralEquation
from ..tuning import OF_TIME_LEFT
from ..walks.blocks import GAP, INITIAL, KINDS, KINK
from ..walks.clock import Slowdown, least_time
from .allowance import Spikes, Visits
from .step_limits import slowdown_on, slowed, steps_at_features

PUSH = 5.7  # a reflection weighs about this many times spread / a, weighted by its own size
JUMP_RADIUS = 1e-4  # of the domain's extent
BULK = {1: 0.95, 2: 0.95, 3: 0.6}  # refine the cells that hold this share of the energy


class Forecast(NamedTuple):
    """What one path at the fine step will be like, given each cell's mean step."""

    variance: float
    steps: float
    dts: Array
    slowdown: Slowdown


class Roughness:
    """The residual of a control, or of none, on some cells. Arrays run over `cells.leaves`."""

    def __init__(
        self, cells: Cells, control: Control | None, visits: Visits, occupation: Occupation
    ) -> None:
        self.cells, self.visits, self.leaves = cells, visits, cells.leaves
        self.size = cells.tree.sides(self.leaves).max(axis=1)
        # Galerkin's residual changes sign within a cell; any other keeps it for longer.
        self.coherence = self.size * (
            0.3 if isinstance(control, PiecewiseCubic | Evolution) else 2.0
        )
        self.row = np.zeros(len(cells.in_play), np.int64)
        self.row[self.leaves] = np.arange(len(self.leaves))
        equation, blocks = cells.equation, cells.blocks()
        if equation.initial is not None:
            blocks.append((blocks[0][0]._replace(kind=INITIAL), blocks[0][1]))
        self.samples = [
            (block, self.row[nodes], _sizes(equation, control, block, visits.rule.dt))
            for block, nodes in blocks
        ]
        # By kind of block: ∫ r², and the diffusion where most of that is.
        self.squares = np.zeros((len(KINDS), len(self.leaves)))
        self.a = np.full_like(self.squares, visits.diffusion)
        for block, rows, sizes in self.samples:
            shares = block.weights * sizes**2
            self.squares[block.kind] = sums = np.bincount(rows, shares, len(self.leaves))
            if equation.diffusion.constant is None:
                weighed = np.bincount(rows, shares * _diffusion(equation, block), len(self.leaves))
                np.divide(weighed, sums, out=self.a[block.kind], where=weighed > 0)
        self.volume = np.bincount(
            self.row[cells.interior.cells], cells.interior.weights, len(self.leaves)
        )

        self.middles = cells.tree.places(self.leaves, 0.5).T
        time = occupation.time
        if visits.has_partner:  # Green's function is only what the one spends more than the other
            time = visits.density + np.maximum(time - np.median(time), 0)
        self.density = self._cell_means(np.abs(time))
        self.limits = steps_at_features(cells, visits.features)
        self.typical_a = self._cell_means(equation.mean_diffusion(cells.interior.points.T))

        # By kind, what a unit of ∫ r² adds to the variance through the fit's error.
        h, a = self.coherence, self.a
        self.harm = self.density * np.array([h**2, 2 * h, 1 / h, 0 * h, 2 * h, 1 / h])
        self.harm *= a ** np.array([-1, -1, 1, 0, -1, 1])[:, None]
        self.harm[INITIAL] = self._cell_means(np.abs(occupation.arrivals))
        self.energy = (self.harm * self.squares).sum(axis=0)
        # The variance that sampling adds on walls and interfaces, over ρ √dt.
        self.on_walls = PUSH * sum(self.squares[k] / np.sqrt(a[k]) for k in (FLUX, KINK))

    def _cell_means(self, values: Array | float) -> Array:
        """Of values at the interior's nodes. A cell that has none takes the nearest one's mean."""
        rule = self.cells.interior
        means = np.bincount(self.row[rule.cells], rule.weights * values, len(self.leaves))
        has_nodes = self.volume > 0
        means[has_nodes] /= self.volume[has_nodes]
        if not has_nodes.all():
            nearest = KDTree(self.middles[has_nodes]).query(self.middles[~has_nodes])[1]
            means[~has_nodes] = means[has_nodes][nearest]
        return means

    def _open_steps(self, a: Array) -> Array:
        """About the mean step in each cell with no slowdown, where the diffusion is a."""
        rule, most = self.visits.rule, self.cells.equation.most_diffusion
        dts = rule.dt * np.clip(most / a, 1, rule.most_stretch)
        at_interfaces = self.row[self.cells.interfaces.cells]
        dts[at_interfaces] = np.minimum(dts[at_interfaces], rule.interface_dt)
        return dts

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

    @cached_property
    def local_errors(self) -> Array:
        """About how far off the fit is in each cell, but for those at a jump."""
        return self._all_local_errors * ~self.near_jumps(self.middles.T)

    @cached_property
    def _all_local_errors(self) -> Array:
        slopes, h = self.squares / self.a**2, self.coherence
        squared = slopes[SOURCE] * h**4 / self.size + (slopes[FLUX] + slopes[KINK]) * h**2
        squared += self.squares[EXIT] + self.squares[GAP]
        return np.sqrt(squared / self.size ** (len(self.cells.tree.side) - 1))

    def worst_points(self) -> Array:
        """In each cell, the quadrature point (d, cells) that adds most to the energy."""
        largest = np.zeros(len(self.leaves))
        points = self.middles.T.copy()
        for block, rows, sizes in self.samples:
            shares = block.weights * sizes**2 * self.harm[block.kind, rows]
            np.maximum.at(largest, rows, shares)
            worst = np.flatnonzero(shares == largest[rows])
            points[:, rows[worst]] = block.points[:, worst]
        return points

    def refinement(self, most_cells: int, accuracy: float | None) -> tuple[Array, Array]:
        """Where to refine, and to what levels, so as to add about `most_cells` at most."""
        tree, d = self.cells.tree, len(self.cells.tree.side)
        points, errors = self.worst_points(), self.local_errors
        need = self.energy * (tree.level[self.leaves] < self.cells.deepest)
        if need.sum() < 0.1 * self.energy.sum():  # the rest is in cells that cannot be split
            return points[:, :0], self.leaves[:0]
        most, deepest = max(most_cells // 2 ** (d + 1), 1), 3 if d < 3 else 1
        if accuracy is not None and need.sum() < (accuracy / 4) ** 2:
            # The error is small on the whole, and what is left sits at the tips of corners.
            marked = np.argsort(-errors * (need > 0), kind="stable")[:most]
            marked = marked[errors[marked] >= errors[marked[0]] / 3]
            deeper = np.full(len(marked), deepest * (len(marked) < len(need) / 20))
        else:
            order = np.argsort(-need, kind="stable")
            count = np.searchsorted(np.cumsum(need[order]), BULK[d] * need.sum()) + 1
            marked = order[: min(count, most)]
            # A cell far above the rest holds a singularity, which one level would not cure.
            excess = np.maximum(need[marked] / (3 * need.mean() + 1e-300), 1)
            deeper = np.minimum(np.log(excess) // np.log(4), deepest).astype(int)
        # Just off the wall, so that the point is sure to fall in its own cell.
        x = 0.999 * points[:, marked] + 0.001 * self.middles[marked].T
        return x, tree.level[self.leaves[marked]] + 1 + deeper

    @cached_property
    def plain(self) -> Forecast:
        """The forecast for the steps of the pilots."""
        return self._forecast(self.limits)

    def _forecast(self, limits: Array) -> Forecast:
        """What walks will be like if the mean steps in the cells have these limits."""
        slowdown = slowdown_on(self.cells, limits, self.visits.rule.dt)
        dts, durations = self._slowed(slowdown, self.a[SOURCE])
        sampling = self.squares[SOURCE] * dts + self.on_walls * np.sqrt(durations)
        added = self._steps(slowdown) - self._steps(self.visits.rule.slowdown)
        variance = float(self.energy.sum() + self.density @ sampling)
        return Forecast(variance, self.visits.steps + max(float(added), 0), dts, slowdown)

    def _steps(self, slowdown: Slowdown) -> float:
        """Of a path, but for those at corners and edges."""
        durations = self._slowed(slowdown, self.typical_a)[1]
        return self.density @ (self.volume / durations) * self.cells.equation.shape.step_cost

    def _slowed(self, slowdown: Slowdown, a: Array) -> tuple[Array, Array]:
        leaves = slowdown.tree.leaves_at(self.middles.T) if len(slowdown.factors) else self.leaves
        return slowed(slowdown, leaves, self._open_steps(a), self.visits.rule.dt, a)

    def best_forecast(self, cost: Callable[[Forecast], float]) -> Forecast:
        """The slowdown of least `cost`, out of a range from none to strong.

        Given a price for a step, each cell has the step that balances variance against work:
        Neyman's allocation.
        """
        best = plain = self.plain
        volume = np.maximum(
            self.volume,
            0.01 * self.volume.max() * (self.size / self.size.max()) ** len(self.cells.tree.side),
        )
        shortest = (np.minimum(self.coherence, self.size) / 2) ** 2 / self.a[SOURCE]
        for price in plain.variance / plain.steps * 10.0 ** np.arange(2, -6, -1):
            with np.errstate(divide="ignore", invalid="ignore"):
                by_source = np.sqrt(price * volume / self.squares[SOURCE])
                by_walls = (2 * price * volume / self.on_walls) ** (2 / 3)
            dts = np.fmax(np.fmin(by_source, by_walls), shortest)
            if not (is_rough := dts < plain.dts / 4).any():
                continue
            candidate = self._forecast(np.where(is_rough, dts, self.limits))
            if cost(candidate) < 0.9 * cost(best):
                best = candidate
            elif candidate.steps > 4 * best.steps:
                break
        return best

    def spikes(self, dts: Array) -> list[Spikes]:
        """The residual at every quadrature point, with the length over which a walk samples it."""
        lengths = np.maximum(np.sqrt(self.a[SOURCE] * dts), self.coherence)
        return [
            Spikes(
                b.kind, b.weights, sizes, lengths[rows], self.density[rows], self.a[b.kind, rows]
            )
            for b, rows, sizes in self.samples
        ]

    def at_starts(self, x: Array, dts: Array) -> tuple[Array, Array]:
        """The fit's local error at each start, and the chance that a path's steps resolve it."""
        rows = self.row[self.cells.tree.leaves_at(self.cells.just_inside(x))]
        chances = np.minimum(self.coherence**2 / (self.a[SOURCE] * dts), 1)
        return self._all_local_errors[rows], chances[rows]


def _sizes(equation: GeneralEquation, control: Control | None, block: Block, dt: float) -> Array:
    """The size of the residual; if that depends on time, its root mean square along a path."""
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


def _diffusion(equation: GeneralEquation, block: Block) -> Array:
    """At a block's points. The better conductor carries off a flux, and the worse holds a gap."""
    if block.kind not in (KINK, GAP):
        return equation.mean_diffusion(block.points)
    both = [equation.mean_diffusion(x) for _, x in sides(equation, block._replace(kind=GAP))]
    return np.asarray(np.max(both, axis=0) if block.kind == KINK else np.min(both, axis=0))
