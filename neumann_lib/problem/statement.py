"""`Problem`: what users state, and the checks that turn it into an `Equation`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..domains import Domain, shape_of
from ..domains.queries import REFLECTING
from ..domains.sampling import even_cube
from ..extension import SolverTerm, has_solver, solver
from ..paper.checks import one_of
from ..runtime.arrays import Array
from .boundary import Dirichlet, assign_faces, listed_parts, picked_faces
from .diffusion import checked_tensor
from .equation import Equation
from .functions import PROBES, VECTOR, Function, as_probes
from .survey import Survey


class Data(NamedTuple):
    """The arguments of `Problem` that belong to the paper's equation, before they are checked."""

    source: Any
    flux: Any
    drift: Any
    diffusion: Any
    dirichlet: Sequence[Dirichlet]
    imbalance: str


class Problem:
    """A linear diffusion problem on a bounded domain.

    With n the outward normal, the equation is::

        ½ a:∇²u + b·∇u − c u = −f    in the domain
        ½ (a∇u)·n + r u = g          on the reflecting boundary
        u = value                    on the Dirichlet boundary

    With a `conductivity` k, the leading terms are ∇·(k∇u) and (k∇u)·n instead. So `conductivity=1`
    and `diffusion=2` both give −Δu = f and ∂u/∂n = g. With an `initial` state, the first line
    becomes C ∂u/∂t = ½ a:∇²u + b·∇u − c u + f, and each call needs a `horizon` at which to read u.
    The paper has only f, g, b, a and the Dirichlet values.

    **Data.** Each datum is a constant, or a function of points x of shape (d, m). A function that
    is written for one point, with `math.exp` or `if`, works too, but slowly and with a warning.
    A `flux` or `robin` function may take the normals n, of shape (d, m), as a second parameter.
    If that parameter has a default, it gets n only if it is named `n` or `normal`, or if its
    default is `None`. Data cannot vary in time, so a function that requires a further parameter
    named `t` or `time` is refused.

    **Interpolators.** These SciPy objects serve as any datum, if their data cover the domain:

    - `RegularGridInterpolator`, `RBFInterpolator`, `LinearNDInterpolator`, `NearestNDInterpolator`
      and `NdBSpline`, in the dimension of their data;
    - `CloughTocher2DInterpolator`, and bivariate splines such as `RectBivariateSpline`, in two;
    - `CubicSpline`, `UnivariateSpline`, `interp1d` and the like, in one. In more dimensions,
      write `lambda x: spline(x[0])`.

    **Pure Neumann problems.** With c = r = 0, no Dirichlet part and no initial state, u is the
    solution of mean zero under the invariant density p. The data must then balance:
    ∫ f p + ∮ g p = 0, including point sources. `imbalance` says what happens if they do not:

    - `"raise"` raises a `ValueError` when the problem is solved, if the imbalance exceeds 0.1% of
      the data's size by five standard errors. The default method subtracts a smaller imbalance.
    - `"subtract"` takes the imbalance off f. It does so with an initial state too, so that the
      mean of u under p stays at its initial value.
    - `"keep"` makes no check, so u(x, T) grows with T. It needs a horizon.

    The data of a problem with an initial state need not balance. With a `horizon` but no initial
    state, u starts from 0, and only a named scheme checks the balance.

    Args:
        domain: an `nl.Box`, `nl.Ball`, `nl.Polygon` or `nl.Mesh`. It is kept as an attribute.
        source: the source f. It may also be an `nl.PointSource`, or a list of terms to be added.
        flux: the flux g, wherever no part of `boundary` or `dirichlet` applies.
        drift: the drift b, with d components.
        diffusion: the coefficient a, which is 1 by default. It is a positive number or a symmetric
            positive definite matrix. A jump in it gets a warning, because that keeps ∇u
            continuous, and not the flux.
        conductivity: the coefficient k, a number or a matrix, in place of `diffusion`. The library
            differentiates a function k, so it refuses a jump, or a step thinner than 3e-4 of the
            domain's width.
        materials: a list of `nl.Material`, of which later ones cover earlier ones. `conductivity`
            applies where there is no material.
        absorption: the rate c, which is zero or positive.
        robin: the coefficient r, which is zero or positive. Like `flux`, it applies wherever no
            part does.
        dirichlet: an `nl.Dirichlet`, or a list of them that do not overlap. These parts cover
            those in `boundary`.
        initial: the state u(x, 0).
        imbalance: `"raise"`, `"subtract"` or `"keep"`, as described above.
        boundary: a list of `nl.Dirichlet`, `nl.Flux` and `nl.Convection` parts, of which later ones
            cover earlier ones. A part that is covered completely is refused. Printing the problem
            lists its parts with their areas.
        capacity: the heat capacity C, which is the density times the specific heat. It is positive,
            and 1 by default.

    Example:
        >>> held = nl.Dirichlet(lambda x: x[0] < 0.001, value=20)  # the other end is insulated
        >>> rod = nl.Problem(nl.Box([0], [1]), lambda x: 6 * x[0], conductivity=1, boundary=[held])
        >>> print(nl.solve(rod, [1], tol=1e-4, seed=1).value.round(2))  # u = 20 + 3x − x³
        [22.]
    """

    # The user's own objects, by which `flow` and `integrate` recognise a part or a material.
    # The defaults serve problems that earlier releases pickled.
    _parts: tuple[Any, ...] = ()
    _materials: tuple[Any, ...] = ()

    def __init__(
        self,
        domain: Domain,
        source: Any = 0.0,
        flux: Any = 0.0,
        *,
        drift: Any = None,
        diffusion: Any = None,
        conductivity: Any = None,
        materials: Any = None,
        absorption: Any = 0.0,
        robin: Any = 0.0,
        dirichlet: Dirichlet | Sequence[Dirichlet] | None = None,
        initial: Any = None,
        imbalance: str = "raise",
        boundary: Any = None,
        capacity: Any = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise TypeError(
                f"domain must be an nl.Box, nl.Ball, nl.Polygon or nl.Mesh; got {domain!r:.60}"
            )
        one_of("imbalance", imbalance, "raise", "subtract", "keep")
        self.domain = domain
        shape, parts = shape_of(domain), listed_parts(dirichlet)
        data = Data(source, flux, drift, diffusion, parts, imbalance)
        solver_terms = {"conductivity": conductivity, "materials": materials, "initial": initial}
        solver_terms |= {"boundary": boundary, "capacity": capacity}
        solver_terms = {name: term for name, term in solver_terms.items() if term is not None}
        rates = {"absorption": absorption, "robin": robin}
        solver_terms |= {name: rate for name, rate in rates.items() if not _is_zero(rate)}
        if needs := _needs_solver(data, solver_terms):
            self._equation: Equation = solver(needs).general_equation(shape, data, **solver_terms)
            self._parts = (*_as_tuple(boundary), *parts)
            self._materials = _as_tuple(materials)
        else:
            self._parts = tuple(parts)
            picked = [
                picked_faces(shape, part.where, f"Dirichlet part {number}")
                for number, part in enumerate(parts, start=1)
            ]
            face_parts = assign_faces(shape, picked)
            survey = Survey(shape, shape.geometry(face_parts))
            self._equation = plain_equation(data, survey, face_parts, {})

    @property
    def imbalance(self) -> str:
        """What happens if the data of a pure Neumann problem do not balance. It can be assigned.

        Example:
            >>> problem = nl.Problem(nl.Box([0], [1]), source=1)
            >>> problem.imbalance
            'raise'
            >>> problem.imbalance = "subtract"
        """
        return self._equation.imbalance

    @imbalance.setter
    def imbalance(self, choice: str) -> None:
        one_of("imbalance", choice, "raise", "subtract", "keep")
        self._equation = replace(self._equation, imbalance=choice)

    def __repr__(self) -> str:
        equation = self._equation
        terms = [datum.name for datum in (equation.source, equation.flux) if not datum.is_zero]
        unlisted = "diffusion", "variable_diffusion", "anisotropy", "concavity"
        terms += [text for name, text in equation.features().items() if name not in unlisted]
        lines = [f"Problem on {self.domain!r} with {', '.join(terms) or 'no data'}"]
        if self._parts and has_solver():
            lines += solver("this list").described_parts(equation, self._parts)
        return "<" + "\n  ".join(lines) + ">"


def equation_of(problem: Problem) -> Equation:
    """The checked equation behind a user's problem."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an nl.Problem(domain, ...); got {problem!r:.60}")
    return problem._equation


def parts_of(problem: Problem) -> tuple[Any, ...]:
    """The boundary parts of a problem. Later ones cover earlier ones."""
    return problem._parts


def materials_of(problem: Problem) -> tuple[Any, ...]:
    """The materials of a problem. Later ones cover earlier ones."""
    return problem._materials


def _as_tuple(given: Any) -> tuple[Any, ...]:
    return () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)


def _is_zero(given: Any) -> bool:
    return bool(np.isscalar(given) and given == 0)


def _needs_solver(data: Data, solver_terms: dict[str, Any]) -> str | None:
    """Name, for an error message, the first argument that the paper's equation lacks, if any."""
    if solver_terms:
        return f"`{next(iter(solver_terms))}`"
    if isinstance(data.source, list | tuple | SolverTerm):
        return "a source of several terms"
    if any(isinstance(part.where, Domain) for part in data.dirichlet):
        return "a region as `where`"
    return None


def plain_equation(
    data: Data, survey: Survey, face_parts: Array, points_in_parts: dict[int, Array]
) -> Equation:
    """Check the data of the paper's equation, and make the `Equation`.

    `face_parts` gives the Dirichlet part of each face. A part that covers no whole face must have
    some of its points in `points_in_parts`, so that its value can be tried there.
    """
    shape = survey.shape
    inside = shape.interior_points(even_cube(shape.dimension + 1, PROBES))
    has_drift = not (data.drift is None or _is_zero(data.drift))
    b = Function("drift", data.drift if has_drift else np.zeros(len(inside)), (inside,), (VECTOR,))
    a, least, most = checked_tensor(
        "diffusion", 1.0 if data.diffusion is None else data.diffusion, inside
    )
    if a.constant is None and has_solver():  # the solver warns if the diffusion jumps
        solver("this check").check_smooth(a, survey)
    return Equation(
        shape=shape,
        face_parts=face_parts,
        geometry=survey.geometry,
        source=Function("source", data.source, (inside,)),
        flux=Function("flux", data.flux, wall_probes(survey)),
        drift=b,
        diffusion=a,
        dirichlet_values=_dirichlet_values(data.dirichlet, survey, face_parts, points_in_parts),
        imbalance=data.imbalance,
        least_diffusion=least,
        most_diffusion=most,
        probes=inside,
        survey=survey,
        has_uniform_law=b.is_zero and a.constant is not None,
    )


def _boundary_probes(survey: Survey) -> tuple[Array, Array, Array]:
    """A few boundary points, with their normals and their parts."""
    cube = even_cube(survey.shape.dimension + 1, PROBES)
    points, normals, faces = survey.shape.boundary_points(cube, survey.geometry)
    return points, normals, survey.parts_at(points, faces)


def wall_probes(survey: Survey) -> tuple[Array, Array]:
    """Points and normals at which to try out boundary data.

    They lie on the reflecting faces, or on any face if none reflects.
    """
    points, normals, parts = _boundary_probes(survey)
    keep = (parts == REFLECTING) | (parts != REFLECTING).all()
    return as_probes(points[:, keep]), as_probes(normals[:, keep])


def _dirichlet_values(
    listed: Sequence[Dirichlet],
    survey: Survey,
    face_parts: Array,
    points_in_parts: dict[int, Array],
) -> tuple[Function, ...]:
    """Check the value of each Dirichlet part on that part only: elsewhere it may be undefined."""
    points, _, parts = _boundary_probes(survey)
    values = []
    for k, part in enumerate(listed):
        middles = survey.shape.face_probes()[:, face_parts == k].reshape(len(points), -1)
        probes = as_probes(np.hstack([points[:, parts == k], points_in_parts.get(k, middles)]))
        values.append(Function("Dirichlet value", part.value, (probes,)))
    return tuple(values)
