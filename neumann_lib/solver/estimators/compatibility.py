"""Check or enforce the compatibility condition ∫ f p + ∮ g p = 0 of a pure Neumann problem.

p is the invariant density, and the left-hand side is the *imbalance*. It is found by quadrature
if p is uniform, and otherwise by walks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...paper.checks import with_error
from ...paper.problem import SLIGHT
from ..fitting.splines.cells import Cells
from ..planning import local_fit
from ..planning.features import source_features
from ..planning.goal import TINY, Goal
from ..problems.equation import Equation
from ..problems.functions import ZERO, Function, LessConstant
from ..problems.piecewise import Piecewise
from ..problems.search import Feature
from ..runtime.arrays import Array, fingerprint
from ..runtime.runner import Runner
from ..walks.blocks import data
from ..walks.quadrature import LATTICES, Average, Lattices
from ..walks.time_scales import TimeScales
from .invariant import score_rate

IMBALANCE_STEPS = 2e7  # the most steps that are planned for measuring an imbalance
# For each equation, the imbalances that walks have measured, each with the steps that it took.
_CACHE: WeakKeyDictionary[Equation, dict[Any, tuple[Average, int]]] = WeakKeyDictionary()


def balanced_to_horizon(equation: Equation, runner: Runner) -> Equation:
    """The equation for walks that stop at a horizon: checked or made compatible, as chosen."""
    steady = (
        equation if equation.initial is None else replace(equation, initial=None, horizons=None)
    )
    needs_no_balance = equation.initial is not None and equation.imbalance == "raise"
    if not steady.is_pure_neumann or equation.imbalance == "keep" or needs_no_balance:
        return equation
    if "imbalance" not in runner.records:
        excess, scales = 0.0, TimeScales(steady, runner.spend)
        if equation.imbalance == "raise":
            check_balance(equation, scales, runner)
        else:
            excess = _imbalance(steady, scales, runner, 1e-5 * size_of_data(steady)).value
        runner.keep("imbalance", {"subtracted": np.array(excess)})
    return with_source_lowered(equation, runner.records["imbalance"]["subtracted"].item())


def with_source_lowered(equation: Equation, excess: float) -> Equation:
    """The equation with the constant `excess` subtracted from its source."""
    if not excess:
        return equation
    source = equation.source
    if isinstance(whole := source.given, Piecewise):
        # The source stays piecewise, so that thin materials keep their own quadrature.
        terms = {term: _minus_constant(term, excess) for term in whole.terms}
        lowered = replace(whole, terms=tuple(terms[term] for term in whole.terms))
        return replace(equation, source=source.derived("source", lowered))
    return replace(equation, source=_minus_constant(source, excess))


def _minus_constant(function: Function, by: float) -> Function:
    """The function minus a constant."""
    if function.constant is not None:
        return function.derived(function.name, function.constant.item() - by)
    return function.derived(function.name, LessConstant(function, by))


def check_balance(
    equation: Equation, scales: TimeScales, runner: Runner, features: Sequence[Feature] = ()
) -> None:
    """Raise a ValueError if the data must balance, and clearly do not.

    Nothing need be subtracted: a constant in the source cancels between a walk and its partner.
    """
    if not equation.is_pure_neumann or equation.imbalance == "subtract":
        return
    if equation.imbalance == "keep":
        raise ValueError('imbalance="keep" needs a horizon, as u grows for ever; or use "subtract"')
    if len(features) > len(local_fit.resolved(features, equation.shape.dimension)):
        return  # there are too many features for any affordable quadrature to resolve
    size, found = (
        _by_cells(equation, features, runner) if features else (size_of_data(equation), None)
    )
    if not size:
        return
    if not equation.has_uniform_law:
        room = min(IMBALANCE_STEPS, runner.steps_left() / 4)
        known = _CACHE.setdefault(equation, {})
        key = fingerprint([*equation.signature(), features, room])
        if key in known:
            runner.steps += known[key][1]  # so that a call's limits do not depend on earlier calls
        else:
            scales.burn_in  # noqa: B018  (its work is counted apart, once for the call)
            before = runner.steps
            measured = _imbalance(equation, scales, runner, 2 * SLIGHT * size, features)
            known[key] = measured, runner.steps - before
        found = known[key][0]
    elif found is None:
        found = _imbalance_by_lattices(_with_uniform_sources(equation), size)
    imbalance_of = partial(_imbalance, scales=scales, runner=runner, tol=2 * SLIGHT * size)
    _refuse_imbalance(equation, found, size, imbalance_of)


def size_of_data(equation: Equation) -> float:
    """∫ |f| + ∮ |g| per unit volume, with the point sources. An imbalance is judged against it."""
    blocks = Lattices(equation).blocks(LATTICES[1], np.random.default_rng(0))
    integral = sum(float(b.weights @ np.abs(data(equation, b))) for b in blocks)
    return float(np.abs(_point_shares(equation)).sum()) + integral / equation.shape.volume


def _imbalance_by_lattices(equation: Equation, size: float) -> Average:
    """The imbalance if p is uniform, on finer lattices if the data seem unbalanced or peaked."""
    rng, volume = np.random.default_rng(0), equation.shape.volume
    for points in LATTICES[:3]:
        found = Lattices(equation).estimate(lambda b: data(equation, b) / volume, points, rng)
        if _could_be_zero(found, size) and (found.stderr <= SLIGHT * size or points > LATTICES[0]):
            break
    return found


def _point_shares(equation: Equation) -> Array:
    """The strengths of the point sources, per unit volume."""
    sources = equation.point_sources
    return np.zeros(0) if sources is None else sources.strengths / equation.shape.volume


def _with_uniform_sources(equation: Equation) -> Equation:
    """The equation with its point sources distributed over the domain, if p is uniform.

    The imbalance is then unchanged.
    """
    if equation.point_sources is None or not equation.has_uniform_law:
        return equation
    return with_source_lowered(
        replace(equation, point_sources=None), -_point_shares(equation).sum()
    )


def _imbalance(
    equation: Equation,
    scales: TimeScales,
    runner: Runner,
    tol: float,
    features: Sequence[Feature] = (),
) -> Average:
    """The imbalance ∫ f p + ∮ g p. Its seed is fixed, so a problem always gets the same verdict."""
    with runner.aside(seed=0, planned=IMBALANCE_STEPS) as side:
        equation = _with_uniform_sources(equation)
        features = [*features, *source_features(equation)]
        return score_rate(equation, scales, side, "imbalance", Goal(1, tol or TINY), features)


def _by_cells(
    equation: Equation, features: Sequence[Feature], runner: Runner
) -> tuple[float, Average]:
    """The data's size, and their imbalance under a uniform law, by rules that resolve features.

    The error comes from comparing two such rules.
    """
    sums = []
    for finer in 0, 1:
        cells = local_fit.cells_around(Cells.over(equation), features, finer)
        runner.spend(local_fit.cost_of(cells) / 20, "checking the balance")
        scores = np.concatenate([b.weights * data(equation, b) for b, _ in cells.blocks()])
        sums.append(scores.sum() / equation.shape.volume + _point_shares(equation).sum())
    size = float(np.abs(scores).sum()) / equation.shape.volume
    points = float(np.abs(_point_shares(equation)).sum())
    # Two rules can agree by chance where the data jump, and there err by about a hundredth.
    return size + points, Average(float(sums[1]), max(abs(sums[1] - sums[0]), 0.01 * size))


def _refuse_imbalance(
    equation: Equation, found: Average, size: float, imbalance_of: Callable[[Any], Average]
) -> None:
    """Raise a ValueError unless the imbalance `found` could be zero.

    The message gives a hint if −g would balance f. To find that out, `imbalance_of` is called on
    the equation without its flux.
    """
    if _could_be_zero(found, size):
        return
    amount = with_error(*found) if found.stderr > 1e-4 * size else f"{found.value:.4g}"
    if equation.has_uniform_law:
        amount += f", or ∫ f + ∮ g = {found.value * equation.shape.volume:.4g}"
    hint = ""
    if not equation.flux.is_zero:
        of_source = imbalance_of(replace(equation, flux=ZERO))
        flipped = Average(2 * of_source.value - found.value, 2 * of_source.stderr + found.stderr)
        if _could_be_zero(flipped, size):
            hint = " They would balance with the sign of the flux flipped: n is the outward normal."
    raise ValueError(
        "the data break the compatibility condition, so there is no solution. With p the invariant "
        f"density, ∫ f p + ∮ g p must be 0, but this imbalance is {amount}.{hint} "
        'Correct the data, add a Dirichlet part, or pass imbalance="subtract" to Problem. '
        "For a body that warms up or cools down, give Problem an `initial` state, and a horizon."
    )


def _could_be_zero(imbalance: Average, size: float) -> bool:
    """Whether the imbalance is within the tolerance plus five standard errors of zero."""
    return abs(imbalance.value) <= SLIGHT * size + 5 * imbalance.stderr
