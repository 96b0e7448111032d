"""Regions with enough facets that their tree has inner nodes."""

import numpy as np
import pytest
import shapely

import neumann_lib as nl

SQUARE = nl.Box([-2, -2], [2, 2])


@pytest.mark.parametrize("edges", [16, 20, 100])
def test_an_integral_over_a_polygon_with_many_edges(edges):
    outline = shapely.Point(0, 0).buffer(1, quad_segs=edges // 4)
    problem = nl.Problem(SQUARE, dirichlet=nl.Dirichlet(value=1))
    total = nl.integrate(problem, over=nl.Polygon(outline), tol=1e-3, seed=1)
    assert np.ravel(total.value) == pytest.approx(outline.area, abs=4e-3)


def test_a_polygonal_inclusion_acts_as_a_round_one():
    """Within a disc of conductivity k in a uniform gradient, that is scaled by 2 / (1 + k)."""

    def outside(x):
        return x[0] * (1 - 0.5 / (x**2).sum(axis=0))

    inclusion = nl.Material(nl.Polygon(shapely.Point(0, 0).buffer(1, quad_segs=16)), 3)
    held = nl.Dirichlet(value=outside)
    problem = nl.Problem(SQUARE, conductivity=1, materials=[inclusion], dirichlet=held)
    assert nl.solve(problem, [0.6, 0.2], tol=1e-3, seed=1).value == pytest.approx(0.3, abs=4e-3)
