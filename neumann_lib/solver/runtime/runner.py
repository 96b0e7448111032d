"""The context of one call of the solver: the paper's runner, with what planning needs besides.

A batch's random stream is keyed by (seed, stage, job, batch), where the *stage* numbers a round of
sampling. Work other than walking is counted as steps of the same cost.
"""

import math
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...paper import runner
from ...paper.runner import OutOfWork
from .arrays import Array
from .compiling import compiling_notice, working_time

# After glibc has freed one block of this many bytes, it reuses the memory of our buffers instead of
# mapping and unmapping it for each batch.
ALLOCATOR_HINT = 30_000_000
# USUAL_RATE, in steps a second, is assumed until about SETTLING of the time limit has passed.
USUAL_RATE, SETTLING = 5e6, 0.1
NOTE_SECONDS = 0.5  # between two updates of the progress bar
BAR_FORMAT = "{percentage:3.0f}%|{bar:20}| {desc} [{elapsed}<{remaining}]"

Record = dict[str, Array]


def first_stage(purpose: str) -> int:
    """The first stage number for this purpose, chosen so that purposes share no random stream."""
    return 0 if purpose == "u" else (zlib.crc32(purpose.encode()) + 1) << 20


class Runner(runner.Runner):
    """Counts all the work of a call against its limits. Use it in a `with` block.

    Attributes:
        budget, seconds: the hard limits, which interrupt work. Compiling does not count.
        planned: a soft limit on the steps. No work is planned beyond it, but work that has begun is
            not interrupted.
        records: the arrays that a checkpoint saves, by name. A resumed call finds its earlier
            records here.
    """

    library, clock = "solver", staticmethod(working_time)

    def __enter__(self) -> "Runner":
        self.started, self.work_started = time.perf_counter(), self.clock()
        self.deadline, self.planned = self.work_started + self.seconds, math.inf
        self.steps_at_start, self.note_due = self.steps, 0.0
        self.bar.bar_format, self.bar.miniters, self.bar.dynamic_miniters = BAR_FORMAT, 0, False
        np.empty(ALLOCATOR_HINT, np.uint8)
        self._contexts = ExitStack()
        self._contexts.enter_context(serial_blas())
        self._contexts.enter_context(self.bar)
        if self.progress:
            self._contexts.enter_context(compiling_notice())
        return self

    def __exit__(self, *_: Any) -> None:
        self._contexts.close()

    @property
    def elapsed(self) -> float:
        """The wall time since the call began."""
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        """The seconds that remain of the time limit."""
        return self.deadline - self.clock()

    @property
    def rate(self) -> float:
        """The steps per second to plan with: USUAL_RATE at first, and then the rate so far.

        Imports, searches and small pilots make a call's first steps far slower than the rest.
        """
        spent, assumed = self.clock() - self.work_started, SETTLING * self.seconds
        return (self.steps - self.steps_at_start + assumed * USUAL_RATE) / (spent + assumed)

    def steps_left(self, share: float = 1.0) -> float:
        """How many more steps may be planned, if the call is to use this share of its limits."""
        by_steps = share * min(self.budget, self.planned) - self.steps
        if self.seconds == math.inf:
            return by_steps
        return min(by_steps, self.rate * (self.seconds_left - (1 - share) * self.seconds))

    @property
    def tighter_limit(self) -> str:
        """The name of the limit that will run out first: "budget" or "seconds"."""
        if self.seconds == math.inf:
            return "budget"
        by_steps = max(min(self.budget, self.planned) - self.steps, 0)
        return "seconds" if self.rate * self.seconds_left < by_steps else "budget"

    @property
    def is_limited_by_user(self) -> bool:
        """Whether the tighter limit is the user's, and not the work that the call plans itself."""
        return self.planned == math.inf or self.tighter_limit == "seconds"

    def spend(self, steps: float, note: str = "trial walks") -> None:
        """Count the steps of some work in this thread, before it is done. May raise OutOfWork."""
        if self.steps + steps > self.budget or self.seconds_left < 0:
            raise OutOfWork("budget" if self.steps + steps > self.budget else "seconds")
        self.steps += round(steps)
        self.show(lambda: (note, None))

    def show(self, status: Callable[[], tuple[str, float | None]]) -> None:
        """Update the progress bar. `status` returns a note, and the steps still to go or None."""
        if not self.bar.disable and time.monotonic() > self.note_due:
            (note, to_go), self.note_due = status(), time.monotonic() + NOTE_SECONDS
            self.bar.desc, self.bar.total = note, None
            if to_go is not None:
                self.bar.total = self.steps + max(min(to_go, self.steps_left()), 0)
            self.bar.update(max(self.steps - self.bar.n, 0))

    def keep(self, name: str, record: Record) -> None:
        """Add a record to `records`, and save the checkpoint at once."""
        self.records[name] = record
        self.save()

    def mark_provisional(self, prefix: str) -> None:
        """Mark the records whose names have this prefix as cut short by the call's limits."""
        for name, record in self.records.items():
            if name.startswith(prefix) and name != "limits":
                record["provisional"] = np.array(True)

    def resume(self) -> None:
        """Read the checkpoint. Provisional work is done again, unless the limits are the same."""
        assert self.file is not None
        self.file.resume()
        self.steps_at_start = self.steps
        limit = self.budget if self.seconds == math.inf else math.nan  # no two times are the same
        if self.records.get("limits", {}).get("budget") != limit:
            self.records = {k: v for k, v in self.records.items() if "provisional" not in v}
        self.records["limits"] = {"budget": np.array(limit)}

    @contextmanager
    def aside(self, seed: int, planned: float) -> Iterator["Runner"]:
        """A separate runner with its own seed, whose work counts against this runner's limits.

        It plans for at most `planned` steps, and at most a quarter of the steps that are left.
        """
        self.spend(0)
        side = Runner(seed, workers=1, progress=False)
        side.budget, side.seconds = self.budget - self.steps, self.seconds_left
        try:
            with side:
                side.planned, side.bar = min(planned, self.steps_left() / 4), self.bar
                yield side
        finally:
            self.steps += side.steps


_thread_pools = cache(ThreadpoolController)
_blas_lock, _blas_limit, _blas_users = threading.Lock(), ExitStack(), 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread. More would compete with the walks, and change the order of sums.

    The limit applies to the whole process. So where calls overlap, the first to begin sets it, and
    the last to end lifts it.
    """
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limit.close()
