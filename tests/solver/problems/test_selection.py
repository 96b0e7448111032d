"""A function as `where` picks the boundary on which it is true, pieces of faces included."""

import math
import pickle

import numpy as np
import pytest
from cases import L_VERTICES, assert_agrees
from matplotlib.figure import Figure
from numpy import hypot, pi

import neumann_lib as nl
from neumann_lib import paper
from neumann_lib.solver.calls.handover import papers_problem
from neumann_lib.solver.problems import selection
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.runtime.arrays import fingerprint

SQUARE, CUBE, FIN = nl.Box([0, 0], [1, 1]), nl.Box([0] * 3, [1] * 3), nl.Box([0, 0], [0.1, 1e-4])
DISC, BALL = nl.Ball([0, 0], 1), nl.Ball([0, 0, 0], 1)
TRIANGLE = nl.Polygon([(0, 0), (0.3, 0), (1, 0), (0, 1)], [[(0.1, 0.1), (0.3, 0.1), (0.1, 0.3)]])
CORNER = nl.Mesh(np.eye(4, 3), [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])


def held(domain, where):
    return nl.Problem(domain, 1, conductivity=1, dirichlet=nl.Dirichlet(where))


def contact(x):
    return (x[0] < 1e-9) | (x[0] > 1 - 1e-9) & (abs(x[1] - 0.8) < 0.02)


@pytest.mark.parametrize(
    ("domain", "where", "area"),
    [
        (SQUARE, lambda x: x[0] < 0.1, 1.2),
        (SQUARE, lambda x: (x[0] < 0.001) & (x[1] < 0.99), 0.99),
        (SQUARE, lambda x: x[0] + x[1] < 0.01, 0.02),
        (SQUARE, lambda x: (x[0] < 0.001) | (x[1] == 0) & (abs(x[0] - 0.31) < 5e-5), 1.0001),
        (SQUARE, lambda x: np.isclose(x[0], 1) & (np.sin(20 * pi * x[1]) > 0), 0.5),
        (nl.Box([5e5, 5e6], [5e5 + 99, 5e6 + 99]), lambda x: (x[0] == 5e5) & (x[1] < 5e6 + 30), 30),
        (TRIANGLE, lambda x: (x[0] + x[1] > 0.999) & (x[0] > 0.7), 0.3 * 2**0.5),
        (TRIANGLE, lambda x: (x[1] == 0) & (x[0] > 0.3) & (x[0] < 0.7), 0.4),
        (TRIANGLE, lambda x: hypot(x[0] - 0.1, x[1] - 0.1) < 0.05, 0.1),
        (DISC, lambda x: x[0] > 0.5, 2 * pi / 3),
        (DISC, lambda x: abs(np.arctan2(x[1], x[0]) - 1) < 1e-4, 2e-4),
        (CUBE, lambda x: (x[2] == 1) & (abs(x[0] - 0.4) < 0.1) & (abs(x[1] - 0.3) < 0.23), 0.092),
        (CUBE, lambda x: (x[2] > 0.999) & (hypot(x[0] - 0.3, x[1] - 0.6) < 0.01), pi * 1e-4),
        (CUBE, lambda x: (x[2] > 0.999) & ((x[0] < 0.3) | (x[1] < 0.5)), 0.65),
        (CUBE, lambda x: (x[0] < 0.001) | (x[2] > 0.999) & (x[1] < 0.3), 1.3),
        (CUBE, lambda x: (x[2] == 0) & (abs(x[1] - 0.3) < 0.02 * (x[0] - 0.1)), 0.0162),
        (CORNER, lambda x: (x.sum(axis=0) > 0.999) & (x[2] > 0.6), 0.08 * 3**0.5),
        (BALL, lambda x: x[2] > 0.6, 0.8 * pi),
        (BALL, lambda x: (x[1] > 0) & (x[1] < x[0] * np.tan(0.3)), 0.6),
    ],
)
def test_the_area_of_a_piece_is_exact(domain, where, area):
    rest, part = equation_of(held(domain, where)).partition.areas
    assert part == pytest.approx(area, rel=1e-5)
    assert rest + part == pytest.approx(domain.area, rel=1e-9)


@pytest.mark.parametrize(
    ("domain", "where", "faces"),
    [
        (SQUARE, lambda x: x[0] < 0.01, [1, 0, 0, 0]),
        (SQUARE, lambda x: x[0] > 0.001, [0, 1, 1, 1]),
        (nl.Polygon([(0, 0), (1, 0), (1, 0.1)]), lambda x: x[1] < 0.001, [1, 0, 0]),
        (FIN, lambda x: x[0] < 0.001, [1, 0, 0, 0]),
        (FIN, lambda x: x[1] < 1e-5, [0, 0, 1, 0]),
        (TRIANGLE, lambda x: x[0] + x[1] == 1, [0, 0, 1, 0, 0, 0, 0]),
        (nl.Polygon(L_VERTICES), lambda x: abs(x[0]) < 0.01, [0, 0, 0, 1, 0, 0]),
        (CUBE, lambda x: x.min(axis=0) < 0.01, [1, 0] * 3),
        (nl.Box([0] * 5, [1] * 5), lambda x: x[0] < 0.01, [1] + [0] * 9),
    ],
)
def test_a_strip_that_continues_a_face_round_a_corner_is_left_out(domain, where, faces):
    problem, by_mask = held(domain, where), equation_of(held(domain, np.array(faces, bool)))
    assert equation_of(problem).patches is None
    assert fingerprint(equation_of(problem).signature()) == fingerprint(by_mask.signature())
    assert (papers_problem(problem) is not None) == isinstance(domain, nl.Box)


@pytest.mark.parametrize("tolerance", [1e-9, 1e-5, 1e-3])
def test_the_tread_of_a_step_is_picked_without_the_line_that_continues_it(tolerance):
    pytest.importorskip("manifold3d")
    step = nl.Mesh([nl.Box([0, 0, 0], [1, 1, 0.5]), nl.Box([0, 0, 0], [0.6, 1, 1])])
    equation = equation_of(held(step, lambda x: abs(x[2] - 0.5) < tolerance))
    assert equation.patches is None and equation.partition.areas[1] == pytest.approx(0.4)


@pytest.mark.parametrize(("height", "length"), [(1e-9, 1), (1e-4, 1), (0.005, 1.01)])
def test_the_two_sides_of_a_thin_floor_are_told_apart(height, length):
    channel = nl.Polygon([(0, 0), (1, 0), (1, 0.01), (0.1, 0.01), (0.1, 1), (0, 1)])
    equation = equation_of(held(channel, lambda x: x[1] < height))
    assert equation.partition.areas[1] == pytest.approx(length)


def test_a_fine_mesh_is_picked_by_whole_triangles():
    mesh = nl.Mesh(pytest.importorskip("trimesh").creation.icosphere(5))
    equation = equation_of(held(mesh, lambda x: x[2] > -0.3))
    assert equation.patches is None
    assert equation.partition.areas[1] == pytest.approx(2.6 * pi, rel=0.01)


def test_a_small_contact_beside_a_whole_side():
    """The truth is from graded quadratic elements. Without the contact it would be 0.375."""
    estimate = nl.solve(held(SQUARE, contact), [[0.5, 0.5], [1, 0.8]], tol=1e-3, seed=1)
    assert_agrees(estimate, np.array([0.254, 0]), slack=1e-4)


@pytest.mark.parametrize(
    ("domain", "depth"),
    [
        (DISC, lambda x: x[0] - 0.2),
        (BALL, lambda x: np.minimum(x[0], x[1] + 0.5)),
        (CUBE, lambda x: np.where(x[2] < 1e-9, 0.45 - hypot(x[0] - 0.5, x[1] - 0.5), -1)),
    ],
    ids=["arc", "lune", "disc"],
)
def test_walks_leave_by_the_piece_and_nowhere_else(domain, depth):
    """u = x + 2, with a wrong flux on the piece and a wrong value off it."""
    part = nl.Dirichlet(lambda x: depth(x) > 0, lambda x: x[0] + 2 + 100 * (depth(x) < -1e-4))
    problem = nl.Problem(
        domain, flux=lambda x, n: n[0] + 100 * (depth(x) > 1e-4), conductivity=1, dirichlet=part
    )
    point = [0.3] * domain.dimension
    assert_agrees(nl.solve(problem, point, tol=0.03, control=False, seed=1), 2.3)


def test_pieces_of_every_kind_cover_one_another():
    """u = x + 2, with wrong data wherever a later part covers an earlier one."""
    air = nl.Convection(lambda x: (x[0] == 1) & (x[1] > 0.1), 2, lambda x: 3.5 + (x[1] > 0.601))
    heater = nl.Flux(lambda x: (x[0] == 1) & ((x[1] < 0.1) | (x[1] > 0.6)), total=0.5)
    ends = [nl.Dirichlet(lambda x, k=k: (x[0] < 0.001) & ((x[1] < 0.3) == k), 2) for k in (0, 1)]
    problem = nl.Problem(SQUARE, conductivity=1, boundary=[air, heater], dirichlet=ends)
    assert "ambient varies, on a length of 0.5\n" in str(problem)
    assert nl.plot(problem, ax=Figure().subplots()).get_legend()
    flows = nl.flow(problem, [air, heater, ends[1]], tol=1e-3, seed=1)
    assert_agrees(flows, np.array([0.5, 0.5, -0.3]), slack=1e-6)
    assert_agrees(nl.integrate(problem, lambda x: x[1], over=air, tol=1e-3, seed=1), 0.525, 1e-6)
    u = nl.field(problem, tol=1e-3, seed=1)
    assert abs(u([0.9, 0.5])[0] - 2.9) <= u.error + 1e-6 <= 2e-3


def test_parts_in_dirichlet_may_share_a_curved_rim_but_not_overlap():
    cap = nl.Dirichlet(lambda x: x[2] > 0.6)
    nl.Problem(BALL, dirichlet=[cap, nl.Dirichlet(lambda x: (x[2] < 0.6) & (x[0] > 0))])
    with pytest.raises(ValueError, match="1 and 2 both"):
        nl.Problem(BALL, dirichlet=[cap, nl.Dirichlet(lambda x: x[2] < 0.62)])


def test_pieces_that_are_too_ragged_to_trace_are_refused(monkeypatch):
    monkeypatch.setattr(selection, "MOST_WORK", 2**16)
    with pytest.raises(ValueError, match=r"too ragged.*give a region"):
        held(CUBE, lambda x: (x[2] == 0) & (np.sin(90 * x[0]) * np.sin(80 * x[1]) > 0.3))


def test_a_function_written_for_one_point():
    with pytest.warns(UserWarning, match="point by point"):
        problem = held(SQUARE, lambda x: x[0] == 0 and math.fabs(x[1] - 0.2) < 1e-4)
    assert equation_of(problem).partition.areas[1] == pytest.approx(2e-4, rel=1e-5)


def test_a_pickle_and_a_checkpoint_keep_the_piece(tmp_path):
    problem, options = held(SQUARE, contact), {"paths": 20, "checkpoint": tmp_path / "run.npz"}
    first = nl.solve(problem, [0.5, 0.5], **options)
    assert nl.solve(pickle.loads(pickle.dumps(problem)), [0.5, 0.5], **options).value == first.value
    with pytest.raises(ValueError, match="another"):
        nl.solve(held(SQUARE, lambda x: contact([x[0], x[1] + 1e-6])), [0.5, 0.5], **options)


@pytest.mark.parametrize(
    ("domain", "where", "message"),
    [
        (nl.Box([0] * 4, [1] * 4), lambda x: x[0] < 0.3, "above three dimensions.*give a region"),
        (nl.Ball([0] * 4, 1), lambda x: x[0] < 0.3, "above three dimensions.*give a region"),
        (DISC, lambda x: hypot(*x) >= 1, "rounding"),
        (SQUARE, lambda x: x[0] == 0.5, "selects nothing"),
    ],
)
def test_what_cannot_be_traced_is_refused(domain, where, message):
    with pytest.raises(ValueError, match=message):
        held(domain, where)


@pytest.mark.parametrize(
    "where",
    [
        contact,
        lambda x: (x[0] == 0) & (x[1] < 0.99),
        lambda x: (x[0] == 0) | (x[0] == 1) & (x[1] < 0.01),
        lambda x: (x[0] == 0) | (x[0] == 1) & (abs(x[1] - 0.3) < 0.001),
    ],
)
def test_the_papers_problem_refuses_a_piece(where):
    with pytest.raises(ValueError, match="a piece of one"):
        paper.Problem(SQUARE, dirichlet=paper.Dirichlet(where))
