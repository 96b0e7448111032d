"""VTK's XML format for an unstructured grid, with arrays that are compressed and in base 64."""

import base64
import zlib
from typing import BinaryIO
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from ..runtime.arrays import Array

CELL_TYPES = {2: 3, 3: 5, 4: 10}  # by the number of vertices: VTK_LINE, VTK_TRIANGLE, VTK_TETRA
TYPE_NAMES = {"<f8": "Float64", "<i4": "Int32", "|u1": "UInt8"}
BLOCK = 2**20  # bytes that are compressed together
COMPRESSION = 1  # zlib's level; higher ones take five times as long, and save a tenth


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
