"""Closed surfaces that the project makes for itself, as vertices and faces for `nl.Mesh`."""

import numpy as np
import shapely
from scipy.spatial import ConvexHull

Surface = tuple[np.ndarray, np.ndarray]


def prism(outline: shapely.Polygon, height: float) -> Surface:
    """An outline in x and y, drawn out from z = 0. Triangles share no vertex, as in an STL file."""
    tiles = shapely.get_parts(shapely.constrained_delaunay_triangles(outline))
    caps = shapely.get_coordinates(tiles).reshape(-1, 4, 2)[:, :3]
    triangles = [np.insert(caps, 2, z, axis=2) for z in (0, height)]
    for ring in map(shapely.get_coordinates, shapely.get_rings(outline)):
        low, high = (np.insert(ring, 2, z, axis=1) for z in (0, height))
        triangles += [
            np.stack(t, axis=1)
            for t in ((low[:-1], low[1:], high[1:]), (low[:-1], high[1:], high[:-1]))
        ]
    vertices = np.concatenate(triangles).reshape(-1, 3)
    return vertices, np.arange(len(vertices)).reshape(-1, 3)


def sphere(points: int) -> Surface:
    """The unit sphere through so many points of Fibonacci's spiral, with twice as many faces."""
    z, angles = np.linspace(-1, 1, 2 * points + 1)[1::2], np.pi * (5**0.5 - 1) * np.arange(points)
    radii = np.sqrt(1 - z * z)
    vertices = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), z])
    return vertices, ConvexHull(vertices).simplices


def ring(triangles: int) -> Surface:
    """A torus of radii 1 and 0.4 about the z axis, with about so many triangles."""
    across = round((triangles / 5) ** 0.5)
    around = round(2.5 * across)
    s, t = 2 * np.pi * np.indices((around, across)).reshape(2, -1) / [[around], [across]]
    radii = 1 + 0.4 * np.cos(t)
    numbers = np.arange(around * across).reshape(around, across)
    shifts = (0, 0), (1, 0), (1, 1), (0, 1)
    quads = np.column_stack([np.roll(numbers, shift, (0, 1)).ravel() for shift in shifts])
    return np.column_stack([radii * np.cos(s), radii * np.sin(s), 0.4 * np.sin(t)]), quads


def comb(fins: int = 5) -> shapely.Polygon:
    """The profile of a heat sink in mm: a base 40 by 5, with fins 3 thick and 20 tall."""
    lefts = np.linspace(0, 37, fins)
    return shapely.union_all([shapely.box(0, 0, 40, 5), *shapely.box(lefts, 0, lefts + 3, 25)])
