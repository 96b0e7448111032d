"""How many paths to walk, and with what step, to reach a standard error.

A named scheme has one step. The default method samples each quantity at two, dt and 4·dt. A third
of the difference estimates the bias at dt. It is subtracted, and also added to the error reported,
as the order may be below 1. When it takes up most of the tolerance, both steps are divided by four.
"""

import contextlib
import heapq
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...paper.runner import OutOfWork, Tally
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..tuning import (
    FEWEST_PATHS,
    FINER_PATHS,
    FINER_WORK,
    GROWTH,
    LEAST_FINER_PATHS,
    LEAST_GROWTH,
    LEAST_GROWTH_AT_TWO_STEPS,
    LEAST_ROUND,
    MOST_BIAS,
    OVERSHOOT,
    PATHS_TO_JUDGE_BIAS,
    SIGNIFICANT,
    SMALL_NOISE,
)

# The rows of the ledger. At a quantity's `level`, FINE has the step dt / 4^level and COARSE four
# times that. FINER, at a quarter of it, is only filled on the way to the next level.
FINER, FINE, COARSE = range(3)

# A job, the row and the columns of the ledger to which its samples go, and its number of paths.
Assignment = tuple[Any, int, Array, int]


class Method(NamedTuple):
    """How to sample some numbered quantities."""

    job: Callable[
        [Array, int], Any
    ]  # makes a job, such as `Walks`, for these quantities at this level
    two_steps: bool = False  # whether to sample at two step sizes, and extrapolate
    lanes: Callable[[int], int] | None = None  # walks per batch at a level; None if not shared
    # Given each quantity's paths and steps, the error from rare events that no walk has met yet.
    allowance: Callable[[Array, Array], Array] | None = None
    bias_weight: float = 1.0  # what may be left of the bias, as a multiple of what is subtracted


class Ledger:
    """A table of tallies, with a column for each quantity and a row for each way to sample it.

    Its arrays form one of the runner's records, so a checkpoint saves and restores them.

    Attributes:
        paths, steps: shape (rows, quantities), the paths walked and the work that they took.
        mean, squares: shape (rows, quantities, values), as in a `Tally`.
        ordered: shape (rows, quantities), the paths that the current round adds. It is zero between
            rounds.
    """

    def __init__(self, runner: Runner, name: str, shape: tuple[int, int, int]) -> None:
        self.runner, self.first_stage = runner, first_stage(name)
        counts = {field: np.zeros(shape[:2], np.int64) for field in ("paths", "steps", "ordered")}
        sums = {field: np.zeros(shape) for field in ("mean", "squares")}
        # `cursor` holds the round's number, and how many of its batches are in the tallies.
        fresh: dict[str, Any] = {**counts, **sums, "cursor": np.zeros(2, np.int64)}
        self.record = runner.records.setdefault(f"{name} tallies", fresh)
        self.paths, self.steps, self.ordered = (self.record[field] for field in counts)
        self.mean, self.squares = (self.record[field] for field in sums)

    def row(self, row: int) -> Tally:
        """One row, as a tally that shares the table's arrays."""
        return Tally(
            np.arange(self.paths.shape[1]), self.paths[row], self.mean[row], self.squares[row]
        )

    def finish_round(
        self, assignments: list[Assignment], status: Callable[[], tuple[str, float | None]]
    ) -> None:
        """Walk the remaining batches of the current round. May raise OutOfWork.

        `assignments` divides the paths of `ordered` among jobs. The jobs' batches are interleaved,
        so that an interrupted round has done about the same fraction of each job. `status` is for
        `Runner.show`.
        """
        cursor = self.record["cursor"]
        stage = self.first_stage + int(cursor[0])
        jobs = [job for job, *_ in assignments]

        def orders(number: int, paths: int) -> Iterator[tuple[float, Any]]:
            """Yield each order of a job, after the fraction of the job that comes before it."""
            size = jobs[number].batch_paths
            for batch, done in enumerate(range(0, paths, size)):
                key = self.runner.seed, stage, number, batch
                yield done / paths, (number, min(size, paths - done), key)

        merged = heapq.merge(*(orders(k, paths) for k, (*_, paths) in enumerate(assignments)))
        remaining = (order for _, order in itertools.islice(merged, int(cursor[1]), None))
        for (number, _, _), tally, steps in self.runner.results(jobs, remaining):
            _, row, quantities, _ = assignments[number]
            self.row(row).merge(tally._replace(points=quantities))
            self.steps[row, quantities] += -(-steps // len(quantities))  # equal shares, rounded up
            cursor[1] += 1
            self.runner.show(status)
        self.ordered[:], cursor[:] = 0, (cursor[0] + 1, 0)


class Samples:
    """The means of `count` quantities, each with some `values`, such as one for each horizon.

    The properties have shape (count, values), unless they say otherwise.
    """

    def __init__(
        self, runner: Runner, name: str, method: Method, count: int, values: int = 1
    ) -> None:
        self.runner, self.method = runner, method
        self.ledger = Ledger(runner, name, (3, count, values))
        self.level = self.ledger.record.setdefault("level", np.zeros(count, np.int64))

    @property
    def paths(self) -> Array:
        """The number of paths for each quantity, at both step sizes together: shape (count,)."""
        return self.ledger.paths[FINE:].sum(axis=0)

    @property
    def steps(self) -> Array:
        """The work done for each quantity, at both step sizes together: shape (count,)."""
        return self.ledger.steps[FINE:].sum(axis=0)

    @property
    def variance(self) -> Array:
        """The variance of one path's score at the fine step."""
        return self.ledger.row(FINE).variance

    @property
    def bias(self) -> Array:
        """The estimate of the bias at the fine step, if that is of order 1."""
        mean = self.ledger.mean
        return (mean[COARSE] - mean[FINE]) / 3 if self.method.two_steps else 0 * mean[FINE]

    @property
    def value(self) -> Array:
        """The mean, extrapolated to dt = 0."""
        return self.ledger.mean[FINE] - self.bias

    @property
    def noise(self) -> Array:
        """The standard error of `value` that comes from sampling."""
        seen = self.ledger.row(FINE).stderr
        if self.method.two_steps:
            seen = np.hypot(4 * seen, self.ledger.row(COARSE).stderr) / 3
        if self.method.allowance is None:
            return seen
        return np.hypot(seen, self.method.allowance(self.paths, self.steps)[:, None])

    @property
    def bias_stderr(self) -> Array:
        """The standard error of `bias`."""
        if not self.method.two_steps:
            return self.bias
        return np.hypot(self.ledger.row(FINE).stderr, self.ledger.row(COARSE).stderr) / 3

    @property
    def credible_bias(self) -> Array:
        """The bias that may remain after extrapolation. The estimate's own noise is discounted."""
        return self.method.bias_weight * np.sqrt(np.maximum(self.bias**2 - self.bias_stderr**2, 0))

    @property
    def stderr(self) -> Array:
        """The error to report: the noise and the remaining bias, added in quadrature."""
        return np.hypot(self.noise, self.credible_bias)

    def walk(
        self,
        first: int,
        paths: int | None = None,
        tol: Array | float | None = None,
        share: float = 1.0,
        most: float = np.inf,
    ) -> None:
        """Walk `first` paths for each quantity, then more: up to `paths`, and until `tol` is met.

        It stops early at `most` paths, or at this `share` of the runner's limits. If these leave
        some quantity without an estimate, it raises OutOfWork.
        """
        count = len(self.level)
        self.goal = paths, np.full(count, np.inf) if tol is None else tol * np.ones(count)
        if not self.ledger.ordered.any():  # a converted checkpoint may have begun some quantities
            rows = self.ledger.paths[FINE : COARSE + self.method.two_steps]
            new = np.flatnonzero(rows.min(axis=0) < min(first, 2))
            self._order(new, np.maximum(first, self.paths[new] + 2 * (self.paths[new] > 0)))
        try:
            self._finish_round()
            while self._plan_round(self.runner.steps_left(share), most):
                self._finish_round()
        except OutOfWork:
            if not self._has_estimate(min(first, FEWEST_PATHS)):
                raise
        self.runner.save()

    def _has_estimate(self, paths: int) -> bool:
        """Whether each quantity has this many paths in all, and at least two at each step size."""
        rows = self.ledger.paths[FINE : COARSE + self.method.two_steps]
        return bool(rows.min() >= min(paths, 2) and self.paths.min() >= paths)

    def _needed_growth(self) -> tuple[Array, Array]:
        """The factor by which each quantity's paths must grow, and which need a finer step."""
        paths, tol = self.goal
        bias, chance = np.abs(self.bias), SIGNIFICANT * self.bias_stderr
        misses_tol = self.stderr.max(axis=1) > tol
        is_bias_clear = (bias > chance) | (self.noise < SMALL_NOISE * tol[:, None])
        is_bias_large = self.credible_bias > MOST_BIAS * tol[:, None]
        too_coarse = misses_tol & (is_bias_clear & is_bias_large).any(axis=1)
        too_coarse &= self.paths >= PATHS_TO_JUDGE_BIAS
        significant = np.where(bias > chance, self.credible_bias, 0).max(axis=1)
        with np.errstate(all="ignore"):
            needed = OVERSHOOT * self.noise.max(axis=1) ** 2 / (tol**2 - significant**2)
        least = LEAST_GROWTH_AT_TWO_STEPS if self.method.two_steps else LEAST_GROWTH
        growth = np.where(misses_tol & ~too_coarse, np.maximum(needed, least), 1.0)
        return np.maximum(growth, (paths or 0) / self.paths), too_coarse

    def _plan_round(self, steps_left: float, most: float) -> bool:
        """Order the next round within `steps_left`. False if none is needed or affordable."""
        growth, too_coarse = self._needed_growth()
        finer = np.flatnonzero(too_coarse & (most == np.inf))
        noise = (self.noise.max(axis=1) / self.goal[1])[finer]
        shares = np.clip(FINER_PATHS * noise**2, LEAST_FINER_PATHS, 1)
        shares = np.maximum(
            shares, np.minimum(4 * FEWEST_PATHS / self.ledger.paths[FINE, finer], 1)
        )
        # A significant bias may be larger than its estimate, so a finer step is taken even if only
        # a part of its paths is affordable.
        cost = 4 * shares @ self.ledger.steps[FINE, finer]
        if (afford := min(1, FINER_WORK * steps_left / max(cost, 1))) > LEAST_ROUND:
            paths = (afford * shares * self.ledger.paths[FINE, finer]).astype(np.int64)
            self.ledger.ordered[FINER, finer] = paths * (paths >= FEWEST_PATHS)
            steps_left -= afford * cost

        extra = np.maximum(np.minimum(growth, np.minimum(GROWTH, most / self.paths)) - 1, 0)
        if len(extra) > 8 and self.method.lanes and self.goal[0] is None:
            # Round the orders up to powers of √2, so that equal orders can share batches.
            with np.errstate(divide="ignore"):
                extra = 2 ** (np.ceil(2 * np.log2(extra * self.paths)) / 2) / self.paths
        afford = min(1, steps_left / max(extra @ self.steps, 1))
        growing = np.flatnonzero(afford * extra > (LEAST_ROUND if afford < 1 else 0))
        self._order(growing, np.round(self.paths * (1 + afford * extra))[growing].astype(np.int64))
        return bool(self.ledger.ordered.any())

    def _order(self, quantities: Array, totals: Array) -> None:
        """Order paths that bring these quantities to these totals, a third at the coarse step."""
        have, more = self.ledger.paths[:, quantities], totals - self.paths[quantities]
        coarse = np.clip(np.maximum(totals // 3, 2) - have[COARSE], 0, more) * self.method.two_steps
        self.ledger.ordered[FINE:, quantities] = more - coarse, coarse

    def _finish_round(self) -> None:
        """Walk what is ordered, and move quantities that got a finer step to their new level."""
        ledger = self.ledger
        if not ledger.ordered.any():
            return
        ledger.finish_round(self._assignments(), self._status)
        moved = np.flatnonzero(ledger.paths[FINER])
        for table in ledger.paths, ledger.steps, ledger.mean, ledger.squares:
            table[FINE:, moved], table[FINER, moved] = table[:COARSE, moved], 0
        self.level[moved] += 1

    def _assignments(self) -> list[Assignment]:
        """Turn the ordered paths into jobs. Equal orders share a job, if the method has lanes."""
        rows, quantities = np.nonzero(self.ledger.ordered)
        paths, levels = self.ledger.ordered[rows, quantities], self.level[quantities] + FINE - rows
        if self.method.lanes is None:
            groups = list(np.arange(len(rows))[:, None])
        else:
            order = np.lexsort((paths, levels, rows))
            changes = np.flatnonzero(
                np.diff([rows[order], levels[order], paths[order]]).any(axis=0)
            )
            groups = []
            for alike in np.split(order, changes + 1):
                # Small orders go whole into a batch; large ones in slices of a few dozen paths.
                together = max(self.method.lanes(levels[alike[0]]) // min(paths[alike[0]], 32), 1)
                groups += np.array_split(alike, -(-len(alike) // together))
        assignments = []
        for group in groups:
            first = group[0]  # a group has one row, one level and one number of paths
            job = self.method.job(quantities[group], int(levels[first]))
            assignments.append((job, int(rows[first]), quantities[group], int(paths[first])))
        return assignments

    def _status(self) -> tuple[str, float | None]:
        """A note on the error reached, and an estimate of the steps still to go, or None."""
        if not self._has_estimate(4):
            done = self.paths.sum()
            to_go = (self.ledger.ordered.sum() / done - 1) * self.steps.sum() if done else None
            return "first walks", to_go
        growth, too_coarse = self._needed_growth()
        note = f"error {self.stderr.max():.1e}"
        with contextlib.suppress(ValueError):  # no quantity has a finite tolerance
            note += f", tol {self.goal[1][np.isfinite(self.goal[1])].min():.1e}"
        return note, float((growth - 1 + 4 * too_coarse) @ self.steps)
