"""The stochastic spectral method of section 6: the solution everywhere at once.

The walks from a node xᵢ are a quadrature rule Wᵢ that takes a function's data to, nearly, its value
there. With u = Σ uₖ Ψₖ in a Lagrange basis, solving Σ uₖ Wᵢ[Ψₖ] = Wᵢ[data] is exact whenever u is
in the span, however noisy the rule. And the matrix Wᵢ[Ψₖ] tends to the identity.

That square system amplifies whatever the basis cannot represent. So the default method deals each
node's paths into several rules, and solves their equations by least squares.
"""

import math
import os
import threading
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lstsq, qr

from ..approximation.basis import Approximation, Basis
from ..approximation.fit import collocation
from ..approximation.operators import data, derivative, operator
from ..approximation.polynomials import tensor_degrees, total_degrees
from ..arrays import Array, whole
from ..blocks import Scheme
from ..domains import Box
from ..domains.domain import even_cube
from ..driver.runner import Runner
from ..driver.tally import Tally
from ..problem import Problem
from ..schemes.coupled import Coupled, first_step
from . import invariant
from .pointwise import DefaultMethod, checked_horizons
from .walks import Walks

MAX_DEGREE, MAX_NODES = 24, 2200
DEFAULT_PATHS, DEFAULT_RULES = 240, 4  # for each node


def spectral(
    problem: Problem,
    degree: int,
    *,
    paths: float = DEFAULT_PATHS,
    scheme: Scheme | None = None,
    horizon: float | None = None,
    centering: ArrayLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> "Field":
    """The solution as a polynomial (with poles, on a polygon), in up to three dimensions.

    Args:
        degree: along each axis of a box, on the Chebyshev grid; elsewhere, the total degree.
        paths: from each node.
        centering: for a pure Neumann problem, samples (Q, d) of the invariant law, over which the
            solution is to have mean zero. By default it has mean zero under the law itself.

    The other arguments are those of `solve`.
    """
    horizons = checked_horizons(problem, scheme, horizon)
    degree, count, d = (
        whole("degree", degree, 1, MAX_DEGREE),
        whole("paths", paths),
        problem.domain.dimension,
    )
    if d > 3 or (degree + 1) ** d > MAX_NODES:
        raise ValueError(
            f"spectral is limited to dimension 3, and there to degree 12; got degree {degree} in "
            f"dimension {d}. Lower the degree, or use nl.solve at the points you need."
        )
    if horizons is not None and (len(horizons) > 1 or not problem._pure):
        raise ValueError("spectral takes one horizon, and only for a pure Neumann problem")
    samples = None if centering is None else _samples(problem, centering)
    identity = chain(problem._signature(), ["spectral", degree, count, scheme, horizons])
    with Runner(identity, seed, workers, executor, checkpoint, progress) as runner:
        problem = invariant.balanced(problem, horizons is not None)
        basis, nodes, lagrange = _interpolation(problem, degree)
        rules = 1 if scheme else min(DEFAULT_RULES, count)
        # Partners need not settle: their law only shifts the solution, and it is centred after.
        scheme = scheme or Coupled(2 * first_step(problem))
        walker = problem._but(_watch_walls=True)  # the basis has a flux even if the data have none
        jobs = [_Rules(walker, scheme, x, horizons, basis=basis, count=rules) for x in nodes.T]
        sums = np.array([tally.mean for tally in runner.run(jobs, [count] * len(jobs))])
        system = _System(problem, basis, nodes, lagrange, sums[..., :-1], sums[..., -1])
        return Field(system, samples, runner)


@dataclass(kw_only=True)
class _Rules(Walks):
    """Tallies one node's quadrature rules, applied to each basis function and then to the data."""

    basis: Basis
    count: int

    def sample(self, paths: int, rng: np.random.Generator, stop: threading.Event) -> Tally:
        sums, steps = np.zeros((self.count, self.basis.size + 1)), 0
        for block in self.blocks(paths, rng, stop):
            x, weights = block.points, block.weights[None]
            if self.count > 1:
                weights = weights * (block.slots % self.count == np.arange(self.count)[:, None])
            sums[:, :-1] += self.basis.integrate(operator(self.problem, block), x, weights).T
            rounds = data(self.problem, block).reshape(-1, len(block.slots))
            sums[:, -1] += np.einsum("cj,j", weights, rounds.sum(axis=0))
            steps += block.steps
        return Tally(paths, steps, sums * (self.count / paths), np.zeros_like(sums))


@dataclass(frozen=True)
class _System:
    problem: Problem
    basis: Basis
    nodes: Array  # (d, n)
    lagrange: Array  # (basis size, n): column i is 1 at node i and 0 at the others
    rules: Array  # (n, rules a node, basis size)
    scores: Array  # (n, rules a node)


def chebyshev_grid(box: Box, order: int) -> Array:
    """The order^d points whose coordinates are the roots of a Chebyshev polynomial, as columns."""
    roots = np.sin(np.pi * (order - 1 - 2 * np.arange(order)) / (2 * order))
    grid = np.array(np.meshgrid(*[roots] * box.dimension, indexing="ij"))
    return box._interior((1 + grid.reshape(box.dimension, -1)) / 2)


def _interpolation(problem: Problem, degree: int) -> tuple[Basis, Array, Array]:
    """A basis, nodes, and the Lagrange functions of those nodes."""
    domain = problem.domain
    if isinstance(domain, Box):
        basis = Basis(problem, tensor_degrees(domain.dimension, degree))
        nodes = chebyshev_grid(domain, degree + 1)
        return basis, nodes, np.linalg.inv(basis.rows(derivative(), nodes).T)
    # Approximate Fekete points (Sommariva and Vianello, 2009), in an orthonormalised basis.
    basis = Basis(problem, total_degrees(domain.dimension, degree))
    candidates = np.hstack([block.points for block, _ in collocation(problem, basis)])
    mix, sizes, values = np.linalg.svd(basis.rows(derivative(), candidates), full_matrices=False)
    rank = int((sizes > 1e-10 * sizes[0]).sum())
    chosen = qr(values[:rank], mode="r", pivoting=True)[1][:rank]
    lagrange = mix[:, :rank] / sizes[:rank] @ np.linalg.inv(values[:rank, chosen].T)
    return basis, candidates[:, chosen], lagrange


def _samples(problem: Problem, centering: ArrayLike) -> Array:
    if not problem._pure:
        raise ValueError("only a pure Neumann problem needs centering; leave it out")
    return problem.domain._points(centering)


class Field:
    """A solution that can be evaluated anywhere in its domain: u(points), points (n, d) or (d,).

    Attributes:
        nodes: (n, d). For a pure Neumann problem one node is left out, as centering fixes it.
        values: u at the nodes.
        matrix: the paper's C.
        steps, seconds: what the solve cost.
    """

    def __init__(self, system: _System, samples: Array | None, runner: Runner) -> None:
        self._system, self._seed, self.domain = system, runner.state.seed, system.problem.domain
        problem, basis, shapes = system.problem, system.basis, system.lagrange
        keep = np.arange(shapes.shape[1])
        if problem._pure:
            means = (
                basis.polynomials.box_means()
                if isinstance(self.domain, Box)
                else self._means(problem._inside)
            )
            pivot = np.abs(means @ shapes).argmax()
            means = (means if samples is None else self._means(samples)) @ shapes
            if not means[pivot]:
                raise ValueError("these samples cannot centre the basis; give more of them")
            keep = np.delete(keep, pivot)
            shapes = (shapes - np.outer(shapes[:, pivot], means / means[pivot]))[:, keep]
        equations = system.rules[keep] @ shapes
        self.nodes, self.matrix = system.nodes.T[keep], equations.mean(axis=1)
        self._equations = equations.reshape(-1, len(keep))
        values = lstsq(self._equations, system.scores[keep].ravel(), lapack_driver="gelsy")[0]
        coefficients = shapes @ values
        self._function = Approximation(basis, coefficients)
        if problem._pure and samples is None:
            size = float(np.ptp(self._function(system.nodes)))
            limit = 3 * runner.steps
            coefficients[0] -= invariant.mean(
                problem, self._function, runner, 1e-12 * size, limit
            ).value
        self.values = self._function(self.nodes.T)
        self.steps, self.seconds = runner.steps, runner.seconds

    def __call__(self, points: ArrayLike) -> Array:
        return self._function(self.domain._points(points))

    def gradient(self, points: ArrayLike) -> Array:
        """Shape (n, d)."""
        x = self.domain._points(points)
        return np.column_stack([self._function.apply(derivative(i), x) for i in range(len(x))])

    def centered(self, samples: ArrayLike) -> "Field":
        """The field that the same walks give with `centering=samples`."""
        with Runner([], self._seed, workers=1) as runner:
            runner.steps = self.steps
            return Field(self._system, _samples(self._system.problem, samples), runner)

    @cached_property
    def condition_number(self) -> float:
        """In the ∞-norm, of the system solved: with a named scheme, that is `matrix`."""
        norms = (
            np.linalg.norm(a, np.inf) for a in (self._equations, np.linalg.pinv(self._equations))
        )
        return float(math.prod(norms))

    @cached_property
    def error(self) -> float:
        """An estimate of the largest error, from new walks on the residual. Made on first use."""
        problem, domain = self._system.problem, self.domain
        cube = even_cube(domain.dimension + 1, 24)
        wall = domain._boundary(cube, problem._geometry)[0]
        x = np.hstack([domain._interior(cube[:, :12]), wall, self._extreme_points()])
        with Runner([], self._seed + 1) as runner:
            method = DefaultMethod(problem, x, runner)
            _, value, stderr = method.estimate(self._function, None, 600, np.inf)
        return float(np.max(np.abs(value[:, 0] - self._function(x)) + stderr[:, 0]))

    def __repr__(self) -> str:
        return (
            f"<Field of degree {self._system.basis.degree} on {self.domain!r}: {len(self.nodes)} "
            f"nodes, condition number {self.condition_number:.3g}, {self.steps:.2g} steps>"
        )

    def _extreme_points(self) -> Array:
        """Where errors tend to peak: the points nearest to the bounding box's corners."""
        low, high = self.domain.lower, self.domain.upper
        corners = np.where(tensor_degrees(len(low), 1), high, low).T
        return self.domain._pull_inside(corners)

    def _means(self, x: Array) -> Array:
        weights = np.full((1, x.shape[1]), 1 / x.shape[1])
        return self._system.basis.integrate(derivative(), x, weights)[:, 0]
