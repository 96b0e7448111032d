"""The paper's test problems on the square [-1, 1]², with the misprinted signs put right."""

from collections.abc import Callable, Sequence

import numpy as np

import neumann_lib as nl

Function = Callable[[np.ndarray], np.ndarray]  # takes points of shape (2, m)

SQUARE = nl.Box([-1, -1], [1, 1])


def exponential(alpha: float) -> Function:
    """exp(α(x + y)), which solves `mixed`, and `pure` and `convection` up to a constant."""
    return lambda x: np.exp(alpha * (x[0] + x[1]))


def zero_mean(alpha: float) -> Function:
    """The solution of `pure` whose mean over the square is zero."""
    mean = (np.sinh(alpha) / alpha) ** 2
    return lambda x: np.exp(alpha * (x[0] + x[1])) - mean


def exponential_source(alpha: float) -> Function:
    """f = -½Δu for u = exp(α(x + y))."""
    return lambda x: -(alpha**2) * np.exp(alpha * (x[0] + x[1]))


def exponential_flux(
    alpha: float, factor: float = 1.0
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """g = ½ ∂u/∂n for u = exp(α(x + y)), with n outward. A `factor` mimics a misprint."""
    return lambda x, n: factor * alpha / 2 * (n[0] + n[1]) * np.exp(alpha * (x[0] + x[1]))


def mixed(alpha: float, flux_factor: float = 1.0) -> nl.Problem:
    """Section 5.1: the value is given on the side x = 1, the flux on the other three."""
    right_side = nl.Dirichlet(where=lambda x: x[0] > 0.999, value=exponential(alpha))
    flux = exponential_flux(alpha, flux_factor)
    return nl.Problem(SQUARE, exponential_source(alpha), flux, dirichlet=right_side)


def pure(alpha: float, flux_factor: float = 1.0) -> nl.Problem:
    """Section 5.2.2: the flux is given on all four sides."""
    return nl.Problem(SQUARE, exponential_source(alpha), exponential_flux(alpha, flux_factor))


def convection(alpha: float = 0.3, beta: Sequence[float] = (0.2, 0.1)) -> nl.Problem:
    """Section 6.4: `pure` with the outward drift (βx x, βy y)."""
    beta_x, beta_y = beta

    def source(x: np.ndarray) -> np.ndarray:
        return -alpha * (alpha + beta_x * x[0] + beta_y * x[1]) * np.exp(alpha * (x[0] + x[1]))

    return nl.Problem(
        SQUARE, source, exponential_flux(alpha), drift=lambda x: (beta_x * x[0], beta_y * x[1])
    )


def bump_solution(x: np.ndarray) -> np.ndarray:
    """The zero-mean solution of `bump`."""
    return (x[0] ** 2 - 1) ** 2 * (x[1] ** 2 - 1) ** 2 - 64 / 225


def bump_source(x: np.ndarray) -> np.ndarray:
    """f = -½Δu for the bump, in plain arithmetic, which the library fuses into one loop."""
    p, q = x[0] * x[0] - 1, x[1] * x[1] - 1
    return -(6 * p + 4) * q * q - (6 * q + 4) * p * p


def bump() -> nl.Problem:
    """Section 5.2.1: a polynomial source and no flux."""
    return nl.Problem(SQUARE, bump_source)


def bump_transient(point: Sequence[float], horizons: np.ndarray) -> np.ndarray:
    """The exact u(point, T) of `bump`: its solution, less the heat flow of that solution."""
    k = np.arange(1, 201)
    coefficients = -48 * (-1.0) ** k / (k * np.pi) ** 4  # of cos(kπx) in (x² - 1)², of mean 8/15
    decay = np.exp(-np.outer(horizons, (k * np.pi) ** 2 / 2))
    flow_x, flow_y = (8 / 15 + decay @ (coefficients * np.cos(k * np.pi * x)) for x in point)
    return bump_solution(np.asarray(point)) - (flow_x * flow_y - 64 / 225)
