"""Refines simplices by bisecting their edges, until linear interpolation resolves a function."""

import itertools
from collections.abc import Callable

import numpy as np

from ..runtime.arrays import Array
from .tiling import Tiling

MOST_SIMPLICES = 1_000_000  # ParaView still slices this many quickly, from a file of some 20 MB
MOST_ROUNDS = 20  # of bisection; a function that needs more has a jump
# By dimension: about how many simplices one bisected edge adds.
SIMPLICES_PER_CUT = {1: 1, 2: 3, 3: 10}


def refined(
    tiling: Tiling,
    function: Callable[[Array], Array],
    allowed: Callable[[Array, Array], Array],
) -> tuple[Tiling, Array]:
    """Refine the tiling for a function. Returns the new tiling and the values at its points.

    Args:
        function: maps points (d, m) to values (m,).
        allowed: maps the midpoints of edges (d, m), and the function's values there, to the
            interpolation errors (m,) that are allowed.
    """
    (points, simplices, media), d = tiling, tiling.points.shape[1]
    values, pairs = function(points.T), np.array([*itertools.combinations(range(d + 1), 2)])
    finished: list[tuple[Array, Array]] = []
    for _ in range(MOST_ROUNDS):
        spare_simplices = MOST_SIMPLICES - len(simplices) - sum(len(rows) for rows, _ in finished)
        if spare_simplices <= 0 or not len(simplices):
            break
        keys, edges_of = np.unique(_edge_keys(simplices, pairs), return_inverse=True)
        ends = np.column_stack(np.divmod(keys, 2**32))
        middles = points[ends].mean(axis=1)
        exact = function(middles.T)
        excess = np.abs(exact - values[ends].mean(axis=1)) / allowed(middles.T, exact)
        bad = np.flatnonzero(excess > 1)
        worst_first = bad[np.argsort(-excess[bad], kind="stable")]
        chosen = worst_first[: spare_simplices // SIMPLICES_PER_CUT[d]]
        # New points are numbered from the worst edge on, so that edge is bisected first.
        new_points = np.full(len(keys), -1)
        new_points[chosen] = len(points) + np.arange(len(chosen))
        points, values = np.vstack([points, middles[chosen]]), np.append(values, exact[chosen])
        edge_points = new_points[edges_of].reshape(len(simplices), -1)
        is_fine = (edge_points < 0).all(axis=1)
        finished.append((simplices[is_fine], media[is_fine]))
        simplices, parents = _bisected(simplices[~is_fine], edge_points[~is_fine], pairs)
        media = media[~is_fine][parents]
        if len(chosen) < len(bad):
            break
    simplices, media = map(np.concatenate, zip(*finished, (simplices, media), strict=True))
    return Tiling(points, simplices, media), values


def _edge_keys(simplices: Array, pairs: Array) -> Array:
    """An integer for each edge of each simplex, which is equal in simplices that share the edge."""
    one, other = simplices[:, pairs[:, 0]], simplices[:, pairs[:, 1]]
    return np.asarray(np.minimum(one, other) * 2**32 + np.maximum(one, other))


def _bisected(simplices: Array, edge_points: Array, pairs: Array) -> tuple[Array, Array]:
    """Bisect simplices at the new points on their edges. Returns the pieces and each one's parent.

    `edge_points` (simplices, edges) holds the number of each edge's new point, or −1. Every simplex
    takes its new points in increasing order, so neighbours cut a shared face in the same way.
    """
    parents, finished = np.arange(len(simplices)), []
    while True:
        is_done = (edge_points < 0).all(axis=1)
        finished.append((simplices[is_done], parents[is_done]))
        if is_done.all():
            simplices, parents = map(np.concatenate, zip(*finished, strict=True))
            return simplices, parents
        simplices, parents = simplices[~is_done], parents[~is_done]
        edge_points = edge_points[~is_done]
        first = np.where(edge_points < 0, edge_points.max() + 1, edge_points).argmin(axis=1)
        # Each half has the new point in place of one end of that edge.
        replaced = pairs[first].T.ravel()
        new = np.tile(edge_points[np.arange(len(first)), first], 2)
        simplices, edge_points = np.tile(simplices, (2, 1)), np.tile(edge_points, (2, 1))
        simplices[np.arange(len(new)), replaced] = new
        edge_points[(pairs == replaced[:, None, None]).any(axis=2)] = -1
        parents = np.tile(parents, 2)
