"""The paper's library is small, stands on stock numba alone, and is all that the sections use."""

import ast
import os
import subprocess
import sys
import threading
from pathlib import Path

import numba.extending
import numpy as np
import pytest

from neumann_lib import paper
from neumann_lib.paper import blocks, euler, examples, spheres

FOLDER = Path(paper.__file__).parent
NOTEBOOKS = FOLDER.parents[1] / "notebooks"


def imports(path):
    """The dotted name of everything that a file imports, with a dot for each relative level."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ("." * node.level + f"{node.module or '_'}.{a.name}" for a in node.names)


def test_it_has_at_most_3000_lines():
    assert 0 < sum(len(path.read_bytes().splitlines()) for path in FOLDER.rglob("*.py")) <= 3000


@pytest.mark.parametrize("problem", [examples.pure(), examples.mixed()], ids=["pure", "mixed"])
def test_one_solve_runs_at_most_eight_files(problem):
    def note(frame, *_):
        files.add(Path(frame.f_code.co_filename))

    files, options = set(), {"scheme": paper.Euler(0.01, 0.01), "horizon": 1, "paths": 20}
    paper.solve(problem, [0, 0], **options)  # which compiles
    for module in sys, threading:
        module.setprofile(note)
    try:
        paper.solve(problem, [0, 0], **options)
    finally:
        for module in sys, threading:
            module.setprofile(None)
    ours = {path.name for path in files if path.parent == FOLDER}
    assert "euler.py" in ours and len(ours) <= 8, ours


def test_it_imports_nothing_else_of_the_package_and_only_public_parts_of_numba():
    names = {name for path in FOLDER.glob("*.py") for name in imports(path)}
    assert not {name for name in names if name.startswith(("..", "neumann_lib", "llvmlite"))}
    public = {"numba", "numba.extending.is_jitted", "numba.extending.register_jitable"}
    assert {name for name in names if name.startswith("numba")} == public


def test_the_sections_and_their_helpers_import_it_alone():
    sections = sorted(NOTEBOOKS.glob("*.py"))
    assert len(sections) == 7
    for path in *sections, *NOTEBOOKS.glob("support/*.py"), *NOTEBOOKS.glob("paper_tables/*.py"):
        ours = {name for name in imports(path) if name.startswith("neumann_lib")}
        assert all(name.startswith("neumann_lib.paper") for name in ours), path


def test_using_it_loads_no_other_module_of_the_package():
    code = """
import sys
from neumann_lib import paper
paper.solve(paper.examples.mixed(), [0, 0], scheme=paper.Euler(0.01), paths=20)
print(*sorted({name.split(".")[1] for name in sys.modules if name.startswith("neumann_lib.")}))
"""
    environment = os.environ | {"PYTHONPATH": str(FOLDER.parents[1])}
    loaded = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert loaded.split() == ["examples", "paper"]  # the first is another name for paper.examples


@pytest.mark.parametrize(
    "scheme", [paper.Euler(0.02), paper.Euler(0.02, 0.05), paper.WalkOnSpheres(0.3, "kinetic")]
)
@pytest.mark.parametrize("domain", [examples.SQUARE, paper.Ball([0, 0], 1)])
def test_python_can_run_every_kernel_and_gets_the_same_walks(domain, scheme, monkeypatch):
    held = paper.Dirichlet(lambda x: x[0] > 0.999, 3) if domain is examples.SQUARE else None
    problem = paper.Problem(domain, lambda x: x[0], lambda x: x[1], dirichlet=held)
    options = {"scheme": scheme, "paths": 20, "horizon": [0.3, 1], "seed": 1, "workers": 1}
    compiled = paper.simulate(problem, [0.5, 0.8], **options)
    for module in blocks, euler, spheres:
        for name, kernel in vars(module).items():
            if numba.extending.is_jitted(kernel):
                monkeypatch.setattr(module, name, kernel.py_func)
    plain = paper.simulate(problem, [0.5, 0.8], **options)
    for name, array in vars(plain).items():
        np.testing.assert_allclose(array, getattr(compiled, name), atol=1e-6)
