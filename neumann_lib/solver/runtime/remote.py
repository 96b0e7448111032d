"""Sends each large array of a job to each worker of an executor about once.

A job can hold hundreds of megabytes, such as a user's table or a mesh, while a task takes a tenth
of a second. The paper's runner gives every task its jobs in pickled *pieces*, with one for each
array. Here a large piece is replaced by its digest, and workers keep the pieces that they have had.
"""

import hashlib
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ...paper.runner import Runner
from .runner import serial_blas

LARGE_PIECE = 2**15  # bytes; a smaller piece is sent with every task
DASK_CHUNK = 8_000_000  # bytes; Dask warns of larger tasks
KEPT_BYTES = 2**29  # of the pieces that a worker keeps, besides those of its task

_kept: dict[str, bytes] = {}  # on a worker, the pieces by digest, with the latest used last
_lock = threading.Lock()


def sending_once(options: dict[str, Any]) -> dict[str, Any]:
    """A call's options, with an executor of other processes wrapped in a `Sender`."""
    given = options["executor"]
    if given is None or isinstance(given, ThreadPoolExecutor):
        return options
    checked = Runner(workers=options["workers"], executor=given, progress=False)
    sender = Sender(
        checked.executor, checked.workers, given if given is not checked.executor else None
    )
    return options | {"workers": checked.workers, "executor": sender}


class Sender:
    """An executor for one call, which hands its tasks on to another, or to a `dask` client's."""

    def __init__(self, executor: Any, workers: int, dask: Any) -> None:
        self.executor, self.workers, self.dask = executor, workers, dask
        self.pieces: tuple[bytes, ...] = ()
        self.times_sent, self.on_cluster = Counter[str](), dict[str, list[Any]]()

    def submit(
        self, task: Callable[..., Any], pieces: tuple[bytes, ...], *rest: Any
    ) -> Future[Any]:
        """Run `task(pieces, *rest)`. If the worker lacks a piece, send it again with them all."""
        if pieces is not self.pieces:
            self.pieces = pieces
            self.names = [
                p if len(p) < LARGE_PIECE else hashlib.sha256(p).hexdigest() for p in pieces
            ]
        names, answer = self.names, Future[Any]()
        large = {name: p for name, p in zip(names, pieces, strict=True) if isinstance(name, str)}

        def send(enclosed: dict[str, list[Any]]) -> None:
            future = self.executor.submit(_run, task, names, enclosed, rest)
            answer.add_done_callback(lambda _: future.cancel())
            future.add_done_callback(receive)

        def receive(future: Future[Any]) -> None:
            with suppress(InvalidStateError):  # the runner has cancelled the answer
                try:
                    if (result := future.result()) is None and not answer.done():
                        send({name: [piece] for name, piece in large.items()})
                    else:
                        answer.set_result(result)
                except BaseException as error:
                    answer.set_exception(error)

        self.times_sent.update(large.keys())
        is_due = {name: self.dask or self.times_sent[name] <= self.workers for name in large}
        send({name: self._chunks(name, piece) for name, piece in large.items() if is_due[name]})
        return answer

    def _chunks(self, name: str, piece: bytes) -> list[Any]:
        """A piece in chunks. Dask gets them as tasks, which it can rerun if a worker dies."""
        if self.dask and name not in self.on_cluster:
            chunks = (piece[k : k + DASK_CHUNK] for k in range(0, len(piece), DASK_CHUNK))
            self.on_cluster[name] = [self.dask.submit(bytes, c, pure=False) for c in chunks]
        return self.on_cluster.get(name, [piece])


def _run(task: Callable[..., Any], names: list[Any], enclosed: dict[str, Any], rest: Any) -> Any:
    """Run a task on a worker. Returns None if the worker lacks one of its pieces."""
    with _lock:
        if (needed := {name for name in names if isinstance(name, str)}) - {*_kept, *enclosed}:
            return None
        own = {name: _kept.pop(name, b"") or b"".join(enclosed[name]) for name in needed}
        while sum(map(len, _kept.values())) > KEPT_BYTES:
            del _kept[next(iter(_kept))]
        _kept.update(own)
    with serial_blas():
        return task([own.get(name, name) for name in names], *rest)
