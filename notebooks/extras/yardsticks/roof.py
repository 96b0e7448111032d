"""Case 2 of ISO 10211: a roof of concrete, wood and insulation, with an aluminium profile in it.

Lengths are in metres. The room below is at 20 °C, and the air above at 0 °C.
"""

import numpy as np
import shapely

import neumann_lib as nl

from . import finite_elements as fem

WIDTH, HEIGHT, INSULATION = 0.5, 0.0475, 0.029
PROFILE = [(0, 0), (500, 0), (500, 1.5), (1.5, 1.5), (1.5, 35), (15, 35), (15, 36.5), (0, 36.5)]
PARTS = [  # with their conductivities
    (shapely.box(0, 0.0415, WIDTH, HEIGHT), 1.15),
    (shapely.box(0, 0.0365, 0.015, 0.0415), 0.12),
    (shapely.Polygon(np.array(PROFILE) / 1e3), 230),
]
POINTS = (  # at which the standard gives the temperature
    np.array(
        [[0, 500, 0, 15, 500, 0, 15, 0, 500], [47.5, 47.5, 41.5, 41.5, 41.5, 36.5, 36.5, 0, 0]]
    ).T
    / 1e3
)


ROOM = nl.Convection(lambda x: x[1] < 1e-9, h=1 / 0.11, ambient=20)
SKY = nl.Convection(lambda x: x[1] > HEIGHT - 1e-9, h=1 / 0.06, ambient=0)


def problem() -> nl.Problem:
    materials = [nl.Material(nl.Polygon(outline), k) for outline, k in PARTS[2:]]
    boxes = [nl.Material(nl.Box(part.bounds[:2], part.bounds[2:]), k) for part, k in PARTS[:2]]
    roof = nl.Box([0, 0], [WIDTH, HEIGHT])
    return nl.Problem(
        roof, conductivity=INSULATION, materials=boxes + materials, boundary=[ROOM, SKY]
    )


def by_elements(levels: int, points: np.ndarray) -> np.ndarray:
    """u at the points, on a grid with this many ever thinner layers beside each line."""
    corners = np.vstack([shapely.get_coordinates(outline) for outline, _ in PARTS])

    def diffusion(x: np.ndarray) -> np.ndarray:
        inside = [shapely.contains_xy(outline, *x) for outline, _ in PARTS]
        return 2 * np.select(inside, [k for _, k in PARTS], INSULATION)

    x, y = map(np.unique, corners.T.round(9))
    mesh = fem.graded_mesh(x, y, levels)
    flux, robin = fem.convection(ROOM, SKY)
    return fem.solve(mesh, points, lambda x: 0, flux, diffusion, robin=robin)
