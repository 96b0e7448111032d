"""The sparse linear system of a fit: its assembly, and its factorisation by SuperLU.

Each entry is a sum over quadrature points of (an operator on one B-spline) × (an operator on
another).
"""

import atexit
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...geometry.tables import offsets
from ...runtime.arrays import Array, contiguous
from ...runtime.jit import array_kernel, kernel
from ..operators import Operator
from .cells import Cells
from .space import POWERS, Space

Side = tuple[Operator, Array]  # an operator, and the points at which it applies
CHUNK = 2**17  # values of B-splines that are computed at once; few enough to stay in the cache

QUICK_ENTRIES = 200_000  # a matrix with fewer is factorised within a moment
# Supernodes that are not padded with zeros save a sixth of the time, and a tenth of the memory.
SUPERLU: Any = {"relax": 1, "panel_size": 8, "options": {"SymmetricMode": True}}
POLL_SECONDS = 0.1  # Windows delivers Ctrl-C only between two waits


class Sampled(NamedTuple):
    """An operator at some points, as the kernel reads it."""

    orders: Array  # (terms, 3): the order of each term's derivative along each axis
    weights: Array  # (m, terms): the coefficient of each term at each point
    local: Array  # (m, d): the points in their cells' coordinates
    sides: Array  # (m, d): the sides of the points' cells

    @classmethod
    def of(cls, operator: Operator, local: Array, sides: Array) -> "Sampled":
        """The operator at points with the coordinates `local`, in cells with these `sides`."""
        factors: dict[tuple[int, ...], Array] = {}
        for stencil, factor in operator:
            for axes, constant in stencil:
                key = tuple(sorted(axes))
                weights = np.ones(len(local)) if factor is None else factor
                factors[key] = factors.get(key, np.zeros(len(local))) + constant * weights
        orders = np.array([[axes.count(axis) for axis in range(3)] for axes in factors], np.int64)
        return cls(orders, np.column_stack([*factors.values()]), contiguous(local), sides)

    def on_splines(self, degree: int, rows: Array, factors: Array) -> Array:
        """The operator applied to each B-spline of a point's cell, at the points `rows`.

        The shape is (len(rows), (degree + 1)^d). Unless `factors` is empty, it has an entry for
        every point, which multiplies that point's values.
        """
        out = np.zeros((len(rows), (degree + 1) ** self.local.shape[1]))
        _apply(POWERS[degree], *self, rows, contiguous(factors), np.zeros((3, 3, 4)), out)
        return out


class Assembly:
    """The matrix between all B-splines, and the load vectors, while they are being summed.

    A B-spline overlaps few others. Each of those has a *slot* in its row, given by their relative
    position. At an interface, or around the end of a gap, two neighbours can claim the same slot.
    The B-spline then gets a further row, which is chained to its first.
    """

    def __init__(self, cells: Cells, space: Space, loads: int) -> None:
        self.cells, self.space, self.count = cells, space, space.expansion.shape[0]
        d, width = len(cells.tree.side), 2 * cells.degree + 1
        local = offsets(0, cells.degree + 1, d)
        self.slots = (local - local[:, None] + cells.degree) @ width ** np.arange(d)[::-1]
        self.loads, self.used = np.zeros((loads, self.count)), self.count
        # For each row: its B-spline, and the row that continues it or 0.
        self.chains = np.zeros((2 * self.count, 2), np.int64)
        self.chains[: self.count, 0] = np.arange(self.count)
        self.entries = np.zeros((len(self.chains), width**d))  # unused rows take no memory
        self.columns = np.zeros(self.entries.shape, np.int32)  # column + 1; 0 marks a free slot

    def add(
        self,
        weights: Array,
        tests: Sequence[Side],
        trials: Sequence[Side],
        right_sides: Array,
        nodes: Array | None = None,
    ) -> None:
        """Add the weighted sums of test × trial to the matrix, and test × right side to the loads.

        `tests` and `trials` have one entry each, or on an interface one for each of its two sides.
        `right_sides` has shape (loads, points). `nodes` are the points' cells, which are looked up
        if they are not given.
        """
        cells, media = self.cells, self.cells.equation.media
        found, lefts, rights = [], [], []
        for (test, x), (trial, _) in zip(tests, trials, strict=True):
            own = cells.tree.leaves_at(x) if nodes is None else nodes
            fragments = self.space.fragments.lookup.fragments_at(
                x, own, media.at(x) if media else 0
            )
            found.append(fragments)
            places = contiguous(cells.tree.local(own, x)), cells.tree.sides(own)
            lefts.append(Sampled.of(test, *places))
            rights.append(Sampled.of(trial, *places))
        fragments = np.array(found)
        order = np.lexsort(fragments)
        order = order[fragments.min(axis=0)[order] >= 0]
        for rows in np.array_split(order, 1 + len(order) * len(self.slots) // CHUNK):
            starts = np.flatnonzero(np.diff(fragments[:, rows], prepend=-1, append=-1).any(axis=0))
            splines = [self.space.splines[side[rows[starts[:-1]]]] for side in fragments]
            on_trials = [side.on_splines(cells.degree, rows, np.empty(0)) for side in rights]
            for side, own in zip(lefts, splines, strict=True):
                left = side.on_splines(cells.degree, rows, weights)
                _add_loads(left, right_sides.take(rows, axis=1), starts, own, self.loads)
                for right, others in zip(on_trials, splines, strict=True):
                    self._scatter(own, others, _products(left, right, starts))

    def add_on_fragments(self, fragments: Array, scales: Array, local: Array) -> None:
        """Add scales[k] times the matrix `local` between the B-splines of each fragments[k]."""
        for some in np.array_split(np.arange(len(scales)), 1 + len(scales) * local.size // CHUNK):
            splines = self.space.splines[fragments[some]]
            self._scatter(splines, splines, scales[some, None, None] * local)

    def system(self) -> tuple[sparse.csc_array, Array]:
        """The matrix and the load columns in terms of the unknowns. It can be called only once."""
        rows, width, expansion = self.used, self.entries.shape[1], self.space.expansion
        self.columns[:rows] -= 1
        starts = np.arange(0, width * rows + 1, width, dtype=np.int32)
        stored = self.entries[:rows].ravel(), self.columns[:rows].ravel(), starts
        matrix = sparse.csr_array(stored, shape=(rows, self.count))
        matrix.eliminate_zeros()  # this also removes the free slots
        matrix = expansion[self.chains[:rows, 0]].T.tocsr() @ matrix
        del self.entries, self.columns, stored
        return (matrix @ expansion).tocsc(), (self.loads @ expansion).T

    def _scatter(self, tests: Array, trials: Array, matrices: Array) -> None:
        """Add each matrices[k], whose rows are the B-splines tests[k] and columns trials[k]."""
        if len(self.chains) < (most := self.used + tests.size):
            for name in "chains", "entries", "columns":
                old = getattr(self, name)
                setattr(self, name, np.zeros((2 * most, old.shape[1]), old.dtype))
                getattr(self, name)[: self.used] = old[: self.used]
        tables = self.slots, self.chains, self.entries, self.columns
        self.used = _add_to_rows(tests, trials, matrices, self.used, *tables)


@kernel
def _apply(
    powers: Array,
    orders: Array,
    weights: Array,
    local: Array,
    sides: Array,
    rows: Array,
    factors: Array,
    basis: Array,
    out: Array,
) -> None:
    """Add to `out` what `Sampled.on_splines` returns. `basis` is scratch, (3, 3, 4)."""
    d, size = local.shape[1], powers.shape[1]
    for i in range(len(rows)):
        j, values = rows[i], out[i]
        for axis in range(d):
            t, scale = local[j, axis], 1 / sides[j, axis]
            for k in range(size):
                c0, c1, c2, c3 = powers[0, k], powers[1, k], powers[2, k], powers[3, k]
                basis[axis, 0, k] = c0 + t * (c1 + t * (c2 + t * c3))
                basis[axis, 1, k] = (c1 + t * (2 * c2 + 3 * t * c3)) * scale
                basis[axis, 2, k] = (2 * c2 + 6 * t * c3) * scale**2
        for term in range(len(orders)):
            weight = weights[j, term] * (factors[j] if len(factors) else 1.0)
            if weight == 0:  # common on a wall that is perpendicular to an axis
                continue
            first, second = basis[0, orders[term, 0]], basis[1, orders[term, 1]]
            last, n = basis[d - 1, orders[term, d - 1]], np.uint64(0)
            c0, c1, c2, c3 = last[0], last[1], last[2], last[3]
            for a in range(size if d > 1 else 1):
                outer = weight * first[a] if d > 1 else weight
                for b in range(size if d > 2 else 1):
                    factor, line = outer * second[b] if d > 2 else outer, values[n:]
                    line[0] += factor * c0
                    line[1] += factor * c1
                    line[2] += factor * c2
                    if size > 3:
                        line[3] += factor * c3
                    n += np.uint64(size)


@array_kernel
def _products(left: Array, right: Array, starts: Array) -> Array:
    """The products leftᵀ right over each range of rows, from starts[k] to starts[k + 1]."""
    products = np.empty((len(starts) - 1, left.shape[1], right.shape[1]))
    for k in range(len(products)):
        np.dot(left[starts[k] : starts[k + 1]].T, right[starts[k] : starts[k + 1]], products[k])
    return products


@kernel
def _add_loads(
    left: Array, right_sides: Array, starts: Array, splines: Array, loads: Array
) -> None:
    """Add test values × right sides to `loads`; rows from starts[k] belong to splines[k]."""
    for load in range(len(loads)):
        for k in range(len(splines)):
            for j in range(starts[k], starts[k + 1]):
                right_side, totals = right_sides[load, j], loads[load]
                for a in range(splines.shape[1] if right_side != 0 else 0):
                    totals[np.uint64(splines[k, a])] += left[j, a] * right_side


@kernel
def _add_to_rows(
    tests: Array,
    trials: Array,
    matrices: Array,
    used: int,
    slots: Array,
    chains: Array,
    entries: Array,
    columns: Array,
) -> int:
    """Add each row of the matrices to the first row of its B-spline whose slots do not clash.

    Returns the number of rows that are then in use.
    """
    for k in range(len(matrices)):
        for a in range(len(slots)):
            row = tests[k, a]
            while True:
                is_taken, in_row = False, columns[row]
                for b in range(len(slots)):
                    column = in_row[np.uint64(slots[a, b])]
                    is_taken |= (column != 0) & (column != trials[k, b] + 1)
                if not is_taken:
                    break
                if not chains[row, 1]:
                    chains[row, 1], chains[used, 0], used = used, chains[row, 0], used + 1
                row = chains[row, 1]
            for b in range(len(slots)):
                in_row[np.uint64(slots[a, b])] = trials[k, b] + 1
                entries[row, np.uint64(slots[a, b])] += matrices[k, a, b]
    return used


def solver(matrix: sparse.csc_array, pinned: int | None = None) -> Callable[..., Array]:
    """Factorise the matrix, and return a function that solves the system for columns of loads.

    With "T" as its second argument, the function solves the transposed system. If the constants are
    in the matrix's null space, `pinned` must name an unknown, whose diagonal entry is then raised.
    """
    sizes = abs(matrix).max(axis=0).toarray().ravel()
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    shift = np.full(len(scale), 1e-14)
    if pinned is not None:
        shift[pinned] += 1
    entries = matrix.data * scale[matrix.indices] * scale.repeat(np.diff(matrix.indptr))
    balanced = sparse.csc_array((entries, matrix.indices, matrix.indptr), matrix.shape)
    balanced = balanced + sparse.diags_array(shift, format="csc")
    factorise = partial(splu, balanced, "MMD_AT_PLUS_A", 0.0, **SUPERLU)
    factors = _OnAThread(factorise) if matrix.nnz > QUICK_ENTRIES else factorise()
    return lambda loads, form="N": scale[:, None] * factors.solve(scale[:, None] * loads, form)


class _OnAThread:
    """LU factors that are computed on another thread, so that Ctrl-C need not wait for them.

    SciPy frees their memory only on the thread that made them, so that thread also drops them.
    """

    def __init__(self, factorise: Callable[[], Any]) -> None:
        made: Future[None] = Future()
        kept: list[Any] = []
        unwanted = threading.Event()

        def keep() -> None:
            try:
                kept.append(factorise())
                made.set_result(None)
            except BaseException as error:
                made.set_exception(error)
            unwanted.wait()
            kept.clear()
            atexit.unregister(end_thread)

        def end_thread() -> None:
            # Python may crash if it shuts down while the thread is inside SuperLU. That is accepted
            # only when Ctrl-C is ending the program, which should not have to wait.
            unwanted.set()
            if made.done() or not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
                thread.join()

        self.kept = kept
        weakref.finalize(self, unwanted.set)
        thread = threading.Thread(target=keep, daemon=True)
        thread.start()
        atexit.register(end_thread)
        while not made.done():
            wait([made], POLL_SECONDS)
        made.result()

    def solve(self, loads: Array, form: str) -> Any:
        """Solve the system for these loads if `form` is "N", or its transpose if it is "T"."""
        return self.kept[0].solve(loads, form)
