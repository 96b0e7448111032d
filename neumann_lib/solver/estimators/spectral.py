"""The spectral method beyond the paper: on any domain, without a scheme, and with an error.

`paper/spectral.py` explains the system C u = d. Being square, it amplifies whatever the basis
cannot represent. So without a named scheme, each node's paths are divided among several rules,
whose equations are solved by least squares.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from ... import paper
from ...paper.runner import Spend, Tally, check_finite
from ..fitting.control import full_cost
from ..fitting.global_fit import NO_POLES, Approximation, Basis, fekete_nodes, total_degrees
from ..fitting.operators import derivative, operator
from ..fitting.polynomials import tensor_degrees
from ..planning.features import find_features
from ..planning.goal import Goal
from ..planning.planner import Planner
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..runtime.runner import Runner
from ..schemes.scheme import Scheme
from ..tuning import UNASKED_STEPS
from ..walks.blocks import Block
from ..walks.clock import StepRule
from ..walks.coupled import Coupled
from ..walks.scoring import Walks
from ..walks.time_scales import TimeScales
from .compatibility import balanced_to_horizon, check_balance
from .invariant import invariant_mean
from .sampling import Method, Samples
from .whole_field import largest_error, suspects

DEFAULT_RULES = 4  # for each node
# The walks from the nodes may use this share of `budget` and `seconds`. Centering needs the rest.
SHARE_OF_LIMITS = 0.7
# For `spectral_error`: the points to check, the paths from each, and the work for which the
# reference fit is planned.
ERROR_POINTS, ERROR_PATHS, GUIDING_STEPS = 36, 96, 3e7


@dataclass(kw_only=True)
class QuadratureRules(Walks):
    """A job: one node's rules, applied to each basis function and then to the data.

    Path k goes to rule k mod `rules`. No variance is kept.
    """

    basis: Basis
    rules: int

    @property
    def needs_local_time(self) -> bool:
        return True  # the basis has a flux even if the data have none

    def cost(self, block: Block) -> int:
        return full_cost(self.equation, block) if isinstance(self.scheme, Coupled) else block.steps

    def sample(self, paths: int, rng: np.random.Generator, spend: Spend) -> Tally:
        sums = np.zeros((self.rules, self.basis.size + 1))
        for block in self.blocks(self.starts(paths), rng):
            spend(self.cost(block))
            weights = block.weights[None]
            if self.rules > 1:
                weights = weights * (block.slots % self.rules == np.arange(self.rules)[:, None])
            left_side = operator(self.equation, block)  # −L inside, ∂/∂nₐ on the wall
            sums[:, :-1] += self.basis.integrate(left_side, block.points, weights).T
            rounds = self.values(block).reshape(-1, len(block.slots))
            sums[:, -1] += np.einsum("cj,j", weights, rounds.sum(axis=0))
        check_finite(means := sums.reshape(1, -1) * (self.rules / paths))
        return Tally(np.zeros(1, int), np.array([paths]), means, np.zeros_like(means))


class Solution(NamedTuple):
    """The solution of the system, without the node that centering leaves out."""

    nodes: Array  # (n, d)
    values: Array  # u at the nodes
    rows: Array  # (n, rules, n): the system's matrix. The paper's C is the mean over the rules.
    coefficients: Array  # of u in the basis


class System(NamedTuple):
    """The sums from all the walks, as plain data. They can be solved for any centering."""

    basis: dict[str, Array]  # see `Basis.record`
    nodes: Array  # (d, n)
    lagrange: Array  # (basis size, n): the functions that are 1 at one node and 0 at the others
    sums: Array  # (n, rules, basis size + 1): the means from `QuadratureRules`
    paths: int  # the fewest from any node

    def solve(self, equation: Equation, basis: Basis, samples: Array | None) -> Solution:
        """Solve C u = d. A pure Neumann solution gets mean zero over `samples`, or the domain."""
        psi, kept = self.lagrange, np.arange(self.nodes.shape[1])
        if equation.is_pure_neumann:  # section 6.2
            is_box = equation.shape.fills_bounding_box
            means = (basis.box_means() if is_box else _means(basis, equation.probes)) @ psi
            left_out = np.abs(means).round(12).argmax()  # the largest mean is the safest divisor
            means = means if samples is None else _means(basis, samples) @ psi
            if not means[left_out]:
                raise ValueError("these samples cannot centre the basis; give more of them")
            kept = np.delete(kept, left_out)
            psi = psi[:, kept] - np.outer(psi[:, left_out], means[kept] / means[left_out])
        rows, data = self.sums[kept, :, :-1] @ psi, self.sums[kept, :, -1].ravel()
        values = lstsq(rows.reshape(-1, len(kept)), data, lapack_driver="gelsy")[0]
        return Solution(self.nodes.T[kept], values, rows, psi @ values)


def _means(basis: Basis, x: Array) -> Array:
    """The mean of each basis function over the columns of x."""
    return basis.integrate(derivative(), x, np.full((1, x.shape[1]), 1 / x.shape[1]))[:, 0]


def interpolation(equation: Equation, degree: int) -> tuple[Basis, Array, Array]:
    """A basis, nodes and their Lagrange functions: Chebyshev's on a box, and else Fekete's."""
    shape = equation.shape
    if not shape.fills_bounding_box:
        basis = Basis(equation, total_degrees(shape.dimension, degree))
        return basis, *fekete_nodes(equation, basis)
    basis = Basis(equation, tensor_degrees(shape.dimension, degree), NO_POLES)
    nodes = paper.chebyshev_grid(paper.Box(shape.lower, shape.upper), degree + 1).T
    return basis, nodes, np.linalg.inv(basis.rows(derivative(), nodes).T)


def solved_system(
    equation: Equation,
    degree: int,
    paths: int,
    scheme: Scheme | None,
    horizons: Array | None,
    samples: Array | None,
    runner: Runner,
) -> tuple[System, Solution]:
    """Walk from every node, and solve the system."""
    scales = TimeScales(equation, runner.spend)
    if horizons is not None:
        equation = balanced_to_horizon(equation, runner)
    elif "u tallies" not in runner.records:  # a resumed run has already passed this check
        check_balance(equation, scales, runner)
    rules, (basis, nodes, lagrange) = (
        1 if scheme else min(DEFAULT_RULES, paths),
        interpolation(equation, degree),
    )
    # Partners need no burn-in: their law only shifts u by a constant, which centering removes.
    scheme = scheme or Coupled(StepRule(2 * scales.first_step))
    jobs = [
        QuadratureRules(equation, scheme, x, horizons, basis=basis, rules=rules) for x in nodes.T
    ]
    sums = Samples(
        runner, "u", Method(lambda k, _: jobs[k[0]]), len(jobs), rules * (basis.size + 1)
    )
    is_limited = min(runner.budget, runner.seconds) < np.inf  # then the cost of a path matters
    sums.walk(min(paths, 2 * rules) if is_limited else paths, paths, share=SHARE_OF_LIMITS)

    means, walked = sums.value.reshape(len(jobs), rules, -1), int(sums.paths.sum())
    system = System(basis.record(), nodes, lagrange, means, int(sums.paths.min()))
    solution = system.solve(equation, basis, samples)
    if equation.is_pure_neumann and samples is None:
        function = Approximation(basis, solution.coefficients)
        goal = Goal(1, 1e-12 * float(np.ptp(function(nodes))), walked // 4)
        name = f"mean after {walked} paths"
        mean = invariant_mean(equation, function, scales, runner, name, goal).value
        solution.coefficients[0] -= mean  # the first basis function is the constant 1
        solution.values[:] -= mean
    return system, solution


def spectral_error(equation: Equation, function: Approximation, seed: int) -> float:
    """An estimate of a spectral solution's largest error, from new walks on its residual."""
    with Runner(seed, progress=False) as runner:
        runner.planned, scales = UNASKED_STEPS, TimeScales(equation)
        features = find_features(equation, runner)
        # The default method's own fit serves as a reference, to show where the spectral solution is
        # worst. That fit is planned for GUIDING_STEPS of work, whether walks are short or long.
        guide = Planner(equation, scales, runner, "guide", equation.probes, Goal(1), features)
        guide.goal = Goal(1, paths=math.ceil(GUIDING_STEPS / guide.best.weighted_steps))
        guide.choose_control()
        better = guide.best.control
        found = suspects(equation, function, ERROR_POINTS, None, guide.features, better=better)
        goal = Goal(found.points.shape[1], paths=ERROR_PATHS)
        planner = Planner(
            equation, scales, runner, "error", found.points, goal, features, may_fit=False
        )
        planner.take_control(function)
        error = largest_error(
            equation, planner.plan(), found.points, runner, "error", tol=0.0, first=ERROR_PATHS
        )
        if equation.is_pure_neumann:  # the walks compare u with the function minus its mean
            runner.steps = 0  # so that the mean gets a full budget of its own
            mean = invariant_mean(
                equation, function, scales, runner, "mean", Goal(1, error / 8, 10_000)
            )
            error += abs(mean.value) + 2 * mean.stderr
    return max(error, found.on_dirichlet) + function.rounding
