"""Runs batches in other processes: on a Dask cluster, or any executor that pickles its tasks.

A job can hold hundreds of megabytes, such as a user's table or a mesh, while a batch can take just
a millisecond. So a job is pickled into *pieces*: one for each large array, and one for the rest.
Workers cache the pieces under their digests. For the same reason, many batches are sent together as
one task of the executor, which is called a *trip*.

A time limit excludes compiling but includes the wait for a busy executor, and the caller cannot
tell these apart. So under a time limit, a worker that is compiling answers STILL_COMPILING and
carries on in a background thread. The caller then sends the trip again.
"""

import copy
import hashlib
import itertools
import math
import pickle
import threading
import time
import uuid
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cloudpickle

from .batches import Job, Order, sample, serial_blas
from .compiling import working_time
from .limits import OutOfWork, WorkLimit
from .tally import Tally

LARGE_PIECE = 2**15  # bytes; a smaller piece is sent with every trip that needs it
DASK_CHUNK = 8_000_000  # bytes; Dask warns of larger tasks
KEPT_BYTES, KEPT_JOBS = 2**29, 64  # the limits on a worker's caches of unused pieces and of jobs
TRIP_SECONDS = 0.2  # the walking time to aim for in a trip, whose overhead is some milliseconds
HEARTBEAT_SECONDS = 0.1  # the time after which a worker that is compiling reports so
SLEEP_SECONDS = 0.002  # between two checks of whether a trip has finished

# A pickled job, as the digests of its pieces: the pickle, then its large arrays.
Parcel = tuple[str, ...]


class Report(NamedTuple):
    """A worker's answer to a trip."""

    tallies: list[Tally]
    seconds: float  # the time spent walking
    stopped_by: OutOfWork | None  # the limit, if any, that cut the trip short after these tallies
    compiling: float  # the further seconds spent compiling; infinite if that has not finished

    @property
    def is_final(self) -> bool:
        """Whether the trip has ended. If not, its worker is compiling and it must be sent again."""
        return self.compiling < math.inf


STILL_COMPILING = Report([], 0.0, None, math.inf)


@dataclass
class Trip:
    """One task for the executor: orders that a single worker walks one after another."""

    orders: list[Order]
    parcels: list[Parcel]  # the job of each order
    future: Any = None
    report: Report | None = None  # the final report, once it has arrived
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


def is_dask(executor: Any) -> bool:
    """Whether this is a Dask client, without importing Dask."""
    return hasattr(executor, "nthreads")


class RemotePool:
    """Sends the batches of one call to an executor, and each large piece about once per worker.

    Args:
        exclude_time: is called with the seconds that the call has waited while a worker compiled.
    """

    def __init__(self, executor: Any, workers: int, exclude_time: Callable[[float], None]) -> None:
        self.executor, self.workers, self.exclude_time = executor, workers, exclude_time
        self.last_report_time = working_time()
        self.pieces: dict[str, memoryview] = {}
        self.times_sent: Counter[str] = Counter()
        self.on_cluster: dict[str, list[Any]] = {}  # Dask's futures for the chunks of each piece

    def results(
        self, orders: Iterable[Order], work_limit: Callable[[], WorkLimit]
    ) -> Generator[tuple[Order, Tally], None, None]:
        """Yield each order with its tally, in order. Trips grow to take about TRIP_SECONDS."""
        unsent, size, pending = iter(orders), 1, deque[Trip]()
        packed: dict[int, tuple[Job, Parcel]] = {}  # by id; holding the job stops reuse of its id
        self.last_report_time = working_time()
        try:
            while True:
                while len(pending) < 3 * self.workers:
                    if not (trip_orders := list(itertools.islice(unsent, size))):
                        break
                    for job, _, _ in trip_orders:
                        if id(job) not in packed:
                            packed[id(job)] = job, self._pack(job)
                    parcels = [packed[id(order.job)][1] for order in trip_orders]
                    pending.append(Trip(trip_orders, parcels))
                    self._send(pending[-1], work_limit(), with_all_pieces=False)
                if not pending:
                    return
                report = self._first_report(pending, work_limit)
                yield from zip(pending.popleft().orders, report.tallies, strict=False)
                if report.stopped_by:
                    raise report.stopped_by
                ideal_size = int(len(report.tallies) * TRIP_SECONDS / (report.seconds + 1e-6))
                size = max(min(ideal_size, 4 * len(report.tallies)), 1)
        finally:
            for trip in pending:
                if trip.future is not None:
                    trip.future.cancel()
            self.pieces.clear()

    def _pack(self, job: Job) -> Parcel:
        """Pickle a job and store its pieces. cloudpickle is used because pickle refuses lambdas."""
        arrays = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= LARGE_PIECE:
                arrays.append(buffer.raw())
            return buffer.raw().nbytes < LARGE_PIECE

        rest = cloudpickle.dumps(job, protocol=5, buffer_callback=stays_inside)
        pieces = [memoryview(rest), *arrays]
        parcel = tuple(hashlib.sha256(piece).hexdigest() for piece in pieces)
        self.pieces.update(zip(parcel, pieces, strict=True))
        return parcel

    def _send(self, trip: Trip, work_limit: WorkLimit, with_all_pieces: bool) -> None:
        """Submit a trip with the pieces that its worker probably lacks, or with all its pieces."""
        on_dask, enclosed = is_dask(self.executor), {}
        for digest in set().union(*trip.parcels):
            piece = self.pieces[digest]
            if on_dask and piece.nbytes >= LARGE_PIECE:
                enclosed[digest] = self._chunks_on_cluster(digest)
            elif (
                with_all_pieces
                or piece.nbytes < LARGE_PIECE
                or self.times_sent[digest] < self.workers
            ):
                enclosed[digest] = [bytes(piece)]
                self.times_sent[digest] += 1
        # By default Dask gives equal calls one future, so cancelling one would cancel both.
        options = {"pure": False} if on_dask else {}
        batches = [order[1:] for order in trip.orders]
        message = pickle.dumps((trip.name, trip.parcels, batches, work_limit))
        trip.future = self.executor.submit(_walk_trip, message, enclosed, **options)

    def _chunks_on_cluster(self, digest: str) -> list[Any]:
        """Dask futures for the chunks of a piece, which are uploaded on first use.

        They are tasks because Dask can recompute those if a worker dies, unlike scattered data.
        """
        if digest not in self.on_cluster:
            piece = self.pieces[digest]
            chunks = (bytes(piece[k : k + DASK_CHUNK]) for k in range(0, len(piece), DASK_CHUNK))
            self.on_cluster[digest] = [self.executor.submit(bytes, c, pure=False) for c in chunks]
        return self.on_cluster[digest]

    def _first_report(self, pending: deque[Trip], work_limit: Callable[[], WorkLimit]) -> Report:
        """Wait for the oldest trip's final report. Raises OutOfWork if the time runs out first.

        Meanwhile the answers to later trips are handled too, since they may need sending again.
        """
        while (first := pending[0]).report is None:
            if _is_ready(first.future, work_limit().poll_interval):
                self._receive(first, first.future.result(), work_limit)
            if first.report is None:
                for trip in itertools.islice(pending, 1, None):
                    if trip.report is None and trip.future.done() and not trip.future.exception():
                        self._receive(trip, trip.future.result(), work_limit)
                work_limit().check_waiting()
        return first.report

    def _receive(
        self, trip: Trip, report: Report | None, work_limit: Callable[[], WorkLimit]
    ) -> None:
        """Store a final report in its trip, or else send the trip again.

        A `report` of None means that the worker lacked a piece.
        """
        if report is not None:
            # Workers compile in parallel. Exclude at most the time since the last report, so that
            # no interval is excluded twice.
            waited, self.last_report_time = working_time() - self.last_report_time, working_time()
            self.exclude_time(min(report.compiling, waited))
        if report is not None and report.is_final:
            trip.report = report
        else:
            self._send(trip, work_limit(), with_all_pieces=report is None)


def _is_ready(future: Any, timeout: float | None) -> bool:
    """Wait up to `timeout` seconds for a future, and return whether to call its `result` now.

    With no timeout the answer is True at once, and `result` does the waiting. This polls because
    Dask's `result(timeout)` breaks later transfers if it times out in the middle of one.
    """
    if timeout is None:
        return True
    until = time.perf_counter() + timeout
    while not future.done() and time.perf_counter() < until:
        time.sleep(SLEEP_SECONDS)
    return bool(future.done())


# The rest runs on the workers.

_pieces: OrderedDict[str, bytearray] = OrderedDict()
_jobs: OrderedDict[Parcel, Job] = OrderedDict()
_left_running: OrderedDict[str, Future[Report]] = OrderedDict()  # unfinished trips, by name
_lock = threading.Lock()


def _walk_trip(message: bytes, enclosed: dict[str, Sequence[bytes]]) -> Report | None:
    """The task that a worker runs: walk a trip's batches, and return the report.

    Returns None if this worker lacks a piece. Under a time limit, returns STILL_COMPILING if this
    trip or an earlier one is compiling, and leaves that trip running in a thread.
    """
    name, parcels, batches, work_limit = pickle.loads(message)
    if (jobs := _unpack(set(parcels), enclosed)) is None:
        return None
    orders = [Order(jobs[parcel], *batch) for parcel, batch in zip(parcels, batches, strict=True)]
    if work_limit.poll_interval is None:
        return _walk(orders, work_limit)
    with _lock:
        earlier = dict(_left_running)
    if name not in earlier and not all(map(_ends_without_compiling, earlier.values())):
        return STILL_COMPILING
    if (walking := earlier.get(name)) is None:
        thread = ThreadPoolExecutor(1)
        walking = thread.submit(_walk, orders, work_limit)
        thread.shutdown(wait=False)
    has_ended = _ends_without_compiling(walking)
    with _lock:
        _left_running.pop(name, None)
        if not has_ended:
            _left_running[name] = walking
        if len(_left_running) > KEPT_JOBS:  # another worker has answered for the oldest
            _left_running.popitem(last=False)
    return walking.result() if has_ended else STILL_COMPILING


def _ends_without_compiling(walking: Future[Report]) -> bool:
    """Wait for a trip to end and return True, or False once most of a heartbeat is compiling."""
    while True:
        started = working_time()
        if wait([walking], HEARTBEAT_SECONDS).done:
            return True
        if working_time() - started < HEARTBEAT_SECONDS / 2:
            return False


def _walk(orders: list[Order], work_limit: WorkLimit) -> Report:
    """Walk the orders in turn, until a limit stops one. Each order gets a copy of the limits."""
    tallies, stopped_by = [], None
    started, work_started = time.perf_counter(), working_time()
    with serial_blas():
        try:
            for order in orders:
                tallies.append(sample(*order, copy.copy(work_limit)))
        except OutOfWork as limit:
            stopped_by = limit
    seconds = working_time() - work_started
    return Report(tallies, seconds, stopped_by, max(time.perf_counter() - started - seconds, 0))


def _unpack(parcels: set[Parcel], enclosed: dict[str, Sequence[bytes]]) -> dict[Parcel, Job] | None:
    """Cache the enclosed pieces, and return the job of each parcel, or None if a piece is missing.

    The least recently used pieces and jobs are evicted from the caches.
    """
    needed = set().union(*parcels)
    with _lock:
        for digest in enclosed.keys() - _pieces.keys():
            _pieces[digest] = bytearray().join(enclosed[digest])  # so that arrays can be written
        if not needed <= _pieces.keys():
            return None
        for digest in needed:
            _pieces.move_to_end(digest)
        while sum(len(piece) for key, piece in _pieces.items() if key not in needed) > KEPT_BYTES:
            _pieces.popitem(last=False)
        for parcel in parcels:
            if parcel not in _jobs:
                rest, *arrays = (_pieces[digest] for digest in parcel)
                _jobs[parcel] = pickle.loads(rest, buffers=arrays)
            _jobs.move_to_end(parcel)
        jobs = {parcel: _jobs[parcel] for parcel in parcels}
        # A job holds on to its pieces, so it goes when any of them does.
        for parcel in [parcel for parcel in _jobs if not _pieces.keys() >= set(parcel)]:
            del _jobs[parcel]
        while len(_jobs) > KEPT_JOBS:
            _jobs.popitem(last=False)
        return jobs
