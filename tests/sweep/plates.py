"""Steady problems made of rectangles, stated once for the library and once for finite elements."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
import skfem
from skfem.helpers import dot, grad

import neumann_lib as nl
from yardsticks import solids

Array = np.ndarray
HAIR = 1e-9  # by which a rectangle counts as larger, so that it holds its own edges
GRADING = 0.35  # the ratio of neighbouring elements' sizes, towards every line of the layout
LEVELS = 7, 9  # of that grading in the coarse mesh and in the fine one
ROUNDING = 1e-6  # of the range: so small a change may be rounding, which a finer mesh makes worse
# At a low Biot number the matrix is nearly singular, and rounding moves all of u by up to this
# share. The heat balance, which gives the mean on the boundary exactly, shows that.
ROUNDING_OF_LEVEL = 1e-5
LEAST_GAIN = 4  # by which the fine mesh lessens the error; it is about 8 where u is smooth


class Piece(NamedTuple):
    """A value that holds in a rectangle. On the boundary, the rectangle may have no width."""

    lower: tuple[float, float]
    upper: tuple[float, float]
    value: float = 0.0

    def holds(self, x: Array) -> Array:
        """Which of the points, which are columns, lie in the rectangle."""
        along = [(x[i] > self.lower[i] - HAIR) & (x[i] < self.upper[i] + HAIR) for i in range(2)]
        return along[0] & along[1]


def piecewise(pieces: tuple[Piece, ...], x: Array, background: float = 0.0) -> Array:
    """The value at each point. Later pieces cover earlier ones."""
    values = np.full(x.shape[1:], background)
    for piece in pieces:
        values[piece.holds(x)] = piece.value
    return values


class Units(NamedTuple):
    """The sizes of the plate's units, and the value of its u = 0."""

    length: float = 1.0
    conductivity: float = 1.0
    temperature: float = 1.0
    zero: float = 0.0


class Solution(NamedTuple):
    """What the elements give."""

    vertices: Array  # (2, n)
    values: Array
    flow_and_mean: Array


@dataclass(frozen=True)
class Plate:
    """∇·(k∇u) − c u = −f, with k ∂u/∂n + r u = g on the boundary that is not held.

    The domain is the rectangle from 0 to `size`, less the `cut`. Without a piece, k is 1 and all
    else is 0. With a `depth`, the library gets the solid of that depth, whose u is the same.
    """

    size: tuple[float, float]
    cut: tuple[Piece, ...] = ()
    conductivity: tuple[Piece, ...] = ()
    absorption: tuple[Piece, ...] = ()
    source: tuple[Piece, ...] = ()
    robin: tuple[Piece, ...] = ()
    flux: tuple[Piece, ...] = ()
    held: tuple[Piece, ...] = ()  # each must hold whole edges
    depth: float | None = None
    units: Units = Units()

    def lines(self, axis: int) -> Array:
        """The coordinates along an axis at which anything changes."""
        pieces = [*self.cut, *self.conductivity, *self.absorption, *self.source]
        pieces += [*self.robin, *self.flux, *self.held]
        ends = [end[axis] for piece in pieces for end in (piece.lower, piece.upper)]
        return np.unique(np.clip([0, self.size[axis], *ends], 0, self.size[axis]))

    def problem(self) -> nl.Problem:
        """The plate in its units, written as a user would: coefficients are plain functions."""
        length, k, temperature, zero = self.units
        per_volume, per_area = k / length**2, k / length

        def datum(*terms: tuple[tuple[Piece, ...], float]) -> Any:
            """The sum of pieces times factors. It is zero on the ends of a solid."""
            if not any(pieces and factor for pieces, factor in terms):
                return 0.0

            def function(x: Array, n: Array | None = None) -> Any:
                total = sum(factor * piecewise(pieces, x / length) for pieces, factor in terms)
                return total * (1 if n is None or len(n) == 2 else abs(n[2]) < 0.5)

            return function

        def where(piece: Piece) -> Callable[[Array], Array]:
            return lambda x: piece.holds(x / length)

        return nl.Problem(
            self._domain(),
            datum((self.source, per_volume * temperature), (self.absorption, per_volume * zero)),
            datum((self.flux, per_area * temperature), (self.robin, per_area * zero)),
            conductivity=k,
            materials=[nl.Material(self._box(*p[:2]), k * p.value) for p in self.conductivity],
            absorption=datum((self.absorption, per_volume)),
            robin=datum((self.robin, per_area)),
            dirichlet=[nl.Dirichlet(where(p), zero + temperature * p.value) for p in self.held],
        )

    def in_parts(self) -> tuple[nl.Problem, list[Any]]:
        """The same problem in boundary parts and materials; and the parts, held ones first."""
        length, k, temperature, zero = self.units

        def region(piece: Piece) -> nl.Box:
            return self._box(np.subtract(piece.lower, HAIR), np.add(piece.upper, HAIR))

        def ambient(cooled: Piece) -> Any:
            if not any(cooled.holds(np.array(piece.lower)) for piece in self.flux):
                return zero
            return lambda x: zero + temperature * piecewise(self.flux, x / length) / cooled.value

        def absorption(x: Array) -> Array:
            return k / length**2 * piecewise(self.absorption, x / length)

        parts: list[Any] = [
            nl.Dirichlet(region(p), zero + temperature * p.value) for p in self.held
        ]
        parts += [nl.Convection(region(p), k / length * p.value, ambient(p)) for p in self.robin]
        if not self.robin:
            parts += [nl.Flux(region(p), k / length * temperature * p.value) for p in self.flux]
        ends = []
        if (depth := self.depth) is not None:
            ends = [nl.Flux(lambda x: abs(x[2] / length / depth - 0.5) > 0.5 - HAIR, 0)]
        materials = [nl.Material(self._box(*p[:2]), k * p.value) for p in self.conductivity]
        for piece in self.source:
            value = k / length**2 * (temperature * piece.value + zero * self._uniform_absorption)
            materials.append(nl.Material(self._box(*piece[:2]), k, source=value))
        problem = nl.Problem(
            self._domain(),
            (lambda x: zero * absorption(x)) if self.absorption and zero else 0,
            conductivity=k,
            materials=materials,
            absorption=absorption if self.absorption else 0,
            boundary=parts + ends,
        )
        return problem, parts

    def flow_and_mean(self) -> tuple[Array, Array]:
        """The flow through the first part and the mean over the last; and their own errors."""
        length, k, temperature, zero = self.units
        scales = temperature * np.array([k * (1 if self.depth is None else self.depth * length), 1])
        rough, exact = (solution.flow_and_mean for solution in self._solutions)
        doubts = np.abs(exact - rough) / (LEAST_GAIN - 1) + ROUNDING_OF_LEVEL * np.abs(exact)
        return scales * exact + [0, zero], scales * doubts

    @property
    def _uniform_absorption(self) -> float:
        """That within a source, which only plates with a uniform absorption have."""
        return self.absorption[0].value if self.absorption else 0.0

    @cached_property
    def _solutions(self) -> list["Solution"]:
        return [self._solved(levels) for levels in LEVELS]

    def truth(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, float]:
        """Some points as rows, u there, and a bound on the error of those values.

        The points are spread evenly over the elements, so they crowd where anything changes.
        """
        (coarse, rough, _), (fine, exact, _) = self._solutions
        places = {tuple(vertex): number for number, vertex in enumerate(fine.T)}
        chosen = rng.permutation(coarse.shape[1])[:count]
        values = exact[[places[tuple(vertex)] for vertex in coarse.T[chosen]]]
        points = coarse.T[chosen]
        if self.depth is not None:
            points = np.column_stack([points, rng.uniform(0, self.depth, len(points))])
        length, _, temperature, zero = self.units
        change = float(np.abs(values - rough[chosen]).max())
        doubt = temperature * (change / (LEAST_GAIN - 1) + min(change, ROUNDING * np.ptp(values)))
        return length * points, zero + temperature * values, doubt

    def _box(self, lower: Any, upper: Any) -> nl.Box:
        corners = [lower, upper] if self.depth is None else [(*lower, 0), (*upper, self.depth)]
        return nl.Box(*self.units.length * np.array(corners))

    def _domain(self) -> Any:
        if not self.cut:
            return self._box((0, 0), self.size)
        cuts = shapely.union_all([shapely.box(*piece.lower, *piece.upper) for piece in self.cut])
        outline = shapely.box(0, 0, *self.size) - cuts
        outline = shapely.transform(outline, lambda x: self.units.length * x)
        if self.depth is None:
            return nl.Polygon(outline)
        return nl.Mesh(*solids.prism(outline, self.units.length * self.depth))

    def _solved(self, levels: int) -> "Solution":
        """By quadratic triangles, on a graded mesh."""
        mesh = skfem.MeshTri.init_tensor(*(_graded(self.lines(axis), levels) for axis in (0, 1)))
        middles = mesh.p[:, mesh.t].mean(axis=1)
        is_cut = piecewise(tuple(piece._replace(value=1) for piece in self.cut), middles) > 0
        mesh = mesh.restrict(np.flatnonzero(~is_cut))
        inside = skfem.Basis(mesh, skfem.ElementTriP2())
        wall = inside.boundary()

        def stiffness(u: Any, v: Any, w: Any) -> Any:
            k, c = piecewise(self.conductivity, w.x, 1.0), piecewise(self.absorption, w.x)
            return k * dot(grad(u), grad(v)) + c * u * v

        matrix = skfem.BilinearForm(stiffness).assemble(inside)
        matrix += skfem.BilinearForm(lambda u, v, w: piecewise(self.robin, w.x) * u * v).assemble(
            wall
        )
        load = skfem.LinearForm(lambda v, w: piecewise(self.source, w.x) * v).assemble(inside)
        load += skfem.LinearForm(lambda v, w: piecewise(self.flux, w.x) * v).assemble(wall)
        u, fixed = inside.zeros(), [np.empty(0, int)]
        for piece in self.held:
            facets = mesh.facets_satisfying(piece.holds, boundaries_only=True)
            fixed.append(inside.get_dofs(facets).all())
            u[fixed[-1]] = piece.value
        u = skfem.solve(*skfem.condense(matrix, load, x=u, D=np.concatenate(fixed)))
        parts = [*self.held, *(self.robin or self.flux)]

        def over(piece: Piece, density: Callable[[Any], Any]) -> float:
            form = skfem.Functional(lambda w: piece.holds(w.x) * density(w))
            return float(form.assemble(wall, u=wall.interpolate(u)))

        if self.held:
            flow = (matrix @ u - load)[fixed[1]].sum()
        elif parts:
            flow = over(parts[0], lambda w: piecewise(self.flux, w.x) - parts[0].value * w.u)
        sums = (
            [flow, over(parts[-1], lambda w: w.u) / over(parts[-1], lambda w: 1)] if parts else []
        )
        return Solution(mesh.p, u[inside.nodal_dofs[0]], np.array(sums))


def _graded(lines: Array, levels: int) -> Array:
    """Points that crowd towards each line. The fine mesh also halves every interval."""
    near = GRADING ** np.arange(1, levels) / 2
    shares = np.concatenate([near, np.arange(1, 8) / 8, 1 - near])
    points = np.unique([*lines, *(lines[:-1, None] + np.diff(lines)[:, None] * shares).ravel()])
    return np.union1d(points, (points[1:] + points[:-1]) / 2) if levels == max(LEVELS) else points
