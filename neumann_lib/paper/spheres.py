"""Section 4: the walk on spheres. Read `walk_on_spheres` first. Points are complex numbers.

4.1  A walker goes to a uniform point of the largest circle around it, until it is within ε of the
     wall. A Dirichlet side then ends the walk.
4.2  With τ the time in a circle and U uniform, ∫ f(B) dt has the mean of τ f(B_Uτ). The pair comes
     from the table of `exit_law`. The circle that holds a horizon uses a stored trajectory.
4.3  A reflecting wall scores g and f, and sends the walker back in by a jump of size about h.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from . import blocks, domains, exit_law
from .blocks import FLUX_POINTS, SOURCE, Batch, Block, record_exit, record_flux
from .checks import finite, one_of, positive, whole
from .domains import NO_FACE, REFLECTING
from .exit_law import Table
from .kernels import Array, Record, helper, kernel
from .problem import Problem

DIRECTIONS = np.exp(2j * np.pi * (np.arange(2**16) + 0.5) / 2**16)  # picked by 16 random bits
CIRCLES, JUMPS = 2**17, 2**13  # the most in a block
NO_TRAJECTORIES = Table(np.empty(0), np.empty((0, 0), np.complex64))


class Jump(NamedTuple):
    """The jumps from a wall, and their scores, that a rule for `WalkOnSpheres` returns.

    A rule is a function `rule(rng, n)`. It draws n independent jumps, in units of h, and must take
    all its random numbers from the NumPy generator `rng`. Each field is a number, or an array of n
    numbers. A rule has order 1 or more if the mean of `flux_weight` is twice that of `inward`, and
    the mean of `along` is zero. The library does not enforce that.
    """

    inward: Any  # the length of the jump along the inward normal
    along: Any  # its length parallel to the wall
    flux_weight: Any  # the walker scores h · flux_weight · g at the wall
    time: Any  # the jump takes h² · time, and the walker scores f with that weight
    source_depth: Any  # f is evaluated at the distance h · source_depth from the wall


# Section 4.3. The wall is at x = 0 with the domain to its right, and ± stands for the sum of both.


def fd1(rng: Generator, n: int) -> Jump:
    """The classical rule: u(0, y) = u(h, y) + 2hg."""
    return Jump(inward=1, along=0, flux_weight=2, time=0, source_depth=0)


def fd2(rng: Generator, n: int) -> Jump:
    """F₂ of Table 2: u(0, y) = ½ u(h, y ± h) + 2hg."""
    return fd3(rng, n)._replace(time=0)


def fd3(rng: Generator, n: int) -> Jump:
    """F₃ of section 4.3.2: u(0, y) = ½ u(h, y ± h) + 2hg + h² f(h, y)."""
    return Jump(inward=1, along=rng.choice([-1.0, 1.0], n), flux_weight=2, time=1, source_depth=1)


def diamond(rng: Generator, n: int) -> Jump:
    """Section 4.3.2, which prints 2hg: u(0, y) = ½ u(h, y) + ¼ u(0, y ± h) + hg + h²f/2."""
    along = rng.choice([0.0, 0.0, -1.0, 1.0], n)
    return Jump(inward=1 - abs(along), along=along, flux_weight=1, time=1 / 2, source_depth=0)


def kinetic(rng: Generator, n: int) -> Jump:
    """Section 4.3.1: u(0, y) = E u(h t cos θ, y + h t sin θ) + 4hg/π + h²f."""
    t, angle = rng.exponential(size=n), rng.uniform(-np.pi / 2, np.pi / 2, n)
    return Jump(t * np.cos(angle), t * np.sin(angle), flux_weight=4 / np.pi, time=1, source_depth=0)


Rule = Callable[[Generator, int], Jump]
RULES: dict[str, Rule] = {rule.__name__: rule for rule in (fd1, fd2, diamond, fd3, kinetic)}


class Setting(NamedTuple):
    """The parameters of a batch."""

    h: float
    layer: float  # ε
    as_paper: bool  # whether the scheme has corners="paper"
    is_mixed: bool  # whether any face is Dirichlet
    slides: bool  # whether some of the rule's jumps run along the wall
    slowness: float  # 1 / diffusion, a factor on both times and local times


@kernel
def walk_on_spheres(
    batch: Batch, setting: Setting, walker: Any, tables: Any, draws: Any, sources: Any, rng: Any
) -> tuple[Any, int]:
    """Walk one path after another, until a buffer is full or the jumps are used up.

    `walker` is the walk under way: its path, its position, its clock, the horizons that it has
    passed, and those that it had passed when it left the wall. Returns the same for the next call,
    and the number of source points.
    """
    path, z, clock, passed, passed_at_wall = walker
    walls, flight, starts, horizons, _, _, fluxes, exits, positions = batch
    ((taus, one_points), trajectories, directions), (jumps, turns) = tables, draws
    (points, weights, slots, centers), is_traced = sources, starts.shape[1] == 1
    paths, last, room = starts.shape[1], len(horizons) - 1, len(slots) - len(horizons) - 1
    # The table of exits is in random order, so its rows can be read one after another.
    row, jumped, m, before = int(rng.random() * len(taus)), 0, 0, flight.step
    while path < paths and m < room and jumped < JUMPS and flight.recorded < FLUX_POINTS:
        # After the last horizon, the paper's variant goes on to the wall with the clock stopped.
        pace, deadline = (0.0, np.inf) if passed > last else (setting.slowness, horizons[passed])
        slot = path + paths * min(passed, last)
        while True:  # sections 4.1 and 4.2: cross the largest circle, and score f at one point
            m, row = max(m, 0), row + 1 if 0 <= row < len(taus) - 1 else 0  # no index is negative
            radius, turn = domains.clearance(walls, z), directions[turns[m]]
            spoke = complex(radius * turn.real, radius * turn.imag)
            duration, point = radius * radius * pace * taus[row], z + spoke * one_points[row, 0]
            if radius <= setting.layer or clock + duration >= deadline or m == room:
                break
            points[0, m], points[1, m], weights[m] = point.real, point.imag, duration
            slots[m], centers[m * is_traced] = slot, z
            z, clock, m = z + spoke, clock + duration, m + 1
        if m == room:
            break

        at_wall, has_ended, target = radius <= setting.layer, False, z + spoke
        if at_wall:  # section 4.3
            flight.point[0], flight.point[1] = z.real, z.imag
            face = domains.nearest_face(walls, flight.point)
            domains.project(walls, face, flight.point, flight)
            z, flight.path = complex(flight.foot[0], flight.foot[1]), path
            flight.step = before + m + 1
            has_ended = passed > last or walls.parts[face] != REFLECTING
            if walls.parts[face] == REFLECTING:
                # In the paper's variant, g counts for the horizon before which the excursion began.
                flight.slot = path + paths * passed_at_wall if setting.as_paper else slot
                duration, point, target = leave_wall(walls, setting, flight, jumps[jumped], fluxes)
                jumped += 1
            elif passed <= last:
                record_exit(walls, flight, face, exits)
                exits[path, 0] = clock

        # A jump, or a circle that holds a horizon, scores f once for each interval that it spans.
        entered = clock
        while not has_ended and passed <= last:
            until, stop = min(entered + duration, horizons[passed]), point
            if not at_wall:
                shares = (clock - entered) / duration, (until - entered) / duration
                point, stop = read_trajectory(trajectories, taus[row], shares, rng)
                point, stop = z + spoke * point, z + spoke * stop
            points[0, m], points[1, m], weights[m] = point.real, point.imag, until - clock
            slots[m], centers[m * is_traced] = path + paths * passed, z
            m, clock = m + 1, until
            if clock < horizons[passed]:
                break
            positions[passed, path, 0], positions[passed, path, 1] = stop.real, stop.imag
            passed += 1
            has_ended = passed > last and (at_wall or not setting.as_paper)
        z, passed_at_wall = target, passed if at_wall else passed_at_wall
        if has_ended:
            path, clock, passed, passed_at_wall = path + 1, 0.0, 0, 0
            z = complex(starts[0, path % paths], starts[1, path % paths])
    flight.step = before + m
    return (path, z, clock, passed, passed_at_wall), m


@helper
def read_trajectory(stored: Table, tau: float, shares: Any, rng: Any) -> tuple[complex, complex]:
    """Two points of a path that leaves the unit disc at the time τ, between two `shares` of τ.

    The first, at which f is scored, is a stored position at a uniform time. The second is where the
    walker stands at the later share. It is drawn from the bridge between two stored positions.
    """
    (count, length), (since, until) = stored.positions.shape, shares
    row = min(int(np.searchsorted(stored.durations, tau)), count - 1)
    then = min(int((since + rng.random() * (until - since)) * length), length - 1)
    k = min(int(until * length + 0.5), length)  # the stored positions k − 1 and k enclose `until`
    t0, z0 = ((k - 0.5) / length, stored.positions[row, k - 1] + 0j) if k else (0.0, 0j)
    t1, z1 = ((k + 0.5) / length, stored.positions[row, k] + 0j) if k < length else (1.0, 1 + 0j)
    share, noise = (until - t0) / (t1 - t0), complex(rng.standard_normal(), rng.standard_normal())
    z = z0 + share * (z1 - z0) + math.sqrt(abs(tau * share * (t1 - until))) * noise
    return stored.positions[row, then] + 0j, z * (1 / max(abs(z), 1.0) ** 2)


@helper
def leave_wall(
    walls: Record, setting: Setting, flight: Record, jump: Record, fluxes: Array
) -> tuple[float, complex, complex]:
    """Score g at the flight's foot, and jump. Returns the duration, f's point and the landing."""
    z = complex(flight.foot[0], flight.foot[1])
    inward = -complex(flight.normal[0], flight.normal[1])
    direction, h = inward * complex(jump.inward, -jump.along), setting.h
    # The paper halves h until the jump lands inside, which favours one direction along the wall.
    # The mended variant halves h only while a jump to either side would meet a Dirichlet face.
    # A rule that slides is always mended, because on a sphere such a jump never lands inside.
    while h > setting.layer:
        if setting.as_paper and not setting.slides:
            is_blocked = aim(walls, flight, z, h * direction)[1] != NO_FACE
        else:
            is_blocked = setting.is_mixed and (
                aim(walls, flight, z, h * inward * (1 + 1j))[2]
                or aim(walls, flight, z, h * inward * (1 - 1j))[2]
            )
        if not is_blocked:
            break
        h /= 2
    h = h if h > setting.layer else setting.h  # in a corner itself, every h is blocked
    record_flux(walls, flight, jump.flux_weight * h * setting.slowness, fluxes)
    point, target = aim(walls, flight, z, jump.source_depth * h * inward)[0], z + h * direction

    # A target at the depth d behind a wall has u(target) = u(image) + 4 d g + O(d³).
    for _ in range(blocks.MOST_BOUNCES):
        z, face, is_dirichlet = aim(walls, flight, z, target - z)
        if face == NO_FACE or is_dirichlet:
            break
        flight.point[0], flight.point[1] = target.real, target.imag
        behind = max(-domains.depth(walls, face, flight.point), 0.0)
        domains.project(walls, face, flight.point, flight)
        record_flux(walls, flight, 4 * behind * setting.slowness, fluxes)
        target -= 2 * behind * complex(flight.normal[0], flight.normal[1])
    return jump.time * h * h * setting.slowness, point, z


@helper
def aim(walls: Record, flight: Record, z: complex, move: complex) -> tuple[complex, int, bool]:
    """How far a move from z gets, the face that stops it, and whether that face is Dirichlet."""
    if domains.clearance(walls, z + move) >= 0:  # the domain is convex
        return z + move, NO_FACE, False
    flight.point[0], flight.point[1] = z.real, z.imag
    flight.move[0], flight.move[1] = move.real, move.imag
    fraction, face = domains.first_hit(walls, flight.point, flight.move)
    return z + fraction * move, face, face != NO_FACE and walls.parts[face] != REFLECTING


def draw_jumps(rule: Rule, rng: Generator) -> Array:
    """Draw jumps from a rule, and check them. The result has a record for each jump."""
    jump, jumps = rule(rng, JUMPS), np.empty(JUMPS, [(name, float) for name in Jump._fields])
    if not isinstance(jump, Jump):
        raise TypeError(f"the rule must return a Jump; got {jump!r:.60}")
    for name, given in jump._asdict().items():
        values = finite(f"the rule's {name}", given)
        if values.shape not in ((), (JUMPS,)):
            raise ValueError(f"the rule's {name} must be a number, or an array of n of them")
        if name in ("inward", "time", "source_depth") and values.min() < 0:
            raise ValueError(f"the rule's {name} must not be negative; got {values.min():.3g}")
        jumps[name] = values
    return jumps.view(np.recarray)


def check_rule(rule: Rule) -> None:
    """Raise a ValueError unless a user's rule is repeatable, independent and leaves the wall."""
    again, *calls = (draw_jumps(rule, default_rng(seed)) for seed in (0, *range(16)))
    if not np.array_equal(again, calls[0]):
        raise ValueError("the rule gave two results for one seed; draw from its `rng` alone")
    if again["inward"].mean() < 0.01:
        raise ValueError("the rule's jumps hardly go inward; give them in units of h")
    for name in Jump._fields:
        values = np.concatenate(calls)[name]
        deviations = values - values.mean()  # neighbours are alike if a call tosses just one coin
        if np.ptp(values) and abs(deviations[1:] @ deviations[:-1]) > deviations @ deviations / 2:
            raise ValueError(f"the rule's `{name}` is not independent; draw n values at random")


@dataclass(frozen=True)
class WalkOnSpheres(blocks.Scheme):
    """The walk on spheres of section 4, for a constant multiple of the Laplacian in the plane.

    Times and source points come from the tables of `exit_law`. These take a few seconds to make on
    first use, and about 100 MB of the user's cache folder.

    Args:
        h: the size of a jump from the wall.
        rule: `"fd1"` or `"fd2"`, of bias O(h); `"diamond"`, `"fd3"` or `"kinetic"`, of bias O(h²);
            or a function of your own that returns a `Jump`, as those do.
        layer: the distance at which a walker counts as having reached the wall, as a fraction of
            the domain's half-width. That distance is the paper's ε.
        corners: what happens when a jump meets another wall. With `"mended"`, the jump is mirrored
            in that wall and scores its flux, and h is halved near a Dirichlet wall. With `"paper"`,
            h is halved until the jump lands inside (unless the rule slides along walls), and a walk
            that reaches its horizon goes on to score g at the wall once more. That reproduces the
            paper's tables, and adds a bias O(h).
        trajectories: the number of stored paths, which serve a sphere that contains a horizon.
        positions: the number of positions on each stored path.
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
            check_rule(self.rule)
        else:
            one_of("rule", self.rule, *RULES)
        one_of("corners", self.corners, "mended", "paper")
        count = whole("trajectories", self.trajectories, 1, 1e6)
        length = whole("positions", self.positions, 1, 5e7 // count)
        vars(self).update(h=positive("h", self.h), layer=positive("layer", self.layer))
        vars(self).update(trajectories=count, positions=length)

    def check(self, problem: Problem) -> None:
        if problem.domain.dimension != 2 or not problem.is_brownian:
            raise ValueError("WalkOnSpheres serves only the Laplacian in the plane; use Euler")
        half_width, layer = domains.width_of(problem.domain) / 2, self._thickness(problem)
        if not 10 * layer <= self.h <= half_width * (1 + 1e-9):
            span = f"ten absorption layers, {10 * layer:.2g}, and the half-width, {half_width:.3g}"
            raise ValueError(f"h = {self.h:g} must lie between {span}; try {half_width / 10:.2g}")

    def identity(self) -> list[Any]:
        if isinstance(self.rule, str):
            return super().identity()
        return [repr(replace(self, rule="fd3")), np.hstack(self.rule(default_rng(0), JUMPS))]

    def least_length(self, problem: Problem) -> float:
        return self.h

    def batch_paths(self, problem: Problem, horizon: float) -> int:
        time = horizon if problem.is_pure_neumann else min(horizon, problem.crossing_time)
        jumps = time * problem.most_diffusion / (domains.width_of(problem.domain) * self.h)
        return int(np.clip(2e6 / (40 * jumps + 50), 128, 2**14))

    def walk(self, problem: Problem, batch: Batch, rng: Generator) -> Iterator[Block]:
        stored = NO_TRAJECTORIES
        if batch.horizons[-1] < np.inf:
            stored = exit_law.trajectory_table(self.trajectories, self.positions)
        rule = RULES[self.rule] if isinstance(self.rule, str) else self.rule
        slides = not np.all(rule(default_rng(0), JUMPS).inward)
        variant = self.corners == "paper", not problem.is_pure_neumann, slides
        setting = Setting(self.h, self._thickness(problem), *variant, 1 / problem.most_diffusion)
        points = batch.memory[: 2 * CIRCLES].reshape(2, -1)
        tables = exit_law.exit_table(), stored, DIRECTIONS
        sources = points, *(np.empty(CIRCLES, kind) for kind in (float, np.int32, complex))
        walker = 0, complex(*batch.starts[:, 0]), 0.0, 0, 0
        while walker[0] < batch.starts.shape[1]:
            turns = rng.bit_generator.random_raw(CIRCLES // 4).view(np.uint16)
            draws = draw_jumps(rule, rng), turns
            walker, m = walk_on_spheres(batch, setting, walker, tables, draws, sources, rng)
            x, weights, slots, centers = (array[..., :m] for array in sources)
            yield Block(SOURCE, x, weights[None], slots, notes=centers, steps=m)

    def _thickness(self, problem: Problem) -> float:
        """The thickness ε of the absorption layer, which rounding must not swamp."""
        rounding = 1e-14 * np.abs([problem.domain.lower, problem.domain.upper]).max()
        return float(max(self.layer * domains.width_of(problem.domain) / 2, rounding))
