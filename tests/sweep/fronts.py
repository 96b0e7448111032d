"""Fronts and pulses that a drift carries, with their truths in closed form."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import erfc, erfcx

import neumann_lib as nl

if TYPE_CHECKING:
    from .kinds import Draw

Array = np.ndarray
Story = tuple[nl.Problem, Array, Array, float]  # a problem, points, u there, and the time


def _front(rng: np.random.Generator, count: int, peclet: float) -> Story:
    """A tracer enters a column, and stays far from its outlet. The truth is Ogata and Banks's."""
    speed, travel, d = 10 ** rng.uniform(-2, 2), rng.uniform(0.05, 0.4), rng.choice([1, 1, 2])
    time, k, width = travel / speed, speed * travel / peclet, 2 * travel / peclet**0.5
    x = rng.random((count, d))
    x[:, 0] = np.abs(travel + width * rng.normal(size=count))
    ahead, mirrored = (x[:, 0] - travel) / width, (x[:, 0] + travel) / width
    inlet = nl.Dirichlet(lambda x: x[0] == 0, 1)
    box, drift = nl.Box([0] * d, [1] * d), -speed * np.eye(d)[0]
    problem = nl.Problem(box, conductivity=k, drift=drift, initial=0, boundary=[inlet])
    return problem, x, (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(mirrored)) / 2, time


def _pulse(rng: np.random.Generator, count: int, peclet: float) -> Story:
    """A Gaussian, carried along a line or round the origin, which stays far from the walls."""
    d, time, width = int(rng.integers(1, 3)), 10 ** rng.uniform(-2, 2), rng.uniform(0.03, 0.07)
    start, travel = 0.3 * np.eye(d)[0], rng.uniform(0.2, 0.5)
    k, angle = travel**2 / (peclet * time), travel / 0.3
    end = start - travel * np.ones(d) / d**0.5
    drift: Any = (start - end) / time
    if d == 2 and rng.random() < 0.5:
        end = 0.3 * np.array([np.cos(angle), np.sin(angle)])
        drift = lambda x: angle / time * np.array([x[1], -x[0]])  # noqa: E731

    def pulse(x: Array, center: Array, variance: float) -> Array:
        squares = ((x.T - center) ** 2).sum(axis=1)
        return (width**2 / variance) ** (d / 2) * np.exp(-squares / (2 * variance))

    box, variance = nl.Box([-1] * d, [1] * d), width**2 + 2 * k * time
    problem = nl.Problem(
        box, conductivity=k, initial=lambda x: pulse(x, start, width**2), drift=drift
    )
    x = end + variance**0.5 * rng.normal(size=(count, d))
    return problem, x, pulse(x.T, end, variance), time


def fronts(rng: np.random.Generator) -> "Draw":
    """A front or a pulse, at a Péclet number of 50 to 500 over the distance that it travels."""
    from .kinds import POINTS, Draw, between  # that module imports this one

    story = _front if rng.random() < 0.5 else _pulse
    problem, x, truth, time = story(rng, POINTS, between(rng, 50, 500))
    return Draw(problem, x, truth, 1e-5, time)  # the doubt is for the far walls
