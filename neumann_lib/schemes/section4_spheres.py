"""Section 4.1: the walk on spheres. The walk itself is `walk_on_spheres`.

A walker jumps to a uniform point of the largest circle around it within the domain, until
it is within ε of the wall. There a Dirichlet side ends the walk, and a reflecting one scores g and
puts the walker back inside.
"""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..domains import queries
from ..paper.checks import one_of, positive, whole
from ..paper.exit_law import Table, exit_table, trajectory_table
from ..problem import Equation
from ..runtime.arrays import Array
from ..runtime.jit import inline, kernel
from ..runtime.random import Stream, fill_directions, new_stream, uniform
from ..walks.blocks import BLOCK_NUMBERS, EXIT, FLUX, SOURCE, Block, drain
from ..walks.records import Records, new_records
from ..walks.scheme import Scheme, first_unhandled
from .section4_boundary import CUSTOM, MOST_BOUNCES, RULES, Jump, leave_wall
from .section4_custom_rule import JUMPS, Rule, draw_jumps, rule_digest
from .section4_interior import cross_spheres, rescore_at_horizon
from .section4_lanes import SHRINK, Lanes, Setting, close_lane, new_lanes, start_path

HANDLED = "diffusion", "dirichlet", "concavity"  # the `Equation.features` that it accepts
LANES = 512  # the number of walkers that advance together
BLOCK = BLOCK_NUMBERS // 2  # the number of source points that are scored at a time
NO_TRAJECTORIES = Table(np.empty(0), np.empty((0, 0), np.complex64))


@kernel
def walk_on_spheres(
    geometry: Any,
    setting: Setting,
    lanes: Lanes,
    stream: Stream,
    sources: Records,
    fluxes: Records,
    exits: Records,
) -> int:
    """Walk until about BLOCK records are written, and return the number of spheres crossed.

    Many walkers advance together, each in one *lane*: one index of the arrays in `lanes`. A round
    moves every walker by one sphere, in loops that vectorise. Only the few walkers that are then
    at the wall or past a horizon are handled one by one.
    """
    while lanes.count.in_use < LANES and start_path(setting, lanes, lanes.count.in_use):
        lanes.count.in_use += 1
    # The start's distance from the wall is measured only once, because that can be slow: from the
    # centre of a regular polygon, every edge is equally near.
    start = complex(setting.starts[0, 0], setting.starts[1, 0])
    start_distance = queries.plane_distance(geometry, start.real, start.imag, lanes.scratch)
    # The table is in random order, so a block can read consecutive columns, which is faster.
    spheres, columns = 0, setting.exit_table.shape[1] - LANES
    first_column = int(uniform(stream) * columns)

    while lanes.count.in_use and max(sources.size[0], fluxes.size[0]) < BLOCK:
        if setting.rule == CUSTOM and lanes.count.jumps < LANES:
            break  # return to Python, which draws more jumps from the user's rule
        n, first_record = lanes.count.in_use, sources.size[0]
        column = (first_column + spheres) % columns
        fill_directions(stream, lanes.cos, lanes.sin, n)
        cross_spheres(setting, lanes, column, sources)
        _measure_radii(geometry, lanes, start, start_distance)
        # Go backwards, because closing a lane moves the last walker into it.
        for k in range(_list_flagged_lanes(lanes, setting.layer) - 1, -1, -1):
            j, alive = lanes.flagged[k], True
            if lanes.clock[j] >= lanes.deadline[j]:
                tau, row = setting.exit_table[0, column + j], first_record + j
                alive = rescore_at_horizon(setting, lanes, j, row, tau, stream, sources)
            if not alive and setting.as_paper:
                _finish_excursion(geometry, setting, lanes, j, stream)
            if (alive or setting.as_paper) and lanes.radius[j] <= setting.layer:
                alive = leave_wall(geometry, setting, lanes, j, stream, sources, fluxes, exits)
            if not alive and not start_path(setting, lanes, j):
                close_lane(lanes, j)
        spheres += n
    return spheres


@inline
def _measure_radii(geometry: Any, lanes: Lanes, start: complex, start_distance: float) -> None:
    """Set the radius of each walker's next sphere to its distance from the boundary."""
    x, y, radius = lanes.x, lanes.y, lanes.radius
    n, scratch = lanes.count.in_use, lanes.scratch
    if queries.is_convex(geometry):  # the query is cheap, and this loop vectorises
        for j in range(n):
            radius[j] = SHRINK * queries.plane_distance(geometry, x[j], y[j], scratch)
        return
    for j in range(n):
        at_start = complex(x[j], y[j]) == start
        distance = (
            start_distance if at_start else queries.plane_distance(geometry, x[j], y[j], scratch)
        )
        radius[j] = SHRINK * distance


@inline
def _list_flagged_lanes(lanes: Lanes, layer: float) -> int:
    """List the lanes at the wall or past a horizon in `lanes.flagged`, and return their number.

    The loops have no branches, which the processor would often mispredict.
    """
    n, flagged, count = lanes.count.in_use, lanes.flagged, np.uint32(0)
    for j in range(n):
        flagged[j] = (lanes.radius[j] <= layer) | (lanes.clock[j] >= lanes.deadline[j])
    for j in range(n):
        flag, flagged[count] = np.uint32(flagged[j]), j
        count += flag
    return int(count)


@inline
def _finish_excursion(
    geometry: Any, setting: Setting, lanes: Lanes, j: int, stream: Stream
) -> None:
    """Walk on from the last horizon to the wall, with the clock stopped and no source.

    The paper does not say so, but its tables agree best with this one last score of g.
    """
    lanes.clock[j] = lanes.deadline[j]
    while lanes.radius[j] > setting.layer:
        angle = 2 * np.pi * uniform(stream)
        lanes.x[j] = lanes.point[0] = lanes.x[j] + lanes.radius[j] * np.cos(angle)
        lanes.y[j] = lanes.point[1] = lanes.y[j] + lanes.radius[j] * np.sin(angle)
        lanes.radius[j] = SHRINK * queries.nearest(geometry, lanes.point, np.inf)[0]


@dataclass(frozen=True)
class WalkOnSpheres(Scheme):
    """The walk on spheres of section 4, for a constant multiple of the Laplacian in the plane.

    A walker that reaches a reflecting wall adds a score, and jumps back in by a length of about
    `h`. The `rule` says how::

        rule       jump (inward, along the wall)           score                  bias
        "fd1"      (h, 0)                                  2hg                    O(h)
        "fd2"      (h, ±h)                                 2hg                    O(h)
        "diamond"  (h, 0) or, half of the time, (0, ±h)    hg + h²f/2             O(h²)
        "fd3"      (h, ±h)                                 2hg + h²f(at depth h)  O(h²)
        "kinetic"  exponential of mean h, any way inward   4hg/π + h²f            O(h²)

    Times and source points come from the tables of `exit_law`. These take a few seconds to make on
    first use, and about 100 MB of the user's cache folder.

    Args:
        h: the size of a jump from the wall.
        rule: one of the names above, or a function of your own that returns an `nl.Jump`.
        layer: the distance at which a walker counts as having reached the wall, as a fraction of
            the domain's half-width. That distance is the paper's ε.
        corners: what happens when a jump meets another wall. With `"mended"`, the jump is mirrored
            in that wall and scores its flux, and h is halved near a Dirichlet wall. With `"paper"`,
            h is halved until the jump lands inside (except for the diamond rule), and a walk that
            reaches its horizon goes on to score g at the wall once more. That reproduces the
            paper's tables, and adds a bias O(h).
        trajectories: the number of stored paths, which serve a sphere that contains a horizon.
        positions: the number of positions on each stored path.

    Example:
        >>> scheme = nl.WalkOnSpheres(h=0.1, rule="kinetic")
        >>> estimate = nl.solve(nl.examples.mixed(0.1), [0, 0], scheme=scheme, tol=0.005, seed=1)
        >>> print(estimate.value.round(1))
        [1.]
    """

    h: float
    rule: str | Rule = "fd3"
    layer: float = 1e-6
    corners: str = "mended"
    _: KW_ONLY
    trajectories: int = 10**5
    positions: int = 100

    def __post_init__(self) -> None:
        if callable(self.rule):
            rule_digest(self.rule)
        else:
            one_of("rule", self.rule, *RULES)
        one_of("corners", self.corners, "mended", "paper")
        checked = {
            "h": positive("h", self.h),
            "layer": positive("layer", self.layer),
            "trajectories": whole("trajectories", self.trajectories, 1, 1e6),
            "positions": whole("positions", self.positions, 1, 5e7 // self.trajectories),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def check(self, equation: Equation) -> None:
        d, unhandled = equation.shape.dimension, first_unhandled(equation, HANDLED)
        if obstacle := f"dimension {d}" if d != 2 else unhandled and unhandled[1]:
            raise ValueError(
                "nl.WalkOnSpheres serves the Laplacian in the plane, but this problem has "
                f"{obstacle}; use nl.Euler, or leave out `scheme` for the default method"
            )
        if self.h > (half_width := equation.shape.width / 2) * (1 + 1e-9):
            raise ValueError(
                f"h = {self.h:g} is too large for a domain of half-width {half_width:.3g}; "
                f"take h well below that, such as {half_width / 10:.2g}"
            )
        if self.h < 10 * (layer := self._thickness(equation)):
            raise ValueError(
                f"h = {self.h:g} must be at least ten times the absorption layer, here "
                f"{layer:.3g} thick, or walks would not get clear of it; raise h or lower `layer`"
            )

    def identity(self, equation: Equation) -> Any:
        return (replace(self, rule="fd3"), rule_digest(self.rule)) if callable(self.rule) else self

    def batch_paths(self, equation: Equation, horizons: Array | None) -> int:
        # Lanes are idle near the end of a batch, so each gets many paths, unless paths are long.
        width, diffusion = equation.shape.width, equation.least_diffusion
        ends = [width**2 / diffusion] if horizons is None else horizons
        spheres = 50 + 40 * ends[-1] * diffusion / (width * self.h) + 100 * len(ends)
        return LANES * int(np.clip(4e4 / spheres, 1, 16))

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        setting = self._setting(equation, starts, horizons)
        # Each buffer holds a block, plus the most records that one more round can write.
        sources = new_records(2, BLOCK + LANES * (len(setting.horizons) + 3))
        fluxes = new_records(2, BLOCK + LANES * (MOST_BOUNCES + 1))
        exits = new_records(2, BLOCK + LANES)
        geometry, lanes, stream = equation.geometry, new_lanes(LANES), new_stream(rng)
        while lanes.count["in_use"] or lanes.count["started"] < starts.shape[1]:
            if callable(self.rule) and lanes.count["jumps"] < LANES:
                setting.jumps[:], lanes.count["jumps"] = draw_jumps(self.rule, rng), JUMPS
            spheres = walk_on_spheres(geometry, setting, lanes, stream, sources, fluxes, exits)
            for block in drain(SOURCE, sources):
                # `normals` holds the spheres' centres here, which `trace` needs for its one walker.
                centers = block.normals if starts.shape[1] == 1 else None
                yield block._replace(normals=None, tags=None, steps=spheres, positions=centers)
            yield from drain(FLUX, fluxes)
            yield from drain(EXIT, exits)

    def _thickness(self, equation: Equation) -> float:
        """The thickness of the absorption layer, which is the paper's ε."""
        return max(self.layer * equation.shape.width / 2, 4 * equation.shape.slack)

    def _setting(self, equation: Equation, starts: Array, horizons: Array | None) -> Setting:
        stored = NO_TRAJECTORIES
        if horizons is not None:
            stored = trajectory_table(self.trajectories, self.positions)
        return Setting(
            rule=CUSTOM if callable(self.rule) else RULES.index(self.rule),
            jumps=np.empty((JUMPS * callable(self.rule), len(Jump._fields))),
            h=self.h,
            layer=self._thickness(equation),
            as_paper=self.corners == "paper",
            mixed=bool(equation.dirichlet_values),
            slowness=1 / equation.least_diffusion,
            starts=np.array(starts, float, order="C"),
            horizons=np.array([np.inf] if horizons is None else horizons, float),
            exit_table=_exit_columns(),
            durations=stored.durations,
            trajectories=stored.positions,
        )


@functools.cache
def _exit_columns() -> Array:
    """The exit table as the rows τ, x and y, with its first LANES columns repeated at the end."""
    durations, positions = exit_table()
    table = np.array([durations, positions[:, 0].real, positions[:, 0].imag], np.float32)
    return np.hstack([table, table[:, :LANES]])
