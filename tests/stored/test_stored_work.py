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
from format_1.calls import CALLS as CALLS_1
from format_2 import objects
from format_2.calls import CALLS as CALLS_2
from format_3.calls import CALLS as CALLS_3
from matplotlib.figure import Figure
from scipy.integrate import trapezoid
from test_pickling import names_in

import neumann_lib as nl
from neumann_lib.paper import checkpoint, runner
from neumann_lib.solver.estimators import method
from neumann_lib.solver.migrations import pickles
from neumann_lib.solver.planning import pilots, plan
from neumann_lib.solver.problems.statement import equation_of
from yardsticks import problems

STORED, STORED_2, STORED_3 = (Path(__file__).with_name(f"format_{number}") for number in (1, 2, 3))
CALLS = {STORED: CALLS_1, STORED_2: CALLS_2, STORED_3: CALLS_3}
needs_numpy_2 = pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 pickled its arrays")


def each_checkpoint(state):
    files = [(s, name) for s in CALLS for name in CALLS[s] if (s / f"{name}_{state}.npz").exists()]
    assert len(files) >= sum(map(len, CALLS.values())) - 1
    return pytest.mark.parametrize(("stored", "name"), files, ids=lambda v: getattr(v, "name", v))


def resume(stored, name, state, folder):
    """The result of resuming a stored checkpoint, and that of the release which wrote it."""
    if not (path := folder / "run.npz").exists():
        shutil.copy(stored / f"{name}_{state}.npz", path)
    expected = json.loads((stored / "values.json").read_text())[name]
    return CALLS[stored][name](checkpoint=path, workers=1), np.array(expected)


@each_checkpoint("finished")
def test_a_finished_checkpoint_returns_its_value_without_walking(
    stored, name, tmp_path, monkeypatch
):
    for module in runner, pilots:
        monkeypatch.setattr(module, "sample", None)
    for _ in "as it was stored", "as it was converted":
        np.testing.assert_allclose(*resume(stored, name, "finished", tmp_path), 1e-6, 1e-9)
        assert checkpoint.read(tmp_path / "run.npz")[0]["format"] == checkpoint.FORMAT


def tallies_in(path):
    """The paths and the sums of the scores in each of a checkpoint's ledgers, over its steps."""
    arrays = checkpoint.read(path)[1]
    names = [key.removesuffix("paths") for key in arrays if key.endswith("tallies/paths")]
    paths = {name: arrays[name + "paths"] for name in names}
    return {k: (n.sum(), np.sum(n[..., None] * arrays[k + "mean"])) for k, n in paths.items()}


@each_checkpoint("half")
def test_a_half_finished_checkpoint_keeps_its_walks_and_adds_the_rest(
    stored, name, tmp_path, monkeypatch
):
    sample, at_first_walk, path = runner.sample, [], tmp_path / "run.npz"
    walked = []

    def watched(job, paths, key, spend):
        if not at_first_walk:  # the runner holds all that the file had, and saves it on a failure
            at_first_walk.append(key)
            raise KeyboardInterrupt
        walked.append(paths)
        return sample(job, paths, key, spend)

    monkeypatch.setattr(runner, "sample", watched)
    with pytest.raises(KeyboardInterrupt):
        resume(stored, name, "half", tmp_path)
    walked.clear()
    kept, original = tallies_in(path), stored / f"{name}_half.npz"
    if stored != STORED:
        for key, sums in tallies_in(original).items():
            assert kept[key] == pytest.approx(sums, rel=1e-12), key
    elif stages := checkpoint.read(original)[0]["stages"][-1][1]:
        assert sum(paths for paths, _ in kept.values()) >= sum(paths for paths, _ in stages) > 0
    result, expected = resume(stored, name, "half", tmp_path)
    assert sum(walked) > 0
    whole = stored / f"{name}_finished.npz"
    if stored != STORED and "field" not in name:  # a field's check may go on to sharpen its error
        assert sum(walked) < sum(paths for paths, _ in tallies_in(whole).values())

    # The rest of the paths are not those that the release would have walked.
    if name.startswith("spectral"):
        share = 0.2 if stored == STORED else 0.02
        np.testing.assert_allclose(result, expected, atol=share * np.abs(expected).max())
    else:
        values, errors = expected.reshape(2, -1)
        assert np.all(np.abs(result[: len(values)] - values) <= 4 * errors + 1e-12)
        assert np.all(result[len(values) :] <= 2 * errors)


def test_the_stored_walks_of_a_field_stay_in_its_check(tmp_path):
    """Each stored score is raised by 1, which is far more than the rest add up to."""
    with np.load(STORED_3 / "field_half.npz") as file:
        arrays = dict(file)
    walked = arrays["attempt 0 tallies/paths"]
    arrays["attempt 0 tallies/mean"][walked > 0] += 1
    np.savez(path := tmp_path / "run.npz", **arrays)
    CALLS_3["field"](checkpoint=path, workers=1)
    assert tallies_in(path)["attempt 0 tallies/"][1] == pytest.approx(walked.sum(), rel=0.1)
    assert walked.sum() > 100


@pytest.mark.parametrize("stored", CALLS, ids=lambda stored: stored.name)
def test_another_calls_earlier_checkpoint_is_refused_and_left_alone(stored, tmp_path):
    path = Path(shutil.copy(original := stored / "default_mixed_half.npz", tmp_path))
    for name, seed in ("default_pure", None), ("default_mixed", 12345):
        with pytest.raises(ValueError, match="another problem"):
            CALLS[stored][name](checkpoint=path, seed=seed)
    assert path.read_bytes() == original.read_bytes()


@needs_numpy_2
def test_a_pickled_estimate_opens():
    estimate = pickle.loads((STORED / "estimate.pickle").read_bytes())
    assert repr(estimate) == "u(0, 0) = 1.2346 ± 0.0012\n2,000 paths, 1e+06 steps"


@pytest.mark.parametrize("name", ["pure", "L-shape", "narrow source"])
def test_a_checkpoint_outlives_the_method_that_wrote_it(name, tmp_path, monkeypatch):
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


@needs_numpy_2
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


@needs_numpy_2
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


def signature_of(problem):
    return [item for item in equation_of(problem).signature() if not isinstance(item, str)]


@needs_numpy_2
@pytest.mark.filterwarnings("ignore:source does not work on many points")
@pytest.mark.parametrize("stored", [STORED_2, STORED_3], ids=["1.1", "1.2"])
def test_every_pickled_object_of_a_release_is_whole_and_is_pickled_again_as_plain_data(
    stored, monkeypatch
):
    monkeypatch.setattr(objects, "IS_1_1", stored == STORED_2)
    opened = pickle.loads(lzma.decompress((stored / "objects.pickle.xz").read_bytes()))
    assert names_in(again := pickle.dumps(opened)) <= {"_blank", "Jump", *vars(nl.examples)}
    for found in opened, pickle.loads(again):
        for name, (thing, expected) in found.items():
            if isinstance(expected, np.ndarray):
                np.testing.assert_allclose(
                    objects.observed(name, thing), expected, 1e-9, 1e-12, err_msg=name
                )
            else:
                assert objects.observed(name, thing) == expected
        # The equations are those that the same statements give now.
        for name, problem in objects.problems().items():
            for old in found[name][0], found[f"field of {name}"][0]._problem:
                for pair in zip(signature_of(old), signature_of(problem), strict=True):
                    np.testing.assert_allclose(*pair, 1e-9, 1e-9, err_msg=name)
        assert "on an area of 0.331" in repr(
            found["capped solid"][0]
        )  # three triangles of side 0.47
        assert 1e-3 < found["spectral on a polygon"][0].error < 1
    if stored == STORED_3:
        assert opened["example"][0].exact([2, 0]) == np.e


def test_no_module_that_an_earlier_pickle_names_exists_now():
    """Its classes would be given the attributes of others."""
    library = Path(nl.__file__).parent
    for path in library.rglob("*.py"):
        name = ".".join(path.relative_to(library.parent).with_suffix("").parts)
        assert pickles.spec_of(name) is None, name
    assert pickles.spec_of("neumann_lib.solver.fits.basis")
