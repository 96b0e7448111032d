"""Opens the pickles of releases up to 1.2, which name the modules and classes of their time.

None of those modules exists now. In their stand-ins, a public name is the present class, and any
other name is an inert `Relic`. A public object that is given relics converts them to its present
state, so that nothing of them remains.
"""

import functools
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from ... import paper, solver
from ...paper.problem import Dirichlet
from ..estimators.spectral import Solution
from ..fitting.global_fit import NO_POLES
from ..fitting.splines.tree import Lookup, Tree
from ..geometry.regions import BALL, BOX
from ..planning.plan import SPLINE_FIELDS
from ..runtime.arrays import Array
from .format_2 import lookup_of

FOLDERS = ["automatic", "bases", "calls", "domains", "problem", "solvers", "walks"]
FOLDERS += ["solver.domains", "solver.fits", "solver.problem"]
NAMED_TUPLES = """Approximation BallGeometry Body BoxGeometry BoxTree Capacity Coverage FacetTree
Grid Interpolation Lookup MeshGeometry Patches PointSources PolygonGeometry Regions Solution Tips
Tree Triangles"""
PUBLIC = {"Table": paper.exit_law.Table} | vars(paper) | vars(solver)


def spec_of(name: str) -> ModuleSpec | None:
    """The specification of a stand-in, if an earlier release had a module of this name."""
    inner = name.partition(".")[2] + "."
    is_earlier = inner.startswith(("paper.section", *(f"{folder}." for folder in FOLDERS)))
    loader: Any = _Loader
    return ModuleSpec(name, loader, is_package=True) if is_earlier else None


class _Loader:
    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        """Return None, so that Python creates an ordinary empty module."""

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        vars(module)["__getattr__"] = _class_named


@functools.cache
def _class_named(name: str) -> type:
    if name.startswith("__"):
        raise AttributeError(name)
    if isinstance(public := PUBLIC.get(name), type):
        return public
    if name in NAMED_TUPLES.split():
        return type(name, (tuple,), {"__new__": lambda kind, *row: tuple.__new__(kind, row)})
    return type(name, (Relic,), {})


class Relic:
    """An object of a class that is gone. It has its attributes, and None for any other name."""

    def __init__(self, *_: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)


def _is(thing: Any, name: str) -> bool:
    """Whether a relic is of this class, or is a `partial` of the function of this name."""
    return (
        getattr(thing.func if type(thing) is functools.partial else type(thing), "__name__", "")
        == name
    )


def _set_state(self: Any, state: dict[str, Any]) -> None:
    """The `__setstate__` of the public classes that held relics."""
    if isinstance(shape := state.get("_shape"), Relic):
        own = _domain(shape, state.get("_body"))
        state = {
            k: v for k, v in state.items() if k not in ("_shape", "_body", "_count", "_summary")
        }
        state |= vars(own)
    elif isinstance(state.get("_function"), Relic | tuple):
        state = vars(_field(state))
    elif isinstance(equation := state.get("_equation"), Relic):
        if issubclass(type(self), paper.Problem):  # an example could have the solver's terms
            self.__class__ = solver.Problem
        given = _arguments(equation, state["domain"])
        if "_parts" in state:  # the user's own objects, by which `flow` knows them
            given["boundary"], given["materials"] = (
                [*state["_parts"]],
                [*state.get("_materials", ())],
            )
        state = {k: v for k, v in state.items() if k not in ("_equation", "_parts", "_materials")}
        state["_given"] = given
    vars(self).update(state)


_HOLDERS = paper.domains.Domain, paper.examples.Example, solver.Problem, solver.Field
for _kind in _HOLDERS:
    _kind.__setstate__ = _set_state  # type: ignore[union-attr]


def _domain(shape: Any, body: Any = None) -> Any:
    """The domain that had this shape."""
    if _is(shape, "BoxShape"):
        return paper.Box(shape.lower, shape.upper)
    if _is(shape, "BallShape"):
        return paper.Ball(shape.center, shape.radius)
    if _is(shape, "PolygonShape"):
        return solver.Polygon(shape.rings[0], shape.rings[1:])
    (tree, corners, origins), mesh = shape.triangles, object.__new__(solver.Mesh)
    vertices, faces = body or np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    paper.domains.Domain.__init__(mesh, shape.lower, shape.upper, shape._volume, shape._surface)
    vars(mesh).update(_vertices=vertices, _faces=faces.reshape(-1, 3))
    vars(mesh).update(_corners=corners[origins.argsort()], _tolerance=tree[4])
    return mesh


def _given(function: Any) -> Any:
    """The constant or the callable of the user's that a `Function` was made from."""
    given = function.given
    if _is(given, "LessConstant") or _is(given, "OfPosition"):
        return _given(given.function) if isinstance(given.function, Relic) else given.function
    if _is(given, "_sum_at"):
        return [_given(term) for term in given.args[0]]
    return given.interpolator if _is(given, "Interpolated") else given


def _term(function: Any, number: int) -> Any:
    """The `Function` that applies on a boundary part or in a medium; number 0 is the rest."""
    return function.given.terms[number] if _is(function.given, "Piecewise") else function


def _arguments(equation: Any, domain: Any) -> dict[str, Any]:
    """The arguments of a `Problem` that has this equation."""
    media, capacity = equation.media, equation.capacity and equation.capacity[0]
    a, k = media.background if media else equation.diffusion, None
    if a.name == "conductivity":
        k = _given(a.given.args[0]) if _is(a.given, "_times_two") else a.given / 2

    def own(function: Any, medium: int) -> Any:
        is_own = function and _term(function, medium) is not _term(function, 0)
        return _given(_term(function, medium)) if is_own else None

    materials = [
        solver.Material(
            _domain(shape),
            np.squeeze(media.diffusions[..., m - 1]) / 2,
            own(capacity, m),
            own(equation.source, m),
        )
        for m, shape in enumerate(media.shapes if media else (), start=1)
    ]
    source, flux = _given(_term(equation.source, 0)), _given(_term(equation.flux, 0))
    if points := equation.point_sources:
        source = source if isinstance(source, list) else [source]
        source += map(solver.PointSource, points[0].T, points[1])
    return {
        "domain": domain,
        "source": source,
        "flux": 0.0 if _is(flux, "_multiply") else flux,  # then one Convection covers everything
        "drift": _given(equation.advection or equation.drift),
        "diffusion": _given(a) if k is None else None,
        "conductivity": k,
        "materials": materials,
        "absorption": _given(equation.absorption),
        "robin": _given(_term(equation.robin, 0)),
        "initial": equation.initial and _given(equation.initial),
        "imbalance": equation.imbalance,
        "capacity": capacity and _given(_term(capacity, 0)),
        "dirichlet": [],
        "boundary": _parts(equation),
    }


def _parts(equation: Any) -> list[Any]:
    """Boundary parts that divide the boundary as in this equation."""
    values, partition = [*map(_given, equation.dirichlet_values)], equation.all_parts
    if partition is None:  # all are Dirichlet parts. Release 1.1 kept their regions packed.
        packed, numbers = equation.patches or (None, [None])
        regions = {part: _unpacked(packed, k) for k, part in enumerate(numbers[1:])}
        return [
            Dirichlet(regions.get(k, equation.face_parts == k), v) for k, v in enumerate(values)
        ]
    parts: list[Any] = []
    for number, index in list(enumerate(partition.dirichlet_index))[1:]:
        region, rate = partition.regions.get(number), _term(equation.robin, number)
        where, flux = (
            _domain(region) if region else partition.owners == number,
            _given(_term(equation.flux, number)),
        )
        if index >= 0:
            parts.append(Dirichlet(where, values[index]))
        elif _is(flux, "_multiply"):
            parts.append(solver.Convection(where, *map(_given, flux.args)))
        elif callable(h := _given(rate)) or h:
            parts.append(solver.Convection(where, h, flux and flux / h))
        else:
            parts.append(solver.Flux(where, flux))
    return parts


def _unpacked(regions: Any, row: int) -> Any:
    """The domain in this row of a `Regions`, whose facets are known only by their planes."""
    (lower, upper, kind), (_, planes, _, groups, tolerance) = (
        (a[row] for a in regions[:3]),
        regions[3],
    )
    if kind in (BOX, BALL):
        radius = (upper[0] - lower[0]) / 2
        return paper.Box(lower, upper) if kind == BOX else paper.Ball((lower + upper) / 2, radius)
    d = len(lower)
    meeting = planes[groups == row + 1][
        :, [[0, 1], [0, 2]] if d == 2 else [[0, 1, 3], [0, 1, 2], [0, 2, 3]]
    ]
    x = np.linalg.solve(meeting[..., :d], meeting[..., 3:]).reshape(-1, d)
    facets = np.reshape([min(near) for near in KDTree(x).query_ball_point(x, tolerance)], (-1, d))
    if d == 3:
        return solver.Mesh(x, facets)
    return solver.Polygon(shapely.build_area(shapely.multilinestrings(x[facets])))


def _field(state: dict[str, Any]) -> solver.Field:
    """The field that had this state."""
    equation, function, cost = (
        state["_equation"],
        state["_function"],
        (state["steps"], state["seconds"]),
    )
    problem = object.__new__(solver.Problem)
    problem.domain, problem._given = state["domain"], _arguments(equation, state["domain"])
    if (system := state.get("_system")) is not None:
        basis, nodes, lagrange = system.interpolation
        facts = {
            "basis": _basis(basis),
            "nodes": nodes,
            "lagrange": lagrange,
            "sums": system.sums,
            "paths": 0,
            "seed": state["_seed"],
        }
        rows = state["_equations"].reshape(len(state["nodes"]), -1, len(state["nodes"]))
        coefficients = function[3 if _is(function, "Solution") else 1]
        solution = Solution(state["nodes"], state["values"], rows, coefficients)
        return solver.SpectralField(problem, facts, solution, cost)
    jumps = state.get("_jumps", equation.probes[:, :0])
    return solver.Field(
        problem, _fit(function.terms[0], equation), state["_shift"], state["_error"], jumps, cost
    )


def _basis(basis: Any) -> dict[str, Array]:
    """The `Basis.record` of a `Basis` or of `Polynomials`."""
    poles, degrees = basis.poles or NO_POLES, (basis.polynomials or basis).degrees
    return {"degrees": degrees} | {
        name: getattr(poles, name) for name in ("poles", "scales", "slopes")
    }


def _fit(control: Any, equation: Any) -> dict[str, Any]:
    """The `control_record` of a control, with its horizons if it depends on time."""
    if _is(control, "Approximation"):
        fit = _basis(control[0]) | {"coefficients": control[1], "excess": control[2]}
        return {f"global.{name}": entry for name, entry in fit.items()}
    if _is(control, "Evolution"):
        in_time = {"time.knots": control.knots, "time.amplitudes": control.amplitudes}
        return _fit(control.shapes, equation) | in_time | {"horizons": control.horizons}
    lookup = control.lookup or lookup_of(control.rows, equation)
    fit = dict(zip(Tree._fields + Lookup._fields, (*control.tree, *lookup), strict=True))
    fit |= {name: getattr(control, name) for name in SPLINE_FIELDS}
    return {f"spline.{name}": entry for name, entry in fit.items()}
