"""`spectral`: the solution everywhere at once, by section 6 of the paper."""

import math
import os
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.operators import derivative
from ..domains import Domain
from ..extension import solver
from ..paper.checks import whole
from ..problem import Equation, Problem, equation_of
from ..runtime.arrays import Array
from ..runtime.checkpoint import stored_format
from ..runtime.runner import Runner, RunOptions
from ..schemes.section6_spectral import (
    QuadratureRules,
    Solution,
    SpectralSystem,
    chebyshev_interpolation,
)
from ..walks.sampling import sample_means
from ..walks.scheme import Scheme
from .arguments import checked_horizons
from .balance import balanced
from .effort import explaining_limits, warn_if_paths_missing
from .field import Field

MAX_DEGREE, MAX_NODES = 24, 2200
DEFAULT_PATHS = 240  # from each node
# The walks from the nodes may use this share of `budget` and `seconds`. Centering needs the rest.
SHARE_OF_LIMITS = 0.7


def spectral(
    problem: Problem,
    degree: int,
    *,
    paths: float = DEFAULT_PATHS,
    scheme: Scheme | None = None,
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
    equation = equation_of(problem)
    equation.check_method("spectral")
    if scheme is None and horizon is not None:
        raise ValueError("spectral needs no horizon, unless it has a scheme such as nl.Euler(dt)")
    horizons, d = checked_horizons(equation, scheme, horizon), equation.shape.dimension
    degree, count = whole("degree", degree, 1, MAX_DEGREE), whole("paths", paths)
    if d > 3 or (degree + 1) ** d > MAX_NODES:
        raise ValueError(
            f"spectral is limited to dimension 3, and there to degree 12; got degree {degree} in "
            f"dimension {d}. Lower the degree, or use nl.solve at the points you need."
        )
    if horizons is not None and (len(horizons) > 1 or not equation.is_pure_neumann):
        raise ValueError("spectral takes one horizon, and only for a pure Neumann problem")
    samples = None if centering is None else _checked_samples(equation, centering)
    settings = ["spectral", degree, count, scheme and scheme.identity(equation), horizons]
    identity = chain(equation.signature(), settings)
    options = RunOptions(seed, workers, executor, checkpoint, progress, budget, seconds)

    can_center = samples is not None or equation.has_uniform_law or not equation.is_pure_neumann
    is_papers_method = (
        equation.shape.fills_bounding_box and can_center and stored_format(checkpoint) > 1
    )
    if scheme is None or not is_papers_method:
        remedy = "give a scheme, a Box and, under a drift, samples for `centering`"
        general = solver("this use of spectral", remedy).general_spectral
        return general(problem, degree, count, scheme, horizons, samples, identity, options)
    with Runner(identity, *options) as runner, explaining_limits(equation, runner):
        equation = balanced(equation, runner)
        basis, nodes, _ = interpolation = chebyshev_interpolation(equation, degree)
        jobs = [
            QuadratureRules(equation, scheme, x, horizons, basis=basis, rules=1) for x in nodes.T
        ]
        system = SpectralSystem(equation, interpolation, mean_sums(runner, jobs, count)[0])
        return SpectralField(problem.domain, system, system.solve(samples), runner)


def mean_sums(runner: Runner, jobs: list[QuadratureRules], paths: int) -> tuple[Array, int]:
    """Walk from every node. Returns the mean of each job's sums, and the total number of paths."""
    rules = jobs[0].rules
    tally = sample_means(
        runner, jobs, paths, rows=1, cautious_paths=2 * rules, share=SHARE_OF_LIMITS
    )
    walked = int(tally.paths.sum())
    warn_if_paths_missing(
        jobs[0].equation, runner, paths, int(tally.paths.min()), tally.steps / walked
    )
    return tally.mean.reshape(len(jobs), rules, -1), walked


def _checked_samples(equation: Equation, centering: ArrayLike) -> Array:
    """Check the `centering` argument, and return its points as columns."""
    if not equation.is_pure_neumann:
        raise ValueError("only a pure Neumann problem needs centering; leave it out")
    return equation.shape.checked_points(centering)


class SpectralField(Field):
    """The `Field` that `spectral` returns, which also shows the linear system behind it.

    Attributes:
        nodes: the interpolation nodes, of shape (n, d). A pure Neumann problem leaves out the most
            central node, because centering fixes its value. At an odd degree several nodes are
            equally central, and rounding picks one.
        values: u at the nodes.
        matrix: the paper's matrix C.

    Example:
        >>> u = nl.spectral(nl.examples.pure(), 2, scheme=nl.Euler(0.01), horizon=5, seed=1)
        >>> u.nodes.shape, u.values.shape, u.matrix.shape
        ((8, 2), (8,), (8, 8))
    """

    def __init__(
        self, domain: Domain, system: SpectralSystem, solution: Solution, runner: Runner
    ) -> None:
        super().__init__(domain, system.equation, solution, 0.0, np.nan, runner)
        self._system, self._seed = system, runner.seed
        self._equations = solution.matrix_c.reshape(-1, solution.nodes.shape[1])
        self.nodes, self.matrix = solution.nodes.T, solution.matrix_c.mean(axis=1)
        self.values = solution.apply(derivative(), solution.nodes)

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
        columns = _checked_samples(self._equation, samples)
        with Runner(seed=self._seed, workers=1) as runner:
            runner.steps = self.steps
            return SpectralField(self.domain, self._system, self._system.solve(columns), runner)

    @property
    def uncentered_matrix(self) -> Array:
        """The walks of every node applied to every Lagrange polynomial, with no node left out.

        Example:
            >>> u = nl.spectral(nl.examples.pure(), 2, scheme=nl.Euler(0.01), horizon=5, seed=1)
            >>> u.uncentered_matrix.shape
            (9, 9)
        """
        return self._system.sums[:, :, :-1].mean(axis=1) @ self._system.interpolation.lagrange

    @cached_property
    def error(self) -> float:
        """An estimate of the largest error, which is computed on first use.

        It is the bound that new walks give at about 40 points. These include the points at which
        the field differs most from the default method's approximation.

        Example:
            >>> print(nl.spectral(nl.examples.mixed(), 8, seed=1).error < 1e-3)
            True
        """
        estimator = solver("the error of a field").spectral_error
        return estimator(self._equation, self._function, self._seed + 1)

    @cached_property
    def condition_number(self) -> float:
        """The condition number of the system that was solved, in the ∞-norm.

        With a named scheme, the matrix of that system is `matrix`.

        Example:
            >>> u = nl.spectral(nl.examples.pure(), 2, scheme=nl.Euler(0.01), horizon=5, seed=1)
            >>> print(np.isclose(u.condition_number, np.linalg.cond(u.matrix, np.inf)))
            True
        """
        both = self._equations, np.linalg.pinv(self._equations)
        return float(math.prod(np.linalg.norm(matrix, np.inf) for matrix in both))

    def __repr__(self) -> str:
        degree = self._system.interpolation.basis.degree
        return (
            f"<Field of degree {degree} on {self.domain!r}: {len(self.nodes)} nodes, "
            f"condition number {self.condition_number:.3g}, {self.steps:.2g} steps>"
        )
