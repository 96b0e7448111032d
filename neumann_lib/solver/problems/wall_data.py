"""Convert `Flux` and `Convection` parts into the flux g and the Robin coefficient r."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..runtime.arrays import Array
from .equation import Equation
from .functions import ZERO, Function, as_probes
from .partition import REST, Partition
from .parts import Convection, Flux, Part, names_of
from .piecewise import combined, piecewise
from .rates import checked_robin

# If the parts leave no more than this share of the boundary, what is left is only rounding error.
NEGLIGIBLE_REST = 1e-9


def wall_data(equation: Equation, parts: Sequence[Part]) -> tuple[Function, Function]:
    """The flux g and the Robin coefficient r on the whole reflecting boundary.

    Where no part applies, they are the equation's own `flux` and `robin`.
    """
    partition, shape = equation.partition, equation.shape
    if not partition.has_reflecting_parts:
        return equation.flux, equation.robin
    has_rest = partition.areas[REST] > NEGLIGIBLE_REST * shape.surface
    fluxes: list[Function | None] = [equation.flux if has_rest else None]
    rates: list[Function | None] = [equation.robin if has_rest else None]
    probes = [
        (as_probes(x), as_probes(normals)) if x.size else equation.survey.wall_probes()
        for (x, normals, _), _ in partition.samples
    ]
    for number, (part, name) in enumerate(zip(parts, names_of(parts), strict=True), start=1):
        flux = rate = None
        if isinstance(part, Flux):
            value = part.value if part.total is None else _spread(part.total, partition, number)
            flux, rate = Function(f"the value of {name}", value, probes[number], shape=shape), ZERO
        elif isinstance(part, Convection):
            rate = checked_robin(f"h of {name}", part.h, probes[number], equation)
            ambient = Function(f"ambient of {name}", part.ambient, probes[number], shape=shape)
            flux = _product(rate, ambient)
        fluxes.append(flux)
        rates.append(rate)
    return (
        piecewise("flux", partition.at, fluxes, probes),
        piecewise("robin", partition.at, rates, probes),
    )


def _spread(total: float, partition: Partition, number: int) -> float:
    """The uniform flux whose integral over the part with this number is `total`."""
    if partition.shape.dimension > 3:
        raise ValueError(
            "above three dimensions a part's area is not known exactly, so `total` cannot be "
            "spread over it; give nl.Flux a `value` for each unit of area"
        )
    return float(np.divide(total, partition.areas[number]))


def _product(one: Function, other: Function) -> Function:
    """The product of two boundary functions, under the name of `other`. Constants are folded."""
    if one.is_zero or other.is_zero:
        return ZERO
    if one.constant is not None and other.constant is not None:
        return other.derived(other.name, one.constant[0] * other.constant[0])
    return combined(other.name, partial(_multiply, one, other), [other, one])


def _multiply(one: Function, other: Function, x: Array, normals: Array) -> Array:
    return one(x, normals) * other(x, normals)
