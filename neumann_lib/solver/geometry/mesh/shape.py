"""A mesh as users see it, and as the library reads it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array, contiguous
from ..box_tree import fitted_tree
from ..contract import BoundaryPoints, Domain, Facets, Shape
from ..details import nearest_on_boundary
from ..facet_tree import padded_bounds
from ..facets import measures, pulled_to_walls
from ..queries import REFLECTING, nearest_walls
from ..sampling import pick
from .geometry import MeshGeometry, fill_clearances, mark_contained, new_grid
from .solid import solid_of
from .stitching import enclosed_volume
from .triangles import Triangles
from .union import Body

# The least share that the solid must fill of the grid cells that it meets.
LEAST_GRID_FILL = 1e-4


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
