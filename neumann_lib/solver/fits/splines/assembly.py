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
from .tree import Tree, offsets

Side = tuple[Operator, Array]  # an operator, and the points at which it applies


class Assembly:
    """A matrix between all B-splines, and two loads, to which blocks of points are added."""

    def __init__(self, cells: Cells, space: Space) -> None:
        self.tree, self.media, self.space = cells.tree, cells.equation.media, space
        d, count = len(self.tree.side), space.expansion.shape[0]
        # A B-spline meets the 7^d around it. `slots` says where in its row a cell's pairs go.
        local = offsets(0, 4, d)
        self.slots = (local - local[:, None] + 3) @ 7 ** np.arange(d)[::-1]
        self.rows, self.row_splines, self.columns = _lay_out(space.splines, self.slots, count)
        self.entries = np.zeros(self.columns.shape)
        self.loads, self.across = np.zeros((2, count)), sparse.csr_array((count, count))

    def add(
        self, block: Block, nodes: Array, trial: Operator, test: Operator, right_sides: Array
    ) -> None:
        """Add test × trial to the matrix and test × right side to the loads, by their weights."""
        x, fragments = block.points, self._fragments(block.points, nodes)
        trial_orders, trial_weights = _by_derivative(trial, np.ones(len(nodes)))
        test_orders, test_weights = _by_derivative(test, block.weights)
        order = np.argsort(fragments, kind="stable")
        size = self.slots.shape[0]
        _add_products(
            self.space.splines,
            self.rows,
            fragments[order],
            np.ascontiguousarray(self.tree.local(nodes, x)[order]),
            self.tree.sides(nodes)[order],
            trial_orders,
            trial_weights[order],
            test_orders,
            test_weights[order],
            np.ascontiguousarray(right_sides[:, order]),
            self.slots,
            self.entries,
            self.loads,
            np.empty((3, 3, 4)),
            np.empty((size + 2, size)),
        )

    def add_on_fragments(self, fragments: Array, scales: Array, local: Array) -> None:
        """Add a multiple of one matrix between the B-splines of each of these fragments."""
        _add_multiples(self.rows[fragments], scales, local, self.slots, self.entries)

    def add_across(
        self, weights: Array, trials: list[list[Side]], tests: list[list[Side]], data: list[Array]
    ) -> None:
        """As `add`, for conditions between two media, each a sum over the same two sides."""
        points = [x for _, x in trials[0]]
        nodes = [self.tree.leaves_at(x) for x in points]
        rows = np.array([self._fragments(*side) for side in zip(points, nodes, strict=True)])
        pairs, groups = np.unique(rows, axis=1, return_inverse=True)
        numbers = np.hstack([self.space.splines[side] for side in pairs])
        products = np.zeros((len(numbers), numbers.shape[1], numbers.shape[1]))
        order = np.argsort(groups.ravel(), kind="stable")
        for trial, test, values in zip(trials, tests, data, strict=True):
            right, left = (
                np.hstack(
                    [
                        on_splines(self.tree, *side, own)
                        for side, own in zip(sides, nodes, strict=True)
                    ]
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
        rows, width, count = len(self.entries), self.slots.max() + 1, self.across.shape[0]
        stored = self.entries.ravel(), self.columns.clip(0).ravel(), width * np.arange(rows + 1)
        matrix = sparse.csr_array(stored, shape=(rows, count))
        matrix.eliminate_zeros()
        if rows > count:
            matrix = sparse.csr_array((np.ones(rows), (self.row_splines, np.arange(rows)))) @ matrix
        return matrix + self.across if self.across.nnz else matrix

    def _fragments(self, x: Array, nodes: Array) -> Array:
        media = self.media.at(x) if self.media else 0
        return self.space.fragments.lookup.fragments_at(x, nodes, media)


def on_splines(tree: Tree, operator: Operator, x: Array, nodes: Array) -> Array:
    """An operator on the 4^d B-splines of each point's cell, shape (m, 4^d)."""
    t, sides = tree.local(nodes, x).T, tree.sides(nodes).T
    total = np.zeros((len(nodes), 4 ** len(x)))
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
    rows: Array,
    fragments: Array,
    local: Array,
    sides: Array,
    trial_orders: Array,
    trial_weights: Array,
    test_orders: Array,
    test_weights: Array,
    right_sides: Array,
    slots: Array,
    entries: Array,
    loads: Array,
    basis: Array,
    scratch: Array,
) -> None:
    """Add test × trial to the matrix, and test × right side to the loads, by fragments."""
    d, size = local.shape[1], splines.shape[1]
    trial, test = scratch[size], scratch[size + 1]
    for j in range(len(fragments)):
        if j == 0 or fragments[j] != fragments[j - 1]:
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
        numbers = splines[fragments[j]]
        for a in range(size):
            row, weight = scratch[a], test[a]
            loads[0, numbers[a]] += weight * right_sides[0, j]
            loads[1, numbers[a]] += weight * right_sides[1, j]
            for b in range(size):
                row[b] += weight * trial[b]
        if j == len(fragments) - 1 or fragments[j] != fragments[j + 1]:
            _scatter(rows[fragments[j]], 1.0, scratch, slots, entries)


@array_kernel
def _add_multiples(rows: Array, scales: Array, local: Array, slots: Array, entries: Array) -> None:
    for fragment in range(len(rows)):
        _scatter(rows[fragment], scales[fragment], local, slots, entries)


@inline
def _scatter(rows: Array, scale: float, local: Array, slots: Array, entries: Array) -> None:
    """Add a multiple of a matrix between the B-splines of a fragment, which have these rows."""
    for a in range(len(rows)):
        for b in range(len(rows)):
            entries[rows[a], slots[a, b]] += scale * local[a, b]


def _lay_out(splines: Array, slots: Array, count: int) -> tuple[Array, Array, Array]:
    """The row for each of `splines`; the B-spline of each row; and the column of each slot, or −1.

    Around the end of a gap, a B-spline meets two that would share a slot, and gets a further row.
    """
    rows, room = np.empty_like(splines), count + count // 4
    while True:
        owners, columns = np.arange(room), np.full((room, slots.max() + 1), -1, np.int32)
        if used := _assign_rows(splines, slots, count, np.full(room, -1), rows, owners, columns):
            return rows, owners[:used], columns[:used]
        room *= 2


@array_kernel
def _assign_rows(
    splines: Array,
    slots: Array,
    used: int,
    next_row: Array,
    rows: Array,
    owners: Array,
    columns: Array,
) -> int:
    """Fill the last three arrays, and return the number of rows; or 0 if they need more room."""
    for fragment in range(len(splines)):
        for a in range(len(slots)):
            row, b = splines[fragment, a], 0
            while b < len(slots):
                taken = columns[row, slots[a, b]]
                if taken < 0 or taken == splines[fragment, b]:
                    b += 1
                    continue
                if next_row[row] < 0:
                    if used == len(owners):
                        return 0
                    next_row[row], owners[used], used = used, owners[row], used + 1
                row, b = next_row[row], 0
            rows[fragment, a] = row
            for b in range(len(slots)):
                columns[row, slots[a, b]] = splines[fragment, b]
    return used
