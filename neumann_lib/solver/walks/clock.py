"""How long the default method's steps last, from place to place.

The source is summed without bias whatever the mean step is, so each walker has its own mean step.
Wherever a bias arises, the step shrinks as the level rises, so that two levels measure that bias.
The *spread* of a step is its standard deviation along one axis, √(a · dt).

Around a place that needs short steps, a rare long step would land there with a large weight. So
steps are *cut off* at a time that grows with the distance from it. An exponential time has no
memory, so this is exact if a step that is cut off scores no source.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..fitting.splines.tree import Tree, leaf_at
from ..geometry.details import local_size
from ..problems.equation import Equation
from ..problems.tips import Tips, distance_to_tips
from ..runtime.arrays import Array
from ..runtime.jit import inline, query, stage
from ..tuning import (
    CUT_OFF,
    OF_TIME_LEFT,
    OVER_CUT_OFF,
    SHARE_OF_SIZE,
    SHORTEST_TIME,
    TAIL_MARGIN,
    TIP_GRADING,
)
from .coefficients import Table
from .interfaces import Layered, clearance
from .moves import Tensor
from .walkers import Walkers

Timing = tuple[float, float]  # a step's mean duration, and the time at which it is cut off


class Slowdown(NamedTuple):
    """Where steps are short so as to resolve a rough residual or a narrow coefficient.

    Both arrays have a row for each node of the tree, or no rows if there is no such place. A column
    describes the rough place that limits the step in the best conductor; a second column, if there
    are materials, describes the one that limits it in the worst.
    """

    tree: Tree
    factors: Array  # the mean step at the rough place, divided by the open-space step dt
    spreads: Array  # the largest spread of a move from the node that seldom reaches that place


_NONE = np.empty(0, np.int64)
NO_SLOWDOWN = Slowdown(
    Tree(np.empty(0), np.empty(0), _NONE, _NONE, _NONE, _NONE[:, None]), *np.empty((2, 0, 1))
)


class StepRule(NamedTuple):
    """The mean steps at level 0. Each further level divides them by four."""

    dt: float  # in open space, in the best conductor
    most_stretch: float = 1.0  # in a worse conductor a step is longer, by up to this factor
    interface_dt: float = np.inf  # the longest mean step next to an interface
    slowdown: Slowdown = NO_SLOWDOWN
    table: Table | None = None  # the coefficients, if Python need not evaluate them


class Clock(NamedTuple):
    """A `StepRule` at one level, in the form that kernels read."""

    dt: float  # the mean step in open space, in the best conductor
    # The factor by which cut-offs shrink: dt over the dt of level 0. It is at most 1, so that long
    # steps are no likelier at level −1.
    fineness: float
    full_size: float  # a step shrinks where the domain's local size is below this length
    least_share: float  # the least share of its open-space spread to which a step shrinks there
    tips: Tips | None  # singular corners, edges and rims, near which a step shrinks likewise
    tip_share: float  # as `least_share`, at a tip whose size is the domain's width
    most_diffusion: float
    longest_dt: float  # the longest mean step in any material
    interface_dt: float
    slowdown: Slowdown
    of_time_left: float  # the mean step is at most this share of the time left
    least_time: float  # less time left than this shortens the step no further


def new_clock(equation: Equation, rule: StepRule, level: int) -> Clock:
    """The clock of a rule at a level."""
    share, a = 4.0**-level, equation.most_diffusion
    dt = share * rule.dt
    # Steps that are long for the domain's width must start to shrink farther from a corner.
    full_size = max(equation.shape.width, (a * rule.dt) ** 0.5 / SHARE_OF_SIZE)
    return Clock(
        dt=dt,
        fineness=min(share, 1.0),
        full_size=full_size,
        least_share=min(dt * a / full_size**2, 1.0),  # the error at a corner then falls like dt
        tips=equation.tips,
        # The bias at a rim is in proportion to the shortest spread, which thus falls fourfold.
        tip_share=2.0**-level * rule.dt * a / full_size**2,
        most_diffusion=float(a),
        longest_dt=dt * rule.most_stretch,
        interface_dt=share * rule.interface_dt,
        slowdown=rule.slowdown,
        of_time_left=np.inf if equation.horizons is None else share * OF_TIME_LEFT,
        least_time=least_time(equation),
    )


def least_time(equation: Equation) -> float:
    """The time left below which steps stop shrinking as they approach the initial state."""
    return 0.0 if equation.horizons is None else SHORTEST_TIME * float(equation.horizons[0])


@stage
def set_steps(
    clock: Clock, geometry: Any, diffusion: Any, walkers: Walkers, cut_offs: Array
) -> None:
    """Set each walker's mean step, `walkers.dt`, and the time at which its step is cut off."""
    n, dt = walkers.count.live, walkers.dt
    for j in range(n):
        share = local_size(geometry, walkers.x, j) / clock.full_size
        dt[j], cut_offs[j] = clock.dt * min(max(share, clock.least_share), 1.0) ** 2, np.inf
    _shorten_near_tips(clock, clock.tips, walkers)
    is_uniform = clock.longest_dt <= clock.dt <= clock.interface_dt
    for j in range(0 if is_uniform and not len(clock.slowdown.factors) else n):
        dt[j], cut_offs[j] = _local_step(clock, diffusion, walkers, j)
    for j in range(min(n, len(walkers.time_left))):
        dt[j] = min(dt[j], clock.of_time_left * max(walkers.time_left[j], clock.least_time))


@stage
def _local_step(clock: Clock, diffusion: Any, walkers: Walkers, j: int) -> Timing:
    """The timing of walker j's step, adapted to its material, rough places and interfaces.

    `walkers.dt[j]` must hold the mean step that the geometry allows in the best conductor.
    """
    a, slowdown = min(_diffusion_at(diffusion, j), clock.most_diffusion), clock.slowdown
    # In a worse conductor the step lasts longer, so that its spread stays the same.
    own = min(walkers.dt[j] * clock.most_diffusion / a, clock.longest_dt), np.inf
    at_interface = clock.interface_dt, np.inf  # the step that may enter a better conductor
    if len(slowdown.factors):
        leaf = leaf_at(slowdown.tree, walkers.x, j)
        for k in range(slowdown.factors.shape[1]):
            there, spread = clock.dt * slowdown.factors[leaf, k], slowdown.spreads[leaf, k]
            rough = there, CUT_OFF * there
            own = _graded(clock, own, rough, spread**2 / a)
            at_interface = _graded(clock, at_interface, rough, spread**2 / clock.most_diffusion)
    if own[0] > at_interface[0]:
        # An interface that is farther away than `reach` is too seldom met to limit the step.
        reach = grading(own[0] / at_interface[0]) * np.sqrt(CUT_OFF * a * own[0] / clock.fineness)
        distance = _interface_clearance(diffusion, j, reach)
        if distance < reach:
            # A move that lasts `time` has a spread equal to the distance. One that lasts
            # `safe_time` stays `grading` spreads away; see "The local step" in docs/method.md.
            time = distance**2 / a
            safe_time = time / grading(time / (TAIL_MARGIN * at_interface[0])) ** 2
            own = _graded(
                clock,
                own,
                (at_interface[0], min(at_interface[1], CUT_OFF * at_interface[0])),
                safe_time,
            )
    return own


@register_jitable
def grading(excess: Any) -> Any:
    """The distance, in spreads, to keep from a place where a step weighs `excess` times too much.

    A move gets there with a chance of about exp(−grading² / 2), which makes up for that weight.
    """
    return np.sqrt(TAIL_MARGIN + 2 * np.log(np.maximum(excess, 1.0)))


@inline
def _graded(clock: Clock, step: Timing, there: Timing, safe_time: float) -> Timing:
    """Limit a step's timing so that it leads gradually to the timing `there` of a nearby place.

    A move that lasts `safe_time` is unlikely to reach that place.
    """
    return (
        min(step[0], max(there[0], OVER_CUT_OFF * clock.fineness * safe_time)),
        min(step[1], max(there[1], clock.fineness * safe_time)),
    )


@stage
def _shorten_near_tips(clock: Clock, tips: Tips | None, walkers: Walkers) -> None:
    """Limit each walker's step, so that its spread is proportional to its distance from a tip."""
    if tips is not None:
        x, d, reach = walkers.x, len(walkers.x), clock.full_size / TIP_GRADING
        for j in range(walkers.count.live):
            point = x[0, j], x[1, j], x[d - 1, j] * (d > 2)
            share = (
                distance_to_tips(tips, point, reach * clock.tip_share * tips.size, reach) / reach
            )
            walkers.dt[j] = min(walkers.dt[j], clock.dt * share**2)


@query
def _diffusion_at(diffusion: Any, j: int) -> float:
    """A bound on the eigenvalues of the diffusion at walker j."""
    return diffusion.a


@_diffusion_at.register(Tensor)
def _trace(tensor: Tensor, j: int) -> float:
    a, trace = tensor.inside, 0.0
    for i in range(len(a)):
        trace += a[i, i, min(j, a.shape[2] - 1)]
    return trace


@_diffusion_at.register(Layered)
def _layered_trace(layered: Layered, j: int) -> float:
    return _diffusion_at(layered.tensor, j)


@query
def _interface_clearance(diffusion: Any, j: int, within: float) -> float:
    """A lower bound on the distance from walker j to any interface, or `within` if that is less."""
    return within


@_interface_clearance.register(Layered)
def _layered_clearance(layered: Layered, j: int, within: float) -> float:
    return clearance(layered, j, within)
