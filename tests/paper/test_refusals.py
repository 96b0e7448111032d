"""Bad input gets an error that names its cause, and data may be written in any plain way."""

import math

import numpy as np
import pytest
from truths import DISC, ROD, SQUARE, exponential, on_the_right

from neumann_lib import paper
from neumann_lib.paper import Dirichlet, Euler, Problem, WalkOnSpheres, examples

MIXED, PURE, EULER = examples.mixed(), examples.pure(), Euler(0.01)


def solve(problem=MIXED, points=(0, 0), **options):
    return paper.solve(problem, points, **{"scheme": EULER, "seed": 1} | options)


REFUSALS = {
    "even on the wall": lambda: Problem(ROD, diffusion=lambda x: 1 + x[0]),
    "trajectories must be": lambda: paper.exit_law.trajectory_table(0, 10),
    "lower corner": lambda: paper.Box([0, 1], [1, 0]),
    "radius must be positive": lambda: paper.Ball([0, 0], -1),
    "1 to 100 dimensions": lambda: paper.Ball([0] * 101, 1),
    "rounding would swamp": lambda: paper.Box([1e12], [1e12 + 1]),
    "must be a paper.Box": lambda: Problem([[0, 0], [1, 1]]),
    "not math.exp": lambda: Problem(SQUARE, lambda x: math.exp(x[0])),
    "np.where": lambda: Problem(SQUARE, lambda x: 1 if x[0] > 0 else 0),
    "mixes up the points": lambda: Problem(SQUARE, lambda x: np.linalg.norm(x)),
    "one real number": lambda: Problem(SQUARE, lambda x: 1j * x[0]),
    "read-only": lambda: Problem(SQUARE, lambda x: np.exp(x[0], out=x[0])),
    "flux must be finite": lambda: Problem(SQUARE, flux=lambda x: np.where(x[1] < 1, 0, np.nan)),
    r"drift .* an array \(2,\)": lambda: Problem(SQUARE, drift=lambda x: x[0]),
    "symmetric and positive definite": lambda: Problem(SQUARE, diffusion=lambda x: x[0]),
    "symmetric": lambda: Problem(SQUARE, diffusion=[[1, 0.5], [0, 1]]),
    "a piece of one": lambda: Problem(SQUARE, dirichlet=Dirichlet(lambda x: x[0] > 0)),
    "picks a piece": lambda: Problem(DISC, dirichlet=Dirichlet(lambda x: x[0] > 0.9)),
    "picks none": lambda: Problem(SQUARE, dirichlet=Dirichlet(lambda x: x[0] > 1)),
    "true or false": lambda: Problem(SQUARE, dirichlet=Dirichlet(20)),
    "same side": lambda: Problem(SQUARE, dirichlet=[Dirichlet(), Dirichlet(on_the_right)]),
    "must be a paper.Dirichlet": lambda: Problem(SQUARE, dirichlet=on_the_right),
    "imbalance must be one of": lambda: Problem(SQUARE, imbalance="subtract"),
    "dt must be positive": lambda: Euler(0),
    "give a width": lambda: Euler(0.01, corners="paper"),
    "dt is too large": lambda: solve(Problem(SQUARE, drift=[50, 0]), horizon=1),
    "width is too large": lambda: solve(scheme=Euler(0.01, 1)),
    "rule must be one of": lambda: WalkOnSpheres(0.1, "fd4"),
    "half-width": lambda: solve(scheme=WalkOnSpheres(2)),
    "use Euler": lambda: solve(examples.convection(), scheme=WalkOnSpheres(0.1), horizon=1),
    "scheme must be": lambda: solve(scheme="euler"),
    "must be a paper.Problem": lambda: solve(SQUARE),
    "give a horizon": lambda: solve(PURE),
    "positive time": lambda: solve(horizon=[1, -1]),
    r"\(2, 0\) is outside": lambda: solve(points=[2, 0]),
    r"shape \(m, 2\)": lambda: solve(points=[0, 0, 0]),
    "not both": lambda: solve(tol=0.1, paths=10),
    "paths must be a whole": lambda: solve(paths=10.5),
    "seed must be": lambda: solve(seed=-1),
    "executor must be": lambda: solve(executor=4),
    "sign of the flux flipped": lambda: solve(examples.pure(1, -1), horizon=1),
    "compatibility": lambda: solve(examples.pure(1, 1.01), horizon=1),
    "must be 0, but it is 0.53": lambda: solve(
        Problem(ROD, lambda x: x[0], drift=[1]), [0], horizon=1
    ),
    "NaN or infinite somewhere": lambda: solve(
        Problem(SQUARE, lambda x: np.where(x.any(axis=0), 0, np.nan), imbalance="keep"), horizon=1
    ),
    "call solve for each": lambda: paper.solve_together(
        [MIXED, PURE], [0, 0], scheme=EULER, horizon=1
    ),
    "give one start": lambda: paper.simulate(MIXED, [[0, 0], [0, 1]], scheme=EULER),
    "over 1 GB": lambda: paper.simulate(MIXED, [0, 0], scheme=EULER, paths=1e9),
    "trace takes one horizon": lambda: paper.trace(MIXED, [0, 0], horizon=[1, 2]),
    "not uniform": lambda: paper.spectral(examples.convection(), 2, scheme=EULER, horizon=1),
    "only for a pure Neumann": lambda: paper.spectral(MIXED, 2, scheme=EULER, centering=[0, 0]),
    "cannot centre": lambda: paper.spectral(
        PURE, 2, scheme=EULER, horizon=1, centering=paper.chebyshev_grid(SQUARE, 3)[0]
    ),
    "degree must be": lambda: paper.spectral(MIXED, 40, scheme=EULER),
    "one horizon": lambda: paper.offset(PURE, PURE.exact, scheme=EULER, horizon=[1, 2]),
    "in the plane": lambda: paper.plot(ROD),
    "increases from 0 to 1": lambda: paper.exit_law.simulate([[0.5, 2]], np.random.default_rng(0)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSALS[message]()


def peak(x):
    return np.exp(-(x[0] ** 2 + x[1] ** 2) / 2e-5) / (2e-5 * np.pi)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem",
    [
        examples.convection(0.5, (3, -2)),
        Problem(SQUARE, peak, -1 / 8),
        Problem(paper.Box([0, 0], [100, 1]), 202, -100),
        Problem(paper.Ball([0] * 100, 1), 1, -1 / 100),
        exponential(paper.Box([-1] * 20, [1] * 20), [0.2] * 20)[0],
        exponential(DISC, [1, -1], a=np.array([[1, 0.6], [0.6, 1]]), b=[0.3, 1])[0],
    ],
)
def test_balanced_data_are_accepted(problem):
    start = (problem.domain.lower + problem.domain.upper) / 2
    assert solve(problem, start, scheme=Euler(1e-3), horizon=0.01, paths=10).paths == 10


def test_a_balance_that_cannot_be_checked_gets_a_warning():
    problem, _ = exponential(SQUARE, [1, 0], b=lambda x: (x[1], -x[0]))
    with pytest.warns(RuntimeWarning, match="balance of the data is not checked"):
        solve(problem, horizon=0.1)


@pytest.mark.parametrize(
    "terms",
    [
        {"source": lambda x: 2, "flux": lambda x: np.full(x.shape[1], 3)},
        {"flux": lambda x, n: 3 * np.sum(n * n, axis=0)},
        {"flux": lambda x, value=3: value},
        {"drift": lambda x: (0.5, 0 * x[1])},
        {"diffusion": lambda x: 2},
        {"diffusion": [[2, 0], [0, 2]]},
    ],
)
def test_a_datum_may_be_written_in_any_plain_way(terms):
    held = Dirichlet(on_the_right)
    plain = {"source": 2, "flux": 3, "drift": [0.5, 0], "diffusion": 2, "dirichlet": held}
    first, second = (solve(Problem(SQUARE, **plain | other), paths=4000) for other in ({}, terms))
    assert second.value == pytest.approx(first.value, abs=4 * first.stderr[0])
