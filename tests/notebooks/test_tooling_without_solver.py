"""With neumann_lib/solver deleted, the paper's part stands by itself."""

import ast
import os
import shutil
import subprocess
import sys

import pytest

import neumann_lib as nl
from support.files import NOTEBOOKS, ROOT


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """The compiled kernels come along, which saves a minute."""
    root = tmp_path_factory.mktemp("without_solver")
    for folder in "neumann_lib", "notebooks", "figures":
        shutil.copytree(
            ROOT / folder, root / folder, ignore=shutil.ignore_patterns("solver", "*.tmp.*")
        )
    return root


def test_papermill_runs_a_notebook_from_another_folder(copy, tmp_path):
    """Only the library is on the path, as after `pip install -e`."""
    notebook = copy / "notebooks/07_conclusion.ipynb"
    command = [sys.executable, "-m", "papermill", notebook, "out.ipynb", "-p", "quick", "True"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(copy)}, check=True)
    assert (copy / "build/manual/07_conclusion/conclusions.csv").exists()


def test_the_notebooks_import_only_public_names():
    scripts = [*NOTEBOOKS.rglob("*.py"), *ROOT.glob("tests/sweep/*.py")]
    trees = [ast.parse(script.read_text("utf-8")) for script in scripts]
    public = {"neumann_lib": {*nl.__all__}, "neumann_lib.paper": {*vars(nl.paper)}}
    public["neumann_lib.paper.checkpoint"] = {"replacing"}  # the one way to write a file whole
    shown = {"leave_disc"}  # notebook 4 prints its source
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.ImportFrom(module=str(module)) if module.startswith("neumann_lib"):
                assert {a.name for a in node.names} <= public[module]
            case ast.Import():
                assert not any(alias.name.startswith("neumann_lib.") for alias in node.names)
            case ast.Attribute(value=ast.Name(id="nl")):
                assert node.attr in {*nl.__all__, "__file__"}
            case ast.Attribute(value=ast.Name(id="examples" | "exit_law" as module)):
                assert node.attr in {*getattr(nl, module).__all__, *shown}
