"""Divide the boundary among the parts that the user listed, and refuse lists that conflict."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...paper.checks import show
from ..geometry.contract import Domain, Shape, shape_of
from ..geometry.details import merged_faces, nearest_on_boundary
from ..geometry.queries import REFLECTING, nearest_walls
from ..geometry.regions import Region, regions_at, regions_over, trimmed
from ..runtime.arrays import Array
from .partition import REST, Partition
from .parts import Dirichlet, Part, names_of
from .patches import PATCHED, Coverage, Patches, coverage
from .selection import selected

# If later parts leave no more than this share of a patch, what is left is only rounding error.
SLIVER = 1e-5


class Boundary(NamedTuple):
    """The partition of the boundary, with what the walks need to find the Dirichlet parts.

    A *patch* is a part that covers only some of a face.
    """

    partition: Partition
    # For each face of the shape: its Dirichlet part, REFLECTING, or a code from PATCHED upwards.
    face_parts: Array
    patches: Patches | None  # finds the Dirichlet part at a point of a patched face
    covered: dict[int, Coverage]  # what each Dirichlet patch covers, by its Dirichlet index
    # The coverage of each reflecting patch that lies on a Dirichlet part.
    openings: tuple[Coverage, ...]


def assign_parts(shape: Shape, layered: Sequence[Part], exclusive: Sequence[Dirichlet]) -> Boundary:
    """Lay the parts over one another in order, and return the resulting `Boundary`.

    The `layered` parts come from the argument `boundary`, and may overlap. The `exclusive` parts
    come from `dirichlet`; they are laid last, and may not overlap one another.
    """
    parts = [*layered, *exclusive]
    names = names_of(parts)
    is_dirichlet = np.array([False, *(isinstance(p, Dirichlet) for p in parts)])
    # By a part's number, its index among the Dirichlet parts.
    indices = np.where(is_dirichlet, np.cumsum(is_dirichlet) - 1, REFLECTING).astype(np.int32)
    picked, regions, covered = _faces_and_regions(shape, parts, names)
    owners = np.full(len(shape.all_reflecting()), REST)
    for number, faces in picked.items():
        owners[faces] = number
    # This raises if two exclusive parts pick the same face.
    assign_faces(
        shape, [faces & (k > len(layered)) for k, faces in picked.items() if is_dirichlet[k]]
    )

    face_parts, openings = indices[owners], []
    for number, found in covered.items():
        beneath = owners <= min(number, len(layered))
        beneath &= np.isin(merged_faces(shape), found.faces)
        changed = beneath & (face_parts != indices[number])
        if changed.any() and not is_dirichlet[number]:
            openings.append(found)
        face_parts[changed] = PATCHED + owners[changed]
    patches = None
    if (face_parts >= PATCHED).any():
        table = indices[np.maximum.outer(np.arange(len(indices)), [REST, *regions])]
        patches = Patches(regions_over(shape, [*regions.values()]), table.ravel())

    partition = Partition(shape, shape.geometry(face_parts), indices, owners, regions)
    _refuse_overlaps(partition, {k: found for k, found in covered.items() if k > len(layered)})
    if layered:
        _refuse_covered_parts(partition, covered, names)
    of_dirichlet = {int(indices[k]): found for k, found in covered.items() if is_dirichlet[k]}
    return Boundary(partition, face_parts, patches, of_dirichlet, tuple(openings))


def _faces_and_regions(
    shape: Shape, parts: Sequence[Part], names: Sequence[str]
) -> tuple[dict[int, Array], dict[int, Region], dict[int, Coverage]]:
    """Find what each part's `where` picks, as three dictionaries keyed by the part's number.

    The first has a mask of the whole faces that each part covers. The second and the third have the
    region and the `Coverage` of each part that is a patch.
    """
    regions: dict[int, Region] = {}
    picked, covered = {}, {}
    for number, (part, name) in enumerate(zip(parts, names, strict=True), start=1):
        if not isinstance(part.where, Domain):
            picked[number], patch = selected(shape, part.where, name)
            if patch:
                regions[number], covered[number] = patch
            continue
        region = checked_region(shape, part.where, f"the region of {name}")
        found = _checked_coverage(shape, region, name)
        picked[number] = np.isin(merged_faces(shape), found.faces) & found.is_whole
        if not found.is_whole:
            regions[number], covered[number] = region, found
    return picked, regions, covered


def checked_region(domain: Shape, region: Any, name: str) -> Shape:
    """Check a region that is laid over the domain, and return its shape.

    A box that reaches far beyond the domain is clipped to near it.
    """
    if not isinstance(region, Domain):
        raise TypeError(f"{name} must be an nl.Box, Ball, Polygon or Mesh; got {region!r:.60}")
    if region.dimension != domain.dimension:
        raise ValueError(
            f"{name} has dimension {region.dimension}, but the domain has {domain.dimension}; "
            f"give it {domain.dimension} coordinates"
        )
    return trimmed(shape_of(region), domain)


def _checked_coverage(shape: Shape, region: Shape, name: str) -> Coverage:
    """What a part's region covers of the boundary. Raises if it covers nothing."""
    found = coverage(shape, region)
    if not found.faces.size:
        nearest = nearest_on_boundary(shape, (region.lower + region.upper)[:, None] / 2)[:, 0]
        raise ValueError(
            f"the region of {name} holds none of the boundary, or too little to find. Move or "
            f"enlarge it so that the wall runs through it; the wall is nearest at {show(nearest)}."
        )
    return found


def _refuse_overlaps(partition: Partition, patches: dict[int, Coverage]) -> None:
    """Raise if a patch listed in `dirichlet` overlaps another one, or a whole face listed there."""
    shape, geometry, indices = partition.shape, partition.geometry, partition.dirichlet_index
    for number, found in patches.items():
        others = geometry.parts[nearest_walls(geometry, found.points).faces]
        if (taken := (others < PATCHED) & (others != REFLECTING)).any():
            raise overlap_error(others[taken][0], indices[number], found.points[:, taken.argmax()])
    for first, second in combinations(patches, 2):
        x = patches[second].points
        if (taken := regions_at(regions_over(shape, [partition.regions[first]]), x) > 0).any():
            raise overlap_error(indices[first], indices[second], x[:, taken.argmax()])


def _refuse_covered_parts(
    partition: Partition, covered: dict[int, Coverage], names: Sequence[str]
) -> None:
    """Raise if later parts cover the whole of an earlier part."""
    for number, name in enumerate(names, start=1):
        if number in covered and partition.shape.dimension > 3:
            continue  # a sample could miss what is left
        whole = covered[number].size if number in covered else SLIVER * partition.shape.surface
        if partition.areas[number] <= SLIVER * whole:
            raise ValueError(
                f"{name} is wholly covered by later parts, so it has no effect. Later parts cover "
                "earlier ones, and those in `dirichlet` come last: list the widest part first."
            )


def assign_faces(shape: Shape, picked: Sequence[Array]) -> Array:
    """The number of each face's Dirichlet part, or REFLECTING, from a mask of faces for each."""
    face_parts = shape.all_reflecting()
    for part, chosen in enumerate(picked):
        if (taken := chosen & (face_parts != REFLECTING)).any():
            raise overlap_error(
                face_parts[taken][0], part, shape.face_probes()[:, taken.argmax(), 0]
            )
        face_parts[chosen] = part
    return face_parts


def overlap_error(first: int, second: int, point: Array) -> ValueError:
    """The error to raise when two Dirichlet parts, numbered from 0, both contain a point."""
    first, second = sorted([first + 1, second + 1])
    return ValueError(
        f"Dirichlet parts {first} and {second} both select the face at {show(point)}; "
        "narrow one `where`, or list the parts in `boundary`, where later ones cover earlier ones"
    )
