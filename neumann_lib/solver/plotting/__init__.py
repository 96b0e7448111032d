"""The pictures beyond a convex plane domain: graphs, sections, solids, materials and patches."""

from typing import Any

from ...paper import Path
from ..fields.field import Field
from ..geometry.contract import Shape
from ..problems.equation import Equation
from . import line, space
from .plane import SectionPicture
from .sections import checked_section


def draw(
    shape: Shape,
    equation: Equation | None,
    fields: list[Field],
    paths: list[Path],
    ax: Any,
    section: Any,
) -> Any:
    """Do the work of `plot`, once it has sorted its arguments by kind. Returns the axes."""
    general = None if equation is None else equation
    scene = SectionPicture(shape, general, fields, paths, checked_section(shape, section))
    if ax is None and not (section is None and scene.needs_3d_view):
        import matplotlib.pyplot as plt

        ax = plt.subplots()[1]
    if ax is None or ax.name == "3d":
        if shape.dimension != 3 or section is not None:
            raise ValueError('axes with projection="3d" are for a whole solid; give plain axes')
        ax = space.draw(ax, scene)
    elif shape.dimension == 1 and (fields or paths):
        line.draw(ax, scene)
    else:
        scene.draw(ax)
    return ax
