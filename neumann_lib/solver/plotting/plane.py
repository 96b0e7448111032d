"""Pictures on plain axes: a plane domain, a section through any other, and graphs on a line."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ...paper.checks import finite
from ..fields.field import Field
from ..geometry.contract import BoundaryPoints, Shape
from ..geometry.queries import Geometry, nearest_walls
from ..geometry.tables import runs
from ..problems.patches import PATCHED
from ..runtime.arrays import Array
from .scene import INSULATED, Scene, draw_path, shown_values, smooth_facets

AXES = "x", "y", "z"

PLAIN_WALL = "0.15", 1.5  # the colour and the line width of a reflecting wall
BOLD_WIDTH = 3.5  # the line width of the other boundary parts
GRID = 201  # points along each axis of the grid on which a field is drawn
# Where the condition may vary along a face, the face is drawn in segments, of which this many would
# span the domain.
PIECES = 500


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


def draw(ax: Any, scene: Scene, section: Section) -> None:
    """Draw the fields, the paths, the boundary coloured by its condition, and what lies inside."""
    shape = scene.shape
    if shape.dimension == 1 and (scene.fields or scene.paths):
        _draw_graphs(ax, scene)
        return
    area = _filled(shape, section, shape) if scene.fields or scene.materials else None
    for field in scene.fields:
        _draw_field(ax, field, shape, section, area)
    for path in scene.paths:
        draw_path(ax, *path.points.T[section.axes])
    for entry, segments in _boundary_segments(scene, section).items():
        kind, _, colour, label, _ = scene.key.entries[entry]
        colour, width = PLAIN_WALL if kind == INSULATED else (colour, BOLD_WIDTH)
        style: Any = {"color": colour, "linewidth": width, "capstyle": "round", "zorder": 3}
        ax.add_collection(LineCollection(list(segments), label=label, **style))
    _draw_materials(ax, scene, section, area)
    ax.use_sticky_edges = False
    ax.margins(0.03)
    ax.grid(False)
    labels = [AXES[axis] for axis in section.axes] + [""]
    ax.set(aspect="equal", xlabel=labels[0], ylabel=labels[1])
    if shape.dimension == 1:
        ax.hlines([0, 0.1 * shape.extent], shape.lower[0], shape.upper[0], "0.8", zorder=2)
        ax.set(yticks=[])
    scene.mark_sources(ax, section.axes)
    scene.add_legend(ax)


def _draw_field(ax: Any, field: Field, shape: Shape, section: Section, area: Any) -> None:
    """Draw a field as filled contours, clipped to the section's `area`, with a colour bar."""
    axes = np.linspace(shape.lower, shape.upper, GRID).T[section.axes]
    xy = np.array(np.meshgrid(*axes)).reshape(2, -1)
    # Clipping hides what lies outside, so values are needed only just beyond the domain.
    near = shapely.contains_xy(shapely.buffer(area, 2 * shape.extent / GRID), *xy)
    if not near.any():
        raise ValueError("the section passes between the parts of the solid; move it")
    values = np.full(len(near), np.nan)
    values[near] = shown_values(field, shape.pull_inside(section.lifted(xy[:, near])))
    contours = ax.contourf(*axes, values.reshape(GRID, GRID), levels=20, cmap="viridis")
    contours.set_clip_path(_as_path(area), ax.transData)
    ax.figure.colorbar(contours, ax=ax, label="u")


def _boundary_segments(scene: Scene, section: Section) -> dict[int, Array]:
    """The segments (n, 2, 2) of the boundary, by the index of their entry in the key."""
    shape, equation = scene.shape, scene.equation
    segments, faces = _outline(shape, scene.geometry, section)
    if not len(segments):
        return {}
    if equation is None:
        return {0: segments}
    steps = segments[:, 1] - segments[:, 0]
    counts = np.ceil(PIECES * np.linalg.norm(steps, axis=1) / shape.extent).astype(int)
    if not equation.needs_local_time:  # then only patches vary
        counts[scene.geometry.parts[faces] < PATCHED] = 1
    rows, within = runs(counts)
    shares = (within[:, None] + [0, 1]) / counts[rows, None]
    segments = segments[rows, :1] + shares[:, :, None] * steps[rows, None]
    x, normals, _ = nearest_walls(scene.geometry, section.lifted(segments.mean(axis=1).T))
    entries = scene.key.entries_at(BoundaryPoints(x, normals, faces[rows]))
    lines = {entry: segments[entries == entry] for entry in np.unique(entries)}
    for entry in np.unique(scene.sample_entries) if shape.dimension == 2 else ():
        x = scene.sample.points[:, np.argmax(scene.sample_entries == entry)]
        lines.setdefault(entry, (x + [[0], [shape.extent / PIECES]])[None])  # for a tiny part
    return lines


def _draw_materials(ax: Any, scene: Scene, section: Section, area: Any) -> None:
    """Fill the visible part of each material with its colour; over a field, outline it."""
    shown: list[Any] = []
    for region in scene.materials[::-1]:
        own = _filled(region, section, scene.shape)
        shown.insert(0, shapely.intersection(own, area))
        area = shapely.difference(area, own)
    for index, piece in enumerate(shown):
        colour, label = scene.material_style(index)
        style = {"fill": False, "ec": colour} if scene.fields else {"fc": colour, "ec": "0.4"}
        ax.add_patch(PathPatch(_as_path(piece), label=label, zorder=1.5, **style))


def _outline(shape: Shape, geometry: Geometry, section: Section) -> tuple[Array, Array]:
    """Where the boundary meets the section: segments (n, 2, 2), and the face of each segment."""
    if shape.dimension == 1:
        ends = np.stack([shape.lower, shape.upper])
        return np.dstack([ends + [0, 0], [[0, 0.1 * shape.extent]] * 2]), np.arange(2)
    if shape.dimension > 3:
        return _outline_of_convex(shape, geometry, section)
    vertices, _, faces = smooth_facets(shape, geometry)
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
    """`_outline` above three dimensions, where shapes are convex and have no facets.

    A circle around the shape is projected onto the shape.
    """
    angles = np.linspace(0, 2 * np.pi, 721)
    circle = section.point[:2, None] + shape.extent * np.array([np.cos(angles), np.sin(angles)])
    ring = shape.pull_inside(section.lifted(circle))[:2].T
    segments = np.stack([ring[:-1], ring[1:]], axis=1)[np.diff(ring, axis=0).any(axis=1)]
    return segments, nearest_walls(geometry, section.lifted(segments.mean(axis=1).T)).faces


def _filled(shape: Shape, section: Section, domain: Shape) -> Any:
    """The shape's section as a shapely geometry.

    An interval is drawn as a bar, whose height is a tenth of the `domain`'s extent.
    """
    if shape.dimension == 1:
        return shapely.box(shape.lower[0], 0, shape.upper[0], 0.1 * domain.extent)
    segments = _outline(shape, shape.reflecting_geometry, section)[0]
    # Snapping to a grid makes the ends of neighbouring segments meet exactly.
    grid = max(1e-8 * shape.extent, 100 * shape.slack)
    return shapely.build_area(shapely.union_all(shapely.linestrings(segments), grid_size=grid))


def _as_path(area: Any) -> Any:
    """Convert a shapely geometry of polygons to a matplotlib path."""
    polygons = shapely.get_parts(shapely.get_parts(shapely.normalize(area)))
    rings = [Path(shapely.get_coordinates(r), closed=True) for r in shapely.get_rings(polygons)]
    return Path.make_compound_path(*rings)


def _draw_graphs(ax: Any, scene: Scene) -> None:
    """Plot fields against x and paths against time, and mark the materials and point sources.

    Beside a field, the paths share its axis of x, and time runs up a second axis on the right.
    """
    low, high = scene.shape.lower[0], scene.shape.upper[0]
    if scene.fields:
        band, rule, x = ax.axvspan, ax.axvline, np.linspace(low, high, 801)
        for field in scene.fields:
            ax.plot(x, shown_values(field, x[None]))
        ax.set(xlabel="x", ylabel="u")
        if scene.paths:
            (in_time := ax.twinx()).set(ylabel="t")
            for path in scene.paths:
                draw_path(in_time, path.points[:, 0], path.times)
    else:
        band, rule = ax.axhspan, ax.axhline
        for path in scene.paths:
            draw_path(ax, path.times, path.points[:, 0])
        ax.set(xlabel="t", ylabel="x")
    for end in (low, high) if scene.paths else ():
        rule(end, color="0.15")
    for index, region in enumerate(scene.materials):
        colour, label = scene.material_style(index)
        ends = np.clip([region.lower[0], region.upper[0]], low, high)
        band(*ends, color=colour, linewidth=0, zorder=0, label=label)
    if scene.equation is not None and (sources := scene.equation.point_sources) is not None:
        for k, at in enumerate(sources.points[0]):
            rule(at, color="0.15", linestyle=":", label=None if k else "point source")
    scene.add_legend(ax)
