"""Point sources inside and on walls, against Green's functions."""

import numpy as np
import pytest
from cases import assert_agrees

import neumann_lib as nl
from neumann_lib.solver.problems.sectors import sectors
from neumann_lib.solver.problems.statement import equation_of
from yardsticks.problems import DISC, SQUARE, end

COLD = nl.Dirichlet()


@pytest.mark.parametrize(("place", "control"), [(0.3, True), (0.3, False), (0.999, True)])
def test_a_source_in_a_cold_ball(place, control):
    """By Kelvin's image, seen from a point on the axis through the source."""
    source = nl.PointSource([place, 0, 0], 2)
    problem = nl.Problem(nl.Ball([0, 0, 0], 1), source, conductivity=3, dirichlet=COLD)
    truth = 2 / (12 * np.pi) * (1 / (place + 0.2) - 1 / (1 + 0.2 * place))
    assert_agrees(nl.solve(problem, [-0.2, 0, 0], tol=truth / 25, control=control, seed=1), truth)


def test_electrodes_on_the_rim_of_a_disc():
    electrodes = [nl.PointSource([1, 0], 1), nl.PointSource([-1, 0], -1)]
    problem = nl.Problem(DISC, electrodes, conductivity=2)
    assert_agrees(nl.solve(problem, [0.5, 0], tol=1e-4, seed=2), np.log(3) / (2 * np.pi))
    # By reciprocity with the function x, whose flux is 2 cos θ.
    assert_agrees(nl.integrate(problem, lambda x: x[0], "boundary", tol=5e-3, seed=2), 1)


@pytest.mark.parametrize("at", [[1, 0.3], [1, 1], [0.99999, 0.5]], ids=str)
def test_all_of_a_source_on_a_wall_or_in_a_corner_enters(at):
    """It all leaves by the cold side, so the mean of u across the square is x."""
    problem = nl.Problem(SQUARE, nl.PointSource(at), conductivity=1, dirichlet=end(0, 0))
    assert_agrees(nl.integrate(problem, tol=1e-3, seed=3), 0.5)


def test_a_source_and_a_function_add_up_and_balance():
    problem = nl.Problem(DISC, [lambda x: -2 * (x**2).sum(axis=0), nl.PointSource([0, 0], np.pi)])
    r = np.array([0.1, 0.8])
    truth = r**4 / 4 - np.log(r) - 1 / 12 - 1 / 2
    assert_agrees(nl.solve(problem, np.c_[r, 0 * r], tol=1e-3, seed=4), truth)
    u = nl.field(problem, tol=1e-3, seed=4)
    assert np.abs(u(np.c_[0 * r, r]) - truth).max() <= u.error <= 1e-3


def test_under_a_drift_sources_balance_by_the_invariant_density():
    """That is exp(2x). Between the two, u′ = −exp(−2 (x − 0.3)), and elsewhere u is flat."""

    def wells(sink):
        both = [nl.PointSource([0.3], 1), nl.PointSource([0.8], -sink)]
        return nl.Problem(nl.Box([0], [1]), both, conductivity=1, drift=[2])

    x = np.linspace(0, 1, 100_001)
    u = np.exp(-2 * (np.clip(x, 0.3, 0.8) - 0.3)) / 2
    truth = u[0] - np.average(u, weights=np.exp(2 * x))
    assert_agrees(nl.solve(wells(np.exp(-1)), [0.1], tol=1e-3, seed=5), truth)
    with pytest.raises(ValueError, match="compatibility"):
        nl.solve(wells(1), [0.1], tol=1e-3)


def test_on_a_line_u_is_exact_at_the_source():
    problem = nl.Problem(nl.Box([0], [1]), nl.PointSource([0.3]), conductivity=1, dirichlet=COLD)
    assert nl.solve(problem, [0.3], tol=1e-10, seed=6).value == pytest.approx(0.21, abs=2e-10)


def test_a_source_that_misses_an_interface_by_rounding():
    layer = nl.Material(nl.Box([1 / 3], [1]), 10)
    source = nl.PointSource([0.3333333])
    problem = nl.Problem(nl.Box([0], [1]), source, conductivity=1, materials=layer, dirichlet=COLD)
    assert_agrees(nl.solve(problem, [2 / 3], tol=1e-4, seed=7), 1 / 36, 1e-7)


@pytest.mark.parametrize("miss", [1.2e-8, 3e-6])
def test_an_electrode_that_misses_a_vertex_by_rounding(miss):
    cube, source = nl.Box([0] * 3, [1] * 3), nl.PointSource([1 - miss] * 3)
    problem = nl.Problem(cube, source, conductivity=1, dirichlet=end(0, 0))
    assert_agrees(nl.integrate(problem, tol=0.02, seed=8), 0.5)


def test_a_source_between_two_anisotropic_materials_keeps_its_strength():
    """All that it gives is absorbed, so the integral of u is strength / absorption."""
    k = np.array([[1, 0.8], [0.8, 1]])
    right, source = nl.Material(nl.Box([0.5, 0], [1, 1]), 10 * k), nl.PointSource([0.5, 0])
    problem = nl.Problem(SQUARE, source, conductivity=k, materials=right, absorption=10)
    assert_agrees(nl.integrate(problem, tol=4e-3, seed=9), 0.1)


def test_at_the_tip_of_a_wedge_conductivities_count_by_their_angles():
    wedge = nl.Material(nl.Polygon([(0.5, 0.5), (0.9, 0.5), (0.9, 0.6)]), 100)
    problem = nl.Problem(
        SQUARE, nl.PointSource([0.5, 0.5]), conductivity=1, materials=wedge, robin=1
    )
    sources = equation_of(problem).point_sources
    mean = 1 + 99 * np.arctan(1 / 4) / (2 * np.pi)
    assert sources.amplitudes / sources.conductivities[0, 0, 0] == pytest.approx(1 / mean, rel=1e-9)


@pytest.mark.parametrize("d", [2, 3])
def test_sectors_have_the_shares_that_random_rays_give(d):
    rng = np.random.default_rng(10)
    normals, rays = rng.normal(size=(4, d)), rng.normal(size=(d, 100_000))
    middles, shares = sectors(normals)
    kinds, found = (2 ** np.arange(4) @ (normals @ x > 0) for x in (middles, rays))
    expected = np.bincount(kinds, shares, 16)
    assert shares.sum() == pytest.approx(1)
    assert np.all(
        abs(np.bincount(found, minlength=16) / 1e5 - expected) <= 4 * (expected / 1e5) ** 0.5
    )


def test_the_integral_sees_a_source_in_a_small_insulator():
    origin, radius, k = [0, 0, 0], 0.03, 1e-3
    problem = nl.Problem(
        nl.Ball(origin, 1),
        nl.PointSource(origin),
        conductivity=1,
        materials=nl.Material(nl.Ball(origin, radius), k),
        dirichlet=COLD,
    )
    for seed in range(3):
        assert_agrees(nl.integrate(problem, tol=0.01, seed=seed), (1 + radius**2 * (1 / k - 1)) / 6)
