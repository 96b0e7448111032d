"""What the readers of mesh files share: checks, text, rows of numbers, and polygonal faces."""

import importlib
import re
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ..tables import runs
from .stitching import welded

MAX_TRIANGLES = 1_500_000
SIMPLIFY = "export it with a coarser tolerance, or decimate it, as in MeshLab or Blender"

LINES_AT_ONCE = 2**16  # a word takes ten times more memory as a Python object than as a number


class Damaged(ValueError):
    """A mesh file is damaged.

    The message is a clause, such as "it has no header", that will follow the name of the file.
    """


def check_count(triangles: int) -> None:
    """Raise if this number of triangles, which may be a lower bound, exceeds `MAX_TRIANGLES`."""
    if triangles > MAX_TRIANGLES:
        raise ValueError(
            f"the surface has {triangles:,} triangles or more, and the limit is "
            f"{MAX_TRIANGLES:,}; {SIMPLIFY}"
        )


def check_promised_count(promised: int, held: int, name: str) -> None:
    """Raise if the file has fewer of something than its header says."""
    if held < promised:
        raise Damaged(f"its header promises {promised:,} {name}, and it holds {held:,}")


def whole_numbers(numbers: Array, name: str) -> Array:
    """Convert counts or vertex numbers to integers. Raises `Damaged` if any is invalid."""
    if not ((numbers >= 0) & (numbers < 2**31) & (numbers == np.floor(numbers))).all():
        raise Damaged(f"{name} is negative, too large or not a whole number")
    return numbers.astype(np.int64)


def check_arrays(vertices: Array, triangles: Array) -> None:
    """Raise unless all vertices are finite points in space, and all vertex numbers exist."""
    if vertices.ndim != 2 or vertices.shape[1] != 3 or not np.isfinite(vertices).all():
        raise Damaged("a vertex does not have three finite coordinates")
    if not 0 <= triangles.min() <= triangles.max() < len(vertices):
        raise Damaged("a face names a vertex that is missing")


def check_not_truncated(vertices: Array, triangles: Array) -> None:
    """Raise if the surface is open. Call this on a file that shows signs of being truncated.

    An opening then means that data are missing, so it must not be repaired as a hole.
    """
    if len(triangles):
        check_arrays(vertices, triangles)
        if len(welded(vertices, triangles)[0].edges.open_sides):
            raise Damaged("it seems to be cut short, and its surface is open")


def as_ascii(contents: bytes) -> bytes:
    """The text in ASCII, with spaces for tabs and with Unix line ends. It may gain blank lines.

    Keywords and numbers are ASCII. So the encoding does not matter once all other bytes are
    dropped: those of names and comments, a byte-order mark, the zeros of UTF-16 and DOS's Ctrl-Z.
    """
    return contents.translate(bytes.maketrans(b"\t\r", b" \n"), b"\0\x1a" + bytes(range(128, 256)))


def without_comments(text: bytes) -> bytes:
    """The text without comments, blank lines and indents."""
    return re.sub(rb"\n[ \n]+", b"\n", re.sub(rb"#.*", b"", text)).lstrip()


def numbers_in(words: list[bytes]) -> Array:
    """The numbers that these words spell."""
    unread = iter(words)
    try:
        return np.fromiter(map(float, unread), float, len(words))
    except ValueError:
        word = words[len(words) - len([*unread]) - 1].decode()
        hint = " (decimals need a point, not a comma)" if "," in word else ""
        raise Damaged(f"it has {word[:30]!r} in place of a number{hint}") from None


class Rows(NamedTuple):
    """Lines of numbers. Line k is numbers[starts[k] : ends[k]]."""

    numbers: Array
    starts: Array
    ends: Array

    @classmethod
    def of(cls, lines: list[bytes]) -> "Rows":
        """The numbers on these lines."""
        numbers = [np.empty(0)]
        lengths: list[int] = []
        for first in range(0, len(lines), LINES_AT_ONCE):
            chunk = lines[first : first + LINES_AT_ONCE]
            lengths += map(len, map(bytes.split, chunk))
            numbers.append(numbers_in(b" ".join(chunk).split()))
        ends = np.cumsum([0, *lengths])
        return cls(np.concatenate(numbers), ends[:-1], ends[1:])

    def check_lengths(self, places: Array, name: str) -> None:
        """Raise if line k ends before index places[k] of `numbers`.

        `name` says what a line describes, such as "vertex", for the message.
        """
        if (short := places > self.ends).any():
            raise Damaged(f"the line of {name} {short.argmax() + 1:,} is cut short")


class Polygons(NamedTuple):
    """Faces of any number of corners. Checkpoints depend on the order of their triangles."""

    corners: Array  # the vertex numbers of one face after another
    sizes: Array  # the number of corners of each face

    def fans(self) -> Array:
        """Triangles (m, 3) that cut each face in turn into a fan around its first corner."""
        counts = np.maximum(self.sizes - 2, 0)
        check_count(int(counts.sum()))
        faces, offsets = runs(counts)
        hubs = (np.cumsum(self.sizes) - self.sizes)[faces]
        return self.corners[np.column_stack([hubs, hubs + offsets + 1, hubs + offsets + 2])]

    def fans_by_size(self) -> Array:
        """The triangles of `fans`, in the order that trimesh gives them.

        Triangular faces come first, then the first halves of quadrilaterals, then their second
        halves, and then all larger faces.
        """
        triangles = self.fans()
        faces, offsets = runs(np.maximum(self.sizes - 2, 0))
        sizes = self.sizes[faces]
        ranks = np.select([sizes == 3, sizes == 4], [0, 1 + offsets], 3)
        triangles[ranks == 2] = np.roll(triangles[ranks == 2], -1, axis=1)
        return triangles[np.argsort(ranks, kind="stable")]


def from_mesh_extra(package: str, task: str) -> Any:
    """A package of the `mesh` extra, or an error that says how to install it for this task."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f'{task} needs {package}: run pip install ".[mesh]" in a clone, or pip install '
            + package
        ) from error
