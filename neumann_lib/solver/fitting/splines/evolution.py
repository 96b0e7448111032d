"""The fit to a problem with an initial state: a few splines, each with an amplitude in time.

Galerkin's method turns the equation into the system M v′ + A v = F. Implicit Euler steps of a few
very different lengths give a reduced basis for v, which is a rational Krylov space. Projected onto
that basis, the system is small enough to be solved exactly in time.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...runtime.arrays import Array
from ...walks.blocks import INITIAL
from ..operators import Operator, derivative
from ..singular_part import regular_data
from .assembly import Assembly, solver
from .cells import Cells
from .galerkin import Occupation, Starts, as_piecewise, at_nodes, point_loads, steady_system
from .piecewise import PiecewiseCubic
from .space import Space, spline_space

# The ratio aimed at between successive lengths of the Euler steps, and the most lengths.
STEP_RATIO, MOST_LENGTHS = 25.0, 5
STEPS_EACH = 7  # the Euler steps of each length, each of which adds a basis vector
LONGEST_STEPS = 4  # this many steps of the longest length reach the last horizon
KNOTS_PER_OCTAVE = 8  # the knots of the amplitudes' splines for each doubling of the time
LAST_KNOT = 1.5  # times the last horizon, so that a flow can take central differences in time
NEGLIGIBLE = 1e-9  # shapes whose singular value is below this share of the largest are dropped
Solver = Callable[..., Array]  # solves with a factorised matrix; given "T", with its transpose


@dataclass(frozen=True, eq=False)
class Evolution:
    """The function Σ amplitude(t) · shape(x), a control variate that depends on time.

    `__call__` and `apply` take no times: they evaluate column j of x at horizon j, cycling through
    `horizons`. Use `at` for other times.
    """

    shapes: PiecewiseCubic  # holds all the shapes, as several functions side by side
    knots: Array  # the times, from 0, at which the amplitudes are tabulated
    amplitudes: Array  # (knots, shapes)
    horizons: Array

    excess = 0.0

    def __call__(self, x: Array) -> Array:
        """The function's values at the columns of x, which cycle through the horizons."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """The operator applied to the function. The columns of x cycle through the horizons."""
        return self.at(np.resize(self.horizons, x.shape[1])).apply(operator, x)

    def at(self, times: Array, order: int = 0) -> PiecewiseCubic:
        """A spline that evaluates point j at times[j]; with `order` 1, the derivative in time."""
        return replace(self.shapes, weights=self._curves(times, order))

    @property
    def rounding(self) -> float:
        """A bound on the rounding error in the function's values."""
        return self.shapes.rounding

    @property
    def step_cost(self) -> float:
        """The work of scoring this control at one step, as a multiple of the step's own work."""
        return self.shapes.step_cost * (2 + self.amplitudes.shape[1] / 3)

    @cached_property
    def _curves(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, self.amplitudes)


def evolution_fit(
    cells: Cells, starts: Starts, shortest_step: float
) -> tuple[Evolution, Occupation]:
    """The fit on these cells, and where walks from the starts go before the last horizon.

    Modes that decay within the walks' `shortest_step` are left out, as they would only add noise.
    """
    equation = cells.equation
    assert equation.horizons is not None
    space = spline_space(cells)
    assembly = Assembly(cells, space, loads=1)
    inside, nodes = cells.blocks()[0]
    value = [(derivative(), inside.points)]
    initial = regular_data(equation, inside._replace(kind=INITIAL))
    capacities = equation.relative_capacity(inside.points)
    assembly.add(inside.weights * capacities, value, value, initial[None], nodes)
    mass, start = assembly.system()
    stiffness, loads = steady_system(cells, space)

    lengths = _step_lengths(cells, equation.horizons)
    solvers = (solver((mass + length * stiffness).tocsc()) for length in lengths)
    longest = next(solvers)
    occupation = _occupation(cells, space, mass, longest, starts, lengths[0])
    occupation = occupation._replace(arrivals=occupation.arrivals * capacities)
    span = _reduced_basis(mass, chain([longest], solvers), start, loads[:, :1], lengths)
    first, last = lengths[-1] / 8, LAST_KNOT * equation.horizons[-1]
    knots = np.geomspace(first, last, int(KNOTS_PER_OCTAVE * np.log2(last / first)) + 2)
    knots = np.append(np.linspace(0, first, KNOTS_PER_OCTAVE, endpoint=False), knots)
    small_mass, small_stiffness = (span.T @ (matrix @ span) for matrix in (mass, stiffness))
    amplitudes = _solve_in_time(
        small_mass,
        small_stiffness,
        span.T @ start[:, 0],
        span.T @ loads[:, 0],
        knots,
        shortest_step,
    )

    curves, sizes, mix = np.linalg.svd(amplitudes, full_matrices=False)
    kept = sizes >= NEGLIGIBLE * sizes[0]
    shapes = as_piecewise(cells, space, span @ (mix[kept].T * sizes[kept]))
    return Evolution(shapes, knots, curves[:, kept], equation.horizons), occupation


def _occupation(
    cells: Cells, space: Space, mass: sparse.csc_array, solve: Solver, starts: Starts, length: float
) -> Occupation:
    """Where walks from the starts spend their time, and where they are at the last horizon.

    Both come from the adjoint of the longest Euler steps, so their tails are heavier than the true
    ones.
    """
    densities = [solve(point_loads(cells, space, starts), "T")]
    for _ in range(LONGEST_STEPS - 1):
        densities.append(solve(mass.T @ densities[-1], "T"))
    time, arrivals = length * np.sum(densities, axis=0), densities[-1]
    return Occupation(at_nodes(cells, space, time), at_nodes(cells, space, arrivals))


def _step_lengths(cells: Cells, horizons: Array) -> Array:
    """The lengths of the Euler steps, longest first.

    They run from a share of the last horizon down to the time to diffuse across a small cell, or to
    a small share of the first horizon if that is less.
    """
    small = np.quantile(cells.tree.sides(cells.leaves).min(axis=1), 0.1)
    shortest = min(horizons[0] / 40, small**2 / (4 * cells.equation.least_diffusion))
    longest = horizons[-1] / LONGEST_STEPS
    count = min(round(np.log(longest / shortest) / np.log(STEP_RATIO)) + 1, MOST_LENGTHS)
    return np.geomspace(longest, shortest, max(count, 2))


def _reduced_basis(
    mass: sparse.csc_array, solvers: Iterable[Solver], start: Array, load: Array, lengths: Array
) -> Array:
    """Orthonormal columns that span the first few Euler steps of each length."""
    span = np.ones((len(start), 1)) / len(start) ** 0.5  # with the constant, no heat is lost

    def add(column: Array) -> Array:
        nonlocal span
        size = np.linalg.norm(column)
        for _ in range(2):  # Gram-Schmidt, repeated because once is not enough in floating point
            column = column - span @ (span.T @ column)
        if np.linalg.norm(column) > 1e-11 * size:
            span = np.hstack([span, column / np.linalg.norm(column)])
        return span[:, -1:]

    for length, solve in zip(lengths, solvers, strict=True):
        add(first := solve(start + length * load))
        newest = add(solve(mass @ first - start))  # the second step less the first
        for _ in range(STEPS_EACH - 2):
            newest = add(solve(mass @ newest))
    return span


def _solve_in_time(
    mass: Array, stiffness: Array, start: Array, load: Array, times: Array, shortest_step: float
) -> Array:
    """v at these times, a row for each, if mass v′ + stiffness v = load and mass v(0) = start."""
    rates, modes = linalg.eig(np.linalg.solve(mass, stiffness))
    at_start, gains = np.linalg.solve(mass @ modes, np.column_stack([start, load])).T
    # A growing mode is an artefact, so it is made to decay. The tiny term avoids dividing by zero.
    rates = np.abs(rates.real) + 1e-30 / times[-1] + 1j * rates.imag
    # Modes that decay within the shortest step start at their steady state.
    at_start = np.where(rates.real * shortest_step > 2, gains / rates, at_start)
    exponents = -np.outer(times, rates)
    return ((at_start * np.exp(exponents) - gains * np.expm1(exponents) / rates) @ modes.T).real
