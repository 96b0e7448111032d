"""`integrate` and `flow`: linear functionals of the solution, with an error bar."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...paper.checks import finite, show, with_error
from ...paper.solve import MOST_ROWS_SHOWN
from ..estimators.flows import flows
from ..estimators.integrals import Place, Weight, integrals
from ..estimators.method import Answer
from ..geometry.contract import Domain
from ..geometry.regions import regions_over
from ..planning.goal import Goal
from ..problems.boundary import checked_region
from ..problems.conductivity import USE_MATERIALS, find_jump
from ..problems.contacts import refuse_infinite_flow
from ..problems.equation import Equation
from ..problems.functions import Function, as_probes
from ..problems.materials import Material
from ..problems.parts import Part, names_of
from ..problems.statement import AnyProblem, equation_of, materials_of, parts_of
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..walks.quadrature import LATTICES, Lattices, Surface, Within
from .arguments import (
    RunOptions,
    checked_horizons,
    compare_narrow_data,
    default_method,
    number_among,
    part_number,
)
from .effort import Effort, checked_effort, warn_if_paths_missing, warn_if_tol_missed

LEAST_HITS = 16  # the fewest points of a lattice that must fall in the place given as `over`


@dataclass(frozen=True, repr=False)
class Integral:
    """An estimate of an integral of u, of its mean, or of a flow.

    Attributes:
        value: a number. For a list of parts or of horizons, it is an array with an axis for each
            list, that of the parts first.
        stderr: its standard error, which includes the step's bias, the quadrature's error and
            rounding.
        paths: the fewest behind any of the values.
        steps: all the work.
        seconds: the time that the call took.
        horizon: as it was given.

    Example:
        >>> rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
        >>> total = nl.integrate(rod, tol=1e-4, seed=1)
        >>> print(round(total.value, 2), total.stderr <= 1e-4)
        4.0 True
    """

    value: Any
    stderr: Any
    paths: int
    steps: int
    seconds: float
    horizon: Array | None = None
    _labels: tuple[str, ...] = ("∫",)

    def __repr__(self) -> str:
        times = [""] if self.horizon is None else [f" at T = {t:g}" for t in self.horizon.flat]
        names = [label + time for label in self._labels for time in times]
        rows = zip(
            names[:MOST_ROWS_SHOWN], np.ravel(self.value), np.ravel(self.stderr), strict=False
        )
        lines = [f"{name} = {with_error(value, error)}" for name, value, error in rows]
        hidden = (
            f"… and {len(names) - MOST_ROWS_SHOWN} more; " if len(names) > MOST_ROWS_SHOWN else ""
        )
        return "\n".join([*lines, f"{hidden}{self.paths:,} paths, {self.steps:.2g} steps"])


def as_integral(
    equation: Equation,
    answer: Answer,
    labels: Sequence[str],
    horizon: ArrayLike | None,
    asked: Effort,
    runner: Runner,
    *,
    is_list: bool,
) -> Integral:
    """Turn an `Answer` into an `Integral`, and warn if it falls short of what was `asked`.

    The answer has an entry for each label and each distinct horizon, with the horizons sorted and
    varying fastest. The result follows the order of `horizon`, and has an axis for the labels only
    if `is_list`.
    """
    error, walked = float(answer.stderr.max()), int(answer.paths.min())
    if asked.tol is not None:
        warn_if_tol_missed(
            equation, runner, asked.tol, error, answer.rounding, answer.steps_per_path
        )
    else:
        warn_if_paths_missing(equation, runner, asked.paths, walked, answer.steps_per_path)
    times = None if horizon is None else finite("horizon", horizon)
    columns = 0 if times is None else np.searchsorted(np.unique(times), times)
    value, stderr = (
        array.reshape(len(labels), -1)[slice(None) if is_list else 0, columns]
        for array in (answer.value, answer.stderr)
    )
    if not value.ndim:
        value, stderr = value.item(), stderr.item()
    return Integral(value, stderr, walked, runner.steps, runner.elapsed, times, tuple(labels))


def integrate(
    problem: AnyProblem,
    weight: Any = 1.0,
    over: Any = "domain",
    *,
    mean: bool = False,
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
    """Estimate ∫ weight · u, or the mean of u.

    Args:
        problem: an `nl.Problem`.
        weight: a constant, or a function of x of shape (d, m).
        over: "domain"; "boundary", for all of it; one of the problem's boundary parts or
            materials, for what later ones leave of it; or any domain, for what it holds of the
            problem's domain.
        mean: whether to divide by ∫ weight.
        tol: the standard error to reach.
        horizon: the time at which u is read, or a list of times.

    The other arguments are those of `solve`.

    Returns:
        An `nl.Integral`. For a list of horizons, its `value` and `stderr` are arrays.

    Example:
        >>> rod = nl.Problem(nl.Box([0], [1]), 12, conductivity=1, dirichlet=nl.Dirichlet())
        >>> round(nl.integrate(rod, over=nl.Box([0], [0.5]), mean=True, tol=1e-4, seed=1).value, 3)
        1.0
    """
    if isinstance(weight, Part | Material | Domain | str):
        raise TypeError(f"the second argument is the weight; write over={weight!r:.60}")
    equation = equation_of(problem)
    place, x, name = _checked_place(problem, equation, over)
    function = Function("weight", weight, (as_probes(x),), shape=equation.shape)
    horizons, asked = checked_horizons(equation, None, horizon), checked_effort(tol, paths, 4)
    goal = Goal(1 if horizons is None else len(horizons), *asked.or_default())
    settings = ["integrate", name, goal.tol, goal.paths, horizons, function(x)]
    settings += [x] * (not isinstance(over, str)) + ["mean"] * bool(mean)
    options = RunOptions(seed, workers, executor, progress, checkpoint, budget, seconds)
    weight = Weight(function, *place)
    with default_method(equation, horizons, asked, settings, options) as method:
        compare_narrow_data("weight", [search for search, _ in weight.searches()], method.runner)
        answer = integrals(method, weight, bool(mean), goal)
    label = "mean" if mean else "∫"
    return as_integral(equation, answer, [label], horizon, asked, method.runner, is_list=False)


def _checked_place(problem: AnyProblem, equation: Equation, over: Any) -> tuple[Place, Array, str]:
    """Check `over`, and return its `Place`, sample points (d, m) in it, and a checkpoint name."""
    shape, survey = equation.shape, equation.survey
    nowhere = Lattices(equation, inside=False, on_boundary=False)
    if isinstance(over, str) and over == "domain":
        return Place(nowhere._replace(inside=True)), survey.interior, over
    if isinstance(over, str) and over == "boundary":
        return Place(nowhere._replace(on_boundary=True)), survey.boundary.points, over
    if isinstance(over, Part):
        number = part_number(problem, over)
        place = Place(nowhere._replace(surfaces=(Surface.of_part(equation, number),)), part=number)
        name = "part"
        remedy = "Above three dimensions, a part must be a fair share of the boundary."
    elif isinstance(over, Material):
        number = number_among(materials_of(problem), over, "material", "materials")
        assert equation.media is not None
        zone = Within(equation.media.shapes, equation.media.regions, [number])
        place = Place(nowhere._replace(zones=(zone,)), zone)
        name, remedy = "material", "Later materials cover earlier ones."
    elif isinstance(over, Domain):
        region = checked_region(shape, over, "the region `over`")
        zone = Within([region], regions_over(shape, [region]), [1])
        place = Place(nowhere._replace(zones=(zone,)), zone)
        name = "region"
        remedy = f"The domain spans {shape.lower.tolist()} to {shape.upper.tolist()}."
    else:
        raise ValueError(
            "over must be one of 'domain', 'boundary', a part of the problem's boundary, one of "
            f"its materials, or a region such as an nl.Box; got {over!r:.60}"
        )
    # Find the smallest lattice that puts enough points in the place.
    for size in LATTICES[: 4 if shape.dimension <= 3 else 3]:
        blocks = list(place.lattices.blocks(size, np.random.default_rng(0)))
        if sum(len(block.weights) for block in blocks) >= LEAST_HITS:
            x = np.hstack([block.points for block in blocks])
            return place._replace(lattices=place.lattices._replace(least=size)), x, name
    raise ValueError(
        f"the {name} given as `over` holds none of the domain, or too little to find. {remedy}"
    )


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
