"""Rasterises triangles with a depth buffer.

matplotlib only sorts whole triangles by depth, which fails for the long triangles of CAD models. It
also gives each triangle a single colour, which hides patches.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry.chunks import runs
from ..runtime.arrays import Array

ROWS_AT_ONCE = 2**15  # rows of pixels in a pass, summed over triangles; this bounds the memory


class Camera(NamedTuple):
    """A projection from space onto an image of width × height pixels."""

    matrix: Array  # (4, 4): from (x, y, z, 1) to a multiple of (column, row, depth, 1)
    width: int
    height: int

    def projected(self, points: Array) -> Array:
        """The column, row and depth of points (..., 3). Greater depths are further away."""
        scaled = points @ self.matrix[:, :3].T + self.matrix[:, 3]
        return np.asarray(scaled[..., :3] / scaled[..., 3:])

    def points(self, pixels: Array, depths: Array) -> Array:
        """The points (3, m) that lie at these depths behind the middles of these pixels."""
        rows, columns = np.divmod(pixels, self.width)
        scaled = np.linalg.inv(self.matrix) @ [columns + 0.5, rows + 0.5, depths, 0 * depths + 1]
        return np.ascontiguousarray(scaled[:3] / scaled[3])

    def frame(self, point: Array) -> tuple[Array, float]:
        """The camera's axes (3, 3) at a point, and the size of a pixel there.

        The rows are unit vectors to the right, upwards and towards the eye.
        """
        column, row, depth = self.projected(point)
        places = [column, row, depth, 1] + np.vstack([np.zeros(4), np.eye(4)[:2]])
        scaled = places @ np.linalg.inv(self.matrix).T
        right, up = scaled[1:, :3] / scaled[1:, 3:] - scaled[0, :3] / scaled[0, 3]
        axes = np.array([right, up, np.cross(right, up)])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        size = float(np.linalg.norm(right))
        # If an axis of the plot is reversed, the cross product points away from the eye.
        axes[2] *= np.sign(depth - self.projected(point + size * axes[2])[2])
        return axes, size


class Fragments(NamedTuple):
    """The places at which the lines of sight through pixels meet triangles."""

    pixels: Array  # row × width + column
    depths: Array
    triangles: Array  # the index of the triangle that is met


def nearest_fragments(camera: Camera, corners: Array) -> Fragments:
    """The visible fragments of opaque triangles (n, 3, 3): at most one for each pixel."""
    depths = np.full(camera.width * camera.height, np.inf)
    triangles = np.full(len(depths), -1)
    for some in _fragments(camera, corners):
        np.minimum.at(depths, some.pixels, some.depths)
        is_nearest = some.depths == depths[some.pixels]
        triangles[some.pixels[is_nearest]] = some.triangles[is_nearest]
    pixels = np.flatnonzero(triangles >= 0)
    return Fragments(pixels, depths[pixels], triangles[pixels])


def all_fragments(camera: Camera, corners: Array) -> Fragments:
    """All the fragments of the triangles (n, 3, 3), including the hidden ones."""
    none = Fragments(np.empty(0, int), np.empty(0), np.empty(0, int))
    return Fragments(*map(np.concatenate, zip(none, *_fragments(camera, corners), strict=True)))


def _fragments(camera: Camera, corners: Array) -> Iterator[Fragments]:
    """Yield the triangles' fragments in groups, by scanning each triangle row by row."""
    screen = camera.projected(corners) - [0.5, 0.5, 0]  # so that pixels are at whole numbers
    screen = np.take_along_axis(screen, screen[:, :, 1].argsort(axis=1)[:, :, None], axis=1)
    first, last = np.ceil(screen[:, [0, 2], 1]).clip(0, camera.height).astype(int).T
    shown = np.flatnonzero(last > first)
    batches = np.cumsum((last - first)[shown]) // ROWS_AT_ONCE
    for batch in np.split(shown, np.flatnonzero(np.diff(batches)) + 1):
        owners, steps = runs((last - first)[batch])
        triangles = batch[owners]
        rows = first[triangles] + steps
        low, middle, high = (screen[triangles, k] for k in range(3))
        is_low = (rows < middle[:, 1])[:, None]
        one = _at_row(low, high, rows)
        other = _at_row(np.where(is_low, low, middle), np.where(is_low, middle, high), rows)
        ends = np.sort([one[:, 0], other[:, 0]], axis=0)
        left, right = np.ceil(ends).clip(0, camera.width).astype(int)
        spans, steps = runs(right - left)
        columns, (run, _, rise) = left[spans] + steps, (other - one).T
        depths = one[spans, 2] + (columns - one[spans, 0]) / run[spans] * rise[spans]
        yield Fragments(rows[spans] * camera.width + columns, depths, triangles[spans])


def _at_row(start: Array, end: Array, rows: Array) -> Array:
    """The points (n, 3) at which the screen's segments from `start` to `end` cross these rows."""
    return start + ((rows - start[:, 1]) / (end[:, 1] - start[:, 1]))[:, None] * (end - start)


def blended(camera: Camera, pixels: Array, depths: Array, colours: Array) -> Array:
    """Alpha-blend fragments with RGBA colours (m, 4) into an RGBA image, bottom row first."""
    order = np.lexsort((depths, pixels))
    pixels, colours, size = pixels[order], colours[order], camera.width * camera.height
    # Within each pixel, sum the logarithms of the transparencies of the fragments in front.
    passed = np.log(np.maximum(1 - colours[:, 3], 1e-3))
    before = np.cumsum(passed) - passed
    weights = colours[:, 3] * np.exp(before - before[np.searchsorted(pixels, pixels)])
    alpha = np.bincount(pixels, weights, size)
    sums = [np.bincount(pixels, weights * channel, size) for channel in colours.T[:3]]
    image = np.column_stack([*(sums / np.maximum(alpha, 1e-9)), alpha])
    return image.clip(0, 1).reshape(camera.height, camera.width, 4)
