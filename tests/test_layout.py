"""The library keeps to the layers and the contract that docs/code.md describes."""

import ast
from importlib.util import resolve_name
from pathlib import Path

from cases import L_VERTICES, SQUARE

import neumann_lib as nl

LIBRARY = Path(nl.__file__).parent
MODULES = {
    path.relative_to(LIBRARY): ast.parse(path.read_text("utf-8")) for path in LIBRARY.rglob("*.py")
}


def imported_modules(path):
    package = ".".join(["neumann_lib", *path.parts[:-1]])
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            yield resolve_name("." * node.level + (node.module or ""), package)


def test_the_package_has_two_folders_and_imports_run_one_way():
    assert {path.parts[0] for path in MODULES} == {"__init__.py", "paper", "solver"}
    used = {name for path in MODULES if path.parts[0] == "paper" for name in imported_modules(path)}
    assert used and all(name.startswith("neumann_lib.paper") for name in used)


def test_only_the_opening_of_a_checkpoint_knows_of_the_migrations():
    knowing = {
        str(path)
        for path in MODULES
        for name in imported_modules(path)
        if "migrations" in name and "migrations" not in path.parts
    }
    assert knowing == {"solver/calls/arguments.py"}


def test_only_a_domain_knows_its_own_kind():
    kinds = {"Box", "Ball", "Polygon"}
    kinds |= {kind + suffix for kind in kinds for suffix in ("Shape", "Geometry")}
    for path, tree in MODULES.items():
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert (
            "solver" not in path.parts
            or {"geometry", "migrations"} & {*path.parts}
            or not names & kinds
        ), path


def test_the_tests_mirror_the_librarys_folders():
    tests = Path(__file__).parent
    for folder in {
        path.parent for path in MODULES if len(path.parts) == 2 + ("solver" in path.parts)
    }:
        folder = "stored" if folder.name == "migrations" else folder
        assert any((tests / folder).glob("test_*.py")), folder


def test_users_objects_show_only_what_is_public():
    def shown(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    of_a_domain = {"lower", "upper", "dimension", "volume", "area"}
    assert shown(SQUARE) == shown(nl.Polygon(L_VERTICES)) == of_a_domain
    assert shown(nl.Problem(SQUARE)) == {"domain", "imbalance"}
