"""Readers of mesh files. Each turns a file's bytes into vertices (n, 3) and triangles (m, 3).

trimesh reads OBJ, once the text is rewritten to avoid forms that it misreads. The other formats
state their own length, and are read here: trimesh does not check that length, misreads several
valid layouts, and needs gigabytes for a large text file.
"""

import io
import re
from collections.abc import Iterator

import numpy as np

from ....paper.checks import warn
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
    from_mesh_extra,
    numbers_in,
    whole_numbers,
    without_comments,
)
from .ply import read_ply
from .triangles import frames

HEADER = 84  # bytes, of which the last four count the triangles
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
BYTES_AT_ONCE = 2**22  # of text, so that a large file is never copied whole
LINE_END = re.compile(rb"[\r\n]")

# Before "OFF", a 4 says that each vertex has a homogeneous coordinate, and an n that the dimension
# follows. The other letters add columns after the coordinates.
KEYWORD = re.compile(rb"(ST)?(C)?(N)?(4)?(n)?OFF *(BINARY)?\s*")
COLUMNS = 2, 4, 3, 1  # that ST, C, N and 4 add
COUNTS = re.compile(rb"\s*(\d\S*)\s+(\S+)(?: +\S+|\s+\S+(?= *\n))?\s*")  # the third is optional


def read_stl(contents: bytes) -> tuple[Array, Array]:
    """The vertices (3m, 3) and triangles (m, 3) of an STL file. No vertex is shared."""
    promised = int.from_bytes(contents[HEADER - 4 : HEADER], "little")
    held, spare = divmod(len(contents) - HEADER, RECORD.itemsize)
    has_zeros = b"\0\0" in contents[:999]  # a single zero may be text in UTF-16
    if held >= 0 and (has_zeros or (held, spare) == (promised, 0)):
        check_count(min(promised, held))
        with np.errstate(invalid="ignore"):  # a NaN is reported later
            records = np.frombuffer(contents, RECORD, held, HEADER)["corners"].astype(float)
        vertices = records[:promised]
        if promised > held or (promised < held and not _is_padding(records[promised:], vertices)):
            raise Damaged(f"its header promises {promised:,} triangles, and it holds {held:,}")
    else:
        vertices = _text_vertices(contents)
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


def read_obj(contents: bytes) -> tuple[Array, Array]:
    """The vertices (n, 3) and triangles (m, 3) of an OBJ file.

    trimesh is given only the bytes, so it does not look for textures on the disk.
    """
    trimesh = from_mesh_extra("trimesh", "reading an OBJ file")
    text = b"\n" + without_comments(as_ascii(contents)).replace(b"\\\n", b" ")
    check_count(faces := text.count(b"\nf "))
    if not faces:
        return np.empty((0, 3)), np.empty((0, 3), int)
    text = _with_absolute_numbers(text)
    try:
        mesh = trimesh.load_mesh(io.BytesIO(text), "obj", process=False, skip_materials=True)
        vertices, triangles = np.array(mesh.vertices), np.array(mesh.faces)
    except Exception:  # trimesh's messages describe its own code, and not the file
        # This raises a more helpful error if a coordinate is not a number.
        numbers_in(b" ".join(re.findall(rb"\nv (.*)", text)).split())
        raise Damaged(
            "a line of a vertex or a face is incomplete, or a face names a vertex that is missing"
        ) from None
    _check_ending(text, vertices, triangles)
    return vertices, triangles


def _with_absolute_numbers(text: bytes) -> bytes:
    """The text with negative vertex numbers replaced by positive ones.

    In the format, a negative number counts back from the latest vertex. trimesh would count back
    from the last vertex of the file.
    """
    if not re.search(rb"\nf[^\n-]*-", text):
        return text
    lines, vertices = [], 0
    for line in text.split(b"\n"):
        vertices += line.startswith(b"v ")
        if line.startswith(b"f "):
            numbers = map(int, re.findall(rb" (-?\d{1,18})", line))
            line = b"f" + b"".join(b" %d" % (k if k > 0 else vertices + 1 + k) for k in numbers)
        lines.append(line)
    return b"\n".join(lines)


def _check_ending(text: bytes, vertices: Array, triangles: Array) -> None:
    """Raise or warn if the file seems to be truncated.

    The format has no counts. But a truncated file ends within a line, or leaves its first or last
    vertex unused. Its surface may still be closed, and only lack a cavity.
    """
    last, ends_line = text.count(b"\nv "), text.endswith(b"\n")
    # Points and lines use vertices too. The number of a texture or a normal follows a slash.
    is_used = all(re.search(rb"\n[flp][^\n]* 0*%d(?!\d)" % k, text) for k in (1, last))
    words = text[text.rfind(b"\n") :].split()  # of a last line that has no line end
    if 0 < len(words) < 4 and words[0] in (b"v", b"f"):
        raise Damaged("it stops within the line of a vertex or a face")
    if not (is_used and ends_line):
        check_not_truncated(vertices, triangles)
    if not is_used:
        warn(
            "the OBJ file has vertices that no face uses, so it may be cut short; check "
            "the solid's volume, or export it again",
            UserWarning,
        )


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
    least_lengths = rows.numbers[rows.starts] + 1  # of a face, which starts with its size
    least_lengths[:vertex_count] = 3 + is_homogeneous
    if len(lines) < vertex_count + face_count or (rows.ends - rows.starts < least_lengths).any():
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
    line_ends, ends = lines.ends[lines.ends > place].tolist(), []
    while place < len(numbers) and 3 <= numbers[place] < len(numbers) - place:
        ends.append(place := place + 1 + int(numbers[place]))
    if len(line_ends) == face_count and (len(ends), place) != (face_count, len(numbers)):
        ends = line_ends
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
    sizes = whole_numbers(rows.numbers[rows.starts], "the size of a face")
    rows.check_lengths(rows.starts + 1 + sizes, "face")
    faces, offsets = runs(sizes)
    corners = rows.numbers[rows.starts[faces] + 1 + offsets]
    return Polygons(whole_numbers(corners, "a vertex number"), sizes)


READERS = {"stl": read_stl, "obj": read_obj, "ply": read_ply, "off": read_off}
