"""Converts the records of format 2, which release 1.1 wrote, and the splines of its pickles.

The records lack some fields, whose defaults reproduce its behaviour. Its splines had no `Lookup`,
but a table `rows`, which gave the row of coefficients for each medium and node. The table had a
line for each medium. If later box-shaped materials cut right through a medium, further lines
followed, one for each of the slabs that they left.
"""

from typing import Any

import numpy as np

from ..fitting.splines.tree import OUTSIDE, Lookup
from ..geometry.regions import BOX
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Record


def complete(records: dict[str, Record], equation: Equation) -> None:
    """Add to each record the fields that it lacks."""
    for name, record in records.items():
        missing: dict[str, Any] = {}
        if name.endswith("plan"):
            missing = {
                "sink_lattice": 0,
                "level_error": 0.0,
                "most_stretch": 1.0,
                "interface_dt": np.inf,
            }
            # It has the graded step itself in each leaf.
            record["slowdown.factors"] = factors = record["slowdown.factors"][:, None]
            missing["slowdown.spreads"] = 0 * factors
            if (rows := record.pop("spline.rows", None)) is not None:
                lookup = lookup_of(rows, equation)._asdict()
                missing |= {f"spline.{field}": array for field, array in lookup.items()}
        elif name.endswith("features"):
            count = len(record["table"])
            missing = {"longest_spreads": np.full(count, np.inf), "stated": np.zeros(count, bool)}
        elif name.endswith("check"):  # it does not say why refinement stopped
            missing = {"local_error": 0.0, "cut_short": True, "finest": False}
        record.update({field: np.asarray(entry) for field, entry in missing.items()})


def lookup_of(rows: Array, equation: Any) -> Lookup:
    """The `Lookup` that finds the same row of coefficients at every point as the old table did."""
    shape, media = equation.shape, equation.media
    dimension = shape.dimension
    planes, halves = [np.empty((0, dimension + 1))], [np.empty((0, 2), np.int32)]

    def joined(slabs: Array, cuts: list[Array], axis: int) -> Array:
        """Merge the slabs' lines into one, adding a plane wherever two slabs share a node.

        `slabs` has an axis for each axis of space from `axis` on, and a last one for the nodes.
        """
        if axis == dimension:
            return slabs
        line = joined(slabs[0], cuts, axis + 1)
        for cut, slab in zip(cuts[axis], slabs[1:], strict=True):
            beyond = joined(slab, cuts, axis + 1)
            both = np.flatnonzero((line != OUTSIDE) & (beyond != OUTSIDE))
            numbers = sum(map(len, planes)) + np.arange(len(both))
            planes.append(np.tile([*np.eye(dimension)[axis], cut], (len(both), 1)))
            halves.append(np.column_stack([line[both], beyond[both]]))
            line = np.where(line == OUTSIDE, beyond, line)
            line[both] = OUTSIDE - 1 - numbers
        return line

    lines, rest = np.split(rows.copy(), [len(media.shapes) + 1 if media else 1])
    for medium, cuts in _cuts(shape, media.regions).items() if media else ():
        counts = [len(along) + 1 for along in cuts]
        slabs, rest = np.split(rest, [np.prod(counts)])
        lines[medium] = joined(slabs.reshape(*counts, -1), cuts, 0)
    return Lookup(lines, np.vstack(planes), np.vstack(halves))


def _cuts(shape: Any, regions: Any) -> dict[int, list[Array]]:
    """For each medium that later boxes cut right through, the cuts' coordinates along each axis.

    A cut lies in the middle of its box.
    """
    domain, cuts = np.array([shape.lower, shape.upper]), {}
    lower, upper, kinds, _, nudge = regions
    middles = (lower + upper) / 2
    for medium in range(len(kinds) + 1):
        low, high = np.clip([lower[medium - 1], upper[medium - 1]], *domain) if medium else domain
        spans = (lower <= low + nudge) & (upper >= high - nudge)
        is_later = (kinds == BOX) & (np.arange(len(kinds)) >= medium)
        is_layer = is_later & (spans.sum(axis=1) == len(low) - 1)
        across = is_layer[:, None] & (lower > low + nudge) & (upper < high - nudge)
        if across.any():
            cuts[medium] = [np.unique(middles[across[:, i], i]) for i in range(len(low))]
    return cuts
