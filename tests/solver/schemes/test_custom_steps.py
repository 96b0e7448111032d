"""What the library does around a user's step, shown by steps that draw no random numbers."""

import numpy as np
from cases import L_VERTICES

import neumann_lib as nl
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.schemes.custom import Motion

ROD = nl.Box([0], [1])


def score(problem, scheme, **options):
    return nl.solve(problem, [0], scheme=scheme, paths=10, seed=1, **options).value[0]


def test_a_step_is_told_that_it_was_shortened():
    def against_the_wall(x, dt, rng, motion):
        return x, [(motion.wall(x), np.full(x.shape[1], dt))]

    problem, horizons = nl.Problem(ROD, flux=1, imbalance="keep"), [0.03, 0.25]
    found = score(problem, nl.CustomScheme(against_the_wall, 0.1), horizon=horizons)
    np.testing.assert_allclose(found, horizons)


def test_the_contacts_after_an_exit_score_nothing():
    def to_and_fro(x, dt, rng, motion):
        return x, [(motion.wall(x, face), np.ones(x.shape[1])) for face in (0, 1, 0, 1)]

    problem = nl.Problem(ROD, flux=1, dirichlet=nl.Dirichlet(lambda x: x[0] == 1, 10))
    np.testing.assert_allclose(score(problem, nl.CustomScheme(to_and_fro, 0.1, "dirichlet")), 11)


def test_the_distance_to_a_reflex_corner_and_beyond_a_convex_one():
    motion = Motion(equation_of(nl.Problem(nl.Polygon(L_VERTICES))))
    wall = motion.wall(np.array([[-0.3, -0.4], [1.3, -1.4], [0.5, 0.1]]).T)
    np.testing.assert_allclose(wall.distance, [0.5, -0.5, -0.1], atol=1e-9)
