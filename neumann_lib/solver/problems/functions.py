"""Wraps users' data, however they are written, as checked functions of many points at once."""

import contextlib
import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...paper.checks import show, warn
from ..geometry.contract import Shape
from ..runtime.arrays import Array
from .callables import adapted, fill_values, refuse_time
from .margins import Margin

# The number of points at which data are tried. It is a large prime, so that the axis of points is
# not mistaken for an axis of coordinates.
PROBES = 251
NUMBER, VECTOR, MATRIX = range(3)  # the rank of a function's value at one point
_SHAPES = {NUMBER: "one number", VECTOR: "{d} components", MATRIX: "a {d} × {d} matrix"}
COVER = (
    "If it is an interpolator, its data must cover the domain: extend them, or use one that "
    "extrapolates, such as NearestNDInterpolator or RBFInterpolator"
)


class Function:
    """A constant or a callable, as a function of points x (d, m), and perhaps of normals n (d, m).

    Args:
        name: the name of the datum in error messages.
        given: the user's constant or callable. Where the probes are (x, n), a callable may still
            take x alone.
        probes: the arguments, (x,) or (x, n), on which a callable is tried to learn how it must be
            called. Without probes, it is trusted to be vectorised.
        ranks: the kinds of value that are allowed, among NUMBER, VECTOR and MATRIX.
        shape: the domain, if the callable need not be defined outside it, even by rounding.

    Attributes:
        constant: the value, with a last axis of length 1, or None if `given` is a callable.
        rank: the kind of value that the function has.
    """

    _margin: Margin | None = None

    def __init__(
        self,
        name: str,
        given: Any,
        probes: tuple[Array, ...] = (),
        ranks: tuple[int, ...] = (NUMBER,),
        shape: Shape | None = None,
    ) -> None:
        if callable(given) and probes:
            self._margin = Margin.of(shape, fill_values(given)) if shape else None
            given = adapted(name, given, probes, VECTOR in ranks)
        self.name, self.given, self.dimension = name, given, len(probes[0]) if probes else 0
        self.ranks, self.rank = ranks, ranks[0]
        self.constant: Array | None = None
        self.call: Callable[..., Any] = given
        self._from_slow = False
        if not callable(given):
            self.constant = self._first_value(given)[..., None]
        elif probes:
            self._learn_how_to_call(probes)
        if probes:
            with np.errstate(all="ignore"):
                self(*probes)

    @property
    def is_zero(self) -> bool:
        """Whether the datum was given as the constant zero."""
        return self.constant is not None and not self.constant.any()

    @property
    def is_slow(self) -> bool:
        """Whether this function, or the one from which it is derived, is called point by point."""
        return self._from_slow or (callable(self.call) and self.call == self._each_point)

    @property
    def plain(self) -> Callable[..., Any]:
        """The callable without the checks, unless they are needed to keep out a fill value."""
        return self if self._margin and len(self._margin.fills) else self.call

    def derived(self, name: str, given: Any, rank: int | None = None) -> "Function":
        """A new `Function` for a constant or a vectorised callable that is built from this one.

        It is not tried on probes, and it inherits `is_slow`.
        """
        other = copy.copy(self)
        other.name, other.given, other.call, other._from_slow = name, given, given, self.is_slow
        other._margin = None
        other.rank = self.rank if rank is None else rank
        other.constant = None if callable(given) else np.asarray(given, float)[..., None]
        return other

    def __call__(self, *args: Array) -> Array:
        """The values, with the points along the last axis; a constant has length 1 there."""
        values, margin = self.constant, self._margin
        if values is None:
            values = margin.values(self._at, *args) if margin else self._at(*args)
        is_finite = _all_finite(values)
        if margin and (len(margin.fills) or not is_finite):
            is_finite = _all_finite(values := margin.mended(values, self._at, *args))
        if not is_finite:
            column = np.nonzero(~np.isfinite(values))[-1][0]
            raise ValueError(
                f"{self.name} is NaN or infinite at {show(args[0][:, column])}; it must be "
                f"finite on all of the domain, boundary included. {COVER}"
            )
        return values

    def _at(self, *args: Array) -> Array:
        return self._stack(self.call(*args), self.rank, args[0].shape[1])

    def _stack(self, result: Any, rank: int, m: int) -> Array:
        """Convert a callable's result for m points to an array of shape (d,) * rank + (m,).

        The result may be a nested list that mixes arrays and numbers.
        """
        d = self.dimension
        if rank and isinstance(result, list | tuple) and len(result) == d:
            return np.array([self._stack(row, rank - 1, m) for row in result])
        if (
            isinstance(result, np.ndarray)
            and result.dtype == float
            and result.shape == (d,) * rank + (m,)
        ):
            return result
        if result is None or np.iscomplexobj(result):
            raise TypeError(f"{self.name} must return real numbers; got {result!r:.60}")
        array, shape = np.asarray(result, dtype=float), (d,) * rank
        if array.shape == (*shape, m):
            return array
        if array.shape == shape:
            return np.broadcast_to(array[..., None], (*shape, m))
        if array.size in (1, m) and d**rank == 1 and array.shape[-1:] in ((), (1,), (m,)):
            return np.broadcast_to(array.ravel(), (*shape, m))
        raise self._wrong_shape(array.shape)

    def _wrong_shape(self, shape: Any) -> ValueError:
        wanted = " or ".join(_SHAPES[rank].format(d=self.dimension) for rank in self.ranks)
        return ValueError(
            f"{self.name} must give {wanted} for each point, with the points along the last axis "
            f"(x has shape (d, m): write x[0], not x[:, 0]); got shape {shape}"
        )

    def _first_value(self, result: Any) -> Array:
        """Convert the result for a single point to an array, and set `rank` from its shape."""
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            value = np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                f"{self.name} must be real numbers, or a function that returns them; "
                f"got {result!r:.60}"
            ) from None
        for rank in self.ranks:
            shape = (self.dimension,) * rank
            if np.squeeze(value).shape == np.empty(shape).squeeze().shape:
                self.rank = rank
                return value.reshape(shape)
        raise self._wrong_shape(value.shape)

    def _learn_how_to_call(self, probes: tuple[Array, ...]) -> None:
        """Set `call` to the fastest way of calling that agrees with calls on single points.

        It is not enough that a call succeeds: a norm without `axis` accepts many points, but mixes
        them up.
        """
        inner = probes  # for a grid that ends just short of the boundary
        if self._margin:
            inner = self._margin.within(probes[0], self._margin.wide), *probes[1:]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for usable in probes, inner:
                with contextlib.suppress(Exception):
                    singly = self._each_point(*usable)
                    break
            else:
                self._learn_rank(inner)
                return
            for call in self.given, self._on_copies, self._transposed:
                if self._agrees(call, usable, singly):
                    self.call = call
                    return
            # Written for many points, it may broadcast wrongly on a point that is not a column.
            with contextlib.suppress(Exception):
                columns = [self._at(*(a[:, [j]] for a in usable)) for j in range(singly.shape[-1])]
                if self._agrees(self.given, usable, np.concatenate(columns, axis=-1)):
                    return
        self.call = self._each_point
        warn(
            f"{self.name} does not work on many points at once, so it is called point by point, "
            "which is slow. Write it for x of shape (d, m): np.exp for math.exp, np.where for if, "
            "axis=0 in sums and norms.",
            UserWarning,
        )

    def _agrees(self, call: Callable[..., Any], probes: tuple[Array, ...], singly: Array) -> bool:
        """Whether one `call` on all the probes gives the values `singly`, and changes no input."""
        arguments = [array.copy() for array in probes]
        try:
            together = self._stack(call(*arguments), self.rank, singly.shape[-1])
            # A single answer for all the points is right only if the function ignores its
            # arguments, in which case it also accepts None.
            if together.strides[-1] == 0:
                self.given(*[None] * len(probes))
        except Exception:
            return False
        rounding = 1e-5 * np.abs(np.nan_to_num(singly)).max()
        untouched = all(map(np.array_equal, arguments, probes))
        return untouched and np.allclose(together, singly, 0, rounding, equal_nan=True)

    def _learn_rank(self, probes: tuple[Array, ...]) -> None:
        """Set `rank` for a function that works on many points, but fails on a single one."""
        try:
            result = self._on_copies(*probes)
        except Exception as error:
            refuse_time(self.name, self.given)
            hint = f". {COVER}" * isinstance(error, ValueError)
            raise TypeError(
                f"{self.name} is called with {'x and n' if len(probes) == 2 else 'x'} of shape "
                f"({self.dimension}, m), and raised {error!r}{hint}"
            ) from error
        for rank in self.ranks:  # if no rank is right, the first call will raise
            with contextlib.suppress(ValueError):
                self._stack(result, rank, probes[0].shape[1])
                self.rank = rank
                return

    def _on_copies(self, *args: Array) -> Any:
        """Call `given` on copies, for a function that changes its arguments."""
        return self.given(*(array.copy() for array in args))

    def _transposed(self, *args: Array) -> Any:
        """Call `given` with points as rows, for a function that was written for shape (m, d)."""
        return np.moveaxis(self.given(*(array.T.copy() for array in args)), 0, -1)

    def _each_point(self, *args: Array) -> Array:
        """Call `given` on one point at a time."""
        columns = zip(*(array.T.copy() for array in args), strict=True)
        values = [self.given(*point) for point in columns]
        shape = self._first_value(values[0]).shape
        return np.moveaxis(np.array(values, dtype=float).reshape(-1, *shape), 0, -1)


@dataclass(frozen=True)
class LessConstant:
    """A function minus a constant. Unlike a closure, it can be pickled with a result."""

    function: Function
    constant: float

    def __call__(self, x: Array) -> Array:
        return self.function(x) - self.constant


ZERO = Function("zero", 0.0)


def _all_finite(values: Array) -> bool:
    """Whether all values are finite. Usually their sum shows it, in one pass without the GIL."""
    flat = values.reshape(-1)
    return math.isfinite(np.einsum("j->", flat)) or bool(np.isfinite(flat).all())


def as_probes(points: Array) -> Array:
    """Exactly PROBES of the columns of `points`, by skipping or repeating some."""
    return points.take(np.arange(PROBES) * points.shape[1] // PROBES, axis=1)


def as_matrices(a: Array, d: int) -> Array:
    """A diffusion's values as matrices (d, d, m). Numbers (m,) become multiples of the identity."""
    return a if a.ndim == 3 else np.eye(d)[:, :, None] * a


def checked_tensor(
    name: str, given: Any, x: Array, shape: Shape | None = None
) -> tuple[Function, float, float]:
    """Check that a coefficient is positive, or symmetric positive definite, at the points x.

    Returns it as a `Function`, with its least and its largest eigenvalue at those points.
    """
    function = Function(name, given, (x,), (NUMBER, MATRIX), shape)
    a = function(x)
    matrices = np.moveaxis(as_matrices(a, 1), -1, 0)
    if np.abs(matrices - matrices.transpose(0, 2, 1)).max() > 1e-9 * np.abs(a).max():
        raise ValueError(f"{name} must be a symmetric matrix; give (a + a.T) / 2, or σ σᵀ")
    eigenvalues = np.linalg.eigvalsh(matrices)
    least = eigenvalues[:, 0]
    if least.min() <= 1e-12 * eigenvalues.max():
        raise ValueError(
            f"{name} must be positive definite, but has eigenvalue {least.min():.3g} at "
            f"{show(x[:, least.argmin()])}; give a positive number or matrix"
        )
    return function, float(least.min()), float(eigenvalues.max())
