"""STL files, binary and text."""

import re
from collections.abc import Iterator

import numpy as np

from ....runtime.arrays import Array
from ..triangles import frames
from .faults import Damaged, check_count
from .text import UTF16_MARKS, as_ascii, from_utf16, numbers_in

HEADER = 84  # bytes, of which the last four count the triangles
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
BYTES_AT_ONCE = 2**22  # of text, so that a large file is never copied whole
LINE_END = re.compile(rb"[\r\n]")


def read_stl(contents: bytes) -> tuple[Array, Array]:
    """The vertices (3m, 3) and triangles (m, 3) of an STL file. No vertex is shared."""
    promised = int.from_bytes(contents[HEADER - 4 : HEADER], "little")
    held, spare = divmod(len(contents) - HEADER, RECORD.itemsize)
    has_zeros = b"\0" in contents[:999] and not contents.startswith(UTF16_MARKS)
    if held >= 0 and (has_zeros or (held, spare) == (promised, 0)):
        check_count(min(promised, held))
        with np.errstate(invalid="ignore"):  # a NaN is reported later
            records = np.frombuffer(contents, RECORD, held, HEADER)["corners"].astype(float)
        vertices = records[:promised]
        if promised > held or (promised < held and not _is_padding(records[promised:], vertices)):
            raise Damaged(f"its header promises {promised:,} triangles, and it holds {held:,}")
    else:
        vertices = _text_vertices(from_utf16(contents))
    return vertices.reshape(-1, 3), np.arange(vertices.size // 3).reshape(-1, 3)


def _is_padding(extra: Array, corners: Array) -> bool:
    """Whether no record after those that the header counts could be a triangle of the same part."""
    if not len(corners):
        return False
    with np.errstate(invalid="ignore"):
        extent = np.ptp(corners, axis=(0, 1)).max()
        is_near = np.abs(extra - corners[0, 0]).max(axis=(1, 2)) < 100 * extent
        return not (frames(extra[is_near])[1] > 1e-9 * extent).any()


def _text_vertices(contents: bytes) -> Array:
    """The coordinates of all vertices in a text file, as one flat array."""
    check_count(sum(text.count(b"vertex") for text in _text_chunks(contents)) // 3)
    coordinates, facets, tail = [np.empty(0)], 0, b""
    for text in _text_chunks(contents):
        rows = re.findall(rb"vertex([^\nv]*)", text)
        coordinates.append(numbers_in(b" ".join(rows).split()))
        if len(coordinates[-1]) != 3 * len(rows):
            raise Damaged("a vertex does not have three coordinates")
        facets += text.count(b"endfacet")
        tail = text if text.strip() else tail
    _, end, rest = tail.rpartition(b"endsolid")
    if not end or b"vertex" in rest or (rest.strip() and b"solid".startswith(rest.strip()[:5])):
        raise Damaged('it stops before "endsolid"')
    vertices = np.concatenate(coordinates)
    if len(vertices) % 9 or len(vertices) > 9 * facets > 0:
        raise Damaged("a facet does not have three vertices")
    return vertices


def _text_chunks(contents: bytes) -> Iterator[bytes]:
    """The text in chunks of whole lines, in lower case.

    The names of solids are removed, because they may contain keywords.
    """
    start = 0
    while start < len(contents):
        found = LINE_END.search(contents, start + BYTES_AT_ONCE)
        end = found.end() if found else len(contents)
        yield re.sub(rb"solid.*", b"solid", as_ascii(contents[start:end]).lower())
        start = end
