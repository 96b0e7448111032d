"""What polynomials lack on a polygon: functions with poles just outside its corners, and in holes.

Poles that crowd towards a corner resolve its singularity without being told its form. This is the
idea of Gopal and Trefethen's lightning solver (2019).
"""

from collections.abc import Iterator

import numpy as np
import shapely

from ..arrays import Array
from ..domains import Polygon
from ..kernels.bases import add_poles
from ..problem import Problem
from .operators import Operator, Stencil

MOST = 150  # poles at corners, and as many again in holes
CROWDING = 3.0
CHUNK = 512


class Poles:
    """Re and Im of s/ζ at each pole, and ln|ζ| in each hole. All satisfy a:∇² = 0 locally."""

    def __init__(self, problem: Problem, domain: Polygon, degree: int) -> None:
        corners = domain._corners(problem._parts)
        sharp = np.argsort(corners.exponents, kind="stable")[: MOST // 3]
        sharp = sharp[corners.exponents[sharp] < 3]
        wanted = np.where(corners.exponents[sharp] < 1, 1.25, 0.4) * degree
        counts = np.ceil(wanted * min(1, MOST / (wanted.sum() or 1))).astype(int)
        groups, probes, scales = [], [np.empty((0, 2, 3))], [np.empty(0)]
        for k, n in zip(sharp, counts, strict=True):
            corner, outward = corners.points[k], corners.rays[k, :, 2]
            distances = domain._width * np.exp(CROWDING * (np.sqrt(np.arange(1, n + 1)) - n**0.5))
            distances = np.maximum(distances, 1e3 * domain._slack)
            poles = corner + distances[:, None] * outward
            clear = shapely.distance(domain._shape, shapely.points(poles)) / distances
            keep = (clear > 0.5 * clear[0]) & (clear > 0)  # not next to some other wall
            groups.append((poles[keep], distances[keep], corner))
            scales.append(np.outer(distances, [0.25, 0.5, 0.9]).ravel())
            rays = corners.rays[k] * [1, 1, -1]
            probes.append(corner[:, None] + scales[-1][:, None, None] * rays)
        # Where a fit must look to pin the poles down: along both edges, and inwards.
        self.probes, self.probe_scales = np.concatenate(probes), np.concatenate(scales)
        holes = [shapely.Polygon(ring) for ring in domain._shape.interiors][: MOST // 3]
        for hole in holes:
            middle, rim = shapely.get_coordinates(shapely.maximum_inscribed_circle(hole))
            radius, n = np.linalg.norm(rim - middle), min(degree, MOST // len(holes) - 1)
            angles = 2 * np.pi * np.arange(n) / n
            ring = middle + 0.4 * radius * np.column_stack([np.cos(angles), np.sin(angles)])
            groups.append((np.vstack([middle, ring]), np.append(0, np.full(n, radius)), rim))

        self.poles = np.concatenate([np.empty((0, 2))] + [group[0] for group in groups])
        self.scales = np.concatenate([[]] + [group[1] for group in groups])  # 0 for a logarithm
        self.slopes = np.concatenate(
            [np.empty(0, complex)] + [np.full(len(s), _slope(problem, at)) for _, s, at in groups]
        )
        # A logarithm's imaginary part has a cut.
        self.used = np.column_stack([self.scales >= 0, self.scales > 0]).ravel()
        self.size = int(self.used.sum())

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
        for chunk, rows in self._chunks(operator, x, CHUNK):
            out += np.einsum("kj,cj->kc", rows, weights[:, chunk])
        return out[self.used]

    def _chunks(self, operator: Operator, x: Array, size: int) -> Iterator[tuple[slice, Array]]:
        terms = [(self._series(stencil), factor) for stencil, factor in operator]
        terms = [(series, factor) for series, factor in terms if series.any()]
        for start in range(0, x.shape[1] if terms else 0, size):
            chunk = slice(start, start + size)
            xs, ys = np.array(x[:, chunk], order="C")
            rows = np.zeros((len(self.used), len(xs)))
            for series, factor in terms:
                scale = np.ones_like(xs) if factor is None else np.array(factor[chunk])
                add_poles(self.poles, self.slopes, series, xs, ys, scale, rows)
            yield chunk, rows

    def _series(self, stencil: Stencil) -> Array:
        """The stencil applied to each function, as multiples of ln|ζ|, 1/ζ, 1/ζ² and 1/ζ³."""
        sums, sizes = np.zeros((3, len(self.poles)), complex), np.zeros((3, len(self.poles)))
        for axes, constant in stencil:
            sums[len(axes)] += (term := constant * self.slopes ** sum(axes))
            sizes[len(axes)] += np.abs(term)
        value, first, second = np.where(np.abs(sums) > 1e-14 * sizes, sums, 0)
        zero, s = np.zeros_like(value), self.scales
        logarithm, pole = (
            [value, first, -second, zero],
            [zero, s * value, -s * first, 2 * s * second],
        )
        return np.ascontiguousarray(np.where(s == 0, logarithm, pole).T)


def _slope(problem: Problem, point: Array) -> complex:
    """The μ for which every analytic function of x + μy satisfies a:∇² = 0, with a at `point`."""
    a = problem._diffusion(point[:, None])[..., 0]
    if not a.ndim:
        return 1j
    return complex(-a[0, 1], np.sqrt(a[0, 0] * a[1, 1] - a[0, 1] ** 2)) / float(a[1, 1])
