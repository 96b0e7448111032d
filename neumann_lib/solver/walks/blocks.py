"""The kinds of block that the solver adds to the paper's three."""

import numpy as np

from ...problem import Equation
from ...runtime.arrays import Array
from ...walks.blocks import EXIT, Block, data
from ..problem.equation import GeneralEquation

# The points of INITIAL score the initial state. Those of KINK and GAP lie between materials, have
# as normals the way that the walker went, and score how far the flux and u jump there. The solution
# has no such jumps, so they matter only to a control variate.
INITIAL, KINK, GAP = range(EXIT + 1, EXIT + 4)
KINDS = range(GAP + 1)


@data.register
def _data(equation: GeneralEquation, block: Block) -> Array:
    if block.kind < INITIAL:
        return data.dispatch(Equation)(equation, block)
    values = np.zeros(block.points.shape[1])
    if block.kind == INITIAL and equation.initial is not None:
        values += equation.initial(block.points)
    return values
