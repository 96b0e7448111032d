"""`CustomScheme`: a user writes one step in NumPy, and the library runs and scores the walks."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...paper.checks import one_of, positive, show
from ..geometry.queries import NO_FACE, REFLECTING, nearest_walls
from ..problems.equation import Equation
from ..problems.functions import PROBES, as_matrices
from ..runtime.arrays import Array, contiguous, fingerprint
from ..schemes.scheme import Scheme, first_unhandled
from ..walks.batch import Batch
from ..walks.blocks import EXIT, FLUX, Block
from ..walks.walkers import DEAD, drop_dead, record_sources

BATCH_NUMBERS = 2**16  # walkers × dimension in a batch; enough to make Python's overhead small
CHECKED_STEPS = 8  # trial steps that are taken before any walk, to check and identify the step
ROUNDING = 1e-9  # a step may end outside the domain by this fraction of its extent
# The `Equation.features` that a step may declare.
HANDLES = (
    *("dirichlet", "partial_faces", "concavity", "materials", "absorption", "robin", "initial"),
    *("drift", "diffusion", "anisotropy", "variable_diffusion"),
)


class Wall(NamedTuple):
    """A place on the boundary for each of m points, as `Motion.wall` returns it.

    Attributes:
        point: the places, of shape (d, m).
        normal: the outward normals there, of shape (d, m). At a vertex of a polygon or a mesh, the
            normal lies along the line to the given point.
        distance: the distance from each given point to its wall, of shape (m,). It is negative if
            the point is outside.
        part: the number of the Dirichlet part at each place, from 0; or −1 where the wall reflects.
    """

    point: Array
    normal: Array
    distance: Array
    part: Array

    @property
    def is_dirichlet(self) -> Array:
        """A mask of the places that lie on a Dirichlet part, where a walk ends."""
        return np.asarray(self.part != REFLECTING)


class Motion:
    """What a step may ask about the problem. Points x are columns, shape (d, m).

    Attributes:
        faces: the number of faces. A box has 2d, of which 2i and 2i + 1 are the ends of axis i.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, self.faces = equation, len(equation.geometry.parts)

    def drift(self, x: Array) -> Array:
        """b(x), shape (d, m)."""
        return np.broadcast_to(self._equation.drift(x), x.shape)

    def diffusion(self, x: Array) -> Array:
        """The matrices a(x), shape (d, d, m)."""
        return np.broadcast_to(as_matrices(self._equation.diffusion(x), len(x)), (len(x), *x.shape))

    def wall(self, x: Array, face: int | None = None) -> Wall:
        """The nearest wall to each point; outside a box, the face that it overshoots most.

        If `face` is given, the wall is that face instead. The distance is then measured to the
        face's whole plane, which only suits a box.
        """
        equation, x = self._equation, np.asarray(x, float)
        if x.ndim != 2 or len(x) != equation.shape.dimension or not np.isfinite(x).all():
            raise ValueError(f"wall takes finite points of shape ({equation.shape.dimension}, m)")
        if face is not None and face not in range(self.faces):
            raise ValueError(f"face must be None, or from 0 to {self.faces - 1}; got {face!r}")
        chosen = NO_FACE if face is None else face
        feet, normals, faces = nearest_walls(equation.geometry, x, face=chosen)
        distance = np.einsum("ij,ij->j", feet - x, normals)
        if face is None and not equation.shape.fills_bounding_box:
            # The nearest point may be a vertex, where the normal is the direction from x to it.
            gaps = np.linalg.norm(feet - x, axis=0)
            apart = gaps > ROUNDING * equation.shape.extent + 16 * equation.shape.slack
            distance[apart] = (np.where(equation.shape.contains(x), 1, -1) * gaps)[apart]
            normals[:, apart] = (feet - x)[:, apart] / distance[apart]
        return Wall(feet, normals, distance, equation.survey.parts_at(feet, faces))


Contacts = Sequence[tuple[Wall, Array]]


@dataclass(frozen=True)
class CustomScheme(Scheme):
    """A scheme of your own, made from a function that takes one step with many walkers.

    `step(x, dt, rng, motion)` gets the positions x of m walkers, of shape (d, m), and a NumPy
    generator from which it must draw all its random numbers. It returns the new positions, which
    must lie in the domain, and a list of *contacts* in order of time. A contact is a pair: a wall,
    and the local time V that each walker spent on it, of shape (m,). The wall pushes by ½ a n dV.

    The library scores dt · f where the step starts, and V · g at each contact. The first contact
    with V > 0 on a Dirichlet part ends the walk. All walkers take steps of the same duration.

    The step learns about the problem from `motion`:

    - `motion.wall(x)` is the nearest wall. It has a `point` and an outward `normal`, of shape
      (d, m), and a `distance` and `is_dirichlet`, of shape (m,). The distance is negative outside
      the domain. At a vertex of a polygon or a mesh, the normal lies along the line to x.
    - `motion.wall(x, face)` is the same for one face, numbered from 0 to `motion.faces` − 1. Faces
      2i and 2i + 1 of a box are the ends of axis i. The distance is measured to the face's whole
      plane, which only suits a box.
    - `motion.drift(x)` is b, of shape (d, m), and `motion.diffusion(x)` is a, of shape (d, d, m).

    Args:
        step: such a function, or an object that can be called in the same way.
        dt: the duration of a step. The library shortens it if need be, to land on each horizon.
        handles: what the step is valid for, besides Brownian motion reflected in a convex domain:
            `"dirichlet"`, `"drift"`, `"diffusion"` and so on; docs/limits.md has the list. A
            problem that has anything else is refused, and the message gives the name to declare.

    Example:
        >>> def projection(x, dt, rng, motion):
        ...     x, contacts = x + np.sqrt(dt) * rng.normal(size=x.shape), []
        ...     for _ in range(len(x)):  # in a corner, one wall after another
        ...         wall = motion.wall(x)
        ...         push = np.maximum(-wall.distance, 0)
        ...         x = x - push * wall.normal
        ...         contacts.append((wall, 2 * push))
        ...     return x, contacts
        >>> scheme = nl.CustomScheme(projection, dt=0.01, handles=["dirichlet"])
        >>> estimate = nl.solve(nl.examples.mixed(0.1), [0, 0], scheme=scheme, paths=2000, seed=1)
        >>> print(estimate.value.round(1))
        [1.]
    """

    step: Callable[[Array, float, np.random.Generator, Motion], tuple[Array, Contacts]]
    dt: float
    handles: Collection[str] = ()

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise TypeError(
                f"step must be a function of (x, dt, rng, motion); got {self.step!r:.60}"
            )
        names = [self.handles] if isinstance(self.handles, str) else self.handles or ()
        object.__setattr__(self, "handles", tuple(names))
        for name in self.handles:
            one_of("a name in handles", name, *HANDLES)
        object.__setattr__(self, "dt", positive("dt", self.dt))

    def check(self, equation: Equation) -> None:
        if unhandled := first_unhandled(equation, self.handles):
            raise ValueError(
                f"this problem has {unhandled[1]}, which the scheme does not declare. If its step "
                f'is valid for that, add "{unhandled[0]}" to `handles`; if not, use nl.Euler.'
            )
        if self.identity(equation) != self.identity(equation):
            raise ValueError(
                "the step gave two results for one seed. It must draw from its argument `rng` "
                "alone, and keep nothing from one call to the next."
            )
        starts, rngs = equation.probes[:, [0] * PROBES], map(np.random.default_rng, (0, 1))
        one, other = (self._checked_step(equation, starts, self.dt, rng)[0] for rng in rngs)
        if not np.ptp(one, axis=1).any() and (one != other).any():
            raise ValueError(
                "the step moves all walkers alike. Draw for each, as in rng.normal(size=x.shape)."
            )
        for kind, starts in zip(
            ("reflecting", "Dirichlet"), _points_on_walls(equation), strict=True
        ):
            contacts = self._trial_steps(equation, starts)[1] if starts.size else []
            met = [time[wall.is_dirichlet == (kind == "Dirichlet")] for wall, time in contacts]
            if starts.size and not any(time.any() for time in met):
                raise ValueError(
                    f"walkers that start on a {kind} wall got no contact with it. The step must "
                    "report a local time V > 0 there, which scores the flux or ends the walk."
                )

    def identity(self, equation: Equation) -> list[Any]:
        """Identify the step by the results of a few trial steps, and not by its source code."""
        ends, contacts = self._trial_steps(
            equation, np.hstack([equation.probes, *_points_on_walls(equation)])
        )
        results = [ends, *(wall.point * np.sign(time) for wall, time in contacts)]
        results += [time for _, time in contacts]
        return [fingerprint([self.dt, *(result.astype(np.float32) for result in results)])]

    def _trial_steps(self, equation: Equation, x: Array) -> tuple[Array, Contacts]:
        """Take a few steps from x with a fixed seed. Returns the ends and all the contacts."""
        rng, contacts = np.random.default_rng(0), list[tuple[Wall, Array]]()
        for _ in range(CHECKED_STEPS):
            end, found = self._checked_step(equation, x, self.dt, rng)
            x = equation.shape.pull_inside(end)
            contacts += found
        return x, contacts

    def batch_paths(self, equation: Equation, horizons: Array | None) -> int:
        return BATCH_NUMBERS // equation.shape.dimension

    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        batch = Batch(equation, self.dt, starts, horizons, rng, False)
        while batch.start_block():
            found = [block for _ in batch.single_steps() for block in self._advance(batch, rng)]
            by_kind = ([block for block in found if block.kind == kind] for kind in (FLUX, EXIT))
            yield from batch.end_block(_concatenated(blocks) for blocks in by_kind if blocks)

    def _advance(self, batch: Batch, rng: np.random.Generator) -> Iterator[Block]:
        """Take one step with the live walkers, and yield blocks of their contacts and exits."""
        walkers, shape, count = batch.walkers, batch.equation.shape, batch.walkers.count
        x, slots = walkers.x[:, : count["live"]], walkers.slots[: count["live"]]
        walkers.dt[:] = batch.dt
        record_sources(walkers, batch.sources)
        end, contacts = self._checked_step(batch.equation, x, batch.dt, rng)
        for wall, local_time in contacts:
            met = np.flatnonzero((local_time > 0) & (slots != DEAD))
            if len(pushed := met[wall.part[met] == REFLECTING]):
                tags = np.full(len(pushed), count["filled"], np.int32)
                place, normal = wall.point[:, pushed], wall.normal[:, pushed]
                yield Block(FLUX, place, local_time[pushed], slots[pushed], normal, tags)
            if len(left := met[wall.part[met] != REFLECTING]):
                place, normal = wall.point[:, left], wall.normal[:, left]
                yield Block(EXIT, place, np.ones(len(left)), slots[left], normal, wall.part[left])
                slots[left] = DEAD
        x[:] = shape.pull_inside(end)
        misses = np.abs(end - x).max(axis=0) * (slots != DEAD)
        if misses.max() > ROUNDING * shape.extent + 16 * shape.slack:
            raise ValueError(
                f"the step left a walker outside the domain, at {show(end[:, misses.argmax()])}. "
                "It must bring every walker back, also from beyond two walls in a corner."
            )
        drop_dead(walkers)
        count["rounds"] -= 1

    def _checked_step(
        self, equation: Equation, x: Array, dt: float, rng: np.random.Generator
    ) -> tuple[Array, Contacts]:
        """Call the user's step, and check the form of its result."""
        result = self.step(x.copy(), dt, rng, Motion(equation))
        try:
            end, contacts = result
            end = np.asarray(end, float)
            contacts = [(wall, np.asarray(local_time, float)) for wall, local_time in contacts]
            is_valid = end.shape == x.shape and all(
                isinstance(wall, Wall) and wall.distance.shape == local_time.shape == x.shape[1:]
                for wall, local_time in contacts
            )
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid:
            raise TypeError(
                "the step must return the new positions, shape (d, m), and a list of pairs: a wall "
                "that motion.wall gave for all m walkers, and their local times on it, shape (m,)"
            )
        local_times = np.array([local_time for _, local_time in contacts])
        if not (np.isfinite(end).all() and np.all((local_times >= 0) & (local_times < np.inf))):
            raise ValueError("the step must give finite positions, and finite local times V ≥ 0")
        return end, contacts


def _points_on_walls(equation: Equation) -> list[Array]:
    """Two arrays of points: some on the reflecting boundary, and some on Dirichlet parts."""
    points, _, faces = equation.survey.boundary
    reflects = equation.survey.parts_at(points, faces) == REFLECTING
    return [points[:, chosen][:, :PROBES] for chosen in (reflects, ~reflects)]


def _concatenated(blocks: list[Block]) -> Block:
    """Concatenate blocks of the same kind into one block."""
    columns = zip(*(block[1:6] for block in blocks), strict=True)
    points, weights, slots, normals, tags = (np.concatenate(arrays, axis=-1) for arrays in columns)
    return Block(blocks[0].kind, contiguous(points), weights, slots, normals, tags)
