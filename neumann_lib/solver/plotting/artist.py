"""An image on matplotlib's 3D axes, which is rendered again when they are rotated or resized."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.image import BboxImage

from ..runtime.arrays import Array
from .raster import Camera

OVERSAMPLING = 2  # image pixels per screen pixel along each side, for smooth edges
MOST_PIXELS = 1200  # along a side of the image, which bounds the time and the memory


class SolidImage(BboxImage):
    """An artist that fills the axes with the image that `render` makes for their current camera."""

    def __init__(self, ax: Any, render: Callable[[Camera], Array]) -> None:
        super().__init__(ax.bbox, origin="lower", interpolation="hanning", resample=True, zorder=1)
        self._render = render
        self._latest: Camera | None = None
        self.set_data(np.zeros((1, 1, 4)))
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        density = OVERSAMPLING * renderer.get_image_magnification()
        size = np.ceil(ax.bbox.size * min(density, MOST_PIXELS / ax.bbox.size.max())).astype(int)
        to_axes = (ax.transData - ax.transAxes).get_matrix()  # from the projection's plane
        to_pixels = np.eye(4)
        to_pixels[:2, [0, 1, 3]] = size[:, None] * to_axes[:2]
        camera, latest = Camera(to_pixels @ ax.get_proj(), *size), self._latest
        if latest is None or not np.allclose(latest.matrix, camera.matrix, rtol=1e-9, atol=0):
            self.set_data(self._render(camera))
            self._latest = camera
        super().draw(renderer)
