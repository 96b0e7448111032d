"""The library in a process that it shares with others, and on a machine in poor shape."""

import os
import pickle
import subprocess
import sys
import threading
import warnings
import zipfile
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_info, threadpool_limits

import neumann_lib as nl
from neumann_lib import examples
from neumann_lib.solver.runtime import remote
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
            remote._kept.clear()
        (future := Future()).set_result(task(*pickle.loads(mail)))
        return future


@pytest.mark.parametrize(("forgets_after", "most_copies"), [(None, 1), (5, 4)])
def test_a_large_source_is_sent_once_and_again_only_if_lost(
    forgets_after, most_copies, monkeypatch, by_either
):
    monkeypatch.setattr("neumann_lib.paper.runner.TASK_SECONDS", 1e3)
    post = Post(forgets_after)
    values = many_small_batches(executor=post, workers=1)
    np.testing.assert_array_equal(values, many_small_batches(workers=1))
    assert post.size < (most_copies + 0.9) * TABLE.values.nbytes
    assert post.trips < 40  # for 74 or 156 batches


def test_dask_is_sent_a_large_source_once(monkeypatch, by_either):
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


def test_seconds_hold_with_an_executor_that_is_busy_or_has_no_workers(by_either):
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
                with pytest.raises(
                    RuntimeError,
                    match="0.1 (s )?ran out before there was an estimate.*executor's workers",
                ):
                    timed_walks(executor=executor, seconds=0.1)
        finally:
            released.set()


def test_an_executor_that_falls_silent_leaves_the_estimate_so_far(by_either):
    class Tiring(Post):
        def submit(self, task, *args):
            return super().submit(task, *args) if self.trips < 6 else Future()

    timed_walks()  # so that the first trips need not compile
    with pytest.warns(RuntimeWarning, match="0.5 (s )?ran out"):
        estimate = timed_walks(executor=Tiring(None), paths=1e6, workers=1, seconds=0.5)
    assert abs(estimate.value[0] - 1) < 4 * estimate.stderr[0] < 1


def test_seconds_end_a_call_on_workers_that_each_run_one_task():
    """Each is a new process, which has none of the pieces and no compiled kernel in memory."""
    with (
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as executor,
        warnings.catch_warnings(action="error", category=RuntimeWarning),
        pytest.raises((RuntimeError, RuntimeWarning), match="ran out"),
    ):
        nl.solve(TABULATED, [0, 0], scheme=nl.Euler(0.01), paths=1e9, seconds=2, executor=executor)


def test_the_default_method_sends_a_large_source_once_for_all_its_rounds():
    post, options = Post(None), {"tol": 2e-3, "control": False, "seed": 1, "workers": 1}
    sent = nl.solve(TABULATED, [[0, 0], [0.5, 0]], executor=post, **options)
    np.testing.assert_array_equal(
        sent.value, nl.solve(TABULATED, [[0, 0], [0.5, 0]], **options).value
    )
    assert post.trips > 4 and post.size < 2 * TABLE.values.nbytes


def test_the_library_works_from_a_zip_file(tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "library.zip", "w") as file:
        for path in (ROOT / "neumann_lib").rglob("*.py"):
            file.write(path, path.relative_to(ROOT))
    code = """
from neumann_lib.solver.geometry import queries
from neumann_lib.solver.geometry.contract import shape_of
foot = queries.nearest_walls(shape_of(nl.Box([0], [3])).reflecting_geometry, np.array([[2.0]]))[0]
print("library.zip" in nl.__file__, nl.Polygon([(0, 0), (2, 0), (0, 2)]).volume, foot.item())
"""
    assert in_new_process(code, folder=tmp_path, PYTHONPATH=str(archive)) == "True 2.0 3.0"


def test_an_executor_is_kept_as_busy_as_it_is_large():
    with ProcessPoolExecutor(64, get_context("spawn")) as executor:  # which starts none unasked
        assert Runner(executor=executor).workers == 64


def test_overlapping_solves_keep_blas_serial_and_then_free_it():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), Runner().__enter__(), Runner().__enter__()
        first.__exit__()
        assert threads() <= {1}
        second.__exit__()
        assert threads() == before


def test_threads_can_share_a_polygon_that_was_just_unpickled():
    code = """
import pickle, threading
from neumann_lib.solver.geometry.contract import shape_of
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
from neumann_lib.paper import runner
runner.PROGRESS["delay"] = 0
shown = runner.Runner()
shown.bar.update()
print(not shown.bar.disable, multiprocessing.get_start_method(allow_none=True))
"""
    assert in_new_process(code) == "True None"


WALK = """
rod = nl.Problem(nl.Box([0], [1]), 1, absorption=1e-6, dirichlet=nl.Dirichlet())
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
