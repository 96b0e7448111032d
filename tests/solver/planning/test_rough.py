"""The default method on real sections, outlines and sources: right, honest, and in few steps."""

import numpy as np
import pytest
import shapely
from cases import SQUARE, assert_agrees
from scipy.special import exp1

import neumann_lib as nl
from neumann_lib import examples
from yardsticks import problems
from yardsticks.problems import DISC, bump

COLD = nl.Dirichlet()


def green(x, y):
    """Of −Δ on the unit disc with a cold rim."""
    x, y = complex(*x), complex(*y)
    return np.log(abs(1 - x * y.conjugate()) / abs(x - y)) / (2 * np.pi)


@pytest.mark.parametrize("name", problems.CASES)
@pytest.mark.filterwarnings("error")
def test_each_kind_is_right_within_a_budget(name):
    case = problems.CASES[name]()
    estimate = case.solve(budget=1e8, seed=1)
    assert estimate.stderr[0] <= case.tol
    assert_agrees(estimate, case.truth, case.slack)


@pytest.mark.filterwarnings("error")
def test_lucky_trial_walks_without_a_control_do_not_oust_a_close_fit():
    # With this seed they show a ninth of their true variance, and so look a little cheaper.
    case = problems.CASES["lake with islands"]()
    estimate = case.solve(budget=1e8, seed=1249529552)
    assert estimate.stderr[0] <= case.tol
    assert_agrees(estimate, case.truth, case.slack)


@pytest.mark.parametrize(
    ("case", "tol"),
    [
        (lambda: problems.fin(100, 25), 0.1),
        (problems.chequers, 0.02),
        (problems.tiny_disc, 1e-14),
        (problems.round_inclusion, 3e-3),
        (problems.escape_from_disc, 0.03),
        (problems.point_wells, 1e-3),
        (problems.quenched_ball, 0.01),
    ],
    ids=["fin", "chequers", "rounding", "inclusion", "window", "wells", "quench"],
)
def test_two_standard_errors_cover_the_truth(case, tol):
    """A true coverage of 95% fails this once in 300 runs; one of 60% passes once in 60.

    These are the quick problems. `make bench` measures the coverage of all, with more seeds.
    """
    case = case()
    runs = [case.solve(tol=tol, seed=seed, workers=1) for seed in range(30)]
    assert sum(abs(r.value[0] - case.truth) <= 2 * r.stderr[0] + case.slack for r in runs) >= 25
    assert max(run.stderr[0] for run in runs) <= tol


@pytest.mark.parametrize("control", [True, False])
@pytest.mark.parametrize(
    "spot",
    [
        lambda x: bump(x, (-0.31, 0.47), 1e-3),
        lambda x: (np.hypot(x[0] + 0.31, x[1] - 0.47) < 2e-3) / (np.pi * 4e-6),
    ],
    ids=["gaussian", "top hat"],
)
def test_a_narrow_source_on_a_smooth_one(spot, control):
    """The smooth part, 8x, has the solution x (1 − r²)."""
    problem = nl.Problem(DISC, lambda x: 8 * x[0] + spot(x), diffusion=2, dirichlet=COLD)
    estimate = nl.solve(problem, [0, 0.4], tol=4e-3, control=control, seed=2)
    assert_agrees(estimate, green((0, 0.4), (-0.31, 0.47)))


@pytest.mark.parametrize("distance", [0, 2e-3])
def test_a_point_inside_a_narrow_source(distance):
    width = 1e-3
    q = max(distance**2 / (2 * width**2), 1e-300)
    truth = -(np.log(2 * width**2 * q) + exp1(q)) / (4 * np.pi)
    assert_agrees(
        nl.solve(problems.narrow_source().problem, [distance, 0], tol=1e-3, seed=3), truth
    )


def test_a_narrow_source_in_a_ball():
    ball = nl.Ball([0, 0, 0], 1)
    problem = nl.Problem(ball, lambda x: bump(x, (0, 0, 0), 3e-3), diffusion=2, dirichlet=COLD)
    assert_agrees(nl.solve(problem, [0.5, 0, 0], tol=2e-3, seed=4), 1 / (4 * np.pi))


@pytest.mark.parametrize("control", [True, False])
def test_a_narrow_dirichlet_value(control):
    """At the centre, u is the mean over the rim."""
    hot = nl.Dirichlet(value=lambda x: 2e3 * np.pi * (abs(np.arctan2(x[1], x[0]) - 1) < 5e-4))
    estimate = nl.solve(nl.Problem(DISC, dirichlet=hot), [0, 0], tol=0.05, control=control, seed=5)
    assert_agrees(estimate, 1.0)


@pytest.mark.parametrize("cold", [0, 100])
def test_a_tiny_hot_edge_with_a_constant_value(cold):
    """From the middle, the chance of leaving by it is its length times a known density."""
    square = nl.Polygon([(0, 0), (0.4995, 0), (0.5005, 0), (1, 0), (1, 1), (0, 1)])

    def hot(x):
        return (x[1] == 0) & (abs(x[0] - 0.5) < 5e-4)

    parts = [nl.Dirichlet(hot, cold + 1), nl.Dirichlet(lambda x: ~hot(x), cold)]
    estimate = nl.solve(nl.Problem(square, dirichlet=parts), [0.5, 0.5], tol=1e-5, seed=1)
    truth = 1e-3 * np.sum(1 / np.cosh(np.pi * np.arange(1, 40, 2) / 2))
    assert abs(estimate.value[0] - cold - truth) < 4 * estimate.stderr[0] <= 4e-5


@pytest.mark.parametrize("terms", [{}, {"drift": [1, 0]}, {"dirichlet": COLD}], ids=str)
@pytest.mark.filterwarnings("error")
def test_no_data_give_zero(terms):
    problem = nl.Problem(SQUARE, **terms)
    assert nl.solve(problem, [0, 0]).value[0] == nl.integrate(problem).value == 0
    assert nl.field(problem)([0, 0])[0] == nl.spectral(problem, 2)([0, 0])[0] == 0


def assert_bars_match_errors(runs, truth):
    """Each bar holds, and together they are at most three times too wide."""
    scores = np.array([(run.value[0] - truth) / run.stderr[0] for run in runs])
    assert np.abs(scores).max() < 3 and np.sqrt(np.mean(scores**2)) > 1 / 3


def test_too_few_paths_to_meet_a_narrow_source_say_so():
    problem, point, truth, *_ = problems.narrow_source()
    runs = [nl.solve(problem, point, paths=12, control=False, seed=seed) for seed in range(10)]
    assert_bars_match_errors(runs, truth)


def test_a_peak_in_many_dimensions_enters_the_error_bar():
    """Green's function of the ball, at the centre; no walk of so few is likely to meet the peak."""
    d, ball = 5, nl.Ball([0] * 5, 1)
    problem = nl.Problem(
        ball, lambda x: bump(x, [0.5, 0, 0, 0, 0], 0.02), diffusion=2, dirichlet=COLD
    )
    truth = (0.5 ** (2 - d) - 1) / ((d - 2) * 8 * np.pi**2 / 3)
    runs = [nl.solve(problem, [0] * d, paths=500, seed=seed) for seed in range(5)]
    assert_bars_match_errors(runs, truth)


def test_a_narrow_source_that_breaks_the_balance_is_refused():
    with pytest.raises(ValueError, match="compatibility"):
        nl.solve(nl.Problem(SQUARE, lambda x: bump(x, (0.3, 0.2), 1e-3)), [0, 0], tol=0.1)


def test_a_function_that_is_zero_wherever_it_was_probed_gets_a_warning():
    problem = nl.Problem(DISC, lambda x: bump(x, (0.3, 0.2), 1e-8), dirichlet=COLD)
    with pytest.warns(UserWarning, match="source is zero wherever it was probed"):
        nl.solve(problem, [0, 0], paths=100)


def test_a_thin_polygon_at_an_angle():
    """A strip 300 times as long as wide, with one cold end, and heated in its far half."""
    along = np.array([0.6, 0.8])
    strip = shapely.LineString([(0, 0), along]).buffer(1 / 600, cap_style="flat")
    cold = nl.Dirichlet(lambda x: along @ x < 1e-6)
    problem = nl.Problem(
        nl.Polygon(strip), lambda x: 1 + np.sign(along @ x - 0.5), diffusion=2, dirichlet=cold
    )
    estimate = nl.solve(problem, along, tol=1e-3, budget=1e8, seed=6)
    assert_agrees(estimate, 0.75)  # ∫ s f(s) ds


def test_many_points_share_one_fit_and_their_batches():
    points = np.random.default_rng(0).uniform(-1, 1, (3000, 2))
    estimate = nl.solve(examples.pure(1), points, tol=1e-3, seed=7)
    scores = (estimate.value - examples.pure(1).exact(points.T)) / estimate.stderr
    assert estimate.stderr.max() <= 1e-3
    assert np.mean(np.abs(scores) <= 2) >= 0.9 and np.std(scores) > 0.5
    assert estimate.steps < 2500 * len(points)
