"""Tables of quadrature points and of facets, in which each row belongs to a cell."""

from typing import NamedTuple, TypeVar

import numpy as np

from ...runtime.arrays import Array


class Rule(NamedTuple):
    """Quadrature points, grouped by cell. For interior points, `normals` and `faces` are unused."""

    cells: Array
    points: Array  # (m, d)
    weights: Array
    normals: Array  # (m, d)
    faces: Array


class Nearby(NamedTuple):
    """Pairs of a cell and a facet that may pass through it."""

    cells: Array
    vertices: Array  # (n, d, d)
    normals: Array
    faces: Array
    owners: Array  # 0 for the domain's facets, and m for those of the m-th material


Columns = TypeVar("Columns", Rule, Nearby)


def take(table: Columns, rows: Array | slice) -> Columns:
    """The rows of a table that a slice, a mask or an array of indices selects."""
    if isinstance(rows, slice):
        return type(table)(*(column[rows] for column in table))
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows  # `take` is far quicker than [rows]
    return type(table)(*(column.take(rows, axis=0) for column in table))


def join(*tables: Columns) -> Columns:
    """The concatenation of tables of one type."""
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))
