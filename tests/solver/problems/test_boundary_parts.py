"""`Flux` and `Convection` parts, and how the parts in `boundary` cover one another."""

import pickle

import numpy as np
import pytest
from cases import L_VERTICES, SQUARE, assert_agrees
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import neumann_lib as nl
from neumann_lib.solver.problems.statement import equation_of
from yardsticks import solids

CUBE, BALL = nl.Box([-1] * 3, [1] * 3), nl.Ball([0, 0, 0], 1)


def areas(domain, *regions):
    """Of the rest, and of a part in each region."""
    problem = nl.Problem(domain, boundary=[nl.Flux(region, 1) for region in regions])
    return equation_of(problem).partition.areas


@pytest.mark.parametrize(
    ("domain", "region", "area"),
    [
        (SQUARE, nl.Ball([1, 1], 1e-4), 2e-4),
        (nl.Ball([0, 0], 1), nl.Box([0.5, -2], [2, 2]), 2 * np.pi / 3),
        (nl.Polygon(L_VERTICES), nl.Polygon([(-1, 0.3), (0.4, -1), (2, 2)]), 1.8),
        (CUBE, nl.Box([-0.9, 0.1, 0.5], [0.8, 0.1001, 1]), 1.7e-4),
        (CUBE, nl.Ball([0.3, 0.2, 1], 0.01), np.pi * 1e-4),
        (BALL, nl.Ball([0, 0, 1], 0.3), np.pi * 0.09),
        (BALL, nl.Box([-2, -2, 0.2], [2, 2, 0.3]), 0.2 * np.pi),
    ],
)
def test_the_area_of_a_region_is_exact(domain, region, area):
    rest, part = areas(domain, region)
    assert part == pytest.approx(area, rel=2e-5)
    assert rest + part == pytest.approx(domain.area, rel=1e-9)


@given(st.lists(st.floats(-0.9, 0.9), min_size=8, max_size=8, unique_by=lambda x: round(20 * x)))
def test_a_later_part_covers_an_earlier_one(numbers):
    (low, high), (lower, upper) = np.sort(np.reshape(numbers, (2, 2, 2)), axis=1)
    first, second = nl.Box([*low, 0.9], [*high, 2]), nl.Box([*lower, 0.9], [*upper, 2])
    shared = np.maximum(np.minimum(high, upper) - np.maximum(low, lower), 0).prod()
    left = (high - low).prod() - shared
    if left > 1e-9:
        assert areas(CUBE, first, second)[1:] == pytest.approx([left, (upper - lower).prod()], 1e-3)
    else:
        with pytest.raises(ValueError, match="Flux part 1 is wholly covered"):
            areas(CUBE, first, second)


def test_each_point_of_an_edge_gets_the_data_of_the_face_that_its_normal_names():
    box = nl.Mesh(*solids.prism(solids.comb(), 30))
    for domain in CUBE, box, nl.Polygon(L_VERTICES):
        d, bottom = domain.dimension, nl.Flux(lambda x, y=domain.lower[1]: x[1] < y + 1e-9, 7)
        equation = equation_of(nl.Problem(domain, flux=2, boundary=[bottom]))
        x = np.tile([*domain.lower[:2], 0.3][:d], (2, 1)).T
        assert equation.flux(x, -np.eye(d)[:, :2]).tolist() == [2, 7]


def test_walks_meet_each_layer_of_parts():
    """u = x + 2, with wrong data wherever a later part covers an earlier one."""
    opening, stud = nl.Box([0.9, -0.6], [2, 0.6]), nl.Box([0.9, -0.2], [2, 0.2])
    boundary = [
        nl.Convection(h=2, ambient=lambda x, n: x[0] + 2 + n[0] / 2 + 50 * (x[0] > 1 - 1e-9)),
        nl.Dirichlet(lambda x: x[0] > 0.999, lambda x: 3 + 50 * (abs(x[1]) < 0.599)),
        nl.Flux(opening, lambda x: 1 + 50 * (abs(x[1]) < 0.199)),
        nl.Dirichlet(stud, 3),
    ]
    problem = nl.Problem(SQUARE, flux=50, conductivity=1, boundary=boundary)
    points = np.array([[0.9, 0.4], [-1, 0]])
    assert_agrees(nl.solve(problem, points, tol=0.02, control=False, seed=1), points[:, 0] + 2)


def test_the_keywords_hold_where_no_part_does_with_a_named_scheme_too():
    air = nl.Convection(lambda x: x[0] > 0.999, h=2, ambient=5)
    problem = nl.Problem(SQUARE, flux=lambda x, n: n[0] ** 2, conductivity=1, boundary=[air])
    assert_agrees(nl.solve(problem, [-1, 0], scheme=nl.Euler(1e-3), tol=0.1, seed=2), 7.5)


@pytest.mark.parametrize(
    ("domain", "region", "tol"),
    [(SQUARE, nl.Ball([1, 0.3], 1e-6), 0.02), (CUBE, nl.Box([0.9, -1, 0.3], [2, 1, 0.305]), 0.08)],
    ids=["dot", "line"],
)
def test_a_heater_that_no_search_would_find(domain, region, tol):
    """Whatever its shape, the heat crosses every plane x = c, and so sets the mean of u there."""
    held, heater = nl.Dirichlet(lambda x: x[0] < -0.999), nl.Flux(region, total=12)
    problem = nl.Problem(domain, conductivity=1, boundary=[heater, held])
    half = nl.Box([-1] * domain.dimension, [0, *[1] * (domain.dimension - 1)])
    truth = 12 / 2 ** (domain.dimension - 1) / 2
    assert_agrees(nl.integrate(problem, over=half, mean=True, tol=tol, seed=3), truth)


def test_a_small_chip_on_metal_in_air():
    chip, air = nl.Flux(nl.Ball([1, 0], 1e-4), total=2), nl.Convection(h=1e-4, ambient=20)
    problem = nl.Problem(nl.Ball([0, 0], 1), conductivity=100, boundary=[air, chip])
    rise = 2 / (1e-4 * (2 * np.pi - 2e-4))
    result = nl.solve(problem, [0, 0], tol=0.01, seed=4)
    assert abs(result.value[0] - 20 - rise) < 4 * result.stderr[0] <= 0.04


def test_tiny_parts_that_do_not_balance_are_refused():
    heater, cooler = (
        nl.Flux(nl.Ball([1, 0], 1e-5), total=1),
        nl.Flux(nl.Ball([-1, 0], 1e-5), total=-1.02),
    )
    with pytest.raises(ValueError, match="compatibility condition"):
        nl.solve(nl.Problem(SQUARE, conductivity=1, boundary=[heater, cooler]), [0, 0])


def test_a_problem_lists_its_parts_and_colours_them():
    boundary = [nl.Convection(h=10, ambient=20), nl.Flux(nl.Ball([1, 0], 1e-4), total=12)]
    held = nl.Dirichlet(lambda x: x[0] < -0.999, 80)
    problem = nl.Problem(SQUARE, conductivity=1, boundary=boundary, dirichlet=held)
    assert str(problem).splitlines()[3:] == [
        "  Convection part 1: h = 10, ambient = 20, on a length of 5.9998",
        "  Flux part 1: total = 12, on a length of 0.0002",
        "  Dirichlet part 1: value = 80, on a length of 2>",
    ]
    legend = nl.plot(problem, ax=Figure().subplots()).get_legend()
    labels = {text.get_text() for text in legend.get_texts()}
    assert labels == {"Dirichlet 1", "convective: h = 10, ambient 20", "heated: flux 6e+04"}


def rising(x):
    return 2 + x[0]


def test_problems_and_their_parts_survive_pickling():
    air = nl.Convection(nl.Box([0, 0], [2, 2]), h=rising, ambient=rising)
    metal = nl.Material(nl.Box([0, 0], [1, 1]), 3, capacity=rising, source=rising)
    problem = nl.Problem(
        SQUARE, [rising, 1], conductivity=rising, materials=[metal], boundary=[air]
    )
    copy, copied_air = pickle.loads(pickle.dumps((problem, air)))
    one, other = (nl.flow(*pair, paths=20, seed=5) for pair in [(problem, air), (copy, copied_air)])
    assert one.value == other.value


def test_a_checkpoint_tells_apart_the_data_of_tiny_parts(tmp_path):
    def solve(total):
        parts = [nl.Convection(h=1), nl.Flux(nl.Ball([1, 0], 1e-6), total=total)]
        problem = nl.Problem(SQUARE, conductivity=1, boundary=parts)
        return nl.solve(problem, [0, 0], paths=20, checkpoint=tmp_path / "run.npz")

    solve(1)
    with pytest.raises(ValueError, match="another"):
        solve(2)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda: [nl.Flux(value=1, total=1)], "not both"),
        (lambda: [nl.Flux()], "either `value`"),
        (lambda: [nl.Convection(h=-1)], "h must be zero or positive"),
        (lambda: [nl.Convection(h=lambda x: x[0])], "h of Convection part 1 is -"),
        (lambda: [nl.Convection(ambient=20)], "needs the heat transfer coefficient"),
        (lambda: [nl.Convection(h=1e9)], "value = ambient"),
        (lambda: [nl.Flux(lambda x: x[0] > 5, 1)], "Flux part 1 selects nothing"),
        (lambda: [nl.Flux(nl.Ball([0, 0], 0.1), 1)], "Flux part 1 holds none of the boundary"),
        (lambda: [nl.Dirichlet(nl.Ball([1, 0], 0.1)), nl.Convection(h=1)], "wholly covered"),
        (lambda: [nl.Flux(nl.Ball([1, 0], 0.1), 1)] * 2, "Flux part 1 is wholly covered"),
        (lambda: [3.0], "must be a list of nl.Dirichlet, nl.Flux, nl.Convection"),
    ],
)
def test_bad_parts_are_refused_with_a_remedy(parts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nl.Problem(SQUARE, boundary=parts())
