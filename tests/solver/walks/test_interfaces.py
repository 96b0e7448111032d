"""One long step beside a flat interface, against the law of skew Brownian motion."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc
from scipy.stats import norm, sem

import neumann_lib as nl
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.schemes.euler import GeneralEuler
from neumann_lib.solver.walks.blocks import GAP, KINK


@pytest.mark.parametrize("ratio", [1 / 9, 9])
def test_the_local_time_and_the_passages_of_a_step(ratio):
    """A step of length 1 starts 0.5 before the interface, where the motion is the standard one.

    The density on the interface is the free one times 2√k / (√k + √k′), and a walk that has
    touched it ends beyond with the chance √k′ / (√k + √k′).
    """
    beyond = nl.Material(nl.Box([0, -40], [40, 40]), ratio / 2)
    room, paths = nl.Box([-40, -40], [40, 40]), 100_000
    problem = nl.Problem(room, conductivity=1 / 2, materials=[beyond], dirichlet=nl.Dirichlet())
    starts, rng = np.tile([[-0.5], [0]], paths), np.random.default_rng(1)
    local_time, passages = np.zeros((2, paths))
    for block in GeneralEuler(1, None, "mended").walk(
        equation_of(problem), starts, np.array([1.0]), rng
    ):
        if block.kind == KINK:
            np.add.at(local_time, block.slots, block.weights)
        elif block.kind == GAP:
            np.add.at(passages, block.slots, block.weights * block.normals[0])
    share, free = 1 / (1 + np.sqrt(ratio)), quad(lambda t: norm.pdf(0.5, scale=np.sqrt(t)), 0, 1)[0]
    for found, truth in (local_time, 2 * share * free), (passages, (1 - share) * erfc(8**-0.5)):
        assert abs(found.mean() - truth) < 4 * sem(found) < truth / 10
