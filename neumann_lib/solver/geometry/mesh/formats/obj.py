"""OBJ files. trimesh reads them, after they are rewritten to avoid forms that it misreads."""

import io
import re
import warnings

import numpy as np

from .....paper.checks import caller_level
from ....runtime.arrays import Array
from ..extra import from_mesh_extra
from .faults import Damaged, check_count, check_not_truncated
from .text import as_ascii, numbers_in, without_comments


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
        warnings.warn(
            "the OBJ file has vertices that no face uses, so it may be cut short; check "
            "the solid's volume, or export it again",
            stacklevel=caller_level(),
        )
