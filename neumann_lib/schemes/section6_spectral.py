"""Section 6: the stochastic spectral method. The matrix C is made in `SpectralSystem.solve`.

The walks from a node xᵢ are a quadrature rule, Wᵢ[f, g] = Σ β f(z) + Σ α g(z), which takes the
data of a function to nearly its value at xᵢ. Write u = Σ uₖ Ψₖ, with Ψₖ(xᵢ) = δᵢₖ, and apply the
rule to both sides of the equation. That gives section 6.1's system C u = d, with

    cᵢₖ = Wᵢ[−LΨₖ, ∂Ψₖ/∂nₐ]        dᵢ = Wᵢ[f, g]

Here ∂/∂nₐ is ½ (a n)·∇, and with a Dirichlet part Wᵢ also adds the value at the exit. The paper
adds δᵢₖ − Ψₖ(xᵢ) to cᵢₖ, which is zero for such a basis. The system is exact whenever u is in the
span of the Ψₖ, however noisy the walks. And as they get better, C tends to I.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from ..bases.operators import Operator, derivative, operator
from ..bases.polynomials import Polynomials, tensor_degrees
from ..domains import Shape
from ..problem import Equation
from ..runtime.arrays import Array
from ..runtime.limits import WorkLimit
from ..runtime.tally import Tally
from ..walks.scoring import Walks


class Interpolation(NamedTuple):
    """Nodes, and the Lagrange functions φᵢ that are 1 at one node and 0 at the others."""

    basis: Polynomials  # if the domain is not a box, the solver's `Basis`, with the same methods
    nodes: Array  # (d, n)
    lagrange: Array  # (basis size, n): column i holds the coefficients of φᵢ in the basis


def chebyshev_nodes(box: Shape, order: int) -> Array:
    """The order^d points whose coordinates are the roots of a Chebyshev polynomial, as columns."""
    roots = np.sin(np.pi * (order - 1 - 2 * np.arange(order)) / (2 * order))
    grid = np.array(np.meshgrid(*[roots] * box.dimension, indexing="ij"))
    return box.interior_points((1 + grid.reshape(box.dimension, -1)) / 2)


def chebyshev_interpolation(equation: Equation, degree: int) -> Interpolation:
    """Section 6.3.1: polynomials of this degree along each axis of a box, on the Chebyshev grid."""
    basis = Polynomials(equation.shape, tensor_degrees(equation.shape.dimension, degree))
    nodes = chebyshev_nodes(equation.shape, degree + 1)
    return Interpolation(basis, nodes, np.linalg.inv(basis.rows(derivative(), nodes).T))


def centered_basis(lagrange: Array, means: Array, left_out: int) -> Array:
    """Section 6.2: the coefficients of Ψᵢ = φᵢ − (mean φᵢ / mean φ_i₀) φ_i₀, for all i but i₀.

    Each Ψᵢ has mean zero, and i₀ is `left_out`. `means` are the means of the φᵢ, either exact
    (6.2.1) or over samples of the invariant law (6.2.2).
    """
    if not means[left_out]:
        raise ValueError("these samples cannot centre the basis; give more of them")
    centered = lagrange - np.outer(lagrange[:, left_out], means / means[left_out])
    return centered[:, np.arange(len(means)) != left_out]


@dataclass(kw_only=True)
class QuadratureRules(Walks):
    """A job for the runner: one node's rule Wᵢ, applied to each basis function and to the data.

    The paper has one rule per node. With several `rules`, path k goes to rule k mod `rules`.
    """

    basis: Polynomials
    rules: int

    @property
    def size(self) -> int:
        return self.rules * (self.basis.size + 1)

    @property
    def needs_local_time(self) -> bool:
        return True  # the basis has a flux even if the data have none

    def sample(self, paths: int, rng: np.random.Generator, work_limit: WorkLimit) -> Tally:
        """Walk one batch. The tally's mean has shape (rules, basis size + 1), with Wᵢ[f, g] last.

        No variance is kept.
        """
        sums, steps = np.zeros((self.rules, self.basis.size + 1)), 0
        for block in self.blocks(self.starts(paths), rng):
            work_limit.spend(self.cost(block))
            weights = block.weights[None]
            if self.rules > 1:
                weights = weights * (block.slots % self.rules == np.arange(self.rules)[:, None])
            left_side = operator(self.equation, block)  # −L inside, ∂/∂nₐ on the wall
            sums[:, :-1] += self.basis.integrate(left_side, block.points, weights).T
            rounds = self.values(block).reshape(-1, len(block.slots))
            sums[:, -1] += np.einsum("cj,j", weights, rounds.sum(axis=0))
            steps += self.cost(block)
        return Tally(paths, steps, sums * (self.rules / paths), np.zeros_like(sums))


class Solution(NamedTuple):
    """The solution of the system C u = d, with its nodes and its matrix."""

    nodes: Array  # (d, n), without the node that centring leaves out
    matrix_c: Array  # (n, rules per node, n); with several rules, C is their mean
    basis: Polynomials
    coefficients: Array  # of u in the basis

    def apply(self, operator: Operator, x: Array) -> Array:
        """The operator applied to u, at the columns of x."""
        return self.basis.apply(operator, x, self.coefficients)


@dataclass(frozen=True)
class SpectralSystem:
    """The sums from all the walks. The system can be solved for any centring without new walks."""

    equation: Equation
    interpolation: Interpolation
    sums: Array  # (nodes, rules per node, basis size + 1): the means from `QuadratureRules`

    def solve(self, samples: Array | None) -> Solution:
        """Solve C u = d, by least squares if a node has several rules.

        A pure Neumann solution gets mean zero over the columns of `samples`, or by default over
        the domain.
        """
        basis, nodes, psi = self.interpolation
        kept = np.arange(nodes.shape[1])
        if self.equation.is_pure_neumann:
            means = self._lagrange_means(None)
            left_out = int(np.abs(means).argmax())  # i₀: the largest mean is the safest divisor
            if samples is not None:
                means = self._lagrange_means(samples)
            psi, kept = centered_basis(psi, means, left_out), np.delete(kept, left_out)
        # cᵢₖ = Wᵢ[Ψₖ], as Wᵢ is linear. The middle axis runs over a node's rules: one in the paper.
        matrix_c = self.sums[kept, :, :-1] @ psi
        vector_d = self.sums[kept, :, -1]
        values = lstsq(matrix_c.reshape(-1, len(kept)), vector_d.ravel(), lapack_driver="gelsy")[0]
        return Solution(nodes[:, kept], matrix_c, basis, psi @ values)

    def _lagrange_means(self, samples: Array | None) -> Array:
        """The mean of each φᵢ over the samples, or if they are None, over the domain.

        The mean over a box is exact. On any other domain it is taken over the equation's probes.
        """
        basis, _, lagrange = self.interpolation
        if samples is None and self.equation.shape.fills_bounding_box:
            return basis.box_means() @ lagrange
        x = self.equation.probes if samples is None else samples
        weights = np.full((1, x.shape[1]), 1 / x.shape[1])
        return basis.integrate(derivative(), x, weights)[:, 0] @ lagrange
