"""The condition ∫ f p + ∮ g p = 0, without which a pure Neumann problem has no solution.

Here p is the invariant density. Where a formula gives it, the condition is checked by quadrature.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..domains.sampling import even_cube, lattice_cube
from ..extension import solver
from ..paper.checks import with_error
from ..problem import Equation
from ..problem.diffusion import as_matrices
from ..problem.functions import ZERO
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..walks.blocks import data
from ..walks.quadrature import LATTICES, Average, by_lattice, quadrature

# The imbalance that is tolerated, relative to `data_size`. Replacing a curved boundary by a polygon
# can cause this much.
SLIGHT = 1e-3
LINE_NODES = 12  # nodes of the Gauss rule that integrates the drift along a line
WIDEST_LOG_RANGE = 10.0  # the largest range of ln p at which lattices estimate their error well

Density = Callable[[Array], Any]


def balanced(equation: Equation, runner: Runner) -> Equation:
    """The equation that a named scheme is to walk on, according to its `imbalance` option.

    "raise" checks the compatibility condition, "subtract" makes the data satisfy it, and "keep"
    does neither.
    """
    if equation.imbalance == "keep" or (equation.is_plain and not equation.is_pure_neumann):
        return equation
    if equation.imbalance == "subtract":
        return solver('imbalance="subtract"').balanced(equation, runner)
    if not equation.is_plain or (density := invariant_density(equation)) is None:
        purpose = "checking the balance under an unknown invariant density"
        return solver(purpose, 'pass imbalance="keep"').balanced(equation, runner)
    size = data_size(equation)
    imbalance_of = partial(imbalance_by_lattices, size=size, density=density)
    refuse_imbalance(equation, imbalance_of(equation), size, imbalance_of)
    return equation


def invariant_density(equation: Equation) -> Density | None:
    """The invariant density p, scaled to have mean 1, or None if no formula gives it.

    Either p is uniform, or the diffusion a is constant and the drift is b = a∇φ. Then p is
    proportional to exp(2φ), which is used on convex domains in up to three dimensions.
    """
    shape, probes, a = equation.shape, equation.probes, equation.diffusion.constant
    if equation.has_uniform_law:
        return lambda x: 1.0
    if a is None or not shape.is_convex or (d := shape.dimension) > 3:
        return None
    inverse = np.linalg.inv(as_matrices(a, d)[..., 0])
    nodes, weights = np.polynomial.legendre.leggauss(LINE_NODES)

    def potential(x: Array, start: Array = probes[:, :1]) -> Array:
        """φ(x) − φ(start), as the integral of a⁻¹b along a straight line."""
        line = (start[..., None] + (x - start)[..., None] * (1 + nodes) / 2).reshape(d, -1)
        b = np.broadcast_to(equation.drift(line), line.shape).reshape(d, -1, LINE_NODES)
        return np.einsum("ij,ij->j", inverse @ (x - start), b @ weights / 2)

    # Only for a gradient is the integral the same along every path.
    at_probes = potential(probes)
    by_detour = np.roll(at_probes, 1) + potential(probes, np.roll(probes, 1, axis=1))
    is_gradient = np.allclose(by_detour, at_probes, rtol=0, atol=SLIGHT / 100)
    if not is_gradient or 2 * np.ptp(at_probes) > WIDEST_LOG_RANGE:
        return None
    lattice = shape.interior_points(lattice_cube(d + 1, LATTICES[1], 0.3))
    mean = np.exp(2 * potential(lattice)).mean()
    return lambda x: np.exp(2 * potential(x)) / mean


def data_size(equation: Equation) -> float:
    """∫ |f| + ∮ |g| per unit volume, with which an imbalance is compared."""
    blocks = quadrature(equation, even_cube(equation.shape.dimension + 1, LATTICES[0] * 4))
    return sum(float(block.weights @ np.abs(data(equation, block))) for block in blocks)


def imbalance_by_lattices(equation: Equation, size: float, density: Density) -> Average:
    """∫ f p + ∮ g p per unit volume. Finer lattices follow if the data seem unbalanced or peaked.

    `size` is the equation's `data_size`.
    """
    rng = np.random.default_rng(0)
    for points in LATTICES[:3]:
        found = by_lattice(equation, lambda b: data(equation, b) * density(b.points), points, rng)
        if _could_be_zero(found, size) and (found.stderr <= SLIGHT * size or points > LATTICES[0]):
            break
    return found


def refuse_imbalance(
    equation: Equation, found: Average, size: float, imbalance_of: Callable[[Any], Average]
) -> None:
    """Raise a ValueError unless the imbalance `found` could be zero.

    The message gives a hint if −g would balance f. To find that out, `imbalance_of` is called on
    the equation without its flux.
    """
    if _could_be_zero(found, size):
        return
    amount = with_error(*found) if found.stderr > 1e-4 * size else f"{found.value:.4g}"
    if equation.has_uniform_law:
        amount += f", or ∫ f + ∮ g = {found.value * equation.shape.volume:.4g}"
    hint = ""
    if not equation.flux.is_zero:
        of_source = imbalance_of(replace(equation, flux=ZERO))
        flipped = Average(2 * of_source.value - found.value, 2 * of_source.stderr + found.stderr)
        if _could_be_zero(flipped, size):
            hint = " They would balance with the sign of the flux flipped: n is the outward normal."
    raise ValueError(
        "the data break the compatibility condition, so there is no solution. With p the invariant "
        f"density, ∫ f p + ∮ g p must be 0, but this imbalance is {amount}.{hint} "
        'Correct the data, add a Dirichlet part, or pass imbalance="subtract" to Problem. '
        "For a body that warms up or cools down, give Problem an `initial` state, and a horizon."
    )


def _could_be_zero(imbalance: Average, size: float) -> bool:
    """Whether the imbalance is within the tolerance plus five standard errors of zero."""
    return abs(imbalance.value) <= SLIGHT * size + 5 * imbalance.stderr
