"""Random problems of the kinds that are hard for the default solver, each with its truth."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import erf, erfc

import neumann_lib as nl

from .fronts import fronts
from .plates import Array, Piece, Plate, Units
from .walls import Wall

POINTS = 200  # at which the truth is known
Generator = np.random.Generator


class Question(NamedTuple):
    """A flow through a part, or a mean over a part or a material; with its answer."""

    problem: nl.Problem
    place: Any
    truth: float
    doubt: float = 0.0


class Draw(NamedTuple):
    """A problem, and its solution at some points."""

    problem: nl.Problem
    points: Array  # (n, d)
    truth: Array
    doubt: float = 0.0  # a bound on the truth's own error
    horizon: float | None = None
    ambient: float = 0.0  # the value from which u rises
    flow: Question | None = None
    mean: Question | None = None


def between(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def side(x: float, value: float = 0.0) -> Piece:
    """All of the boundary at this first coordinate."""
    return Piece((x, 0), (x, 9), value)


def everywhere(value: float) -> tuple[Piece]:
    return (Piece((0, 0), (9, 9), value),)


def narrow_coefficient(rng: Generator) -> Plate:
    """A small absorber in a plate, or a small cooled spot on its edge."""
    (x, y), width = rng.uniform(0.2, 0.8, 2), between(rng, 0.003, 0.03)
    plate, strength = Plate((1, 1), held=(side(0, 1),)), between(rng, 0.1, 3)
    background = everywhere(between(rng, 0.1, 3)) * int(rng.integers(2))
    if rng.random() < 0.5:
        spot = Piece((1, y), (1, y + width), strength / width)
        return replace(plate, robin=(spot,), absorption=background)
    bead = Piece((x, y), (x + width, y + width), strength / width**2)
    return replace(plate, absorption=(*background, bead))


def thin_layer(rng: Generator) -> Plate:
    """A film or a foil across a wall, perhaps of only part of its height, between two airs."""
    x, thickness = rng.uniform(0.2, 0.8), between(rng, 0.001, 0.03)
    height, k = (
        rng.choice([1, rng.uniform(0.4, 0.9)]),
        between(rng, 10, 1000) ** rng.choice([-1, 1]),
    )
    inner, outer = between(rng, 1, 30), between(rng, 1, 30)
    return Plate(
        (1, 1),
        conductivity=(Piece((x, 0), (x + thickness, height), k),),
        robin=(side(0, inner), side(1, outer)),
        flux=(Piece((0, 0), (0, rng.choice([0.5, 1])), inner),),
    )


def slot(rng: Generator) -> Plate:
    """A plate between two held ends, with a saw cut in the way."""
    length, width, left = rng.uniform(1, 4), between(rng, 0.001, 0.02), rng.uniform(0.1, 0.7)
    x = rng.uniform(0.3, 0.7) * length
    cut = Piece((x, left), (x + width, 1))
    return Plate((length, 1), cut=(cut,), held=(side(0, 1), side(length, 0)))


def reentrant_edge(rng: Generator) -> Plate:
    """A heated rib on a cooled base, as a solid."""
    base, x, width = between(rng, 0.1, 0.4), rng.uniform(0.5, 1.2), between(rng, 0.15, 0.6)
    return Plate(
        (2, 1),
        cut=(Piece((0, base), (x, 1)), Piece((x + width, base), (2, 1))),
        flux=(Piece((0, 1), (2, 1), 1),),
        held=(Piece((0, 0), (2, 0)),),
        depth=between(rng, 0.3, 2),
    )


def low_biot_number(rng: Generator) -> Plate:
    """Metal with a heater in it, which loses heat slowly by its surface or in its volume."""
    length, rate = rng.uniform(1, 3), everywhere(between(rng, 1e-5, 1e-2))
    x, y = rng.uniform(0, 0.6, 2)
    plate = Plate((length, 1), source=(Piece((x, y), (x + 0.3, y + 0.3), 1),))
    plate = replace(plate, depth=1.0 if rng.random() < 0.3 else None)
    return replace(plate, robin=rate) if rng.random() < 0.7 else replace(plate, absorption=rate)


def high_contrast(rng: Generator) -> Plate:
    """A block of metal or of insulation, in a plate that heat flows through."""
    lower, sides = rng.uniform(0.1, 0.5, 2), rng.uniform(0.1, 0.4, 2)
    block = Piece(tuple(lower), tuple(lower + sides), between(rng, 1e2, 1e4) ** rng.choice([-1, 1]))
    return Plate((1, 1), conductivity=(block,), held=(side(0, 0),), flux=(side(1, 1),))


def si_units(rng: Generator) -> Plate:
    """Any of the others, from microns to kilometres, in kelvins."""
    others = narrow_coefficient, thin_layer, slot, reentrant_edge, low_biot_number, high_contrast
    units = Units(between(rng, 1e-6, 1e3), between(rng, 0.02, 400), between(rng, 0.1, 50), 293.15)
    return replace(others[rng.integers(len(others))](rng), units=units)


def of_plate(kind: Callable[[Generator], Plate]) -> Callable[[Generator], Draw]:
    def draw(rng: Generator) -> Draw:
        plate = kind(rng)
        found = Draw(plate.problem(), *plate.truth(POINTS, rng), ambient=plate.units.zero)
        problem, parts = plate.in_parts()
        if not parts:
            return found
        flow, mean = zip(*plate.flow_and_mean(), strict=True)
        found = found._replace(flow=Question(problem, parts[0], *flow))
        is_held = isinstance(parts[-1], nl.Dirichlet)  # where the mean is given
        return found if is_held else found._replace(mean=Question(problem, parts[-1], *mean))

    return draw


def absorbing_bead(rng: Generator) -> Draw:
    """A bead in the middle of a ball of tissue, where r · u is a sum of exponentials."""
    radius, background = between(rng, 0.015, 0.06), rng.choice([0, between(rng, 0.1, 3)])
    strength = between(rng, 1, 10) / radius**2
    inner, outer = np.sqrt(background + strength), np.sqrt(max(background, 1e-12))

    def times_r(r: Array | float) -> Array:
        cosh, sinh = np.cosh(outer * (r - radius)), np.sinh(outer * (r - radius))
        return np.tanh(inner * radius) / inner * cosh + sinh / outer

    def absorption(x: Array) -> Array:
        return background + strength * ((x * x).sum(axis=0) < radius**2)

    held, r = nl.Dirichlet(value=1), radius ** rng.random(POINTS)
    problem = nl.Problem(
        nl.Ball([0, 0, 0], 1), conductivity=1, absorption=absorption, dirichlet=held
    )
    return Draw(problem, r[:, None] * _directions(rng), times_r(r) / r / times_r(1.0))


def short_time(rng: Generator) -> Draw:
    """A wall quenched or heated, or a point source switched on, before the far side feels it."""
    time, d, story = between(rng, 1e-5, 3e-3), int(rng.integers(1, 4)), rng.integers(3)
    reach = 2 * np.sqrt(time)
    z = rng.uniform(0, 2, POINTS)
    if story == 0:
        source, r = nl.PointSource([0, 0, 0]), reach * np.maximum(z, 0.1)
        problem = nl.Problem(nl.Ball([0, 0, 0], 1), source, conductivity=1, initial=0)
        return Draw(
            problem, r[:, None] * _directions(rng), erfc(r / reach) / (4 * np.pi * r), 0, time
        )
    box, points = (
        nl.Box([0] * d, [1] * d),
        np.column_stack([reach * z, rng.random((POINTS, d - 1))]),
    )
    if story == 1:
        cold = nl.Dirichlet(lambda x: x[0] == 0)
        problem = nl.Problem(box, conductivity=1, initial=1, dirichlet=cold)
        flow = Question(problem, cold, -1 / np.sqrt(np.pi * time))
        return Draw(problem, points, erf(z), 0, time, flow=flow)
    heater = nl.Flux(lambda x: x[0] == 0, 1)
    problem = nl.Problem(box, conductivity=1, boundary=[heater], initial=0)
    truth = reach * (np.exp(-z * z) / np.sqrt(np.pi) - z * erfc(z))
    return Draw(
        problem, points, truth, 0, time, mean=Question(problem, heater, reach / np.sqrt(np.pi))
    )


def heat_capacity(rng: Generator) -> Draw:
    """A wall of two to four layers of building materials or metals, some way into its warming."""
    layers = int(rng.integers(2, 5))
    thicknesses, k, capacities = (
        np.array([between(rng, *span) for _ in range(layers)])
        for span in [(0.01, 0.2), (0.03, 50), (2e4, 4e6)]
    )
    wall = Wall(np.append(0, thicknesses.cumsum()), k, capacities, between(rng, 2, 50))
    time = between(rng, 0.05, 2) * float((thicknesses * np.sqrt(capacities / k))[:2].sum() ** 2)
    (problem, held, materials), (x, truth, doubts) = wall.problem(), wall.truth(time)
    chosen = rng.permutation(len(x))[:POINTS]
    flow = Question(problem, held, truth[-2], doubts[-2])
    mean = Question(problem, materials[1], truth[-1], doubts[-1])
    return Draw(problem, x[chosen, None], truth[chosen], doubts[chosen].max(), time, 0, flow, mean)


def narrow_on_a_background(rng: Generator) -> Draw:
    """A small heater in a disc or a ball that is heated all over, by Green's function."""
    d = int(rng.integers(2, 4))
    radius, power = between(rng, {2: 0.001, 3: 0.006}[d], 0.03), between(rng, 0.1, 3)
    center, x = (rng.uniform(-1, 1, (n, d)) * 0.9 / d**0.5 for n in (1, POINTS))
    volume = {2: np.pi, 3: 4 * np.pi / 3}[d] * radius**d

    def source(x: Array) -> Array:
        return 1 + power / volume * (((x - center.T) ** 2).sum(axis=0) < radius**2)

    def potential(r: Array) -> Array:
        return -np.log(r) / (2 * np.pi) if d == 2 else 1 / (4 * np.pi * r)

    r, size = np.linalg.norm(x - center, axis=1), np.linalg.norm(center)
    heater = potential(np.maximum(r, radius)) + np.maximum(radius**2 - r**2, 0) / (2 * d * volume)
    image = potential(np.linalg.norm(size * x - center / size, axis=1))
    problem = nl.Problem(nl.Ball([0] * d, 1), source, conductivity=1, boundary=[nl.Dirichlet()])
    return Draw(problem, x, (1 - (x * x).sum(axis=1)) / (2 * d) + power * (heater - image))


def high_dimension(rng: Generator) -> Draw:
    """A Gaussian blob that spreads in a cube of 4 to 12 dimensions, by the method of images."""
    d, width, time = int(rng.integers(4, 13)), between(rng, 0.02, 0.3), between(rng, 0.01, 0.2)
    center = rng.uniform(0.3, 0.7, (d, 1))
    x = center + width * rng.normal(size=(d, POINTS)) * rng.integers(2)
    images = (2 * np.arange(-4, 5) + np.array([center, -center]))[..., None]

    def density(x: Array, variance: float) -> Array:
        gaussians = np.exp(-((x[:, None] - images) ** 2) / (2 * variance))
        return (gaussians.sum(axis=(0, 2)) / np.sqrt(2 * np.pi * variance)).prod(axis=0)

    problem = nl.Problem(nl.Box([0] * d, [1] * d), initial=lambda x: density(x, width**2))
    return Draw(problem, x.clip(0, 1).T, density(x.clip(0, 1), width**2 + time), 0, time)


def singular_contact(rng: Generator) -> Draw:
    """A chequerboard, up to the contrast that is refused, with Kellogg's and Keller's answers."""
    contrast, square = between(rng, 2, 35), nl.Box([-1, -1], [1, 1])
    exponent = 4 / np.pi * np.arctan(contrast**-0.5)
    metal = [nl.Material(nl.Box([a, a], [a + 1, a + 1]), contrast) for a in (-1, 0)]

    def u(x: Array) -> Array:
        quadrant, angle = np.divmod(np.arctan2(x[1], x[0]) % (2 * np.pi), np.pi / 2)
        phase = exponent * (angle - np.pi / 4)
        shape = np.where(quadrant % 2, -np.sqrt(contrast) * np.sin(phase), np.cos(phase))
        return np.where(quadrant % 4 < 2, 1, -1) * np.hypot(*x) ** exponent * shape

    hot, cold = nl.Dirichlet(lambda x: x[0] == -1, 1), nl.Dirichlet(lambda x: x[0] == 1)
    held, plates = (
        nl.Problem(square, conductivity=1, materials=metal, boundary=parts)
        for parts in ([nl.Dirichlet(value=u)], [hot, cold])
    )
    x = rng.uniform(-1, 1, (POINTS, 2)) * 1e-3 ** rng.random((POINTS, 1))
    return Draw(held, x, u(x.T), flow=Question(plates, hot, contrast**0.5))


def steep_coefficient(rng: Generator) -> Draw:
    """A smooth barrier, ramp or well across a rod or a plate, whose truth is a double integral."""
    d, middle, story = int(rng.integers(1, 3)), rng.uniform(0.3, 0.7), rng.integers(3)
    depth, width = rng.uniform(2, 7), between(rng, 0.01, 0.2)

    def k(x: Array) -> Array:
        s = (x[0] - middle) / width
        return np.exp(-depth * [np.exp(-s * s), (1 + np.tanh(s)) / 2, 0 * s][story])

    def drift(x: Array) -> Array:
        """It is −V′ for the potential V below."""
        return np.eye(d)[:, :1] * -np.pi * depth * np.sin(2 * np.pi * (x[0] - middle / 2))

    s = np.linspace(0, 1, 400_001)
    potential = depth * np.sin(np.pi * (s - middle / 2)) ** 2 * (story == 2)
    slopes = cumulative_trapezoid(np.exp(-potential), s, initial=0) * np.exp(potential) / k(s[None])
    rise, held = cumulative_trapezoid(slopes, s, initial=0), nl.Dirichlet(lambda x: x[0] == 1)
    terms = {"conductivity": 1, "drift": drift} if story == 2 else {"conductivity": k}
    problem, x = (
        nl.Problem(nl.Box([0] * d, [1] * d), 1, boundary=[held], **terms),
        rng.random((POINTS, d)),
    )
    flow = Question(problem, held, -slopes[-1] * k(np.ones((1, 1))).item())
    return Draw(problem, x, rise[-1] - np.interp(x[:, 0], s, rise), 1e-7 * rise[-1], flow=flow)


def _directions(rng: Generator) -> Array:
    normals = rng.normal(size=(POINTS, 3))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


KINDS: dict[str, Callable[[Generator], Draw]] = {
    "narrow_coefficient": of_plate(narrow_coefficient),
    "absorbing_bead": absorbing_bead,
    "thin_layer": of_plate(thin_layer),
    "slot": of_plate(slot),
    "reentrant_edge": of_plate(reentrant_edge),
    "low_biot_number": of_plate(low_biot_number),
    "high_contrast": of_plate(high_contrast),
    "si_units": of_plate(si_units),
    "short_time": short_time,
    "heat_capacity": heat_capacity,
    "narrow_on_a_background": narrow_on_a_background,
    "high_dimension": high_dimension,
    "singular_contact": singular_contact,
    "steep_coefficient": steep_coefficient,
    "fronts": fronts,
}


def draw(kind: str, number: int) -> Draw:
    """The problem of this kind and number, which is always the same one."""
    return KINDS[kind](np.random.default_rng([zlib.crc32(kind.encode()), number]))
