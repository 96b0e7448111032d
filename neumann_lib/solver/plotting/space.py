"""Pictures of a solid, seen from outside: which views are shown, and their legend."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.image import BboxImage

from ..fields.field import Field
from ..geometry.contract import BoundaryPoints
from ..runtime.arrays import Array
from .raster import Camera, opaque_image, translucent_image
from .scene import CONVECTIVE, INSULATED, SAMPLE_SIZE, Scene, draw_path, shown_values

CELLS = 48  # cells across the coarse depth buffer; the sample must have several points in each
DEPTH_MARGIN = 2.5  # in cells: how far behind a cell's nearest point a slanted wall may still reach
FROM_BELOW = 0.85  # a factor on the score of a view from below, which is harder to recognise

OVERSAMPLING = 2  # image pixels per screen pixel along each side, for smooth edges
MOST_PIXELS = 1200  # along a side of the image, which bounds the time and the memory

PANEL, LEGEND = 4.6, 0.9  # inches: the side of one view, and the height of the legend above
# The views should show where u is within this share of its range from an extreme.
EXTREME_SHARE = 0.05
# A part with less area than this share of the extent squared is marked with a ring.
TINY_AREA = 3e-4
# The opacities in a translucent view: FAINT for insulated and convective walls, which usually cover
# most of a solid, and STRONG for the other walls.
FAINT, STRONG = 0.15, 0.6


class View(NamedTuple):
    """A direction of view in degrees, as matplotlib's `view_init` takes it."""

    elevation: float
    azimuth: float


DEFAULT_VIEW = View(30, -60)  # matplotlib's default
# No candidate looks along an axis or a diagonal, where rows of pins or fins would line up.
CANDIDATES = [
    View(elevation, azimuth)
    for elevation in (30, 55, -30, -55)
    for azimuth in (-60, -30, 30, 60, 120, 150, -150, -120)
]


def best_views(sample: BoundaryPoints, groups: list[Array]) -> tuple[View, View]:
    """The view that best shows some groups of points, and the view that best complements it.

    Args:
        sample: many points, distributed over the boundary.
        groups: masks of the points that matter, such as a Dirichlet face or a hot spot. Every group
            has the same weight however small it is, and so has the boundary as a whole.
    """
    seen = np.array([_visibility(sample, view) for view in CANDIDATES], np.float32)
    masks = [np.ones(len(sample.faces), bool), *(group for group in groups if group.any())]
    weights = np.array([mask / mask.sum() for mask in masks], np.float32).T

    def scores(visibility: Array) -> Array:
        """The score of each candidate. Near ties go to the earlier one.

        The square root prefers a view of some of every group to a view of all of a few groups.
        """
        return np.sqrt(visibility @ weights).sum(axis=1) * (1 - 1e-3 * np.arange(len(CANDIDATES)))

    is_below = np.array([view.elevation < 0 for view in CANDIDATES])
    first = (scores(seen) * np.where(is_below, FROM_BELOW, 1)).argmax()
    second = scores(np.maximum(seen, seen[first])).argmax()
    return CANDIDATES[first], CANDIDATES[second]


def _visibility(sample: BoundaryPoints, view: View) -> Array:
    """For each point, 0 if it is hidden, or else the cosine between its normal and the eye."""
    elevation, azimuth = np.radians(view)
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    eye = np.array([*np.cos(elevation) * np.array([right[1], -right[0]]), np.sin(elevation)])
    places = np.array([right, np.cross(eye, right), -eye]) @ sample.points
    places -= places.min(axis=1, keepdims=True)
    columns, rows, depths = places * (CELLS / places[:2].max())
    cells = rows.astype(int) * (CELLS + 1) + columns.astype(int)
    nearest = np.full((CELLS + 1) ** 2, np.inf)
    np.minimum.at(nearest, cells, depths)
    return np.maximum(eye @ sample.normals, 0) * (depths <= nearest[cells] + DEPTH_MARGIN)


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


class Panel(NamedTuple):
    """One view of the solid."""

    render: Callable[[Camera], Array]
    view: View
    shows_conditions: bool = False
    shows_paths: bool = False


def draw(ax: Any, scene: Scene) -> Any:
    """Draw the solid on `ax`, or on a new figure if that is None. Returns the first axes.

    A new figure has a row of two views for each field, and another for a problem. Materials and
    paths lie inside the solid, so they add a translucent view to the problem's row. The user's own
    axes get only the first of all these views.
    """
    fields = scene.fields if ax is None else scene.fields[:1]
    of_fields = [_field_panels(scene, field) for field in fields]
    rows = [panels for _, panels in of_fields]
    if not scene.fields or (scene.equation is not None and ax is None):
        rows.append(_problem_panels(scene))
    if ax is None:
        grid = _new_axes([len(row) for row in rows])
    else:
        grid = [[ax]]
        if (ax.elev, ax.azim) != DEFAULT_VIEW:  # the user has chosen a view
            rows[0][0] = rows[0][0]._replace(view=View(ax.elev, ax.azim))
    for row, axes in zip(rows, grid, strict=True):
        for panel, own in zip(row, axes, strict=False):
            _draw_panel(own, scene, panel)
    for (scale, _), axes in zip(of_fields, grid, strict=False):
        axes[0].figure.colorbar(scale, ax=axes, label="u", shrink=0.7, pad=0.16 / len(axes))
    if rows[-1][0].shows_conditions:
        _list_in_legend(grid[-1][0], scene)
    scene.add_legend(grid[-1][0])
    if ax is None and (legend := grid[-1][0].get_legend()):  # centre it over its row
        legend.set_bbox_to_anchor((len(grid[-1]) / 2, 1))
    return grid[0][0]


def _field_panels(scene: Scene, field: Field) -> tuple[Any, list[Panel]]:
    """The colour scale of a field, and two panels that show its largest and least values."""

    def values_at(where: BoundaryPoints) -> Array:
        return shown_values(field, scene.shape.pull_inside(where.points))

    values = values_at(scene.sample)
    scale = ScalarMappable(Normalize(values.min(), values.max()), "viridis")
    margin = EXTREME_SHARE * np.ptp(values)
    hot, cold = values >= values.max() - margin, values <= values.min() + margin
    render = partial(opaque_image, scene=scene, paint=lambda at: scale.to_rgba(values_at(at)))
    views = best_views(scene.sample, [hot, hot, cold])  # the hot spot counts double
    return scale, [Panel(render, view, shows_paths=True) for view in views]


def _problem_panels(scene: Scene) -> list[Panel]:
    """The panels that colour the surface by its boundary conditions.

    The views are chosen so that each condition other than insulation can be seen in one of them.
    A translucent panel comes first if there are materials or paths to show inside the solid.
    """
    entries = scene.key.entries
    opaque = to_rgba_array([entry.colour for entry in entries])
    translucent = opaque.copy()
    translucent[:, 3] = [FAINT if e.kind in (INSULATED, CONVECTIVE) else STRONG for e in entries]

    def painted(image: Callable[..., Array], palette: Array) -> Callable[[Camera], Array]:
        return partial(image, scene=scene, paint=lambda at: palette[scene.key.entries_at(at)])

    groups = [scene.sample_entries == k for k, e in enumerate(entries) if e.kind != INSULATED]
    views = best_views(scene.sample, groups)
    panels = [Panel(painted(opaque_image, opaque), view, shows_conditions=True) for view in views]
    if scene.materials or scene.paths:
        render = painted(translucent_image, translucent)
        panels.insert(0, Panel(render, views[0], shows_conditions=True, shows_paths=True))
    return panels


def _new_axes(counts: list[int]) -> list[list[Any]]:
    """Make a figure with counts[i] 3D axes in row i, and return those axes by row."""
    import matplotlib.pyplot as plt

    height = PANEL * len(counts) + LEGEND
    figure = plt.figure(figsize=(PANEL * max(counts) + 1, height))
    margins: Any = {"left": 0.05, "right": 0.94, "bottom": 0.05, "top": 1 - LEGEND / height}
    grid = figure.add_gridspec(len(counts), max(counts), wspace=0.12, **margins)
    return [
        [figure.add_subplot(grid[i, j], projection="3d", proj_type="ortho") for j in range(count)]
        for i, count in enumerate(counts)
    ]


def _draw_panel(ax: Any, scene: Scene, panel: Panel) -> None:
    """Draw one view of the solid, with its paths, marks and axis labels."""
    shape = scene.shape
    ax.computed_zorder = False
    ax.add_artist(SolidImage(ax, panel.render))
    ax.elev, ax.azim = panel.view
    for path in scene.paths if panel.shows_paths else ():
        draw_path(ax, *path.points.T)
    scene.mark_sources(ax, [0, 1, 2])
    if panel.shows_conditions:
        _ring_tiny_parts(ax, scene)
    for name, low, high in zip("xyz", shape.lower, shape.upper, strict=True):
        ax.set(**{f"{name}lim": (low, high), f"{name}label": name})
        bins = int(5.5 * (high - low) / shape.extent)  # the labels of a short axis would overlap
        ax.locator_params(name, nbins=max(bins, 1), min_n_ticks=2 if bins else 1)
    ax.set_box_aspect(shape.upper - shape.lower, zoom=0.9)


def _ring_tiny_parts(ax: Any, scene: Scene) -> None:
    """Draw a ring at each part that is too small to see. Rings show through the solid."""
    numbers = scene.sample_entries
    for number in np.unique(numbers):
        entry, own = scene.key.entries[number], numbers == number
        # The first SAMPLE_SIZE points are evenly distributed, so their share measures area.
        area = own[:SAMPLE_SIZE].mean() * scene.shape.surface
        if area < TINY_AREA * scene.shape.extent**2 and entry.kind != INSULATED:
            place = scene.sample.points[:, own][:, :1]
            ax.plot(*place, "o", ms=10, mew=2, mfc="none", color=entry.colour, zorder=4)


def _list_in_legend(ax: Any, scene: Scene) -> None:
    """Add empty plots, so that the legend lists the kinds of boundary and the materials."""
    entries = [scene.key.entries[number] for number in np.unique(scene.sample_entries)]
    styles = [(entry.colour, entry.label) for entry in entries]
    for colour, label in [*styles, *map(scene.material_style, range(len(scene.materials)))]:
        ax.scatter([], [], [], color=colour, marker="s", s=60, label=label)
