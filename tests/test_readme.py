"""The examples of the README and the guide."""

import re
from pathlib import Path

import numpy as np

import neumann_lib as nl


def test_the_readme_example():
    readme = (Path(__file__).resolve().parents[1] / "README.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], scope := {})
    estimate, truth = scope["estimate"], np.exp([0, 0.8]) - np.sinh(1) ** 2
    assert (np.abs(estimate.value - truth) < 4 * estimate.stderr).all()
    assert estimate.stderr.max() <= 1e-3
    np.testing.assert_allclose(scope["u"](estimate.points), truth, atol=1e-9)


def test_the_guides_own_rule_and_scheme_run():
    guide = (Path(__file__).resolve().parents[1] / "docs/interface.md").read_text(encoding="utf-8")
    section = guide.partition("### Your own rule or scheme")[2].partition("\n## ")[0]
    blocks = re.findall(r"```python\n(.*?)\n\n\n(.*?)```", section, re.DOTALL)
    for (definition, call), bias in zip(blocks, [0.01, 0.4], strict=True):  # orders 2 and ½
        exec(definition, scope := {"nl": nl, "np": np})
        estimate = eval(call.strip().removesuffix(")") + ", seed=1)", scope)
        assert abs(estimate.value[0] - 1) < 4 * estimate.stderr[0] + bias < 0.6
