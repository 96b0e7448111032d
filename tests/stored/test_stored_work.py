"""What users stored with an earlier release opens, and its work counts."""

import json
import lzma
import pickle
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from cases import assert_agrees
from format_1.calls import CALLS
from format_2.calls import CALLS as CALLS_2
from format_3.calls import CALLS as CALLS_3
from matplotlib.figure import Figure
from neumann_lib.solver.schemes.section6_spectral import SpectralSystem
from scipy.integrate import trapezoid

import neumann_lib as nl
from neumann_lib.solver.estimators import method
from neumann_lib.solver.planning import plan
from neumann_lib.solver.runtime import batches as runtime_batches
from yardsticks import problems

STORED = Path(__file__).with_name("format_1")
VALUES = json.loads((STORED / "values.json").read_text())


@pytest.fixture(autouse=True)
def _leave_out_the_first_of_tied_nodes(monkeypatch):
    """At an odd degree, rounding picks among the central nodes. In values.json it is the first."""
    means = SpectralSystem._lagrange_means

    def tilted(system, samples):
        found = means(system, samples)
        return found * (1 - 1e-13 * np.arange(len(found)))

    monkeypatch.setattr(SpectralSystem, "_lagrange_means", tilted)


def resume(name, state, folder):
    path = shutil.copy(STORED / f"{name}_{state}.npz", folder)
    return CALLS[name](checkpoint=path, workers=1)


@pytest.mark.parametrize("name", CALLS)
def test_a_finished_checkpoint_returns_its_value_without_walking(name, tmp_path, monkeypatch):
    monkeypatch.setattr(runtime_batches, "sample", None)
    np.testing.assert_allclose(resume(name, "finished", tmp_path), VALUES[name], 1e-6, 1e-9)


@pytest.mark.parametrize("name", [name for name in CALLS if name != "euler"])
def test_a_half_finished_checkpoint_walks_just_the_rest(name, tmp_path, monkeypatch):
    def batches(state):
        with np.load(STORED / f"{name}_{state}.npz") as stored:
            return [done for done, _ in json.loads(stored["header"].item())["stages"]]

    walked, sample = [], runtime_batches.sample
    monkeypatch.setattr(
        runtime_batches, "sample", lambda *args: walked.append(args[2]) or sample(*args)
    )
    result, expected = resume(name, "half", tmp_path), np.array(VALUES[name])
    assert 0 < len(walked) < sum(batches("finished"))
    assert min(stage for _, stage, _, _ in walked) == len(batches("half")) - 1
    # On the processor that wrote the files these are the same bits; another walks other paths.
    if name.startswith("spectral"):
        np.testing.assert_allclose(result, expected, atol=0.2 * np.abs(expected).max())
    else:
        values, errors = expected.reshape(2, -1)
        assert np.all(np.abs(result[: len(values)] - values) <= 4 * errors + 1e-12)


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 2 pickled its arrays")
def test_a_pickled_estimate_opens():
    estimate = pickle.loads((STORED / "estimate.pickle").read_bytes())
    assert repr(estimate) == "u(0, 0) = 1.2346 ± 0.0012\n2,000 paths, 1e+06 steps"


@pytest.mark.parametrize("name", ["pure", "L-shape", "narrow source"])
def test_format_2_outlives_the_method_that_wrote_it(name, tmp_path, monkeypatch):
    """With no fit, pilot or search to call on, and other batches, the file alone must do."""
    case = problems.CASES[name]()
    call = partial(nl.solve, case.problem, case.point, checkpoint=tmp_path / "c")
    with pytest.warns(RuntimeWarning, match="budget"):
        first = call(paths=10**5, budget=2e6, seed=1)
    for decision in "Planner", "find_features":
        monkeypatch.setattr(method, decision, None)
    monkeypatch.setattr(plan, "BATCH_STEPS", 3e4)
    with pytest.warns(RuntimeWarning, match="budget"):
        later = call(paths=10**5, budget=3e6)
    assert first.paths[0] < later.paths[0] and later.steps <= 3e6
    assert_agrees(later, case.truth, case.slack)


def test_a_larger_budget_takes_a_starved_field_further(tmp_path):
    case = problems.l_shape()
    call = partial(nl.field, case.problem, tol=2e-3, seed=1, checkpoint=tmp_path / "c")
    with pytest.warns(RuntimeWarning, match="Raise budget"):
        call(budget=1e6)
    u = call(budget=1e8)
    assert abs(u(case.point)[0] - case.truth) <= u.error <= 2e-3


def test_a_larger_budget_centres_an_integral_and_a_spectral_field_afresh(tmp_path):
    """The invariant density is proportional to exp(2x), and u is |x|³ less its mean."""
    problem = nl.Problem(
        nl.Box([-1], [1]),
        lambda x: -3 * abs(x[0]) * (1 + x[0]),
        1.5,
        drift=[1],
        imbalance="subtract",
    )
    x = np.linspace(-1, 1, 200_001)
    mean = trapezoid(abs(x) ** 3 * np.exp(2 * x), x) / np.sinh(2)
    integrate = partial(
        nl.integrate, problem, lambda x: 1 + x[0], tol=1e-7, seed=1, checkpoint=tmp_path / "i"
    )
    spectral = partial(nl.spectral, problem, 4, paths=2e4, seed=1, checkpoint=tmp_path / "s")
    with pytest.warns(RuntimeWarning, match="Raise budget"):
        first, _, integral = integrate(budget=4e5), spectral(budget=4e5), integrate(budget=1e8)
    u = spectral()
    assert abs(integral.value - (0.5 - 2 * mean)) < 4 * integral.stderr < 2 * first.stderr
    assert abs(trapezoid(u(x) * np.exp(2 * x), x)) < 1e-4


STORED_2, STORED_3 = (Path(__file__).with_name(f"format_{number}") for number in (2, 3))
CALLS_IN = {STORED_2: CALLS_2, STORED_3: CALLS_3}
later_formats = pytest.mark.parametrize(
    ("stored", "name"),
    [(stored, name) for stored, calls in CALLS_IN.items() for name in calls],
    ids=lambda value: getattr(value, "name", value),
)


def resume_later(stored, name, state, folder):
    """The result of resuming a stored checkpoint, and that of the release which wrote it."""
    path = shutil.copy(stored / f"{name}_{state}.npz", folder)
    expected = json.loads((stored / "values.json").read_text())[name]
    return CALLS_IN[stored][name](checkpoint=path, workers=1), np.array(expected)


@later_formats
def test_a_finished_checkpoint_of_a_later_format_returns_its_value_without_walking(
    stored, name, tmp_path, monkeypatch
):
    monkeypatch.setattr(runtime_batches, "sample", None)
    np.testing.assert_allclose(*resume_later(stored, name, "finished", tmp_path), 1e-6, 1e-9)


@later_formats
def test_a_half_finished_checkpoint_of_a_later_format_is_completed(
    stored, name, tmp_path, monkeypatch
):
    walked, sample = [], runtime_batches.sample
    monkeypatch.setattr(
        runtime_batches, "sample", lambda *args: walked.append(args[1]) or sample(*args)
    )
    result, expected = resume_later(stored, name, "half", tmp_path)
    with np.load(stored / f"{name}_finished.npz") as whole:
        in_all = sum(whole[key].sum() for key in whole if key.endswith("/paths"))
    # A field's check goes on to sharpen its error, which release 1.1 did not do.
    assert 0 < sum(walked) < (np.inf if name.startswith("field") else in_all)
    # On the processor that wrote the files these are the same bits; another walks other paths.
    if name.startswith("spectral"):
        np.testing.assert_allclose(result, expected, atol=0.02 * np.abs(expected).max())
    else:
        values, errors = expected.reshape(2, -1)
        assert np.all(np.abs(result[: len(values)] - values) <= 4 * errors + 1e-12)
        assert np.all(result[len(values) :] <= 2 * errors)


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 2 pickled its arrays")
def test_the_pickled_results_of_release_1_1_open():
    stored = pickle.loads((STORED_2 / "results.pickle").read_bytes())
    assert_agrees(nl.solve(stored["problem"], [0, 0], scheme=nl.Euler(0.01), seed=1), 1 / 5)
    assert repr(stored["estimate"]).startswith("u(0.5, 0.5) = 0.157 ± 0.011")
    assert stored["offset"].a_bar == pytest.approx(0.157 - 1, abs=1e-3)
    assert isinstance(stored["integral"], nl.Integral) and "0.0619 ± 0.0081" in repr(
        stored["integral"]
    )
    assert len(nl.plot(stored["path"], ax=Figure().subplots()).lines[0].get_xdata()) == 10
    assert stored["field"]([0.3, 0.3])[0] == pytest.approx(0.02250225)
    assert stored["spectral"]([0.3, 0.3])[0] == pytest.approx(0.10607327)
    assert 0.005 < stored["spectral"].error < 0.03
    with pytest.raises(ModuleNotFoundError):
        pickle.loads(b"cneumann_lib.never_was\nEstimate\n.")


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 2 pickled its arrays")
@pytest.mark.parametrize(
    ("stored", "solved"),
    [(STORED_2, ["window", "wells", "drift"]), (STORED_3, ["plate"])],
    ids=["1.1", "1.2"],
)
def test_the_pickled_fields_of_a_release_open_and_its_problems_can_be_solved(stored, solved):
    """The problems that are not `solved` would each need a kernel that no other test compiles."""
    kinds = pickle.loads(lzma.decompress((stored / "kinds.pickle.xz").read_bytes()))
    for _, u, point, value in kinds.values():
        assert u(point)[0] == pytest.approx(value, rel=1e-12)
    for problem, u, point, value in (kinds[name] for name in solved):
        assert_agrees(nl.solve(problem, point, tol=abs(value) / 40, seed=1), value, u.error)
