"""The Euler scheme against closed forms, and its order."""

import numba
import numpy as np
import pytest
from cases import assert_agrees
from scipy import integrate, stats
from truths import DISC, ROD, SQUARE, assert_mean, exponential, on_the_right

from neumann_lib import paper
from neumann_lib.paper import euler, examples
from paper_tables.euler_series import euler_bias

TILTED = np.array([[1, 0.6], [0.6, 1.3]])


def varying_tensor(x):
    return [[1 + x[0] ** 2 / 2, 0.4 * x[1]], [0.4 * x[1], 1 + 0 * x[0]]]


MIXED = {
    "square": (SQUARE, {}),
    "tensor": (SQUARE, {"a": TILTED}),
    "drift": (SQUARE, {"b": [0.7, -0.4]}),
    "varying drift": (SQUARE, {"b": lambda x: (1 + x[1], -x[0])}),
    "varying diffusion": (SQUARE, {"a": lambda x: 1.5 + x[0] / 2 - x[1] / 2}),
    "varying tensor": (SQUARE, {"a": varying_tensor}),
    "thin box": (paper.Box([-0.2, 0.1], [1, 0.5]), {}),
    "cube": (paper.Box([-1, 0, 0], [1, 1, 1]), {"a": 2}),
}


@pytest.mark.parametrize("width", [None, 0.02])
@pytest.mark.parametrize("name", MIXED)
def test_a_mixed_problem(name, width):
    domain, terms = MIXED[name]
    k, point = [0.6, -0.5, 0.4][: domain.dimension], np.full(domain.dimension, 0.3)
    problem, u = exponential(domain, k, where=on_the_right, **terms)
    estimate = paper.solve(problem, point, scheme=paper.Euler(0.004, width), paths=6000, seed=1)
    assert_agrees(estimate, u(point), slack=0.01)


@pytest.mark.parametrize("width", [None, 0.02])
@pytest.mark.parametrize("d", [1, 2, 3, 10])
def test_a_heated_ball(d, width):
    """With f = 1, u is the mean of |x|² less |x|², over d. A kernel's layer lacks some volume."""
    ball = paper.Problem(paper.Ball([2] * d, 1), source=1, flux=-1 / d)
    scheme, start = paper.Euler(0.002 / d, width and width / d), [2] * d
    estimate = paper.solve(ball, start, scheme=scheme, horizon=2 / d, paths=30_000 // d, seed=1)
    assert_agrees(estimate, 1 / (d + 2), slack=(0.04 if width else 0.004) / d)


def test_the_mirror_is_conormal_in_a_disc():
    problem, u = exponential(DISC, [0.8, -0.5], a=TILTED)
    mean = integrate.dblquad(
        lambda r, t: r * u(r * np.array([np.cos(t), np.sin(t)])), 0, 2 * np.pi, 0, 1
    )[0]
    estimate = paper.solve(problem, [0.6, -0.5], scheme=paper.Euler(0.004), horizon=5, seed=1)
    assert_agrees(estimate, u([0.6, -0.5]) - mean / np.pi, slack=0.01)


@pytest.mark.parametrize("corners", ["paper", "mended"])
def test_the_kernels_bias_is_that_of_the_cosine_series(corners):
    problem, scheme, point = examples.pure(1), paper.Euler(0.04, 0.08, corners), [0.5, 0.4]
    estimate = paper.solve(problem, point, scheme=scheme, horizon=2, paths=400_000, seed=1)
    assert_agrees(estimate, problem.exact(point) + euler_bias(1, scheme, 2, point))


@pytest.mark.parametrize("dt", [0.2, 0.1, 0.05])
def test_the_order_at_a_dirichlet_wall_is_one(dt):
    """The last step is counted whole, which adds δ/2. Without the bridge test the order is ½."""
    rod = paper.Problem(ROD, source=1, dirichlet=paper.Dirichlet())
    walks = paper.simulate(rod, [0], scheme=paper.Euler(dt), paths=2_000_000, seed=1)
    assert_mean(walks.scores - 1, dt / 2)
    assert_mean(walks.exit_time, 1)


@pytest.mark.parametrize(
    "terms", [{"b": lambda x: 2 * x}, {"a": lambda x: 1 + x[0] / 2}], ids=["drift", "diffusion"]
)
def test_the_order_at_a_reflecting_wall_is_one(terms):
    problem, u = exponential(paper.Box([0], [1]), [-2], where=on_the_right, **terms)
    steps = np.array([0.064, 0.016])
    found = [
        paper.solve(problem, [0], scheme=paper.Euler(dt), paths=800_000, seed=1) for dt in steps
    ]
    bias = np.array([estimate.value[0] for estimate in found]) - u([0])
    assert abs(bias[1]) > 10 * found[1].stderr[0]
    assert np.log(bias[0] / bias[1]) / np.log(4) == pytest.approx(1, abs=0.2)


def test_the_kernel_has_mass_one_and_python_can_call_it():
    assert integrate.quad(euler.half_gaussian, 0, 1, args=0.03)[0] == pytest.approx(1)


def test_the_stored_normals_have_the_moments_of_normals():
    table = euler.stored_normals()[: euler.NORMALS].astype(float)
    moments = [np.mean(table**k) for k in range(1, 5)]
    np.testing.assert_allclose(moments[:3], [0, 1, 0], atol=1e-7)
    assert moments[3] == pytest.approx(3, abs=2e-4)


@pytest.mark.parametrize("steps", [2, 50])
def test_walkers_that_share_the_table_are_independent(steps):
    """If they were not, the means of batches would scatter by more or less than their errors."""
    problem = paper.Problem(ROD, lambda x: x[0] + 3 * x[0] ** 2, imbalance="keep")
    options = {"scheme": paper.Euler(0.01), "horizon": 0.01 * steps, "paths": 1024, "workers": 1}
    runs = [paper.solve(problem, [0], seed=seed, **options) for seed in range(800)]
    ratio = np.var([run.value for run in runs]) / np.mean([run.stderr**2 for run in runs])
    assert ratio == pytest.approx(1, abs=4 * np.sqrt(2 / 800))


def test_figure_1_follows_its_exact_curve_and_its_variance_has_the_slope_c3():
    bump, start, dt, times = examples.bump(), np.full(2, -0.5), 0.01, np.array([0.1, 0.5, 2, 4])
    estimate = paper.solve(bump, start, scheme=paper.Euler(dt), horizon=times, paths=4e6, seed=1)
    assert_agrees(
        estimate, examples.bump_transient(start, times - dt / 2) + dt * bump.source(start) / 2
    )
    assert np.diff(estimate.variance[0, 2:]) / 2 == pytest.approx(32768 / 33075, rel=0.01)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_loop_of_figure_1_takes_the_steps_of_the_scheme(precision, monkeypatch):
    bump = examples.bump()
    problem = paper.Problem(SQUARE, bump.source.compiled, diffusion=2, precision=precision)
    options = {"scheme": paper.Euler(0.001), "horizon": [0.0015, 5], "paths": 3000, "seed": 1}
    plain = paper.solve(problem, [[0, 0], [0.5, 1]], **options)
    monkeypatch.setattr(euler, "WORTH_COMPILING", 0)
    monkeypatch.setattr(euler, "euler_steps", None)
    fused = paper.solve(problem, [[0, 0], [0.5, 1]], **options)
    np.testing.assert_allclose(
        fused.value, plain.value, atol=1e-5 if precision == "single" else 1e-12
    )
    assert fused.steps == plain.steps


def test_data_get_float32_only_if_it_is_allowed_and_resolves_the_scheme():
    def kinds(scheme, **terms):
        seen = []
        problem = paper.Problem(
            SQUARE, lambda x: seen.append(x.dtype) or x[0], imbalance="keep", **terms
        )
        seen.clear()
        paper.solve(problem, [0, 0], scheme=scheme, horizon=0.1, paths=10)
        return set(map(str, seen))

    assert kinds(paper.Euler(0.01)) == {"float64"}
    assert kinds(paper.Euler(0.01), precision="single") == {"float32"}
    assert kinds(paper.Euler(0.01, 1e-6), precision="single") == {"float64"}


def test_a_drift_gives_its_invariant_density():
    well = paper.Problem(SQUARE, drift=lambda x: (-x[0], 0.5))
    walks = paper.simulate(well, [0.9, -0.9], scheme=paper.Euler(0.004), horizon=6, seed=1)
    x, y = walks.positions.T
    assert stats.kstest(x, stats.truncnorm(-(2**0.5), 2**0.5, scale=0.5**0.5).cdf).pvalue > 1e-3
    assert stats.kstest(1 - y, stats.truncexpon(2).cdf).pvalue > 1e-3


def test_trapped_walks_end_in_an_error():
    well = paper.Problem(ROD, 1, drift=lambda x: -20 * x, dirichlet=paper.Dirichlet())
    with pytest.raises(RuntimeError, match="give a horizon"):
        paper.solve(well, [0], scheme=paper.Euler(0.002), paths=1000, seed=1)


@pytest.mark.parametrize("held", [None, paper.Dirichlet(on_the_right)])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_drift_that_is_no_number_somewhere_is_refused(value, held):
    problem = paper.Problem(
        SQUARE, drift=lambda x: (np.where(abs(x[0]) + abs(x[1]) == 0, value, 0), 0), dirichlet=held
    )
    with pytest.raises(ValueError, match="drift or the diffusion is NaN"):
        paper.simulate(problem, [0, 0], scheme=paper.Euler(0.01), horizon=1, paths=10)


def test_a_compiled_source_that_is_written_for_arrays_is_left_to_numpy():
    def source(x):
        return np.where(x[0] > 0, 1.0, -1.0)

    options = {"scheme": paper.Euler(0.01), "horizon": 1, "tol": 0.02, "seed": 1}
    plain, compiled = (
        paper.solve(paper.Problem(SQUARE, f), [0.5, 0], **options)
        for f in (source, numba.njit(source))
    )
    assert compiled.value == plain.value > 0.4
