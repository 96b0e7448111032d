"""With neumann_lib/solver deleted, the paper's part stands by itself."""

import ast
import json
import os
import shutil
import subprocess
import sys

import pytest

import neumann_lib as nl
from builder import pairs
from support.files import NOTEBOOKS, ROOT

SECTIONS = list(pairs.scripts())[:7]


def python(root, *arguments):
    path = os.pathsep.join([str(root), str(root / "notebooks")])
    options = {"cwd": root, "env": os.environ | {"PYTHONPATH": path}, "text": True}
    result = subprocess.run([sys.executable, *arguments], capture_output=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def outputs(root, name):
    """All the text and pictures that a quick run of a notebook showed."""
    cells = json.loads((root / f"build/quick/notebooks/{name}.ipynb").read_text("utf-8"))["cells"]
    return [output for cell in cells for output in cell.get("outputs", [])]


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """The compiled kernels come along, which saves a minute."""
    root = tmp_path_factory.mktemp("without_solver")
    for folder in "neumann_lib", "notebooks":
        shutil.copytree(
            ROOT / folder, root / folder, ignore=shutil.ignore_patterns("solver", "*.tmp.*")
        )
    shutil.copy(ROOT / "pyproject.toml", root)
    return root


def test_the_seven_sections_give_the_same_numbers(copy):
    """The run with the solver is the one that `make quick` would make, and is kept for that."""
    for root in ROOT, copy:
        python(root, "-m", "builder.build", "run", "--quick", *SECTIONS)
    for name in SECTIONS:
        assert outputs(copy, name) and outputs(copy, name) == outputs(ROOT, name), name
    tables = sorted((copy / "build/quick/figures").glob("*.csv"))
    assert len(tables) > 10
    for table in tables:
        assert table.read_bytes() == (ROOT / table.relative_to(copy)).read_bytes(), table.name


def test_asking_for_the_solver_names_what_is_missing(copy):
    asked = {
        "nl.Polygon": "nl.Polygon",
        "nl.field": "nl.field",
        "nl.solve(pure, [0, 0])": "the default method",
        "nl.spectral(pure, 2)": "this use of spectral",
        "nl.spectral(pure, 2, scheme=nl.Euler(0.1), horizon=1).error": "the error of a field",
        "nl.Problem(square, absorption=1)": "`absorption`",
        "nl.Problem(square, initial=0)": "`initial`",
        "nl.Problem(square, dirichlet=nl.Dirichlet(square))": "a region as `where`",
        "nl.plot(nl.Ball([0, 0, 0], 1))": "this picture",
    }
    code = f"""
import neumann_lib as nl
pure, square = nl.examples.pure(), nl.examples.SQUARE
for request in {list(asked)}:
    try:
        eval(request)
    except ImportError as error:
        print(str(error).partition(" needs the folder neumann_lib/solver, which is missing")[0])
"""
    assert python(copy, "-c", code).splitlines() == list(asked.values())


def test_the_notebooks_import_only_public_names():
    # The reference must also document the classes that users meet, but that are not exported.
    scripts = {*NOTEBOOKS.rglob("*.py")} - {NOTEBOOKS / "builder" / "reference.py"}
    trees = [ast.parse(script.read_text("utf-8")) for script in scripts]
    public = {"neumann_lib": {*nl.__all__}, "neumann_lib.paper": {*vars(nl.paper)}}
    shown = {"leave_disc"}  # notebook 4 prints its source
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.ImportFrom(module=str(module)) if module.startswith("neumann_lib"):
                assert {a.name for a in node.names} <= public[module]
            case ast.Import():
                assert not any(alias.name.startswith("neumann_lib.") for alias in node.names)
            case ast.Attribute(value=ast.Name(id="nl")):
                assert node.attr in nl.__all__
            case ast.Attribute(value=ast.Name(id="examples" | "exit_law" as module)):
                assert node.attr in {*getattr(nl, module).__all__, *shown}
