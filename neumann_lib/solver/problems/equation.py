"""A boundary value problem after its checks, in the form that the library uses internally."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...paper.checks import show
from ..geometry.contract import Shape
from ..geometry.queries import REFLECTING, Geometry
from ..geometry.regions import FACETED
from ..geometry.sampling import even_cube
from ..runtime.arrays import Array
from .capacity import Capacity
from .functions import MATRIX, ZERO, Function
from .materials import Media
from .partition import Partition
from .patches import Coverage, Patches
from .piecewise import Piecewise
from .point_sources import PointSources, snap_distance
from .survey import Survey
from .tips import Tips, find_tips

# Among materials that are polygons or meshes, a step takes about three times as long as elsewhere.
FACETED_STEP_COST = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """The problem below, with n the outward normal. Make variants with `dataclasses.replace`.

    ½ a:∇²u + b·∇u − c u = −f    in the domain
    ½ (a∇u)·n + r u = g          on the reflecting faces
    u = value                    on each Dirichlet part

    With an `initial` state, the right side of the first line is `capacity` · ∂u/∂t − f. Across the
    interfaces between `media`, u and the flux ½ (a∇u)·n are continuous. With `patches`, the
    boundary condition may vary within a face; see `patches.PATCHED`.
    """

    shape: Shape
    face_parts: Array  # for each face of the shape, its Dirichlet part or REFLECTING
    geometry: Geometry  # the shape and its parts, for kernels
    source: Function  # f(x)
    flux: Function  # g(x, n)
    drift: Function  # b(x)
    diffusion: Function  # a(x), a number or a matrix
    absorption: Function = ZERO  # c(x)
    robin: Function = ZERO  # r(x, n)
    partition: Partition  # the division of the boundary into parts
    dirichlet_values: tuple[Function, ...]  # one for each Dirichlet part
    imbalance: str  # "raise", "subtract" or "keep"
    least_diffusion: float  # the least and the largest eigenvalue of a at the probes
    most_diffusion: float
    probes: Array  # (d, m): a few evenly distributed points of the interior
    survey: Survey  # many more points, of the interior and of the boundary
    has_uniform_law: bool  # whether the reflected diffusion's invariant law is known to be uniform
    # A length: rounding and finite differences cause an error in u of about |∇u| times this.
    resolution: float
    patches: Patches | None = None
    covered: dict[int, Coverage] = field(default_factory=dict)  # what each Dirichlet patch covers
    # The coverage of each reflecting patch that lies on a Dirichlet part.
    openings: tuple[Coverage, ...] = ()
    media: Media | None = None
    capacity: Capacity | None = None  # None stands for 1
    # With a conductivity k, the drift that the user gave, which is `drift` minus ∇·k.
    advection: Function | None = None
    point_sources: PointSources | None = None  # these act in addition to the source f
    initial: Function | None = None
    # The times at which the default method reads u, divided by the largest capacity.
    horizons: Array | None = None
    asked: Array | None = None  # (d, n): the points at which a call asks for u

    @cached_property
    def is_pure_neumann(self) -> bool:
        """Whether nothing ends a walk, so that u is determined only up to a constant."""
        return not (self.dirichlet_values or self.is_damped or self.initial)

    @cached_property
    def has_varying_motion(self) -> bool:
        """Whether Python must evaluate a coefficient between the steps of a walk."""
        is_uniform = self.drift.constant is not None and self.smooth_diffusion.constant is not None
        return not is_uniform or self.has_varying_clock

    @property
    def has_local_steps(self) -> bool:
        """Whether the coefficients vary, and limit the default method's steps cell by cell."""
        functions = self.drift, self.smooth_diffusion, self.absorption
        return self.shape.dimension <= 3 and any(f.constant is None for f in functions)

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
    def needs_local_time(self) -> bool:
        """Whether walks must record their local time, because g or r is not zero."""
        return not (self.flux.is_zero and self.robin.is_zero)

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
        """What a scheme must handle beyond reflected Brownian motion, as {name: description}."""
        a, least, most = self.diffusion, self.least_diffusion, self.most_diffusion
        table = [
            ("materials", "materials", self.media),
            ("absorption", "absorption", not self.absorption.is_zero),
            ("robin", "a Robin condition", not self.robin.is_zero),
            ("partial_faces", "a Dirichlet patch", self.patches),
            ("initial", "an initial state", self.initial),
            ("point_sources", "point sources", self.point_sources),
            ("variable_diffusion", "a variable diffusion", a.constant is None),
            ("anisotropy", "an anisotropic diffusion", a.rank == MATRIX and least != most),
            ("diffusion", "a diffusion other than 1", not least == most == 1),
            ("drift", "a drift", not self.drift.is_zero),
            ("dirichlet", "a Dirichlet part", self.dirichlet_values),
            ("concavity", "a domain that may be concave", not self.shape.is_convex),
        ]
        return {name: description for name, description, is_present in table if is_present}

    def check_method(self, method: str) -> None:
        """Raise if the `method`, "scheme", "scheme in time" or "spectral", cannot solve this."""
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
        """Check the points at which the user asks for u or its gradient; return them as (d, m)."""
        x = self.shape.checked_points(points)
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

    def signature(self) -> Iterator[Array | str]:
        """Yield the arrays that identify this problem in a checkpoint: its shape and its data."""
        yield from self.shape.signature(self.geometry)
        yield self.imbalance
        for function in self.source, self.drift, self.diffusion, self.absorption:
            yield self.survey.inside(function)
        on_walls = [(REFLECTING, self.flux), (REFLECTING, self.robin)]
        for part, function in [*on_walls, *enumerate(self.dirichlet_values)]:
            yield self.survey.on_part(function, part)
        for laid_over in self.patches, self.media:
            if laid_over is not None:
                regions = laid_over.regions
                yield from (regions.lower, regions.upper, regions.kinds)
                yield regions.facets.planes
        for part, found in self.covered.items():
            yield self.dirichlet_values[part](found.points[:, :1024])
        if self.media is not None:
            yield self.media.diffusions
        if self.point_sources is not None:
            yield from self.point_sources[:2]
        if self.initial is not None:
            yield self.survey.inside(self.initial)
        yield from self._signature_of_small_places()

    def _signature_of_small_places(self) -> Iterator[Array]:
        """Samples of the data on boundary parts and in materials, which the survey may miss."""
        if self.partition.has_reflecting_parts:
            yield self.partition.areas
            for (x, normals, _), _ in self.partition.samples:
                if x.size:
                    yield from (x, self.flux(x, normals), self.robin(x, normals))
        if self.materials_with_source:
            yield self.source(self.probes_in_all_media)
        if self.capacity is not None:
            yield self.capacity.function(self.probes_in_all_media)
            yield self.survey.inside(self.capacity.function)
