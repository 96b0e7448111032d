"""The exact bias of the Euler scheme with a kernel, on the paper's pure Neumann problem."""

import itertools

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import stats

from neumann_lib import paper
from neumann_lib.paper import examples


def euler_bias(alpha: float, scheme: paper.Euler, horizon: float, points: ArrayLike) -> np.ndarray:
    """The mean score less the solution, at points (n, 2) farther than 6 ξ from the wall.

    On the square, mirrored steps have the exact law of reflected Brownian motion. So each cosine
    mode of f + g K_ξ decays by a known factor a step, and its sum is a geometric series.
    """
    assert scheme.width is not None
    dt, width, x = scheme.dt, scheme.width, np.atleast_2d(np.asarray(points, float)).T
    waves = np.pi / 2 * np.arange(int(5 / np.sqrt(dt)))  # one step damps the next mode by e⁻³⁰

    def modes(s: np.ndarray) -> np.ndarray:
        return np.cos(np.multiply.outer(s + 1, waves)) / np.where(waves, 1, np.sqrt(2))

    s, weights = legendre.leggauss(2 * len(waves))
    along = (weights * np.exp(alpha * s)) @ modes(s)
    data = -(alpha**2) * np.outer(along, along)
    for (node, weight), n in itertools.product(np.transpose(legendre.leggauss(20)), (-1, 1)):
        r = 3 * width * (node + 1)
        # At the depth r, the side x = n is the nearest for |y| < 1 - r.
        reach = 1 - r if scheme.corners == "paper" else 1
        flux = alpha * n / 2 * np.exp(alpha * (n + reach * s))
        layer = np.outer(modes(n * (1 - r)), (reach * weights * flux) @ modes(reach * s))
        data += 3 * width * weight * stats.halfnorm.pdf(r, scale=width) * (layer + layer.T)
    decay, steps = np.exp(-np.add.outer(waves**2, waves**2) * dt / 2), round(horizon / dt)
    later = np.divide(
        decay - decay**steps, 1 - decay, np.full_like(decay, steps - 1), where=decay < 1
    )
    problem = examples.pure(alpha)
    scores = dt * (problem.source(x) + np.sum(modes(x[0]) @ (data * later) * modes(x[1]), axis=1))
    return scores - problem.exact(x)
