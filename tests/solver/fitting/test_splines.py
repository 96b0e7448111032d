"""The local fit on its own: its quadrature, its smoothness and its order."""

import _thread
import subprocess
import sys
import threading

import numpy as np
import pytest
import shapely
from cases import L_VERTICES, SQUARE, manufactured
from hypothesis import given
from random_polygons import shapes
from scipy import sparse

import neumann_lib as nl
from neumann_lib.solver.fitting.operators import derivative
from neumann_lib.solver.fitting.splines import assembly
from neumann_lib.solver.fitting.splines.cells import Cells
from neumann_lib.solver.planning.local_fit import first_fit
from neumann_lib.solver.problems.statement import equation_of
from yardsticks.solids import prism

STAR = nl.Polygon(
    [(1 + 0.4 * np.cos(5 * t)) * np.array([np.cos(t), np.sin(t)]) for t in np.linspace(0, 6, 23)],
    [[(-0.2, -0.2), (0.1, -0.2), (0.1, 0.1)]],
)


def right(x):
    return x[0] > 0.999


def halved(cells):
    return cells.refined(cells.tree.places(cells.leaves, 0.5), cells.tree.level[cells.leaves] + 1)


def refined_at_random(equation):
    x = np.hstack([equation.probes[:, :2], equation.survey.boundary.points[:, :2]])
    return Cells.over(equation).refined(x, np.array([2, 4, 3, 1]))


@given(shapes())
def test_the_rules_give_the_area_centroid_and_perimeter_of_any_polygon(polygon):
    equation = equation_of(nl.Problem(nl.Polygon(polygon)))
    cells = refined_at_random(equation)
    (_, points, weights, *_), size = cells.interior, equation.shape.extent
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(polygon.area, rel=1e-6)
    centroid = shapely.get_coordinates(polygon.centroid)[0]
    np.testing.assert_allclose(weights @ (points - centroid) / weights.sum(), 0, atol=1e-6 * size)
    assert cells.boundary.weights.sum() == pytest.approx(polygon.length, rel=1e-6)
    assert shapely.distance(polygon, shapely.points(points)).max() <= 1e-9 * size


@pytest.mark.parametrize(
    ("domain", "terms"),
    [
        (nl.Box([-1], [1]), {"where": right, "b": [2.0]}),
        (SQUARE, {}),
        (
            SQUARE,
            {"where": right, "b": [2, 1], "c": 1.0, "r": 2.0, "a": np.array([[2, 0.8], [0.8, 1]])},
        ),
        (nl.Polygon(L_VERTICES), {"where": right, "a": lambda x: 1 + x[0] ** 2}),
        (STAR, {"b": lambda x: np.array([-x[1], x[0]])}),
        (STAR, {"where": right}),
        (nl.Ball([0, 0], 1), {"where": True}),
        (nl.Box([-1] * 3, [1] * 3), {"where": right}),
        (nl.Ball([0] * 3, 1), {"r": 1.0}),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else type(value).__name__,
)
def test_the_error_falls_like_the_fourth_power_of_the_cells(domain, terms):
    problem, u = manufactured(domain, [1.5, 1, 0.5][: domain.dimension], **terms)
    equation = equation_of(problem)
    x, errors = np.hstack([equation.survey.interior, equation.survey.boundary.points]), []
    for cells in (coarse := Cells.over(equation)), halved(coarse):
        error = first_fit(cells)(x) - u(x)
        errors.append(np.ptp(error) if equation.is_pure_neumann else np.abs(error).max())
    assert errors[0] < 1e-2
    assert 3.3 < np.log2(errors[0] / errors[1]) < 4.7


@pytest.mark.parametrize("domain", [nl.Box([-1], [1]), STAR, nl.Ball([0] * 3, 1)], ids=str)
def test_the_fit_has_a_continuous_gradient_across_cells_of_any_levels(domain):
    """Walks would miss the source that a kink holds."""
    problem = nl.Problem(domain, lambda x: np.sin(40 * x[0]), 1, robin=1)
    equation = equation_of(problem)
    cells = refined_at_random(equation)
    fit, d = first_fit(cells), domain.dimension
    for axis in range(d):
        faces = cells.tree.places(cells.leaves, 0.37 * (np.arange(d) != axis))
        sides = [faces + step * np.eye(d)[:, [axis]] for step in (-1e-10, 1e-10)]
        inside = equation.shape.contains(sides[0]) & equation.shape.contains(sides[1])
        for operator in derivative(), derivative(axis):
            before, after = (fit.apply(operator, x[:, inside]) for x in sides)
            assert np.abs(before).max() > 1e-3
            np.testing.assert_allclose(before, after, atol=1e-7)


def test_a_solid_with_a_reentrant_edge_gets_quadratics_which_reproduce_a_quadratic():
    def exact(x):
        return x[0] ** 2 * x[1] - 2 * x[1] * x[2] ** 2 + x[2]

    def flux(x, n):
        return (
            n[0] * 2 * x[0] * x[1]
            + n[1] * (x[0] ** 2 - 2 * x[2] ** 2)
            + n[2] * (1 - 4 * x[1] * x[2])
        )

    bar, end = (
        nl.Mesh(*prism(shapely.Polygon(L_VERTICES), 1)),
        nl.Dirichlet(lambda x: x[0] > 1 - 1e-9, exact),
    )
    problem = nl.Problem(bar, lambda x: 2 * x[1], flux, conductivity=1, dirichlet=end)
    cells = refined_at_random(equation := equation_of(problem))
    assert cells.degree == 2
    assert cells.interior.weights.sum() == pytest.approx(3, rel=1e-6)
    assert cells.boundary.weights.sum() == pytest.approx(14, rel=1e-6)
    np.testing.assert_allclose(first_fit(cells)(equation.probes), exact(equation.probes), atol=1e-4)


def test_ctrl_c_does_not_wait_for_a_factorisation(monkeypatch):
    may_finish = threading.Event()

    def slow_splu(*args, **options):
        _thread.interrupt_main()
        may_finish.wait(30)
        may_finish.set()

    monkeypatch.setattr(assembly, "splu", slow_splu)
    with pytest.raises(KeyboardInterrupt):
        assembly.solver(sparse.eye_array(assembly.QUICK_ENTRIES + 1, format="csc"))
    assert not may_finish.is_set()
    may_finish.set()


def test_a_program_that_still_holds_factors_exits_cleanly():
    program = (
        "from scipy import sparse\n"
        "from neumann_lib.solver.fitting.splines.assembly import QUICK_ENTRIES, solver\n"
        "kept = solver(sparse.eye_array(QUICK_ENTRIES + 1, format='csc'))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_thread_that_made_the_factors_also_drops_them(monkeypatch):
    """On any other, SciPy would not free their memory."""
    threads, dropped = [], threading.Event()

    class Factors:
        def __init__(self, *args, **options):
            threads.append(threading.get_ident())

        def __del__(self):
            threads.append(threading.get_ident())
            dropped.set()

    monkeypatch.setattr(assembly, "splu", Factors)
    assembly.solver(sparse.eye_array(assembly.QUICK_ENTRIES + 1, format="csc"))
    assert dropped.wait(30)
    assert threads[0] == threads[1] != threading.get_ident()


def test_a_wall_does_not_link_the_two_sides_of_a_film():
    """At these levels a face between two cells lies within the film, and meets the wall."""
    film = nl.Material(nl.Box([0.4, 0], [0.401, 1]), 1e-3)
    ends = nl.Dirichlet(lambda x: x[0] % 1 == 0, lambda x: x[0])
    problem = nl.Problem(nl.Box([0, 0], [1, 1]), conductivity=1, materials=[film], dirichlet=ends)
    cells = Cells.over(equation_of(problem)).refined(np.array([[0.4], [0]]), np.array([7]))
    assert first_fit(cells)(np.array([[0.2], [0.5]])) == pytest.approx(0.2 / 1.999, rel=1e-4)
