"""The examples of the README."""

import re
from pathlib import Path

import numpy as np

README = (Path(__file__).resolve().parents[1] / "README.md").read_text(encoding="utf-8")
OF_THE_PAPER, OF_THE_SOLVER = re.findall(r"```python\n(.*?)```", README, re.DOTALL)


def test_the_example_of_the_papers_library():
    exec(OF_THE_PAPER, scope := {})
    assert abs(scope["estimate"].value[0] - 1) < 4 * scope["estimate"].stderr[0] < 0.1
    assert abs(scope["walks"].exit_time.mean() - 3) < 0.15  # its standard error is 0.033


def test_the_example_of_the_solver():
    exec(OF_THE_SOLVER, scope := {})
    estimate, truth = scope["estimate"], np.exp([0, 0.8]) - np.sinh(1) ** 2
    assert (np.abs(estimate.value - truth) < 4 * estimate.stderr).all()
    assert estimate.stderr.max() <= 1e-3
    np.testing.assert_allclose(scope["u"](estimate.points), truth, atol=1e-9)
