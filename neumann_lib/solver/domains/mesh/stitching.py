"""From triangles as files hold them to a closed surface, wound so that its normals point out."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ....runtime.arrays import Array
from ....runtime.checks import show
from ..chunks import by_rows
from .triangles import Triangles, frames, layers_at

SEAMS = 1e-9, 1e-7, 1e-5  # of the extent: the widths of the cracks that are closed, in turn
SINGLE_PRECISION = 2.4e-7  # of a coordinate: two roundings in an STL file


class Edges(NamedTuple):
    """Side k of triangle t is number 3t + k. The sides that run along one edge are grouped."""

    sides: Array
    starts: Array  # of each edge's group
    counts: Array

    @classmethod
    def of(cls, triangles: Array) -> "Edges":
        """For triangles given by the numbers of their vertices."""
        tails, heads = ends_of(triangles).T
        keys = np.minimum(tails, heads) * (triangles.max(initial=0) + 1) + np.maximum(tails, heads)
        sides = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[sides], prepend=-1))
        return cls(sides, starts, np.diff(starts, append=len(sides)))

    @property
    def open_sides(self) -> Array:
        """One side of each edge at which a triangle has no partner."""
        return self.sides[self.starts[self.counts % 2 == 1]]

    @property
    def pairs(self) -> Array:
        """The two sides, shape (2, n), of each edge that has just two."""
        return self.sides[self.starts[self.counts == 2] + [[0], [1]]]


def ends_of(triangles: Array) -> Array:
    """The vertices at which each side starts and ends, shape (3m, 2)."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def used_vertices(vertices: Array, triangles: Array) -> Array:
    """Those that are the corner of some triangle."""
    return vertices[np.bincount(triangles.ravel(), minlength=len(vertices)) > 0]


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """One index of each distinct row, and which of those each row equals. Beats np.unique."""
    order = np.lexsort(rows.T)
    is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))[: len(rows)]
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


def closed_surface(vertices: Array, triangles: Array) -> tuple[Array, Array, Edges]:
    """Join the triangles at their shared vertices, so that each has a neighbour on every side."""
    kept, numbers = distinct_rows(vertices)
    vertices, triangles = vertices[kept], numbers[triangles]
    used = used_vertices(vertices, triangles)
    extent = np.ptp(used, axis=0).max()
    reaches = [seam * extent for seam in SEAMS]
    if (used == used.astype(np.float32)).all():
        reaches.append(min(SINGLE_PRECISION * np.abs(used).max(), 1e-3 * extent))

    triangles, edges = _without_strays(vertices, triangles)
    for reach in reaches if len(edges.open_sides) else ():
        loose = np.unique(ends_of(triangles)[edges.open_sides])
        close = loose[KDTree(vertices[loose]).query_pairs(reach, output_type="ndarray")]
        if len(close):
            groups = _components(close[:, 0], close[:, 1], len(vertices))
            first = np.unique(groups, return_index=True)[1]
            triangles, edges = _without_strays(vertices, first[groups[triangles]])
    if not len(triangles):
        raise ValueError("the surface has no area, and encloses nothing; give a closed surface")
    if len(sides := edges.open_sides):
        start, end = map(show, vertices[ends_of(triangles)[sides[0]]])
        raise ValueError(
            f"the surface is open, so it has no inside: it has {len(sides):,} open edges, such as "
            f"the one from {start} to {end}. Fill its holes and remove any inner walls, as "
            "MeshLab or Blender can, or export it as a solid."
        )
    return vertices, triangles, edges


def _without_strays(vertices: Array, triangles: Array) -> tuple[Array, Edges]:
    """Drop triangles that are repeated, and those of no area that close no gap."""
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    edges = Edges.of(triangles)
    if (edges.counts == 2).all():
        return triangles, edges
    first, numbers = distinct_rows(np.sort(triangles, axis=1))
    # A repeat may be a slip, and count once; or a wall between two cells, and not count at all.
    choices = (
        [first] if len(first) == len(numbers) else [first, first[np.bincount(numbers) % 2 > 0]]
    )
    results: list[tuple[Array, Edges]] = []
    for kept in choices:
        rest = triangles[np.sort(kept)]
        for _ in range(8):  # one stray may hang on another
            edges = Edges.of(rest)
            hanging = np.unique(edges.sides[edges.starts[edges.counts == 1]] // 3)
            corners = vertices[rest[hanging]]
            is_flat = frames(corners)[1] <= 1e-12 * np.abs(corners).max(axis=(1, 2))
            if not is_flat.any():
                break
            rest = np.delete(rest, hanging[is_flat], axis=0)
        if len(rest) or not results:
            results.append((rest, Edges.of(rest)))
    return min(results, key=lambda result: len(result[1].open_sides))


def _components(first: Array, second: Array, count: int) -> Array:
    """A label for each of `count` things, which is the same for those that the pairs link."""
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def wound_outwards(
    vertices: Array, triangles: Array, edges: Edges, tolerance: float
) -> tuple[Array, Array]:
    """The triangles, anticlockwise from outside; and the shell, outer or of a cavity, of each."""
    triangles, sheets = _wound_alike(vertices, triangles, edges)
    corners = vertices[triangles]
    if not sheets.any():
        inverted = _volumes(corners, sheets) < 0
    else:  # a normal points inwards if a ray along it crosses the surface an odd number of times
        order = np.lexsort((frames(corners)[1], sheets))
        stoutest = order[np.cumsum(np.bincount(sheets)) - 1]
        inverted = layers_at(Triangles.of(corners, tolerance), corners[stoutest])[0] % 2 == 1
    triangles = np.where(inverted[sheets, None], triangles[:, ::-1], triangles)
    if not sheets.any():
        return triangles, sheets

    # Where the solid touches itself along a loop of edges, several sheets make one shell.
    labels = np.unique(3 * len(vertices) * sheets[:, None] + triangles, return_inverse=True)[1]
    is_open = np.isin(sheets, sheets[Edges.of(labels.reshape(-1, 3)).open_sides // 3])
    shells = np.unique(np.where(is_open, -1, sheets), return_inverse=True)[1]
    edges, (tails, heads) = Edges.of(triangles), ends_of(triangles).T
    net = np.add.reduceat(np.sign(heads - tails)[edges.sides], edges.starts)
    if net.any():
        raise bodies_meet(vertices[tails[edges.sides[edges.starts[np.abs(net).argmax()]]]])
    volumes = _volumes(vertices[triangles], shells)
    if volumes.sum() < 1e-9 * np.abs(volumes).sum():  # what was taken for a cavity is none
        raise bodies_meet(corners[stoutest[shells[stoutest] == volumes.argmin()][0]].mean(axis=0))
    bodies = np.flatnonzero(volumes > 0)
    if len(bodies) > 1:
        one, other = (show(corners[np.argmax(shells == body), 0]) for body in bodies[:2])
        raise ValueError(
            f"the surface bounds {len(bodies)} separate bodies, such as those at {one} and at "
            f"{other}, and a domain is one connected solid. Solve on each of "
            "trimesh.load_mesh(file).split() in turn, which gives cavities as pieces too; or if "
            "they touch, join them by a boolean union."
        )
    return triangles, shells


def bodies_meet(point: Array) -> ValueError:
    """The error for two shells that cross or rest on each other."""
    return ValueError(
        f"two separate bodies overlap or touch at {show(point)}, and a domain is one connected "
        "solid; join them by a boolean union, or cut one out of the other"
    )


def _wound_alike(vertices: Array, triangles: Array, edges: Edges) -> tuple[Array, Array]:
    """The triangles, with neighbours wound the same way; and the connected sheet of each."""
    one, other = edges.pairs
    clash = triangles.ravel()[one] == triangles.ravel()[other]  # neighbours run opposite ways
    # Face 2t of the graph is the front of triangle t, and 2t + 1 its back.
    here, there = 2 * (one // 3), 2 * (other // 3) + clash
    labels = _components(np.r_[here, here ^ 1], np.r_[there, there ^ 1], 2 * len(triangles))
    front, back = labels.reshape(-1, 2).T
    if (one_sided := front == back).any():
        raise ValueError(
            f"the surface through {show(vertices[triangles[one_sided.argmax(), 0]])} has only one "
            "side, like a Klein bottle, and so no inside; repair it, or export it as a solid"
        )
    sheets = np.unique(np.minimum(front, back), return_inverse=True)[1]
    return np.where((front > back)[:, None], triangles[:, ::-1], triangles), sheets


def _volumes(corners: Array, shells: Array) -> Array:
    """What each shell encloses; negative if it is wound inwards."""

    @by_rows
    def cones(rows: Array) -> Array:
        a, b, c = (rows - corners[0, 0]).swapaxes(0, 1)
        return np.einsum("ij,ij->i", a, np.cross(b, c)) / 6

    return np.bincount(shells, cones(corners))


def enclosed_volume(corners: Array) -> float:
    """Of triangles (m, 3, 3) that are wound outwards."""
    return float(_volumes(corners, np.zeros(len(corners), int))[0])
