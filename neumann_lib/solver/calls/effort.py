"""How much work a call may do, and the errors and warnings when that work is not enough."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...paper.checks import positive, warn, whole
from ...paper.runner import OutOfWork
from ...paper.solve import DEFAULT_PATHS
from ..problems.equation import Equation
from ..runtime.runner import Runner

BARELY_USED = 0.05  # a call that ends with less than this share of its limits used did not hit them
LONG_WALK = 2e4  # the steps per path above which a message blames long walks


class Effort(NamedTuple):
    """The standard error to reach, or the paths to walk. At least one of them is None."""

    tol: float | None = None
    paths: int | None = None

    def or_default(self) -> "Effort":
        """This effort, or DEFAULT_PATHS if the user has asked for none."""
        return self if self.tol or self.paths else Effort(paths=DEFAULT_PATHS)


def checked_effort(tol: float | None, paths: float | None, least_paths: int) -> Effort:
    """Check the user's `tol` and `paths`, of which at most one may be given."""
    if tol is None:
        return Effort(None, None if paths is None else whole("paths", paths, least_paths))
    if paths is not None:
        raise ValueError("give tol (the error to reach) or paths (the work to do), not both")
    return Effort(positive("tol", tol))


@contextmanager
def explaining_limits(equation: Equation, runner: Runner) -> Iterator[None]:
    """Turn an OutOfWork, raised before there was any estimate, into a RuntimeError with advice."""
    try:
        yield
    except OutOfWork as limit:
        runner.planned = np.inf  # so that the message quotes the hard limit, which ran out
        spent = _limit_phrase(runner, limit.args[0])
        idle = ", or free the executor's workers" if runner.executor else ""
        raise RuntimeError(
            f"{spent} ran out before there was an estimate. {_likely_cause(equation, np.inf)} "
            f"Raise {limit.args[0]}, or ask for less{idle}."
        ) from None


def warn_if_tol_missed(
    equation: Equation,
    runner: Runner,
    tol: float,
    error: float,
    rounding: float,
    steps_per_path: float,
    what: str = "the error",
    target: str | None = None,
    obstacle: str | None = None,
) -> None:
    """Warn, with the likely cause, if `error` is not within `tol`.

    Args:
        rounding: the size of the rounding errors in the result.
        what: the message's name for `error`.
        target: the message's name for a `tol` that the user did not give.
        obstacle: the cause and the remedy, if something other than a limit stopped the call.
    """
    if error <= tol:
        return
    if rounding > min(tol, error) / 4 and rounding > error / 20:
        why = f"Rounding alone makes errors of {rounding:.2g}. "
        why += "Raise tol, or move the domain nearer to the origin."
    elif obstacle:
        why = obstacle
    elif runner.steps_left(BARELY_USED) > 0:
        why = "More work would not help: the error is that of an integral over the domain, for "
        why += "which the finest quadrature was used. Raise tol, or smooth any jump in the data."
    else:
        why = f"{_likely_cause(equation, steps_per_path)} {remedy(runner)}"
    reached = f"{what} is {error:.2g} after {runner.steps:.2g} steps"
    warn(f"{target or f'tol = {tol:g}'} was not reached: {reached}. {why}")


def warn_if_paths_missing(
    equation: Equation, runner: Runner, paths: int | None, walked: int, steps_per_path: float
) -> None:
    """Warn, with the likely cause, if a limit stopped the call before it had walked all `paths`.

    None stands for the default paths, which the call's own plan of work may cut without a warning.
    """
    paths = paths or DEFAULT_PATHS * runner.is_limited_by_user
    if walked < paths:
        limit = runner.tighter_limit
        warn(
            f"{_limit_phrase(runner, limit)} ran out after {walked:,} of the {paths:,} paths. "
            f"{_likely_cause(equation, steps_per_path)} Raise {limit} for the rest."
        )


def remedy(runner: Runner) -> str:
    """A sentence that tells the user which limit to raise."""
    limit = runner.tighter_limit
    return f"Raise {limit} (now {_limit_size(runner, limit)}) or tol."


def _limit_size(runner: Runner, limit: str) -> str:
    """The size of the limit "seconds" or "budget", as text with its unit."""
    if limit == "seconds":
        return f"{runner.seconds:g} s"
    return f"{min(runner.budget, runner.planned):.2g} steps"


def _limit_phrase(runner: Runner, limit: str) -> str:
    """A phrase for the limit "seconds" or "budget", such as "the time of 5 s"."""
    return f"the {'time' if limit == 'seconds' else 'budget'} of {_limit_size(runner, limit)}"


def _likely_cause(equation: Equation, steps_per_path: float) -> str:
    """The likeliest reason why this problem is expensive, as text for a message.

    An infinite `steps_per_path` means that a limit ran out before there was an estimate.
    """
    shape = equation.shape
    speeds = np.linalg.norm((equation.advection or equation.drift)(equation.probes), axis=0)
    peclet = np.max(speeds * shape.extent / equation.mean_diffusion(equation.probes))
    slenderness = shape.extent / shape.width
    if peclet > 10:
        return (
            f"The drift is strong (Péclet number {peclet:.3g}): it needs short steps, and a "
            "trapping drift holds walks for an exponentially long time."
        )
    if (contrast := equation.most_diffusion / equation.least_diffusion) > 30:
        return (
            f"The coefficients differ by a factor of {contrast:.3g}. Walks stay long in a good "
            "conductor that a poor one surrounds."
        )
    if slenderness > 8:
        return (
            f"The domain is thin, {slenderness:.3g} times as long as wide, which makes walks long."
        )
    if LONG_WALK < steps_per_path < np.inf and not equation.is_pure_neumann:
        return "Walks are long, because the Dirichlet part is small or the absorption slight."
    if steps_per_path == np.inf:
        return "Checks, trial walks and a first round from every point took more than that."
    return "The error left falls only with more walks, and each digit costs a hundred times more."
