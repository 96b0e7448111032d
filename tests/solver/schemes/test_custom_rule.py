"""A user's own wall rule for the walk on spheres."""

import numpy as np
import pytest
from cases import assert_agrees

import neumann_lib as nl
from neumann_lib import examples

STRIP = nl.Problem(  # u = x³ + x⁴
    nl.Box([0, -5], [1, 5]),
    lambda x: -3 * x[0] - 6 * x[0] ** 2,
    dirichlet=nl.Dirichlet(lambda x: x[0] > 0.999, 2),
)


def f3(rng, n, **changes):
    return nl.Jump(1, rng.choice([-1, 1], n), 2, 1, 1)._replace(**changes)


def kinetic(rng, n):
    flight = rng.exponential(size=n) * np.exp(1j * np.pi * (rng.random(n) - 0.5))
    return nl.Jump(flight.real, flight.imag, flux_weight=4 / np.pi, time=1, source_depth=0)


def diamond(rng, n):
    inward = rng.random(n) < 0.5
    return nl.Jump(inward, rng.choice([-1, 1], n) * ~inward, 1, 0.5, 0)


def solve(rule, problem=STRIP, h=0.4, corners="mended", **options):
    scheme = nl.WalkOnSpheres(h, rule, 1e-4, corners)
    return nl.solve(problem, [0, 0], scheme=scheme, **{"paths": 1e5, "seed": 1} | options)


@pytest.mark.parametrize("depth", [0, 1 / 3, 1])
def test_the_bias_is_that_of_taylors_formula(depth):
    """Each of the 1/h jumps gains u(h) + h² f(h · depth) over u(0) = 0."""
    h, s = 0.4, 0.4 * depth
    bias = (h**3 + h**4 - h**2 * (3 * s + 6 * s**2)) / h
    estimate = solve(lambda rng, n: f3(rng, n, source_depth=depth))
    assert abs(estimate.value[0] - bias) < 4 * estimate.stderr[0] < 0.03


@pytest.mark.parametrize(
    ("name", "rule", "corners"),
    [("fd3", f3, "paper"), ("kinetic", kinetic, "mended"), ("diamond", diamond, "mended")],
)
@pytest.mark.parametrize(("problem", "horizon"), [(examples.mixed(), None), (examples.pure(), 2)])
def test_a_copy_of_a_built_in_rule_has_its_law(name, rule, corners, problem, horizon):
    own, built_in = (solve(r, problem, corners=corners, horizon=horizon) for r in (rule, name))
    assert abs(own.value - built_in.value) < 4 * np.sqrt(2) * own.stderr < 0.1
    assert own.variance == pytest.approx(built_in.variance, rel=0.06)
    assert own.steps == pytest.approx(built_in.steps, rel=0.02)


def test_the_jump_along_the_wall_is_taken():
    """The solution is u = y, but each of the 1/h jumps also moves the walker by h."""
    held = nl.Dirichlet(lambda x: x[0] > 0.999, lambda x: x[1])
    problem = nl.Problem(nl.Box([0, -50], [1, 50]), dirichlet=held)
    assert_agrees(solve(lambda rng, n: f3(rng, n, along=-1), problem), 1.0)


def test_it_serves_spectral_and_trace():
    pure, scheme = examples.pure(), nl.WalkOnSpheres(0.2, f3)
    u = nl.spectral(pure, 6, scheme=scheme, horizon=3, paths=200, seed=1)
    assert np.abs(u.values - pure.exact(u.nodes.T)).max() < 0.01
    local_time = nl.trace(pure, [0, 0], scheme=scheme, horizon=200, seed=1).local_time[-1]
    assert local_time == pytest.approx(2 * 200, rel=0.2)


def test_a_checkpoint_knows_the_rule_by_what_it_does(tmp_path):
    options = {"paths": 100, "checkpoint": tmp_path / "c"}
    first = solve(f3, **options)
    assert solve(lambda rng, n: f3(rng, n), **options | {"seed": None}).value == first.value
    for other in "fd3", lambda rng, n: f3(rng, n, time=0):
        with pytest.raises(ValueError, match="another problem"):
            solve(other, **options)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda rng, n: (1, 0, 2, 0, 0), "must return a Jump"),
        (lambda rng, n: f3(rng, n, inward=-1), "inward must not be negative"),
        (lambda rng, n: f3(rng, n, inward=0), "in units of h"),
        (lambda rng, n: f3(rng, n, time=np.nan), "time must be finite"),
        (lambda rng, n: f3(rng, n, along=[1, -1]), "an array of n"),
        (lambda rng, n: f3(rng, n, along=rng.choice([-1, 1])), "not independent"),
        (lambda rng, n: f3(rng, n, along=np.resize([-1, 1], n)), "not independent"),
        (lambda rng, n: f3(rng, n, along=np.repeat([-1, 1], n // 2)), "not independent"),
        (lambda rng, n: f3(np.random.default_rng(), n), "two results for one seed"),
    ],
)
def test_a_malformed_rule_is_refused_at_once(rule, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nl.WalkOnSpheres(0.1, rule)
