"""SciPy's interpolators, functions of x alone, and functions of time, as data."""

import functools
import math
import pickle

import numba
import numpy as np
import pytest
from cases import SQUARE, assert_agrees
from scipy import interpolate as si

import neumann_lib as nl
from neumann_lib.solver.problems.statement import equation_of

pytestmark = pytest.mark.filterwarnings("error")
AXIS, ROD = np.linspace(-1, 1, 6), nl.Box([-1], [1])
NODES = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij")).reshape(2, -1)


def plane(x):
    """Every interpolator but the nearest-neighbour one reproduces this."""
    return 4 + x[0] + 2 * x[1]


VALUES, LINE = plane(NODES), 4 + AXIS
TABLE, KNOTS = VALUES.reshape(6, 6), np.array([-1.0, -1, 1, 1])
IN_THE_PLANE = {
    "grid": si.RegularGridInterpolator((AXIS, AXIS), TABLE),
    "rbf": si.RBFInterpolator(NODES.T, VALUES),
    "linear": si.LinearNDInterpolator(NODES.T, VALUES),
    "clough-tocher": si.CloughTocher2DInterpolator(NODES.T, VALUES, tol=1e-12),
    "rectangular": si.RectBivariateSpline(AXIS, AXIS, TABLE),
    "its ev": si.RectBivariateSpline(AXIS, AXIS, TABLE).ev,
    "smooth": si.SmoothBivariateSpline(*NODES, VALUES),
    "b-spline": si.NdBSpline((KNOTS, KNOTS), TABLE[::5, ::5].copy(), 1),
}
ON_A_LINE = {
    "univariate": si.UnivariateSpline(AXIS, LINE),
    "cubic": si.CubicSpline(AXIS, LINE),
    "pchip": si.PchipInterpolator(AXIS, LINE),
    "interp1d": si.interp1d(AXIS, LINE),
    "b-spline": si.make_interp_spline(AXIS, LINE),
    "barycentric": si.BarycentricInterpolator(AXIS, LINE),
    "rbf": si.RBFInterpolator(AXIS[:, None], LINE),
    "grid": si.RegularGridInterpolator((AXIS,), LINE),
    "numpy": np.polynomial.Polynomial([4, 1]),
}


def assert_serves_as_every_datum(domain, given, truth):
    terms = dict.fromkeys(
        ["source", "flux", "robin", "absorption", "conductivity", "initial"], given
    )
    held = nl.Dirichlet(lambda x: x[0] > 0.999, given)
    equation = equation_of(nl.Problem(domain, dirichlet=held, **terms))
    x, n = np.random.default_rng(1).uniform(-1, 1, (2, domain.dimension, 2))  # as many as axes
    found = [equation.flux(x, n), equation.robin(x, n), equation.diffusion(x) / 2]
    others = equation.source, equation.absorption, equation.initial, *equation.dirichlet_values
    for values in *found, *(function(x) for function in others):
        np.testing.assert_allclose(values, truth(x), 1e-7)


@pytest.mark.parametrize("name", IN_THE_PLANE)
def test_an_interpolator_in_the_plane_serves_as_every_datum(name):
    assert_serves_as_every_datum(SQUARE, IN_THE_PLANE[name], plane)


@pytest.mark.parametrize("name", ON_A_LINE)
def test_an_interpolator_on_a_line_serves_as_every_datum(name):
    assert_serves_as_every_datum(ROD, ON_A_LINE[name], lambda x: 4 + x[0])


@pytest.mark.parametrize(
    "given", [si.NearestNDInterpolator(NODES.T, VALUES), si.Rbf(*NODES, VALUES)]
)
def test_other_interpolators_give_their_data_at_their_nodes(given):
    equation = equation_of(nl.Problem(SQUARE, given, given))
    flux = pickle.loads(pickle.dumps(equation.flux))
    np.testing.assert_allclose([equation.source(NODES), flux(NODES, -NODES)], [VALUES] * 2)


def test_an_interpolator_of_vectors_is_a_drift():
    drift = si.RBFInterpolator(NODES.T, np.column_stack([VALUES, NODES[0]]))
    x = np.array([[0.1, 0.3], [0.2, -0.5]])
    np.testing.assert_allclose(
        equation_of(nl.Problem(SQUARE, drift=drift)).drift(x), [plane(x), x[0]]
    )


def test_a_spline_as_a_flux_and_as_a_weight():
    """u′(1) = 5 and u(−1) = 0, so u = 5 (x + 1), and ∫ (4 + x) u = 130 / 3."""
    spline, held = ON_A_LINE["univariate"], nl.Dirichlet(lambda x: x[0] < 0)
    rod = nl.Problem(ROD, flux=spline, conductivity=1, dirichlet=held)
    assert_agrees(nl.integrate(rod, spline, tol=1e-3, seed=1), 130 / 3)


def passing_on(function):
    return functools.wraps(function)(lambda *args: function(*args))


class Outward(si.CubicSpline):
    def __call__(self, x, n):
        return super().__call__(x[0]) * n[0]


@pytest.mark.parametrize(
    ("flux", "expected"),
    [
        (lambda x: x[0], [-1, 1]),
        (lambda x, h=3: h * x[0], [-3, 3]),
        (lambda x, t=2: t * x[0], [-2, 2]),
        (functools.partial(lambda x, h: h * x[0], h=3), [-3, 3]),
        (np.exp, np.exp([-1, 1])),
        (np.vectorize(math.exp), np.exp([-1, 1])),
        (numba.njit(lambda x: x[0]), [-1, 1]),
        (passing_on(lambda x: x[0]), [-1, 1]),
        (passing_on(lambda x, h=3: h * x[0]), [-3, 3]),
        (passing_on(lambda x, n: n[0]), [5, 7]),
        (lambda x, outward=None: outward[0], [5, 7]),
        (lambda x, n=(0,): n[0], [5, 7]),
        (lambda t, n: n[0], [5, 7]),
        (np.multiply, [-5, 7]),
        (Outward(AXIS, LINE), [15, 35]),
    ],
)
def test_a_flux_gets_the_normal_only_if_it_asks_for_it(flux, expected):
    x, n = np.array([[-1.0, 1]]), np.array([[5.0, 7]])
    np.testing.assert_allclose(equation_of(nl.Problem(ROD, flux=flux)).flux(x, n), expected)
    assert n.tolist() == [[5, 7]]


@pytest.mark.parametrize(
    "terms",
    [
        {"source": lambda x, t: t},
        {"source": lambda t, x: t},
        {"flux": lambda x, t: np.sin(t)},
        {"flux": lambda t, x: x[0]},
        {"flux": lambda x, n, t: t},
        {"robin": passing_on(lambda x, time: 1 + 0 * time)},
        {"conductivity": lambda x, t: 1 + t},
        {"dirichlet": nl.Dirichlet(value=lambda x, t: t)},
    ],
)
def test_data_that_vary_in_time_are_refused(terms):
    with pytest.raises(TypeError, match="vary in time are not supported"):
        nl.Problem(ROD, **terms)


@pytest.mark.parametrize(
    ("domain", "flux", "message"),
    [
        (SQUARE, ON_A_LINE["univariate"], r"one variable.*spline\(x\[0\]\)"),
        (nl.Box([0] * 3, [1] * 3), IN_THE_PLANE["rectangular"], "two variables"),
        (nl.Box([0] * 3, [1] * 3), IN_THE_PLANE["rectangular"].ev, "two variables"),
        (nl.Box([0, 0], [2, 2]), IN_THE_PLANE["linear"], "must cover the domain"),
        (nl.Box([0, 0], [2, 2]), IN_THE_PLANE["grid"], "out of bounds"),
    ],
)
def test_an_interpolator_that_does_not_suit_the_domain_is_refused(domain, flux, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nl.Problem(domain, flux=flux)
