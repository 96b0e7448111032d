"""The spectral method with the default walks, on any domain."""

import numpy as np
import pytest
from cases import L_VERTICES, SQUARE, manufactured

import neumann_lib as nl
from neumann_lib.solver.geometry.contract import shape_of

POINTS = np.random.default_rng(0).uniform(-1, 1, (200, 2))
PURE, EXACT = manufactured(SQUARE, [1, 1])
MEAN = np.sinh(1) ** 2


@pytest.mark.parametrize("degree", [12, 16])
def test_nine_digits_on_the_pure_neumann_problem(degree):
    u = nl.spectral(PURE, degree, seed=1)
    assert np.abs(u(POINTS) - EXACT(POINTS.T) + MEAN).max() < 1e-9
    assert np.abs(u.gradient(POINTS) - EXACT(POINTS.T)[:, None]).max() < 1e-7
    assert u.error < 1e-9


@pytest.mark.parametrize(
    ("domain", "terms", "mean"),
    [
        (SQUARE, {"where": lambda x: x[0] > 0.999}, 0),
        (SQUARE, {"r": 1.0, "c": lambda x: 1 + x[0], "a": [[2, 0.5], [0.5, 1]]}, 0),
        (SQUARE, {"b": [0.5, 0]}, np.sinh(2) / 2),
        (nl.Box([-1], [1]), {}, np.sinh(1)),
        (nl.Box([-1] * 3, [1] * 3), {}, np.sinh(1) ** 3),
        (nl.Ball([0, 0], 1), {}, 1.2717234563121371),  # √2 I₁(√2)
        (nl.Polygon(L_VERTICES), {}, (4 * MEAN - (np.e - 1) ** 2) / 3),
    ],
    ids=["mixed", "damped", "drifted", "line", "cube", "disc", "polygon"],
)
def test_the_error_estimate_tracks_the_error(domain, terms, mean):
    d = domain.dimension
    problem, exact = manufactured(domain, [1] * d, **terms)
    x = shape_of(domain).pull_inside(np.random.default_rng(1).uniform(-1.1, 1.1, (d, 500)))
    u = nl.spectral(problem, 5 if d == 3 else 7, paths=120, seed=2)
    error = np.abs(u(x.T) - exact(x) + mean).max()
    assert error < 0.01
    assert error / 4 < u.error < 20 * error


def test_a_field_with_a_singular_corner():
    left = nl.Dirichlet(lambda x: x[0] < -0.999, 0)
    u = nl.spectral(nl.Problem(nl.Polygon(L_VERTICES), 1, dirichlet=left), 12, seed=3)
    errors = u([[0.5, -0.5], [-0.5, 0.5], [-0.05, -0.05]]) - [3.21619, 1.06148, 2.13018]
    assert np.abs(errors).max() < u.error < 0.05
