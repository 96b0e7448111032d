"""Section 1: the boundary value problem, and the checks of its data."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import domains
from .checks import one_of, show, warn, with_error
from .domains import REFLECTING, Domain
from .kernels import Array

PROBES = 1021  # the number of points at which data are tried out; no dimension is as large
RIM = 0.02  # `where` may reach round a corner by this fraction of the next side
SLIGHT = 1e-3  # the imbalance that is tolerated, as a fraction of ∫ |f| p + ∮ |g| p
GAUSS = np.transpose(np.polynomial.legendre.leggauss(12))  # the nodes and weights along a line
SHIFTS = 8  # random shifts of the lattice rule, which give its standard error


@dataclass(frozen=True)
class Dirichlet:
    """Sides of the domain on which u has a given value. A walk ends there.

    Args:
        where: `True` for the whole boundary, or a function of x that is true on whole sides, as
            `x[0] > 0.999` is at x = 1. `nl.Problem` also takes pieces and regions, as in `nl.Flux`.
        value: a number, or a function of x.
    """

    where: Domain | Callable[[Array], Any] | bool = True
    value: Any = 0.0


class Datum:
    """A constant or a function of the user's, which gives an array of `shape` at each point."""

    constant: Any  # the value, of shape (*shape, 1), or None for a function
    samples: Array  # the values at the probes, with the points along the last axis

    def __init__(self, name: str, given: Any, probes: Sequence[Array], shape: Any = ()) -> None:
        self.given, self.shape, self.constant = given, shape, None
        self.takes_normal = len(probes) == 2 and _takes_normal(given)
        try:
            self.samples = np.array(self(*probes), float)
            few = self(*(array[:, :3] for array in probes))
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(
                f"{name} must be a constant or a function of points x of shape (d, m), with "
                f"{'an array ' + str(shape) if shape else 'one real number'} for each point. Write "
                f"np.exp and np.where, not math.exp and `if`. Trying it gave: {error}"
            ) from error
        if not np.isfinite(self.samples).all():
            where = probes[0][:, np.argwhere(~np.isfinite(self.samples))[0, -1]]
            raise ValueError(f"{name} must be finite, but is NaN or infinite at {show(where)}")
        if np.abs(few - self.samples[..., :3]).max() > 1e-6 * np.abs(self.samples).max():
            raise ValueError(f"{name} mixes up the points; give a sum or a norm the option axis=0")
        if not callable(given):
            self.constant = self.given = self.samples[..., :1].copy()
        self.is_zero = self.constant is not None and not self.constant.any()

    def __call__(self, x: Array, normals: Array | None = None, out: Array | None = None) -> Array:
        """The values (*shape, m) at the columns of x. They are written to `out` if it is given."""
        value = self.given
        if callable(value):
            x = x.view()
            x.flags.writeable = False  # these may be the walkers themselves
            value = value(x, normals) if self.takes_normal else value(x)
        if out is None:
            shape = (*self.shape, x.shape[1])
            if type(value) is np.ndarray and value.shape == shape and value.dtype == x.dtype:
                return value
            out = np.empty(shape, x.dtype)
        _fill(out, value)
        return out


def _fill(out: Array, value: Any) -> None:
    """Copy nested lists into an array. Each entry is a number, or has a number for each point."""
    if out.size == out.shape[-1]:
        np.copyto(out, value)
    else:
        for row, entry in zip(out, value, strict=True):
            _fill(row, entry)


def _takes_normal(function: Any) -> bool:
    """Whether a second parameter is required, or is meant for the normal by name or default."""
    if not callable(function) or isinstance(function, np.ufunc):
        return False
    return any(
        second.default is None or second.default is second.empty or second.name in ("n", "normal")
        for second in list(inspect.signature(function).parameters.values())[1:2]
        if second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
    )


class Problem:
    """The paper's boundary value problem, in which n is the outward normal.

    ½ a:∇²u + b·∇u = −f    in the domain
    ½ (a∇u)·n = g          on the reflecting sides
    u = value              on the Dirichlet sides

    Each datum is a constant, or a function of many points x of shape (d, m) at once. Walks are
    reflected along the conormal a n. With no Dirichlet side, u is the solution of mean zero under
    the invariant density p, and exists only if the data balance: ∫ f p + ∮ g p = 0.

    Args:
        domain: a `Box` or a `Ball`. It is kept as an attribute.
        source: the source f. One that is compiled by `numba.njit` may get the loop of Figure 1.
        flux: the flux g. A function may take the normals n, of shape (d, m), after x.
        drift: the drift b, with d components.
        diffusion: the coefficient a, a positive number or a symmetric positive definite matrix.
        dirichlet: a `Dirichlet`, or a list of them that do not overlap.
        imbalance: `"raise"` refuses to solve data that do not balance. `"keep"` makes no check.
        precision: `"single"` lets `solve` evaluate f, b and a in float32, which is faster, wherever
            that resolves the scheme's lengths. Scores are always summed in float64.
    """

    def __init__(
        self,
        domain: Domain,
        source: Any = 0.0,
        flux: Any = 0.0,
        *,
        drift: Any = None,
        diffusion: Any = None,
        dirichlet: Dirichlet | Sequence[Dirichlet] | None = None,
        imbalance: str = "raise",
        precision: str = "double",
    ) -> None:
        one_of("imbalance", imbalance, "raise", "keep")
        one_of("precision", precision, "double", "single")
        parts = [dirichlet] if isinstance(dirichlet, Dirichlet) else dirichlet or []
        if not (isinstance(parts, list | tuple) and all(isinstance(p, Dirichlet) for p in parts)):
            raise TypeError("dirichlet must be a paper.Dirichlet(where, value), or a list of them")
        self.domain, self.imbalance, self.precision = domain, imbalance, precision
        self.terms: Any = {"source": source, "flux": flux, "drift": drift}
        self.terms |= {"diffusion": diffusion, "dirichlet": list(parts)}
        count = 1 if domains.is_round(domain) else 2 * domain.dimension
        self.parts, self.is_pure_neumann = np.full(count, REFLECTING), not parts
        inside, wall, faces = domains.spread_points(domain, PROBES)
        for number, part in enumerate(parts):
            if (self.parts[picked := _picked_faces(domain, part.where)] != REFLECTING).any():
                raise ValueError("two Dirichlet parts pick the same side; narrow one `where`")
            self.parts[picked] = number

        self.f, d = Datum("the source", source, [inside]), domain.dimension
        self.b = Datum("the drift", np.zeros(d) if drift is None else drift, [inside], (d,))
        closure = np.hstack([inside, wall])
        self.a, self.least_diffusion, self.most_diffusion = _checked_diffusion(diffusion, closure)
        # Boundary data are tried on their own sides only, as elsewhere they may be undefined.
        reflects, normals = self.parts[faces] == REFLECTING, domains.normals_at(domain, wall, faces)
        if not reflects.any():
            flux, reflects = 0.0, ~reflects
        self.g = Datum("the flux", flux, [wall[:, reflects], normals[:, reflects]])
        self.dirichlet_values = [
            Datum("the Dirichlet value", part.value, [wall[:, self.parts[faces] == number]])
            for number, part in enumerate(parts)
        ]
        # The time that diffusion takes, at most, to cross the domain.
        self.crossing_time = np.max(domain.upper - domain.lower) ** 2 / self.least_diffusion
        self.varies = self.b.constant is None or self.a.constant is None
        self.has_uniform_law = self.b.is_zero and self.a.constant is not None
        self.is_brownian = self.has_uniform_law and self.least_diffusion == self.most_diffusion

    def __getattr__(self, name: str) -> Any:
        """A pickle holds the `terms` alone, so the rest is made from them on first use."""
        if name.startswith("_") or "parts" in vars(self) or "terms" not in vars(self):
            raise AttributeError(f"a Problem has no attribute {name!r}")
        vars(self).update(vars(Problem(self.domain, **self.terms)) | vars(self))
        return getattr(self, name)

    def __repr__(self) -> str:
        is_laplacian = self.is_brownian and self.most_diffusion == 1
        inside, wall = ("Δu", "∂u/∂n") if is_laplacian else ("a:∇²u + b·∇u", "(a∇u)·n")
        held = "" if self.is_pure_neumann else ", u given on the Dirichlet sides"
        return f"<Problem on {self.domain!r}: ½ {inside} = −f, ½ {wall} = g{held}>"


def _checked_diffusion(given: Any, x: Array) -> tuple[Datum, float, float]:
    """The diffusion, with shape (1, 1) if it is a number, and its least and largest eigenvalues."""
    given, d = 1.0 if given is None else given, len(x)
    try:
        a = Datum("the diffusion", given, [x], (1, 1))
    except ValueError:
        a = Datum("the diffusion", given, [x], (d, d))
    matrices = (a.samples if a.constant is None else a.constant).T
    eigenvalues = np.linalg.eigvalsh(matrices)
    skew = np.abs(matrices - matrices.swapaxes(1, 2)).max()
    if eigenvalues.min() <= 0 or skew > 1e-9 * eigenvalues.max():
        raise ValueError("the diffusion must be symmetric and positive definite, even on the wall")
    return a, float(eigenvalues.min()), float(eigenvalues.max())


def _picked_faces(domain: Domain, where: Any) -> Array:
    """The faces on which `where` is true. It must be true on some, and must split none."""
    _, wall, faces = domains.spread_points(domain, 16 * PROBES)
    s, across = domains.to_reference(domain, wall), domains.normals_at(domain, wall, faces) != 0
    core = np.where(across, wall, domains.from_reference(domain, s.clip(2 * RIM - 1, 1 - 2 * RIM)))
    # A strip that only continues the next side is the same in the domain, halfway along that side.
    halfway = np.where(across, wall.mean(axis=1, keepdims=True), [wall, core])
    says = np.array([Datum("`where`", where, [x]).samples for x in (wall, core, *halfway)])
    if not (callable(where) or isinstance(where, bool)) or not np.isin(says, (0, 1)).all():
        raise TypeError("`where` must be True, or a function that says true or false of each point")
    picked, is_cut = np.unique(faces[says[1] == 1]), (says[0] != says[1]) & (says[2] == says[3])
    if not len(picked) or (is_cut | (np.isin(faces, picked) != says[1])).any():
        what = "a piece of one; use nl.Problem" if says[0].any() else "none"
        raise ValueError(f"`where` must pick whole sides, like x[0] > 0.999, but it picks {what}")
    return picked


def check_balance(problem: Problem) -> None:
    """Raise a ValueError if the data of a pure Neumann problem clearly do not balance.

    The condition is ∫ f p + ∮ g p = 0. A formula gives the invariant density p if the diffusion a
    is constant, and the drift is b = a∇φ for some potential φ: p is proportional to exp(2φ).
    """
    has_data = not (problem.f.is_zero and problem.g.is_zero)
    if not (problem.is_pure_neumann and problem.imbalance == "raise" and has_data):
        return
    if not has_known_law(problem):
        return warn(
            "no formula gives this invariant density, so the balance of the data is not checked. "
            'See that the result settles as the horizon grows, and then pass imbalance="keep".'
        )
    d = problem.domain.dimension
    shifts = np.random.default_rng(0).random((SHIFTS, d + 1, 1))
    for count in 2**11 // d**2 + 2, 2**17 // d**2:
        source, flux, size = np.transpose([_integrals(problem, 2 * d * count, s) for s in shifts])
        # The coarse rule may miss a peak, so it never refuses. It accepts only if it is precise.
        is_precise = np.std(source + flux) < SLIGHT * size.mean() or count == 2**17 // d**2
        if is_precise and _could_be_zero(source + flux, size.mean()):
            return
    hint = " They would balance with the sign of the flux flipped: n is the outward normal."
    found = with_error(np.mean(source + flux), np.std(source + flux, ddof=1) / SHIFTS**0.5)
    raise ValueError(
        "the data break the compatibility condition, so there is no solution. With p the invariant "
        f"density, ∫ f p + ∮ g p must be 0, but it is {found}."
        f"{hint if _could_be_zero(source - flux, size.mean()) else ''} Correct the data, add a "
        'Dirichlet side, or pass imbalance="keep" to Problem for u at a finite horizon.'
    )


def _could_be_zero(estimates: Array, size: float) -> bool:
    return bool(abs(estimates.mean()) <= SLIGHT * size + 5 * estimates.std(ddof=1) / SHIFTS**0.5)


def _integrals(problem: Problem, count: int, shift: Array) -> tuple[float, float, float]:
    """∫ f p, ∮ g p and ∫ |f| p + ∮ |g| p, by one lattice rule."""
    domain = problem.domain
    inside, wall, faces = domains.spread_points(domain, count, shift)
    phi = np.array([_potential(problem, inside[:, :1], x) for x in (inside, wall)])
    density = np.exp(2 * (phi - phi[0].max()))
    density /= density[0].mean()
    area = 2 * domain.dimension / (domain.upper - domain.lower)[faces // 2]  # per unit volume
    f = problem.f(inside) * density[0]
    g = problem.g(wall, domains.normals_at(domain, wall, faces)) * density[1] * area
    return f.mean(), g.mean(), np.abs(f).mean() + np.abs(g).mean()


def has_known_law(problem: Problem) -> bool:
    """Whether a is constant and a⁻¹b is a gradient, whose integral round a triangle vanishes."""
    if problem.a.constant is None:
        return False
    corners = np.hsplit(domains.spread_points(problem.domain, 96)[0], 3)
    loops = sum(_potential(problem, corners[k - 1], corners[k]) for k in range(3))
    return bool(np.abs(loops).max() < SLIGHT / 10)


def _potential(problem: Problem, start: Array, end: Array) -> Array:
    """φ(end) − φ(start), as the integral of a⁻¹b along the straight line between them."""
    if problem.b.is_zero:
        return np.zeros(end.shape[1])
    a = problem.a.constant[..., 0]
    b = sum(weight / 2 * problem.b(start + (end - start) * (1 + t) / 2) for t, weight in GAUSS)
    return np.sum((end - start) * (b / a if len(a) == 1 else np.linalg.solve(a, b)), axis=0)
