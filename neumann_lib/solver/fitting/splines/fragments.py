"""Cut cells into *fragments*: what a cell holds of one medium, on one side of any gap.

A B-spline has a separate unknown on each connected part of its support, so the fit can jump across
a slot, a thin layer or an interface. But the fit must stay smooth wherever a walk can pass, so no
true connection may be missed. A cell is therefore cut, or two cells are kept apart, only where the
facets prove that a gap lies between.
"""

from typing import NamedTuple

import numpy as np

from ...geometry.clipping import clip
from ...geometry.facets import bounds
from ...geometry.tables import join, matches, offsets, take
from ...runtime.arrays import Array, contiguous
from ...runtime.jit import array_kernel
from .cells import Cells
from .nearby import Nearby
from .tree import OUTSIDE, Lookup

MOST_CUTS = 12  # the most cuts that lead to one fragment; refinement separates what is left
# About how many of a fragment's surface pieces are tried as the side of a gap.
MOST_CANDIDATES = 32


class Fragments(NamedTuple):
    """Arrays with a row for each fragment, and the means to find the fragment at a point."""

    cells: Array  # (n,): the node of the tree that holds the fragment
    media: Array  # (n,): the fragment's medium
    half_spaces: Array  # (n, cuts, d + 1): the fragment lies where normal · x ≤ offset for each
    touched: Array  # (n, d, 2): whether the medium's surface may divide each face of the cell
    lookup: Lookup


def fragments_of(cells: Cells) -> Fragments:
    """Find the cells' fragments, by cutting along planes that lie in gaps until none is left."""
    d, is_present = len(cells.tree.side), _media_in_cells(cells)
    nodes, media = np.nonzero(is_present.T)
    # `entries` is `Lookup.rows` followed by `Lookup.halves`, both flattened. `places` has the index
    # in it of each fragment's entry.
    entries, places = np.full(is_present.size, OUTSIDE), media * is_present.shape[1] + nodes
    entries[places] = np.arange(len(nodes))
    half_spaces, planes = np.zeros((len(nodes), 0, d + 1)), np.empty((0, d + 1))
    pieces, finished = _surface_pieces(cells, nodes, media), []
    for _ in range(MOST_CUTS):
        cut, normals, low, high = _gaps(cells, pieces, nodes, media)
        if not len(cut):
            break
        new = len(nodes) + np.arange(len(cut))
        nodes, media = np.append(nodes, nodes[cut]), np.append(media, media[cut])
        entries[places[cut]] = OUTSIDE - 1 - len(planes) - np.arange(len(cut))
        places[cut] = len(entries) + 2 * np.arange(len(cut))
        places = np.append(places, places[cut] + 1)
        entries = np.append(entries, np.column_stack([cut, new]))
        planes = np.vstack([planes, np.column_stack([normals, (low + high) / 2])])

        margin = cells.tolerance / 3
        half_spaces = np.pad(np.vstack([half_spaces, half_spaces[cut]]), [(0, 0), (0, 1), (0, 0)])
        half_spaces[cut, -1] = np.column_stack([normals, low + margin])
        half_spaces[new, -1] = -np.column_stack([normals, high - margin])
        is_cut = np.isin(pieces.cells, cut)
        finished.append(take(pieces, ~is_cut))
        behind = take(pieces, is_cut)
        both = join(behind, behind._replace(cells=new[np.searchsorted(cut, behind.cells)]))
        vertices, origins = clip(both.vertices, half_spaces[:, -1:], both.cells)
        pieces = take(both, origins)._replace(vertices=vertices)

    touched = np.zeros((len(nodes), d, 2), bool)
    for some in *finished, pieces:
        np.logical_or.at(touched, some.cells, _divided_faces(cells, some, nodes))
    touched[np.isin(nodes, cells.nearby.cells[cells.is_curved[cells.nearby.owners]])] = True
    rows, halves = np.split(entries.astype(np.int32), [is_present.size])
    lookup = Lookup(rows.reshape(is_present.shape), planes, halves.reshape(-1, 2))
    return Fragments(nodes, media, half_spaces, touched, lookup)


def links_of(cells: Cells, fragments: Fragments) -> Array:
    """The pairs of fragments that may connect through a face, as rows (one, other, axis, sign).

    `other` lies beside `one` along `axis`, in the direction `sign`, and its cell is no smaller.
    """
    tree, d, leaves = cells.tree, len(cells.tree.side), cells.leaves
    nodes, axes, signs = (grid.ravel() for grid in np.meshgrid(leaves, np.arange(d), [-1, 1]))
    levels = tree.level[nodes]
    beyond = tree.place[nodes] + signs[:, None] * np.eye(d, dtype=int)[axes]
    faces = np.flatnonzero(((beyond >= 0) & (beyond < tree.counts << levels[:, None])).all(axis=1))
    neighbours = tree.find(levels[faces], beyond[faces])
    # Each face between two cells is listed only once.
    is_first = (signs[faces] > 0) | (tree.level[neighbours] < levels[faces])
    faces, neighbours = faces[is_first], neighbours[is_first]

    order = np.argsort(fragments.cells, kind="stable")
    pairs, one = matches(nodes[faces], fragments.cells[order], len(tree.level))
    triples, other = matches(neighbours[pairs], fragments.cells[order], len(tree.level))
    faces = faces[pairs[triples]]
    links = np.column_stack([order[one[triples]], order[other], axes[faces], signs[faces]])
    links = links[fragments.media[links[:, 0]] == fragments.media[links[:, 1]]]
    is_in_doubt = np.isin(fragments.cells, cells.nearby.cells)[links[:, :2]].any(axis=1)
    return np.vstack([links[~is_in_doubt], _possible_links(cells, fragments, links[is_in_doubt])])


def _possible_links(cells: Cells, fragments: Fragments, links: Array) -> Array:
    """Keep the links whose two fragments may both have their medium at the face that they share."""
    tree, d = cells.tree, len(cells.tree.side)
    one, other, axes, signs = links.T
    # The face between two cells is one point, one segment or two triangles. Its corners are first
    # listed for axis 0, and then rolled to each link's axis.
    corners = offsets(0, 2, d)[[[[0]], [[0, 1]], [[0, 1, 2], [1, 2, 3]]][d - 1]]
    local = np.array([np.roll(corners, axis, axis=2) for axis in range(d)])[axes]
    local = local + ((signs > 0)[:, None] * np.eye(d)[axes])[:, None, None]
    nodes = np.repeat(fragments.cells[one], corners.size // d)
    faces = tree.places(nodes, local.reshape(-1, d)).T.reshape(-1, d, d)
    owners = np.repeat(np.arange(len(links)), len(corners))
    shared, origins = clip(
        faces, np.hstack([fragments.half_spaces[one], fragments.half_spaces[other]]), owners
    )
    kept, first = np.unique(owners[origins], return_index=True)

    one, other, axes, signs = links[kept].T
    middles, is_joined = shared[first].mean(axis=1), np.ones(len(kept), bool)
    for fragment, outwards in (one, signs), (other, -signs):
        # If no surface divides the face, one point decides for the whole of the shared part.
        rows = np.flatnonzero(~fragments.touched[fragment, axes, (outwards + 1) // 2] & is_joined)
        x = middles - (cells.tolerance / 2 * outwards)[:, None] * np.eye(d)[axes]
        is_joined[rows] = _is_in_medium(cells, x[rows].T, fragments.media[fragment[rows]])
    return links[kept[is_joined]]


def _media_in_cells(cells: Cells) -> Array:
    """A mask (media, nodes) of whether each node is a cell that may hold some of each medium."""
    media, tree, d = cells.equation.media, cells.tree, len(cells.tree.side)
    is_cell = np.isin(np.arange(len(cells.in_play)), cells.leaves)
    if media is None:
        return is_cell[None]
    masks = np.zeros((media.count, len(is_cell)), bool)
    for rule in cells.interior, cells.boundary:
        masks[media.at(rule.points.T), rule.cells] = True
    for sign in 1, -1:
        x = (cells.interfaces.points + sign * media.regions.nudge * cells.interfaces.normals).T
        masks[media.at(x), tree.leaves_at(x)] = True
    # A sliver may hold no quadrature point. So a cell that a material's surface cuts also gets the
    # media of its neighbours, which are found at points just outside the cell.
    cut = np.unique(cells.nearby.cells[cells.nearby.owners > 0])
    seen = masks.copy()
    for local in np.array([-0.05, 0.25, 0.75, 1.05])[offsets(0, 4, d)]:
        masks[:, cut] |= seen[:, tree.leaves_at(tree.places(cut, local))]
    return masks & is_cell


def _surface_pieces(cells: Cells, nodes: Array, media: Array) -> Nearby:
    """The flat pieces that may bound each fragment, with normals that point out of its medium.

    The pieces are sorted by fragment, and their column `cells` holds the fragment's number.
    """
    pieces = cells.pieces()
    pieces = take(pieces, ~cells.is_curved[pieces.owners])
    fragments, rows = matches(nodes, pieces.cells, len(cells.in_play))
    owners, medium = pieces.owners[rows], media[fragments]
    may_bound = (owners == 0) | (owners >= medium)
    normals = pieces.normals[rows] * np.where(owners > medium, -1, 1)[:, None]
    return take(take(pieces, rows)._replace(cells=fragments, normals=normals), may_bound)


def _is_in_medium(cells: Cells, x: Array, media: Array) -> Array:
    """Whether each column of x lies in the domain, and in the medium given for that column."""
    equation = cells.equation
    inside = equation.shape.contains(x)
    return inside if equation.media is None else inside & (equation.media.at(x) == media)


def _face_distances(cells: Cells, pieces: Nearby, nodes: Array) -> tuple[Array, Array]:
    """The least and the greatest distance (n, d, 2) from each piece to its cell's faces.

    The last axis is for the lower and the upper face. The cells' tolerance is subtracted from both
    results, so a negative value means that the distance is within the tolerance.
    """
    low, high = bounds(pieces.vertices)
    start, end = (cells.tree.places(nodes[pieces.cells], corner).T for corner in (0.0, 1.0))
    least, greatest = np.dstack([low - start, end - high]), np.dstack([high - start, end - low])
    return least - cells.tolerance, greatest - cells.tolerance


def _divided_faces(cells: Cells, pieces: Nearby, nodes: Array) -> Array:
    """A mask (n, d, 2) of the faces of its cell that each piece may divide.

    A piece that lies in one face only runs along the edges of the others. So a wall does not link
    the two sides of a film that stands on it.
    """
    is_near, lies_in = (distances < 0 for distances in _face_distances(cells, pieces, nodes))
    return np.where(lies_in.any(axis=(1, 2), keepdims=True), lies_in, is_near)


def _gaps(
    cells: Cells, pieces: Nearby, nodes: Array, media: Array
) -> tuple[Array, Array, Array, Array]:
    """Find at most one gap in each fragment: a slab that holds none of the fragment's medium.

    Returns the fragments that have a gap, the gaps' normals, and the values of normal · x at which
    each gap begins and ends.
    """
    middles, medium = pieces.vertices.mean(axis=1), media[pieces.cells]
    bounds_medium = np.ones(len(medium), bool)
    if cells.equation.media is not None:
        bounds_medium = _is_in_medium(cells, (middles - cells.tolerance * pieces.normals).T, medium)
    in_face = _face_distances(cells, pieces, nodes)[1].min(axis=(1, 2)) < 0
    starts = np.flatnonzero(np.diff(pieces.cells, prepend=-1, append=-1))
    table = contiguous(pieces.vertices), contiguous(pieces.normals), pieces.owners
    near, far = _find_gaps(*table, bounds_medium, in_face, starts, cells.tolerance)
    near, far = near[near >= 0], far[near >= 0]
    normals = pieces.normals[near]
    heights = np.einsum("nvi,ni->nv", pieces.vertices[far], normals)
    within = (middles[near] + pieces.vertices[far, heights.argmin(axis=1)]) / 2
    # A layer that ends at a face of the cell leaves slivers there, but no gap in the cell.
    start, end = (cells.tree.places(nodes[pieces.cells[near]], corner) for corner in (0.0, 1.0))
    within = np.clip(within.T, start + 2 * cells.tolerance, end - 2 * cells.tolerance)
    is_gap = ~_is_in_medium(cells, within, medium[near])
    low, high = (middles[near] * normals).sum(axis=1), heights.min(axis=1)
    return pieces.cells[near[is_gap]], normals[is_gap], low[is_gap], high[is_gap]


@array_kernel
def _find_gaps(
    vertices: Array,
    normals: Array,
    owners: Array,
    bounds_medium: Array,
    in_face: Array,
    starts: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    """For each fragment, find two pieces with an empty slab between them.

    The pieces of group k run from starts[k] to starts[k + 1]. Returns, for each group, the piece at
    which the slab begins, or −1 if none is found, and the nearest piece beyond it. No piece of the
    same shape enters the slab, so one point can tell whether all of it is outside the medium.
    """
    d, groups = normals.shape[1], max(len(starts) - 1, 0)
    near, far = np.full(groups, -1), np.full(groups, -1)
    for group in range(groups):
        first, last = starts[group], starts[group + 1]
        for candidate in range(first, last, 1 + (last - first) // MOST_CANDIDATES):
            surface, nearest, has_more, is_free = 0.0, np.inf, False, bounds_medium[candidate]
            for i in range(d):
                surface += normals[candidate, i] * vertices[candidate, 0, i]
            for piece in range(first, last):
                if not is_free:
                    break
                low, high = np.inf, -np.inf
                for v in range(d):
                    height = -surface
                    for i in range(d):
                        height += normals[candidate, i] * vertices[piece, v, i]
                    low, high = min(low, height), max(high, height)
                is_alongside = in_face[piece] and high - low > tolerance
                if owners[piece] == owners[candidate] and high > tolerance / 4 and not is_alongside:
                    is_free, has_more = low > tolerance, has_more or bounds_medium[piece]
                    if low < nearest:
                        nearest, far[group] = low, piece
            if is_free and has_more:
                near[group] = candidate
                break
    return near, far
