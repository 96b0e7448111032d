"""The reader of PLY files, binary and text, with any elements and properties."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ..tables import runs
from .parsing import (
    Damaged,
    Polygons,
    Rows,
    as_ascii,
    check_count,
    check_not_truncated,
    check_promised_count,
    whole_numbers,
    without_comments,
)

# The names of the types, and the letter by which struct and NumPy both know each.
TYPES = {
    name: letter
    for names in (
        "char uchar short ushort int uint float double",
        "int8 uint8 int16 uint16 int32 uint32 float32 float64 int64 uint64 float16",
    )
    for name, letter in zip(names.split(), "bBhHiIfdqQe", strict=False)
}
BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
CORNER_LISTS = "vertex_indices", "vertex_index"


class Property(NamedTuple):
    """A column of an element: one number in each row, or a list preceded by its length."""

    name: str
    type: str  # as struct spells it, with the byte order
    length_type: str | None  # None unless it is a list


class Element(NamedTuple):
    """A table of the file, such as that of the vertices."""

    name: str
    rows: int
    properties: list[Property]


# For each property of an element: all its numbers, and how many of them each row has.
Table = dict[str, tuple[Array, Array]]


def read_ply(contents: bytes) -> tuple[Array, Array]:
    """The vertices (n, 3) and triangles (m, 3) of a PLY file."""
    text = as_ascii(contents)
    if b"ply" not in text[:99].lower():
        raise Damaged('it does not start with "ply"')
    is_binary, elements = _header(text[: _end_of_header(text)].decode())
    named = {element.name: element for element in elements}
    if not all(name in named and named[name].rows for name in ("vertex", "face")):
        return np.empty((0, 3)), np.empty((0, 3), int)
    check_count(named["face"].rows)
    if is_binary:
        tables = dict(_binary_tables(contents, _end_of_header(contents), elements))
    else:
        text = without_comments(text[_end_of_header(text) :])
        tables = dict(_text_tables(text, elements))

    if not {"x", "y", "z"} <= {p.name for p in named["vertex"].properties if not p.length_type}:
        raise Damaged("its vertices lack one of the properties x, y and z")
    vertices = np.column_stack([tables["vertex"][axis][0] for axis in "xyz"])
    lists = [one.name for one in named["face"].properties if one.length_type]
    if not lists or (len(lists) > 1 and not set(lists) & set(CORNER_LISTS)):
        raise Damaged("its faces lack the property vertex_indices")
    corners, sizes = tables["face"][min(lists, key=lambda name: name not in CORNER_LISTS)]
    faces = Polygons(whole_numbers(corners, "a vertex number"), sizes)
    # The order of the triangles identifies a mesh in checkpoints, so this choice must not change.
    is_bare = is_binary and len(elements) == 2 and len(named["face"].properties) == 1
    triangles = faces.fans() if is_bare else faces.fans_by_size()
    if not is_binary and not text.endswith(b"\n"):  # the last number may have lost digits
        if [one for one in elements if one.rows][-1].name == "vertex":
            raise Damaged("it seems to be cut short, as its last vertex has no line end")
        check_not_truncated(vertices, triangles)
    return vertices, triangles


def _end_of_header(contents: bytes) -> int:
    """The byte at which the rows start."""
    # Binary data may start with a line feed, so the header's own kind of line end is matched.
    if not (end := re.search(rb"(\r\n|\n|\r)[ \t]*end_header[ \t]*(\1|\r?\n)", contents)):
        raise Damaged('it stops before "end_header"')
    return end.end()


def _header(text: str) -> tuple[bool, list[Element]]:
    """Whether the file is binary, and its elements."""
    order, elements = None, []
    for line in text.split("\n"):
        match line.split():
            case ["format", encoding, *_] if encoding.lower() in BYTE_ORDERS:
                order = BYTE_ORDERS[encoding.lower()]
            case ["element", name, rows] if rows.isdigit() and len(rows) < 16:
                elements.append(Element(name, int(rows), []))
            case ["property", kind, name] if elements and kind in TYPES:
                elements[-1].properties.append(Property(name, f"{order}{TYPES[kind]}", None))
            case ["property", "list", length, kind, name] if elements and (
                {length, kind} <= TYPES.keys()
            ):
                types = f"{order}{TYPES[kind]}", f"{order}{TYPES[length]}"
                elements[-1].properties.append(Property(name, *types))
            case ["format" | "element" | "property", *_]:
                raise Damaged(f"its header has the line {line.strip()[:60]!r}, which PLY forbids")
        if elements and order is None:
            raise Damaged('its header has no "format" line')
    return bool(order), elements


def _text_tables(text: bytes, elements: list[Element]) -> Iterator[tuple[str, Table]]:
    """The name and table of each element of a text file.

    Numbers are read in double precision, as they may have more digits than their declared type.
    """
    lines, first = text.splitlines(), 0
    for element in elements:
        check_promised_count(element.rows, len(lines) - first, f"rows of {element.name!r}")
        rows, table = Rows.of(lines[first : first + element.rows]), {}
        first, places = first + element.rows, rows.starts
        for name, _, length_type in element.properties:
            sizes = np.ones(element.rows, int)
            if length_type:
                rows.check_lengths(places + 1, element.name)
                sizes, places = whole_numbers(rows.numbers[places], "a list's length"), places + 1
            rows.check_lengths(places + sizes, element.name)
            owners, offsets = runs(sizes)
            table[name], places = (rows.numbers[places[owners] + offsets], sizes), places + sizes
        yield element.name, table


def _binary_tables(
    contents: bytes, start: int, elements: list[Element]
) -> Iterator[tuple[str, Table]]:
    """The name and table of each element of a binary file, whose rows begin at byte `start`."""
    for element in (one for one in elements if one.rows and one.properties):
        bounds, table = _row_bounds(contents, start, element), {}
        places, start = bounds[:-1], int(bounds[-1])
        for name, kind, length_type in element.properties:
            sizes, width = np.ones(element.rows, int), struct.calcsize(kind)
            if length_type:
                sizes = _numbers_at(contents, places, length_type).astype(int)
                places = places + struct.calcsize(length_type)
            owners, offsets = runs(sizes)
            table[name] = _numbers_at(contents, places[owners] + width * offsets, kind), sizes
            places = places + width * sizes
        yield element.name, table


def _numbers_at(contents: bytes, places: Array, kind: str) -> Array:
    """The numbers of one type that start at these bytes."""
    count = len(contents) - struct.calcsize(kind) + 1
    with np.errstate(invalid="ignore"):  # a NaN is reported later
        return np.ndarray((count,), kind, contents, strides=(1,))[places].astype(float)


def _row_bounds(contents: bytes, start: int, element: Element) -> Array:
    """The byte at which each row of an element starts, followed by the end of the last row."""
    layout = [
        (struct.calcsize(kind), struct.Struct(length_type) if length_type else None)
        for _, kind, length_type in element.properties
    ]
    bounds, place = [start], start
    while len(bounds) <= element.rows:
        lengths = []  # for each list of this row: where its length is, its type, and its value
        for width, length in layout:
            size = 1
            if length:
                if place + length.size <= len(contents):
                    (size,) = length.unpack_from(contents, place)
                if not 0 <= size < 2**31:
                    raise Damaged("a list's length is negative or too large")
                lengths.append((place, length.format, size))
                place += length.size
            place += width * int(size)
        if place > len(contents):
            check_promised_count(element.rows, len(bounds) - 1, f"rows of {element.name!r}")
        # Most often all rows are laid out as the first one is, and need not be parsed one by one.
        if len(bounds) == 1 and start + element.rows * (place - start) <= len(contents):
            shifts = (place - start) * np.arange(element.rows + 1)
            if all((_numbers_at(contents, at + shifts[:-1], t) == n).all() for at, t, n in lengths):
                return start + shifts
        bounds.append(place)
    return np.array(bounds)
