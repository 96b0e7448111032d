"""Problems with patches, materials, sources and a drift. Release 1.1 wrote kinds.pickle.xz.

For each name, the file holds the problem, its field, a point, and the field's value there.
"""

import numpy as np

import neumann_lib as nl

L_SHAPE = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
FACES = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]


def on_the_left(x):
    return x[0] < -0.999


def height(x):
    return 2 + x[1]


def problems():
    """Each problem by name, with a point in it."""
    disc = nl.Ball([0, 0], 1)
    solid = nl.Mesh([[0, 0, 0], *np.eye(3)], FACES)
    window, base = nl.Dirichlet(nl.Ball([1, 0], 0.3)), nl.Dirichlet(nl.Ball([0, 0, 0], 0.5), 1)
    inlays = [
        nl.Material(nl.Ball([-0.5, 0.5], 0.2), 5),
        nl.Material(nl.Polygon(np.eye(3, 2) - 0.9), 3),
    ]
    wells = [nl.PointSource([0.2, 0.3], 1), nl.PointSource([-0.5, 0], -1)]
    left = nl.Dirichlet(on_the_left)
    return {
        "window": (nl.Problem(disc, 1, dirichlet=window), [0, 0]),
        "inlays": (
            nl.Problem(nl.Polygon(L_SHAPE), 1, conductivity=1, materials=inlays, dirichlet=left),
            [0.5, -0.5],
        ),
        "wells": (nl.Problem(disc, wells, conductivity=2), [0.5, 0]),
        "drift": (nl.Problem(disc, height, drift=[1, 0], imbalance="subtract"), [0, 0.7]),
        "rim on a solid": (nl.Problem(solid, 1, dirichlet=base), [0.1, 0.1, 0.5]),
    }


def results():
    found = {}
    for name, (problem, point) in problems().items():
        u = nl.field(problem, tol=0.1, seed=1)
        found[name] = problem, u, point, u(point)[0]
    return found
