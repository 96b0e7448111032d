"""`Mesh`, the `Shape` that implements it, and the edges at which ∇u is unbounded."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...runtime.arrays import Array, contiguous
from ..box_tree import fitted_tree
from ..contract import BoundaryPoints, Domain, Facets, Shape
from ..details import nearest_on_boundary, reentrant_edges, rim_of
from ..facet_tree import padded_bounds
from ..facets import measures, pulled_to_walls
from ..queries import REFLECTING, nearest_walls
from ..sampling import even_cube, pick
from ..tables import distinct_rows
from .geometry import MeshGeometry, fill_clearances, mark_contained, new_grid
from .solid import solid_of
from .stitching import Edges, enclosed_volume
from .triangles import Triangles
from .union import Body

# The least share that the solid must fill of the grid cells that it meets.
LEAST_GRID_FILL = 1e-4

EDGE_POINTS = 4096  # the points that represent the edges, evenly spaced along them
# Past this interior angle between a Dirichlet wall and the next wall, ∇u counts as unbounded.
SINGULAR_RIM_ANGLE = np.radians(100)
# An edge is re-entrant if the solid fills more than this share of two balls around it, which is an
# angle of 245°. Their radii are shares of the local width, so that neither the facets of a rough
# scan nor a shallow crease count. There the map of the residual shortens the steps if need be.
REENTRANT_FILL, BALL_RADII, BALL_POINTS = 0.68, (0.05, 0.15), 64
# The local width starts as the solid's width. It is halved, up to MOST_HALVINGS times, while the
# solid fills less than THIN_FILL of a ball of that diameter.
THIN_FILL, MOST_HALVINGS = 0.45, 4
LEAST_BEND = np.radians(60)  # edges whose faces' normals differ by less are skipped


class Mesh(Domain):
    """The solid within a closed surface of triangles, or a union of such solids.

    The result must be one connected solid, which may have cavities. Coordinates are taken as they
    are, in any units. The triangles are the solid: a coarse mesh of a ball is not a ball, and the
    error bar does not allow for the difference. Small defects are repaired, with a warning;
    docs/meshes.md lists them. OBJ files and unions need the `mesh` extra.

    Args:
        vertices: the name of an STL, OBJ, PLY or OFF file; a `trimesh.Trimesh`; or an array of
            shape (n, 3). It may also be a list of boxes, meshes, file names, trimesh objects and
            pairs `(vertices, faces)`, whose union is then made.
        faces: with an array of vertices, rows of three or more vertex numbers, counted from 0.

    Example:
        >>> corners = [[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]]
        >>> tetrahedron = nl.Mesh(corners, [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
        >>> tetrahedron, round(tetrahedron.volume, 6)
        (<Mesh of 4 triangles>, 1.0)
    """

    def __init__(self, vertices: Any, faces: ArrayLike | None = None) -> None:
        (self._vertices, self._faces), triangles = solid_of(vertices, faces)
        self._shape = shape = MeshShape(triangles)
        super().__init__(shape.lower, shape.upper, shape.volume, shape.surface)

    def __getstate__(self) -> dict[str, Any]:
        # From their first order, the triangles come to the same places in a new tree.
        tree, corners, origins = self._shape.triangles
        return vars(self) | {"_corners": corners[origins.argsort()], "_tolerance": tree.tolerance}

    @cached_property
    def _shape(self) -> "MeshShape":
        return MeshShape(Triangles.of(vars(self)["_corners"], vars(self)["_tolerance"]))

    @property
    def _body(self) -> Body:
        return Body(self._vertices, self._faces)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self._shape.areas):,} triangles>"


class MeshShape(Shape):
    """A mesh, as the library reads it. Faces are numbered as in the tree."""

    step_cost = 3

    def __init__(self, triangles: Triangles) -> None:
        corners = triangles.corners
        axes = corners.reshape(-1, 3).T
        super().__init__(np.array([*map(np.min, axes)]), np.array([*map(np.max, axes)]))
        self.triangles, self.areas = triangles, measures(corners)
        self._volume, self._surface = enclosed_volume(corners), float(self.areas.sum())
        self.grid = new_grid(self.lower, self.upper, triangles.tree, corners)
        # The cells that may hold some of the solid.
        self.cells = np.argwhere(self.grid.to_wall > -np.linalg.norm(self.grid.cell) / 2)
        self.fill = self.volume / (len(self.cells) * self.grid.cell.prod())
        if self.fill < LEAST_GRID_FILL:
            raise ValueError(
                f"the solid is too thin to walk in, about {self.width / 3:.2g} thick and "
                f"{self.extent:.2g} long. For a flat sheet, use nl.Polygon."
            )
        self._latest: MeshGeometry | None = None

    @property
    def volume(self) -> float:
        return self._volume

    @property
    def width(self) -> float:
        return 6 * self._volume / self._surface

    def face_probes(self) -> Array:
        return self._middles.T[:, :, None]

    def geometry(self, face_parts: Array) -> MeshGeometry:
        if self._latest is not None and np.array_equal(self._latest.parts, face_parts):
            return self._latest
        (tree, corners, _), grid, is_exit = self.triangles, self.grid, face_parts != REFLECTING
        lower, upper = padded_bounds(corners, tree.tolerance)
        lower[~is_exit], upper[~is_exit] = np.inf, -np.inf
        nodes = fitted_tree(tree.nodes.starts, lower, upper)
        exits = tree._replace(nodes=nodes, groups=is_exit.astype(tree.groups.dtype))
        if is_exit.all():
            grid = grid._replace(to_exit=grid.to_wall)
        elif is_exit.any():
            grid = grid._replace(to_exit=np.empty_like(grid.to_exit))
            fill_clearances(grid, exits, corners, signed=False, out=grid.to_exit)
        sizes = self.lower, self.upper, face_parts.copy(), self.slack
        self._latest = MeshGeometry(*sizes, tree, exits, corners, grid)
        return self._latest

    def interior_points(self, cube: Array) -> Array:
        """Points of the solid, from points of the unit cube that are mapped into the cells.

        A point that misses the solid is replaced by a random one, found by rejection sampling.
        """
        x = self._in_cells(cube)
        missing = np.flatnonzero(~self.contains(x))
        rng = np.random.default_rng(np.round(cube[:, :2].ravel() * 2**40).astype(np.int64))
        while len(missing):
            others = self._in_cells(rng.random((4, min(int(len(missing) / self.fill) + 8, 2**20))))
            others = others[:, self.contains(others)][:, : len(missing)]
            x[:, missing[: others.shape[1]]], missing = others, missing[others.shape[1] :]
        return x

    def boundary_points(self, cube: Array, geometry: Any) -> BoundaryPoints:
        chosen, share = pick(self.areas[self._in_order], cube[0])
        faces = self._in_order[chosen]
        a, b, c = self.triangles.corners[faces].transpose(1, 2, 0)
        points = a + np.sqrt(share) * (b - a + cube[1] * (c - b))
        return BoundaryPoints(contiguous(points), self.triangles.normals[faces].T, faces)

    def facets(self, geometry: Any) -> Facets:
        return Facets(self.triangles.corners, self.triangles.normals, np.arange(len(self.areas)))

    def contains(self, x: Array) -> Array:
        inside = np.empty(x.shape[1], bool)
        mark_contained(self.grid, self.triangles.tree, contiguous(x), inside)
        return inside

    def pull_inside(self, x: Array) -> Array:
        return pulled_to_walls(self, x)

    def signature(self, geometry: Any) -> list[Array]:
        order = self._in_order
        return [np.array(3), self.triangles.corners[order], geometry.parts[order]]

    def _in_cells(self, cube: Array) -> Array:
        """Map uniform points of the unit cube to uniform points of the cells."""
        cells = self.cells[np.minimum(cube[0] * len(self.cells), len(self.cells) - 1).astype(int)]
        return contiguous(self.lower[:, None] + (cells.T + cube[1:]) * self.grid.cell[:, None])

    @cached_property
    def _middles(self) -> Array:
        return self.triangles.corners.mean(axis=1)

    @cached_property
    def _in_order(self) -> Array:
        """The faces sorted by position, in an order that does not depend on the tree."""
        places = np.floor(15.3 * (self._middles - self.lower) / self.extent)
        return np.lexsort((self.triangles.origins, *places.T))


@nearest_on_boundary.register(MeshShape)
def _nearest_on_boundary(shape: MeshShape, x: Array) -> Array:
    return nearest_walls(shape.reflecting_geometry, x).feet


@rim_of.register(MeshShape)
def _rim(shape: MeshShape, face_parts: Array, part: int) -> tuple[Array, float]:
    mine = np.flatnonzero(face_parts == part)
    if len(mine) in (0, len(face_parts)):
        return np.empty((3, 0)), np.inf
    corners = shape.triangles.corners[mine]
    sides = _edges_of(corners).open_sides
    starts, normals = corners[sides // 3, sides % 3], shape.triangles.normals[mine[sides // 3]]
    along = corners[sides // 3, (sides + 1) % 3] - starts
    lengths = np.linalg.norm(along, axis=1)
    into_wall = np.cross(normals, along) / lengths[:, None]
    ray = np.cos(SINGULAR_RIM_ANGLE) * into_wall - np.sin(SINGULAR_RIM_ANGLE) * normals
    is_singular = shape.contains((starts + along / 2 + 1e-3 * lengths[:, None] * ray).T)
    if not is_singular.any():
        return np.empty((3, 0)), np.inf
    return _points_along(starts[is_singular], along[is_singular]), float(shape.areas[mine].sum())


@reentrant_edges.register(MeshShape)
def _reentrant_edges(shape: MeshShape) -> Array:
    corners, normals = shape.triangles.corners, shape.triangles.normals
    edges = _edges_of(corners)
    one, other = edges.pairs
    is_bent = (normals[one // 3] * normals[other // 3]).sum(axis=1) < np.cos(LEAST_BEND)
    one, other = one[is_bent], other[is_bent]
    across = corners[other // 3, (other + 2) % 3] - corners[one // 3, one % 3]
    is_concave = (across * normals[one // 3]).sum(axis=1) > 0
    # A side with no partner ends on the middle of others, at an angle that is not known.
    if not len(sides := np.concatenate([one[is_concave], edges.open_sides])):
        return np.empty((3, 0))
    starts = corners[sides // 3, sides % 3]
    x = _points_along(starts, corners[sides // 3, (sides + 1) % 3] - starts)
    height, turn = even_cube(2, BALL_POINTS)
    z, angle = 2 * height - 1, 2 * np.pi * turn
    rays = np.array([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])

    def fill(x: Array, radii: Array) -> Array:
        """The share of the sphere of this radius around each point that lies in the solid."""
        around = x[:, :, None] + radii[:, None] * rays[:, None]
        return shape.contains(around.reshape(3, -1)).reshape(-1, BALL_POINTS).mean(axis=1)

    widths, is_thin = np.full(x.shape[1], shape.width), np.ones(x.shape[1], bool)
    for _ in range(MOST_HALVINGS):
        is_thin[is_thin] = fill(x[:, is_thin], widths[is_thin] / 2) < THIN_FILL
        widths[is_thin] /= 2
    is_sharp = fill(x, BALL_RADII[0] * widths) > REENTRANT_FILL
    x, large = x[:, is_sharp], BALL_RADII[1] * widths[is_sharp]
    deep = x[:, fill(x, large) > REENTRANT_FILL]
    # Near the end of an edge the large ball sticks out of the solid, so its neighbours decide.
    return x[:, KDTree(deep.T).query(x.T)[0] < large] if deep.size else deep


def _edges_of(corners: Array) -> Edges:
    return Edges.of(distinct_rows(corners.reshape(-1, 3))[1].reshape(-1, 3))


def _points_along(starts: Array, along: Array) -> Array:
    """Evenly spaced points (3, EDGE_POINTS) on the segments with these starts and vectors."""
    places = (np.arange(EDGE_POINTS) + 0.5) / EDGE_POINTS
    edges, share = pick(np.linalg.norm(along, axis=1), places)
    return np.asarray((starts[edges] + share[:, None] * along[edges]).T)
