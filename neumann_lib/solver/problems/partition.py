"""Which part each point of the boundary belongs to, and exactly what each part covers.

Parts are numbered from 1, and later parts cover earlier ones. The number REST stands for the
boundary that no part covers. The *owner* of a face is the last part that covers all of it.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry.contract import BoundaryPoints, Shape
from ..geometry.facets import Pieces
from ..geometry.queries import NO_FACE, REFLECTING, Geometry, nearest_walls
from ..geometry.regions import Region, Regions, regions_at, regions_over
from ..geometry.sampling import even_cube, lattice_cube
from ..runtime.arrays import Array
from .patches import divided

REST = 0
# The number of sample points on each part. Above three dimensions, the whole boundary is sampled
# instead, with eight times as many points.
SAMPLE_SIZE = 2**13
# How far from its face a boundary point may lie, as a share of the domain's extent.
ON_THE_WALL = 1e-7
SAME_NORMAL = 1 - 1e-9  # the least cosine between two normals that differ only by rounding


@dataclass(frozen=True, eq=False)
class Partition:
    """The division of a domain's boundary into Dirichlet, flux and convective parts."""

    shape: Shape
    geometry: Geometry  # the walks' geometry, which numbers the faces of points and pieces
    # By a part's number, its index among the Dirichlet parts, or REFLECTING if it is not one.
    dirichlet_index: Array
    owners: Array  # the owner of each face that users can pick
    # By a part's number, its region; only for the parts that cover just some of a face.
    regions: dict[int, Region] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        # The pieces are quicker to remake than to send, and workers seldom need them.
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @property
    def has_reflecting_parts(self) -> bool:
        """Whether any part is a `Flux` or a `Convection`."""
        return bool((self.dirichlet_index[1:] == REFLECTING).any())

    def at(self, x: Array, normals: Array) -> Array:
        """The number of the part at each of the boundary points x, of shape (d, m).

        For a point on an edge, the normal tells which of the two faces is meant.
        """
        usual, others = self._face_bounds
        numbers, is_in_doubt = np.full(x.shape[1], usual), np.zeros(x.shape[1], bool)
        for lower, upper in others:
            is_in_doubt |= ((lower <= x) & (x <= upper)).all(axis=0)
        if is_in_doubt.any():
            numbers[is_in_doubt] = self._owners_at(x[:, is_in_doubt], normals[:, is_in_doubt])
        if self.regions:
            by_region = np.array([REST, *self.regions])[regions_at(self._all_regions, x)]
            numbers = np.maximum(numbers, by_region)
        return numbers

    @cached_property
    def pieces(self) -> list[Pieces]:
        """For REST and each part, the flat pieces that tile what later parts leave of it.

        Pieces exist only in up to three dimensions.
        """
        geometry, owners = self._owned_faces
        whole = Pieces.of(self.shape, geometry)
        owners = owners[whole.facets.faces]
        if len(geometry.parts) != len(self.geometry.parts) or len(owners) != len(self.owners):
            middles = whole.facets.vertices.mean(axis=1).T
            faces = nearest_walls(self.geometry, middles).faces
            whole = whole._replace(facets=whole.facets._replace(faces=faces))
        found = [whole.chosen(owners == number) for number in range(len(self.dirichlet_index))]
        for number, region in self.regions.items():
            taken, found[:number] = zip(*(divided(p, region) for p in found[:number]), strict=True)
            found[number] = Pieces.joined([*taken, found[number]])
        return [pieces.chosen(pieces.sizes > 0) for pieces in found]

    @cached_property
    def sizes(self) -> list[Array]:
        """For REST and each part, the length or area of each of its `pieces`."""
        return [pieces.sizes for pieces in self.pieces]

    @cached_property
    def areas(self) -> Array:
        """The area of REST and of each part. Above three dimensions, the areas are estimates."""
        if self.shape.dimension > 3:
            return np.array([weights.sum() for _, weights in self.samples])
        return np.array([sizes.sum() for sizes in self.sizes])

    def rule(self, number: int, cube: Array) -> tuple[BoundaryPoints, Array]:
        """A quadrature rule on one part: uniform points, made from `cube`, and their weights.

        `cube` holds points of the unit cube, with shape (d + 1, m). Above three dimensions, they
        are mapped to the whole boundary, and only those that fall on the part are returned.
        """
        if self.shape.dimension <= 3 and len(self.sizes[number]):
            return self.pieces[number].rule(cube, self.sizes[number])
        found = self.shape.boundary_points(cube, self.geometry)
        own = (self.at(found.points, found.normals) == number) & (self.shape.dimension > 3)
        weights = np.full(own.sum(), self.shape.surface / len(own))
        return BoundaryPoints(*(values[..., own] for values in found)), weights

    @cached_property
    def samples(self) -> list[tuple[BoundaryPoints, Array]]:
        """A fixed quadrature rule, as points and weights, on REST and on each part."""
        d = self.shape.dimension
        cube = (
            lattice_cube(d + 1, SAMPLE_SIZE, 0.3) if d <= 3 else even_cube(d + 1, 8 * SAMPLE_SIZE)
        )
        return [self.rule(number, cube) for number in range(len(self.dirichlet_index))]

    @cached_property
    def _all_regions(self) -> Regions:
        """The parts' `regions`, in the form that `regions_at` searches."""
        return regions_over(self.shape, [*self.regions.values()])

    @cached_property
    def _owned_faces(self) -> tuple[Geometry, Array]:
        """A geometry in which each face has a single owner, and the owner of each of its faces."""
        if len(self.geometry.parts) == len(self.owners) and self.shape.dimension != 2:
            return self.geometry, self.owners
        geometry = self.shape.geometry(self.owners.astype(np.int32))  # a polygon merges its edges
        return geometry, geometry.parts

    @cached_property
    def _face_bounds(self) -> tuple[int, list[Array]]:
        """The owner of the largest area, and a bounding box of the faces of each other owner.

        Each box has shape (2, d, 1). Finding a point's face is slow on a mesh, and is needed only
        for the points in these boxes.
        """
        shape, (geometry, owners) = self.shape, self._owned_faces
        if (owners == owners[0]).all():
            return owners[0], []
        if shape.dimension > 3:
            return REST, [np.array([[-np.inf], [np.inf]])]
        whole, margin = Pieces.of(shape, geometry), ON_THE_WALL * shape.extent + 16 * shape.slack
        owners = owners[whole.facets.faces]
        usual, boxes = int(np.bincount(owners, whole.sizes).argmax()), []
        for owner in np.setdiff1d(owners, usual):
            x = whole.facets.vertices[owners == owner].reshape(-1, shape.dimension)
            boxes.append(np.array([x.min(axis=0) - margin, x.max(axis=0) + margin])[:, :, None])
        return usual, boxes

    def _owners_at(self, x: Array, normals: Array) -> Array:
        """The owner of the face on which each boundary point lies, given the face's normal."""
        geometry, owners = self._owned_faces
        step = ON_THE_WALL * self.shape.extent + 16 * self.shape.slack
        _, found, faces = nearest_walls(geometry, x, step)
        if (is_far := faces == NO_FACE).any():
            _, found[:, is_far], faces[is_far] = nearest_walls(geometry, x[:, is_far])
        # On an edge, the search may have found the neighbouring face, whose normal differs. Such
        # points are moved a little way across the edge, in each direction, and looked up again.
        rows = np.flatnonzero(np.einsum("ij,ij->j", found, normals) < SAME_NORMAL)
        x, normals, found = x[:, rows], normals[:, rows], found[:, rows]
        across = found - np.einsum("ij,ij->j", found, normals) * normals
        across *= step / np.maximum(np.linalg.norm(across, axis=0), 1e-300)
        for sign in (1, -1) if len(rows) else ():
            _, there, others = nearest_walls(geometry, self.shape.pull_inside(x + sign * across))
            is_right = np.einsum("ij,ij->j", there, normals) >= SAME_NORMAL
            faces[rows[is_right]] = others[is_right]
        return owners[faces]
