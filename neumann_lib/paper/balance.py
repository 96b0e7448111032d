"""Section 1: a pure Neumann problem has a solution only if ∫ f p + ∮ g p = 0.

Here p is the invariant density. A formula gives it if the diffusion a is constant, and the drift is
b = a∇φ for some potential φ. Then p is proportional to exp(2φ).
"""

import numpy as np

from . import domains
from .checks import warn, with_error
from .kernels import Array
from .problem import Problem

SLIGHT = 1e-3  # the imbalance that is tolerated, as a fraction of ∫ |f| p + ∮ |g| p
GAUSS = np.transpose(np.polynomial.legendre.leggauss(12))  # the nodes and weights along a line
SHIFTS = 8  # random shifts of the lattice rule, which give its standard error


def check_balance(problem: Problem) -> None:
    """Raise a ValueError if the data of a pure Neumann problem clearly do not balance."""
    has_data = not (problem.f.is_zero and problem.g.is_zero)
    if not (problem.is_pure_neumann and problem.imbalance == "raise" and has_data):
        return
    if not (problem.has_uniform_law or _has_potential(problem)):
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


def _has_potential(problem: Problem) -> bool:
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
