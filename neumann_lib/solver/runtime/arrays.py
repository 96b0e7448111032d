"""Arrays in the memory layouts for which kernels are compiled."""

import functools
import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
CACHE_LINE = 64  # bytes


def contiguous(array: Array) -> Array:
    """The array as a writeable one in C order. It is copied only if necessary."""
    return array if array.flags.carray else np.array(array, order="C")


def aligned(*shape: int, dtype: Any = np.float64) -> Array:
    """An uninitialised array that starts on a cache line, so that no vector load spans two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def counters(*names: str) -> Any:
    """A record of named integers, all zero.

    Kernels read a field as `count.live`, and Python reads it as `count["live"]`.
    """
    return np.zeros(1, _counter_type(names))[0]


@functools.cache
def _counter_type(names: tuple[str, ...]) -> np.dtype:
    # numba recognises a record type by its identity, so each is made once.
    return np.dtype([(name, np.int64) for name in names])


def fingerprint(items: Iterable[Any]) -> str:
    """A SHA-256 digest of arrays and settings, which must be the same to the last bit."""
    digest = hashlib.sha256()
    for item in items:
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
        digest.update(b"|")
    return digest.hexdigest()
