"""An aluminium heat sink with 144 square pins, for the default solver and for NGSolve.

Lengths are in mm, and u is in K above the air. A chip puts 10 W into the middle of the base.
"""

import itertools
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

import neumann_lib as nl

SIDE, BASE, HEIGHT, PIN, PINS = 60.0, 4.0, 27.0, 2.0, 12
CHIP, WATTS, CONDUCTIVITY, FILM = 20.0, 10.0, 0.2, 2.5e-5
POINT = [0.0, 0.0, 0.5]  # just above the chip
HAS_NGSOLVE = find_spec("ngsolve") is not None

Corner = tuple[float, float, float]


def boxes(pins: int) -> list[tuple[Corner, Corner]]:
    """The opposite corners of the base, and of so many pins a side."""
    starts = np.linspace(-SIDE / 2 + 1, SIDE / 2 - 1 - PIN, pins).round(2).tolist()
    base = (-SIDE / 2, -SIDE / 2, 0.0), (SIDE / 2, SIDE / 2, BASE)
    places = itertools.product(starts, repeat=2)
    return [base, *(((x, y, BASE), (x + PIN, y + PIN, HEIGHT)) for x, y in places)]


def problem(pins: int = PINS) -> nl.Problem:
    air = nl.Convection(lambda x: x[2] > 1e-9, FILM)
    chip = nl.Flux(nl.Box([-CHIP / 2, -CHIP / 2, -1], [CHIP / 2, CHIP / 2, 0]), total=WATTS)
    solid = nl.Mesh([nl.Box(*corners) for corners in boxes(pins)])
    return nl.Problem(solid, conductivity=CONDUCTIVITY, boundary=[air, chip])


def by_ngsolve(order: int, pins: int = PINS) -> Callable[[np.ndarray], np.ndarray]:
    """u at rows of points, from Netgen's default mesh of the CAD solid, on one thread."""
    import ngsolve as ng
    from netgen import occ

    ng.SetNumThreads(1)
    solid = occ.Fuse([occ.Box(*corners) for corners in boxes(pins)])
    solid.faces.name, solid.faces.Min(occ.Z).name = "air", "base"
    chip = occ.MoveTo(0, 0).RectangleC(CHIP, CHIP).Face()
    chip.name = "chip"
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue([chip, solid])).GenerateMesh())
    u, v = (space := ng.H1(mesh, order=order)).TnT()
    form = CONDUCTIVITY * ng.grad(u) * ng.grad(v) * ng.dx + FILM * u * v * ng.ds("air")
    matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
    load = ng.LinearForm(WATTS / CHIP**2 * v * ng.ds("chip")).Assemble().vec
    solution = ng.GridFunction(space)
    solution.vec.data = matrix.Inverse(inverse="sparsecholesky") * load
    return lambda points: solution(mesh(*np.atleast_2d(points).T)).ravel()
