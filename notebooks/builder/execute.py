"""Run papermill on a notebook, or on the cells of one of its outputs."""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell
from traitlets.config import Config

from support import files

from . import pairs
from .tidy import SOLUTION, tidied


def cells_for(notebook: NotebookNode, tag: str) -> list[NotebookNode]:
    """The cells that one output needs: the parameters, the setup, and those with its tag."""
    wanted = {"parameters", "setup", tag}
    return [cell for cell in notebook.cells if wanted & set(cell.metadata.get("tags", []))]


def solutions(notebook: NotebookNode) -> list[NotebookNode]:
    """A cell for each piece of code that is folded away under the exercises."""
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    folds = "".join(re.findall(r"<details>.*?</details>", text, re.DOTALL))
    codes = re.findall(r"```python\n(.*?)```", folds, re.DOTALL)
    return [new_code_cell(code, metadata={"tags": [SOLUTION]}) for code in codes]


def execute(script: Path, stage: Path, tag: str, parameters: dict[str, object]) -> None:
    """Leave the executed notebook and its outputs in `stage`. A quick run tries the exercises."""
    pairs.protect_edits(script)
    notebook, name = pairs.read(script), tag or script.stem
    if tag:
        notebook.cells = cells_for(notebook, tag)
    if parameters.get("quick"):
        notebook.cells += solutions(notebook)
    os.environ[files.STAGE_VARIABLE] = str(stage)
    is_watched = sys.stderr.isatty()
    with tempfile.TemporaryDirectory() as scratch:
        pairs.write(notebook, source := Path(scratch) / "source.ipynb")
        try:
            notebook = papermill.execute_notebook(
                source,
                None,
                parameters,
                cwd=scratch,
                # Papermill's command would open ports, for which two kernels can race.
                config=Config(KernelManager={"transport": "ipc", "ip": "socket"}),
                # The kernel would log the interrupt that shuts it down as an error.
                extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
                progress_bar=is_watched and {"desc": name, "leave": False},
                stderr_file=sys.stderr if is_watched else None,
            )
        except papermill.PapermillExecutionError as error:
            sys.exit(f"{error}\n{name} failed.")
        except (DeadKernelError, KeyboardInterrupt):
            sys.exit(f"{name} was interrupted. Run it again, without FORCE, to resume.")
    # Papermill takes sys.exit(0) for success, although the remaining cells never ran.
    if any(o.output_type == "error" for cell in notebook.cells for o in cell.get("outputs", [])):
        sys.exit(f"{name} stopped before its last cell.")
    pairs.write(tidied(notebook), stage / files.EXECUTED)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("script", type=Path)
    parser.add_argument("stage", type=Path)
    parser.add_argument("--tag", default="")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--scheduler")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--paths", type=int)
    given = vars(parser.parse_args())
    execute(given.pop("script"), given.pop("stage").resolve(), given.pop("tag"), given)
