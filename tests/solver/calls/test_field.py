"""`field` and `integrate`, and the errors that fields report."""

from unittest.mock import Mock

import numpy as np
import pytest
import shapely
from cases import SQUARE, manufactured
from matplotlib.figure import Figure
from scipy.special import erfc

import neumann_lib as nl
from neumann_lib.solver.geometry.contract import shape_of
from neumann_lib.solver.planning import local_fit
from yardsticks import finite_elements as fem
from yardsticks import problems
from yardsticks.solids import prism

MEAN = np.sinh(1) ** 2


def assert_within(integral, truth, slack=0.0):
    assert abs(integral.value - truth) <= 4 * integral.stderr + slack
    assert 8 * integral.stderr < abs(truth) / 2


def cloud(domain):
    x = np.random.default_rng(1).uniform(-0.05, 1.05, (2000, domain.dimension))
    return shape_of(domain).pull_inside((domain.lower + x * (domain.upper - domain.lower)).T)


@pytest.mark.parametrize(
    ("domain", "terms", "mean", "tol"),
    [
        (nl.Box([-1], [1]), {"r": 1.0}, 0, 1e-8),
        (SQUARE, {}, MEAN, 1e-7),
        (SQUARE, {"b": [0.5, 0]}, np.sinh(2) / 2, 1e-3),
        (nl.Ball([0, 0], 1), {}, 1.2717234563121371, 1e-4),  # √2 I₁(√2)
        (nl.Box([-1] * 3, [1] * 3), {"where": lambda x: x[0] > 0.999}, 0, 1e-3),
    ],
    ids=["line", "square", "drifted", "disc", "cube"],
)
@pytest.mark.filterwarnings("error")
def test_a_smooth_field_is_within_its_error_and_that_within_tol(domain, terms, mean, tol):
    problem, exact = manufactured(domain, [1] * domain.dimension, **terms)
    u, x = nl.field(problem, tol=tol, seed=1), cloud(domain)
    assert np.abs(u(x.T) - exact(x) + mean).max() <= 1.5 * u.error
    assert u.error <= tol
    assert np.abs(u.gradient(x.T) - exact(x)[:, None]).max() < 300 * tol


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_a_field_with_a_singular_corner(tol):
    """u = r^⅔ cos ⅔θ has no flux through the two edges at the reflex corner."""

    def exact(x):
        angle = (np.arctan2(x[1], x[0]) - np.pi / 2 + 1e-9) % (2 * np.pi)
        return np.hypot(*x) ** (2 / 3) * np.cos(2 * angle / 3)

    domain = nl.Polygon(problems.L_VERTICES)
    outer = nl.Dirichlet(lambda x: np.abs(x).max(axis=0) > 0.999, exact)
    u = nl.field(nl.Problem(domain, dirichlet=outer), tol=tol, seed=2)
    x = np.hstack([cloud(domain) * scale for scale in (1, 0.03, 1e-3)])
    assert np.abs(u(x.T) - exact(x)).max() <= 1.5 * u.error
    assert u.error <= tol


def test_the_warping_of_a_channel_against_finite_elements():
    problem, outline = problems.channel().problem, shapely.Polygon(problems.channel_outline())
    x = shapely.get_coordinates(outline.buffer(-1e-6, join_style="mitre").segmentize(10))
    truth = fem.solve(
        fem.polygon_mesh(outline, 1.5), x, lambda x: 0, problems.warping_flux, 2 * np.eye(2)
    )
    u = nl.field(problem, seed=3)  # by default, to a thousandth of the range
    assert np.abs(u(x) - truth).max() <= u.error <= 1.2e-3 * np.ptp(truth)
    assert isinstance(u, nl.Field) and "error about" in repr(u)
    levels = nl.plot(u, ax=Figure().subplots()).collections[0].levels
    assert levels[[0, -1]] == pytest.approx([truth.min(), truth.max()], rel=0.1)


def test_a_field_with_one_hot_side_says_where_its_error_does_not_hold():
    hot, cold = nl.Dirichlet(lambda x: x[1] == 1, 1), nl.Dirichlet(lambda x: x[1] < 1, 0)
    with pytest.warns(UserWarning, match="Dirichlet values jump"):
        u = nl.field(nl.Problem(problems.SQUARE, dirichlet=[hot, cold]), tol=5e-3, seed=4)
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 600, 1)) ** 2
    k, depth = np.pi * np.arange(1, 8000, 2), np.maximum(y, 1e-3)
    decay = np.exp(-k * depth) * np.expm1(-2 * k * (1 - depth)) / np.expm1(-2 * k)
    truth = (4 / k * np.sin(k * x) * decay).sum(axis=1)
    assert np.abs(u(np.c_[x, 1 - depth]) - truth).max() <= u.error <= 5e-3


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_singular_corner_is_not_taken_for_a_jump():
    problem = nl.Problem(nl.Polygon(problems.L_VERTICES), 1, dirichlet=nl.Dirichlet())
    u = nl.field(problem, tol=2e-5, seed=4)
    assert abs(u([0, 0])[0]) <= u.error <= 2e-5


def test_a_field_with_a_narrow_source():
    u = nl.field(problems.narrow_source().problem, tol=1e-3, seed=4)
    r = np.geomspace(6e-3, 1, 50)
    assert np.abs(u(np.c_[0.6 * r, 0.8 * r]) + np.log(r) / (2 * np.pi)).max() <= u.error <= 1e-3


def test_the_error_of_a_field_is_not_padded():
    """The source jumps at x = 0.3, so u is two parabolas, which the fit cannot match exactly."""
    left = nl.Dirichlet(lambda x: x[0] < -0.999, 0)
    problem = nl.Problem(SQUARE, lambda x: np.sign(x[0] - 0.3), diffusion=2, dirichlet=left)
    u, points = nl.field(problem, tol=1e-3, seed=1), cloud(SQUARE)
    x = points[0]
    truth = np.where(x < 0.3, (x + 1) * (x - 0.2) / 2, 0.31 - (1 - x) ** 2 / 2)
    error = np.abs(u(points.T) - truth).max()
    assert error <= u.error < 10 * error


def test_a_spectral_error_looks_where_the_residual_is_largest():
    """Prandtl's function on an I-beam, IPE 300, which no polynomial of degree 12 can follow."""
    angles = np.radians(np.linspace(180, 90, 7))
    root = np.c_[18.55 + 15 * np.cos(angles), 124.3 + 15 * np.sin(angles)]
    quarter = np.vstack([root, [(75, 139.3), (75, 150)]])
    half = np.vstack([quarter, quarter[::-1] * [-1, 1]])
    outline = shapely.Polygon(np.vstack([half, -half]))
    problem = nl.Problem(nl.Polygon(outline), 2, diffusion=2, dirichlet=nl.Dirichlet())
    mesh = fem.polygon_mesh(outline, 2.5)
    x = mesh.p[:, mesh.t].mean(axis=1).T
    truth = fem.solve(mesh, x, lambda x: 2, a=2 * np.eye(2), dirichlet=[(None, 0)])
    u = nl.spectral(problem, 12, seed=5)
    error = np.abs(u(x) - truth).max()
    assert 0.9 * error < u.error < 3 * error


def test_the_torsion_constant_of_a_channel():
    problem = nl.Problem(
        problems.channel().problem.domain, 2, diffusion=2, dirichlet=nl.Dirichlet()
    )
    integral = nl.integrate(problem, weight=2, tol=50, seed=6)
    assert integral.stderr <= 50
    assert_within(integral, problems.TORSION_CONSTANT, 1)
    assert repr(integral).startswith("∫ = 183")


@pytest.mark.parametrize("effort", [{"tol": 1e-3}, {"paths": 2000}, {}])
@pytest.mark.parametrize(
    ("terms", "weight", "over", "truth"),
    [
        ({"r": 1.0}, 1, "domain", 4 * MEAN),
        ({"where": lambda x: x[0] > 0.999}, 1, "boundary", 8 * np.sinh(1) * np.cosh(1)),
        ({}, lambda x: x[0], "domain", 4 * np.sinh(1) / np.e),
        ({}, 0.5, "boundary", 4 * np.sinh(1) * np.cosh(1) - 4 * MEAN),
        ({"b": [0.5, 0]}, 1, "domain", 4 * MEAN - 2 * np.sinh(2)),
    ],
    ids=["robin", "mixed", "moment", "pure", "drifted"],
)
def test_integrals_of_an_exponential(terms, weight, over, truth, effort):
    problem, _ = manufactured(SQUARE, [1, 1], **terms)
    assert_within(nl.integrate(problem, weight, over, seed=7, **effort), truth)


def test_the_error_bars_of_integrals_match_their_errors():
    """They hold, and are at most three times too wide. Here u = x − x|x|/2, and ∫ x u = 5/6."""
    problem = nl.Problem(SQUARE, lambda x: np.sign(x[0]), diffusion=2)
    runs = [nl.integrate(problem, lambda x: x[0], paths=500, seed=seed) for seed in range(20)]
    scores = np.array([(run.value - 5 / 6) / run.stderr for run in runs])
    assert 1 / 3 < np.sqrt(np.mean(scores**2)) < 1 + 4 / np.sqrt(2 * len(runs))


def test_a_narrow_weight_reads_u_like_a_sensor():
    problem, u = manufactured(SQUARE, [1, 1], r=1.0)
    integral = nl.integrate(problem, lambda x: problems.bump(x, (0.3, 0.2), 2e-3), tol=1e-3, seed=8)
    assert integral.stderr <= 1e-3
    assert_within(integral, np.exp(4e-6) * u(np.array([0.3, 0.2])))


def test_an_integral_where_no_fit_is_close():
    """In six dimensions the walks carry the integral. Here ∫ sign(x₀) u, with u = x₀ − x₀|x₀|/2."""
    problem = nl.Problem(nl.Box([-1] * 6, [1] * 6), lambda x: np.sign(x[0]), diffusion=2)
    assert_within(nl.integrate(problem, lambda x: np.sign(x[0]) / 64, tol=2e-3, seed=9), 1 / 3)


def test_the_error_holds_next_to_a_source_that_is_switched_on():
    problem = nl.Problem(
        nl.Ball([0, 0, 0], 1), nl.PointSource([0, 0, 0]), conductivity=1, initial=0
    )
    u, r = nl.field(problem, tol=0.3, horizon=1e-3, seed=1), np.geomspace(1e-3, 0.5, 40)
    truth = erfc(r / 2 / 1e-3**0.5) / (4 * np.pi * r)
    assert np.abs(u(np.outer(r, [0.48, 0.6, 0.64])) - truth).max() <= u.error <= 0.3


def waves():
    return nl.Problem(
        SQUARE, lambda x: np.sin(25 * x[0]) * np.sin(25 * x[1]), dirichlet=nl.Dirichlet()
    )


@pytest.mark.filterwarnings("error")
def test_with_no_tol_a_field_goes_on_to_a_hundredth_of_its_range(monkeypatch):
    monkeypatch.setattr("neumann_lib.solver.calls.arguments.UNASKED_STEPS", 2e6)
    u = nl.field(waves(), seed=1)
    assert u.steps > 2e6
    assert u.error < 0.02 * np.ptp(u(cloud(SQUARE).T))


def test_with_no_tol_a_field_that_misses_a_hundredth_names_the_limit():
    with pytest.warns(RuntimeWarning, match=r"1% of the range .* Raise budget \(now 2e\+06"):
        nl.field(waves(), budget=2e6, seed=1)


def test_a_field_that_runs_out_of_cells_does_not_blame_the_budget(monkeypatch):
    monkeypatch.setattr("neumann_lib.solver.planning.local_fit.MOST_CELLS", {2: 100})
    with pytest.warns(RuntimeWarning, match="More work would not help"):
        nl.field(waves(), tol=1e-6, seed=1)


def test_a_field_that_runs_out_of_cells_is_not_fitted_again(monkeypatch):
    monkeypatch.setattr(local_fit, "MOST_CELLS", {2: 100})
    monkeypatch.setattr(local_fit, "cells_around", starts := Mock(wraps=local_fit.cells_around))
    with pytest.warns(RuntimeWarning):
        nl.field(waves(), tol=1e-6, seed=1)
    assert starts.call_count == 1


def test_the_check_of_a_solid_may_start_on_an_edge_where_the_data_jump():
    """u = z. The top's flux must not be scored on the sides."""
    bar = nl.Mesh(*prism(shapely.box(0, 0, 0.3, 0.3), 1))
    base = nl.Dirichlet(lambda x: x[2] < 1e-9)
    problem = nl.Problem(bar, flux=lambda x, n: x[2] > 1 - 1e-9, conductivity=1, dirichlet=base)
    u = nl.field(problem, tol=1e-3, seed=1, budget=1e7)
    assert abs(u([0.3, 0.3, 1])[0] - 1) <= u.error + 1e-12 < 1e-3
