"""Adapts users' callables and SciPy's interpolators to the arguments that the library passes."""

import contextlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.arrays import Array

TIME_NAMES, NORMAL_NAMES = ("t", "time"), ("n", "normal", "normals")
# The classes of scipy.interpolate that take an array with a row for each point.
TAKING_ROWS = (
    "CloughTocher2DInterpolator",
    "LinearNDInterpolator",
    "NdBSpline",
    "NdPPoly",
    "NearestNDInterpolator",
    "RBFInterpolator",
    "RegularGridInterpolator",
)


@dataclass(frozen=True)
class OfPosition:
    """Wraps a function of x alone, so that it can be called with x and the normal n."""

    function: Callable[..., Any]

    def __call__(self, x: Array, *_: Array) -> Any:
        return self.function(x)


@dataclass(frozen=True)
class Interpolated:
    """A SciPy interpolator of several variables, as a function of x of shape (d, m) or (d,)."""

    interpolator: Callable[..., Any]
    # How the interpolator takes points. "rows" is one array (m, d), and "coordinates" is one
    # argument for each coordinate. "grid" is like "coordinates", but also needs grid=False.
    takes: str

    def __call__(self, x: Array, *_: Array) -> Array:
        columns = x.reshape(len(x), -1)
        arguments = [columns.T.copy()] if self.takes == "rows" else columns.copy()
        values = self.interpolator(*arguments, **({"grid": False} if self.takes == "grid" else {}))
        return np.moveaxis(values, 0, -1) if x.ndim == 2 else np.asarray(values[0])


def adapted(
    name: str, given: Callable[..., Any], probes: tuple[Array, ...], may_be_vector: bool
) -> Callable[..., Any]:
    """Wrap `given`, if necessary, so that it takes arguments like the `probes`: (x,) or (x, n).

    Raises a TypeError for an interpolator with the wrong number of variables, or for a function of
    x and time where n would be passed.
    """
    if _is_from_scipy(given):
        if takes := _how_scipy_takes_points(given):
            # A bivariate spline would take a third coordinate for the order of a derivative.
            if takes != "rows" and _parameters(given) is not None and len(probes[0]) != 2:
                raise TypeError(
                    f"{name} is a spline of two variables, but the domain has {len(probes[0])}; "
                    "say which it takes, as in lambda x: spline.ev(x[0], x[1])"
                )
            return Interpolated(given, takes)
        # A vector datum may apply an interpolator of one variable to each coordinate.
        if len(probes[0]) > 1 and not may_be_vector:
            raise TypeError(
                f"{name} is an interpolator of one variable, but the domain has {len(probes[0])}; "
                "say which it takes, as in lambda x: spline(x[0])"
            )
        return OfPosition(given) if len(probes) > 1 else given
    if len(probes) == 1:
        return given
    refuse_time(name, given, among=2)  # a parameter for time would be passed the normal
    return given if _takes_normal(given, probes) else OfPosition(given)


def fill_values(given: Callable[..., Any]) -> Array:
    """What an interpolator gives outside its data, or those that a function names."""
    named = [getattr(given, "__self__", given)]
    with contextlib.suppress(TypeError, ValueError):
        found = inspect.getclosurevars(given)
        named += [*found.nonlocals.values(), *found.globals.values(), *(given.__defaults__ or ())]
    fills = [np.empty(0)]
    for one in filter(_is_from_scipy, named):
        fill = 0.0 if getattr(one, "ext", None) == 1 else getattr(one, "fill_value", None)
        if fill is not None and not isinstance(fill, str):
            fills += map(np.ravel, fill if isinstance(fill, tuple) else [fill])
    values = np.concatenate(fills).real
    return values[~np.isnan(values)]


def refuse_time(name: str, given: Callable[..., Any], among: int | None = None) -> None:
    """Raise a TypeError if `given` looks like a function of (x, t) or (t, x).

    That is judged by the names of its required parameters, or of the first `among` of them.
    """
    names = [p.name for p in _parameters(given) or [] if p.default is p.empty][:among]
    # The first parameter is the position, whatever its name, unless the second is called x.
    candidates = names if names[1:2] == ["x"] else names[1:]
    if any(n in TIME_NAMES for n in candidates):
        raise TypeError(
            f"{name} takes ({', '.join(names)}), but data that vary in time are not supported. "
            "Give it as a function of x alone, or for a flux or robin of x and the normal n. "
            "With `initial`, u still evolves under such data."
        ) from None


def _parameters(given: Any, follow_wrapped: bool = True) -> list[inspect.Parameter] | None:
    """The positional parameters of `given`, or None if it takes *args or has no signature."""
    given = given.pyfunc if isinstance(given, np.vectorize) else given
    try:
        listed = inspect.signature(given, follow_wrapped=follow_wrapped).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind == p.VAR_POSITIONAL for p in listed):
        return None
    return [p for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _takes_normal(given: Callable[..., Any], probes: tuple[Array, ...]) -> bool:
    """Whether `given` takes the normal n as its second argument. `lambda x, h=10: …` does not."""
    if hasattr(given, "nin"):  # a unary ufunc would take n as the array for its output
        return bool(given.nin > 1)
    if (parameters := _parameters(given, follow_wrapped=False)) is None:
        if not _accepts(given, probes):
            return not _accepts(given, probes[:1])
        if len(parameters := _parameters(given) or []) < 2:  # a wrapper may use n itself
            return True
    if len(parameters) < 2:
        return False
    second = parameters[1]
    return second.default is second.empty or second.default is None or second.name in NORMAL_NAMES


def _accepts(given: Callable[..., Any], probes: tuple[Array, ...]) -> bool:
    """Whether `given` can be called on these arguments without a TypeError.

    It is tried on all the points, and then on a single point.
    """
    for chosen in slice(None), 0:
        try:
            with np.errstate(all="ignore"):
                given(*(array[:, chosen].copy() for array in probes))
        except TypeError:
            continue
        except Exception:  # `Function` will meet this error again, and report it
            pass
        return True
    return False


def _is_from_scipy(given: Any) -> bool:
    """Whether `given` is a SciPy interpolator or a method of one, and is not overridden."""
    owner, method = (given.__self__, given.__name__) if inspect.ismethod(given) else (given, None)
    defining = (kind for kind in type(owner).__mro__ if (method or "__call__") in vars(kind))
    return next(defining, object).__module__.startswith("scipy.interpolate")


def _how_scipy_takes_points(given: Any) -> str | None:
    """The value of `Interpolated.takes` for this interpolator, or None if it has one variable."""
    owner = given.__self__ if inspect.ismethod(given) else given
    if any(kind.__name__ in TAKING_ROWS for kind in type(owner).__mro__):
        return "rows"
    if (parameters := _parameters(given)) is None:
        return "coordinates"
    if any(p.name == "grid" for p in parameters):
        return "grid"
    return "coordinates" if sum(p.default is p.empty for p in parameters) > 1 else None
