"""Each table and figure can be computed alone, with no cell of a demonstration."""

import os
import re
import subprocess
import sys

import pytest
from cells import run_output

from builder import pairs
from support.files import ROOT

LISTS = re.findall(r"OUTPUTS_0(.) := (.*)", (ROOT / "Makefile").read_text("utf-8"))
OUTPUTS = [(int(section), name) for section, names in LISTS for name in names.split()]


@pytest.fixture(scope="module")
def whole_run():
    """This is the run that `make quick` would make, and it is kept for that."""
    environment = {name: os.environ[name] for name in ("PATH", "HOME")}
    command = ["make", "07_conclusion", "QUICK=1", f"PYTHON={sys.executable}"]
    subprocess.run(command, cwd=ROOT, env=environment, check=True)
    return ROOT / "build/quick"


def test_every_table_and_figure_of_the_paper_has_a_target():
    paths = [*ROOT.glob("figures/*_with_paper.tex"), *ROOT.glob("figures/figure_*.pdf")]
    assert {name for _, name in OUTPUTS} == {p.stem.removesuffix("_with_paper") for p in paths}


@pytest.mark.parametrize(("section", "name"), OUTPUTS)
def test_an_output_alone_is_that_of_the_whole_notebook(section, name, whole_run, tmp_path):
    run_output(section, name, folder := tmp_path / name, quick=True)
    assert {path.stem for path in folder.glob("[!.]*")} == {name}
    whole = whole_run / list(pairs.scripts())[section - 1] / f"{name}.csv"
    assert (folder / whole.name).read_bytes() == whole.read_bytes()
