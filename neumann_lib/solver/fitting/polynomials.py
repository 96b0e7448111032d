"""Products of Chebyshev polynomials on a domain's bounding box."""

import itertools
import threading
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..geometry.contract import Shape
from ..runtime.arrays import Array, aligned, contiguous
from ..runtime.jit import array_kernel, exact_kernel, kernel
from .operators import Operator, Stencil

Degrees = tuple[tuple[int, ...], ...]  # for each term, its degree along each axis


def tensor_degrees(dimension: int, degree: int) -> Degrees:
    """The degrees of all terms that have at most this degree along each axis, in sorted order."""
    return tuple(itertools.product(range(degree + 1), repeat=dimension))


@lru_cache(maxsize=32)
def _recipe_and_derivatives(degrees: Degrees) -> tuple[Array, list[sparse.csr_array]]:
    """The recipe for `fill_chebyshev`, and a differentiation matrix for each axis.

    Row k of a matrix holds the coefficients of the derivative of term k, on the cube [−1, 1]^d.
    """
    place, axes = {term: k for k, term in enumerate(degrees)}, range(len(degrees[0]))
    recipe = np.full((len(degrees), 3), -1)
    matrices = [sparse.dok_array((len(degrees),) * 2) for _ in axes]

    def index(term: tuple[int, ...], axis: int, degree: int) -> int:
        return place[(*term[:axis], degree, *term[axis + 1 :])]

    for k, term in enumerate(degrees):
        for i, n in ((i, n) for i, n in enumerate(term) if n):
            for lower in range(n - 1, -1, -2):
                matrices[i][k, index(term, i, lower)] = 2 * n if lower else n
            if n < sum(term):
                recipe[k] = index(term, i, 0), index(degrees[0], i, n), -1
            elif n > 1:
                recipe[k] = index(term, i, 1), index(term, i, n - 1), index(term, i, n - 2)
            else:
                recipe[k, 1] = i
    return recipe, [matrix.tocsr() for matrix in matrices]


@lru_cache(maxsize=32)
def _heads_and_tails(degrees: Degrees) -> tuple[Array, Array, Array]:
    """Factor each term into a tail in the last coordinate and a head in the other coordinates.

    Returns the recipe for all the heads and tails; and for each term, the row of its head and the
    row of its tail in that recipe.
    """
    factors = tuple(term for term in degrees if not (term[-1] and any(term[:-1])))
    place = {term: k for k, term in enumerate(factors)}
    heads = [place[(*term[:-1], 0)] for term in degrees]
    return _recipe_and_derivatives(factors)[0], np.array(heads), np.array(degrees)[:, -1]


class Polynomials:
    """A polynomial basis. Its methods take a differential operator, and points x of shape (d, m).

    `degrees` must be sorted and downward closed: if it holds a term, it also holds every term that
    has no higher degree along any axis.
    """

    def __init__(self, shape: Shape, degrees: Degrees) -> None:
        self.degrees, self.size = np.array(degrees), len(degrees)
        self.degree = max(map(max, degrees))
        self.recipe, self.derivatives = _recipe_and_derivatives(degrees)
        self.split, self.last_degree = _heads_and_tails(degrees), max(term[-1] for term in degrees)
        self.frame = np.array([(shape.lower + shape.upper) / 2, 2 / (shape.upper - shape.lower)])
        self.matrices: dict[Stencil, sparse.csr_array] = {}

    def rows(self, operator: Operator, x: Array) -> Array:
        """The operator applied to each basis function at each point, shape (size, m)."""
        terms = np.empty((self.size, x.shape[1]))
        fill_chebyshev(self.recipe, self.frame, np.array(x, order="C"), 0, terms)
        out = np.zeros_like(terms)
        for stencil, factor in operator:
            out += (self._matrix(stencil) @ terms) * (1 if factor is None else factor)
        return out

    def apply(self, operator: Operator, x: Array, coefficients: Array) -> Array:
        """`coefficients @ self.rows(operator, x)`, shape (m,), without forming the rows."""
        derived = np.array([coefficients @ self._matrix(stencil) for stencil, _ in operator])
        series = np.zeros((len(operator), x.shape[1]))
        add_series(self.recipe, self.frame, contiguous(x), derived, term_table(self.size), series)
        for row, (_, factor) in zip(series, operator, strict=True):
            if factor is not None:
                row *= factor
        return series.sum(axis=0)

    def integrate(self, operator: Operator, x: Array, weights: Array) -> Array:
        """`self.rows(operator, x) @ weights.T`, shape (size, sums), without forming the rows.

        `weights` has shape (sums, m). As in a `Block`, it may instead hold just one round of
        weights, which then repeats along the points.
        """
        sums, round_length = weights.shape
        weighted = np.empty((len(operator), sums, x.shape[1] // round_length, round_length))
        for term, (_, factor) in zip(weighted, operator, strict=True):
            if factor is None:
                term[:] = weights[:, None]
            else:
                np.multiply(weights[:, None], factor.reshape(-1, round_length), out=term)
        recipe, heads, tails = self.split
        rows, tail_count = len(recipe) + 4, self.last_degree + 1
        moments = np.zeros((len(operator) * sums, rows, tail_count + 4))
        weighted = weighted.reshape(len(moments), -1)
        add_moments(
            recipe, self.frame, contiguous(x), weighted, tail_count, term_table(rows), moments
        )
        out = np.zeros((self.size, sums))
        for k, (stencil, _) in enumerate(operator):
            matrix = self._matrix(stencil)
            entries = matrix.indptr, matrix.indices, matrix.data
            add_sparse_product(*entries, moments[k * sums : (k + 1) * sums], heads, tails, out)
        return out

    def box_means(self) -> Array:
        """The mean of each term over the bounding box."""
        even = self.degrees % 2 == 0
        return np.prod(even / np.where(even, 1 - self.degrees**2, 1), axis=1)

    def _matrix(self, stencil: Stencil) -> sparse.csr_array:
        """The sparse matrix whose row k holds the coefficients of the stencil applied to term k."""
        if (total := self.matrices.get(stencil)) is None:
            total = sparse.csr_array((self.size, self.size))
            for axes, constant in stencil:
                product = constant * sparse.eye_array(self.size, format="csr")
                for i in axes:
                    product = self.frame[1, i] * self.derivatives[i] @ product
                total += product
            self.matrices[stencil] = total
        return total


CHUNK = 256  # points in a chunk
_THREAD_LOCAL = threading.local()
FiveFloats = tuple[float, float, float, float, float]


def term_table(rows: int) -> Array:
    """A scratch array (rows, CHUNK) for the terms at a chunk of points. Each thread has its own."""
    tables = vars(_THREAD_LOCAL).setdefault("tables", {})
    if rows not in tables:
        tables[rows] = aligned(rows, CHUNK)
        tables[rows][:] = 0
    return tables[rows]


@kernel
def fill_chebyshev(recipe: Array, frame: Array, x: Array, start: int, terms: Array) -> int:
    """Fill terms[k, :n] with term k at the n points of x from column `start` on. Returns n.

    Args:
        recipe: shape (terms, 3). Term 0 is 1, and row k, (p, q, r), says how to compute term k. If
            p < 0, it is coordinate q, scaled to [−1, 1]. Otherwise, if r < 0, it is term p · term
            q. Otherwise it is 2 · term p · term q − term r, which is Chebyshev's recurrence.
        frame: shape (2, d), the middle and the inverse half-width of the box along each axis.
    """
    n = min(terms.shape[1], x.shape[1] - start)
    for j in range(n):
        terms[0, j] = 1.0
    for k in range(1, len(recipe)):
        p, q, r, out = recipe[k, 0], recipe[k, 1], recipe[k, 2], terms[k]
        first, second, third = terms[p], terms[q], terms[r]
        if p < 0:
            row, middle, scale = x[q, start:], frame[0, q], frame[1, q]
            for j in range(n):
                out[j] = (row[j] - middle) * scale
        elif r < 0:
            for j in range(n):
                out[j] = first[j] * second[j]
        else:
            for j in range(n):
                out[j] = 2 * first[j] * second[j] - third[j]
    return n


@array_kernel
def add_series(
    recipe: Array, frame: Array, x: Array, coefficients: Array, terms: Array, out: Array
) -> None:
    """out[c, j] += Σₖ coefficients[c, k] · term k at point j. `terms` is a `term_table`."""
    for start in range(0, x.shape[1], CHUNK):
        n = fill_chebyshev(recipe, frame, x, start, terms)
        for c in range(len(coefficients)):
            row = out[c, start:]
            for k in range(len(recipe)):
                coefficient = coefficients[c, k]
                if coefficient != 0:
                    for j in range(n):
                        row[j] += coefficient * terms[k, j]


@array_kernel
def _add_five(s: FiveFloats, a: float, x: FiveFloats) -> FiveFloats:
    """s + a x for tuples of five floats, which unlike arrays stay in registers."""
    return s[0] + a * x[0], s[1] + a * x[1], s[2] + a * x[2], s[3] + a * x[3], s[4] + a * x[4]


@array_kernel
def add_moments(
    recipe: Array, frame: Array, x: Array, weights: Array, tail_count: int, terms: Array, out: Array
) -> None:
    """out[c, h, t] += Σⱼ weights[c, j] · term h · term t at point j.

    The tails t are the first `tail_count` terms, which depend on the last coordinate alone. The
    heads h are term 0 and all the later terms. The sums are computed in tiles of 3 heads by 5
    tails, which may overhang, so `terms` and the last two axes of `out` each need four spare
    entries.
    """
    for start in range(0, x.shape[1], CHUNK):
        n = fill_chebyshev(recipe, frame, x, start, terms)
        for c in range(len(weights)):
            row = weights[c, start:]
            for h in range(tail_count - 1, len(recipe), 3):  # 3 × 5 sums at once share their loads
                first = h if h >= tail_count else 0
                for t in range(0, tail_count, 5):
                    s0 = s1 = s2 = (0.0, 0.0, 0.0, 0.0, 0.0)
                    for j in range(n):
                        five = (
                            terms[t, j],
                            terms[t + 1, j],
                            terms[t + 2, j],
                            terms[t + 3, j],
                            terms[t + 4, j],
                        )
                        s0 = _add_five(s0, row[j] * terms[first, j], five)
                        s1 = _add_five(s1, row[j] * terms[h + 1, j], five)
                        s2 = _add_five(s2, row[j] * terms[h + 2, j], five)
                    for k in range(5):
                        out[c, first, t + k] += s0[k]
                        out[c, h + 1, t + k] += s1[k]
                        out[c, h + 2, t + k] += s2[k]


@exact_kernel
def add_sparse_product(
    starts: Array,
    columns: Array,
    entries: Array,
    moments: Array,
    heads: Array,
    tails: Array,
    out: Array,
) -> None:
    """out += M @ moments[:, heads, tails].T, for the CSR matrix M = (starts, columns, entries).

    SciPy's sparse product holds the GIL for so long that two threads would gain a fifth less.
    """
    for row in range(len(out)):
        for c in range(len(moments)):
            total = 0.0
            for k in range(starts[row], starts[row + 1]):
                total += entries[k] * moments[c, heads[columns[k]], tails[columns[k]]]
            out[row, c] += total
