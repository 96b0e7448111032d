"""The library in a process that it shares with others, and on a machine in poor shape."""

import os
import pickle
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_info, threadpool_limits

import neumann_lib as nl
from neumann_lib import examples
from neumann_lib.solver.runtime import limits, pool, remote, runner
from neumann_lib.solver.runtime.runner import Runner
from support.files import ROOT


def in_new_process(code, folder=None, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    command = [sys.executable, "-c", f"import numpy as np, neumann_lib as nl\n{code}"]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


AXIS = np.linspace(-1, 1, 500)
TABLE = RegularGridInterpolator((AXIS, AXIS), np.add.outer(AXIS, AXIS**2))  # 2 MB
TABULATED = nl.Problem(examples.SQUARE, TABLE, dirichlet=nl.Dirichlet())


def many_small_batches(**options):
    """Twelve jobs, which all hold the table."""
    points = np.linspace([-0.9, 0], [0.9, 0], 12)
    return nl.solve(TABULATED, points, scheme=nl.Euler(0.2), paths=1e5, seed=1, **options).value


class Post(Executor):
    """Runs each task here and now, as a worker that may lose all that it holds. Counts the mail."""

    def __init__(self, forgets_after):
        self.trips, self.size, self.forgets_after = 0, 0, forgets_after

    def submit(self, task, *args):
        self.trips, self.size = self.trips + 1, self.size + len(mail := pickle.dumps(args))
        if self.trips == self.forgets_after:
            remote._pieces.clear()
        (future := Future()).set_result(task(*pickle.loads(mail)))
        return future


@pytest.mark.parametrize(("forgets_after", "most_copies"), [(None, 1), (5, 4)])
def test_a_large_source_is_sent_once_and_again_only_if_lost(
    forgets_after, most_copies, monkeypatch
):
    monkeypatch.setattr(remote, "TRIP_SECONDS", 1e3)
    post = Post(forgets_after)
    values = many_small_batches(executor=post, workers=1)
    np.testing.assert_array_equal(values, many_small_batches(workers=1))
    assert post.size < (most_copies + 0.9) * TABLE.values.nbytes
    assert post.trips < 20  # for 156 batches


def test_dask_is_sent_a_large_source_once(monkeypatch):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=2, processes=False, **options) as cluster,
        Client(cluster) as client,
    ):
        sizes, submit = [], client.submit

        def counting(task, *args, **keywords):
            sizes.append(len(pickle.dumps(args)))
            return submit(task, *args, **keywords)

        monkeypatch.setattr(client, "submit", counting)
        values = many_small_batches(executor=client)
    np.testing.assert_array_equal(values, many_small_batches())
    assert sum(sizes) < 2 * TABLE.values.nbytes


def test_a_budget_runs_out_at_the_same_place_in_another_process():
    def short(**options):
        with pytest.warns(RuntimeWarning, match="budget"):
            return nl.solve(
                examples.mixed(1), [0, 0], tol=1e-6, control=False, budget=3e6, seed=1, **options
            )

    assert short(executor=Post(None)).value == short(workers=1).value


class Idle(Executor):
    """Has no workers."""

    def submit(self, task, *args):
        return Future()


def timed_walks(**options):
    options = {"scheme": nl.Euler(0.01), "paths": 600, "seed": 1, "seconds": 600} | options
    return nl.solve(examples.mixed(1), [0, 0], **options)


def test_seconds_hold_with_an_executor_that_is_busy_or_has_no_workers():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        ThreadPoolExecutor(1) as busy,
        LocalCluster(n_workers=0, processes=False, **options) as cluster,
        Client(cluster) as client,
    ):
        busy.submit((released := threading.Event()).wait, 60)
        try:
            for executor in busy, Idle(), client:
                with pytest.raises(RuntimeError, match="0.1 s ran out before the executor"):
                    timed_walks(executor=executor, seconds=0.1)
        finally:
            released.set()


def test_an_executor_that_falls_silent_leaves_the_estimate_so_far():
    class Tiring(Post):
        def submit(self, task, *args):
            return super().submit(task, *args) if self.trips < 2 else Future()

    timed_walks()  # so that the first two trips need not compile
    with pytest.warns(RuntimeWarning, match="time of 0.5 s ran out"):
        estimate = timed_walks(executor=Tiring(None), paths=1e6, workers=1, seconds=0.5)
    assert abs(estimate.value[0] - 1) < 4 * estimate.stderr[0] < 1


def test_a_workers_compiling_does_not_count_against_seconds(monkeypatch):
    """By the caller's clock each trip takes 1 s, and the first ten report compiling."""
    now = [0.0]
    for module in limits, remote, runner:
        monkeypatch.setattr(module, "working_time", lambda: now[0])

    class Compiling(Post):
        def submit(self, task, *args):
            now[0] += 1
            if now[0] > 10:
                return super().submit(task, *args)
            (future := Future()).set_result(remote.STILL_COMPILING)
            return future

    monkeypatch.setattr(remote, "HEARTBEAT_SECONDS", 60)
    estimate = timed_walks(executor=Compiling(None), workers=1, seconds=6)
    assert now[0] > 10 and estimate.value == timed_walks().value


def test_a_worker_says_that_it_compiles_and_later_hands_over_the_same_walks(monkeypatch):
    expected, sample, released = timed_walks().value, remote.sample, threading.Event()
    answers = []

    def after_compiling(*args):
        with global_compiler_lock:
            released.wait(60)
        return sample(*args)

    class Watching(Post):
        def submit(self, task, *args):
            answers.append((future := super().submit(task, *args)).result().is_final)
            if len(answers) == 3:
                released.set()
            return future

    monkeypatch.setattr(remote, "sample", after_compiling)
    assert timed_walks(executor=Watching(None), workers=1).value == expected
    assert answers[:3] == [False] * 3 and not remote._left_running


def test_the_library_works_from_a_zip_file(tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "library.zip", "w") as file:
        for path in (ROOT / "neumann_lib").rglob("*.py"):
            file.write(path, path.relative_to(ROOT))
    code = """
from neumann_lib.domains import queries, shape_of
foot = queries.nearest_walls(shape_of(nl.Box([0], [3])).reflecting_geometry, np.array([[2.0]]))[0]
print("library.zip" in nl.__file__, nl.Polygon([(0, 0), (2, 0), (0, 2)]).volume, foot.item())
"""
    assert in_new_process(code, folder=tmp_path, PYTHONPATH=str(archive)) == "True 2.0 3.0"


def test_an_executor_is_kept_as_busy_as_it_is_large():
    with ProcessPoolExecutor(64, get_context("spawn")) as executor:  # which starts none unasked
        assert pool.capacity(executor) == 64


def test_overlapping_solves_keep_blas_serial_and_then_free_it():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), Runner(workers=1), Runner(workers=1)
        first.close()
        assert threads() <= {1}
        second.close()
        assert threads() == before


def test_threads_can_share_a_polygon_that_was_just_unpickled():
    code = """
import pickle, threading
from neumann_lib.domains import shape_of
angles = np.linspace(0, 6.28, 2000)
pickled = pickle.dumps(shape_of(nl.Polygon(np.c_[np.cos(angles), np.sin(angles)])))
x = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 200))
def inside(shape, start):
    start.wait()
    results.append(shape.contains(x).all())
results = []
for _ in range(300):
    shared = pickle.loads(pickled), threading.Barrier(2)
    both = [threading.Thread(target=inside, args=shared) for _ in range(2)]
    [thread.start() for thread in both], [thread.join() for thread in both]
print(sum(results))
"""
    assert in_new_process(code) == "600"


def test_a_progress_bar_leaves_the_start_method_open():
    code = """
import multiprocessing
from neumann_lib.runtime import progress
progress.DELAY = 0
(shown := progress.Progress(True)).update(lambda: ("walking", 1, 1))
print(shown.bar is not None, multiprocessing.get_start_method(allow_none=True))
"""
    assert in_new_process(code) == "True None"


WALK = """
rod = nl.Problem(nl.Box([0], [1]), 1, dirichlet=nl.Dirichlet())
print(nl.solve(rod, [0.5], scheme=nl.Euler(0.001), seed=1, progress=False).value[0])
"""


def test_no_state_of_the_kernel_cache_changes_a_solve(tmp_path):
    """And neither does numba's switch for debugging, with which the cache is first filled."""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    value = in_new_process(WALK, **cache, NUMBA_DISABLE_JIT="1")
    assert float(value) == pytest.approx(0.25, abs=4 * 0.002)
    damages = [
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 8] + bytes(len(data) // 8) + data[len(data) // 8 * 2 :],
    ]
    for k, file in enumerate(sorted(tmp_path.rglob("*.nbc"))):
        file.write_bytes(damages[k % 2](file.read_bytes()))
    min(tmp_path.rglob("*.nbi")).write_bytes(b"notes")
    full_disk = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""
    assert in_new_process(full_disk + WALK, **cache) == value
