"""The examples and the verdicts of the README."""

import csv
import re
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
OF_THE_PAPER, OF_THE_SOLVER = re.findall(r"```python\n(.*?)```", README, re.DOTALL)


def test_the_example_of_the_papers_library():
    exec(OF_THE_PAPER, scope := {})
    assert abs(scope["estimate"].value[0] - 1) < 4 * scope["estimate"].stderr[0] < 0.1
    assert abs(scope["walks"].exit_time.mean() - 3) < 0.15  # its standard error is 0.033


def test_the_verdicts_on_the_papers_conclusions_are_notebook_7s():
    rows = [
        line.replace("**", "").split(" | ")
        for line in re.findall(r"^\| (\d[\d.]* \|.*)", README, re.M)
    ]
    computed = csv.reader((ROOT / "figures/conclusions.csv").read_text("utf-8").splitlines()[1:])
    assert rows and [row[:3] for row in rows] == [row[:3] for row in computed]


def test_the_example_of_the_solver():
    exec(OF_THE_SOLVER, scope := {})
    estimate, truth = scope["estimate"], np.exp([0, 0.8]) - np.sinh(1) ** 2
    assert (np.abs(estimate.value - truth) < 4 * estimate.stderr).all()
    assert estimate.stderr.max() <= 1e-3
    np.testing.assert_allclose(scope["u"](estimate.points), truth, atol=1e-9)
