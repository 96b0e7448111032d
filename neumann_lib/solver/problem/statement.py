"""The checks that turn a `Problem` with further terms into a `GeneralEquation`."""

from dataclasses import replace
from typing import Any

from ...domains import Shape
from ...problem.diffusion import checked_tensor
from ...problem.functions import VECTOR, Function
from ...problem.statement import Data, plain_equation, wall_probes
from ...problem.survey import Survey
from ...runtime.arrays import Array
from .boundary import assign_parts
from .conductivity import check_smooth, divergence, doubled
from .contacts import warn_of_point_contacts
from .equation import GeneralEquation, generalised
from .materials import MAX_CONTRAST, checked_media
from .point_sources import checked_sources, split_sources
from .rates import checked_absorption, checked_robin, without_vanishing_rates

DIFFERENCE_ERROR = 1e-8  # of the domain's extent; see `GeneralEquation.resolution`


def general_equation(
    shape: Shape,
    data: Data,
    conductivity: Any = None,
    materials: Any = None,
    absorption: Any = 0.0,
    robin: Any = 0.0,
    initial: Any = None,
) -> GeneralEquation:
    """The paper's equation for these data, with the further arguments of `Problem` added."""
    if conductivity is None and materials:
        raise ValueError(
            "materials need `conductivity`, in place of `diffusion`, for what none of them "
            "covers, as in Problem(domain, conductivity=1, materials=[...])"
        )
    if conductivity is not None and data.diffusion is not None:
        raise ValueError(
            "give `diffusion` or `conductivity`, not both: conductivity k is for ∇·(k∇u), and "
            "diffusion a for ½ a:∇²u"
        )
    boundary = assign_parts(shape, data.dirichlet)
    survey = Survey(shape, boundary.geometry, boundary.patches)
    in_patches = {part: found.points for part, found in boundary.covered.items()}
    equation = generalised(
        plain_equation(data._replace(source=0.0), survey, boundary.face_parts, in_patches)
    )
    if conductivity is not None:
        equation = _with_conductivity(equation, conductivity, materials)
    (spread_out, points), inside = split_sources(data.source), equation.probes
    equation = replace(
        equation,
        source=_summed([Function("source", term, (inside,)) for term in spread_out or [0.0]]),
        absorption=checked_absorption(absorption, inside),
        robin=checked_robin(robin, wall_probes(survey), shape.width, equation.least_diffusion),
        patches=boundary.patches,
        covered=boundary.covered,
        point_sources=checked_sources(points, equation.diffusion, equation.media, survey),
        initial=None if initial is None else Function("initial", initial, (inside,)),
    )
    warn_of_point_contacts(equation)
    return without_vanishing_rates(equation)


def _with_conductivity(
    equation: GeneralEquation, conductivity: Any, materials: Any
) -> GeneralEquation:
    """The equation with the diffusion, and the added drift, that go with these arguments."""
    shape, survey, b = equation.shape, equation.survey, equation.drift
    k, least, most = checked_tensor("conductivity", conductivity, equation.probes)
    check_smooth(k, survey)
    a, least, most, resolution = doubled(k), 2 * least, 2 * most, equation.resolution
    if (media := checked_media(materials, a, survey, equation.probes)) is not None:
        a, resolution = media.diffusion_function(), 4 * media.regions.nudge
        least, most = min(least, media.eigenvalues().min()), max(most, media.eigenvalues().max())
        if most > MAX_CONTRAST * least:
            raise ValueError(
                f"the conductivities differ by a factor of {most / least:.3g}, and the limit is "
                f"{MAX_CONTRAST:g}. Past 1000 the answer seldom changes: use that, or leave an "
                "insulator out of the domain."
            )

    def whole_drift(x: Array) -> Array:
        return b(x) + divergence(k, shape, x) * (media.at(x) == 0 if media else 1)

    if varies := k.constant is None:
        resolution = max(resolution, DIFFERENCE_ERROR * shape.extent)
    return replace(
        equation,
        drift=k.derived("drift", whole_drift, VECTOR) if varies else b,
        diffusion=a,
        least_diffusion=least,
        most_diffusion=most,
        media=media,
        resolution=resolution,
    )


def _summed(terms: list[Function]) -> Function:
    """The sum of the source's terms."""
    if len(terms) == 1:
        return terms[0]
    if all(term.constant is not None for term in terms):
        return terms[0].derived("source", sum(float(term.given) for term in terms))
    slowest = max(terms, key=lambda term: term.is_slow)
    return slowest.derived("source", lambda x: sum(term(x) for term in terms))
