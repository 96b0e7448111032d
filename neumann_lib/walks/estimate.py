"""The result of scoring walks, which `solve` returns."""

from dataclasses import dataclass

import numpy as np

from ..paper.checks import show, with_error
from ..runtime.arrays import Array

MOST_ROWS_SHOWN = 20  # the most rows that a printed result shows


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Estimates of u at some points, as `solve` returns them.

    Printing an estimate shows each value with its standard error.

    Attributes:
        points: the points, of shape (n, d).
        value: the estimates, of shape (n,). For a list of horizons, the shape is (n, horizons).
        stderr: the standard error of each value. With the default method it includes the bias of
            the time step, rare events that no walk has met yet, and rounding.
        variance: the variance of one path's score, shaped like `value`.
        paths: the number of paths from each point, of shape (n,).
        steps: all the work of the call, including trial walks.
        seconds: the wall time of the call.
        horizon: the `horizon` that was asked for, or `None`.
        gradient: ∇u if it was asked for, or else `None`. It is shaped like `value`, with one more
            axis of length d.
        gradient_stderr: the standard error of each entry of `gradient`.

    Example:
        >>> estimate = nl.solve(nl.examples.mixed(), [[0, 0], [0.5, 0.5]], tol=1e-4, seed=1)
        >>> print(estimate.value.round(2), estimate.stderr.shape)
        [1.   2.72] (2,)
    """

    points: Array
    value: Array
    stderr: Array
    variance: Array
    paths: Array
    steps: int
    seconds: float
    horizon: Array | None = None
    gradient: Array | None = None
    gradient_stderr: Array | None = None

    def __repr__(self) -> str:
        lines = [f"u{where} = {value}" for where, value in self._rows()]
        return "\n".join([*lines, self._cost()])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><td>{where}</td><td>{text}</td></tr>" for where, text in self._rows())
        head = "<tr><th>point</th><th>u ± standard error</th></tr>"
        return f"<table>{head}{rows}</table><small>{self._cost()}</small>"

    def _rows(self) -> list[tuple[str, str]]:
        """The point and the value of each of the first few entries, as text."""
        rows = []
        for flat in range(min(self.value.size, MOST_ROWS_SHOWN)):
            index = np.unravel_index(flat, self.value.shape)
            time = "" if self.horizon is None else f" at T = {self.horizon[index[1:]]:g}"
            value, error = self.value[index], self.stderr[index]
            text = with_error(value, error)
            if self.gradient is not None and self.gradient_stderr is not None:
                slopes = map(with_error, self.gradient[index], self.gradient_stderr[index])
                text += f", ∇u = ({', '.join(slopes)})"
            rows.append((show(self.points[index[0]]) + time, text))
        return rows

    def _cost(self) -> str:
        hidden = (
            f"… and {self.value.size - MOST_ROWS_SHOWN} more; "
            if self.value.size > MOST_ROWS_SHOWN
            else ""
        )
        return f"{hidden}{self.paths.sum():,} paths, {self.steps:.2g} steps"
