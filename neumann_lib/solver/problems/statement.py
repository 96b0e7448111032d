"""`Problem`: what users state, and the checks that turn it into an `Equation`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, get_args
from weakref import WeakKeyDictionary

import numpy as np

from ... import paper
from ...paper.checks import one_of, show
from ..geometry.contract import Domain, Shape, shape_of
from ..geometry.queries import REFLECTING
from ..geometry.sampling import even_cube
from ..runtime.arrays import Array
from .boundary import assign_parts
from .capacity import Capacity, checked_capacity
from .conductivity import (
    check_smooth,
    diffusion_of_conductivity,
    divergence,
    kept_positive,
    vanishes_on_wall,
)
from .equation import Equation
from .functions import PROBES, VECTOR, ZERO, Function, as_probes, checked_tensor
from .materials import MAX_CONTRAST, Material, Media, by_medium, checked_media
from .parts import Dirichlet, Part, names_of, summary_of
from .piecewise import combined
from .point_sources import checked_sources, split_sources
from .rates import checked_absorption, checked_robin, without_vanishing_rates
from .survey import Survey
from .wall_data import NEGLIGIBLE_REST, wall_data

# The `Equation.resolution` due to finite differences of a varying conductivity, as a share of the
# domain's extent.
DIFFERENCE_ERROR = 1e-8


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

    The data may end exactly at the boundary. A point that they miss only by rounding, up to a
    millionth of the domain, gets the value next to it, and never a `fill_value`.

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
            domain's width. It may vanish on an insulated wall, and so may the capacity.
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
            shows its equation, and lists its parts with their areas.
        capacity: the heat capacity C, which is the density times the specific heat. It is positive,
            and 1 by default.

    Example:
        >>> held = nl.Dirichlet(lambda x: x[0] < 0.001, value=20)  # the other end is insulated
        >>> rod = nl.Problem(nl.Box([0], [1]), lambda x: 6 * x[0], conductivity=1, boundary=[held])
        >>> print(nl.solve(rod, [1], tol=1e-4, seed=1).value.round(2))  # u = 20 + 3x − x³
        [22.]
    """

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
        given = dict(locals())
        del given["self"]
        for name, kind in ("dirichlet", Dirichlet), ("boundary", Part), ("materials", Material):
            given[name] = _listed(name, given[name], kind)
        self.domain, self._given = domain, given
        self._equation = _checked_equation(**given)

    @cached_property
    def _equation(self) -> Equation:
        """A pickle holds the arguments alone, so its equation is made on first use."""
        with warnings.catch_warnings(action="ignore"):  # the user has had these warnings
            return _checked_equation(**self._given)

    @property
    def imbalance(self) -> str:
        """What happens if the data of a pure Neumann problem do not balance. It can be assigned.

        Example:
            >>> problem = nl.Problem(nl.Box([0], [1]), source=1)
            >>> problem.imbalance
            'raise'
            >>> problem.imbalance = "subtract"
        """
        return str(self._given["imbalance"])

    @imbalance.setter
    def imbalance(self, choice: str) -> None:
        one_of("imbalance", choice, "raise", "subtract", "keep")
        self._given = self._given | {"imbalance": choice}
        self._equation = replace(self._equation, imbalance=choice)

    def __repr__(self) -> str:
        equation = self._equation
        terms = [datum.name for datum in (equation.source, equation.flux) if not datum.is_zero]
        unlisted = "diffusion", "variable_diffusion", "anisotropy", "concavity"
        terms += [text for name, text in equation.features().items() if name not in unlisted]
        lines = [f"Problem on {self.domain!r} with {', '.join(terms) or 'no data'}"]
        lines += _described_equation(equation)
        lines += _described_parts(equation, parts) if (parts := parts_of(self)) else []
        return "<" + "\n  ".join(lines) + ">"


AnyProblem = Problem | paper.Problem
_RESTATED: WeakKeyDictionary[paper.Problem, Problem] = WeakKeyDictionary()


def as_problem(problem: AnyProblem) -> Problem:
    """A user's problem as a `Problem` of the solver. One of the paper's is restated, once."""
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, paper.Problem):
        raise TypeError(f"problem must be an nl.Problem(domain, ...); got {problem!r:.60}")
    if problem not in _RESTATED:
        held = enumerate(problem.terms["dirichlet"])
        parts = [Dirichlet(problem.parts == number, part.value) for number, part in held]
        _RESTATED[problem] = Problem(problem.domain, **problem.terms | {"dirichlet": parts})
    if (restated := _RESTATED[problem]).imbalance != problem.imbalance:
        restated.imbalance = problem.imbalance
    return restated


def equation_of(problem: AnyProblem) -> Equation:
    """The checked equation behind a user's problem."""
    return as_problem(problem)._equation


def parts_of(problem: AnyProblem) -> list[Any]:
    """The user's own boundary parts. Later ones cover earlier ones."""
    terms = problem.terms if isinstance(problem, paper.Problem) else problem._given
    return [*terms.get("boundary", []), *terms["dirichlet"]]


def materials_of(problem: AnyProblem) -> list[Material]:
    """The user's own materials. Later ones cover earlier ones."""
    return list(as_problem(problem)._given["materials"])


def _listed(name: str, given: Any, kind: Any) -> list[Any]:
    """An argument that may be None, one object of this kind or several, as a new list."""
    listed = [] if given is None else [given] if isinstance(given, kind) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(one, kind) for one in listed):
        kinds = ", ".join(f"nl.{one.__name__}" for one in get_args(kind) or [kind])
        raise TypeError(f"{name} must be a list of {kinds}; got {given!r:.60}")
    return list(listed)


def _checked_equation(
    domain: Domain,
    source: Any,
    conductivity: Any,
    materials: list[Material],
    absorption: Any,
    robin: Any,
    initial: Any,
    capacity: Any,
    **terms: Any,
) -> Equation:
    """Check the arguments of `Problem`, and build its equation."""
    if not isinstance(domain, Domain):
        raise TypeError(
            f"domain must be an nl.Box, nl.Ball, nl.Polygon or nl.Mesh; got {domain!r:.60}"
        )
    if conductivity is None and materials:
        raise ValueError(
            "materials need `conductivity`, in place of `diffusion`, for what none of them "
            "covers, as in Problem(domain, conductivity=1, materials=[...])"
        )
    if conductivity is not None and terms["diffusion"] is not None:
        raise ValueError(
            "give `diffusion` or `conductivity`, not both: conductivity k is for ∇·(k∇u), and "
            "diffusion a for ½ a:∇²u"
        )
    equation = _motion_and_walls(shape_of(domain), **terms)
    if conductivity is not None:
        equation = _with_conductivity(equation, conductivity, materials)
    survey, media, inside = equation.survey, equation.media, equation.probes
    distributed, points = split_sources(source)
    datum = partial(Function, probes=(inside,), shape=equation.shape)
    source = _summed([datum("source", term) for term in distributed or [0.0]])
    equation = replace(
        equation,
        source=by_medium("source", source, materials, media, survey),
        absorption=checked_absorption(absorption, inside, equation.shape),
        robin=checked_robin("robin", robin, survey.wall_probes(), equation),
        point_sources=checked_sources(points, equation.diffusion, media, survey),
        initial=None if initial is None else datum("initial", initial),
        capacity=_capacity(equation, capacity, materials),
    )
    flux, rate = wall_data(equation, [*terms["boundary"], *terms["dirichlet"]])
    equation = replace(equation, flux=flux, robin=rate)
    _check_walls_that_do_not_conduct(equation)
    return without_vanishing_rates(equation)


def _check_walls_that_do_not_conduct(equation: Equation) -> None:
    """Raise unless the boundary is insulated wherever the conductivity vanishes."""
    if not len(
        rows := np.flatnonzero(vanishes_on_wall(equation.smooth_diffusion, equation.survey))
    ):
        return
    x, normals, faces = (array[..., rows] for array in equation.survey.boundary)
    is_open = equation.survey.parts_at(x, faces) != REFLECTING
    for datum in equation.flux, equation.robin:
        usual = np.abs(equation.survey.on_part(datum, REFLECTING)).max()
        is_open |= np.abs(datum(x, normals)) > 1e-9 * usual
    if is_open.any():
        raise ValueError(
            f"the conductivity is zero at {show(x[:, is_open.argmax()])}, so nothing can cross the "
            "wall there. Leave that wall, such as the axis of a body of revolution, insulated."
        )


def _motion_and_walls(
    shape: Shape,
    flux: Any,
    drift: Any,
    diffusion: Any,
    boundary: list[Part],
    dirichlet: list[Dirichlet],
    imbalance: str,
) -> Equation:
    """The equation with these terms alone, and with the boundary divided among the parts."""
    one_of("imbalance", imbalance, "raise", "subtract", "keep")
    walls = assign_parts(shape, boundary, dirichlet)
    survey = Survey(shape, walls.partition.geometry, walls.patches)
    in_parts = {part: found.points for part, found in walls.covered.items()}
    if boundary:  # a Dirichlet value is checked only where later parts leave its part uncovered
        samples = zip(walls.partition.dirichlet_index, walls.partition.samples, strict=True)
        in_parts |= {int(part): found.points for part, (found, _) in samples if found.points.size}
    held = [part for part in (*boundary, *dirichlet) if isinstance(part, Dirichlet)]

    inside = shape.interior_points(even_cube(shape.dimension + 1, PROBES))
    has_drift = not (drift is None or (np.isscalar(drift) and drift == 0))
    b = Function(
        "drift", drift if has_drift else np.zeros(len(inside)), (inside,), (VECTOR,), shape
    )
    a, least, most = checked_tensor(
        "diffusion", 1.0 if diffusion is None else diffusion, inside, shape
    )
    check_smooth(a, survey)
    return Equation(
        **walls._asdict(),
        shape=shape,
        geometry=survey.geometry,
        source=ZERO,
        flux=Function("flux", flux, survey.wall_probes(), shape=shape),
        drift=b,
        diffusion=a,
        dirichlet_values=_dirichlet_values(held, survey, walls.face_parts, in_parts),
        imbalance=imbalance,
        least_diffusion=least,
        most_diffusion=most,
        probes=inside,
        survey=survey,
        has_uniform_law=b.is_zero and a.constant is not None,
        resolution=shape.slack / 8,
    )


def _dirichlet_values(
    listed: Sequence[Dirichlet],
    survey: Survey,
    face_parts: Array,
    points_in_parts: dict[int, Array],
) -> tuple[Function, ...]:
    """Check the value of each Dirichlet part on that part only: elsewhere it may be undefined.

    A part that covers no whole face has some of its points in `points_in_parts`.
    """
    points, _, parts = survey.boundary_probes()
    values = []
    for k, part in enumerate(listed):
        middles = survey.shape.face_probes()[:, face_parts == k].reshape(len(points), -1)
        probes = as_probes(np.hstack([points[:, parts == k], points_in_parts.get(k, middles)]))
        values.append(Function("Dirichlet value", part.value, (probes,), shape=survey.shape))
    return tuple(values)


def _described_equation(equation: Equation) -> list[str]:
    """The equation inside, and the condition on any reflecting wall, with the terms present."""
    inside, wall = "½ a:∇²u", "½ (a∇u)·n"
    if equation.advection is not None:
        inside, wall = "∇·(k∇u)", "(k∇u)·n"
    elif not {"diffusion", "variable_diffusion"} & equation.features().keys():
        inside, wall = "½ Δu", "½ ∂u/∂n"
    inside += " + b·∇u" * (not (equation.advection or equation.drift).is_zero)
    inside += " − c u" * (not equation.absorption.is_zero)
    rate = "C ∂u/∂t" if equation.capacity else "∂u/∂t"
    lines = [f"{inside} = −f" if equation.initial is None else f"{rate} = {inside} + f"]
    if REFLECTING in equation.face_parts or equation.patches:
        lines.append(f"{wall}{' + r u' * (not equation.robin.is_zero)} = g on reflecting walls")
    return lines


def _described_parts(equation: Equation, parts: Sequence[Part]) -> list[str]:
    """A line of text for each boundary part, with its size, and one for any uncovered boundary."""
    d, (rest, *areas) = equation.shape.dimension, equation.partition.areas
    size = {1: "{:g} of the 2 ends", 2: "a length of {:.6g}", 3: "an area of {:.6g}"}.get(
        d, "an area of about {:.2g}"
    )
    lines = [
        f"{name}: {summary_of(part)}, on {size.format(area)}"
        for name, part, area in zip(names_of(parts), parts, areas, strict=True)
    ]
    has_rest = rest > NEGLIGIBLE_REST * equation.shape.surface
    return [*lines, f"the rest: {size.format(rest)}"] if has_rest else lines


def _capacity(equation: Equation, given: Any, materials: Sequence[Material]) -> Capacity | None:
    """The capacity in all media; None if it is 1 everywhere."""
    own = checked_capacity(
        "capacity", 1.0 if given is None else given, (equation.probes,), equation.shape
    )
    own = kept_positive(own, equation.survey)
    whole = by_medium("capacity", own, materials, equation.media, equation.survey, checked_capacity)
    if whole.constant is not None and whole.constant[0] == 1:
        return None
    return Capacity(whole, float(whole(equation.probes_in_all_media).max()))


def _with_conductivity(
    equation: Equation, conductivity: Any, materials: Sequence[Material]
) -> Equation:
    """The equation with the diffusion 2k and the added drift ∇·k, for the conductivity k."""
    shape, survey, b = equation.shape, equation.survey, equation.drift
    k, least, most = checked_tensor("conductivity", conductivity, equation.probes, shape)
    check_smooth(k, survey)
    k = kept_positive(k, survey)
    a, least, most, resolution = (
        diffusion_of_conductivity(k),
        2 * least,
        2 * most,
        equation.resolution,
    )
    if (media := checked_media(materials, a, survey, equation.probes)) is not None:
        a, resolution = media.diffusion_function(), 4 * media.regions.nudge
        least, most = min(least, media.eigenvalues().min()), max(most, media.eigenvalues().max())
        if most > MAX_CONTRAST * least:
            raise ValueError(
                f"the conductivities differ by a factor of {most / least:.3g}, and the limit is "
                f"{MAX_CONTRAST:g}. Past 1000 the answer seldom changes: use that, or leave an "
                "insulator out of the domain."
            )

    drift = b
    if k.constant is None:
        resolution = max(resolution, DIFFERENCE_ERROR * shape.extent)
        drift = k.derived("drift", partial(_whole_drift, b, k, shape, media), VECTOR)
    return replace(
        equation,
        drift=drift,
        advection=b,
        diffusion=a,
        least_diffusion=least,
        most_diffusion=most,
        media=media,
        resolution=resolution,
    )


def _whole_drift(b: Function, k: Function, shape: Shape, media: Media | None, x: Array) -> Array:
    """The user's drift plus ∇·k, which is zero in the materials."""
    return b(x) + divergence(k, shape, x) * (media.at(x) == 0 if media else 1)


def _summed(terms: list[Function]) -> Function:
    """The sum of the source's terms."""
    if len(terms) == 1:
        return terms[0]
    if all(term.constant is not None for term in terms):
        return terms[0].derived("source", sum(float(term.given) for term in terms))
    return combined("source", partial(_sum_at, terms), terms)


def _sum_at(terms: list[Function], x: Array) -> Any:
    return sum(term(x) for term in terms)
