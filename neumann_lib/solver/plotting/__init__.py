"""Pictures of domains, problems, fields and paths.

scene   what is drawn, and the colours and labels of the boundary's conditions
plane   plane domains, sections and graphs
space   the views of a solid, which `raster` renders
"""

from typing import Any

from ..calls.trace import Path
from ..fields.field import Field
from ..geometry.contract import Shape
from ..problems.equation import Equation
from .scene import Scene


def draw(
    shape: Shape,
    equation: Equation | None,
    fields: list[Field],
    paths: list[Path],
    ax: Any,
    section: Any,
) -> Any:
    """Do the work of `plot`, once it has sorted its arguments by kind. Returns the axes."""
    from . import plane, space  # they import matplotlib, which is slow to load

    scene, checked = Scene(shape, equation, fields, paths), plane.checked_section(shape, section)
    if ax is None and not (section is None and scene.needs_3d_view):
        import matplotlib.pyplot as plt

        ax = plt.subplots()[1]
    if ax is not None and ax.name != "3d":
        plane.draw(ax, scene, checked)
        return ax
    if shape.dimension != 3 or section is not None:
        raise ValueError('axes with projection="3d" are for a whole solid; give plain axes')
    return space.draw(ax, scene)
