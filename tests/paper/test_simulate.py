"""The arrays of `simulate` and `trace`, against closed forms and against `solve`."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from truths import DISC, ROD, SQUARE, assert_mean, on_the_right

from neumann_lib import paper
from neumann_lib.paper import examples

SCHEMES = [paper.Euler(0.004), paper.Euler(0.004, 0.02), paper.WalkOnSpheres(0.05)]
each_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=["pushes", "kernel", "spheres"])
NO_FLUX = paper.Problem(SQUARE, lambda x: x[0], dirichlet=paper.Dirichlet(on_the_right, 2))


@each_scheme
@pytest.mark.parametrize("problem", [examples.mixed(), examples.pure(), examples.bump(), NO_FLUX])
def test_solve_reports_the_mean_of_the_scores(problem, scheme):
    options = {"scheme": scheme, "paths": 20_000, "horizon": [1, 0.25, 1], "seed": 1}
    walks, estimate = (
        call(problem, [0.5, 0.9], **options) for call in (paper.simulate, paper.solve)
    )
    np.testing.assert_allclose(walks.scores.mean(axis=0), estimate.value[0], atol=1e-6)
    np.testing.assert_allclose(walks.scores.var(axis=0, ddof=1), estimate.variance[0], rtol=1e-5)
    assert walks.positions.shape == (20_000, 3, 2) and walks.exit_time.shape == (20_000,)


@each_scheme
def test_the_local_time_is_the_score_of_a_unit_flux_and_grows_by_area_over_volume(scheme):
    problem = paper.Problem(SQUARE, flux=1, diffusion=2)
    walks = paper.simulate(problem, [0, 0], scheme=scheme, horizon=[2, 4], paths=4000, seed=1)
    np.testing.assert_allclose(walks.local_time, walks.scores, atol=1e-12)
    assert_mean(np.diff(walks.local_time), 2 * SQUARE.area / SQUARE.volume, slack=0.02)
    assert np.isinf(walks.exit_time).all()


@each_scheme
def test_positions_have_the_law_of_the_heat_equation(scheme):
    times, start = np.array([0.001, 0.02, 0.3, 1]), np.array([0.3, -0.1])
    walks = paper.simulate(paper.Problem(SQUARE), start, scheme=scheme, horizon=times, seed=1)
    slowest_mode = np.sin(np.pi * start[0] / 2) * np.exp(-(np.pi**2) * times / 8)
    assert_mean(np.sin(np.pi * walks.positions[..., 0] / 2), slowest_mode)
    for k in 0, 1:
        assert_mean(np.sum((walks.positions[:, k] - start) ** 2, axis=1), 2 * times[k])


@each_scheme
def test_exits_give_the_committor_the_mean_time_and_the_survival(scheme):
    ends = paper.Problem(SQUARE, dirichlet=paper.Dirichlet(lambda x: abs(x[0]) > 0.999))
    walks = paper.simulate(ends, [0.4, 0], scheme=scheme, seed=1)
    assert set(walks.positions[:, 0]) == {-1, 1}
    assert_mean(walks.positions[:, 0] == 1, 0.7)
    assert_mean(walks.exit_time, 1 - 0.4**2, slack=0.003)

    walks = paper.simulate(ends, [0, 0], scheme=scheme, horizon=[1, 2], seed=1)
    survives = walks.exit_time[:, None] > [1, 2]
    assert_mean(survives, 4 / np.pi * np.exp(-(np.pi**2) * np.array([1, 2]) / 8))
    np.testing.assert_array_equal(abs(walks.positions[..., 0]) < 1, survives)
    assert np.isinf(walks.exit_time[survives[:, 1]]).all()


@each_scheme
def test_a_walk_that_starts_on_a_dirichlet_side_ends_there(scheme):
    walks = paper.simulate(examples.mixed(), [1, 1], scheme=scheme, paths=50, seed=1)
    assert (walks.exit_time == 0).all() and (walks.positions == 1).all()


@each_scheme
def test_a_trace_gains_local_time_only_at_the_wall_and_ends_at_its_exit(scheme):
    path = paper.trace(examples.mixed(), [-0.9, 0.9], scheme=scheme, seed=1)
    gains, distances = np.diff(path.local_time), 1 - np.abs(path.points).max(axis=1)
    assert path.points[0] == pytest.approx([-0.9, 0.9]) and path.points[-1, 0] == 1
    assert (gains >= 0).all() and gains.any() and (np.diff(path.times) >= 0).all()
    assert distances.min() >= 0 and distances[:-1][gains > 0].max() < 0.25
    if isinstance(scheme, paper.WalkOnSpheres):
        moves = np.linalg.norm(np.diff(path.points, axis=0), axis=1)
        assert distances[:-1][gains > 0].max() == 0
        np.testing.assert_allclose(moves[gains == 0], distances[:-1][gains == 0], atol=2e-6)


def test_a_long_trace_has_every_step_and_the_mean_rate_of_local_time():
    path = paper.trace(paper.Problem(ROD), [0], scheme=paper.Euler(0.04), horizon=20_000, seed=1)
    np.testing.assert_allclose(path.times, 0.04 * np.arange(500_000), rtol=1e-9)
    assert path.local_time[-1] / 20_000 == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("domain", [SQUARE, DISC])
def test_a_picture_shows_the_field_the_path_and_the_dirichlet_wall(domain):
    problem = paper.Problem(domain, dirichlet=paper.Dirichlet(value=lambda x: 5 + x[0]))
    field = paper.spectral(problem, 2, scheme=paper.Euler(0.01), paths=20, seed=1)
    path = paper.trace(problem, [0, 0], seed=1)
    ax = paper.plot(problem, field, [path], ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), path.points)
    assert (ax.collections[0].zmin, ax.collections[0].zmax) == pytest.approx((4, 6))
    assert ax.get_legend().texts[0].get_text() == "Dirichlet"


@each_scheme
@pytest.mark.parametrize(
    ("domain", "where", "start"), [(SQUARE, on_the_right, [1, 0.3]), (DISC, True, [0.6, 0.8])]
)
def test_a_walk_from_a_dirichlet_side_scores_its_value_alone(scheme, domain, where, start):
    problem = paper.Problem(domain, 1, dirichlet=paper.Dirichlet(where, 2))
    walks = paper.simulate(problem, start, scheme=scheme, paths=100, seed=1)
    np.testing.assert_allclose(walks.scores, 2, atol=1e-9)
    path = paper.trace(problem, start, scheme=scheme, seed=1)
    np.testing.assert_allclose([*path.points[-1], path.times[-1]], [*start, 0], atol=1e-6)


def test_positions_in_float32_are_within_the_domain():
    problem = paper.Problem(paper.Box([100.1], [101.1]), drift=[-1], precision="single")
    options = {"scheme": paper.Euler(0.01), "horizon": [1, 2], "paths": 500_000, "seed": 1}
    assert paper.simulate(problem, [100.5], **options).positions.min() == 100.1
