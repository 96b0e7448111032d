"""The law of the sinks: absorption in the domain, and Robin terms on its boundary.

With no Dirichlet part and no drift, integrating the equation gives the heat balance

    ∫ c u + ∮ r u = ∫ f + ∮ g.

So the mean of u under the weights c and r is known without any walk. It takes the place of a pure
Neumann problem's zero mean, and walks can run beside a partner that is drawn from those weights.
"""

import numpy as np

from ..geometry.sampling import lattice_cube, pick
from ..problems.equation import Equation
from ..runtime.arrays import Array
from .blocks import SOURCE, Block, normals_of
from .quadrature import LATTICES, boundary_blocks, interior_block

# Partners are drawn among the weighted points of a lattice, which must have this effective sample
# size.
LEAST_EFFECTIVE_SIZE = 500
MOST_POINTS = 2**18  # the largest such lattice; narrower sinks are left to single walks
FIXED_SHIFT = 0.3  # an arbitrary shift of the lattice, so that planning needs no random numbers


def sink_rates(equation: Equation, block: Block) -> Array:
    """The absorption c at the points of a SOURCE block, or the Robin coefficient r at a wall's."""
    x = block.points
    rates = equation.absorption(x) if block.kind == SOURCE else equation.robin(x, normals_of(block))
    return np.broadcast_to(rates, x.shape[1])


def _sink_rule(equation: Equation, size: int, shift: Array | float) -> tuple[Array, Array]:
    """Points (d, n) of a lattice inside and one on the boundary, weighted by c and r.

    The weights add up to about (∫ c + ∮ r) / volume.
    """
    shape, cube = equation.shape, lattice_cube(equation.shape.dimension + 1, size, shift)
    blocks = []
    if not equation.absorption.is_zero:
        blocks.append(interior_block(shape.interior_points(cube), np.full(size, 1 / size)))
    if not equation.robin.is_zero:
        areas = np.full(size, shape.surface / shape.volume / size)
        blocks += boundary_blocks(equation, *shape.boundary_points(cube, equation.geometry), areas)
    weights = [block.weights * sink_rates(equation, block) for block in blocks]
    return np.hstack([block.points for block in blocks]), np.concatenate(weights)


def mean_sink_rate(equation: Equation) -> float:
    """Roughly, the rate at which the sinks would drain a uniform u."""
    return float(_sink_rule(equation, LATTICES[1], FIXED_SHIFT)[1].sum())


def sink_lattice(equation: Equation, least: float) -> int:
    """The size of a lattice from which to draw partners, or 0 if single walks are better.

    A single walk lasts until the sinks have used up its weight, and a pair until it has crossed
    the domain. The lattice must also have `least` points, so as to see any narrow feature.
    """
    shape, size = equation.shape, LATTICES[1]
    is_balanced = equation.has_uniform_law and not (equation.dirichlet_values or equation.initial)
    while equation.is_damped and is_balanced and size <= MOST_POINTS:
        if size >= least:
            weights = _sink_rule(equation, size, FIXED_SHIFT)[1]
            if weights.sum() * shape.extent**2 > equation.least_diffusion:
                break  # the sinks end a walk before it has crossed the domain
            if weights.sum() ** 2 > LEAST_EFFECTIVE_SIZE * weights @ weights:
                return size
        size *= 2
    return 0


def sink_points(equation: Equation, size: int, count: int, rng: np.random.Generator) -> Array:
    """Points of the sinks' law, drawn among those of a randomly shifted lattice of this size."""
    x, weights = _sink_rule(equation, size, rng.random((equation.shape.dimension + 1, 1)))
    return x[:, pick(weights, rng.random(count))[0]]
