"""Section 6: the stochastic spectral method. The system is solved in `SpectralField.__init__`.

The walks from a node xᵢ are a quadrature rule, Wᵢ[f, g] = Σ β f(z) + Σ α g(z), which takes the
data of a function to nearly its value at xᵢ. Write u = Σ uₖ Ψₖ, with Ψₖ(xᵢ) = δᵢₖ, and apply the
rule to both sides of the equation. That gives section 6.1's system C u = d, with

    cᵢₖ = Wᵢ[−LΨₖ, ∂Ψₖ/∂nₐ]        dᵢ = Wᵢ[f, g]

Here ∂/∂nₐ is ½ (a n)·∇, and with a Dirichlet side Wᵢ also adds the value at the exit. The paper
adds δᵢₖ − Ψₖ(xᵢ) to cᵢₖ, which is zero for such a basis. The system is exact whenever u is in the
span of the Ψₖ, however noisy the walks. And as they get better, C tends to I.

A polynomial is held as its coefficients in the products Tₖ(x) Tₗ(y) of Chebyshev polynomials.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy.linalg import qr
from scipy.special import roots_jacobi

from . import domains
from .blocks import EXIT, FLUX, Block, Estimator, Scheme, aligned, checked_horizons, score_block
from .checks import whole
from .domains import Domain, checked_points, is_round
from .kernels import Array, kernel
from .problem import Problem, check_balance
from .runner import Runner, Spend, Tally, check_finite

MOST_DEGREE, MOST_NODES = 24, 2200
TILE = 1024  # points whose polynomials are tabulated at a time, within the processor's cache


def chebyshev_grid(box: Domain, order: int) -> Array:
    """The order^d points, as rows, whose coordinates are the roots of a Chebyshev polynomial.

    They fill a `Box`, or the largest cube inside a `Ball`.
    """
    order, is_ball, d = whole("order", order), is_round(box), box.dimension
    if order**d > MOST_NODES:
        raise ValueError(f"a Chebyshev grid may have at most {MOST_NODES} points; lower its order")
    roots = np.sin(np.pi * (order - 1 - 2 * np.arange(order)) / (2 * order))
    grid = roots[np.indices([order] * d).reshape(d, -1)]
    return domains.from_reference(box, grid / np.sqrt(d) if is_ball else grid).T


def basis_values(domain: Domain, degree: int, x: Array) -> Iterator[Array]:
    """Yield every product of Chebyshev polynomials at x (d, m), in pieces of (m, basis)."""
    for piece in np.array_split(domains.to_reference(domain, x), 1 + x.shape[1] // 4096, axis=1):
        values = np.ones((piece.shape[1], 1))
        for s in piece:
            values = values[:, :, None] * chebyshev.chebvander(s, degree)[:, None]
            values = values.reshape(len(s), -1)
        yield values


def cubature(domain: Domain, order: int) -> tuple[Array, Array]:
    """The points (d, order^d) and the weights of a Gauss rule for the mean over the domain."""
    d, points = domain.dimension, []
    weights, radius = np.ones((2, order**d))  # the radius of a ball's section by the axes so far
    for axis, index in enumerate(np.indices([order] * d).reshape(d, -1)):
        s, along = roots_jacobi(order, *[(d - 1 - axis) / 2 * is_round(domain)] * 2)
        points.append(radius * s[index])
        weights *= along[index] / along.sum()
        radius *= np.sqrt(1 - s[index] ** 2) if is_round(domain) else 1
    return domains.from_reference(domain, np.array(points)), weights


def interpolation(domain: Domain, degree: int) -> tuple[Array, Array]:
    """Section 6.3.1: nodes (d, n), and the coefficients (basis, n) of the Lagrange polynomials φᵢ.

    A box has the Chebyshev grid. A ball has the polynomials of this total degree, and the points of
    a cubature on which pivoting finds them most independent (approximate Fekete points).
    """
    d = domain.dimension
    nodes, used = chebyshev_grid(domain, degree + 1).T, np.full((degree + 1) ** d, True)
    if is_round(domain):
        used = np.indices([degree + 1] * d).sum(axis=0).ravel() <= degree
        nodes = cubature(domain, degree + 3)[0]
        orthogonal = np.linalg.qr(next(basis_values(domain, degree, nodes))[:, used])[0]
        nodes = nodes[:, qr(orthogonal.T, mode="r", pivoting=True)[1][: used.sum()]]
    lagrange = np.zeros((len(used), used.sum()))
    lagrange[used] = np.linalg.inv(next(basis_values(domain, degree, nodes))[:, used])
    return nodes, lagrange


def operator_terms(problem: Problem, block: Block) -> list[tuple[tuple[int, ...], float, Array]]:
    """What a block scores of a polynomial: −L inside, ∂/∂nₐ on the wall, or the value at an exit.

    Each term has the axes of a derivative, a number, and a factor for each point or one for all.
    """
    if block.kind == EXIT:
        return [((), 1.0, np.ones(1))]
    axes, x = range(len(block.points)), block.points
    a = problem.a(x) if problem.a.constant is None else problem.a.constant
    if block.kind == FLUX:
        conormal = a[0] * block.normals if len(a) == 1 else np.sum(a * block.normals, axis=1)
        return [((i,), 1 / 2, conormal[i]) for i in axes]
    b = problem.b(x) if problem.b.constant is None else problem.b.constant
    pairs = [(i, j) for i in axes for j in axes if i == j or len(a) > 1]
    diffusion = [((i, j), -1 / 2, a[i % len(a), j % len(a)]) for i, j in pairs]
    return [*diffusion, *(((i,), -1.0, b[i]) for i in axes)]


@functools.partial(kernel, fastmath={"contract", "reassoc"})  # so that the sums vectorise
def add_moments(
    moments: Array, x: Array, box: Array, weights: Array, factors: Array, nodes: Array, table: Array
) -> None:
    """Add Σ weight × factor × Tₖ(x) Tₗ(y) Tₘ(z) over a block to `moments` (terms, nodes, k, l, m).

    A term beyond the `factors` has the factor 1. Column j of the block belongs to `nodes[j]`, and
    neighbours with one node are summed together. `table` (3, degree + 5, TILE) is all ones at
    first, and stays so for the leading axes that the domain lacks.
    """
    n, first, one, count = len(nodes), 0, table[0, 0, 0], moments.shape[4]
    while first < n:
        m = 1
        while m < TILE and first + m < n and nodes[first + m] == nodes[first]:
            m += 1
        for row in range(x.shape[1] // n):
            start, weight = row * n + first, weights[row % len(weights), first:]
            for i in range(len(x)):
                s, t, center, scale = x[i, start:], table[3 - len(x) + i], box[0, i], box[1, i]
                for j in range(m):
                    t[1, j] = (s[j] - center) * scale
                for k in range(2, count):
                    for j in range(m):
                        t[k, j] = (one + one) * t[1, j] * t[k - 1, j] - t[k - 2, j]
            for term in range(len(moments)):
                factor = factors[term, start:] if term < len(factors) else table[0, 0]
                for a, b, c in np.ndindex(moments.shape[2], moments.shape[3], (count + 4) // 5):
                    s0 = s1 = s2 = s3 = s4 = one - one  # five sums at once share their loads
                    t, c = table[2, 5 * c :], 5 * c
                    for j in range(m):
                        p = weight[j] * factor[j] * table[0, a, j] * table[1, b, j]
                        s0, s1, s2 = s0 + p * t[0, j], s1 + p * t[1, j], s2 + p * t[2, j]
                        s3, s4 = s3 + p * t[3, j], s4 + p * t[4, j]
                    for k in range(min(5, count - c)):
                        moments[term, nodes[first], a, b, c + k] += (s0, s1, s2, s3, s4)[k]
        first += m


@dataclass(frozen=True)
class QuadratureRules(Estimator):
    """A job for the runner: each node's rule Wᵢ, applied to each basis function and to the data."""

    degree: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the means: (nodes, basis + 1), with Wᵢ[f, g] last."""
        return self.starts.shape[1], (self.degree + 1) ** len(self.starts) + 1

    @property
    def dtype(self) -> Any:
        """float32 serves only the low degrees, which give no more than six digits."""
        return super().dtype if self.degree <= 4 else np.float64

    def sample(self, points: Array, rng: np.random.Generator, spend: Spend) -> Tally:
        (problem,), d, count, real = self.problems, len(self.starts), self.degree + 1, self.dtype
        distinct, node_of, paths = np.unique(points, return_inverse=True, return_counts=True)
        low, high = problem.domain.lower, problem.domain.upper
        box, scores = np.array([(low + high) / 2, 2 / (high - low)]), np.zeros(len(points))
        table = aligned((3, count + 4, TILE), real)
        table[:], shape = 1, (len(paths), *[1] * (3 - d), *[count] * d)
        sums: dict[tuple[int, ...], Any] = {}  # the moments on which each derivative is to act
        for block in self.walk(points, rng)[1]:
            spend(block.steps)
            score_block(scores, problem, block)
            if block.kind == FLUX:  # bring the points of each node together
                order = np.argsort(node_of[block.slots].astype(np.int16), kind="stable")
                block = Block._make([FLUX, *(a.take(order, -1) for a in block[1:5]), None, 0])
            terms = operator_terms(problem, block)
            factors = [factor for _, _, factor in terms if len(factor) > 1]
            moments = np.zeros((min(len(factors) + 1, len(terms)), *shape))
            inputs = block.points, box, block.weights, factors or np.empty((0, 0))
            x, scales, weights, rows = (np.ascontiguousarray(each, real) for each in inputs)
            add_moments(moments, x, scales, weights, rows, node_of[block.slots], table)
            with_factors = iter(moments)
            for axes, number, factor in terms:
                term = next(with_factors) if len(factor) > 1 else factor * moments[-1]
                sums[axes] = sums.get(axes, 0) + number * term
        # The rule of a derivative follows from the rule of the polynomials that make it up.
        slopes, rules = np.pad(chebyshev.chebder(np.eye(count)), ((0, 1), (0, 0))), np.zeros(shape)
        for axes, term in sums.items():
            for i in axes:
                term = (term.swapaxes(i - d, -1) @ slopes).swapaxes(i - d, -1) * box[1, i]
            rules += term
        means = np.c_[rules.reshape(len(paths), -1), np.bincount(node_of, scores)] / paths[:, None]
        check_finite(means)
        return Tally(distinct, paths, means, np.zeros_like(means))


class SpectralField:
    """The polynomial that `spectral` returns. Call it on points (m, d), or (d,), for u there.

    Attributes:
        nodes: the interpolation nodes, of shape (n, d). A pure Neumann problem leaves out the one
            whose Lagrange polynomial has the largest mean, because centering fixes its value.
        values: u at the nodes.
        matrix: the paper's matrix C.
        uncentered_matrix: the walks of every node applied to every Lagrange polynomial.
        condition_number: the paper's κ, which is that of `matrix` in the ∞-norm.
        steps: the work that the walks took.
    """

    def __init__(
        self, domain: Domain, degree: int, is_pure: bool, rules: Array, steps: int, samples: Any
    ) -> None:
        self.domain, self._degree, self._is_pure, self._rules = domain, degree, is_pure, rules
        self.steps, (nodes, psi) = steps, interpolation(domain, degree)
        kept, self.uncentered_matrix = np.arange(nodes.shape[1]), rules[:, :-1] @ psi
        if is_pure:
            # Section 6.2: Ψᵢ = φᵢ − (mean φᵢ / mean φ_i₀) φ_i₀, for all i but i₀. The means are
            # exact (6.2.1), or are taken over samples of the invariant law (6.2.2).
            x, weights = cubature(domain, degree // 2 + 1)
            means = weights @ next(basis_values(domain, degree, x)) @ psi
            left_out = np.abs(means).round(12).argmax()  # the largest mean is the safest divisor
            if samples is not None:
                means = sum(v.sum(axis=0) for v in basis_values(domain, degree, samples)) @ psi
            if abs(means[left_out]) < 1e-12 * np.abs(means).max():
                raise ValueError("these samples cannot centre the basis; give more of them")
            kept = np.delete(kept, left_out)
            psi = psi[:, kept] - np.outer(psi[:, left_out], means[kept] / means[left_out])
        self.nodes, self.matrix = nodes.T[kept], rules[kept, :-1] @ psi  # cᵢₖ = Wᵢ[Ψₖ]
        self.condition_number = float(np.linalg.cond(self.matrix, np.inf))
        if self.condition_number > 1e15:
            raise ValueError("the system is singular; give more paths, or a longer horizon")
        self.values = np.linalg.solve(self.matrix, rules[kept, -1])  # C u = d
        self._coefficients = psi @ self.values

    def __call__(self, points: ArrayLike) -> Array:
        pieces = basis_values(self.domain, self._degree, checked_points(self.domain, points))
        return np.concatenate([values @ self._coefficients for values in pieces])

    def centered(self, samples: ArrayLike) -> "SpectralField":
        """The field that `spectral` would have given for these samples, with no new walks."""
        if not self._is_pure:
            raise ValueError("only a pure Neumann problem needs centering")
        x = checked_points(self.domain, samples)
        return SpectralField(self.domain, self._degree, True, self._rules, self.steps, x)

    def __repr__(self) -> str:
        system = f"{len(self.nodes)} nodes, condition number {self.condition_number:.3g}"
        return f"<Field of degree {self._degree} on {self.domain!r}: {system}>"


def spectral(
    problem: Problem,
    degree: int,
    *,
    scheme: Scheme,
    paths: float = 240,
    horizon: float | None = None,
    centering: ArrayLike | None = None,
    **options: Any,
) -> SpectralField:
    """Compute the solution as one polynomial, by the method of section 6. It has no error bar.

    The `problem` may have up to three dimensions. Other keywords are `solve`'s, but for `tol`.

    Args:
        degree: the degree along each axis of a box, or the total degree in a ball.
        paths: the number of paths from each node.
        horizon: the time at which walks stop, for a pure Neumann problem only.
        centering: for a pure Neumann problem, samples of the invariant law, of shape (Q, d), over
            which the solution is to have mean zero. They are needed if that law is not uniform.
    """
    horizons, runner = checked_horizons(problem, scheme, horizon), Runner(**options)
    degree, paths = whole("degree", degree, 1, MOST_DEGREE), whole("paths", paths)
    domain, is_pure = problem.domain, problem.is_pure_neumann
    if domain.dimension > 3 or (degree + 1) ** domain.dimension > MOST_NODES:
        raise ValueError("spectral is limited to dimension 3, and there to degree 12; use solve")
    if len(horizons) > 1 or not (is_pure or horizon is centering is None):
        raise ValueError("one horizon, and centering, are only for a pure Neumann problem")
    if centering is None and is_pure and not problem.has_uniform_law:
        raise ValueError(
            "the invariant law is not uniform; give samples of it as `centering`, such as the "
            "positions of `simulate` at a late horizon"
        )
    x = None if centering is None else checked_points(domain, centering)
    check_balance(problem)
    job = QuadratureRules([problem], scheme, interpolation(domain, degree)[0], horizons, degree)
    return SpectralField(domain, degree, is_pure, runner.means(job, paths).mean, runner.steps, x)
