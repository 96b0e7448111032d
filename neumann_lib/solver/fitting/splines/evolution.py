"""The fit to a problem with an initial state: a few splines, each with an amplitude in time.

Galerkin's method turns the equation into the system M v′ + A v = F. Implicit Euler steps of a few
very different lengths give a reduced basis for v, which is a rational Krylov space. Projected onto
that basis, the system is small enough to be solved exactly in time. Diffusion needs few shapes,
but a front needs some for each of its widths that it travels, so the basis grows as needed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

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
# The basis stops growing at MOST_SHAPES, or where its cubics would have MOST_NUMBERS coefficients.
MOST_SHAPES, MOST_NUMBERS = 400, 3e7
# The knots of the amplitudes' splines for each doubling of the time, and for each shape of a front.
KNOTS_PER_OCTAVE = 8
LAST_KNOT = 1.5  # times the last horizon, so that a flow can take central differences in time
NEGLIGIBLE = 1e-9  # shapes whose singular value is below this share of the largest are dropped
WORST_CONDITION = 1e8  # of the modes; at this, rounding leaves half of the digits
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
    cells: Cells, starts: Starts, shortest_step: float, accuracy: float
) -> tuple[Evolution, Occupation]:
    """The fit on these cells, and where walks from the starts go before the last horizon.

    Modes that decay within the walks' `shortest_step` are left out, as they would only add noise.
    The basis grows until it causes an error of less than `accuracy`.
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
    system = _System(mass, stiffness, start, loads[:, :1])

    lengths, end = _step_lengths(cells, equation.horizons), equation.horizons[-1]
    longest = system.euler(lengths[0])
    occupation = _occupation(cells, space, mass, longest, starts, lengths[0])
    occupation = occupation._replace(arrivals=occupation.arrivals * capacities)
    span = np.ones((len(start), 1)) / len(start) ** 0.5  # with the constant, no heat is lost
    for length in lengths:
        solve = longest if length == lengths[0] else system.euler(length)
        span = system.extended(span, solve, length, STEPS_EACH)

    most = min(MOST_SHAPES, MOST_NUMBERS // (len(space.splines) * 4**equation.shape.dimension))
    times = np.linspace(0, end, 2 * LONGEST_STEPS + 1)[1:]
    added, spacing = 1, np.inf
    while True:
        amplitudes_at, residual_at = system.projected(span, shortest_step)
        # One long Euler step turns the residual into an error. The mass matrix then takes local
        # means, since a spline that barely reaches into the domain may have any coefficient.
        errors = (mass @ longest(lengths[0] * residual_at(times))).T / (mass.sum(axis=1) + 1e-300)
        size = span.shape[1]
        steps = int(min(size // 2, most - size))
        if not added or steps < 2 or np.abs(errors).max() <= accuracy:
            break
        # So many shapes resolve changes over about end / size, and steps of that length do best.
        span = system.extended(span, system.euler(end / size), end / size, steps)
        added, spacing = span.shape[1] - size, end / (KNOTS_PER_OCTAVE * span.shape[1])
    first, last = lengths[-1] / 8, LAST_KNOT * end
    knots = [*np.linspace(0, first, KNOTS_PER_OCTAVE + 1)]
    while knots[-1] < last:
        knots.append(min(knots[-1] * 2 ** (1 / KNOTS_PER_OCTAVE), knots[-1] + spacing))
    amplitudes = amplitudes_at(np.array(knots))

    curves, sizes, mix = np.linalg.svd(amplitudes, full_matrices=False)
    kept = sizes >= NEGLIGIBLE * sizes[0]
    shapes = as_piecewise(cells, space, span @ (mix[kept].T * sizes[kept]))
    return Evolution(shapes, np.array(knots), curves[:, kept], equation.horizons), occupation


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


class _System(NamedTuple):
    """mass v′ + stiffness v = load, with mass v(0) = start. The vectors are single columns."""

    mass: sparse.csc_array
    stiffness: sparse.csc_array
    start: Array
    load: Array

    def euler(self, length: float) -> Solver:
        """The solver for implicit Euler steps of this length."""
        return solver((self.mass + length * self.stiffness).tocsc())

    def extended(self, span: Array, solve: Solver, length: float, steps: int) -> Array:
        """The orthonormal columns of `span`, and more that span the first steps of this length."""
        count, rows = span.shape[1], np.vstack([span.T, np.empty((steps, len(span)))])

        def add(column: Array) -> Array:
            nonlocal count
            size = np.linalg.norm(column)
            for _ in range(2):  # Gram-Schmidt; once is not enough in floating point
                column = column - rows[:count].T @ (rows[:count] @ column)
            if np.linalg.norm(column) > 1e-11 * size:
                rows[count], count = column[:, 0] / np.linalg.norm(column), count + 1
            return rows[count - 1, :, None]

        add(first := solve(self.start + length * self.load))
        newest = add(solve(self.mass @ first - self.start))  # the second step less the first
        for _ in range(steps - 2):
            newest = add(solve(self.mass @ newest))
        return rows[:count].T

    def projected(
        self, span: Array, shortest_step: float
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Solve within `span`. Returns the amplitudes and the residual as functions of times."""
        heavy, stiff = self.mass @ span, self.stiffness @ span
        mass = span.T @ heavy
        matrix = np.linalg.solve(mass, span.T @ stiff)
        rates, modes = linalg.eig(matrix)
        # A drift makes the modes nearly dependent. A slight perturbation parts them.
        if np.linalg.cond(modes) > WORST_CONDITION:
            noise = np.random.default_rng(0).normal(size=matrix.shape)
            rates, modes = linalg.eig(matrix + noise * np.abs(rates).min() / WORST_CONDITION)
        at_start, gains = np.linalg.solve(mass @ modes, span.T @ np.c_[self.start, self.load]).T
        # A growing mode is an artefact, so it is made to decay. The tiny term avoids dividing by 0.
        rates = np.abs(rates.real) + 1e-100 + 1j * rates.imag
        # Modes that decay within the shortest step start at their steady state.
        at_start = np.where(rates.real * shortest_step > 2, gains / rates, at_start)

        def amplitudes_at(times: Array) -> Array:
            decays = -np.outer(times, rates)
            return ((at_start * np.exp(decays) - gains * np.expm1(decays) / rates) @ modes.T).real

        def residual_at(times: Array) -> Array:
            loads = self.load - stiff @ amplitudes_at(times).T
            return loads - heavy @ np.linalg.solve(mass, span.T @ loads)

        return amplitudes_at, residual_at
