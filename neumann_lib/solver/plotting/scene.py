"""The contents of a picture, and the colours and labels that all kinds of picture share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..fields.field import Field, equation_of_field, values_of
from ..geometry.contract import BoundaryPoints, Shape
from ..geometry.sampling import even_cube
from ..problems.equation import Equation
from ..runtime.arrays import Array
from .conditions import ColourKey
from .picture import PlanePicture

MATERIAL_COLOURS = "#EEDD88", "#99DDFF", "#FFAABB", "#BBCC33", "#77AADD", "#44BB99"  # Tol's light
MOST_LABELS = 6  # the most materials that the legend lists
SAMPLE_SIZE = 2**16  # points on the surface of a solid; in other dimensions a sixteenth as many


@dataclass
class Scene(PlanePicture):
    """The domain, equation, fields and paths to draw, for any kind of picture."""

    equation: Equation | None

    @property
    def materials(self) -> tuple[Shape, ...]:
        """The region of each material."""
        return self.equation.media.shapes if self.equation and self.equation.media else ()

    @property
    def needs_3d_view(self) -> bool:
        """Whether the domain is a solid with details that a central section would not show."""
        shape, equation = self.shape, self.equation
        is_plain = shape.fills_bounding_box or shape.is_curved
        has_details = equation and (
            equation.partition.regions
            or equation.partition.has_reflecting_parts
            or equation.media
            or equation.point_sources
        )
        return shape.dimension == 3 and (not is_plain or bool(has_details))

    @cached_property
    def sample(self) -> BoundaryPoints:
        """Evenly distributed boundary points, followed by a few on each part, however small."""
        shape, equation = self.shape, self.equation
        cube = even_cube(
            shape.dimension + 1, SAMPLE_SIZE if shape.dimension == 3 else SAMPLE_SIZE // 16
        )
        found = [shape.boundary_points(cube, self.geometry)]
        for own, weights in equation.partition.samples[1:] if equation else ():
            found.append(BoundaryPoints(*(values[..., :: len(weights) // 8 + 1] for values in own)))
        return BoundaryPoints(*(np.hstack(values) for values in zip(*found, strict=True)))

    @cached_property
    def key(self) -> ColourKey:
        """The colour and label of each kind of boundary."""
        return ColourKey(self.equation, self.sample)

    @cached_property
    def sample_entries(self) -> Array:
        """For each point of `sample`, the index of its entry in the key."""
        return self.key.entries_at(self.sample)

    def material_style(self, index: int) -> tuple[str, str | None]:
        """A material's colour and label. Materials of equal conductivity share a colour.

        The label is None for all but the first of those materials, and beyond MOST_LABELS.
        """
        assert self.equation is not None and self.equation.media is not None
        tensors = [tuple(a.ravel()) for a in np.moveaxis(self.equation.media.diffusions, -1, 0)]
        kind = list(dict.fromkeys(tensors)).index(tensors[index])
        low, high = self.equation.media.eigenvalues()[index, [0, -1]] / 2
        label = f"k = {low:.3g}" if low == high else f"k = {low:.3g} to {high:.3g}"
        is_listed = tensors.index(tensors[index]) == index and kind < MOST_LABELS
        return MATERIAL_COLOURS[kind % len(MATERIAL_COLOURS)], label if is_listed else None

    def mark_sources(self, ax: Any, axes: list[int]) -> None:
        """Mark each point source with a triangle. `axes` are the coordinates that `ax` shows."""
        if self.equation is None or (sources := self.equation.point_sources) is None:
            return
        for sign, marker, label in (1, "^", "point source"), (-1, "v", "point sink"):
            if (x := sources.points[axes][:, sign * sources.strengths > 0]).size:
                place = x if len(x) > 1 else (x[0], 0.05 * self.shape.extent + 0 * x[0])
                ax.plot(*place, marker, color="white", mec="black", zorder=5, label=label)


def shown_values(field: Field, x: Array) -> Array:
    """The field's values at the columns of x, with the infinite peaks of point sources clipped."""
    values = values_of(field, x)
    if equation_of_field(field).point_sources is None or len(x) == 1:
        return values
    return np.asarray(np.clip(values, *np.quantile(values, [0.002, 0.998])))
