"""Kernels are compiled once, and again whenever their code has changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import neumann_lib as nl
from neumann_lib.runtime import compiling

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
    assert "domains.box" in first.stdout
    assert not any(name in first.stdout for name in ("ball", "polygon", "paper"))
    assert (second.returncode, second.stdout.strip(), second.stderr) == (0, "", "")


def test_an_edit_to_a_domain_reaches_the_kernels_that_do_not_import_it(tmp_path):
    shutil.copytree(LIBRARY, tmp_path / "neumann_lib", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import numpy as np, neumann_lib as nl\n"
        "from neumann_lib.domains import queries, shape_of\n"
        "shape = shape_of(nl.Ball([0, 0], 1))\n"
        "print(queries.nearest_walls(shape.bare_geometry, np.array([[0.5], [0]]))[0][0, 0])"
    )
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }

    def foot():
        command = [sys.executable, "-c", code]
        return float(subprocess.check_output(command, env=environment, cwd=tmp_path))

    assert foot() == 1
    ball = tmp_path / "neumann_lib/domains/ball.py"
    ball.write_text(
        ball.read_text("utf-8").replace("+ _radius(ball) *", "+ 2 * _radius(ball) *"), "utf-8"
    )
    assert foot() == 2
