"""The constant that gives a control the same mean under the sinks' law as the solution has.

See `walks/sinks.py`. The difference u − control then has mean zero, as pairs of walks need.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..fitting.basis import NO_POLES, Approximation, Basis
from ..fitting.control import Control, KnownPart, residual
from ..fitting.splines.piecewise import PiecewiseCubic
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..walks.blocks import Block, data
from ..walks.quadrature import Lattices
from ..walks.sinks import sink_rates
from .goal import Goal


def shifted_to_balance(
    equation: Equation,
    control: Control | None,
    lattice: int,
    goal: Goal,
    runner: Runner,
    name: str,
) -> tuple[Control, float]:
    """The control shifted to satisfy the heat balance, and the standard error of the shift.

    The balance is ∫ c u + ∮ r u = ∫ f + ∮ g. The shift is what the control leaves unbalanced,
    divided by the total rate of the sinks, ∫ c + ∮ r. It is integrated to the goal's `tol`, on
    lattices of at least `lattice` points.
    """
    rng = np.random.default_rng([runner.seed, first_stage(f"{name} level")])
    known, sources = KnownPart.of(equation, control), equation.point_sources
    inside = not (equation.source.is_zero and equation.absorption.is_zero)
    lattices, rough = Lattices(equation, inside, least=lattice), Goal(1, np.inf)
    rate, shift = lattices.integral(partial(sink_rates, equation), rough, runner, rng).value, 0.0

    def by_data(block: Block) -> Array:
        """The integrand of the shift: the data, minus what the sinks take from the control."""
        taken = sink_rates(equation, block) * (known(block.points) + shift)
        return (data(equation, block) - taken) / rate

    def by_residual(block: Block) -> Array:
        """An integrand with the same integral, by Gauss's theorem, but small if the fit is good."""
        return (residual(equation, control, block) - sink_rates(equation, block) * shift) / rate

    forms = [(lattices, by_data, sources.strengths.sum() / rate if sources else 0.0)]
    if isinstance(control, Approximation):
        forms.append((lattices._replace(inside=True), by_residual, 0.0))
    # Each form is (lattices, integrand, share of the point sources). Use the least noisy one.
    trials = [(form[0].integral(form[1], rough, runner, rng), form) for form in forms]
    first, (lattices, integrand, from_points) = min(trials, key=lambda trial: trial[0].stderr)
    # The integrands read `shift`, so the second integral gives only what the first one missed.
    # That is small, so the error of `rate` no longer matters.
    shift = first.value + from_points
    second = lattices.integral(integrand, goal, runner, rng)
    return _plus_constant(equation, control, shift + second.value + from_points), second.stderr


def _plus_constant(equation: Equation, control: Control | None, constant: float) -> Control:
    """The control plus a constant. If there is no control, the result is that constant alone."""
    if isinstance(control, PiecewiseCubic):
        powers = control.powers + constant * np.eye(1, control.powers.shape[1])
        return replace(control, powers=powers, mean=control.mean + constant)
    if control is None:
        control = Approximation(
            Basis(equation, ((0,) * equation.shape.dimension,), NO_POLES), np.zeros(1)
        )
    assert isinstance(control, Approximation)  # a control in time is never shifted
    return control._replace(
        coefficients=control.coefficients + constant * np.eye(1, control.basis.size)[0]
    )
