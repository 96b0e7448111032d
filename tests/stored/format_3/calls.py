"""The calls whose checkpoints are stored here. Release 1.2 wrote the files.

NAME_finished.npz is a whole run, and NAME_half.npz one that was stopped halfway. values.json holds
what that release returned for the whole run: values, then their errors. kinds.pickle.xz holds the
`results` below.
"""

import numpy as np
from format_2 import calls, kinds

import neumann_lib as nl

HELD = nl.Dirichlet(kinds.on_the_left, 2)
AIR = nl.Convection(nl.Box([0.5, -2], [2, 2]), 3, ambient=1)
HEATER = nl.Flux(nl.Ball([0, 1], 0.3), total=1)


def plate():
    return nl.Problem(nl.Box([-1, -1], [1, 1]), 1, conductivity=1, boundary=[HELD, AIR, HEATER])


def wall():
    foam = nl.Material(nl.Box([0.5], [1]), 0.2, capacity=0.5, source=1)
    return nl.Problem(
        nl.Box([0], [1]), 0, 1, conductivity=1, capacity=2, materials=[foam], initial=0
    )


def notched():
    """A prism on the L-shape, whose re-entrant edge makes the splines quadratic."""
    vertices = [(x, y, z) for z in (0, 1) for x, y in kinds.L_SHAPE]
    base = np.array([[3, 0, 1], [3, 1, 2], [3, 4, 5], [3, 5, 0]])
    walls = np.array([[k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6] for k in range(6)])
    faces = np.vstack([base[:, ::-1], base + 6, walls[:, :3], walls[:, [0, 2, 3]]])
    return nl.Problem(nl.Mesh(vertices, faces), 1, dirichlet=HELD)


def of_flow(problem, parts, **fixed):
    def call(**options):
        flow = nl.flow(problem(), parts, **fixed, **options)
        return np.r_[flow.value, flow.stderr]

    return call


def coin(rng, n):
    return nl.Jump(1, rng.choice([-1, 1], n), 2, 1, 1)


def projection(x, dt, rng, motion):
    x, contacts = x + np.sqrt(dt) * rng.normal(size=x.shape), []
    for _ in range(len(x)):
        wall = motion.wall(x)
        push = np.maximum(-wall.distance, 0)
        x = x - push * wall.normal
        contacts.append((wall, 2 * push))
    return x, contacts


def together(**options):
    problems, scheme = [nl.examples.pure(0.5), nl.examples.pure(1)], nl.Euler(0.01, 0.02)
    both = nl.solve_together(problems, [0, 0], scheme=scheme, horizon=[2, 1], paths=6000, **options)
    return np.ravel([[one.value for one in both], [one.stderr for one in both]])


EULER = {"scheme": nl.Euler(0.01), "horizon": 1}
AS_BEFORE = "default_mixed", "default_pure", "gradient", "field", "euler", "spectral_default"
AS_BEFORE += "kernel", "spheres", "spectral_paper"
CALLS = {name: calls.CALLS[name] for name in AS_BEFORE} | {
    "flow": of_flow(plate, [HELD, AIR], tol=0.01),
    "mean": calls.of_integral(plate, over=HEATER, mean=True, tol=0.01),
    "capacity": calls.at_points(wall, [0.3], horizon=[0.2, 1], tol=2e-3),
    "notched": calls.at_points(notched, [0.5, -0.5, 0.5], tol=0.05),
    "together": together,
    "own_rule": calls.at_points(
        nl.examples.mixed, [0, 0], scheme=nl.WalkOnSpheres(0.2, coin), paths=40_000
    ),
    "own_step": calls.at_points(
        calls.ramp, [1, 0.5], scheme=nl.CustomScheme(projection, 0.05, "dirichlet"), paths=70_000
    ),
    "long_run": calls.at_points(nl.examples.bump, [0, 0], scheme=nl.Euler(1e-3), horizon=3),
    "subtracted": calls.at_points(calls.drifted, [0.5, 0.5], paths=20_000, **EULER),
    "spectral_disc": calls.at_nodes(calls.disc, 2, paths=2000, **EULER),
}


def results():
    """For each name: a problem, its field, a point, and the field's value there."""
    found = {}
    for make, point, tol in (plate, [0, 0], 0.05), (notched, [0.5, -0.5, 0.5], 0.5):
        u = nl.field(problem := make(), tol=tol, seed=1)
        found[make.__name__] = problem, u, point, u(point)[0]
    return found
