"""The local fit: splines, refined until a better fit would cost more than the walks it saves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.runner import Runner
from ..fits.splines.cells import Cells
from ..fits.splines.evolution import Evolution, evolution_fit
from ..fits.splines.galerkin import Occupation, Starts, galerkin_fit
from ..fits.splines.piecewise import PiecewiseCubic
from ..fits.splines.tree import offsets
from ..problem.equation import GeneralEquation
from ..problem.search import Feature
from ..tuning import EVEN_SHARE, OF_TIME_LEFT
from ..walks.clock import least_time
from .allowance import Visits
from .goal import Goal
from .roughness import Forecast, Roughness

MOST_CELLS = {1: 50_000, 2: 60_000, 3: 14_000}  # which keeps memory under 2 GB
FACES_PER_CELL = 200  # of a fine mesh, which take as much memory
IN_TIME = 4  # a fit from an initial state costs so many times more, in work and in memory
MOST_FEATURES = {1: 256, 2: 256, 3: 8}  # the strongest are resolved before the first fit


class LocalFit(NamedTuple):
    """One fit, with the map of its residual and the forecast for walks on it."""

    control: PiecewiseCubic | Evolution
    roughness: Roughness
    forecast: Forecast
    largest_error: float  # an estimate, made only if the goal has an `accuracy`

    @property
    def weighted_steps(self) -> float:
        """The cost of a path, with that of scoring the control."""
        return self.forecast.steps * (1 + self.control.step_cost)


def cells_around(equation: GeneralEquation, features: Sequence[Feature], finer: int = 0) -> Cells:
    """The coarsest cells that resolve the strongest features; or those, `finer` levels deeper."""
    cells, d = Cells.over(equation), equation.shape.dimension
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
    """The features that `cells_around` takes in."""
    strongest = sorted(features, key=lambda f: -abs(f.height) * f.width ** (dimension - 1))
    return strongest[: MOST_FEATURES.get(dimension, 0)]


def fit_cost(cells: int, points: int, dimension: int) -> float:
    """About what refining, fitting and mapping cost, in steps."""
    if dimension < 3:
        return 6e4 + 8 * points + 25 * cells**1.25
    return 1e5 + 20 * points + 0.3 * cells**2


def cost_of(cells: Cells, growth: float = 1.0) -> float:
    """`fit_cost` for these cells, or for this many times as many."""
    points = len(cells.interior.cells) + len(cells.boundary.cells) + 8 * len(cells.interfaces.cells)
    points += len(cells.nearby.cells) // 2
    cost = fit_cost(int(growth * len(cells.leaves)), int(growth * points), len(cells.tree.side))
    return cost * (1 if cells.equation.initial is None else IN_TIME)


def spline_fit(cells: Cells, visits: Visits) -> tuple[PiecewiseCubic | Evolution, Occupation]:
    """The fit on these cells, be the problem steady or not; and where walks spend their time."""
    equation, (asked, _) = cells.equation, np.hsplit(visits.starts, 2)
    groups = (asked, 1 - EVEN_SHARE), (equation.probes, EVEN_SHARE)
    starts = Starts(
        np.hstack([x for x, _ in groups]),
        np.concatenate([np.full(x.shape[1], share / x.shape[1]) for x, share in groups]),
    )
    if equation.horizons is None:
        return galerkin_fit(cells, starts)
    return evolution_fit(cells, starts, min(visits.rule.dt, OF_TIME_LEFT * least_time(equation)))


def first_fit(cells: Cells) -> PiecewiseCubic | Evolution:
    """The fit alone, before anything is known of the walks."""
    starts = Starts(cells.equation.probes[:, :1], np.ones(1))
    is_steady = cells.equation.horizons is None
    return (galerkin_fit(cells, starts) if is_steady else evolution_fit(cells, starts, 0.0))[0]


def fit_on(
    cells: Cells,
    visits: Visits,
    goal: Goal,
    runner: Runner,
    may_slow: bool,
    coarser: LocalFit | None,
) -> LocalFit:
    """Fit, and find the steps that suit the residual. `coarser` is the fit before, if any."""
    runner.spend(cost_of(cells), f"fitting on {len(cells.leaves):,} cells")
    control, occupation = spline_fit(cells, visits)
    roughness = Roughness(cells, control, visits, occupation)
    error = np.inf
    if goal.accuracy is not None and coarser is not None:
        error = _largest_error(control, roughness, coarser)
    return LocalFit(control, roughness, best_steps(roughness, goal, runner, may_slow), error)


def _largest_error(
    control: PiecewiseCubic | Evolution, roughness: Roughness, coarser: LocalFit
) -> float:
    """An estimate from how much the last refinement changed, and from the worst cell.

    If that refinement divided the error by q, what is left is the change over q − 1.
    """
    rules = roughness.cells.interior, roughness.cells.boundary
    x = np.vstack([rule.points for rule in rules]).T
    x = x[:, ~roughness.near_jumps(x)]
    change, energy = np.abs(control(x) - coarser.control(x)).max(), roughness.energy.sum()
    q = np.sqrt(coarser.roughness.energy.sum() / (energy + 1e-300))
    if isinstance(control, Evolution):  # its residuals at early times are soon forgotten
        return float(change / np.clip(q - 1, 0.3, 1))
    # Where no cell was split, the change says nothing, but the residuals do.
    return max(change / np.clip(q - 1, 0.1, 1), roughness.local_errors.max(), energy**0.5 / 4)


def best_steps(roughness: Roughness, goal: Goal, runner: Runner, may_slow: bool) -> Forecast:
    """The forecast with the slowdown that serves the goal best."""
    plain = roughness.plain
    if not may_slow or goal.is_met_at_once(plain.variance, plain.steps):
        return plain

    # There must be room for a pilot and a first round. And with the paths fixed, slower steps are
    # simply more work than was asked for.
    most_steps = runner.steps_left() / (400 + 50 * goal.quantities)
    if goal.tol is None:
        most_steps = min(most_steps, 3 * plain.steps + 200)

    def price(forecast: Forecast) -> float:
        too_slow = forecast.steps > max(most_steps, plain.steps)
        return np.inf if too_slow else goal.price(forecast.variance, forecast.steps)

    return roughness.best_forecast(price)


def refined(fit: LocalFit, goal: Goal) -> Cells | None:
    """The cells for the next fit, unless there is no room for more."""
    cells = fit.roughness.cells
    most = MOST_CELLS[len(cells.tree.side)] - len(cells.equation.geometry.parts) // FACES_PER_CELL
    most //= 1 if cells.equation.initial is None else IN_TIME
    if (room := most - len(cells.leaves)) <= most / 10:
        return None
    x, levels = fit.roughness.refinement(room, goal.accuracy)
    while len(levels):
        finer = cells.refined(x, levels)
        if (added := len(finer.leaves) - len(cells.leaves)) <= room:
            return finer if added else None
        kept = int(len(levels) * min(0.7 * room / added, 0.5))  # the worst cells come first
        x, levels = x[:, :kept], levels[:kept]
    return None
