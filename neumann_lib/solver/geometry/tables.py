"""Helpers for work on many rows at once: chunks, groups of unequal lengths, and tables.

A *table* is a named tuple of arrays, its columns, which all have the same number of rows.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..runtime.arrays import Array

F = TypeVar("F", bound=Callable[..., Array])
Table = TypeVar("Table", bound=NamedTuple)
ROWS = 2**13


def by_rows(function: F) -> F:
    """Decorate a row-by-row function of arrays, so that it works on `ROWS` rows at a time.

    Its temporary arrays then stay in the cache, and a million rows take little memory.
    """

    @functools.wraps(function)
    def in_chunks(*arrays: Array) -> Array:
        if (count := len(arrays[0])) <= ROWS:
            return function(*arrays)
        sample = function(*(array[:1] for array in arrays))
        out = np.empty((count, *sample.shape[1:]), sample.dtype)
        for start in range(0, count, ROWS):
            out[start : start + ROWS] = function(*(array[start : start + ROWS] for array in arrays))
        return out

    return cast(F, in_chunks)


def runs(counts: Array) -> tuple[Array, Array]:
    """Index groups of these lengths, laid end to end: each entry's group, and its place in it.

    For example, the counts [2, 3] give [0, 0, 1, 1, 1] and [0, 1, 0, 1, 2].
    """
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def matches(keys: Array, sorted_keys: Array, count: int) -> tuple[Array, Array]:
    """All pairs (i, j) with keys[i] == sorted_keys[j], for keys in range(count)."""
    sizes = np.bincount(sorted_keys, minlength=count)
    left, places = runs(sizes[keys])
    return left, (np.cumsum(sizes) - sizes)[keys[left]] + places


def members(labels: Array) -> list[Array]:
    """The indices at which each label occurs, as one array per label, in increasing label order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The index of one copy of each distinct row, and for each row the number of its copy.

    These are the index and the inverse of `np.unique` along axis 0, in another order and faster.
    """
    order = np.lexsort(rows.T)
    is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))[: len(rows)]
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


def components(first: Array, second: Array, count: int) -> Array:
    """The connected component of each of `count` nodes, given links from first[k] to second[k]."""
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def take(table: Table, rows: Array | slice) -> Table:
    """The rows of a table that a slice, a mask or an array of indices selects."""
    if isinstance(rows, slice):
        return table._make(column[rows] for column in table)
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows  # `take` is far quicker than [rows]
    return table._make(column.take(rows, axis=0) for column in table)


def join(*tables: Table) -> Table:
    """The concatenation of tables of one type."""
    if len(tables) == 1:
        return tables[0]
    return tables[0]._make(map(np.concatenate, zip(*tables, strict=True)))


def offsets(start: int, stop: int, dimension: int) -> Array:
    """All integer vectors with entries in range(start, stop), as rows in C order."""
    return np.array(list(itertools.product(range(start, stop), repeat=dimension)), np.int64)
