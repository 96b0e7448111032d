"""Sums over quadrature points of (an operator on one B-spline) × (an operator on another)."""

from functools import reduce

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import sparse

from ....bases.operators import Operator
from ....runtime.arrays import Array
from ....runtime.jit import array_kernel, inline
from ....walks.blocks import Block
from .cells import Cells
from .space import POWERS, Space
from .tree import offsets

Side = tuple[Operator, Array]  # an operator, and the points at which it applies


class Assembly:
    """A matrix between all B-splines, and two loads, to which blocks of points are added."""

    def __init__(self, cells: Cells, space: Space) -> None:
        self.tree, self.media, self.space = cells.tree, cells.equation.media, space
        d, count = len(self.tree.side), space.expansion.shape[0]
        # A B-spline meets the 7^d around it. `slots` says where in its row a cell's pairs go.
        local = offsets(0, 4, d)
        self.slots = (local - local[:, None] + 3) @ 7 ** np.arange(d)[::-1]
        self.entries, self.columns = np.zeros((count, 7**d)), np.zeros((count, 7**d), np.int32)
        self.loads, self.across = np.zeros((2, count)), sparse.csr_array((count, count))

    def add(
        self, block: Block, nodes: Array, trial: Operator, test: Operator, right_sides: Array
    ) -> None:
        """Add test × trial to the matrix and test × right side to the loads, by their weights."""
        x, rows = block.points, self._rows(block.points, nodes)
        trial_orders, trial_weights = _by_derivative(trial, np.ones(len(nodes)))
        test_orders, test_weights = _by_derivative(test, block.weights)
        order = np.argsort(rows, kind="stable") if self.media else slice(None)
        size = self.slots.shape[0]
        _add_products(
            self.space.splines,
            rows[order],
            np.ascontiguousarray(self.tree.local(nodes, x)[order]),
            self.tree.sides(nodes)[order],
            trial_orders,
            trial_weights[order],
            test_orders,
            test_weights[order],
            np.ascontiguousarray(right_sides[:, order]),
            self.slots,
            self.entries,
            self.columns,
            self.loads,
            np.empty((3, 3, 4)),
            np.empty((size + 2, size)),
        )

    def add_on_cells(self, rows: Array, scales: Array, local: Array) -> None:
        """Add a multiple of one matrix, between a cell's own B-splines, for each of these rows."""
        _add_multiples(
            self.space.splines[rows], scales, local, self.slots, self.entries, self.columns
        )

    def add_across(
        self, weights: Array, trials: list[list[Side]], tests: list[list[Side]], data: list[Array]
    ) -> None:
        """As `add`, for conditions between two media, each a sum over the same two sides."""
        points = [x for _, x in trials[0]]
        nodes = [self.tree.leaves_at(x) for x in points]
        rows = np.array([self._rows(*side) for side in zip(points, nodes, strict=True)])
        pairs, groups = np.unique(rows, axis=1, return_inverse=True)
        numbers = np.hstack([self.space.splines[side] for side in pairs])
        products = np.zeros((len(numbers), numbers.shape[1], numbers.shape[1]))
        order = np.argsort(groups.ravel(), kind="stable")
        for trial, test, values in zip(trials, tests, data, strict=True):
            right, left = (
                np.hstack(
                    [self._on_splines(*side, own) for side, own in zip(sides, nodes, strict=True)]
                )[order]
                for sides in (trial, test)
            )
            left *= weights[order, None]
            ends = np.cumsum(np.bincount(groups.ravel()))
            for group, mine in enumerate(map(slice, np.append(0, ends), ends)):
                products[group] += left[mine].T @ right[mine]
                np.add.at(self.loads[0], numbers[group], values[order[mine]] @ left[mine])
        valid = (pairs >= 0).all(axis=0)
        places = np.broadcast_arrays(numbers[valid, :, None], numbers[valid, None])
        entries = products[valid].ravel(), tuple(index.ravel() for index in places)
        self.across = self.across + sparse.csr_array(entries, shape=self.across.shape)

    def matrix(self) -> sparse.csr_array:
        """What has been added. It uses up the sums."""
        starts = np.arange(0, self.entries.size + 1, self.entries.shape[1])
        matrix = sparse.csr_array(
            (self.entries.ravel(), self.columns.ravel(), starts), shape=self.across.shape
        )
        matrix.eliminate_zeros()
        return matrix + self.across if self.across.nnz else matrix

    def _rows(self, x: Array, nodes: Array) -> Array:
        return self.space.rows[self.media.pieces_at(x) if self.media else 0, nodes]

    def _on_splines(self, operator: Operator, x: Array, nodes: Array) -> Array:
        """An operator on the 4^d B-splines of each point's cell, shape (m, 4^d)."""
        t, sides = self.tree.local(nodes, x).T, self.tree.sides(nodes).T
        total = np.zeros((len(nodes), self.slots.shape[0]))
        all_orders, all_weights = _by_derivative(operator, np.ones(len(nodes)))
        for orders, weights in zip(all_orders, all_weights.T, strict=True):
            along = [
                polyval(t[i], polyder(POWERS, orders[i])).T / sides[i, :, None] ** orders[i]
                for i in range(len(x))
            ]
            total += reduce(
                lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
                along,
                weights[:, None],
            )
        return total


def _by_derivative(terms: Operator, weights: Array) -> tuple[Array, Array]:
    """An operator as the orders (n, 3) of its derivatives, and their weights (m, n)."""
    factors: dict[tuple[int, ...], Array] = {}
    for stencil, factor in terms:
        for axes, constant in stencil:
            key = tuple(sorted(axes))
            factors[key] = factors.get(key, 0) + constant * (
                weights if factor is None else weights * factor
            )
    orders = np.array([[axes.count(axis) for axis in range(3)] for axes in factors], np.int64)
    return orders, np.column_stack(list(factors.values()))


@inline
def _apply(basis: Array, d: int, orders: Array, weights: Array, out: Array) -> None:
    """An operator on the 4^d B-splines at one point, from their derivatives along each axis."""
    for n in range(len(out)):
        out[n] = 0.0
    for term in range(len(orders)):
        first, second = basis[0, orders[term, 0]], basis[1, orders[term, 1]]
        last = basis[d - 1, orders[term, d - 1]]
        for n in range(len(out) // 4):
            factor = weights[term]
            if d == 2:
                factor *= first[n]
            elif d == 3:
                factor *= first[n >> 2] * second[n & 3]
            for k in range(4):
                out[4 * n + k] += factor * last[k]


@array_kernel
def _add_products(
    splines: Array,
    cells: Array,
    local: Array,
    sides: Array,
    trial_orders: Array,
    trial_weights: Array,
    test_orders: Array,
    test_weights: Array,
    right_sides: Array,
    slots: Array,
    entries: Array,
    columns: Array,
    loads: Array,
    basis: Array,
    scratch: Array,
) -> None:
    """Add test × trial to the matrix, and test × right side to the loads, for points by cell."""
    d, size = local.shape[1], splines.shape[1]
    trial, test = scratch[size], scratch[size + 1]
    for j in range(len(cells)):
        if j == 0 or cells[j] != cells[j - 1]:
            for a in range(size):
                for b in range(size):
                    scratch[a, b] = 0.0
        for axis in range(d):
            t, scale = local[j, axis], 1 / sides[j, axis]
            for k in range(4):
                c0, c1, c2, c3 = POWERS[0, k], POWERS[1, k], POWERS[2, k], POWERS[3, k]
                basis[axis, 0, k] = c0 + t * (c1 + t * (c2 + t * c3))
                basis[axis, 1, k] = (c1 + t * (2 * c2 + 3 * t * c3)) * scale
                basis[axis, 2, k] = (2 * c2 + 6 * t * c3) * scale**2
        _apply(basis, d, trial_orders, trial_weights[j], trial)
        _apply(basis, d, test_orders, test_weights[j], test)
        numbers = splines[cells[j]]
        for a in range(size):
            row, weight = scratch[a], test[a]
            loads[0, numbers[a]] += weight * right_sides[0, j]
            loads[1, numbers[a]] += weight * right_sides[1, j]
            for b in range(size):
                row[b] += weight * trial[b]
        if j == len(cells) - 1 or cells[j] != cells[j + 1]:
            _scatter(numbers, 1.0, scratch, slots, entries, columns)


@array_kernel
def _add_multiples(
    splines: Array, scales: Array, local: Array, slots: Array, entries: Array, columns: Array
) -> None:
    for cell in range(len(splines)):
        _scatter(splines[cell], scales[cell], local, slots, entries, columns)


@inline
def _scatter(
    numbers: Array, scale: float, local: Array, slots: Array, entries: Array, columns: Array
) -> None:
    """Add a multiple of a matrix between the B-splines with these numbers."""
    for a in range(len(numbers)):
        for b in range(len(numbers)):
            entries[numbers[a], slots[a, b]] += scale * local[a, b]
            columns[numbers[a], slots[a, b]] = numbers[b]
