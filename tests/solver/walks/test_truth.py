"""The default method and the Euler scheme against closed forms and finite elements."""

import numpy as np
import pytest
import shapely
from cases import L_VERTICES, SQUARE, assert_agrees, manufactured

import neumann_lib as nl
from yardsticks import finite_elements as fem

pytestmark = pytest.mark.usefixtures("by_the_solver")

both_ways = pytest.mark.parametrize(
    "options", [{"paths": 600}, {"paths": 8000, "control": False}], ids=["control", "plain"]
)
both_controls = pytest.mark.parametrize("control", [True, False], ids=["control", "plain"])
DISC = nl.Ball([0, 0], 1)
PLATE = nl.Polygon(shapely.box(-1, -1, 1, 1).difference(shapely.box(-0.2, -0.3, 0.3, 0.1)))
FULL = np.array([[2.0, 0.8], [0.8, 1.0]])


def right(x):
    return x[0] > 0.999


def varying_matrix(x):
    shear = 0.6 * np.sin(1.5 * x[0] + x[1])
    return np.array([[1.5 + x[1] / 2, shear], [shear, 1 + 0 * shear]])


@both_ways
def test_disc_with_flux_cos_theta(options):
    points = np.array([[0.5, 0], [-0.6, 0.6], [1, 0]])
    problem = nl.Problem(DISC, flux=lambda x, n: n[0])
    assert_agrees(nl.solve(problem, points, seed=1, **options), 2 * points[:, 0])


@both_controls
def test_warping_of_an_equilateral_triangle(control):
    triangle = nl.Polygon([(-2, 0), (1, -np.sqrt(3)), (1, np.sqrt(3))])
    problem = nl.Problem(triangle, flux=lambda x, n: x[1] * n[0] - x[0] * n[1], diffusion=2)
    x, y = np.array([[0.9, 0.8], [-0.5, 0.7], [1, np.sqrt(3)], [1, 1]]).T
    truth = (3 * x**2 * y - y**3) / 6
    estimate = nl.solve(problem, np.c_[x, y], tol=0.015, control=control, seed=2)
    assert_agrees(estimate, truth)


@both_ways
@pytest.mark.parametrize(
    ("domain", "terms", "points"),
    [
        (nl.Polygon([(0, 0), (1, -0.08), (1, 0.08)]), {"where": right}, [[0, 0], [0.5, 0.04]]),
        (SQUARE, {"a": FULL, "where": right}, [[0, 0], [-1, 1]]),
        (SQUARE, {"a": varying_matrix, "where": right}, [[0, 0], [-1, 1]]),
        (PLATE, {"a": lambda x: 1 + x[0] ** 2, "b": [0.5, -1], "where": right}, [[0.3, 0.1]]),
        (PLATE, {"c": lambda x: 1 + x[0]}, [[0.3, 0.1], [-1, 0.5]]),
        (SQUARE, {"r": 0.7}, [[0, 0], [1, 1]]),
        (SQUARE, {"r": 40.0}, [[0, 0], [1, 0.5]]),
        (SQUARE, {"c": 300.0}, [[0, 0], [1, 1]]),
        (DISC, {"a": FULL, "r": 1.0, "c": 0.5}, [[0, 0], [0.6, 0.8]]),
        (DISC, {"where": True}, [[0, 0], [0.9, 0]]),
        (nl.Ball([0] * 5, 1), {"r": 1.0}, [[0.3] * 5]),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else type(value).__name__,
)
def test_general_operators(domain, terms, points, options):
    problem, u = manufactured(domain, np.resize([0.8, 0.5], domain.dimension), **terms)
    assert_agrees(nl.solve(problem, points, seed=3, **options), u(np.array(points, float).T))


@both_controls
def test_a_ball_in_one_dimension_has_two_ends(control):
    problem, u = manufactured(nl.Ball([0], 1), [0.8], where=right, b=lambda x: -x)
    estimate = nl.solve(problem, [[0], [-1]], tol=0.05, control=control, seed=3)
    assert_agrees(estimate, u(np.array([[0, -1]])))


@pytest.mark.parametrize("d", [1, 3, 20, 50])
def test_boxes_in_many_dimensions(d):
    k = np.full(d, 1 / np.sqrt(d))
    problem, u = manufactured(nl.Box([-1] * d, [1] * d), k)
    point = np.full(d, 1 / np.sqrt(d))
    assert_agrees(nl.solve(problem, point, paths=1500, seed=4), u(point) - np.prod(np.sinh(k) / k))


@pytest.mark.parametrize("d", [3, 50])
def test_balls_in_many_dimensions(d):
    problem = nl.Problem(nl.Ball([0] * d, 1), source=-d, flux=1)
    assert_agrees(nl.solve(problem, [0] * d, paths=300, seed=5), -d / (d + 2))


@both_ways
def test_l_shape_with_its_singular_corner(options):
    left = nl.Dirichlet(lambda x: x[0] < -0.999, 0)
    problem = nl.Problem(nl.Polygon(L_VERTICES), 1, dirichlet=left)
    estimate = nl.solve(problem, [[0.5, -0.5], [-0.5, 0.5], [-0.05, -0.05]], seed=6, **options)
    assert_agrees(estimate, [3.21619, 1.06148, 2.13018], slack=1e-5)  # by graded finite elements


@both_controls
@pytest.mark.parametrize("drift", [lambda x: (-2 * x[1], 2 * x[0]), lambda x: (1 - x[1], x[0])])
def test_rotating_drift(drift, control):
    points, source = [[0.5, 0.2], [-1, 1]], lambda x: np.exp(x[0]) + x[1]
    problem = nl.Problem(SQUARE, source, drift=drift, imbalance="subtract")
    truth = fem.solve(fem.square_mesh(32), points, source, b=drift)
    assert_agrees(nl.solve(problem, points, tol=0.015, control=control, seed=7), truth, slack=1e-5)


@both_ways
def test_full_diffusion_matrix_around_a_hole(options):
    ring = nl.Polygon(shapely.box(-1, -1, 1, 1).difference(shapely.box(-0.5, -0.25, 0.25, 0.25)))
    mesh = fem.square_mesh(96, lambda x: (abs(x[0] + 0.125) < 0.375) & (abs(x[1]) < 0.25))
    points, source = [[0.7, 0.5], [-0.8, 0]], lambda x: x[0] + x[1] ** 2
    problem = nl.Problem(ring, source, diffusion=FULL, imbalance="subtract")
    truth = fem.solve(mesh, points, source, a=FULL)
    assert_agrees(nl.solve(problem, points, seed=8, **options), truth, slack=2e-3)


@both_ways
def test_two_dirichlet_parts_and_a_reflecting_one_on_one_side(options):
    vertices = [(-1, -1), (-0.5, -1), (0.25, -1), (1, -1), (1, 1), (-1, 1)]
    parts = [
        (lambda x: (x[1] < -0.999) & (x[0] < -0.5), 1),
        (lambda x: (x[1] < -0.999) & (x[0] > 0.25), 0),
    ]
    problem = nl.Problem(nl.Polygon(vertices), dirichlet=[nl.Dirichlet(*part) for part in parts])
    points = [[-0.45, -0.95], [0.6, 0]]
    coarse, fine = (
        fem.solve(fem.square_mesh(n), points, lambda x: 0, dirichlet=parts) for n in (64, 128)
    )
    # At such a junction, finite elements have order 1.
    assert_agrees(nl.solve(problem, points, seed=9, **options), 2 * fine - coarse, slack=5e-4)


@both_controls
def test_a_small_round_exit_is_not_stepped_over(control):
    rings = [shapely.Point(0, 0).buffer(radius, quad_segs=64) for radius in (1, 0.02)]
    parts = [
        nl.Dirichlet(lambda x: np.hypot(*x) > 0.5, 0),
        nl.Dirichlet(lambda x: np.hypot(*x) < 0.5, 1),
    ]
    problem = nl.Problem(nl.Polygon(rings[0].difference(rings[1])), dirichlet=parts)
    truth = np.log(0.2) / np.log(0.02)
    assert_agrees(
        nl.solve(problem, [0.2, 0], tol=0.01, control=control, seed=10), truth, slack=1e-4
    )


@pytest.mark.parametrize("width", [None, 0.02])
@pytest.mark.parametrize(
    ("domain", "terms"),
    [
        (PLATE, {"a": varying_matrix, "b": lambda x: (-x[1], x[0]), "where": right}),
        (DISC, {"a": FULL, "r": 0.5, "c": 0.5}),
        (nl.Box([-1] * 3, [1] * 3), {"where": right}),
    ],
    ids=["plate", "disc", "cube"],
)
def test_euler_on_other_domains_and_operators(domain, terms, width):
    problem, u = manufactured(domain, np.resize([0.8, 0.5], domain.dimension), **terms)
    point = np.full(domain.dimension, 0.6)
    estimate = nl.solve(problem, point, scheme=nl.Euler(0.002, width), paths=5000, seed=11)
    assert_agrees(estimate, u(point))
