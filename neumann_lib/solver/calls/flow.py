"""`flow`: what enters through a part of the boundary, with an error bar."""

import os
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ...paper.checks import show
from ..estimators.flow_plan import flows
from ..planning.goal import Goal
from ..problems.conductivity import USE_MATERIALS, find_jump
from ..problems.contacts import refuse_infinite_flow
from ..problems.parts import Part, names_of
from ..problems.statement import AnyProblem, equation_of, parts_of
from .arguments import RunOptions, checked_horizons, default_method, part_number
from .effort import checked_effort
from .integral import Integral, as_integral


def flow(
    problem: AnyProblem,
    through: Part | Sequence[Part],
    *,
    tol: float | None = None,
    paths: float | None = None,
    horizon: ArrayLike | None = None,
    budget: float | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Integral:
    """Estimate ∮ k ∂u/∂n over a part of the boundary: the heat, charge or water that enters there.

    With `diffusion`, k is half of that. What a drift carries across the boundary is not counted.

    Args:
        problem: an `nl.Problem` in up to three dimensions.
        through: one of its parts, from `boundary` or `dirichlet`; or a list of them, which then
            share one fit.
        tol: the standard error to reach.
        horizon: the time at which the flow is read, or a list of times.

    The other arguments are those of `solve`.

    Returns:
        An `nl.Integral`. For a list of parts or of horizons, its `value` and `stderr` are arrays.

    Raises:
        ValueError: if the flow is infinite, because the part meets another Dirichlet part at
            a jump in the value.

    Example:
        >>> hot, cold = nl.Dirichlet(lambda x: x[0] < 0.1, 80), nl.Dirichlet(lambda x: x[0] > 0.1)
        >>> wall = nl.Problem(nl.Box([0], [0.2]), conductivity=0.5, boundary=[hot, cold])
        >>> print(nl.flow(wall, [hot, cold], tol=0.01, seed=1).value.round(1))
        [ 200. -200.]
    """
    equation, is_list = equation_of(problem), isinstance(through, list | tuple)
    if (d := equation.shape.dimension) > 3:
        raise ValueError(f"flow is limited to dimension 3; got {d}")
    varies = equation.advection is None and equation.diffusion.constant is None
    if varies and (place := find_jump(equation.diffusion, equation.survey)) is not None:
        raise ValueError(
            f"diffusion jumps at {show(place)}, where it does not conserve a flow. {USE_MATERIALS}"
        )
    listed: Any = through if is_list else [through]
    if not listed or not all(isinstance(part, Part) for part in listed):
        raise TypeError(
            "flow needs a part of the problem's boundary, or a list of them: the nl.Dirichlet, "
            f"nl.Flux or nl.Convection that Problem was given; got {through!r:.60}"
        )
    numbers, names = [part_number(problem, part) for part in listed], names_of(parts_of(problem))
    horizons, asked = checked_horizons(equation, None, horizon), checked_effort(tol, paths, 4)
    for number in numbers:
        refuse_infinite_flow(equation, number, names[number - 1])
    goal = Goal(len(numbers) * (1 if horizons is None else len(horizons)), *asked.or_default())
    settings = ["flow", numbers, goal.tol, goal.paths, horizons]
    options = RunOptions(seed, workers, executor, progress, checkpoint, budget, seconds)
    with default_method(equation, horizons, asked, settings, options) as method:
        answer = flows(method, numbers, goal)
    labels = [f"flow in through {names[number - 1]}" for number in numbers]
    return as_integral(equation, answer, labels, horizon, asked, method.runner, is_list=is_list)
