"""A short cut for long runs of Brownian motion in a box, when the source is plain arithmetic.

Writing the points out for NumPy to pass over, once for each operation, takes longer than the walk.
So the source is traced into one small compiled loop, which the kernel calls by its address.
"""

import numbers
import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..driver.runner import check
from ..driver.tally import Tally
from ..kernels.folding import fold_and_sum
from ..kernels.jit import aligned
from ..kernels.random import new_stream, variates
from ..schemes.diffusion import folds, intervals
from ..schemes.euler import Euler
from .walks import Walks

WORTH_COMPILING = 2e7  # steps
ROUNDS = 4096  # between two looks for Ctrl-C
# exp and the like are left to NumPy, whose versions vectorise where numba's do not.
CODE = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "absolute": "abs({})",
    "square": "{0} * {0}",
    "sqrt": "np.sqrt({})",
}


class _Symbol(NDArrayOperatorsMixin):
    """Stands for a number, and writes down what is done to it."""

    def __init__(self, lines: list[str], code: str) -> None:
        if len(lines) > 500:
            raise OverflowError("too long to be worth compiling")
        self.lines, self.name = lines, f"t{len(lines)}"
        lines.append(f"{self.name} = {code}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> Any:
        if method != "__call__":
            return NotImplemented
        if ufunc is np.power and isinstance(inputs[1], numbers.Real) and inputs[1] in range(1, 17):
            return _Symbol(self.lines, " * ".join([self.name] * round(inputs[1])))
        operands = (x.name if isinstance(x, _Symbol) else f"({float(x)!r})" for x in inputs)
        return _Symbol(self.lines, CODE[ufunc.__name__].format(*operands))


@lru_cache(maxsize=32)
def _compile(lines: tuple[str, ...]) -> Any:
    scope: dict[str, Any] = {"np": np}
    exec("def add_source(sums, x, n):\n for j in range(n):\n  " + "\n  ".join(lines), scope)
    signature = "void(CPointer(float64), CPointer(float64), intp)"
    return numba.cfunc(signature, error_model="numpy", fastmath={"contract"})(scope["add_source"])


@dataclass(kw_only=True)
class FusedWalks(Walks):
    """The same paths and scores as `Walks`, up to rounding."""

    dt: float
    lines: tuple[str, ...]  # the source as text, which travels to other machines

    def sample(self, paths: int, rng: np.random.Generator, stop: threading.Event) -> Tally:
        assert self.horizons is not None
        loop, stream, domain = _compile(self.lines), new_stream(rng), self.problem.domain
        x, sums = aligned(len(self.start), paths), aligned(paths)
        x[:], noise, steps = self.start[:, None], variates(x.size), 0
        scores = np.zeros((len(self.horizons), paths))
        for k, (rounds, dt) in enumerate(intervals(self.horizons, self.dt)):
            sums[:], spread = 0, (self.problem._diffusion_range[1] * dt) ** 0.5
            walk = domain.lower, domain.upper, spread, x, stream, noise
            for done in range(0, rounds, ROUNDS):
                check(stop)
                fold_and_sum(*walk, min(ROUNDS, rounds - done), loop.address, sums)
            scores[k] = scores[k - 1] + dt * sums
            steps += rounds * paths
        return self.tally(scores, steps)


def fused(job: Walks, paths: float) -> Walks:
    """The short cut if it serves this job and pays; else the job as it is."""
    problem, scheme = job.problem, job.scheme
    if not isinstance(scheme, Euler) or job.horizons is None or not folds(problem, scheme.dt):
        return job
    if problem._needs_local_time or paths * job.horizons[-1] / scheme.dt < WORTH_COMPILING:
        return job
    lines: list[str] = []
    probes, source = np.array(problem._inside, order="C"), problem._source.given
    x, values = np.empty(len(probes), object), np.zeros(probes.shape[1])
    try:
        x[:] = [_Symbol(lines, f"x[{i} * n + j]") for i in range(len(x))]
        lines.append(f"sums[j] += {getattr(source, 'py_func', source)(x).name}")
        loop = _compile(tuple(lines)).ctypes
    except Exception:  # it does something other than arithmetic
        return job
    loop(*(array.ctypes.data_as(loop.argtypes[0]) for array in (values, probes)), len(values))
    truth = problem._source(probes)
    if not np.allclose(values, truth, 0, 1e-12 * np.abs(truth).max()):
        return job
    return FusedWalks(**vars(job), dt=scheme.dt, lines=tuple(lines))
