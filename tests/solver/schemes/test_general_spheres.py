"""Walk on spheres against closed forms: each rule, corners, horizons, bad input."""

import cases
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import neumann_lib as nl
from neumann_lib import examples
from neumann_lib.paper.exit_law import survival
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.schemes.spheres import GeneralSpheres
from neumann_lib.solver.walks.blocks import FLUX, SOURCE
from yardsticks import plain_spheres

pytestmark = pytest.mark.usefixtures("by_the_solver")

RULES = "fd1", "fd2", "diamond", "fd3", "kinetic"
SECOND_ORDER = RULES[2:]
SQUARE = examples.SQUARE
L_SHAPE = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
DOMAINS = {
    "square": SQUARE,
    "wedge": nl.Polygon([(-1, -0.5), (1, -0.5), (1, 0.5)]),
    "plate with a hole": nl.Polygon(L_SHAPE, holes=[[(-0.6, -0.6), (-0.2, -0.6), (-0.4, -0.2)]]),
}


def solve(problem, points, scheme, paths, **options):
    return nl.solve(problem, points, scheme=scheme, paths=paths, seed=1, progress=False, **options)


def assert_agrees(estimate, truth, resolution):
    """As in `cases`, with every standard error below this `resolution` too."""
    cases.assert_agrees(estimate, truth)
    assert np.all(estimate.stderr < resolution)


def bowl(x):
    return x[0] ** 2 + 0.5 * x[1] ** 2 + x[0] * x[1] + x[0]


def bowl_problem(domain, dirichlet=None, diffusion=1.0):
    """The second-order rules are exact for this quadratic, unless a jump leaves the domain."""
    return nl.Problem(
        domain,
        -1.5 * diffusion,
        lambda x, n: diffusion / 2 * ((2 * x[0] + x[1] + 1) * n[0] + (x[0] + x[1]) * n[1]),
        diffusion=diffusion,
        dirichlet=dirichlet,
    )


def right_side(value):
    return nl.Dirichlet(lambda x: x[0] > 0.999, value)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("rule", SECOND_ORDER)
def test_mixed_problem(rule, domain):
    problem, x = bowl_problem(DOMAINS[domain], right_side(bowl)), np.array([-0.8, -0.45])
    if domain == "plate with a hole":  # from its far side, walks take far longer
        x = np.array([0.5, -0.45])
    h = 0.06 if rule == "kinetic" else 0.2  # whose long flights err by up to 4h² at a held side
    estimate = solve(problem, x, nl.WalkOnSpheres(h, rule, layer=1e-5), None, tol=0.018)
    assert_agrees(estimate, bowl(x), 0.018)


def test_rounding_does_not_stop_the_diamond_on_an_oblique_wall():
    """u is linear, so the rule is exact. Jumps that stuck would slow the walk along the strip."""
    along = np.array([np.cos(0.6), np.sin(0.6)])
    corners = np.array([(0, 0), (2, 0), (2, 0.4), (0, 0.4)]) @ [along, along[::-1] * [-1, 1]]
    held = nl.Dirichlet(lambda x: along @ x > 1.999)
    problem = nl.Problem(nl.Polygon(corners), flux=lambda x, n: -along @ n / 2, dirichlet=held)
    estimate = solve(problem, corners.mean(axis=0), nl.WalkOnSpheres(0.15, "diamond"), 30_000)
    assert_agrees(estimate, 1, 0.012)


@pytest.mark.parametrize("rule", SECOND_ORDER)
def test_disc_with_flux_cos_theta(rule):
    problem = nl.Problem(nl.Ball([0, 0], 1), flux=lambda x, n: n[0])  # u = 2x
    estimate = solve(problem, [[0.5, 0], [-1, 0]], nl.WalkOnSpheres(0.1, rule), 10_000, horizon=4)
    assert_agrees(estimate, [1, -2], 0.05)


@pytest.mark.parametrize("corners", ["mended", "paper"])
def test_the_diamond_slides_along_a_wall_of_many_edges(corners):
    angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    problem = nl.Problem(nl.Polygon(np.c_[np.cos(angles), np.sin(angles)]), flux=lambda x, n: n[0])
    scheme = nl.WalkOnSpheres(0.2, "diamond", 1e-4, corners)
    assert_agrees(solve(problem, [1, 0], scheme, 1000, horizon=3), 2, 0.11)


@pytest.mark.parametrize("rule", RULES)
def test_bias_of_each_rule_in_one_dimension(rule):
    # u = x² is met exactly, except that a first-order rule gains h² on each of its 2/h jumps.
    h, strip = 0.2, nl.Box([-1, -50], [1, 50])
    problem = nl.Problem(strip, -1, lambda x, n: x[0] * n[0], dirichlet=right_side(1))
    estimate = solve(problem, [-1, 0], nl.WalkOnSpheres(h, rule), 40_000)
    assert_agrees(estimate, 1 + (0 if rule in SECOND_ORDER else 2 * h), 0.02)


@pytest.mark.parametrize(
    ("rule", "bias"),
    [("fd1", 0.4**2), ("fd2", 0.4**2 + 0.4), ("diamond", 0.4**2), ("fd3", -2 * 0.4**2)],
    ids=RULES[:4],
)
def test_bias_of_each_stencil_by_taylors_formula(rule, bias):
    """u = x³ + y² + y, and h = 0.4. A walk makes 1/h jumps, or 2/h with the diamond.

    On each, F1 gains h³, F2 gains h³ + h², the diamond h³/2, and F3 loses 2h³.
    """
    held = right_side(lambda x: 1 + x[1] ** 2 + x[1])
    problem = nl.Problem(nl.Box([0, -50], [1, 50]), lambda x: -3 * x[0] - 1, dirichlet=held)
    assert_agrees(solve(problem, [0, 0], nl.WalkOnSpheres(0.4, rule), 100_000), bias, 0.01)


def test_no_jump_is_cut_short_by_a_dirichlet_side():
    """Whole jumps are exact for u = y. One that stopped at the side would score too much flux."""
    problem = nl.Problem(SQUARE, flux=lambda x, n: n[1] / 2, dirichlet=right_side(lambda x: x[1]))
    assert_agrees(solve(problem, [0.98, -1], nl.WalkOnSpheres(0.2), 10_000), -1, 0.003)


def test_several_dirichlet_parts_and_the_engineers_diffusion():
    left = nl.Dirichlet(lambda x: x[0] < -0.999, lambda x: 0.5 * x[1] ** 2 - x[1])
    right = right_side(lambda x: 2 + 0.5 * x[1] ** 2 + x[1])
    x = np.array([[0.3, 0.9], [-0.95, -1]])
    estimate = solve(bowl_problem(SQUARE, [left, right], 2), x, nl.WalkOnSpheres(0.2), 40_000)
    assert_agrees(estimate, bowl(x.T), 0.015)


def test_a_start_on_the_dirichlet_side_scores_its_value():
    estimate = solve(bowl_problem(SQUARE, right_side(bowl)), [1, 0.5], nl.WalkOnSpheres(0.1), 10)
    assert estimate.value == pytest.approx(bowl([1, 0.5]))


@pytest.mark.parametrize("diffusion", [1, 2])
def test_horizons_follow_the_cosine_series(diffusion):
    # The first three end inside the first sphere, mostly, and so test the stored trajectories.
    x, horizons = [0.1, 0], np.array([0.05, 0.1, 0.2, 0.6])
    problem = nl.Problem(SQUARE, examples.bump().source, diffusion=diffusion)
    estimate = solve(problem, x, nl.WalkOnSpheres(0.02), 40_000, horizon=horizons / diffusion)
    truth = examples.bump_transient(x, horizons) / diffusion
    assert_agrees(estimate, truth, 0.01 * truth)


@pytest.mark.parametrize("rule", RULES)
def test_weights_add_up_to_each_horizon(rule):
    horizons = np.geomspace(1e-4, 2, 60)
    problem = nl.Problem(DOMAINS["wedge"], 1, diffusion=2, imbalance="keep")
    estimate = solve(problem, [0, -0.5], nl.WalkOnSpheres(0.1, rule), 700, horizon=horizons)
    np.testing.assert_allclose(estimate.value[0], horizons, rtol=1e-9)
    assert estimate.variance.max() < 1e-18


def test_the_papers_variant_has_the_published_offset_and_the_mended_one_has_not():
    paper, mended = (
        solve(examples.pure(1), [0, 0], nl.WalkOnSpheres(0.1, corners=c), 50_000, horizon=10)
        for c in ("paper", "mended")
    )
    published, truth = -0.634, examples.pure(1).exact(np.zeros(2))  # Table 5, also 50,000 paths
    assert abs(paper.value - published) < 4 * np.sqrt(2) * paper.stderr
    assert paper.value < truth - 4 * paper.stderr
    assert mended.value > published + 4 * np.sqrt(2) * mended.stderr


def test_the_plain_loop_is_the_same_algorithm():
    scheme, paths = nl.WalkOnSpheres(0.4, corners="paper"), 50_000
    estimate = solve(examples.pure(1), [0, 0], scheme, paths, horizon=2)
    scores, spheres = plain_spheres.walk(paths, 0.4, 2.0)
    assert abs(estimate.value - scores.mean()) < 4 * np.sqrt(2) * estimate.stderr
    assert estimate.variance == pytest.approx(scores.var(), rel=0.06)
    assert estimate.steps == pytest.approx(spheres, rel=0.15)  # the last excursion is not counted


def test_the_papers_variant_scores_one_more_wall_at_every_horizon():
    # No walk from the centre of a disc reaches the wall this early, so each scores just 2hg.
    problem, scheme = nl.Problem(nl.Ball([0, 0], 1), flux=1, imbalance="keep"), nl.WalkOnSpheres
    for corners, score in ("paper", 0.2), ("mended", 0):
        estimate = solve(problem, [0, 0], scheme(0.1, corners=corners), 99, horizon=[0.001, 0.01])
        np.testing.assert_allclose(estimate.value, score)


@pytest.mark.parametrize("corners", ["mended", "paper"])
def test_an_exit_after_the_horizon_scores_nothing(corners):
    problem = nl.Problem(nl.Ball([0, 0], 1), dirichlet=nl.Dirichlet(value=1))
    horizons = np.array([0.1, 0.3, 1])
    estimate = solve(
        problem, [0, 0], nl.WalkOnSpheres(0.1, corners=corners), 20_000, horizon=horizons
    )
    assert_agrees(estimate, [1 - survival(t) for t in horizons], 0.004)


@pytest.mark.parametrize(("size", "shift"), [(1e-3, 0), (1e3, 0), (1, 1e6)])
def test_scale_and_place_do_not_matter(size, shift):
    def problem(size, shift):
        square = nl.Box([shift - size] * 2, [shift + size] * 2)
        side = nl.Dirichlet(lambda x: x[0] > shift + 0.999 * size)
        return nl.Problem(square, 1 / size**2, dirichlet=side)  # u = 4 - (x + 1)², once rescaled

    estimate = solve(problem(size, shift), [shift] * 2, nl.WalkOnSpheres(0.1 * size), 20_000)
    assert_agrees(estimate, 3, 0.03)


def assert_stays_inside(vertices, holes, start, scheme):
    """Every sphere, source point and flux point is in the polygon, and the clocks run out."""
    shape, paths = shapely.Polygon(vertices, holes).buffer(1e-9), 10
    problem = nl.Problem(nl.Polygon(vertices, holes=holes))
    starts, time = np.tile(np.array(start, float)[:, None], paths), np.zeros(paths)
    for block in GeneralSpheres(scheme).walk(
        equation_of(problem), starts, np.array([0.3]), np.random.default_rng(1)
    ):
        assert shapely.contains_xy(shape, *block.points).all()
        if block.kind == SOURCE:
            np.add.at(time, block.slots, block.weights)
    np.testing.assert_allclose(time, 0.3)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(0.2, 1), min_size=3, max_size=12),
    st.sampled_from(RULES),
    st.sampled_from(["mended", "paper"]),
)
def test_no_walk_leaks_from_a_vertex_of_a_random_polygon(radii, rule, corners):
    angles = 2 * np.pi * np.arange(len(radii)) / len(radii)
    vertices = np.c_[np.cos(angles), np.sin(angles)] * np.array(radii)[:, None]
    assert_stays_inside(vertices, [], vertices[0], nl.WalkOnSpheres(0.05, rule, corners=corners))


@pytest.mark.parametrize("corners", ["mended", "paper"])
@pytest.mark.parametrize("rule", RULES)
def test_a_walk_escapes_from_the_tip_of_a_needle(rule, corners):
    needle = [(0, 0), (10, 0), (10, 0.2)]
    assert_stays_inside(needle, [], (0, 0), nl.WalkOnSpheres(0.05, rule, corners=corners))


@pytest.mark.parametrize("corners", ["mended", "paper"])
@pytest.mark.parametrize("rule", RULES)
def test_no_walk_crosses_a_thin_wall(rule, corners):
    # Two rooms, parted by a slit much thinner than the layer, with a door too far to reach.
    slit = [(0, 0), (0, 20), (1e-9, 20), (1e-9, 0)]
    rooms = nl.Polygon([(-1, 0), *slit, (1, 0), (1, 21), (-1, 21)])
    problem = nl.Problem(rooms, lambda x: 1.0 * (x[0] > 5e-10), imbalance="keep")
    scheme = nl.WalkOnSpheres(0.3, rule, corners=corners)
    assert solve(problem, [-0.01, 0.01], scheme, 500, horizon=2).value == 0


@pytest.mark.parametrize("diffusion", [1, 2])
def test_local_time_grows_at_the_rate_of_perimeter_over_area(diffusion):
    # Mirrored jumps must score their flux: without it a narrow wedge falls well short.
    wedge = equation_of(nl.Problem(DOMAINS["wedge"], diffusion=diffusion))
    rng = np.random.default_rng(1)
    starts, local_time = wedge.shape.interior_points(rng.random((3, 4000))), np.zeros(4000)
    for block in GeneralSpheres(nl.WalkOnSpheres(0.15)).walk(wedge, starts, np.array([3.0]), rng):
        if block.kind == FLUX:
            np.add.at(local_time, block.slots, block.weights)
    assert local_time.mean() / 3 == pytest.approx(3 + np.sqrt(5), rel=0.02)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (nl.Problem(nl.Box([0, 0, 0], [1, 1, 1])), "dimension 3"),
        (nl.Problem(SQUARE, drift=[1, 0]), "drift"),
        (nl.Problem(SQUARE, diffusion=lambda x: 2 + x[0]), "variable"),
        (nl.Problem(SQUARE, diffusion=[[2, 0], [0, 1]]), "anisotropic"),
        (nl.Problem(SQUARE, absorption=1), "absorption"),
        (nl.Problem(SQUARE, robin=1), "Robin"),
    ],
)
def test_other_problems_are_sent_to_another_scheme(problem, cause):
    with pytest.raises(ValueError, match=f"{cause}.*nl.Euler"):
        solve(problem, problem.domain.lower, nl.WalkOnSpheres(0.1), 10, horizon=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": 0}, "h must be positive"),
        ({"h": 1.5}, "half-width"),
        ({"layer": 0.05}, "ten absorption layers"),
        ({"rule": "F3"}, "rule must be one of"),
        ({"corners": "round"}, "corners must be one of"),
        ({"trajectories": 0.5}, "trajectories"),
        ({"positions": 10**6}, "positions"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        solve(nl.Problem(SQUARE), [0, 0], nl.WalkOnSpheres(**{"h": 0.1} | options), 10, horizon=1)
