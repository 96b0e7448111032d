"""Array types, and the checks that turn user input into numbers or a clear error."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def contiguous(array: Array) -> Array:
    """In the one layout for which kernels are compiled; a copy only if need be."""
    return array if array.flags.carray else np.array(array, order="C")


def finite(name: str, value: ArrayLike) -> Array:
    """A float64 copy of `value`."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be real numbers, in rows of equal length; got {value!r:.80}"
        ) from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a positive number; got {value!r:.80}")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite; got {value}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: float = 1e15) -> int:
    """A count; 1e5 is one."""
    if positive(name, value) % 1 or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:g}; got {value}")
    return int(value)


def one_of(name: str, value: Any, *choices: str) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def show(point: Array) -> str:
    """A point, as messages print it."""
    return "(" + ", ".join(f"{x:.10g}" for x in point[:6]) + (", …)" if len(point) > 6 else ")")
