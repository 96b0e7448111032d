"""One batch of reflected diffusions, for the Euler scheme and the default one alike."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, contiguous
from ..blocks import BLOCK_NUMBERS, EXIT, FLUX, SOURCE, Block, drain
from ..kernels.folding import fold_and_emit
from ..kernels.geometry import BOX, project_all
from ..kernels.jit import aligned
from ..kernels.random import new_stream
from ..kernels.records import new_records
from ..kernels.scores import discount
from ..kernels.smoothing import smooth
from ..kernels.stepping import advance, drop_dead
from ..kernels.walkers import (
    CURSOR,
    DEAD,
    FILLED,
    LIVE,
    MAX_BOUNCES,
    ROUNDS,
    Coefficients,
    Rule,
    new_walkers,
)
from ..problem import Problem, non_negative

MAX_ROUNDS = 3_000_000  # a walk that takes more steps than this is taken to be endless
ROULETTE = 0.25  # a damped path of less weight stops, or goes on with this weight
ROULETTE_ROUNDS = 16


def lanes(problem: Problem, horizons: Array | None) -> int:
    """Walkers in step fit the first cache. Those that die off, or wait on Python, start as more."""
    steady = horizons is not None and problem._pure and not _varies(problem)
    return max((1024 if steady else 16384) // problem.domain.dimension // 128, 2) * 128


def intervals(horizons: Array, dt: float) -> Iterator[tuple[int, float]]:
    """The steps from each horizon to the next, and their length: dt, or less to land on it."""
    for span in np.diff(horizons, prepend=0.0):
        rounds = int(np.ceil(span / dt - 1e-6)) or 1
        yield rounds, float(span / rounds)


def folds(problem: Problem, dt: float) -> bool:
    """Whether a walk is a Brownian motion in a box, with at most one bounce a step."""
    (least, most), geo = problem._diffusion_range, problem._geometry
    brownian = problem._uniform_law and least == most and problem._pure
    short = 7 * np.sqrt(most * dt) < (geo.upper - geo.lower).min()
    return bool(brownian and short and geo.kind == BOX)


def _varies(problem: Problem) -> bool:
    return problem._drift.constant is None or problem._diffusion.constant is None


class Diffusion:
    """With `smoothing`, a width and whether all sides count, local time is the paper's kernel."""

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        starts: Array,
        rng: np.random.Generator,
        smoothing: tuple[float, bool] | None = None,
    ) -> None:
        d, count = starts.shape
        self.problem, self.rule, self.rng, self.stream = problem, rule, rng, new_stream(rng)
        self.paths = count // 2 if rule.paired else count
        self.walkers = new_walkers(starts, np.arange(count) % self.paths)
        self.survival = np.ones(self.paths)
        self.capacity = max(BLOCK_NUMBERS // d, count)
        self.points = aligned(d * self.capacity)
        self.weights, self.slots = np.empty(self.capacity), np.empty(self.capacity, np.int32)
        reserve = MAX_BOUNCES + len(problem._geometry.parts)
        self.hits = new_records(d, self.capacity // 2 + reserve)
        self.exits = new_records(d, count if problem._values else 0)
        self.smoothing, self.varies = smoothing, _varies(problem)
        self.coefficients = self._coefficients()

    def until(self, horizons: Array | None) -> Iterator[Block]:
        """Walk to each horizon in turn, or to the paths' ends."""
        counts, slots = self.walkers.counts, self.walkers.slots
        if horizons is None:
            yield from self._blocks(MAX_ROUNDS, in_step=False)
            if counts[LIVE]:
                raise RuntimeError(
                    f"some walks had not ended after {MAX_ROUNDS:,} steps: a drift traps them, "
                    "the absorption or Dirichlet part is too slight, or the domain too long for "
                    "the step. Drop the slight term, or use scheme=nl.Euler(dt) with a horizon."
                )
            return
        for rounds, dt in intervals(horizons, self.rule.dt):
            self.rule = self.rule._replace(dt=dt)
            yield from self._blocks(rounds, in_step=self.problem._pure)
            slots += self.paths

    def _blocks(self, rounds: int, in_step: bool) -> Iterator[Block]:
        w, counts, d, damped = (
            self.walkers,
            self.walkers.counts,
            len(self.walkers.x),
            self.problem._damped,
        )
        one_round = np.full(self.paths, self.rule.dt), w.slots
        folded = in_step and not self.rule.local_time and folds(self.problem, self.rule.dt)
        counts[ROUNDS] = rounds
        while (live := int(counts[LIVE])) and counts[ROUNDS]:
            longest = max(ROULETTE_ROUNDS, 4096 // live) if damped else rounds
            room = live * min(self.capacity // live, int(counts[ROUNDS]), longest)
            points = self.points[: d * room].reshape(d, room)
            m = self._fold(points) if folded else self._advance(points, in_step)
            weights, slots = one_round if in_step else (self.weights[:m], self.slots[:m])
            if self.smoothing:
                self._smooth(*self.smoothing, points, m, weights, slots)
            sources = [Block(SOURCE, points[:, :m], weights, slots, steps=m)] if m else []
            blocks = [*sources, *drain(FLUX, self.hits), *drain(EXIT, self.exits)]
            if damped:
                self._damp({block.kind: block for block in blocks})
            yield from blocks

    def _fold(self, points: Array) -> int:
        w, geo = self.walkers, self.problem._geometry
        spread = (self.problem._diffusion_range[1] * self.rule.dt) ** 0.5
        fold_and_emit(geo.lower, geo.upper, spread, w.x, self.stream, w.noise, points)
        w.counts[ROUNDS] -= points.shape[1] // self.paths
        return int(points.shape[1])

    def _advance(self, points: Array, in_step: bool) -> int:
        """Fill `points` as far as the other buffers allow, and say how far."""
        w, geo, kept = self.walkers, self.problem._geometry, slice(0 if in_step else None)
        buffers = points, self.weights[kept], self.slots[kept], self.hits, self.exits
        w.counts[FILLED] = 0
        for _ in range(1024):  # lest the last few walkers fill a block by one Python call a step
            if self.varies and w.counts[CURSOR] < 0 and w.counts[LIVE]:
                self.coefficients = self._coefficients()
            if not advance(
                geo, self.coefficients, self.rule, w, self.stream, *buffers, self.varies
            ):
                break
        return int(w.counts[FILLED])

    def _smooth(
        self, width: float, all_sides: bool, points: Array, m: int, weights: Array, slots: Array
    ) -> None:
        words = np.empty(m // 8 + 1, np.uint64)
        block = points, m, weights, slots, self.walkers.vectors, words.view(np.bool_), words
        while not smooth(self.problem._geometry, width, all_sides, *block, self.hits):
            self.hits = new_records(len(points), 2 * len(self.hits.weights))

    def _coefficients(self) -> Coefficients:
        problem, x = self.problem, self.walkers.x[:, : self.walkers.counts[LIVE]]
        a = at_wall = self._diffusion_at(x)
        if problem._diffusion.constant is None:
            # The direction of reflection, taken a step inside the wall, would cost half an order.
            feet, faces = np.array(x.T, order="C"), np.empty(x.shape[1], np.int64)
            reach = 4 * np.sqrt(self.rule.dt * problem._diffusion_range[1])
            project_all(problem._geometry, feet, reach, np.empty_like(feet), faces)
            at_wall = self._diffusion_at(feet.T)
        return Coefficients(contiguous(problem._drift(x)), a, at_wall)

    def _diffusion_at(self, x: Array) -> Array:
        a = contiguous(self.problem._diffusion(x))
        return a if a.ndim == 3 else a[None, None]

    def _damp(self, blocks: dict[int, Block]) -> None:
        """Apply absorption and Robin terms to the weights, then play Russian roulette."""
        nothing = Block(SOURCE, self.points[:0], self.weights[:0], self.slots[:0])
        source, flux = blocks.get(SOURCE, nothing), blocks.get(FLUX, nothing)
        c, r, places = np.zeros(len(source.slots)), np.zeros(len(flux.slots)), nothing.slots
        if len(c):
            c += non_negative(self.problem._absorption, source.points)
            if c.max() * self.rule.dt > 2:
                raise ValueError(
                    f"absorption reaches {c.max():.3g}, too much for a step of {self.rule.dt:.3g}; "
                    f"use scheme=nl.Euler(dt) with dt below {1 / c.max():.3g}"
                )
        if flux.normals is not None and flux.tags is not None:
            r += non_negative(self.problem._robin, flux.points, flux.normals)
            places = flux.tags
        discount(
            self.survival, source.weights, source.slots, c, flux.weights, flux.slots, places, r
        )
        if EXIT in blocks:
            blocks[EXIT].weights[:] = self.survival[blocks[EXIT].slots % self.paths]
        if self.walkers.counts[CURSOR] < 0:
            slots = self.walkers.slots[: self.walkers.counts[LIVE]]
            weight = self.survival[slots % self.paths]
            raised = np.copysign(np.maximum(np.abs(weight), ROULETTE), weight)
            self.survival[slots % self.paths] = raised
            slots[self.rng.random(len(slots)) >= weight / raised] = DEAD
            drop_dead(self.walkers)
