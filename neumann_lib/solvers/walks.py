"""The job of walking from one point and scoring each path."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..approximation.basis import Approximation
from ..approximation.operators import data, operator
from ..arrays import Array
from ..blocks import SOURCE, Block, Scheme
from ..driver.runner import check
from ..driver.tally import Tally
from ..fusion import fuse
from ..kernels.scores import add_scores
from ..problem import Problem

FUSE_AFTER = 10**7  # steps; before that, compiling the source would cost more than it saves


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
    start: Array
    horizons: Array | None = None
    control: Approximation | None = None
    steps_seen: int = field(default=0, init=False)
    fused: Callable[[Array], Array] | None = field(default=None, init=False)

    @property
    def batch_paths(self) -> int:
        return self.scheme.batch_paths(self.problem, self.horizons)

    def blocks(
        self, paths: int, rng: np.random.Generator, stop: threading.Event
    ) -> Iterator[Block]:
        starts = np.repeat(self.start[:, None], paths, axis=1)
        for block in self.scheme.walk(self.problem, starts, self.horizons, rng):
            check(stop)
            yield block

    def sample(self, paths: int, rng: np.random.Generator, stop: threading.Event) -> Tally:
        scores, steps = np.zeros(paths * (1 if self.horizons is None else len(self.horizons))), 0
        for block in self.blocks(paths, rng, stop):
            steps += block.steps
            if len(block.slots):
                add_scores(scores, self._values(block), block.weights, block.slots)
        if not np.isfinite(scores).all():
            raise ValueError("the source is NaN or infinite somewhere; it must be finite")
        return Tally.of(scores.reshape(-1, paths).cumsum(axis=0), steps)

    def _values(self, block: Block) -> Array:
        if block.kind == SOURCE and self.control is None:
            if self.fused is not None:
                return self.fused(block.points)
            self.steps_seen += block.steps
            if self.steps_seen > FUSE_AFTER:
                self.steps_seen = -(2**62)  # try once
                self.fused = fuse(self.problem._source.call, self.problem._inside)
        return residual(self.problem, self.control, block)
