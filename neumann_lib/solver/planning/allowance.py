"""Allowances in the error bar for rare events, which the walks so far may not have met.

The sample variance reflects only what the sample has seen. It can miss three things:

- *Escapes.* Next to a Dirichlet wall, the few paths that get away into the domain carry the value.
- *Spikes.* A peak of the residual may be so narrow that no step has landed on it yet.
- *Local errors.* The fit may be wrong around the start, on a scale that few steps resolve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.queries import NO_FACE, REFLECTING, nearest_walls
from ..problems.equation import Equation
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..tuning import FEW_VISITS, RARE_PATHS
from ..walks.blocks import EXIT, FLUX, GAP, INITIAL, KINK, SOURCE
from .forecast import Forecast
from .local_fit import resolved
from .pilots import Trial
from .roughness import Roughness, Visits

PATH_COUNTS = 2.0 ** np.arange(48)  # the path counts at which the allowance for spikes is tabulated
# Extrapolation gives a path at the fine step more weight than it has in a plain mean.
EXTRAPOLATION_WEIGHT = 1.5


class Spikes(NamedTuple):
    """Places where the residual may be large. Each array has an entry for each place."""

    kind: int  # the kind of block that scores there, such as SOURCE or FLUX
    measures: Array  # the place's volume or area
    residuals: Array  # the size of the residual there
    lengths: Array  # the spread of a step there, or the size of the place if that is more
    densities: Array  # per unit volume: a path's time there, or its chance of ending there
    diffusions: Array


class Allowance(NamedTuple):
    """The sizes of the escapes, spikes and local errors, as estimated before the walks."""

    escapes: Array  # for each quantity, the total score of a few paths that get away
    spikes: Array  # for each of PATH_COUNTS, the total score that spikes may add to so many paths
    steps_per_path: float  # the work of an average path, as `spikes` counts them
    local_errors: Array  # for each quantity, the fit's local error at its start
    local_chances: Array  # for each quantity, the chance that one path resolves that error

    def error(self, paths: Array, steps: Array) -> Array:
        """For each quantity, given its paths and steps, the error to add in quadrature."""
        average_paths = np.maximum(steps / self.steps_per_path, 1)
        spikes = np.interp(average_paths, PATH_COUNTS, self.spikes) * (self.escapes > 0)
        local = self.local_errors * np.exp(-paths * self.local_chances / 4)
        return np.hypot(np.hypot(self.escapes, spikes) / paths, local)


def allowance_for(
    equation: Equation,
    starts: Array,
    count: int,
    trial: Trial,
    visits: Visits,
    features: Sequence[Feature],
    mapped: tuple[Roughness, Forecast] | None,
) -> Allowance:
    """The allowance for `count` quantities, one at each start or each using all of the starts.

    `mapped` is the map of the residual on the cells, with its forecast, if there is one.
    """
    places = _unmapped_spikes(equation, starts, features, visits)
    errors, chances = np.zeros(count), np.ones(count)
    at_points = count == starts.shape[1]
    if mapped is not None:
        roughness, step_variances = mapped[0], mapped[0].a[SOURCE] * mapped[1].dts
        lengths = np.maximum(np.sqrt(step_variances), roughness.coherence_length)
        for block, rows, sizes in roughness.samples:
            densities = roughness.density
            if block.kind == INITIAL:
                densities = _arrival_densities(roughness)
            elif block.kind == EXIT:
                densities = np.full_like(densities, visits.exit_density)
            around = lengths[rows], densities[rows], roughness.a[block.kind, rows]
            places.append(Spikes(block.kind, block.weights, sizes, *around))
        if at_points:
            rows = roughness.rows_at(starts)
            errors = roughness.local_errors[rows]
            chances = (roughness.coherence_length / lengths)[rows] ** 2
    walking = ~on_dirichlet(equation, starts) if at_points else np.ones(count, bool)
    escapes = walking * (RARE_PATHS * trial.rms_score + 1e-300)
    return Allowance(escapes, spike_table(places), trial.steps, errors * walking, chances)


def _arrival_densities(roughness: Roughness) -> Array:
    """For each cell, the chance per unit volume that a path reaches the initial state there.

    It is the mean that the pilot walks measured, reduced where Green's function is small, as it is
    next to a Dirichlet part.
    """
    arrivals = roughness.energy_weights[INITIAL]
    usual = np.average(arrivals, weights=roughness.volume) + 1e-300
    return np.asarray(roughness.visits.arrival_density * np.minimum(arrivals / usual, 1))


def on_dirichlet(equation: Equation, x: Array) -> Array:
    """Which points lie on a Dirichlet part, where every walk ends at once."""
    if not equation.dirichlet_values:
        return np.zeros(x.shape[1], bool)
    faces = nearest_walls(equation.geometry, x, equation.geometry.slack).faces
    return np.asarray((faces != NO_FACE) & (equation.survey.parts_at(x, faces) != REFLECTING))


def _unmapped_spikes(
    equation: Equation, starts: Array, features: Sequence[Feature], visits: Visits
) -> list[Spikes]:
    """A spike for each feature that no cells resolve, modelled as a Gaussian bump."""
    d, spread, places = len(visits.starts), (visits.diffusion * visits.rule.dt) ** 0.5, []
    mapped = {id(feature) for feature in resolved(features, d)}
    for feature in (feature for feature in features if id(feature) not in mapped):
        dimension = d - (feature.kind not in (SOURCE, INITIAL))
        measure = (np.sqrt(2 * np.pi) * feature.width) ** dimension
        usual = {INITIAL: visits.arrival_density, EXIT: visits.exit_density}
        density = usual.get(feature.kind, visits.density)
        # A bound needs none of the margin that `spike_table` gives to an estimate.
        near = _density_near(equation, starts, feature) / (2 * EXTRAPOLATION_WEIGHT)
        density = max(density, near)
        around = max(spread, feature.width), density, visits.diffusion
        numbers = np.array([measure, abs(feature.height), *around])
        places.append(Spikes(feature.kind, *numbers[:, None]))
    return places


def _density_near(equation: Equation, starts: Array, feature: Feature) -> float:
    """A rough bound on the density at a feature, of walks from the start that is nearest to it.

    In many dimensions that far exceeds the mean density. Along each axis it is the heat kernel with
    its images in the bounding box, which a drift of speed b may raise by about b / a. The result is
    in the units of `Spikes.densities`.
    """
    shape, a, center = equation.shape, equation.least_diffusion, feature.center
    x = starts[:, np.linalg.norm(starts.T - center, axis=1).argmin()]
    longest = shape.extent**2 / a if equation.horizons is None else equation.horizons[-1]
    times = np.geomspace(min(feature.width**2 / a, longest) / 4, longest, 64)
    if feature.kind == INITIAL and equation.horizons is not None:
        times = equation.horizons
    speeds, t = np.abs(equation.drift(equation.probes)).max(axis=1), times[:, None]
    gaps = np.abs(x - [center, 2 * shape.lower - center, 2 * shape.upper - center])[:, None]
    least, most = (one * t + feature.width**2 for one in (a, equation.most_diffusion))
    falls = np.exp(-(np.maximum(gaps - speeds * t, 0) ** 2) / (2 * most))
    densities = (falls.sum(axis=0) * (1 / np.sqrt(2 * np.pi * least) + speeds / a)).prod(axis=1)
    if feature.kind == INITIAL:
        return float(densities.max())
    if feature.kind == EXIT:  # the flux is the density times the speed, of about distance / time
        densities *= np.linalg.norm(x - center) / times + speeds.max()
    return float(densities @ np.gradient(times))


def spike_table(places: Sequence[Spikes]) -> Array:
    """For each of PATH_COUNTS, the likely error in the total score due to rarely visited places.

    The places are ranked by the score of one visit, highest first. The leading ones, which together
    expect less than one visit, will probably get none, and count by twice their mean score. The
    next ones, up to FEW_VISITS expected visits, count by their standard deviation.
    """
    if not places:
        return np.zeros(len(PATH_COUNTS))
    rates, scores = [], []
    for kind, measures, residuals, lengths, densities, a in places:
        local_times = 3 * lengths / a
        # The weight that one visit scores.
        weight = {SOURCE: lengths**2 / a, FLUX: local_times, KINK: local_times}.get(kind, 1.0)
        rates.append(densities * measures / (local_times if kind == GAP else weight))
        scores.append(EXTRAPOLATION_WEIGHT * weight * residuals)
    score, rate = np.concatenate(scores), np.concatenate(rates)
    # Pool places whose scores are within a factor of √2, from the highest score down.
    bins = np.clip(2 * np.log2((score.max() + 1e-300) / (score + 1e-300)), 0, 200).astype(int)
    cumulative_rate, mean, square = (
        np.append(0, np.bincount(bins, rate * score**k).cumsum()) for k in range(3)
    )

    def share(sums: Array, visits_in_all: float) -> Array:
        """The total of `sums` over the leading places that expect `visits_in_all` visits."""
        return PATH_COUNTS * np.interp(visits_in_all / PATH_COUNTS, cumulative_rate, sums)

    return np.hypot(2 * share(mean, 1), np.sqrt(share(square, FEW_VISITS) - share(square, 1)))
