"""The part of the solution that is infinite at point sources, which is known in closed form.

No walk hits a point. So the sum S of the sources' fundamental solutions is subtracted from u.
Then u − S solves a problem without point sources, whose data are f − AS, g − BS and so on, where
A and B are the operators in the domain and on the wall.
"""

from dataclasses import dataclass

import numpy as np

from ..problems.equation import Equation
from ..problems.point_sources import PointSources
from ..runtime.arrays import Array, contiguous
from ..runtime.jit import array_kernel
from ..walks.blocks import SOURCE, Block, data
from .operators import Operator, derivative, sides


@dataclass(frozen=True)
class SingularPart:
    """The singular part S, with the methods of a control variate.

    A source's term is zero in the media that do not touch that source.
    """

    equation: Equation
    sources: PointSources

    def __call__(self, x: Array) -> Array:
        """The values of S at the columns of x."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """The operator applied to S, at the columns of x."""
        (d, m), sources, media = x.shape, self.sources, self.equation.media
        order = max((len(axes) for stencil, _ in operator for axes, _ in stencil), default=0)
        k = sources.conductivities
        # Lengths are in units of about the domain's size, which keeps a logarithm small.
        scales = self.equation.shape.extent / np.sqrt(np.trace(k, axis1=1, axis2=2) / d)
        factors = sources.amplitudes / np.sqrt(np.linalg.det(k)) / (2, 2 * np.pi, 4 * np.pi)[d - 1]
        derivatives = np.zeros(m), np.zeros((d, m * (order > 0))), np.zeros((d, d, m * (order > 1)))
        _add_fundamental_solutions(
            contiguous(x),
            media.at(x) if media else np.zeros(m, np.int64),
            contiguous(sources.points),
            np.linalg.inv(k),
            factors,
            scales,
            sources.touching,
            sources.radius,
            *derivatives,
        )
        total = np.zeros(m)
        for stencil, factor in operator:
            term = sum(constant * derivatives[len(axes)][axes] for axes, constant in stencil)
            total += term if factor is None else term * factor
        return total

    def on_block(self, block: Block) -> Array | float:
        """The left-hand side of a block's equation applied to S, at the block's points."""
        equation = self.equation
        is_plain = equation.diffusion.constant is not None and equation.drift.is_zero
        if block.kind == SOURCE and is_plain and equation.absorption.is_zero:
            return 0.0
        return sum(self.apply(*side) for side in sides(equation, block))


def singular_part(equation: Equation) -> SingularPart | None:
    """The equation's singular part, or None if it has no point sources."""
    return equation.point_sources and SingularPart(equation, equation.point_sources)


def regular_data(equation: Equation, block: Block) -> Array:
    """The data of u − S, at the points of a block."""
    values, singular = data(equation, block), singular_part(equation)
    return values if singular is None else values - singular.on_block(block)


@array_kernel
def _add_fundamental_solutions(
    x: Array,
    media: Array,
    centers: Array,
    inverses: Array,
    factors: Array,
    scales: Array,
    touching: Array,
    radius: float,
    values: Array,
    slopes: Array,
    curvatures: Array,
) -> None:
    """Add the sources' fundamental solutions, and their derivatives, at the columns of x.

    With z the offset from a source, y = k⁻¹z and ρ² = z·y, a source's term is its factor times −ρ,
    −ln(ρ / scale) or 1 / ρ, in one, two or three dimensions. Its gradient is −factor · y / ρ^d.

    The sums go to `values` (m,), `slopes` (d, m) and `curvatures` (d, d, m). Derivatives are
    skipped if their arrays are empty.
    """
    d, y = len(x), np.empty(len(x))
    for j in range(x.shape[1]):
        for s in range(len(factors)):
            if not touching[s, media[j]]:
                continue
            squared, distance = 0.0, 0.0
            for i in range(d):
                y[i] = 0.0
                for k in range(d):
                    y[i] += inverses[s, i, k] * (x[k, j] - centers[k, s])
                squared += y[i] * (x[i, j] - centers[i, s])
                distance += (x[i, j] - centers[i, s]) ** 2
            at_source = distance < radius * radius
            is_cut_off = at_source and d > 1  # the value would be infinite at the source
            rho = np.sqrt(inverses[s, 0, 0]) * radius if is_cut_off else np.sqrt(squared)
            values[j] += factors[s] * (
                -rho if d == 1 else 1 / rho if d == 3 else -np.log(rho / scales[s])
            )
            if at_source or not slopes.size:
                continue
            weight = -factors[s] / (rho if d == 1 else squared if d == 2 else rho * squared)
            for i in range(d):
                slopes[i, j] += weight * y[i]
                for k in range(d if curvatures.size else 0):
                    curvatures[i, k, j] += weight * (inverses[s, i, k] - d * y[i] * y[k] / squared)
