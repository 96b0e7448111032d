"""A user's own scheme, written with public names only."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from cases import L_VERTICES, SQUARE, assert_agrees, manufactured

import neumann_lib as nl
from neumann_lib import examples


def mirror(x, dt, rng, motion):
    """The Euler scheme with the conormal mirror, and no bridge test."""
    a = motion.diffusion(x)
    noise = np.einsum("jik,kj->ij", np.linalg.cholesky(a.T), rng.normal(size=x.shape))
    x, contacts = x + dt * motion.drift(x) + np.sqrt(dt) * noise, []
    for _ in range(100):
        wall = motion.wall(x)
        if wall.distance.min() >= 0:
            break
        conormal = np.einsum("ikj,kj->ij", a, wall.normal)
        local_time = 4 * np.maximum(-wall.distance, 0) / (conormal * wall.normal).sum(axis=0)
        x = x - conormal * local_time / 2
        contacts.append((wall, local_time))
    return x, contacts


@dataclass
class BridgePush:
    """Lépingle's scheme in a box, as a small class."""

    factor: float = 2.0

    def __call__(self, x, dt, rng, motion):
        move = np.sqrt(dt) * rng.normal(size=x.shape)
        end, contacts = x + move, []
        for face in range(motion.faces):
            wall = motion.wall(x + move / 2, face)
            approach = (move * wall.normal).sum(axis=0)
            reach = np.sqrt(approach**2 + 2 * dt * rng.exponential(size=len(approach))) / 2
            push = np.maximum(reach - wall.distance, 0)
            end = end - push * wall.normal
            contacts.append((wall, self.factor * push))
        return end, contacts


def pushes(dt, *handles):
    return nl.CustomScheme(BridgePush(), dt, handles)


def test_a_mixed_problem_with_two_held_ends():
    """A step of any length finds the right end, and u = 1 + 2x has no source to sum."""
    ends = [nl.Dirichlet(lambda x: x[0] == 0, 1), nl.Dirichlet(lambda x: x[0] == 1, 3)]
    problem = nl.Problem(nl.Box([0], [1]), dirichlet=ends)
    assert_agrees(
        nl.solve(problem, [0.1, 0.7], scheme=pushes(0.02, "dirichlet"), seed=1), [1.2, 2.4]
    )


def test_the_papers_mixed_problem():
    mixed, points = examples.mixed(0.5), np.array([[0.8, 0.9], [-1, -1]])
    estimate = nl.solve(mixed, points, scheme=pushes(0.02, "dirichlet"), paths=5000, seed=1)
    assert_agrees(estimate, mixed.exact(points.T))


def test_horizons_that_are_no_multiple_of_the_step():
    """½ u″ = 1 with the flux 1 at both ends: u = x² − ⅓. The first score is the time alone."""
    problem = nl.Problem(nl.Box([-1], [1]), -1, 1)
    estimate = nl.solve(problem, [0], scheme=pushes(0.1), horizon=[0.013, 2.05], paths=5e4, seed=1)
    assert_agrees(estimate, [-0.013, -1 / 3], 1e-12)


@pytest.mark.parametrize(
    ("domain", "terms", "handles"),
    [
        (SQUARE, {"c": 2.0, "b": [1, -0.5]}, ["absorption", "drift"]),
        (
            nl.Ball([0, 0], 1),
            {"r": 1.5, "a": [[2, 0.8], [0.8, 1]]},
            ["robin", "diffusion", "anisotropy"],
        ),
        (nl.Polygon(L_VERTICES), {"c": 2.0}, ["absorption", "concavity"]),
    ],
)
def test_what_is_declared_is_solved_and_what_is_not_is_refused(domain, terms, handles):
    problem, u = manufactured(domain, [0.8, 0.5], **terms)
    point, options = np.array([0.5, -0.5]), {"paths": 4000, "seed": 1}
    estimate = nl.solve(problem, point, scheme=nl.CustomScheme(mirror, 0.005, handles), **options)
    assert_agrees(estimate, u(point))
    for missing in handles:
        scheme = nl.CustomScheme(mirror, 0.005, set(handles) - {missing})
        with pytest.raises(ValueError, match=f'add "{missing}" to `handles`'):
            nl.solve(problem, point, scheme=scheme, **options)


def test_an_initial_state():
    problem = nl.Problem(nl.Box([0], [1]), initial=lambda x: np.cos(np.pi * x[0]))
    times = np.array([0.05, 0.2])
    estimate = nl.solve(problem, [0.1], scheme=pushes(0.01, "initial"), horizon=times, seed=1)
    assert_agrees(estimate, np.cos(0.1 * np.pi) * np.exp(-(np.pi**2) * times / 2))


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ({"dirichlet": nl.Dirichlet()}, "dirichlet"),
        ({"diffusion": lambda x: 2 + x[0]}, "variable_diffusion"),
        ({"conductivity": 1}, "diffusion"),
        ({"initial": 1}, "initial"),
        ({"dirichlet": nl.Dirichlet(nl.Ball([1, 0], 0.2))}, "partial_faces"),
        ({"conductivity": 0.5, "materials": [nl.Material(nl.Ball([0, 0], 0.5), 2)]}, "materials"),
    ],
)
def test_every_other_term_must_be_declared(terms, name):
    with pytest.raises(ValueError, match=f'add "{name}"'):
        nl.solve(nl.Problem(SQUARE, **terms), [0, 0], scheme=pushes(0.01), horizon=1)


def test_spectral_and_offset():
    pure = examples.pure(0.5)
    u = nl.spectral(pure, 4, scheme=pushes(0.05), horizon=3, paths=100, seed=1)
    assert np.abs(u.values - pure.exact(u.nodes.T)).max() < 1e-3
    assert np.abs(np.diag(u.matrix).mean() - 1) < 0.3  # which needs the local time
    found = nl.offset(
        pure, lambda x: pure.exact(x) - 1, 2, scheme=pushes(0.05), horizon=5, paths=4000, seed=1
    )
    assert abs(found.a_bar - 1) < 4 * found.estimate.stderr.max() / 2 < 0.1


def test_a_trace_has_the_local_time_of_its_path():
    def to_the_wall(x, dt, rng, motion):
        wall = motion.wall(x + 0.3, 1)
        push = np.maximum(-wall.distance, 0)
        return x + 0.3 - push, [(wall, 2 * push)]

    scheme = nl.CustomScheme(to_the_wall, 0.1)
    path = nl.trace(nl.Problem(nl.Box([0], [1])), [0.2], scheme=scheme, horizon=0.5)
    np.testing.assert_allclose(path.points[:, 0], [0.2, 0.5, 0.8, 1, 1])
    np.testing.assert_allclose(path.times, [0, 0.1, 0.2, 0.3, 0.4])
    np.testing.assert_allclose(path.local_time, [0, 0, 0, 0.2, 0.8], atol=1e-12)


def test_other_processes_and_checkpoints(tmp_path):
    def run(step, **options):
        scheme = nl.CustomScheme(step, 0.1)
        return nl.solve(
            examples.pure(), [0, 0], scheme=scheme, horizon=1, paths=7e4, **options
        ).value

    alone = run(BridgePush(), seed=1, workers=1, checkpoint=tmp_path / "c")
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert run(lambda *arguments: BridgePush()(*arguments), seed=1, executor=executor) == alone
    assert run(BridgePush(), checkpoint=tmp_path / "c") == alone
    with pytest.raises(ValueError, match="another problem"):
        run(BridgePush(1.0), checkpoint=tmp_path / "c")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, dt, rng, motion: x, "must return the new positions"),
        (lambda x, dt, rng, motion: (x.T, []), "must return the new positions"),
        (lambda x, dt, rng, motion: (x, [(x, x[0])]), "a wall that motion.wall gave"),
        (lambda x, dt, rng, motion: (x, [(motion.wall(x), x[0])]), "V ≥ 0"),
        (lambda x, dt, rng, motion: (x * np.nan, []), "finite positions"),
        (lambda x, dt, rng, motion: (x, [(motion.wall(x, 4), x[0])]), "from 0 to 3"),
        (lambda x, dt, rng, motion: (x + 1, mirror(x, dt, rng, motion)[1]), "outside the domain"),
        (lambda x, dt, rng, motion: (mirror(x, dt, rng, motion)[0], []), "reflecting wall got no"),
        (lambda x, dt, rng, motion: (x + rng.normal(size=(2, 1)), []), "all walkers alike"),
        (lambda x, dt, rng, motion: mirror(x, dt, np.random.default_rng(), motion), "two results"),
        ("mirror", "step must be a function"),
    ],
)
def test_a_malformed_step_is_refused(step, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nl.solve(examples.pure(), [0, 0], scheme=nl.CustomScheme(step, 0.01), horizon=1)


def projection(x, dt, rng, motion, factor=2, shift=0):
    x, contacts = x + np.sqrt(dt) * rng.normal(size=x.shape), []
    for _ in range(len(x)):
        wall = motion.wall(x)
        push = np.maximum(-wall.distance, 0)
        x = x - push * wall.normal
        contacts.append((wall._replace(point=wall.point + shift), factor * push))
    return x, contacts


def test_a_step_that_never_meets_the_dirichlet_side_is_refused_at_once():
    def deaf(*arguments):
        end, contacts = projection(*arguments)
        return end, [(wall, time * ~wall.is_dirichlet) for wall, time in contacts]

    with pytest.raises(ValueError, match="Dirichlet wall got no contact"):
        nl.solve(examples.mixed(), [0, 0], scheme=nl.CustomScheme(deaf, 0.01, "dirichlet"))


@pytest.mark.parametrize("change", [{"factor": 1}, {"shift": 1e-3}], ids=str)
def test_a_checkpoint_notices_a_change_at_the_wall_however_short_the_step(change, tmp_path):
    def run(step):
        options = {"horizon": 1e-7, "paths": 10, "checkpoint": tmp_path / "c"}
        return nl.solve(examples.pure(), [1, 0], scheme=nl.CustomScheme(step, 1e-8), **options)

    run(projection)
    with pytest.raises(ValueError, match="another problem"):
        run(partial(projection, **change))


def test_a_projection_in_a_polygon_is_that_in_a_box():
    """In a corner the polygon has one push along the diagonal, which scores the box's two."""
    example, square = examples.pure(), nl.Polygon([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    options = {"scheme": nl.CustomScheme(projection, 0.05), "horizon": 1, "paths": 200, "seed": 1}
    in_polygon = nl.solve(nl.Problem(square, example.source, example.flux), [1, 1], **options)
    assert in_polygon.value == pytest.approx(nl.solve(example, [1, 1], **options).value, rel=1e-7)


def test_a_misspelt_name_in_handles_is_refused():
    with pytest.raises(ValueError, match="handles must be one of 'dirichlet'.*got 'dirichelt'"):
        nl.CustomScheme(mirror, 0.01, ["drift", "dirichelt"])
