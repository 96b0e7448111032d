"""The repair of a surface with open edges: small holes are filled, and inner walls removed."""

import heapq
import math

import numpy as np

from ....paper.checks import show
from ...runtime.arrays import Array
from ..contract import slack_of
from ..facets import measures
from ..tables import components, members, runs
from .overlaps import FLAT, triangles_within
from .stitching import (
    Edges,
    Surface,
    angles_around_edges,
    cone_volumes,
    directions_of,
    ends_of,
    sheets_of,
)
from .triangles import Triangles, winding_numbers_at

# A repair guesses at the solid, so what it changes must be too small to matter to the answer.
SMALL_AREA = 0.01  # the share of the area that all holes, or all stray faces, may have
# How far a hole's rim may be from a plane, as a share of the square root of the surface's area.
MOST_WARP = 0.01
MOST_RIMS = 2000  # a file with more holes is a triangle soup, which is not repaired


def closed(surface: Surface, repairs: list[str]) -> Surface:
    """The surface, repaired so that it has no open edges; raises if that is not possible.

    A clause that describes each repair is appended to `repairs`.
    """
    if not len(surface.triangles):
        raise ValueError("the surface has no area, and encloses nothing; give a closed surface")
    if not len(surface.edges.open_sides):
        return surface
    filled = _with_holes_filled(surface, repairs)
    mended = _without_walls(filled, repairs) if len(filled.edges.open_sides) else filled
    if mended is None or len(mended.edges.open_sides):
        sides = ends_of(surface.triangles)[surface.edges.open_sides]
        length = np.linalg.norm(np.diff(surface.vertices[sides], axis=1), axis=2).sum()
        raise _open_surface(surface, f"They are {length:.4g} long in all")
    return mended


def _open_surface(surface: Surface, size: str, side: Array | None = None) -> ValueError:
    """The error for an open surface.

    Args:
        size: a sentence on the size of the openings.
        side: the two vertex numbers of the open edge to name; by default the first one.
    """
    sides = ends_of(surface.triangles)[surface.edges.open_sides]
    start, end = map(show, surface.vertices[sides[0] if side is None else side])
    return ValueError(
        f"the surface is open, so it has no inside: it has {len(sides):,} open edges, such as the "
        f"one from {start} to {end}. {size}. Fill its holes and remove any loose faces, as "
        "MeshLab or Blender can, or export it as a solid."
    )


def _with_holes_filled(surface: Surface, repairs: list[str]) -> Surface:
    """The surface with its holes filled. Raises if they are too large, or far from flat."""
    vertices, extent = surface.vertices, surface.extent
    if not (rims := _rims(surface)):
        return surface
    planes = [_fitted_plane(vertices[rim]) for rim in rims]
    patches = []
    for group in _coplanar_groups(vertices, rims, planes, FLAT * extent):
        patches.append(_patch(vertices, [rims[k] for k in group], *planes[group[0]][:2]))
    area, whole = measures(vertices[np.vstack(patches)]).sum(), measures(surface.corners).sum()
    widest = max(rims, key=lambda rim: np.ptp(vertices[rim], axis=0).max())
    width = np.ptp(vertices[widest], axis=0).max()
    size = f"an area of {area:.4g}, or {100 * area / whole:.2g}% of the surface"
    if area > SMALL_AREA * whole:
        limit = f"only holes of up to {SMALL_AREA:.0%} are filled"
        raise _open_surface(
            surface, f"The openings are up to {width:.4g} wide and have {size}; {limit}", widest[:2]
        )
    warps = [warp for _, _, warp in planes]
    if max(warps) > MOST_WARP * np.sqrt(whole):
        limit = f"one is {max(warps):.3g} from being flat, and only nearly flat holes are filled"
        raise _open_surface(
            surface, f"The openings have {size}; {limit}", rims[np.argmax(warps)][:2]
        )
    repairs.append(
        f"filled {_counted(len(rims), 'hole')} with {size}, {width:.4g} wide at "
        + show(vertices[widest[0]])
    )
    return Surface.of(vertices, np.vstack([surface.triangles, *patches]))


def _rims(surface: Surface) -> list[Array]:
    """The vertex numbers around each hole. The outline of a loose flat sheet does not count."""
    edges, count = surface.edges, len(surface.vertices)
    free = edges.sides[edges.starts[edges.counts == 1]]
    sheets = sheets_of(edges.pairs, len(surface.triangles))
    if len(loose := np.unique(sheets[free // 3])) > MOST_RIMS:
        return []
    own, flat = members(sheets), FLAT * surface.extent
    flat_sheets = [k for k in loose if _is_flat(surface.vertices[surface.triangles[own[k]]], flat)]
    sides = ends_of(surface.triangles)[free[~np.isin(sheets[free // 3], flat_sheets)]]
    chains = components(sides[:, 0], sides[:, 1], count)
    loose_ends = np.bincount(sides.ravel(), minlength=count) % 2 == 1
    rims = _loops(sides[~np.isin(chains[sides[:, 0]], chains[loose_ends])])
    return rims if len(rims) <= MOST_RIMS else []


def _loops(sides: Array) -> list[Array]:
    """Split segments (n, 2), of which each vertex has an even number, into simple loops."""
    neighbours: dict[int, list[int]] = {}
    for a, b in sides.tolist():
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    loops = []
    for start in neighbours:
        path, places = [start], {start: 0}
        while neighbours[path[-1]]:
            vertex = neighbours[path[-1]].pop()
            neighbours[vertex].remove(path[-1])
            if vertex in places:
                loops.append(np.array(path[places[vertex] :]))
                while path[-1] != vertex:
                    del places[path.pop()]
            else:
                places[vertex] = len(path)
                path.append(vertex)
    return loops


def _fitted_plane(points: Array) -> tuple[Array, Array, float]:
    """The least-squares plane through points (n, 3).

    Returns:
        The centroid; rows (3, 3) with two axes in the plane and then its normal; and the greatest
        distance of a point from the plane.
    """
    middle = points.mean(axis=0)
    axes = np.linalg.svd(points - middle, full_matrices=False)[2]
    return middle, axes, float(np.abs((points - middle) @ axes[2]).max())


def _is_flat(corners: Array, tolerance: float) -> bool:
    return _fitted_plane(corners.reshape(-1, 3))[2] <= tolerance


def _coplanar_groups(
    vertices: Array, rims: list[Array], planes: list[tuple[Array, Array, float]], tolerance: float
) -> list[Array]:
    """Group the indices of the rims that lie in one plane, with the widest rim first.

    A group is filled together, because one rim inside another bounds a ring-shaped hole.
    """
    points, starts = vertices[np.concatenate(rims)], np.cumsum([0, *map(len, rims[:-1])])
    groups = np.full(len(rims), -1)
    for k in np.argsort([-np.ptp(vertices[rim], axis=0).max() for rim in rims]):
        if groups[k] < 0:
            heights = np.abs((points - planes[k][0]) @ planes[k][1][2])
            groups[(np.maximum.reduceat(heights, starts) <= tolerance) & (groups < 0)] = k
            groups[k] = k
    return [np.append(groups[own[0]], own[own != groups[own[0]]]) for own in members(groups)]


def _patch(vertices: Array, rims: list[Array], origin: Array, axes: Array) -> Array:
    """Triangles that fill these rims, which lie in the plane with this origin and these axes."""
    sides = np.vstack([np.column_stack([rim, np.roll(rim, -1)]) for rim in rims])
    patch = triangles_within(sides, (vertices[sides] - origin) @ axes[:2].T)[0]
    outline = ends_of(patch)[Edges.of(patch).open_sides]
    if {*map(frozenset, outline.tolist())} == {*map(frozenset, sides.tolist())}:
        return patch
    return np.vstack([_ear_clipped(vertices, rim) for rim in rims])


def _ear_clipped(vertices: Array, rim: Array) -> Array:
    """Triangles that fill a rim by ear clipping, with the shortest diagonal first.

    This serves for a rim that is not a simple polygon, such as that of a slit that crosses itself.
    """
    points, count = vertices[rim].tolist(), len(rim)
    before, after = np.roll(range(count), 1).tolist(), np.roll(range(count), -1).tolist()

    def ear(k: int) -> tuple[float, int, int, int]:
        return math.dist(points[before[k]], points[after[k]]), before[k], k, after[k]

    ears = sorted(map(ear, range(count)))
    triangles: list[list[int]] = []
    while len(triangles) < count - 2:
        _, a, b, c = heapq.heappop(ears)
        if after[a] == b and after[b] == c and before[c] == b:  # else a neighbour was cut off
            triangles.append([a, b, c])
            after[a], before[c], after[b] = c, a, -1
            heapq.heappush(ears, ear(a))
            heapq.heappush(ears, ear(c))
    return rim[triangles]


def _without_walls(surface: Surface, repairs: list[str]) -> Surface | None:
    """Drop the faces that have solid on both sides or on neither.

    Returns None if it is not clear which side is solid.
    """
    corners, edges, count = surface.corners, surface.edges, len(surface.triangles)
    cells, pieces = _cells(surface)
    cones = cone_volumes(corners)
    volumes = np.bincount(cells.ravel(), np.column_stack([-cones, cones]).ravel())
    # Each connected piece with open edges keeps the faces that border on its unbounded cell, which
    # is the cell of least signed volume.
    is_kept = ~np.isin(pieces, pieces[edges.open_sides // 3])
    faulty = np.flatnonzero(~is_kept)
    if len(np.unique(pieces[faulty])) > MOST_RIMS:
        return None
    for own in (faulty[group] for group in members(pieces[faulty])):
        is_outside = cells[own] == cells[own].flat[volumes[cells[own]].argmin()]
        is_kept[own] = is_outside.sum(axis=1) == 1
        if not np.isin(cells[own][~is_outside], cells[own][is_outside.any(axis=1)]).all():
            return None  # a cell that walls enclose on all sides may be solid, or a cavity
    if not is_kept.any():
        return None

    areas, dropped = measures(corners), np.flatnonzero(~is_kept)
    rest = Triangles.of(corners[is_kept], slack_of(surface.points))
    is_inner = np.zeros(count, bool)
    is_inner[dropped] = winding_numbers_at(rest, corners[dropped])[0] % 2 == 1
    # A curved sheet with one cell on both sides may be what is left of a cavity.
    dangling = np.flatnonzero(is_inner & (cells[:, 0] == cells[:, 1]))
    flat = FLAT * surface.extent
    for own in (dangling[group] for group in members(sheets_of(edges.pairs, count)[dangling])):
        is_inner[own] = _is_flat(corners[own], flat)
    is_stray = ~is_kept & ~is_inner
    if (stray := areas[is_stray].sum()) > SMALL_AREA * areas.sum():
        raise _open_surface(
            surface,
            f"Faces that bound no solid have an area of {stray:.4g}, or "
            f"{100 * stray / areas.sum():.2g}% of the surface",
        )
    for chosen, noun in (is_inner, "inside the solid"), (is_stray, "bounding no solid"):
        if chosen.any():
            repairs.append(
                f"removed {_counted(chosen.sum(), 'triangle')} {noun}, with an area of "
                f"{areas[chosen].sum():.4g}, at {show(corners[chosen.argmax(), 0])}"
            )
    return Surface.of(surface.vertices, surface.triangles[is_kept])


def _cells(surface: Surface) -> tuple[Array, Array]:
    """Label the cells into which the surface divides space, and its connected pieces.

    Around each edge the triangles are sorted by angle. Two that follow each other face one cell.

    Returns:
        The cells in front of and behind each triangle, shape (m, 2), and the piece of each, (m,).
    """
    triangles, (sides, starts, counts) = surface.triangles, surface.edges
    edge_of, turn = runs(counts)
    order = np.lexsort((angles_around_edges(surface), edge_of))
    # Node 2t is the front of triangle t, and 2t + 1 its back.
    ahead = (2 * (sides // 3) + (directions_of(triangles)[sides] < 0))[order]
    following = starts[edge_of] + (turn + 1) % counts[edge_of]
    cells = components(ahead, ahead[following] ^ 1, 2 * len(triangles)).reshape(-1, 2)
    return cells, components(ahead // 2, ahead[following] // 2, len(triangles))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * int(count != 1)
