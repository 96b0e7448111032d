"""The notebooks, each a jupytext pair: the text is in the .py, the outputs in the .ipynb."""

import re
import shlex
import sys
from collections import defaultdict
from pathlib import Path

import jupytext
import nbformat
from IPython.core.inputtransformer2 import TransformerManager
from nbformat import NotebookNode

from support import digest, files

METADATA = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
# JupyterLab refuses a newer .ipynb that does not give the .py back to the last blank line.
KEPT = "tags", "lines_to_next_cell", "lines_to_end_of_cell_marker"


class BuildError(Exception):
    """A fault whose message says all that is needed, with no traceback."""


def scripts() -> dict[str, Path]:
    """The .py half of every pair, by name, in reading order: the paper's extras lead."""
    sections = sorted(files.NOTEBOOKS.glob("*.py"))
    extras = sorted(files.NOTEBOOKS.glob("extras/*.py"), reverse=True)  # the tutorial first
    leading = "open_problems", "appendix", "new_methods"
    extras.sort(key=lambda path: [path.stem != name for name in leading])
    return {path.stem: path for path in sections + extras}


def read(path: Path) -> NotebookNode:
    """Either half of a pair, as a notebook."""
    return jupytext.read(path, fmt="py:percent" if path.suffix == ".py" else "ipynb")


def unexecuted(script: Path) -> NotebookNode:
    """The script as a notebook, with ids and metadata that do not vary from run to run."""
    notebook = read(script)
    notebook.metadata = nbformat.from_dict(METADATA)
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata = {key: cell.metadata[key] for key in KEPT if key in cell.metadata}
    return notebook


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    """The cells that run."""
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def solutions(notebook: NotebookNode) -> list[str]:
    """The code that is folded away under the exercises."""
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    folds = re.findall(r"<details>.*?</details>", text, re.DOTALL)
    return [code for fold in folds for code in re.findall(r"```python\n(.*?)```", fold, re.DOTALL)]


def python(cell: NotebookNode) -> str:
    """A cell's code, with any magics turned into plain Python."""
    return TransformerManager().transform_cell(cell.source)


def write(script: Path, executed: NotebookNode, target: Path) -> None:
    """Write the script's text, with the outputs of those executed cells whose code is the same."""
    earlier = defaultdict(list)
    for cell in code_cells(executed):
        earlier[digest.of_code(python(cell))].append(cell)
    notebook = unexecuted(script)
    for count, cell in enumerate(code_cells(notebook), start=1):
        twins = earlier[digest.of_code(python(cell))]
        if twins and (twin := twins.pop(0)).execution_count:
            cell.outputs, cell.execution_count = twin.outputs, count
            for output in cell.outputs:
                if "execution_count" in output:
                    output.execution_count = count
    files.write_atomically(target, nbformat.writes(notebook) + "\n")


def in_sync(script: Path) -> bool:
    """Whether the .ipynb exists and has the same cells as the script."""
    twin = script.with_suffix(".ipynb")
    return twin.exists() and _text(script) == _text(twin)


def protect_edits(script: Path) -> None:
    """Refuse to go on if the .ipynb has edits that writing it from the script would lose."""
    twin = script.with_suffix(".ipynb")
    if twin.exists() and twin.stat().st_mtime > script.stat().st_mtime and not in_sync(script):
        name = twin.relative_to(files.ROOT)
        raise BuildError(
            f"{name} was edited after its .py half. Keep the edits with "
            f"`{shlex.quote(sys.executable)} -m jupytext --sync {name}`, "
            f"or drop them with `touch {name.with_suffix('.py')}`."
        )


def sync(script: Path) -> None:
    """Bring the .ipynb's text up to date with the script, without running anything."""
    protect_edits(script)
    twin = script.with_suffix(".ipynb")
    write(script, read(twin if twin.exists() else script), twin)


def _text(path: Path) -> list[tuple[str, str, list[str]]]:
    return [(c.cell_type, c.source.strip(), c.metadata.get("tags", [])) for c in read(path).cells]
