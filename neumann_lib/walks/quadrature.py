"""Integrals by lattices of points, which are laid out as the blocks that a walk would emit."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..domains.queries import REFLECTING
from ..domains.sampling import lattice_cube
from ..problem import Equation
from ..runtime.arrays import Array
from .blocks import EXIT, FLUX, SOURCE, Block

SHIFTS = 16  # independent copies of a lattice, whose spread gives its error
LATTICES = 2**9, 2**12, 2**15, 2**18, 2**20  # points
CHUNK = 2**15  # points at a time


class Average(NamedTuple):
    """An estimate of one number."""

    value: float
    stderr: float

    @classmethod
    def of(cls, samples: Sequence[Any]) -> "Average":
        """The mean of independent samples."""
        return cls(float(np.mean(samples)), float(np.std(samples, ddof=1)) / len(samples) ** 0.5)


def quadrature(equation: Equation, cube: Array) -> list[Block]:
    """Blocks that average over the domain, and integrate over the boundary per unit volume.

    They are made from `cube`, points of the unit cube of shape (d + 1, m).
    """
    shape, m = equation.shape, cube.shape[1]
    boundary = shape.boundary_points(cube, equation.geometry)
    surface = np.full(m, 2 * shape.dimension / shape.width / m)
    inside = interior_block(shape.interior_points(cube), np.full(m, 1 / m))
    return [inside, *boundary_blocks(equation, *boundary, surface)]


def interior_block(points: Array, weights: Array) -> Block:
    """A block of points inside the domain."""
    return Block(SOURCE, np.array(points, order="C"), weights, np.zeros(len(weights), np.int32))


def boundary_blocks(
    equation: Equation, points: Array, normals: Array, faces: Array, weights: Array
) -> Iterator[Block]:
    """A block of the points on reflecting faces, and one of those on Dirichlet faces."""
    parts = equation.survey.parts_at(points, faces)
    for kind, mine in (FLUX, parts == REFLECTING), (EXIT, parts != REFLECTING):
        if mine.any():
            block = interior_block(points[:, mine], weights[mine])
            yield block._replace(kind=kind, normals=normals[:, mine], tags=parts[mine])


def by_lattice(
    equation: Equation,
    integrand: Callable[[Block], Array],
    size: int,
    rng: np.random.Generator,
    spread: Callable[..., Array] = lattice_cube,
) -> Average:
    """The sum over `quadrature`'s blocks, on randomly shifted lattices of this many points."""
    d, sums = equation.shape.dimension, []
    for shift in rng.random((SHIFTS, d + 1, 1)):
        cubes = np.array_split(spread(d + 1, size, shift), -(-size // CHUNK), axis=1)
        parts = [
            np.sum([b.weights @ integrand(b) for b in quadrature(equation, cube)]) for cube in cubes
        ]
        sums.append(np.mean(parts))
    return Average.of(sums)
