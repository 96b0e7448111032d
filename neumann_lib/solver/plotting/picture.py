"""The picture of a convex plane domain, with its boundary parts, fields and paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...paper import Path
from ..fields.field import Field, values_of
from ..geometry.contract import Shape
from ..geometry.queries import REFLECTING, Geometry
from ..problems.equation import Equation
from ..runtime.arrays import Array

PART_COLOURS = "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00"  # Okabe and Ito's
PATH_COLOURS = "#56B4E9", "#009E73", "#CC79A7", "#E69F00"
PLAIN_WALL = "0.15", 1.5  # the colour and the line width of a reflecting wall
BOLD_WIDTH = 3.5  # the line width of the other boundary parts
GRID = 201  # points along each axis of the grid on which a field is drawn


@dataclass
class PlanePicture:
    """A domain, with the equation, fields and paths to draw on it.

    The solver's subclasses add other domains, sections and more layers.
    """

    shape: Shape
    equation: Equation | None
    fields: list[Field]
    paths: list[Path]

    def draw(self, ax: Any) -> None:
        """Draw the fields, then the paths, then the boundary coloured by its condition."""
        from matplotlib.collections import LineCollection

        for field in self.fields:
            self.draw_field(ax, field)
        for path in self.paths:
            draw_path(ax, *path.points.T[self.axes])
        for part, segments in self.boundary_segments().items():
            colour, width, label = self.part_style(part)
            style: Any = {"color": colour, "linewidth": width, "capstyle": "round", "zorder": 3}
            ax.add_collection(LineCollection(list(segments), label=label, **style))
        self.add_legend(ax)
        ax.use_sticky_edges = False
        ax.margins(0.03)
        ax.grid(False)
        labels = ["xyz"[axis] for axis in self.axes] + [""]
        ax.set(aspect="equal", xlabel=labels[0], ylabel=labels[1])

    @property
    def axes(self) -> list[int]:
        """The coordinate axes of the domain that run across and up the picture."""
        return [0, 1]

    @property
    def geometry(self) -> Geometry:
        """The equation's geometry, which knows the boundary parts, or else the bare shape's."""
        return self.equation.geometry if self.equation else self.shape.reflecting_geometry

    def boundary_segments(self) -> dict[int, Array]:
        """The segments (n, 2, 2) of each Dirichlet part and of REFLECTING, by part number."""
        segments, _, faces = self.shape.facets(self.geometry)
        parts = self.geometry.parts[faces]
        return {part: segments[parts == part] for part in np.unique(parts)}

    def draw_field(self, ax: Any, field: Field) -> None:
        """Draw a field as filled contours, clipped to the domain, with a colour bar."""
        axes = np.linspace(self.shape.lower, self.shape.upper, GRID).T[self.axes]
        values = self.field_values(field, np.array(np.meshgrid(*axes)).reshape(2, -1))
        contours = ax.contourf(*axes, values.reshape(GRID, GRID), levels=20, cmap="viridis")
        contours.set_clip_path(self.outline(), ax.transData)
        ax.figure.colorbar(contours, ax=ax, label="u")

    def field_values(self, field: Field, xy: Array) -> Array:
        """The field's values at the points of the domain that are nearest to xy, shape (2, m)."""
        return values_of(field, self.shape.pull_inside(xy))

    def outline(self) -> Any:
        """The boundary of the domain, as a closed matplotlib path."""
        from matplotlib import path

        vertices = self.shape.facets(self.geometry).vertices.reshape(-1, 2)
        angles = np.arctan2(*(vertices - vertices.mean(axis=0)).T)
        return path.Path(vertices[np.argsort(angles)[[*range(len(angles)), 0]]], closed=True)

    def part_style(self, part: int) -> tuple[str, float, str | None]:
        """A boundary part's colour, the width of its line, and its name in the legend."""
        if part != REFLECTING:
            return PART_COLOURS[part % 5], BOLD_WIDTH, f"Dirichlet {part + 1}"
        return *PLAIN_WALL, None if self.equation is None else "flux"

    def add_legend(self, ax: Any) -> None:
        """Put the legend above the picture, if a problem is shown."""
        if self.equation is not None and ax.get_legend_handles_labels()[0]:
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def draw_path(ax: Any, *coordinates: Array) -> None:
    """Draw a path as a thin line, with a dot at its start."""
    colour = PATH_COLOURS[len(ax.lines) // 2 % len(PATH_COLOURS)]
    ax.plot(*coordinates, color=colour, linewidth=0.6)
    ax.plot(*(row[:1] for row in coordinates), "o", color=colour, markeredgecolor="black", zorder=4)
