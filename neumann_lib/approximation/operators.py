"""The two sides of the problem's equations, at the points of a block."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, contiguous
from ..blocks import EXIT, FLUX, Block
from ..problem import Problem

Stencil = tuple[tuple[tuple[int, ...], float], ...]  # Σ constant · derivative along these axes


class Term(NamedTuple):
    stencil: Stencil
    factor: Array | None = None  # one for each point


Operator = list[Term]


def derivative(*axes: int) -> Operator:
    return [Term(((axes, 1.0),))]


def data(problem: Problem, block: Block) -> Array:
    """The right-hand side: f, g or the Dirichlet value."""
    x = block.points
    if block.kind == EXIT:
        values = np.empty(x.shape[1])
        for part, value in enumerate(problem._values):
            if (mine := np.asarray(block.tags) == part).any():
                values[mine] = value(x[:, mine])
        return values
    if block.kind == FLUX:
        assert block.normals is not None
        values = problem._flux(x, block.normals)
    else:
        values = problem._source(x)
    return np.full(x.shape[1], values[0]) if len(values) == 1 else contiguous(values)


def operator(problem: Problem, block: Block) -> Operator:
    """The left-hand side: what takes the solution to `data`."""
    if block.kind == EXIT:
        return derivative()
    x, axes = block.points, range(len(block.points))
    a = problem._diffusion(x)
    terms: list[tuple[Stencil, Array]]
    if block.kind == FLUX:
        assert block.normals is not None
        conormal = a * block.normals if a.ndim == 1 else (a * block.normals).sum(axis=1)
        terms = [((((i,), 0.5),), conormal[i]) for i in axes]
        terms.append(((((), 1.0),), problem._robin(x, block.normals)))
    else:
        if a.ndim == 1:
            terms = [(tuple(((i, i), -0.5) for i in axes), a)]
        else:
            pairs = [(i, k) for i in axes for k in range(i + 1)]
            terms = [((((i, k), -0.5 if i == k else -1.0),), a[i, k]) for i, k in pairs]
        terms += [((((i,), -1.0),), b) for i, b in enumerate(problem._drift(x))]
        terms.append(((((), 1.0),), problem._absorption(x)))
    # All constant terms together cost one evaluation.
    fixed = [(stencil, float(f[0])) for stencil, f in terms if len(f) < x.shape[1]]
    constant = tuple((order, c * f) for stencil, f in fixed if f for order, c in stencil)
    varying = [Term(stencil, f) for stencil, f in terms if len(f) == x.shape[1]]
    return [Term(constant), *varying] if constant or not varying else varying
