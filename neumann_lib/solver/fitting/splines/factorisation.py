"""The sparse linear solver: SuperLU, on a scaled matrix and in a way that Ctrl-C can interrupt."""

import atexit
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...runtime.arrays import Array

QUICK_ENTRIES = 200_000  # a matrix with fewer is factorised within a moment
# Supernodes that are not padded with zeros save a sixth of the time, and a tenth of the memory.
SUPERLU: Any = {"relax": 1, "panel_size": 8, "options": {"SymmetricMode": True}}
POLL_SECONDS = 0.1  # Windows delivers Ctrl-C only between two waits


def solver(matrix: sparse.csc_array, pinned: int | None = None) -> Callable[..., Array]:
    """Factorise the matrix, and return a function that solves the system for columns of loads.

    With "T" as its second argument, the function solves the transposed system. If the constants are
    in the matrix's null space, `pinned` must name an unknown, whose diagonal entry is then raised.
    """
    sizes = abs(matrix).max(axis=0).toarray().ravel()
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    shift = np.full(len(scale), 1e-14)
    if pinned is not None:
        shift[pinned] += 1
    entries = matrix.data * scale[matrix.indices] * scale.repeat(np.diff(matrix.indptr))
    balanced = sparse.csc_array((entries, matrix.indices, matrix.indptr), matrix.shape)
    balanced = balanced + sparse.diags_array(shift, format="csc")
    factorise = partial(splu, balanced, "MMD_AT_PLUS_A", 0.0, **SUPERLU)
    factors = _OnAThread(factorise) if matrix.nnz > QUICK_ENTRIES else factorise()
    return lambda loads, form="N": scale[:, None] * factors.solve(scale[:, None] * loads, form)


class _OnAThread:
    """LU factors that are computed on another thread, so that Ctrl-C need not wait for them.

    SciPy frees their memory only on the thread that made them, so that thread also drops them.
    """

    def __init__(self, factorise: Callable[[], Any]) -> None:
        made: Future[None] = Future()
        kept: list[Any] = []
        unwanted = threading.Event()

        def keep() -> None:
            try:
                kept.append(factorise())
                made.set_result(None)
            except BaseException as error:
                made.set_exception(error)
            unwanted.wait()
            kept.clear()
            atexit.unregister(end_thread)

        def end_thread() -> None:
            # Python may crash if it shuts down while the thread is inside SuperLU. That is accepted
            # only when Ctrl-C is ending the program, which should not have to wait.
            unwanted.set()
            if made.done() or not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
                thread.join()

        self.kept = kept
        weakref.finalize(self, unwanted.set)
        thread = threading.Thread(target=keep, daemon=True)
        thread.start()
        atexit.register(end_thread)
        while not made.done():
            wait([made], POLL_SECONDS)
        made.result()

    def solve(self, loads: Array, form: str) -> Any:
        """Solve the system for these loads if `form` is "N", or its transpose if it is "T"."""
        return self.kept[0].solve(loads, form)
