"""A named scheme refuses data that do not balance, under whatever invariant density."""

import re

import numpy as np
import pytest
from cases import SQUARE, manufactured

import neumann_lib as nl
from neumann_lib.paper.problem import has_known_law
from neumann_lib.solver.calls.handover import papers_problem
from neumann_lib.solver.problems.statement import equation_of

pytestmark = pytest.mark.usefixtures("by_either")

FULL = np.array([[2.0, 0.8], [0.8, 1.0]])


def walk(problem):
    return nl.solve(problem, [0, 0], scheme=nl.Euler(0.01), horizon=0.1, paths=10, seed=1)


def rotation(x):
    return np.array([1 - x[1], x[0]])


@pytest.mark.parametrize(
    ("domain", "terms", "has_formula"),
    [
        (SQUARE, {}, True),
        (SQUARE, {"b": [0.5, -1]}, True),
        (nl.Ball([0, 0], 1), {"a": FULL, "b": lambda x: FULL @ np.sin(x)}, True),
        (SQUARE, {"a": FULL, "b": lambda x: x * [[1], [2]]}, False),
        (SQUARE, {"b": rotation}, False),
    ],
)
def test_the_data_of_a_smooth_function_balance(domain, terms, has_formula):
    problem, _ = manufactured(domain, [1, 0.5], **terms)
    assert has_known_law(papers_problem(problem)) == has_formula
    assert np.isfinite(walk(problem).value)


@pytest.mark.parametrize(
    ("source", "drift", "imbalance"),
    [
        (0.25, None, 0.25),
        (lambda x: x[0], [1, 0], 1 / np.tanh(2) - 0.5),  # p is proportional to exp(2x)
        (0.25, rotation, 0.25),
    ],
)
def test_an_imbalance_is_refused_with_its_size(source, drift, imbalance):
    with pytest.raises(ValueError, match="compatibility") as refusal:
        walk(nl.Problem(SQUARE, source, drift=drift))
    stated = re.search(r"(?:imbalance|it) is ([\d.]*\d)", str(refusal.value))[1]
    assert float(stated) == pytest.approx(imbalance, rel=0.01)


@pytest.mark.parametrize("example", [nl.examples.pure(), nl.examples.convection()])
def test_two_percent_are_noticed_and_a_flipped_flux_is_named(example):
    drift = equation_of(example).drift.given
    for factor, message in (1.02, "Correct the data"), (-1, "sign of the flux flipped"):
        flux = lambda x, n, factor=factor: factor * example.flux(x, n)  # noqa: E731
        with pytest.raises(ValueError, match=message):
            walk(nl.Problem(SQUARE, example.source, flux, drift=drift))


def test_under_the_uniform_law_the_refusal_gives_the_plain_integrals_too(by_the_solver):
    """The square has the area 4 and the perimeter 8."""
    with pytest.raises(ValueError, match="∫ f [+] ∮ g = 5[.] "):
        walk(nl.Problem(SQUARE, 0.25, 0.5))
