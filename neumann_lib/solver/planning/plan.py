"""All that the default method decides before it walks, and how a checkpoint records that.

The record is complete in itself. A later version that would decide otherwise can still read the
control and the step from it, and so add to the tallies that go with it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.runner import Record
from ...walks.sampling import FEWEST_PATHS
from ..estimators.sampling import Method
from ..fits.basis import Approximation, Basis
from ..fits.control import SHARED_LANES, Control
from ..fits.poles import Poles
from ..fits.splines.evolution import Evolution
from ..fits.splines.piecewise import PiecewiseCubic
from ..fits.splines.tree import Tree
from ..problem.equation import GeneralEquation
from ..walks.coupled import OF_TIME_LEFT, Coupled
from ..walks.stepping import Slowdown
from .allowance import Allowance
from .jobs import PointWalks

NUMBERS = "dt", "burn_in", "variance", "steps", "sink_lattice", "level_error"  # format 2 lacks two
SPLINE_FIELDS = "rows", "powers", "reach", "excess", "mean", "mean_error"
BATCH_STEPS = 1e6  # so that threads share the work evenly, and a limit wastes little


class Plan(NamedTuple):
    """The control variate, the steps at level 0, and what pilots found out about such walks."""

    control: Control | None
    dt: float
    burn_in: float
    slowdown: Slowdown
    variance: float  # of a path at that step
    steps: float  # that it takes
    allowance: Allowance
    sink_lattice: int = 0  # see `Coupled`
    level_error: float = (
        0.0  # of the control's mean under the sinks' law, if walks have such partners
    )

    def scheme(self, level: int, times: Array | None, kind: type[Coupled] = Coupled) -> Coupled:
        """The walks at this level, each of which has steps a quarter as long as the last."""
        shorter = 4.0**level
        return kind(
            self.dt / shorter,
            self.burn_in,
            self.slowdown,
            times,
            OF_TIME_LEFT / shorter,
            self.sink_lattice,
            self.dt,
        )

    def lanes(self, equation: GeneralEquation, level: int) -> int:
        """The walks in a batch. Where Python steps in between steps, many must share its cost."""
        most = self.scheme(level, None).batch_paths(equation, None)
        fewest = min(most, SHARED_LANES) if equation.has_varying_motion else FEWEST_PATHS
        return int(np.clip(BATCH_STEPS / (self.steps * 4.0**level), fewest, most))

    def at_points(self, equation: GeneralEquation, starts: Array) -> Method:
        """How to sample u − control at the columns of `starts`."""
        times = equation.horizons_in_turn(starts.shape[1])

        def job(points: Array, level: int) -> PointWalks:
            scheme = self.scheme(level, None if times is None else times[points])
            walks = equation, scheme, starts[:, points], None, self.control
            return PointWalks(*walks, self.lanes(equation, level))

        return at_two_steps(equation, job, self.allowance.error, partial(self.lanes, equation))

    def record(self) -> Record:
        """As plain arrays, for a checkpoint."""
        numbers = {name: getattr(self, name) for name in NUMBERS}
        fields = numbers | _prefixed("allowance", self.allowance._asdict())
        fields |= _prefixed(
            "slowdown", self.slowdown.tree._asdict() | {"factors": self.slowdown.factors}
        )
        control = self.control
        if isinstance(control, Evolution):
            fields |= _prefixed("time", {"knots": control.knots, "amplitudes": control.amplitudes})
            control = control.shapes
        if isinstance(control, PiecewiseCubic):
            own = {name: getattr(control, name) for name in SPLINE_FIELDS}
            fields |= _prefixed("spline", control.tree._asdict() | own)
        elif control is not None:
            poles, degrees = control.basis.poles, control.basis.polynomials.degrees
            basis = {
                "degrees": degrees,
                "poles": poles.poles,
                "scales": poles.scales,
                "slopes": poles.slopes,
            }
            fields |= _prefixed(
                "global", basis | {"coefficients": control.coefficients, "excess": control.excess}
            )
        return {name: np.asarray(value) for name, value in fields.items()}

    @classmethod
    def from_record(cls, record: Record, equation: GeneralEquation) -> "Plan":
        """The inverse of `record`."""
        fields: dict[str, Any] = {
            name: array if array.ndim else array.item() for name, array in record.items()
        }
        control: Control | None = None
        if spline := _unprefixed("spline", fields):
            control = PiecewiseCubic(_pop_tree(spline), **spline, media=equation.media)
            if (in_time := _unprefixed("time", fields)) and equation.horizons is not None:
                control = Evolution(control, **in_time, horizons=equation.horizons)
        elif fit := _unprefixed("global", fields):
            poles = Poles(fit["poles"], fit["scales"], fit["slopes"])
            basis = Basis(equation, tuple(map(tuple, fit["degrees"].tolist())), poles)
            control = Approximation(basis, fit["coefficients"], fit["excess"])
        slow = _unprefixed("slowdown", fields)
        slowdown, allowance = (
            Slowdown(_pop_tree(slow), **slow),
            Allowance(**_unprefixed("allowance", fields)),
        )
        numbers = {name: fields[name] for name in NUMBERS if name in fields}
        return cls(control, slowdown=slowdown, allowance=allowance, **numbers)


def at_two_steps(
    equation: GeneralEquation,
    job: Callable[[Array, int], PointWalks],
    allowance: Callable[[Array, Array], Array],
    lanes: Callable[[int], int] | None = None,
) -> Method:
    """The way to sample such walks. Where their bias is of order ½ only, twice as much is left as
    is subtracted: at bent interfaces, and at a patch's rim unless steps shorten there."""
    is_slow = equation.media or (equation.patches and equation.shape.dimension > 3)
    return Method(job, True, lanes, allowance, 2.0 if is_slow else 1.0)


def _prefixed(prefix: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": value for name, value in fields.items()}


def _unprefixed(prefix: str, fields: dict[str, Any]) -> dict[str, Any]:
    start = prefix + "."
    return {
        name.removeprefix(start): value for name, value in fields.items() if name.startswith(start)
    }


def _pop_tree(fields: dict[str, Any]) -> Tree:
    return Tree(*(fields.pop(name) for name in Tree._fields))
