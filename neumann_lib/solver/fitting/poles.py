"""Basis functions with poles just outside a plane domain's corners, and in its holes.

Poles that cluster at a corner resolve its singularity, whatever its exponent is. This is the
idea of Gopal and Trefethen's lightning solver (2019).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from ..geometry.contract import Shape
from ..geometry.details import corners_of, distance_outside, holes_of
from ..geometry.tables import join
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.jit import kernel
from .operators import Operator, Stencil

MOST_POLES = 150  # about the most poles at all corners together, and as many again in holes
CLUSTERING = 3.0  # pole k of n lies at exp(CLUSTERING · (√k − √n)) widths from its corner
SMOOTH_EXPONENT = 3  # polynomials resolve a corner with this exponent or more, so it gets no poles
# A corner's poles per degree of the polynomials, where ∇u is unbounded and where it is bounded.
SINGULAR_POLES, MILD_POLES = 1.25, 0.4
CHUNK = 512  # the points that are evaluated at once, so that their rows stay in the cache


class _Cluster(NamedTuple):
    """The poles of one corner or hole."""

    poles: Array  # (n, 2)
    scales: Array  # (n,): the numerator of each pole's term; 0 marks a logarithm
    # Collocation points that determine the poles' coefficients, shape (m, 2, 3). Along the last
    # axis, two lie on walls and the third lies inside the domain.
    probes: Array
    probe_scales: Array  # (m,): the length that the basis resolves at those points


def _at_corners(equation: Equation, degree: int) -> Iterator[_Cluster]:
    """A cluster of poles outside each of the sharpest corners, along its bisector."""
    shape = equation.shape
    corners = corners_of(shape, equation.face_parts)
    sharp = np.argsort(corners.exponents, kind="stable")[: MOST_POLES // 3]
    sharp = sharp[corners.exponents[sharp] < SMOOTH_EXPONENT]
    wanted = np.where(corners.exponents[sharp] < 1, SINGULAR_POLES, MILD_POLES) * degree
    counts = np.ceil(wanted * min(1, MOST_POLES / (wanted.sum() or 1))).astype(int)
    for corner, rays, n in zip(corners.points[sharp], corners.rays[sharp], counts, strict=True):
        distances = shape.width * np.exp(CLUSTERING * (np.sqrt(np.arange(1, n + 1)) - n**0.5))
        distances = np.maximum(distances, 1e3 * shape.slack)
        poles = corner + distances[:, None] * rays[:, 2]
        clear = distance_outside(shape, poles.T) / distances
        keep = (clear > 0.5 * clear[0]) & (clear > 0)  # not next to some other wall
        radii = np.outer(distances, [0.25, 0.5, 0.9]).ravel()
        probes = corner[:, None] + radii[:, None, None] * rays * [1, 1, -1]
        yield _Cluster(poles[keep], distances[keep], probes, radii)


def _in_holes(shape: Shape, degree: int) -> Iterator[_Cluster]:
    """A logarithm, and a circle of poles, inside each of the largest holes."""
    rings = map(shapely.LinearRing, holes_of(shape))
    holes = sorted(rings, key=lambda ring: -ring.length)[: MOST_POLES // 3]
    for ring in holes:
        circle = shapely.maximum_inscribed_circle(shapely.Polygon(ring))
        middle, n = shapely.get_coordinates(circle)[0], min(degree, MOST_POLES // len(holes) - 1)
        angles = 2 * np.pi * np.arange(n) / n
        poles = middle + 0.4 * circle.length * np.column_stack([np.cos(angles), np.sin(angles)])
        m = 4 * n + 8
        spots = shapely.line_interpolate_point(
            ring, (np.arange(2 * m) + 0.5) * ring.length / (2 * m)
        )
        rim = shapely.get_coordinates(spots)
        probes = np.stack([rim[::2], rim[1::2], middle + 1.3 * (rim[::2] - middle)], axis=2)
        scales = np.append(0, np.full(n, circle.length))
        yield _Cluster(np.vstack([middle, poles]), scales, probes, np.full(m, ring.length / m))


class Poles:
    """The poles of a `Basis`, with that class's methods. Empty if there are no corners or holes.

    It holds Re and Im of scale/ζ at each pole, and ln|ζ| in each hole, where ζ = x + μy is
    measured from the pole. All of them satisfy a:∇² = 0 locally.
    """

    @classmethod
    def placed(cls, equation: Equation, degree: int) -> "Poles":
        """The poles that go with polynomials of this degree."""
        clusters = [*_at_corners(equation, degree), *_in_holes(equation.shape, degree)]
        none = _Cluster(np.empty((0, 2)), np.empty(0), np.empty((0, 2, 3)), np.empty(0))
        joined = join(none, *clusters)
        slopes = [_slope(equation, c.probes[0, :, 0]) for c in clusters for _ in c.scales]
        poles = cls(joined.poles, joined.scales, np.array(slopes, complex))
        poles.probes, poles.probe_scales = joined.probes, joined.probe_scales
        return poles

    def __init__(self, poles: Array, scales: Array, slopes: Array) -> None:
        self.poles, self.scales, self.slopes = poles, scales, slopes
        self.probes, self.probe_scales = np.empty((0, 2, 3)), np.empty(0)  # see `_Cluster`
        # The imaginary part of a logarithm has a branch cut, so it is not used.
        self.used = np.column_stack([self.scales >= 0, self.scales > 0]).ravel()
        self.size = int(self.used.sum())
        self.known_series: dict[Stencil, Array] = {}

    def rows(self, operator: Operator, x: Array) -> Array:
        chunks = [rows for _, rows in self._chunks(operator, x, x.shape[1])]
        return chunks[0][self.used] if chunks else np.zeros((self.size, x.shape[1]))

    def apply(self, operator: Operator, x: Array, coefficients: Array) -> Array:
        out, padded = np.zeros(x.shape[1]), np.zeros(len(self.used))
        padded[self.used] = coefficients
        for chunk, rows in self._chunks(operator, x, CHUNK):
            out[chunk] = np.einsum("k,kj->j", padded, rows)
        return out

    def integrate(self, operator: Operator, x: Array, weights: Array) -> Array:
        out = np.zeros((len(self.used), len(weights)))
        weights = np.tile(weights, x.shape[1] // weights.shape[1])
        for chunk, rows in self._chunks(operator, x, CHUNK):
            out += np.einsum("kj,cj->kc", rows, weights[:, chunk])
        return out[self.used]

    def _chunks(self, operator: Operator, x: Array, size: int) -> Iterator[tuple[slice, Array]]:
        """Yield slices of `size` points, each with the rows of all functions, used or not."""
        terms = [(self._series(stencil), factor) for stencil, factor in operator]
        terms = [(series, factor) for series, factor in terms if series.any()]
        for start in range(0, x.shape[1] if terms else 0, size):
            chunk = slice(start, start + size)
            xs, ys = np.array(x[:, chunk], order="C")
            rows = np.zeros((len(self.used), len(xs)))
            for series, factor in terms:
                scale = np.ones_like(xs) if factor is None else np.array(factor[chunk])
                _add_poles(self.poles, self.slopes, series, xs, ys, scale, rows)
            yield chunk, rows

    def _series(self, stencil: Stencil) -> Array:
        """The stencil applied to each function, as multiples of ln|ζ|, 1/ζ, 1/ζ² and 1/ζ³."""
        if stencil in self.known_series:
            return self.known_series[stencil]
        sums, sizes = np.zeros((3, len(self.poles)), complex), np.zeros((3, len(self.poles)))
        for axes, constant in stencil:
            sums[len(axes)] += (term := constant * self.slopes ** sum(axes))
            sizes[len(axes)] += np.abs(term)
        value, first, second = np.where(np.abs(sums) > 1e-14 * sizes, sums, 0)
        zero, s = np.zeros_like(value), self.scales
        logarithm = [value, first, -second, zero]
        pole = [zero, s * value, -s * first, 2 * s * second]
        series = np.ascontiguousarray(np.where(s == 0, logarithm, pole).T)
        return self.known_series.setdefault(stencil, series)


def _slope(equation: Equation, point: Array) -> complex:
    """The μ for which every analytic function of x + μy satisfies a:∇² = 0, with a at `point`."""
    a = equation.diffusion(point[:, None])[..., 0]
    if not a.ndim:
        return 1j
    return complex(-a[0, 1], np.sqrt(a[0, 0] * a[1, 1] - a[0, 1] ** 2)) / float(a[1, 1])


@kernel
def _add_poles(
    poles: Array, slopes: Array, series: Array, x: Array, y: Array, factor: Array, out: Array
) -> None:
    """Add factor · (c₀ ln|ζ| + c₁/ζ + c₂/ζ² + c₃/ζ³), with ζ = x + slope · y seen from each pole.

    Real and imaginary parts go to alternate rows of `out`.
    """
    for p in range(len(poles)):
        px, py, slope = poles[p, 0], poles[p, 1], slopes[p]
        real, imaginary = out[2 * p], out[2 * p + 1]
        c0, c1, c2, c3 = series[p, 0].real, series[p, 1], series[p, 2], series[p, 3]
        for j in range(len(x)):
            zeta = (x[j] - px) + slope * (y[j] - py)
            scale = 1 / (zeta.real**2 + zeta.imag**2)
            inverse = complex(zeta.real * scale, -zeta.imag * scale)
            value = inverse * (c1 + inverse * (c2 + inverse * c3))
            real[j] += factor[j] * value.real
            imaginary[j] += factor[j] * value.imag
        for j in range(len(x) if c0 else 0):
            real[j] += factor[j] * c0 * np.log(abs((x[j] - px) + slope * (y[j] - py)))
