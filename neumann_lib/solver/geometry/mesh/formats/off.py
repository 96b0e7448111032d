"""OFF files, as Geomview defines them."""

import re

import numpy as np

from ....runtime.arrays import Array
from ...chunks import runs
from .faults import Damaged, check_count, check_not_truncated, check_promised_count, whole_numbers
from .polygons import Polygons
from .text import Rows, as_ascii, numbers_in, without_comments

# Before "OFF", a 4 says that each vertex has a homogeneous coordinate, and an n that the dimension
# follows. The other letters add columns after the coordinates.
KEYWORD = re.compile(rb"(ST)?(C)?(N)?(4)?(n)?OFF *(BINARY)?\s*")
COLUMNS = 2, 4, 3, 1  # that ST, C, N and 4 add
COUNTS = re.compile(rb"\s*(\d\S*)\s+(\S+)(?: +\S+|\s+\S+(?= *\n))?\s*")  # the third is optional


def read_off(contents: bytes) -> tuple[Array, Array]:
    """The vertices (n, 3) and triangles (m, 3) of an OFF file."""
    text = without_comments(as_ascii(contents))
    keyword = KEYWORD.search(text)  # it may be left out
    *letters, has_dimension, is_binary = keyword.groups() if keyword else [b""] * 6
    body = text[keyword.end() if keyword else 0 :]
    if is_binary or (has_dimension and not re.match(rb"3\s", body)):
        raise ValueError(
            "an OFF file must be text, and have three dimensions; export it so, or as STL"
        )
    if not (header := COUNTS.match(body, 2 if has_dimension else 0)):
        raise Damaged("its header does not count the vertices and the faces")
    counts = whole_numbers(numbers_in([*header.groups()]), "a count in its header")
    vertex_count, face_count = counts.tolist()
    check_count(face_count)
    lines, is_homogeneous = body[header.end() :].splitlines(), bool(letters[3])

    rows = Rows.of(lines[: vertex_count + face_count])
    is_too_short = (rows.ends - rows.starts)[:vertex_count] < 3 + is_homogeneous
    if len(lines) < vertex_count + face_count or is_too_short.any():
        width = 3 + sum(count for count, letter in zip(COLUMNS, letters, strict=True) if letter)
        rows = _one_to_a_row(Rows.of(lines), vertex_count, face_count, width)
    numbers, starts, ends = rows
    vertices = _vertices(numbers, starts[:vertex_count], is_homogeneous)
    triangles = _faces(Rows(numbers, starts[vertex_count:], ends[vertex_count:])).fans_by_size()
    if not text.endswith(b"\n"):  # the last number may have lost digits
        check_not_truncated(vertices, triangles)
    return vertices, triangles


def _one_to_a_row(lines: Rows, vertex_count: int, face_count: int, width: int) -> Rows:
    """A row for each vertex and each face, from lines that break anywhere.

    A face's colour runs to the end of its line, so only faces with a line each may have one.
    """
    numbers, place = lines.numbers, vertex_count * width
    check_promised_count(vertex_count, len(numbers) // width, "vertices")
    ends = lines.ends[lines.ends > place].tolist()
    if len(ends) != face_count:
        ends = []
        while place < len(numbers) and 3 <= numbers[place] < len(numbers) - place:
            ends.append(place := place + 1 + int(numbers[place]))
        check_promised_count(face_count, len(ends), "faces")
    bounds = np.array([*range(0, vertex_count * width + 1, width), *ends[:face_count]])
    if not (numbers[bounds[vertex_count:-1]] >= 3).all():
        raise Damaged("its lines do not hold the vertices and the faces that its header promises")
    return Rows(numbers, bounds[:-1], bounds[1:])


def _vertices(numbers: Array, starts: Array, is_homogeneous: bool) -> Array:
    vertices = numbers[starts[:, None] + np.arange(3)]
    with np.errstate(all="ignore"):  # a point at infinity is reported later
        return vertices / numbers[starts + 3, None] if is_homogeneous else vertices


def _faces(rows: Rows) -> Polygons:
    """The faces on these lines, each of which has a count, vertex numbers and perhaps a colour."""
    rows.check_lengths(rows.starts + 1, "face")
    sizes = whole_numbers(rows.numbers[rows.starts], "the size of a face")
    rows.check_lengths(rows.starts + 1 + sizes, "face")
    faces, offsets = runs(sizes)
    corners = rows.numbers[rows.starts[faces] + 1 + offsets]
    return Polygons(whole_numbers(corners, "a vertex number"), sizes)
