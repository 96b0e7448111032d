"""Corners and edges at which ∇u is unbounded: where steps shorten, and where the solver warns."""

import numpy as np
import pytest
import shapely
from cases import L_VERTICES

import neumann_lib as nl
from neumann_lib.solver.geometry.contract import shape_of
from neumann_lib.solver.geometry.details import reentrant_edges
from neumann_lib.solver.problems.contacts import RAYS, _exponents
from neumann_lib.solver.problems.statement import equation_of
from yardsticks.solids import prism

pytestmark = pytest.mark.filterwarnings("error")


def test_the_reentrant_edge_of_an_l_shaped_bar():
    x = reentrant_edges(shape_of(nl.Mesh(*prism(shapely.Polygon(L_VERTICES), 2))))
    assert np.abs(x[:2]).max() < 1e-12
    assert np.diff([0, *np.sort(x[2]), 2]).max() < 0.1


def test_a_round_hole_has_no_reentrant_edges():
    plate = shapely.box(-2, -2, 2, 2) - shapely.Point(0, 0).buffer(1, quad_segs=8)
    assert not reentrant_edges(shape_of(nl.Mesh(*prism(plate, 1)))).size


@pytest.mark.parametrize(
    ("quadrants", "is_held", "exponent"),
    [
        ([1, 1, 1, 0], False, 2 / 3),
        ([1, 1, 0, 0], True, 1 / 2),
        ([1, 100, 0, 0], True, 2 / np.pi * np.arctan(0.1)),
        ([1, 100, 1, 100], False, 4 / np.pi * np.arctan(0.1)),  # Kellogg's chequerboard
    ],
)
def test_the_exponent_at_a_corner(quadrants, is_held, exponent):
    conductivity = np.repeat([quadrants], RAYS // 4, axis=1).astype(float)
    held = is_held * (np.arange(RAYS) == 0)[None]
    assert _exponents(conductivity, held) == pytest.approx(exponent, rel=0.01)


def metal_beside_a_held_patch(lower, conductivity=1000):
    metal = nl.Material(nl.Box(lower, [1, 1]), conductivity)
    held = nl.Dirichlet(nl.Box([-1, -1], [0.5, 1e-7]))
    return nl.Problem(nl.Box([0, 0], [1, 1]), 1, conductivity=1, materials=[metal], dirichlet=held)


@pytest.mark.parametrize("lower", [[0.5, 0], [0.5, -0.3]], ids=["flush", "overhanging"])
def test_metal_that_touches_a_dirichlet_part_at_a_point_gets_a_warning(lower):
    with pytest.warns(UserWarning, match=r"Dirichlet part, touch only at a corner, at \(0.5, "):
        metal_beside_a_held_patch(lower)


@pytest.mark.parametrize(("left", "conductivity"), [(0.45, 1000), (0.55, 1000), (0.5, 1e-3)])
def test_an_overlap_a_gap_or_an_insulator_gets_none(left, conductivity):
    assert "materials" in repr(metal_beside_a_held_patch([left, 0], conductivity))


def test_the_edge_under_a_thin_ledge_counts_although_the_rest_is_thick():
    profile = shapely.union_all(shapely.box([0, 20, 22], [0, 0, 0.2], [20, 22, 30], [20, 1, 1]))
    x = reentrant_edges(shape_of(nl.Mesh(*prism(profile, 20))))
    assert np.hypot(x[0] - 22, x[1] - 0.2).min() < 1e-12


def test_a_shallow_groove_in_a_thick_block_does_not_count():
    profile = shapely.box(0, 0, 20, 20) - shapely.box(9, 19.9, 11, 20)
    assert not reentrant_edges(shape_of(nl.Mesh(*prism(profile, 20)))).size


def test_the_table_of_distances_to_an_edge_is_right_within_a_factor_of_two():
    bar = nl.Mesh(*prism(shapely.Polygon(L_VERTICES), 2))
    tips = (equation_of(nl.Problem(bar))).tips
    middles = tips.lower + (np.moveaxis(np.indices(tips.distances.shape), 0, -1) + 0.5) * tips.side
    ratios = (tips.distances / np.hypot(middles[..., 0], middles[..., 1]))[:, :, :-1]
    assert 0.5 <= ratios.min() <= ratios.max() < 1.05
