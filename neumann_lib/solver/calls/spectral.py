"""`spectral`: the solution everywhere at once, by section 6 of the paper."""

import os
import time
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import paper
from ...paper.checks import whole
from ...paper.spectral import MOST_DEGREE, MOST_NODES
from ..estimators.spectral import Solution, System, solved_system, spectral_error
from ..fields.field import Field
from ..fitting.global_fit import NO_POLES
from ..fitting.polynomials import tensor_degrees
from ..problems.equation import Equation
from ..problems.statement import AnyProblem, equation_of
from ..runtime.arrays import Array
from ..runtime.remote import sending_once
from .arguments import RunOptions, checked_horizons, general_scheme, running
from .effort import warn_if_paths_missing
from .handover import for_the_paper

DEFAULT_PATHS = 240  # from each node


def spectral(
    problem: AnyProblem,
    degree: int,
    *,
    paths: float = DEFAULT_PATHS,
    scheme: Any = None,
    horizon: float | None = None,
    centering: ArrayLike | None = None,
    budget: float | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> "SpectralField":
    """Compute the solution as one polynomial, by the method of section 6 of the paper.

    On a polygon, poles are added to the polynomial. The method reaches twelve digits on smooth
    problems, but it is poor on thin or ragged shapes, for which `field` is made. With a named
    scheme it solves the paper's square system. By default it makes four equations for each node
    and solves them by least squares, which is far more stable on rough data.

    Args:
        problem: a steady `nl.Problem` in up to three dimensions. docs/limits.md lists the terms
            that this method refuses.
        degree: on a box, the degree along each axis; on other domains, the total degree.
        paths: the number of paths from each node.
        horizon: the time at which walks stop. Only a pure Neumann problem with a named scheme
            takes one.
        centering: for a pure Neumann problem, samples of the invariant law, of shape (Q, d), over
            which the solution is to have mean zero. By default it has mean zero under the law.

    The other arguments are those of `solve`.

    Returns:
        A `SpectralField`.

    Example:
        >>> u = nl.spectral(nl.examples.mixed(), 8, seed=1)
        >>> print(u([0.5, 0.5]).round(2))  # exp(1)
        [2.72]
    """
    options = RunOptions(seed, workers, executor, progress, checkpoint, budget, seconds)
    started, papers = time.perf_counter(), for_the_paper([problem], scheme, options)
    is_pure = bool(papers) and papers[0].is_pure_neumann
    if papers and (centering is not None or papers[0].has_uniform_law or not is_pure):
        asked = {"scheme": scheme, "paths": paths, "horizon": horizon, "centering": centering}
        found = paper.spectral(papers[0], degree, **asked, **sending_once(options._asdict()))
        return from_the_paper(problem, found, time.perf_counter() - started, seed or 0)

    equation, scheme = equation_of(problem), scheme and general_scheme(scheme)
    equation.check_method("spectral")
    if scheme is None and horizon is not None:
        raise ValueError("spectral needs no horizon, unless it has a scheme such as nl.Euler(dt)")
    horizons, d = checked_horizons(equation, scheme, horizon), equation.shape.dimension
    degree, count = whole("degree", degree, 1, MOST_DEGREE), whole("paths", paths)
    if d > 3 or (degree + 1) ** d > MOST_NODES:
        raise ValueError(
            f"spectral is limited to dimension 3, and there to degree 12; got degree {degree} in "
            f"dimension {d}. Lower the degree, or use nl.solve at the points you need."
        )
    if horizons is not None and (len(horizons) > 1 or not equation.is_pure_neumann):
        raise ValueError("spectral takes one horizon, and only for a pure Neumann problem")
    samples = None if centering is None else _checked_samples(equation, centering)
    with running([equation], ["spectral", degree, count, scheme, horizons], options) as runner:
        system, solution = solved_system(equation, degree, count, scheme, horizons, samples, runner)
    if count > system.paths:
        warn_if_paths_missing(
            equation, runner, count, system.paths, runner.steps / system.paths / len(system.sums)
        )
    facts = system._asdict() | {"seed": runner.seed}
    return SpectralField(problem, facts, solution, (runner.steps, runner.elapsed))


def from_the_paper(
    problem: AnyProblem, field: paper.SpectralField, seconds: float, seed: int
) -> "SpectralField":
    """The solver's view of a field of the paper's library, which still gives its values."""
    degrees = np.array(tensor_degrees(field.domain.dimension, field._degree))
    basis = {
        "degrees": degrees,
        "poles": NO_POLES.poles,
        "scales": NO_POLES.scales,
        "slopes": NO_POLES.slopes,
    }
    solution = Solution(field.nodes, field.values, field.matrix[:, None], field._coefficients)
    system = {"basis": basis, "seed": seed, "papers": field}
    return SpectralField(problem, system, solution, (field.steps, seconds))


def _checked_samples(equation: Equation, centering: ArrayLike) -> Array:
    """Check the `centering` argument, and return its points as columns."""
    if not equation.is_pure_neumann:
        raise ValueError("only a pure Neumann problem needs centering; leave it out")
    return equation.shape.checked_points(centering)


class SpectralField(Field):
    """The `Field` that `spectral` returns, which also shows the linear system behind it.

    Attributes:
        nodes: the interpolation nodes, of shape (n, d). A pure Neumann problem leaves out the most
            central node, because centering fixes its value.
        values: u at the nodes.
        matrix: the paper's matrix C.

    Example:
        >>> u = nl.spectral(nl.examples.pure(), 2, scheme=nl.Euler(0.01), horizon=5, seed=1)
        >>> u.nodes.shape, u.values.shape, u.matrix.shape
        ((8, 2), (8,), (8, 8))
    """

    def __init__(
        self,
        problem: AnyProblem,
        system: dict[str, Any],
        solution: Solution,
        cost: tuple[int, float],
    ) -> None:
        fit = system["basis"] | {"coefficients": solution.coefficients, "excess": 0.0}
        record, no_jumps = (
            {f"global.{name}": entry for name, entry in fit.items()},
            solution.nodes.T[:, :0],
        )
        super().__init__(problem, record, 0.0, np.nan, no_jumps, cost)
        self.nodes, self.values, self.matrix = *solution[:2], solution.rows.mean(axis=1)
        self._system, self._rows = system, solution.rows
        self._papers: paper.SpectralField | None = system.get("papers")

    def __call__(self, points: ArrayLike) -> Array:
        return self._papers(points) if self._papers else super().__call__(points)

    def centered(self, samples: ArrayLike) -> "SpectralField":
        """Solve the system again with another centering, without new walks.

        Args:
            samples: points of shape (Q, d), over which the solution is to have mean zero.

        Returns:
            The field that `spectral` would have given with `centering=samples`.

        Example:
            >>> u = nl.spectral(nl.examples.pure(), 2, scheme=nl.Euler(0.01), horizon=5, seed=1)
            >>> samples = [[-0.2, 0.1], [0.3, 0.0]]
            >>> print(abs(u.centered(samples)(samples).mean()) < 1e-9)
            True
        """
        if self._papers:
            return from_the_paper(
                self._problem, self._papers.centered(samples), 0.0, self._system["seed"]
            )
        equation, (function,) = self._fitted.equation, self._fitted.function.terms
        system = System(*(self._system[name] for name in System._fields))
        solution = system.solve(equation, function.basis, _checked_samples(equation, samples))
        return SpectralField(self._problem, self._system, solution, (self.steps, 0.0))

    @property
    def uncentered_matrix(self) -> Array:
        """The walks of every node applied to every Lagrange polynomial, with no node left out.

        Example:
            >>> u = nl.spectral(nl.examples.pure(), 2, scheme=nl.Euler(0.01), horizon=5, seed=1)
            >>> u.uncentered_matrix.shape
            (9, 9)
        """
        if self._papers:
            return self._papers.uncentered_matrix
        return self._system["sums"][:, :, :-1].mean(axis=1) @ self._system["lagrange"]

    @cached_property
    def error(self) -> float:
        """An estimate of the largest error, which is computed on first use.

        It is the bound that new walks give at about 40 points. These include the points at which
        the field differs most from the default method's approximation.

        Example:
            >>> print(nl.spectral(nl.examples.mixed(), 8, seed=1).error < 1e-3)
            True
        """
        equation = self._fitted.equation  # an imbalance cancels between a walk and its partner
        return spectral_error(equation, self._fitted.function.terms[0], self._system["seed"] + 1)

    @cached_property
    def condition_number(self) -> float:
        """The condition number of the system that was solved, in the ∞-norm.

        With a named scheme, the matrix of that system is `matrix`.

        Example:
            >>> u = nl.spectral(nl.examples.pure(), 2, scheme=nl.Euler(0.01), horizon=5, seed=1)
            >>> print(np.isclose(u.condition_number, np.linalg.cond(u.matrix, np.inf)))
            True
        """
        if self._papers:
            return self._papers.condition_number
        rows = self._rows.reshape(-1, len(self.nodes))
        return float(np.linalg.norm(rows, np.inf) * np.linalg.norm(np.linalg.pinv(rows), np.inf))

    def __repr__(self) -> str:
        degree = self._system["basis"]["degrees"].max()
        return (
            f"<Field of degree {degree} on {self.domain!r}: {len(self.nodes)} nodes, "
            f"condition number {self.condition_number:.3g}, {self.steps:.2g} steps>"
        )
