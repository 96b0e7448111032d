"""The job of walking from a point, and scoring each path."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..problem import Equation
from ..runtime.arrays import Array, contiguous
from ..runtime.jit import kernel
from ..runtime.limits import Leash
from ..runtime.tally import Tally
from .blocks import EXIT, FLUX, INITIAL, SOURCE, Block, Scheme

MOST_SCORES = 2**21  # in a batch, to bound its memory


def data(equation: Equation, block: Block) -> Array:
    """What each point of a block scores: f, g, the Dirichlet value or the initial state."""
    x = block.points
    if block.kind == EXIT:
        values = np.empty(x.shape[1])
        for part, value in enumerate(equation.dirichlet_values):
            if (mine := np.asarray(block.tags) == part).any():
                values[mine] = value(x[:, mine])
        return values
    if block.kind == FLUX:
        assert block.normals is not None
        values = equation.flux(x, block.normals)
    elif block.kind == SOURCE:
        values = equation.source(x)
    elif block.kind == INITIAL and equation.initial is not None:
        values = equation.initial(x)
    else:
        values = np.zeros(1)
    return np.full(x.shape[1], values[0]) if len(values) == 1 else contiguous(values)


@dataclass
class Walks:
    """A job for the runner: the mean score of walks from `start`, at each horizon.

    This is the paper's estimator, the mean of ∫ f dt + ∫ g dV in its equation (1).
    """

    equation: Equation
    scheme: Scheme
    start: Array  # (d,), or columns to start from in turn
    horizons: Array | None = None

    @property
    def batch_paths(self) -> int:
        """The paths in a full batch."""
        return min(self.scheme.batch_paths(self.equation, self.horizons), MOST_SCORES // self.times)

    @property
    def times(self) -> int:
        """The number of times at which a path's score is read."""
        return 1 if self.horizons is None else len(self.horizons)

    @property
    def scorers(self) -> Sequence[Callable[[Block], Array]]:
        """The `values` of each problem that is scored on these paths; by default there is one."""
        return [self.values]

    @property
    def needs_local_time(self) -> bool:
        """Whether anything is scored on the reflecting faces."""
        return self.equation.needs_local_time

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

    def blocks(self, starts: Array, rng: np.random.Generator, leash: Leash) -> Iterator[Block]:
        """The blocks of one batch of paths."""
        walk = self.scheme.walk(self.equation, starts, self.horizons, rng, self.needs_local_time)
        for block in walk:
            leash.spend(self.cost(block))
            yield block

    def scores(self, starts: Array, rng: np.random.Generator, leash: Leash) -> tuple[Array, int]:
        """A path's score from each start, shape (scorers × horizons, paths); and the work done."""
        paths, scorers, steps = starts.shape[1], self.scorers, 0
        gains = np.zeros((len(scorers), self.times * paths))  # from each horizon to the next
        for block in self.blocks(starts, rng, leash):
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
