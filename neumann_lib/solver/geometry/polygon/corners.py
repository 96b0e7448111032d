"""The corners of a polygon at which the solution is not smooth. Steps and bases adapt to them."""

import numpy as np

from ...runtime.arrays import Array
from ..details import Corners
from ..queries import REFLECTING

SHARP_TURN = 0.3  # radians; a smaller turn is taken as part of a curve
SINGULAR_EXPONENT = 0.9  # ∇u is unbounded below 1, but only mildly so above this


def turning(ring: Array) -> Array:
    """The angle by which the boundary turns left at each vertex."""
    sides = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    return np.angle(sides / np.roll(sides, 1))


def find_corners(walls: list[tuple[Array, Array]]) -> Corners:
    """Describe every vertex, given each ring with the Dirichlet parts of its edges."""
    by_ring = [_corners_of_ring(ring, parts) for ring, parts in walls]
    return Corners(*map(np.concatenate, zip(*by_ring, strict=True)))


def _corners_of_ring(ring: Array, parts: Array) -> Corners:
    """The `Corners` of one ring (n, 2). Vectors are handled as complex numbers."""
    sides, turn = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j], turning(ring)
    ahead = sides / np.abs(sides)
    rays = np.column_stack([-np.roll(ahead, 1), ahead, -1j * ahead * np.exp(-0.5j * turn)])
    exponents, sizes = _exponents(turn, parts), _bend_radii(turn, np.abs(sides))
    sizes[exponents < SINGULAR_EXPONENT] = 0
    return Corners(ring, np.stack([rays.real, rays.imag], axis=1), exponents, sizes)


def _exponents(turn: Array, parts: Array) -> Array:
    """The exponent of the solution's singularity at each vertex; infinite if it is smooth.

    It is π / (interior angle), or half that where a Dirichlet edge meets a reflecting one.
    """
    before = np.roll(parts, 1)
    mixed = (parts == REFLECTING) != (before == REFLECTING)
    exponents = np.pi / (np.pi - turn) / (1 + mixed)
    exponents[(np.abs(turn) < SHARP_TURN) & ~mixed] = np.inf
    exponents[(parts != before) & ~mixed] = 0.5  # the values of two parts may jump
    return exponents


def _bend_radii(turn: Array, lengths: Array) -> Array:
    """The radius of curvature where the ring bends into the domain; elsewhere infinity.

    From each vertex that turns right, the ring is followed until it has turned sharply that way.
    """
    n = len(turn)
    bend = np.cumsum(np.tile(np.maximum(-turn, 0), 2))
    arc = np.cumsum(np.tile(np.roll(lengths, 1), 2))
    last = np.searchsorted(bend, bend[:n] + np.minimum(turn, 0) + SHARP_TURN)
    radii = (np.append(arc, np.inf)[last] - arc[:n]) / SHARP_TURN
    radii[turn >= 0] = np.inf
    return radii
