"""`integrate`: an integral or a mean of the solution, with an error bar."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..estimators.integrals import Place, Weight, integrals
from ..geometry.contract import Domain
from ..geometry.regions import regions_over
from ..planning.goal import Goal
from ..problems.boundary import checked_region
from ..problems.equation import Equation
from ..problems.functions import Function, as_probes
from ..problems.materials import Material
from ..problems.parts import Part
from ..problems.statement import AnyProblem, equation_of, materials_of
from ..runtime.arrays import Array
from ..walks.quadrature import LATTICES, Lattices, Surface, Within
from .arguments import RunOptions, checked_horizons, default_method, number_among, part_number
from .effort import checked_effort
from .integral import Integral, as_integral

LEAST_HITS = 16  # the fewest points of a lattice that must fall in the place given as `over`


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
    function = Function("weight", weight, (as_probes(x),))
    horizons, asked = checked_horizons(equation, None, horizon), checked_effort(tol, paths, 4)
    goal = Goal(1 if horizons is None else len(horizons), *asked.or_default())
    settings = ["integrate", name, goal.tol, goal.paths, horizons, function(x)]
    settings += [x] * (not isinstance(over, str)) + ["mean"] * bool(mean)
    options = RunOptions(seed, workers, executor, progress, checkpoint, budget, seconds)
    with default_method(equation, horizons, asked, settings, options) as method:
        answer = integrals(method, Weight(function, *place), bool(mean), goal)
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
