"""Averages under the invariant law p: the compatibility condition, and the mean of a function."""

from typing import NamedTuple

import numpy as np

from ..approximation.basis import Approximation
from ..approximation.fit import quadrature
from ..approximation.operators import data
from ..domains.domain import even_cube
from ..driver.runner import Runner, fingerprint
from ..functions import ZERO, Function
from ..problem import Problem
from ..schemes.coupled import Stationary, burn_in, first_step
from .control import best_control
from .results import with_error
from .sampling import FIRST_PATHS, Quantity, sample
from .walks import Walks, residual

SHIFTS = 16  # independent copies of a lattice, whose spread gives its error
LATTICES = 2**9, 2**12, 2**15
SLIGHT = 1e-3  # of the data's size: an imbalance that a polygon in place of a curve can make


class Average(NamedTuple):
    value: float
    stderr: float


def average(problem: Problem, runner: Runner, tol: float, budget: float) -> Average:
    """∫ f p + ∮ g p, the rate at which a stationary walk scores.

    That rate is zero for the data of any smooth function, so a control variate serves here too.
    """
    if problem._uniform_law:
        rng = np.random.default_rng([runner.state.seed, runner.stage])
        control = best_control(
            problem, lambda c: _by_lattice(problem, c, LATTICES[0], rng).stderr ** 2, tol**2
        )
        for size in LATTICES:
            if (result := _by_lattice(problem, control, size, rng)).stderr <= tol:
                break
        return result

    time, dt = burn_in(problem), first_step(problem)

    def walks(control: Approximation | None, dt: float) -> Walks:
        return Walks(
            problem, Stationary(dt, time), problem._inside[:, 0], np.array([time]), control
        )

    def variance(control: Approximation | None) -> float:
        return float(runner.run([walks(control, 4 * dt)], [128])[0].variance[0]) / time**2

    control = best_control(problem, variance, FIRST_PATHS * tol**2 / 4)
    score = Quantity(lambda dt: walks(control, dt), dt)
    sample(runner, [score], tol * time, None, budget)
    excess = control.excess if control else 0.0
    return Average(excess + score.value[0] / time, score.stderr[0] / time)


def mean(
    problem: Problem, function: Approximation, runner: Runner, tol: float, budget: float
) -> Average:
    if (means := function.basis.exact_means) is not None:
        return Average(float(means @ function.coefficients), 0.0)
    as_source = problem._but(_source=Function("source", function), _flux=ZERO)
    return average(as_source, runner, max(tol, function.rounding), budget)


def _by_lattice(
    problem: Problem, control: Approximation | None, size: int, rng: np.random.Generator
) -> Average:
    d, sums = problem.domain.dimension, []
    for shift in rng.random((SHIFTS, d + 1, 1)):
        blocks = quadrature(problem, even_cube(d + 1, size, shift))
        sums.append(np.sum([b.weights @ residual(problem, control, b) for b in blocks]))
    excess = control.excess if control else 0.0
    return Average(excess + float(np.mean(sums)), float(np.std(sums, ddof=1)) / SHIFTS**0.5)


def balanced(problem: Problem, has_horizon: bool) -> Problem:
    """The problem to walk on, once its data are checked for compatibility or made compatible."""
    if not problem._pure or (problem.imbalance == "keep" and has_horizon):
        return problem
    if problem.imbalance == "keep":
        raise ValueError('imbalance="keep" needs a scheme and a horizon; or use "subtract"')
    if problem.imbalance == "subtract" and not has_horizon:
        return problem  # a constant in the source cancels between a walk and its partner
    blocks = quadrature(problem, even_cube(problem.domain.dimension + 1, LATTICES[0] * 4))
    size = sum(block.weights @ np.abs(data(problem, block)) for block in blocks)
    source, flux = problem._source, problem._flux
    if problem.imbalance == "subtract":
        excess = _imbalance(problem, 1e-5 * size).value
        return problem._but(_source=Function("source", lambda x: source(x) - excess))

    def plausible(found: Average) -> bool:
        return abs(found.value) <= SLIGHT * size + 5 * found.stderr

    rng = np.random.default_rng(0)
    if problem._uniform_law:
        for lattice in LATTICES:  # a narrow peak in the data deserves a closer look
            found = _by_lattice(problem, None, lattice, rng)
            if plausible(found) and (found.stderr <= SLIGHT * size or lattice > LATTICES[0]):
                break
    else:  # this takes walks, so it is kept for as long as the data stay the same
        if (data_now := fingerprint(problem._signature())) not in problem._imbalances:
            problem._imbalances[data_now] = _imbalance(problem, 2 * SLIGHT * size)
        found = problem._imbalances[data_now]
    if plausible(found):
        return problem
    of_source = _imbalance(problem._but(_flux=ZERO), 2 * SLIGHT * size)
    flipped = Average(2 * of_source.value - found.value, 2 * of_source.stderr + found.stderr)
    total = f", or ∫ f + ∮ g = {found.value * problem.domain._volume:.4g}"
    hint = " They would balance with the sign of the flux flipped: n is the outward normal."
    raise ValueError(
        "the data break the compatibility condition, so there is no solution. With p the invariant "
        f"density, ∫ f p + ∮ g p must be 0, but this imbalance is "
        f"{with_error(*found) if found.stderr > 1e-4 * size else format(found.value, '.4g')}"
        f"{total if problem._uniform_law else ''}."
        f"{hint if plausible(flipped) and not flux.is_zero else ''} "
        'Correct the data, add a Dirichlet part, or pass imbalance="subtract" to Problem.'
    )


def _imbalance(problem: Problem, tol: float) -> Average:
    """With its own seed, so that the verdict on a problem is always the same."""
    with Runner([], seed=0, workers=1) as runner:
        return average(problem, runner, tol or 1e-300, 2e7)
