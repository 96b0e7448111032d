"""The union of bodies that overlap or touch, by manifold3d, in double precision.

manifold3d unites faces that touch exactly. Rounding leaves cracks between them, which would
insulate one body from the other, so those are closed first.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ....paper.checks import show
from ...runtime.arrays import Array
from ..facets import measures
from ..tables import members
from .parsing import from_mesh_extra
from .shells import Shell
from .stitching import crack_widths, enclosed_volume
from .triangles import windings_beside

MOST_SHELLS = 10_000  # limited because each shell is compared with every other
NEARLY_ALL = 1 - 1e-9  # the share of a shell's volume that counts as all of it
# A contact narrower than this many crack widths is an edge that rounding has widened.
LEAST_CONTACT = 5
# Cracks with less than this share of the area are within the error of their measurement.
LEAST_CRACK = 1e-7
FAR = 1e5  # extents from the origin
ROUNDED_AREA = 1e-6  # the share of the area that rounding may change that far away
MOST_PROBED = 10_000  # triangles, beside which a solid is compared with its input


class Body(NamedTuple):
    """A closed surface, wound outwards, which does not pass through itself by much."""

    vertices: Array
    triangles: Array


def corners_of(bodies: list[Body]) -> Array:
    """The corners (m, 3, 3) of the triangles of all these bodies."""
    return np.vstack([body.vertices[body.triangles] for body in bodies])


def is_same_solid(one: Array, other: Array) -> bool:
    """Whether two sets of bodies, given by their triangles' corners, fill the same space."""
    return not (_compared(one, other).any() or _compared(other, one).any())


def _compared(solid: Array, parts: Array, stride: int = 1) -> Array:
    """For points beside some parts: 1 if only a solid holds one, −1 if only they do, and else 0."""
    own, theirs = windings_beside(parts[::stride], solid, parts) > 0
    return (own & ~theirs).all(axis=0).astype(int) - (theirs & ~own).all(axis=0)


def bodies_within(shells: list[Shell]) -> list[Body]:
    """The solids that the shells of one surface bound, each with its cavities.

    A shell that lies within a body, clear of its walls, is a cavity. But if it is wound like that
    body and crosses another shell, it is one more part of an assembly. So is a shell that fills a
    cavity, and is wound the other way.
    """
    if len(shells) > MOST_SHELLS:
        raise ValueError(
            f"the surface has {len(shells):,} shells, and at most {MOST_SHELLS:,} are united; "
            "export it as one solid"
        )
    points = np.vstack([shell.vertices for shell in shells])
    gap, origin = max(crack_widths(points)), _local_origin(points)
    local = [_moved(Body(*shell[:2]), -origin) for shell in shells]
    solids = [*map(_manifold, local)]
    volumes = np.array([solid.volume() for solid in solids])
    lower, upper = _bounds(solids)

    def share(solid: Any, other: int) -> float:
        """The share of a solid's volume that lies within shell number `other`."""
        return float((solid ^ solids[other]).volume() / solid.volume())

    cavities: dict[int, list[int]] = {}  # from the shell of each body to the shells of its cavities
    # Rounding in place breaks ties, and checkpoints know a union by the order that results.
    in_place = [_manifold(Body(*shell[:2])) for shell in shells] if origin.any() else solids
    order = np.argsort([-solid.volume() for solid in in_place], kind="stable")
    for rank, k in enumerate(order):
        shell, overlap = shells[k], np.minimum(upper, upper[k]) - np.maximum(lower, lower[k])
        common = np.maximum(overlap, 0).prod(axis=1)  # bounds the volume shared with each shell
        larger = order[:rank][common[order[:rank]] > volumes[k] / 2][::-1].tolist()
        if shell.sheets > 1 and volumes[k] < gap * solids[k].surface_area() / 2:
            larger = []  # it is a crack between two faces that rounding has warped, and no cavity
        inner = [j for j in larger if (lower[j] < lower[k]).all() and (upper[j] > upper[k]).all()]
        enlarged = _manifold(_offset(local[k], gap)) if inner else None
        around = [j for j in inner if share(enlarged, j) > NEARLY_ALL]
        # Of bodies that overlap, each has its own cavities.
        near = {*np.flatnonzero(common).tolist()} - {k, *around} if around else ()
        shares = {j: share(solids[k], j) for j in near}
        met = {j for j in shares if shares[j] > 1 - NEARLY_ALL}
        parent = min(around, key=lambda j: not met.isdisjoint(cavities.get(j, ())), default=None)
        if parent in cavities:
            winding = shell.given_winding
            is_insert = any(
                shares.get(j, 0) > NEARLY_ALL and winding * shells[j].given_winding == -1
                for j in cavities[parent]
            )
            crosses = any(shares[j] < NEARLY_ALL * min(1, volumes[j] / volumes[k]) for j in met)
            is_part = is_insert or (crosses and winding * shells[parent].given_winding == 1)
            if not is_part:
                cavities[parent].append(k)
                continue
        for j in larger if parent is None else ():
            is_opposite = shell.given_winding * shells[j].given_winding == -1
            is_smaller = volumes[k] < NEARLY_ALL * volumes[j]
            if is_opposite and is_smaller and j in cavities and share(solids[k], j) > 0.5:
                raise ValueError(
                    f"the shell from {show(lower[k] + origin)} to {show(upper[k] + origin)} is "
                    "wound like a cavity, but reaches the surface of the body around it. Cut it "
                    "out by a boolean difference; or if it is solid, turn its normals outwards."
                )
        cavities[k] = []
    return [
        _moved(_body(_combined([solids[j] for j in (k, *own)], "Subtract")), origin)
        if own
        else Body(*shells[k][:2])
        for k, own in cavities.items()
    ]


def united(bodies: list[Body], repairs: list[str]) -> Body:
    """The boundary of the union of the bodies. Cracks that are closed are noted in `repairs`."""
    points = np.vstack([body.vertices for body in bodies])
    widths, origin = sorted({*crack_widths(points)}), _local_origin(points)
    bodies = _snapped_to_planes(bodies, widths[-1])
    contacts = _in_contact([_moved(body, -origin) for body in bodies], widths[-1])
    groups = [[bodies[k] for k in group] for group in contacts]
    parts = [_fused(own, widths, origin, repairs) if len(own) > 1 else own[0] for own in groups]
    solid, given = corners_of(parts), corners_of(bodies)
    if not len(solid) or (_compared(solid, given, len(given) // MOST_PROBED + 1) < 0).any():
        raise ValueError(
            "the union has lost some of the bodies, whose surfaces may pass through themselves; "
            "repair or unite them in the program that made them, or in MeshLab or Blender"
        )
    firsts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    triangles = [part.triangles + first for part, first in zip(parts, firsts, strict=False)]
    return Body(np.vstack([part.vertices for part in parts]), np.vstack(triangles))


def _local_origin(points: Array) -> Array:
    """A point near these, if they are so far away that manifold3d would blur their details."""
    lower, extent = points.min(axis=0), np.ptp(points, axis=0).max()
    return np.where(np.abs(lower) > FAR * extent, lower, 0.0)  # subtracting it is exact


def _moved(body: Body, step: Array) -> Body:
    return Body(body.vertices + step, body.triangles) if step.any() else body


def _in_contact(bodies: list[Body], gap: float) -> list[list[int]]:
    """Group the bodies that overlap, or share some of a face. An edge or a point joins nothing."""
    from scipy.cluster.hierarchy import DisjointSet

    @cache
    def enlarged(k: int, width: float) -> Any:
        return _manifold(_offset(bodies[k], width / 2))

    def is_joined(j: int, k: int, width: float) -> bool:
        common = enlarged(k, width) ^ enlarged(j, width)
        if common.is_empty():
            return False
        length = np.linalg.norm(np.diff(_bounds([common]), axis=0))
        return bool(common.volume() > LEAST_CONTACT * width**2 * length)

    # The whole side of a foil may be narrower than the least contact, so it gets a narrower gap.
    surfaces = [body.vertices[body.triangles] for body in bodies]
    gaps = [enclosed_volume(own) / measures(own).sum() / LEAST_CONTACT for own in surfaces]
    lower, upper = _bounds([enlarged(k, gap) for k in range(len(bodies))])
    groups = DisjointSet(range(len(bodies)))
    for k in range(len(bodies)):
        overlaps = np.minimum(upper[:k], upper[k]) - np.maximum(lower[:k], lower[k])
        for j in np.flatnonzero((overlaps > 0).all(axis=1)).tolist():
            widths = {gap, min(gap, gaps[j], gaps[k])}
            if not groups.connected(j, k) and any(is_joined(j, k, w) for w in widths):
                groups.merge(j, k)
    return sorted(map(sorted, groups.subsets()))


def _fused(bodies: list[Body], widths: list[float], origin: Array, repairs: list[str]) -> Body:
    """The union of bodies in contact, offset by the least of `widths` that closes any cracks."""
    local = [_moved(body, -origin) for body in bodies]

    def union(offset: float) -> Any:
        # Faces that are flush to within rounding unite more reliably if they move unequally.
        distances = offset * np.linspace(1, 1.5, len(bodies))
        return _combined([*map(_manifold, map(_offset, local, distances))], "Add")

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
    if origin.any():
        # Checkpoints know a union by its triangles, so it is made in place wherever that works.
        in_place = _combined([*map(_manifold, bodies)], "Add")
        if abs(in_place.surface_area() - least) <= ROUNDED_AREA * area:
            return _body(in_place)
    if area - least <= LEAST_CRACK * area:
        return _moved(_body(exact), origin)
    narrow = (w for w in widths[:-1] if area_without_cracks(w) - least <= LEAST_CRACK * area)
    width = next(narrow, widths[-1])
    repairs.append(
        f"closed cracks between bodies, with an area of {(area - least) / 2:.4g}, by moving the "
        f"surface out by less than {width:.2g}"
    )
    return _moved(_body(union(width / 2)), origin)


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
