"""Exports a field as a .vtu file for ParaView.

The simplices of a `tiling` are bisected until linear interpolation resolves the field. They are
written as an unstructured grid in VTK's XML format, with compressed arrays in base 64.
"""

import base64
import itertools
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from ...paper.checkpoint import replacing
from ..fitting.splines.tree import Tree
from ..runtime.arrays import Array
from .fitted import FittedField, is_within
from .tiling import Tiling, tiling

# The error allowed in linear interpolation is SHARE_OF_ERROR of the field's own error, but between
# the two shares of the field's range. The lower share depends on the dimension, since accuracy
# costs most in 3D.
SHARE_OF_ERROR = 0.25
LEAST_SHARE_OF_RANGE, MOST_SHARE_OF_RANGE = {1: 1e-6, 2: 1e-4, 3: 1e-3}, 5e-3
# The largest relative error that is allowed where u is huge, near a point source.
MOST_SHARE_OF_VALUE = 0.05
# The file does not resolve u within this share of the domain's extent from a point source.
SOURCE_RADIUS = 1e-3

MOST_SIMPLICES = 1_000_000  # ParaView still slices this many quickly, from a file of some 20 MB
MOST_ROUNDS = 20  # of bisection; a function that needs more has a jump
# By dimension: about how many simplices one bisected edge adds.
SIMPLICES_PER_CUT = {1: 1, 2: 3, 3: 10}

CELL_TYPES = {2: 3, 3: 5, 4: 10}  # by the number of vertices: VTK_LINE, VTK_TRIANGLE, VTK_TETRA
TYPE_NAMES = {"<f8": "Float64", "<i4": "Int32", "|u1": "UInt8"}
BLOCK = 2**20  # bytes that are compressed together
COMPRESSION = 1  # zlib's level; higher ones take five times as long, and save a tenth


def export(field: FittedField, error: float, given: str | os.PathLike[str]) -> None:
    """Write the field to the path `given`. `error` is the field's error, or NaN if unknown."""
    with replacing(_checked_path(given)) as file:
        grid, values = _sampled_on_simplices(field, error)
        cell_data = {"material": grid.media} if field.equation.media else {}
        write_vtu(file, grid.points, grid.simplices, {"u": values}, cell_data)


def _checked_path(given: str | os.PathLike[str]) -> Path:
    """The user's argument as a path. Raises unless it names a .vtu file in an existing folder."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f'export needs the name of a file, such as "u.vtu"; got {given!r:.60}')
    path = Path(given).expanduser()
    if path.is_dir():
        raise ValueError(f'{path} is a folder; give the name of a file, such as "{path / "u.vtu"}"')
    if path.suffix.lower() != ".vtu":
        raise ValueError(
            f'export writes only VTK\'s .vtu format; name the file "{path.stem}.vtu", not '
            f'"{path.name}". ParaView can save it in other formats.'
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"cannot write {path.name}, as there is no folder {path.parent}; make it first"
        )
    return path


def _sampled_on_simplices(field: FittedField, error: float) -> tuple[Tiling, Array]:
    """Simplices that resolve the field, and its values at their points."""
    shape, d = field.equation.shape, field.equation.shape.dimension
    # u is infinite at the point sources, except on a line.
    poles = field.source_points if d > 1 else field.source_points[:, :0]
    radius = SOURCE_RADIUS * shape.extent

    def u(x: Array) -> Array:
        return field(shape.pull_inside(np.ascontiguousarray(x)))

    def is_singular(x: Array) -> Array:
        return np.asarray(field.is_near_jump(x) | is_within(x, poles, radius))

    grid = tiling(field.equation, _split_at(field.tree, field.source_points, radius))
    # The grid's points crowd around a point source, where u is unbounded, so they would give no
    # useful range. In that case use only the probes.
    x = field.equation.probes if poles.size else np.hstack([field.equation.probes, grid.points.T])
    usual = u(x[:, ~is_singular(x)])
    middle = np.median(usual)
    span = max(np.ptp(usual), 1e-6 * np.abs(usual).max(), np.finfo(float).tiny ** 0.5)
    share = np.clip(
        np.nan_to_num(SHARE_OF_ERROR * error / span), LEAST_SHARE_OF_RANGE[d], MOST_SHARE_OF_RANGE
    )

    def allowed(x: Array, values: Array) -> Array:
        """The error allowed at x. It grows where the values are beyond the usual range.

        Otherwise a point source would take all the simplices.
        """
        beyond = np.maximum(np.abs(values - middle) / span, 1)
        return np.where(
            is_singular(x), np.inf, span * np.minimum(share * beyond, MOST_SHARE_OF_VALUE) * beyond
        )

    grid, values = refined(grid, u, allowed)
    regular = values[~is_singular(grid.points.T)]
    return grid, values.clip(regular.min(), regular.max())


def _split_at(tree: Tree, x: Array, radius: float) -> Tree:
    """Refine the tree until the leaves that hold the columns of x are at most 4 · radius wide."""
    while x.size:
        leaves = np.unique(tree.leaves_at(x))
        if not len(leaves := leaves[tree.sides(leaves).max(axis=1) > 4 * radius]):
            break
        tree = tree.split(leaves)
    return tree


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


def write_vtu(
    file: BinaryIO,
    points: Array,
    simplices: Array,
    point_data: dict[str, Array],
    cell_data: dict[str, Array],
) -> None:
    """Write a grid of simplices on points (n, d), with float point data and integer cell data.

    ParaView colours the grid by the first item of `point_data`.
    """
    root = Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )
    (count, corners), grid = simplices.shape, SubElement(root, "UnstructuredGrid")
    piece = SubElement(grid, "Piece", NumberOfPoints=str(len(points)), NumberOfCells=str(count))
    in_space = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    coordinates = _add_array(SubElement(piece, "Points"), "points", in_space, "<f8")
    coordinates.set("NumberOfComponents", "3")
    cells = SubElement(piece, "Cells")
    _add_array(cells, "connectivity", simplices, "<i4")
    _add_array(cells, "offsets", corners * np.arange(1, count + 1), "<i4")
    _add_array(cells, "types", np.full(count, CELL_TYPES[corners]), "|u1")
    at_points = SubElement(piece, "PointData", Scalars=next(iter(point_data)))
    for name, values in point_data.items():
        _add_array(at_points, name, values, "<f8")
    in_cells = SubElement(piece, "CellData")
    for name, values in cell_data.items():
        _add_array(in_cells, name, values, "<i4")
    indent(root)
    ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)


def _add_array(parent: Element, name: str, values: Array, dtype: str) -> Element:
    """Add `values` to `parent` as a compressed DataArray element, and return that element.

    The header holds the number of blocks, the size of a block, the size of the last block, and the
    compressed size of each block. The header and the blocks are encoded in base 64 separately.
    """
    raw = values.astype(dtype).tobytes()
    blocks = [zlib.compress(raw[k : k + BLOCK], COMPRESSION) for k in range(0, len(raw), BLOCK)]
    header = np.array([len(blocks), BLOCK, len(raw) % BLOCK or BLOCK, *map(len, blocks)], "<u8")
    element = SubElement(parent, "DataArray", type=TYPE_NAMES[dtype], Name=name, format="binary")
    element.text = (
        base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))
    ).decode()
    return element
