"""Turns a NumPy function of plain arithmetic into one compiled loop.

NumPy makes a pass through memory for each operation, which takes longer than the walk does. The
loop performs the same operations in the same order, so it gives the same bits.
"""

import numbers
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .arrays import Array

# Only what IEEE arithmetic rounds exactly; NumPy's exp and the like beat numba's anyway.
_CODE = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "absolute": "abs({})",
    "square": "{0} * {0}",
    "sqrt": "sqrt({})",
}


class _Symbol(NDArrayOperatorsMixin):
    """Stands for a number, and writes down what is done to it."""

    def __init__(self, lines: list[str], code: str) -> None:
        self.lines, self.name = lines, f"t{len(lines)}"
        lines.append(f"{self.name} = {code}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name == "power" and isinstance(inputs[1], numbers.Real) and inputs[1] == 2:
            name, inputs = "square", inputs[:1]
        if method != "__call__" or options:
            return NotImplemented
        operands = (x.name if isinstance(x, _Symbol) else f"({float(x)!r})" for x in inputs)
        return _Symbol(self.lines, _CODE[name].format(*operands))


class Fused:
    """A function of x, shape (d, m), held as source text so that it travels to other machines."""

    def __init__(self, source: str) -> None:
        self.source = source

    def __call__(self, x: Array) -> Array:
        out = np.empty(x.shape[1])
        _compile(self.source)(out, *(np.ascontiguousarray(row) for row in x))
        return out


def fuse(function: Callable[[Array], Any], probes: Array) -> Fused | None:
    """The compiled form of `function`, if it has one and the two agree on the probes."""
    lines: list[str] = []
    rows = [f"x{i}" for i in range(len(probes))]
    x = np.empty(len(rows), object)
    x[:] = [_Symbol(lines, f"{row}[j]") for row in rows]
    try:
        lines.append(f"out[j] = {function(x).name}")
        head = f"def loop(out, {', '.join(rows)}):\n for j in range(len(out)):"
        fused = Fused("\n  ".join([head, *lines]))
        if len(lines) < 500 and np.array_equal(fused(probes), function(probes)):
            return fused
    except Exception:  # it does something else than arithmetic
        pass
    return None


@lru_cache(maxsize=32)
def _compile(source: str) -> Callable[..., None]:
    scope: dict[str, Any] = {"sqrt": np.sqrt}
    exec(source, scope)
    return numba.njit(nogil=True, error_model="numpy")(scope["loop"])  # type: ignore[no-any-return]
