"""The Monte Carlo loop: batches of paths, on threads or an executor, merged into running means.

Paths are ordered in *rounds*, each of which adds equally many to every unfinished point. A batch's
random stream depends only on the seed, its round and its place in the round, and batches are merged
in order. So a result depends neither on which worker ran a batch, nor on interruptions.
"""

import functools
import math
import numbers
import os
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from tqdm import tqdm

from .checkpoint import Checkpoint
from .checks import positive, warn, whole
from .kernels import Array

FIRST_PATHS = 1536  # a call with `tol` starts with this many, enough to trust a sample variance
FEWEST_PATHS = 16  # a call with a limit starts with this many, and returns no estimate from fewer
DEFAULT_BUDGET = 5e9  # steps, for a call that gives `tol` and no limit
TASK_SECONDS = 0.1  # quick batches go to a worker together, in tasks that take about this long
PROGRESS = {"unit": " paths", "unit_scale": True, "delay": 2, "leave": False}  # for tqdm

Spend = Callable[[int], None]  # a batch reports its steps to this, which raises if it must stop


class OutOfWork(Exception):
    """A limit has run out. The argument is "budget" or "seconds"."""


def check_finite(scores: Array) -> None:
    """Raise a ValueError if the walks have met data that are not numbers."""
    if not np.isfinite(scores).all():
        raise ValueError("the source, the flux or a Dirichlet value is NaN or infinite somewhere")


class Tally(NamedTuple):
    """The running means of some of a job's points. The first axis of each array runs over them."""

    points: Array  # their numbers
    paths: Array
    mean: Array
    squares: Array  # the sum of squared deviations from the mean

    @classmethod
    def of(cls, points: Array, scores: Array) -> "Tally":
        """The tally of scores (..., paths), whose paths start at these points, in rising order."""
        distinct, firsts, paths = np.unique(points, return_index=True, return_counts=True)
        check_finite(mean := np.add.reduceat(scores, firsts, axis=-1) / paths)
        squares = np.add.reduceat((scores - mean.repeat(paths, axis=-1)) ** 2, firsts, axis=-1)
        return cls(distinct, paths, np.moveaxis(mean, -1, 0), np.moveaxis(squares, -1, 0))

    def merge(self, batch: "Tally") -> None:
        """Add a batch to a tally of all the points, by Chan, Golub and LeVeque's stable update."""
        before, gap = self.paths[batch.points], (batch.mean - self.mean[batch.points]).T
        share = batch.paths / (before + batch.paths)
        self.mean[batch.points] += (gap * share).T
        self.squares[batch.points] += batch.squares + (gap**2 * before * share).T
        self.paths[batch.points] += batch.paths

    @property
    def variance(self) -> Array:
        """The unbiased estimate of the variance of one path's score."""
        return (self.squares.T / np.maximum(self.paths - 1, 1)).T

    @property
    def stderr(self) -> Array:
        """The standard error of the mean."""
        return np.sqrt(self.variance.T / np.maximum(self.paths, 1)).T

    def paths_needed(self, paths: int, tol: float | None) -> Array:
        """How many more paths each point needs to have `paths`, and then to meet `tol`."""
        ratio = self.stderr.reshape(len(self.paths), -1).max(axis=1) / (tol or np.inf)
        growth = np.where(ratio > 1, np.maximum(1.02 * ratio.clip(0, 1e6) ** 2 - 1, 0.05), 0)
        return np.where(self.paths < paths, paths - self.paths, np.ceil(growth * self.paths))


def sample(job: Any, batch: Any, key: tuple[int, ...], spend: Spend) -> Any:
    """Walk one batch of a job, with the random stream of a `key` that starts with the seed."""
    stream = np.random.SeedSequence(key[0], spawn_key=key[1:])
    return job.sample(batch, np.random.default_rng(stream), spend)


@functools.lru_cache(maxsize=2)
def _unpickled(jobs: bytes, *arrays: bytes) -> Any:
    return cloudpickle.loads(jobs, buffers=map(bytearray, arrays))


def run_task(jobs: Any, orders: list[Any], steps: float, seconds: float, stop: Any) -> Any:
    """Walk some batches within limits. Returns each one's result and steps, and the time taken."""
    jobs = jobs if stop else _unpickled(*jobs)  # another process has no event to stop it
    started, spent, results = time.monotonic(), 0, list[Any]()

    def spend(work: int) -> None:
        nonlocal spent
        spent += work
        if spent > steps or (stop.is_set() if stop else time.monotonic() > started + seconds):
            raise OutOfWork("budget" if spent > steps else "seconds")

    for job, batch, key in orders:
        before = spent
        try:
            results.append((sample(jobs[job], batch, key, spend), spent - before))
        except OutOfWork as limit:
            return [*results, (limit, 0)], math.inf
    return results, time.monotonic() - started


class _Bar(tqdm):
    """A bar with no monitor thread, whose lock does not fix multiprocessing's start method."""

    monitor_interval = 0


_Bar.set_lock(threading.RLock())


@dataclass
class Runner:
    """The workers and the limits of one call. The fields are keywords of `solve`."""

    seed: Any = None
    workers: Any = None
    executor: Any = None
    progress: bool = True
    checkpoint: Any = None
    budget: Any = None
    seconds: Any = None
    library, clock = "paper", staticmethod(time.monotonic)

    def __post_init__(self) -> None:
        self.has_seed, self.steps, self.deadline = self.seed is not None, 0, math.inf
        self.records: dict[str, dict[str, Array]] = {}  # what a checkpoint keeps
        self.file: Checkpoint | None = None
        if self.has_seed and not (isinstance(self.seed, numbers.Integral) and int(self.seed) >= 0):
            raise ValueError(f"seed must be None or an integer, 0 or more; got {self.seed!r:.60}")
        self.seed = int(self.seed) if self.has_seed else secrets.randbits(63)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        cores = getattr(self.executor, "_max_workers", cores)  # a standard pool's size
        if hasattr(self.executor, "get_executor"):  # a Dask client, whose workers may yet join
            cores = max(sum(self.executor.nthreads().values()), 4)
            self.executor = self.executor.get_executor(pure=False)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise TypeError("executor must be a concurrent.futures.Executor or a Dask Client")
        self.workers = whole("workers", cores if self.workers is None else self.workers, 1, 4096)
        self.budget = math.inf if self.budget is None else positive("budget", self.budget)
        self.seconds = math.inf if self.seconds is None else positive("seconds", self.seconds)
        self.bar = _Bar(disable=not self.progress, **PROGRESS)

    def results(self, jobs: Sequence[Any], orders: Iterator[Any]) -> Iterator[tuple[Any, Any, int]]:
        """Yield each order with its result and its steps, in order. May raise OutOfWork.

        An order is the number of a job, a batch and a key. The records are saved only while the
        caller waits for a result, so a checkpoint never holds one that is half updated.
        """
        pending, stop, group, arrays = deque[Any](), threading.Event(), 1, list[Any]()
        is_local = self.executor is None or isinstance(self.executor, ThreadPoolExecutor)
        if not is_local:
            jobs = cloudpickle.dumps(jobs, 5, arrays.append), *(bytes(a.raw()) for a in arrays)
        with ExitStack() as stack:
            executor = self.executor or stack.enter_context(ThreadPoolExecutor(self.workers))
            stack.callback(stop.set)
            stack.callback(lambda: [future.cancel() for _, future in pending])
            stack.push(lambda kind, *_: self.save() if kind not in (None, GeneratorExit) else None)
            while True:
                left = self.deadline - self.clock()
                limits = self.budget - self.steps, left, stop if is_local else None
                while len(pending) < 2 * self.workers and (task := list(islice(orders, group))):
                    pending.append((task, executor.submit(run_task, jobs, task, *limits)))
                if not pending:
                    return
                if left <= 0:
                    raise OutOfWork("seconds")
                if wait([pending[0][1]], None if left == math.inf else left).done:
                    task, future = pending.popleft()
                    results, seconds = future.result()
                    group = int(np.clip(len(task) * TASK_SECONDS / (seconds + 1e-9), 1, group + 1))
                    for order, (result, steps) in zip(task, results, strict=False):
                        if isinstance(result, OutOfWork) or self.steps + steps > self.budget:
                            raise result if isinstance(result, OutOfWork) else OutOfWork("budget")
                        self.steps += steps
                        yield order, result, steps
                        if self.file and time.monotonic() > self.file.due:
                            self.save()

    def save(self) -> None:
        """Write the checkpoint, if there is one."""
        if self.file:
            self.file.save()

    def walk_round(self, job: Any, points: Array, cursor: Any) -> Iterator[Any]:
        """Yield the result of each batch of a round.

        `cursor` has the round's number, its paths from each of the `points`, and all those done.
        """
        number, paths, done = map(int, cursor)
        total = len(points) * paths
        size = 16 * math.ceil(total / math.ceil(total / job.batch_paths) / 16)
        orders = (
            (0, points[np.arange(k, min(k + size, total)) // paths], (self.seed, number, k))
            for k in range(done, total, size)
        )
        for (_, batch, _), result, _ in self.results([job], orders):
            self.bar.update(len(batch))
            yield result

    def means(self, job: Any, paths: int | None, tol: float | None = None) -> Tally:
        """Walk `paths` paths from each of a job's points, or until the standard errors meet `tol`.

        A limit that stops the call gives a warning, or a RuntimeError if there is no estimate yet.
        """
        count, wanted = job.shape[0], paths or FIRST_PATHS
        points = np.arange(count, dtype=np.min_scalar_type(count))  # a task has one for each path
        tally = Tally(points, np.zeros(count, int), *np.zeros((2, *job.shape)))
        state = tally._asdict() | {"cursor": np.zeros(3, int), "active": np.ones(count, bool)}
        self.records["means"] = state
        if self.checkpoint is not None:
            self.file = Checkpoint(self, chain([(job.shape, paths, tol)], job.identity()))
            self.file.resume()
        *sums, cursor, active = state.values()
        tally, is_limited = Tally(*sums), min(self.budget, self.seconds) < math.inf
        if self.seconds < math.inf:  # a walk of one instant compiles, before the clock starts
            instant = replace(job, horizons=np.array([1e-9 * job.problems[0].crossing_time]))
            sample(instant, np.array([0]), (0,), lambda _: None)
            self.deadline = self.clock() + self.seconds
        with self.bar:
            try:
                while (needed := tally.paths_needed(wanted, tol)).any() or cursor[1]:
                    if not cursor[1]:  # under a limit or a tol, paths at most double in a round
                        active[:], first = needed > 0, FEWEST_PATHS if is_limited else wanted
                        cursor[1] = min(needed[active].min(), max(tally.paths[active].min(), first))
                    if tol and cursor[0] and not is_limited:
                        self.budget = DEFAULT_BUDGET
                    self.bar.total = self.bar.n + needed.sum()
                    for batch in self.walk_round(job, tally.points[active], cursor):
                        tally.merge(batch)
                        cursor[2] += batch.paths.sum()
                    cursor[:] = cursor[0] + 1, 0, 0
            except OutOfWork as limit:
                spent = f"{limit} = {getattr(self, str(limit)):g} ran out"
                if tally.paths.min() < min(wanted, FEWEST_PATHS):
                    remedy = "raise it" + ", or free the executor's workers" * bool(self.executor)
                    raise RuntimeError(f"{spent} before there was an estimate; {remedy}") from None
                reached = f"{tally.paths.min():,} paths and an error of {tally.stderr.max():.2g}"
                warn(f"{spent} at {reached}, short of {tol or wanted:g}; raise it for the rest")
        self.save()
        return tally
