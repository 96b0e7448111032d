"""The walk on spheres against closed forms, and the order of each rule."""

import numpy as np
import pytest
from cases import assert_agrees
from truths import DISC, SQUARE, assert_mean, exponential, on_the_right

from neumann_lib import paper
from neumann_lib.paper import examples, exit_law, spheres

# On the strip below, a walk makes 1 / E[inward] jumps. Taylor's formula gives the error of each.
BIASES = {
    "fd1": lambda h: h - h**2,
    "fd2": lambda h: h - h**2,
    "diamond": lambda h: -(h**2),
    "fd3": lambda h: 2 * h**2,
    "kinetic": lambda h: -4 * h**2,
}


@pytest.mark.parametrize("h", [0.14, 0.07])
@pytest.mark.parametrize("rule", BIASES)
def test_the_bias_of_a_rule_has_its_order_and_its_constant(rule, h):
    held = paper.Dirichlet(lambda x: x[0] > 0.001, lambda x: x[0] ** 2 - x[0] ** 3)
    strip = paper.Problem(paper.Box([0, -5], [1, 5]), lambda x: 3 * x[0] - 1, dirichlet=held)
    scheme, bias = paper.WalkOnSpheres(h, rule, layer=1e-4), BIASES[rule](h)
    estimate = paper.solve(strip, [0, 0], scheme=scheme, tol=abs(bias) / 22, seed=1)
    assert_agrees(estimate, bias, slack=abs(bias) / 20 * (rule == "kinetic"))  # flights may cross


@pytest.mark.parametrize("corners", ["mended", "paper"])
@pytest.mark.parametrize("rule", ["diamond", "fd3", "kinetic"])
def test_a_mixed_problem_with_another_diffusion(rule, corners):
    problem, u = exponential(SQUARE, [0.6, -0.5], where=on_the_right, a=3)
    scheme = paper.WalkOnSpheres(0.08, rule, corners=corners)
    estimate = paper.solve(problem, [[0.3, 0.3], [-1, 1]], scheme=scheme, paths=6000, seed=1)
    assert_agrees(estimate, u(estimate.points.T), slack=0.02)


@pytest.mark.parametrize("rule", ["diamond", "fd3", "kinetic"])
def test_a_heated_disc(rule):
    disc = paper.Problem(paper.Ball([3, -2], 1), source=1, flux=-0.5)
    estimate = paper.solve(disc, [3, -2], scheme=paper.WalkOnSpheres(0.05, rule), horizon=1, seed=1)
    assert_agrees(estimate, 1 / 4, slack=0.01)


def test_horizons_within_the_first_circle_follow_the_series():
    horizons = np.geomspace(0.02, 1, 8)
    scheme = paper.WalkOnSpheres(0.02)
    estimate = paper.solve(examples.bump(), [0, 0], scheme=scheme, horizon=horizons, seed=1)
    assert_agrees(estimate, examples.bump_transient([0, 0], horizons), slack=3e-4)


@pytest.mark.parametrize("corners", ["mended", "paper"])
@pytest.mark.parametrize("rule", spheres.RULES)
def test_the_weights_of_the_source_add_up_to_each_horizon(rule, corners):
    clock, horizons = paper.Problem(SQUARE, 1, diffusion=2), np.linspace(0.004, 1, 300)
    scheme = paper.WalkOnSpheres(0.3, rule, corners=corners)
    walks = paper.simulate(clock, [1, 1], scheme=scheme, horizon=horizons, paths=500, seed=1)
    np.testing.assert_allclose(walks.scores, np.tile(horizons, (500, 1)), rtol=1e-12)
    assert np.abs(walks.positions).max() <= 1 + 1e-12


def test_the_papers_corners_have_the_published_bias_and_mending_leaves_that_of_the_rule():
    def error(corners):
        problem, scheme = examples.pure(1), paper.WalkOnSpheres(0.1, corners=corners)
        walks = paper.simulate(problem, [0, 0], scheme=scheme, horizon=10, paths=80_000, seed=1)
        return walks.scores - problem.exact([0, 0])

    assert_mean(error("paper") - 1, -0.634 + 0.381 - 1, slack=0.06)  # Table 5, whose noise is 0.03
    assert_mean(error("mended") - 1, 0.1**2 * 10 * np.sinh(1) ** 2 / 3 - 1)


def test_the_papers_variant_scores_the_wall_once_more_after_each_horizon():
    """From the centre, no walk reaches the wall so soon."""
    for corners, local_time in ("paper", 0.2), ("mended", 0):
        scheme = paper.WalkOnSpheres(0.1, corners=corners)
        walks = paper.simulate(paper.Problem(DISC), [0, 0], scheme=scheme, horizon=[1e-3, 2e-3])
        np.testing.assert_allclose(walks.local_time, local_time)


def test_a_rule_that_slides_has_all_its_jumps_halved_alike():
    """Halving only the sliding jumps near a Dirichlet side would unbalance the diamond."""
    options = {"problem": examples.mixed(), "start": [0.8, 0.9], "paths": 2000, "seed": 1}
    as_paper, mended = (
        paper.simulate(scheme=paper.WalkOnSpheres(0.3, "diamond", corners=corners), **options)
        for corners in ("paper", "mended")
    )
    np.testing.assert_array_equal(as_paper.scores, mended.scores)


def test_exit_times_from_a_disc_follow_the_series():
    disc = paper.Problem(paper.Ball([0, 0], 2), dirichlet=paper.Dirichlet(), diffusion=4)
    walks = paper.simulate(disc, [0, 0], scheme=paper.WalkOnSpheres(0.1), paths=50_000, seed=1)
    assert_mean(walks.exit_time[:, None] > [0.2, 0.5, 1], exit_law.survival([0.2, 0.5, 1]))


def test_a_narrow_arc_is_seen_from_the_centre_of_a_disc():
    arc = paper.Dirichlet(value=lambda x: abs(np.arctan2(x[1], x[0]) - 1) < 0.002)
    scheme = paper.WalkOnSpheres(0.1)
    estimate = paper.solve(
        paper.Problem(DISC, dirichlet=arc), [0, 0], scheme=scheme, paths=3e6, seed=1
    )
    assert_agrees(estimate, 0.002 / np.pi)


def test_a_users_rule_walks_as_the_librarys_does():
    def fd3(rng, n):
        return paper.Jump(1, rng.choice([-1.0, 1.0], n), flux_weight=2, time=1, source_depth=1)

    own, named = (
        paper.solve(
            examples.mixed(), [0, 0], scheme=paper.WalkOnSpheres(0.2, rule), paths=500, seed=1
        )
        for rule in (fd3, "fd3")
    )
    assert own.value == named.value


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda rng, n: (1, 0, 2, 1, 1), "must return a Jump"),
        (lambda rng, n: paper.Jump(-1, 0, 2, 1, 1), "inward must not be negative"),
        (lambda rng, n: paper.Jump(1, np.zeros(3), 2, 1, 1), "along must be a number, or an array"),
        (lambda rng, n: paper.Jump(1, np.nan, 2, 1, 1), "along must be finite"),
        (lambda rng, n: paper.Jump(0, 1, 2, 1, 1), "hardly go inward"),
        (lambda rng, n: paper.Jump(1, rng.choice([-1, 1]), 2, 1, 1), "not independent"),
        (lambda rng, n: paper.Jump(1, np.random.default_rng().random(n), 2, 1, 1), "one seed"),
    ],
)
def test_a_faulty_rule_is_refused(rule, message):
    with pytest.raises((TypeError, ValueError), match=message):
        paper.WalkOnSpheres(0.1, rule)
