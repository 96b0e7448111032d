"""The global fit: polynomials and poles, fitted by least squares to the problem's equations."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq, qr

from ..geometry.details import distance_outside
from ..geometry.queries import nearest_walls
from ..geometry.sampling import even_cube
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..tuning import GLOBAL_DEGREES, LEAST_GAIN
from ..walks.blocks import FLUX, SOURCE, Block
from ..walks.quadrature import boundary_blocks, interior_block, quadrature
from .operators import Operator, derivative, operator
from .poles import Poles
from .polynomials import Degrees, Polynomials
from .singular_part import regular_data

TERMS_PER_STEP = 150  # a step costs about as much as this many basis functions
NO_POLES = Poles(np.empty((0, 2)), np.empty(0), np.empty(0, complex))
# A basis may exceed its limit in GLOBAL_DEGREES by this many terms, because the powers of single
# coordinates are not limited.
EXTRA_TERMS = 250


@lru_cache(maxsize=32)
def total_degrees(dimension: int, degree: int, most_mixed: float = math.inf) -> Degrees:
    """The multi-indices of all polynomials up to a total degree.

    Powers of a single coordinate always go up to `degree`. Mixed terms go only up to the highest
    total degree whose complete basis has at most `most_mixed` terms.
    """
    mixed = max(k for k in range(degree + 1) if math.comb(dimension + k, k) <= most_mixed)
    axes = range(dimension)
    products = [(i,) * k for i in axes for k in range(degree + 1)]
    for k in range(2, mixed + 1):
        products += itertools.combinations_with_replacement(axes, k)
    return tuple(sorted({tuple(map(product.count, axes)) for product in products}))


class Basis:
    """Polynomials, the constant first; then poles, if the domain has corners or holes."""

    def __init__(self, equation: Equation, degrees: Degrees, poles: Poles | None = None) -> None:
        self.degree = max(map(max, degrees))
        self.polynomials = Polynomials(equation.shape, degrees)
        self.poles = poles or Poles.placed(equation, self.degree)
        self.families: list[Polynomials | Poles] = [self.polynomials]
        if self.poles.size:
            self.families.append(self.poles)
        self.size = sum(family.size for family in self.families)

    def record(self) -> dict[str, Array]:
        """The basis as plain arrays."""
        poles = {name: getattr(self.poles, name) for name in ("poles", "scales", "slopes")}
        return {"degrees": self.polynomials.degrees} | poles

    @property
    def cost_of_fit(self) -> float:
        """The work of a fit, in steps: Python's overhead, filling the matrix, and least squares.

        The three coefficients come from timings.
        """
        return 1e4 + 3 * self.size**2 + 0.004 * self.size**3

    def rows(self, operator: Operator, x: Array) -> Array:
        """The operator on each function at each point, shape (size, m)."""
        return np.vstack([family.rows(operator, x) for family in self.families])

    def apply(self, operator: Operator, x: Array, coefficients: Array) -> Array:
        """`coefficients @ self.rows(operator, x)`, shape (m,), without storing the rows."""
        out = self.polynomials.apply(operator, x, coefficients[: self.polynomials.size])
        if self.poles.size:
            out += self.poles.apply(operator, x, coefficients[self.polynomials.size :])
        return out

    def integrate(self, operator: Operator, x: Array, weights: Array) -> Array:
        """`self.rows(operator, x) @ weights.T`, without storing the rows.

        If `weights` has fewer columns than x, as for a block's single round, they are repeated.
        """
        return np.concatenate([family.integrate(operator, x, weights) for family in self.families])

    def box_means(self) -> Array:
        """The mean of each function over the domain, if that is a box. A box has no poles."""
        return self.polynomials.box_means()


class Approximation(NamedTuple):
    """A linear combination of the functions of a `Basis`: the result of a global fit."""

    basis: Basis
    coefficients: Array
    excess: float = 0.0  # the constant part of the source that the fit leaves unexplained

    def __call__(self, x: Array) -> Array:
        """The function's values at the columns of x."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """The operator applied to the function, at the columns of x."""
        return self.basis.apply(operator, x, self.coefficients)

    @property
    def rounding(self) -> float:
        """A bound on the rounding error in the function's values."""
        return 1e-14 * float(np.abs(self.coefficients).sum())

    @property
    def step_cost(self) -> float:
        """The work of scoring this control at one step, as a multiple of the step's own work."""
        return self.basis.size / TERMS_PER_STEP


def collocation(equation: Equation, basis: Basis) -> Iterator[tuple[Block, Array]]:
    """Blocks of collocation points, each with the length that the basis resolves at its points.

    The first blocks are those of `quadrature`. Further ones cluster near the poles, where the basis
    varies on a finer scale.
    """
    shape = equation.shape
    resolved = shape.width / (basis.degree + 1)
    for block in quadrature(equation, even_cube(shape.dimension + 1, 3 * basis.size + 200)):
        yield block, np.full(len(block.weights), resolved)
    small = basis.poles.probe_scales < resolved
    if not small.any():
        return
    probes, scales = basis.poles.probes[small], basis.poles.probe_scales[small]
    inside = distance_outside(shape, probes[:, :, 2].T) == 0
    if inside.any():
        lengths = scales[inside]
        yield interior_block(probes[inside, :, 2].T, lengths**2 / shape.volume), lengths
    walls = nearest_walls(equation.geometry, np.concatenate([probes[:, :, 0], probes[:, :, 1]]).T)
    for block in boundary_blocks(equation, *walls, np.tile(scales, 2) / shape.volume / 2):
        yield block, 2 * shape.volume * block.weights


def fit(equation: Equation, basis: Basis) -> Approximation:
    """The combination of the basis's functions that has the least weighted squared residuals.

    In a pure Neumann problem, a constant in the source is one more unknown.
    """
    matrix, target = [], []
    for block, length in collocation(equation, basis):
        scale = _importance(equation, block, length) * np.sqrt(block.weights)
        excess = np.full(len(scale), float(equation.is_pure_neumann and block.kind == SOURCE))
        rows = np.vstack([basis.rows(operator(equation, block), block.points), excess])
        matrix.append(rows * scale)
        target.append(regular_data(equation, block) * scale)
    columns = np.hstack(matrix).T
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    scaled = lstsq(columns / norms, np.concatenate(target), 1e-13, lapack_driver="gelsy")[0]
    solution = scaled / norms
    return Approximation(basis, solution[:-1], float(solution[-1]))


def _importance(equation: Equation, block: Block, length: Array) -> Array:
    """The weight of each point's residual in the least-squares fit.

    It is about the standard deviation that a unit residual would add to a walk's score, if the
    residual kept its sign over `length`.
    """
    a = equation.most_diffusion
    if block.kind == SOURCE:
        return 1 / (a / length + length * equation.absorption(block.points))
    if block.kind == FLUX and block.normals is not None:
        return np.sqrt(length) / (a + length * equation.robin(block.points, block.normals))
    return 1 / np.sqrt(length)


def fekete_nodes(equation: Equation, basis: Basis) -> tuple[Array, Array]:
    """Good nodes for interpolation on any domain, and their Lagrange functions in the basis.

    They are approximate Fekete points (Sommariva and Vianello, 2009), chosen among the points
    of `collocation` for the orthonormalised basis.
    """
    candidates = np.hstack([block.points for block, _ in collocation(equation, basis)])
    left_vectors, singular_values, values = np.linalg.svd(
        basis.rows(derivative(), candidates), full_matrices=False
    )
    rank = int((singular_values > 1e-10 * singular_values[0]).sum())
    chosen = qr(values[:rank], mode="r", pivoting=True)[1][:rank]
    lagrange = (
        left_vectors[:, :rank] / singular_values[:rank] @ np.linalg.inv(values[:rank, chosen].T)
    )
    return candidates[:, chosen], lagrange


def global_bases(equation: Equation) -> Iterator[Basis]:
    """Bases of rising degree, each made only when it is asked for."""
    for degree, most in GLOBAL_DEGREES:
        degrees = total_degrees(equation.shape.dimension, degree, most)
        if len(degrees) <= most + EXTRA_TERMS:
            yield Basis(equation, degrees)


def best_global_fit(
    equation: Equation,
    least: float,
    cost: Callable[[Approximation], float],
    may_try: Callable[[Basis], bool],
    good_gain: float = LEAST_GAIN,
    patience: int = 2,
) -> Approximation | None:
    """The global fit of least `cost`, among bases of rising degree.

    Args:
        least: the cost to beat. If no fit costs less, the result is None.
        may_try: called before each fit; the search ends when it returns False.
        good_gain: a fit succeeds if it divides the least cost so far by more than this.
        patience: the search ends after this many failures in a row, but not after the first fit.
    """
    best, failures = None, 0
    for number, basis in enumerate(global_bases(equation)):
        if not may_try(basis):
            break
        measured = cost(candidate := fit(equation, basis))
        failures = 0 if good_gain * measured < least else failures + 1
        if measured < least:
            best, least = candidate, measured
        if failures >= patience and number:
            break
    return best


def least_variance_fit(
    equation: Equation, variance: Callable[[Approximation | None], float], enough: float
) -> Approximation | None:
    """The global fit that minimises `variance` × cost of a step; None if no fit helps.

    `variance(None)` is the variance without a fit. The degree stops rising once the variance is at
    most `enough`.
    """
    is_enough = (least := variance(None)) <= enough

    def cost(candidate: Approximation) -> float:
        nonlocal is_enough
        is_enough = (measured := variance(candidate)) <= max(enough, candidate.rounding**2)
        return measured * (1 + candidate.step_cost)

    return best_global_fit(equation, least, cost, lambda _: not is_enough)
