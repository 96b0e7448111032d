"""`budget` and `seconds` bound all the work, and what is said when they run out names the cause."""

import itertools
import re

import numpy as np
import pytest
from cases import SQUARE, assert_agrees

import neumann_lib as nl
from neumann_lib import examples
from neumann_lib.paper.runner import PROGRESS
from neumann_lib.solver.calls import arguments
from neumann_lib.solver.runtime import runner
from yardsticks import problems

pytestmark = pytest.mark.usefixtures("by_the_solver")


def double_well(**terms):
    return nl.Problem(
        nl.Box([-1.5], [1.5]), lambda x: x[0], drift=lambda x: -24 * x * (x**2 - 1), **terms
    )


SOLVERS = {
    "solve": lambda problem, **limit: nl.solve(problem, [1], tol=0.01, **limit),
    "paths": lambda problem, **limit: nl.solve(problem, [1], paths=100, **limit),
    "field": nl.field,
    "integrate": nl.integrate,
    "spectral": lambda problem, **limit: nl.spectral(problem, 4, **limit),
}


@pytest.fixture
def clock(monkeypatch):
    """A clock that gains 10 ms whenever it is read, so that no test depends on the machine."""
    ticks = itertools.count()
    monkeypatch.setattr(runner.Runner, "clock", staticmethod(lambda: next(ticks) / 100))
    return ticks


@pytest.mark.parametrize("terms", [{}, {"dirichlet": nl.Dirichlet()}], ids=["pure", "mixed"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_trapping_drift_ends_at_the_budget(solver, terms):
    with pytest.raises(RuntimeError, match=r"budget of 2e\+06 steps ran out.*trapping drift"):
        SOLVERS[solver](double_well(**terms), budget=2e6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_trapping_drift_ends_in_time(solver, clock):
    with pytest.raises(RuntimeError, match="time of 0.3 s ran out.*trapping drift"):
        SOLVERS[solver](double_well(), seconds=0.3, workers=1)
    assert next(clock) < 40


def test_a_trapping_drift_ends_with_no_limit_given(monkeypatch):
    monkeypatch.setattr(arguments, "UNASKED_STEPS", 3e5)
    with pytest.raises(RuntimeError, match="budget of 2.4e\\+06 steps.*trapping drift"):
        nl.solve(double_well(), [1])


@pytest.mark.parametrize("budget", [1e6, 5e6])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("steel channel", "domain is thin"), ("chequered source", "only with more walks")],
)
def test_a_budget_covers_fits_and_pilots_and_leaves_an_honest_estimate(name, cause, budget):
    case = problems.CASES[name]()
    with pytest.warns(RuntimeWarning, match=f"{cause}.*Raise budget"):
        estimate = nl.solve(case.problem, case.point, tol=case.tol / 1000, budget=budget, seed=1)
    assert budget / 2 < estimate.steps <= budget
    assert_agrees(estimate, case.truth, case.slack)


@pytest.mark.parametrize("scheme", [None, nl.Euler(0.01)])
def test_a_budget_cuts_the_paths_short(scheme):
    with pytest.warns(RuntimeWarning, match="of the 1,000,000 paths"):
        estimate = nl.solve(examples.mixed(1), [0, 0], paths=1e6, scheme=scheme, budget=8e6, seed=2)
    assert estimate.steps <= 8e6
    assert_agrees(estimate, 1.0, 0.01 * bool(scheme))


@pytest.mark.parametrize("scheme", [None, nl.Euler(0.01)])
def test_a_time_limit_leaves_an_honest_estimate(scheme, clock):
    options = {"tol": 1e-9, "scheme": scheme, "control": False, "workers": 1, "seed": 3}
    with pytest.warns(RuntimeWarning, match=r"Raise seconds \(now 3 s\)"):
        estimate = nl.solve(examples.mixed(1), [0, 0], seconds=3, **options)
    assert next(clock) < 320
    assert_agrees(estimate, 1.0, 0.01 * bool(scheme))


@pytest.mark.filterwarnings("error")
def test_a_slow_start_does_not_make_a_field_give_up(monkeypatch):
    """Two of the twenty seconds pass before any step is made, as if on imports."""
    times = itertools.chain([0], itertools.count(2, 1e-4))
    monkeypatch.setattr(runner.Runner, "clock", staticmethod(lambda: next(times)))
    rod = nl.Problem(nl.Box([0], [1]), conductivity=1, initial=lambda x: np.cos(np.pi * x[0]))
    u = nl.field(rod, horizon=0.1, tol=1e-4, seconds=20, seed=1)
    assert abs(u([0])[0] - np.exp(-0.1 * np.pi**2)) <= u.error <= 1e-4


def test_a_field_with_little_time_left_returns_its_first_fit_and_says_so(monkeypatch):
    times = itertools.chain([0], itertools.count(12, 1e-4))
    monkeypatch.setattr(runner.Runner, "clock", staticmethod(lambda: next(times)))
    rod = nl.Problem(nl.Box([0], [1]), conductivity=1, initial=lambda x: np.cos(9 * np.pi * x[0]))
    with pytest.warns(RuntimeWarning, match=r"of the range .* Raise seconds \(now 20 s"):
        u = nl.field(rod, horizon=1e-3, seconds=20, seed=1)
    assert abs(u([0])[0] - np.exp(-0.081 * np.pi**2)) <= u.error < 0.2


@pytest.mark.filterwarnings("error")
def test_time_to_spare_does_not_change_a_default_call(monkeypatch, clock):
    monkeypatch.setattr(arguments, "UNASKED_STEPS", 3e5)
    plain, timed = (
        nl.solve(examples.mixed(1), [0, 0], control=False, seconds=seconds, seed=1)
        for seconds in (None, 1e6)
    )
    assert timed.paths == plain.paths < 10_000 and timed.value == plain.value


@pytest.mark.parametrize("call", [lambda p, **k: nl.solve(p, [0, 0], **k), nl.integrate])
def test_a_default_call_that_a_limit_cuts_short_says_so(call, monkeypatch):
    with pytest.warns(RuntimeWarning, match="budget of .* of the 10,000 paths"):
        call(examples.mixed(1), budget=1e6, seed=1)
    monkeypatch.setattr(runner.Runner, "clock", lambda self: self.steps / 5e6)
    with pytest.warns(RuntimeWarning, match="time of 0.2 s .* of the 10,000 paths"):
        call(examples.mixed(1), seconds=0.2, seed=1)


def test_a_named_scheme_that_meets_tol_on_too_few_paths_says_so():
    with pytest.warns(RuntimeWarning, match="of the 1,536 paths"):
        nl.solve(examples.mixed(1), [0, 0], tol=10, scheme=nl.Euler(0.01), budget=5e4, seed=1)


def test_a_field_and_a_spectral_solve_return_what_they_have():
    case = problems.l_shape()
    with pytest.warns(RuntimeWarning, match="Raise budget"):
        u = nl.field(case.problem, tol=1e-9, budget=3e6, seed=4)
    assert u.steps <= 3e6 and abs(u(case.point)[0] - case.truth) <= u.error + case.slack < 0.05
    with pytest.warns(RuntimeWarning, match="of the 1,000,000 paths"):
        u = nl.spectral(examples.mixed(1), 6, paths=1e6, budget=3e6, seed=4)
    assert u.steps <= 3e6 and u([0, 0])[0] == pytest.approx(1, abs=1e-3)


def test_a_tolerance_below_rounding_says_so_at_once():
    case = problems.tiny_disc()
    with pytest.warns(RuntimeWarning, match="Rounding alone"):
        estimate = nl.solve(case.problem, case.point, tol=1e-25, seed=5)
    assert estimate.steps < 1e7
    assert_agrees(estimate, case.truth)


@pytest.mark.filterwarnings("error")
def test_with_no_effort_named_the_work_is_bounded():
    case = problems.CASES["fin, 1000:1"]()
    estimate = nl.solve(case.problem, case.point, seed=6)
    assert estimate.steps < 1.2 * arguments.UNASKED_STEPS
    assert_agrees(estimate, case.truth, case.slack)
    assert nl.solve(examples.pure(1), [0, 0]).paths.tolist() == [10_000]


def test_robin_walks_end_even_if_every_block_overflows():
    """Each step bounces so often that no block ends between steps. u = 1 + x solves this."""
    problem = nl.Problem(
        nl.Box([0] * 8, [1] * 8), 0, lambda x, n: n[0] / 2 + (1 + x[0]) / 10, robin=0.1
    )
    estimate = nl.solve(problem, [0.5] * 8, scheme=nl.Euler(0.1), paths=2048, seed=7)
    assert estimate.steps < 100 * 2048
    assert_agrees(estimate, 1.5)


def test_the_bar_shows_the_error_and_the_time_left(capsys, monkeypatch):
    monkeypatch.setitem(PROGRESS, "delay", 1e-9)
    monkeypatch.setitem(PROGRESS, "mininterval", 0)
    monkeypatch.setattr(runner, "NOTE_SECONDS", 0)
    problem = nl.Problem(SQUARE, lambda x: np.sign(x[0]))
    nl.solve(problem, [1, 0], tol=0.01, control=False, seed=8)
    shown = re.findall(
        r"(\d+)%.{23}error (\S+), tol 1.0e-02 \[\d\d:\d\d<\d\d:\d\d\]", capsys.readouterr().err
    )
    (first_share, first_error), (last_share, last_error) = np.array(shown, float)[[0, -1]]
    assert (
        first_share < last_share and first_error > 0.02 and last_error == pytest.approx(0.01, 0.1)
    )
    nl.solve(problem, [1, 0], tol=0.01, control=False, progress=False)
    assert not capsys.readouterr().err
