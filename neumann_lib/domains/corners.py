"""Where the solution on a polygon is not smooth, for steps and bases to adapt to."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.geometry import REFLECTING

SHARP = 0.3  # radians; a smaller turn is taken as part of a curve


class Corners(NamedTuple):
    points: Array  # (n, 2)
    rays: Array  # (n, 2, 3): unit vectors along the edge before, the edge after, and outwards
    exponents: Array  # u behaves as r ** exponent at distance r; inf if the vertex is not sharp
    sizes: Array  # 0 if ∇u is unbounded; else the radius of the bend into the domain, or inf


def turning(ring: Array) -> Array:
    """The angle by which the boundary turns left at each vertex."""
    sides = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    return np.angle(sides / np.roll(sides, 1))


def find_corners(walls: list[tuple[Array, Array]]) -> Corners:
    """Describe every vertex, given each ring with the Dirichlet parts of its edges."""
    return Corners(*map(np.concatenate, zip(*(_ring(*wall) for wall in walls), strict=True)))


def _ring(ring: Array, parts: Array) -> Corners:
    sides, turn = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j], turning(ring)
    ahead = sides / np.abs(sides)
    rays = np.column_stack([-np.roll(ahead, 1), ahead, -1j * ahead * np.exp(-0.5j * turn)])
    before = np.roll(parts, 1)
    mixed = (parts == REFLECTING) != (before == REFLECTING)
    exponents = np.pi / (np.pi - turn) / (1 + mixed)
    exponents[(np.abs(turn) < SHARP) & ~mixed] = np.inf
    exponents[(parts != before) & ~mixed] = 0.5  # the values of two parts may jump

    # From each vertex that turns right, follow the ring until it has turned sharply that way.
    bend = np.cumsum(np.tile(np.maximum(-turn, 0), 2))
    arc = np.cumsum(np.tile(np.roll(np.abs(sides), 1), 2))
    last = np.searchsorted(bend, bend[: len(ring)] + np.minimum(turn, 0) + SHARP)
    sizes = (np.append(arc, np.inf)[last] - arc[: len(ring)]) / SHARP
    sizes[turn >= 0] = np.inf
    sizes[exponents < 0.9] = 0
    return Corners(ring, np.stack([rays.real, rays.imag], axis=1), exponents, sizes)
