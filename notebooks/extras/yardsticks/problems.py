"""Problems of the kinds that people bring, each with a truth that was found without walks.

All but the first three have diffusion 2 or a conductivity, so
the equation is the engineer's: −∇·(k∇u) = f, k ∂u/∂n = g.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.optimize import brentq

import neumann_lib as nl
from neumann_lib import examples

from . import finite_elements as fem
from . import solids

SQUARE, DISC = nl.Box([0, 0], [1, 1]), nl.Ball([0, 0], 1)
L_VERTICES = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
TORSION_CONSTANT = 183251.4  # of the channel, by graded quadratic elements


class Case(NamedTuple):
    """u at one point, and an accuracy that a user might ask for."""

    problem: nl.Problem | nl.paper.Problem
    point: Any
    truth: float
    tol: float
    slack: float = 0.0  # how far off the truth itself may be
    horizon: float | None = None

    def solve(self, **options: Any) -> nl.Estimate:
        """With the case's own `tol`, unless another is given."""
        options = {"tol": self.tol, "horizon": self.horizon} | options
        return nl.solve(self.problem, self.point, **options)


def channel_outline() -> list[tuple[float, float]]:
    """A 200 × 90 steel channel in mm: web 7, flanges 14, root radius 12."""
    angles = np.radians(np.linspace(180, 90, 9))
    root = zip(19 + 12 * np.cos(angles), 74 + 12 * np.sin(angles), strict=True)
    top = [*root, (90, 86), (90, 100), (0, 100)]
    return top + [(x, -y) for x, y in top[::-1]]


def warping_flux(x: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Saint-Venant's boundary condition for the warping of a twisted beam."""
    return x[1] * n[0] - x[0] * n[1]


def lake_outline() -> shapely.Polygon:
    """A made-up lake, 600 km long, with a ragged shore and five islands."""
    rng = np.random.default_rng(2013)

    def ragged(vertices: int, waves: int) -> np.ndarray:
        angles, k = np.linspace(0, 2 * np.pi, vertices, endpoint=False), np.arange(2, waves)
        phases = np.outer(angles, k) + rng.uniform(0, 2 * np.pi, len(k))
        radii = np.exp(np.cos(phases) @ (0.22 / k**0.9))
        return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])

    shore = ragged(300, 70) * [280, 110]
    middles = (-150, 10), (-70, -30), (40, 35), (90, -25), (160, 5)
    return shapely.Polygon(shore, [middle + ragged(16, 5) * [20, 9] for middle in middles])


def bump(x: np.ndarray, center: Any, width: float) -> np.ndarray:
    """A Gaussian of mass 1."""
    squared = sum((row - middle) ** 2 for row, middle in zip(x, center, strict=True))
    return np.exp(-squared / (2 * width**2)) / (2 * np.pi * width**2) ** (len(x) / 2)


def l_shape() -> Case:
    """A source of 1, and one cold side. The truth is from graded quadratic elements."""
    problem = nl.Problem(nl.Polygon(L_VERTICES), 1, dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999))
    return Case(problem, [0.5, -0.5], 3.21619, 1e-3, 1e-5)


def channel() -> Case:
    """The warping at a flange's corner, to 0.1%. The truth is from graded quadratic elements."""
    problem = nl.Problem(nl.Polygon(channel_outline()), flux=warping_flux, diffusion=2)
    return Case(problem, [90, 100], 7042.03, 7, 0.05)


@functools.cache
def lake() -> Case:
    """Heated in the north and cooled in the south, to 1%."""
    outline = lake_outline()
    middle, point = outline.centroid.y, [0, 60]

    def source(x: np.ndarray) -> np.ndarray:
        return (x[1] - middle) / 100

    mesh = fem.polygon_mesh(outline, 2.5, shapely.get_coordinates(outline), levels=1)
    (truth,) = fem.solve(mesh, [point], source, a=2 * np.eye(2))
    problem = nl.Problem(nl.Polygon(outline), source, diffusion=2)
    return Case(problem, point, truth, abs(truth) / 100, abs(truth) / 1000)


def fin(slenderness: float, h: float) -> Case:
    """The tip of a fin 0.1 long, with its base at 100° in air at 20°, by its series."""
    length, k = 0.1, 200
    thickness = length / slenderness
    box = nl.Box([0, -thickness / 2], [length, thickness / 2])
    base = nl.Dirichlet(lambda x: x[0] < 1e-9, 100)
    problem = nl.Problem(box, diffusion=2 * k, robin=h, flux=20 * h, dirichlet=base)
    # u − 20 = Σ c cos(my) X(x) over the roots m, of which only the first reaches the tip.
    half = thickness / 2
    m = brentq(lambda m: m * np.tan(m * half) - h / k, 0, 1 / half, xtol=1e-14)
    c = 2 * np.sin(m * half) / (m * half + np.sin(2 * m * half) / 2)
    tip = 20 + 80 * c / (np.cosh(m * length) + h / (m * k) * np.sinh(m * length))
    return Case(problem, [length, 0], tip, 0.1)


def waves() -> Case:
    """u = cos 12πx cos 12πy."""
    k = 12 * np.pi
    problem = nl.Problem(
        SQUARE, lambda x: 2 * k * k * np.cos(k * x[0]) * np.cos(k * x[1]), diffusion=2
    )
    return Case(problem, [0, 0], 1.0, 1e-3)


def chequers() -> Case:
    """A source of ±100 in the four quarters of the square, by its cosine series."""
    k = np.pi * np.arange(1, 4000, 2)
    modes = 4 * np.sin(k / 2) / k * np.cos(0.1 * k)
    problem = nl.Problem(SQUARE, lambda x: 100 * np.sign((x[0] - 0.5) * (x[1] - 0.5)), diffusion=2)
    return Case(
        problem, [0.1, 0.1], 100 * modes @ (1 / np.add.outer(k**2, k**2)) @ modes, 1e-3, 1e-6
    )


def steep_cube() -> Case:
    """u = sin 3x sin 4y exp 5z, which is harmonic."""

    def flux(x: np.ndarray, n: np.ndarray) -> np.ndarray:
        s, c, t, d = np.sin(3 * x[0]), np.cos(3 * x[0]), np.sin(4 * x[1]), np.cos(4 * x[1])
        return np.exp(5 * x[2]) * (3 * c * t * n[0] + 4 * s * d * n[1] + 5 * s * t * n[2])

    problem = nl.Problem(nl.Box([-1] * 3, [1] * 3), flux=flux, diffusion=2)
    return Case(problem, [0.4, 0.4, 0.6], np.sin(1.2) * np.sin(1.6) * np.exp(3), 0.05)


def narrow_source(width: float = 1e-3) -> Case:
    """A Gaussian at the centre of a cold disc, which from outside acts as a point."""
    problem = nl.Problem(
        DISC, lambda x: bump(x, (0, 0), width), diffusion=2, dirichlet=nl.Dirichlet()
    )
    return Case(problem, [0.5, 0], np.log(2) / (2 * np.pi), 1e-3)


def narrow_wells() -> Case:
    """A narrow source and sink in an insulated square. The truth is from Green's function."""
    problem = nl.Problem(
        SQUARE, lambda x: bump(x, (0.25, 0.3), 1e-3) - bump(x, (0.7, 0.8), 1e-3), diffusion=2
    )
    return Case(problem, [0.4, 0.2], 0.3082926, 1e-3, 1e-6)


def narrow_electrodes() -> Case:
    """A unit current in and out of a disc, through two arcs of length 1e-3."""
    problem = nl.Problem(
        DISC, flux=lambda x, n: (abs(x[1]) < np.sin(5e-4)) * np.sign(x[0]) * 1e3, diffusion=2
    )
    return Case(problem, [0.5, 0], np.log(3) / np.pi, 1e-2)


def tiny_disc() -> Case:
    """A disc of radius 1e-4 far from the origin, where rounding is all of the error."""
    radius = 1e-4
    problem = nl.Problem(nl.Ball([3, -2], radius), 1, diffusion=2, dirichlet=nl.Dirichlet())
    return Case(problem, [3, -2], radius**2 / 4, 1e-14)


def end(axis: int, at: float, value: Any = 0) -> nl.Dirichlet:
    """The face at one end of an axis."""
    return nl.Dirichlet(lambda x: abs(x[axis] - at) < 1e-9, value)


def graded_conductor() -> Case:
    """k = 1 + 9x between two plates, so that u is a logarithm."""
    ends = [end(0, 0), end(0, 1, 1)]
    problem = nl.Problem(SQUARE, conductivity=lambda x: 1 + 9 * x[0], dirichlet=ends)
    return Case(problem, [0.5, 0.5], np.log10(5.5), 1e-4)


def layered_wall(dimension: int = 2, k: float = 50, start: float = 0.5, stop: float = 2) -> Case:
    """A heated wall with one cold side, and a layer of conductivity k. The flux is 1 − x."""
    across = dimension - 1
    layer = nl.Material(nl.Box([start] + [0] * across, [stop] + [2] * across), k)
    cube = nl.Box([0] * dimension, [1] * dimension)
    problem = nl.Problem(cube, 1, conductivity=1, materials=[layer], dirichlet=end(0, 0))
    x = np.array([start, min(stop, 0.9), 0.9])
    truth = np.diff(x - x**2 / 2, prepend=0) @ [1, 1 / k, 1]
    return Case(problem, [0.9] + [0.4] * across, truth, truth / 1000)


def round_inclusion(dimension: int = 2, k: float = 10) -> Case:
    """A core of half the radius in a ball, through which a unit current flows along x."""
    origin, mu = [0] * dimension, (1 - k) / (k + dimension - 1)
    core = nl.Material(nl.Ball(origin, 0.5), k)
    problem = nl.Problem(nl.Ball(origin, 1), 0, lambda x, n: n[0], conductivity=1, materials=[core])
    # Outside the core, u is proportional to x (1 + μ (½ / r)^d).
    truth = (1 + mu * 0.5**dimension) / (1 - (dimension - 1) * mu * 0.5**dimension)
    return Case(problem, np.eye(dimension)[0], truth, 1e-3)


def escape_from_disc(angle: float = 0.01) -> Case:
    """The mean time from the centre to a window that reaches this angle either way."""
    window = nl.Dirichlet(nl.Ball([1, 0], 2 * np.sin(angle / 2)))
    problem = nl.Problem(DISC, 1, conductivity=1, dirichlet=window)
    return Case(problem, [0, 0], 0.25 - np.log(np.sin(angle / 2)), 0.01)


def escape_from_ball() -> Case:
    """The same in space, for the angle 0.1. The truth is by Ritz's method on the dual series."""
    window = nl.Dirichlet(nl.Ball([0, 0, 1], 2 * np.sin(0.05)))
    problem = nl.Problem(nl.Ball([0, 0, 0], 1), 1, conductivity=1, dirichlet=window)
    return Case(problem, [0, 0, 0], 11.00027, 0.05, 1e-4)


def point_wells() -> Case:
    """`narrow_wells`, shrunk to points."""
    wells = [nl.PointSource([0.25, 0.3], 1), nl.PointSource([0.7, 0.8], -1)]
    return Case(nl.Problem(SQUARE, wells, conductivity=1), [0.4, 0.2], 0.3082926, 1e-4, 1e-6)


def quenched_ball(time: float = 0.05, radius: float = 0.5) -> Case:
    """A ball at 1 whose surface is held at 0 from time 0, by its series."""
    n = np.arange(1, 200)
    truth = np.sum(-2 * (-1.0) ** n * np.sinc(n * radius) * np.exp(-((n * np.pi) ** 2) * time))
    ball = nl.Problem(nl.Ball([0, 0, 0], 1), conductivity=1, initial=1, dirichlet=nl.Dirichlet())
    return Case(ball, [radius, 0, 0], truth, 2e-3, horizon=time)


@functools.cache
def heat_sink() -> Case:
    """An extruded aluminium sink, 30 mm long, in mm, W and K above the air: the middle of its base.

    12 W enter there, and a fan cools the sides. With its ends insulated, elements on the profile
    give the truth.
    """
    k, h, profile = 0.2, 1e-4, solids.comb()

    def heating(x: np.ndarray, n: np.ndarray) -> np.ndarray:
        return 0.01 * (x[1] < 1e-9)

    def cooling(x: np.ndarray, n: np.ndarray) -> np.ndarray:
        return h * (x[1] > 1e-9) * (n[0] ** 2 + n[1] ** 2)

    mesh = fem.polygon_mesh(profile, 0.5, shapely.get_coordinates(profile), levels=4)
    (truth,) = fem.solve(mesh, [[20, 0]], lambda x: 0, heating, 2 * k * np.eye(2), robin=cooling)
    solid = nl.Mesh(*solids.prism(profile, 30))
    problem = nl.Problem(solid, flux=heating, robin=cooling, conductivity=k)
    return Case(problem, [20, 0, 15], truth, 0.2, 1e-3)


CASES: dict[str, Callable[[], Case]] = {
    "pure": lambda: Case(examples.pure(1), [0, 0], 1 - np.sinh(1) ** 2, 1e-3),
    "mixed": lambda: Case(examples.mixed(1), [0, 0], 1.0, 1e-3),
    "L-shape": l_shape,
    "steel channel": channel,
    "lake with islands": lake,
    "fin, 100:1": functools.partial(fin, 100, 25),
    "fin, 1000:1": functools.partial(fin, 1000, 5),
    "waves": waves,
    "chequered source": chequers,
    "steep cube": steep_cube,
    "narrow source": narrow_source,
    "narrow wells": narrow_wells,
    "narrow electrodes": narrow_electrodes,
    "tiny disc": tiny_disc,
    "graded conductor": graded_conductor,
    "layered wall": layered_wall,
    "round inclusion": round_inclusion,
    "escape from a disc": escape_from_disc,
    "escape from a ball": escape_from_ball,
    "point wells": point_wells,
    "quenched ball": quenched_ball,
    "heat sink": heat_sink,
}


def score(name: str, seed: int) -> float:
    """One run's error in its own standard errors, once the truth's own error is allowed for."""
    case = CASES[name]()
    estimate = case.solve(seed=seed, workers=1, progress=False)
    return float((estimate.value[0] - case.truth) / np.hypot(estimate.stderr[0], case.slack))
