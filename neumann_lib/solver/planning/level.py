"""The constant that gives a control the same mean under the sinks' law as the solution has.

See `walks/sinks.py`. The residual u − control then has mean zero, as pairs of walks need.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...runtime.arrays import Array
from ...runtime.runner import Runner, first_stage
from ...walks.blocks import Block, data
from ...walks.quadrature import SHIFTS, Average, by_lattice
from ..estimators.quadrature import by_growing_lattices
from ..fits.basis import Approximation, Basis
from ..fits.control import Control, KnownPart
from ..fits.poles import Poles
from ..fits.splines.piecewise import PiecewiseCubic
from ..problem.equation import GeneralEquation
from ..walks.sinks import sink_rates
from .goal import Goal

SHARE_OF_LIMITS = 0.75  # at which this work stops, to leave some for the walks


def levelled(
    equation: GeneralEquation,
    control: Control | None,
    lattice: int,
    goal: Goal,
    runner: Runner,
    name: str,
) -> tuple[Control, float]:
    """The control plus that constant, and the constant's standard error, within the goal's `tol`.

    The heat balance is integrated on lattices of at least `lattice` points.
    """
    rng, known = (
        np.random.default_rng([runner.seed, first_stage(f"{name} level")]),
        KnownPart.of(equation, control),
    )
    sources = equation.point_sources
    at_points = 0.0 if sources is None else sources.strengths.sum() / equation.shape.volume
    runner.spend(SHIFTS * lattice, "balancing the sinks")
    rate = by_lattice(equation, partial(sink_rates, equation), lattice, rng).value
    level = 0.0

    def gain(block: Block) -> Array:
        """What enters at the block's points, less what the sinks take of the raised control."""
        return data(equation, block) - sink_rates(equation, block) * (known(block.points) + level)

    def correction(size: int) -> Average:
        found = by_lattice(equation, gain, size, rng)
        return Average((found.value + at_points) / rate, found.stderr / rate)

    # After a first correction the next is small, so that the error of `rate` no longer matters.
    level = by_growing_lattices(correction, Goal(1, np.inf), runner, SHARE_OF_LIMITS, lattice).value
    last = by_growing_lattices(correction, goal, runner, SHARE_OF_LIMITS, lattice)
    return _raised(equation, control, level + last.value), last.stderr


def _raised(equation: GeneralEquation, control: Control | None, constant: float) -> Control:
    if isinstance(control, PiecewiseCubic):
        return replace(
            control, powers=control.powers + constant * np.eye(1, control.powers.shape[1])
        )
    if control is None:
        no_poles = Poles(np.empty((0, 2)), np.empty(0), np.empty(0, complex))
        control = Approximation(
            Basis(equation, ((0,) * equation.shape.dimension,), no_poles), np.zeros(1)
        )
    assert isinstance(control, Approximation)  # a problem with an initial state has no level
    return control._replace(
        coefficients=control.coefficients + constant * np.eye(1, control.basis.size)[0]
    )
