"""The job of walking from one point and scoring each path."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..approximation.basis import Approximation
from ..approximation.operators import data, operator
from ..arrays import Array
from ..blocks import SOURCE, Block, Scheme
from ..driver.runner import check
from ..driver.tally import Tally
from ..kernels.scores import add_scores
from ..problem import Problem

MOST_SCORES = 2**21  # in a batch, to bound its memory


def residual(problem: Problem, control: Approximation | None, block: Block) -> Array:
    """The data of u − control."""
    values = data(problem, block)
    if control is None:
        return values
    excess = control.excess if block.kind == SOURCE else 0.0
    return values - excess - control.apply(operator(problem, block), block.points)


@dataclass
class Walks:
    """Tallies the score at each horizon."""

    problem: Problem
    scheme: Scheme
    start: Array  # (d,), or columns to start from in turn
    horizons: Array | None = None
    control: Approximation | None = None

    @property
    def batch_paths(self) -> int:
        return min(self.scheme.batch_paths(self.problem, self.horizons), MOST_SCORES // self.times)

    @property
    def times(self) -> int:
        return 1 if self.horizons is None else len(self.horizons)

    def blocks(
        self, paths: int, rng: np.random.Generator, stop: threading.Event
    ) -> Iterator[Block]:
        starts = self.start.reshape(len(self.start), -1).take(
            np.arange(paths) % self.start[0].size, axis=1
        )
        for block in self.scheme.walk(self.problem, starts, self.horizons, rng):
            check(stop)
            yield block

    def sample(self, paths: int, rng: np.random.Generator, stop: threading.Event) -> Tally:
        scores, steps = np.zeros(paths * self.times), 0
        for block in self.blocks(paths, rng, stop):
            steps += block.steps
            if len(block.slots):
                values = residual(self.problem, self.control, block)
                add_scores(scores, values, block.weights, block.slots)
        return self.tally(scores.reshape(-1, paths).cumsum(axis=0), steps)

    @staticmethod
    def tally(scores: Array, steps: int) -> Tally:
        tally = Tally.of(scores, steps)
        if not np.isfinite(tally.mean).all():
            raise ValueError("the source is NaN or infinite somewhere; it must be finite")
        return tally
