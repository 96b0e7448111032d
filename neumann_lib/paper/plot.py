"""Pictures of a plane domain, with its Dirichlet sides, fields and paths."""

from typing import Any

import numpy as np

from .domains import REFLECTING, Domain, from_reference, is_round
from .problem import Problem
from .solve import Path
from .spectral import SpectralField

PATH_COLOURS = "#56B4E9", "#009E73", "#CC79A7", "#E69F00"  # Okabe and Ito's
SIDES = [-1 - 1j, -1 + 1j], [1 - 1j, 1 + 1j], [-1 - 1j, 1 - 1j], [-1 + 1j, 1 + 1j]  # by face


def plot(*things: Any, ax: Any = None) -> Any:
    """Draw plane domains, problems, fields, paths or lists of them on `ax`, and return the axes."""
    import matplotlib.pyplot as plt

    flat = [one for each in things for one in (each if isinstance(each, list | tuple) else [each])]
    if not flat or not all(isinstance(t, Domain | Problem | SpectralField | Path) for t in flat):
        raise TypeError("plot draws a domain, a Problem, a field of spectral, or Paths of trace")
    if (domain := getattr(flat[0], "domain", flat[0])).dimension != 2:
        raise ValueError("plot draws in the plane; give matplotlib the result's arrays instead")
    ax, parts = ax or plt.subplots()[1], np.full(4, REFLECTING)
    for number, thing in enumerate(flat):
        if isinstance(thing, Problem):
            parts = thing.parts
        elif isinstance(thing, Path):
            ax.plot(*thing.points.T, color=PATH_COLOURS[number % 4], linewidth=0.6)
            ax.plot(*thing.points[0], "o", color=PATH_COLOURS[number % 4], mec="black", zorder=4)
        elif isinstance(thing, SpectralField):
            s = np.array(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2)).reshape(2, -1)
            x = from_reference(domain, s * np.sqrt(1 - s[::-1] ** 2 / 2) if is_round(domain) else s)
            shade = ax.contourf(*x.reshape(2, 101, -1), thing(x.T).reshape(101, -1), levels=20)
            ax.figure.colorbar(shade, ax=ax, label="u")
    faces = [np.exp(2j * np.pi * np.linspace(0, 1, 200))] if is_round(domain) else np.array(SIDES)
    for z, part in zip(faces, parts, strict=False):
        colour, width = ("0.15", 1.5) if part == REFLECTING else ("#D55E00", 3.5)
        (line,) = ax.plot(*from_reference(domain, np.array([z.real, z.imag])), c=colour, lw=width)
        if part != REFLECTING:
            ax.legend([line], ["Dirichlet"], loc="lower center", bbox_to_anchor=(0.5, 1))
    ax.use_sticky_edges = False
    ax.set(aspect="equal", xlabel="x", ylabel="y", xmargin=0.03, ymargin=0.03)
    return ax
