"""Narrow data on a background, in solids and in many dimensions; and what a checkpoint sees."""

import numpy as np
import pytest
from scipy.integrate import quad

import neumann_lib as nl
from neumann_lib.solver.planning.features import find_features
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.runtime.runner import Runner

BALL, HELD = nl.Ball([0, 0, 0], 1), nl.Dirichlet()
L_BLOCK = [nl.Box([0, 0, 0], [1, 1, 0.5]), nl.Box([0, 0, 0], [0.5, 1, 1])]


def squared_distance(x, center):
    return sum((x[i] - c) ** 2 for i, c in enumerate(center))


def heated_ball(center, radius, power=1):
    def source(x):
        return 1 + power * (squared_distance(x, center) < radius**2) / (4 / 3 * np.pi * radius**3)

    return nl.Problem(BALL, source, conductivity=1, boundary=[HELD])


@pytest.mark.parametrize(
    ("domain", "diameter"),
    [(nl.Box([0, 0], [1, 1]), 1e-3), (nl.Box([0] * 3, [1] * 3), 1 / 180), (L_BLOCK, 1 / 180)],
    ids=["square", "cube", "mesh"],
)
def test_the_search_finds_every_heater_as_wide_as_the_manual_says(domain, diameter):
    """They lie on a gentle slope, which is no feature."""
    domain = nl.Mesh(domain) if isinstance(domain, list) else domain
    centers = np.random.default_rng(0).uniform(0.02, 0.48, (4, domain.dimension))
    for center in centers:
        problem = nl.Problem(
            domain,
            lambda x, c=center: 1 + x[0] + 1e3 * (squared_distance(x, c) < (0.51 * diameter) ** 2),
            dirichlet=HELD,
        )
        with Runner(progress=False) as runner:
            (feature,) = find_features(equation_of(problem), runner)
        assert np.linalg.norm(feature.center - center) < diameter


def test_a_small_heater_on_a_background_in_a_solid():
    center = np.array([-0.2, 0.41, 0.13])
    estimate = nl.solve(heated_ball(center, 0.007), [0, 0, 0], tol=0.005, seed=1)
    truth = 1 / 6 + (1 / np.linalg.norm(center) - 1) / (4 * np.pi)  # by Green's function
    assert abs(estimate.value[0] - truth) < 4 * estimate.stderr[0] <= 0.02


def test_a_heater_of_any_size_is_found_at_a_point_that_is_asked_for():
    radius = 5e-5

    def source(x):
        return 1 + (squared_distance(x, [0.3, 0]) < radius**2) / (np.pi * radius**2)

    problem = nl.Problem(nl.Ball([0, 0], 1), source, conductivity=1, boundary=[HELD])
    estimate = nl.solve(problem, [0.3, 0], tol=0.02, seed=1)
    truth = 0.91 / 4 + (np.log(0.91 / radius) + 1 / 2) / (2 * np.pi)
    assert abs(estimate.value[0] - truth) < 4 * estimate.stderr[0] <= 0.08


def blob(center, width):
    scale = (2 * np.pi * width**2) ** (len(center) / 2)
    return lambda x: np.exp(-squared_distance(x, center) / 2 / width**2) / scale


def heat_kernel(x, center, variance):
    """That of the unit cube with reflecting walls, by images."""
    gaps = 2 * np.arange(-6, 7) + np.array([x - center, x + center])[..., None]
    return np.prod(np.exp(-(gaps**2) / 2 / variance).sum((0, 2)) / np.sqrt(2 * np.pi * variance))


@pytest.mark.parametrize(
    ("d", "at", "width", "time", "background"),
    [(10, 0.5, 0.02, 0.04, 0), (10, 0.12, 0.02, 0.02, 1), (6, 0.4, 0.002, 0.01, 1)],
)
def test_the_error_bar_holds_at_a_blob_in_many_dimensions(d, at, width, time, background):
    center = np.full(d, at)
    problem = nl.Problem(
        nl.Box([0] * d, [1] * d), initial=lambda x: background + blob(center, width)(x)
    )
    estimate = nl.solve(problem, center, horizon=time, seed=1)
    truth = background + heat_kernel(center, center, width**2 + time)
    assert abs(estimate.value[0] - truth) < 2 * estimate.stderr[0] < 1e3 * truth


def test_the_error_bar_holds_beside_a_narrow_source_in_many_dimensions():
    center, width = np.full(8, 0.5), 0.01
    x = center + 0.06 * np.eye(8)[0]
    problem = nl.Problem(nl.Box([0] * 8, [1] * 8), blob(center, width), initial=0)
    estimate = nl.solve(problem, x, horizon=0.05, seed=1)
    truth = quad(lambda t: heat_kernel(x, center, width**2 + t), 0, 0.05, points=[1e-3])[0]
    assert abs(estimate.value[0] - truth) < 2 * estimate.stderr[0] < 1e3 * truth


def test_a_blob_that_no_point_finds_in_many_dimensions_is_refused():
    problem = nl.Problem(nl.Box([0] * 10, [1] * 10), initial=blob(np.full(10, 0.5), 0.002))
    with pytest.raises(ValueError, match="initial is zero wherever it was probed"):
        nl.solve(problem, np.full(10, 0.4), horizon=0.04)


@pytest.mark.parametrize("scheme", [None, nl.Euler(0.01)], ids=["default", "named"])
def test_a_checkpoint_tells_narrow_heaters_apart(scheme, tmp_path, by_the_solver):
    def solve(*heater):
        options = {"paths": 100, "scheme": scheme, "checkpoint": tmp_path / "run"}
        return nl.solve(heated_ball(*heater), [0, 0, 0], **options).value

    center = np.array([0.31, 0.27, 0.1])
    assert solve(center, 0.01) == solve(center, 0.01)
    for other in (center, 0.01, 10), (center, 0.01, 0), (center + 1e-3, 0.01), (-center, 0.01):
        with pytest.raises(ValueError, match="another problem"):
            solve(*other)


def test_a_checkpoint_sees_a_heater_that_is_added_and_a_weight_that_changes(tmp_path):
    def integral(heater, detector):
        problem = heated_ball([0.31, 0.27, 0.1], 0.01, heater)

        def weight(x):
            return 1 + detector * (squared_distance(x, [-0.3, 0.1, 0.2]) < 0.01**2)

        return nl.integrate(problem, weight, paths=100, checkpoint=tmp_path / "run").value

    assert integral(0, 0) == integral(0, 0)
    for other in (1, 0), (0, 1e6):
        with pytest.raises(ValueError, match="another problem"):
            integral(*other)
