"""`solve`: the solution at given points."""

import os
import warnings
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..approximation.basis import Approximation
from ..arrays import Array, finite, positive, whole
from ..blocks import Scheme
from ..driver.runner import Runner
from ..kernels.geometry import REFLECTING, project_all
from ..problem import Problem
from ..schemes.coupled import Coupled, burn_in, first_step
from . import invariant
from .control import best_control
from .fused import fused
from .results import Estimate
from .sampling import FIRST_PATHS, Quantity, sample
from .walks import Walks

DEFAULT_PATHS = 10_000
BUDGET = 5e9
MAX_HORIZONS = 10_000
PILOT_PATHS, PILOT_POINTS = 512, 4
RARE_PATHS = 6  # a few may be missed, each weighs 2 in the extrapolated mean, and some are large


def solve(
    problem: Problem,
    points: ArrayLike,
    *,
    tol: float | None = None,
    paths: float | None = None,
    scheme: Scheme | None = None,
    horizon: ArrayLike | None = None,
    control: bool = True,
    budget: float = BUDGET,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Estimate:
    """Estimate u at `points`, shape (n, d) or (d,).

    Args:
        tol: the standard error to reach at each point.
        paths: instead of `tol`, the number of paths from each point; 10,000 if neither is given.
        scheme: an `Euler` or a `WalkOnSpheres`, for the plain estimator, whose standard error
            leaves out its bias. By default the step is chosen, and its bias is in the error.
        horizon: with a scheme, the time T at which walks stop, or a list of times. A pure Neumann
            problem then needs one. Paths still walking at T score nothing more.
        control: whether the default method may use a fitted control variate.
        budget: the steps after which `tol` is given up, with a warning.
        seed: the same seed gives the same bits, whatever the workers.
        workers: threads to use, by default one a core; with an executor, how many it runs at once.
        executor: a `concurrent.futures.Executor` or a Dask `Client` to run the batches.
        checkpoint: a file in which progress is saved, and from which the same call resumes.
        progress: whether a run of more than two seconds shows a bar.
    """
    horizons = checked_horizons(problem, scheme, horizon)
    starts = problem.domain._points(points)
    if tol is not None and paths is not None:
        raise ValueError("give tol (the error to reach) or paths (the work to do), not both")
    tol, budget = None if tol is None else positive("tol", tol), positive("budget", budget)
    count = (
        None
        if tol
        else whole("paths", DEFAULT_PATHS if paths is None else paths, 2 if scheme else 4)
    )
    settings = ["solve", starts, tol, count, scheme, horizons, bool(control), budget]
    identity = chain(problem._signature(), settings)
    with Runner(identity, seed, workers, executor, checkpoint, progress) as runner:
        problem = invariant.balanced(problem, horizons is not None)
        if scheme is None:
            method = DefaultMethod(problem, starts, runner)
            fitted = method.choose_control(tol) if control else None
            quantities, value, stderr = method.estimate(fitted, tol, count, budget)
        else:
            job = fused(
                Walks(problem, scheme, starts[:, 0], horizons), (count or np.inf) * len(starts.T)
            )
            quantities = [Quantity(partial(_from, job, start)) for start in starts.T]
            sample(runner, quantities, tol, count, budget)
            value = np.array([q.value for q in quantities])
            stderr = np.array([q.stderr for q in quantities])
    if tol is not None and stderr.max() > tol:
        warnings.warn(
            f"tol = {tol:g} was not reached: the standard error is {stderr.max():.2g} after "
            f"{runner.steps:.2g} steps. Raise budget (now {budget:.2g} steps) or tol.",
            RuntimeWarning,
            stacklevel=2,
        )
    times = None if horizon is None else finite("horizon", horizon)
    columns = 0 if horizons is None or times is None else np.searchsorted(horizons, times)
    variance = np.array([q.fine.variance for q in quantities])
    value, stderr, variance = value[:, columns], stderr[:, columns], variance[:, columns]
    counts = np.array([q.paths for q in quantities])
    return Estimate(starts.T, value, stderr, variance, counts, runner.steps, runner.seconds, times)


def _from(job: Walks, start: Array, dt: float) -> Walks:
    return replace(job, start=start)


def checked_horizons(
    problem: Problem, scheme: Scheme | None, horizon: ArrayLike | None
) -> Array | None:
    """The distinct horizons in order, once it is sure that problem, scheme and horizon suit."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an nl.Problem(domain, ...); got {problem!r:.60}")
    if scheme is None:
        if horizon is not None:
            raise ValueError(
                "the default method needs no horizon; for u(x, T), give scheme=nl.Euler(dt) too"
            )
        return None
    if not isinstance(scheme, Scheme):
        raise TypeError(f"scheme must be nl.Euler(dt) or nl.WalkOnSpheres(h); got {scheme!r:.60}")
    scheme.check(problem)
    if horizon is None:
        if problem._pure:
            raise ValueError(
                "nothing ends this scheme's walks on a pure Neumann problem; give a horizon, or "
                "leave `scheme` out to use the default method, which needs none"
            )
        return None
    times = finite("horizon", horizon)
    if times.ndim > 1 or not 1 <= times.size <= MAX_HORIZONS or times.min() <= 0:
        raise ValueError(f"horizon must be a positive time, or a list of 1 to {MAX_HORIZONS} such")
    return np.unique(times)


class DefaultMethod:
    """Coupled walks on the residual of a control variate, at steps that `sample` chooses."""

    def __init__(self, problem: Problem, starts: Array, runner: Runner) -> None:
        self.problem, self.starts, self.runner = problem, starts.T, runner
        self.dt, self.burn_in = first_step(problem), burn_in(problem)

    def walks(self, start: Array, control: Approximation | None, dt: float) -> Walks:
        problem = self.problem._but(_watch_walls=control is not None)
        return Walks(problem, Coupled(dt, self.burn_in), start, None, control)

    def unseen(self, control: Approximation | None) -> float:
        """What a few paths that get away into the domain would add to the sum of the scores.

        Next to a Dirichlet wall such paths are rare and carry the value, so that a sample with none
        of them would claim a tiny error.
        """
        if self.problem._pure:
            return 0.0
        job = self.walks(self.problem._inside, control, 4 * self.dt)
        (tally,) = self.runner.run([job], [PILOT_PATHS // 4])
        return RARE_PATHS * float(np.sqrt(tally.variance + tally.mean**2)[0])

    def on_dirichlet(self) -> Array:
        geo, feet = self.problem._geometry, np.array(self.starts, order="C")
        normals, faces = np.empty_like(feet), np.empty(len(feet), np.int64)
        project_all(geo, feet, geo.slack, normals, faces)
        return np.asarray((faces >= 0) & (geo.parts[faces] != REFLECTING))

    def choose_control(self, tol: float | None) -> Approximation | None:
        starts = self.starts[:: -(-len(self.starts) // PILOT_POINTS)]

        def variance(control: Approximation | None) -> float:
            jobs = [self.walks(start, control, 4 * self.dt) for start in starts]
            tallies = self.runner.run(jobs, [PILOT_PATHS // len(jobs)] * len(jobs))
            seen = np.mean([tally.variance for tally in tallies])
            return float(seen + self.unseen(control) ** 2 / FIRST_PATHS)

        return best_control(self.problem, variance, FIRST_PATHS * (tol or 0) ** 2 / 4)

    def estimate(
        self, control: Approximation | None, tol: float | None, paths: int | None, budget: float
    ) -> tuple[list[Quantity], Array, Array]:
        """The quantities sampled, and the values and standard errors of u, each (n, 1)."""
        unseen = self.unseen(control) * ~self.on_dirichlet()
        quantities = [
            Quantity(partial(self.walks, x, control), self.dt, rare)
            for x, rare in zip(self.starts, unseen, strict=True)
        ]
        sample(self.runner, quantities, None, paths, budget)
        known, doubt = np.zeros(len(quantities)), 0.0
        if control is not None:
            known, doubt = control(self.starts.T), control.rounding
            if self.problem._pure:
                goal = (tol or min(q.stderr[0] for q in quantities)) / 2
                limit = budget / 2 if tol else 2 * self.runner.steps
                mean = invariant.mean(self.problem, control, self.runner, goal, limit)
                known, doubt = known - mean.value, float(np.hypot(doubt, mean.stderr))
        if tol is not None:
            rest = np.sqrt(tol**2 - doubt**2) if doubt < 0.99 * tol else doubt / 2
            sample(self.runner, quantities, rest, None, budget)
        value = known[:, None] + [q.value for q in quantities]
        stderr = np.hypot([q.stderr for q in quantities], doubt)
        return quantities, value, np.maximum(stderr, 1e-15 * np.abs(value))
