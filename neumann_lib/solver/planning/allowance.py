"""What the error bar must allow for, because the walks so far may not have met it.

A sample's variance knows only what the sample has seen. Three things hide from it:

- Next to a Dirichlet wall, the few paths that get away into the domain carry the value.
- A spike of the residual may be so small that no step has landed on it yet.
- The fit may be off just around the start, at a scale that few steps are short enough to see.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...walks.blocks import EXIT, FLUX, SOURCE
from ..problem.search import Feature
from ..walks.blocks import GAP, INITIAL, KINK
from ..walks.clock import StepRule

RARE_PATHS = 6  # a few may be missed, each weighs 2 in the extrapolated mean, and some are large
FEW_VISITS = 10  # what is expected more often than this shows in the sample's own variance
PATH_COUNTS = 2.0 ** np.arange(48)  # at which the allowance for spikes is tabulated


class Visits(NamedTuple):
    """How an average path spends its steps, from pilot walks."""

    steps: float
    rule: StepRule
    diffusion: float  # a typical value of a
    density: float  # time per unit volume, which is also local time per unit of wall
    exit_density: float  # the chance of leaving, per unit of Dirichlet wall
    arrival_density: float  # the chance of reaching the initial state, per unit volume
    features: Sequence[Feature]  # around some of which its steps are shorter
    starts: Array  # (d, 2n): n of those asked for, and n spread over the domain
    has_partner: bool


class Spikes(NamedTuple):
    """Places of one kind where the residual may be large."""

    kind: int
    measures: Array  # volume or area
    residuals: Array
    lengths: Array  # of the steps there, or of the place itself if that is longer
    densities: Array  # the time that a path spends there per unit volume
    diffusions: Array


class Allowance(NamedTuple):
    """The sizes of those three, found before the walks."""

    escapes: Array  # for each quantity, the total score of a few paths that get away
    spikes: Array  # the total score that spikes may add to PATH_COUNTS average paths
    steps_per_path: float  # of such a path
    local_errors: Array  # for each quantity
    local_chances: Array  # that one path resolves its local error

    def error(self, paths: Array, steps: Array) -> Array:
        """For each quantity, given its paths and steps, the error to add in quadrature."""
        average_paths = np.maximum(steps / self.steps_per_path, 1)
        spikes = np.interp(average_paths, PATH_COUNTS, self.spikes) * (self.escapes > 0)
        local = self.local_errors * np.exp(-paths * self.local_chances / 4)
        return np.hypot(np.hypot(self.escapes, spikes) / paths, local)


def spike_table(places: Sequence[Spikes], visits: Visits) -> Array:
    """`Allowance.spikes`: the spread of the total score from the places that are seldom visited.

    Those that expect less than one visit in all will most likely get none. They are allowed
    for by their mean score; the others by their variance.
    """
    if not places:
        return np.zeros(len(PATH_COUNTS))
    rates, scores = [], []
    for kind, measures, residuals, lengths, densities, a in places:
        pushes = 3 * lengths / a
        weight = {SOURCE: lengths**2 / a, FLUX: pushes, KINK: pushes}.get(kind, 1.0)  # of a visit
        others = {
            EXIT: visits.exit_density,
            INITIAL: visits.arrival_density,
            GAP: densities / pushes,
        }
        rates.append(others.get(kind, densities) * measures / weight)
        scores.append(1.5 * weight * residuals)  # extrapolation weighs a path more
    score, rate = np.concatenate(scores), np.concatenate(rates)
    # Places with like scores are pooled, from the highest down.
    octave = np.clip(2 * np.log2((score.max() + 1e-300) / (score + 1e-300)), 0, 200).astype(int)
    often, mean, square = (
        np.append(0, np.bincount(octave, rate * score**k).cumsum()) for k in range(3)
    )

    def share(sums: Array, visits_in_all: float) -> Array:
        return PATH_COUNTS * np.interp(visits_in_all / PATH_COUNTS, often, sums)

    return np.hypot(2 * share(mean, 1), np.sqrt(share(square, FEW_VISITS) - share(square, 1)))
