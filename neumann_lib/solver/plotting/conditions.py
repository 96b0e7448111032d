"""Classifies boundary points by their condition, and gives each class a colour and a label."""

from typing import NamedTuple

import numpy as np

from ..geometry.contract import BoundaryPoints
from ..geometry.queries import REFLECTING
from ..problems.equation import Equation
from ..problems.partition import REST
from ..runtime.arrays import Array
from .picture import PART_COLOURS

# The kinds of reflecting wall are negative. The kind of a Dirichlet point is its part's index.
INSULATED, CONVECTIVE, COOLED, HEATED = range(-4, 0)
NAMES = {INSULATED: "insulated", CONVECTIVE: "convective", COOLED: "cooled", HEATED: "heated"}
# The colours of each kind, from weak to strong. None is close to a Dirichlet part's colour.
SHADES = {
    INSULATED: ("#D4D4D4",),
    CONVECTIVE: ("#8FD8EE", "#B5D934", "#0B6E75"),
    COOLED: ("#B9A5F0", "#8465DB", "#4B2A9E"),
    HEATED: ("#FFE03D", "#F58F8F", "#B5122E"),
}
# Values that differ by less than this share of the largest count as equal. Data that depend on the
# normal differ by rounding even on a flat wall.
ROUNDING = 1e-9


class Conditions(NamedTuple):
    """The boundary conditions at m points. Each array has shape (m,)."""

    kinds: Array  # the index of a Dirichlet part, or a kind of reflecting wall such as INSULATED
    flux: Array  # g
    robin: Array  # r
    parts: Array  # the point's `Flux` or `Convection` part in the partition, or else REST

    @property
    def ambient(self) -> Array:
        """The ambient value g / r, towards which a convective wall draws u; 0 where r = 0."""
        return np.divide(self.flux, self.robin, np.zeros_like(self.flux), where=self.robin > 0)


def conditions_at(
    equation: Equation, where: BoundaryPoints, negligible: tuple[float, float] = (0, 0)
) -> Conditions:
    """The conditions at these boundary points. All the solver's pictures classify points here.

    Args:
        negligible: the sizes of g and of r up to which they count as zero.
    """
    x, normals, faces = where
    parts = equation.survey.parts_at(x, faces)
    flux, robin = np.zeros((2, len(faces)))
    if (is_reflecting := parts == REFLECTING).any():
        for values, function in (flux, equation.flux), (robin, equation.robin):
            values[is_reflecting] = function(x[:, is_reflecting], normals[:, is_reflecting])
    flux[np.abs(flux) <= negligible[0]], robin[robin <= negligible[1]] = 0, 0
    tests = [~is_reflecting, robin > 0, flux > 0, flux < 0]
    kinds = np.select(tests, [parts, CONVECTIVE, HEATED, COOLED], INSULATED)
    numbers = np.full(len(faces), REST)
    if equation.partition.has_reflecting_parts and is_reflecting.any():
        numbers[is_reflecting] = equation.partition.at(
            x[:, is_reflecting], normals[:, is_reflecting]
        )
    return Conditions(kinds, flux, robin, numbers)


class LegendEntry(NamedTuple):
    """One line of the legend: a boundary part, or elsewhere one shade of a kind of condition."""

    kind: int
    least: float  # the least strength that gets this shade; see `_strengths`
    colour: str
    label: str | None
    part: int = REST  # the part's number in the partition, or REST for a shade


class ColourKey:
    """The colours and labels of a problem's boundary, from its conditions at a sample of points.

    Each part has an entry of its own. On the rest of the boundary, a kind whose strength varies
    gets several shades, so that a heated patch stands out on a wall that is convective or heated
    all over.
    """

    def __init__(self, equation: Equation | None, sample: BoundaryPoints) -> None:
        self.equation, self.entries = equation, []
        if equation is None:
            self.entries.append(LegendEntry(INSULATED, -np.inf, SHADES[INSULATED][0], None))
            return
        indices = equation.partition.dirichlet_index
        for number in np.flatnonzero(indices != REFLECTING).tolist():
            colour = PART_COLOURS[indices[number] % len(PART_COLOURS)]
            self.entries.append(
                LegendEntry(
                    indices[number], -np.inf, colour, f"Dirichlet {indices[number] + 1}", number
                )
            )
        found = conditions_at(equation, sample)
        self._negligible = ROUNDING * np.abs(found.flux).max(), ROUNDING * found.robin.max()
        found = conditions_at(equation, sample, self._negligible)
        for number in np.unique(found.parts[found.parts != REST]):
            own = Conditions(*(values[found.parts == number] for values in found))
            kind = int(own.kinds[np.argmax(np.abs(own.flux) + own.robin)])
            self.entries.append(
                LegendEntry(kind, np.inf, self._next_colour(kind), _label(kind, own), number)
            )
        found = Conditions(*(values[found.parts == REST] for values in found))
        self._ambient_varies = len(_levels(found.ambient[found.kinds == CONVECTIVE])) > 1
        strengths = self._strengths(found)
        for kind in HEATED, COOLED, CONVECTIVE, INSULATED:
            thresholds = _thresholds(strengths[found.kinds == kind], len(SHADES[kind]))
            shades = np.searchsorted(thresholds, strengths, "right") - 1
            for shade, least in enumerate(thresholds):
                own = (found.kinds == kind) & (shades == shade)
                label = _label(kind, Conditions(*(values[own] for values in found)))
                self.entries.append(LegendEntry(kind, least, self._next_colour(kind), label))

    def entries_at(self, where: BoundaryPoints) -> Array:
        """For each of these points, the index of its entry in `entries`."""
        numbers = np.zeros(len(where.faces), int)
        if self.equation is not None and len(numbers):
            found = conditions_at(self.equation, where, self._negligible)
            strengths = self._strengths(found)
            for number, entry in enumerate(self.entries):
                is_alike = (found.kinds == entry.kind) & (strengths >= entry.least)
                numbers[np.where(found.parts == REST, is_alike, found.parts == entry.part)] = number
        return numbers

    def _next_colour(self, kind: int) -> str:
        """The first of this kind's shades that no entry has yet; they repeat once all are used."""
        return SHADES[kind][sum(entry.kind == kind for entry in self.entries) % len(SHADES[kind])]

    def _strengths(self, found: Conditions) -> Array:
        """The values that set the shades: |g|, or on a convective wall the ambient value or r."""
        convection = found.ambient if self._ambient_varies else found.robin
        return np.where(found.kinds == CONVECTIVE, convection, np.abs(found.flux))


def _levels(values: Array) -> Array:
    """The distinct values in increasing order, ignoring differences of rounding."""
    values = np.unique(values)
    return values[np.diff(values, prepend=-np.inf) > ROUNDING * np.abs(values).max(initial=0)]


def _thresholds(strengths: Array, shades: int) -> list[float]:
    """The strength at which each shade starts.

    Each distinct strength gets a shade if there are enough shades. Otherwise two shades share the
    range of the strengths.
    """
    levels = _levels(strengths)
    if len(levels) > shades:
        levels = levels[[0, -1]]
    return [-np.inf, *(levels[:-1] + levels[1:]) / 2]


def _label(kind: int, found: Conditions) -> str:
    """The legend's text for points of one kind, with the range of their data."""

    def span(values: Array) -> str:
        return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))

    if kind == INSULATED or not len(found.kinds):
        return NAMES[kind]
    if kind == CONVECTIVE:
        return f"{NAMES[kind]}: h = {span(found.robin)}, ambient {span(found.ambient)}"
    return f"{NAMES[kind]}: flux {span(found.flux)}"
