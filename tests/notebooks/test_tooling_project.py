"""The files that describe the environment agree, and the Makefile uses the one it should."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import jupytext
import papermill
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import neumann_lib as nl
from builder import pairs
from support.files import ROOT


def text(name):
    return (ROOT / name).read_text("utf-8")


PROJECT = tomllib.loads(text("pyproject.toml"))["project"]
PIN_LINES = [line for line in text("requirements.txt").splitlines() if not line.startswith("#")]
PINS = {canonicalize_name(line.split("==")[0]): line.split("==")[-1] for line in PIN_LINES}


def make(*arguments, **environment):
    """Run make with none of the settings of the make that may be running these tests."""
    environment["PATH"] = os.environ["PATH"]
    command = ["make", *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_the_pins_are_exact_and_satisfy_pyproject():
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in PIN_LINES)
    for group in PROJECT["dependencies"], *PROJECT["optional-dependencies"].values():
        for wanted in map(Requirement, group):
            assert PINS[canonicalize_name(wanted.name)] in wanted.specifier


def promised_pythons():
    """Each minor version that the README names, at every patch level that it may reach."""
    first, last = re.search(r"With Python 3\.(\d+) to 3\.(\d+)", text("README.md")).groups()
    return [(minor, patch) for minor in range(int(first), int(last) + 1) for patch in range(30)]


def test_the_pins_install_on_every_python_that_the_readme_promises():
    """By the metadata of the installed packages, which is all that pip's resolver reads."""
    installed = {canonicalize_name(found.name): found for found in distributions()}
    if any(name not in installed or installed[name].version != PINS[name] for name in PINS):
        assert Path(sys.prefix) != ROOT / ".venv", "make has left .venv without the pins"
        pytest.skip("this environment was not made from requirements.txt")
    for name in PINS:
        allowed = SpecifierSet(installed[name].metadata.get("Requires-Python", ""))
        needs = [Requirement(line) for line in installed[name].requires or []]
        for minor, patch in promised_pythons():
            version = f"3.{minor}.{patch}"
            assert version in allowed, f"{name} {PINS[name]} needs Python {allowed}"
            python = {"python_version": f"3.{minor}", "python_full_version": version, "extra": ""}
            for need in needs:
                pin = PINS.get(canonicalize_name(need.name))
                if pin and (need.marker is None or need.marker.evaluate(python)):
                    assert pin in need.specifier, f"on Python {version}, {name} needs {need}"


def test_conda_gets_the_same_packages_and_all_agree_on_the_oldest_python():
    oldest = PROJECT["requires-python"].removeprefix(">=")
    assert yaml.safe_load(text("environment.yml"))["dependencies"] == [
        f"python={oldest}",
        "pip",
        {"pip": ["-r requirements.txt", "-e ."]},
    ]
    assert f"sys.version_info < ({oldest.replace('.', ', ')})" in text("Makefile")
    assert f'python-version: "{oldest}"' in text(".github/workflows/test.yml")


def test_the_citation_is_of_this_version():
    assert yaml.safe_load(text("CITATION.cff"))["version"] == nl.__version__


def test_the_package_takes_its_version_from_the_library():
    dynamic = tomllib.loads(text("pyproject.toml"))["tool"]["setuptools"]["dynamic"]
    assert "version" not in PROJECT and dynamic["version"] == {"attr": "neumann_lib.__version__"}


def test_every_package_that_the_library_imports_is_declared():
    extras = PROJECT["optional-dependencies"]
    lines = PROJECT["dependencies"] + extras["dask"] + extras["mesh"]
    imported = set()
    for path in (ROOT / "neumann_lib").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    third_party = imported - sys.stdlib_module_names - {"mpl_toolkits"}  # a part of matplotlib
    assert "llvmlite" in third_party and third_party <= {Requirement(line).name for line in lines}


@pytest.mark.parametrize(
    ("environment", "python"),
    [
        ({}, ".venv/bin/python"),
        ({"CONDA_DEFAULT_ENV": "base", "CONDA_PREFIX": "conda"}, ".venv/bin/python"),
        ({"CONDA_DEFAULT_ENV": "neumann", "CONDA_PREFIX": "conda"}, "conda/bin/python"),
        ({"CONDA_DEFAULT_ENV": "neumann", "CONDA_PREFIX": "conda", "PYTHON": "mine"}, "mine"),
    ],
)
def test_make_chooses_its_python(environment, python):
    plan = make("--dry-run", "quick", **environment).stdout
    assert f'"{python}" -m builder.publish' in plan
    assert ("-m venv" in plan) == python.startswith(".venv")


def test_each_notebook_belongs_to_one_target():
    def notebooks(target):
        return {*re.findall(r"Running (\w+)", make("--dry-run", target, "FORCE=1").stdout)}

    sections, extras, timed = map(notebooks, ["paper", "extras", "bench"])
    assert sorted(sections) == list(pairs.scripts())[:7]
    assert timed == {"paper_benchmarks", "benchmarks"}
    assert extras == {*pairs.scripts()} - sections - timed


def test_make_paper_passes_its_options():
    plan = make("--dry-run", "paper", "FORCE=1", "SCHEDULER=tcp://127.0.0.1:8786").stdout
    assert plan.count('--scheduler "tcp://127.0.0.1:8786"') == 7


def test_the_benchmarks_run_one_at_a_time():
    calls = re.findall(r"rules.mk .*NAMES=(.*)", make("--dry-run", "-j4", "bench").stdout)
    assert sorted(calls) == ["benchmarks", "paper_benchmarks"]


def test_the_workflows_verify_the_paper_and_keep_the_schedule_apart():
    """GitHub disables a whole workflow whose schedule has had 60 idle days."""
    test, weekly = (text(f".github/workflows/{name}.yml") for name in ("test", "weekly"))
    assert "make verify" in yaml.safe_load(test)["jobs"]["test"]["strategy"]["matrix"]["command"]
    assert "cron" not in test and "cron" in weekly


@pytest.mark.parametrize("name", pairs.scripts())
def test_a_notebook_is_in_sync_and_states_its_time_and_parameters(name):
    script = pairs.scripts()[name]
    assert pairs.in_sync(script), "run `make sync`"
    assert re.search(r"takes .*(second|minute|hour)", pairs.read(script).cells[0].source)
    parameters = papermill.inspect_notebook(script.with_suffix(".ipynb"))
    assert {"quick", "scheduler", "seed"} <= set(parameters)


def test_make_explains_an_old_python(tmp_path):
    old = tmp_path / "python"
    old.write_text(
        f'#!/bin/sh\nexec "{sys.executable}" -c "import sys; sys.version_info = (3, 9); $2"\n'
    )
    old.chmod(0o755)
    result = make("given-environment", f"PYTHON={old}")
    assert result.returncode != 0
    assert "Python 3.11 or newer" in result.stderr


@pytest.mark.parametrize("name", pairs.scripts())
def test_jupyterlab_opens_a_notebook_that_is_newer_than_its_script(name, tmp_path):
    script = pairs.scripts()[name]
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    os.utime(shutil.copy(script, tmp_path), (1e9, 1e9))
    shutil.copy(script.with_suffix(".ipynb"), tmp_path)
    opened = jupytext.TextFileContentsManager(root_dir=str(tmp_path)).get(f"{name}.ipynb")
    assert len(opened["content"]["cells"]) == len(pairs.read(script).cells)


@pytest.mark.parametrize("name", pairs.scripts())
def test_formulas_keep_to_what_github_renders(name):
    """There, < and > in a formula are taken for HTML, and these two commands are refused."""
    cells = pairs.read(pairs.scripts()[name]).cells
    texts = [cell.source for cell in cells if cell.cell_type == "markdown"]
    for cell in cells:
        if cell.cell_type == "code":
            nodes = ast.walk(ast.parse(cell.source))
            texts += [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
    for text in texts:
        for formula in re.findall(r"\$+([^$]+)\$+", text):
            assert not re.search(r"[<>]|\\tag|\\operatorname", formula), formula


def test_every_dependency_of_the_library_has_a_floor():
    extras = PROJECT["optional-dependencies"]
    assert all(">=" in line for line in PROJECT["dependencies"] + extras["dask"] + extras["mesh"])


@pytest.mark.parametrize(("minor", "is_used"), [(14, True), (15, False)])
def test_make_renews_a_broken_venv_with_a_python_that_has_wheels(minor, is_used, tmp_path):
    """The Python here only pretends, and notes what it was asked to do."""
    for name in "Makefile", "requirements.txt", "pyproject.toml":
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/python").symlink_to("gone")
    (tmp_path / ".venv/installed").write_text(text("requirements.txt") + text("pyproject.toml"))
    (tools := tmp_path / "tools").mkdir()
    for tool in "make", "cat", "cmp", "uname", "ln":
        (tools / tool).symlink_to(shutil.which(tool))
    (tools / "python3").write_text(
        f'#!/bin/sh\n[ $1 = -c ] && exec "{sys.executable}" -c '
        f'"import sys; sys.version_info = (3, {minor}); $2"\n'
        f'echo "$@"; ln -sf "{tools}/python3" .venv/bin/python\n'
    )
    (tools / "python3").chmod(0o755)
    options = {"cwd": tmp_path, "env": {"PATH": str(tools)}, "capture_output": True, "text": True}
    result = subprocess.run(["make", "own-environment"], **options)
    assert (result.returncode == 0) == is_used
    assert ("venv --clear .venv" in result.stdout and "pip install" in result.stdout) == is_used
    assert ("Python 3.11 to 3.14" in result.stderr) != is_used


@pytest.mark.parametrize("name", [name for name in pairs.scripts() if "benchmarks" not in name])
def test_cells_are_short_and_show_no_timings(name):
    cells = pairs.read(pairs.scripts()[name]).cells
    for cell in (cell for cell in cells if cell.cell_type == "code"):
        assert len(cell.source.splitlines()) < 40, cell.source
        assert not re.search(r"\.seconds|stopwatch|perf_counter", cell.source), cell.source
