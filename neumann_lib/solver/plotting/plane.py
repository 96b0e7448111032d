"""Pictures of any plane domain, or of a section through any other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from ..fields.field import Field
from ..geometry.chunks import runs
from ..geometry.contract import BoundaryPoints
from ..geometry.queries import nearest_walls
from ..problems.patches import PATCHED
from ..runtime.arrays import Array
from .conditions import INSULATED
from .picture import BOLD_WIDTH, GRID, PLAIN_WALL
from .scene import Scene, shown_values
from .sections import Section, filled, outline

# Where the condition may vary along a face, the face is drawn in segments, of which this many would
# span the domain.
PIECES = 500


@dataclass
class SectionPicture(Scene):
    """A scene drawn in one plane: the domain's own plane, or a section through the domain."""

    section: Section

    def draw(self, ax: Any) -> None:
        super().draw(ax)
        self._draw_materials(ax)
        if self.shape.dimension == 1:
            heights = 0, 0.1 * self.shape.extent
            ax.hlines(heights, self.shape.lower[0], self.shape.upper[0], "0.8", zorder=2)
            ax.set(yticks=[])
        self.mark_sources(ax, self.axes)
        self.add_legend(ax)

    @property
    def axes(self) -> list[int]:
        return self.section.axes

    @cached_property
    def area(self) -> Any:
        """The domain's section, as a shapely geometry."""
        return filled(self.shape, self.section, self.shape)

    def boundary_segments(self) -> dict[int, Array]:
        """The segments (n, 2, 2) of the boundary, by the index of their entry in the key."""
        segments, faces = outline(self.shape, self.geometry, self.section)
        steps = segments[:, 1] - segments[:, 0]
        counts = np.ceil(PIECES * np.linalg.norm(steps, axis=1) / self.shape.extent).astype(int)
        if self.equation is None or not self.equation.needs_local_time:  # then only patches vary
            counts[self.geometry.parts[faces] < PATCHED] = 1
        rows, within = runs(counts)
        shares = (within[:, None] + [0, 1]) / counts[rows, None]
        segments = segments[rows, :1] + shares[:, :, None] * steps[rows, None]
        entries = np.zeros(len(segments), int)
        if self.equation is not None and len(segments):
            middles = self.section.lifted(segments.mean(axis=1).T)
            x, normals, _ = nearest_walls(self.geometry, middles)
            entries = self.key.entries_at(BoundaryPoints(x, normals, faces[rows]))
        lines = {entry: segments[entries == entry] for entry in np.unique(entries)}
        if self.equation is not None and self.shape.dimension == 2:
            for entry in np.unique(self.sample_entries):  # a part may be smaller than a piece
                x = self.sample.points[:, np.argmax(self.sample_entries == entry)]
                lines.setdefault(entry, (x + [[0], [self.shape.extent / PIECES]])[None])
        return lines

    def part_style(self, part: int) -> tuple[str, float, str | None]:
        kind, _, colour, label, _ = self.key.entries[part]
        return (*PLAIN_WALL, label) if kind == INSULATED else (colour, BOLD_WIDTH, label)

    def field_values(self, field: Field, xy: Array) -> Array:
        # Clipping hides what lies outside, so values are needed only just beyond the domain.
        near = shapely.contains_xy(shapely.buffer(self.area, 2 * self.shape.extent / GRID), *xy)
        if not near.any():
            raise ValueError("the section passes between the parts of the solid; move it")
        values = np.full(len(near), np.nan)
        values[near] = shown_values(field, self.shape.pull_inside(self.section.lifted(xy[:, near])))
        return values

    def outline(self) -> Any:
        return _as_path(self.area)

    def _draw_materials(self, ax: Any) -> None:
        """Fill the visible part of each material with its colour; over a field, outline it."""
        from matplotlib.patches import PathPatch

        shown: list[Any] = []
        area = self.area if self.materials else None
        for region in self.materials[::-1]:
            own = filled(region, self.section, self.shape)
            shown.insert(0, shapely.intersection(own, area))
            area = shapely.difference(area, own)
        for index, piece in enumerate(shown):
            colour, label = self.material_style(index)
            style = {"fill": False, "ec": colour} if self.fields else {"fc": colour, "ec": "0.4"}
            ax.add_patch(PathPatch(_as_path(piece), label=label, zorder=1.5, **style))


def _as_path(area: Any) -> Any:
    """Convert a shapely geometry of polygons to a matplotlib path."""
    from matplotlib.path import Path

    polygons = shapely.get_parts(shapely.get_parts(shapely.normalize(area)))
    rings = [Path(shapely.get_coordinates(r), closed=True) for r in shapely.get_rings(polygons)]
    return Path.make_compound_path(*rings)
