"""One of each public object. Releases 1.1 and 1.2 wrote `objects()` to their objects.pickle.xz.

The files hold the objects by name, and beside each what `observed` returned for it.
"""

import numpy as np
from format_2 import kinds

import neumann_lib as nl

SQUARE, POINTS = nl.Box([-1, -1], [1, 1]), [[0.5, -0.5], [-0.3, 0.2]]
IS_1_1 = not hasattr(nl, "Flux")  # it lacks some terms, and could not pickle others


def along_x(x):
    return x[0]


def along_y(x, n):
    return n[1]


def conducting(x, *_):
    return 2 + x[0]


def one_at_a_time(x):
    return 1.0 if x[0] > 0 else 2.0


def problems():
    """Problems in the plane that hold `POINTS`, with every term that the release has."""
    left, wedge = nl.Dirichlet(kinds.on_the_left, kinds.height), [(0, -2), (2, -2), (2, 1)]
    frame = nl.Polygon(kinds.L_SHAPE, [[(-0.8, -0.8), (-0.6, -0.8), (-0.7, -0.6)]])
    patches = [left, nl.Dirichlet(nl.Polygon(wedge), 1), nl.Dirichlet(nl.Box([0, 0.5], [0.5, 2]))]
    rates = {"drift": [1, 0], "absorption": 1, "robin": conducting}
    found = {
        "polygon": nl.Problem(frame, one_at_a_time, along_y, dirichlet=left),
        "patches": nl.Problem(SQUARE, 1, diffusion=[[2, 0.5], [0.5, 1]], dirichlet=patches),
        "rates": nl.Problem(SQUARE, 1, along_y, conductivity=2 if IS_1_1 else conducting, **rates),
        "initial": nl.Problem(SQUARE, 1, initial=kinds.height, imbalance="subtract"),
    }
    if IS_1_1:
        return found
    inlay = nl.Material(nl.Ball([0.5, -0.5], 0.3), [[3, 0], [0, 2]], 2, kinds.height)
    parts = [
        nl.Convection(True, conducting, kinds.height),
        nl.Flux(nl.Ball([0, 1], 0.3), total=1),
        nl.Convection(nl.Box([0.9, -2], [2, 0]), 3, 1),
        left,
    ]
    terms = {"conductivity": 1, "materials": [inlay], "boundary": parts, "capacity": conducting}
    return found | {
        "parts": nl.Problem(SQUARE, [kinds.height, conducting], **terms, initial=0),
        "example": nl.examples.mixed(0.5),
        "drifted example": nl.examples.convection(),
        "bump": nl.examples.bump(),
    }


def objects():
    found, euler = problems(), nl.Euler(0.01, 0.02)
    for name, problem in problems().items():
        horizon = 0.2 if name in ("initial", "parts") else None
        found[f"field of {name}"] = nl.field(problem, tol=0.05, horizon=horizon, seed=1)
    tilted = nl.Problem(
        SQUARE, along_x if IS_1_1 else kinds.height, imbalance="raise" if IS_1_1 else "subtract"
    )
    corner = nl.Problem(nl.Polygon(kinds.L_SHAPE), along_x, imbalance="subtract")
    solid, lid = nl.Mesh([[0, 0, 0], *np.eye(3)], kinds.FACES), [[0, 0, 0], *np.eye(3) / 2]
    return found | {
        "box": SQUARE,
        "ball": nl.Ball([1, 2, 3], 2),
        "interval": nl.Ball([1], 2),
        "outline": found["polygon"].domain,
        "solid": solid,
        "capped solid": nl.Problem(
            solid, dirichlet=nl.Dirichlet(nl.Mesh(np.subtract(lid, 0.01), kinds.FACES))
        ),
        "euler": euler,
        "spheres": nl.WalkOnSpheres(0.1, "kinetic"),
        "jump": None if IS_1_1 else nl.Jump(1, 0, 2, 0, 0),
        "source": nl.PointSource([0, 0], 2),
        "gradient": nl.solve(found["rates"], POINTS, gradient=True, tol=0.01, seed=1),
        "spectral": nl.spectral(tilted, 2, scheme=euler, horizon=1, paths=20, seed=1),
        "spectral on a polygon": nl.spectral(corner, 3, seed=1),
    }


def observed(name, thing):
    """Numbers or text that show whether a result or a domain is whole."""
    if name.startswith("spectral"):
        arrays = (
            thing(POINTS),
            thing.nodes,
            thing.values,
            thing.matrix,
            thing.centered(POINTS)(POINTS),
        )
        return np.hstack([*map(np.ravel, arrays), thing.condition_number])
    if name.startswith("field"):
        return np.r_[thing(POINTS), thing.gradient(POINTS).ravel(), thing.error, thing.steps]
    if hasattr(thing, "lower"):
        return np.r_[[] if IS_1_1 else thing.volume, thing.lower, thing.upper]
    if name == "gradient":
        return np.ravel([thing.gradient, thing.gradient_stderr])
    return None if hasattr(thing, "domain") else repr(thing)
