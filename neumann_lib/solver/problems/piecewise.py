"""Functions that are given by a separate term on each boundary part, or in each medium."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.arrays import Array
from .functions import ZERO, Function


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A function whose value at a point is that of the term whose index `locate` returns there."""

    locate: Callable[..., Array]
    terms: tuple[Function, ...]
    # For each term, whether it is known to be nonzero, because it is so at a probe point.
    is_nonzero: tuple[bool, ...]

    def __call__(self, *args: Array) -> Array:
        """The function's values, given the points x, and on the boundary also the normals."""
        numbers = self.locate(*args)
        constants = np.array([0.0 if t.constant is None else t.constant[0] for t in self.terms])
        values = constants[numbers]
        for number, term in enumerate(self.terms):
            if term.constant is None and (own := numbers == number).any():
                values[own] = term(*(array[:, own] for array in args))
        return values


def piecewise(
    name: str,
    locate: Callable[..., Array],
    terms: Sequence[Function | None],
    probes: Sequence[tuple[Array, ...]],
) -> Function:
    """Combine terms into one `Function`, which uses term k wherever `locate` returns k.

    `probes[k]` holds the arguments at which term k is sampled. A term may be None if it is never
    evaluated. If only one term is left, or all are the same constant, the result is that plain
    function and not a `Piecewise`.
    """
    used = [term for term in terms if term is not None] or [ZERO]
    constants = {None if term.constant is None else term.constant[0] for term in used}
    if len(used) == 1 or (len(constants) == 1 and None not in constants):
        return used[0].derived(name, *constants) if None not in constants else used[0]
    complete = tuple(term or ZERO for term in terms)
    is_nonzero = tuple(bool(term(*at).any()) for term, at in zip(complete, probes, strict=True))
    return combined(name, Piecewise(locate, complete, is_nonzero), used)


def combined(name: str, function: Callable[..., Array], terms: Sequence[Function]) -> Function:
    """Wrap a vectorised function of some terms as a `Function`, which is slow if any term is."""
    return max(terms, key=lambda term: term.is_slow).derived(name, function)


def varying_terms(function: Function) -> Iterator[tuple[Function, bool]]:
    """Yield the non-constant terms of a function, which must be searched for narrow features.

    Each term is extended by zero to where the other terms apply, and comes with whether it is known
    to be nonzero somewhere. A function that is not piecewise counts as a single term.
    """
    if not isinstance(whole := function.given, Piecewise):
        if function.constant is None:
            yield function, False
        return
    for term in dict.fromkeys(whole.terms):  # several media may share a term
        if term.constant is None:
            is_nonzero = whole.is_nonzero[whole.terms.index(term)]
            alone = replace(whole, terms=tuple(t if t is term else ZERO for t in whole.terms))
            yield term.derived(term.name, alone), is_nonzero


def is_known_nonzero(function: Function) -> bool:
    """Whether the function is piecewise, and one of its terms was nonzero at a probe point."""
    return isinstance(function.given, Piecewise) and any(function.given.is_nonzero)
