"""Array helpers: work on many rows in chunks, and index groups of unequal lengths."""

import functools
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from ..runtime.arrays import Array

F = TypeVar("F", bound=Callable[..., Array])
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
