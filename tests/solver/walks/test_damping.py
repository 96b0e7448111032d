"""The weights of damped paths, on steps so long that any slip in them shows."""

import pytest
from cases import assert_agrees

import neumann_lib as nl


@pytest.mark.parametrize(("absorption", "robin"), [(2, 0), (0, 3), (2, 3)])
def test_a_path_scores_exactly_the_weight_that_it_loses(absorption, robin):
    """With f = c and g = r that is so at any step, and u = 1. Only the roulette adds noise."""
    problem = nl.Problem(nl.Box([0], [1]), absorption, robin, absorption=absorption, robin=robin)
    assert_agrees(nl.solve(problem, [0.2], scheme=nl.Euler(0.02), paths=50_000, seed=1), 1.0)
