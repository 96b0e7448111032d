"""The paper's test problems on `SQUARE`, which is [−1, 1]², with its misprinted signs corrected.

A `flux_factor` multiplies the flux, to mimic a misprint. Unless it is 1, `exact` is no solution.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from .checks import finite
from .domains import Box
from .kernels import Array
from .problem import Dirichlet, Problem

__all__ = ["SQUARE", "Example", "bump", "bump_transient", "convection", "mixed", "pure"]

SQUARE = Box([-1, -1], [1, 1])


class Example(Problem):
    """A `Problem` on the square that keeps its `source`, `flux` and `exact` solution as functions.

    For a pure Neumann problem, `exact` is the solution with mean zero under the invariant law.
    """

    def __init__(self, source: Any, flux: Any, exact: Any, **terms: Any) -> None:
        super().__init__(SQUARE, source, flux, **terms)
        self.source, self.flux, self.exact = source, flux, exact


def mixed(alpha: float = 1.0, flux_factor: float = 1.0) -> Example:
    """Section 5.1: u = exp(α(x + y)), given on the side x = 1, with its flux on the other three."""
    right_side = Dirichlet(_on_right_side, partial(_exponential, alpha, 0.0))
    return _exponential_example(alpha, 0.0, flux_factor, None, dirichlet=right_side)


def pure(alpha: float = 1.0, flux_factor: float = 1.0) -> Example:
    """Section 5.2.2: u = exp(α(x + y)) less its mean, with its flux given on all four sides."""
    mean = (np.sinh(alpha) / alpha) ** 2 if finite("alpha", alpha) else 1.0
    return _exponential_example(alpha, mean, flux_factor, None)


def convection(alpha: float = 0.3, beta: Sequence[float] = (0.2, 0.1)) -> Example:
    """Section 6.4: the problem `pure`, with the outward drift (βx x, βy y) for beta = (βx, βy)."""
    # The invariant density is proportional to exp(βx x² + βy y²), so the mean of u is a product.
    (s, weights), rates = np.polynomial.legendre.leggauss(64), finite("beta", beta).tolist()
    means = [np.average(np.exp(alpha * s), weights=weights * np.exp(b * s**2)) for b in rates]
    drift = partial(_outward_drift, *rates)
    return _exponential_example(alpha, np.prod(means), 1.0, rates, drift=drift)


def bump() -> Example:
    """Section 5.2.1: u = (x² − 1)² (y² − 1)² − 64/225, whose flux is zero."""
    return Example(_bump_source, 0.0, _bump, precision="single")


def bump_transient(point: ArrayLike, horizons: ArrayLike) -> Array:
    """The exact u(x, T) of `bump` at one point, for each horizon T: u less a cosine series."""
    point, horizons, k = np.asarray(point), np.asarray(horizons), np.arange(1, 201)
    coefficients = -48 * (-1.0) ** k / (k * np.pi) ** 4  # of cos(kπx) in (x² - 1)², of mean 8/15
    decay = np.exp(-np.outer(horizons, (k * np.pi) ** 2 / 2))
    flow_x, flow_y = (8 / 15 + decay @ (coefficients * np.cos(k * np.pi * x)) for x in point)
    return _bump(point) - (flow_x * flow_y - 64 / 225)


def _exponential_example(alpha: Any, mean: Any, factor: float, beta: Any, **terms: Any) -> Example:
    alpha = float(finite("alpha", alpha))  # unlike NumPy's, a Python float keeps float32 as it is
    source = partial(_convected_source, alpha, *beta) if beta else partial(_source, alpha)
    data = source, partial(_flux, alpha, factor)
    precision = "single" if 1e-6 < abs(alpha) < 5 else "double"
    return Example(*data, partial(_exponential, alpha, mean), precision=precision, **terms)


# Users' pickles name the functions below, so their names and parameters must stay.
def _exponential(alpha: float, mean: float, x: Array) -> Array:
    return np.exp(alpha * (x[0] + x[1])) - mean


def _source(alpha: float, x: Array) -> Array:
    """f = −½Δu for the exponential."""
    return -alpha * alpha * np.exp(alpha * (x[0] + x[1]))


def _convected_source(alpha: float, beta_x: float, beta_y: float, x: Array) -> Array:
    """f = −½Δu − b·∇u for the exponential."""
    return -alpha * (alpha + beta_x * x[0] + beta_y * x[1]) * np.exp(alpha * (x[0] + x[1]))


def _flux(alpha: float, factor: float, x: Array, n: Array) -> Array:
    """g = ½ ∂u/∂n for the exponential, with n outward."""
    return factor * alpha / 2 * (n[0] + n[1]) * np.exp(alpha * (x[0] + x[1]))


def _outward_drift(beta_x: float, beta_y: float, x: Array) -> tuple[Array, Array]:
    return beta_x * x[0], beta_y * x[1]


def _on_right_side(x: Array) -> Array:
    return x[0] > 0.999


def _bump(x: Array) -> Array:
    return (x[0] ** 2 - 1) ** 2 * (x[1] ** 2 - 1) ** 2 - 64 / 225


def _bump_source(x: Array) -> Array:
    """f = −½Δu for the bump. In numba, any constant but a float32 would make it all float64."""
    one, four, six = np.float32(1), np.float32(4), np.float32(6)
    p, q = x[0] * x[0] - one, x[1] * x[1] - one
    return -(six * p + four) * q * q - (six * q + four) * p * p


vars(_bump_source)["compiled"] = numba.njit(_bump_source, fastmath={"contract"})  # for Figure 1
