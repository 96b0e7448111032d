"""The error for a damaged mesh file, and the checks that the readers share."""

import numpy as np

from ....runtime.arrays import Array
from ..stitching import welded

MAX_TRIANGLES = 1_500_000
SIMPLIFY = "export it with a coarser tolerance, or decimate it, as in MeshLab or Blender"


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
        if len(welded(vertices, triangles).edges.open_sides):
            raise Damaged("it seems to be cut short, and its surface is open")
