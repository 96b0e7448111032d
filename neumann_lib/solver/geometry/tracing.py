"""Follow the rim of a subset of the boundary that is known only by a test of points."""

import numpy as np
from scipy.spatial import KDTree

from ..runtime.arrays import Array
from .facets import Cuts, Pieces, Test
from .regions import nudge_of

# A straight cut stands for a rim that strays from it by no more than this share of its length,
# or of LONGEST times the domain's extent. The area of a circle is then good to 1e-5.
STRAIGHT, LONGEST = 1e-3, 5e-3
FINEST = 300  # no piece is halved whose radius is less than this many nudges
SAME_POINT = 4  # in nudges
HALVING_WORK = 32  # to halve a piece and ask the test about it, in units of one look at a piece


def traced(
    pieces: Pieces, holds: Test, seeds: Array, most: float = np.inf
) -> tuple[Pieces, Array | None]:
    """Halve the pieces until `Pieces.cut` follows the rim of the set on which a test is true.

    `seeds` (k, d) are points of that rim, with at least one on each of its lines. A piece is halved
    if the rim is not straight in it, or if it is near a seed that no cut passes, or near the loose
    end of a cut. So a line is followed into every corner.

    Returns the pieces, and the ends (n, d − 1, d) of their cuts. The ends are None if the work was
    given up, because it came to more than `most` looks at a piece.
    """
    d, nudge, work = pieces.shape.dimension, nudge_of(pieces.shape), 0
    new, pieces = pieces, pieces.chosen(np.zeros(0, int))
    # For each piece: its middle, its radius, and the ends of its cut, or NaN.
    known = [np.empty((0, d)), np.empty(0), np.empty((0, d - 1, d))]
    while True:
        vertices, cuts = new.facets.vertices, new.cuts(holds)[1]
        middles, ends = (
            _on_surface(new, vertices.mean(axis=1)),
            np.full_like(vertices[:, 1:], np.nan),
        )
        radii = np.linalg.norm(vertices - middles[:, None], axis=2).max(axis=1)
        ends[cuts.rows], is_bent = _on_surface(new, cuts.ends), np.zeros(len(radii), bool)
        if d == 3:
            is_bent[cuts.rows] = _is_bent(new, holds, cuts, SAME_POINT * nudge)
        halve = np.concatenate([np.zeros(len(known[1]), bool), is_bent])
        known = [np.concatenate(pair) for pair in zip(known, (middles, radii, ends), strict=True)]
        pieces, (middles, radii, ends) = Pieces.joined([pieces, new]), known
        ends = ends[~np.isnan(ends[:, 0, 0])]
        if d == 3:  # a rim that passes through a vertex leaves cuts of no length there
            ends = ends[np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) > SAME_POINT * nudge]
        if len(open_points := _unexplained(ends, seeds, SAME_POINT * nudge)):
            halve |= KDTree(open_points).query(middles)[0] < radii + nudge
        halve &= radii > FINEST * nudge
        if not halve.any():
            return pieces, ends
        if (work := work + len(radii) + HALVING_WORK * halve.sum()) > most:
            return pieces, None
        new, pieces = pieces.chosen(halve).halved(), pieces.chosen(~halve)
        known = [column[~halve] for column in known]


def _on_surface(pieces: Pieces, points: Array) -> Array:
    """`Pieces.on_surface` for points (..., d)."""
    return pieces.on_surface(points.reshape(-1, points.shape[-1]).T).T.reshape(points.shape)


def _is_bent(pieces: Pieces, holds: Test, cuts: Cuts, least: float) -> Array:
    """Whether the test gives a wrong answer just beside each cut, on either side of it."""
    shares, tips = np.array([[0.25], [0.5], [0.75]]), cuts.vertices[:, :1]
    on_cut, on_base = (
        ends[:, :1] + shares * (ends[:, 1:] - ends[:, :1])
        for ends in (cuts.ends, cuts.vertices[:, 1:])
    )
    lengths = np.linalg.norm(np.diff(cuts.ends, axis=1), axis=2, keepdims=True)
    lengths, is_bent = lengths.clip(max=LONGEST * pieces.shape.extent), np.zeros(len(tips), bool)
    for towards, expected in (tips, cuts.holds_tip), (on_base, ~cuts.holds_tip):
        room = np.linalg.norm(towards - on_cut, axis=2, keepdims=True)
        moves = STRAIGHT * (towards - on_cut) * lengths / np.maximum(room, lengths + least)
        is_wrong = pieces.answers(holds, on_cut + moves, cuts.rows) != expected[:, None]
        is_bent |= (is_wrong & (np.linalg.norm(moves, axis=2) > least)).any(axis=1)
    return is_bent


def _unexplained(ends: Array, seeds: Array, rounding: float) -> Array:
    """The seeds that lie on no cut, and in space the ends of cuts that no other cut continues."""
    if not len(ends):
        return seeds
    near = ends[KDTree(ends.mean(axis=1)).query(seeds, 8)[1].clip(max=len(ends) - 1)]
    along, offsets = near[:, :, -1] - near[:, :, 0], seeds[:, None] - near[:, :, 0]
    lengths = np.linalg.norm(along, axis=2)
    shares = (along * offsets).sum(axis=2) / np.maximum(lengths, rounding) ** 2
    misses = np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * along, axis=2)
    seeds = seeds[(misses > 4 * STRAIGHT * lengths + rounding).all(axis=1)]
    if ends.shape[2] == 2:
        return seeds
    points = ends.reshape(-1, 3)
    return np.vstack([seeds, points[KDTree(points).query(points, [2])[0][:, 0] > rounding]])
