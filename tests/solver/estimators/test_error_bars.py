"""The default method's promises: honest error bars, a tolerance met, at any scale."""

import itertools

import numpy as np
import pytest
from cases import SQUARE, assert_agrees, manufactured
from scipy.integrate import trapezoid
from scipy.special import erfc

import neumann_lib as nl

POINTS = np.array([[0.2, -0.3], [0.95, 0.95], [1, 0.4]])  # inside, near a corner, on the boundary


def smooth(kind):
    terms = {"mixed": {"where": lambda x: x[0] < -0.999}, "drifted": {"b": [0.5, 0.0]}}
    problem, u = manufactured(SQUARE, [1, 1], **terms.get(kind, {}))
    # The drift makes the invariant density proportional to exp(x).
    means = {"pure": np.sinh(1) ** 2, "mixed": 0, "drifted": np.sinh(2) / 2}
    return problem, u(POINTS.T) - means[kind]


def discontinuous(kind):
    """The flux sign(y) on the side x = 1, solved by a cosine series in y."""
    b = 0.5 * (kind == "drifted")
    problem = nl.Problem(
        SQUARE,
        flux=lambda x, n: np.where(n[0] > 0.5, np.sign(x[1]), 0),
        drift=[b, 0],
        dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999, 0) if kind == "mixed" else None,
    )
    k, (x, y) = np.pi * (np.arange(20_000)[:, None] + 0.5), POINTS.T
    up, down = np.hypot(b, k) - b, -np.hypot(b, k) - b
    mirror = np.exp(-2 * up) * (1 if kind == "mixed" else up / down)
    profile = np.exp(up * (x - 1)) - mirror * np.exp(down * (x + 1))
    slope = up - mirror * down * np.exp(2 * down)
    return problem, (4 / k * np.sin(k * y) * profile / slope).sum(axis=0)


@pytest.mark.parametrize(
    ("kind", "data", "control"),
    [
        *itertools.product(["pure", "mixed", "drifted"], [discontinuous], [True, False]),
        ("mixed", smooth, True),
        ("drifted", smooth, True),
        ("pure", smooth, False),
    ],
)
def test_two_standard_errors_cover_the_truth(kind, data, control):
    """A point with 95% coverage fails once in 1,400 runs; with half the bar, it seldom passes."""
    problem, truth = data(kind)
    tol = 0.2 if not control else 1e-3 if data is smooth else 0.02
    runs = [nl.solve(problem, POINTS, tol=tol, control=control, seed=s) for s in range(60)]
    scores = np.array([(run.value - truth) / run.stderr for run in runs])
    assert max(run.stderr.max() for run in runs) <= tol
    assert (np.abs(scores) <= 2).sum(axis=0).min() >= 51
    assert np.sqrt(np.mean(scores**2)) > 0.5  # nor are the bars padded


@pytest.mark.parametrize("control", [True, False])
def test_coverage_where_rare_walks_carry_the_value(control):
    """A square with one hot side, next to the cold ones."""
    hot, cold = nl.Dirichlet(lambda x: x[1] == 1, 1), nl.Dirichlet(lambda x: x[1] < 1, 0)
    problem = nl.Problem(nl.Box([0, 0], [1, 1]), dirichlet=[hot, cold])
    points, k = np.array([[0.01, 0.01], [0.001, 0.5], [0.05, 0.05]]), np.pi * np.arange(1, 60, 2)
    x, y = points.T[..., None]
    truth = (4 / k * np.sin(k * x) * np.sinh(k * y) / np.sinh(k)).sum(axis=1)
    runs = [nl.solve(problem, points, tol=1e-3, control=control, seed=s) for s in range(200)]
    covered = np.mean([np.abs(run.value - truth) <= 2 * run.stderr for run in runs], axis=0)
    assert covered.min() >= 0.9
    assert max(run.stderr.max() for run in runs) <= 1e-3
    assert nl.solve(problem, [0, 0.5], paths=10, control=False).stderr[0] == 0


@pytest.mark.parametrize(("size", "offset"), [(1e-3, 0), (1e3, 0), (1, 1e6), (1e-3, 1e3)])
@pytest.mark.parametrize("shape", ["box", "ball", "polygon"])
def test_scale_and_position_do_not_matter(shape, size, offset):
    def solved(size, offset):
        domain = {
            "box": nl.Box([offset - size] * 2, [offset + size] * 2),
            "ball": nl.Ball([offset] * 2, size),
            "polygon": nl.Polygon(offset + size * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])),
        }[shape]

        def u(x):
            return np.exp((x[0] - offset) / size)

        problem = nl.Problem(
            domain, lambda x: -u(x) / size**2 / 2, lambda x, n: n[0] * u(x) / size / 2
        )
        return nl.solve(problem, [offset + size / 2, offset], tol=1e-3, seed=1)

    unit, scaled = solved(1, 0), solved(size, offset)
    disc_mean = 1.13031820798497  # 2 I₁(1)
    assert_agrees(scaled, np.exp(0.5) - (disc_mean if shape == "ball" else np.sinh(1)))
    assert scaled.stderr[0] <= 1e-3
    assert scaled.steps < 2 * unit.steps


def test_the_step_shrinks_when_its_bias_shows():
    """An inward drift, whose Euler bias at the first step is several times the tolerance."""
    problem = nl.Problem(nl.Box([-1], [1]), 1, drift=lambda x: -2 * x, dirichlet=nl.Dirichlet())
    x = np.linspace(0, 1, 20_001)
    inner = np.cumsum(np.exp(-2 * (x[1:] - x[1] / 2) ** 2)) * x[1]
    truth = trapezoid(2 * np.exp(2 * x**2) * np.append(0, inner), x)
    first = nl.solve(problem, [0], paths=1000, control=False, seed=1)
    estimate = nl.solve(problem, [0], tol=0.04, control=False, seed=1)
    assert_agrees(estimate, truth)
    assert estimate.steps / estimate.paths[0] > 3 * first.steps / 1000


def test_the_step_resolves_a_thin_layer_in_the_diffusion():
    def diffusion(x):
        return 1 - 0.9 * np.exp(-((x[0] / 0.1) ** 2))

    problem = nl.Problem(nl.Box([-1], [1]), 1, diffusion=diffusion, dirichlet=nl.Dirichlet())
    x = np.linspace(0, 1, 2001)
    truth = trapezoid(2 * (1 - x) / diffusion([x]), x)
    assert_agrees(nl.solve(problem, [0], tol=0.1, control=False, seed=1), truth)  # 1 with no layer


def test_the_step_finds_a_narrow_patch_of_absorption():
    """u = 1 solves −½Δu + c u = c."""

    def patch(x):
        return 1 + 100 * (np.hypot(*x) < 0.04)

    problem = nl.Problem(SQUARE, patch, absorption=patch)
    assert_agrees(nl.solve(problem, [0.1, 0], paths=600, control=False, seed=1), 1.0)


def test_a_control_variate_is_never_much_worse_than_none():
    def checkerboard(x):
        return np.sign(np.sin(40 * x[0]) * np.sin(37 * x[1]))

    problem = nl.Problem(SQUARE, checkerboard, dirichlet=nl.Dirichlet())
    with_it, without = (nl.solve(problem, [0, 0], paths=20_000, control=c, seed=1) for c in (1, 0))
    assert with_it.stderr[0] < 1.5 * without.stderr[0]
    assert with_it.steps < 1.5 * without.steps


@pytest.mark.parametrize("control", [True, False])
def test_a_tolerance_out_of_reach_stops_at_the_budget(control):
    problem, truth = discontinuous("pure")
    with pytest.warns(RuntimeWarning, match="Raise budget"):
        estimate = nl.solve(problem, POINTS, tol=1e-9, control=control, budget=3e6, seed=1)
    assert 1e6 < estimate.steps < 3.3e6
    assert_agrees(estimate, truth)


def test_paths_fixes_the_work():
    estimate = nl.solve(smooth("pure")[0], POINTS, paths=1e3, seed=1)
    assert estimate.paths.tolist() == [1000] * 3


@pytest.mark.parametrize("time", [1.2e-4, 2e-3])
def test_the_bar_holds_where_few_walks_reach_a_heated_wall_in_time(time):
    """About one walk in a hundred scores at all, so that whole runs may see nothing."""
    heater, reach, z = nl.Flux(lambda x: x[0] == 0, 1), 2 * time**0.5, 1.9
    problem = nl.Problem(nl.Box([0, 0], [1, 1]), conductivity=1, boundary=[heater], initial=0)
    truth = reach * (np.exp(-z * z) / np.pi**0.5 - z * erfc(z))
    options = {"horizon": time, "tol": reach / 50, "control": False}
    runs = [nl.solve(problem, [reach * z, 0.5], seed=s, **options) for s in range(40)]
    values, bars = np.array([[run.value[0], run.stderr[0]] for run in runs]).T
    assert (values == 0).any() and (np.abs(values - truth) <= 4 * bars).all()
    assert abs(values.mean() - truth) < 4 * values.std() / 40**0.5 < truth
