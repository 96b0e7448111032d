"""Plane sections through a shape."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from ...paper.checks import finite
from ..geometry.contract import Shape
from ..geometry.facets import halved
from ..geometry.queries import Geometry, nearest_walls
from ..runtime.arrays import Array

AXES = "x", "y", "z"


class Section(NamedTuple):
    """The plane through `point` along two coordinate axes. For an interval there is one axis."""

    axes: list[int]
    point: Array

    def lifted(self, xy: Array) -> Array:
        """Convert points (2, m) of the plane to points (d, m) of the domain's space."""
        x = np.repeat(self.point[:, None], xy.shape[1], axis=1)
        x[self.axes] = xy[: len(self.axes)]
        return x


def checked_section(shape: Shape, given: Any) -> Section:
    """Check the user's `section`. The default is along the first two axes, through the centre."""
    middle = (shape.lower + shape.upper) / 2
    if given is None:
        return Section([0, 1][: shape.dimension], middle)
    name, *place = given if isinstance(given, tuple | list) and given else (given,)
    if shape.dimension != 3 or name not in AXES or len(place) > 1:
        raise ValueError('section is for a solid, and is "x", "y" or "z", or such as ("z", 0.25)')
    axis = AXES.index(name)
    middle[axis] = finite("section", place[0] if place else middle[axis])
    if not shape.lower[axis] <= middle[axis] <= shape.upper[axis]:
        raise ValueError(
            f"the section misses the solid; give {name} from {shape.lower[axis]:.6g} to "
            f"{shape.upper[axis]:.6g}"
        )
    inset = 1e-7 * shape.extent  # so that a section along an end face still shows it
    middle[axis] = np.clip(middle[axis], shape.lower[axis] + inset, shape.upper[axis] - inset)
    return Section([i for i in range(3) if i != axis], middle)


def outline(shape: Shape, geometry: Geometry, section: Section) -> tuple[Array, Array]:
    """Where the boundary meets the section: segments (n, 2, 2), and the face of each segment."""
    if shape.dimension == 1:
        ends = np.stack([shape.lower, shape.upper])
        return np.dstack([ends + [0, 0], [[0, 0.1 * shape.extent]] * 2]), np.arange(2)
    if shape.dimension > 3:
        return _outline_of_convex(shape, geometry, section)
    vertices, _, faces = shape.facets(geometry)
    for _ in range(2 if shape.is_curved else 0):
        halves = halved(shape, vertices)
        vertices, faces = np.concatenate(halves), np.repeat(faces, halves.shape[1])
    if shape.dimension == 2:
        return vertices, faces
    (across,) = {0, 1, 2} - set(section.axes)
    heights = vertices[:, :, across] - section.point[across]
    # A triangle that the plane cuts has exactly two edges that cross it.
    rows, first = np.nonzero((heights > 0) != np.roll(heights > 0, -1, axis=1))
    second = (first + 1) % 3
    share = heights[rows, first] / (heights[rows, first] - heights[rows, second])
    ends = vertices[rows, first] + share[:, None] * (vertices[rows, second] - vertices[rows, first])
    return ends[:, section.axes].reshape(-1, 2, 2), faces[rows[::2]]


def _outline_of_convex(shape: Shape, geometry: Geometry, section: Section) -> tuple[Array, Array]:
    """`outline` above three dimensions, where shapes are convex and have no facets.

    A circle around the shape is projected onto the shape.
    """
    angles = np.linspace(0, 2 * np.pi, 721)
    circle = section.point[:2, None] + shape.extent * np.array([np.cos(angles), np.sin(angles)])
    ring = shape.pull_inside(section.lifted(circle))[:2].T
    segments = np.stack([ring[:-1], ring[1:]], axis=1)[np.diff(ring, axis=0).any(axis=1)]
    return segments, nearest_walls(geometry, section.lifted(segments.mean(axis=1).T)).faces


def filled(shape: Shape, section: Section, domain: Shape) -> Any:
    """The shape's section as a shapely geometry.

    An interval is drawn as a bar, whose height is a tenth of the `domain`'s extent.
    """
    if shape.dimension == 1:
        return shapely.box(shape.lower[0], 0, shape.upper[0], 0.1 * domain.extent)
    segments = outline(shape, shape.reflecting_geometry, section)[0]
    # Snapping to a grid makes the ends of neighbouring segments meet exactly.
    grid = max(1e-8 * shape.extent, 100 * shape.slack)
    return shapely.build_area(shapely.union_all(shapely.linestrings(segments), grid_size=grid))
