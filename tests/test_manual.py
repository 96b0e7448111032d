"""Every public name is documented, and the examples of the docstrings and the docs run."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import neumann_lib as nl
from builder import reference

DOCS = Path(__file__).resolve().parents[1] / "docs"
ENTRIES = {entry.name: entry for entry in reference.entries()}
# The paper's library is kept short, so its examples are in docs/paper.md, and not in docstrings.
WITH_EXAMPLES = [
    name
    for name, entry in ENTRIES.items()
    if not inspect.getmodule(getattr(entry.thing, "fget", entry.thing)).__name__.startswith(
        "neumann_lib.paper"
    )
]
OF_THE_PAPER = {
    f"{prefix}.{name}": thing
    for prefix, module in {
        "paper": nl.paper,
        "examples": nl.paper.examples,
        "exit_law": nl.paper.exit_law,
    }.items()
    for name, thing in vars(module).items()
    if callable(thing) and name in getattr(module, "__all__", [name])
}
PAGES = [
    page.name
    for page in sorted(DOCS.glob("*.md"))
    if page.name != "reference.md" and "```pycon" in page.read_text("utf-8")
]


@pytest.fixture
def failures(tmp_path, monkeypatch):
    """A function that runs the examples in a text, and returns the report of those that fail."""

    def run(text, name):
        test = doctest.DocTestParser().get_doctest(text, {"nl": nl, "np": np}, name, name, 0)
        assert test.examples, f"{name} has no example"
        doctest.DocTestRunner(verbose=False).run(test, out=(report := []).append)
        return "".join(report)

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield run
    plt.close("all")


def described(entry, section):
    return set(reference.items(entry.sections().get(section, "")))


def test_the_reference_has_every_public_name():
    public = {f"nl.{name}" for name in nl.__all__}
    public |= {f"nl.exit_law.{name}" for name in nl.exit_law.__all__}
    public |= {f"nl.examples.{name}" for name in nl.examples.__all__}
    constants = {"nl.examples.SQUARE"}
    assert "`SQUARE`" in ENTRIES["nl.examples"].doc
    assert public - constants == {name for name in ENTRIES if name.startswith("nl.")}
    assert {"Field.__call__", "Field.max", "SpectralField.error"} <= set(ENTRIES)
    assert {"area", "volume"} <= described(ENTRIES["Domain"], "Attributes")


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstring_describes_the_arguments_and_the_result(name):
    entry = ENTRIES[name]
    assert re.match(r"\S.*\.\n", entry.doc), "the first line must be a sentence"
    assert ">>>" in entry.sections().get("Example", "")
    if (signature := entry.signature()) is not None:
        own, shared = described(entry, "Args"), set()
        if "The other arguments are those of `solve`." in entry.doc:
            shared = described(ENTRIES["nl.solve"], "Args")
        assert own <= set(signature.parameters) <= own | shared
    elif dataclasses.is_dataclass(entry.thing) or hasattr(entry.thing, "_fields"):
        fields = {field for field in entry.thing.__annotations__ if not field.startswith("_")}
        assert fields == described(entry, "Attributes")
    if inspect.isfunction(entry.thing):
        returns = entry.thing.__annotations__["return"] is not None
        assert returns == ("Returns" in entry.sections())


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_of_a_docstring(name, failures):
    assert not (report := failures(ENTRIES[name].doc, name)), report


@pytest.mark.parametrize("name", OF_THE_PAPER)
def test_a_name_of_the_papers_library_has_a_docstring_and_an_example(name):
    thing, page = OF_THE_PAPER[name], (DOCS / "paper.md").read_text("utf-8")
    assert re.match(r"\S.*\.$", thing.__doc__, re.M), "the first line must be a sentence"
    code = "".join(example.source for example in doctest.DocTestParser().get_examples(page))
    assert f"{name}(" in code or (inspect.isclass(thing) and f"`{thing.__name__}`" in page)


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page(page, failures):
    text = (DOCS / page).read_text("utf-8")
    assert "```python" not in text, "only the examples in ```pycon blocks are run"
    assert not (report := failures(text.replace("```\n", "\n"), page)), report


def test_the_committed_reference_is_that_of_the_docstrings():
    is_current = (DOCS / "reference.md").read_text("utf-8") == reference.markdown()
    assert is_current, "a docstring has changed; `make html` renews docs/reference.md"
