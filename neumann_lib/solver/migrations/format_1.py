"""Converts the stages of format 1, which release 1.0 wrote, to records.

Such a file only makes sense to the method that wrote it: it holds tallies of u − v, but not the fit
v. So that method's decisions are replayed here on the stored tallies, with no new walk, and their
results must not change. A run is a fixed sequence of stages. For each, the header's `stages` lists
the batches done, and each tally's paths and steps. The array `stage_s`, of shape
(tallies begun, 2, …), holds the means and squares of stage s.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..estimators.invariant import domain_mean
from ..estimators.sampling import COARSE, FINE, Ledger
from ..estimators.spectral import System, interpolation
from ..fitting.control import residual
from ..fitting.global_fit import Approximation, least_variance_fit
from ..geometry.sampling import even_cube
from ..planning.allowance import PATH_COUNTS, Allowance, on_dirichlet
from ..planning.plan import Plan
from ..problems.equation import Equation
from ..problems.functions import ZERO, Function
from ..runtime.arrays import Array
from ..runtime.runner import Record, Runner
from ..walks.clock import StepRule
from ..walks.quadrature import Average, quadrature
from ..walks.time_scales import TimeScales

# Release 1.0's constants, which are independent of `tuning.py`.
FIRST_PATHS, PILOT_PATHS, PILOT_POINTS, RARE_PATHS, GROWTH = 1536, 512, 4, 6, 8
LATTICES = 2**9, 2**12, 2**15


class _Sums(NamedTuple):
    """The tally of one job."""

    paths: int = 0
    steps: int = 0
    mean: Any = 0.0
    squares: Any = 0.0

    def merge(self, other: "_Sums") -> "_Sums":
        count, gap = self.paths + other.paths, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.paths * other.paths / count)
        return _Sums(
            count, self.steps + other.steps, self.mean + gap * (other.paths / count), squares
        )

    @property
    def variance(self) -> Array:
        return np.asarray(self.squares / max(self.paths - 1, 1))

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.variance / self.paths)


class _EndOfFile(Exception):
    """The run was stopped here."""


class _Replay:
    """Hands out the stored stages in turn, and collects the records that they come to."""

    def __init__(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        self.seed, self.stage, self.steps = header["seed"], 0, 0
        self.records: dict[str, Record] = {}
        self.stages = [
            [_Sums(*work, *sums) for work, sums in zip(counts, arrays[f"stage_{k}"], strict=True)]
            for k, (_, counts) in enumerate(header["stages"])
        ]

    def begun(self) -> list[_Sums]:
        """The tallies that the next stage had begun."""
        self.stage += 1
        tallies = self.stages[self.stage - 1] if self.stage <= len(self.stages) else []
        self.steps += sum(tally.steps for tally in tallies)
        return tallies

    def pilots(self, jobs: int, paths: int) -> list[_Sums]:
        """The tallies of the next stage, which must have all its `paths` for each of the `jobs`."""
        if [tally.paths for tally in self.begun()] != [paths] * jobs:
            raise _EndOfFile
        return self.stages[self.stage - 1]


@dataclass
class _Quantity:
    """A mean as dt → 0, extrapolated from a `fine` tally at dt and one at 4 dt.

    If dt is 0, there is no step to extrapolate in, and only `fine` is used. The formulas are
    explained in `estimators/sampling.py`.
    """

    dt: float = 0.0
    missed_score: float = 0.0  # the total score of rare paths that the sample may have missed
    fine: _Sums = _Sums()
    coarse: _Sums = _Sums()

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
    replay: _Replay,
    quantities: Sequence[_Quantity],
    tol: float | None,
    paths: int | None,
    budget: float,
) -> None:
    """Replay the walking of `paths` paths for each quantity, or until `tol` or `budget` is met."""
    _top_up(replay, [(q, paths or FIRST_PATHS) for q in quantities])
    while tol is not None and (short := [q for q in quantities if q.stderr.max() > tol]):
        left, orders = budget - replay.steps, []
        for q in short:
            if q.needs_smaller_step(tol) and 4 * q.fine.steps <= left:
                left -= 4 * q.fine.steps
                orders.append((q, q.paths))
                q.dt, q.fine, q.coarse = q.dt / 4, _Sums(), q.fine
        growing = [q for q in short if q.fine.paths and not q.needs_smaller_step(tol)]
        cost = sum((q.growth(tol) - 1) * (q.fine.steps + q.coarse.steps) for q in growing)
        for q in growing:
            if (more := min(1, left / max(cost, 1)) * (q.growth(tol) - 1)) > 0.02:
                orders.append((q, round(q.paths * (1 + more))))
        if not orders:
            return
        _top_up(replay, orders)


def _top_up(replay: _Replay, orders: list[tuple[_Quantity, int]]) -> None:
    """Replay a stage that brought each quantity to its total, a third of it at the coarse step."""
    wanted = []
    for q, total in orders:
        coarse = max(total // 3, 2) if q.dt else 0
        for level, paths in ("fine", total - coarse), ("coarse", coarse):
            if (more := paths - getattr(q, level).paths) > 0:
                wanted.append((q, level, more))
    tallies = replay.begun()
    for (q, level, _), tally in zip(wanted, tallies, strict=False):
        setattr(q, level, getattr(q, level).merge(tally))
    if [tally.paths for tally in tallies] != [more for *_, more in wanted]:
        raise _EndOfFile


def converted(
    header: dict[str, Any],
    arrays: dict[str, Array],
    equation: Equation,
    settings: list[Any],
    budget: Any,
) -> tuple[dict[str, Record], int]:
    """The records and the steps that the stored stages of a call come to."""
    replay, (name, first, *rest) = _Replay(header, arrays), settings
    with suppress(_EndOfFile):
        if name == "spectral":
            _spectral(replay, equation, first, rest[0])
        elif name == "scheme":
            quantities = [_Quantity() for _ in first.T]
            with _keeping(replay, "u", quantities):
                _sample(replay, quantities, rest[0], rest[1], budget)
        else:
            _default_method(replay, equation, first, rest[4], rest[0], rest[1], budget)
    return replay.records, replay.steps


@contextmanager
def _keeping(
    replay: _Replay, name: str, quantities: list[_Quantity], plan: Plan | None = None
) -> Iterator[None]:
    """On leaving this context in any way, record the quantities' tallies and their plan."""
    try:
        yield
    finally:
        if any(q.paths for q in quantities):
            values = max(np.size(sums.mean) for q in quantities for sums in (q.fine, q.coarse))
            with Runner(progress=False) as runner:
                ledger = Ledger(runner, name, (3, len(quantities), values))
            levels = [round(math.log(plan.rule.dt / q.dt, 4)) if plan else 0 for q in quantities]
            ledger.record["level"] = np.array(levels)
            for k, q in enumerate(quantities):
                for row, sums in (FINE, q.fine), (COARSE, q.coarse):
                    ledger.paths[row, k], ledger.steps[row, k] = sums[:2]
                    ledger.mean[row, k], ledger.squares[row, k] = map(np.ravel, sums[2:])
            ledger.record["cursor"][0] = len(
                replay.stages
            )  # so that no random stream is used again
            replay.records |= runner.records | ({f"{name} plan": plan.record()} if plan else {})


def _plan(
    control: Approximation | None, scales: TimeScales, missed: Array, replay: _Replay
) -> Plan:
    """The plan that goes on as release 1.0 did. The next stage shows what a path costs."""
    if replay.stage >= len(replay.stages) or not replay.stages[replay.stage]:
        raise _EndOfFile
    first, none = replay.stages[replay.stage][0], np.zeros(len(missed))
    steps = max(first.steps / first.paths, 1)
    allowance = Allowance(missed, np.zeros(len(PATH_COUNTS)), steps, none, none)
    rule = StepRule(scales.first_step)
    return Plan(control, rule, scales.burn_in, float(first.variance.mean()), steps, allowance)


def _default_method(
    replay: _Replay,
    equation: Equation,
    starts: Array,
    may_fit: bool,
    tol: float | None,
    paths: int | None,
    budget: float,
) -> None:
    """Release 1.0's `solve` without a scheme: a global fit, and coupled walks on its residual."""
    scales, pilots = TimeScales(equation), len(starts.T[:: -(-starts.shape[1] // PILOT_POINTS)])

    def missed_score() -> float:
        if equation.is_pure_neumann:
            return 0.0
        (tally,) = replay.pilots(1, PILOT_PATHS // 4)
        return RARE_PATHS * float(np.sqrt(tally.variance + tally.mean**2)[0])

    def variance(_: Approximation | None) -> float:
        variances = [tally.variance for tally in replay.pilots(pilots, PILOT_PATHS // pilots)]
        return float(np.mean(variances) + missed_score() ** 2 / FIRST_PATHS)

    enough = FIRST_PATHS * (tol or 0) ** 2 / 4
    control = least_variance_fit(equation, variance, enough) if may_fit else None
    missed = missed_score() * ~on_dirichlet(equation, starts)
    quantities = [_Quantity(scales.first_step, score) for score in missed]
    with _keeping(replay, "u", quantities, _plan(control, scales, missed, replay)):
        _sample(replay, quantities, None, paths, budget)
        fit_error = control.rounding if control else 0.0
        if control is not None and equation.is_pure_neumann:
            goal = (tol or min(q.stderr[0] for q in quantities)) / 2
            room = budget / 2 if tol else 2 * replay.steps
            mean = _invariant_mean(replay, "u mean", equation, scales, control, goal, room)
            fit_error = float(np.hypot(fit_error, mean.stderr))
        if tol is not None:
            rest = np.sqrt(tol**2 - fit_error**2) if fit_error < 0.99 * tol else fit_error / 2
            _sample(replay, quantities, rest, None, budget)


def _spectral(replay: _Replay, equation: Equation, degree: int, paths: int) -> None:
    """Release 1.0's `spectral`: one stage for the nodes, and any more for the solution's mean."""
    basis, nodes, lagrange = interpolation(equation, degree)
    quantities = [_Quantity() for _ in nodes.T]
    with _keeping(replay, "u", quantities):
        _sample(replay, quantities, None, paths, np.inf)
    if equation.is_pure_neumann:
        system = System({}, nodes, lagrange, np.array([q.fine.mean for q in quantities]), paths)
        function = Approximation(basis, system.solve(equation, basis, None).coefficients)
        tol, name = 1e-12 * np.ptp(function(nodes)), f"mean after {paths * len(quantities)} paths"
        _invariant_mean(
            replay, name, equation, TimeScales(equation), function, tol, 3 * replay.steps
        )


def _invariant_mean(
    replay: _Replay,
    name: str,
    equation: Equation,
    scales: TimeScales,
    control: Approximation,
    tol: float,
    budget: float,
) -> Average:
    """The mean of a control under the invariant law, which is recorded under this name."""
    if equation.has_uniform_law and (known := domain_mean(equation, control)) is not None:
        return known
    equation = replace(equation, source=Function("source", control), flux=ZERO)
    tol = max(tol, control.rounding)
    if equation.has_uniform_law:
        mean = _by_lattices(equation, np.random.default_rng([replay.seed, replay.stage]), tol)
    else:
        score = _Quantity(dt := scales.first_step)
        time = 4 * dt * _steps_of_burn_in(replay)  # roughly; the pilots took the coarse step
        fit = least_variance_fit(
            equation,
            lambda _: replay.pilots(1, 128)[0].variance[0] / time**2,
            FIRST_PATHS * tol**2 / 4,
        )
        time = 1.5 * dt * (_steps_of_burn_in(replay) // 1.5)  # as release 1.0 chose it
        with _keeping(
            replay, name, [score], _plan(fit, scales, np.zeros(1), replay)._replace(burn_in=time)
        ):
            _sample(replay, [score], tol * time, None, budget)
        mean = Average((fit.excess if fit else 0.0) + score.value[0] / time, score.stderr[0] / time)
    replay.records[name] = {"value and stderr": np.array(mean)}
    return mean


def _steps_of_burn_in(replay: _Replay) -> int:
    """The steps of the burn-in, which are half of those of the next stage's first paths."""
    if replay.stage >= len(replay.stages) or not replay.stages[replay.stage]:
        raise _EndOfFile
    first = replay.stages[replay.stage][0]
    return first.steps // first.paths // 2


def _by_lattices(equation: Equation, rng: np.random.Generator, tol: float) -> Average:
    """∫ f + ∮ g per unit volume, on release 1.0's points."""
    d = equation.shape.dimension

    def on_lattice(fit: Approximation | None, size: int) -> Average:
        cubes = (even_cube(d + 1, size, shift) for shift in rng.random((16, d + 1, 1)))
        rules = (quadrature(equation, cube) for cube in cubes)
        sums = [sum(b.weights @ residual(equation, fit, b) for b in rule) for rule in rules]
        return Average.of([total + (fit.excess if fit else 0.0) for total in sums])

    fit = least_variance_fit(equation, lambda c: on_lattice(c, LATTICES[0]).stderr ** 2, tol**2)
    for size in LATTICES:
        if (rate := on_lattice(fit, size)).stderr <= tol:
            break
    return rate
