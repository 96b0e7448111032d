"""Graphs, for fields and paths in one dimension."""

from typing import Any

import numpy as np

from .picture import draw_path
from .scene import Scene, shown_values


def draw(ax: Any, scene: Scene) -> None:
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
