"""Thousands of replicates of a spectral run, made from the rows of a few runs' systems.

Each row of C u = d comes from its own node's walks. So rows from different runs make a new run,
which costs one small linear solve and no walks. The grid has an even degree, and its centre is the
node that centering leaves out.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from neumann_lib import paper
from neumann_lib.paper import examples

Solution = Callable[[np.ndarray], np.ndarray]


class Centering(NamedTuple):
    """The means, over one set of samples, of each Lagrange polynomial and of the solution."""

    lagrange_means: np.ndarray
    solution_mean: float


def centering(degree: int, exact: Solution, samples: np.ndarray | None = None) -> Centering:
    """The centering by samples (Q, 2), or else the exact one for the uniform law."""
    weights = None
    if samples is None:
        s, along = legendre.leggauss(32)
        samples, weights = np.dstack(np.meshgrid(s, s)).reshape(-1, 2), np.kron(along, along)
    lagrange = np.linalg.inv(_monomials(_grid(degree), degree))
    monomials = np.average(_monomials(samples.T, degree), 0, weights)
    return Centering(monomials @ lagrange, float(np.average(exact(samples.T), 0, weights)))


def rows_of(field: Any) -> np.ndarray:
    """A spectral field's system before centering, less the centre's row. Its last column is d."""
    matrix = field.uncentered_matrix
    return np.column_stack([np.delete(matrix, len(matrix) // 2, 0), field.matrix @ field.values])


def rescaled(runs: np.ndarray, paths: Sequence[int], wanted: int) -> np.ndarray:
    """Independent runs (runs, n, m) of various sizes, each made as noisy as `wanted` paths.

    Each run's gap to the mean of all is stretched, so that the gap and the noise of that mean
    together have the right covariance. A run that has the wanted size is left as it is.
    """
    sizes = np.reshape(paths, (-1, 1, 1))
    mean, shared = np.sum(sizes * runs, axis=0) / sizes.sum(), 1 / sizes.sum()
    return mean + np.sqrt((1 / wanted - shared) / (1 / sizes - shared)) * (runs - mean)


def recombined(pool: np.ndarray, merged: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` new runs, each row of which is the mean of `merged` different runs' in the pool.

    The pool has shape (runs, n, m). A merged row stands for `merged` times the walks.
    """
    runs, n, _ = pool.shape
    picks = rng.random((count, n, runs)).argsort(axis=-1)[..., :merged]
    return pool[picks, np.arange(n)[:, None]].mean(axis=2)


def measures(
    runs: np.ndarray, centerings: Sequence[Centering], exact: Solution
) -> dict[str, np.ndarray]:
    """err1, err2 and kappa of each run (as from `rows_of`), which take the centerings in turn."""
    count, n, _ = runs.shape
    centre, turn = n // 2, np.arange(count) % len(centerings)
    means, shifts = (np.array(each)[turn] for each in zip(*centerings, strict=True))
    ratios = np.delete(means, centre, 1) / means[:, [centre]]
    matrices = np.delete(runs[..., :-1], centre, 2) - runs[..., [centre]] * ratios[:, None]
    inverses = np.linalg.inv(matrices)
    values = np.einsum("kij,kj->ki", inverses, runs[..., -1])
    values = np.insert(values, centre, -np.sum(ratios * values, axis=1), axis=1)
    errors = values - exact(_grid(round(np.sqrt(n + 1)) - 1))
    return {
        "err1": np.abs(errors).max(axis=1),
        "err2": np.abs(errors + shifts[:, None]).max(axis=1),
        "kappa": np.prod([np.linalg.norm(m, np.inf, (1, 2)) for m in (matrices, inverses)], 0),
    }


def _monomials(x: np.ndarray, degree: int) -> np.ndarray:
    return polynomial.polyvander2d(x[0], x[1], [degree, degree])


def _grid(degree: int) -> np.ndarray:
    return paper.chebyshev_grid(examples.SQUARE, degree + 1).T
