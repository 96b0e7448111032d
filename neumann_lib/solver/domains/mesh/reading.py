"""From the forms in which people hold a surface to vertices (n, 3) and triangles (m, 3)."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from ....runtime.arrays import Array
from ....runtime.checks import finite
from .formats import binary_stl_count, normalised

MAX_TRIANGLES = 1_500_000
MAX_BYTES = 600e6  # which that many triangles do not reach, even as text
FORMATS = "stl", "obj", "ply", "off"
SIMPLIFY = "export it with a coarser tolerance, or decimate it, as in MeshLab or Blender"


def vertices_and_triangles(surface: Any, faces: Any) -> tuple[Array, Array]:
    """The arguments of `Mesh`, checked."""
    if faces is not None:
        vertices = surface
    elif isinstance(surface, str | os.PathLike):
        vertices, faces = _read(Path(surface).expanduser())
    else:
        vertices, faces = _held_by(surface)
    if not np.size(vertices) or not len(faces):
        raise ValueError("the surface is empty: it has no faces; give a closed surface")
    vertices, triangles = finite("vertices", vertices), _triangles(faces)
    if vertices.ndim != 2 or vertices.shape[1] != 3:
        raise ValueError(
            f"vertices must have shape (n, 3); got {vertices.shape}. In the plane, use nl.Polygon"
        )
    _check_count(len(triangles))
    if (wrong := (triangles < 0) | (triangles >= len(vertices))).any():
        raise ValueError(
            f"a face names vertex {triangles[wrong][0]}, but the vertices are numbered from 0 to "
            f"{len(vertices) - 1}; if the faces count from 1, give faces - 1"
        )
    return vertices, triangles


def _check_count(triangles: int) -> None:
    if triangles > MAX_TRIANGLES:
        raise ValueError(
            f"the surface has {triangles:,} triangles and the limit is {MAX_TRIANGLES:,}; "
            + SIMPLIFY
        )


def _held_by(surface: Any) -> tuple[Any, Any]:
    """The arrays of a trimesh, or of a scene of them."""
    surface = surface.to_mesh() if hasattr(surface, "to_mesh") else surface
    if not (hasattr(surface, "vertices") and hasattr(surface, "faces")):
        raise TypeError(
            "give Mesh the name of a file, a trimesh.Trimesh, or vertices and faces; "
            f"got {surface!r:.60}"
        )
    return surface.vertices, surface.faces


def _triangles(faces: Any) -> Array:
    """Faces of any number of corners, each cut into a fan."""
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
            raise ValueError(
                "faces must be rows of three or more vertex numbers, as in [[0, 1, 2], ...]; "
                f"got {group!r:.60}"
            )
        fans += [group[:, [0, k, k + 1]] for k in range(1, group.shape[1] - 1)]
    return np.concatenate(fans).astype(np.int64)


def _read(path: Path) -> tuple[Any, Any]:
    """The arrays in a file. trimesh gets just its bytes, so it looks for no textures."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise ValueError(f"{path} must end in .stl, .obj, .ply or .off; export it as one of those")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{path} has {size / 1e6:.0f} MB, too much for the limit of {MAX_TRIANGLES:,} "
            f"triangles; {SIMPLIFY}"
        )
    try:
        import trimesh
    except ImportError as error:
        raise ImportError(
            'reading a mesh file needs trimesh: run pip install ".[mesh]" in a clone, or pip '
            "install trimesh. Mesh(vertices, faces) works without it."
        ) from error
    contents = normalised(path, kind)
    _check_count(binary_stl_count(contents) if kind == "stl" else 0)
    try:
        mesh = trimesh.load_mesh(io.BytesIO(contents), kind, process=False, skip_materials=True)
        vertices, faces = np.array(mesh.vertices), np.array(mesh.faces)
    except Exception as error:  # each format's reader has its own ways to fail
        raise ValueError(
            f"{path} is damaged, or is not in the {kind.upper()} format ({error!r:.80}); "
            "export it again"
        ) from None
    if not len(faces):
        raise ValueError(
            f"{path} has no faces: it is empty, damaged or a cloud of points; export a closed "
            "surface"
        )
    if not np.isfinite(vertices).all() or not 0 <= faces.min() <= faces.max() < len(vertices):
        raise ValueError(f"{path} is damaged: a vertex is missing or not a number; export it again")
    return vertices, faces
