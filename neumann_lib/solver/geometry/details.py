"""What the solver asks of a shape beyond its contract. The defaults suit a box or a ball.

A shape that needs another implementation registers it, as in `@holes_of.register(PolygonShape)`.
"""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import query
from .contract import Facets, Shape
from .queries import nearest_walls


class Corners(NamedTuple):
    """The vertices of a plane domain, and how far from smooth a solution is at each."""

    points: Array  # (n, 2)
    rays: Array  # (n, 2, 3): unit vectors along the edge before, the edge after, and outwards
    exponents: Array  # u behaves as r ** exponent at distance r; inf if the vertex is not sharp
    sizes: Array  # 0 if ∇u is unbounded; the wall's radius where it bulges inwards; else inf


@singledispatch
def corners_of(shape: Shape, face_parts: Array) -> Corners:
    """The vertices of a plane domain at which solutions may be singular."""
    return Corners(np.empty((0, 2)), np.empty((0, 2, 3)), np.empty(0), np.empty(0))


@singledispatch
def holes_of(shape: Shape) -> list[Array]:
    """The rings (k, 2) around the holes of a plane domain."""
    return []


@singledispatch
def rim_of(shape: Shape, face_parts: Array, part: int) -> tuple[Array, float]:
    """Points (d, k) on the rim of a Dirichlet part, where ∇u is unbounded, and the part's area.

    In the plane there are no points, because `corners_of` reports the ends of such a part.
    """
    return np.empty((shape.dimension, 0)), np.inf


@singledispatch
def reentrant_edges(shape: Shape) -> Array:
    """Points (d, k) on the edges at which a solid bends inwards, so that ∇u is unbounded."""
    return np.empty((shape.dimension, 0))


@singledispatch
def merged_faces(shape: Shape) -> Array:
    """For each face that a boundary part may select, its face number in the bare geometry."""
    return np.arange(shape.face_probes().shape[1])


@singledispatch
def unmerged_facets(shape: Shape) -> Facets:
    """The facets of the faces that a boundary part may select, with the numbers of those faces."""
    return shape.facets(shape.reflecting_geometry)


@singledispatch
def nearest_on_boundary(shape: Shape, x: Array) -> Array:
    """The boundary points that are nearest to the columns of x, which may lie anywhere."""
    return nearest_walls(shape.reflecting_geometry, shape.pull_inside(x)).feet


def distance_to_boundary(shape: Shape, x: Array) -> Array:
    """How far each point is from the boundary, from inside or from outside."""
    return np.linalg.norm(nearest_on_boundary(shape, x) - x, axis=0)


@singledispatch
def distance_outside(shape: Shape, x: Array) -> Array:
    """How far each point is from the domain; 0 inside."""
    return np.linalg.norm(shape.pull_inside(x) - x, axis=0)


@query
def local_size(geometry: Any, x: Array, j: int) -> float:
    """The length that a step must resolve at x[:, j]. It is 0 at a singular corner."""
    return np.inf
