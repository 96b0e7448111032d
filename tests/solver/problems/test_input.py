"""Input as people give it: the same answer as the clean form, or a quick error with a remedy."""

import math
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import shapely
from cases import L_VERTICES, SQUARE, assert_agrees
from scipy.interpolate import RegularGridInterpolator

import neumann_lib as nl
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.walks.blocks import SOURCE
from neumann_lib.solver.walks.clock import StepRule
from neumann_lib.solver.walks.coupled import Coupled

EXIT = nl.Dirichlet(lambda x: x[0] < -0.999, 0)
CORE, WINDOW = nl.Ball([0, 0], 0.5), nl.Dirichlet(nl.Ball([1, 0], 0.2))
HOLE = [(-0.6, -0.6), (-0.3, -0.6), (-0.3, -0.3)]
GEOJSON = {"type": "Polygon", "coordinates": [L_VERTICES + L_VERTICES[:1], HOLE + HOLE[:1]]}
FEATURE = {"type": "Feature", "properties": {"name": "plate"}, "geometry": GEOJSON}
HOLED = nl.Polygon(L_VERTICES, [HOLE])


def answer(domain=SQUARE, points=(0.5, -0.5), scheme=None, **terms):
    problem = nl.Problem(domain, **{"source": 1, "dirichlet": EXIT} | terms)
    return nl.solve(problem, points, paths=1e2, scheme=scheme, control=False, seed=1).value


@pytest.mark.parametrize(
    "polygon",
    [
        lambda: nl.Polygon(L_VERTICES[::-1], [HOLE[::-1]]),
        lambda: nl.Polygon(L_VERTICES[2:] + L_VERTICES[:3], [HOLE + HOLE[:1]]),
        lambda: nl.Polygon(np.repeat(L_VERTICES, 2, axis=0), np.array([HOLE])),
        lambda: nl.Polygon([(-1, -1), (0.1, -1), *L_VERTICES[1:], (-1, 0.3)], holes=(HOLE,)),
        lambda: nl.Polygon(shapely.Polygon(L_VERTICES, [HOLE])),
        lambda: nl.Polygon(GEOJSON),
        lambda: nl.Polygon(SimpleNamespace(__geo_interface__=FEATURE)),
        lambda: nl.Polygon({"type": "FeatureCollection", "features": [FEATURE]}),
        lambda: nl.Polygon(shapely.force_3d(shapely.Polygon(L_VERTICES, [HOLE])).__geo_interface__),
        lambda: nl.Polygon(
            shapely.MultiPolygon([shapely.Polygon(L_VERTICES)]), [shapely.Polygon(HOLE)]
        ),
    ],
)
def test_ways_to_write_a_polygon(polygon):
    assert answer(polygon()) == answer(HOLED)


@pytest.mark.parametrize(
    "domain", [nl.Box((0, 0), np.ones(2)), nl.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])]
)
def test_points_on_the_boundary_or_just_outside(domain):
    """u = 2x − x², which is 0 on the Dirichlet side."""
    problem = nl.Problem(domain, 1, dirichlet=nl.Dirichlet(lambda x: x[0] < 1e-9, 0))
    points = [(1, 0.5), (1, 1), (1 + 1e-15, 0.1 + 0.2), (0.5, -1e-16), (0, 0.5), (0, 0)]
    estimate = nl.solve(problem, points, paths=5000, control=False, seed=1)
    assert_agrees(estimate, [1, 1, 1, 0.75, 0, 0])


def grows(x):
    return np.exp(x[0]) * (x[1] > 0)


def in_place(x):
    x[0] = np.exp(x[0])
    return x[0] * (x[1] > 0)


def looped(x):
    return np.array([grows(x[:, j]) for j in range(x.shape[1])])


@pytest.mark.parametrize(
    ("given", "clean"),
    [
        ({"source": lambda x: 1}, {}),
        ({"source": in_place}, {"source": grows}),
        ({"source": looped}, {"source": grows}),
        ({"source": numba.njit(grows)}, {"source": grows}),
        (
            {"source": RegularGridInterpolator(([-1, 1], [-1, 1]), [[-3, 1], [-1, 3]])},
            {"source": lambda x: x[0] + 2 * x[1]},
        ),
        ({"drift": lambda x: [0.5, 0]}, {"drift": (0.5, 0)}),
        ({"drift": lambda x: (-x[1], 0)}, {"drift": lambda x: np.array([-x[1], 0 * x[1]])}),
        ({"diffusion": lambda x: [[2, 1], [1, 2]]}, {"diffusion": np.array([[2.0, 1], [1, 2]])}),
        ({"absorption": 0, "drift": 0}, {}),
        ({"dirichlet": (EXIT,)}, {}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_ways_to_write_data(given, clean):
    assert answer(**given) == pytest.approx(answer(**clean), rel=1e-9)


@pytest.mark.parametrize(
    ("given", "clean"),
    [
        (lambda x: math.exp(x[0]) if x[1] > 0 else 0, grows),
        (lambda x: np.linalg.norm(x), lambda x: np.hypot(*x)),
        (lambda x: np.linalg.norm(x) < 0.04, lambda x: np.hypot(*x) < 0.04),
        (lambda x: x[0] / max(1, np.sum(x**2)), lambda x: x[0] / np.maximum(1, (x**2).sum(axis=0))),
    ],
)
def test_functions_of_one_point_work_with_a_hint(given, clean):
    scheme = nl.Euler(0.02)  # the default method would search a slow function on fewer points
    with pytest.warns(UserWarning, match="point by point"):
        slowly = answer(source=given, scheme=scheme)
    assert slowly == pytest.approx(answer(source=clean, scheme=scheme), rel=1e-9)


def pure(*data, domain=SQUARE, **terms):
    return nl.solve(nl.Problem(domain, *data, **terms), [0.1] * domain.dimension, tol=0.01, seed=1)


def named(scheme=None, **options):
    return nl.solve(nl.Problem(SQUARE), [0, 0], scheme=scheme, **options)


def layered(region=CORE, k=5, **terms):
    return nl.Problem(SQUARE, **{"conductivity": 1} | terms, materials=[nl.Material(region, k)])


def huge_polygon():
    angles = np.linspace(0, 6, 200_000)
    return nl.Polygon(np.c_[np.cos(angles), np.sin(angles)])


BAD = [
    (lambda: pure(1), r"imbalance is 1, .* g = 4.*subtract"),
    (lambda: pure(-1, lambda x, n: -0.5), "sign of the flux flipped"),
    (lambda: pure(-1, 0.51), "imbalance is 0.02"),
    (lambda: pure(lambda x: x[0], drift=[1, 0]), "imbalance is 0.53"),  # coth 2 − ½
    (lambda: pure(1, imbalance="keep"), "needs a horizon"),
    (lambda: answer(points=(1.001, 0)), "outside the domain"),
    (lambda: answer(HOLED, (-0.35, -0.55)), "in a hole"),
    (lambda: answer(points=(0, 0, 0)), "dimension 2"),
    (lambda: answer(points=(0, np.nan)), "finite"),
    (lambda: answer(points=[]), "shape"),
    (lambda: nl.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses"),
    (lambda: nl.Polygon(L_VERTICES, [[(2, 2), (3, 2), (3, 3)]]), "holes inside"),
    (lambda: nl.Polygon([(0, 0), (1, 1), (2, 2)]), "flat"),
    (lambda: nl.Polygon(L_VERTICES, HOLE), "holes be a list"),
    (lambda: nl.Polygon(shapely.box(0, 0, 1, 1) | shapely.box(2, 0, 3, 1)), "one conn.*Exterior"),
    (huge_polygon, "limit is 100000"),
    (lambda: nl.Box([0, 1], [0, 2]), "empty along axis 0"),
    (lambda: nl.Box([0] * 101, [1] * 101), "1 to 100 dimensions"),
    (lambda: nl.Ball([0, 0], -1), "radius must be positive"),
    (lambda: nl.Problem(L_VERTICES), "nl.Polygon"),
    (lambda: answer(dirichlet=nl.Dirichlet(lambda x: x[0] > 1)), "selects nothing"),
    (lambda: answer(dirichlet=[EXIT, EXIT]), "both select"),
    (lambda: answer(source=lambda x: np.log(x[0])), "source is NaN or infinite at"),
    (lambda: answer(source=lambda x: x), "one number for each point"),
    (lambda: answer(source=lambda x: None), "real numbers"),
    (lambda: answer(source="1 + x"), "real numbers"),
    (lambda: answer(source=lambda x: x[2]), r"shape \(2, m\)"),
    (lambda: answer(flux=lambda x, n, h: x[0]), "x and n"),
    (lambda: answer(drift=[1, 2, 3]), "2 components"),
    (lambda: answer(drift=lambda x: x[0]), "2 components"),
    (lambda: answer(diffusion=[[1, 2], [2, 1]]), "positive definite"),
    (lambda: answer(diffusion=[[1, 1], [0, 1]]), "symmetric"),
    (lambda: answer(diffusion=lambda x: x[0]), "positive definite"),
    (lambda: answer(absorption=-1), "zero or positive"),
    (lambda: answer(robin=lambda x, n: n[1]), "zero or positive"),
    (lambda: answer(robin=1e6), "as good as a Dirichlet"),
    (lambda: answer(dirichlet=nl.Dirichlet(5.0)), r"Dirichlet\(value="),
    (lambda: answer(dirichlet=nl.Dirichlet(lambda x: x[0] + x[1] / 2)), "true or false"),
    (lambda: answer(dirichlet=0), "must be a list of nl.Dirichlet"),
    (lambda: named(checkpoint="."), "is a folder"),
    (lambda: nl.trace(nl.Problem(SQUARE), [0, 0]), "nothing ends a walk"),
    (lambda: nl.Euler(0), "dt must be positive"),
    (lambda: named(nl.Euler(5), horizon=10), "too large"),
    (lambda: named(nl.Euler(0.01)), "give a horizon"),
    (lambda: named(nl.Euler(0.01), horizon=-1), "positive time"),
    (lambda: named("euler"), "nl.Euler"),
    (lambda: named(horizon=0), "positive time"),
    (lambda: named(tol=0), "tol must be positive"),
    (lambda: named(tol=0.1, paths=10), "not both"),
    (lambda: named(paths=0), "paths must be positive"),
    (lambda: named(paths=10.5), "whole number"),
    (lambda: named(seed=-1), "seed"),
    (lambda: named(workers=0), "workers"),
    (lambda: nl.spectral(nl.Problem(SQUARE), 1000), "from 1 to 24"),
    (lambda: nl.spectral(nl.Problem(nl.Box([0] * 4, [1] * 4)), 2), "dimension 3"),
    (lambda: named(seconds=0), "seconds must be positive"),
    (lambda: named(budget="1e6"), "budget must be a positive"),
    (lambda: nl.field(nl.Problem(nl.Box([0] * 4, [1] * 4))), "field is limited to dimension 3"),
    (lambda: nl.integrate(nl.Problem(SQUARE), over="surface"), "over must be one of"),
    (lambda: nl.integrate(nl.Problem(SQUARE), lambda x: x), "weight must give one number"),
    (lambda: nl.plot(3), "plot draws"),
    (lambda: nl.plot(SQUARE, section="z"), "section is for a solid"),
    (lambda: nl.plot(nl.Ball([0] * 3, 1), section=("z", 2)), "give z from -1 to 1"),
    (lambda: nl.Polygon({"type": "Polygon"}), "not the GeoJSON"),
    (lambda: nl.Polygon({"type": "Point", "coordinates": [0, 0]}), "one connected polygon"),
    (lambda: answer(diffusion=2, conductivity=1), "`conductivity`, not both"),
    (lambda: answer(conductivity=-1), "conductivity must be positive"),
    (lambda: answer(conductivity=lambda x: 1 + (x[1] > 0.3)), "conductivity jumps.*nl.Material"),
    (lambda: layered(conductivity=None), "materials need `conductivity`"),
    (lambda: layered(nl.Ball([3, 3], 1)), "material 1 misses the domain"),
    (lambda: layered(nl.Box([1, 0], [2, 1])), "misses the domain"),
    (lambda: layered(nl.Ball([0] * 3, 1)), "material 1 has dimension 3"),
    (lambda: layered(lambda x: x[0] > 0), "must be an nl.Box"),
    (lambda: layered(k=lambda x: 2 + x[0]), "must be a constant"),
    (lambda: layered(k=0), "material 1 must be positive"),
    (lambda: layered(k=1e9), "differ by a factor"),
    (lambda: nl.solve(layered(), [0, 0], scheme=nl.WalkOnSpheres(0.1), horizon=1), "Euler"),
    (lambda: nl.spectral(layered(), 4), "cannot follow materials"),
    (lambda: answer(dirichlet=nl.Dirichlet(CORE)), "holds none of the boundary"),
    (lambda: answer(dirichlet=nl.Dirichlet(nl.Box([0], [1]))), "part 1 has dimension 1"),
    (lambda: answer(dirichlet=[WINDOW, nl.Dirichlet(nl.Ball([1, 0.1], 0.2))]), "1 and 2 both"),
    (lambda: answer(dirichlet=WINDOW, scheme=nl.WalkOnSpheres(0.1)), "patch"),
    (lambda: answer(source=nl.PointSource([2, 0])), r"point source \(2, 0\) lies outside"),
    (lambda: answer(source=nl.PointSource([0, 0, 0])), "point sources must have shape"),
    (lambda: answer(source=nl.PointSource([-1, 0])), "on a Dirichlet part"),
    (lambda: answer(source=nl.PointSource([0.5, -0.5])), "infinite at the point source"),
    (lambda: answer(source=nl.PointSource([0, 0]), scheme=nl.Euler(0.01)), "ever hits a point"),
    (lambda: pure(nl.PointSource([0, 0], 2)), r"g = 2\..*`initial` state"),
    (lambda: answer(initial=1), "give the time"),
    (lambda: nl.field(nl.Problem(SQUARE, initial=1), horizon=[1, 2]), "one horizon"),
    (lambda: nl.solve(nl.Problem(SQUARE), [1, 0], gradient=True), "needs interior points"),
    (lambda: nl.solve(layered(), [0.5, 0], gradient=True), "between two materials"),
    (lambda: named(nl.Euler(0.01), horizon=1, gradient=True), "for the default method"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_data_that_fail_only_where_a_walk_goes():
    with pytest.raises(ValueError, match=r"NaN or infinite at \(0.5"):
        answer(source=lambda x: np.where(np.hypot(x[0] - 0.5, x[1] + 0.5) < 1e-9, np.nan, 1))


def test_an_imbalance_can_be_subtracted():
    """What is left of f = x + 1 gives u = x − x³/3."""
    problem = nl.Problem(SQUARE, lambda x: x[0] + 1, imbalance="subtract")
    assert_agrees(nl.solve(problem, [1, 0], tol=1e-3, seed=1), 2 / 3)
    assert_agrees(nl.solve(problem, [1, 0], scheme=nl.Euler(0.01), horizon=8, seed=1), 2 / 3)


def test_a_narrow_but_balanced_source_is_accepted():
    def dipole(x):
        return 1.0 * (np.hypot(x[0] - 0.5, x[1]) < 0.02) - (np.hypot(x[0] + 0.3, x[1] - 0.4) < 0.02)

    assert np.isfinite(pure(dipole).value).all()


def test_walks_that_cannot_end_are_reported(monkeypatch):
    monkeypatch.setattr("neumann_lib.solver.walks.batch.MAX_ROUNDS", 2000)
    with pytest.raises(RuntimeError, match="a drift traps them"):
        answer(drift=[20, 0])


def test_walks_with_shortened_steps_are_not_taken_to_be_endless(monkeypatch):
    monkeypatch.setattr("neumann_lib.solver.walks.batch.MAX_ROUNDS", 2000)
    equation = equation_of(nl.Problem(SQUARE, 1, dirichlet=EXIT))
    scheme, times = Coupled(StepRule(0.1), level=3), np.zeros(400)  # 2,600 steps on average
    for block in scheme.walk(equation, np.tile([[1.0], [0]], 400), None, np.random.default_rng(1)):
        if block.kind == SOURCE:
            np.add.at(times, block.slots, block.weights)
    assert abs(times.mean() - 4) < 4 * times.std() / 20  # the mean time to cross a width of 2


@pytest.mark.parametrize(
    ("terms", "equation"),
    [
        ({}, ["½ Δu = −f", "½ ∂u/∂n = g on reflecting walls"]),
        ({"diffusion": 3, "drift": [1, 0], "dirichlet": nl.Dirichlet()}, ["½ a:∇²u + b·∇u = −f"]),
        (
            {"conductivity": lambda x: 2 + x[0], "absorption": 1, "robin": 1, "initial": 0},
            ["∂u/∂t = ∇·(k∇u) − c u + f", "(k∇u)·n + r u = g on reflecting walls"],
        ),
    ],
)
def test_a_printed_problem_shows_its_equation(terms, equation):
    lines = [line.strip(" >") for line in str(nl.Problem(SQUARE, **terms)).splitlines()]
    assert [line for line in lines[1:] if "part" not in line] == equation


@pytest.mark.filterwarnings("error")
def test_a_function_for_columns_is_trusted_although_it_broadcasts_on_a_flat_point():
    centers = np.array([[[0.2], [0.7]], [[0.4], [0.1]]])  # (d, two peaks, 1)

    def source(x):
        return np.exp(-((x[:, None] - centers) ** 2).sum(axis=0)).sum(axis=0)

    x = np.array([[0.3], [0.9]])
    assert equation_of(nl.Problem(SQUARE, source)).source(x) == pytest.approx(source(x))
