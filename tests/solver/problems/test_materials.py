"""Conductivity and materials, against closed forms and finite elements."""

import numpy as np
import pytest
import skfem
from cases import assert_agrees
from scipy.special import erf
from skfem.helpers import dot, grad

import neumann_lib as nl
from yardsticks import problems
from yardsticks.problems import SQUARE, end

PLATES = [end(0, 0), end(0, 1, 1)]
RIGHT_HALF = nl.Box([0.5, 0], [1, 1])


@pytest.mark.parametrize("control", [True, False])
def test_a_conductivity_that_is_a_varying_matrix(control):
    """u = x² + y, with k = [[1 + x, y / 2], [y / 2, 2]]."""

    def k(x):
        return np.array([[1 + x[0], x[1] / 2], [x[1] / 2, 2 + 0 * x[0]]])

    problem = nl.Problem(
        SQUARE,
        lambda x: -2 - 5 * x[0],
        lambda x, n: np.einsum("ijm,im,jm->m", k(x), n, np.array([2 * x[0], 1 + 0 * x[0]])),
        conductivity=k,
    )
    estimate = nl.solve(problem, [0.9, 0.8], tol=0.025, control=control, seed=1)
    assert_agrees(estimate, 0.81 + 0.8 - 1 / 3 - 1 / 2)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("k", [1e-3, 1e3])
@pytest.mark.parametrize(("start", "stop"), [(0.5, 2), (0.47, 0.48)], ids=["overhanging", "thin"])
@pytest.mark.filterwarnings("error")
def test_a_layer_at_a_contrast_of_1000(dimension, k, start, stop):
    case = problems.layered_wall(dimension, k, start, stop)
    assert_agrees(case.solve(budget=2e8, seed=1), case.truth)


@pytest.mark.parametrize("k", [1e-3, 1e3])
def test_a_round_inclusion_at_a_contrast_of_1000(k):
    case = problems.round_inclusion(2, k)
    assert_agrees(case.solve(seed=1), case.truth)


@pytest.mark.parametrize("k", [0.2, 5])
def test_walks_alone_cross_an_interface(k):
    wall, disc = problems.layered_wall(2, k), problems.round_inclusion(2, k)
    assert_agrees(wall.solve(tol=wall.truth / 60, control=False, seed=2), wall.truth)
    assert_agrees(disc.solve(tol=0.02, control=False, seed=2), disc.truth)


def test_the_euler_scheme_crosses_an_interface():
    """u is 0.2 on it, where a jump in `diffusion` would give 0.5."""
    problem = nl.Problem(
        SQUARE, conductivity=4, materials=[nl.Material(RIGHT_HALF, 1)], dirichlet=PLATES
    )
    assert_agrees(nl.solve(problem, [0.5, 0.5], scheme=nl.Euler(5e-4), seed=3), 0.2)


@pytest.mark.parametrize("control", [True, False])
def test_two_anisotropic_materials(control):
    """u is linear on each side, with the slopes that match the normal flux."""
    left, right = np.array([[2, 0.5], [0.5, 1]]), np.array([[0.4, -0.3], [-0.3, 3]])
    slopes = np.array([1, 0.7]), np.array([(2.35 + 0.21) / 0.4, 0.7])

    def u(x):
        return np.where(x[0] < 0.5, slopes[0][0], slopes[1][0]) * (x[0] - 0.5) + 0.7 * x[1]

    problem = nl.Problem(
        SQUARE,
        flux=lambda x, n: np.where(x[0] < 0.5, left @ slopes[0] @ n, right @ slopes[1] @ n),
        conductivity=left,
        materials=[nl.Material(RIGHT_HALF, right)],
        dirichlet=end(0, 0, u),
    )
    assert_agrees(nl.solve(problem, [0.8, 0.9], tol=0.05, control=control, seed=4), u([0.8, 0.9]))


def test_later_materials_cover_earlier_ones_with_robin_walls_and_corners():
    inner = nl.Polygon([(0.25, 0.25), (0.75, 0.25), (0.75, 0.5), (0.25, 0.5)])
    materials = [nl.Material(RIGHT_HALF, 0.2), nl.Material(inner, 8)]
    problem = nl.Problem(
        SQUARE, 1, conductivity=1, materials=materials, robin=0.5, dirichlet=end(0, 0)
    )

    def k(x):
        is_inner = (abs(x[0] - 0.5) < 0.25) & (abs(x[1] - 0.375) < 0.125)
        return np.where(is_inner, 8, np.where(x[0] > 0.5, 0.2, 1))

    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 97)] * 2)
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    matrix = skfem.BilinearForm(lambda u, v, w: k(w.x) * dot(grad(u), grad(v))).assemble(basis)
    matrix += skfem.BilinearForm(lambda u, v, w: u * v / 2).assemble(basis.boundary())
    load = skfem.LinearForm(lambda v, w: v).assemble(basis)
    truth = skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs(lambda x: x[0] == 0)))
    points = np.array([[0.6, 0.4], [0.9, 0.9], [0.3, 0.8]])
    at_points = basis.probes(points.T) @ truth
    assert_agrees(nl.solve(problem, points, tol=3e-4, seed=5), at_points, slack=2e-4)
    assert_agrees(nl.integrate(problem, tol=3e-4, seed=5), load @ truth, slack=2e-4)
    u = nl.field(problem, tol=5e-3, seed=5)
    assert np.abs(u(points) - at_points).max() <= u.error <= 5e-3


def test_a_point_source_in_a_core():
    """Outside the core u is as without it. Inside it rises more slowly, by the factor k."""
    core = nl.Material(nl.Ball([0, 0], 0.5), 100)
    sources = [nl.PointSource([0, 0], np.pi), -1]
    problem = nl.Problem(problems.DISC, sources, conductivity=1, materials=[core])
    profile = np.log([0.2, 0.5, 0.9]) / -2 + np.square([0.2, 0.5, 0.9]) / 4
    u = nl.field(problem, tol=1e-4, seed=6)
    drop = (profile[0] - profile[1]) / 100 + profile[1] - profile[2]
    assert u([0.2, 0]) - u([0, 0.9]) == pytest.approx(drop, abs=2e-4)


@pytest.mark.parametrize("control", [True, False])
def test_two_bodies_in_sudden_contact(control):
    """Until the ends are felt, the joint keeps the mean temperature weighted by √k."""
    metal, time = nl.Material(nl.Box([0.5], [1]), 25), 2e-4
    problem = nl.Problem(
        nl.Box([0], [1]), conductivity=1, materials=[metal], initial=lambda x: x[0] > 0.5
    )
    estimate = nl.solve(problem, [0.5, 0.49], horizon=time, tol=4e-3, control=control, seed=7)
    assert_agrees(estimate, 5 / 6 * (1 - erf(np.array([0, 0.005]) / time**0.5)))


def test_a_jump_in_the_diffusion_gets_a_warning():
    with pytest.warns(UserWarning, match=r"diffusion jumps at \(0.5.*nl.Material"):
        nl.Problem(SQUARE, diffusion=lambda x: np.where(x[0] < 0.5, 8, 2), dirichlet=PLATES)


@pytest.mark.filterwarnings("error")
def test_a_steep_conductivity_is_no_jump():
    problem = nl.Problem(SQUARE, conductivity=lambda x: 2 + np.tanh(300 * (x[0] - 0.5)))
    assert "drift" in repr(problem)


def test_a_conductivity_that_is_smooth_only_in_name_is_refused():
    def wall(k):
        return nl.Problem(
            nl.Box([0], [1]), conductivity=k, dirichlet=nl.Dirichlet(value=lambda x: x[0])
        )

    for thickness in 1e-7, 3e-5:
        with pytest.raises(ValueError, match="nl.Material"):
            wall(lambda x, thickness=thickness: 3 + 0.9 * np.tanh((x[0] - 0.5) / thickness))
    wall(lambda x: 1e-3 + x[0])  # steep for its size, but no step
    wall(lambda x: 3 + 0.9 * np.tanh((x[0] - 0.5) / 3e-3))


def test_a_jump_on_a_line_is_found_wherever_it_is():
    for place in np.random.default_rng(1).uniform(0.01, 0.99, 40):
        with pytest.raises(ValueError, match="nl.Material"):
            nl.Problem(nl.Box([0], [1]), conductivity=lambda x, place=place: 1 + (x[0] > place))


def test_the_error_bar_allows_for_rounding_across_a_resistive_film():
    film = nl.Material(nl.Box([0.4, 0], [0.401, 1]), 1e-3)
    ends = nl.Dirichlet(lambda x: x[0] % 1 == 0, lambda x: x[0])
    problem = nl.Problem(nl.Box([0, 0], [1, 1]), conductivity=1, materials=[film], dirichlet=ends)
    estimate = nl.solve(problem, [0.2, 0.5], tol=0.01, seed=1)
    assert abs(estimate.value - 0.2 / 1.999) <= 4 * estimate.stderr < 1e-3


def test_a_film_of_insulation_inside_does_not_make_a_convective_wall_count_as_held():
    film = nl.Material(nl.Box([0.5], [0.502]), 0.001)
    warm, cold = nl.Convection(lambda x: x[0] < 0.5, 25, 1), nl.Convection(lambda x: x[0] > 0.5, 25)
    wall = nl.Problem(nl.Box([0], [1]), conductivity=1, materials=[film], boundary=[warm, cold])
    resistance = 2 / 25 + 0.998 + 0.002 / 0.001
    assert_agrees(nl.solve(wall, [0], tol=1e-4, seed=1), 1 - 1 / 25 / resistance)
    with pytest.raises(ValueError, match="as good as a Dirichlet"):
        coat = nl.Material(nl.Box([0], [0.002]), 0.001)
        nl.Problem(nl.Box([0], [1]), conductivity=1, materials=[coat], boundary=[warm, cold])
