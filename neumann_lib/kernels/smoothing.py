"""Section 3's local time: dt × a half-Gaussian of unit mass in the distance to a wall."""

import numpy as np

from ..arrays import Array
from . import geometry
from .geometry import BOX, POLYGON, REFLECTING, Geometry
from .jit import few, kernel, subroutine
from .records import Records, record

REACH = 6.0  # widths; the kernel has mass 2e-9 beyond


@subroutine
def _mark(geo: Geometry, reach: float, points: Array, near: Array) -> None:
    for j in range(len(near)):
        near[j] = geo.kind != BOX
    if geo.kind == BOX:
        for i in range(len(points)):
            x, low, high = points[i], geo.lower[i] + reach, geo.upper[i] - reach
            for j in range(len(near)):
                near[j] |= (x[j] < low) | (x[j] > high)
    elif geo.kind == POLYGON:
        for j in range(len(near)):
            near[j] = geometry.clearances(geo, points[0, j], points[1, j])[0] < reach


@kernel
def smooth(
    geo: Geometry,
    width: float,
    all_sides: bool,
    points: Array,
    count: int,
    weights: Array,
    slots: Array,
    vectors: Array,
    near: Array,
    near_words: Array,
    hits: Records,
) -> bool:
    """Record the local time of the first `count` points of a block. False if `hits` overflows."""
    point, foot, normal, reach = vectors[0], vectors[1], vectors[2], REACH * width
    _mark(geo, reach, points, near[:count])
    hits.size[0] = 0
    for word in range((count + 7) // 8):  # eight marks at a time, as most are off
        for j in range(8 * word, min(8 * word + 8, count) if near_words[word] else 0):
            if not near[j]:
                continue
            for i in range(few(point)):
                point[i] = points[i, j]
            only = -1 if all_sides else geometry.nearest(geo, point, reach)[1]
            face = geometry.next_facing(geo, point, reach, -1)
            while face >= 0:
                if geo.parts[face] == REFLECTING and (all_sides or face == only):
                    for i in range(few(point)):
                        foot[i] = point[i]
                    geometry.project(geo, face, foot, normal)
                    if hits.size[0] == len(hits.weights):
                        return False
                    if geometry.sees(geo, point, foot):
                        r, k = geometry.face_depth(geo, face, point) / width, j % len(slots)
                        density = np.sqrt(2 / np.pi) * np.exp(-r * r / 2) / width
                        record(hits, foot, normal, weights[k] * density, slots[k], j + 1)
                face = geometry.next_facing(geo, point, reach, face)
    return True
