"""`plot`: one call to draw a domain, a problem's boundary parts, paths or a field."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Array
from .domains import Ball, Domain, Polygon
from .kernels.geometry import REFLECTING
from .problem import Problem
from .solvers.spectral import Field
from .solvers.trace import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PART_COLOURS = "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00"  # Okabe and Ito's
PATH_COLOURS = "#56B4E9", "#009E73", "#CC79A7", "#E69F00"


def plot(*things: Any, ax: "Axes | None" = None) -> "Axes":
    """Draw domains, problems, fields, paths and lists of paths, one over the other.

    In one dimension, fields and paths are drawn as graphs. In more than two, a picture shows the
    first two axes: a field through the domain's middle, and the shadow of a path.
    """
    flat = [
        one for thing in things for one in (thing if isinstance(thing, list | tuple) else [thing])
    ]
    if not flat or not all(isinstance(t, Domain | Problem | Field | Path) for t in flat):
        raise TypeError(
            "plot draws a domain, a Problem, a Field of nl.spectral or Paths of nl.trace"
        )
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots()[1]
    for thing in flat:
        if isinstance(thing, Field):
            _field(ax, thing)
        elif isinstance(thing, Path):
            _path(ax, thing)
    problems = [thing for thing in flat if isinstance(thing, Problem)]
    domain = flat[0] if isinstance(flat[0], Domain) else flat[0].domain
    if domain.dimension > 1 or not any(isinstance(thing, Field | Path) for thing in flat):
        _boundary(ax, domain, problems[0] if problems else None)
    elif any(isinstance(thing, Path) for thing in flat):
        for end in domain.lower[0], domain.upper[0]:
            ax.axhline(end, color="0.15")
    return ax


def _faces(domain: Domain) -> list[Array]:
    """A line for each face that shows in the plane of the first two axes, in the faces' order."""
    if isinstance(domain, Polygon):
        rings = domain._rings
        return [edge for r in rings for edge in np.stack([r, np.roll(r, -1, axis=0)], axis=1)]
    if isinstance(domain, Ball) and domain.dimension > 1:
        angles = np.linspace(0, 2 * np.pi, 241)
        return [domain.center[:2] + domain.radius * np.c_[np.cos(angles), np.sin(angles)]]
    (x0, y0), (x1, y1) = (
        np.append(domain.lower, 0)[:2],
        np.append(domain.upper, 0.1 * domain._extent)[:2],
    )
    sides = [[[x, y0], [x, y1]] for x in (x0, x1)] + [[[x0, y], [x1, y]] for y in (y0, y1)]
    return list(np.array(sides[: 2 * domain.dimension]))


def _boundary(ax: "Axes", domain: Domain, problem: Problem | None) -> None:
    from matplotlib.collections import LineCollection

    faces = _faces(domain)
    parts = (problem._parts if problem else domain._reflecting())[: len(faces)]
    for part in np.unique(parts):
        lines = [face for face, mine in zip(faces, parts == part, strict=True) if mine]
        colour, width, label = (
            "0.15",
            1.5,
            "flux or Robin" if problem and not problem._robin.is_zero else "flux",
        )
        if part != REFLECTING:
            colour, width, label = PART_COLOURS[part % 5], 3.5, f"Dirichlet {part + 1}"
        style: dict[str, Any] = {
            "color": colour,
            "linewidth": width,
            "capstyle": "round",
            "zorder": 3,
        }
        ax.add_collection(LineCollection(lines, label=label if problem else None, **style))
    if problem:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    ax.use_sticky_edges = False
    ax.margins(0.03)
    ax.grid(False)
    ax.set(aspect="equal", xlabel="x", ylabel="y" * (domain.dimension > 1))


def _path(ax: "Axes", path: Path) -> None:
    x, y = path.points.T[:2] if path.domain.dimension > 1 else (path.times, path.points[:, 0])
    colour = PATH_COLOURS[len(ax.lines) // 2 % len(PATH_COLOURS)]
    ax.plot(x, y, color=colour, linewidth=0.6)
    ax.plot(x[0], y[0], "o", color=colour, markeredgecolor="black", zorder=4)
    ax.set(xlabel="t", ylabel="x")


def _field(ax: "Axes", field: Field) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Outline

    domain = field.domain
    axes = np.linspace(domain.lower, domain.upper, 201).T
    if domain.dimension == 1:
        ax.plot(axes[0], field(axes[0]))
        ax.set(xlabel="x", ylabel="u")
        return
    grid = np.array(np.meshgrid(*axes[:2], *axes[2:, 100:101])).reshape(len(axes), -1)
    values = field(domain._pull_inside(grid).T).reshape(201, 201)
    contours = ax.contourf(*axes[:2], values, levels=20, cmap="viridis")
    if isinstance(domain, Ball | Polygon):
        rings = domain._rings if isinstance(domain, Polygon) else _faces(domain)
        outlines = [Outline(np.vstack([ring, ring[0]]), closed=True) for ring in rings]
        outline = Outline.make_compound_path(*outlines)
        contours.set_clip_path(PathPatch(outline, transform=ax.transData))
    ax.figure.colorbar(contours, ax=ax, label="u")
