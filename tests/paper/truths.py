"""Problems of the paper's library with known solutions."""

import numpy as np

from neumann_lib import paper

SQUARE, DISC, ROD = paper.examples.SQUARE, paper.Ball([0, 0], 1), paper.Box([-1], [1])


def on_the_right(x):
    return x[0] > 0.999


def assert_mean(samples, truth, slack=0.0):
    """Within four standard errors, which are small enough to expose a sign or a factor of 2."""
    stderr = samples.std(axis=0) / np.sqrt(len(samples))
    assert np.all(abs(samples.mean(axis=0) - truth) <= 4 * stderr + slack), samples.mean(axis=0)
    assert np.max(8 * stderr + slack) < np.max(np.abs(truth)) / 2


def with_solution(domain, u, slope, bend, where=None, a=None, b=None, **terms):
    """The problem that u solves. `slope` and `bend` give ∇u and ∇²u, and a and b are functions."""
    d = domain.dimension

    def tensor(x):
        given = np.array(1.0 if a is None else a(x) if callable(a) else a, float)
        given = given * np.eye(d)[..., None] if given.ndim < 2 else given
        return np.broadcast_to(given.reshape(d, d, -1), (d, d, x.shape[1]))

    def source(x):
        drift = 0 if b is None else np.array(b(x) if callable(b) else b).reshape(d, -1)
        return -np.sum(tensor(x) * bend(x), axis=(0, 1)) / 2 - np.sum(drift * slope(x), axis=0)

    def flux(x, n):
        return np.einsum("im,ijm,jm->m", n, tensor(x), slope(x)) / 2

    held = None if where is None else paper.Dirichlet(where, u)
    return paper.Problem(domain, source, flux, drift=b, diffusion=a, dirichlet=held, **terms)


def exponential(domain, k, **terms):
    """The problem that u = exp(k·x) solves, and that u."""
    k = np.array(k, float)

    def u(x):
        return np.exp(k @ x)

    derivatives = (lambda x: np.outer(k, u(x)), lambda x: np.multiply.outer(np.outer(k, k), u(x)))
    return with_solution(domain, u, *derivatives, **terms), u


def saddle(domain, **terms):
    """The problem that u = x²y + x solves, whose mean over the square or the disc is zero."""

    def u(x):
        return x[0] ** 2 * x[1] + x[0]

    def slope(x):
        return np.array([2 * x[0] * x[1] + 1, x[0] ** 2])

    def bend(x):
        return 2 * np.array([[x[1], x[0]], [x[0], 0 * x[0]]])

    return with_solution(domain, u, slope, bend, **terms), u
