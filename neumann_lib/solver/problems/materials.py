"""Materials: regions with their own conductivity, and perhaps their own capacity and source."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry.contract import Domain, Shape
from ..geometry.queries import Geometry
from ..geometry.regions import FACETED, Regions, regions_at, regions_over
from ..geometry.sampling import even_cube
from ..runtime.arrays import Array
from .boundary import checked_region
from .functions import MATRIX, NUMBER, Function, as_matrices, as_probes, checked_tensor
from .piecewise import piecewise
from .survey import Survey

# Each thread's last two lookups among faceted materials, one for each side of an interface. A
# residual needs the media twice at the same points: for the coefficients, and for the fit.
_RECENT = threading.local()

MAX_MATERIALS = 256
MAX_CONTRAST = 1e6  # the largest ratio of two conductivities that is accepted
REGION_PROBES = 1024  # the number of points at which a material's region is sampled


@dataclass(frozen=True)
class Material:
    """A region with properties of its own. u and the normal flux are continuous across its surface.

    Args:
        region: any domain. It may touch or overhang the boundary of the problem's domain.
        conductivity: a constant number or matrix.
        capacity: the heat capacity of a unit of volume, ρc; by default, the problem's own.
        source: a number or a function of x, in place of the problem's own. Point sources remain.

    Example:
        >>> heater = nl.Material(nl.Box([0.5], [1]), conductivity=50, source=8)
        >>> held = nl.Dirichlet(lambda x: x[0] < 0.1)
        >>> rod = nl.Problem(nl.Box([0], [1]), conductivity=1, materials=[heater], boundary=[held])
        >>> print(nl.solve(rod, [0.5], tol=1e-3, seed=1).value.round(2))
        [2.]
    """

    region: Domain
    conductivity: Any
    capacity: Any = None
    source: Any = None


@dataclass(frozen=True, eq=False)
class Media:
    """The materials of a problem. Medium 0 is the background, and medium m the m-th material."""

    shapes: tuple[Shape, ...]  # each material's region
    regions: Regions  # the same regions, in the form that kernels search
    geometry: Geometry  # the domain's geometry
    background: Function  # the diffusion outside all materials
    # Each material's diffusion, of shape (d, d, materials). The shape is (1, 1, materials) if all
    # the diffusions, including the background's, are scalars.
    diffusions: Array

    @property
    def count(self) -> int:
        """The number of media, including the background."""
        return len(self.shapes) + 1

    def at(self, x: Array) -> Array:
        """The medium at each column of x. A point on an interface belongs to the later medium."""
        if FACETED not in self.regions.kinds:
            return regions_at(self.regions, x, self.geometry)
        recent = vars(_RECENT).setdefault("lookups", deque(maxlen=2))
        for regions, points, media in recent:
            if regions is self.regions and np.array_equal(points, x):
                return np.array(media)
        recent.append((self.regions, x.copy(), media := regions_at(self.regions, x, self.geometry)))
        return media.copy()

    def background_at(self, x: Array) -> Array:
        """The background's diffusion at the columns of x, with the leading axes of `diffusions`."""
        return as_matrices(self.background(x), len(self.diffusions))

    def diffusion(self, x: Array) -> Array:
        """The diffusion at the columns of x: shape (m,) for scalars, or (d, d, m) for matrices."""
        media = self.at(x)
        a = np.where(media > 0, self.diffusions[:, :, media - 1], self.background_at(x))
        return a[0, 0] if len(a) == 1 else a

    def diffusion_function(self) -> Function:
        """The method `diffusion` as a `Function`, which is what an equation holds."""
        rank = NUMBER if len(self.diffusions) == 1 else MATRIX
        return self.background.derived("conductivity", self.diffusion, rank)

    def eigenvalues(self) -> Array:
        """The eigenvalues of each material's diffusion: a row for each, in ascending order."""
        return np.linalg.eigvalsh(np.moveaxis(self.diffusions, -1, 0))


def checked_media(
    listed: Sequence[Material], background: Function, survey: Survey, probes: Array
) -> Media | None:
    """Check the materials and return them as `Media`, or None if there are no materials.

    `background` is the diffusion outside the materials.
    """
    if not listed:
        return None
    domain, d = survey.shape, survey.shape.dimension
    if d > 3 or len(listed) > MAX_MATERIALS:
        raise ValueError(
            f"materials are limited to three dimensions, and to {MAX_MATERIALS} regions; beyond "
            "that, give `conductivity` as a smooth function"
        )
    shapes, values = [], []
    for number, material in enumerate(listed, start=1):
        shapes.append(checked_region(domain, material.region, f"the region of material {number}"))
        _check_overlap(survey, shapes[-1], number)
        if callable(material.conductivity):
            raise TypeError(
                f"the conductivity of material {number} must be a constant number or matrix; only "
                "the Problem's own `conductivity`, which holds outside the materials, may vary"
            )
        name = f"the conductivity of material {number}"
        values.append(2 * checked_tensor(name, material.conductivity, probes)[0](probes)[..., 0])
    size = d if background.rank == MATRIX or any(a.ndim for a in values) else 1
    diffusions = np.stack([a if a.ndim else a * np.eye(size) for a in values], axis=-1)
    regions = regions_over(domain, shapes)
    return Media(tuple(shapes), regions, survey.geometry, background, diffusions)


def _check_overlap(survey: Survey, region: Shape, number: int) -> None:
    """Raise unless a material's region overlaps the domain, if only in a thin layer at the wall."""
    domain, alone = survey.shape, regions_over(survey.shape, [region])
    own = region.interior_points(even_cube(domain.dimension + 1, REGION_PROBES))
    if domain.contains(own).any():
        return
    for x in survey.interior, survey.boundary.points, domain.pull_inside(own):
        if regions_at(alone, x, survey.geometry).any():
            return
    raise ValueError(
        f"the region of material {number} misses the domain, which spans {domain.lower.tolist()} "
        f"to {domain.upper.tolist()}; check its coordinates and their units, or leave it out"
    )


def by_medium(
    name: str,
    background: Function,
    materials: Sequence[Material],
    media: Media | None,
    survey: Survey,
    checked: Callable[..., Function] = Function,
) -> Function:
    """The source or the capacity in all media, as one function.

    `name` is "source" or "capacity". A material that has no value of its own for that attribute
    takes the `background`. `checked` turns each material's value into a `Function`.
    """
    own = [getattr(material, name) for material in materials]
    if media is None or all(given is None for given in own):
        return background
    domain, cube = survey.shape, even_cube(survey.shape.dimension + 1, REGION_PROBES)
    terms, probes = [background], [(domain.interior_points(cube),)]
    for number, (given, region) in enumerate(zip(own, media.shapes, strict=True), start=1):
        x = np.hstack([domain.pull_inside(region.interior_points(cube)), *probes[0]])
        is_own = regions_at(regions_over(domain, [region]), x) > 0
        probes.append((as_probes(x[:, is_own] if is_own.any() else x),))
        label = f"the {name} of material {number}"
        terms.append(
            background if given is None else checked(label, given, probes[-1], shape=domain)
        )
    return piecewise(name, media.at, terms, probes)
