"""From the arguments of `Mesh` to the triangles that bound one connected solid."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....paper.checks import finite, warn
from ...runtime.arrays import Array
from ..contract import Domain, shape_of, slack_of
from ..facets import measures
from .assemblies import Assembly
from .formats import READERS
from .openings import closed
from .overlaps import (
    FLAT,
    NEGLIGIBLE_AREA,
    Tangled,
    has_coincident_faces,
    is_much_buried,
    unfolded,
    without_crossings,
)
from .parsing import MAX_TRIANGLES, SIMPLIFY, Damaged, check_arrays, check_count
from .shells import Bodies, ShellsMeet, wound_outwards
from .stitching import (
    Edges,
    Surface,
    crack_widths,
    enclosed_volume,
    sheets_of,
    welded,
    without_collapsed,
)
from .triangles import Triangles
from .union import Body, is_same_solid, united

MAX_BYTES = 600e6  # a file of MAX_TRIANGLES is smaller than this, even as text
FACES_MESSAGE = "faces must be rows of three or more vertex numbers, as in [[0, 1, 2], ...]"


class Solid(NamedTuple):
    """One connected solid."""

    body: Body  # its closed surface, as a later union needs it
    triangles: Triangles  # that surface without slivers, and cut where it crosses itself

    @property
    def volume(self) -> float:
        """The volume that the triangles enclose."""
        return enclosed_volume(self.triangles.corners)


def solid_of(surface: Any, faces: Any) -> Solid:
    """The solid that the arguments of `Mesh` describe, with a warning of any repairs."""
    repairs: list[str] = []
    if faces is None and isinstance(surface, list | tuple) and any(map(_is_a_solid, surface)):
        solid = _union_of([body for item in surface for body in _bodies_of(item, repairs)], repairs)
    elif faces is None and isinstance(surface, Domain):
        solid = _union_of(_bodies_of(surface, repairs), repairs)
    else:
        solid = _solid_within(*_vertices_and_triangles(surface, faces), repairs)
    if repairs:
        name = os.fspath(surface) if isinstance(surface, str | os.PathLike) else "the surface"
        warn(f"repaired {name}: {'; '.join(repairs)}", UserWarning)
    return solid


def _is_a_solid(item: Any) -> bool:
    """Whether an entry of a list is something to unite, and not a row of coordinates."""
    is_named = isinstance(item, Domain | str | os.PathLike)
    return is_named or _is_a_pair(item) or hasattr(item, "faces") or hasattr(item, "to_mesh")


def _is_a_pair(item: Any) -> bool:
    """Whether this is a pair (vertices, faces)."""
    return isinstance(item, list | tuple) and len(item) == 2 and all(map(np.iterable, item))


def _solid_within(vertices: Array, triangles: Array, repairs: list[str]) -> Solid:
    """The solid that one surface encloses. A union is computed only if its shells may meet."""
    surface, kept = welded(vertices, triangles)
    given = Assembly.of(vertices, triangles) if len(kept) < len(triangles) else None
    mended = _mended(surface, given, repairs)
    direct, direct_repairs = None, repairs.copy()
    if mended is not None:
        # Bodies that share edges or faces have been welded into what passes for one shell.
        may_be_several = len(mended.triangles) < len(triangles) or (mended.edges.counts > 2).any()
        try:
            outwards, shells = wound_outwards(mended, slack_of(mended.points))
            direct = _connected(mended.vertices, outwards, shells, direct_repairs, may_meet=True)
        except ShellsMeet:
            pass
        except ValueError as error:
            is_tangled = may_be_several and isinstance(error, Tangled)
            if not (is_tangled or (given and given.is_ambiguous)):
                raise
        if (
            direct
            and not (may_be_several and is_much_buried(mended.corners, direct.triangles))
            and not has_coincident_faces(mended)
            and (given is None or given.confirms(direct.triangles.corners))
        ):
            repairs[:] = direct_repairs
            return direct
    bodies = (given or Assembly.of(vertices, triangles)).bodies(mended)
    union_repairs: list[str] = []
    solid = _union_of(bodies, union_repairs)
    if direct and _is_same(direct.triangles.corners, solid.triangles.corners):
        repairs[:] = direct_repairs
        return direct
    if given and given.is_ambiguous:
        repairs.clear()  # it was closed until welding dropped its repeats
    repairs.append(f"united {len(bodies):,} bodies into one of volume {solid.volume:.4g}")
    repairs += union_repairs
    return solid


def _mended(surface: Surface, given: Assembly | None, repairs: list[str]) -> Surface | None:
    """The welded surface, closed; or None if welding has opened an assembly beyond repair."""
    try:
        return closed(surface, repairs)
    except ValueError:
        if given and given.is_ambiguous:
            return None
        raise


def _is_same(direct: Array, union: Array) -> bool:
    """Whether the direct reading fills the same space as the union, and has no cracks."""
    is_cracked = measures(direct).sum() > (1 + NEGLIGIBLE_AREA) * measures(union).sum()
    return not is_cracked and is_same_solid(direct, union)


def _bodies_of(item: Any, repairs: list[str]) -> list[Body]:
    """The bodies in one entry of a list to unite. They need not be connected to each other."""
    if isinstance(item, Domain):
        shape = shape_of(item)
        if shape.dimension != 3 or shape.is_curved:
            raise ValueError(
                f"Mesh unites boxes, meshes and files in three dimensions; got {item!r:.60}. For "
                "a ball, give triangles, such as those of trimesh.creation.icosphere()."
            )
        if hasattr(item, "_body"):
            return [item._body]
        corners = shape.facets(shape.reflecting_geometry).vertices.reshape(-1, 3)
        item = corners, np.arange(len(corners)).reshape(-1, 3)
    vertices, triangles = _vertices_and_triangles(*(item if _is_a_pair(item) else (item, None)))
    given = Assembly.of(vertices, triangles)
    mended = _mended(welded(vertices, triangles)[0], given, [] if given.is_ambiguous else repairs)
    if not (bodies := given.bodies(mended)):
        raise _no_volume()
    return bodies


def _union_of(bodies: list[Body], repairs: list[str]) -> Solid:
    """The union of these bodies, which must be one connected solid."""
    if not bodies:
        raise _no_volume()
    check_count(sum(len(body.triangles) for body in bodies))
    vertices, triangles = united(bodies, repairs) if len(bodies) > 1 else bodies[0]
    shells = sheets_of(Edges.of(triangles).pairs, len(triangles))
    return _connected(vertices, triangles, shells, repairs, may_meet=False)


def _connected(
    vertices: Array, triangles: Array, shells: Array, repairs: list[str], may_meet: bool
) -> Solid:
    """Drop specks, refuse separate bodies, and mend what is left where it passes through itself.

    Args:
        triangles: wound outwards.
        shells: the shell of each triangle.
        may_meet: False if the shells come from a union. Else `ShellsMeet` may be raised.
    """
    points = vertices[np.bincount(triangles.ravel(), minlength=len(vertices)) > 0]
    tolerance, extent = slack_of(points), np.ptp(points, axis=0).max()
    flattened = unfolded(vertices, triangles, FLAT * extent) if may_meet else triangles
    corners = vertices[flattened]
    if enclosed_volume(corners) <= 1e4 * tolerance * measures(corners).sum():
        raise ShellsMeet if may_meet and shells.any() else _no_volume()
    mended = without_crossings(Triangles.of(corners, tolerance), shells * may_meet)
    bodies = Bodies.of(vertices[triangles], shells) if shells.any() else None
    if bodies is not None and len(bodies.proper) > 1:
        if may_meet and bodies.may_touch(max(crack_widths(points))):
            raise ShellsMeet
        raise ValueError(
            f"the surface bounds {len(bodies.proper):,} separate bodies, and a domain is one "
            f"connected solid: {bodies.describe(bodies.proper)}. Export each body by itself, and "
            "solve on each in turn; or if they should be joined, make them overlap or share a face."
            " Exterior problems are not supported. For the space around the bodies, make them "
            "cavities of a large box: give its faces and theirs as one surface, and not in a "
            "list, which would unite them."
        )
    if bodies is None or not (specks := bodies.specks).any():
        return Solid(Body(vertices, without_collapsed(flattened)), mended)

    # Only now is it known that no speck meets the solid.
    dropped = np.flatnonzero(specks & (bodies.volumes > 0))
    repairs.append(
        f"dropped {len(dropped):,} stray {'body' if len(dropped) == 1 else 'bodies'} beside a "
        f"solid of volume {bodies.volumes[~specks].sum():.4g}: {bodies.describe(dropped)}"
    )
    kept = ~specks[shells]
    shells = np.unique(shells[kept], return_inverse=True)[1]
    return _connected(vertices, triangles[kept], shells, repairs, may_meet)


def _no_volume() -> ValueError:
    return ValueError(
        "the surface encloses no volume: it is flat, or too far from the origin for float64 to "
        "resolve it. For a plane domain, use nl.Polygon."
    )


def _vertices_and_triangles(surface: Any, faces: Any) -> tuple[Array, Array]:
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
