"""The paper's spectral method, with its own schemes."""

import numpy as np
import pytest
from cases import SQUARE, manufactured

import neumann_lib as nl

pytestmark = pytest.mark.usefixtures("by_the_solver")

POINTS = np.random.default_rng(0).uniform(-1, 1, (200, 2))


PURE, EXACT = manufactured(SQUARE, [1, 1])


MEAN = np.sinh(1) ** 2


def test_the_papers_matrix_tends_to_the_identity():
    options = {"scheme": nl.Euler(0.005), "horizon": 4, "seed": 4}
    few, many = (nl.spectral(PURE, 2, paths=paths, **options).matrix for paths in (100, 10_000))
    far, near = (np.linalg.norm(matrix - np.eye(8)) for matrix in (few, many))
    assert near < far / 4
    assert near < 0.4


def test_approximate_centering_zeroes_the_sample_mean():
    options = {"scheme": nl.Euler(0.01, 0.01), "horizon": 3, "paths": 300, "seed": 5}
    u = nl.spectral(PURE, 8, centering=POINTS[:50], **options)
    assert abs(u(POINTS[:50]).mean()) < 1e-12
    np.testing.assert_allclose(u(POINTS), EXACT(POINTS.T) - EXACT(POINTS[:50].T).mean(), atol=1e-4)
    again = nl.spectral(PURE, 8, **options).centered(POINTS[:50])
    np.testing.assert_array_equal(again.values, u.values)


def test_walk_on_spheres_serves_too():
    u = nl.spectral(PURE, 6, scheme=nl.WalkOnSpheres(0.2), horizon=3, paths=200, seed=6)
    assert np.abs(u(POINTS) - EXACT(POINTS.T) + MEAN).max() < 0.01


def test_the_uncentered_matrix_tends_to_the_identity_less_the_means():
    """The walks find each Lagrange polynomial less its mean, which is a weight of Fejér's rule."""
    u = nl.spectral(PURE, 2, scheme=nl.Euler(0.005), horizon=4, paths=10_000, seed=4)
    means = np.kron([2, 5, 2], [2, 5, 2]) / 81
    assert np.abs(u.uncentered_matrix - (np.eye(9) - means)).max() < 0.12
    np.testing.assert_array_equal(u.nodes, np.delete(nl.chebyshev_grid(SQUARE, 3), 4, axis=0))


def test_the_condition_number_is_in_the_maximum_norm():
    u = nl.spectral(PURE, 3, scheme=nl.Euler(0.01), horizon=2, paths=50, seed=7)
    np.testing.assert_allclose(u.condition_number, np.linalg.cond(u.matrix, np.inf))
