"""What a picture holds, and the colours and labels that all kinds of picture share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...calls.field import Field, equation_behind, values_of
from ...calls.plane import PlanePicture
from ...domains import Shape
from ...domains.queries import REFLECTING
from ...runtime.arrays import Array
from ..problem.equation import GeneralEquation, generalised

MATERIAL_COLOURS = "#EEDD88", "#99DDFF", "#FFAABB", "#BBCC33", "#77AADD", "#44BB99"  # Tol's light
MOST_LABELS = 6  # of materials


@dataclass
class Scene(PlanePicture):
    """The things to draw, for any kind of picture."""

    equation: GeneralEquation | None

    @property
    def materials(self) -> tuple[Shape, ...]:
        """Their regions."""
        return self.equation.media.shapes if self.equation and self.equation.media else ()

    @property
    def needs_space(self) -> bool:
        """Whether it is a solid of which a section through the middle would say too little."""
        shape, equation = self.shape, self.equation
        is_plain = shape.fills_bounding_box or shape.is_curved
        has_details = equation and (equation.patches or equation.media or equation.point_sources)
        return shape.dimension == 3 and (not is_plain or bool(has_details))

    def parts_at(self, x: Array, faces: Array) -> Array:
        """The Dirichlet part, or REFLECTING, at boundary points on these faces."""
        if self.equation is None:
            return np.full(len(faces), REFLECTING)
        return self.equation.survey.parts_at(x, faces)

    def material_style(self, index: int) -> tuple[str, str | None]:
        """A material's colour and label. Those of one conductivity look alike."""
        assert self.equation is not None and self.equation.media is not None
        tensors = [tuple(a.ravel()) for a in np.moveaxis(self.equation.media.diffusions, -1, 0)]
        kind = list(dict.fromkeys(tensors)).index(tensors[index])
        low, high = self.equation.media.eigenvalues()[index, [0, -1]] / 2
        label = f"k = {low:.3g}" if low == high else f"k = {low:.3g} to {high:.3g}"
        is_listed = tensors.index(tensors[index]) == index and kind < MOST_LABELS
        return MATERIAL_COLOURS[kind % len(MATERIAL_COLOURS)], label if is_listed else None

    def mark_sources(self, ax: Any, axes: list[int]) -> None:
        """Put a triangle at each point source, along these axes of the domain."""
        if self.equation is None or (sources := self.equation.point_sources) is None:
            return
        for sign, marker, label in (1, "^", "point source"), (-1, "v", "point sink"):
            if (x := sources.points[axes][:, sign * sources.strengths > 0]).size:
                place = x if len(x) > 1 else (x[0], 0.05 * self.shape.extent + 0 * x[0])
                ax.plot(*place, marker, color="white", mec="black", zorder=5, label=label)


def shown_values(field: Field, x: Array) -> Array:
    """u at the columns of x. The infinite peak of a point source is cut off."""
    values = values_of(field, x)
    if generalised(equation_behind(field)).point_sources is None or len(x) == 1:
        return values
    return np.asarray(np.clip(values, *np.quantile(values, [0.002, 0.998])))
