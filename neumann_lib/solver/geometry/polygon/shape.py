"""`Polygon`, the `Shape` that implements it, and the corners at which a solution is not smooth."""

import threading
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ..contract import BoundaryPoints, Domain, Facets, Shape
from ..details import Corners, corners_of, distance_outside, holes_of, merged_faces, unmerged_facets
from ..facets import pulled_to_walls
from ..queries import REFLECTING, nearest_walls
from ..sampling import pick
from ..tables import join
from .geometry import (
    CELLS,
    LENGTH,
    TX,
    TY,
    PolygonGeometry,
    X,
    Y,
    build_tree,
    fill_grid,
    reflex_neighbours,
)
from .rings import checked_rings

# GEOS builds a polygon's index during a query, and crashes if two threads do so at once.
_QUERYING = threading.Lock()

SHARP_TURN = 0.3  # radians; a smaller turn is taken as part of a curve
SINGULAR_EXPONENT = 0.9  # ∇u is unbounded below 1, but only mildly so above this


class Polygon(Domain):
    """A polygon, which may have holes.

    Its rings may wind either way, and may have repeated or collinear vertices. They must not cross
    or touch. A Z coordinate is dropped, with a warning if it varies.

    Coordinates are lengths in the plane, so longitude and latitude must be projected first. GeoJSON
    is refused if it looks like degrees: it lies within their ranges, does not contain the origin,
    and reaches more than 5° from it. The error gives a `shapely.transform` to metres that suits a
    small region. A shapely polygon is taken as it is.

    Args:
        vertices: an array of shape (n, 2), a shapely polygon, a GeoJSON mapping, or any object
            with `__geo_interface__`.
        holes: with an array of vertices, a list of such arrays.

    Example:
        >>> frame = nl.Polygon([[0, 0], [4, 0], [4, 3], [0, 3]], holes=[[[1, 1], [2, 1], [1, 2]]])
        >>> frame, frame.volume
        (<Polygon with 7 edges, 1 hole>, 11.5)
    """

    def __init__(self, vertices: Any, holes: Iterable[ArrayLike] | None = None) -> None:
        self._rings = checked_rings(vertices, holes)
        super().__init__(
            self._shape.lower, self._shape.upper, self._shape.volume, self._shape.surface
        )

    @cached_property
    def _shape(self) -> "PolygonShape":
        return PolygonShape(self._rings)

    def __repr__(self) -> str:
        holes = "1 hole" if len(self._rings) == 2 else f"{len(self._rings) - 1} holes"
        return f"<Polygon with {sum(map(len, self._rings))} edges, {holes}>"


class PolygonShape(Shape):
    """The implementation of the `Shape` contract for a polygon.

    Its faces are the edges as the user gave them, so that `where` can pick among those. In the
    geometry for kernels, collinear edges of the same boundary part are merged.
    """

    def __init__(self, rings: list[Array]) -> None:
        super().__init__(rings[0].min(axis=0), rings[0].max(axis=0))
        self.rings = rings
        outer, *holes = (ring[~self._straight(ring)] for ring in rings)
        self.region = shapely.Polygon(outer, holes)
        self.is_convex = not holes and bool((_turning(outer) > 0).all())

    @property
    def volume(self) -> float:
        return float(self.region.area)

    @property
    def width(self) -> float:
        return float(4 * self.region.area / self.region.length)

    def face_probes(self) -> Array:
        middles = [(ring + np.roll(ring, -1, axis=0)) / 2 for ring in self.rings]
        return np.concatenate(middles).T[:, :, None]

    def geometry(self, face_parts: Array) -> PolygonGeometry:
        walls = self.merged_walls(face_parts)
        starts = np.concatenate([ring for ring, _ in walls])
        ends = np.concatenate([np.roll(ring, -1, axis=0) for ring, _ in walls])
        parts = np.concatenate([parts for _, parts in walls])
        tree, grid = build_tree(starts, ends), np.empty((CELLS, CELLS, 5))
        reflex = np.concatenate([reflex_neighbours(ring) for ring, _ in walls])
        geometry = PolygonGeometry(self.lower, self.upper, parts, self.slack, tree, reflex, grid)

        exit_tree = build_tree(starts[parts != REFLECTING], ends[parts != REFLECTING])
        corners = _find_corners(walls)
        features = np.column_stack([corners.points, corners.sizes])
        fill_grid(geometry, exit_tree, features[corners.sizes < self.width])
        return geometry

    def interior_points(self, cube: Array) -> Array:
        triangles, areas = self._triangles
        chosen, share = pick(areas, cube[0])
        a, b, c, _ = triangles[chosen].transpose(1, 2, 0)
        return np.ascontiguousarray(a + np.sqrt(share) * (b - a + cube[1] * (c - b)))

    def boundary_points(self, cube: Array, geometry: Any) -> BoundaryPoints:
        leaves = _edge_rows(geometry)
        faces, share = pick(leaves[:, LENGTH], cube[0])
        x, y, tx, ty, length = leaves[faces, :5].T
        points = np.array([x + share * length * tx, y + share * length * ty])
        return BoundaryPoints(points, np.array([ty, -tx]), faces)

    def facets(self, geometry: Any) -> Facets:
        leaves = _edge_rows(geometry)
        starts, tangents = leaves[:, [X, Y]], leaves[:, [TX, TY]]
        vertices = np.stack([starts, starts + leaves[:, [LENGTH]] * tangents], axis=1)
        return Facets(vertices, tangents[:, ::-1] * [1, -1], np.arange(len(leaves)))

    def contains(self, x: Array) -> Array:
        with _QUERYING:
            shapely.prepare(self.region)
            return shapely.intersects_xy(self.region, x[0], x[1])

    def pull_inside(self, x: Array) -> Array:
        return pulled_to_walls(self, x)

    def signature(self, geometry: Any) -> list[Array]:
        return [np.array(2), self.lower, self.upper, geometry.parts, geometry.tree[:, :2]]

    def _straight(self, ring: Array) -> Array:
        """A mask of the vertices that lie, up to rounding, on the line between their neighbours."""
        sides = np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1)
        turn = np.abs(_turning(ring))
        return (turn < 1e-6) & (turn * np.minimum(sides, np.roll(sides, 1)) <= self.slack)

    def merged_walls(self, face_parts: Array) -> list[tuple[Array, Array]]:
        """Merge collinear edges of the same part. Returns each ring and the parts of its edges."""
        walls = []
        ends = np.cumsum([len(ring) for ring in self.rings])
        for ring, parts in zip(self.rings, np.split(face_parts, ends[:-1]), strict=True):
            keep = ~self._straight(ring) | (parts != np.roll(parts, 1))
            walls.append((ring[keep], parts[keep]))
        return walls

    @cached_property
    def _triangles(self) -> tuple[Array, Array]:
        """Triangles that tile the polygon, as closed rings (n, 4, 2), and their areas."""
        try:
            triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self.region))
        except shapely.errors.GEOSException as error:
            raise ValueError(
                f"shapely cannot cut this polygon into triangles ({error}); simplify it a little "
                "with shapely.simplify"
            ) from None
        areas = shapely.area(triangles)
        return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[areas > 0], areas[areas > 0]


def _edge_rows(geometry: PolygonGeometry) -> Array:
    """The rows of the edge tree that hold the edges themselves."""
    return geometry.tree[len(geometry.tree) // 2 :][: len(geometry.parts)]


@corners_of.register(PolygonShape)
def _corners(shape: PolygonShape, face_parts: Array) -> Corners:
    return _find_corners(shape.merged_walls(face_parts))


@holes_of.register(PolygonShape)
def _holes(shape: PolygonShape) -> list[Array]:
    return [shapely.get_coordinates(ring) for ring in shape.region.interiors]


@merged_faces.register(PolygonShape)
def _merged_faces(shape: PolygonShape) -> Array:
    return nearest_walls(shape.reflecting_geometry, shape.face_probes()[:, :, 0]).faces


@unmerged_facets.register(PolygonShape)
def _unmerged_facets(shape: PolygonShape) -> Facets:
    edges = np.concatenate([np.stack([ring, np.roll(ring, -1, axis=0)], 1) for ring in shape.rings])
    normals = (edges[:, 1] - edges[:, 0])[:, ::-1] * [1, -1]
    return Facets(edges, normals / np.linalg.norm(normals, axis=1)[:, None], np.arange(len(edges)))


@distance_outside.register(PolygonShape)
def _distance_outside(shape: PolygonShape, x: Array) -> Array:
    return shapely.distance(shape.region, shapely.points(x.T))


def _turning(ring: Array) -> Array:
    """The angle by which the boundary turns left at each vertex."""
    sides = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    return np.angle(sides / np.roll(sides, 1))


def _find_corners(walls: list[tuple[Array, Array]]) -> Corners:
    """Describe every vertex, given each ring with the Dirichlet parts of its edges."""
    return join(*(_corners_of_ring(ring, parts) for ring, parts in walls))


def _corners_of_ring(ring: Array, parts: Array) -> Corners:
    """The `Corners` of one ring (n, 2). Vectors are handled as complex numbers."""
    sides, turn = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j], _turning(ring)
    ahead = sides / np.abs(sides)
    rays = np.column_stack([-np.roll(ahead, 1), ahead, -1j * ahead * np.exp(-0.5j * turn)])
    exponents, sizes = _exponents(turn, parts), _bend_radii(turn, np.abs(sides))
    sizes[exponents < SINGULAR_EXPONENT] = 0
    return Corners(ring, np.stack([rays.real, rays.imag], axis=1), exponents, sizes)


def _exponents(turn: Array, parts: Array) -> Array:
    """The exponent of the solution's singularity at each vertex; infinite if it is smooth.

    It is π / (interior angle), or half that where a Dirichlet edge meets a reflecting one.
    """
    before = np.roll(parts, 1)
    mixed = (parts == REFLECTING) != (before == REFLECTING)
    exponents = np.pi / (np.pi - turn) / (1 + mixed)
    exponents[(np.abs(turn) < SHARP_TURN) & ~mixed] = np.inf
    exponents[(parts != before) & ~mixed] = 0.5  # the values of two parts may jump
    return exponents


def _bend_radii(turn: Array, lengths: Array) -> Array:
    """The radius of curvature where the ring bends into the domain; elsewhere infinity.

    From each vertex that turns right, the ring is followed until it has turned sharply that way.
    """
    n = len(turn)
    bend = np.cumsum(np.tile(np.maximum(-turn, 0), 2))
    arc = np.cumsum(np.tile(np.roll(lengths, 1), 2))
    last = np.searchsorted(bend, bend[:n] + np.minimum(turn, 0) + SHARP_TURN)
    radii = (np.append(arc, np.inf)[last] - arc[:n]) / SHARP_TURN
    radii[turn >= 0] = np.inf
    return radii
