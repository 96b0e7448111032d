"""The job of walking from a point, and scoring each path."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..problem import Equation
from ..runtime.arrays import Array
from ..runtime.jit import kernel
from ..runtime.limits import Leash
from ..runtime.tally import Tally
from .blocks import Block, data
from .scheme import Scheme

MOST_SCORES = 2**21  # in a batch, to bound its memory


@dataclass
class Walks:
    """A job for the runner: the mean score of walks from `start`, at each horizon.

    This is the paper's estimator, the mean of ∫ f dt + ∫ g dV in its equation (1).
    """

    equation: Equation
    scheme: Scheme
    start: Array  # (d,), or columns to start from in turn
    horizons: Array | None = None
    _: KW_ONLY
    others: Sequence[Equation] = ()  # that have other data, and are scored on the same paths

    @property
    def batch_paths(self) -> int:
        """The paths in a full batch."""
        return min(self.scheme.batch_paths(self.equation, self.horizons), MOST_SCORES // self.times)

    @property
    def times(self) -> int:
        """The number of times at which a path's score is read."""
        return 1 if self.horizons is None else len(self.horizons)

    @property
    def size(self) -> int:
        """How many numbers a path scores."""
        return self.times * (1 + len(self.others))

    @property
    def needs_local_time(self) -> bool:
        """Whether anything is scored on the reflecting faces."""
        return any(equation.needs_local_time for equation in (self.equation, *self.others))

    def values(self, block: Block) -> Array:
        """What each point of a block scores."""
        return data(self.equation, block)

    def cost(self, block: Block) -> int:
        """The work that a block counts for."""
        return block.steps

    def starts(self, paths: int) -> Array:
        """Where each path of a batch starts, shape (d, paths)."""
        columns = self.start.reshape(len(self.start), -1)
        return columns.take(np.arange(paths) % columns.shape[1], axis=1)

    def blocks(self, starts: Array, rng: np.random.Generator) -> Iterator[Block]:
        """The blocks of one batch of paths."""
        return self.scheme.walk(self.equation, starts, self.horizons, rng, self.needs_local_time)

    def scores(self, starts: Array, rng: np.random.Generator, leash: Leash) -> tuple[Array, int]:
        """The scores of a path from each start, shape (size, paths); and the work done."""
        paths, steps = starts.shape[1], 0
        scorers: list[Any] = [self.values, *(partial(data, other) for other in self.others)]
        gains = np.zeros((len(scorers), self.times * paths))  # from each horizon to the next
        for block in self.blocks(starts, rng):
            leash.spend(self.cost(block))
            steps += self.cost(block)
            if len(block.slots):
                for k, values in enumerate(scorers):
                    add_scores(gains[k], values(block), block.weights, block.slots)
        return gains.reshape(-1, self.times, paths).cumsum(axis=1).reshape(-1, paths), steps

    def sample(self, paths: int, rng: np.random.Generator, leash: Leash) -> Tally:
        """Walk one batch, and tally its scores."""
        return finite_tally(*self.scores(self.starts(paths), rng, leash))


def finite_tally(scores: Array, steps: int) -> Tally:
    """The tally of scores, with paths along the last axis, which must be finite."""
    tally = Tally.of(scores, steps)
    if not np.isfinite(tally.mean).all():
        raise ValueError("the source is NaN or infinite somewhere; it must be finite")
    return tally


@kernel
def add_scores(scores: Array, values: Array, weights: Array, slots: Array) -> None:
    """scores[slots] += weights · values, where `values` may hold several rounds of `slots`."""
    n = len(slots)
    if len(values) == n:
        for j in range(n):
            scores[slots[j]] += weights[j] * values[j]
        return
    scores = scores[slots[0] :]  # walkers in step keep their order
    for start in range(0, len(values), n):
        row = values[start:]
        for j in range(n):
            scores[j] += weights[j] * row[j]
