"""The planner's parts, each on its own."""

import numpy as np
import pytest
import shapely
from cases import L_VERTICES, assert_agrees

import neumann_lib as nl
from neumann_lib.solver.fitting.control import PointWalks
from neumann_lib.solver.fitting.global_fit import Approximation
from neumann_lib.solver.fitting.splines.cells import Cells
from neumann_lib.solver.fitting.splines.galerkin import Occupation, Starts, galerkin_fit
from neumann_lib.solver.fitting.splines.piecewise import PiecewiseCubic
from neumann_lib.solver.planning import local_fit
from neumann_lib.solver.planning.allowance import PATH_COUNTS, Spikes, spike_table
from neumann_lib.solver.planning.goal import Goal
from neumann_lib.solver.planning.planner import Planner
from neumann_lib.solver.planning.roughness import Roughness
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.runtime.runner import Runner
from neumann_lib.solver.walks.clock import StepRule
from neumann_lib.solver.walks.coupled import Coupled
from neumann_lib.solver.walks.slowdown import slowdown_on
from neumann_lib.solver.walks.time_scales import TimeScales
from yardsticks.solids import prism

SQUARE = nl.Box([0, 0], [1, 1])
LEFT = nl.Dirichlet(lambda x: x[0] == 0)
L_SHAPE = nl.Problem(nl.Polygon(L_VERTICES), 1, dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999))


def planner_for(problem, point, goal, **limits):
    equation, runner = equation_of(problem), Runner(seed=1, workers=1, **limits)
    with runner:
        return Planner(equation, TimeScales(equation), runner, "u", np.c_[point], goal, [])


def fits(planner, count):
    """The first few fits of a refinement."""
    cells, fitted, goal = Cells.over(planner.equation), None, planner.goal
    for _ in range(count):
        fitted = local_fit.fit_on(cells, planner.pilots.visits, goal, planner.runner, True, fitted)
        cells = local_fit.refined(fitted, goal)
        yield fitted


@pytest.fixture(autouse=True)
def _keep_runners_open(monkeypatch):
    monkeypatch.setattr(Runner, "__exit__", lambda self, *_: None)


def test_the_work_for_a_tolerance_grows_with_the_variance_and_has_a_floor():
    goal = Goal(3, tol=1e-3)
    assert goal.paths_needed(100, 50) == pytest.approx(4e8, rel=0.01)
    assert goal.work(100, 50) == pytest.approx(3 * 4e8 * 0.75 * 50, rel=0.01)
    assert goal.paths_needed(0, 1e6) == goal.first_paths(1e6) == goal.first_paths(1e4) // 2 > 8
    assert goal.is_met_by_first_round(1e-8, 50) and not goal.is_met_by_first_round(1e-2, 50)


def test_the_adjoint_solution_is_green_s_function():
    """With u(0) = 0 and the other end insulated, a walk from s spends 2 min(x, s) at x."""
    equation = equation_of(nl.Problem(nl.Box([0], [1]), 1, dirichlet=LEFT))
    cells = Cells.over(equation)
    time = galerkin_fit(cells, Starts(np.array([[0.3]]), np.ones(1)))[1].time
    assert time == pytest.approx(2 * np.minimum(cells.interior.points[:, 0], 0.3), abs=0.03)


def test_refinement_goes_where_walks_from_the_point_go():
    """The data are the same at both ends of a fin, but little of the far end reaches the point."""
    problem = nl.Problem(nl.Box([0], [8]), lambda x: np.abs(x[0] - 4) > 3.1, absorption=2)
    *_, fitted = fits(planner_for(problem, [0.5], Goal(1, 1e-9)), 2)
    energy, x = fitted.roughness.energy, fitted.roughness.middles[:, 0]
    density = fitted.roughness.density
    assert density[x < 1].mean() > 20 * density[x > 7].mean()
    assert (x < 4).sum() > (x > 4).sum() and energy.sum() > 0


def test_the_forecast_is_near_what_walks_then_do():
    planner = planner_for(L_SHAPE, [0.5, -0.5], Goal(1, 1e-4))
    *_, fitted = fits(planner, 4)
    scheme, forecast = Coupled(planner.pilots.rule(fitted.forecast.slowdown)), fitted.forecast
    job = PointWalks(planner.equation, scheme, planner.starts, None, fitted.control)
    tally = job.sample(500, np.random.default_rng(0), (steps := []).append)
    assert len(forecast.slowdown.factors)
    assert 0.2 < tally.variance.item() / forecast.variance < 5
    assert 0.4 < sum(steps) / 500 / forecast.steps < 2.5


def test_the_estimate_of_the_largest_error_holds_and_is_not_far_too_large():
    planner = planner_for(L_SHAPE, [0.5, -0.5], Goal(6, 1e-9, accuracy=1e-9))
    first, *middle, _, _, last = fits(planner, 7)
    x = np.hstack([planner.equation.survey.interior, [[0], [0]]])
    assert first.largest_error == np.inf
    for fitted in middle:
        assert 1 < fitted.largest_error / np.abs(fitted.control(x) - last.control(x)).max() < 15


@pytest.mark.parametrize(
    ("problem", "kind"),
    [
        (nl.Problem(SQUARE, lambda x: np.cos(2 * x[0]), dirichlet=LEFT), Approximation),
        (L_SHAPE, PiecewiseCubic),
    ],
)
def test_a_smooth_problem_gets_a_global_fit_and_a_singular_one_splines(problem, kind):
    planner = planner_for(problem, [0.5, 0], Goal(1, 1e-4))
    planner.choose_control()
    assert isinstance(planner.best.control, kind) and not planner.was_cut_short


def test_fitting_keeps_to_its_share_of_the_budget_and_says_that_it_was_stopped():
    planner = planner_for(L_SHAPE, [0.5, -0.5], Goal(1, 1e-7), budget=4e6)
    planner.choose_control()
    assert planner.was_cut_short and 1e6 < planner.runner.steps < 2.6e6


def test_a_residual_counts_in_a_cell_that_the_solid_barely_fills_nearly_as_in_a_whole_one():
    """With no fit, the residual is the source, and R h²/a is the same in all cells."""
    solid = nl.Mesh(*prism(shapely.box(0, 0, 1, 1) - shapely.box(0.27, 0.27, 1, 1), 1))
    planner = planner_for(nl.Problem(solid, 1, absorption=1), [0.1] * 3, Goal(1, 1.0))
    cells, visits = Cells.over(planner.equation), planner.pilots.visits
    roughness = Roughness(cells, None, visits, Occupation(np.ones(len(cells.interior.cells))))
    fill = roughness.volume * 4**3
    errors = roughness.local_errors / roughness.coherence_length**2
    assert errors[fill > 0.99] == pytest.approx(2, rel=1e-3)
    assert (is_sliver := (fill > 0.05) & (fill < 0.2)).any()
    assert errors[is_sliver] == pytest.approx(1.5, rel=1e-3)


def test_pilots_lead_the_fit_to_a_strip_that_its_quadrature_misses():
    """The strip lies between two Gauss points and between two probes of its cell."""
    low, high = 0.5 + 0.34 / 8, 0.5 + 0.49 / 8
    problem = nl.Problem(SQUARE, lambda x: 50.0 * (low < x[0]) * (x[0] < high), dirichlet=LEFT)
    planner = planner_for(problem, [1, 0.5], Goal(1, 1e-3))
    assert next(fits(planner, 1)).forecast.variance == 0
    planner.choose_control()
    assert planner.best.control(planner.starts) == pytest.approx(50 * (high**2 - low**2), rel=0.1)


def test_a_spike_is_allowed_for_by_its_mean_until_walks_meet_it():
    measure, residual, one = np.array([1e-8]), np.array([1e6]), np.ones(1)
    table = spike_table([Spikes(0, measure, residual, 0.1 * one, one, one)])
    # A path's mean score from it is 0.01, and a million paths meet it once.
    assert table[PATH_COUNTS == 1024] / 1024 == pytest.approx(0.03)
    assert table[-1] / PATH_COUNTS[-1] < 1e-6


@pytest.mark.parametrize("level", [-1, 0])
def test_steps_that_are_cut_off_still_sum_the_source_without_bias(level):
    equation = equation_of(nl.Problem(SQUARE, lambda x: 3 * x[0], dirichlet=LEFT))
    cells = Cells.over(equation)
    limits = np.where(cells.leaves == 36, 1e-4, np.inf)
    rule = StepRule(0.01, slowdown=slowdown_on(cells, limits, StepRule(0.01)))
    job = PointWalks(equation, Coupled(rule, level), np.array([[1.0], [0.5]]))
    tally = job.sample(4000, np.random.default_rng(0), (steps := []).append)
    assert sum(steps) / 4000 > 200 * 2**level  # twice as many as with no slowdown, at least
    assert abs(tally.mean.item() - 2) < 4 * tally.stderr.item() < 0.15


def test_a_poor_conductor_has_steps_as_wide_as_a_good_one():
    """One step for all would take a hundred times as many."""
    metal = nl.Material(nl.Box([0.9, 0], [1, 1]), 1000)
    problem = nl.Problem(SQUARE, 1, conductivity=1, materials=[metal], dirichlet=LEFT)
    estimate = nl.solve(problem, [0.5, 0.5], paths=1500, control=False, seed=1)
    assert_agrees(estimate, 0.5 - 0.5**2 / 2)
    assert estimate.steps / 1500 < 5000
