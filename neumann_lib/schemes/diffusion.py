"""One batch of reflected diffusions, for the Euler scheme and the default one alike."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..blocks import BLOCK_NUMBERS, EXIT, FLUX, SOURCE, Block, drain
from ..kernels.folding import fold_and_emit
from ..kernels.geometry import BOX, project_all
from ..kernels.jit import aligned
from ..kernels.random import new_stream
from ..kernels.records import new_records
from ..kernels.scores import discount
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
    """The steps from each horizon to the next, and their length: dt, or less so as to land on it."""
    for span in np.diff(horizons, prepend=0.0):
        rounds = int(np.ceil(span / dt - 1e-6)) or 1
        yield rounds, float(span / rounds)


def folds(problem: Problem, dt: float) -> bool:
    """Whether a walk is a Brownian motion in a box, at most one bounce a step, and no more."""
    (least, most), geo = problem._diffusion_range, problem._geometry
    brownian = problem._uniform_law and least == most and problem._pure
    short = 7 * np.sqrt(most * dt) < (geo.upper - geo.lower).min()
    return bool(brownian and short and geo.kind == BOX and not problem._needs_local_time)


def _varies(problem: Problem) -> bool:
    return problem._drift.constant is None or problem._diffusion.constant is None


class Diffusion:
    def __init__(
        self, problem: Problem, rule: Rule, starts: Array, rng: np.random.Generator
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
        self.varies = _varies(problem)
        self.coefficients = self._coefficients()

    def until(self, horizons: Array | None) -> Iterator[Block]:
        """Walk to each horizon in turn, or to the paths' ends."""
        counts, slots = self.walkers.counts, self.walkers.slots
        if horizons is None:
            yield from self._blocks(MAX_ROUNDS, in_step=False)
            if counts[LIVE]:
                raise RuntimeError(
                    f"some walks had not ended after {MAX_ROUNDS:,} steps: a drift traps them, "
                    "the absorption or Dirichlet part is too slight, or the step too small. Give "
                    "a horizon and an nl.Euler scheme, a larger step, or leave the slight term out."
                )
            return
        for rounds, dt in intervals(horizons, self.rule.dt):
            self.rule = self.rule._replace(dt=dt)
            yield from self._blocks(rounds, in_step=self.problem._pure)
            slots += self.paths

    def _blocks(self, rounds: int, in_step: bool) -> Iterator[Block]:
        problem, w, counts, rule = self.problem, self.walkers, self.walkers.counts, self.rule
        geo, d, folded = problem._geometry, len(w.x), in_step and folds(problem, rule.dt)
        weights = np.full(self.paths, rule.dt) if in_step else self.weights
        per_point = (self.weights[:0], self.slots[:0]) if in_step else (self.weights, self.slots)
        longest = ROULETTE_ROUNDS if problem._damped else rounds
        counts[ROUNDS] = rounds
        while (live := int(counts[LIVE])) and counts[ROUNDS]:
            room = live * min(self.capacity // live, int(counts[ROUNDS]), longest)
            points = self.points[: d * room].reshape(d, room)
            counts[FILLED] = 0
            if folded:
                spread = (problem._diffusion_range[1] * rule.dt) ** 0.5
                fold_and_emit(geo.lower, geo.upper, spread, w.x, self.stream, w.noise, points)
                counts[ROUNDS] -= room // live
                yield Block(SOURCE, points, weights, w.slots, steps=room)
                continue
            buffers = points, *per_point, self.hits, self.exits
            # A cap on rounds, lest the last few walkers fill a block by one Python call a step.
            for _ in range(1024):
                if self.varies and counts[CURSOR] < 0 and counts[LIVE]:
                    self.coefficients = self._coefficients()
                if not advance(geo, self.coefficients, rule, w, self.stream, *buffers, self.varies):
                    break
            m = int(counts[FILLED])
            own = (weights, w.slots) if in_step else (weights[:m], self.slots[:m])
            sources = [Block(SOURCE, points[:, :m], *own, steps=m)] if m else []
            blocks = [*sources, *drain(FLUX, self.hits), *drain(EXIT, self.exits)]
            if problem._damped:
                self._damp({block.kind: block for block in blocks})
            yield from blocks

    def _coefficients(self) -> Coefficients:
        problem, x = self.problem, self.walkers.x[:, : self.walkers.counts[LIVE]]
        a = at_wall = self._diffusion_at(x)
        if problem._diffusion.constant is None:
            # The direction of reflection, taken a step inside the wall, would cost half an order.
            feet, faces = np.array(x.T, order="C"), np.empty(x.shape[1], np.int64)
            reach = 4 * np.sqrt(self.rule.dt * problem._diffusion_range[1])
            project_all(problem._geometry, feet, reach, np.empty_like(feet), faces)
            at_wall = self._diffusion_at(feet.T)
        return Coefficients(np.require(problem._drift(x), requirements="CW"), a, at_wall)

    def _diffusion_at(self, x: Array) -> Array:
        a = np.require(self.problem._diffusion(x), requirements="CW")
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
