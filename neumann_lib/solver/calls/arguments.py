"""Check and convert the arguments that the calls share."""

import operator
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import paper
from ...paper.blocks import distinct_horizons
from ...paper.checkpoint import REMEDY, ROUNDING, Checkpoint
from ...paper.runner import DEFAULT_BUDGET
from ..estimators.compatibility import balanced_to_horizon
from ..estimators.method import DefaultMethod
from ..migrations.checkpoints import convert_checkpoint
from ..planning.features import searches
from ..problems.equation import Equation
from ..problems.functions import ZERO
from ..problems.parts import Part
from ..problems.search import Search
from ..problems.statement import AnyProblem, parts_of
from ..runtime.arrays import Array
from ..runtime.remote import sending_once
from ..runtime.runner import Runner
from ..schemes.euler import GeneralEuler
from ..schemes.scheme import Scheme
from ..schemes.spheres import GeneralSpheres
from ..tuning import UNASKED_OVERRUN, UNASKED_STEPS
from .effort import Effort, explaining_limits


class RunOptions(NamedTuple):
    """The keywords that all the public calls share, in the order in which `Runner` takes them."""

    seed: int | None
    workers: int | None
    executor: Any
    progress: bool
    checkpoint: str | os.PathLike[str] | None
    budget: float | None
    seconds: float | None


@contextmanager
def running(
    equations: list[Equation], settings: list[Any], options: RunOptions
) -> Iterator[Runner]:
    """The runner of a call, which has resumed any checkpoint.

    The equations and the `settings`, of which the first is the call's name, identify the call.
    """
    with Runner(**sending_once(options._asdict())) as runner:
        if options.checkpoint is not None:
            listed = (s.identity(equations[0]) if isinstance(s, Scheme) else [s] for s in settings)
            runner.file = Checkpoint(runner, chain(*map(Equation.signature, equations), *listed))
            convert_checkpoint(runner, equations, settings)
            runner.resume()
            every = [search for equation in equations for _, search, _ in searches(equation)]
            compare_narrow_data("data", every, runner)
        with explaining_limits(equations[0], runner):
            yield runner


def compare_narrow_data(name: str, every: list[Search], runner: Runner) -> None:
    """Raise if any checkpoint's data differed in a place that these searches can see."""
    if runner.file is None:
        return
    for number, search in enumerate(every):
        now = search.fingerprint(earlier := runner.records.get(f"{name} {number}"))
        if earlier is None:
            runner.keep(f"{name} {number}", now)
        elif np.any(abs(now["sketches"] - earlier["sketches"]) > ROUNDING * now["sketches"][:, :1]):
            cause = f"its {search.function.name} differs"
            raise ValueError(f"{runner.file.path} belongs to another problem: {cause}. {REMEDY}")


def general_scheme(scheme: Any) -> Scheme:
    """A user's scheme in the form that the solver runs."""
    if isinstance(scheme, paper.Euler):
        return GeneralEuler(scheme.dt, scheme.width, scheme.corners)
    if isinstance(scheme, paper.WalkOnSpheres):
        return GeneralSpheres(scheme)
    if not isinstance(scheme, Scheme):
        raise TypeError(
            "scheme must be nl.Euler(dt), nl.WalkOnSpheres(h) or nl.CustomScheme(step, dt); "
            f"got {scheme!r:.60}"
        )
    return scheme


def checked_horizons(
    equation: Equation, scheme: Scheme | None, horizon: ArrayLike | None
) -> Array | None:
    """Check that the equation, the scheme and the horizon go together.

    Returns the distinct horizons in increasing order, or None if no horizon is given.
    """
    if scheme is not None:
        equation.check_method("scheme" if horizon is None else "scheme in time")
        scheme.check(equation)
    if horizon is None:
        if "initial" in equation.features():
            raise ValueError(
                "with an initial state, u depends on time; give the time at which to read it as "
                "`horizon`, or leave out `initial` for the steady state"
            )
        if scheme is not None and equation.is_pure_neumann:
            raise ValueError(
                "nothing ends this scheme's walks on a pure Neumann problem; give a horizon, or "
                "leave `scheme` out to use the default method, which needs none"
            )
        return None
    return distinct_horizons(horizon)


def one_horizon(equation: Equation, horizon: float | None, solver: str) -> Array | None:
    """Check the horizon of the call named `solver`, which accepts at most one."""
    horizons = checked_horizons(equation, None, horizon)
    if horizons is not None and len(horizons) > 1:
        raise ValueError(f"{solver} takes one horizon; call it once for each")
    return horizons


def number_among(own: Sequence[Any], given: Any, kind: str, keyword: str) -> int:
    """The number, from 1, of the part or material `given` among the problem's `own`.

    The same object is preferred to an equal one. `kind` and `keyword` go into the error message.
    """
    for is_same in operator.is_, _are_equal:
        for number, candidate in enumerate(own, start=1):
            if is_same(candidate, given):
                return number
    raise ValueError(
        f"this {kind} is not one of the problem's own; give the very object that the Problem got "
        f"in `{keyword}`"
    )


def _are_equal(one: Any, other: Any) -> bool:
    """Whether two parts or materials have the same type and equal fields, which may be arrays."""
    pairs = zip(vars(one).values(), vars(other).values(), strict=False)
    return type(one) is type(other) and all(a is b or np.array_equal(a, b) for a, b in pairs)


def part_number(problem: AnyProblem, part: Part) -> int:
    """The number, from 1, of a part of a problem's boundary. Raises if the problem lacks it."""
    return number_among(parts_of(problem), part, "part", "boundary` or `dirichlet")


def equation_at_horizons(equation: Equation, horizons: Array | None, runner: Runner) -> Equation:
    """The equation that the default method solves to find u at these horizons.

    The horizons are divided by the largest capacity, and the initial state is zero by default. With
    no horizons, the equation is returned unchanged.
    """
    if horizons is None:
        return equation
    horizons = horizons / (equation.capacity.largest if equation.capacity else 1)
    equation = replace(equation, initial=equation.initial or ZERO, horizons=horizons)
    return balanced_to_horizon(equation, runner)


@contextmanager
def default_method(
    equation: Equation,
    horizons: Array | None,
    asked: Effort,
    settings: list[Any],
    options: RunOptions,
    most: float | None = None,
) -> Iterator[DefaultMethod]:
    """The default method for one call, with a runner whose limits and checkpoint are set up.

    A budget or a number of paths from the user stands as it is. Otherwise, with a tolerance, the
    budget is DEFAULT_BUDGET. Without one, some seconds' worth of steps are planned. Work that has
    begun may overrun that, up to a time limit if there is one, or else up to `most` steps if given.
    """
    with running([equation], settings, options) as runner:
        if runner.budget == np.inf and asked.paths is None:
            if asked.tol is not None:
                runner.budget = DEFAULT_BUDGET
            else:
                runner.planned = UNASKED_STEPS / max(1, equation.shape.dimension / 3)
                if runner.seconds == np.inf:
                    runner.budget = most or UNASKED_OVERRUN * UNASKED_STEPS
        yield DefaultMethod(equation_at_horizons(equation, horizons, runner), runner)
