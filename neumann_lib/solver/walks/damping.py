"""Absorption and Robin terms, which reduce the weight of a path."""

from typing import Any

import numpy as np

from ..problems.equation import Equation
from ..problems.rates import non_negative
from ..runtime.arrays import Array
from ..runtime.jit import kernel
from ..tuning import ROULETTE
from .blocks import EXIT, FLUX, GAP, INITIAL, KINK, SOURCE, Block
from .walkers import DEAD, Walkers, drop_dead

_NONE = np.empty(0, np.int32)
_NOTHING = Block(SOURCE, np.empty((0, 0)), np.empty(0), _NONE, tags=_NONE)


def damp(equation: Equation, fixed_dt: float, survival: Array, blocks: list[Block]) -> None:
    """Multiply the weights of one set of blocks by their paths' `survival`, and update that.

    `fixed_dt` is 0 for steps of exponential length. For those the factor 1 − c·dt is exact on
    average, however long the step.
    """
    source = next((block for block in blocks if block.kind == SOURCE), _NOTHING)
    absorption = np.zeros(len(source.slots))
    if len(absorption):
        absorption += non_negative(equation.absorption, source.points)
        if (largest := absorption.max()) * fixed_dt > 2:
            raise ValueError(
                f"absorption reaches {largest:.3g}, too much for a step of {fixed_dt:.3g}; "
                f"use scheme=nl.Euler(dt) with dt below {1 / largest:.3g}"
            )
    inside = source.weights, source.slots, absorption
    on_surfaces = [block for block in blocks if block.kind in (FLUX, KINK, GAP)] or [_NOTHING]
    columns: list[Any] = [(b.weights, b.slots, _robin(equation, b), b.tags) for b in on_surfaces]
    if len(on_surfaces) == 1:
        _discount(survival, *inside, *columns[0])
    else:  # merge them in the order of their steps
        weights, slots, robin, tags = map(np.concatenate, zip(*columns, strict=True))
        order = np.argsort(tags, kind="stable")
        ordered = weights[order]
        _discount(survival, *inside, ordered, slots[order], robin[order], tags[order])
        weights[order] = ordered
        for block in on_surfaces:
            block.weights[:], weights = np.split(weights, [len(block.weights)])
    for block in blocks:
        if block.kind in (EXIT, INITIAL):
            block.weights[:] = survival[block.slots % len(survival)]


def _robin(equation: Equation, block: Block) -> Array:
    """The Robin coefficient at a block's points; zero unless it is a FLUX block."""
    rates = np.zeros(len(block.slots))
    if block.kind == FLUX and block.normals is not None:
        rates += non_negative(equation.robin, block.points, block.normals)
    return rates


def play_roulette(
    walkers: Walkers, survival: Array, rng: np.random.Generator, together: int = 1
) -> None:
    """Russian roulette: end light paths at random, and scale up the survivors to avoid a bias.

    The live walkers form groups of `together`, such as pairs, which end or go on as one.
    """
    slots = walkers.slots[: walkers.count["live"]].reshape(together, -1)
    paths = slots % len(survival)
    chances = np.minimum(np.abs(survival[paths]).max(axis=0, initial=0) / ROULETTE, 1)
    goes_on = rng.random(len(chances)) < chances
    survival[paths[:, goes_on]] /= chances[goes_on]
    slots[:, ~goes_on] = DEAD
    drop_dead(walkers)


@kernel
def _discount(
    survival: Array,
    weights: Array,
    slots: Array,
    absorption: Array,
    push_weights: Array,
    push_slots: Array,
    robin: Array,
    sources_before: Array,
) -> None:
    """Multiply the weights of source points and reflections by their path's survival, in place.

    The two kinds of event are taken in order of time: `sources_before[k]` source points precede
    reflection k. A reflection's weight V has the mean of the local time but not its mean square.
    So its factor is Crank-Nicolson's; with exp(−rV) the scheme would fall to order ½.
    """
    paths, k = len(survival), 0
    for j in range(len(weights) + 1):
        while k < len(push_weights) and sources_before[k] <= j:
            path, half = push_slots[k] % paths, robin[k] * push_weights[k] / 2
            push_weights[k] *= survival[path] / (1 + half)
            survival[path] *= (1 - half) / (1 + half)
            k += 1
        if j < len(weights):
            path, loss = slots[j] % paths, absorption[j] * weights[j]
            weights[j] *= survival[path]
            survival[path] *= 1 - loss
