"""The job of walking from a point, and scoring each path."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from ...paper.runner import Spend, Tally
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.jit import kernel
from ..schemes.scheme import Scheme
from .blocks import Block, data

MOST_SCORES = 2**21  # the most paths × horizons in a batch, which bounds its memory


@dataclass
class Walks:
    """A job for the runner: the mean score of walks from `start`, at each horizon.

    This is the paper's estimator, the mean of ∫ f dt + ∫ g dV in its equation (1).
    """

    equation: Equation
    scheme: Scheme
    start: Array  # (d,); or (d, n), and then the paths cycle through its columns
    horizons: Array | None = None
    _: KW_ONLY
    others: Sequence[Equation] = ()  # equations with other data, which are scored on the same paths

    @property
    def batch_paths(self) -> int:
        """The number of paths in a full batch."""
        return min(self.scheme.batch_paths(self.equation, self.horizons), MOST_SCORES // self.times)

    @property
    def times(self) -> int:
        """The number of times at which a path's score is read."""
        return 1 if self.horizons is None else len(self.horizons)

    @property
    def size(self) -> int:
        """The number of scores of one path: one for each equation at each horizon."""
        return self.times * (1 + len(self.others))

    @property
    def needs_local_time(self) -> bool:
        """Whether anything is scored on the reflecting faces."""
        return any(equation.needs_local_time for equation in (self.equation, *self.others))

    def values(self, block: Block) -> Array:
        """The datum at each point of a block, shape (m,)."""
        return data(self.equation, block)

    def cost(self, block: Block) -> int:
        """The steps that a block counts against the budget."""
        return block.steps

    def starts(self, paths: int) -> Array:
        """Where each path of a batch starts, shape (d, paths)."""
        columns = self.start.reshape(len(self.start), -1)
        return columns.take(np.arange(paths) % columns.shape[1], axis=1)

    def blocks(self, starts: Array, rng: np.random.Generator) -> Iterator[Block]:
        """The blocks of one batch of paths."""
        return self.scheme.walk(self.equation, starts, self.horizons, rng, self.needs_local_time)

    def scores(self, starts: Array, rng: np.random.Generator, spend: Spend) -> Array:
        """Walk one path from each start. Returns the scores, of shape (size, paths)."""
        paths = starts.shape[1]
        scorers: list[Any] = [self.values, *(partial(data, other) for other in self.others)]
        gains = np.zeros((len(scorers), self.times * paths))  # the score between horizons
        for block in self.blocks(starts, rng):
            spend(self.cost(block))
            if len(block.slots):
                for k, values in enumerate(scorers):
                    add_scores(gains[k], values(block), block.weights, block.slots)
        return gains.reshape(-1, self.times, paths).cumsum(axis=1).reshape(-1, paths)

    def sample(self, paths: int, rng: np.random.Generator, spend: Spend) -> Tally:
        """Walk one batch, and tally its scores."""
        return tally_of(self.scores(self.starts(paths), rng, spend)[:, None])


def tally_of(scores: Array) -> Tally:
    """The tally of scores of shape (values, quantities, paths), with a row for each quantity."""
    values, quantities, paths = scores.shape
    return Tally.of(np.arange(quantities).repeat(paths), scores.reshape(values, -1))


@kernel
def add_scores(scores: Array, values: Array, weights: Array, slots: Array) -> None:
    """scores[slots] += weights · values.

    `values` may hold several rounds, for each of which `weights` and `slots` are repeated.
    """
    n = len(slots)
    if len(values) == n:
        for j in range(n):
            scores[slots[j]] += weights[j] * values[j]
        return
    scores = scores[slots[0] :]  # with several rounds no walk ends, so the slots are consecutive
    for start in range(0, len(values), n):
        row = values[start:]
        for j in range(n):
            scores[j] += weights[j] * row[j]
