"""A polygon, convex or not, with holes."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..arrays import Array, finite
from ..kernels import edges
from ..kernels.geometry import CELLS, POLYGON, REFLECTING, Geometry, fill_grid, project_all
from .corners import Corners, find_corners, turning
from .domain import Domain, pick

MAX_EDGES = 100_000


class Polygon(Domain):
    """A polygon from its vertices (n, 2) and a list of holes, or from a shapely polygon.

    Rings may wind either way, and may repeat vertices. They must not cross or touch.
    """

    def __init__(self, vertices: Any, holes: Iterable[ArrayLike] | None = None) -> None:
        given = [vertices, *([] if holes is None else holes)]
        if isinstance(vertices, shapely.Geometry):
            given[:1] = _shapely_rings(vertices)
        rings = [_vertices(ring) for ring in given]
        if (count := sum(map(len, rings))) > MAX_EDGES:
            raise ValueError(
                f"the polygon has {count} edges and the limit is {MAX_EDGES}; "
                "shapely.simplify can thin it out"
            )
        super().__init__(rings[0].min(axis=0), rings[0].max(axis=0))
        shape = shapely.Polygon(rings[0], rings[1:])
        if not (shape.is_valid and shape.boundary.is_simple):
            reason = "rings touch" if shape.is_valid else shapely.is_valid_reason(shape)
            raise ValueError(
                f"the polygon crosses or touches itself ({reason}); list the vertices in their "
                "order along the boundary, and keep holes inside and apart"
            )
        # One form for all ways to write it down, with the domain on the left of every edge.
        self._rings = [ring[:-1] for ring in _shapely_rings(shape.normalize().reverse())]
        corners = [ring[~self._straight(ring)] for ring in self._rings]
        self._shape = shapely.Polygon(corners[0], corners[1:])

    def __repr__(self) -> str:
        return f"<Polygon with {sum(map(len, self._rings))} edges, {len(self._rings) - 1} holes>"

    @property
    def _volume(self) -> float:
        return float(self._shape.area)

    @property
    def _width(self) -> float:
        return float(4 * self._shape.area / self._shape.length)

    @property
    def _step_length(self) -> float:
        return self._width

    def _straight(self, ring: Array) -> Array:
        """Which vertices lie on the line between their neighbours, up to rounding."""
        sides = np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1)
        turn = np.abs(turning(ring))
        return (turn < 1e-6) & (turn * np.minimum(sides, np.roll(sides, 1)) <= self._slack)

    def _face_probes(self) -> Array:
        middles = [(ring + np.roll(ring, -1, axis=0)) / 2 for ring in self._rings]
        return np.concatenate(middles).T[:, :, None]

    def _walls(self, parts: Array) -> list[tuple[Array, Array]]:
        """Each ring with its edges' parts, once collinear edges of one part are merged."""
        walls = []
        ends = np.cumsum([len(ring) for ring in self._rings])
        for ring, part in zip(self._rings, np.split(parts, ends[:-1]), strict=True):
            keep = ~self._straight(ring) | (part != np.roll(part, 1))
            walls.append((ring[keep], part[keep]))
        return walls

    def _corners(self, parts: Array) -> Corners:
        return find_corners(self._walls(parts))

    def _geometry(self, parts: Array) -> Geometry:
        rings, parts_by_ring = zip(*self._walls(parts), strict=True)
        starts, merged = np.concatenate(rings), np.concatenate(parts_by_ring)
        ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
        tree, grid = edges.build_tree(starts, ends), np.empty((CELLS, CELLS, 5))
        geometry = Geometry(POLYGON, self.lower, self.upper, merged, self._slack, tree, grid)
        exits = edges.build_tree(starts[merged != REFLECTING], ends[merged != REFLECTING])
        corners = self._corners(parts)
        features = np.column_stack([corners.points, corners.sizes])
        fill_grid(geometry, exits, features[corners.sizes < self._width])
        return geometry

    @cached_property
    def _triangles(self) -> tuple[Array, Array]:
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self._shape))
        areas = shapely.area(triangles)
        return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[areas > 0], areas[areas > 0]

    def _interior(self, cube: Array) -> Array:
        vertices, areas = self._triangles
        index, u = pick(areas, cube[0])
        a, b, c, _ = vertices[index].transpose(1, 2, 0)
        return np.ascontiguousarray(a + np.sqrt(u) * (b - a + cube[1] * (c - b)))

    def _boundary(self, cube: Array, geometry: Geometry) -> tuple[Array, Array, Array]:
        leaves = geometry.tree[len(geometry.tree) // 2 :][: len(geometry.parts)]
        faces, u = pick(leaves[:, edges.LENGTH], cube[0])
        x, y, tx, ty, length = leaves[faces, :5].T
        return np.array([x + u * length * tx, y + u * length * ty]), np.array([ty, -tx]), faces

    @cached_property
    def _plain_geometry(self) -> Geometry:
        return self._geometry(self._reflecting())

    def _pull_inside(self, x: Array) -> Array:
        outside = ~shapely.intersects_xy(self._shape, x[0], x[1])
        x = x.copy()
        if outside.any():
            feet = np.ascontiguousarray(x.T[outside])
            faces = np.empty(len(feet), np.int64)
            project_all(self._plain_geometry, feet, np.inf, np.empty_like(feet), faces)
            x[:, outside] = feet.T
        return x


def _shapely_rings(shape: Any) -> list[Array]:
    pieces = shapely.get_parts(shape)
    if len(pieces) != 1 or pieces[0].geom_type != "Polygon" or shape.is_empty:
        raise ValueError(
            f"a domain is one connected polygon; got {shape.wkt:.40}. Solve on each piece of a "
            "MultiPolygon in turn"
        )
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(pieces[0])]


def _vertices(given: Any) -> Array:
    """One ring, without repeated vertices."""
    if isinstance(given, shapely.Geometry):
        given = shapely.get_coordinates(given)
    ring = finite("vertices", given)
    if ring.ndim != 2 or ring.shape[1] != 2 or not len(ring):
        raise ValueError(
            f"vertices must have shape (n, 2), and holes be a list of such; got {ring.shape}"
        )
    rounding = 1e-14 * np.abs(ring).max()
    repeated = np.abs(ring - np.roll(ring, 1, axis=0)).max(axis=1) <= rounding
    repeated[-1] |= repeated[0]  # of a closing pair, keep the first
    repeated[0] = False
    ring = ring[~repeated]
    if len(ring) < 3 or np.linalg.svd(ring - ring[0], compute_uv=False)[1] <= rounding:
        raise ValueError("the polygon or a hole is flat; give three vertices or more, not in line")
    return ring
