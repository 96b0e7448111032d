"""The union of bodies that overlap or touch, by manifold3d, in double precision.

manifold3d unites faces that touch exactly. Rounding leaves cracks between them, which would
insulate one body from the other, so those are closed first.
"""

from typing import Any, NamedTuple

import numpy as np

from ....paper.checks import show
from ....runtime.arrays import Array
from .extra import from_mesh_extra
from .shells import Shell
from .stitching import crack_widths, members

MOST_SHELLS = 10_000  # limited because each shell is compared with every other
NEARLY_ALL = 1 - 1e-9  # the share of a shell's volume that counts as all of it
# A contact narrower than this many crack widths is an edge that rounding has widened.
LEAST_CONTACT = 5
# Cracks with less than this share of the area are within the error of their measurement.
LEAST_CRACK = 1e-7


class Body(NamedTuple):
    """A closed surface, wound outwards, which does not pass through itself by much."""

    vertices: Array
    triangles: Array


def bodies_within(shells: list[Shell]) -> list[Body]:
    """The solids that the shells of one surface bound, each with its cavities.

    A shell that lies within a body, clear of its walls, is a cavity. But if it is wound like that
    body and crosses another shell, it is one more part of an assembly.
    """
    if len(shells) > MOST_SHELLS:
        raise ValueError(
            f"the surface has {len(shells):,} shells, and at most {MOST_SHELLS:,} are united; "
            "export it as one solid"
        )
    gap = max(crack_widths(np.vstack([shell.vertices for shell in shells])))
    solids = [_manifold(Body(*shell[:2])) for shell in shells]
    volumes = np.array([solid.volume() for solid in solids])
    lower, upper = _bounds(solids)

    def share(solid: Any, other: int) -> float:
        """The share of a solid's volume that lies within shell number `other`."""
        return float((solid ^ solids[other]).volume() / solid.volume())

    cavities: dict[int, list[int]] = {}  # from the shell of each body to the shells of its cavities
    order = np.argsort(-volumes, kind="stable")
    for rank, k in enumerate(order):
        shell, overlap = shells[k], np.minimum(upper, upper[k]) - np.maximum(lower, lower[k])
        common = np.maximum(overlap, 0).prod(axis=1)  # bounds the volume shared with each shell
        larger = order[:rank][common[order[:rank]] > volumes[k] / 2][::-1].tolist()
        inner = [j for j in larger if (lower[j] < lower[k]).all() and (upper[j] > upper[k]).all()]
        enlarged = _manifold(_offset(Body(*shell[:2]), gap)) if inner else None
        parent = next((j for j in inner if share(enlarged, j) > NEARLY_ALL), None)
        if parent in cavities:
            is_part = shell.given_winding * shells[parent].given_winding == 1 and any(
                1 - NEARLY_ALL < share(solids[k], j) < NEARLY_ALL * min(1, volumes[j] / volumes[k])
                for j in np.flatnonzero(common).tolist()
            )
            if not is_part:
                cavities[parent].append(k)
                continue
        for j in larger if parent is None else ():
            is_opposite = shell.given_winding * shells[j].given_winding == -1
            if is_opposite and j in cavities and share(solids[k], j) > 0.5:
                raise ValueError(
                    f"the shell from {show(lower[k])} to {show(upper[k])} is wound like a cavity, "
                    "but reaches the surface of the body around it. Cut it out by a boolean "
                    "difference; or if it is solid, turn its normals outwards."
                )
        cavities[k] = []
    return [
        _body(_combined([solids[j] for j in (k, *own)], "Subtract"))
        if own
        else Body(*shells[k][:2])
        for k, own in cavities.items()
    ]


def united(bodies: list[Body], repairs: list[str]) -> Body:
    """The boundary of the union of the bodies. Cracks that are closed are noted in `repairs`."""
    widths = sorted({*crack_widths(np.vstack([body.vertices for body in bodies]))})
    bodies = _snapped_to_planes(bodies, widths[-1])
    groups = [[bodies[k] for k in group] for group in _in_contact(bodies, widths[-1])]
    parts = [_fused(group, widths, repairs) if len(group) > 1 else group[0] for group in groups]
    firsts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    triangles = [part.triangles + first for part, first in zip(parts, firsts, strict=False)]
    return Body(np.vstack([part.vertices for part in parts]), np.vstack(triangles))


def _in_contact(bodies: list[Body], gap: float) -> list[list[int]]:
    """Group the bodies that overlap, or share some of a face. An edge or a point joins nothing."""
    from scipy.cluster.hierarchy import DisjointSet

    solids, groups = [_manifold(_offset(body, gap / 2)) for body in bodies], DisjointSet()
    lower, upper = _bounds(solids)
    for k, solid in enumerate(solids):
        groups.add(k)
        overlaps = np.minimum(upper[:k], upper[k]) - np.maximum(lower[:k], lower[k])
        for j in np.flatnonzero((overlaps > 0).all(axis=1)).tolist():
            along_an_edge = LEAST_CONTACT * gap**2 * np.linalg.norm(overlaps[j])
            if not groups.connected(j, k) and (solid ^ solids[j]).volume() > along_an_edge:
                groups.merge(j, k)
    return sorted(map(sorted, groups.subsets()))


def _fused(bodies: list[Body], widths: list[float], repairs: list[str]) -> Body:
    """The union of bodies in contact, offset by the least of `widths` that closes any cracks."""

    def union(offset: float) -> Any:
        # Faces that are flush to within rounding unite more reliably if they move unequally.
        distances = offset * np.linspace(1, 1.5, len(bodies))
        return _combined([*map(_manifold, map(_offset, bodies, distances))], "Add")

    def area_without_cracks(width: float) -> float:
        """The union's area with cracks of this width closed.

        The offset that closes them also changes the area, and that change is extrapolated away. A
        line leaves out its quadratic term, and a parabola is misled by a wider gap that closes on
        the way. Either error would invent a crack, so the larger of the two areas is taken.
        """
        half, whole, more = (float(union(k * width).surface_area()) for k in (0.5, 1, 1.5))
        return max(2 * half - whole, 3 * half - 3 * whole + more)

    exact = union(0)
    area, least = exact.surface_area(), area_without_cracks(widths[-1])
    if area - least <= LEAST_CRACK * area:
        return _body(exact)
    narrow = (w for w in widths[:-1] if area_without_cracks(w) - least <= LEAST_CRACK * area)
    width = next(narrow, widths[-1])
    repairs.append(
        f"closed cracks between bodies, with an area of {(area - least) / 2:.4g}, by moving the "
        f"surface out by less than {width:.2g}"
    )
    return _body(union(width / 2))


def _snapped_to_planes(bodies: list[Body], gap: float) -> list[Body]:
    """Snap axis-aligned faces that are within `gap` of each other onto one plane.

    They take the coordinate with the fewest digits, such as 0.3 rather than 0.1 + 0.2.
    """
    bodies = [Body(body.vertices.copy(), body.triangles) for body in bodies]
    for axis in range(3):
        heights = [body.vertices[body.triangles, axis] for body in bodies]
        own = [np.unique(h[(h == h[:, :1]).all(axis=1), 0]) for h in heights]
        levels = np.unique(np.concatenate(own))
        targets, ends = levels.copy(), np.array([[h.min(), h.max()] for h in heights])
        for group in members(np.cumsum(np.diff(levels, prepend=-np.inf) > gap)):
            low, high = levels[group[[0, -1]]]
            flattens = ((ends[:, 0] >= low) & (ends[:, 1] <= high)).any()
            if len(group) > 1 and high - low <= gap and not flattens:
                targets[group] = min(levels[group].tolist(), key=lambda level: len(repr(level)))
        for body in bodies:
            x = body.vertices[:, axis]
            is_level = np.isin(x, levels)
            x[is_level] = targets[np.searchsorted(levels, x[is_level])]
    return bodies


def _offset(body: Body, distance: float) -> Body:
    """The body with each face moved out by about this distance, in the least-squares sense."""
    if not distance:
        return body
    vertices, triangles = body
    a, b, c = vertices[triangles].swapaxes(0, 1)
    normals = np.cross(b - a, c - a)  # as long as twice the area, which weighs each face
    units = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    matrices, sums = np.zeros((len(vertices), 3, 3)), np.zeros((len(vertices), 3))
    np.add.at(matrices, triangles, (normals[:, :, None] * units[:, None])[:, None])
    np.add.at(sums, triangles, normals[:, None])
    # On a flat face or a straight edge the vertex could slide, and the damping keeps it in place.
    damping = 1e-6 * np.trace(matrices, axis1=1, axis2=2) + 1e-300
    moves = np.linalg.solve(matrices + damping[:, None, None] * np.eye(3), sums[:, :, None])
    return Body(vertices + distance * moves[:, :, 0], triangles)


def _library() -> Any:
    return from_mesh_extra("manifold3d", "uniting bodies that may overlap or touch")


def _manifold(body: Body) -> Any:
    """The body as a `manifold3d.Manifold`. Raises if manifold3d rejects it."""
    library = _library()
    arrays = (
        np.array(body.vertices, float, order="C"),
        np.array(body.triangles, np.uint64, order="C"),
    )
    try:
        solid = library.Manifold(library.Mesh64(*arrays))
    except getattr(library, "ManifoldError", ()):  # before release 4, it gives an empty solid
        solid = library.Manifold()
    if solid.is_empty() or not solid.volume():
        raise ValueError(
            f"the body at {show(body.vertices[body.triangles[0, 0]])} cannot be united, as its "
            "surface is flat or is not a manifold; repair it, as MeshLab or Blender can"
        )
    return solid


def _bounds(solids: list[Any]) -> Array:
    """The lower and upper corners of the solids' bounding boxes, shape (2, n, 3)."""
    return np.array([solid.bounding_box() for solid in solids]).reshape(-1, 2, 3).swapaxes(0, 1)


def _combined(solids: list[Any], operation: str) -> Any:
    library = _library()
    return library.Manifold.batch_boolean(solids, getattr(library.OpType, operation))


def _body(solid: Any) -> Body:
    """The `Body` of a `manifold3d.Manifold`."""
    mesh = solid.to_mesh64()
    return Body(np.array(mesh.vert_properties[:, :3]), np.array(mesh.tri_verts, np.int64))
