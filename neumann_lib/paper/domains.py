"""Boxes and balls, and what a walk needs to know about their walls.

A *face* is one side of a box, or the sphere of a ball. A box's face 2i lies at the lower end of
axis i, and its face 2i + 1 at the upper end. Normals point outward.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .checks import finite, positive, show
from .kernels import Array, Record, helper

REFLECTING = NO_FACE = -1
MOST_DIMENSIONS = 100
VECTOR = float, MOST_DIMENSIONS  # a field of a record, of which the first d entries are used
# The square roots of primes generate a lattice that fills a cube evenly in any dimension.
GENERATOR = np.sqrt([k for k in range(2, 560) if all(k % j for j in range(2, k))]) % 1


class Domain:
    """The base class of `Box` and `Ball`, and of `nl.Polygon` and `nl.Mesh`.

    Attributes:
        lower: the corner of the bounding box with the least coordinates.
        upper: the opposite corner.
        dimension: the number of coordinates, from 1 to 100.
        volume: the size of the domain, which is an area in the plane.
        area: the size of its boundary, which is a perimeter in the plane.
    """

    def __init__(self, lower: Array, upper: Array, volume: float, area: float) -> None:
        if not 1 <= len(lower) <= MOST_DIMENSIONS:
            raise ValueError(f"a domain has 1 to {MOST_DIMENSIONS} dimensions; got {len(lower)}")
        if (upper - lower <= 4e-11 * np.abs(upper)).any() or not 0 < volume < np.inf:
            raise ValueError("rounding would swamp this domain; rescale it, or move it nearer to 0")
        self.lower, self.upper, self.dimension = lower, upper, len(lower)
        self.volume, self.area = float(volume), float(area)


class Box(Domain):
    """The box with the corners `lower` and `upper`, whose faces are perpendicular to the axes."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = np.atleast_1d(finite("lower", lower), finite("upper", upper))
        if low.ndim != 1 or low.shape != high.shape:
            raise ValueError("give a box's lower corner, then its upper, as in Box([0, 0], [2, 1])")
        if len(empty := np.flatnonzero(low >= high)):
            raise ValueError(f"the box is empty along axis {empty[0]}; give its lower corner first")
        volume = np.prod(high - low)
        super().__init__(low, high, volume, 2 * np.sum(volume / (high - low)))

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"


class Ball(Domain):
    """The ball with this `center` and `radius`. Except on a line, its sphere is one face."""

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center = np.atleast_1d(finite("center", center))
        self.radius = positive("radius", radius)
        if self.center.ndim != 1:
            raise ValueError("center must be one point, as in Ball([0, 0], 1)")
        d, r = len(self.center), self.radius
        volume = np.exp(d * np.log(np.sqrt(np.pi) * r) - math.lgamma(d / 2 + 1))
        super().__init__(self.center - r, self.center + r, volume, d * volume / r)

    def __repr__(self) -> str:
        return f"Ball({self.center.tolist()}, {self.radius})"


def is_round(domain: Domain) -> bool:
    """Whether the domain's wall is a sphere. Raises a TypeError if it is not a domain."""
    if not isinstance(domain, Box | Ball):
        raise TypeError(f"the domain must be a paper.Box or a paper.Ball; got {domain!r:.60}")
    return isinstance(domain, Ball) and domain.dimension > 1


def width_of(domain: Domain) -> float:
    """The side of a cube, the diameter of a ball, or the harmonic mean of a box's sides."""
    return 2 * domain.dimension * domain.volume / domain.area


def to_reference(domain: Domain, x: Array) -> Array:
    """Map points (d, m) of the bounding box to [−1, 1]^d."""
    return ((2 * x.T - domain.lower - domain.upper) / (domain.upper - domain.lower)).T


def from_reference(domain: Domain, s: Array) -> Array:
    """Map points (d, m) of [−1, 1]^d to the bounding box."""
    return (1 - s) / 2 * domain.lower[:, None] + (1 + s) / 2 * domain.upper[:, None]


def spread_points(domain: Domain, count: int, shift: Any = 0.5) -> tuple[Array, Array, Array]:
    """Evenly spread points (d, count) of the domain; as many of its wall; and their faces.

    They come from a lattice, which a `shift` of shape (d + 1, 1) moves. Each side of a box gets an
    equal share of the wall's points, however small it is.
    """
    d = domain.dimension
    cube = np.modf(np.outer(GENERATOR[: d + 1], np.arange(1, count + 1)) + shift)[0]
    cube = np.abs(2 * cube - 1)  # this fold makes a smooth integrand periodic, as a lattice needs
    if is_round(domain):
        wall, faces = ndtri(cube[:-1].clip(1e-16, 1 - 1e-16)), np.zeros(count, int)
        wall /= np.linalg.norm(wall, axis=0)
        inside = wall * cube[-1] ** (1 / d)
    else:
        inside, faces = 2 * cube[:-1] - 1, np.arange(count) % (2 * d)
        wall = np.where(np.arange(d)[:, None] == faces // 2, 2 * (faces % 2) - 1, inside)
    return from_reference(domain, inside), from_reference(domain, wall), faces


def normals_at(domain: Domain, x: Array, faces: Array) -> Array:
    """The normals (d, m) at points of the wall that lie on these faces."""
    if is_round(domain):
        return to_reference(domain, x)
    return np.eye(domain.dimension)[:, faces // 2] * (2 * (faces % 2) - 1)


def nearest_wall_points(domain: Domain, x: Array) -> Array:
    """The point of the wall that is nearest to each of the points x (d, m)."""
    s = to_reference(domain, x)
    if is_round(domain):
        s[0] += 1e-100  # the centre has no direction
        return from_reference(domain, s / np.linalg.norm(s, axis=0))
    axes = np.argmin((1 - np.abs(s.T)) * (domain.upper - domain.lower), axis=1)
    s = np.where(np.arange(len(s))[:, None] == axes, np.copysign(1, s), s)
    return from_reference(domain, s)


def checked_points(domain: Domain, points: ArrayLike, slack: float = 4e-7) -> Array:
    """The user's points (m, d) as columns (d, m). A point just outside is put on the wall."""
    given, d = finite("points", points), domain.dimension
    x = given.reshape(1, -1) if d == 1 and given.ndim < 2 else np.atleast_2d(given).T
    if x.ndim != 2 or len(x) != d or not x.size:
        raise ValueError(f"points must have shape (m, {d}), or ({d},) for one; got {given.shape}")
    s = to_reference(domain, x)
    size = np.linalg.norm(s, 2 if is_round(domain) else np.inf, axis=0)
    if size.max() > 1 + slack:
        raise ValueError(f"the point {show(x[:, size.argmax()])} is outside the domain")
    return np.where(size > 1, from_reference(domain, s / size.clip(1)), x)


def new_record(fields: list[Any]) -> Record:
    """A record of zeros with these fields, which are read and written as attributes."""
    return np.zeros(1, np.dtype(fields, align=True)).view(np.recarray)[0]


def walls_of(domain: Domain, parts: Array) -> Record:
    """The record that kernels read. `parts` has each face's Dirichlet part, or REFLECTING."""
    numbers = [("d", int), ("faces", int), ("is_ball", bool), ("radius", float)]
    vectors = [(name, *VECTOR) for name in ("lower", "upper", "center")]
    walls, d = new_record([*numbers, *vectors, ("parts", int, 2 * VECTOR[1])]), domain.dimension
    walls.d, walls.faces, walls.is_ball = d, len(parts), is_round(domain)
    walls.lower[:d], walls.upper[:d], walls.parts[: len(parts)] = domain.lower, domain.upper, parts
    walls.center, walls.radius = (walls.lower + walls.upper) / 2, getattr(domain, "radius", 0.0)
    return walls


@helper
def mirror(x: Any, low: Any, high: Any) -> Any:
    """The image of a coordinate in whichever end of its interval it has passed."""
    x = min(x, high + high - x)
    return max(x, low + low - x)


@helper
def depth(walls: Record, face: int, point: Array) -> float:
    """The distance from a face to the point, which is negative behind the face."""
    if not walls.is_ball:
        x = point[face >> 1]
        return walls.upper[face >> 1] - x if face & 1 else x - walls.lower[face >> 1]
    squared = 0.0
    for i in range(walls.d):
        squared += (point[i] - walls.center[i]) ** 2
    return walls.radius - math.sqrt(squared)


@helper
def clearance(walls: Record, z: complex) -> float:
    """The distance to the wall from a point of the plane."""
    x, y, lower, upper = z.real, z.imag, walls.lower, walls.upper
    if walls.is_ball:
        return walls.radius - math.sqrt((x - walls.center[0]) ** 2 + (y - walls.center[1]) ** 2)
    return min(min(x - lower[0], upper[0] - x), min(y - lower[1], upper[1] - y))


@helper
def nearest_face(walls: Record, point: Array) -> int:
    """The face that is nearest to a point. In a corner itself, a Dirichlet face wins."""
    nearest, least = 0, np.inf
    for face in range(walls.faces):
        distance = depth(walls, face, point) - 1e-300 * (walls.parts[face] != REFLECTING)
        if distance < least:
            nearest, least = face, distance
    return nearest


@helper
def project(walls: Record, face: int, point: Array, flight: Record) -> None:
    """Set `flight.foot` to the point's projection on a face, and `flight.normal` to n there."""
    foot, normal, lower, upper = flight.foot, flight.normal, walls.lower, walls.upper
    if walls.is_ball:
        center, distance = walls.center, walls.radius - depth(walls, face, point)
        for i in range(walls.d):
            normal[i] = (point[i] - center[i]) / distance if distance else i == 0
            foot[i] = center[i] + walls.radius * normal[i]
    else:
        for i in range(walls.d):  # a point that is behind another face too is mirrored in that one
            foot[i], normal[i] = min(mirror(point[i], lower[i], upper[i]), upper[i]), 0.0
        i = face >> 1
        foot[i], normal[i] = (upper[i], 1.0) if face & 1 else (lower[i], -1.0)


@helper
def first_hit(walls: Record, point: Array, move: Array) -> tuple[float, int]:
    """The fraction of a move at which it leaves the domain, and by which face; or 1 and NO_FACE."""
    fraction, face = 1.0, NO_FACE
    if walls.is_ball:
        # At the fraction t of the move, |point − centre|² − radius² = a t² + 2 b t + c.
        a, b, c = 0.0, 0.0, -walls.radius * walls.radius
        for i in range(walls.d):
            x, v = point[i] - walls.center[i], move[i]
            a, b, c = a + v * v, b + x * v, c + x * x
        if a + 2 * b + min(c, 0.0) > 0:
            fraction, face = min((math.sqrt(b * b - a * min(c, 0.0)) - b) / a, 1.0), 0
        return fraction, face
    for i in range(walls.d):
        x, v = point[i], move[i]
        room = max(walls.upper[i] - x if v > 0 else x - walls.lower[i], 0.0)
        if room < fraction * abs(v):
            fraction, face = room / abs(v), 2 * i + (v > 0)
    return fraction, face


@helper
def list_near(walls: Record, points: Array, k: int, x: Array, margins: Any, lists: Any) -> int:
    """List the walkers j whose move from points[:, k, j] to x[:, j] is near a face; count them.

    It is near if the product of its ends' depths is within that face's margin. `margins` has one
    for reflecting faces and one for the others. `lists` holds scratch flags, which are all zero,
    the same flags seen as 64-bit words, and the list to write.
    """
    (d, n), (flags, words, listed), real = x.shape, lists, x.dtype.type
    for j in range(n if walls.is_ball else 0):
        before, after = 0.0, 0.0
        for i in range(d):
            before += (points[i, k, j] - walls.center[i]) ** 2
            after += (x[i, j] - walls.center[i]) ** 2
        r0, r1 = max(walls.radius - math.sqrt(before), 0.0), walls.radius - math.sqrt(after)
        flags[j] = r0 * r1 <= (margins[0] if walls.parts[0] == REFLECTING else margins[1])
    for face in range(0 if walls.is_ball else 2 * d):
        i, wall = face >> 1, real(walls.upper[face >> 1] if face & 1 else walls.lower[face >> 1])
        margin = real(margins[0] if walls.parts[face] == REFLECTING else margins[1])
        for j in range(n):
            flags[j] |= (points[i, k, j] - wall) * (x[i, j] - wall) <= margin
    count = 0
    for word in range((n + 7) // 8):  # few flags are set, so skip eight at a time
        if words[word]:
            for j in range(8 * word, 8 * word + 8):
                listed[count] = j
                count += flags[j]
            words[word] = 0
    return count
