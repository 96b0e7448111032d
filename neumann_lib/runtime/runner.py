"""The context of one call to a solver: its seed, workers, limits and checkpoint.

A batch's random stream is keyed by (seed, stage, job, batch), where the *stage* numbers a round of
sampling. Batches are merged in a fixed order. So a result does not depend on which worker ran a
batch, nor on whether the run was interrupted.
"""

import math
import numbers
import os
import secrets
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np

from ..paper.checks import positive, whole
from . import pool
from .arrays import Array
from .batches import Order, serial_blas
from .checkpoint import FORMAT, Checkpoint, check_same_call, checked_path, load
from .compiling import compiling_notice, working_time
from .identity import Identity
from .limits import OutOfWork, WaitTimedOut, WorkLimit
from .progress import Progress
from .remote import RemotePool
from .tally import Tally

SAVE_SECONDS = 1.0  # the least time between two periodic saves of a checkpoint
# After glibc has freed one block of this many bytes, it reuses the memory of our buffers instead of
# mapping and unmapping it for each batch.
ALLOCATOR_HINT = 30_000_000
USUAL_RATE = 5e6  # steps a second, assumed until some have been timed
Record = dict[str, Array]


def checked_seed(seed: Any) -> int | None:
    """The user's `seed` as an int, or None if a random seed is to be drawn."""
    if seed is not None and not (isinstance(seed, numbers.Integral) and int(seed) >= 0):
        raise ValueError(f"seed must be None or an integer, 0 or more; got {seed!r:.60}")
    return None if seed is None else int(seed)


def first_stage(purpose: str) -> int:
    """The first stage number for this purpose, chosen so that purposes share no random stream."""
    return 0 if purpose == "u" else (zlib.crc32(purpose.encode()) + 1) << 20


class RunOptions(NamedTuple):
    """The keywords that all the public calls share, in the order in which `Runner` takes them."""

    seed: int | None
    workers: int | None
    executor: Any
    checkpoint: str | os.PathLike[str] | None
    progress: bool
    budget: float | None
    seconds: float | None


class Runner(ExitStack):
    """Hands out batches, counts their work against the limits, and keeps records on disk.

    Args:
        identity: the arrays and settings that must match for a checkpoint to be resumed.
        budget, seconds: the hard limits on the steps and on the time; None for no limit.

    Attributes:
        steps: the work done. Work other than walking is counted as steps of the same cost.
        records: the arrays that a checkpoint saves, by name. A resumed call finds its earlier
            records here.
        planned: a soft limit on the steps. No work is planned beyond it, but work that has begun is
            not interrupted.
        is_unanswered: whether the time ran out before the user's executor returned any batch.
    """

    def __init__(
        self,
        identity: Iterable[Any] = (),
        seed: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
        budget: float | None = None,
        seconds: float | None = None,
    ) -> None:
        super().__init__()
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError("executor must be a concurrent.futures.Executor or a Dask Client")
        self.stop = threading.Event()
        self.workers = whole(
            "workers", pool.capacity(executor) if workers is None else workers, 1, 4096
        )
        self.budget = math.inf if budget is None else positive("budget", budget)
        self.time_limit = math.inf if seconds is None else positive("seconds", seconds)
        # The limit as the checkpoint records it: "timed", a number of steps, or None.
        self.given_budget = "timed" if seconds else budget and self.budget
        self.started, self.work_started = time.perf_counter(), working_time()
        self.steps, self.planned = 0, math.inf
        self.records: dict[str, Record] = {}
        self._open(checked_path(checkpoint), identity, checked_seed(seed))
        self.steps_at_start, self.save_due = self.steps, time.monotonic() + SAVE_SECONDS

        np.empty(ALLOCATOR_HINT, np.uint8)
        self.enter_context(serial_blas())
        self.pool: pool.Pool = executor
        self.is_unanswered, self._is_pool_untried = False, executor is not None
        if executor is None and self.workers > 1:
            self.pool = self.enter_context(ThreadPoolExecutor(self.workers))
        elif executor is not None and not isinstance(executor, ThreadPoolExecutor):
            self.pool = RemotePool(executor, self.workers, self._exclude_time)
        if progress:
            self.enter_context(compiling_notice())
        self.progress = self.enter_context(closing(Progress(progress)))
        self.callback(self.stop.set)

    @property
    def seconds(self) -> float:
        """The wall time since the call began."""
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        """The seconds that remain of the time limit. Compiling does not count against the limit."""
        return self.time_limit - (working_time() - self.work_started)

    @property
    def rate(self) -> float:
        """The steps per second so far. It starts at USUAL_RATE, until work has been timed."""
        spent = working_time() - self.work_started
        return (self.steps - self.steps_at_start + 0.01 * USUAL_RATE) / (spent + 0.01)

    def steps_left(self, share: float = 1.0) -> float:
        """How many more steps may be planned, if the call is to use this share of its limits."""
        by_steps = share * min(self.budget, self.planned) - self.steps
        if self.time_limit == math.inf:
            return by_steps
        return min(by_steps, self.rate * (self.seconds_left - (1 - share) * self.time_limit))

    @property
    def is_limited(self) -> bool:
        """Whether there is a hard limit on the steps or the time, which may interrupt a batch."""
        return min(self.budget, self.time_limit) < math.inf

    @property
    def tighter_limit(self) -> str:
        """The name of the limit that will run out first: "budget" or "seconds"."""
        by_time = self.rate * self.seconds_left
        return "seconds" if by_time < min(self.budget, self.planned) - self.steps else "budget"

    def work_limit(self) -> WorkLimit:
        """The limits on a piece of work that starts now."""
        return WorkLimit(self.budget - self.steps, self.seconds_left, self.stop)

    def spend(self, steps: float, note: str) -> None:
        """Count the steps of some work outside batches, before it is done. May raise OutOfWork."""
        self.work_limit().spend(steps)
        self.steps += round(steps)
        self.show(lambda: (note, None))

    def show(self, status: Callable[[], tuple[str, float | None]]) -> None:
        """Update the progress bar. `status` returns a note, and the steps still to go or None."""

        def with_times() -> tuple[str, float, float | None]:
            note, to_go = status()
            left = None if to_go is None else max(min(to_go, self.steps_left()), 0) / self.rate
            return note, working_time() - self.work_started, left

        self.progress.update(with_times)

    def batches(self, orders: Iterable[Order]) -> Iterator[tuple[Order, Tally]]:
        """Yield each order with its tally, for the caller to record. May raise OutOfWork.

        Records are saved only while the caller waits for the next batch, so a checkpoint never
        holds a half-updated record.
        """
        try:
            with closing(pool.results(orders, self.pool, self.workers, self.work_limit)) as results:
                for order, tally in results:
                    self.is_unanswered = self._is_pool_untried = False
                    if self.steps + tally.steps > self.budget:
                        raise OutOfWork("budget")
                    self.steps += tally.steps
                    yield order, tally
                    if time.monotonic() > self.save_due:
                        self.save()
                    self.work_limit().spend(0)
        except (Exception, KeyboardInterrupt) as error:
            self.is_unanswered |= self._is_pool_untried and isinstance(error, WaitTimedOut)
            self.save()
            raise

    def keep(self, name: str, record: Record) -> None:
        """Add a record to `records`, and save the checkpoint at once."""
        self.records[name] = record
        self.save()

    def save(self) -> None:
        """Write the checkpoint, if there is one."""
        if self.path is not None:
            began = time.monotonic()
            self.contents().save(self.path)
            slowdown = max(1, 20 * (time.monotonic() - began))  # a large file is saved less often
            self.save_due = time.monotonic() + SAVE_SECONDS * slowdown

    def contents(self) -> Checkpoint:
        """The header and the arrays to write to the checkpoint."""
        header = {
            "format": FORMAT,
            "fingerprint": self.identity.digest,
            "sketches": self.identity.sketches,
            "seed": self.seed,
            "steps": self.steps,
            "budget": self.given_budget,
        }
        arrays = {
            f"{name}/{field}": array
            for name, record in self.records.items()
            for field, array in record.items()
        }
        return Checkpoint(header, arrays)

    def restore(self, stored: Checkpoint) -> None:
        """Take the steps and the records from a stored checkpoint; the inverse of `contents`."""
        self.steps = stored.header["steps"]
        for key, array in stored.arrays.items():
            name, _, field = key.partition("/")
            self.records.setdefault(name, {})[field] = array
        if self.given_budget != stored.header["budget"] or self.given_budget == "timed":
            # A provisional record was cut short by the earlier limits, so that work is done again.
            self.records = {k: v for k, v in self.records.items() if "provisional" not in v}

    def _exclude_time(self, seconds: float) -> None:
        """Exclude these seconds, which a worker spent compiling, from the time limit."""
        self.work_started += seconds

    def _open(self, path: Any, identity: Iterable[Any], seed: int | None) -> None:
        """Choose the seed, and resume from the checkpoint if it exists, or else create it."""
        self.path, self.identity = path, Identity.of(() if path is None else identity)
        self.seed = secrets.randbits(63) if seed is None else seed
        if path is not None and path.exists():
            stored = load(path)
            check_same_call(stored, path, self.identity, seed)
            self.seed = stored.header["seed"]
            self.restore(stored)
        else:
            self.save()  # so that a bad path fails before any work is done
