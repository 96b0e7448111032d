"""Mesh files as programs save them, rewritten into the forms that trimesh reads rightly."""

import codecs
import contextlib
import re
import struct
from pathlib import Path

import numpy as np

STL_HEADER, STL_TRIANGLE = 84, 50  # bytes, in the binary format
# The names of PLY's types, and struct's letter for each.
PLY_TYPES = {
    name.encode(): letter
    for names in (
        "char uchar short ushort int uint float double",
        "int8 uint8 int16 uint16 int32 uint32 float32 float64",
    )
    for name, letter in zip(names.split(), "bBhHiIfd", strict=True)
}


def normalised(path: Path, kind: str) -> bytes:
    """The contents of a file of this kind, which is "stl", "obj", "ply" or "off"."""
    contents = path.read_bytes()
    if kind == "ply" and b"format binary" in contents[:1000]:
        return _binary_ply(contents)
    is_wide = contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if kind == "stl" and binary_stl_count(contents):
        return contents
    if kind == "stl" and len(contents) >= STL_HEADER and b"\0" in contents[:999] and not is_wide:
        return _unpadded_stl(path, contents)
    if is_wide:
        contents = contents.decode("utf-16", "replace").encode()
    # Only names and comments can hold more than ASCII, so that may go, byte-order mark and all.
    text = contents.translate(bytes.maketrans(b"\t\r", b" \n"), bytes(range(128, 256)))
    if kind in ("obj", "off"):
        text = re.sub(rb"#.*", b"", text)
    text = re.sub(rb"\n[ \n]+", b"\n", text).lstrip()  # blank lines and indents
    if kind == "stl":
        return _text_stl(path, text)
    if kind == "ply":  # the text may hold more digits than the type that it declares
        return re.sub(rb"property float(32)? ", b"property double ", text)
    return _absolute_obj(text) if kind == "obj" else text


def binary_stl_count(contents: bytes) -> int:
    """The triangles in a whole binary STL file; 0 if it is anything else."""
    count = _promised_count(contents)
    return count if len(contents) == STL_HEADER + STL_TRIANGLE * count else 0


def _promised_count(contents: bytes) -> int:
    return int.from_bytes(contents[STL_HEADER - 4 : STL_HEADER], "little")


def _unpadded_stl(path: Path, contents: bytes) -> bytes:
    """Without the few bytes that some programs add at the end."""
    count, held = _promised_count(contents), (len(contents) - STL_HEADER) // STL_TRIANGLE
    if count != held:
        raise ValueError(
            f"{path} is damaged: its header promises {count:,} triangles, and it holds {held:,}; "
            "export it again"
        )
    return contents[: STL_HEADER + STL_TRIANGLE * count]


def _text_stl(path: Path, text: bytes) -> bytes:
    """Without names, which may hold keywords. trimesh would skip a solid that is cut short."""
    text = re.sub(rb"(?i)\n(end)?solid.*", rb"\n\1solid", b"\n" + text).lstrip()
    if b"vertex" in text.lower().rpartition(b"endsolid")[2]:
        raise ValueError(f'{path} is damaged: it stops before "endsolid"; export it again')
    return text


def _absolute_obj(text: bytes) -> bytes:
    """A negative number counts back from the latest vertex; for trimesh, from the file's last."""
    text = text.replace(b"\\\n", b" ")
    if not re.search(rb"\nf[^\n-]*-", text):
        return text
    lines, vertices = [], 0
    for line in text.split(b"\n"):
        vertices += line.startswith(b"v ")
        if line.startswith(b"f "):
            numbers = map(int, re.findall(rb" (-?\d+)", line))
            line = b"f" + b"".join(b" %d" % (k if k > 0 else vertices + 1 + k) for k in numbers)
        lines.append(line)
    return b"\n".join(lines)


def _binary_ply(contents: bytes) -> bytes:
    """With a header in ASCII, and if it is laid out as usual, with faces of one size."""
    header, end, body = contents.partition(b"end_header\n")
    header = header.translate(None, bytes(range(128, 256)))
    with contextlib.suppress(LookupError, ValueError, struct.error):  # trimesh may still know it
        header, body = _with_triangles(header, body)
    return header + end + body


def _with_triangles(header: bytes, body: bytes) -> tuple[bytes, bytes]:
    """Cut a binary PLY's faces into fans: trimesh takes them all to be as large as the first."""
    order = "<" if b"little_endian" in header else ">"
    _, vertex, face = header.split(b"\nelement ")
    ((size, index),) = re.findall(rb"\nproperty list (\w+) (\w+)", face)
    if face.count(b"\nproperty") > 1 or not face.startswith(b"face"):
        raise ValueError("another layout")
    row = "".join(PLY_TYPES[name] for name in re.findall(rb"\nproperty (\w+)", vertex))
    first = at = int(vertex.split()[1]) * struct.calcsize(order + row)
    size, index = (struct.Struct(order + PLY_TYPES[name]) for name in (size, index))
    fans = []  # for each triangle, where its first vertex number starts, and where the other two do
    for _ in range(int(face.split()[1])):
        (corners,), at = size.unpack_from(body, at), at + size.size
        fans += [(at, at + k * index.size) for k in range(1, corners - 1)]
        at += corners * index.size
    hubs, rims, data = *np.transpose(fans)[:, :, None], np.frombuffer(body, np.uint8)
    threes = np.tile(np.frombuffer(size.pack(3), np.uint8), (len(fans), 1))
    numbers = data[hubs + np.arange(index.size)], data[rims + np.arange(2 * index.size)]
    header = re.sub(rb"element face +\d+", b"element face %d" % len(fans), header)
    return header, body[:first] + np.hstack([threes, *numbers]).tobytes()
