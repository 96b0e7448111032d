"""The calls whose checkpoints are stored here. Release 1.1 (commit 82b6422) wrote the files.

NAME_finished.npz is a whole run, and NAME_half.npz one that was stopped halfway. values.json holds
what that release returned for the whole run: values, then their errors.
"""

import numpy as np

import neumann_lib as nl

SQUARE = nl.Box([0, 0], [1, 1])
L_VERTICES = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
LEFT = nl.Dirichlet(lambda x: x[0] == 0, 2)


def ramp():
    return nl.Problem(SQUARE, lambda x: 1.5 * x[0], dirichlet=LEFT)


def corner():
    return nl.Problem(nl.Polygon(L_VERTICES), 1, dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999))


def disc():
    return nl.Problem(nl.Ball([0, 0], 1), lambda x: np.sign(x[0]), lambda x, n: n[1])


def tilted():
    return nl.Problem(SQUARE, lambda x: x[0] - 0.5, lambda x, n: n[1])


def drifted():
    return nl.Problem(SQUARE, lambda x: abs(x[0] - 0.25), drift=[1, 0], imbalance="subtract")


def layered():
    film = nl.Material(nl.Box([0.4, 0], [0.5, 1]), 0.2)
    return nl.Problem(SQUARE, 1, conductivity=1, materials=[film], robin=1, dirichlet=LEFT)


def window():
    return nl.Problem(nl.Ball([0, 0], 1), 1, dirichlet=nl.Dirichlet(nl.Ball([1, 0], 0.3)))


def wells():
    sources = [nl.PointSource([0.25, 0.3], 1), nl.PointSource([0.7, 0.8], -1)]
    return nl.Problem(SQUARE, sources, conductivity=1)


def rod():
    return nl.Problem(nl.Box([0], [1]), absorption=1, initial=lambda x: abs(x[0] - 0.5))


def tetrahedron():
    solid = nl.Mesh([[0, 0, 0], *np.eye(3)], [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    return nl.Problem(solid, 1, dirichlet=nl.Dirichlet(lambda x: x[2] == 0))


def at_points(problem, points, **fixed):
    def call(**options):
        estimate = nl.solve(problem(), points, **fixed, **options)
        if fixed.get("gradient"):
            return np.r_[estimate.gradient.ravel(), estimate.gradient_stderr.ravel()]
        return np.r_[estimate.value.ravel(), estimate.stderr.ravel()]

    return call


def of_field(problem, point, **fixed):
    def call(**options):
        u = nl.field(problem(), **fixed, **options)
        return np.r_[u(point), u.error]

    return call


def of_integral(problem, **fixed):
    def call(**options):
        integral = nl.integrate(problem(), **fixed, **options)
        return np.r_[integral.value, integral.stderr]

    return call


def at_nodes(problem, degree, **fixed):
    return lambda **options: nl.spectral(problem(), degree, **fixed, **options).values


CALLS = {
    "default_mixed": at_points(corner, [[0.5, -0.5], [-1, 0]], tol=2e-3),
    "default_pure": at_points(disc, [0.5, 0.2], tol=2e-3),
    "default_drifted": at_points(drifted, [0.5, 0.5], paths=3000),
    "default_plain": at_points(ramp, [1, 0.5], paths=30_000, control=False),
    "default_layered": at_points(layered, [0.8, 0.5], tol=1e-3),
    "default_window": at_points(window, [0, 0], tol=0.02),
    "default_wells": at_points(wells, [0.4, 0.2], tol=1e-3),
    "default_rod": at_points(rod, [0.3], horizon=[0.05, 0.2], tol=1e-3),
    "default_solid": at_points(tetrahedron, [0.1, 0.1, 0.5], tol=2e-3),
    "gradient": at_points(disc, [0.5, 0.2], tol=0.01, gradient=True),
    "field": of_field(corner, [0.5, -0.5], tol=0.02),
    "field_layered": of_field(layered, [0.8, 0.5], tol=0.01),
    "integral": of_integral(corner, weight=lambda x: 1 + x[0], tol=0.01),
    "euler": at_points(ramp, [[1, 0.5], [0.5, 0]], scheme=nl.Euler(0.001), paths=20_000),
    "euler_layered": at_points(layered, [0.8, 0.5], scheme=nl.Euler(0.001), paths=20_000),
    "kernel": at_points(disc, [0, 0.5], scheme=nl.Euler(0.01, 0.02), horizon=[1, 2], tol=0.03),
    "spheres": at_points(corner, [0.5, -0.5], scheme=nl.WalkOnSpheres(0.2), paths=20_000),
    "spectral_default": at_nodes(drifted, 2),
    "spectral_paper": at_nodes(tilted, 2, scheme=nl.Euler(0.01, 0.01, "paper"), horizon=2),
}
