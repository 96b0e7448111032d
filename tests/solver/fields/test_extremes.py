"""`u.max()` and `u.min()`."""

import numpy as np
import pytest
import shapely
from cases import L_VERTICES, SQUARE
from known_fields import field_of
from surfaces import TURN

import neumann_lib as nl
from yardsticks.solids import prism

ROD = nl.Box([0], [1])


def assert_extreme(u, extreme, value, point, within=1e-3):
    assert abs(extreme.value - value) <= u.error + 1e-7
    np.testing.assert_allclose(extreme.point, point, atol=within)
    assert u(extreme.point)[0] == pytest.approx(extreme.value, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    "make", [lambda p: nl.field(p, seed=1), lambda p: nl.spectral(p, 8, seed=1)]
)
def test_extremes_at_corners_of_a_pure_neumann_problem(make):
    u = make(nl.examples.pure(1))
    assert_extreme(u, u.max(), np.exp(2) - np.sinh(1) ** 2, [1, 1])
    assert_extreme(u, u.min(), np.exp(-2) - np.sinh(1) ** 2, [-1, -1])


def test_a_narrow_hot_spot_beats_a_wide_warm_one():
    center, width = np.array([[0.3137], [-0.4271]]), 3e-3

    def spot(x):
        return np.exp(-((x - center) ** 2).sum(axis=0) / width**2)

    def source(x):
        return 1 + spot(x) * (4 / width**2 - 4 * ((x - center) ** 2).sum(axis=0) / width**4)

    held = nl.Dirichlet(value=lambda x: (1 - x[0] ** 2) / 2)
    u = nl.field(nl.Problem(SQUARE, source, conductivity=1, dirichlet=held), tol=0.01, seed=1)
    assert_extreme(u, u.max(), 1 + (1 - 0.3137**2) / 2, center[:, 0])


def test_the_overshoot_at_a_jump_is_not_taken_for_an_extreme():
    parts = [nl.Dirichlet(lambda x: x[1] > 0.999, 1), nl.Dirichlet(lambda x: x[1] < 0.999, 0)]
    with pytest.warns(UserWarning, match="jump"):
        u = nl.field(nl.Problem(SQUARE, dirichlet=parts), tol=5e-3, seed=4)
    assert abs(u.max().value - 1) <= u.error and abs(u.min().value) <= u.error


@pytest.mark.parametrize(("domain", "value"), [(SQUARE, 100), (nl.Ball([0, 0], 1), -100)])
def test_a_contact_that_is_all_jump_holds_the_extreme(domain, value):
    parts = [nl.Dirichlet(), nl.Dirichlet(nl.Ball([1, 0], 5e-5), value)]
    with pytest.warns(UserWarning, match="jump"):
        u = nl.field(nl.Problem(domain, boundary=parts), tol=1, seed=1)
    at_contact, elsewhere = (u.max(), u.min())[:: np.sign(value)]
    assert abs(at_contact.value - value) <= u.error and abs(elsewhere.value) <= u.error <= 1
    assert np.linalg.norm(at_contact.point - [1, 0]) <= 5.1e-5


def test_a_point_source_on_an_interface_of_a_rod():
    """The two sides conduct 1 / 0.3 and 7 / 0.7 to the held ends."""
    terms = {"conductivity": 1, "materials": [nl.Material(nl.Box([0.3], [1]), 7)]}
    problem = nl.Problem(ROD, nl.PointSource([0.3], 40), dirichlet=nl.Dirichlet(), **terms)
    u = nl.field(problem, tol=1e-4, seed=1)
    assert_extreme(u, u.max(), 3, [0.3], 1e-6)


def test_a_point_source_in_the_plane_is_infinite_on_its_own_side_only():
    """u = −ln r / 2π, held on the boundary."""
    held = nl.Dirichlet(value=lambda x: -np.log(np.hypot(x[0] - 0.5, x[1] - 0.25)) / (2 * np.pi))
    sources = [nl.PointSource([0.5, 0.25], 3), nl.PointSource([0.5, 0.25], -2)]
    u = nl.field(nl.Problem(SQUARE, sources, conductivity=1, dirichlet=held), tol=1e-4, seed=1)
    assert repr(u.max()) == "u(0.5, 0.25) = inf"
    assert_extreme(u, u.min(), -np.log(np.hypot(1.5, 1.25)) / (2 * np.pi), [-1, -1])


def test_the_highest_of_many_like_peaks():
    def peaks(x):
        return np.prod(np.cos(40 * (x - 0.31)), axis=0) - 1e-3 * ((x - 0.31) ** 2).sum(axis=0)

    u = field_of(SQUARE, peaks)
    assert_extreme(u, u.max(), 1, [0.31, 0.31])


def test_a_narrow_oblique_ridge_is_followed_to_its_summit():
    u = field_of(SQUARE, lambda x: -1e5 * (x[1] - 0.37 * x[0]) ** 2 - (x[0] - 0.6) ** 2)
    assert_extreme(u, u.max(), 0, [0.6, 0.222])


def test_an_extreme_on_a_sphere_and_one_on_the_wall_of_a_hole():
    u = field_of(nl.Ball([1, 2, 3], 2), lambda x: [2, -3, 6] @ x)
    assert_extreme(u, u.max(), 14 + 14, np.array([1, 2, 3]) + np.array([2, -3, 6]) * 2 / 7)
    holed = nl.Polygon(L_VERTICES, [[(-0.6, -0.6), (-0.3, -0.6), (-0.3, -0.3)]])
    u = field_of(holed, lambda x: (x[0] + 0.42) ** 2 + (x[1] + 0.46) ** 2)
    assert_extreme(u, u.min(), 2 * 0.02**2, [-0.44, -0.44])


def test_an_extreme_on_the_edge_of_a_thin_oblique_fin():
    vertices, faces = prism(shapely.box(0, 0, 1, 1) | shapely.box(1, 0.5, 3, 0.501), 1)
    target = TURN.T @ [3.5, 0.7, 0.37]
    u = field_of(nl.Mesh(vertices @ TURN, faces), lambda x: ((x.T - target) ** 2).sum(axis=1))
    assert_extreme(u, u.min(), 0.5**2 + 0.199**2, TURN.T @ [3, 0.501, 0.37])
    assert repr(u.min()) == repr(u.min())
