"""The contents of a picture, and the colours and labels that all kinds of picture share.

Each boundary point is classed by its condition, and each class has an entry in the legend.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..calls.trace import Path
from ..fields.field import Field, equation_of_field, values_of
from ..geometry.contract import BoundaryPoints, Facets, Shape
from ..geometry.facets import halved
from ..geometry.queries import REFLECTING, Geometry, nearest_walls
from ..geometry.sampling import even_cube
from ..geometry.tables import take
from ..problems.equation import Equation
from ..problems.partition import REST
from ..runtime.arrays import Array

PART_COLOURS = "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00"  # Okabe and Ito's
PATH_COLOURS = "#56B4E9", "#009E73", "#CC79A7", "#E69F00"
MATERIAL_COLOURS = "#EEDD88", "#99DDFF", "#FFAABB", "#BBCC33", "#77AADD", "#44BB99"  # Tol's light
WIDE_LEGEND = 65  # characters in a row of the legend, beyond which it needs smaller type
MOST_LABELS = 6  # the most materials that the legend lists
SAMPLE_SIZE = 2**16  # points on the surface of a solid; in other dimensions a sixteenth as many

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


@dataclass
class Scene:
    """The domain, equation, fields and paths to draw, for any kind of picture."""

    shape: Shape
    equation: Equation | None
    fields: list[Field]
    paths: list[Path]

    @property
    def geometry(self) -> Geometry:
        """The equation's geometry, which knows the boundary parts, or else the bare shape's."""
        return self.equation.geometry if self.equation else self.shape.reflecting_geometry

    @property
    def materials(self) -> tuple[Shape, ...]:
        """The region of each material."""
        return self.equation.media.shapes if self.equation and self.equation.media else ()

    @property
    def needs_3d_view(self) -> bool:
        """Whether the domain is a solid with details that a central section would not show."""
        shape, equation = self.shape, self.equation
        is_plain = shape.fills_bounding_box or shape.is_curved
        has_details = equation and (
            equation.partition.regions
            or equation.partition.has_reflecting_parts
            or equation.media
            or equation.point_sources
        )
        return shape.dimension == 3 and (not is_plain or bool(has_details))

    @cached_property
    def sample(self) -> BoundaryPoints:
        """Evenly distributed boundary points, followed by a few on each part, however small."""
        shape, equation = self.shape, self.equation
        cube = even_cube(
            shape.dimension + 1, SAMPLE_SIZE if shape.dimension == 3 else SAMPLE_SIZE // 16
        )
        found = [shape.boundary_points(cube, self.geometry)]
        for own, weights in equation.partition.samples[1:] if equation else ():
            found.append(BoundaryPoints(*(values[..., :: len(weights) // 8 + 1] for values in own)))
        return BoundaryPoints(*(np.hstack(values) for values in zip(*found, strict=True)))

    @cached_property
    def key(self) -> "ColourKey":
        """The colour and label of each kind of boundary."""
        return ColourKey(self.equation, self.sample)

    @cached_property
    def sample_entries(self) -> Array:
        """For each point of `sample`, the index of its entry in the key."""
        return self.key.entries_at(self.sample)

    def material_style(self, index: int) -> tuple[str, str | None]:
        """A material's colour and label. Materials of equal conductivity share a colour.

        The label is None for all but the first of those materials, and beyond MOST_LABELS.
        """
        assert self.equation is not None and self.equation.media is not None
        tensors = [tuple(a.ravel()) for a in np.moveaxis(self.equation.media.diffusions, -1, 0)]
        kind = list(dict.fromkeys(tensors)).index(tensors[index])
        low, high = self.equation.media.eigenvalues()[index, [0, -1]] / 2
        label = f"k = {low:.3g}" if low == high else f"k = {low:.3g} to {high:.3g}"
        is_listed = tensors.index(tensors[index]) == index and kind < MOST_LABELS
        return MATERIAL_COLOURS[kind % len(MATERIAL_COLOURS)], label if is_listed else None

    def mark_sources(self, ax: Any, axes: list[int]) -> None:
        """Mark each point source with a triangle. `axes` are the coordinates that `ax` shows."""
        if self.equation is None or (sources := self.equation.point_sources) is None:
            return
        for sign, marker, label in (1, "^", "point source"), (-1, "v", "point sink"):
            if (x := sources.points[axes][:, sign * sources.strengths > 0]).size:
                place = x if len(x) > 1 else (x[0], 0.05 * self.shape.extent + 0 * x[0])
                ax.plot(*place, marker, color="white", mec="black", zorder=5, label=label)

    def add_legend(self, ax: Any) -> None:
        """Put the legend above the picture, if a problem is shown."""
        if self.equation is not None and (labels := ax.get_legend_handles_labels()[1]):
            is_wide = sum(sorted(map(len, labels))[-3:]) > WIDE_LEGEND
            style = {"fontsize": "small", "handlelength": 1, "columnspacing": 1} if is_wide else {}
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, **style)


def draw_path(ax: Any, *coordinates: Array) -> None:
    """Draw a path as a thin line, with a dot at its start."""
    colour = PATH_COLOURS[len(ax.lines) // 2 % len(PATH_COLOURS)]
    ax.plot(*coordinates, color=colour, linewidth=0.6)
    ax.plot(*(row[:1] for row in coordinates), "o", color=colour, markeredgecolor="black", zorder=4)


def smooth_facets(shape: Shape, geometry: Geometry) -> Facets:
    """The shape's facets. A ball's facets are subdivided so that its outline looks round."""
    facets = shape.facets(geometry)
    if not shape.is_curved:
        return facets
    facets = halved(shape, halved(shape, facets))
    walls = nearest_walls(geometry, facets.vertices.mean(axis=1).T)
    return facets._replace(normals=walls.normals.T)


def shown_values(field: Field, x: Array) -> Array:
    """The field's values at the columns of x, with the infinite peaks of point sources clipped."""
    values = values_of(field, x)
    if equation_of_field(field).point_sources is None or len(x) == 1:
        return values
    return np.asarray(np.clip(values, *np.quantile(values, [0.002, 0.998])))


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


def _conditions_at(
    equation: Equation, where: BoundaryPoints, negligible: tuple[float, float] = (0, 0)
) -> Conditions:
    """The conditions at these boundary points.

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
            label = f"Dirichlet {indices[number] + 1}"
            self.entries.append(LegendEntry(indices[number], -np.inf, colour, label, number))
        found = _conditions_at(equation, sample)
        self._negligible = ROUNDING * np.abs(found.flux).max(), ROUNDING * found.robin.max()
        found = _conditions_at(equation, sample, self._negligible)
        for number in np.unique(found.parts[found.parts != REST]):
            own = take(found, found.parts == number)
            kind = int(own.kinds[np.argmax(np.abs(own.flux) + own.robin)])
            self.entries.append(
                LegendEntry(kind, np.inf, self._next_colour(kind), _label(kind, own), number)
            )
        found = take(found, found.parts == REST)
        self._ambient_varies = len(_levels(found.ambient[found.kinds == CONVECTIVE])) > 1
        strengths = self._strengths(found)
        for kind in HEATED, COOLED, CONVECTIVE, INSULATED:
            thresholds = _thresholds(strengths[found.kinds == kind], len(SHADES[kind]))
            shades = np.searchsorted(thresholds, strengths, "right") - 1
            for shade, least in enumerate(thresholds):
                own = (found.kinds == kind) & (shades == shade)
                label = _label(kind, take(found, own))
                self.entries.append(LegendEntry(kind, least, self._next_colour(kind), label))

    def entries_at(self, where: BoundaryPoints) -> Array:
        """For each of these points, the index of its entry in `entries`."""
        numbers = np.zeros(len(where.faces), int)
        if self.equation is not None and len(numbers):
            found = _conditions_at(self.equation, where, self._negligible)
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
