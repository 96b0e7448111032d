"""Checks that turn a user's input into numbers, or into an error that names the argument."""

import inspect
import numbers
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .kernels import Array


def finite(name: str, value: ArrayLike) -> Array:
    """A float64 copy of `value`, which must hold real, finite numbers."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be real numbers, in equal rows; got {value!r:.80}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def positive(name: str, value: Any) -> float:
    """`value` as a float, which must be positive and finite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a positive number; got {value!r:.80}")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite; got {value}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: float = 1e15) -> int:
    """`value` as an int within the given bounds. A float such as 1e5 is accepted."""
    if positive(name, value) % 1 or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:g}; got {value}")
    return int(value)


def one_of(name: str, value: Any, *choices: str) -> None:
    """Raise unless `value` is among the choices."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def show(point: Array) -> str:
    """Format a point for a message, with at most six of its coordinates."""
    return "(" + ", ".join(f"{x:.10g}" for x in point[:6]) + (", …)" if len(point) > 6 else ")")


def with_error(value: float, error: float) -> str:
    """The text `value ± error`, with the value rounded to the digits that matter."""
    if not (value and error):
        return f"{value:.12g} ± {error:.2g}"
    digits = int(np.floor(np.log10(abs(value))) - np.floor(np.log10(error))) + 2
    return f"{value:#.{np.clip(digits, 1, 16)}g}".rstrip(".").replace(".e", "e") + f" ± {error:.2g}"


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Give a warning that points at the user's line, however deep it is raised."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("neumann_lib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
