"""Section 3: the reflected Euler scheme. Read `euler_steps` first.

It discretises the reflected diffusion of equation (2), dX = b dt + σ dW − ½ a n dV, where σσᵀ = a:

1. X̃ = X + b(X) δ + σ(X) ΔW.
2. If X̃ is in the domain, the walker goes there.
3. If not, it goes to the mirror image of X̃ in the wall, in the conormal direction a n.

The integral of f becomes the rectangle rule δ Σ f(X). That of g needs the local time V, which comes
from the paper's kernel (`smooth_local_time`) or from the mirror's pushes (`reflect`). On a
Dirichlet side the walk ends (`bridge_test`). All the walkers of a batch step together, each in one
column j of the arrays, so that the loops over j become vector instructions.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.random import Generator, default_rng
from scipy.special import ndtri

from . import blocks, domains
from .blocks import FLUX_POINTS, SOURCE, Batch, Block, Estimator, aligned, record_exit, record_flux
from .checks import one_of, positive
from .domains import NO_FACE, REFLECTING, depth, list_near, mirror, project
from .kernels import OPTIONS, Array, Record, helper, kernel
from .problem import Problem
from .runner import Spend, Tally

NORMALS = 2**20  # the length of the table of normal variates
MOST_WALKERS = 2**15  # in a batch
MOST_ROWS = 256  # steps in a block; walkers that have exited are removed between blocks
KERNEL_REACH = 6.0  # in widths ξ; beyond it the kernel has a mass of 2e-9
STEP_REACH = 7.0  # in spreads √(aδ); no step is longer along an axis, with the drift included
ENDLESS = 1000  # walks are trapped if they spend this many crossing times, in all, with no exit
WORTH_COMPILING = 1e8  # the fewest steps for which compiling `sum_source` pays off
STEPS_IN_A_SUM = 100  # few enough that a float32 sum of them loses almost nothing
STEPS_IN_A_CALL = 4000  # limits and Ctrl-C are checked between calls


class Walkers(NamedTuple):
    """The state of n walkers, with one in each column."""

    x: Array  # (d, n)
    root_dt: Array  # √δ with a random sign (see `stored_normals`), or 0 after an exit
    b: Array  # (d, n): the drift at x
    sigma: Array  # (d, d, n): σ at x, lower triangular; (1, 1, n) for a multiple of the identity
    a: Array  # likewise, the diffusion at the nearest point of the wall
    paths: Array  # the number of each walker's path in its batch


class Stretch(NamedTuple):
    """The steps that make up one block."""

    dt: float
    time: float  # at the first of these steps
    taken: int  # the number of steps before it
    first_slot: int  # path k scores in the slot first_slot + k
    scores_pushes: bool  # whether the mirror's pushes are the local time
    touch: float  # the r₀ r₁ beyond which a step does not touch a Dirichlet face
    normals: Array  # see `stored_normals`
    offsets: Array  # (steps, d): where each step reads them
    points: Array  # (d, steps, n): the block's points
    weights: Array  # (steps, n): δ, until a walker exits
    lists: tuple[Array, Array, Array]  # for `list_near`


@kernel
def euler_steps(
    batch: Batch, walkers: Walkers, stretch: Stretch, rows: Any, smoothing: Any, rng: Any
) -> tuple[int, bool]:
    """Take one step with every walker for each of the `rows` of a block.

    Returns the next row, and whether the buffer of fluxes is full, which stops it early.
    `smoothing` is None, or the kernel's width and whether it counts only the nearest face. `rng`
    makes the draws at the walls. It is None if they only mirror the coordinates of a box.
    """
    x, root_dt, b, sigma, _, _ = walkers
    (d, n), real, points = x.shape, x.dtype.type, stretch.points
    dt, walls, flight = real(stretch.dt), batch.walls, batch.flight
    for k in range(rows[0], rows[1]):
        flight.step = stretch.taken + k + 1
        for i in range(d):
            for j in range(n):
                points[i, k, j] = x[i, j]  # the rectangle rule scores f here, with the weight δ
        if smoothing is not None:
            smooth_local_time(walls, flight, walkers, stretch, k, smoothing, batch.fluxes)

        for i in range(d):  # item 1
            own = min(i, len(sigma) - 1)
            z = stretch.normals[stretch.offsets[k, i] :]  # along the axis i, ΔW = √δ z
            for j in range(n):
                x[i, j] += b[i, j] * dt + sigma[own, own, j] * root_dt[j] * z[j]
            for other in range(own):  # the rest of σ ΔW, if σ is a matrix
                z = stretch.normals[stretch.offsets[k, other] :]
                for j in range(n):
                    x[i, j] += sigma[i, other, j] * root_dt[j] * z[j]

        if rng is None:  # items 2 and 3, for all the walkers at once
            for i in range(d):
                low, high = real(walls.lower[i]), real(walls.upper[i])
                for j in range(n):
                    image = domains.mirror(x[i, j], low, high)
                    x[i, j] = image if image <= high else real(np.nan)  # a runaway drift
        else:  # items 2 and 3, for one walker after another
            meet_walls(batch, walkers, stretch, k, rng)
        if flight.recorded >= FLUX_POINTS:
            return k + 1, True
    return rows[1], False


@helper
def half_gaussian(distance: float, width: float) -> float:
    """K_ξ at a distance from the wall. Unlike the printed kernel, it has mass 1 on one side."""
    r = distance / width
    return math.sqrt(2 / math.pi) * math.exp(-r * r / 2) / width


@helper
def smooth_local_time(
    walls: Record, flight: Record, walkers: Any, stretch: Any, k: int, smoothing: Any, fluxes: Array
) -> None:
    """Record the paper's term δ g(π(X)) K_ξ for step k. Here π projects on the wall."""
    (x, root_dt, _, _, _, paths), (width, nearest_only), point = walkers, smoothing, flight.point
    reach, listed = KERNEL_REACH * width, stretch.lists[2]
    for near in range(list_near(walls, stretch.points, k, x, (reach**2, -1.0), stretch.lists)):
        j = listed[near]
        for i in range(walls.d):
            point[i] = x[i, j]
        nearest, flight.slot = domains.nearest_face(walls, point), stretch.first_slot + paths[j]
        for face in range(nearest, nearest + 1) if nearest_only else range(walls.faces):
            distance = depth(walls, face, point)
            if distance < reach and walls.parts[face] == REFLECTING and root_dt[j] != 0:
                project(walls, face, point, flight)
                record_flux(walls, flight, stretch.dt * half_gaussian(distance, width), fluxes)


@helper
def meet_walls(batch: Batch, walkers: Walkers, stretch: Stretch, k: int, rng: Generator) -> None:
    """Finish step k for the walkers whose X̃ is behind a wall, or near a Dirichlet face."""
    x, root_dt, _, sigma, a, paths = walkers
    walls, flight, fluxes, exits = batch.walls, batch.flight, batch.fluxes, batch.exits
    points, weights, listed = stretch.points, stretch.weights, stretch.lists[2]
    point, flight.dt, flight.is_isotropic = flight.point, stretch.dt, len(a) == 1
    for near in range(list_near(walls, points, k, x, (0.0, stretch.touch), stretch.lists)):
        j = listed[near]
        flight.path, flight.slot = paths[j], stretch.first_slot + paths[j]
        for i in range(walls.d):
            point[i] = points[i, k, j]
            flight.move[i] = x[i, j] - point[i]
            if not abs(x[i, j]) < np.inf:  # a runaway drift, which the caller reports
                return
        for i in range(len(a)):
            for other in range(len(a)):
                flight.a[i, other], flight.sigma[i, other] = a[i, other, j], sigma[i, other, j]
        if root_dt[j] != 0:
            exit_time = bridge_test(walls, flight, exits, rng)
            exit_time = reflect(walls, flight, exit_time, stretch.scores_pushes, fluxes, exits, rng)
            if exit_time < np.inf:
                exits[flight.path, 0] = stretch.time + (k + exit_time) * stretch.dt
                root_dt[j] = 0
                # A walker that starts on the face leaves at once, so even this step scores no f.
                for later in range(k + (exit_time > 1e-6), len(weights)):
                    weights[later, j] = 0
        for i in range(walls.d):  # a walker that has exited waits where it was, until it is removed
            inside = min(max(point[i], walls.lower[i]), walls.upper[i])
            x[i, j] = inside if root_dt[j] != 0 else points[i, k, j]


@helper
def bridge_test(walls: Record, flight: Record, exits: Array, rng: Generator) -> float:
    """Record whether a step meets a Dirichlet face. Returns when, as a fraction of it, or infinity.

    Between the ends of a step the path is a Brownian bridge. If they are at the distances r₀ and r₁
    from a flat wall, it touches the wall with the chance exp(−2 r₀ r₁ / (δ n·a n)). This half-space
    test of Gobet (2001) gives exits the order 1 in δ, in place of ½.
    """
    met, exit_time = NO_FACE, np.inf
    for i in range(walls.d):
        flight.spot[i] = flight.point[i] + flight.move[i]
    for face in range(walls.faces):
        r0, r1 = max(depth(walls, face, flight.point), 0.0), depth(walls, face, flight.spot)
        # A slanted mirror may turn a move before it crosses the face, so `reflect` tests those.
        if walls.parts[face] != REFLECTING and (r1 > 0 or flight.is_isotropic):
            variance = flight.dt * set_conormal(walls, face, flight)
            if rng.random() < math.exp(-2 * r0 * max(r1, 0.0) / variance):
                time = first_passage(r0, abs(r1), variance, rng)
                met, exit_time = (face, time) if time < exit_time else (met, exit_time)
    if met != NO_FACE:
        draw_foot(walls, met, flight, 0.0, exit_time, rng)
        record_exit(walls, flight, met, exits)
    return exit_time


@helper
def reflect(
    walls: Record, flight: Record, exit_time: float, scores: bool, fluxes: Any, exits: Any, rng: Any
) -> float:
    """Item 3: take a walker to the end of its move, mirrored in each wall that the move crosses.

    Mirroring an overshoot y pushes the walker by 2y a n / (n·a n). Equation (2) calls that push
    ½ a n dV, so it is a local time of 4y / (n·a n), which is recorded if `scores` is set.
    Times are fractions of the step. Returns the exit time, which a Dirichlet face may set.
    """
    point, move, now = flight.point, flight.move, 0.0
    for _ in range(blocks.MOST_BOUNCES):
        fraction, face = domains.first_hit(walls, point, move)
        for i in range(walls.d):
            point[i] += min(fraction, 1 - now) * move[i]
        now += fraction
        if now >= 1:
            break
        normal_diffusion, speed = set_conormal(walls, face, flight), 0.0
        for i in range(walls.d):
            speed += move[i] * flight.normal[i]
        approach, overshoot = now * abs(speed), (1 - now) * abs(speed)
        if walls.parts[face] != REFLECTING and exit_time == np.inf:
            exit_time = first_passage(approach, overshoot, normal_diffusion * flight.dt, rng)
            draw_foot(walls, face, flight, now, exit_time, rng)
            record_exit(walls, flight, face, exits)
        elif walls.parts[face] == REFLECTING and scores and flight.recorded < len(fluxes):
            # Weighted by the overshoot, the bridge's last contact has the law of the local time.
            contact = 1 - first_passage(overshoot, approach, normal_diffusion * flight.dt, rng)
            if contact < exit_time:
                draw_foot(walls, face, flight, now, contact, rng)
                record_flux(walls, flight, 4 * overshoot / normal_diffusion, fluxes)
        for i in range(walls.d):
            move[i] -= 2 * max(speed, 0.0) * flight.conormal[i]
    return exit_time


@helper
def set_conormal(walls: Record, face: int, flight: Record) -> float:
    """Set the flight's foot, normal and conormal on a face. Returns n·a n."""
    project(walls, face, flight.point, flight)
    normal_diffusion = 0.0
    for i in range(walls.d):
        flight.conormal[i] = row_times(walls, flight, flight.a, i, flight.normal)
        normal_diffusion += flight.normal[i] * flight.conormal[i]
    for i in range(walls.d):
        flight.conormal[i] /= normal_diffusion
    return normal_diffusion


@helper
def row_times(walls: Record, flight: Record, matrix: Array, i: int, vector: Array) -> float:
    """Entry i of the product of one of the flight's matrices with a vector."""
    if flight.is_isotropic:
        return matrix[0, 0] * vector[i]
    total = 0.0
    for other in range(walls.d):
        total += matrix[i, other] * vector[other]
    return total


@helper
def first_passage(r0: float, r1: float, variance: float, rng: Generator) -> float:
    """Draw the time t at which a bridge of duration 1 first meets a wall, given that it does.

    Its ends are at the distances r0 and r1 from the wall. The odds t / (1 − t) have an inverse
    Gaussian law, which is sampled as by Michael, Schucany and Haas (1976).
    """
    half = variance * (rng.standard_normal() ** 2 + 1e-30) / 2
    root = r0 * r1 + half + math.sqrt(half * (half + 2 * r0 * r1))
    is_early = rng.random() * (r0 * r1 + root) <= root
    return r0 * r0 / (root + r0 * r0) if is_early else root / (root + r1 * r1)


@helper
def draw_foot(walls: Record, face: int, flight: Record, now: float, then: float, rng: Any) -> None:
    """Draw where the bridge is on a face at the time `then`, for a flight that is at `now`."""
    set_conormal(walls, face, flight)
    spot, noise = flight.spot, flight.foot
    for i in range(walls.d):
        noise[i] = math.sqrt(flight.dt * then * (1 - then)) * rng.standard_normal()
    for i in range(walls.d):
        on_chord = flight.point[i] + (then - now) * flight.move[i]
        spot[i] = on_chord + row_times(walls, flight, flight.sigma, i, noise)
    distance = depth(walls, face, spot)
    for i in range(walls.d):
        spot[i] += distance * flight.conormal[i]
    project(walls, face, spot, flight)


@functools.cache
def stored_normals() -> Array:
    """Evenly spaced normal quantiles of variance 1, shuffled, with the first repeated at the end.

    Drawing normals would take longer than the rest of a step. So, as the paper stores its exit
    times, we store these: each step reads a run of them from a new random offset. A path's steps
    are then independent, with three exact moments and a fourth of 2.9999. Each walker has a random
    sign, which removes the slight correlation between neighbours in the table.
    """
    quantiles = ndtri((np.arange(NORMALS) + 0.5) / NORMALS)
    table = default_rng(0).permutation(quantiles / quantiles.std())
    return np.concatenate([table, table[:MOST_WALKERS]]).astype(np.float32)


def signs_and_seed(rng: Generator, count: int) -> tuple[Array, int]:
    """A sign for each walker, and a seed for the draws at the walls, which then move no offset."""
    return 2.0 * rng.integers(2, size=count) - 1, int(rng.integers(2**62))


def intervals(horizons: Array, dt: float) -> Iterator[tuple[float, Any, float]]:
    """Yield the start, the number of steps and the step of each interval between horizons.

    The step is dt, or a little less so that a whole number of steps lands on the horizon.
    """
    for start, end in zip([0.0, *horizons[:-1]], horizons, strict=True):
        steps = np.inf if end == np.inf else max(math.ceil((end - start) / dt - 1e-6), 1)
        yield float(start), steps, dt if end == np.inf else float(end - start) / steps


def longest_step(problem: Problem) -> float:
    """The largest δ that resolves the domain, and the boundary layers that a drift makes."""
    squared = (domains.width_of(problem.domain) / 3) ** 2
    if domains.is_round(problem.domain):  # a step along any tangent takes a walker off the sphere
        squared /= problem.domain.dimension
    speed = np.abs(problem.b.samples).max() + 1e-100
    return min(squared / problem.most_diffusion, problem.least_diffusion * (4 / 3 / speed) ** 2)


@dataclass(frozen=True)
class Euler(blocks.Scheme):
    """The reflected Euler scheme of section 3, which has order 1 where the solution is smooth.

    Args:
        dt: the time step δ.
        width: the paper's ξ. If it is given, the local time is approximated by a half-Gaussian
            kernel in the distance to each wall, and a start on a wall has a bias of about
            g · dt / width. If it is not, the local time is computed from the reflections.
        corners: `"mended"` adds up the kernels of all walls. `"paper"` counts the nearest wall
            only, which loses local time in corners; it needs a `width`.
    """

    dt: float
    width: float | None = None
    corners: str = "mended"

    def __post_init__(self) -> None:
        width = None if self.width is None else positive("width", self.width)
        vars(self).update(dt=positive("dt", self.dt), width=width)
        one_of("corners", self.corners, "mended", "paper")
        if self.corners == "paper" and self.width is None:
            raise ValueError('corners="paper" is a variant of the kernel; give a width too')

    def check(self, problem: Problem) -> None:
        limits = {"dt": longest_step(problem), "width": domains.width_of(problem.domain) / 4}
        for name, limit in limits.items():
            if (getattr(self, name) or 0) > limit * (1 + 1e-9):
                raise ValueError(f"{name} is too large for this problem; use less than {limit:.2g}")

    def least_length(self, problem: Problem) -> float:
        return min(math.sqrt(problem.least_diffusion * self.dt), self.width or np.inf)

    def batch_paths(self, problem: Problem, horizon: float) -> int:
        # Few walkers stay in the processor's cache, but many share each call from Python.
        is_steady = problem.is_pure_neumann and not problem.varies and horizon > 500 * self.dt
        return max((4096 if is_steady else MOST_WALKERS) // problem.domain.dimension, 128)

    def only_mirrors(self, problem: Problem, needs_flux: bool) -> bool:
        """Whether all that the walls do is to mirror each coordinate of a box, at most once."""
        domain, reach = problem.domain, STEP_REACH * math.sqrt(problem.most_diffusion * self.dt)
        is_wide_box = not domains.is_round(domain) and reach < min(domain.upper - domain.lower)
        needs_contacts = not problem.is_pure_neumann or (needs_flux and not self.width)
        return is_wide_box and problem.a.shape == (1, 1) and not needs_contacts

    def walk(self, problem: Problem, batch: Batch, rng: Generator) -> Iterator[Block | None]:
        (d, count), is_mixed = batch.starts.shape, not problem.is_pure_neumann
        signs, seed = signs_and_seed(rng, count)
        at_walls = None if self.only_mirrors(problem, batch.needs_flux) else default_rng(seed)
        has_kernel = self.width and batch.needs_flux
        smoothing = (self.width, self.corners == "paper") if has_kernel else None
        # Pushes use random numbers. With exits they are always made, so no exit depends on g.
        pushes = not self.width and (batch.needs_flux or is_mixed)
        touch, flags = 10 * problem.most_diffusion * self.dt, np.zeros(count + -count % 8, np.uint8)
        lists = flags, flags.view(np.uint64), np.empty(count + 8, int)
        walkers, taken, idle_time = _new_walkers(problem, batch, signs), 0, 0.0

        for passed, (time, steps, dt) in enumerate(intervals(batch.horizons, self.dt)):
            walkers.root_dt[:] = np.sign(walkers.root_dt) * math.sqrt(dt)
            while steps and (n := len(walkers.paths)):
                rows, row = int(min(len(batch.memory) // (d * n), MOST_ROWS, steps)), 0
                points = batch.memory[: d * rows * n].reshape(d, rows, n)
                weights = np.full((rows if is_mixed else 1, n), dt)
                arrays = stored_normals(), rng.integers(NORMALS, size=(rows, d)), points, weights
                stretch = Stretch(dt, time, taken, passed * count, pushes, touch, *arrays, lists)
                while row < rows:
                    span = row, row + 1 if problem.varies else rows  # Python evaluates b and a
                    row, is_full = euler_steps(batch, walkers, stretch, span, smoothing, at_walls)
                    _renew_coefficients(problem, walkers)
                    if is_full:
                        yield None  # so that the caller empties the buffer
                if not np.isfinite(walkers.x).all():
                    raise ValueError("the drift or the diffusion is NaN or huge somewhere")
                work = int(np.count_nonzero(weights > 0)) * rows // len(weights)
                slots = stretch.first_slot + walkers.paths
                yield Block(SOURCE, points.reshape(d, -1), weights, slots, steps=work)

                time, steps, taken = time + rows * dt, steps - rows, taken + rows
                idle_time += work * dt
                if len(alive := np.flatnonzero(walkers.root_dt != 0)) < n:
                    walkers, idle_time = Walkers(*(each.take(alive, -1) for each in walkers)), 0.0
                elif steps == np.inf and idle_time > problem.crossing_time * max(ENDLESS, n):
                    raise RuntimeError("the drift keeps the walks from ending; give a horizon")
            batch.positions[passed, walkers.paths] = walkers.x.T


def _new_walkers(problem: Problem, batch: Batch, signs: Array) -> Walkers:
    vectors, matrices = batch.starts.shape, (*problem.a.shape, len(signs))
    shapes = vectors, signs.shape, vectors, matrices, matrices
    x, root_dt, b, sigma, a = (aligned(shape, batch.memory.dtype) for shape in shapes)
    x[:], root_dt[:] = batch.starts, signs
    walkers = Walkers(x, root_dt, b, sigma, a, np.arange(len(signs), dtype=np.int32))
    _renew_coefficients(problem, walkers, constants_too=True)
    return walkers


def _renew_coefficients(problem: Problem, walkers: Walkers, constants_too: bool = False) -> None:
    """Evaluate b, σ and a for the walkers' next step."""
    x, varies = walkers.x, problem.a.constant is None
    if constants_too or problem.b.constant is None:
        problem.b(x, out=walkers.b)
    if constants_too or varies:
        a = problem.a(x if varies else x[:, :1])
        walkers.sigma[:] = np.sqrt(a) if len(a) == 1 else np.linalg.cholesky(a.T).swapaxes(1, 2).T
        # With a at the walker, and not at the wall, the mirror's order in δ would be ½.
        walkers.a[:] = problem.a(domains.nearest_wall_points(problem.domain, x)) if varies else a


@numba.njit(**OPTIONS)  # numba cannot keep it on disk, as it is compiled for each source
def sum_source(f: Any, box: Any, walkers: Array, noise: tuple[Array, Array], totals: Array) -> None:
    """Section 5.2.1: the steps of `euler_steps` for the long runs of Figures 1 and 2.

    With no flux, scoring stored points with NumPy would take ten times as long as the walk. So this
    adds f at every walker to its total, and takes a step, for each row of offsets.
    """
    x, y, spread, sums = walkers[0], walkers[1], walkers[2], walkers[3]
    (left, bottom, right, top), (normals, offsets) = box, noise
    for k in range(len(offsets)):
        z_x, z_y = normals[offsets[k, 0] :], normals[offsets[k, 1] :]
        for j in range(len(x)):
            sums[j] += f((x[j], y[j]))
            x[j] = mirror(x[j] + spread[j] * z_x[j], left, right)
            y[j] = mirror(y[j] + spread[j] * z_y[j], bottom, top)
        if (k + 1) % STEPS_IN_A_SUM == 0 or k + 1 == len(offsets):
            for j in range(len(x)):
                totals[j] += sums[j]
                sums[j] = 0


class LongRuns(Estimator):
    """The estimator of Brownian motion in a rectangle with no flux, for a compiled source."""

    def sample(self, points: Array, rng: np.random.Generator, spend: Spend) -> Tally:
        (problem,), n = self.problems, len(points)
        box = tuple(np.array([*problem.domain.lower, *problem.domain.upper], self.dtype))
        walkers, (signs, _) = aligned((4, n), self.dtype), signs_and_seed(rng, n)
        walkers[:2], walkers[3] = self.starts[:, points], 0
        gains, f = (
            np.zeros((1, len(self.horizons), n)),
            getattr(problem.f.given, "compiled", problem.f.given),
        )
        for passed, (_, steps, dt) in enumerate(intervals(self.horizons, self.scheme.dt)):
            walkers[2] = signs * math.sqrt(problem.most_diffusion * dt)
            for done in range(0, steps, STEPS_IN_A_CALL):
                offsets = rng.integers(NORMALS, size=(min(STEPS_IN_A_CALL, steps - done), 2))
                spend(n * len(offsets))
                sum_source(f, box, walkers, (stored_normals(), offsets), gains[0, passed])
            gains[0, passed] *= dt
        return Tally.of(points, gains.cumsum(axis=1))


def with_own_loop(job: Estimator, paths: float) -> Estimator:
    """The job as `LongRuns`, if its source is compiled and that pays off; or else as it is."""
    (problem, *others), scheme, source = job.problems, job.scheme, job.problems[0].f.given
    source = getattr(source, "compiled", source)
    if others or not (is_jitted(source) and isinstance(scheme, Euler) and len(job.starts) == 2):
        return job
    is_plain = problem.is_brownian and problem.g.is_zero and scheme.only_mirrors(problem, False)
    if not is_plain or paths * job.shape[0] * job.horizons[-1] < WORTH_COMPILING * scheme.dt:
        return job
    try:
        value = source(tuple(job.starts[:, 0].astype(job.dtype)))
    except numba.TypingError:  # it is written for arrays alone
        return job
    return LongRuns(job.problems, scheme, job.starts, job.horizons) if np.isscalar(value) else job
