"""Sphinx's settings for `make html`, whose source folder is the whole repository."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[2]
# The menu is added to the README here, because GitHub would show it as code. A page is listed under
# the first pattern that it matches.
MENU = {
    "The paper": "notebooks/*.ipynb docs/notebooks.md docs/paper.md docs/differences.md",
    "More notebooks": "notebooks/extras/open_problems.ipynb notebooks/extras/appendix.ipynb "
    "notebooks/extras/new_methods.ipynb notebooks/extras/tutorial.ipynb notebooks/extras/*.ipynb",
    "Manual": "docs/interface.md docs/reference.md docs/*.md CHANGELOG.md",
}
PAGES = ["*.md", "docs/*.md", "notebooks/*.ipynb", "notebooks/extras/*.ipynb"]


def linked_sources() -> set[str]:
    """The Python files to which some page links. Each becomes a page too."""
    return {
        (page.parent / link).resolve().relative_to(ROOT).as_posix()
        for pattern in PAGES
        for page in ROOT.glob(pattern)
        for link in re.findall(r"\]\(([\w./]+\.py)\)", page.read_text("utf-8"))
    }


project = html_title = "neumann-lib"
root_doc = "README"
include_patterns = [*PAGES, *linked_sources()]
exclude_patterns = [".*", "build"]
source_suffix = {".md": "myst-nb", ".ipynb": "myst-nb", ".py": "myst-nb"}
extensions = ["myst_nb"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False


def complete_source(app: Sphinx, name: str, source: list[str]) -> None:
    """Give the README its menu, and make Markdown of a Python file."""
    if name == root_doc:
        listed: set[Path] = set()
        for caption, patterns in MENU.items():
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
            for pattern in patterns.split():
                pages = sorted(set(ROOT.glob(pattern)) - listed)
                source[0] += "".join(f"{page.relative_to(ROOT).as_posix()}\n" for page in pages)
                listed.update(pages)
            source[0] += "```\n"
    elif f"{name}.py" in include_patterns:
        source[0] = f"---\norphan: true\n---\n# `{name}.py`\n\n`````python\n{source[0]}`````\n"


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers typeset with no script and no network."""
    # Browsers ignore MathML's font attribute. With braces, the converter writes the Unicode letter.
    tex = re.sub(r"\\(mathbb|mathcal) (\w)", r"\\\1{\2}", node.astext())
    # The converter leaves no space between a function's name and an argument without brackets.
    tex = re.sub(r"\\(sinh?|cosh?|tanh?|coth?|log|ln|exp) (?=\w)", r"\\\1\\,", tex)
    is_block = isinstance(node, nodes.math_block)
    formula = convert(tex, display="block" if is_block else "inline")
    writer.body.append(f'<div class="math">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", complete_source)
