"""A user's own rule for section 4.3. Its jumps are drawn by NumPy, many at a time, in advance."""

from collections.abc import Callable

import numpy as np

from ..paper.checks import finite
from ..runtime.arrays import Array
from ..runtime.identity import fingerprint
from .section4_boundary import SLIDE, Jump

Rule = Callable[[np.random.Generator, int], Jump]
JUMPS = 2**14  # drawn at a time, which is enough for some milliseconds of the kernel's walking
CHECKED_CALLS = 16  # enough calls to expose a rule that tosses one coin for a whole call
LEAST_INWARD = 0.01  # the least mean inward jump, in units of h; with less, walks would barely move


def draw_jumps(rule: Rule, rng: np.random.Generator) -> Array:
    """Draw JUMPS jumps from the rule, and check them.

    Returns an array with a row for each jump, and a column for each field of `Jump`.
    """
    jump, jumps = rule(rng, JUMPS), np.empty((JUMPS, len(Jump._fields)))
    if not isinstance(jump, Jump):
        raise TypeError(f"the rule must return an nl.Jump; got {jump!r:.60}")
    for column, (name, given) in enumerate(jump._asdict().items()):
        values = finite(f"the rule's {name}", given)
        if values.shape not in ((), (JUMPS,)):
            raise ValueError(f"the rule's {name} must be a number, or an array of n of them")
        if name in ("inward", "time", "source_depth") and values.min() < 0:
            raise ValueError(f"the rule's {name} must not be negative; got {values.min():.3g}")
        jumps[:, column] = values
    jumps[:, 0] = np.maximum(jumps[:, 0], SLIDE)
    if (mean := jumps[:, 0].mean()) < LEAST_INWARD:
        raise ValueError(
            f"the rule's jumps go only {mean:.2g} inward on average. Give them in units of h, "
            "which the library multiplies in."
        )
    return jumps


def rule_digest(rule: Rule) -> str:
    """A digest of the rule's draws, which identifies the rule in a checkpoint.

    Raises a ValueError unless the draws are repeatable and appear independent.
    """
    first, again = (draw_jumps(rule, np.random.default_rng(0)) for _ in range(2))
    if not np.array_equal(first, again):
        raise ValueError(
            "the rule gave two results for one seed; draw from its argument `rng` alone"
        )
    # Test the lag-1 autocorrelation, which is large if all the jumps of a call share a random
    # value, or if they follow a pattern.
    calls = [draw_jumps(rule, np.random.default_rng(seed)) for seed in range(CHECKED_CALLS)]
    for name, values in zip(Jump._fields, np.vstack(calls).T, strict=True):
        deviations = values - values.mean()
        if np.ptp(values) and abs(deviations[1:] @ deviations[:-1]) > deviations @ deviations / 2:
            raise ValueError(
                f"the rule's draws of `{name}` are not independent. Draw n of them at random, as "
                "in rng.choice([-1, 1], n)."
            )
    return fingerprint([first.astype(np.float32)])
