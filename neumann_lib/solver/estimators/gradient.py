"""∇u at interior points: the gradient of the known part, plus a walk estimate of ∇w.

Here w is u minus the known part.

In a ball of radius R about x, let −k Δw = r. With ν a uniform unit vector and t uniform on (0, 1),

    ∇w(x) = E[ν (d / 2R) (w(x + Rν) − w(x − Rν))]
          + E[ν (R / 2k) (1 − t^d) (r(x + tRν) − r(x − tRν))]

exactly, even where r jumps. `Twins`, two coupled walks that soon meet, estimate the difference of
w. An anisotropic diffusion turns the ball into an ellipsoid. The equation's other terms leave an
error of order R². R shrinks with the step, so the two step sizes measure that error too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...paper.checks import show
from ...paper.runner import Spend, Tally
from ..fitting.control import KnownPart, PointWalks, residual, rounding_error
from ..geometry.details import distance_to_boundary
from ..planning.goal import Goal
from ..planning.plan import Plan, at_two_steps
from ..problems.equation import Equation
from ..problems.functions import as_matrices
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..tuning import FEWEST_PATHS, OF_TIME_LEFT, SIDE_WORK_SHARE, STEPS_FACTOR
from ..walks.coupled import Coupled, Twins
from ..walks.quadrature import interior_block
from ..walks.scoring import tally_of
from .sampling import Samples

RADIUS_PER_SPREAD = 0.3  # R at level 0 as a share of a step's spread, if no wall is nearer
# A point that is nearer to a wall than this share of the domain's extent counts as on it.
LEAST_CLEARANCE = 1e-7
TWINS_WORK_SHARE = 0.25  # about how many steps twins take, as a share of those of a single walk
# A gradient's rounding error, times the domain's width, is this many times that of a value.
ROUNDING_FACTOR = 30


class Gradients(NamedTuple):
    """Arrays with a row for each start, and a column for each axis."""

    value: Array
    stderr: Array


def clearances(equation: Equation, x: Array) -> Array:
    """How far the points are from any wall or interface. Raises if one is on such a surface."""
    room = distance_to_boundary(equation.shape, x)
    if equation.media is not None:
        own = equation.media.at(x)
        for number, shape in enumerate(equation.media.shapes, start=1):
            room = np.where(number >= own, np.minimum(room, distance_to_boundary(shape, x)), room)
    least = max(LEAST_CLEARANCE * equation.shape.extent, 1e3 * equation.shape.slack)
    if room.min() < least:
        raise ValueError(
            f"gradient=True needs interior points, but {show(x[:, room.argmin()])} lies on a wall "
            f"or between two materials. Move it in by {1e3 * least:.1g} or more; or use "
            "nl.field(problem).gradient(points), which has no error bar."
        )
    return room


@dataclass(kw_only=True)
class GradientWalks(PointWalks):
    """Walks whose mean score is ∇w at each column of `start`."""

    radii: Array  # (points,): R
    ellipsoids: Array  # (points, d, d): matrices σ, of norm 1, with a = 2k σσᵀ
    conductivities: Array  # (points,): k

    def sample(self, paths: int, rng: np.random.Generator, spend: Spend) -> Tally:
        (d, points), centers = self.start.shape, self.starts(paths * self.start.shape[1])
        directions = rng.normal(size=(paths, points, d))
        directions /= np.linalg.norm(directions, axis=2, keepdims=True)
        offsets = np.einsum("p,pik,npk->inp", self.radii, self.ellipsoids, directions).reshape(
            d, -1
        )
        scores = self.scores(np.hstack([centers + offsets, centers - offsets]), rng, spend)
        spend(2 * paths * points)  # for the residuals below
        # `across` and `within` are the differences of w and of r in the module's formula.
        across = scores[0, : paths * points].reshape(paths, points)

        t = rng.random(paths * points)
        assert isinstance(self.scheme, Coupled)
        ahead, behind = (
            residual(
                self.equation,
                self.control,
                interior_block(x, t)._replace(times=self.scheme.times_of(len(t))),
            )
            for x in (centers + t * offsets, centers - t * offsets)
        )
        within = ((1 - t**d) * (ahead - behind)).reshape(paths, points)
        slopes = (d * across / self.radii + self.radii * within / self.conductivities) / 2
        inverses = np.linalg.inv(self.ellipsoids)
        return tally_of(np.einsum("pki,npk,np->ipn", inverses, directions, slopes))


def gradients(
    equation: Equation, plan: Plan, starts: Array, goal: Goal, runner: Runner
) -> Gradients:
    """∇u at the columns of `starts`.

    If the goal has a `tol`, the standard error aimed at is `tol` divided by the domain's width.
    """
    (d, count), times = starts.shape, equation.cycled_horizons(starts.shape[1])
    a = equation.diffusion(starts)
    a = np.broadcast_to(np.moveaxis(as_matrices(a, d), -1, 0), (count, d, d))
    least, most = np.linalg.eigvalsh(a)[:, [0, -1]].T
    ellipsoids = np.linalg.cholesky(a / most[:, None, None])
    dt = plan.rule.dt * np.minimum(equation.most_diffusion / most, plan.rule.most_stretch)
    dt = dt if times is None else np.minimum(dt, OF_TIME_LEFT * times)
    # The coarse level has twice this radius, and its ball too must be clear of the walls.
    radii = np.minimum(RADIUS_PER_SPREAD * np.sqrt(most * dt), 0.49 * clearances(equation, starts))
    twins_plan = plan._replace(steps=TWINS_WORK_SHARE * plan.steps)

    def lanes(level: int) -> int:
        return max(twins_plan.lanes(equation, level) // 2, 256)

    def job(points: Array, level: int) -> GradientWalks:
        scheme = plan.scheme(level, None if times is None else times[points], Twins)
        walks = equation, scheme, starts[:, points], None, plan.control, lanes(level)
        own = radii[points] / 2.0**level
        return GradientWalks(
            *walks, radii=own, ellipsoids=ellipsoids[points], conductivities=most[points] / 2
        )

    def error_factor() -> Array:
        """The factor by which an error in the twins' difference enters the gradient."""
        return np.sqrt(d * most / least) * 2.0**samples.level / (2 * radii)

    method = at_two_steps(
        equation, job, lambda *work: error_factor() * plan.allowance.error(*work), lanes
    )
    samples = Samples(runner, "gradient", method, count, d)
    affordable = runner.steps_left(SIDE_WORK_SHARE) / (count * STEPS_FACTOR * twins_plan.steps)
    first = int(
        min(goal.paths or 8 * goal.first_paths(plan.steps), max(affordable / 4, FEWEST_PATHS))
    )
    samples.walk(
        first, goal.paths, goal.tol and 0.98 * goal.tol / equation.shape.width, SIDE_WORK_SHARE
    )
    known = KnownPart.of(equation, plan.control).gradient(starts).T
    rounding = (
        ROUNDING_FACTOR * rounding_error(equation, plan.control, starts) / equation.shape.width
    )
    return Gradients(
        known + samples.value, np.hypot(samples.stderr, rounding + 1e-15 * np.abs(known))
    )
