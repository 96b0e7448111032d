"""The fast variants of the Euler step walk the same paths as the step itself."""

import numba
import numpy as np
import pytest
from scipy import stats

import neumann_lib as nl
from neumann_lib import examples
from neumann_lib.solver.schemes import euler as section3_euler
from neumann_lib.solver.schemes import section5_long_runs as fused


@pytest.mark.parametrize(
    ("source", "centre", "rounding"),
    [
        (examples.bump().source, 0, 1e-6),
        (numba.njit(examples.bump().source), 0, 1e-6),
        (lambda x: np.sum(x**4, axis=0) - 0.4, 0, 1e-6),
        # float32 would lose these, so they must be walked in float64.
        (lambda x: x[0] - 4096, 4096, 1e-10),
        (lambda x: (x[0] + 1000) - 1000, 0, 1e-10),
        (lambda x: x[0] * np.sqrt(1 - x[0] ** 2), 0, 1e-10),
    ],
    ids=["bump", "compiled", "powers", "far box", "cancellation", "root"],
)
def test_the_short_cuts_walk_the_same_paths(source, centre, rounding, monkeypatch):
    def run():
        problem = nl.Problem(nl.Box([centre - 1, -1], [centre + 1, 1]), source)
        options = {"scheme": nl.Euler(0.01), "horizon": [1, 3], "paths": 700, "seed": 6}
        return nl.solve(problem, [centre + 1, 0], **options)

    folded = run()
    monkeypatch.setattr(fused, "WORTH_COMPILING", 0)
    monkeypatch.setattr(fused.Walks, "blocks", None)  # so only the fused loop can answer
    np.testing.assert_allclose(run().value, folded.value, rtol=rounding, atol=rounding)


def test_float32_positions_are_far_below_the_noise_of_figures_1_and_2(monkeypatch):
    """The paper's run in both precisions, on the same normals, against its noise at 5e7 paths."""

    def scores():
        batches = []
        monkeypatch.setattr(fused, "finite_tally", lambda s, n: batches.append(s) or tally(s, n))
        options = {"horizon": [0.1, 1, 20], "paths": 4096, "seed": 1, "workers": 1}
        nl.solve(examples.bump(), [-0.5, -0.5], scheme=nl.Euler(0.001), **options)
        return np.hstack(batches)

    tally = fused.finite_tally
    single = scores()
    monkeypatch.setattr(fused, "MOST_ROUNDING", 0)
    double = scores()
    assert (single != double).any()
    for power in 1, 2:
        gap, noise = single**power - double**power, (double**power).std(axis=1) / np.sqrt(5e7)
        assert np.all(np.abs(gap.mean(axis=1)) + 4 * stats.sem(gap, axis=1) < 0.01 * noise)


@pytest.mark.parametrize(
    "problem", [examples.pure(1), examples.convection()], ids=["pure", "drift"]
)
def test_folding_is_the_general_scheme(problem, monkeypatch):
    def run_with(name, stand_in):
        with monkeypatch.context() as patched:
            patched.setattr(section3_euler, name, stand_in)
            scheme = nl.Euler(0.01, 0.02)
            return nl.solve(problem, [1, 0], scheme=scheme, horizon=[1, 3], paths=700, seed=6).value

    folded, general = run_with("euler_steps", None), run_with("can_fold", lambda *_: False)
    np.testing.assert_allclose(general, folded, rtol=1e-9)


@pytest.mark.parametrize(
    "ending",
    [{"imbalance": "keep"}, {"absorption": 2}, {"dirichlet": nl.Dirichlet(lambda x: x[0] > 0.99)}],
    ids=["horizon", "absorption", "exit"],
)
def test_a_compiled_drift_gives_the_same_paths_without_being_called(ending):
    calls = []

    def polynomial(x):
        calls.append(1)
        return 0.3 * x[1] - x[0] * x[0] / 3, 0.5

    def opaque(x):
        return polynomial(np.asarray(x, float))

    values, counts = [], []
    for drift in polynomial, opaque:
        problem = nl.Problem(nl.Box([-1, -1], [1, 1]), lambda x: x[0], drift=drift, **ending)
        calls.clear()
        values.append(
            nl.solve(problem, [0, 0], scheme=nl.Euler(0.002), horizon=3, paths=500, seed=1).value
        )
        counts.append(len(calls))
    rounding = 1e-12 if "imbalance" in ending else 0  # a walk that never ends is folded
    assert abs(values[0] - values[1]) <= rounding
    assert counts[0] < 20 and counts[1] > 1000


@pytest.mark.parametrize("drift", [[0.5], lambda x: [0.5 + 0 * x[0]]], ids=["constant", "compiled"])
def test_the_short_cuts_of_a_long_run_in_a_box_keep_its_drift(drift):
    problem = nl.Problem(nl.Box([-1], [1]), lambda x: x[0], drift=drift, imbalance="keep")
    late = nl.solve(problem, [0], scheme=nl.Euler(0.002), horizon=[5, 15], paths=4000, seed=1)
    mean_position = 1 / np.tanh(1) - 1  # under the invariant density, which is proportional to eˣ
    assert abs(np.diff(late.value[0])[0] - 10 * mean_position) < 4 * late.stderr[0, 1] < 0.2
