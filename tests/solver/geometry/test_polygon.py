"""On random polygons, no walk leaks or is dropped, and the edge tree agrees with shapely."""

import numpy as np
import pytest
import shapely
from cases import assert_agrees
from hypothesis import given
from hypothesis import strategies as st
from random_polygons import shapes

import neumann_lib as nl
from neumann_lib.solver.calls.arguments import general_scheme
from neumann_lib.solver.geometry.contract import shape_of
from neumann_lib.solver.geometry.polygon.geometry import first_crossing, nearest_edge
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.walks.blocks import EXIT, SOURCE
from neumann_lib.solver.walks.clock import StepRule
from neumann_lib.solver.walks.coupled import Coupled
from neumann_lib.solver.walks.time_scales import TimeScales


@pytest.mark.filterwarnings("ignore:`where` of Dirichlet part")  # which picks edges whole
@given(shapes(), st.sampled_from(["euler", "default", "spheres"]), st.booleans())
def test_no_walk_leaks_or_is_dropped(shape, name, skewed):
    domain = nl.Polygon(shape)
    middles = shape_of(domain).face_probes()[0, :, 0]
    a = [[2, 1], [1, 1]] if skewed and name != "spheres" else 1
    exit = nl.Dirichlet(lambda x: x[0] >= np.quantile(middles, 0.7))
    equation = equation_of(nl.Problem(domain, flux=1, diffusion=a, dirichlet=exit))
    dt = 4 * TimeScales(equation).first_step
    scheme = {
        "euler": general_scheme(nl.Euler(dt)),
        "default": Coupled(StepRule(dt)),
        "spheres": general_scheme(nl.WalkOnSpheres(dt**0.5)),
    }
    starts = shapely.get_coordinates(shape).T  # every vertex
    ended = []
    for block in scheme[name].walk(equation, starts, None, np.random.default_rng(0)):
        points = shapely.points(block.points.T[:: 1 + block.points.shape[1] // 3000])
        target = shape if block.kind == SOURCE else shape.boundary
        assert shapely.distance(target, points).max() <= 4 * equation.shape.slack
        ended += list(block.slots) * (block.kind == EXIT)
    assert sorted(ended) == list(range(starts.shape[1]))


@given(shapes())
def test_the_tree_finds_what_shapely_finds(shape):
    equation = equation_of(nl.Problem(nl.Polygon(shape)))
    geo, rng = equation.geometry, np.random.default_rng(0)
    size = (geo.upper - geo.lower).max()
    for x, y in equation.shape.interior_points(rng.random((3, 20))).T:
        here, move = shapely.Point(x, y), size * rng.normal(size=2)
        distance = nearest_edge(geo.tree, geo.parts, x, y, np.inf, geo.slack)[0]
        assert distance == pytest.approx(shape.boundary.distance(here), abs=1e-9 * size)
        crossings = shape.boundary & shapely.LineString([(x, y), (x, y) + move])
        expected = 1 if crossings.is_empty else crossings.distance(here) / np.hypot(*move)
        assert first_crossing(geo.tree, geo.reflex, x, y, *move, geo.slack)[0] == pytest.approx(
            expected, abs=1e-7
        )


@pytest.mark.parametrize(
    "scheme", [None, nl.Euler(0.01), nl.Euler(0.01, 0.05), nl.WalkOnSpheres(0.1)]
)
def test_nothing_passes_a_thin_wall(scheme):
    """Two long arms, a hair apart. Each ends at its own exit, so u is that exit's value."""
    gap = 1e-9
    outline = [(0, -1), (9, -1), (9, 1), (0, 1), (0, gap), (1, gap), (2, gap), (8, gap)]
    outline += [(8, 0), (2, 0), (0, 0)]
    parts = [
        nl.Dirichlet(lambda x: (x[1] == gap) & (x[0] < 2), 1000),
        nl.Dirichlet(lambda x: x[1] == -1, 1),
    ]
    problem = nl.Problem(nl.Polygon(outline), flux=lambda x, n: 1e3 * (x[1] > 0), dirichlet=parts)
    estimate = nl.solve(problem, [0.5, -0.01], scheme=scheme, paths=500, control=False, seed=1)
    assert estimate.value[0] == pytest.approx(1)


def test_ten_thousand_edges_make_a_disc():
    angles = np.arange(10_000) * 2 * np.pi / 10_000
    problem = nl.Problem(nl.Polygon(np.c_[np.cos(angles), np.sin(angles)]), flux=lambda x, n: n[0])
    assert_agrees(nl.solve(problem, [0.5, 0.2], tol=0.02, control=False, seed=1), 1.0)


@pytest.mark.parametrize("scheme", [nl.WalkOnSpheres(0.1, "fd1"), nl.Euler(0.004)])
def test_a_walk_gets_away_from_the_tip_of_a_sharp_hole(scheme):
    """A move from the tip that clears the hole must not bounce off the lines of its edges."""
    square, hole = [(-1, -1), (1, -1), (1, 1), (-1, 1)], [(-0.6, -0.6), (-0.3, -0.6), (-0.3, -0.3)]
    problem = nl.Problem(nl.Polygon(square, [hole]), flux=1, imbalance="keep")
    one_step = nl.solve(problem, hole[0], scheme=scheme, horizon=0.004, paths=4000, seed=1)
    # F1 scores 2h and lands h away, from where under one path in eight gets back in time.
    # One Euler step in eight heads into the hole, by less than √dt.
    most = 0.23 if isinstance(scheme, nl.WalkOnSpheres) else 4 * 0.004**0.5 / 8
    assert 0 < one_step.value[0] < most
