"""All that the default method decides before it walks, and how a checkpoint records that.

The record is complete in itself. A later version that would decide otherwise can still read the
control and the step from it, and so add to the tallies that go with it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..estimators.sampling import Method
from ..fitting.control import SHARED_LANES, Control, PointWalks
from ..fitting.global_fit import Approximation, Basis
from ..fitting.poles import Poles
from ..fitting.splines.evolution import Evolution
from ..fitting.splines.piecewise import PiecewiseCubic
from ..fitting.splines.rules import has_singular_edges
from ..fitting.splines.tree import Lookup, Tree
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Record
from ..tuning import BATCH_STEPS, FEWEST_PATHS
from ..walks.batch import needs_python
from ..walks.clock import Slowdown, StepRule
from ..walks.coefficients import Table
from ..walks.coupled import Coupled
from .allowance import Allowance

# The fields that a record holds.
NUMBERS = "burn_in", "variance", "steps", "sink_lattice", "level_error"
RULE_NUMBERS = "dt", "most_stretch", "interface_dt"
SPLINE_FIELDS = "powers", "reach", "excess", "mean", "mean_error"


class Plan(NamedTuple):
    """The control variate, the steps at level 0, and what pilots found out about such walks."""

    control: Control | None
    rule: StepRule
    burn_in: float  # see `Coupled`
    variance: float  # the variance of one path's score at level 0
    steps: float  # the work of one path at level 0
    allowance: Allowance
    sink_lattice: int = 0  # see `Coupled`
    # The standard error of the control's mean under the sinks' law, if partners come from it.
    level_error: float = 0.0

    def scheme(self, level: int, times: Array | None, kind: type[Coupled] = Coupled) -> Coupled:
        """The scheme at this level. Each level's steps are a quarter as long as the last one's."""
        return kind(self.rule, level, self.burn_in, times, self.sink_lattice)

    def lanes(self, equation: Equation, level: int) -> int:
        """The number of walks in a batch at this level.

        If Python must evaluate coefficients between steps, batches are large enough to share that
        cost.
        """
        most = self.scheme(level, None).batch_paths(equation, None)
        fewest = (
            min(most, SHARED_LANES) if needs_python(equation, self.rule.table) else FEWEST_PATHS
        )
        return int(np.clip(BATCH_STEPS / (self.steps * 4.0**level), fewest, most))

    def at_points(self, equation: Equation, starts: Array) -> Method:
        """How to sample u − control at the columns of `starts`."""
        times = equation.cycled_horizons(starts.shape[1])

        def job(points: Array, level: int) -> PointWalks:
            scheme = self.scheme(level, None if times is None else times[points])
            walks = equation, scheme, starts[:, points], None, self.control
            return PointWalks(*walks, self.lanes(equation, level))

        return at_two_steps(equation, job, self.allowance.error, partial(self.lanes, equation))

    def record(self) -> Record:
        """The plan as plain arrays, for a checkpoint."""
        numbers = {name: getattr(self, name) for name in NUMBERS}
        numbers |= {name: getattr(self.rule, name) for name in RULE_NUMBERS}
        fields = numbers | _prefixed("allowance", self.allowance._asdict())
        fields |= _prefixed(
            "slowdown",
            self.rule.slowdown.tree._asdict()
            | {"factors": self.rule.slowdown.factors, "spreads": self.rule.slowdown.spreads},
        )
        if (table := self.rule.table) is not None:
            fields |= _prefixed(
                "table", table.tree._asdict() | dict(zip(Table._fields[1:], table[1:], strict=True))
            )
        fields |= control_record(self.control)
        return {name: np.asarray(value) for name, value in fields.items()}

    @classmethod
    def from_record(cls, record: Record, equation: Equation) -> "Plan":
        """The inverse of `record`."""
        fields = _with_plain_numbers(record)
        control = recorded_control(record, equation)
        slow = _unprefixed("slowdown", fields)
        tree = _popped(Tree, slow)
        slowdown, allowance = Slowdown(tree, **slow), Allowance(**_unprefixed("allowance", fields))
        numbers = {name: fields[name] for name in NUMBERS}
        steps = {name: fields[name] for name in RULE_NUMBERS}
        if table := _unprefixed("table", fields):
            steps["table"] = Table(_popped(Tree, table), **table)
        return cls(control, StepRule(**steps, slowdown=slowdown), allowance=allowance, **numbers)


def control_record(control: Control | None) -> dict[str, Any]:
    """A control as plain arrays and numbers, for a checkpoint."""
    fields: dict[str, Any] = {}
    if isinstance(control, Evolution):
        fields |= _prefixed("time", {"knots": control.knots, "amplitudes": control.amplitudes})
        control = control.shapes
    if isinstance(control, PiecewiseCubic):
        own = {name: getattr(control, name) for name in SPLINE_FIELDS}
        fields |= _prefixed("spline", control.tree._asdict() | control.lookup._asdict() | own)
    elif control is not None:
        fields |= _prefixed(
            "global",
            control.basis.record()
            | {"coefficients": control.coefficients, "excess": control.excess},
        )
    return fields


def recorded_control(record: Record, equation: Equation, prefix: str = "") -> Control | None:
    """The inverse of `control_record`, from the entries whose names have this prefix."""
    fields = _with_plain_numbers(record)
    control: Control | None = None
    if spline := _unprefixed(prefix + "spline", fields):
        tree, lookup = _popped(Tree, spline), _popped(Lookup, spline)
        control = PiecewiseCubic(tree, lookup, **spline, media=equation.media)
        if (in_time := _unprefixed(prefix + "time", fields)) and equation.horizons is not None:
            control = Evolution(control, **in_time, horizons=equation.horizons)
    elif fit := _unprefixed(prefix + "global", fields):
        poles = Poles(fit["poles"], fit["scales"], fit["slopes"])
        basis = Basis(equation, tuple(map(tuple, fit["degrees"].tolist())), poles)
        control = Approximation(basis, fit["coefficients"], fit["excess"])
    return control


def _with_plain_numbers(record: Record) -> dict[str, Any]:
    """The record, with its arrays of no dimensions converted to Python numbers."""
    return {name: array if array.ndim else array.item() for name, array in record.items()}


def at_two_steps(
    equation: Equation,
    job: Callable[[Array, int], PointWalks],
    allowance: Callable[[Array, Array], Array],
    lanes: Callable[[int], int] | None = None,
) -> Method:
    """The `Method` that samples these jobs at two step sizes, and extrapolates to dt = 0."""
    return Method(
        job, two_steps=True, lanes=lanes, allowance=allowance, bias_weight=bias_weight(equation)
    )


def bias_weight(equation: Equation) -> float:
    """The bias that may remain after extrapolation, as a multiple of the bias subtracted.

    It is 2 where the bias may be of order ½ only: at bent interfaces, along a solid's singular
    edges, and at a patch's rim above three dimensions, where steps do not shorten. Otherwise it is
    1.
    """
    has_open_rims = equation.shape.dimension > 3 and equation.patches
    return 2.0 if equation.media or has_open_rims or has_singular_edges(equation) else 1.0


def _prefixed(prefix: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": value for name, value in fields.items()}


def _unprefixed(prefix: str, fields: dict[str, Any]) -> dict[str, Any]:
    """The entries whose names start with this prefix and a dot, with both removed."""
    start = prefix + "."
    return {
        name.removeprefix(start): value for name, value in fields.items() if name.startswith(start)
    }


def _popped(kind: Any, fields: dict[str, Any]) -> Any:
    """Build a named tuple of type `kind` by removing its fields from `fields`."""
    return kind(*(fields.pop(name) for name in kind._fields))
