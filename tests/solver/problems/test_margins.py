"""Data that end exactly at the boundary serve, whatever the rounding there."""

import numpy as np
import pytest
from cases import assert_agrees
from scipy import interpolate as si

import neumann_lib as nl
from neumann_lib.solver.problems.statement import equation_of

CORNERS = np.array([[0.1, 0.2], [1.3, 0.1], [1.7, 0.9], [0.6, 1.4]])


def assert_serves_as_every_datum(domain, given, truth):
    """At points of the boundary, and at those that rounding moves off it in any direction."""
    names = "source", "flux", "robin", "absorption", "conductivity", "initial", "capacity"
    equation = equation_of(nl.Problem(domain, **dict.fromkeys(names, given)))
    held = equation_of(nl.Problem(domain, dirichlet=nl.Dirichlet(value=given)))
    x, n, _ = equation.survey.boundary_of_size(500)
    x = x + np.spacing(x) * np.random.default_rng(0).integers(-3, 4, x.shape)
    found = [equation.flux(x, n), equation.robin(x, n), equation.diffusion(x) / 2]
    others = equation.source, equation.absorption, equation.initial, equation.capacity.function
    for values in *found, *(function(x) for function in (*others, *held.dirichlet_values)):
        np.testing.assert_allclose(values, truth(x), 1e-6)


@pytest.mark.parametrize("shift", [100, 5e6])
@pytest.mark.parametrize("fill", [np.nan, 0])
@pytest.mark.parametrize("kind", [si.LinearNDInterpolator, si.CloughTocher2DInterpolator])
def test_scattered_data_whose_hull_is_the_domain(kind, fill, shift):
    data = kind(CORNERS + shift, 2 + CORNERS[:, 0], fill_value=fill)
    for given in data, lambda x: data(x.T):
        assert_serves_as_every_datum(nl.Polygon(CORNERS + shift), given, lambda x: 2 + x[0] - shift)


@pytest.mark.parametrize("short", [0, 1e-16, 5e-8], ids=["exact", "float64", "float32"])
@pytest.mark.parametrize("fill", ["raise", np.nan, 0])
def test_a_grid_that_ends_at_the_boundary(fill, short):
    axis = np.linspace(0.1 + short, 0.7 - short, 4)
    options = {} if fill == "raise" else {"bounds_error": False, "fill_value": fill}
    grid = si.RegularGridInterpolator((axis, axis), 2 + np.add.outer(axis, 0 * axis), **options)
    square, rod = nl.Box([0.1, 0.1], [0.7, 0.7]), nl.Box([0.1], [0.7])
    for domain, given in [
        (square, grid),
        (square, lambda x: grid(x.T)),
        (rod, si.interp1d(axis, 2 + axis, **options)),
        (rod, si.UnivariateSpline(axis, 2 + axis, ext="raise" if fill == "raise" else "zeros")),
        (rod, si.CubicSpline(axis, 2 + axis, extrapolate=False)),
    ]:
        assert_serves_as_every_datum(domain, given, lambda x: 2 + x[0])


def test_a_fill_value_does_not_leak_into_the_answer():
    data = si.LinearNDInterpolator(CORNERS + 100, [20] * 4, fill_value=0)
    problem = nl.Problem(nl.Polygon(CORNERS + 100), dirichlet=nl.Dirichlet(value=data))
    assert_agrees(nl.solve(problem, [100.9, 100.6], tol=1e-3, seed=1), 20, slack=1e-9)


def test_nor_into_that_of_a_named_scheme():
    data = si.interp1d([1e-9, 1 - 1e-9], [20, 20], bounds_error=False, fill_value=0)
    problem = nl.Problem(nl.Box([0], [1]), dirichlet=nl.Dirichlet(value=data))
    assert_agrees(nl.solve(problem, [0.5], scheme=nl.Euler(0.01), paths=100, seed=1), 20, 1e-9)


def test_data_that_fall_short_by_more_than_rounding_are_filled_or_refused():
    axis, rod = np.linspace(0, 0.9999, 4), nl.Box([0], [1])
    filled = si.interp1d(axis, 2 + axis, bounds_error=False, fill_value=7)
    assert equation_of(nl.Problem(rod, filled)).source(np.array([[0, 1.0]])).tolist() == [2, 7]
    for data in si.interp1d(axis, axis), si.CubicSpline(axis, axis, extrapolate=False):
        with pytest.raises((TypeError, ValueError), match="must cover the domain: extend them"):
            nl.Problem(rod, flux=data)


def test_a_function_gets_no_point_outside_the_bounding_box():
    def within(x):
        assert np.all((x >= 0.1) & (x <= 0.7))
        return 2 + x[0]

    assert_serves_as_every_datum(nl.Box([0.1, 0.1], [0.7, 0.7]), within, lambda x: 2 + x[0])


def test_a_singular_point_is_not_taken_for_the_end_of_the_data():
    source = equation_of(nl.Problem(nl.Box([0], [1]), lambda x: x[0] / x[0] ** 2)).source
    with pytest.raises(ValueError, match="NaN or infinite"), np.errstate(all="ignore"):
        source(np.zeros((1, 1)))
