"""The library keeps to the layers and the contract that docs/code.md describes."""

import ast
import os
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from cases import L_VERTICES, SQUARE

import neumann_lib as nl

LIBRARY = Path(nl.__file__).parent
MODULES = {
    path.relative_to(LIBRARY): ast.parse(path.read_text("utf-8")) for path in LIBRARY.rglob("*.py")
}


LAYERS = ["paper", "runtime", "domains", "problem", "walks", "bases", "schemes", "calls"]
PAPERS_PART = [path for path in MODULES if path.parts[0] != "solver"]


def imported_folders(path):
    package = ".".join(["neumann_lib", *path.parts[:-1]])
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            yield resolve_name("." * node.level + (node.module or ""), package).split(".")[1]


@pytest.mark.parametrize("folder", LAYERS)
def test_a_folder_imports_only_the_layers_below_it(folder):
    used = {name for path in MODULES if path.parts[0] == folder for name in imported_folders(path)}
    assert used and used <= {*LAYERS[: LAYERS.index(folder) + 1], "extension"}


def test_only_a_domain_knows_its_own_kind():
    kinds = {"Box", "Ball", "Polygon"}
    kinds |= {kind + suffix for kind in kinds for suffix in ("Shape", "Geometry")}
    for path, tree in MODULES.items():
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert (
            "domains" in path.parts or path.stem in ("domains", "examples") or not names & kinds
        ), path


def test_the_papers_part_names_the_solvers_things_only_where_users_must_see_them():
    words = re.compile(r"(?i)\b(materials?|patch(e[sd])?|point.?sources?|fit(s|ted)?)\b")
    naming = {
        str(path) for path in PAPERS_PART if words.search((LIBRARY / path).read_text("utf-8"))
    }
    assert naming == {"__init__.py", "problem/statement.py"}  # exports, and keywords of Problem


def test_the_tests_mirror_the_librarys_folders():
    tests = Path(__file__).parent
    for folder in {
        path.parent for path in MODULES if len(path.parts) == 2 + ("solver" in path.parts)
    }:
        assert any((tests / folder).glob("test_*.py")), folder


def test_the_papers_methods_never_import_the_solver():
    code = """
import sys, neumann_lib as nl
from matplotlib.figure import Figure
euler, options = nl.Euler(0.01, 0.01), {"paths": 20, "horizon": 1}
for problem in nl.examples.pure(), nl.examples.convection():
    nl.offset(problem, problem.exact, scheme=euler, **options)
    u = nl.spectral(problem, 2, scheme=euler, centering=[0, 0], **options)
    nl.plot(problem, u, nl.trace(problem, [0, 0], horizon=1), ax=Figure().subplots())
nl.solve(nl.examples.mixed(), [0, 0], scheme=nl.WalkOnSpheres(0.2), paths=20)
print([name for name in sys.modules if name.startswith(("neumann_lib.solver", "shapely"))])
"""
    environment = os.environ | {"PYTHONPATH": str(LIBRARY.parent)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment).strip() == b"[]"


def test_users_objects_show_only_what_is_public():
    def shown(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    of_a_domain = {"lower", "upper", "dimension", "volume", "area"}
    assert shown(SQUARE) == shown(nl.Polygon(L_VERTICES)) == of_a_domain
    assert shown(nl.Problem(SQUARE)) == {"domain", "imbalance"}
