"""The step lengths and the burn-in time, which the default method must know before it walks."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..fitting.control import full_cost
from ..fitting.splines.cells import Cells
from ..problems.equation import Equation
from ..problems.search import Feature
from ..tuning import OF_A_LAYER, OF_TIME_LEFT, SHARE_OF_SIZE
from .blocks import SOURCE
from .clock import StepRule
from .coefficients import Table, resolving_coefficients
from .coupled import Coupled, uniform_points
from .slowdown import slowdown_on, step_for_rates, steps_for_coefficients

POINT_COST = 10  # the steps that tabulating the coefficients takes, for each quadrature point
TRIAL_PAIRS = 512  # the coupled pairs whose last meeting measures the burn-in
BURN_IN_MARGIN = 1.5  # the burn-in is this multiple of the time of that meeting
# The step is divided by four, up to MOST_SHORTENINGS times, until fewer than this share of trial
# moves see the diffusion change by a factor of two.
LARGE_CHANGE_SHARE, MOST_SHORTENINGS = 0.01, 4


def longest_step(equation: Equation, share: float, length: float | None = None) -> float:
    """The largest dt that resolves the domain, the drift's boundary layers and the absorption.

    A step's spread is at most `share` of the domain's `step_length`, or of `length` if that is
    given. The limits from the drift and the absorption scale with `share` too.
    """
    least, most = equation.least_diffusion, equation.most_diffusion
    length = share * (length or equation.shape.step_length)
    speed, rate = (
        np.abs(equation.survey.inside(f) if f.constant is None else f.constant).max()
        for f in (equation.drift, equation.absorption)
    )
    return float(min(length**2 / most, step_for_rates(share, least, speed, rate)))


class TimeScales:
    """The time scales of an equation, each computed on first use from a fixed seed.

    They depend on neither f nor g. `spend`, such as `Runner.spend`, is told of the work that they
    take.
    """

    def __init__(
        self, equation: Equation, spend: Callable[[float, str], None] | None = None
    ) -> None:
        self.equation, self.spend = equation, spend
        self.peaks = equation.probes[:, :0]  # where the drift or the diffusion has narrow features

    @cached_property
    def first_step(self) -> float:
        """A mean step dt that suits the whole domain. A step of 4 dt is still acceptable."""
        return min(self.open_step, self.interface_step)

    @cached_property
    def interface_step(self) -> float:
        """The mean step that suits the places next to interfaces; infinite if there are none."""
        equation = self.equation
        if equation.media is None:
            return np.inf
        if equation.has_varying_clock and equation.horizons is not None:
            # A step that is short where the capacity is small may be long where it ends.
            return min(_step_within_layers(equation), OF_TIME_LEFT * float(equation.horizons[0]))
        return _step_within_layers(equation)

    @cached_property
    def coefficients(self) -> tuple[Cells, Table | None]:
        """Cells that resolve the drift and the diffusion, and their table on those if it fits."""
        cells, table = resolving_coefficients(Cells.over(self.equation), self.peaks)
        if self.spend:
            self.spend(POINT_COST * len(cells.interior.cells), "tabulating the coefficients")
        return cells, table

    def beyond_table(self, features: list[Feature]) -> list[Feature]:
        """Let the table resolve the features of the drift and the diffusion; return the others."""
        peaks = [f.center for f in features if f.of_motion]
        if not peaks or self.equation.shape.dimension > 3:
            return features
        self.peaks = self.equation.shape.pull_inside(np.transpose(peaks))
        return [f for f in features if not (f.of_motion and self.coefficients[1])]

    def cells_for(self, equation: Equation) -> Cells:
        """The coarsest cells for this equation, which may differ from `self.equation` in data."""
        if not equation.has_local_steps:
            return Cells.over(equation)
        return replace(self.coefficients[0], equation=equation)

    def longest(self, length: float | None = None) -> float:
        """The longest mean step in the best conductor, for a domain of this size or of its own."""
        equation = self.equation
        if equation.has_local_steps:
            spread = SHARE_OF_SIZE * (length or equation.shape.step_length)
            return spread**2 / equation.most_diffusion
        if self.open_step < longest_step(equation, SHARE_OF_SIZE):  # the diffusion has fine detail
            return self.open_step
        return longest_step(equation, SHARE_OF_SIZE, length)

    def rule(self, dt: float) -> StepRule:
        """The `StepRule` whose mean step in open space, in the best conductor, is dt."""
        equation = self.equation
        most_stretch = 1.0
        if equation.diffusion.constant is None:  # only drift and absorption limit the time itself
            most_stretch = equation.most_diffusion / equation.least_diffusion
            if not equation.has_local_steps:
                longest = longest_step(equation, SHARE_OF_SIZE, np.inf)
                most_stretch = min(max(longest / dt, 1.0), most_stretch)
        table = self.coefficients[1] if equation.has_local_steps else None
        return StepRule(dt, most_stretch, self.interface_step, table=table)

    @cached_property
    def open_step(self) -> float:
        """A mean step that suits every place that is far from any interface."""
        equation, dt = self.equation, longest_step(self.equation, SHARE_OF_SIZE)
        if equation.smooth_diffusion.constant is not None:
            return dt
        # Two steps that both jump over a change in the diffusion would agree, and both be wrong.
        x, a = equation.survey.interior[:, :4096], equation.smooth_diffusion
        noise = np.random.default_rng(0).normal(size=x.shape) * equation.most_diffusion**0.5
        for _ in range(MOST_SHORTENINGS):
            here, there = a(x), a(equation.shape.pull_inside(x + dt**0.5 * noise))
            if here.ndim == 3:
                here, there = here.diagonal(), there.diagonal()
            if np.mean(np.abs(here - there) > np.minimum(here, there)) < LARGE_CHANGE_SHARE:
                break
            dt /= 4
        return dt

    @cached_property
    def burn_in(self) -> float:
        """A time after which a walk has forgotten its start, but for a chance of about 1e-4.

        It is 0 where no partner is needed, or where uniform points have the invariant law.
        """
        equation, rng = self.equation, np.random.default_rng(0)
        if equation.has_uniform_law or not equation.is_pure_neumann:
            return 0.0
        x = uniform_points(equation, 2 * TRIAL_PAIRS, rng)
        rule = self.rule(self.longest())
        if equation.has_local_steps:
            cells = self.coefficients[0]
            limits = steps_for_coefficients(cells, ())
            rule = rule._replace(slowdown=slowdown_on(cells, limits, rule))
        batch = Coupled(rule).batch(equation, x, rng, local_time=False, paired=True)
        times = np.zeros(TRIAL_PAIRS)  # those of the two walkers of each pair, added up
        for block in batch.blocks():
            if self.spend:
                self.spend(full_cost(equation, block), "timing how fast walks forget their start")
            if block.kind == SOURCE:
                times += np.bincount(block.slots, np.abs(block.weights), TRIAL_PAIRS)
        return float(BURN_IN_MARGIN * times.max() / 2)


def _step_within_layers(equation: Equation) -> float:
    """The mean step whose spread at an interface is `OF_A_LAYER` of the thinnest medium.

    A medium's thickness is taken as twice its volume over the area of its interfaces. The spread is
    that in the worse conductor, averaged over those interfaces.
    """
    media, cells = equation.media, Cells.over(equation)
    assert media is not None
    if not len((rule := cells.interfaces).cells):
        return np.inf
    beside = [(rule.points + sign * media.regions.nudge * rule.normals).T for sign in (1, -1)]
    worse = np.minimum(*map(equation.mean_diffusion, beside))
    # Between media that conduct and store heat alike, steps of any length are exact.
    differs = media.diffusion(beside[0]) != media.diffusion(beside[1])
    if equation.has_varying_clock:
        differs |= equation.relative_capacity(beside[0]) != equation.relative_capacity(beside[1])
    worse *= differs.reshape(-1, len(worse)).any(axis=0)
    volumes = np.bincount(media.at(cells.interior.points.T), cells.interior.weights, media.count)
    sides, weights = np.concatenate([media.at(x) for x in beside]), np.tile(rule.weights, 2)
    areas, diffusions = (
        np.bincount(sides, weights * f, media.count) for f in (1, np.tile(worse, 2))
    )
    met = (diffusions > 0) & (volumes > 0)  # what no quadrature point meets barely matters
    thickness = 2 * volumes[met] / areas[met]
    return float(
        np.min((OF_A_LAYER * thickness) ** 2 * areas[met] / diffusions[met], initial=np.inf)
    )
