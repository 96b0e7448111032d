"""The adjoint problem of the flow through a boundary part, and its spline fit.

The adjoint solution w has the value 1 on that part if it is a Dirichlet part, or the ambient value
1 if it is convective. All other data are zero. With the exact w, Green's identity gives the flow
from the problem's data alone. With a fit of w, a small remainder is left for the walks.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..geometry.queries import REFLECTING
from ..problems.conductivity import divergence, partial_derivatives
from ..problems.equation import Equation
from ..problems.functions import NUMBER, VECTOR, ZERO, Function
from ..runtime.arrays import Array
from .splines.assembly import solver
from .splines.cells import Cells
from .splines.galerkin import as_piecewise, steady_system
from .splines.piecewise import PiecewiseCubic
from .splines.space import spline_space

# The finite-difference step for the drift's divergence, as a share of the domain's width. It is
# long, so that a jump in the drift becomes a layer that quadrature can resolve. The error that this
# causes is small, because it is multiplied by the error of the fit of u.
DIVERGENCE_STEP = 1e-3


def advection_of(equation: Equation) -> Function:
    """The velocity b for which the equation's leading terms are ∇·(k∇u) + b·∇u, where k = a/2."""
    if equation.advection is not None:
        return equation.advection
    if equation.diffusion.constant is not None:
        return equation.drift
    return equation.diffusion.derived("drift", partial(_drift_minus_divergence, equation), VECTOR)


def _drift_minus_divergence(equation: Equation, x: Array) -> Array:
    """The drift minus ∇·k at the columns of x, where k = a/2."""
    return equation.drift(x) - divergence(equation.diffusion, equation.shape, x) / 2


def adjoint_equations(equation: Equation, parts: Sequence[int]) -> list[Equation]:
    """The steady adjoint equation for each of these boundary parts. Only their data differ.

    The operator is −∇·(k∇w) + ∇·(b w) + c w inside, and (k∇w)·n − (b·n) w + r w on the wall. With
    an initial state, `decay_rate` is added to c, so that w decays over about the distance that u
    diffuses by the first horizon.
    """
    b = advection_of(equation)
    adjoint = replace(equation, source=ZERO, point_sources=None, initial=None, horizons=None)
    if b.constant is None or equation.horizons is not None:
        absorption = partial(_absorption, equation, b)
        adjoint = replace(adjoint, absorption=b.derived("absorption", absorption, NUMBER))
    if not b.is_zero:
        drift = b.derived("drift", partial(_drift, equation.drift, b), VECTOR)
        robin = b.derived("robin", partial(_robin, equation.robin, b), NUMBER)
        adjoint = replace(adjoint, drift=drift, robin=robin)
    return [_with_unit_data(adjoint, equation, part) for part in parts]


def decay_rate(equation: Equation, x: Array) -> Array | float:
    """The relative capacity at the columns of x, divided by the first horizon; 0 if steady."""
    if equation.horizons is None:
        return 0.0
    return equation.relative_capacity(x) / float(equation.horizons[0])


def adjoint_fits(cells: Cells, adjoints: Sequence[Equation]) -> list[PiecewiseCubic]:
    """The Galerkin fit of each adjoint equation on these cells, from one shared factorisation."""
    cells = replace(cells, equation=adjoints[0])
    matrix, loads = steady_system(cells, space := spline_space(cells), adjoints[1:])
    # Column 1 of the loads belongs to a unit source, and is not needed here.
    unknowns = solver(matrix)(np.delete(loads, 1, axis=1))
    return [as_piecewise(cells, space, column[:, None]) for column in unknowns.T]


def _with_unit_data(adjoint: Equation, equation: Equation, part: int) -> Equation:
    """The adjoint equation with the value, or ambient value, 1 on `part` and 0 elsewhere."""
    index, numbers = equation.partition.dirichlet_index[part], range(len(equation.dirichlet_values))
    values = tuple(Function("value", float(number == index)) for number in numbers)
    flux = (
        Function("flux", partial(_robin_on_part, equation, part)) if index == REFLECTING else ZERO
    )
    return replace(adjoint, dirichlet_values=values, flux=flux)


def _robin_on_part(equation: Equation, part: int, x: Array, normals: Array) -> Array:
    """The Robin coefficient on `part`, and zero elsewhere: the flux of a unit ambient value."""
    return equation.robin(x, normals) * (equation.partition.at(x, normals) == part)


def _absorption(equation: Equation, b: Function, x: Array) -> Array:
    """The adjoint's absorption at the columns of x: c + ∇·b, plus the `decay_rate`."""
    rates = np.zeros(x.shape[1]) + equation.absorption(x) + decay_rate(equation, x)
    if b.constant is None:
        rates += np.trace(partial_derivatives(b, equation.shape, x, DIVERGENCE_STEP))
    return rates


def _drift(drift: Function, b: Function, x: Array) -> Array:
    """The adjoint's drift at the columns of x, in which the velocity b is reversed."""
    return np.broadcast_to(drift(x) - 2 * b(x), x.shape)


def _robin(robin: Function, b: Function, x: Array, normals: Array) -> Array:
    """The adjoint's Robin coefficient, r − b·n, at boundary points."""
    return np.asarray(robin(x, normals) - (b(x) * normals).sum(axis=0))
