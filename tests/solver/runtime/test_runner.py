"""One seed gives the same bits however the work is shared out or interrupted."""

import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from cases import L_VERTICES

import neumann_lib as nl
from neumann_lib import examples
from neumann_lib.paper import checkpoint
from neumann_lib.paper import runner as batches
from neumann_lib.solver.calls.arguments import RunOptions, running
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.runtime import runner
from yardsticks import problems, solids

pytestmark = pytest.mark.usefixtures("by_the_solver")


def values(problem, points=(0, 0), **fixed):
    return lambda **options: nl.solve(problem, points, **fixed, **options).value


CORNER = nl.Problem(nl.Polygon(L_VERTICES), 1, dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999))
LEFT = nl.Dirichlet(lambda x: x[0] < 0)
CALLS = {
    "default": values(examples.convection(), [[0, 0], [1, 1]], tol=2e-5),
    "euler": values(examples.mixed(1), scheme=nl.Euler(0.01), paths=3e4),
    "long": values(examples.bump(), scheme=nl.Euler(0.001), horizon=[1, 5]),
    "spheres": values(examples.pure(1), scheme=nl.WalkOnSpheres(0.2), horizon=2),
    "field": lambda **options: np.array([nl.field(CORNER, tol=0.01, **options).error]),
    # The error of that one comes from its fits, whatever the seed; this one's is from its walks.
    "smooth field": lambda **options: np.array(
        [nl.field(examples.mixed(1), tol=1e-4, **options).error]
    ),
    "integral": lambda **options: np.array([nl.integrate(CORNER, tol=0.01, **options).value]),
    "local": values(
        nl.Problem(examples.SQUARE, lambda x: np.sign(x[0] - 0.1), absorption=1), tol=3e-4
    ),
    "layers": values(problems.layered_wall().problem, [0.9, 0.4], paths=3000, control=False),
    "window": values(problems.escape_from_disc(0.1).problem, tol=0.01),
    "quench": values(problems.quenched_ball().problem, [0.5, 0, 0], tol=0.01, horizon=[0.05, 0.1]),
    "mesh": values(nl.Problem(nl.Mesh(*solids.ring(500)), 1, dirichlet=LEFT), [1, 0, 0], tol=0.1),
    "gradient": lambda **options: (
        nl.solve(
            problems.point_wells().problem, [0.4, 0.2], tol=1e-3, gradient=True, **options
        ).gradient
    ),
    "spectral": lambda **options: nl.spectral(examples.pure(1), 4, **options).values,
}


def long_run(**options):
    scheme = nl.Euler(0.001)
    return nl.solve(CORNER, [0, 0], scheme=scheme, horizon=1, paths=1e5, seed=1, **options)


@pytest.fixture(scope="module")
def uninterrupted():
    return long_run()


@pytest.fixture(scope="module")
def dask():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("name", [name for name in CALLS if name != "field"])
def test_threads_and_dask_give_the_same_bits(name, dask):
    alone = CALLS[name](seed=1, workers=1)
    np.testing.assert_array_equal(CALLS[name](seed=1, workers=2), alone)
    np.testing.assert_array_equal(CALLS[name](seed=1, executor=dask), alone)
    assert (CALLS[name](seed=2) != alone).all()


def test_standard_executors_take_lambdas():
    alone = CALLS["euler"](seed=1, workers=1)
    for executor in ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("spawn")):
        with executor:
            np.testing.assert_array_equal(CALLS["euler"](seed=1, executor=executor), alone)


def wait_for_progress(path):
    for _ in range(3000):
        if path.exists():
            with np.load(path) as stored:
                if "u tallies/paths" in stored and stored["u tallies/paths"].any():
                    return
        time.sleep(0.02)
    raise TimeoutError("no progress was saved")


def test_a_killed_dask_worker_changes_nothing(dask, uninterrupted, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 0)
    victim = next(iter(dask.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as side:
        under_way = side.submit(long_run, executor=dask, checkpoint=tmp_path / "c")
        wait_for_progress(tmp_path / "c")
        os.kill(victim, signal.SIGKILL)
        assert not under_way.done()
        assert under_way.result().value == uninterrupted.value


def test_resuming_after_kill_9(uninterrupted, tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    code = "import test_runner as t; t.checkpoint.SAVE_SECONDS = 0.05\n"
    code += f"t.long_run(workers=1, checkpoint={str(path)!r})"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", code], env=environment) as child:
        try:
            wait_for_progress(path)
        finally:
            child.kill()
    walked, sample = [], batches.sample
    monkeypatch.setattr(batches, "sample", lambda *args: walked.append(1) or sample(*args))
    resumed = long_run(checkpoint=path)
    assert (resumed.value, resumed.stderr) == (uninterrupted.value, uninterrupted.stderr)
    assert 0 < len(walked) < 1e5 / 8192


@pytest.mark.parametrize("name", ["default", "local", "field", "integral", "spectral"])
def test_every_stage_resumes(name, tmp_path, monkeypatch):
    """Interrupted one batch later each time, and with the seed left to the checkpoint."""
    truth, sample, calls = CALLS[name](seed=3), batches.sample, []

    def flaky(*args):
        calls.append(1)
        if len(calls) > attempt:
            raise KeyboardInterrupt
        return sample(*args)

    monkeypatch.setattr(batches, "sample", flaky)
    for attempt in range(100):
        calls.clear()
        try:
            result = CALLS[name](seed=None if attempt else 3, workers=1, checkpoint=tmp_path / "c")
            break
        except KeyboardInterrupt:
            continue
    assert attempt > 1
    np.testing.assert_array_equal(result, truth)


def small_run(path, alpha=1, point=(0, 0), dt=0.01, **options):
    options = {"paths": 1000, "seed": 1, "scheme": nl.Euler(dt), "checkpoint": path} | options
    return nl.solve(examples.mixed(alpha), point, **options)


@pytest.mark.parametrize(
    "change", [{"alpha": 0.999}, {"point": (0, 0.1)}, {"dt": 0.02}, {"paths": 999}, {"seed": 2}]
)
def test_another_calls_checkpoint_is_refused(change, tmp_path):
    small_run(path := tmp_path / "c")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        small_run(path, **change)
    assert path.read_bytes() == before


def test_a_change_in_a_narrow_source_is_noticed(tmp_path):
    def run(height):
        problem = nl.Problem(
            examples.SQUARE, lambda x: height * (np.hypot(*x) < 0.04), absorption=1
        )
        return nl.solve(problem, [0, 0], paths=10, checkpoint=tmp_path / "c")

    run(1)
    with pytest.raises(ValueError, match="another problem"):
        run(2)


def held_at(value, path):
    problem = nl.Problem(examples.SQUARE, dirichlet=nl.Dirichlet(value=value))
    options = {"scheme": nl.Euler(0.01), "paths": 10, "checkpoint": path}
    return nl.solve(problem, [0, 0], **options).value[0]


@pytest.mark.parametrize(("one", "other"), [(101325, 101325.003), (1e-50, 5e-50), (1e50, 5e50)])
def test_data_that_single_precision_confuses_are_told_apart(one, other, tmp_path):
    assert held_at(one, tmp_path / "c") == pytest.approx(one, rel=1e-12, abs=0)
    with pytest.raises(ValueError, match="another problem"):
        held_at(other, tmp_path / "c")


def test_another_machines_rounding_is_forgiven_but_a_slight_local_change_is_not(tmp_path):
    def wave(x):
        return np.sin(3 * x[0]) + x[1]

    first = held_at(wave, path := tmp_path / "c")
    assert held_at(lambda x: wave(x) + 1e-14 * np.sin(1e3 * x[0] * x[1]), path) == first
    with pytest.raises(ValueError, match="another problem"):
        held_at(lambda x: wave(x) + 1e-8 * (np.hypot(x[0] - 1, x[1]) < 0.01), path)


def test_a_problem_with_materials_and_patches_knows_its_own_checkpoint(tmp_path):
    def open_with(corner):
        region = nl.Polygon([(0, 0), (2, 0), (corner, 2)])
        terms = {"materials": [nl.Material(region, 2)], "dirichlet": nl.Dirichlet(region)}
        equation = equation_of(nl.Problem(examples.SQUARE, conductivity=1, **terms))
        with running(
            [equation], [], RunOptions(None, 1, None, False, tmp_path / "c", None, None)
        ) as opened:
            return opened.seed

    assert open_with(1) == open_with(1)
    with pytest.raises(ValueError, match="another problem"):
        open_with(1 + 1e-8)


def test_a_damaged_or_newer_checkpoint_is_refused(tmp_path, monkeypatch):
    value = small_run(path := tmp_path / "c").value
    good = path.read_bytes()
    for bad in b"", b"notes", good[:-30], good.replace(b"tallies/mean", b"tallies/meat"):
        path.write_bytes(bad)
        with pytest.raises(ValueError, match="damaged"):
            small_run(path)
        assert path.read_bytes() == bad
    for at in range(0, len(good), 37):  # a flipped bit is either noticed or harmless
        path.write_bytes(good[:at] + bytes([good[at] ^ 4]) + good[at + 1 :])
        try:
            assert small_run(path).value == value
        except ValueError as error:
            assert "damaged" in str(error)
    path.write_bytes(good)
    monkeypatch.setattr(checkpoint, "FORMAT", 0)
    with pytest.raises(ValueError, match="format 4; upgrade"):
        small_run(path)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_inside_a_batch(workers):
    """A batch of this run would take days."""
    expected = CALLS["long"](seed=1)
    call = partial(nl.solve, examples.bump(), [0, 0], scheme=nl.Euler(1e-6), workers=workers)
    # LLVM's callbacks would swallow an interrupt, so the very same call is compiled first.
    with pytest.raises(RuntimeError, match="ran out"):
        call(horizon=1e6, seconds=0.3)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        call(horizon=1e6, seconds=60)
    np.testing.assert_array_equal(CALLS["long"](seed=1), expected)


def test_memory_does_not_grow_with_the_paths(monkeypatch):
    monkeypatch.setattr(runner, "ALLOCATOR_HINT", 0)
    peaks = []
    for paths in 1e4, 2e4, 1e6:
        tracemalloc.start()
        small_run(None, dt=0.2, paths=paths, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
