"""A search for the shells of a surface whose triangles come in no useful order.

A shell is grown from one sheet, by adding a neighbour at each open edge. The choice is random where
several would fit, and a shell that fails to close, or overlaps itself, is grown again.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...runtime.arrays import Array
from ..contract import slack_of
from .overlaps import overlaps_itself
from .shells import wound_alike
from .stitching import (
    SAME_ANGLE,
    Surface,
    angles_around_edges,
    directions_of,
    enclosed_volume,
    is_balanced,
    members,
    sheets_of,
)

SEARCHES = 10
TRIALS = 100  # for one shell, of each of the two ways to choose neighbours
MOST_STEPS = 1_000_000  # sheets that are tried in all, so that a refusal takes only seconds


def searched_labels(surface: Surface) -> Iterator[Array]:
    """Ways to label each triangle with its shell."""
    search = _Search(surface)
    yield from (labels for _ in range(SEARCHES) if (labels := search.labels()) is not None)


class _Search:
    """The sheets of a surface, and the edges at which they meet."""

    def __init__(self, surface: Surface) -> None:
        self.is_wound = is_balanced(surface.triangles, surface.edges)
        if not self.is_wound:
            surface = Surface.of(surface.vertices, wound_alike(surface, surface.edges.pairs)[0])
        elif enclosed_volume(surface.corners) < 0:
            surface = Surface.of(surface.vertices, surface.triangles[:, ::-1])
        edges, self.corners = surface.edges, surface.corners
        self.sheets = sheets_of(edges.pairs, len(self.corners))
        self.members, self.tolerance = members(self.sheets), slack_of(surface.points)
        self.random, self.steps = random.Random(0).random, 0  # Python keeps this stream the same
        # For each sheet and each edge at which it is open: its direction there, and its angle.
        self.rims: list[dict[int, tuple[int, float]]] = [{} for _ in self.members]
        self.meeting: dict[int, set[int]] = defaultdict(set)  # the sheets at each edge
        columns = (
            np.repeat(np.arange(len(edges.counts)), edges.counts),
            self.sheets[edges.sides // 3],
            directions_of(surface.triangles)[edges.sides],
            angles_around_edges(surface),
        )
        is_shared = np.repeat(edges.counts > 2, edges.counts)
        for edge, sheet, *side in zip(*(x[is_shared].tolist() for x in columns), strict=True):
            self.meeting[edge] ^= {sheet}
            if self.rims[sheet].pop(edge, None) is None:  # else the sheet closes this edge itself
                self.rims[sheet][edge] = side[0], side[1]

    def labels(self) -> Array | None:
        """The shell of each triangle, or None if some sheets are left over."""
        labels = np.full(len(self.rims), -1)
        # From the outside inwards, so that a void between bodies is never taken for one more.
        heights = self.corners.mean(axis=1) @ [self.random() - 0.5 for _ in range(3)]
        for first in self.sheets[np.argsort(heights, kind="stable")].tolist():
            for trial in range(2 * TRIALS * int(labels[first] < 0)):
                if self.steps > MOST_STEPS:
                    return None
                if shell := self._grown(first, labels, is_tight=trial < TRIALS):
                    labels[shell] = first
                    break
            if labels[first] < 0:
                return None
        return labels[self.sheets]

    def _grown(self, first: int, labels: Array, is_tight: bool) -> list[int] | None:
        """The sheets of a shell that has this one and no labelled ones, or None on failure.

        Args:
            is_tight: whether to take only the nearest neighbour on the inside. That is always right
                for boxes, and for bodies that do not overlap.
        """
        shell: dict[int, int] = {}  # −1 for a sheet that is turned over, and otherwise 1
        open_edges: dict[int, tuple[int, float]] = {}
        closed_edges: set[int] = set()
        options = [(first, 1 if self.is_wound or self.random() < 0.5 else -1)]
        while options:
            sheet, sign = options[int(self.random() * len(options))]
            shell[sheet] = sign
            for edge, (direction, angle) in self.rims[sheet].items():
                if open_edges.pop(edge, None):
                    closed_edges.add(edge)
                else:
                    open_edges[edge] = sign * direction, angle
            if not open_edges:
                return [*shell] if self._is_shell(shell, is_tight) else None
            edge, (direction, angle) = next(iter(open_edges.items()))
            self.steps += len(self.meeting[edge])
            turns = {}
            for sheet in sorted(self.meeting[edge]):
                own_direction, own_angle = self.rims[sheet][edge]
                sign = -direction * own_direction
                if labels[sheet] < 0 and sheet not in shell and (sign > 0 or not self.is_wound):
                    turns[sheet, sign] = (direction * (angle - own_angle) - SAME_ANGLE) % math.tau
            # To fold back onto a coincident face is the last resort, as it encloses nothing.
            widest = min(turns.values(), default=0) + SAME_ANGLE
            widest = widest if is_tight else max(widest, math.tau - 2 * SAME_ANGLE)
            options = [
                (sheet, sign)
                for (sheet, sign), turn in turns.items()
                if turn <= widest
                and closed_edges.isdisjoint(rim := self.rims[sheet])
                and all(sign * rim[k][0] != open_edges[k][0] for k in rim if k in open_edges)
            ]
        return None

    def _is_shell(self, signs: dict[int, int], must_face_outwards: bool) -> bool:
        """Whether sheets that form a closed surface do not overlap. A two-sided wall may pass."""
        if len(signs) == 1:
            return True
        corners = np.vstack([self.corners[self.members[k], ::sign] for k, sign in signs.items()])
        self.steps += len(corners)
        volume = enclosed_volume(corners)
        if abs(volume) <= 1e-9 * np.ptp(corners, axis=(0, 1)).max() ** 3:
            return not must_face_outwards
        if volume < 0:
            return not must_face_outwards and not overlaps_itself(corners[:, ::-1], self.tolerance)
        return not overlaps_itself(corners, self.tolerance)
