"""The solver hands the paper's problems to the paper's library, and has a twin for the rest."""

import math
from functools import partial

import numpy as np
import pytest
from cases import SQUARE, assert_agrees, manufactured
from matplotlib.figure import Figure

import neumann_lib as nl
from neumann_lib import paper
from neumann_lib.paper import euler

DISC, FULL = nl.Ball([0, 0], 1), [[2, 0.5], [0.5, 1]]
RIGHT = nl.Dirichlet(lambda x: x[0] > 0.999, lambda x: x[1])
TERMS = {
    "mixed": (SQUARE, {"source": 1, "flux": lambda x, n: x[0] * n[1], "dirichlet": RIGHT}),
    "pure": (SQUARE, {"source": lambda x: x[0], "flux": lambda x: x[1]}),
    "disc": (DISC, {"source": lambda x: x[0] ** 2, "diffusion": 2, "dirichlet": nl.Dirichlet()}),
    "drift": (SQUARE, {"source": 1, "drift": np.sin, "diffusion": FULL, "dirichlet": RIGHT}),
    "interval": (nl.Ball([0], 1), {"flux": 1, "dirichlet": nl.Dirichlet(lambda x: x[0] > 0)}),
}
SCHEMES = [nl.Euler(0.01), nl.Euler(0.01, 0.02, "paper"), nl.WalkOnSpheres(0.2, "kinetic")]
CALLS = [(name, scheme) for name in TERMS for scheme in SCHEMES]
CALLS = [(n, s) for n, s in CALLS if n not in ("drift", "interval") or s is not SCHEMES[2]]


def test_the_names_are_the_papers_own():
    from neumann_lib.examples import mixed

    for name in [
        "Ball",
        "Box",
        "Dirichlet",
        "Estimate",
        "Euler",
        "Jump",
        "Offset",
        "Path",
        "WalkOnSpheres",
        "examples",
    ]:
        assert getattr(nl, name) is getattr(paper, name)
    assert mixed is paper.examples.mixed


@pytest.mark.parametrize("kind", [paper.Problem, nl.Problem], ids=["paper's", "solver's"])
@pytest.mark.parametrize(("name", "scheme"), CALLS, ids=str)
def test_every_call_gives_the_same_bits_through_both(name, scheme, kind):
    (domain, terms), results = TERMS[name], []
    x = np.full((1, domain.dimension), 0.3)
    options = {"scheme": scheme, "seed": 1, "horizon": 1 if name == "pure" else None}
    for library, problem in (paper, paper.Problem(domain, **terms)), (nl, kind(domain, **terms)):
        estimate = library.solve(problem, x, paths=300, **options)
        (again,) = library.solve_together([problem], x, paths=300, **options)
        u, path = (
            library.spectral(problem, 3, paths=20, **options),
            library.trace(problem, x, **options),
        )
        offset = library.offset(problem, lambda x: x[0], paths=20, **options)
        results.append([estimate.value, estimate.stderr, estimate.steps, again.value, offset.a_bar])
        results[-1] += [u(x), u.values, u.matrix, u.condition_number, path.points, path.local_time]
    for theirs, ours in zip(*results, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_loop_of_figure_1_serves_the_solvers_call_too(monkeypatch):
    options = {"scheme": nl.Euler(0.01), "horizon": 1, "paths": 100, "seed": 1}
    monkeypatch.setattr(euler, "WORTH_COMPILING", 0)
    monkeypatch.setattr(paper.Euler, "walk", None)
    through = (library.solve(nl.examples.bump(), [0, 0], **options) for library in (nl, paper))
    np.testing.assert_array_equal(*(estimate.value for estimate in through))


def test_either_library_resumes_the_others_run_of_a_papers_problem(tmp_path):
    options = {"scheme": nl.Euler(0.01), "paths": 20_000, "seed": 1, "checkpoint": tmp_path / "c"}
    with pytest.warns(RuntimeWarning, match="budget"):
        first = paper.solve(nl.examples.mixed(), [0, 0], budget=1e6, **options)
    whole = nl.solve(nl.examples.mixed(), [0, 0], **options)
    assert first.paths < whole.paths == 20_000
    assert paper.solve(nl.examples.mixed(), [0, 0], **options).value == whole.value


def test_the_papers_field_gains_what_the_solvers_fields_have():
    options = {"scheme": nl.Euler(0.01), "horizon": 3, "seed": 1}
    u = nl.spectral(problem := nl.examples.pure(0.5), 8, **options)
    np.testing.assert_allclose(u.gradient([0, 0]), [[0.5, 0.5]], rtol=1e-5)
    assert u.max().value == pytest.approx(problem.exact(np.ones(2)), rel=1e-5)
    assert abs(u([0, 0])[0] - problem.exact(np.zeros(2))) <= u.error < 1e-4
    assert abs(u.centered([0.5, 0.5])([0.5, 0.5])[0]) < 1e-12
    assert nl.plot(paper.spectral(problem, 2, **options), ax=Figure().subplots()).collections


@pytest.mark.filterwarnings("ignore:source does not work on many points")
def test_what_only_the_solver_reads_is_adapted_for_the_paper(monkeypatch):
    """u = x³ − 3x/5 has the slope 12/5 at both ends, and mean zero. 7 is then taken off f."""
    monkeypatch.setattr("neumann_lib.solver.schemes.euler.euler_steps", None)
    source, flux = (lambda x: 7 - 6 * math.fsum(x)), (lambda x, normals: 2.4 * normals[0])
    rod = nl.Problem(nl.Box([-1], [1]), source, flux, conductivity=1, imbalance="subtract")
    estimate = nl.solve(rod, [1], scheme=nl.Euler(0.005), horizon=2, paths=2000, seed=1)
    assert abs(estimate.value[0] - 0.4) < 4 * estimate.stderr[0] < 0.2


def test_an_examples_imbalance_can_be_assigned():
    problem, walk = nl.examples.pure(1, flux_factor=2), partial(nl.solve, paths=200, seed=1)
    with pytest.raises(ValueError, match="compatibility"):
        walk(problem, [0, 0])
    problem.imbalance = "subtract"
    named = walk(problem, [0.8, 0.8], scheme=nl.Euler(0.01), horizon=6, paths=40_000)
    assert_agrees(named, walk(problem, [0.8, 0.8]).value, 0.02)


def test_data_that_the_paper_refuses_stay_with_the_solver():
    """This diffusion vanishes on the wall. Before any walk gets there, u = t."""
    problem = nl.Problem(nl.Box([0], [1]), 1, diffusion=lambda x: x[0], imbalance="keep")
    estimate = nl.solve(problem, [0.5], scheme=nl.Euler(1e-4), horizon=1e-3, paths=10)
    assert estimate.value[0] == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("scheme", "domain", "terms"),
    [
        (nl.Euler(0.04), SQUARE, {"a": FULL, "b": [0.5, -1], "where": lambda x: x[0] > 0.999}),
        (nl.Euler(0.04, 0.1, "paper"), SQUARE, {"where": lambda x: x[0] > 0.999}),
        (nl.Euler(0.04), DISC, {"b": lambda x: x[::-1], "where": True}),
        (nl.WalkOnSpheres(0.4, "fd2", corners="paper"), SQUARE, {"where": lambda x: x[0] > 0.999}),
    ],
)
def test_the_solvers_twin_has_the_papers_law_with_its_bias(scheme, domain, terms, request):
    problem, exact = manufactured(domain, [1, 0.5], **terms)
    options = {"scheme": scheme, "paths": 200_000, "seed": 1}
    theirs = nl.solve(problem, [-0.6, 0.7], **options)
    request.getfixturevalue("by_the_solver")
    ours = nl.solve(problem, [-0.6, 0.7], **options)
    assert 0 < abs(ours.value - theirs.value) < 4 * np.hypot(ours.stderr, theirs.stderr) < 0.04
    assert ours.variance == pytest.approx(theirs.variance, rel=0.05)
