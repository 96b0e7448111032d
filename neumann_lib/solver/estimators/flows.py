"""The flow ∮ k ∂u/∂n through a part of the boundary.

Let v be the known part of u, e = u − v the remainder, and w any function that is smooth in each
medium. Green's identity for e and w splits the flow into two terms. The first is the flow of v,
minus v's residuals weighted by w, and comes from quadrature. The second is e weighted by the
residuals of w in the adjoint problem, and comes from walks. docs/method.md has the formula.

If w is a fit of the adjoint problem, the second term is a product of two small errors. Where w
misses a Dirichlet value or jumps at an interface, the term involves the normal derivative of e.
With an initial state it also involves ∂e/∂t. These derivatives are finite differences that shrink
with the walks' step, so the two step sizes measure their bias too.

A Dirichlet part always needs a fit w, because no finite difference resolves the unbounded flux at a
rim. For any other part, w = 0 is allowed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..fitting.adjoint import adjoint_equations, adjoint_fits, advection_of, decay_rate
from ..fitting.control import Control, KnownPart, at_horizon, residual
from ..fitting.operators import (
    IDENTITY,
    conormal_derivative,
    merged,
    operator,
    points_beside,
    sides,
)
from ..fitting.splines.cells import Cells
from ..fitting.splines.evolution import LAST_KNOT
from ..fitting.splines.piecewise import PiecewiseCubic
from ..fitting.splines.tree import Tree
from ..geometry.queries import REFLECTING
from ..planning import local_fit
from ..planning.features import lattice_size_for_width
from ..planning.goal import TINY, Goal
from ..planning.local_fit import LocalFit
from ..planning.pilots import Trial
from ..planning.plan import Plan, control_record, recorded_control
from ..planning.planner import Planner, with_variance_times
from ..planning.roughness import Visits
from ..problems.equation import Equation
from ..problems.functions import as_matrices
from ..runtime.arrays import Array
from ..runtime.runner import Record, Runner
from ..walks.blocks import EXIT, FLUX, GAP, KINK, SOURCE, Block, normals_of
from ..walks.quadrature import Average, Lattices
from ..walks.time_scales import TimeScales
from .cell_lattices import POINT_COST, lattices_on_cells
from .functionals import PLANNING_LEVEL, POINTS_PER_START, Terms, estimate, planning_starts
from .method import Answer, DefaultMethod
from .peaks import Peaks

MOST_HALVINGS = 12  # how often a finite difference may be halved to keep it within its medium
# Towards the tip of a wedge a difference has ever less room, and so ever more weight, while steps
# do not resolve the wedge. So the terms are left out where the room is below this share of a step's
# spread at an interface. That bias shrinks with the step, so the two step sizes measure it.
LEAST_ROOM = 0.1
# Walks start this many times `Regions.nudge` from an interface, to be surely on the intended side.
OFF_THE_INTERFACE = 4
# The fit is planned as if the energy of its error were this many times larger. The forecast leaves
# out the noise and the bias of the finite differences, and the work of the quadrature. A finer fit
# reduces all three.
ENERGY_MARGIN = 16.0


class Adjoint(NamedTuple):
    """The adjoint problem of one part, and the fit w."""

    equation: Equation
    fit: PiecewiseCubic


@dataclass(frozen=True)
class Flow:
    """The flow through one boundary part at one time, as a `Functional`."""

    equation: Equation
    part: int
    time: float | None  # None in a steady problem
    tree: Tree  # its cells set the lengths of the finite differences
    # Quadrature on the part; or with an adjoint, on the domain, its boundary and its interfaces.
    lattices: Lattices
    adjoint: Adjoint | None  # None stands for w = 0
    spread: float  # that of a step at an interface, at level 0; or 0 if there is none
    least_for_data: int = 0  # the smallest lattice size that finds the data's narrow features
    control: Control | None = None

    @property
    def least(self) -> int:
        """The smallest lattice size that puts enough points in the cells."""
        return self.lattices.least

    def known(
        self, shift: float, goal: Goal, runner: Runner, rng: np.random.Generator
    ) -> tuple[Average, float]:
        """The flow's quadrature term, and the value that the walks' term would have for e = 1.

        `shift` is ignored: only a pure Neumann problem has one, and no flow depends on it.
        """
        rule = self.terms(self.least, PLANNING_LEVEL, rng)
        mass = sum(float(terms.factors.sum()) for terms in rule)
        lattices = self.lattices._replace(least=max(self.least, self.least_for_data))
        typical = self._typical_adjoint_value(rng)

        def integrand(block: Block) -> Array:
            block = self._timed_and_oriented(block)
            values = self._known_density(block)
            return values - typical * self._gauss_density(block) if typical else values

        return lattices.integral_by_groups(integrand, goal, runner, rng), mass

    def terms(self, size: int, level: int, rng: np.random.Generator) -> Iterator[Terms]:
        """Yield a random quadrature rule for the term of the flow that depends on e."""
        blocks = self.lattices.blocks(max(size // 4, self.least), rng)
        for block in map(self._timed_and_oriented, blocks):
            x, misfit = block.points, block.weights * self._adjoint_residual(block)
            if block.kind == EXIT:
                inner, to_flux = self._conormal_difference(x, -normals_of(block), level)
                baselines = residual(self.equation, self.control, block)
                yield Terms.of(inner, -misfit * to_flux, self.time, baselines)
            elif block.kind == KINK:
                yield from self._interface_terms(block, misfit, level)
            elif block.kind == SOURCE and self.time is not None:
                yield from self._terms_in_time(block, misfit, level)
            else:
                yield Terms.of(x, -misfit, self.time)

    def _typical_adjoint_value(self, rng: np.random.Generator) -> float:
        """The mean of w, weighted by the size of v's residual; or 0 if either fit is missing."""
        if self.adjoint is None or self.control is None:
            return 0.0
        weighted = total = 0.0
        for block in self.lattices._replace(surfaces=()).blocks(self.least, rng):
            block = self._timed_and_oriented(block)
            sizes = block.weights * np.abs(residual(self.equation, self.control, block))
            weighted, total = weighted + sizes @ self.adjoint.fit(block.points), total + sizes.sum()
        return float(weighted / total) if total else 0.0

    def _gauss_density(self, block: Block) -> Array:
        """An integrand whose integral is zero, by Gauss's theorem for the flux k∇v of the fit v.

        A multiple of it cancels the rough part of the known density wherever w equals that
        multiple. For metal in air w is nearly constant, and the flow then follows from the balance.
        """
        equation, x = self.equation, block.points
        v = at_horizon(self.control, self.time)
        assert v is not None
        if block.kind == KINK:
            return np.sum([v.apply(*side) for side in sides(equation, block)], axis=0)
        if block.kind != SOURCE:
            return v.apply(conormal_derivative(equation, x, normals_of(block)), x)
        # The equation's operator is −∇·(k∇) − b·∇ + c, so its last two terms are taken off again.
        others = [((((i,), 1.0),), b) for i, b in enumerate(advection_of(equation)(x))]
        others_merged = merged([*others, (IDENTITY, -equation.absorption(x))], x.shape[1])
        return v.apply([*operator(equation, block), *others_merged], x)

    def _known_density(self, block: Block) -> Array:
        """The integrand at a block's points: the flux of v, minus v's residuals times w."""
        equation, x = self.equation, block.points
        values = np.zeros(x.shape[1])
        if block.kind in (FLUX, EXIT) and (own := self._is_on_part(block)).any():
            y, normals = x[:, own], normals_of(block)[:, own]
            v = KnownPart.of(equation, at_horizon(self.control, self.time))
            if block.kind == EXIT:
                values[own] = v.apply(conormal_derivative(equation, y, normals), y)
            else:
                values[own] = equation.flux(y, normals) - equation.robin(y, normals) * v(y)
        if self.adjoint is None:
            return values
        w, misfit = self.adjoint.fit, residual(equation, self.control, block)
        if block.kind == EXIT:
            return values + misfit * self._flux_of_adjoint(block, x)
        if block.kind != KINK:
            return values - misfit * w(x)
        gap = block._replace(kind=GAP)
        behind, beyond = points_beside(equation, block)
        jump = residual(equation, self.control, gap)
        return np.asarray(jump * self._flux_of_adjoint(block, beyond) - misfit * w(behind))

    def _interface_terms(self, block: Block, kink: Array, level: int) -> Iterator[Terms]:
        """Yield the terms at an interface, where `kink` is the weighted jump in the flux of w.

        The value of e is taken in the better conductor, and its flux in the worse conductor.
        """
        assert self.equation.media is not None
        gap = block.weights * self._adjoint_residual(block._replace(kind=GAP))
        offset = OFF_THE_INTERFACE * self.equation.media.regions.nudge * normals_of(block)
        behind, beyond = block.points - offset, block.points + offset
        farther, to_flux = self._conormal_difference(beyond, normals_of(block), level)
        yield Terms.of(behind, self._normal_drift(block) * gap - kink, self.time)
        yield Terms.of(farther, gap * to_flux, self.time)
        yield Terms.of(beyond, -gap * to_flux, self.time)

    def _terms_in_time(self, block: Block, misfit: Array, level: int) -> Iterator[Terms]:
        """Yield the interior terms at a horizon, with ∫ w C ∂e/∂t by a central difference."""
        assert self.adjoint is not None and self.time is not None
        x, lag = block.points, (LAST_KNOT - 1) * self.time / 2.0 ** max(level + 1, 0)
        weighed = block.weights * self.adjoint.fit(x)
        stored = weighed * self.equation.relative_capacity(x) / (2 * lag)
        yield Terms.of(x, -misfit - weighed * decay_rate(self.equation, x), self.time)
        yield Terms.of(x, stored, self.time + lag)
        yield Terms.of(x, -stored, self.time - lag)

    def _timed_and_oriented(self, block: Block) -> Block:
        """The block with this flow's time, and with interface normals into the worse conductor."""
        if self.time is not None:
            block = block._replace(times=np.full(len(block.weights), self.time))
        if block.kind != KINK:
            return block
        behind, beyond = map(self.equation.mean_diffusion, points_beside(self.equation, block))
        return block._replace(normals=np.where(behind < beyond, -1, 1) * normals_of(block))

    def _is_on_part(self, block: Block) -> Array:
        """Which of a boundary block's points lie on this flow's part."""
        index = self.equation.partition.dirichlet_index[self.part]
        if block.kind == EXIT or index != REFLECTING:
            return np.asarray((block.tags == index) & (index != REFLECTING))
        return self.equation.partition.at(block.points, normals_of(block)) == self.part

    def _adjoint_residual(self, block: Block) -> Array:
        """The residual of w in the adjoint problem, at a block's points."""
        if self.adjoint is not None:
            return residual(*self.adjoint, block)
        return self.equation.robin(block.points, normals_of(block)) * self._is_on_part(block)

    def _normal_drift(self, block: Block) -> Array:
        """The normal velocity b·n at a block's points."""
        return np.asarray(
            (advection_of(self.equation)(block.points) * normals_of(block)).sum(axis=0)
        )

    def _flux_of_adjoint(self, block: Block, x: Array) -> Array:
        """The adjoint flux (k∇w)·n − (b·n) w, with w taken at x, at or beside a block's points."""
        assert self.adjoint is not None
        w, derivative = self.adjoint.fit, conormal_derivative(self.equation, x, normals_of(block))
        return np.asarray(w.apply(derivative, x) - self._normal_drift(block) * w(x))

    def _conormal_difference(self, x: Array, normals: Array, level: int) -> tuple[Array, Array]:
        """Set up a finite difference for the flux (k∇e)·n at the points x, of shape (d, m).

        Returns points y, a short way from x in the direction k n, and the factors that turn
        e(y) − e(x) into the flux. The distance is a share of the cell's side, which each level
        divides by four.
        """
        equation, shape = self.equation, self.equation.shape
        k = as_matrices(equation.diffusion(x), len(x)) / 2
        conormals = (k * normals).sum(axis=1)
        strengths = np.linalg.norm(conormals, axis=0)
        directions = conormals / strengths
        lengths = np.minimum(self.tree.sides(self.tree.leaves_at(x)).min(axis=1), shape.width / 4)
        media, rows = equation.media.at(x) if equation.media else None, np.arange(len(lengths))
        full = lengths.copy()
        # Halve the lengths until a third of each, the longest difference, stays in the medium.
        for _ in range(MOST_HALVINGS):
            y = x[:, rows] + lengths[rows] / 3 * directions[:, rows]
            has_room = shape.contains(y)
            if equation.media is not None and media is not None:
                has_room &= equation.media.at(y) == media[rows]
            if not len(rows := rows[~has_room]):
                break
            lengths[rows] /= 2
        is_resolved = (lengths == full) | (lengths >= LEAST_ROOM * self.spread / 2.0**level)
        lengths *= min(4.0 ** (PLANNING_LEVEL - level), 1 / 3)
        return shape.pull_inside(x + lengths * directions), is_resolved * strengths / lengths


def flows(method: DefaultMethod, parts: Sequence[int], goal: Goal) -> Answer:
    """The flow through each of these parts at each horizon, with the horizons varying fastest."""
    equation, runner = method.equation, method.runner
    if "u plan" not in runner.records:
        planner = FlowPlanner(method, parts, goal)
        planner.choose_control()
        runner.records["flow"] = planner.record | {"least": np.array(_size_for_features(planner))}
        runner.keep("u plan", planner.plan().record())
    plan = Plan.from_record(runner.records["u plan"], equation)
    record = runner.records["flow"]
    functionals = recorded_flows(method.scales, parts, record)
    # Rounding changes the thickness of a thin layer, and so its resistance and its source.
    shapes = equation.shape, *(equation.media.shapes if equation.media else ())
    rounding = equation.resolution * max(shape.surface / shape.volume for shape in shapes)
    functionals = [replace(flow, control=plan.control) for flow in functionals]
    return estimate(method, plan, functionals, goal, rounding)


def _size_for_features(planner: Planner) -> int:
    """The lattice size that finds the narrow features which have no cells of their own."""
    shape, features = planner.equation.shape, planner.features
    with_cells = {id(feature) for feature in local_fit.resolved(features, shape.dimension)}
    others = [f for f in features if id(f) not in with_cells and not f.is_stated]
    return max(
        (lattice_size_for_width(shape, f.width, f.kind != SOURCE) for f in others), default=0
    )


class FlowPlanner(Planner):
    """A planner that also fits the adjoint problems on the cells of each fit of u.

    The walks' variance falls with the errors of both fits, so the two are refined together.

    Attributes:
        record: the cells and the adjoint fits that go with the best control variate.
        total: the `Terms.total` of the walks' weight with those fits. The planner's tolerance is
            the flow's tolerance divided by this.
    """

    def __init__(self, method: DefaultMethod, parts: Sequence[int], goal: Goal) -> None:
        equation, runner, features = method.equation, method.runner, method.features()
        self.equation, self.scales, self.runner, self.parts = equation, method.scales, runner, parts
        self._adjoint_cache: dict[bytes, tuple[Record, Array, float]] = {}  # by the tree's shape
        first_cells = local_fit.cells_around(method.scales.cells_for(equation), features)
        self.record, starts, self.total = self._adjoints_on(first_cells)
        self.tol_of_flow = goal.tol
        self.goal = goal._replace(needs_slopes=True, start_cost=POINTS_PER_START * POINT_COST)
        super().__init__(
            equation, method.scales, runner, "u", starts, self._goal_for(self.total), features
        )

    def _goal_for(self, total: float) -> Goal:
        """The goal for the walks' scores, if the flow multiplies them by a weight of this total."""
        return self.goal._replace(tol=self.tol_of_flow and self.tol_of_flow / total)

    def _adjoints_on(self, cells: Cells) -> tuple[Record, Array, float]:
        """The `adjoint_record` for these cells, the walks' starts, and their total weight."""
        if (key := cells.tree.first_child.tobytes()) not in self._adjoint_cache:
            record = adjoint_record(self.equation, self.parts, cells, self.runner)
            functionals = recorded_flows(self.scales, self.parts, record)
            starts, total = planning_starts(functionals, self.runner)
            self._adjoint_cache[key] = record, starts, total
        return self._adjoint_cache[key]

    def _fit_on(self, cells: Cells, visits: Visits, coarser: LocalFit | None) -> LocalFit:
        """Fit u on these cells, and rescale its forecast variance to the current `total`.

        New cells change the adjoint fits, and so the weight that multiplies the walks' scores. The
        rescaling keeps fits on different cells comparable.
        """
        _, starts, total = self._adjoints_on(cells)
        goal, visits = self._goal_for(total), visits._replace(starts=starts)
        fitted = local_fit.fit_on(cells, visits, goal, self.runner, self.may_slow, coarser)
        energy, variance = fitted.roughness.energy.sum(), fitted.forecast.variance
        caution = 1 + (ENERGY_MARGIN - 1) * energy / (variance + TINY)
        return with_variance_times(fitted, self.calibration * caution * (total / self.total) ** 2)

    def _refine_from(self, cells: Cells) -> LocalFit:
        """Refine the fit, and then adopt the adjoint fits, starts and total of the best cells."""
        best = super()._refine_from(cells)
        self.record, self.starts, total = self._adjoints_on(best.cells)
        self._adjoint_cache.clear()
        self.record["roughness"] = _residual_sizes(best)
        best = with_variance_times(best, (self.total / total) ** 2)
        self.total, self.goal = total, self._goal_for(total)
        return best

    def _is_better(self, trial: Trial) -> bool:
        return True  # the recorded adjoint fits belong to the local fit's cells, so it must win


def _residual_sizes(fitted: LocalFit) -> Array:
    """For each cell, about the standard deviation of one random point's estimate of ∫ residual."""
    volumes = fitted.cells.tree.sides(fitted.cells.leaves).prod(axis=1)
    return np.asarray(np.sqrt(volumes * fitted.roughness.squares[SOURCE]))


def adjoint_record(
    equation: Equation, parts: Sequence[int], cells: Cells, runner: Runner
) -> Record:
    """A checkpoint record of the cells, and of the adjoint fit of each part that needs one."""
    record = {f"tree.{name}": array for name, array in cells.tree._asdict().items()}
    record["leaves"] = cells.leaves
    if not (wanted := [part for part in parts if _wants_adjoint(equation, part)]):
        return record
    runner.spend(local_fit.cost_of(cells), "fitting the adjoint problem")
    fits = adjoint_fits(cells, adjoint_equations(equation, wanted))
    for part, fit in zip(wanted, fits, strict=True):
        record |= {f"{part}.{name}": np.asarray(one) for name, one in control_record(fit).items()}
    return record


def _wants_adjoint(equation: Equation, part: int) -> bool:
    """Whether the flow through a part is estimated with an adjoint fit.

    A Dirichlet part always needs one. A convective part gains by one only in a steady problem, and
    a part with a given flux never does.
    """
    if equation.partition.dirichlet_index[part] != REFLECTING:
        return True
    x, normals, _ = equation.partition.samples[part][0]
    return equation.horizons is None and bool(equation.robin(x, normals).any())


def recorded_flows(scales: TimeScales, parts: Sequence[int], record: Record) -> list[Flow]:
    """Build a `Flow` for each part and horizon from an `adjoint_record`, with no control yet."""
    equation, least = scales.equation, int(record.get("least", 0))
    spread = float(np.nan_to_num(equation.least_diffusion * scales.interface_step, posinf=0) ** 0.5)
    tree, leaves = Tree(*(record[f"tree.{name}"] for name in Tree._fields)), record["leaves"]
    cells = Peaks(tree, leaves, record.get("roughness"))
    fits = {part: recorded_control(record, equation, f"{part}.") for part in parts}
    fitted = [part for part in parts if fits[part] is not None]
    adjoints = dict(zip(fitted, adjoint_equations(equation, fitted), strict=True)) if fitted else {}
    everywhere = lattices_on_cells(equation, cells) if fitted else None
    found = []
    for part in parts:
        if everywhere is not None and isinstance(fit := fits[part], PiecewiseCubic):
            lattices, adjoint = everywhere, Adjoint(adjoints[part], fit)
        else:
            lattices, adjoint = lattices_on_cells(equation, cells, part), None
        flow = Flow(equation, part, None, tree, lattices, adjoint, spread, least)
        found += [replace(flow, time=time) for time in equation.reading_times]
    return found
