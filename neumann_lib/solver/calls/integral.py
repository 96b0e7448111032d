"""`Integral`: what `integrate` and `flow` return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...paper.checks import finite, with_error
from ...paper.solve import MOST_ROWS_SHOWN
from ..estimators.method import Answer
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from .effort import Effort, warn_if_paths_missing, warn_if_tol_missed


@dataclass(frozen=True, repr=False)
class Integral:
    """An estimate of an integral of u, of its mean, or of a flow.

    Attributes:
        value: a number. For a list of parts or of horizons, it is an array with an axis for each
            list, that of the parts first.
        stderr: its standard error, which includes the step's bias, the quadrature's error and
            rounding.
        paths: the fewest behind any of the values.
        steps: all the work.
        seconds: the time that the call took.
        horizon: as it was given.

    Example:
        >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
        >>> total = nl.integrate(rod, tol=1e-4, seed=1)
        >>> print(round(total.value, 2), total.stderr <= 1e-4)
        4.0 True
    """

    value: Any
    stderr: Any
    paths: int
    steps: int
    seconds: float
    horizon: Array | None = None
    _labels: tuple[str, ...] = ("∫",)

    def __repr__(self) -> str:
        times = [""] if self.horizon is None else [f" at T = {t:g}" for t in self.horizon.flat]
        names = [label + time for label in self._labels for time in times]
        rows = zip(
            names[:MOST_ROWS_SHOWN], np.ravel(self.value), np.ravel(self.stderr), strict=False
        )
        lines = [f"{name} = {with_error(value, error)}" for name, value, error in rows]
        hidden = (
            f"… and {len(names) - MOST_ROWS_SHOWN} more; " if len(names) > MOST_ROWS_SHOWN else ""
        )
        return "\n".join([*lines, f"{hidden}{self.paths:,} paths, {self.steps:.2g} steps"])


def as_integral(
    equation: Equation,
    answer: Answer,
    labels: Sequence[str],
    horizon: ArrayLike | None,
    asked: Effort,
    runner: Runner,
    *,
    is_list: bool,
) -> Integral:
    """Turn an `Answer` into an `Integral`, and warn if it falls short of what was `asked`.

    The answer has an entry for each label and each distinct horizon, with the horizons sorted and
    varying fastest. The result follows the order of `horizon`, and has an axis for the labels only
    if `is_list`.
    """
    error, walked = float(answer.stderr.max()), int(answer.paths.min())
    if asked.tol is not None:
        warn_if_tol_missed(
            equation, runner, asked.tol, error, answer.rounding, answer.steps_per_path
        )
    elif asked.paths is not None:
        warn_if_paths_missing(equation, runner, asked.paths, walked, answer.steps_per_path)
    times = None if horizon is None else finite("horizon", horizon)
    columns = 0 if times is None else np.searchsorted(np.unique(times), times)
    value, stderr = (
        array.reshape(len(labels), -1)[slice(None) if is_list else 0, columns]
        for array in (answer.value, answer.stderr)
    )
    if not value.ndim:
        value, stderr = value.item(), stderr.item()
    return Integral(value, stderr, walked, runner.steps, runner.elapsed, times, tuple(labels))
