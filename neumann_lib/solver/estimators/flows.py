"""The flow ∮ k ∂u/∂n through a part of the boundary.

Let v be the known part of u, e = u − v the remainder, and w any function that is smooth in each
medium. Green's identity for e and w splits the flow into two terms. The first is the flow of v,
minus v's residuals weighted by w, and comes from quadrature. The second is e weighted by the
residuals of w in the adjoint problem, and comes from walks. docs/method.md has the formula.

If w is a fit of the adjoint problem, the second term is a product of two small errors. Where w
misses a Dirichlet value or jumps at an interface, the term involves the normal derivative of e.
With an initial state it also involves ∂e/∂t. These derivatives are finite differences that shrink
with the walks' step, so the two step sizes measure their bias too.

A Dirichlet part always needs a fit w, because no finite difference resolves the unbounded flux at a
rim. For any other part, w = 0 is allowed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..fitting.adjoint import advection_of, decay_rate
from ..fitting.control import Control, KnownPart, at_horizon, residual
from ..fitting.operators import (
    IDENTITY,
    conormal_derivative,
    merged,
    operator,
    points_beside,
    sides,
)
from ..fitting.splines.evolution import LAST_KNOT
from ..fitting.splines.piecewise import PiecewiseCubic
from ..fitting.splines.tree import Tree
from ..geometry.queries import REFLECTING
from ..planning.goal import Goal
from ..problems.equation import Equation
from ..problems.functions import as_matrices
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..walks.blocks import EXIT, FLUX, GAP, KINK, SOURCE, Block, normals_of
from ..walks.quadrature import Average, Lattices
from .functionals import PLANNING_LEVEL, Terms

MOST_HALVINGS = 12  # how often a finite difference may be halved to keep it within its medium
# Walks start this many times `Regions.nudge` from an interface, to be surely on the intended side.
OFF_THE_INTERFACE = 4


class Adjoint(NamedTuple):
    """The adjoint problem of one part, and the fit w."""

    equation: Equation
    fit: PiecewiseCubic


@dataclass(frozen=True)
class Flow:
    """The flow through one boundary part at one time, as a `Functional`."""

    equation: Equation
    part: int
    time: float | None  # None in a steady problem
    tree: Tree  # its cells set the lengths of the finite differences
    # Quadrature on the part; or with an adjoint, on the domain, its boundary and its interfaces.
    lattices: Lattices
    adjoint: Adjoint | None  # None stands for w = 0
    least_for_data: int = 0  # the smallest lattice size that finds the data's narrow features
    control: Control | None = None

    @property
    def least(self) -> int:
        """The smallest lattice size that puts enough points in the cells."""
        return self.lattices.least

    def known(
        self, shift: float, goal: Goal, runner: Runner, rng: np.random.Generator
    ) -> tuple[Average, float]:
        """The flow's quadrature term, and the value that the walks' term would have for e = 1.

        `shift` is ignored: only a pure Neumann problem has one, and no flow depends on it.
        """
        rule = self.terms(self.least, PLANNING_LEVEL, rng)
        mass = sum(float(terms.factors.sum()) for terms in rule)
        lattices = self.lattices._replace(least=max(self.least, self.least_for_data))
        typical = self._typical_adjoint_value(rng)

        def integrand(block: Block) -> Array:
            block = self._timed_and_oriented(block)
            values = self._known_density(block)
            return values - typical * self._gauss_density(block) if typical else values

        return lattices.integral_by_groups(integrand, goal, runner, rng), mass

    def terms(self, size: int, level: int, rng: np.random.Generator) -> Iterator[Terms]:
        """Yield a random quadrature rule for the term of the flow that depends on e."""
        fineness = 4.0 ** (PLANNING_LEVEL - level)
        blocks = self.lattices.blocks(max(size // 4, self.least), rng)
        for block in map(self._timed_and_oriented, blocks):
            x, misfit = block.points, block.weights * self._adjoint_residual(block)
            if block.kind == EXIT:
                inner, to_flux = self._conormal_difference(x, -normals_of(block), fineness)
                baselines = residual(self.equation, self.control, block)
                yield Terms.of(inner, -misfit * to_flux, self.time, baselines)
            elif block.kind == KINK:
                yield from self._interface_terms(block, misfit, fineness)
            elif block.kind == SOURCE and self.time is not None:
                yield from self._terms_in_time(block, misfit, level)
            else:
                yield Terms.of(x, -misfit, self.time)

    def _typical_adjoint_value(self, rng: np.random.Generator) -> float:
        """The mean of w, weighted by the size of v's residual; or 0 if either fit is missing."""
        if self.adjoint is None or self.control is None:
            return 0.0
        weighted = total = 0.0
        for block in self.lattices._replace(surfaces=()).blocks(self.least, rng):
            block = self._timed_and_oriented(block)
            sizes = block.weights * np.abs(residual(self.equation, self.control, block))
            weighted, total = weighted + sizes @ self.adjoint.fit(block.points), total + sizes.sum()
        return float(weighted / total) if total else 0.0

    def _gauss_density(self, block: Block) -> Array:
        """An integrand whose integral is zero, by Gauss's theorem for the flux k∇v of the fit v.

        A multiple of it cancels the rough part of the known density wherever w equals that
        multiple. For metal in air w is nearly constant, and the flow then follows from the balance.
        """
        equation, x = self.equation, block.points
        v = at_horizon(self.control, self.time)
        assert v is not None
        if block.kind == KINK:
            return np.sum([v.apply(*side) for side in sides(equation, block)], axis=0)
        if block.kind != SOURCE:
            return v.apply(conormal_derivative(equation, x, normals_of(block)), x)
        # The equation's operator is −∇·(k∇) − b·∇ + c, so its last two terms are taken off again.
        others = [((((i,), 1.0),), b) for i, b in enumerate(advection_of(equation)(x))]
        others_merged = merged([*others, (IDENTITY, -equation.absorption(x))], x.shape[1])
        return v.apply([*operator(equation, block), *others_merged], x)

    def _known_density(self, block: Block) -> Array:
        """The integrand at a block's points: the flux of v, minus v's residuals times w."""
        equation, x = self.equation, block.points
        values = np.zeros(x.shape[1])
        if block.kind in (FLUX, EXIT) and (own := self._is_on_part(block)).any():
            y, normals = x[:, own], normals_of(block)[:, own]
            v = KnownPart.of(equation, at_horizon(self.control, self.time))
            if block.kind == EXIT:
                values[own] = v.apply(conormal_derivative(equation, y, normals), y)
            else:
                values[own] = equation.flux(y, normals) - equation.robin(y, normals) * v(y)
        if self.adjoint is None:
            return values
        w, misfit = self.adjoint.fit, residual(equation, self.control, block)
        if block.kind == EXIT:
            return values + misfit * self._flux_of_adjoint(block, x)
        if block.kind != KINK:
            return values - misfit * w(x)
        gap = block._replace(kind=GAP)
        behind, beyond = points_beside(equation, block)
        jump = residual(equation, self.control, gap)
        return np.asarray(jump * self._flux_of_adjoint(block, beyond) - misfit * w(behind))

    def _interface_terms(self, block: Block, kink: Array, fineness: float) -> Iterator[Terms]:
        """Yield the terms at an interface, where `kink` is the weighted jump in the flux of w.

        The value of e is taken in the better conductor, and its flux in the worse conductor.
        """
        assert self.equation.media is not None
        gap = block.weights * self._adjoint_residual(block._replace(kind=GAP))
        offset = OFF_THE_INTERFACE * self.equation.media.regions.nudge * normals_of(block)
        behind, beyond = block.points - offset, block.points + offset
        farther, to_flux = self._conormal_difference(beyond, normals_of(block), fineness)
        yield Terms.of(behind, self._normal_drift(block) * gap - kink, self.time)
        yield Terms.of(farther, gap * to_flux, self.time)
        yield Terms.of(beyond, -gap * to_flux, self.time)

    def _terms_in_time(self, block: Block, misfit: Array, level: int) -> Iterator[Terms]:
        """Yield the interior terms at a horizon, with ∫ w C ∂e/∂t by a central difference."""
        assert self.adjoint is not None and self.time is not None
        x, lag = block.points, (LAST_KNOT - 1) * self.time / 2.0 ** max(level + 1, 0)
        weighed = block.weights * self.adjoint.fit(x)
        stored = weighed * self.equation.relative_capacity(x) / (2 * lag)
        yield Terms.of(x, -misfit - weighed * decay_rate(self.equation, x), self.time)
        yield Terms.of(x, stored, self.time + lag)
        yield Terms.of(x, -stored, self.time - lag)

    def _timed_and_oriented(self, block: Block) -> Block:
        """The block with this flow's time, and with interface normals into the worse conductor."""
        if self.time is not None:
            block = block._replace(times=np.full(len(block.weights), self.time))
        if block.kind != KINK:
            return block
        behind, beyond = map(self.equation.mean_diffusion, points_beside(self.equation, block))
        return block._replace(normals=np.where(behind < beyond, -1, 1) * normals_of(block))

    def _is_on_part(self, block: Block) -> Array:
        """Which of a boundary block's points lie on this flow's part."""
        index = self.equation.partition.dirichlet_index[self.part]
        if block.kind == EXIT or index != REFLECTING:
            return np.asarray((block.tags == index) & (index != REFLECTING))
        return self.equation.partition.at(block.points, normals_of(block)) == self.part

    def _adjoint_residual(self, block: Block) -> Array:
        """The residual of w in the adjoint problem, at a block's points."""
        if self.adjoint is not None:
            return residual(*self.adjoint, block)
        return self.equation.robin(block.points, normals_of(block)) * self._is_on_part(block)

    def _normal_drift(self, block: Block) -> Array:
        """The normal velocity b·n at a block's points."""
        return np.asarray(
            (advection_of(self.equation)(block.points) * normals_of(block)).sum(axis=0)
        )

    def _flux_of_adjoint(self, block: Block, x: Array) -> Array:
        """The adjoint flux (k∇w)·n − (b·n) w, with w taken at x, at or beside a block's points."""
        assert self.adjoint is not None
        w, derivative = self.adjoint.fit, conormal_derivative(self.equation, x, normals_of(block))
        return np.asarray(w.apply(derivative, x) - self._normal_drift(block) * w(x))

    def _conormal_difference(
        self, x: Array, normals: Array, fineness: float
    ) -> tuple[Array, Array]:
        """Set up a finite difference for the flux (k∇e)·n at the points x, of shape (d, m).

        Returns points y, a short way from x in the direction k n, and the factors that turn
        e(y) − e(x) into the flux. The distance is at most `fineness` times the cell's side.
        """
        equation, shape = self.equation, self.equation.shape
        k = as_matrices(equation.diffusion(x), len(x)) / 2
        conormals = (k * normals).sum(axis=1)
        strengths = np.linalg.norm(conormals, axis=0)
        directions = conormals / strengths
        lengths = np.minimum(self.tree.sides(self.tree.leaves_at(x)).min(axis=1), shape.width / 4)
        media, rows = equation.media.at(x) if equation.media else None, np.arange(len(lengths))
        # Halve the lengths until a third of each, the longest difference, stays in the medium.
        for _ in range(MOST_HALVINGS):
            y = x[:, rows] + lengths[rows] / 3 * directions[:, rows]
            has_room = shape.contains(y)
            if equation.media is not None and media is not None:
                has_room &= equation.media.at(y) == media[rows]
            if not len(rows := rows[~has_room]):
                break
            lengths[rows] /= 2
        lengths *= min(fineness, 1 / 3)
        return shape.pull_inside(x + lengths * directions), strengths / lengths
