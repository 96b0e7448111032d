"""The operators on the kinds of block that the solver adds."""

import numpy as np

from ...bases.operators import Operator, derivative, merged, operator, wall_terms
from ...runtime.arrays import Array
from ...walks.blocks import Block
from ..problem.equation import GeneralEquation
from ..walks.blocks import GAP, INITIAL, KINK


def sides(equation: GeneralEquation, block: Block) -> list[tuple[Operator, Array]]:
    """The same for any block, as operators to add up, each with the points at which it applies.

    On an interface there are two: what holds just behind it, less what holds just beyond.
    """
    if block.kind == INITIAL:
        return [(derivative(), block.points)]
    if block.kind not in (KINK, GAP):
        return [(operator(equation, block), block.points)]
    assert equation.media is not None and block.normals is not None
    found = []
    for sign in 1, -1:
        x = block.points - sign * equation.media.regions.nudge * block.normals
        terms = (
            conormal_derivative(equation, x, block.normals) if block.kind == KINK else derivative()
        )
        found.append((scaled(terms, np.full(x.shape[1], float(sign))), x))
    return found


def scaled(terms: Operator, by: Array) -> Operator:
    """An operator times a number at each point."""
    return [term._replace(factor=by if term.factor is None else by * term.factor) for term in terms]


def conormal_derivative(equation: GeneralEquation, x: Array, normals: Array) -> Operator:
    """½ (a n)·∇."""
    return merged(wall_terms(equation, x, normals), x.shape[1])
