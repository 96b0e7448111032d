"""`plot`: one call to draw a domain, a problem, paths or a field."""

from typing import TYPE_CHECKING, Any

from ..domains import Domain, shape_of
from ..extension import solver
from ..problem import Problem, equation_of
from .field import Field, equation_behind
from .plane import PlanePicture
from .trace import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    *things: Any, ax: "Axes | None" = None, section: str | tuple[str, float] | None = None
) -> "Axes":
    """Draw domains, problems, fields, paths and lists of paths, one over the other.

    In one dimension, fields and paths are drawn as graphs. In more than two, a picture shows the
    first two axes: a field through the domain's middle, and the shadow of a path. A mesh, and a
    solid with regions or sources to show, are drawn in space, with a field on the surface.

    Args:
        ax: where to draw. On axes with projection="3d", any solid is drawn in space.
        section: draw a slice through a solid: "z" for the middle of that axis, or ("z", 0.25).
    """
    flat = [
        one for thing in things for one in (thing if isinstance(thing, list | tuple) else [thing])
    ]
    if not flat or not all(isinstance(t, Domain | Problem | Field | Path) for t in flat):
        raise TypeError("plot draws a domain, a Problem, a Field, or Paths of nl.trace")
    shape = shape_of(flat[0] if isinstance(flat[0], Domain) else flat[0].domain)
    equation = next((equation_of(thing) for thing in flat if isinstance(thing, Problem)), None)
    fields = [thing for thing in flat if isinstance(thing, Field)]
    paths = [thing for thing in flat if isinstance(thing, Path)]
    is_plain = all(one.is_plain for one in [equation, *map(equation_behind, fields)] if one)
    is_flat = shape.dimension == 2 and section is None and (ax is None or ax.name != "3d")
    if not (is_plain and is_flat and shape.is_convex):
        return solver("this picture").draw(shape, equation, fields, paths, ax, section)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots()[1]
    PlanePicture(shape, equation, fields, paths).draw(ax)
    return ax
