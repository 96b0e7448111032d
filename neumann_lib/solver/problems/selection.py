"""Find what a function picks as a part's `where`: whole faces, and pieces of others.

The function is asked at many points of each face. Where it differs within a face, the rim is
traced, and the pieces become a patch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...paper.checks import show
from ...paper.problem import RIM
from ..geometry.contract import Shape
from ..geometry.details import merged_faces, nearest_on_boundary, rim_of, unmerged_facets
from ..geometry.facets import Pieces, Test, bisected, bounds, measures
from ..geometry.queries import REFLECTING
from ..geometry.regions import Sheet, nudge_of, regions_at, regions_over
from ..geometry.sampling import even_cube, pick
from ..geometry.tables import components, runs
from ..geometry.tracing import FINEST, traced
from ..runtime.arrays import Array
from .functions import Function, as_probes
from .patches import MOST_FACETS, Coverage
from .strips import Faces, find_strips

SCAN = 2**16  # the points of the scan; twice as many in space, and 16 times if it finds nothing
MOST_WORK = 2**23  # the work after which tracing is given up, which takes some seconds
USE_A_REGION = "give a region as `where`, such as nl.Ball(center, radius) or nl.Box(lower, upper)"
TRIED = 16  # so many points of a face, each moved so many times, tell a piece from rounding errors
GOLDEN = (5**0.5 - 1) / 2
Patch = tuple[Sheet, Coverage]
Where = Callable[[Array], Array]  # true or false for points (d, m)


def selected(shape: Shape, given: Any, name: str) -> tuple[Array, Patch | None]:
    """A mask of the faces that a part's `where` picks whole, and any patch that it picks besides.

    `given` is a function, True, or the library's own mask. `name` is what messages call the part.
    """
    if isinstance(given, np.ndarray) and given.dtype == bool:
        return given, None
    probes = shape.face_probes()
    middles = probes.reshape(len(probes), -1)
    test = partial(_answers, Function("where", given, (as_probes(middles),), shape=shape))
    at_middles = test(middles).reshape(probes.shape[1:])[:, 0]
    d, whole, patch = shape.dimension, at_middles, None
    for count in (SCAN, 16 * SCAN) if callable(given) and d > 1 else ():
        whole, patch = _scanned(shape, test, at_middles, count * (1 + (d == 3)), name)
        if patch or whole.any():
            break
    if not (patch or whole.any()):
        raise ValueError(
            f"`where` of {name} selects nothing. It is asked at points of the boundary, such as "
            f"{show(middles[:, 0])}: allow for rounding, as in x[0] > 0.999. For a piece that is "
            f"too small to find, {USE_A_REGION}."
        )
    return whole, patch


def _answers(where: Function, x: Array) -> Array:
    """Whether `where` is true at each column of x."""
    if not x.size:
        return np.zeros(0, bool)
    with np.errstate(all="ignore"):  # it is asked just outside the domain too
        values = np.broadcast_to(where(x), x.shape[1])
    is_test = callable(where.given) or isinstance(where.given, bool)
    if not is_test or ((values != 0) & (values != 1)).any():
        raise TypeError(
            "`where` must be an nl.Box, Ball, Polygon or Mesh, or a function that says true or "
            "false of each point; give data by keyword, as in nl.Dirichlet(value=...)"
        )
    return values != 0


def _scanned(
    shape: Shape, test: Where, whole: Array, count: int, name: str
) -> tuple[Array, Patch | None]:
    """Correct the faces' answers at their middles, `whole`, by a scan of about `count` points."""
    if (d := shape.dimension) > 3:
        x, _, on = shape.boundary_points(even_cube(d + 1, count // d), shape.reflecting_geometry)
    else:
        facets = Pieces(shape, unmerged_facets(shape))
        if _is_fine(facets, np.ones(len(facets.sizes), bool), whole):
            return whole, None
        x, rows = _scan(facets, count)
        on = facets.facets.faces[rows]
    held = test(x)
    if not len(odd := np.flatnonzero(held != whole[on])):
        return whole, None
    if d <= 3 and _is_fine(facets, np.isin(facets.facets.faces, on[odd]), whole):
        return whole, None

    merged = merged_faces(shape)  # a polygon's collinear edges are traced together
    asked = np.flatnonzero(np.isin(merged, merged[on[odd]]))
    holds, at_middles, whole = _without_strips(shape, test, x, on, asked), whole, whole.copy()
    whole[asked] = holds(shape.face_probes()[:, asked, 0], asked)
    odd = np.flatnonzero((held != at_middles[on]) | (whole != at_middles)[on])
    odd = odd[holds(x[:, odd], on[odd]) != whole[on[odd]]]
    if not len(odd) or not len(faces := _split_faces(shape, holds, x[:, odd], on[odd], name)):
        return whole, None
    if d > 3:
        raise ValueError(
            f"`where` of {name} picks only a piece of the face at {show(x[:, odd[0]])}, and above "
            f"three dimensions its rim cannot be traced; {USE_A_REGION}"
        )
    is_split = np.isin(merged, merged[faces])
    x, on, rows = (a[..., is_split[on]] for a in (x, on, rows))
    split = facets.chosen(is_split[facets.facets.faces])
    seeds = _rim_points(facets, holds, x, rows)
    fine, ends = traced(split, holds, seeds, MOST_WORK)
    if ends is None:
        raise ValueError(
            f"`where` of {name} picks pieces that are too many, too thin or too ragged to trace, "
            f"as at {show(seeds[0])}. Allow for rounding, as in x[0] > 0.999; or {USE_A_REGION}."
        )
    return _as_patch(*fine.cut(holds), ends, whole & ~is_split, facets)


def _scan(facets: Pieces, count: int) -> tuple[Array, Array]:
    """Evenly spread points (d, m) of the facets, in order, and the facet of each.

    Each facet also has a point just inside each vertex, so that a rim that crosses it is seen.
    """
    vertices, d, sizes = facets.facets.vertices, facets.shape.dimension, facets.sizes
    counts = (count * sizes / sizes.sum()).astype(int) | 1  # an odd count has the middle of an edge
    rows, places = runs(counts + d)
    along = ((places - 0.5) / counts[rows]).clip(0, 1)
    across = places * GOLDEN % 1
    if d == 3:
        across[np.cumsum(counts + d)[:, None] - [2, 1]] = 0, 1
        along, across = np.sqrt(along), across.clip(1e-6, 1 - 1e-6)
    corners = [np.repeat(vertices[:, k].T, counts + d, axis=1) for k in range(d)]
    # In this form, the points of an axis-aligned face pass a test like x[2] == 0.3.
    edge = corners[1] - corners[0] + (across * (corners[2] - corners[1]) if d == 3 else 0)
    return facets.on_surface(corners[0] + along.clip(1e-6, 1 - 1e-6) * edge), rows


def _is_fine(facets: Pieces, is_split: Array, whole: Array) -> bool:
    """Whether these triangles of a mesh are small enough to be picked by their middles."""
    if facets.shape.dimension != 3 or len(whole) < len(is_split):  # the faces are not triangles
        return False
    low, high = bounds(facets.facets.vertices[is_split])
    return bool((high - low).max() ** 2 < RIM**2 * facets.sizes[whole].sum())


def _without_strips(shape: Shape, test: Where, x: Array, on: Array, asked: Array) -> Test:
    """The test for points of the faces `asked`, blind to strips. x has points of the faces `on`."""
    if shape.is_curved:
        return lambda x, _: test(x)
    middles = shape.face_probes()[:, :, 0]
    if shape.dimension > 3:  # a box
        lower, upper = (np.tile(end, (middles.shape[1], 1)) for end in (shape.lower, shape.upper))
        normals = (upper == middles.T) * 1.0 - (lower == middles.T)
        faces = Faces(middles.T, normals, lower, upper)
    else:
        vertices, normals, numbers = unmerged_facets(shape)
        # A box's face has two triangles, each of which spans all of it.
        first = np.unique(numbers, return_index=True)[1]
        faces = Faces(middles.T, normals[first], *bounds(vertices[first]))
    step = x.shape[1] // MOST_FACETS + 1
    x, on = np.hstack([middles, x[:, ::step]]), np.append(np.arange(middles.shape[1]), on[::step])
    strips = find_strips(shape, test, faces, x, on, asked)
    return lambda x, on: test(strips.left(x, on) if len(on) and len(strips.faces) else x)


def _split_faces(shape: Shape, holds: Test, x: Array, on: Array, name: str) -> Array:
    """The faces that are truly split, given points x whose answers differ from their faces'.

    On an oblique face, a test like x[0] + x[1] == 1 fails here and there. It is taken to mean what
    it says at most points, if the middle agrees.
    """
    order = np.lexsort((even_cube(1, len(on))[0], on))
    faces, counts = np.unique(on, return_counts=True)
    groups, places = runs(counts)
    rows, groups = order[places < TRIED], groups[places < TRIED]
    x, on = x[:, rows], on[rows]
    along = shape.face_probes()[:, on, 0] - x
    along *= nudge_of(shape) / np.maximum(np.linalg.norm(along, axis=0), 1e-300)
    moved = (x + k * along for k in range(TRIED))
    held = np.array(
        [holds(nearest_on_boundary(shape, y) if shape.is_curved else y, on) for y in moved]
    )
    flickers, stays = (
        np.bincount(groups, values) > np.bincount(groups) / 2
        for values in (np.diff(held, axis=0).sum(axis=0) > 1, (held == held[0]).mean(axis=0))
    )
    if (flickers & stays).any():
        raise ValueError(
            f"`where` of {name} depends on rounding errors, as at "
            f"{show(x[:, (flickers & stays)[groups].argmax()])}; allow for them, as np.isclose does"
        )
    return faces[stays]


def _rim_points(facets: Pieces, holds: Test, x: Array, rows: Array) -> Array:
    """Points (k, d) of the rim, between those neighbours of the scan whose answers differ."""
    if len(x) == 3:  # the points of a triangle are put in lines parallel to its base
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        x = x[:, np.lexsort((places * GOLDEN % 1, np.sqrt(places).astype(int), rows))]
    held = holds(x, facets.facets.faces[rows])
    k = np.flatnonzero(np.diff(held) & (np.diff(rows) == 0))
    near, far = x.T[k, None], x.T[k + 1, None]
    found = bisected(lambda y: facets.answers(holds, y, rows[k]) == held[k, None], near, far)
    return facets.on_surface(found[:, 0].T).T


def _as_patch(
    inside: Pieces, outside: Pieces, ends: Array, whole: Array, facets: Pieces
) -> tuple[Array, Patch | None]:
    """The `whole` faces and the patch, given the two sides of a traced rim and its cuts' `ends`."""
    shape, d, nudge = inside.shape, inside.shape.dimension, nudge_of(inside.shape)
    # A face may prove to be picked or left whole, but for a line.
    has_inside, has_outside = (
        np.bincount(side.facets.faces, side.sizes, len(whole))
        > 100 * nudge * shape.extent ** (d - 2)
        for side in (inside, outside)
    )
    merged = merged_faces(shape)
    is_split = has_inside & np.isin(merged, merged[has_outside])
    whole = whole | has_inside & ~is_split
    if not is_split.any():
        return whole, None
    low, high = bounds(inside.facets.vertices)
    # A piece that is far thinner than the regions' tolerance has no reliable plane.
    is_solid = measures(inside.facets.vertices) > nudge / 64 * (high - low).max(axis=1) ** (d - 2)
    inside = inside.chosen(is_solid & is_split[inside.facets.faces])
    sheet = Sheet(inside, ends.reshape(-1, d))
    rim = sheet.rim.T
    if d == 3:
        lengths = np.linalg.norm(along := ends[:, 1] - ends[:, 0], axis=1)
        rows, shares = pick(lengths, even_cube(1, MOST_FACETS)[0])
        # On a mesh, the rim may also follow the edges of triangles.
        edges = rim_of(shape, np.where(is_split | whole, 0, REFLECTING), 0)[0]
        edges = edges[:, regions_at(regions_over(shape, [sheet]), edges) > 0]
        rim = np.hstack([rim, ends[rows, 0].T + shares * along[rows].T, edges])
    area = inside.sizes.sum() + facets.sizes[whole[facets.facets.faces]].sum()
    faces, size = np.unique(merged[is_split]), min(area, _least_size(ends, nudge))
    return whole, (sheet, Coverage(_sample(inside), faces, False, size, rim))


def _sample(pieces: Pieces) -> Array:
    """Points of the pieces, clear of the rim, where a neighbouring part may overlap by a hair."""
    rows = np.flatnonzero(pieces.sizes >= np.median(pieces.sizes))
    corners = pieces.facets.vertices[rows]
    edges = corners - corners[:, :1]  # in this form, a constant coordinate stays exact
    shrunk = pieces.chosen(rows, corners + 0.1 * (edges.mean(axis=1, keepdims=True) - edges))
    return shrunk.rule(even_cube(corners.shape[1] + 1, MOST_FACETS), shrunk.sizes)[0].points


def _least_size(ends: Array, nudge: float) -> float:
    """Roughly the length or area of the smallest piece or gap, from the cuts of its rim."""
    middles = ends.mean(axis=1)
    if ends.shape[2] == 2:
        widths = KDTree(middles).query(middles, [2])[0]
    else:
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        near = KDTree(middles).query_ball_point(middles, 2 * lengths)
        lines = components(runs(np.array([*map(len, near)]))[0], np.concatenate(near), len(ends))
        widths = np.bincount(lines, lengths) / 4
    return float(widths[widths > 10 * FINEST * nudge].min(initial=np.inf) ** (ends.shape[2] - 1))
