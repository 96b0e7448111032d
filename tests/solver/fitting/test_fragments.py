"""Splines are smooth wherever a walk can pass, and free of one another across a gap."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from random_polygons import shapes

import neumann_lib as nl
from neumann_lib.solver.fitting.operators import derivative
from neumann_lib.solver.fitting.splines.cells import Cells
from neumann_lib.solver.fitting.splines.galerkin import as_piecewise
from neumann_lib.solver.fitting.splines.space import spline_space
from neumann_lib.solver.planning.local_fit import first_fit
from neumann_lib.solver.problems.statement import equation_of
from yardsticks import roof, solids

SQUARE = nl.Box([0, 0], [1, 1])


def slotted(*ends, width=0.002):
    """The unit square, with a saw cut along each pair of points."""
    cuts = shapely.buffer(shapely.linestrings(ends), width / 2, cap_style="flat")
    return shapely.box(0, 0, 1, 1) - shapely.union_all(cuts)


def films(domain, *regions):
    materials = [nl.Material(region, 0.01) for region in regions]
    return nl.Problem(domain, conductivity=1, materials=materials, robin=1)


def turned(vertices, faces):
    return nl.Mesh(vertices @ np.linalg.qr([[3, 1, 2], [1, 5, 1], [0, 2, 7]])[0], faces)


def cells_of(problem, levels=(2, 3, 1, 2)):
    equation = equation_of(problem)
    x = np.hstack([equation.probes[:, :2], equation.survey.boundary.points[:, :2]])
    return Cells.over(equation).refined(x, np.array(levels))


def assert_smooth(cells):
    """A random spline has no jump and no kink at a cell's face, nor at a plane that cuts a cell."""
    equation, tree, rng = cells.equation, cells.tree, np.random.default_rng(0)
    space, d = spline_space(cells), len(tree.side)
    np.testing.assert_allclose(space.expansion.sum(axis=1)[space.splines], 1)
    spline = as_piecewise(cells, space, rng.normal(size=(space.expansion.shape[1], 1)))
    nodes, side = np.repeat(cells.leaves, 40), tree.sides(cells.leaves).min()
    crossings = [
        (tree.places(nodes, rng.random((len(nodes), d)) * (1 - normal)), normal[:, None])
        for normal in np.eye(d)
    ]
    for *normal, offset in spline.lookup.planes[:50]:
        x = tree.places(nodes, rng.random((len(nodes), d)))
        feet = x - np.outer(normal, normal @ x - offset)
        crossings.append((feet[:, np.linalg.norm(feet - x, axis=0) < side], np.c_[normal]))
    for x, normal in crossings:
        before, after = x - 1e-6 * side * normal, x + 1e-6 * side * normal
        passes = equation.shape.contains(before) & equation.shape.contains(after)
        if equation.media:
            passes &= equation.media.at(before) == equation.media.at(after)
        for order, operator in enumerate([derivative(), derivative(0)]):
            jumps = spline.apply(operator, before[:, passes]) - spline.apply(
                operator, after[:, passes]
            )
            assert np.abs(jumps).max(initial=0) * side**order < 1e-4
    return space


GAPS = {
    "a slot": lambda: nl.Problem(nl.Polygon(slotted([(0.43, 0.2), (0.43, 2)]))),
    "oblique slots": lambda: nl.Problem(
        nl.Polygon(
            slotted([(0.2, 0.1), (0.9, 1.3)], [(0.24, 0.1), (0.98, 1.3)], [(2, 0), (0.6, 0.3)])
        )
    ),
    "crossed films": lambda: films(
        SQUARE, nl.Box([0.4, 0], [0.401, 1]), nl.Box([0.1, 0.3], [2, 0.31])
    ),
    "a film on a cell's face": lambda: films(SQUARE, nl.Box([0.5, 0], [0.51, 0.8])),
    "a bent film in a disc": lambda: films(
        nl.Ball([0, 0], 1),
        nl.Polygon(shapely.LineString([(-2, 0), (0.1, 0.2), (0.3, 2)]).buffer(0.005, 1)),
    ),
    "films on a line": lambda: films(
        nl.Box([0], [1]), nl.Box([0.3], [0.301]), nl.Box([0.305], [0.306])
    ),
    "a film that ends at a cell's face": lambda: films(SQUARE, nl.Box([0.3, 0], [0.301, 0.75])),
    "fins": lambda: nl.Problem(nl.Mesh(*solids.prism(solids.comb(10), 20))),
    "turned fins": lambda: nl.Problem(turned(*solids.prism(solids.comb(10), 20))),
    "a film in a solid": lambda: films(
        nl.Mesh(*solids.prism(solids.comb(3), 20)), nl.Box([-1, 2, 3], [30, 2.1, 21])
    ),
}


@pytest.mark.parametrize("name", GAPS)
def test_cells_are_cut_at_gaps_and_splines_stay_smooth(name):
    space = assert_smooth(cells_of(GAPS[name](), (1, 2, 1, 2)))
    assert len(space.fragments.lookup.planes)


@given(shapes())
def test_splines_are_smooth_on_any_polygon(polygon):
    assert_smooth(cells_of(nl.Problem(nl.Polygon(polygon))))


@pytest.mark.parametrize("left", [0.43, 0.499, 0.5])
def test_the_coarsest_fit_keeps_the_two_sides_of_a_slot_apart(left):
    """u goes like the angle around a point of the slot's axis, and so jumps by 2π across it."""
    outline = slotted([(left + 0.001, 0.1), (left + 0.001, 2)]) - shapely.box(0.25, 0.1, 0.75, 0.6)

    def u(x):
        return np.arctan2(x[0] - left - 0.001, 0.35 - x[1])

    def flux(x, n):
        dx, dy = x[0] - left - 0.001, 0.35 - x[1]
        return (n[0] * dy + n[1] * dx) / (dx**2 + dy**2)

    held = nl.Dirichlet(lambda x: x[1] == 0, u)
    problem = nl.Problem(nl.Polygon(outline), flux=flux, conductivity=1, dirichlet=held)
    fit = first_fit(Cells.over(equation_of(problem)))
    x = np.array([[left - 1e-4, left + 0.0021], [0.9, 0.9]])
    assert fit(x) == pytest.approx(u(x), abs=0.05)


def test_a_wall_s_rule_has_points_on_the_end_of_a_thin_layer():
    cells = cells_of(films(SQUARE, nl.Box([0, 0.3], [1, 0.301])), (0, 0, 0, 0))
    on_layer = cells.equation.media.at(cells.boundary.points.T) == 1
    assert cells.boundary.weights[on_layer].sum() == pytest.approx(0.002, rel=1e-4)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_rules_place_a_jump_of_the_data_closely(d):
    """In the plane, Gauss points alone are off by 0.012 inside and by 0.025 on the walls."""

    def step(x, n=None):
        return 1.0 * (x[0] < 0.3)

    problem = nl.Problem(nl.Box([0] * d, [1] * d), step, step, robin=1)
    cells = Cells.over(equation_of(problem))
    inside, wall = (rule.weights @ step(rule.points.T) for rule in (cells.interior, cells.boundary))
    assert inside == pytest.approx(0.3, abs=3e-4)
    assert wall == pytest.approx(1 + 0.6 * (d - 1), abs=0.015 if d == 3 else 1e-4)


def test_the_fit_of_the_roof_is_right_at_its_far_end():
    """The aluminium ends on the wall there, between two Gauss points of the coarsest cell."""
    cells = Cells.over(equation_of(roof.problem()))
    corners = np.array([[1.5, 1.5, 15, 15, 15], [1.5, 35, 35, 36.5, 41.5]]) / 1e3
    fit = first_fit(cells.refined(corners, np.full(5, 9)))
    truth = roof.by_elements(10, roof.POINTS)
    assert truth[[0, -1]] == pytest.approx([7.1, 18.3], abs=0.05)  # as the standard prints them
    assert fit(np.ascontiguousarray(roof.POINTS.T)) == pytest.approx(truth, abs=0.005)
