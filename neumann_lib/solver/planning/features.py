"""The narrow features of a problem: those of its data, of its coefficients and of its boundary."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..fitting.singular_part import SingularPart
from ..geometry.contract import Shape
from ..geometry.queries import REFLECTING, nearest_walls
from ..problems.contacts import corners_near, singular_contacts
from ..problems.equation import Equation
from ..problems.functions import NUMBER, Function
from ..problems.piecewise import varying_terms
from ..problems.point_sources import PointSources
from ..problems.search import Feature, Search
from ..problems.wall_data import NEGLIGIBLE_REST
from ..runtime.arrays import Array
from ..runtime.runner import Record, Runner
from ..tuning import (
    AT_A_CORNER,
    MOST_FEATURES,
    NEGLIGIBLE_EFFECT,
    OF_A_FEATURE,
    RELATIVE_TOL,
    SLIGHT_BIOT,
    SLIGHT_REMAINDER,
    SMALL_PART,
    WIDEST_REMAINDER,
)
from ..walks.blocks import EXIT, FLUX, INITIAL, SOURCE
from ..walks.quadrature import LATTICES, Within, boundary_blocks, interior_block
from ..walks.sinks import mean_sink_rate

RAYS, RADII = 32, 24  # the directions, and the halving distances, at which a remainder is sampled


def find_features(equation: Equation, runner: Runner) -> list[Feature]:
    """The narrow features of all the data and coefficients. Warns of a datum that is all zero.

    A coefficient's features come with the longest step that resolves them. Their heights are rates:
    multiplied by the size of u, a rate acts like a source or a flux.
    """
    found = []
    for role, search, may_vanish in searches(equation):
        if role == "capacity" and not equation.has_varying_clock:
            continue
        for feature in search.features(runner, may_vanish):
            if role in ("coefficient", "capacity", "motion"):
                feature = _with_longest_spread(
                    equation, feature._replace(of_motion=role == "motion")
                )
            found.append(feature._replace(kind=INITIAL) if role == "initial" else feature)
    return found


def searches(equation: Equation) -> Iterator[tuple[str, Search, bool]]:
    """Yield a search for each term that varies, with its role and whether it may be all zero."""
    functions = [("datum", Search(equation, equation.source, SOURCE))]
    for part, function in [(REFLECTING, equation.flux), *enumerate(equation.dirichlet_values)]:
        if part in equation.geometry.parts or equation.patches is not None:
            functions.append(("datum", _on_wall(equation, function, part)))
    if equation.initial is not None:
        functions.append(("initial", Search(equation, equation.initial, SOURCE)))
    functions.append(("coefficient", Search(equation, equation.absorption, SOURCE)))
    functions.append(("coefficient", _on_wall(equation, equation.robin, REFLECTING)))
    for role, search in functions:
        yield from ((role, *term) for term in terms_of(search))

    drift, diffusion = equation.drift, equation.smooth_diffusion
    if drift.constant is None:
        speed = drift.derived("drift", lambda x: np.linalg.norm(drift(x), axis=0), NUMBER)
        yield "motion", Search(equation, speed, SOURCE, is_bounded=True), True
    if diffusion.constant is None:  # in its logarithm, a dip stands out as much as a peak
        logarithm = diffusion.derived("diffusion", lambda x: np.log(_trace(diffusion(x))), NUMBER)
        yield "motion", Search(equation, logarithm, SOURCE, is_bounded=True), True
    if equation.capacity is not None:
        for term, _ in varying_terms(equation.capacity.function):
            yield "capacity", Search(equation, term, SOURCE), True


def _on_wall(equation: Equation, function: Function, part: int) -> Search:
    return Search(equation, function, FLUX if part == REFLECTING else EXIT, part)


def terms_of(search: Search) -> Iterator[tuple[Search, bool]]:
    """Yield a search for each varying term of a function, and whether it is known to be nonzero."""
    if search.kind == SOURCE or search.equation.shape.dimension > 1:
        for term, is_nonzero in varying_terms(search.function):
            yield search._replace(function=term), is_nonzero


def _trace(values: Array) -> Array:
    return values if values.ndim == 1 else np.trace(values)


def _with_longest_spread(equation: Equation, feature: Feature) -> Feature:
    """A coefficient's feature, given its `longest_spread`, and a rate as its height."""
    x = equation.shape.pull_inside(feature.center[:, None])
    a = equation.mean_diffusion(x).item()
    # The steepness is 1 / the shortest length over which the coefficients here change u.
    steepness = max(
        float(np.linalg.norm(equation.drift(x))) / a, (equation.absorption(x).item() / a) ** 0.5
    )
    if feature.kind == FLUX:
        steepness = max(steepness, 2 * abs(feature.height) / a)
    if feature.kind != FLUX or steepness * feature.width > SLIGHT_BIOT:
        steepness = max(steepness, 1 / feature.width)
    height = feature.height if feature.kind == FLUX else a * steepness**2
    return feature._replace(height=height, longest_spread=OF_A_FEATURE / steepness)


def stated_features(equation: Equation) -> list[Feature]:
    """The small parts of the boundary, small materials with a source, and singular contacts.

    Walks seldom meet them, whatever their data. They are known exactly, so they need no search.
    """
    if equation.shape.dimension > 3:
        return []
    return _small_parts(equation) + _small_sources(equation) + _contacts(equation)


def _contacts(equation: Equation) -> list[Feature]:
    """Features of no height, which only give the singular contacts small cells."""
    return _distinct_places(*singular_contacts(equation))


def corner_features(equation: Equation, starts: Array, dt: float) -> list[Feature]:
    """Features that shorten the steps at a material's corner, if a start is within a step of it.

    Steps that are wider than that distance err alike, so that two step sizes would hide the bias.
    """
    if equation.media is None or len(starts) not in (2, 3):
        return []
    centers, distances = corners_near(equation, starts, (equation.least_diffusion * dt) ** 0.5)
    places = _distinct_places(centers, np.maximum(distances, AT_A_CORNER * equation.shape.extent))
    return [place._replace(longest_spread=OF_A_FEATURE * place.width) for place in places]


def _distinct_places(centers: Array, sizes: Array) -> list[Feature]:
    """Features of no height, the smallest first, without those that contain a smaller one."""
    found: list[Feature] = []
    for k in np.argsort(sizes, kind="stable"):
        if len(found) == MOST_FEATURES[centers.shape[1]]:
            break
        if all(np.linalg.norm(centers[k] - other.center) > sizes[k] for other in found):
            found.append(Feature(EXIT, centers[k], sizes[k], 0.0, is_stated=True))
    return found


def _small_parts(equation: Equation) -> list[Feature]:
    """Features for the boundary parts that are narrow, or are reflecting and have little area."""
    shape, d, partition = equation.shape, equation.shape.dimension, equation.partition
    if d == 1 or len(partition.dirichlet_index) == 1:
        return []
    found: list[Feature] = []
    for number, index in enumerate(partition.dirichlet_index):
        width = float(partition.areas[number]) ** (1 / (d - 1))
        # Compare with the width: the end of a thin strip is met by all the walks that get there.
        is_small = width < SMALL_PART * shape.width
        is_rare = number and index == REFLECTING and width ** (d - 1) < SMALL_PART * shape.surface
        # Number 0 is the rest of the boundary, which the stated parts may leave empty.
        is_empty = width ** (d - 1) <= NEGLIGIBLE_REST * shape.surface * (not number)
        if not (is_small or is_rare) or is_empty:
            continue
        x, normals, _ = partition.samples[number][0]
        x, normals = x[:, [k := _most_central(x)]], normals[:, [k]]
        if index != REFLECTING:
            found.append(Feature(EXIT, x[:, 0], width, equation.dirichlet_values[index](x).item()))
            continue
        flux, rate = equation.flux(x, normals).item(), equation.robin(x, normals).item()
        found.append(Feature(FLUX, x[:, 0], width, flux, is_stated=True))
        if is_small and rate:
            found.append(_with_longest_spread(equation, Feature(FLUX, x[:, 0], width / 2, rate)))
    return found


def _small_sources(equation: Equation) -> list[Feature]:
    """Features for the materials that have a source of their own and a small volume."""
    shape, media, found = equation.shape, equation.media, []
    if media is None:
        return []
    for number in equation.materials_with_source:
        zone = Within(media.shapes, media.regions, [number])
        x, volumes = zone.rule(shape, LATTICES[1], np.random.default_rng(0))
        if 0 < volumes.sum() < SMALL_PART * shape.volume:
            x, width = x[:, [_most_central(x)]], float(volumes.sum()) ** (1 / shape.dimension)
            found.append(Feature(SOURCE, x[:, 0], width, equation.source(x).item(), is_stated=True))
    return found


def _most_central(x: Array) -> int:
    """The index of the column of x that is nearest to the mean of all columns."""
    return int(np.linalg.norm(x - x.mean(axis=1, keepdims=True), axis=0).argmin())


def lattice_size_for_width(shape: Shape, width: float, on_boundary: bool) -> int:
    """The size of a lattice that puts a few points on any feature of this width."""
    size = shape.surface if on_boundary else shape.volume
    return int(min(4 * size / width ** (shape.dimension - on_boundary), LATTICES[-1]))


def features_record(features: list[Feature], dimension: int) -> Record:
    """The features as plain arrays, for a checkpoint."""
    table = [(f.kind, f.width, f.height, *f.center) for f in features]
    spreads = np.array([f.longest_spread for f in features])
    stated = np.array([f.is_stated for f in features], bool)
    return {
        "table": np.reshape(table, (-1, 3 + dimension)),
        "longest_spreads": spreads,
        "stated": stated,
        "of_motion": np.array([f.of_motion for f in features], bool),
    }


def recorded_features(record: Record) -> list[Feature]:
    """The inverse of `features_record`."""
    others = zip(
        *(record[key].tolist() for key in ("longest_spreads", "stated", "of_motion")), strict=True
    )
    return [
        Feature(int(row[0]), row[3:], float(row[1]), float(row[2]), *rest)
        for row, rest in zip(record["table"], others, strict=True)
    ]


def influential_features(
    equation: Equation, features: Sequence[Feature], tol: float | None
) -> list[Feature]:
    """The features whose effect on u may not be negligible at this tolerance.

    If `tol` is None, the tolerance is `RELATIVE_TOL` times the size of u.
    """
    if not features:
        return []
    shape, a = equation.shape, equation.least_diffusion
    time = shape.extent**2 / a  # roughly how long a walk lasts
    if equation.is_damped and not equation.dirichlet_values:
        time += 1 / (mean_sink_rate(equation) or 1e-100)
    size = size_of_solution(equation, time)
    if not size or equation.point_sources:  # the features themselves may set the scale of u
        return list(features)

    def effect(feature: Feature) -> float:
        """A rough bound on how much a feature changes u.

        It is the local change within the feature, plus the change everywhere if all the features
        were like this one.
        """
        if feature.kind not in (SOURCE, FLUX):
            return np.inf
        on_wall, width = feature.kind == FLUX, feature.width
        measure = len(features) * (2 * width) ** (shape.dimension - on_wall)
        response = 2 * width ** (2 - on_wall) / a + measure * time / shape.volume
        return abs(feature.height) * response * (size if feature.limits_step else 1)

    least = NEGLIGIBLE_EFFECT * min(tol or RELATIVE_TOL * size, size)
    return [feature for feature in features if effect(feature) >= least]


def size_of_solution(equation: Equation, time: float) -> float:
    """A rough scale of u, from the data that a walk would sum in this time."""
    survey = equation.survey
    values = [survey.on_part(value, k) for k, value in enumerate(equation.dirichlet_values)]
    # In a short time, a walk that starts on a wall gathers far more local time than an average one.
    local_time = max(
        time / equation.shape.width, (8 * time / np.pi / equation.most_diffusion) ** 0.5
    )
    values += [
        time * survey.inside(equation.source),
        local_time * survey.on_part(equation.flux, REFLECTING),
    ]
    if equation.initial is not None:
        values.append(survey.inside(equation.initial))
    return float(max(np.sqrt(np.mean(array**2)) for array in values))


def source_features(equation: Equation) -> list[Feature]:
    """The features that subtracting the singular part of point sources leaves in the data.

    A source next to a wall makes a peak in the flux there. A drift, a curved wall or a varying
    conductivity leaves a remainder, whose integral over a ball around the source shrinks with it.

    A source's feature is as wide as the least distance at which its remainder carries more than
    `SLIGHT_REMAINDER` of its strength, or at which a Dirichlet wall or another medium begins. With
    an initial state, there may be a second feature in that state.
    """
    if (sources := equation.point_sources) is None:
        return []
    shape, d, found = equation.shape, equation.shape.dimension, []
    rays = np.random.default_rng(0).normal(size=(d, 1, RAYS))
    rays /= np.linalg.norm(rays, axis=0)
    radii = WIDEST_REMAINDER * shape.width * 0.5 ** np.arange(RADII)
    radii = radii[radii > 16 * sources.radius]
    for j, center in enumerate(sources.points.T):
        unit = (sources.amplitudes[j] / (sources.strengths[j] or 1))[None]
        k, touching = sources.conductivities[[j]], sources.touching[[j]]
        unit_source = PointSources(center[:, None], np.ones(1), unit, k, touching, sources.radius)
        x = shape.pull_inside((center[:, None, None] + radii[:, None] * rays).reshape(d, -1))
        r = np.repeat(radii, rays.shape[2])
        feet, normals, faces = nearest_walls(equation.geometry, x)
        near = np.linalg.norm(feet - x, axis=0) < r
        # The blocks carry each point's distance as its weight.
        blocks = [
            interior_block(x, r),
            *boundary_blocks(equation, feet[:, near], normals[:, near], faces[near], r[near]),
        ]
        distances = [r[~sources.touching[j, equation.media.at(x)]]] if equation.media else []
        for block in blocks:
            sizes = np.abs(SingularPart(equation, unit_source).on_block(block))
            carried = sizes * block.weights ** (d - (block.kind == FLUX))
            distances.append(block.weights[(carried > SLIGHT_REMAINDER) | (block.kind == EXIT)])
        if (width := np.concatenate(distances).min(initial=np.inf)) < np.inf:
            found.append(
                Feature(FLUX, center, width, sources.strengths[j] / (4 * width) ** (d - 1))
            )
        if equation.initial is not None and equation.horizons is not None:
            # The singular part is steady, so u minus that part starts as a dip, which then widens.
            a = 2 * np.trace(k[0]) / d
            if (reach := float(a * equation.horizons[0]) ** 0.5) < WIDEST_REMAINDER * shape.extent:
                height = sources.strengths[j] / (2 * np.pi * a) * reach ** (2 - d)
                found.append(Feature(INITIAL, center, reach, float(height)))
    return found
