"""Several bodies in one surface, which may overlap, repeat, and share edges and faces.

Where more than two triangles meet at an edge, they can be paired into shells in several ways.
A *reading* picks one, and the winding numbers of the given triangles tell whether it is right.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ..contract import slack_of
from ..facets import measures
from .openings import SMALL_AREA
from .overlaps import FLAT, overlaps_itself, unfolded
from .shell_search import searched_labels
from .shells import Shell, entangled, separate_shells
from .stitching import (
    Edges,
    Surface,
    components,
    directions_of,
    distinct_rows,
    is_balanced,
    sheets_of,
    without_collapsed,
)
from .triangles import windings_beside
from .union import MOST_PROBED, Body, bodies_within, corners_of, is_same_solid, united


class Assembly(NamedTuple):
    """The triangles as they were given, with the repeats that welding drops."""

    surface: Surface
    numbers: Array  # (m, 3): the vertex numbers from before equal vertices were merged
    copies: Array  # (m,): a label that the copies of one triangle share
    shares_faces: bool  # whether the surface would be open without its repeats

    @classmethod
    def of(cls, vertices: Array, triangles: Array) -> "Assembly":
        """The assembly of these triangles. A surface that is repeated as a whole counts once."""
        distinct, merged = distinct_rows(vertices)
        ordered = np.sort(merged[triangles], axis=1)
        kept = np.flatnonzero(np.diff(ordered, axis=1).all(axis=1))
        firsts, copies = distinct_rows(ordered[kept])
        shares_faces = len(Edges.of(ordered[kept[firsts]]).open_sides) > 0
        if not shares_faces and len(np.unique(np.bincount(copies))) == 1:
            kept, copies = kept[np.sort(firsts)], np.arange(len(firsts))
        surface = Surface.of(vertices[distinct], merged[triangles[kept]])
        return cls(surface, triangles[kept], copies, shares_faces)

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
        for surface in filter(None, [self.surface, mended][:: 1 if self.shares_faces else -1]):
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
            is_closed = (Edges.of(_apart(given.triangles, labels)).counts == 2).all()
            if is_closed and self._share_lost(shells := separate_shells(given, labels)) == 0:
                return _bodies(shells)
        best, least = [], SMALL_AREA
        for labels in searched_labels(given):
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


def _apart(triangles: Array, labels: Array) -> Array:
    """The triangles, numbered so that those with different labels share no vertex."""
    keys = triangles + (triangles.max() + 1) * labels[:, None].astype(np.int64)
    return np.unique(keys, return_inverse=True)[1].reshape(-1, 3)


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
