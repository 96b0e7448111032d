"""A notice that is shown while numba compiles, and a clock that does not count that time."""

import sys
import threading
import time
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event

MESSAGE = "neumann_lib: compiling, once for this kind of problem..."


class _Notice(event.Listener):
    """Shows the message while one of our kernels compiles, and wipes it afterwards."""

    def __init__(self) -> None:
        self.depth = 0  # compilations nest, as a kernel's helpers are compiled within its own

    def on_start(self, compilation: event.Event) -> None:
        if _is_ours(compilation):
            self.depth += 1
            if self.depth == 1:
                print(f"\r{MESSAGE}", end="", file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and self.depth:
            self.depth -= 1
            if self.depth == 0:
                print(f"\r{' ' * len(MESSAGE)}\r", end="", file=sys.stderr, flush=True)


def _is_ours(compilation: Any) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("neumann_lib.")


def compiling_notice() -> AbstractContextManager[Any]:
    """A context in which any compiling of our kernels is announced. Loading a cache is not."""
    return event.install_listener("numba:compile", _Notice())


class _Stopwatch(event.Listener):
    """A clock that is paused while any thread holds, or waits for, numba's compiler lock."""

    def __init__(self) -> None:
        self.lock, self.depth, self.paused_at, self.paused_for = threading.Lock(), 0, 0.0, 0.0

    def on_start(self, _: event.Event) -> None:
        with self.lock:
            if not self.depth:
                self.paused_at = time.perf_counter()
            self.depth += 1

    def on_end(self, _: event.Event) -> None:
        with self.lock:
            if self.depth == 1:
                self.paused_for += time.perf_counter() - self.paused_at
            self.depth = max(self.depth - 1, 0)

    def read(self) -> float:
        with self.lock:
            return (self.paused_at if self.depth else time.perf_counter()) - self.paused_for


_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)


def working_time() -> float:
    """A wall clock, in seconds, that does not run during compiling."""
    return _STOPWATCH.read()
