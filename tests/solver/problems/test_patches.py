"""A region as `where` picks exactly the boundary inside it."""

import numpy as np
import pytest
from cases import L_VERTICES, SQUARE, assert_agrees

import neumann_lib as nl
from yardsticks import problems


def exponential(domain, region, k):
    """u = exp(k·x), with a wrong flux on the patch and a wrong value off it, to test its rim."""
    k = np.array(k)

    def u(x):
        return np.exp(k @ x)

    def inside(x, margin):
        return (
            np.abs(x.T - (region.lower + region.upper) / 2)
            < (region.upper - region.lower) / 2 + margin
        ).all(axis=1)

    return nl.Problem(
        domain,
        lambda x: -k @ k * u(x),
        lambda x, n: k @ n * u(x) + 100 * inside(x, -1e-6),
        conductivity=1,
        dirichlet=nl.Dirichlet(region, lambda x: u(x) + 100 * ~inside(x, 1e-6)),
    ), u


@pytest.mark.parametrize(
    ("domain", "region"),
    [
        (SQUARE, nl.Box([-2, 0.3], [0.2, 2])),
        (nl.Polygon(L_VERTICES), nl.Box([-2, -2], [0.3, -0.4])),
        (nl.Ball([0, 0], 1), nl.Box([0.2, -2], [2, 0.5])),
        (nl.Box([-1] * 3, [1] * 3), nl.Box([-0.7, -0.5, -2], [0.6, 0.8, -0.9])),
        (nl.Box([-1] * 5, [1] * 5), nl.Box([-2] * 5, [-0.99, 0.5, 2, 2, 2])),
    ],
    ids=repr,
)
def test_walks_leave_by_the_patch_and_nowhere_else(domain, region):
    problem, u = exponential(domain, region, [0.5, -0.3, 0.2, 0, 0.1][: domain.dimension])
    point = np.full(domain.dimension, -0.3)
    assert_agrees(nl.solve(problem, point, tol=0.02, control=False, seed=1), u(point))


@pytest.mark.parametrize("options", [{"control": False}, {"scheme": nl.Euler(2e-4)}], ids=str)
def test_escape_from_a_disc_by_walks_alone(options):
    case = problems.escape_from_disc(1)
    assert_agrees(case.solve(tol=0.02, seed=2, **options), case.truth, slack=0.01)


def test_the_field_and_the_integral_of_an_escape_time():
    """u − (1 − r²) / 4 is harmonic, so its mean is its value at the centre."""
    case = problems.escape_from_disc(0.3)
    assert_agrees(nl.integrate(case.problem, 1 / np.pi, tol=0.005, seed=3), case.truth - 1 / 8)
    u = nl.field(case.problem, tol=0.01, seed=3)
    assert abs(u([0, 0])[0] - case.truth) <= u.error <= 0.01


def test_a_polygon_as_a_region_is_as_good_as_vertices_there():
    cut = nl.Polygon([(-1, -1), (0.2, -1), (1, -1), (1, 1), (-1, 1), (-1, 0.2)])
    by_edges = nl.Problem(cut, 1, dirichlet=nl.Dirichlet(lambda x: x[0] + x[1] < -0.8))
    wedge = nl.Polygon([(-2, -2), (1.2, -2), (-2, 1.2)])
    by_region = nl.Problem(SQUARE, 1, dirichlet=nl.Dirichlet(wedge))
    one, other = (nl.solve(p, [1, 1], tol=0.003, seed=4) for p in (by_edges, by_region))
    assert_agrees(other, one.value, slack=4 * one.stderr[0])


def test_a_region_that_holds_whole_faces_serves_every_scheme():
    problem = nl.Problem(SQUARE, 1, dirichlet=nl.Dirichlet(nl.Box([-2, -1], [-1, 1])))
    assert_agrees(nl.solve(problem, [1, 0], scheme=nl.WalkOnSpheres(0.1), seed=5), 4)
