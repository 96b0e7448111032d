"""The paper's walk on spheres on any plane domain.

The walk is that of `paper/spheres.py`. Its code is compiled a second time, with the solver's
geometric queries in place of those for boxes and balls.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ... import paper
from ...paper import blocks, spheres
from ...paper.domains import NO_FACE, REFLECTING
from ..geometry import queries
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.jit import inline, kernel, subroutine
from ..walks.blocks import Block
from .scheme import Scheme, first_unhandled

HANDLED = "diffusion", "dirichlet", "concavity"  # the `Equation.features` that it accepts


class Walls(NamedTuple):
    """What the paper's kernel reads of the walls, and the geometry behind them."""

    d: int
    parts: Array
    geometry: Any
    point: Array  # this and the next are scratch vectors
    vector: Array


@inline
def _held(values: Array, scratch: Array) -> Array:
    """The two coordinates in a field of the paper's flight, copied to a vector of length 2."""
    scratch[0], scratch[1] = values[0], values[1]
    return scratch


@inline
def clearance(walls: Walls, z: complex) -> float:
    walls.point[0], walls.point[1] = z.real, z.imag
    return queries.nearest(walls.geometry, walls.point, np.inf)[0]


@inline
def nearest_face(walls: Walls, point: Array) -> int:
    return queries.nearest(walls.geometry, _held(point, walls.point), np.inf)[1]


@inline
def depth(walls: Walls, face: int, point: Array) -> float:
    return queries.face_depth(walls.geometry, face, _held(point, walls.point))


@inline
def project(walls: Walls, face: int, point: Array, flight: Any) -> None:
    queries.project(walls.geometry, face, _held(point, walls.point), walls.vector, True)
    _held(walls.point, flight.foot)
    _held(walls.vector, flight.normal)


@subroutine
def aim(walls: Walls, flight: Any, z: complex, move: complex) -> tuple[complex, int, bool]:
    """As the paper's `aim`, but a move that ends inside may yet have crossed a wall."""
    point, vector = walls.point, walls.vector
    # The ray starts just inside, or rounding could send a jump along the wall out through it.
    start = z - walls.geometry.slack / 2 * complex(flight.normal[0], flight.normal[1])
    point[0], point[1], vector[0], vector[1] = start.real, start.imag, move.real, move.imag
    fraction, face = queries.first_hit(walls.geometry, point, vector)
    return z + fraction * move, face, face != NO_FACE and walls.parts[face] != REFLECTING


_SCOPE = vars(spheres) | {"aim": aim}


def _rebound(function: Any) -> Any:
    """A copy of one of the paper's functions, which looks up global names in `_SCOPE`."""
    return FunctionType(getattr(function, "py_func", function).__code__, _SCOPE)


_SCOPE["domains"] = ModuleType("queries")
vars(_SCOPE["domains"]).update(
    clearance=clearance, nearest_face=nearest_face, depth=depth, project=project
)
_SCOPE["leave_wall"] = subroutine(_rebound(spheres.leave_wall))
_SCOPE["walk_on_spheres"] = kernel(_rebound(spheres.walk_on_spheres))


@dataclass(frozen=True)
class GeneralSpheres(Scheme):
    """The solver's form of an `nl.WalkOnSpheres`."""

    given: paper.WalkOnSpheres

    def check(self, equation: Equation) -> None:
        d, unhandled = equation.shape.dimension, first_unhandled(equation, HANDLED)
        if obstacle := f"dimension {d}" if d != 2 else unhandled and unhandled[1]:
            raise ValueError(
                "nl.WalkOnSpheres serves the Laplacian in the plane, but this problem has "
                f"{obstacle}; use nl.Euler, or leave out `scheme` for the default method"
            )
        self.given.check(_as_seen_by_spheres(equation))

    def identity(self, equation: Equation) -> list[Any]:
        return self.given.identity()

    def batch_paths(self, equation: Equation, horizons: Array | None) -> int:
        last = np.inf if horizons is None else horizons[-1]
        return self.given.batch_paths(_as_seen_by_spheres(equation), last)

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        geometry, times = equation.geometry, np.array([np.inf] if horizons is None else horizons)
        walls = Walls(2, geometry.parts, geometry, np.empty(2), np.empty(2))
        batch = blocks.new_batch(walls, starts, times, np.float64)
        sources = _rebound(paper.WalkOnSpheres.walk)(
            self.given, _as_seen_by_spheres(equation), batch, rng
        )
        for kind, x, weights, slots, normals, notes, steps in blocks.all_blocks(batch, sources):
            block = Block(kind, x, weights[0], slots.astype(np.int32), normals, steps=steps)
            if kind != blocks.SOURCE:
                yield block._replace(tags=notes.astype(np.int32))
            else:  # the centres of the spheres are kept for one walker, which is traced
                centers = np.array([notes.real, notes.imag]) if starts.shape[1] == 1 else None
                yield block._replace(positions=centers)


def _as_seen_by_spheres(equation: Equation) -> Any:
    """The attributes of a `paper.Problem` that `WalkOnSpheres` reads."""
    shape, a = equation.shape, equation.most_diffusion
    return SimpleNamespace(
        domain=paper.domains.Domain(shape.lower, shape.upper, shape.volume, shape.surface),
        is_brownian=True,
        is_pure_neumann=equation.is_pure_neumann,
        most_diffusion=a,
        crossing_time=shape.extent**2 / a,
    )
