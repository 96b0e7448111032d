"""A user's `Field`, in the form that the search for extremes and the export use."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..fitting.control import KnownPart
from ..fitting.operators import derivative
from ..fitting.splines.evolution import Evolution
from ..fitting.splines.piecewise import PiecewiseCubic
from ..fitting.splines.tree import Tree, base_tree
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..tuning import JUMP_RADIUS


class FittedField(NamedTuple):
    """The field u = `function` − `shift`, with its equation."""

    equation: Equation
    function: Any  # with a method `apply(operator, x)`
    shift: float
    jumps: Array  # (d, n): points at which the Dirichlet values jump

    def __call__(self, x: Array) -> Array:
        """u at the columns of x, which must lie in the domain."""
        return self.derivative(x) - self.shift

    def derivative(self, x: Array, *axes: int) -> Array:
        """The derivative of `function` along these axes, at the columns of x."""
        return np.asarray(self.function.apply(derivative(*axes), np.ascontiguousarray(x)))

    @property
    def tree(self) -> Tree:
        """The tree of the splines' boxes. For a global fit, the coarsest tree for the domain."""
        for term in self.function.terms if isinstance(self.function, KnownPart) else ():
            fit = term.shapes if isinstance(term, Evolution) else term
            if isinstance(fit, PiecewiseCubic):
                return fit.tree
        return base_tree(self.equation.shape)

    @property
    def source_points(self) -> Array:
        """The positions (d, n) of the point sources."""
        sources = self.equation.point_sources
        return self.equation.probes[:, :0] if sources is None else sources.points

    def is_near_jump(self, x: Array) -> Array:
        """Which columns of x are so near to a jump that the fit may overshoot beyond its error."""
        return is_within(x, self.jumps, JUMP_RADIUS * self.equation.shape.extent)


def is_within(x: Array, centers: Array, radius: float) -> Array:
    """Which columns of x are nearer than `radius` to a column of `centers`."""
    if not centers.size:
        return np.zeros(x.shape[1], bool)
    return np.isfinite(KDTree(centers.T).query(x.T, distance_upper_bound=radius)[0])
