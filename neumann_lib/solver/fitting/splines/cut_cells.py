"""Quadrature in the boxes that the boundary cuts, in each box's own coordinates from 0 to 1.

The boundary is a set of flat facets: points, segments or triangles. Clipped to a box they are its
*pieces*, which carry the boundary's rule. For the volume, parallel rays cross the box at Gauss
points, and the pieces cut each ray into *stretches* that are wholly inside or outside.
"""

import functools

import numpy as np
from scipy.special import roots_jacobi

from ...geometry.clipping import clip
from ...geometry.facets import bounds, measures
from ...geometry.tables import matches, runs
from ...runtime.arrays import Array, contiguous
from ...runtime.jit import array_kernel

DENSITY = 1.2  # the density of Gauss points in part of a box, relative to that in a whole box
MOST_BREAKS = 48  # in the plane, a box with more pieces has its breaks rounded, and no exact rule
MOST_WALLS = 8  # in space, a box with more walls across an axis has their places rounded
PARALLEL = 1e-9  # the tolerance within which a piece counts as perpendicular to an axis
MOST_PLANES = 12  # a surface with more planes in a box does not cut the pieces of other surfaces
SLIVER = 1e-6  # the thinnest part that is cut off a piece, as a share of the box


@functools.cache
def gauss(points: int, dimension: int = 1) -> tuple[Array, Array]:
    """The tensor Gauss rule of the unit cube: nodes (points^dimension, dimension), and weights."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    grid = np.indices((points,) * dimension).reshape(dimension, points**dimension).T
    return (1 + nodes[grid]) / 2, np.prod(weights[grid] / 2, axis=1)


@functools.cache
def simplex_rule(vertices: int, along: int, across: int) -> tuple[Array, Array]:
    """Barycentric nodes, and weights that add up to 1, on a point, a segment or a triangle.

    The rule has `along` points on the way from the first vertex to the opposite side. In a
    triangle, each of them becomes a row of `across` points parallel to that side.
    """
    if vertices < 3:
        nodes, weights = gauss(along, vertices - 1)
        return np.column_stack([1 - nodes.sum(axis=1), nodes]), weights
    # The square is collapsed at one side, and Jacobi's weight allows for the narrowing.
    (roots, shares), (nodes, weights) = roots_jacobi(along, 0, 1), gauss(across)
    s, t = np.repeat((1 + roots) / 2, across), np.tile(nodes[:, 0], along)
    return np.column_stack([1 - s, s * (1 - t), s * t]), np.outer(shares / 2, weights).ravel()


def points_for(lengths: Array, degree: int, least: int) -> Array:
    """The number of Gauss points, from `least` to degree + 1, for each length in a unit box."""
    return np.clip(np.ceil(DENSITY * (degree + 1) * lengths), least, degree + 1).astype(int)


def gauss_on(counts: Array) -> tuple[Array, Array, Array]:
    """Gauss rules on [0, 1] with these numbers of points, concatenated.

    Returns for each point the index of its rule, its node and its weight.
    """
    table = np.zeros((2, counts.max(initial=0) + 1, counts.max(initial=0)))
    for count in range(1, table.shape[1]):
        table[:, count, :count] = gauss(count)[0][:, 0], gauss(count)[1]
    rules, places = runs(counts)
    nodes, weights = table[:, counts[rules], places]
    return rules, nodes, weights


def stretches(
    pieces: Array, normals: Array, boxes: Array, degree: int
) -> tuple[Array, Array, Array, Array, bool]:
    """Cut rays through boxes at their pieces, which must be sorted by box.

    Returns for each stretch its box, its start (m, d), its vector (m, d) and the volume that it
    stands for; and whether Gauss rules on the stretches integrate splines exactly.
    """
    d = pieces.shape[1]
    distinct, first, owner = np.unique(boxes, return_index=True, return_inverse=True)
    # Rays that meet the boundary squarely see the smoothest lengths.
    facing = np.add.reduceat(np.abs(normals) * measures(pieces)[:, None], first)
    ray_axes = facing.argmax(axis=1)
    turned = (ray_axes[:, None] + 1 + np.arange(d)) % d  # the axes, with the ray's last
    pieces = np.take_along_axis(pieces, turned[owner, None], axis=2)

    rays = np.arange(len(distinct))
    feet, areas = np.empty((len(rays), 0)), np.ones(len(rays))
    exact = d < 3 and np.diff(first, append=len(boxes)).max() <= MOST_BREAKS
    is_oblique = np.abs(normals).max(axis=1) < 1 - PARALLEL
    for axis in range(d - 1):
        owners, nodes, weights = _rule_across_rays(
            pieces[:, :, axis], is_oblique, owner, first, d, degree
        )
        pairs, chosen = matches(rays, owners, len(distinct))
        rays, areas = rays[pairs], areas[pairs] * weights[chosen]
        feet = np.column_stack([feet[pairs], nodes[chosen]])

    crossings = _crossings(pieces, np.append(first, len(boxes)), rays, feet)
    ray, low, length = _intervals(*crossings, len(rays))
    starts, vectors = np.empty((len(ray), d)), np.zeros((len(ray), d))
    np.put_along_axis(starts, turned[rays[ray]], np.column_stack([feet[ray], low]), axis=1)
    vectors[np.arange(len(ray)), ray_axes[rays[ray]]] = length
    return distinct[rays[ray]], starts, vectors, areas[ray] * length, bool(exact)


def _rule_across_rays(
    vertices: Array, is_oblique: Array, owner: Array, first: Array, d: int, degree: int
) -> tuple[Array, Array, Array]:
    """A composite Gauss rule along one axis of each box, which places the feet of the rays.

    The rule has breaks where the rays' lengths are not smooth. In the plane that is at every
    vertex. In space there are breaks only at the ends of the boundary's projection on the axis, at
    pieces perpendicular to the axis, and in the middle of a projection that has oblique pieces.
    Returns the box of each node, the nodes and the weights.
    """
    (low, high), boxes = bounds(vertices), np.arange(len(first))
    if d == 2:
        crowded = np.bincount(owner)[owner] > MOST_BREAKS
        breaks = np.where(crowded[:, None], np.round(vertices * 8) / 8, vertices).ravel()
        owners = np.repeat(owner, 2)
    else:
        start, end = np.minimum.reduceat(low, first), np.maximum.reduceat(high, first)
        walls = np.flatnonzero(high - low < PARALLEL)  # the pieces perpendicular to the axis
        walls = walls[np.unique(2 * owner[walls] + low[walls].round(8), return_index=True)[1]]
        crowded = np.bincount(owner[walls])[owner[walls]] > MOST_WALLS
        places = np.where(crowded, np.round(low[walls] * MOST_WALLS) / MOST_WALLS, low[walls])
        breaks = np.concatenate([start, end, places])
        owners = np.concatenate([boxes, boxes, owner[walls]])
        halved = np.unique(owner[is_oblique])
        breaks, owners = np.append(breaks, (start + end)[halved] / 2), np.append(owners, halved)
    owners, start, length = _intervals(owners, breaks, len(first))
    rows, nodes, weights = gauss_on(points_for(length, degree, degree + 1 if d == 2 else 2))
    return owners[rows], start[rows] + length[rows] * nodes, length[rows] * weights


def _intervals(owners: Array, breaks: Array, count: int) -> tuple[Array, Array, Array]:
    """Cut `count` copies of [0, 1] at their breaks. Returns each part's owner, start and length."""
    owners = np.concatenate([np.tile(np.arange(count), 2), owners])
    breaks = np.concatenate([np.zeros(count), np.ones(count), np.clip(breaks, 0, 1)])
    order = np.lexsort((breaks, owners))
    owners, breaks = owners[order], breaks[order]
    lengths = np.diff(breaks)
    keep = lengths > 1e-12  # this also drops the step back to 0 between two owners
    return owners[:-1][keep], breaks[:-1][keep], lengths[keep]


def _crossings(pieces: Array, starts: Array, boxes: Array, feet: Array) -> tuple[Array, Array]:
    """The ray and the height of each crossing of a piece. Rays run along the last axis.

    Ray i starts at feet[i], in box boxes[i]. Box k has the pieces from starts[k] to starts[k + 1].
    """
    arguments, count = (contiguous(pieces), starts, boxes, contiguous(feet)), 2 * len(boxes)
    while True:
        rays, heights = np.empty(count, np.int64), np.empty(count)
        if (count := _list_crossings(*arguments, rays, heights)) <= len(rays):
            return rays[:count], heights[:count]


@array_kernel
def _list_crossings(
    pieces: Array, starts: Array, boxes: Array, feet: Array, rays: Array, heights: Array
) -> int:
    """Write the crossings to `rays` and `heights`. Returns their number, even if not all fit."""
    d, count = pieces.shape[1], 0
    for ray in range(len(boxes)):
        for k in range(starts[boxes[ray]], starts[boxes[ray] + 1]):
            # The foot's barycentric coordinates in the piece's projection, not yet normalised.
            a, b, c = 1.0, 0.0, 0.0
            if d == 2:
                a, b = pieces[k, 1, 0] - feet[ray, 0], feet[ray, 0] - pieces[k, 0, 0]
            elif d == 3:
                x0, y0 = pieces[k, 0, 0] - feet[ray, 0], pieces[k, 0, 1] - feet[ray, 1]
                x1, y1 = pieces[k, 1, 0] - feet[ray, 0], pieces[k, 1, 1] - feet[ray, 1]
                x2, y2 = pieces[k, 2, 0] - feet[ray, 0], pieces[k, 2, 1] - feet[ray, 1]
                a, b, c = x1 * y2 - y1 * x2, x2 * y0 - y2 * x0, x0 * y1 - y0 * x1
            total = a + b + c
            if total != 0 and min(a * total, b * total, c * total) >= -1e-12 * total * total:
                if count < len(rays):
                    height = a * pieces[k, 0, d - 1] + b * pieces[k, min(1, d - 1), d - 1]
                    rays[count] = ray
                    heights[count] = (height + c * pieces[k, d - 1, d - 1]) / total
                count += 1
    return count


def split_at_others(
    pieces: Array, normals: Array, boxes: Array, owners: Array
) -> tuple[Array, Array]:
    """Cut each piece by the planes of the other owners' pieces in its box.

    Returns the new pieces, and the piece that each came from. Without these cuts, a rule on a wall
    would miss the end of a thin layer. An owner with more than MOST_PLANES planes in a box cuts
    nothing there, and is left to refinement.
    """
    d, origins = pieces.shape[1], np.arange(len(pieces))
    if d == 1 or not owners.any():
        return pieces, origins
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    planes = np.column_stack([normals, (normals * pieces[:, 0]).sum(axis=1)])
    surfaces = boxes * (owners.max() + 1) + owners
    keys = np.column_stack([surfaces, np.round(planes / SLIVER)])
    distinct = np.unique(keys, axis=0, return_index=True)[1]
    _, groups, counts = np.unique(surfaces[distinct], return_inverse=True, return_counts=True)
    distinct = distinct[counts[groups] <= MOST_PLANES]
    ranks = np.arange(len(distinct)) - np.searchsorted(boxes[distinct], boxes[distinct])
    for rank in range(min(ranks.max(initial=-1) + 1, 4 * MOST_PLANES)):
        by_box = np.full(boxes.max() + 1, -1)
        by_box[boxes[distinct[ranks == rank]]] = distinct[ranks == rank]
        cutters = by_box[boxes[origins]]
        heights = np.einsum("nvi,ni->nv", pieces, planes[cutters, :d]) - planes[cutters, d:]
        is_cut = (heights.min(axis=1) < -SLIVER) & (heights.max(axis=1) > SLIVER)
        is_cut &= (cutters >= 0) & (owners[cutters] != owners[origins])
        sides = np.vstack([planes[cutters[is_cut]], -planes[cutters[is_cut]]])[:, None]
        halves, rows = clip(np.tile(pieces[is_cut], (2, 1, 1)), sides, np.arange(len(sides)))
        pieces = np.concatenate([pieces[~is_cut], halves])
        origins = np.concatenate([origins[~is_cut], np.tile(origins[is_cut], 2)[rows]])
    order = np.argsort(origins, kind="stable")
    return pieces[order], origins[order]
