"""Several bodies in one surface, which may overlap, repeat, and share edges and faces.

Where more than two triangles meet at an edge, they can be paired into shells in several ways.
A *reading* picks one, and the winding numbers of the given triangles tell whether it is right.

If the triangles come in no useful order, a search grows each shell from one sheet, by adding a
neighbour at each open edge. The choice is random where several would fit, and a shell that fails to
close, or overlaps itself, is grown again.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ..contract import slack_of
from ..facets import measures
from ..tables import components, distinct_rows, members, runs
from .openings import SMALL_AREA
from .overlaps import FLAT, overlaps_itself, unfolded
from .shells import Shell, entangled, separate_shells, wound_alike
from .stitching import (
    SAME_ANGLE,
    Edges,
    Surface,
    angles_around_edges,
    apart,
    directions_of,
    enclosed_volume,
    is_balanced,
    sheets_of,
    welded,
    without_collapsed,
)
from .triangles import windings_beside
from .union import MOST_PROBED, Body, bodies_within, corners_of, is_same_solid, united

SEARCHES = 10  # the most labellings of all triangles that are tried
TRIALS = 100  # for one shell, of each of the two ways to choose neighbours
MOST_STEPS = 1_000_000  # sheets that are tried in all, so that a refusal takes only seconds


class Assembly(NamedTuple):
    """The triangles as they were given, with the repeats that welding drops."""

    surface: Surface
    numbers: Array  # (m, 3): the vertex numbers from before equal vertices were merged
    copies: Array  # (m,): a label that the copies of one triangle share
    shares_faces: bool  # whether the surface would be open without its repeats

    @classmethod
    def of(cls, vertices: Array, triangles: Array) -> "Assembly":
        """The assembly of these triangles. A surface that is repeated as a whole counts once."""
        surface, kept = welded(vertices, triangles, keeps_repeats=True)
        firsts, copies = distinct_rows(np.sort(surface.triangles, axis=1))
        distinct = Edges.of(surface.triangles[firsts])
        if len(firsts) < len(copies):
            counts = np.bincount(copies)
            wanted = counts // np.gcd.reduce(counts)
            # Where no bodies touch, a repeat is a mistake, unless it may be an insert in a cavity.
            outermost = copies[surface.corners[:, :, 0].max(axis=1).argmax()]
            if distinct.counts.max() <= 2 and wanted[outermost] > 1:
                wanted[:] = 1
            groups, places = runs(counts)
            rows = np.sort(np.argsort(copies, kind="stable")[places < wanted[groups]])
            kept, copies = kept[rows], copies[rows]
            surface = Surface.of(surface.vertices, surface.triangles[rows])
        return cls(surface, triangles[kept], copies, len(distinct.open_sides) > 0)

    @property
    def is_ambiguous(self) -> bool:
        """Whether the surface is closed, and has more than one reading."""
        edges = self.surface.edges
        return not len(edges.open_sides) and bool((edges.counts > 2).any())

    def confirms(self, solid: Array, is_whole: bool = False) -> bool:
        """Whether the given triangles show that a solid is the right one.

        Args:
            solid: the corners (n, 3, 3) of its triangles, which are wound outwards.
            is_whole: whether it was made from all the given triangles.
        """
        triangles, edges = self.surface.triangles, self.surface.edges
        counts = np.bincount(self.copies)[self.copies]
        turns = directions_of(triangles).reshape(-1, 3).sum(axis=1)
        net_counts = np.abs(np.bincount(self.copies, turns))[self.copies]
        if not self.is_ambiguous:
            # Only welding can have lost a body, whose faces are then given twice and wound alike.
            probed = self.surface.vertices[triangles[net_counts > 1]]
            return not len(probed) or (windings_beside(probed, solid)[0] > 0).any(axis=(0, 1)).all()
        is_wound = is_balanced(triangles, edges)
        if not is_wound and counts.max() > 2:
            return False  # parity cannot tell a body that is given twice from a void
        is_wall = net_counts == 0 if is_wound else counts == 2
        if is_wall.all() or not (is_whole or is_wall[counts % 2 == 0].all()):
            return False  # a repeated body may be lost, of which too little sticks out to be probed
        # Walls add nothing to winding numbers. Each connected set of them gets at least one probe.
        owners = edges.sides // 3
        is_inner = np.repeat(np.logical_and.reduceat(is_wall[owners], edges.starts), edges.counts)
        hubs = np.repeat(owners[edges.starts], edges.counts)
        groups = components(owners[is_inner], hubs[is_inner], len(triangles))
        sample = np.arange(0, len(triangles), len(triangles) // MOST_PROBED + 1)
        probed = np.union1d(np.unique(groups, return_index=True)[1], sample)
        corners = self.surface.corners
        own, given = windings_beside(corners[probed], solid, corners[~is_wall])
        is_same = (own > 0) == (given != 0 if is_wound else given % 2 == 1)
        is_held = (own > 0).any(axis=0)  # for each side
        is_covered = is_held.all(axis=0) | (is_held.any(axis=0) & (is_whole | ~is_wall[probed]))
        return bool(is_same.any(axis=0).all() and is_covered.all())

    def bodies(self, mended: Surface | None) -> list[Body]:
        """The bodies that the triangles bound, or none if they enclose no volume.

        Args:
            mended: their welded, closed form. It may be None if the assembly is ambiguous.
        """
        if mended is not None and not self.is_ambiguous:
            bodies = _bodies(separate_shells(mended))
            if bodies and not self.confirms(corners_of(bodies)):
                raise self._entangled()
            return bodies
        # Checkpoints know a union by its triangles, so these readings are kept if they are right.
        unconfirmed, whole = [], list[Body]()
        readings = (self.surface, mended) if self.shares_faces else (mended, self.surface)
        for surface in filter(None, readings):
            with suppress(ValueError):
                shells = separate_shells(surface)
                if bodies := _bodies(shells, 1 if surface is mended and self.shares_faces else 2):
                    is_whole = self._share_lost(shells) == 0
                    if self.confirms(corners_of(bodies), is_whole):
                        break
                    unconfirmed.append(bodies)
                    whole = bodies if is_whole else whole
        else:
            if not (bodies := self._bodies_told_apart() or whole):
                raise self._entangled()
        # Once they are united, any part that sticks out has triangles of its own to probe.
        must_unite = len(bodies) > 1 and any(own is not whole for own in unconfirmed)
        solid = corners_of([united(bodies, [])] if must_unite else bodies)
        return next((own for own in unconfirmed if is_same_solid(corners_of(own), solid)), bodies)

    def _bodies_told_apart(self) -> list[Body]:
        """The bodies as the file states them, or else as a search finds them; none on failure.

        A reading that uses the triangles up is taken even if it is not confirmed, as it cannot be
        if a cavity is wound outwards, or the winding is mixed.
        """
        given = self.surface
        for labels in self._stated_labels():
            is_closed = (Edges.of(apart(given.triangles, labels)).counts == 2).all()
            if is_closed and self._share_lost(shells := separate_shells(given, labels)) == 0:
                return _bodies(shells)
        best, least, search = [], SMALL_AREA, _Search(given)
        for labels in (found for _ in range(SEARCHES) if (found := search.labels()) is not None):
            with suppress(ValueError):
                bodies = _bodies(shells := separate_shells(given, labels))
                lost = self._share_lost(shells)
                if bodies and self.confirms(corners_of(bodies), lost == 0):
                    return bodies
                if lost < least:
                    best, least = bodies, lost
        return best

    def _stated_labels(self) -> Iterator[Array]:
        """The body of each triangle if each has its own vertices; then if they come in turn."""
        edges, count = self.surface.edges, len(self.numbers)
        yield sheets_of(Edges.of(self.numbers).pairs, count)
        # Each edge gets a random key. A body ends where all keys so far have cancelled in pairs.
        keys = np.random.default_rng(0).integers(2**62, size=len(edges.counts))
        by_side = np.repeat(keys, edges.counts)[np.argsort(edges.sides)]
        is_last = np.bitwise_xor.accumulate(by_side)[2::3] == 0
        yield np.cumsum(is_last) - is_last

    def _share_lost(self, shells: list[Shell]) -> float:
        """The share of the area that a reading takes for walls, which enclose nothing."""
        if sum(len(shell.triangles) for shell in shells) == len(self.numbers):
            return 0.0
        area = sum(measures(shell.vertices[shell.triangles]).sum() for shell in shells)
        return float(1 - area / measures(self.surface.corners).sum())

    def _entangled(self) -> ValueError:
        edges = self.surface.edges
        side = edges.sides[edges.starts[edges.counts.argmax()]]
        return entangled(self.surface.corners[side // 3, side % 3])


def _bodies(shells: list[Shell], least_sheets: int = 2) -> list[Body]:
    """The bodies that these shells bound, with their folded faces triangulated afresh.

    Raises if a shell of `least_sheets` sheets or more overlaps itself, which shows that it was put
    together from parts of two bodies.
    """
    if not shells:
        return []
    points, checked = np.vstack([shell.vertices for shell in shells]), []
    flat, tolerance = FLAT * np.ptp(points, axis=0).max(), slack_of(points)
    for shell in shells:
        triangles = without_collapsed(unfolded(*shell[:2], flat))
        if shell.sheets >= least_sheets and overlaps_itself(shell.vertices[triangles], tolerance):
            raise entangled(shell.vertices[0])
        checked.append(shell._replace(triangles=triangles))
    return bodies_within(checked) if len(checked) > 1 else [Body(*checked[0][:2])]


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
