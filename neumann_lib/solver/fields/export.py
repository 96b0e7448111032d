"""Exports a field as a .vtu file for ParaView."""

import os
from pathlib import Path

import numpy as np

from ...paper.checkpoint import replacing
from ..fitting.splines.tree import Tree
from ..runtime.arrays import Array
from .bisection import refined
from .fitted import FittedField, is_within
from .tiling import Tiling, tiling
from .vtu import write_vtu

# The error allowed in linear interpolation is SHARE_OF_ERROR of the field's own error, but between
# the two shares of the field's range. The lower share depends on the dimension, since accuracy
# costs most in 3D.
SHARE_OF_ERROR = 0.25
LEAST_SHARE_OF_RANGE, MOST_SHARE_OF_RANGE = {1: 1e-6, 2: 1e-4, 3: 1e-3}, 5e-3
# The largest relative error that is allowed where u is huge, near a point source.
MOST_SHARE_OF_VALUE = 0.05
# The file does not resolve u within this share of the domain's extent from a point source.
SOURCE_RADIUS = 1e-3


def export(field: FittedField, error: float, given: str | os.PathLike[str]) -> None:
    """Write the field to the path `given`. `error` is the field's error, or NaN if unknown."""
    with replacing(_checked_path(given)) as file:
        grid, values = _sampled_on_simplices(field, error)
        cell_data = {"material": grid.media} if field.equation.media else {}
        write_vtu(file, grid.points, grid.simplices, {"u": values}, cell_data)


def _checked_path(given: str | os.PathLike[str]) -> Path:
    """The user's argument as a path. Raises unless it names a .vtu file in an existing folder."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f'export needs the name of a file, such as "u.vtu"; got {given!r:.60}')
    path = Path(given).expanduser()
    if path.is_dir():
        raise ValueError(f'{path} is a folder; give the name of a file, such as "{path / "u.vtu"}"')
    if path.suffix.lower() != ".vtu":
        raise ValueError(
            f'export writes only VTK\'s .vtu format; name the file "{path.stem}.vtu", not '
            f'"{path.name}". ParaView can save it in other formats.'
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"cannot write {path.name}, as there is no folder {path.parent}; make it first"
        )
    return path


def _sampled_on_simplices(field: FittedField, error: float) -> tuple[Tiling, Array]:
    """Simplices that resolve the field, and its values at their points."""
    shape, d = field.equation.shape, field.equation.shape.dimension
    # u is infinite at the point sources, except on a line.
    poles = field.source_points if d > 1 else field.source_points[:, :0]
    radius = SOURCE_RADIUS * shape.extent

    def u(x: Array) -> Array:
        return field(shape.pull_inside(np.ascontiguousarray(x)))

    def is_singular(x: Array) -> Array:
        return np.asarray(field.is_near_jump(x) | is_within(x, poles, radius))

    grid = tiling(field.equation, _split_at(field.tree, field.source_points, radius))
    # The grid's points crowd around a point source, where u is unbounded, so they would give no
    # useful range. In that case use only the probes.
    x = field.equation.probes if poles.size else np.hstack([field.equation.probes, grid.points.T])
    usual = u(x[:, ~is_singular(x)])
    middle = np.median(usual)
    span = max(np.ptp(usual), 1e-6 * np.abs(usual).max(), np.finfo(float).tiny ** 0.5)
    share = np.clip(
        np.nan_to_num(SHARE_OF_ERROR * error / span), LEAST_SHARE_OF_RANGE[d], MOST_SHARE_OF_RANGE
    )

    def allowed(x: Array, values: Array) -> Array:
        """The error allowed at x. It grows where the values are beyond the usual range.

        Otherwise a point source would take all the simplices.
        """
        beyond = np.maximum(np.abs(values - middle) / span, 1)
        return np.where(
            is_singular(x), np.inf, span * np.minimum(share * beyond, MOST_SHARE_OF_VALUE) * beyond
        )

    grid, values = refined(grid, u, allowed)
    regular = values[~is_singular(grid.points.T)]
    return grid, values.clip(regular.min(), regular.max())


def _split_at(tree: Tree, x: Array, radius: float) -> Tree:
    """Refine the tree until the leaves that hold the columns of x are at most 4 · radius wide."""
    while x.size:
        leaves = np.unique(tree.leaves_at(x))
        if not len(leaves := leaves[tree.sides(leaves).max(axis=1) > 4 * radius]):
            break
        tree = tree.split(leaves)
    return tree
