"""Evenly spread points: in the unit cube, which each domain maps to itself, and on circles."""

import numpy as np

from ..runtime.arrays import Array


def even_cube(dimension: int, count: int, shift: Array | float = 0.5) -> Array:
    """Evenly distributed points of the unit cube, shape (dimension, count).

    They are a Kronecker sequence under the tent transform x → 1 − |2x − 1|. If `shift` is uniformly
    random, so is each point. Above six dimensions they are pseudo-random, with `shift` as the seed.
    """
    if dimension > 6:  # there a short Kronecker sequence is less even than random points
        seed = np.atleast_1d(np.multiply(shift, 2**32)).astype(np.int64).ravel()
        return np.random.default_rng(seed).random((dimension, count))
    irrational = np.sqrt([5, 2, 3, 7, 11, 13][:dimension])[:, None] / 2
    return 1 - np.abs(2 * ((shift + irrational * np.arange(1, count + 1)) % 1) - 1)


def pick(sizes: Array, uniforms: Array) -> tuple[Array, Array]:
    """Choose a piece for each uniform variate, with probability in proportion to `sizes`.

    Returns the indices of the pieces, and the relative position of each variate within its piece,
    which is again uniform on [0, 1].
    """
    ends = np.cumsum(sizes)
    places = uniforms * ends[-1]
    pieces = np.minimum(np.searchsorted(ends, places, side="right"), len(sizes) - 1)
    return pieces, np.clip(1 - (ends[pieces] - places) / sizes[pieces], 0, 1)


# The start of Cools, Kuo and Nuyens's (2006) generating vector, good for 2^10 to 2^20 points.
GENERATOR = 1, 182667, 469891, 498753, 110447, 446247, 250185


def lattice_cube(dimension: int, count: int, shift: Array | float) -> Array:
    """A shifted rank-1 lattice under the tent transform, shape (dimension, count).

    `count` must be a power of 2. The lattice integrates far better than `even_cube`, but its first
    few points are not evenly distributed, so all of them must be used.
    """
    if dimension > len(GENERATOR):
        return even_cube(dimension, count, shift)
    steps = np.array(GENERATOR[:dimension])[:, None] * np.arange(count) & (count - 1)
    x = shift + steps / count
    return 1 - np.abs(2 * (x - np.floor(x)) - 1)


def circles(centers: Array, first: Array, second: Array, radius: float, count: int) -> Array:
    """Evenly spaced points (d, n, count) on a circle around each of the centres (n, d).

    Each circle lies in the plane of two unit vectors, its rows of `first` and `second`. No point
    lies along either vector, where a wall is likely to be.
    """
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    rays = first.T[..., None] * np.cos(angles) + second.T[..., None] * np.sin(angles)
    return centers.T[..., None] + radius * rays
