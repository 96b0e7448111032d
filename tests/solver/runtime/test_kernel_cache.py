"""Kernels are compiled once, and again whenever their code has changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import neumann_lib as nl
from neumann_lib.solver.runtime import compiling, jit, shortcuts

LIBRARY = Path(nl.__file__).parent


def test_compiling_is_announced_and_covers_only_what_is_used(tmp_path):
    code = (
        "import numba.core.event, neumann_lib as nl\n"
        "with numba.core.event.install_recorder('numba:compile') as events:\n"
        "    nl.solve(nl.Problem(nl.Box([0], [1]), -1, 0.5), [0], tol=0.1)\n"
        "print(*{event.data['dispatcher'].py_func.__module__ for _, event in events.buffer})"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(LIBRARY.parent)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert compiling.MESSAGE in first.stderr
    assert "geometry.box" in first.stdout
    assert not any(name in first.stdout for name in ("ball", "polygon", "paper"))
    assert (second.returncode, second.stdout.strip(), second.stderr) == (0, "", "")


def test_an_edit_to_a_domain_reaches_the_kernels_that_do_not_import_it(tmp_path):
    shutil.copytree(LIBRARY, tmp_path / "neumann_lib", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import numpy as np, neumann_lib as nl\n"
        "from neumann_lib.solver.geometry import contract, queries\n"
        "shape = contract.shape_of(nl.Ball([0, 0], 1))\n"
        "print(queries.nearest_walls(shape.reflecting_geometry, np.array([[0.5], [0]]))[0][0, 0])"
    )
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }

    def foot():
        command = [sys.executable, "-c", code]
        return float(subprocess.check_output(command, env=environment, cwd=tmp_path))

    assert foot() == 1
    ball = tmp_path / "neumann_lib/solver/geometry/ball.py"
    ball.write_text(
        ball.read_text("utf-8").replace("+ _radius(ball) *", "+ 2 * _radius(ball) *"), "utf-8"
    )
    assert foot() == 2


def test_the_shortcuts_work_with_the_pinned_numba():
    assert distance_by_new_kernels() == 5
    assert not shortcuts.Pipeline.has_failed or numba.version_info.short < (0, 68)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (shortcuts.llvm, "create_pipeline_tuning_options"),
        (shortcuts.StageLibrary, "_finalize_final_module"),
        (shortcuts.KernelLibrary, "enable_object_caching"),
        (shortcuts.Pipeline, "define_pipelines"),
    ],
)
def test_kernels_still_compile_if_a_private_part_of_numba_changes(owner, name, monkeypatch):
    if owner is shortcuts.llvm:  # numba itself must still find it
        monkeypatch.setattr(shortcuts, "llvm", owner := SimpleNamespace(**vars(owner)))
    monkeypatch.setattr(owner, name, lambda: None, raising=False)  # it takes other arguments
    monkeypatch.setattr(shortcuts.Pipeline, "has_failed", False)
    assert distance_by_new_kernels() == 5
    assert shortcuts.Pipeline.has_failed


def test_a_dispatcher_may_lack_or_change_the_method_that_types_a_call():
    shortcuts.ignore_literals(object())
    changed = SimpleNamespace(get_call_template=lambda call, *, named: (call, named))
    shortcuts.ignore_literals(changed)
    assert changed.get_call_template(1, named=2) == (1, 2)


def distance_by_new_kernels():
    @jit.inline
    def squared(x):
        total = 0.0
        for i in jit.indices(x):
            total += x[i] * x[i]
        return total

    @jit.stage
    def length(x):
        return np.sqrt(squared(x))

    return numba.njit(**jit.KERNEL)(lambda x: length(x))(np.array([3.0, 4.0]))
