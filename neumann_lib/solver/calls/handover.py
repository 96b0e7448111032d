"""The decision, made once for each call, whether the paper's library can do the work."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import paper
from ...paper import checkpoint, domains
from ...paper.problem import has_known_law
from ..estimators.compatibility import balanced_to_horizon
from ..problems.equation import Equation
from ..problems.functions import Function
from ..problems.statement import AnyProblem, equation_of
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from .arguments import RunOptions, running

# The `Equation.features` that the paper's equation has.
PAPERS_FEATURES = {"variable_diffusion", "anisotropy", "diffusion", "drift", "dirichlet"}


def for_the_paper(problems: Sequence[AnyProblem], scheme: Any, options: RunOptions) -> list[Any]:
    """The problems as the paper's library takes them, or an empty list if the work is not for it.

    It must have the scheme and all the problems' terms, and must have begun any checkpoint.
    """
    if not isinstance(scheme, paper.Euler | paper.WalkOnSpheres):
        return []
    is_begun = (
        options.checkpoint is not None and (path := Path(options.checkpoint).expanduser()).exists()
    )
    if is_begun and checkpoint.read(path)[0].get("library") != "paper":
        return []
    papers = [papers_problem(problem) for problem in problems]
    if None in papers:
        return []
    return [_checked_by_walks(*pair, options) for pair in zip(problems, papers, strict=True)]


def papers_problem(problem: AnyProblem) -> paper.Problem | None:
    """The problem as the paper's library states it, or None if that cannot."""
    if isinstance(problem, paper.Problem) and problem.imbalance != "subtract":
        return problem
    equation = equation_of(problem)
    if not isinstance(problem.domain, paper.Box | paper.Ball) or equation.capacity:
        return None
    if equation.features().keys() - PAPERS_FEATURES or equation.has_piecewise_data:
        return None
    if equation.imbalance == "subtract" and equation.is_pure_neumann:
        if not equation.has_uniform_law:  # walks measure the imbalance, and a checkpoint keeps it
            return None
        with Runner(progress=False) as runner:
            equation = balanced_to_horizon(equation, runner)
    try:
        return _restated(problem.domain, equation)
    except ValueError:  # it asks more of the data, as that a be positive on the wall too
        return None


def _checked_by_walks(problem: AnyProblem, papers: Any, options: RunOptions) -> paper.Problem:
    """The paper's form of a problem, with the balance checked here if that library cannot."""
    if papers.imbalance != "raise" or not papers.is_pure_neumann or has_known_law(papers):
        return papers
    with running([equation_of(problem)], [], options._replace(checkpoint=None)) as runner:
        balanced_to_horizon(equation_of(problem), runner)
    return paper.Problem(
        papers.domain, **papers.terms, imbalance="keep", precision=papers.precision
    )


def _restated(domain: paper.Box | paper.Ball, equation: Equation) -> paper.Problem:
    flux = _plain(equation.flux)
    parts = [
        paper.Dirichlet(partial(_lies_on, domain, equation.face_parts == number), _plain(value))
        for number, value in enumerate(equation.dirichlet_values)
    ]
    return paper.Problem(
        domain,
        _plain(equation.source),
        partial(_on_wall, flux) if callable(flux) else flux,
        drift=_plain(equation.drift),
        diffusion=_plain(equation.diffusion),
        dirichlet=parts,
        imbalance="raise" if equation.imbalance == "raise" else "keep",
    )


def _plain(function: Function) -> Any:
    """The constant, or a callable that takes many points at once."""
    return function.plain if function.constant is None else function.constant[..., 0]


def _on_wall(flux: Any, x: Array, n: Array) -> Any:
    return flux(x, n)


def _lies_on(domain: paper.Box | paper.Ball, faces: Array, x: Array) -> Any:
    """Whether each of the boundary points x lies on one of the `faces`, which are a mask."""
    s = domains.to_reference(domain, x)
    axes = np.abs(s).argmax(axis=0)
    return faces[(2 * axes + (s[axes, np.arange(len(axes))] > 0)) % len(faces)]
