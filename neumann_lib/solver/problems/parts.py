"""The kinds of boundary part: the paper's `Dirichlet`, and `Flux` and `Convection`."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...paper.checks import finite
from ...paper.problem import Dirichlet
from ..geometry.contract import Domain
from ..runtime.arrays import Array


@dataclass(frozen=True)
class Flux:
    """A given flow into the domain through a part of the boundary: k ∂u/∂n = `value`.

    Args:
        where: which part of the boundary is meant. `True` means all of it. A region, which is any
            domain, means exactly the boundary that lies in that region. A function of x means the
            boundary on which it is true, less any thin strip that only continues a face round a
            corner: `x[0] < 0.001` is the side x = 0. On a fine mesh it picks whole triangles, and
            above three dimensions it must pick whole faces.
        value: what enters through a unit of area. It is a number, or a function of x or of x and n.
        total: instead of `value`, what enters through the whole part. It is spread evenly over
            what later parts leave uncovered.

    Example:
        >>> heater = nl.Flux(nl.Box([0.4, -1], [0.6, 0]), total=12)
        >>> nl.Problem(nl.Box([0, 0], [1, 1]), conductivity=1, robin=5, boundary=[heater])
        <Problem on Box([0.0, 0.0], [1.0, 1.0]) with flux, a Robin condition
          ∇·(k∇u) = −f
          (k∇u)·n + r u = g on reflecting walls
          Flux part 1: total = 12, on a length of 0.2
          the rest: a length of 3.8>
    """

    where: Domain | Callable[[Array], Any] | bool = True
    value: Any = None
    total: float | None = None

    def __post_init__(self) -> None:
        if (self.value is None) == (self.total is None):
            raise ValueError(
                "give nl.Flux either `value` (what enters through a unit of area) or `total` "
                f"(what enters through the whole part){'' if self.value is None else ', not both'}"
            )
        if self.total is not None and (callable(self.total) or finite("total", self.total).ndim):
            raise TypeError("total must be one number; give a flux that varies as `value`")


@dataclass(frozen=True)
class Convection:
    """Newton's law of cooling on a part of the boundary: k ∂u/∂n = h (ambient − u).

    Args:
        where: the part, as for `Flux`; by default, all of the boundary.
        h: the heat transfer coefficient, zero or more. It is a number, or a function of x or of x
            and n.
        ambient: the value towards which the part draws u, given likewise.

    Example:
        >>> air = nl.Convection(h=10, ambient=20)
        >>> rod = nl.Problem(nl.Box([0], [1]), source=100, conductivity=1, boundary=[air])
        >>> print(nl.solve(rod, [0], tol=1e-3, seed=1).value.round(2))
        [25.]
    """

    where: Domain | Callable[[Array], Any] | bool = True
    h: Any = None
    ambient: Any = 0.0

    def __post_init__(self) -> None:
        if self.h is None:
            raise TypeError(
                "nl.Convection needs the heat transfer coefficient, as in "
                "nl.Convection(h=10, ambient=20)"
            )
        if not callable(self.h) and (finite("h", self.h) < 0).any():
            raise ValueError(
                f"h must be zero or positive; got {self.h}. The condition is "
                "k ∂u/∂n = h (ambient − u), with n outward."
            )


Part = Dirichlet | Flux | Convection


def names_of(parts: Sequence[Part]) -> list[str]:
    """The name of each part in messages and pictures, such as "Flux part 2".

    Each kind of part is numbered separately, from 1.
    """
    counts: Counter[str] = Counter()
    names = []
    for part in parts:
        kind = next(k for k in (Dirichlet, Flux, Convection) if isinstance(part, k)).__name__
        counts[kind] += 1
        names.append(f"{kind} part {counts[kind]}")
    return names


def summary_of(part: Part) -> str:
    """A part's data as a short text, such as "h = 10, ambient varies"."""
    data = {name: given for name, given in vars(part).items() if name != "where"}
    return ", ".join(
        f"{name} varies" if callable(given) else f"{name} = {finite(name, given).item():.6g}"
        for name, given in data.items()
        if given is not None
    )
