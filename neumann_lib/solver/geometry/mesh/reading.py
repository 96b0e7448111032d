"""Convert a file, a trimesh object or arrays into vertices (n, 3) and triangles (m, 3)."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ....paper.checks import finite
from ...runtime.arrays import Array
from .formats import READERS
from .formats.faults import MAX_TRIANGLES, SIMPLIFY, Damaged, check_arrays, check_count

MAX_BYTES = 600e6  # a file of MAX_TRIANGLES is smaller than this, even as text
FACES_MESSAGE = "faces must be rows of three or more vertex numbers, as in [[0, 1, 2], ...]"


def vertices_and_triangles(surface: Any, faces: Any) -> tuple[Array, Array]:
    """The checked vertices (n, 3) and triangles (m, 3) that the arguments of `Mesh` give."""
    if faces is not None:
        vertices = surface
    elif isinstance(surface, str | os.PathLike):
        vertices, faces = _read(Path(surface).expanduser())
    else:
        vertices, faces = _arrays_of_trimesh(surface)
    if isinstance(faces, str) or not hasattr(faces, "__len__"):
        raise TypeError(
            f"{FACES_MESSAGE}; got {faces!r:.60}. To unite solids, give them in one list"
        )
    vertices = finite("vertices", vertices)
    if not vertices.size or not len(faces):
        raise ValueError("the surface is empty: it has no faces; give a closed surface")
    triangles = _triangles(faces)
    if vertices.ndim != 2 or vertices.shape[1] != 3:
        raise ValueError(
            f"vertices must have shape (n, 3); got {vertices.shape}. In the plane, use nl.Polygon"
        )
    check_count(len(triangles))
    if (wrong := (triangles < 0) | (triangles >= len(vertices))).any():
        raise ValueError(
            f"a face names vertex {triangles[wrong][0]}, but the vertices are numbered from 0 to "
            f"{len(vertices) - 1}; if the faces count from 1, give faces - 1"
        )
    return vertices, triangles


def _arrays_of_trimesh(surface: Any) -> tuple[Any, Any]:
    """The vertices and faces of a `trimesh.Trimesh` or a `trimesh.Scene`."""
    surface = surface.to_mesh() if hasattr(surface, "to_mesh") else surface
    if not (hasattr(surface, "vertices") and hasattr(surface, "faces")):
        raise TypeError(
            "give Mesh the name of a file, a trimesh.Trimesh, vertices and faces, or a list of "
            f"solids to unite; got {surface!r:.60}"
        )
    return surface.vertices, surface.faces


def _triangles(faces: Any) -> Array:
    """The triangles (m, 3) that cut faces with any number of corners into fans."""
    if isinstance(faces, np.ndarray):
        groups = [faces]
    else:
        sizes = [np.size(face) for face in faces]
        groups = [
            np.array([face for face, own in zip(faces, sizes, strict=True) if own == size])
            for size in sorted(set(sizes))
        ]
    fans = []
    for group in groups:
        if group.ndim != 2 or group.shape[1] < 3 or (finite("faces", group) % 1).any():
            raise ValueError(f"{FACES_MESSAGE}; got {group!r:.60}")
        fans += [group[:, [0, k, k + 1]] for k in range(1, group.shape[1] - 1)]
    return np.concatenate(fans).astype(np.int64)


def _read(path: Path) -> tuple[Array, Array]:
    """The vertices and triangles in a file, whose suffix says which reader to use."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in READERS:
        raise ValueError(f"{path} must end in .stl, .obj, .ply or .off; export it as one of those")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{path} has {size / 1e6:.0f} MB, too much for the limit of {MAX_TRIANGLES:,} "
            f"triangles; {SIMPLIFY}"
        )
    try:
        vertices, triangles = READERS[kind](path.read_bytes())
        if len(triangles):
            check_arrays(vertices, triangles)
            return vertices, triangles
    except Damaged as fault:
        raise ValueError(
            f"{path} is damaged, or is not in the {kind.upper()} format: {fault}; export it again"
        ) from None
    raise ValueError(
        f"{path} has no faces: it is empty, damaged or a cloud of points; export a closed surface"
    )
