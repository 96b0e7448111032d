"""Keep the halves of each jupytext pair together: text in the .py, and outputs in the .ipynb."""

import shlex
import sys
from pathlib import Path

import jupytext
import nbformat
from jupytext.combine import combine_inputs_with_outputs
from nbformat import NotebookNode

from support import files

METADATA = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
# JupyterLab refuses a newer .ipynb that does not give the .py back to the last blank line.
KEPT = "tags", "lines_to_next_cell", "lines_to_end_of_cell_marker"


def scripts() -> dict[str, Path]:
    """The .py half of every pair, by name, with the seven sections first."""
    folders = files.NOTEBOOKS, files.NOTEBOOKS / "extras"
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.py"))}


def read(path: Path) -> NotebookNode:
    """Either half of a pair, as a notebook."""
    return jupytext.read(path, fmt="py:percent" if path.suffix == ".py" else "ipynb")


def write(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook, with ids and metadata that do not vary from run to run."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata = {key: value for key in KEPT if (value := cell.metadata.get(key, [])) != []}
    files.write_atomically(path, nbformat.writes(notebook) + "\n")


def in_sync(script: Path) -> bool:
    """Whether the .ipynb exists and has the same cells as the script."""
    twin = script.with_suffix(".ipynb")
    return twin.exists() and _text(script) == _text(twin)


def protect_edits(script: Path) -> None:
    """Stop if the .ipynb has edits that writing it from the script would lose."""
    twin = script.with_suffix(".ipynb")
    if twin.exists() and twin.stat().st_mtime > script.stat().st_mtime and not in_sync(script):
        name = twin.resolve().relative_to(files.ROOT)
        sys.exit(
            f"{name} was edited after its .py half. Keep the edits with "
            f"`{shlex.quote(sys.executable)} -m jupytext --sync {name}`, "
            f"or drop them with `touch {name.with_suffix('.py')}`."
        )


def sync(script: Path, executed: Path | None = None) -> None:
    """Write the .ipynb from the script's text, with its own outputs or those of `executed`."""
    protect_edits(script)
    twin = script.with_suffix(".ipynb")
    outputs = read(executed or (twin if twin.exists() else script))
    write(combine_inputs_with_outputs(read(script), outputs), twin)


def _text(path: Path) -> list[tuple[str, str, list[str]]]:
    return [(c.cell_type, c.source.strip(), c.metadata.get("tags", [])) for c in read(path).cells]


if __name__ == "__main__":
    for script in scripts().values():
        sync(script)
