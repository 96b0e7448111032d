"""Workers, limits and checkpoints: none of them changes a result."""

import _thread
import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cases import assert_agrees
from truths import SQUARE, on_the_right

from neumann_lib import paper
from neumann_lib.paper import checkpoint, examples, runner

EULER, POINTS = paper.Euler(0.02), [[0.8, 0], [0, 0], [-0.8, 0]]
HELD = paper.Dirichlet(on_the_right)


def all_calls(**options):
    problem = paper.Problem(SQUARE, lambda x: x[0] ** 2, lambda x, n: n[1], dirichlet=HELD)
    rule = paper.WalkOnSpheres(0.2, lambda rng, n: paper.Jump(1, rng.normal(size=n), 2, 1, 1))
    options |= {"seed": 1}
    results = [
        paper.solve(problem, POINTS, scheme=EULER, paths=20_000, **options).value,
        paper.solve(problem, POINTS, scheme=rule, tol=0.03, **options).variance,
        paper.spectral(problem, 2, scheme=EULER, paths=4000, **options).matrix,
        paper.simulate(problem, [0, 0], scheme=EULER, paths=40_000, **options).exit_time,
    ]
    return np.concatenate([result.ravel() for result in results])


@pytest.mark.parametrize("kind", ["threads", "own threads", "processes", "dask"])
def test_the_bits_do_not_depend_on_the_workers(kind):
    expected = all_calls(workers=1)
    if kind == "threads":
        return np.testing.assert_array_equal(all_calls(workers=3), expected)
    if kind == "dask":
        client = pytest.importorskip("distributed").Client
        executor = client(processes=False, n_workers=2, dashboard_address=None, protocol="inproc")
    elif kind == "processes":
        executor = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    else:
        executor = ThreadPoolExecutor(2)
    with executor:
        np.testing.assert_array_equal(all_calls(executor=executor), expected)


def test_problems_that_share_walks_get_what_each_gets_alone():
    problems, options = [examples.mixed(0.5), examples.mixed(1)], {"scheme": EULER, "seed": 1}
    for problem, shared in zip(
        problems, paper.solve_together(problems, POINTS, **options), strict=True
    ):
        np.testing.assert_array_equal(paper.solve(problem, POINTS, **options).value, shared.value)


def test_tol_gives_each_point_the_paths_that_it_needs():
    estimate = paper.solve(examples.mixed(), POINTS, scheme=EULER, tol=0.02, seed=1)
    assert (estimate.stderr > 0.018).all() and (estimate.stderr <= 0.02).all()
    assert estimate.paths[2] > 2.5 * estimate.paths[0]
    assert_agrees(estimate, examples.mixed().exact(estimate.points.T), slack=0.02)


def test_many_points_with_few_paths_each_keep_their_own_scores():
    points = np.column_stack([np.ones(30_000), np.linspace(-1, 1, 30_000)])
    problem = paper.Problem(SQUARE, dirichlet=paper.Dirichlet(on_the_right, lambda x: x[1]))
    estimate = paper.solve(problem, points, scheme=EULER, paths=3, seed=1)
    np.testing.assert_allclose(estimate.value, points[:, 1], atol=1e-15)
    assert (estimate.paths == 3).all() and "29980 more; 90,000 paths" in repr(estimate)


def test_merged_tallies_are_the_tally_of_all():
    points, scores = np.repeat([0, 2], [40, 60]), 1e6 + np.random.default_rng(0).random((2, 100))
    total = runner.Tally(np.arange(3), np.zeros(3, int), *np.zeros((2, 3, 2)))
    for part in np.split(np.arange(100), [25, 70]):
        total.merge(runner.Tally.of(points[part], scores[:, part]))
    for point in 0, 2:
        own = scores[:, points == point]
        np.testing.assert_allclose(total.mean[point], own.mean(axis=1), rtol=1e-15)
        np.testing.assert_allclose(total.variance[point], own.var(axis=1, ddof=1), rtol=1e-8)


@pytest.mark.parametrize("effort", [{"paths": 1e6}, {"tol": 1e-3}])
def test_a_budget_returns_the_estimate_so_far_and_a_larger_one_goes_on(effort, tmp_path):
    def call(budget, **options):
        with pytest.warns(RuntimeWarning, match="budget = .* ran out at"):
            return paper.solve(
                examples.mixed(), POINTS, scheme=EULER, budget=budget, **effort, **options
            )

    first = call(3e6, seed=1, checkpoint=tmp_path / "c")
    later, at_once = call(2e7, checkpoint=tmp_path / "c"), call(2e7, seed=1, workers=1)
    assert 1.5e6 < first.steps <= 3e6 and 1e7 < later.steps <= 2e7
    np.testing.assert_array_equal(later.value, at_once.value)
    assert_agrees(later, examples.mixed().exact(later.points.T), slack=0.02)


def test_a_limit_that_leaves_no_estimate_is_an_error():
    for limit in {"budget": 100}, {"seconds": 1e-9}:
        with pytest.raises(
            RuntimeError, match=f"{next(iter(limit))} = .* before there was an estimate"
        ):
            paper.solve(examples.mixed(), POINTS, scheme=EULER, **limit)


def test_seconds_and_the_default_budget_end_an_endless_call(monkeypatch):
    with pytest.raises(RuntimeError, match="seconds"):
        paper.solve(examples.pure(), [0, 0], scheme=EULER, horizon=1e12, seconds=0.2)
    monkeypatch.setattr(runner, "DEFAULT_BUDGET", 1)
    with pytest.warns(RuntimeWarning, match="budget"):
        assert paper.solve(examples.mixed(), [0, 0], scheme=EULER, tol=1e-9).paths == 1536


@pytest.mark.parametrize("call", ["solve", "spectral"])
def test_an_interrupted_call_resumes_to_the_same_bits_without_walking_again(call, tmp_path):
    calls = {"made": 0, "stop at": 0}

    def source(x):
        calls["made"] += 1
        if calls["made"] == calls["stop at"]:
            _thread.interrupt_main()
        return x[0]

    def run(**options):
        calls["made"], common = 0, {"scheme": EULER, "workers": 1, **options}
        if call == "solve":
            return paper.solve(problem, POINTS, paths=60_000, **common).value
        return paper.spectral(problem, 2, paths=20_000, **common).values

    problem = paper.Problem(SQUARE, source, dirichlet=HELD)
    expected, in_all = run(seed=1), calls["made"]
    calls["stop at"] = in_all // 2
    with pytest.raises(KeyboardInterrupt):
        run(seed=1, checkpoint=tmp_path / "c")
    calls["stop at"] = 0
    np.testing.assert_array_equal(run(checkpoint=tmp_path / "c"), expected)
    assert in_all / 4 < calls["made"] < in_all
    np.testing.assert_array_equal(run(checkpoint=tmp_path / "c"), expected)
    assert calls["made"] == 1  # for the fingerprint


def test_a_checkpoint_knows_a_users_rule_by_its_draws(tmp_path):
    def call(along):
        scheme = paper.WalkOnSpheres(
            0.2, lambda rng, n: paper.Jump(1, rng.normal(0, along, n), 2, 1, 1)
        )
        return paper.solve(
            heater(), [0, 0], scheme=scheme, paths=50, checkpoint=tmp_path / "c"
        ).value

    assert call(1) == call(1)
    with pytest.raises(ValueError, match="belongs to another"):
        call(0.9)


def heater(power=1.0, flux=0.0, value=0.0, **terms):
    def source(x):
        return 1 + power * (np.hypot(x[0] - 0.3, x[1] + 0.2) < 0.005)

    return paper.Problem(
        SQUARE, source, flux, dirichlet=paper.Dirichlet(on_the_right, value), **terms
    )


@pytest.mark.parametrize(
    "change",
    [
        {"problem": heater(power=1.01)},
        {"problem": heater(flux=1e-6)},
        {"problem": heater(value=1e-6)},
        {"problem": heater(precision="single")},
        {"points": [0, 0.1]},
        {"scheme": paper.Euler(0.01)},
        {"paths": 101},
        {"horizon": 1},
        {"seed": 2},
    ],
)
def test_a_checkpoint_of_another_call_is_refused_and_kept(change, tmp_path):
    call = {"problem": heater(), "points": [0, 0], "scheme": EULER, "paths": 100, "seed": 1}
    paper.solve(**call, checkpoint=tmp_path / "c")
    before = (tmp_path / "c").read_bytes()
    with pytest.raises(ValueError, match="belongs to another"):
        paper.solve(**call | change, checkpoint=tmp_path / "c")
    assert (tmp_path / "c").read_bytes() == before


def test_a_file_that_is_no_checkpoint_of_this_library_is_refused_and_kept(tmp_path):
    (tmp_path / "notes").write_text("notes")
    shutil.copy(Path(__file__).parents[1] / "stored/format_3/euler_half.npz", tmp_path / "old")
    for name, message in (
        ("notes", "is not a checkpoint"),
        ("old", "the call of `nl`"),
        ("", "is a folder"),
    ):
        with pytest.raises(ValueError, match=message):
            paper.solve(heater(), [0, 0], scheme=EULER, checkpoint=tmp_path / name)
    assert (tmp_path / "notes").read_text() == "notes"


def test_replacing_a_file_keeps_its_link_and_its_mode_or_all_of_it_on_failure(tmp_path):
    (target := tmp_path / "target").write_bytes(b"old")
    target.chmod(0o640)
    (link := tmp_path / "link").symlink_to(target)
    with pytest.raises(ZeroDivisionError), checkpoint.replacing(link) as file:
        file.write(bytes(1 // 0))
    assert target.read_bytes() == b"old"
    with checkpoint.replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"
    assert target.stat().st_mode & 0o777 == 0o640 and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_call_shows_its_paths(progress, monkeypatch, capsys):
    monkeypatch.setattr(runner, "PROGRESS", {**runner.PROGRESS, "delay": 1e-9, "mininterval": 0})
    paper.solve(examples.mixed(), [0, 0], scheme=EULER, paths=40_000, progress=progress)
    assert ("/40.0k" in capsys.readouterr().err) == progress
