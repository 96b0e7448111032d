"""Leave out the thin strips that a test such as `x[0] < 0.001` picks round the corners of a face.

Such a test allows for rounding, and so gives the face a *skin*: a thin layer of even depth, in
which the answer is the face's own. Where a skin meets another face, that face is asked just beyond
it. The gap that `(x[0] == 0) & (x[1] < 0.99)` leaves belongs to no skin, and so it stays.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...paper.problem import RIM
from ..geometry.contract import Shape
from ..geometry.regions import nudge_of
from ..geometry.tables import distinct_rows, join, matches, members, take
from ..runtime.arrays import Array
from .partition import SAME_NORMAL

EVEN = 4  # a skin has about the same depth at this many depths to each side
BEYOND = 1.25  # points are moved to this many depths from the face, which need not be quite flat
MOST_MOVES = 32  # in a sharp corner, a move out of one skin leads into another


class Faces(NamedTuple):
    """The flat faces of a shape, with a row for each."""

    middles: Array
    normals: Array
    lower: Array  # the corners of a bounding box
    upper: Array


class Skins(NamedTuple):
    """Skins, with a row for each."""

    faces: Array
    directions: Array  # unit vectors from the face into the skin
    depths: Array


class Strips(NamedTuple):
    """The places where skins meet other faces, with a row for each, sorted by those faces."""

    faces: Array
    offsets: Array  # the skin's own face lies where direction · x = offset
    directions: Array
    depths: Array
    moves: Array  # the move along the face that takes a point deeper by one unit
    lower: Array  # the corners of a bounding box
    upper: Array

    def left(self, x: Array, faces: Array) -> Array:
        """The points x (d, m) of these faces, moved along them out of the strips."""
        x, count = x.T.copy(), max(faces.max(), self.faces.max(initial=0)) + 1
        points, rows = matches(faces, self.faces, count)
        for _ in range(MOST_MOVES):
            strips, y = take(self, rows), x[points]
            heights = np.einsum("ij,ij->i", y, strips.directions) - strips.offsets
            is_within = (-strips.depths / 64 < heights) & (heights < strips.depths)
            is_within &= ((strips.lower <= y) & (y <= strips.upper)).all(axis=1)
            if not is_within.any():
                break
            moved, first = np.unique(points[is_within], return_index=True)
            first = np.flatnonzero(is_within)[first]
            x[moved] += (65 / 64 * strips.depths - heights)[first, None] * strips.moves[first]
            is_kept = np.isin(points, moved)
            points, rows = points[is_kept], rows[is_kept]
        return x.T


def find_strips(
    shape: Shape, test: Callable[[Array], Array], faces: Faces, x: Array, on: Array, asked: Array
) -> Strips:
    """The strips on the faces `asked`. Skins are sought beneath the points x, of the faces `on`."""
    skins = join(*(_skins(shape, test, x.T, on, sign * faces.normals[on]) for sign in (1, -1)))
    own, others, nudge = take(faces, skins.faces), take(faces, asked), nudge_of(shape)
    offsets = np.einsum("ij,ij->i", own.middles, skins.directions)
    planes = np.column_stack([skins.directions, offsets / shape.extent]).round(9)
    nowhere = others.middles[:0]
    found = [Strips(asked[:0], offsets[:0], nowhere, offsets[:0], nowhere, nowhere, nowhere)]
    for rows in members(distinct_rows(planes)[1]):  # the skins of coplanar faces are one
        direction, offset = skins.directions[rows[0]], offsets[rows[0]]
        depth, lower, upper = skins.depths[rows].max(), own.lower[rows], own.upper[rows]
        # A layer between two parallel faces is the skin of one of them only if it is far nearer.
        cosines = skins.directions @ direction
        gaps = cosines * (offsets + skins.depths / BEYOND) - (offset + depth / BEYOND)
        is_rival = (np.abs(cosines) > SAME_NORMAL) & (
            np.abs(cosines * offsets - offset) > depth / 4
        )
        if (is_rival & (np.abs(gaps) < depth / 2) & (skins.depths < EVEN * depth)).any():
            continue
        along = direction - (others.normals @ direction)[:, None] * others.normals
        sines, heights = np.linalg.norm(along, axis=1), others.middles @ direction - offset
        is_met = np.abs(heights) < (others.upper - others.lower) @ np.abs(direction) + depth
        widest = BEYOND**2 * _thin(shape, along / np.maximum(sines, 1e-300)[:, None])
        k = np.flatnonzero(is_met & (depth <= sines * widest))
        moves, widths = along[k] / sines[k, None] ** 2, depth / sines[k, None] + nudge
        # The skin of a step, as in abs(x[2] − 0.5) < 0.001, also draws a line across other faces.
        before, within, after = (
            test((others.middles[k] + (side * depth - heights[k, None]) * moves).T)
            for side in (-1, 0, 1)
        )
        widths[is_line := (before != within) & (after != within)] = np.inf
        skin = (np.repeat([value], len(k), axis=0) for value in (offset, direction, depth))
        boxes = lower.min(axis=0) - widths, upper.max(axis=0) + widths
        strips = Strips._make([asked[k], *skin, moves, *boxes])
        is_near = ((boxes[0] <= others.upper[k]) & (others.lower[k] <= boxes[1])).all(axis=1)
        found.append(take(strips, is_near & (is_line | (heights[k] > nudge))))
    return take(strips := join(*found), np.argsort(strips.faces, kind="stable"))


def _thin(shape: Shape, directions: Array) -> Array:
    """The greatest depth of a skin in each direction. Across a thin domain it is a larger share."""
    across = np.abs(directions) @ (shape.upper - shape.lower)
    return np.maximum(RIM * across, np.minimum(RIM / 10 * shape.extent, across / 4))


def _skins(
    shape: Shape, test: Callable[[Array], Array], x: Array, on: Array, directions: Array
) -> Skins:
    """The skins that lie in these directions from the points x (m, d), at most one to a face."""
    held, deep = test(x.T), _thin(shape, directions)
    rows = test((x + deep[:, None] * directions).T) != held
    x, on, directions, held, deep = (a[rows] for a in (x, on, directions, held, deep))
    shallow = np.full(len(x), least := nudge_of(shape))

    def is_within(depths: Array, beside: Array | float = 0.0) -> Array:
        return np.asarray(test((x + beside + depths[:, None] * directions).T) == held)

    for _ in range(9):  # this finds each depth to within a tenth
        is_in = is_within(middle := np.sqrt(shallow * deep))
        shallow, deep = np.where(is_in, middle, shallow), np.where(is_in, deep, middle)
    is_even, d = np.ones(len(x), bool), shape.dimension
    for axis in np.vstack([np.eye(d), -np.eye(d)]):
        beside = EVEN * deep[:, None] * (axis - (directions @ axis)[:, None] * directions)
        is_even &= is_within(shallow / 2 * (shallow > least), beside) & ~is_within(2 * deep, beside)
    skins = take(Skins(on, directions, BEYOND * deep), is_even)
    skins = take(skins, np.argsort(-skins.depths))
    return take(skins, np.unique(skins.faces, return_index=True)[1])
