"""Weld the triangles of a file into a surface with shared vertices and known adjacency."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...runtime.arrays import Array
from ..tables import by_rows, components, distinct_rows
from .triangles import frames

# The widths of the cracks that are closed, narrowest first, as shares of the extent.
CRACK_WIDTHS = 1e-9, 1e-7, 1e-5
SINGLE_PRECISION = 2.4e-7  # of a coordinate: two roundings in an STL file
SAME_ANGLE = 1e-3  # in radians: triangles at one edge that differ by less lie on each other


class Edges(NamedTuple):
    """The edges of a surface, each as the group of triangle sides that run along it.

    Side k of triangle t has the number 3t + k, and runs from corner k to the next corner.
    """

    sides: Array  # (3m,): the numbers of all sides, grouped by edge
    starts: Array  # where each edge's group starts in `sides`
    counts: Array  # the number of sides in each group

    @classmethod
    def of(cls, triangles: Array) -> "Edges":
        """The edges of triangles (m, 3), which are given by their vertex numbers."""
        tails, heads = ends_of(triangles).T
        keys = np.minimum(tails, heads) * (triangles.max(initial=0) + 1) + np.maximum(tails, heads)
        sides = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[sides], prepend=-1))
        return cls(sides, starts, np.diff(starts, append=len(sides)))

    @property
    def open_sides(self) -> Array:
        """One side of each open edge, which is an edge with an odd number of triangles."""
        return self.sides[self.starts[self.counts % 2 == 1]]

    @property
    def pairs(self) -> Array:
        """The two sides, shape (2, n), of each edge that has just two."""
        return self.sides[self.starts[self.counts == 2] + [[0], [1]]]


class Surface(NamedTuple):
    """Triangles that share their vertices."""

    vertices: Array  # (n, 3); some may be unused
    triangles: Array  # (m, 3)
    edges: Edges

    @classmethod
    def of(cls, vertices: Array, triangles: Array) -> "Surface":
        """The surface of these triangles, with its edges."""
        return cls(vertices, triangles, Edges.of(triangles))

    @property
    def corners(self) -> Array:
        """The coordinates of the triangles' corners, shape (m, 3, 3): triangle, corner, axis."""
        return self.vertices[self.triangles]

    @property
    def points(self) -> Array:
        """The vertices that are the corner of some triangle."""
        is_used = np.bincount(self.triangles.ravel(), minlength=len(self.vertices)) > 0
        return self.vertices[is_used]

    @property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.points, axis=0).max())


def ends_of(triangles: Array) -> Array:
    """The vertices at which each side starts and ends, shape (3m, 2)."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def directions_of(triangles: Array) -> Array:
    """For each side, 1 if it runs towards the higher vertex number, and otherwise −1."""
    return np.sign(np.roll(triangles, -1, axis=1) - triangles).ravel()


def is_balanced(triangles: Array, edges: Edges) -> bool:
    """Whether each edge is run equally often both ways, so that there are winding numbers."""
    return not np.add.reduceat(directions_of(triangles)[edges.sides], edges.starts).any()


def angles_around_edges(surface: Surface) -> Array:
    """The angle of each of `edges.sides` around its edge, from the first triangle there.

    A triangle faces larger angles if the direction of its side is 1.
    """
    vertices, triangles, (sides, starts, counts) = surface
    tails, heads = ends_of(triangles)[sides].T
    origins = vertices[np.minimum(tails, heads)]
    axes = vertices[np.maximum(tails, heads)] - origins
    wings = np.cross(axes, vertices[triangles[sides // 3, (sides + 2) % 3]] - origins)
    first = wings[np.repeat(starts, counts)]
    sines = np.einsum("ij,ij->i", np.cross(first, wings), axes) / np.linalg.norm(axes, axis=1)
    return np.arctan2(sines, np.einsum("ij,ij->i", first, wings))


def crack_widths(points: Array) -> list[float]:
    """The widths of the cracks that rounding may have left in a surface with these vertices."""
    extent = np.ptp(points, axis=0).max()
    widths = [seam * extent for seam in CRACK_WIDTHS]
    with np.errstate(over="ignore"):
        is_single = (points == points.astype(np.float32)).all()
    if is_single:
        widths.append(min(SINGLE_PRECISION * np.abs(points).max(), 1e-3 * extent))
    return widths


def without_collapsed(triangles: Array) -> Array:
    """The triangles that have three different vertex numbers."""
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def apart(triangles: Array, labels: Array) -> Array:
    """The triangles, numbered so that those with different labels share no vertex."""
    keys = triangles + (triangles.max() + 1) * labels[:, None].astype(np.int64)
    return np.unique(keys, return_inverse=True)[1].reshape(-1, 3)


def welded(vertices: Array, triangles: Array, keeps_repeats: bool = False) -> tuple[Surface, Array]:
    """Join the triangles at their shared vertices, and across narrow cracks.

    Also returns the indices of the triangles that are kept.
    """
    distinct, numbers = distinct_rows(vertices)
    vertices, triangles = vertices[distinct], numbers[triangles]
    given = without_collapsed(triangles)
    kept, edges = _without_strays(vertices, triangles, np.arange(len(triangles)), keeps_repeats)
    for width in crack_widths(vertices[np.unique(given)]) if len(edges.open_sides) else ():
        loose = np.unique(ends_of(triangles[kept])[edges.open_sides])
        close = loose[KDTree(vertices[loose]).query_pairs(width, output_type="ndarray")]
        if len(close):
            groups = components(close[:, 0], close[:, 1], len(vertices))
            triangles = np.unique(groups, return_index=True)[1][groups[triangles]]
            kept, edges = _without_strays(vertices, triangles, kept, keeps_repeats)
    return Surface(vertices, triangles[kept], edges), kept


def _without_strays(
    vertices: Array, triangles: Array, rows: Array, keeps_repeats: bool
) -> tuple[Array, Edges]:
    """Drop the rows of repeated triangles, and of those with no area that close no gap.

    Also returns the edges of the triangles that are left.
    """
    rows = rows[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)[rows]]
    edges = Edges.of(triangles[rows])
    if (edges.counts == 2).all():
        return rows, edges
    first, numbers = distinct_rows(np.sort(triangles[rows], axis=1))
    # A repeated triangle may be a mistake, of which one copy stays; or a wall between two cells, of
    # which none does. The choice that leaves fewer open edges wins.
    choices = [rows]
    if len(first) < len(rows) and not keeps_repeats:
        choices = [np.sort(rows[own]) for own in (first, first[np.bincount(numbers) % 2 > 0])]
    results: list[tuple[Array, Edges]] = []
    for kept in choices:
        for _ in range(8):  # dropping one flat triangle may expose another
            edges = Edges.of(triangles[kept])
            hanging = np.unique(edges.sides[edges.starts[edges.counts == 1]] // 3)
            corners = vertices[triangles[kept[hanging]]]
            is_flat = frames(corners)[1] <= 1e-12 * np.abs(corners).max(axis=(1, 2))
            if not is_flat.any():
                break
            kept = np.delete(kept, hanging[is_flat])
        if len(kept) or not results:
            results.append((kept, Edges.of(triangles[kept])))
    return min(results, key=lambda result: len(result[1].open_sides))


def sheets_of(pairs: Array, count: int) -> Array:
    """Number the connected sheets of `count` triangles, in the order of their first triangles.

    Args:
        pairs: the sides (2, n) along which two triangles are joined.
    """
    return components(pairs[0] // 3, pairs[1] // 3, count)


def cone_volumes(corners: Array) -> Array:
    """The signed volumes of the cones from one point to triangles (m, 3, 3).

    Over a closed shell they add up to what it encloses; to minus that if it is wound inwards.
    """

    @by_rows
    def cones(rows: Array) -> Array:
        a, b, c = (rows - corners[0, 0]).swapaxes(0, 1)
        return np.einsum("ij,ij->i", a, np.cross(b, c)) / 6

    return cones(corners)


def enclosed_volume(corners: Array) -> float:
    """The volume that triangles (m, 3, 3) enclose, if they are wound outwards."""
    return float(np.bincount(np.zeros(len(corners), int), cone_volumes(corners))[0])
