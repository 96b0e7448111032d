"""`plot`: one call to draw a domain, a problem, paths or a field."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ... import paper
from ...paper import Path
from ..fields.field import Field, equation_of_field, known_error, values_of
from ..geometry.contract import Domain, shape_of
from ..plotting import draw
from ..problems.statement import AnyProblem, equation_of
from .spectral import from_the_paper

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LARGE_ERROR = 0.01  # an error above this fraction of a field's range is written on the picture
ROUNDING = 1e-6  # a field that varies by less than this fraction of its size counts as constant


def plot(
    *things: Any, ax: "Axes | None" = None, section: str | tuple[str, float] | None = None
) -> "Axes":
    """Draw domains, problems, fields and paths, one over the other, with matplotlib.

    In one dimension, fields and paths are drawn as graphs. A mesh, or a solid with regions or
    sources to show, is drawn in space from several views. Other domains of more than two
    dimensions are sliced through the middle. docs/pictures.md explains the colours and the views.

    Args:
        things: domains, problems, fields, paths, or lists of them.
        ax: the axes to draw on; by default, those of a new figure. On axes with
            `projection="3d"`, any solid is drawn in space.
        section: a slice through a solid to draw instead: `"z"` for the middle of that axis, or
            `("z", 0.25)` for the plane z = 0.25.

    Returns:
        The axes. If the figure has several views, they are the axes of the first.

    Example:
        >>> problem = nl.examples.mixed()
        >>> ax = nl.plot(problem, nl.trace(problem, [0, 0], seed=1))
        >>> title = ax.set_title("A walk that ends on the right side")
    """
    flat = [
        one for thing in things for one in (thing if isinstance(thing, list | tuple) else [thing])
    ]
    flat = [
        from_the_paper(paper.Problem(t.domain), t, 0.0, 0)
        if isinstance(t, paper.SpectralField)
        else t
        for t in flat
    ]
    if not flat or not all(isinstance(t, Domain | AnyProblem | Field | Path) for t in flat):
        raise TypeError("plot draws a domain, a Problem, a Field, or Paths of nl.trace")
    shape = shape_of(flat[0] if isinstance(flat[0], Domain) else flat[0].domain)
    equation = next((equation_of(thing) for thing in flat if isinstance(thing, AnyProblem)), None)
    fields = [thing for thing in flat if isinstance(thing, Field)]
    paths = [thing for thing in flat if isinstance(thing, Path)]
    ax = draw(shape, equation, fields, paths, ax, section)
    _show_large_error(ax, fields)
    return ax


def _show_large_error(ax: "Axes", fields: list[Field]) -> None:
    """Write large errors on the picture, since a wrong field looks as smooth as a right one."""
    notes = []
    for number, field in enumerate(fields, start=1):
        error = known_error(field)
        values = values_of(field, equation_of_field(field).survey.interior)
        span = max(float(np.ptp(values)), ROUNDING * float(np.abs(values).max()))
        if error > LARGE_ERROR * span > 0:
            name = "u" if len(fields) == 1 else f"Field {number}"
            notes.append(f"{name} may be off by {error:.2g},\nor {error / span:.0%} of its range")
    if notes:
        place = (0.5, 0.97 if ax.name == "3d" else 0.03)  # a solid has its tick labels below it
        style: Any = {"color": "firebrick", "bbox": {"color": "white", "alpha": 0.85}}
        text = "\n".join(notes)
        ax.annotate(text, place, xycoords="axes fraction", ha="center", zorder=9, **style)
