"""Narrow features of the coefficients: they are found, they limit the step, and they count."""

import numpy as np
import pytest
from cases import SQUARE, assert_agrees

import neumann_lib as nl
from neumann_lib.solver.fitting.splines.cells import Cells
from neumann_lib.solver.planning.features import find_features, influential_features
from neumann_lib.solver.planning.local_fit import cells_around
from neumann_lib.solver.problems.search import Feature
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.runtime.runner import Runner
from neumann_lib.solver.walks.blocks import SOURCE
from neumann_lib.solver.walks.slowdown import steps_for_coefficients

pytestmark = pytest.mark.filterwarnings("error")
PLACE, RADIUS = np.array([0.31, -0.42]), 0.004


def bump(x):
    return np.exp(-((x[0] - PLACE[0]) ** 2 + (x[1] - PLACE[1]) ** 2) / RADIUS**2)


def features_of(**coefficients):
    problem = nl.Problem(SQUARE, 1, dirichlet=nl.Dirichlet(), **coefficients)
    equation = equation_of(problem)
    with Runner(workers=1) as runner:
        return equation, find_features(equation, runner)


@pytest.mark.parametrize(
    "coefficients",
    [
        {"absorption": lambda x: 1 + 1e4 * bump(x)},
        {"drift": lambda x: [1 + 300 * bump(x), 0 * x[0]]},
        {"diffusion": lambda x: 1 - 0.9 * bump(x)},
    ],
    ids=["absorption", "drift", "diffusion"],
)
def test_a_narrow_feature_of_any_coefficient_is_found(coefficients):
    _, (feature,) = features_of(**coefficients)
    assert np.linalg.norm(feature.center - PLACE) < RADIUS / 2
    assert RADIUS / 10 < feature.longest_spread < RADIUS


def test_smooth_coefficients_have_no_features():
    assert not features_of(conductivity=lambda x: 2 + x[0], absorption=lambda x: x[1] ** 2)[1]


def test_steps_are_short_at_a_feature_and_long_far_from_it():
    equation, features = features_of(absorption=lambda x: 1e6 * bump(x))
    cells = cells_around(Cells.over(equation), features)
    steps = np.zeros(len(cells.in_play))
    steps[cells.leaves] = steps_for_coefficients(cells, features)
    near, far = steps[cells.tree.leaves_at(np.column_stack([PLACE, [-0.9, 0.9]]))]
    assert 0.1 < 1e6 * near < 0.3
    assert far > 1


@pytest.mark.parametrize(("radius", "tissue", "bead"), [(0.03, 0, 3e3), (0.02, 1, 1e4)])
def test_a_small_absorber_in_a_ball(radius, tissue, bead):
    """r · u is a sum of exponentials on each side of the bead's surface."""
    inner, outer = np.sqrt(tissue + bead), np.sqrt(max(tissue, 1e-12))

    def u(r):
        cosh, sinh = np.cosh(outer * (r - radius)), np.sinh(outer * (r - radius))
        return (np.tanh(inner * radius) / inner * cosh + sinh / outer) / r

    problem = nl.Problem(
        nl.Ball([0, 0, 0], 1),
        conductivity=1,
        absorption=lambda x: tissue + bead * ((x * x).sum(axis=0) < radius**2),
        dirichlet=nl.Dirichlet(value=1),
    )
    # The bead lowers u there by more than a tenth, which is twenty times the tolerance.
    assert_agrees(nl.solve(problem, [0.08, 0, 0], tol=0.005, seed=1), u(0.08) / u(1))


def test_a_small_cooled_spot():
    """The flux through the spot is nearly uniform, and the rest is a cosine series."""
    width, rate, n = 0.005, 30, 2 * np.pi * np.arange(1, 10**5)
    shape = np.sinc(n * width / 2 / np.pi)
    flow = 1 / (1 / (rate * width) + 1 + np.sum(2 * shape**2 * np.tanh(n) / n))
    decay = (np.exp(-0.3 * n) - np.exp(-1.7 * n)) / (1 + np.exp(-2 * n))
    truth = 1 - flow * (0.7 + np.sum(2 * shape * decay / n))
    problem = nl.Problem(
        nl.Box([0, 0], [1, 1]),
        conductivity=1,
        robin=lambda x, n: rate * (n[0] > 0.5) * (abs(x[1] - 0.5) < width / 2),
        dirichlet=nl.Dirichlet(lambda x: x[0] == 0, 1),
    )
    assert_agrees(nl.solve(problem, [0.7, 0.5], tol=0.003, seed=1), truth)


@pytest.mark.parametrize(
    "rate", [{"absorption": lambda x: 0 * x[0]}, {"robin": lambda x, n: 0 * x[0]}]
)
def test_a_rate_that_vanishes_leaves_a_pure_neumann_problem_and_a_warning(rate):
    with pytest.warns(UserWarning, match="is zero wherever it was probed"):
        problem = nl.Problem(SQUARE, lambda x: x[0], **rate)
    assert_agrees(nl.solve(problem, [1, 0], tol=1e-3, seed=1), 2 / 3)


def test_a_spot_on_a_robin_wall_limits_the_step_only_if_it_changes_u_next_to_it():
    def spot(rate):
        problem = nl.Problem(SQUARE, 1, robin=lambda x, n: rate * (np.abs(x[0] - 0.3) < 0.002))
        equation = equation_of(problem)
        with Runner(workers=1) as runner:
            return find_features(equation, runner)

    assert max(feature.longest_spread for feature in spot(30)) < 0.003
    assert min(feature.longest_spread for feature in spot(1e-3)) > 1


def test_a_feature_is_dropped_only_if_its_effect_is_far_below_the_tolerance():
    """At its centre, this one raises u by about 5e-5."""
    problem = nl.Problem(SQUARE, lambda x: 1 + 0.6 * bump(x), dirichlet=nl.Dirichlet())
    equation, feature = equation_of(problem), Feature(SOURCE, PLACE, RADIUS, 0.6)
    assert len(influential_features(equation, [feature], 1e-4)) == 1
    assert not influential_features(equation, [feature], 1e-1)
