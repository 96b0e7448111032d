"""The shells of a closed surface: how each is wound, and whether it bounds a body or a cavity.

A *shell* is one closed surface. A *sheet* is a set of triangles that are connected through edges
with exactly two triangles; most shells are one sheet. A *speck* is a body of negligible volume.
"""

from typing import NamedTuple

import numpy as np

from ....paper.checks import show
from ...runtime.arrays import Array
from ..tables import components, members
from .stitching import Edges, Surface, apart, cone_volumes, is_balanced, sheets_of
from .triangles import Triangles, frames, winding_numbers_at

SPECK = 1e-4  # of the largest body's volume: a separate body with less is an artefact of export
MOST_LISTED = 4  # the bodies that one message describes


class ShellsMeet(Exception):
    """Two shells cross or rest on each other, so that only their union can tell what is inside."""


class Shell(NamedTuple):
    """One closed surface, wound outwards from what it encloses."""

    vertices: Array
    triangles: Array
    given_winding: int  # 1 if it was given outwards, −1 if inwards, 0 if mixed
    sheets: int  # the number of sheets that make it up


def wound_outwards(surface: Surface, tolerance: float) -> tuple[Array, Array]:
    """The triangles, wound anticlockwise as seen from outside the solid, and the shell of each.

    Raises `ShellsMeet` if the shells cannot be wound consistently.
    """
    vertices = surface.vertices
    triangles, sheets = wound_alike(surface, surface.edges.pairs)
    corners = vertices[triangles]
    if not sheets.any():
        return triangles[:, :: -1 if cone_volumes(corners).sum() < 0 else 1], sheets
    # A normal points inwards if a ray along it crosses the surface an odd number of times.
    order = np.lexsort((frames(corners)[1], sheets))
    thickest = order[np.cumsum(np.bincount(sheets)) - 1]  # each sheet's least thin triangle
    inverted = winding_numbers_at(Triangles.of(corners, tolerance), corners[thickest])[0] % 2 == 1
    triangles = np.where(inverted[sheets, None], triangles[:, ::-1], triangles)

    # Where the solid touches itself along a loop of edges, several sheets make one shell.
    is_open = np.isin(sheets, sheets[Edges.of(apart(triangles, sheets)).open_sides // 3])
    shells = np.unique(np.where(is_open, -1, sheets), return_inverse=True)[1]
    volumes = np.bincount(shells, cone_volumes(vertices[triangles]))
    is_positive = volumes.sum() >= 1e-9 * np.abs(volumes).sum()
    if not (is_positive and is_balanced(triangles, Edges.of(triangles))):
        raise ShellsMeet
    return triangles, shells


def wound_alike(surface: Surface, pairs: Array) -> tuple[Array, Array]:
    """The triangles, wound consistently across the edges in `pairs`, and the sheet of each."""
    (one, other), triangles = pairs, surface.triangles
    # Consistent neighbours run along their edge in opposite directions, so they start apart.
    clash = triangles.ravel()[one] == triangles.ravel()[other]
    # Node 2t of the graph is the front of triangle t, and 2t + 1 its back.
    here, there = 2 * (one // 3), 2 * (other // 3) + clash
    labels = components(np.r_[here, here ^ 1], np.r_[there, there ^ 1], 2 * len(triangles))
    front, back = labels.reshape(-1, 2).T
    if (one_sided := front == back).any():
        raise ValueError(
            f"the surface through {show(surface.corners[one_sided.argmax(), 0])} has only one "
            "side, like a Klein bottle, and so no inside; repair it, or export it as a solid"
        )
    sheets = np.unique(np.minimum(front, back), return_inverse=True)[1]
    return np.where((front > back)[:, None], triangles[:, ::-1], triangles), sheets


def separate_shells(surface: Surface, labels: Array | None = None) -> list[Shell]:
    """Take a closed surface apart into shells, which may cross each other and share edges.

    Where four or more triangles meet at an edge, they are paired in the order of their
    `labels`, and then of their sheets.
    """
    edges, count = surface.edges, len(surface.triangles)
    sheets = sheets_of(edges.pairs, count)
    edge_of = np.repeat(np.arange(len(edges.counts)), edges.counts)
    ranks = sheets if labels is None else labels.astype(np.int64) * count + sheets
    pairs = edges.sides[np.lexsort((ranks[edges.sides // 3], edge_of))].reshape(-1, 2).T
    shell_of = sheets_of(pairs, count)
    # A shell of several sheets that meets itself could be paired, and so wound, in other ways too.
    uses = np.unique(edge_of[::2] * count + shell_of[pairs[0] // 3], return_counts=True)
    sheet_counts = np.bincount(shell_of[np.unique(sheets, return_index=True)[1]])
    if (is_unclear := (uses[1] > 1) & (sheet_counts[uses[0] % count] > 1)).any():
        side = edges.sides[edges.starts[uses[0][is_unclear.argmax()] // count]]
        raise entangled(surface.corners[side // 3, side % 3])

    triangles, shells = wound_alike(surface, pairs)[0], []
    for own, sheet_count in zip(members(shell_of), sheet_counts, strict=True):
        volumes = cone_volumes(surface.vertices[triangles[own]])
        if abs(volumes.sum()) > 1e-9 * np.abs(volumes).sum():  # else it is a wall with two sides
            outwards = triangles[own, :: 1 if volumes.sum() > 0 else -1]
            is_kept = (outwards == surface.triangles[own]).all(axis=1)
            used, numbers = np.unique(outwards, return_inverse=True)
            winding = int(is_kept.all()) - int(not is_kept.any())
            shells.append(
                Shell(surface.vertices[used], numbers.reshape(-1, 3), winding, sheet_count)
            )
    return shells


def entangled(point: Array) -> ValueError:
    """The error for bodies that `separate_shells` cannot take apart."""
    return ValueError(
        f"several bodies share edges near {show(point)}, and their triangles cannot be told "
        "apart; close each body and turn its normals outwards, or export each as a file of its "
        "own and unite those with nl.Mesh([...])"
    )


class Bodies(NamedTuple):
    """The sizes of the shells of a surface that is wound outwards, one row for each shell."""

    volumes: Array  # negative for a cavity
    lower: Array  # the corners of the bounding boxes
    upper: Array

    @classmethod
    def of(cls, corners: Array, shells: Array) -> "Bodies":
        """Measure the shells, given the corners (m, 3, 3) and the shell (m,) of each triangle."""
        points = [corners[own].reshape(-1, 3) for own in members(shells)]
        lower, upper = (np.array([end(x, axis=0) for x in points]) for end in (np.min, np.max))
        return cls(np.bincount(shells, cone_volumes(corners)), lower, upper)

    @property
    def specks(self) -> Array:
        """A mask of the shells that bound negligible bodies, or cavities within such bodies."""
        is_speck = (self.volumes > 0) & (self.volumes <= SPECK * self.volumes.max())
        is_small_cavity = (self.volumes <= 0) & (-self.volumes <= SPECK * self.volumes.max())
        for k in np.flatnonzero(is_small_cavity):
            is_around = ((self.lower < self.lower[k]) & (self.upper > self.upper[k])).all(axis=1)
            is_speck[k] = (is_around & is_speck & (self.volumes > -self.volumes[k])).any()
        return is_speck

    @property
    def proper(self) -> Array:
        """The numbers of the shells that bound a body larger than a speck, largest first."""
        order = np.argsort(-self.volumes, kind="stable")
        return order[self.volumes[order] > SPECK * abs(self.volumes.max())]

    def may_touch(self, gap: float) -> bool:
        """Whether the bounding boxes of two proper bodies come within this gap of each other."""
        lower, upper = self.lower[self.proper], self.upper[self.proper] + gap
        return any(
            ((lower[:k] <= upper[k]) & (lower[k] <= upper[:k])).all(axis=1).any()
            for k in range(len(lower))
        )

    def describe(self, shells: Array) -> str:
        """The volumes and the places of some of these shells."""
        listed = [
            f"one of volume {self.volumes[k]:.4g} from {show(self.lower[k])} to "
            + show(self.upper[k])
            for k in shells[:MOST_LISTED]
        ]
        rest = shells[MOST_LISTED:]
        more = [f"{len(rest):,} more of volume {self.volumes[rest].sum():.4g} in all"]
        return "; ".join(listed + more * bool(len(rest)))
