"""Resumes checkpoints of format 1, which release 1.0 wrote. This module has no other purpose.

Such a file only makes sense to the method that wrote it, so that method is kept here, and its
results must not change. A run is a fixed sequence of stages, and each stage is a fixed sequence of
batches. For each stage, the header's `stages` lists the number of batches done and each tally's
paths and steps. The array `stage_s`, of shape (tallies begun, 2, …), holds the means and squares of
stage s. Replaying the run reads the finished stages, walks the rest, and writes format 1 again.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...paper.runner import Tally
from ..estimators.compatibility import check_balance, size_of_data, with_source_lowered
from ..estimators.invariant import domain_mean
from ..estimators.method import Answer
from ..fitting.basis import Approximation
from ..fitting.control import ResidualWalks, least_variance_fit, residual
from ..geometry.sampling import even_cube
from ..planning.allowance import on_dirichlet
from ..problems.equation import Equation
from ..problems.functions import ZERO, Function
from ..runtime.arrays import Array
from ..runtime.batches import Job, Order
from ..runtime.checkpoint import Checkpoint
from ..runtime.runner import Runner
from ..walks.clock import StepRule
from ..walks.coupled import Coupled, Stationary
from ..walks.quadrature import Average, by_lattice
from ..walks.scoring import Walks
from ..walks.time_scales import TimeScales

# Release 1.0's constants, which are independent of `tuning.py`.
FIRST_PATHS, PILOT_PATHS, PILOT_POINTS, RARE_PATHS, GROWTH = 1536, 512, 4, 6, 8
LATTICES = 2**9, 2**12, 2**15
EMPTY = Tally(0, 0, np.zeros(0), np.zeros(0))


class Replay(Runner):
    """A runner that reads and writes format 1, whose only record is the list of stages."""

    stage = 0  # the number of the next stage to run
    stages: tuple[tuple[int, list[Tally]], ...] = ()  # for each: the batches done, and the tallies

    def restore(self, stored: Checkpoint) -> None:
        for k, (done, counts) in enumerate(stored.header["stages"]):
            rows = zip(counts, stored.arrays[f"stage_{k}"], strict=True)
            self.stages += ((done, [Tally(paths, steps, *sums) for (paths, steps), sums in rows]),)

    def contents(self) -> Checkpoint:
        stages = [[done, [[t.paths, t.steps] for t in tallies]] for done, tallies in self.stages]
        digest = self.identity.older_digest
        header = {"format": 1, "fingerprint": digest, "seed": self.seed, "stages": stages}
        sums = [np.array([(t.mean, t.squares) for t in tallies]) for _, tallies in self.stages]
        return Checkpoint(header, {f"stage_{k}": array for k, array in enumerate(sums)})

    def run(self, jobs: Sequence[Job], paths: Sequence[int]) -> list[Tally]:
        """Run or resume the next stage. Returns a tally of paths[k] paths of each jobs[k]."""
        stage, self.stage = self.stage, self.stage + 1
        if stage == len(self.stages):
            self.stages += ((0, []),)
        done, tallies = self.stages[stage]
        self.steps += sum(tally.steps for tally in tallies)
        orders = (
            Order(job, min(job.batch_paths, total - start), (self.seed, stage, k, batch))
            for k, (job, total) in enumerate(zip(jobs, paths, strict=True))
            for batch, start in enumerate(range(0, total, job.batch_paths))
        )
        for order, tally in self.batches(itertools.islice(orders, done, None)):
            k = order.key[2]
            so_far = tallies[k] if k < len(tallies) else EMPTY
            done, tallies = done + 1, [*tallies[:k], so_far.merge(tally)]
            self.stages = (*self.stages[:stage], (done, tallies))
            self.show(lambda: ("resuming", None))
        self.save()
        return tallies


@dataclass
class _Quantity:
    """The mean of `job(dt)` as dt → 0, extrapolated from a `fine` tally at dt and one at 4 dt.

    If dt is 0, the job has no step to extrapolate in, and only `fine` is used. The formulas are
    explained in `estimators/sampling.py`.
    """

    job: Callable[[float], Job]
    dt: float = 0.0
    missed_score: float = 0.0  # the total score of rare paths that the sample may have missed
    fine: Tally = EMPTY
    coarse: Tally = EMPTY

    @property
    def paths(self) -> int:
        return self.fine.paths + self.coarse.paths

    def errors(self) -> tuple[Array, Array, Array, Array]:
        """The statistical error; the bias; its standard error; and the bias beyond chance."""
        fine, coarse = self.fine, self.coarse
        if not self.dt:
            return fine.stderr, 0 * fine.mean, 0 * fine.mean, 0 * fine.mean
        noise = np.hypot(
            np.hypot(4 * fine.stderr, coarse.stderr) / 3, self.missed_score / self.paths
        )
        bias, chance = (coarse.mean - fine.mean) / 3, np.hypot(fine.stderr, coarse.stderr) / 3
        return noise, bias, chance, np.sqrt(np.maximum(bias**2 - chance**2, 0))

    @property
    def value(self) -> Array:
        return self.fine.mean - self.errors()[1]

    @property
    def stderr(self) -> Array:
        noise, _, _, credible_bias = self.errors()
        return np.hypot(noise, credible_bias)

    def needs_smaller_step(self, tol: float) -> bool:
        """Whether the bias is both statistically significant and most of `tol`."""
        _, bias, chance, _ = self.errors()
        return bool((np.abs(bias) > np.maximum(3 * chance, 0.75 * tol)).any())

    def growth(self, tol: float) -> float:
        """The factor by which to multiply the paths in the next stage, on the way to `tol`."""
        noise, bias, chance, credible = self.errors()
        significant = np.where(np.abs(bias) > 3 * chance, credible, 0).max()
        return float(np.clip(1.02 * (noise.max() ** 2 / (tol**2 - significant**2)), 1.05, GROWTH))


def _sample(
    replay: Replay,
    quantities: Sequence[_Quantity],
    tol: float | None,
    paths: int | None,
    budget: float,
) -> None:
    """Walk `paths` paths for each quantity, or until `tol` is met or `budget` is spent."""
    _top_up(replay, [(q, paths or FIRST_PATHS) for q in quantities])
    while tol is not None and (short := [q for q in quantities if q.stderr.max() > tol]):
        left, orders = budget - replay.steps, []
        for q in short:
            if q.needs_smaller_step(tol) and 4 * q.fine.steps <= left:
                left -= 4 * q.fine.steps
                orders.append((q, q.paths))
                q.dt, q.fine, q.coarse = q.dt / 4, EMPTY, q.fine
        growing = [q for q in short if q.fine.paths and not q.needs_smaller_step(tol)]
        cost = sum((q.growth(tol) - 1) * (q.fine.steps + q.coarse.steps) for q in growing)
        for q in growing:
            if (more := min(1, left / max(cost, 1)) * (q.growth(tol) - 1)) > 0.02:
                orders.append((q, round(q.paths * (1 + more))))
        if not orders:
            return
        _top_up(replay, orders)


def _top_up(replay: Replay, orders: list[tuple[_Quantity, int]]) -> None:
    """Run one stage that brings each quantity to its total of paths, a third at the coarse step."""
    wanted = []
    for q, total in orders:
        coarse = max(total // 3, 2) if q.dt else 0
        for level, dt, paths in ("fine", q.dt, total - coarse), ("coarse", 4 * q.dt, coarse):
            if (more := paths - getattr(q, level).paths) > 0:
                wanted.append((q, level, q.job(dt), more))
    tallies = replay.run([job for _, _, job, _ in wanted], [more for *_, more in wanted])
    for (q, level, _, _), tally in zip(wanted, tallies, strict=True):
        setattr(q, level, getattr(q, level).merge(tally))


def _answer(quantities: Sequence[_Quantity]) -> Answer:
    """Collect the quantities' estimates into an `Answer`."""
    columns = [(q.value, q.stderr, q.fine.variance) for q in quantities]
    value, stderr, variance = np.array(columns).transpose(1, 0, 2)
    return Answer(value, stderr, variance, np.array([q.paths for q in quantities]))


def balanced(equation: Equation, has_horizon: bool) -> Equation:
    """The equation that the stored walks scored, after release 1.0's handling of an imbalance."""
    scales = TimeScales(equation)
    if has_horizon and equation.is_pure_neumann and equation.imbalance == "subtract":
        with Replay(seed=0, workers=1) as replay:
            excess = _score_rate(
                equation, scales, replay, 1e-5 * size_of_data(equation) or 1e-300, 2e7
            )
        return with_source_lowered(equation, excess.value)
    if not (has_horizon and equation.imbalance == "keep"):
        with Runner(workers=1) as runner:
            check_balance(equation, scales, runner)
    return equation


def named_scheme(
    replay: Replay, jobs: list[Walks], tol: float | None, paths: int | None, budget: float
) -> Answer:
    """Release 1.0's `solve` with a scheme that the user named."""
    quantities = [_Quantity(partial(lambda job, dt: job, job)) for job in jobs]
    _sample(replay, quantities, tol, paths, budget)
    return _answer(quantities)


def default_method(
    replay: Replay,
    equation: Equation,
    starts: Array,
    may_fit: bool,
    tol: float | None,
    paths: int | None,
    budget: float,
) -> Answer:
    """Release 1.0's `solve` without a scheme: a global fit, and coupled walks on its residual."""
    scales = TimeScales(equation)
    dt = scales.first_step

    def walks(start: Array, control: Approximation | None, dt: float) -> ResidualWalks:
        return ResidualWalks(
            equation, Coupled(StepRule(dt), 0, scales.burn_in), start, None, control
        )

    def missed_score(control: Approximation | None) -> float:
        if equation.is_pure_neumann:
            return 0.0
        (tally,) = replay.run([walks(equation.probes, control, 4 * dt)], [PILOT_PATHS // 4])
        return RARE_PATHS * float(np.sqrt(tally.variance + tally.mean**2)[0])

    def variance(control: Approximation | None) -> float:
        jobs = [walks(x, control, 4 * dt) for x in starts.T[:: -(-starts.shape[1] // PILOT_POINTS)]]
        tallies = replay.run(jobs, [PILOT_PATHS // len(jobs)] * len(jobs))
        return float(
            np.mean([t.variance for t in tallies]) + missed_score(control) ** 2 / FIRST_PATHS
        )

    control = (
        least_variance_fit(equation, variance, FIRST_PATHS * (tol or 0) ** 2 / 4)
        if may_fit
        else None
    )
    missed = missed_score(control) * ~on_dirichlet(equation, starts)
    quantities = [
        _Quantity(partial(walks, x, control), dt, m) for x, m in zip(starts.T, missed, strict=True)
    ]
    _sample(replay, quantities, None, paths, budget)
    fitted, fit_error = np.zeros(len(quantities)), 0.0
    if control is not None:
        fitted, fit_error = control(starts), control.rounding
        if equation.is_pure_neumann:
            goal = (tol or min(q.stderr[0] for q in quantities)) / 2
            mean = invariant_mean(
                replay, equation, scales, control, goal, budget / 2 if tol else 2 * replay.steps
            )
            fitted, fit_error = fitted - mean.value, float(np.hypot(fit_error, mean.stderr))
    if tol is not None:
        rest = np.sqrt(tol**2 - fit_error**2) if fit_error < 0.99 * tol else fit_error / 2
        _sample(replay, quantities, rest, None, budget)
    answer = _answer(quantities)
    value = fitted[:, None] + answer.value
    return answer._replace(
        value=value, stderr=np.maximum(np.hypot(answer.stderr, fit_error), 1e-15 * np.abs(value))
    )


def invariant_mean(
    replay: Replay,
    equation: Equation,
    scales: TimeScales,
    control: Approximation,
    tol: float,
    budget: float,
) -> Average:
    """The mean ∫ control · p of a control variate under the invariant density p."""
    if equation.has_uniform_law and (known := domain_mean(equation, control)) is not None:
        return known
    as_source = replace(equation, source=Function("source", control), flux=ZERO)
    return _score_rate(as_source, scales, replay, max(tol, control.rounding), budget)


def _score_rate(
    equation: Equation, scales: TimeScales, replay: Replay, tol: float, budget: float
) -> Average:
    """The imbalance ∫ f p + ∮ g p, which is the rate at which a stationary walk scores.

    It is found by quadrature if the invariant density p is uniform, and otherwise by walks.
    """
    if equation.has_uniform_law:
        rng = np.random.default_rng([replay.seed, replay.stage])

        def on_lattice(control: Approximation | None, size: int) -> Average:
            rate = by_lattice(equation, partial(residual, equation, control), size, rng, even_cube)
            return rate._replace(value=(control.excess if control else 0.0) + rate.value)

        control = least_variance_fit(
            equation, lambda c: on_lattice(c, LATTICES[0]).stderr ** 2, tol**2
        )
        for size in LATTICES:
            if (rate := on_lattice(control, size)).stderr <= tol:
                break
        return rate
    time, dt = scales.burn_in, scales.first_step

    def walks(control: Approximation | None, dt: float) -> ResidualWalks:
        return ResidualWalks(
            equation,
            Stationary(StepRule(dt), 0, time),
            equation.probes[:, 0],
            np.array([time]),
            control,
        )

    def variance(control: Approximation | None) -> float:
        return float(replay.run([walks(control, 4 * dt)], [128])[0].variance[0]) / time**2

    control = least_variance_fit(equation, variance, FIRST_PATHS * tol**2 / 4)
    score = _Quantity(partial(walks, control), dt)
    _sample(replay, [score], tol * time, None, budget)
    excess = control.excess if control else 0.0
    return Average(excess + score.value[0] / time, score.stderr[0] / time)
