"""The solver's integrator: randomly shifted lattices, which grow until a goal is met.

A lattice over the whole domain could miss a small place that holds much of an integral. So such
places get points of their own: *zones* in the domain, and *surfaces* on its boundary.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..geometry.contract import BoundaryPoints, Shape
from ..geometry.queries import REFLECTING
from ..geometry.regions import Regions, regions_at
from ..geometry.sampling import lattice_cube
from ..planning.goal import Goal
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..tuning import SIDE_WORK_SHARE
from .blocks import EXIT, FLUX, KINK, SOURCE, Block

SHIFTS = 16  # random shifts of a lattice; the variance among them gives the standard error
LATTICES = 2**9, 2**12, 2**15, 2**18, 2**20  # the numbers of points to try, in turn
CHUNK = 2**15  # points that are evaluated at a time
# If a goal gives only a number of paths, one lattice may cost this many steps for each path, or
# LEAST_WORK steps if that is more.
STEPS_PER_PATH, LEAST_WORK = 100, 1e6
LEAST_SHARE = 64  # the fewest points that a region or a surface gets when several share a lattice

# The error of so few shifts follows Student's law. With this factor, twice the standard error still
# covers the integral 95% of the time.
FEW_SHIFTS = 1.07

Integrand = Callable[[Block], Array]


class Average(NamedTuple):
    """An estimate of one number, with its standard error."""

    value: float
    stderr: float

    @classmethod
    def of(cls, samples: Sequence[Any]) -> "Average":
        """The mean of independent samples, and its standard error."""
        return cls(float(np.mean(samples)), float(np.std(samples, ddof=1)) / len(samples) ** 0.5)


class Zone(Protocol):
    """A subset of the domain that has its own quadrature rule."""

    def holds(self, x: Array) -> Array:
        """Which columns of x lie in the zone."""

    def rule(self, shape: Shape, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """About `count` random points in the zone, of shape (d, m), and their weights (m,)."""


class Within(NamedTuple):
    """The zone that selected regions cover, except where a later region covers them."""

    shapes: Sequence[Shape]  # all the regions
    regions: Regions  # the same regions, in the form that `regions_at` searches
    numbers: Sequence[int]  # the selected regions, numbered from 1

    def holds(self, x: Array) -> Array:
        """Which columns of x lie in the zone."""
        return np.isin(regions_at(self.regions, x), self.numbers)

    def rule(self, shape: Shape, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Random points in the zone, of shape (d, m), and their weights (m,).

        Points are drawn in each region or in the domain, whichever is smaller, and those that lie
        in both are kept.
        """
        points, volumes = [], []
        for number in self.numbers:
            smaller = min(shape, self.shapes[number - 1], key=lambda one: one.volume)
            cube = shifted_lattice(shape, shared_size(count, len(self.numbers)), rng)
            x = smaller.interior_points(cube)
            is_in_region = regions_at(self.regions, x) == number
            x = x[:, is_in_region & (smaller is shape or shape.contains(x))]
            points.append(x)
            volumes.append(np.full(x.shape[1], smaller.volume / cube.shape[1]))
        return np.hstack(points), np.concatenate(volumes)


class Surface(NamedTuple):
    """A subset of the boundary, or a material's surface, with its own quadrature rule."""

    # Maps points of the unit cube to points of the surface, with weights that sum to its area.
    rule: Callable[[Array], tuple[BoundaryPoints, Array]]
    is_interface: bool = False

    @classmethod
    def of_part(cls, equation: Equation, number: int) -> "Surface":
        """The surface of a boundary part, without what later parts cover."""
        return cls(partial(equation.partition.rule, number))


class Lattices(NamedTuple):
    """Unbiased random quadrature rules for an integral over the domain plus one over its boundary.

    Attributes:
        inside: whether the whole domain is covered, and not only the `zones`.
        on_boundary: whether the whole boundary is covered, and not only the `surfaces`.
        zones: places with their own points. Where they overlap, the later zone's points count.
        surfaces: boundary parts and interfaces with their own points.
        least: the smallest lattice size that is trusted to miss no narrow feature.
    """

    equation: Equation
    inside: bool = True
    on_boundary: bool = True
    zones: tuple[Zone, ...] = ()
    surfaces: tuple[Surface, ...] = ()
    least: int = 0
    point_cost: int = 2  # the work, in steps, of evaluating the integrand at one point

    def blocks(self, size: int, rng: np.random.Generator) -> Iterator[Block]:
        """Yield the blocks of one random rule. `size`, the lattice's size, is a power of two."""
        equation, shape = self.equation, self.equation.shape
        zones, surfaces = (*self._heated_materials(), *self.zones), (*self._parts(), *self.surfaces)
        on_whole_boundary = self.on_boundary and len(surfaces) == len(self.surfaces)
        if self.inside or on_whole_boundary:
            for cube in np.split(shifted_lattice(shape, size, rng), -(-size // CHUNK), axis=1):
                shares = np.full(cube.shape[1], 1 / size)
                if self.inside:
                    yield from _outside(zones, shape.interior_points(cube), shape.volume * shares)
                if on_whole_boundary:
                    wall = shape.boundary_points(cube, equation.geometry)
                    yield from boundary_blocks(equation, *wall, shape.surface * shares)
        for number, zone in enumerate(zones, start=1):
            yield from _outside(zones[number:], *zone.rule(shape, size, rng))
        for surface in surfaces:
            found, weights = surface.rule(
                shifted_lattice(shape, shared_size(size, len(surfaces)), rng)
            )
            if not surface.is_interface:
                yield from boundary_blocks(equation, *found, weights)
            elif len(weights):
                block = interior_block(found.points, weights)
                yield block._replace(kind=KINK, normals=found.normals)

    def estimate(self, integrand: Integrand, size: int, rng: np.random.Generator) -> Average:
        """The integral and its standard error, from SHIFTS independent rules of this size."""
        rules = (self.blocks(size, rng) for _ in range(SHIFTS))
        found = Average.of([sum(b.weights @ integrand(b) for b in rule) for rule in rules])
        return found._replace(stderr=FEW_SHIFTS * found.stderr)

    def integral(
        self, integrand: Integrand, goal: Goal, runner: Runner, rng: np.random.Generator
    ) -> Average:
        """Integrate on ever larger lattices, until the goal is met or the work reaches a limit."""
        sizes = [size for size in LATTICES if size >= min(self.least, LATTICES[-1])]
        most = np.inf if goal.paths is None else max(STEPS_PER_PATH * goal.paths, LEAST_WORK)
        for size in sizes:
            cost = self.point_cost * SHIFTS * size
            if size > sizes[0] and cost > min(runner.steps_left(SIDE_WORK_SHARE), most):
                break
            runner.spend(cost, "integrating")
            if (result := self.estimate(integrand, size, rng)).stderr <= (goal.tol or 0):
                break
        return result

    def integral_by_groups(
        self, integrand: Integrand, goal: Goal, runner: Runner, rng: np.random.Generator
    ) -> Average:
        """Like `integral`, but grow the surfaces' lattices and the zones' lattices separately.

        `inside` and `on_boundary` must be false. The surfaces get half of the allowed variance, and
        the zones get what is left, but at least a quarter. With no zones, the surfaces get it all.
        """
        value = variance = 0.0
        groups = [self._replace(zones=())] + [self._replace(surfaces=())] * bool(self.zones)
        for done, lattices in enumerate(groups):
            left = goal.tol and max(goal.tol**2 - variance, goal.tol**2 / 4)
            own = goal._replace(tol=left and (left / (len(groups) - done)) ** 0.5)
            result = lattices.integral(integrand, own, runner, rng)
            value, variance = value + result.value, variance + result.stderr**2
        return Average(value, variance**0.5)

    def _heated_materials(self) -> list[Zone]:
        """A zone of the materials that have their own source, or no zone if none is needed."""
        media, numbers = self.equation.media, self.equation.materials_with_source
        if not (self.inside and media and numbers):
            return []
        return [Within(media.shapes, media.regions, numbers)]

    def _parts(self) -> list[Surface]:
        """A surface for each boundary part, if the data are given part by part; else none."""
        equation, partition = self.equation, self.equation.partition
        if (
            not (self.on_boundary and partition.has_reflecting_parts)
            or equation.shape.dimension > 3
        ):
            return []
        return [Surface.of_part(equation, int(k)) for k in np.flatnonzero(partition.areas)]


def shifted_lattice(shape: Shape, size: int, rng: np.random.Generator) -> Array:
    """A randomly shifted lattice in the unit cube, of shape (d + 1, size), for sampling a shape."""
    return lattice_cube(shape.dimension + 1, size, rng.random((shape.dimension + 1, 1)))


def shared_size(size: int, sharers: int) -> int:
    """The size of each lattice, when `sharers` regions or surfaces share about `size` points."""
    return max(size >> (sharers.bit_length() - 1), LEAST_SHARE)


def _outside(later: Sequence[Zone], x: Array, volumes: Array) -> Iterator[Block]:
    """Yield the block of the points that lie in none of the `later` zones, if there are any."""
    for zone in later if len(volumes) else ():
        kept = ~zone.holds(x)
        x, volumes = x[:, kept], volumes[kept]
    if len(volumes):
        yield interior_block(x, volumes)


def quadrature(equation: Equation, cube: Array) -> list[Block]:
    """Blocks on the domain and its boundary, at the images of points of the unit cube.

    Their weights integrate, and divide by the volume.
    """
    shape, m = equation.shape, cube.shape[1]
    boundary = shape.boundary_points(cube, equation.geometry)
    surface = np.full(m, 2 * shape.dimension / shape.width / m)  # area / volume, shared out
    inside = interior_block(shape.interior_points(cube), np.full(m, 1 / m))
    return [inside, *boundary_blocks(equation, *boundary, surface)]


def interior_block(points: Array, weights: Array) -> Block:
    """A SOURCE block of these points (d, m) and weights, all in slot 0."""
    return Block(SOURCE, np.array(points, order="C"), weights, np.zeros(len(weights), np.int32))


def boundary_blocks(
    equation: Equation, points: Array, normals: Array, faces: Array, weights: Array
) -> Iterator[Block]:
    """Yield a FLUX block of the reflecting points and an EXIT block of the Dirichlet points.

    A block that would be empty is left out.
    """
    parts = equation.survey.parts_at(points, faces)
    for kind, chosen in (FLUX, parts == REFLECTING), (EXIT, parts != REFLECTING):
        if chosen.any():
            block = interior_block(points[:, chosen], weights[chosen])
            yield block._replace(kind=kind, normals=normals[:, chosen], tags=parts[chosen])
