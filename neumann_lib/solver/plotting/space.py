"""Pictures of a solid, seen from outside: which views are shown, and their legend."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..fields.field import Field
from ..geometry.contract import BoundaryPoints
from ..runtime.arrays import Array
from .conditions import CONVECTIVE, INSULATED
from .picture import draw_path
from .raster import Camera
from .scene import SAMPLE_SIZE, Scene, shown_values
from .surfaces import opaque_image, translucent_image
from .views import DEFAULT_VIEW, View, best_views

PANEL, LEGEND = 4.6, 0.9  # inches: the side of one view, and the height of the legend above
# The views should show where u is within this share of its range from an extreme.
EXTREME_SHARE = 0.05
# A part with less area than this share of the extent squared is marked with a ring.
TINY_AREA = 3e-4
# The opacities in a translucent view: FAINT for insulated and convective walls, which usually cover
# most of a solid, and STRONG for the other walls.
FAINT, STRONG = 0.15, 0.6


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
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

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
    from matplotlib.colors import to_rgba_array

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
    from .artist import SolidImage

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
