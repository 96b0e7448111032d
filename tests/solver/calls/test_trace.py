"""One walk, kept whole."""

import numpy as np
import pytest
from cases import SQUARE

import neumann_lib as nl
from neumann_lib.solver.walks.batch import MOST_CALLS

pytestmark = pytest.mark.usefixtures("by_either")


def test_a_trace_adds_up_to_its_path():
    """Tanaka: x + W = X + ½ V, so from 0 on a half-line, X − V/2 is a martingale."""
    problem = nl.Problem(nl.Box([0], [20]))
    paths = [nl.trace(problem, [0], scheme=nl.Euler(0.01), horizon=1, seed=s) for s in range(300)]
    pushes = np.array([path.local_time[-1] / 2 for path in paths])
    assert abs(pushes.mean() - np.sqrt(2 * 0.99 / np.pi)) < 4 * pushes.std() / np.sqrt(300) < 0.2
    np.testing.assert_allclose(paths[0].times, np.arange(100) * 0.01, atol=1e-12)


def test_trace_gives_the_centres():
    path = nl.trace(nl.Problem(SQUARE), [0.3, 0], scheme=nl.WalkOnSpheres(0.1), horizon=5, seed=1)
    gaps = 1 - np.abs(path.points).max(axis=1)
    moves = np.linalg.norm(np.diff(path.points, axis=0), axis=1)
    free = (gaps[:-1] > 1e-3) & (moves > 0)
    assert free.sum() > 100
    np.testing.assert_allclose(moves[free], gaps[:-1][free], rtol=2e-3)
    assert path.times[-1] <= 5
    taus = np.diff(path.times)[free] / gaps[:-1][free] ** 2  # exit times of the unit disc
    assert abs(taus.mean() - 1 / 2) < 4 * taus.std() / np.sqrt(len(taus)) < 0.15
    pushes = np.diff(path.local_time)
    np.testing.assert_allclose(np.median(pushes[pushes > 0]), 2 * 0.1)  # more only in a corner


def test_local_time_keeps_its_place_in_a_path_of_several_blocks():
    def against_the_wall(x, dt, rng, motion):
        return x, [(motion.wall(x), np.full(x.shape[1], 3 * dt))]

    scheme, steps = nl.CustomScheme(against_the_wall, 1), 2 * MOST_CALLS + 100
    path = nl.trace(nl.Problem(nl.Box([0], [1])), [0], scheme=scheme, horizon=steps)
    np.testing.assert_allclose(path.times, np.arange(steps))
    np.testing.assert_allclose(path.local_time, 3 * np.arange(steps))
