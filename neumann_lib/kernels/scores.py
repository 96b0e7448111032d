"""Adding blocks to the scores of paths."""

from ..arrays import Array
from .jit import kernel


@kernel
def add_scores(scores: Array, values: Array, weights: Array, slots: Array) -> None:
    """scores[slots] += weights · values, where `values` may hold several rounds of `slots`."""
    n = len(slots)
    if len(values) == n:
        for j in range(n):
            scores[slots[j]] += weights[j] * values[j]
        return
    scores = scores[slots[0] :]  # walkers in step keep their order
    for start in range(0, len(values), n):
        row = values[start:]
        for j in range(n):
            scores[j] += weights[j] * row[j]


@kernel
def discount(
    survival: Array,
    weights: Array,
    slots: Array,
    absorption: Array,
    hit_weights: Array,
    hit_slots: Array,
    hit_places: Array,
    robin: Array,
) -> None:
    """Weigh source points and reflections, in the order of time, by their path's survival.

    The boundary's factor is Crank-Nicolson's, because a push has the mean of the local time but
    not its square: with exp(−rV) the scheme would fall to order ½.
    """
    paths, k = len(survival), 0
    for j in range(len(weights) + 1):
        while k < len(hit_weights) and hit_places[k] <= j:
            path, half = hit_slots[k] % paths, robin[k] * hit_weights[k] / 2
            hit_weights[k] *= survival[path] / (1 + half)
            survival[path] *= (1 - half) / (1 + half)
            k += 1
        if j < len(weights):
            path, loss = slots[j] % paths, absorption[j] * weights[j]
            weights[j] *= survival[path]
            survival[path] *= 1 - loss
