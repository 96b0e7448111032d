"""The calls whose checkpoints are stored here. Release 1.0 (commit 4b8086c) wrote the files.

NAME_finished.npz is a whole run, and NAME_half.npz one that was stopped halfway. values.json holds
what that release returned for the whole run: values, then standard errors.
"""

import numpy as np

import neumann_lib as nl

SQUARE = nl.Box([0, 0], [1, 1])
L_SHAPE = nl.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])


def ramp():
    left = nl.Dirichlet(lambda x: x[0] == 0, 2)
    return nl.Problem(SQUARE, lambda x: 1.5 * x[0], dirichlet=left)


def corner():
    return nl.Problem(L_SHAPE, 1, dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999))


def disc():
    return nl.Problem(nl.Ball([0, 0], 1), lambda x: np.sign(x[0]), lambda x, n: n[1])


def drifted():
    return nl.Problem(SQUARE, lambda x: abs(x[0] - 0.25), drift=[1, 0], imbalance="subtract")


def at_points(problem, points, **fixed):
    def call(**options):
        estimate = nl.solve(problem(), points, **fixed, **options)
        return np.r_[estimate.value.ravel(), estimate.stderr.ravel()]

    return call


def at_nodes(problem, degree, **fixed):
    return lambda **options: nl.spectral(problem(), degree, **fixed, **options).values


CALLS = {
    "default_mixed": at_points(corner, [[0.5, -0.5], [-1, 0]], tol=2e-3),
    "default_pure": at_points(disc, [0.5, 0.2], tol=2e-3),
    "default_drifted": at_points(drifted, [0.5, 0.5], paths=3000),
    "default_plain": at_points(ramp, [1, 0.5], paths=30_000, control=False),
    "euler": at_points(ramp, [1, 0.5], scheme=nl.Euler(0.001), paths=4000),
    "kernel": at_points(disc, [0, 0.5], scheme=nl.Euler(0.01, 0.02), horizon=[1, 2], tol=0.03),
    "spheres": at_points(corner, [0.5, -0.5], scheme=nl.WalkOnSpheres(0.2), paths=20_000),
    "spectral_default": at_nodes(drifted, 3),
    "spectral_polygon": at_nodes(corner, 2, paths=40),
    "spectral_paper": at_nodes(disc, 2, scheme=nl.Euler(0.01, 0.01, "paper"), horizon=2),
}
