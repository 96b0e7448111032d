"""The results in results.pickle, which release 1.1 (commit 82b6422) wrote from this function."""

import numpy as np

import neumann_lib as nl


def results():
    square, corner = nl.Box([0, 0], [1, 1]), nl.Polygon([(0, 0), (1, 0), (0, 1)])
    held = nl.Dirichlet()
    heated, scheme = nl.Problem(square, 1, dirichlet=held), nl.Euler(0.01)
    estimate = nl.solve(heated, [0.5, 0.5], scheme=scheme, paths=100, seed=1)
    layered = nl.Problem(
        square, 1, conductivity=1, materials=[nl.Material(corner, 3)], dirichlet=held
    )
    return {
        "problem": nl.Problem(square, 1, absorption=5, imbalance="keep"),
        "estimate": estimate,
        "offset": nl.Offset(estimate, np.sum),
        "integral": nl.integrate(heated, tol=0.01, seed=1),
        "path": nl.trace(nl.Problem(corner), [0.2, 0.2], scheme=scheme, horizon=0.1, seed=1),
        "spectral": nl.spectral(heated, 2, scheme=scheme, seed=1),
        "field": nl.field(layered, tol=0.01, seed=1),
    }
