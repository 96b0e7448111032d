"""Equation (1): the score of a walk, ∫ f dt + ∫ g dV, plus the Dirichlet value where it ends.

A walk is a random quadrature rule (section 6.1): Σ β f(z) + Σ α g(z). A scheme's kernel writes the
points z and their weights into *blocks*, and never sees f or g. NumPy then evaluates the data on a
whole block. So any function works, and one walk can score several problems or a whole basis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from . import domains
from .checks import finite
from .domains import REFLECTING, VECTOR, new_record
from .kernels import Array, Record, helper, kernel
from .problem import Problem
from .runner import Spend, Tally

SOURCE, FLUX, EXIT = range(3)  # the kinds of block, whose points score f, g or a Dirichlet value
BLOCK_BYTES = 2**21  # of the points in a SOURCE block
FLUX_POINTS = 2**14  # a kernel returns to Python once it has recorded this many
MOST_BOUNCES = 1000  # of one move. Only a move that grazes a sphere has more, and stops on it.
SURVEY = 2**21  # coordinates of the points at which a checkpoint recognises the data
MOST_HORIZONS = 10_000
MOST_POSITIONS = 2**23  # paths × horizons × d in a batch, which bounds its memory

# The record of the one walker that a kernel is following near a wall.
FLIGHT = [
    ("point", *VECTOR),  # where it is
    ("move", *VECTOR),  # where it is heading
    ("foot", *VECTOR),  # a point of the wall
    ("normal", *VECTOR),  # n at that point
    ("conormal", *VECTOR),  # a n / (n·a n)
    ("spot", *VECTOR),  # scratch space
    ("a", float, (domains.MOST_DIMENSIONS,) * 2),  # the diffusion at the nearest wall
    ("sigma", float, (domains.MOST_DIMENSIONS,) * 2),  # σ at the walker
    ("is_isotropic", bool),  # then those two matrices are their first entry times the identity
    ("dt", float),  # the duration of its step
    ("path", int),  # its number in the batch
    ("slot", int),  # see `Block`
    ("step", int),  # the number of source points so far, by which `trace` orders the fluxes
    ("recorded", int),  # the rows of the batch's `fluxes` that are in use
]


class Block(NamedTuple):
    """Weighted points of one kind, in rows of n. A scheme reuses the arrays for its next block.

    A point adds weight × datum to the *slot* of its column: path + paths × (horizons passed).
    """

    kind: int
    points: Array  # (d, rows × n)
    weights: Array  # (rows, n), or (1, n) if all the rows have the same
    slots: Array  # (n,)
    normals: Any = None  # for FLUX
    notes: Any = None  # the parts of exits, the steps of fluxes, or the centres of spheres
    steps: int = 0  # for SOURCE, the work that the block took


class Batch(NamedTuple):
    """Paths that are walked together, and the arrays that their scheme fills in."""

    walls: Record
    flight: Record
    starts: Array  # (d, paths)
    horizons: Array
    needs_flux: bool  # if not, the local time may be left out
    memory: Array  # for the points of a SOURCE block, in the precision that they are to have
    fluxes: Array  # rows of (local time, slot, step, point, normal)
    exits: Array  # for each path: (time or infinity, Dirichlet part, point)
    positions: Array  # (horizons, paths, d)


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """An empty array that starts on a cache line, which makes vector loops a third faster."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def new_batch(
    walls: Record, starts: Array, horizons: Array, dtype: Any, flux: bool = True
) -> Batch:
    """A batch with a path from each column of `starts`, and empty arrays."""
    d, paths = starts.shape
    memory = aligned((BLOCK_BYTES // np.dtype(dtype).itemsize,), dtype)
    # On average, one step records far less than 2d fluxes for each walker.
    fluxes = np.empty((FLUX_POINTS + 2 * d * paths + 4 * MOST_BOUNCES, 3 + 2 * d))
    ends = np.full((paths, 2 + d), np.inf), np.zeros((len(horizons), paths, d))
    return Batch(walls, new_record(FLIGHT), starts, horizons, flux, memory, fluxes, *ends)


@helper
def record_flux(walls: Record, flight: Record, local_time: float, fluxes: Array) -> None:
    """Note that g is to be scored at the flight's foot, with this weight."""
    k, flight.recorded = flight.recorded, flight.recorded + 1
    fluxes[k, 0], fluxes[k, 1], fluxes[k, 2] = local_time, flight.slot, flight.step
    for i in range(walls.d):
        fluxes[k, 3 + i], fluxes[k, 3 + walls.d + i] = flight.foot[i], flight.normal[i]


def take_fluxes(batch: Batch) -> Block:
    """Empty a batch's `fluxes` into a block."""
    columns, batch.flight.recorded = batch.fluxes[: batch.flight.recorded].T.copy(), 0
    points, normals = np.split(columns[3:], 2)
    return Block(FLUX, points, columns[:1], columns[1].astype(np.int32), normals, columns[2])


@helper
def record_exit(walls: Record, flight: Record, face: int, exits: Array) -> None:
    """Note that the flight's path ends at its foot on a Dirichlet face. The caller adds when."""
    exits[flight.path, 1] = walls.parts[face]
    for i in range(walls.d):
        exits[flight.path, 2 + i] = flight.foot[i]


def all_blocks(batch: Batch, sources: Iterator[Block | None]) -> Iterator[Block]:
    """Yield the SOURCE blocks of a scheme's walk, with those of the batch's fluxes and exits."""
    for block in sources:
        if block is not None and block.steps:
            yield block
        if batch.flight.recorded >= FLUX_POINTS:
            yield take_fluxes(batch)
    if batch.flight.recorded:
        yield take_fluxes(batch)
    if len(exited := np.flatnonzero(batch.exits[:, 0] < np.inf)):
        times, parts, *x = batch.exits[exited].T
        slots = exited + len(batch.exits) * np.searchsorted(batch.horizons[:-1], times)
        yield Block(EXIT, np.array(x), np.ones((1, len(slots))), slots, None, parts.astype(int))


class Scheme:
    """A way to simulate the reflected diffusion, as `Euler` and `WalkOnSpheres` do."""

    check: Any  # (problem): raises a ValueError if the scheme cannot walk it
    least_length: Any  # (problem): the shortest length that source points must resolve
    batch_paths: Any  # (problem, horizon): how many paths to walk together, on any machine
    walk: Any  # (problem, batch, rng): fills in the batch, and yields its SOURCE blocks

    def identity(self) -> list[Any]:
        """Text and arrays by which a checkpoint recognises this scheme."""
        return [repr(self)]


@kernel
def add_scores(scores: Array, values: Array, weights: Array, slots: Array, sums: Array) -> None:
    """Add weights × values (rows, n) to the scores in their slots. `sums` is n scratch zeros."""
    for row in range(1, len(values)):
        k = row % len(weights)
        for j in range(len(slots)):
            sums[j] += weights[k, j] * values[row, j]
    slot, total = slots[0], 0.0
    for j in range(len(slots)):
        if slots[j] != slot:  # a long run of one slot is summed in a register
            scores[slot] += total
            slot, total = slots[j], 0.0
        total += sums[j] + weights[0, j] * values[0, j]
    scores[slot] += total


def score_block(scores: Array, problem: Problem, block: Block) -> None:
    """Add a block's share of equation (1) to the scores, which have an entry for each slot."""
    datum, n = problem.f if block.kind == SOURCE else problem.g, len(block.slots)
    if block.kind == EXIT:
        for part in np.unique(block.notes):
            value, on_part = problem.dirichlet_values[part], block.notes == part
            scores[block.slots[on_part]] += value(block.points[:, on_part])
    elif not datum.is_zero:
        values = np.require(datum(block.points, block.normals), requirements=["C", "W"])
        add_scores(scores, values.reshape(-1, n), block.weights, block.slots, np.zeros(n))


def checked_horizons(problem: Problem, scheme: Scheme, horizon: ArrayLike | None) -> Array:
    """Check that a problem, a scheme and a horizon go together. Returns the distinct horizons."""
    if not isinstance(problem, Problem):
        raise TypeError(f"the problem must be a paper.Problem(domain, ...); got {problem!r:.60}")
    if not isinstance(scheme, Scheme):
        raise TypeError(f"scheme must be paper.Euler(dt) or paper.WalkOnSpheres(h); got {scheme!r}")
    scheme.check(problem)
    if horizon is None:
        if problem.is_pure_neumann:
            raise ValueError("with no Dirichlet side, nothing ends a walk; give a horizon")
        return np.array([np.inf])
    return distinct_horizons(horizon)


def distinct_horizons(horizon: ArrayLike) -> Array:
    """A time or a list of times, as an increasing array."""
    times = finite("horizon", horizon)
    if times.ndim > 1 or not 1 <= times.size <= MOST_HORIZONS or times.min() <= 0:
        raise ValueError(f"horizon must be a positive time, or a list of 1 to {MOST_HORIZONS} such")
    return np.unique(times)


@dataclass(frozen=True)
class Estimator:
    """A job for the runner: the mean score of walks from each start, at each horizon."""

    problems: Sequence[Problem]  # they differ only in their data, so the first sets the motion
    scheme: Any
    starts: Array  # (d, points)
    horizons: Array  # increasing; one infinite horizon if walks go on until they exit

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the means: (points, problems, horizons)."""
        return self.starts.shape[1], len(self.problems), len(self.horizons)

    @property
    def batch_paths(self) -> int:
        """The number of paths in a full batch."""
        most = MOST_POSITIONS // (len(self.horizons) * len(self.starts))
        return min(self.scheme.batch_paths(self.problems[0], self.horizons[-1]), most)

    @property
    def dtype(self) -> Any:
        """That of source points: float32 if the problems allow it, and it resolves the scheme."""
        problem = self.problems[0]
        rounding = 2.0**-23 * np.abs([problem.domain.lower, problem.domain.upper]).max()
        is_allowed = all(each.precision == "single" for each in self.problems)
        resolves = rounding < 1e-3 * self.scheme.least_length(problem)
        return np.float32 if is_allowed and resolves else np.float64

    def identity(self) -> Iterator[Any]:
        """Yield the settings, and the data at many points, by which a checkpoint knows this job."""
        domain, parts = self.problems[0].domain, self.problems[0].parts
        yield [repr(domain), parts.tolist(), self.horizons.tolist(), self.dtype.__name__]
        yield from [self.starts, *self.scheme.identity()]
        inside, wall, faces = domains.spread_points(domain, SURVEY // (domain.dimension + 1))
        normals = domains.normals_at(domain, wall, faces)
        for problem in self.problems:
            for datum in problem.f, problem.b, problem.a:
                yield datum(inside) if datum.constant is None else datum.constant
            for part, datum in enumerate([problem.g, *problem.dirichlet_values], REFLECTING):
                if (on_part := parts[faces] == part).any():
                    yield datum(wall[:, on_part], normals[:, on_part])

    def walk(self, points: Array, rng: Generator, flux: bool = True) -> tuple[Batch, Any]:
        """The batch of one path from each of the starts with these numbers, and its blocks."""
        problem, starts = self.problems[0], self.starts.take(points, axis=1)
        walls = domains.walls_of(problem.domain, problem.parts)
        batch = new_batch(walls, starts, self.horizons, self.dtype, flux)
        return batch, all_blocks(batch, self.scheme.walk(problem, batch, rng))

    def sample(self, points: Array, rng: Generator, spend: Spend) -> Any:
        """Walk one path from each of the starts with these numbers, and tally the scores."""
        has_flux = any(not problem.g.is_zero for problem in self.problems)
        gains = np.zeros((len(self.problems), len(self.horizons), len(points)))
        for block in self.walk(points, rng, has_flux)[1]:
            spend(block.steps)
            for problem, between_horizons in zip(self.problems, gains, strict=True):
                score_block(between_horizons.ravel(), problem, block)
        return Tally.of(points, gains.cumsum(axis=1))
