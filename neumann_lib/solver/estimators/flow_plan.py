"""Plan the fits of u and of the adjoint problems for `flow`, and estimate flows by that plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fitting.adjoint import adjoint_equations, adjoint_fits
from ..fitting.splines.cells import Cells
from ..fitting.splines.piecewise import PiecewiseCubic
from ..fitting.splines.tree import Tree
from ..geometry.queries import REFLECTING
from ..planning import local_fit
from ..planning.features import lattice_size_for_width
from ..planning.goal import TINY, Goal
from ..planning.local_fit import LocalFit
from ..planning.plan import Plan, control_record, recorded_control
from ..planning.planner import Planner, with_variance_times
from ..planning.visits import Trial, Visits
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Record, Runner
from ..walks.blocks import SOURCE
from .cell_lattices import POINT_COST, lattices_on_cells
from .flows import Adjoint, Flow
from .functionals import POINTS_PER_START, estimate, planning_starts
from .method import Answer, DefaultMethod
from .peaks import Peaks

# The fit is planned as if the energy of its error were this many times larger. The forecast leaves
# out the noise and the bias of the finite differences, and the work of the quadrature. A finer fit
# reduces all three.
ENERGY_MARGIN = 16.0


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
    functionals = recorded_flows(equation, parts, record)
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
        self.equation, self.runner, self.parts = equation, runner, parts
        self._adjoint_cache: dict[bytes, tuple[Record, Array, float]] = {}  # by the tree's shape
        first_cells = local_fit.cells_around(equation, features)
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
            functionals = recorded_flows(self.equation, self.parts, record)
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


def recorded_flows(equation: Equation, parts: Sequence[int], record: Record) -> list[Flow]:
    """Build a `Flow` for each part and horizon from an `adjoint_record`, with no control yet."""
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
        flow = Flow(equation, part, None, tree, lattices, adjoint, int(record.get("least", 0)))
        found += [replace(flow, time=time) for time in equation.reading_times]
    return found
