"""The boundary value problem."""

import copy
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, one_of, show
from .domains import Ball, Box, Domain
from .domains.domain import even_cube
from .functions import ZERO, Function
from .kernels.geometry import REFLECTING

PROBES = 251  # points at which data are checked; a prime, so that no dimension is mistaken for it
STIFFEST = 1e4  # robin × the domain's width / diffusion


@dataclass(frozen=True)
class Dirichlet:
    """u = `value` on the faces or edges at whose midpoints `where` is true (by default, all)."""

    where: Callable[[Array], Any] | bool = True
    value: Any = 0.0


class Problem:
    """The problem, with n the outward normal::

        ½ a:∇²u + b·∇u − c u = −f    in the domain
        ½ (a∇u)·n + r u = g          on the reflecting boundary
        u = value                    on the Dirichlet boundary

    f is `source`, g `flux`, b `drift`, a `diffusion`, c `absorption` and r `robin`. Each is a
    constant or a function of x, shape (d, m); `flux` and `robin` also get n.

    With c = r = 0 and no Dirichlet part, u is the solution of zero mean under the invariant law,
    and f and g must balance. If they do not, `imbalance` says what happens: "raise" an error,
    "subtract" the excess from f, or "keep" it, which only makes sense up to a horizon.
    """

    _watch_walls = False  # whether walks must report local time even if the data ignore it

    def __init__(
        self,
        domain: Domain,
        source: Any = 0.0,
        flux: Any = 0.0,
        *,
        drift: Any = None,
        diffusion: Any = 1.0,
        absorption: Any = 0.0,
        robin: Any = 0.0,
        dirichlet: Dirichlet | Sequence[Dirichlet] | None = None,
        imbalance: str = "raise",
    ) -> None:
        if not isinstance(domain, Domain):
            raise TypeError(
                f"domain must be an nl.Box, nl.Ball or nl.Polygon(...); got {domain!r:.60}"
            )
        one_of("imbalance", imbalance, "raise", "subtract", "keep")
        if isinstance(domain, Ball) and domain.dimension == 1:
            domain = Box(domain.lower, domain.upper)  # its two ends are separate faces
        self.domain, self.imbalance, d = domain, imbalance, domain.dimension
        listed = [dirichlet] if isinstance(dirichlet, Dirichlet) else dirichlet
        listed = [] if listed is None else listed
        self._parts = _assign_parts(domain, listed)
        self._geometry = domain._geometry(self._parts)

        cube = even_cube(d + 1, PROBES)
        self._inside = inside = domain._interior(cube)
        points, normals, faces = domain._boundary(cube, self._geometry)
        reflecting = self._geometry.parts[faces] == REFLECTING
        keep = reflecting | ~reflecting.any()
        self._wall = wall = _as_probes(points[:, keep]), _as_probes(normals[:, keep])

        still = drift is None or (np.isscalar(drift) and drift == 0)
        self._source = Function("source", source, (inside,))
        self._flux = Function("flux", flux, wall)
        self._drift = Function("drift", np.zeros(d) if still else drift, (inside,), 1)
        self._diffusion = Function("diffusion", diffusion, (inside,), 0, 2)
        self._absorption = self._rate("absorption", absorption, (inside,))
        self._robin = self._rate("robin", robin, wall)
        self._imbalances: dict[str, Any] = {}
        self._values = []
        for k, part in enumerate(listed):
            middles = domain._face_probes()[:, self._parts == k].reshape(d, -1)
            probes = _as_probes(np.hstack([points[:, self._geometry.parts[faces] == k], middles]))
            self._values.append(Function("Dirichlet value", part.value, (probes,)))
        self._diffusion_range = _eigenvalue_range(self._diffusion(inside), inside)
        if self._robin(*wall).max() * domain._width > STIFFEST * self._diffusion_range[0]:
            raise ValueError(
                "robin is so large that the wall is as good as a Dirichlet one, and walks would "
                "take very long; use nl.Dirichlet(where, value) with value = flux / robin"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_dense"}

    def __repr__(self) -> str:
        data = self._source, self._flux, self._drift, self._absorption, self._robin
        terms = [f.name for f in data if not f.is_zero] + ["Dirichlet"] * bool(self._values)
        return f"<Problem on {self.domain!r} with {', '.join(terms) or 'no data'}>"

    @property
    def _damped(self) -> bool:
        return not (self._absorption.is_zero and self._robin.is_zero)

    @property
    def _pure(self) -> bool:
        """Whether nothing ends a walk."""
        return not (self._values or self._damped)

    @property
    def _uniform_law(self) -> bool:
        """Whether the invariant law is known to be uniform."""
        return self._drift.is_zero and self._diffusion.constant is not None

    @property
    def _needs_local_time(self) -> bool:
        return self._watch_walls or not (self._flux.is_zero and self._robin.is_zero)

    def _but(self, **changes: Any) -> "Problem":
        """A copy with other attributes."""
        other = copy.copy(self)
        vars(other).update(vars(self) | changes)
        return other

    @cached_property
    def _dense(self) -> tuple[Array, Array, Array, Array]:
        """Enough points to find narrow features: inside; on walls, with normals and parts."""
        d = self.domain.dimension
        cube = even_cube(d + 1, max(2**16 // d**2, 1000))
        points, normals, faces = self.domain._boundary(cube, self._geometry)
        return self.domain._interior(cube), points, normals, self._geometry.parts[faces]

    def _on_dense(self, function: Function, part: int | None = None) -> Array:
        """Its values inside, or on one part of the boundary."""
        inside, points, normals, parts = self._dense
        if part is None:
            return function(inside)
        mine = parts == part
        arguments = (points[:, mine], normals[:, mine])[: 2 if part == REFLECTING else 1]
        return function(*arguments) if mine.any() else np.zeros(1)

    def _rate(self, name: str, given: Any, probes: tuple[Array, ...]) -> Function:
        """A rate of killing. A function that is zero everywhere ends no walk, so becomes 0."""
        rate, part = Function(name, given, probes), REFLECTING if len(probes) == 2 else None
        seen = non_negative(rate, *probes).any()
        return rate if seen or (callable(given) and self._on_dense(rate, part).any()) else ZERO

    def _signature(self) -> Iterator[Array]:
        """Numbers that tell this problem from another: its shape, and samples of its data."""
        geometry = self._geometry
        yield from (np.array(geometry.kind), *geometry[1:4], geometry.tree[:, :2])
        yield np.array(self.imbalance)
        inside = self._source, self._drift, self._diffusion, self._absorption
        places = [*((None, f) for f in inside), (REFLECTING, self._flux), (REFLECTING, self._robin)]
        for part, function in [*places, *enumerate(self._values)]:
            yield self._on_dense(function, part).astype(np.float32)  # rounding may differ


def non_negative(rate: Function, *args: Array) -> Array:
    values = rate(*args)
    if values.min() < 0:
        raise ValueError(
            f"{rate.name} is {values.min():.3g} at {show(args[0][:, values.argmin()])}; it is a "
            "rate at which walks are killed, so it must be zero or positive. Check its sign."
        )
    return values


def _assign_parts(domain: Domain, listed: Any) -> Array:
    """The Dirichlet part of each face."""
    if not isinstance(listed, list | tuple) or not all(isinstance(p, Dirichlet) for p in listed):
        raise TypeError("dirichlet must be an nl.Dirichlet(where, value), or a list of them")
    parts, probes = domain._reflecting(), domain._face_probes()
    flat = probes.reshape(domain.dimension, -1)
    for k, part in enumerate(listed):
        where = Function("where", part.where, (_as_probes(flat),))
        answers = np.broadcast_to(where(flat), flat.shape[1]).reshape(probes.shape[1:])
        if (
            not (callable(part.where) or isinstance(part.where, bool))
            or (answers**2 != answers).any()
        ):
            raise TypeError(
                "`where` must be a function that says true or false of each point; for a boundary "
                "value, write nl.Dirichlet(value=...)"
            )
        chosen = np.asarray(answers.any(axis=1))
        if not chosen.any():
            raise ValueError(
                f"`where` of Dirichlet part {k + 1} selects nothing. It is asked at the middles "
                f"of faces or edges, such as {show(flat[:, 0])}: allow for rounding, as in "
                "x[0] > 0.999, and add a vertex to a Polygon to split a side."
            )
        if not answers[chosen].all():
            raise ValueError(
                f"`where` of Dirichlet part {k + 1} selects part of a sphere, which is one face; "
                "to split a circle, use a Polygon with many edges"
            )
        if (taken := chosen & (parts != REFLECTING)).any():
            raise ValueError(
                f"Dirichlet parts {parts[taken][0] + 1} and {k + 1} both select the face at "
                f"{show(probes[:, taken.argmax(), 0])}; narrow one `where`"
            )
        parts[chosen] = k
        if isinstance(domain, Box):
            cube = even_cube(domain.dimension + 1, PROBES)
            points, _, faces = domain._boundary(cube, domain._geometry(parts))
            if (asked := where(points)).any() and np.mean(asked != chosen[faces]) > 0.02:
                warnings.warn(
                    f"`where` of Dirichlet part {k + 1} is true on only part of a face, but a face "
                    "is picked whole, by its middle. To split a side, use a Polygon with a "
                    "vertex there.",
                    stacklevel=3,
                )
    return parts


def _as_probes(points: Array) -> Array:
    """Exactly PROBES columns, by thinning or repeating."""
    return points.take(np.arange(PROBES) * points.shape[1] // PROBES, axis=1)


def _eigenvalue_range(a: Array, x: Array) -> tuple[float, float]:
    """The least and greatest eigenvalue of the diffusion, which must be positive definite."""
    matrices = np.moveaxis(a if a.ndim == 3 else a[None, None], -1, 0)
    if np.abs(matrices - matrices.transpose(0, 2, 1)).max() > 1e-9 * np.abs(a).max():
        raise ValueError("diffusion must be a symmetric matrix; give (a + a.T) / 2, or σ σᵀ")
    eigenvalues = np.linalg.eigvalsh(matrices)
    least = eigenvalues[:, 0]
    if least.min() <= 1e-12 * eigenvalues.max():
        raise ValueError(
            f"diffusion must be positive definite, but has eigenvalue {least.min():.3g} at "
            f"{show(x[:, least.argmin()])}; give a positive number or matrix"
        )
    return float(least.min()), float(eigenvalues.max())
