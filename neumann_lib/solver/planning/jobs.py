"""The default method's jobs for the runner."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...paper.runner import Spend, Tally
from ..fitting.control import ResidualWalks, full_cost
from ..runtime.arrays import Array
from ..tuning import SURPRISE_POINTS
from ..walks.blocks import KINDS, Block
from ..walks.scoring import tally_of


@dataclass
class PointWalks(ResidualWalks):
    """Walks from all the columns of `start` in one batch, with a tally for each.

    A path of this job is one walk from each column.
    """

    lanes: int = 1024  # the walks in a full batch

    @property
    def batch_paths(self) -> int:
        return max(self.lanes // self.start.shape[1], 1)

    def cost(self, block: Block) -> int:
        return full_cost(self.equation, block)

    def sample(self, paths: int, rng: np.random.Generator, spend: Spend) -> Tally:
        points = self.start.shape[1]
        scores = self.scores(self.starts(paths * points), rng, spend)
        return tally_of(scores.reshape(-1, paths, points).swapaxes(1, 2))


@dataclass
class PilotWalks(PointWalks):
    """`PointWalks` that also record how long they last and where they score most.

    The records are kept on the job itself, so it must run in the caller's own process.
    """

    # By kind of block, the sum of the absolute weights: time, local time, exits and so on.
    weights: Array = field(default_factory=lambda: np.zeros(len(KINDS)))
    plain_steps: int = 0  # the steps, without reflections or the cost of calls
    calls: int = 0  # the evaluations of a drift or diffusion in Python
    # The largest absolute scores of each block, with their points.
    largest: list[tuple[float, Array]] = field(default_factory=list)

    def values(self, block: Block) -> Array:
        values = super().values(block)
        sizes = np.abs(values * block.weights)
        for j in np.argpartition(-sizes, min(SURPRISE_POINTS, len(sizes) - 1))[:SURPRISE_POINTS]:
            self.largest.append((sizes[j], block.points[:, j].copy()))
        return values

    def worst_points(self) -> Array:
        """The points (d, n) with the largest absolute scores."""
        worst = heapq.nlargest(SURPRISE_POINTS, self.largest, key=lambda entry: entry[0])
        return np.reshape([point for _, point in worst], (-1, len(self.start))).T

    def blocks(self, starts: Array, rng: np.random.Generator) -> Iterator[Block]:
        for block in super().blocks(starts, rng):
            self.weights[block.kind] += np.abs(block.weights).sum()
            self.plain_steps += block.steps * bool(len(block.slots))  # not those of a burn-in
            self.calls += block.calls
            yield block
