"""Corners and edges at which ∇u is unbounded: where steps shorten, and where the solver refuses."""

import numpy as np
import pytest
import shapely
from cases import L_VERTICES, assert_agrees

import neumann_lib as nl
from neumann_lib.solver.geometry.contract import shape_of
from neumann_lib.solver.geometry.details import reentrant_edges
from neumann_lib.solver.problems.contacts import RAYS, _exponents, singular_contacts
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


def between_plates(materials, d=2):
    """A unit box with u = 1 on its left side and 0 on its right; and the left side."""
    hot, cold = nl.Dirichlet(lambda x: x[0] == 0, 1), nl.Dirichlet(lambda x: x[0] == 1)
    box = nl.Box([0] * d, [1] * d)
    return nl.Problem(box, conductivity=1, materials=materials, boundary=[hot, cold]), hot


def chequerboard(contrast, overlap=0.0, d=2):
    low, high = [0] * (d - 2), [1] * (d - 2)
    boxes = (
        nl.Box([0, 0, *low], [0.5 + overlap] * 2 + high),
        nl.Box([0.5, 0.5, *low], [1, 1, *high]),
    )
    return between_plates([nl.Material(box, contrast) for box in boxes], d)


def rims_on_a_round_material(contrast):
    s = 0.5**0.5
    hot, cold = nl.Dirichlet(nl.Box([-2, -2], [s, 0]), 1), nl.Dirichlet(nl.Box([s, 0], [2, 2]), 0)
    metal = [nl.Material(nl.Ball([2 * s, 0], 1), contrast)]
    return nl.Problem(
        nl.Ball([0, 0], 1), conductivity=1, materials=metal, boundary=[hot, cold]
    ), hot


def halved_along_a_diagonal(contrast):
    return between_plates([nl.Material(nl.Polygon([(0, 0), (1, 1), (0, 1)]), contrast)])


@pytest.mark.parametrize(
    ("problem", "place"),
    [
        (lambda: metal_beside_a_held_patch([0.5, 0]), r"corner, at \(0.5, "),
        (lambda: metal_beside_a_held_patch([0.5, -0.3]), r"corner, at \(0.5, "),
        (lambda: rims_on_a_round_material(100)[0], r"corner, at \(0.70711"),
        (lambda: chequerboard(1000)[0], r"corner, at \(0.5, 0.5\)"),
        (lambda: chequerboard(30, overlap=1e-4, d=3)[0], r"line, at \(0.5"),
    ],
    ids=["flush", "overhanging", "round", "chequerboard", "neck in a solid"],
)
def test_a_contact_that_cannot_be_resolved_is_refused(problem, place):
    problem = problem()
    with pytest.raises(ValueError, match=f"Dirichlet part, touch only at a {place}"):
        nl.solve(problem, np.full(problem.domain.dimension, 0.2))


@pytest.mark.parametrize(("left", "conductivity"), [(0.45, 1000), (0.55, 1000), (0.5, 1e-3)])
def test_a_wide_overlap_or_gap_or_an_insulator_is_no_contact(left, conductivity):
    problem = metal_beside_a_held_patch([left, 0], conductivity)
    assert not len(singular_contacts(equation_of(problem))[0])


@pytest.mark.parametrize(
    ("layout", "contrast"),
    [(rims_on_a_round_material, 8), (halved_along_a_diagonal, 3), (halved_along_a_diagonal, 20)],
)
def test_the_error_bar_holds_at_a_milder_contact(layout, contrast):
    """Each layout is its own dual, so the flow is the root of the contrast, by Keller's theorem."""
    flows = [nl.flow(*layout(contrast), tol=0.01 * contrast**0.5, seed=seed) for seed in range(6)]
    scores = [(flow.value - contrast**0.5) / flow.stderr for flow in flows]
    assert np.abs(scores).max() < 4 and abs(np.mean(scores)) < 4 / 6**0.5


@pytest.mark.parametrize(("overlap", "truth"), [(1e-4, 90.0), (-1e-4, 11.11)])
def test_a_narrow_neck_or_gap_is_resolved(overlap, truth):
    """The truths are by graded finite volumes, scaled up by 0.3% to the product that duals have."""
    assert_agrees(
        nl.flow(*chequerboard(1000, overlap), tol=0.03 * truth, seed=1), truth, truth / 300
    )


@pytest.mark.parametrize(("d", "contrast"), [(2, 3), (2, 15), (3, 3)])
def test_the_error_bar_holds_next_to_the_corner_of_a_material(d, contrast):
    """The truth is Kellogg's. With steps wider than the distance, the bias is two error bars."""
    exponent = 4 / np.pi * np.arctan(contrast**-0.5)

    def u(x):
        quadrant, angle = np.divmod(np.arctan2(x[1], x[0]) % (2 * np.pi), np.pi / 2)
        phase = exponent * (angle - np.pi / 4)
        shape = np.where(quadrant % 2, -np.sqrt(contrast) * np.sin(phase), np.cos(phase))
        return np.where(quadrant % 4 < 2, 1, -1) * np.hypot(x[0], x[1]) ** exponent * shape

    metal = [nl.Material(nl.Box([a, a, -1][:d], [a + 1, a + 1, 1][:d]), contrast) for a in (-1, 0)]
    box, x = nl.Box([-1] * d, [1] * d), np.array([0.002, 0.001, 0.3][:d])
    problem = nl.Problem(box, conductivity=1, materials=metal, boundary=[nl.Dirichlet(value=u)])
    answers = [nl.solve(problem, x, tol=0.03, seed=seed) for seed in range(8)]
    scores = [(answer.value[0] - u(x)) / answer.stderr[0] for answer in answers]
    assert np.abs(scores).max() < 4 and abs(np.mean(scores)) < 3 / 8**0.5


def test_the_gap_between_round_conductors_is_resolved():
    """For perfect conductors the flow is π √(R / gap) − 1.95, as the gap closes."""
    gap = 1e-4
    discs = [nl.Material(nl.Ball([x, 0.5], (1 - gap) / 2), 5e5) for x in (0, 1)]
    flow = nl.flow(*between_plates(discs), tol=6, seed=1)
    assert_agrees(flow, np.pi * (0.5 / gap) ** 0.5 - 1.95, 0.5)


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
