"""The local fit: splines, refined until a better fit would cost more than the walks it saves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fitting.splines.cells import Cells
from ..fitting.splines.evolution import Evolution, evolution_fit
from ..fitting.splines.galerkin import Occupation, Starts, galerkin_fit
from ..fitting.splines.piecewise import PiecewiseCubic
from ..fitting.splines.rules import spline_kind
from ..geometry.tables import offsets
from ..problems.equation import Equation
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..tuning import (
    BULK,
    EVEN_SHARE,
    FACES_PER_CELL,
    IN_TIME,
    LEAST_CREDITED_GAIN,
    LEAST_ROOM,
    MOST_CELLS,
    MOST_FEATURES,
    MOST_LEVELS,
    MOST_ON_A_CUT,
    MOST_SLOWING,
    OF_COARSER_ERROR,
    OF_ENERGY,
    OF_LOCAL_ERROR,
    OF_TIME_LEFT,
    OF_WORST_ERROR,
    PATHS_IN_RESERVE,
)
from ..walks.clock import least_time
from .forecast import Forecast, Forecaster
from .goal import TINY, Goal
from .roughness import Roughness, Visits


class LocalFit(NamedTuple):
    """One fit, with the map of its residual and the forecast for walks on it."""

    control: PiecewiseCubic | Evolution
    roughness: Roughness
    forecast: Forecast
    largest_error: float  # an estimate, made only if the goal has an `accuracy`

    @property
    def cells(self) -> Cells:
        """The cells on which the fit was made."""
        return self.roughness.cells

    @property
    def weighted_steps(self) -> float:
        """The forecast cost of a path in steps, including the cost of evaluating the control."""
        scoring = self.control.step_cost / self.cells.equation.step_cost
        return self.forecast.steps * (1 + scoring)

    def walking(self, goal: Goal) -> float:
        """The goal's price for the walks on this fit's residual. It is always positive."""
        return goal.price(self.forecast.variance, self.weighted_steps) + TINY

    def rank(self, goal: Goal) -> tuple[bool, float]:
        """The key that refinement minimises. An accurate enough fit beats any that is not."""
        falls_short = self.falls_short(goal)
        return falls_short, self.largest_error if falls_short else self.walking(goal)

    def falls_short(self, goal: Goal) -> bool:
        """Whether the fit itself is to be the answer, and is not yet close enough."""
        return goal.accuracy is not None and self.largest_error > goal.accuracy


def cells_around(cells: Cells, features: Sequence[Feature], finer: int = 0) -> Cells:
    """These cells, refined to resolve the strongest features, and `finer` more levels there."""
    equation, d = cells.equation, cells.equation.shape.dimension
    features = resolved(features, d)
    if not features:
        return cells
    centers = np.array([feature.center for feature in features])
    widths = np.array([feature.width for feature in features])
    thorough = d < 3 and len(features) <= 16
    levels = np.ceil(np.log2(cells.tree.side.max() / widths)).astype(int) + thorough + finer
    reach = 2 ** (thorough + finer) - 1
    around = offsets(-reach, reach + 1, d) * 1.5 / (reach + 0.5)
    x = (centers[:, None] + widths[:, None, None] * around).reshape(-1, d).T
    return cells.refined(equation.shape.pull_inside(x), np.repeat(levels, len(around)))


def resolved(features: Sequence[Feature], dimension: int) -> list[Feature]:
    """The strongest features, which `cells_around` resolves, in order of falling strength."""
    strongest = sorted(features, key=lambda f: -abs(f.height) * f.width ** (dimension - 1))
    return strongest[: MOST_FEATURES.get(dimension, 0)]


def fit_cost(equation: Equation, cells: int, points: int) -> float:
    """The rough cost in steps of refining, fitting and mapping, by counts of cells and points.

    The terms were fitted to timings: Python's overhead, the quadrature, and the sparse solver.
    """
    if equation.shape.dimension < 3:
        return 6e4 + 8 * points + 25 * cells**1.25
    kind = spline_kind(equation)
    factor, power = kind.system_cost
    return 1e5 + kind.point_cost * points + factor * cells**power


def least_cost(equation: Equation) -> float:
    """The rough cost in steps of a fit on the coarsest cells, found without making them."""
    return fit_cost(equation, 64, 2000 + len(equation.geometry.parts))


def cost_of(cells: Cells, growth: float = 1.0) -> float:
    """The rough cost in steps of a fit on these cells, or on `growth` times as many."""
    points = len(cells.interior.cells) + len(cells.boundary.cells) + 8 * len(cells.interfaces.cells)
    points += len(cells.nearby.cells) // 2
    cost = fit_cost(cells.equation, int(growth * len(cells.leaves)), int(growth * points))
    return cost * (1 if cells.equation.initial is None else IN_TIME)


def spline_fit(
    cells: Cells, visits: Visits, accuracy: float = np.inf, is_field: bool = False
) -> tuple[PiecewiseCubic | Evolution, Occupation]:
    """The steady fit or that in time, to this `accuracy`, and where the walks spend their time."""
    equation = cells.equation
    groups = (visits.starts, 1 - EVEN_SHARE), (equation.probes, EVEN_SHARE)
    starts = Starts(
        np.hstack([x for x, _ in groups]),
        np.concatenate([np.full(x.shape[1], share / x.shape[1]) for x, share in groups]),
    )
    if equation.horizons is None:
        return galerkin_fit(cells, starts)
    shortest_step = min(visits.rule.dt, OF_TIME_LEFT * least_time(equation))
    # The modes that are left out put a floor under the energy, and so under a field's error.
    return evolution_fit(cells, starts, shortest_step / (100 if is_field else 1), accuracy)


def first_fit(cells: Cells) -> PiecewiseCubic | Evolution:
    """A fit on these cells that needs no pilot walks, and comes without Green's function."""
    starts = Starts(cells.equation.probes[:, :1], np.ones(1))
    if cells.equation.horizons is None:
        return galerkin_fit(cells, starts)[0]
    return evolution_fit(cells, starts, 0.0, np.inf)[0]


def fit_on(
    cells: Cells,
    visits: Visits,
    goal: Goal,
    runner: Runner,
    may_slow: bool,
    coarser: LocalFit | None,
) -> LocalFit:
    """Fit on these cells, map the residual, and choose the steps that suit it.

    `coarser` is the previous fit, if any. A field's error is estimated from the change since then.
    """
    runner.spend(cost_of(cells), f"fitting on {len(cells.leaves):,} cells")
    before = np.inf if coarser is None else coarser.roughness.energy.sum() ** 0.5
    is_field = goal.accuracy is not None
    in_time = OF_COARSER_ERROR * max(before, goal.accuracy or 0.0)
    control, occupation = spline_fit(cells, visits, in_time, is_field)
    roughness = Roughness(cells, control, visits, occupation)
    error = np.inf
    if is_field and coarser is not None:
        error = estimated_error(control, roughness, coarser)
    may_slow &= goal.accuracy is None or error <= goal.accuracy  # else a further fit will follow
    return LocalFit(control, roughness, best_steps(roughness, goal, runner, may_slow), error)


def estimated_error(
    control: PiecewiseCubic | Evolution, roughness: Roughness, coarser: LocalFit
) -> float:
    """An estimate of a fit's largest error, from its change since `coarser` and its residual.

    If the last refinement divided the error by q, the error that is left is the change divided by q
    − 1. Where no cell was split, the change says nothing about the error, but the residual does.
    """
    rules = roughness.cells.interior, roughness.cells.boundary
    x = np.vstack([rule.points for rule in rules]).T
    change = control(x) - coarser.control(x)
    if roughness.visits.has_partner:  # the constant is found apart from the fit
        change -= np.average(change[: len(rules[0].weights)], weights=rules[0].weights)
    energy, local = roughness.energy.sum(), roughness.worst_local_error
    gain = np.sqrt(coarser.roughness.energy.sum() / (energy + 1e-300))
    q = np.clip(gain, LEAST_CREDITED_GAIN, roughness.cells.kind.most_gain)
    if isinstance(control, Evolution):  # its energy is mostly at early times, which u forgets
        q = min(q, 2.0)
    by_change = np.abs(change[~roughness.near_jumps(x)]).max() / (q - 1)
    return float(max(by_change, local, OF_ENERGY * energy**0.5))


def best_steps(roughness: Roughness, goal: Goal, runner: Runner, may_slow: bool) -> Forecast:
    """The forecast with the slowdown that serves the goal best."""
    plain = (forecaster := Forecaster(roughness)).plain
    if not may_slow or goal.is_met_by_first_round(plain.variance, plain.steps):
        return plain
    most_steps = runner.steps_left() / np.dot(PATHS_IN_RESERVE, [1, goal.quantities])
    if goal.tol is None:
        most_steps = min(most_steps, np.dot(MOST_SLOWING, [plain.steps, 1]))

    def price(forecast: Forecast) -> float:
        too_slow = forecast.steps > max(most_steps, plain.steps)
        return np.inf if too_slow else goal.price(forecast.variance, forecast.steps)

    return forecaster.best(price)


def refined(fit: LocalFit, goal: Goal, most_growth: float = np.inf) -> Cells | None:
    """The cells for the next fit, at most `most_growth` times as many as the fit has.

    Returns None if there is no room for more cells, or if no cell is worth splitting.
    """
    cells = fit.cells
    most = MOST_CELLS[len(cells.tree.side)] - len(cells.equation.geometry.parts) // FACES_PER_CELL
    most *= cells.kind.more_cells
    most //= 1 if cells.equation.initial is None else IN_TIME
    # A few more cells are worth a whole fit only if they mend a field's worst places.
    worst = fit.roughness.worst_local_error
    has_bad_cells = goal.accuracy and worst > cells.kind.of_accuracy * goal.accuracy
    if (room := most - len(cells.leaves)) <= most * LEAST_ROOM[bool(has_bad_cells)]:
        return None
    room = int(min(room, (most_growth - 1) * len(cells.leaves)))
    x, levels = marked(fit.roughness, room, goal.accuracy)
    while len(levels):
        finer = cells.split(x, levels)
        added = len(finer.leaves) - len(cells.leaves)
        if added <= room and _splines_on_a_cut(finer) <= MOST_ON_A_CUT:
            return finer.with_rules_from(len(cells.in_play)) if added else None
        kept = int(len(levels) * min(0.7 * room / max(added, 1), 0.5))  # the worst cells come first
        x, levels = x[:, :kept], levels[:kept]
    return None


def _splines_on_a_cut(cells: Cells) -> int:
    """About how many splines cross the best plane that has a third of the cells on either side.

    This is the size of a separator of the matrix, which governs the fill-in of its factors. It is
    taken as 0 below three dimensions.
    """
    low, high = (cells.tree.places(cells.leaves, corner) for corner in (0.0, 1.0))
    if len(low) < 3:
        return 0
    planes = np.quantile(low, [1 / 3, 1 / 2, 2 / 3], axis=1, method="nearest")[:, :, None]
    return cells.degree * int(((low <= planes) & (planes + cells.reach < high)).sum(axis=2).min())


def marked(roughness: Roughness, most_cells: int, accuracy: float | None) -> tuple[Array, Array]:
    """The points (d, n) around which to refine, the worst first, and the level (n,) for each.

    They add at most about `most_cells` cells. The cells that hold the bulk of the energy are marked
    (Dörfler, 1996). For a field, so are the cells whose local error is too large; once the energy
    is small enough, only these are marked.
    """
    tree, leaves, d = roughness.cells.tree, roughness.leaves, len(roughness.cells.tree.side)
    can_split = tree.level[leaves] < roughness.cells.deepest
    energies, errors = (
        roughness.energy * can_split,
        OF_LOCAL_ERROR * roughness.curable_errors * can_split,
    )
    if (
        energies.sum() < (1 - BULK[d]) * roughness.energy.sum()
    ):  # nearly all is in the deepest cells
        return np.empty((d, 0)), leaves[:0]
    order = np.argsort(-energies, kind="stable")
    rows = order[: np.searchsorted(np.cumsum(energies[order]), BULK[d] * energies.sum()) + 1]
    excess = energies / (3 * energies.mean() + 1e-300)
    if accuracy is not None and errors.max() > (
        least := roughness.cells.kind.of_accuracy * accuracy
    ):
        order = np.argsort(-errors, kind="stable")
        worst = order[errors[order] > max(least, OF_WORST_ERROR * errors.max())]
        is_small = OF_ENERGY * energies.sum() ** 0.5 < min(accuracy, errors.max() / 2)
        rows = worst if is_small else np.concatenate([worst, rows[~np.isin(rows, worst)]])
        excess = np.maximum(excess, errors**2 / (3 * np.mean(errors**2)))
    rows = rows[: max(most_cells // 2 ** (d + 1), 1)]
    # A cell far above the rest holds a singularity, which one level would not cure.
    most_levels = MOST_LEVELS[d] if roughness.cells.kind.may_skip_levels else 0
    deeper = np.minimum(np.log(np.maximum(excess[rows], 1)) // np.log(4), most_levels)
    # Just off the wall, so that the point is sure to fall in its own cell.
    x = 0.999 * roughness.worst_points()[:, rows] + 0.001 * roughness.middles[rows].T
    return x, tree.level[leaves[rows]] + 1 + deeper.astype(int)
