"""The equation with all the terms that the solver adds to the paper's."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...domains.sampling import even_cube
from ...paper.checks import show
from ...problem import Equation
from ...problem.functions import Function
from ...runtime.arrays import Array
from ...runtime.identity import Samples
from ..domains.regions import FACETED
from .capacity import Capacity
from .materials import Media
from .partition import Partition
from .patches import Coverage, Patches
from .piecewise import Piecewise
from .point_sources import PointSources, snap_distance
from .tips import Tips, find_tips

# Among materials that are polygons or meshes, a step takes about three times as long as elsewhere.
FACETED_STEP_COST = 3

_GENERALISED: WeakKeyDictionary[Equation, "GeneralEquation"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralEquation(Equation):
    """An `Equation` that may have materials, patches, point sources and an initial state.

    With an `initial` state, the right side of the interior equation is `capacity` · ∂u/∂t − f.
    Across the interfaces between `media`, u and the flux ½ (a∇u)·n are continuous. With `patches`,
    the boundary condition may vary within a face; see `patches.PATCHED`.
    """

    is_plain: ClassVar[bool] = False

    # A length: rounding and finite differences cause an error in u of about |∇u| times this.
    resolution: float
    patches: Patches | None = None
    covered: dict[int, Coverage] = field(default_factory=dict)  # what each Dirichlet patch covers
    # The coverage of each reflecting patch that lies on a Dirichlet part.
    openings: tuple[Coverage, ...] = ()
    all_parts: Partition | None = None  # read it through `partition`, which supplies a default
    media: Media | None = None
    capacity: Capacity | None = None  # None stands for 1
    # With a conductivity k, the drift that the user gave, which is `drift` minus ∇·k.
    advection: Function | None = None
    point_sources: PointSources | None = None  # these act in addition to the source f
    initial: Function | None = None
    # The times at which the default method reads u, divided by the largest capacity.
    horizons: Array | None = None

    @cached_property
    def is_pure_neumann(self) -> bool:
        return not (self.dirichlet_values or self.is_damped or self.initial)

    @cached_property
    def has_varying_motion(self) -> bool:
        is_uniform = self.drift.constant is not None and self.smooth_diffusion.constant is not None
        return not is_uniform or self.has_varying_clock

    @property
    def has_varying_clock(self) -> bool:
        """Whether the problem depends on time, with a capacity that varies from place to place."""
        return self.horizons is not None and self.capacity is not None and self.capacity.varies

    def relative_capacity(self, x: Array) -> Array | float:
        """The capacity at the columns of x divided by the largest; just 1.0 if it is uniform."""
        return self.capacity.relative(x) if self.capacity and self.capacity.varies else 1.0

    @cached_property
    def step_cost(self) -> int:
        """The work that one step counts for. It is more than 1 where facets must be searched."""
        has_facets = self.media is not None and FACETED in self.media.regions.kinds
        return max(self.shape.step_cost, FACETED_STEP_COST if has_facets else 1)

    @property
    def materials_with_source(self) -> list[int]:
        """The numbers of the materials that have a source of their own."""
        terms = self.source.given.terms if isinstance(self.source.given, Piecewise) else ()
        return [number for number, term in enumerate(terms) if term is not terms[0]]

    @property
    def has_piecewise_data(self) -> bool:
        """Whether a material has its own source, or the boundary has flux or convective parts.

        Such places may be too small for a rule over the whole domain or boundary to find.
        """
        return bool(self.materials_with_source) or self.partition.has_reflecting_parts

    @property
    def reading_times(self) -> list[float | None]:
        """The horizons as a list, or [None] for a steady problem."""
        return [None] if self.horizons is None else self.horizons.tolist()

    @cached_property
    def partition(self) -> Partition:
        """The division of the boundary into Dirichlet, flux and convective parts."""
        return self.all_parts or Partition.of_dirichlet_faces(
            self.shape, self.geometry, self.face_parts, len(self.dirichlet_values)
        )

    @cached_property
    def is_damped(self) -> bool:
        """Whether absorption or a Robin term reduces the weight of a walk."""
        return not (self.absorption.is_zero and self.robin.is_zero)

    @property
    def smooth_diffusion(self) -> Function:
        """The diffusion without its jumps: if there are materials, the background's diffusion."""
        return self.media.background if self.media else self.diffusion

    def mean_diffusion(self, x: Array) -> Array:
        """The diffusion at the columns of x as a number: the mean of its eigenvalues."""
        a = self.diffusion(x)
        return a if a.ndim == 1 else np.trace(a) / len(x)

    def cycled_horizons(self, count: int) -> Array | None:
        """The horizons, repeated cyclically to length `count`; None for a steady problem."""
        return None if self.horizons is None else np.resize(self.horizons, count)

    @cached_property
    def probes_in_all_media(self) -> Array:
        """The probe points, plus points inside each material, so that a thin one is not missed."""
        cube = even_cube(self.shape.dimension + 1, self.probes.shape[1])
        own = [region.interior_points(cube) for region in (self.media.shapes if self.media else ())]
        return np.hstack([self.probes, *(x[:, self.shape.contains(x)] for x in own)])

    @cached_property
    def tips(self) -> Tips | None:
        """The places where ∇u is unbounded: the rims of Dirichlet parts, and re-entrant corners."""
        return find_tips(
            self.shape, self.face_parts, [*self.covered.values(), *self.openings], self.media
        )

    def features(self) -> dict[str, str]:
        table = [
            ("materials", "materials", self.media),
            ("absorption", "absorption", not self.absorption.is_zero),
            ("robin", "a Robin condition", not self.robin.is_zero),
            ("partial_faces", "a Dirichlet patch", self.patches),
            ("initial", "an initial state", self.initial),
            ("point_sources", "point sources", self.point_sources),
        ]
        own = {name: description for name, description, is_present in table if is_present}
        return own | super().features()

    def check_method(self, method: str) -> None:
        if method == "spectral" and (self.media or self.point_sources or self.initial):
            raise ValueError(
                "one polynomial cannot follow materials, point sources or an initial state; use "
                "nl.field, or nl.solve at the points you need"
            )
        if method == "scheme in time" and self.capacity:
            raise ValueError(
                "a named scheme's steps take no account of a capacity; leave out `scheme` for the "
                "default method. If the capacity is uniform, you may also leave that out, and "
                "divide the horizon by it."
            )
        if self.point_sources:
            raise ValueError(
                "no walk of a named scheme ever hits a point source; leave out `scheme` for the "
                "default method, or spread the source out"
            )

    def checked_points(self, points: ArrayLike, gradient: bool = False) -> Array:
        x = super().checked_points(points)
        # In one dimension, u is finite at a point source, and only its gradient is undefined.
        if (sources := self.point_sources) is not None and (len(x) > 1 or gradient):
            distances = KDTree(sources.points.T).query(x.T)[0]
            if distances.min() <= 2 * snap_distance(self.shape):
                raise ValueError(
                    f"{'u is infinite' if len(x) > 1 else '∇u jumps'} at the point source at "
                    f"{show(x[:, distances.argmin()])}. Ask a little way off, such as at the "
                    "radius of the well or the electrode."
                )
        return x

    def signature(self) -> Iterator[Array | Samples]:
        yield from super().signature()
        for laid_over in self.patches, self.media:
            if laid_over is not None:
                regions = laid_over.regions
                yield from (regions.lower, regions.upper, regions.kinds)
                yield Samples(regions.facets.planes)
        for part, found in self.covered.items():
            yield Samples(self.dirichlet_values[part](found.points[:, :1024]))
        if self.media is not None:
            yield self.media.diffusions
        if self.point_sources is not None:
            yield from self.point_sources[:2]
        if self.initial is not None:
            yield Samples(self.survey.inside(self.initial))
        yield from self._signature_of_small_places()

    def _signature_of_small_places(self) -> Iterator[Samples]:
        """Samples of the data on boundary parts and in materials, which the survey may miss."""
        if self.partition.has_reflecting_parts:
            yield Samples(self.partition.areas)
            for (x, normals, _), _ in self.partition.samples:
                if x.size:
                    yield from map(Samples, (x, self.flux(x, normals), self.robin(x, normals)))
        if self.materials_with_source:
            yield Samples(self.source(self.probes_in_all_media))
        if self.capacity is not None:
            yield Samples(self.capacity.function(self.probes_in_all_media))
            yield Samples(self.survey.inside(self.capacity.function))


def generalised(equation: Equation) -> GeneralEquation:
    """The equation as a `GeneralEquation`.

    The conversion of a plain equation is remembered, so that its cached properties are kept.
    """
    if isinstance(equation, GeneralEquation):
        return equation
    if equation not in _GENERALISED:
        terms = {one.name: getattr(equation, one.name) for one in fields(equation)}
        _GENERALISED[equation] = GeneralEquation(**terms, resolution=equation.shape.slack / 8)
    return _GENERALISED[equation]
