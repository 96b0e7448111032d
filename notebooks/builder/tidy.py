"""Remove from an executed notebook every trace of the run and of the machine."""

import re
import sys
from pathlib import Path

from nbformat import NotebookNode

from support import files

SOLUTION = "solution"  # the tag of the cells that run the exercises
PROGRESS = re.compile(
    r"\n\r[^\r\n]*\x1b\[A"  # a nested bar, drawn one line down
    r"|\r[^\r\n]*(?=\r|\Z)"  # a line that is drawn over
    r"|\r([^\r\n]*?\[\d+:\d\d[^\]\r\n]*\] *)?"  # a bar with a warning hard behind it
)


def tidied(notebook: NotebookNode) -> NotebookNode:
    """The notebook without the cells that were added to it, and with tidy outputs."""
    added = {"injected-parameters", SOLUTION}
    notebook.cells = [c for c in notebook.cells if added.isdisjoint(c.metadata.get("tags", []))]
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code_cells, start=1):
        cell.outputs = _tidy_outputs(cell.outputs)
        for numbered in cell, *cell.outputs:
            if "execution_count" in numbered:
                numbered.execution_count = count
    return notebook


def _tidy_outputs(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """A cell's outputs without progress bars, paths, addresses or chance breaks in the text."""
    for output in outputs:
        if output.get("name") == "stderr":
            output.text = PROGRESS.sub("", output.text)
    kept: list[NotebookNode] = []
    for output in outputs:
        if output.output_type != "stream":
            kept.append(output)
        elif kept and kept[-1].get("name") == output.name:
            kept[-1].text += output.text
        elif output.text:
            kept.append(output)
    for output in kept:
        if output.output_type == "stream":
            output.text = _portable(output.text)
        for kind, content in output.get("data", {}).items():
            if kind.startswith("text/"):
                output.data[kind] = _portable(content)
    return kept


def _portable(text: str) -> str:
    text = re.sub(r"(?<!\S)\S*/ipykernel_\d+/\d+\.py", "<cell>", text)
    text = re.sub(r" at 0x[0-9a-f]+", "", text)
    for folder in sys.prefix, sys.base_prefix, files.ROOT, Path.home():
        text = re.sub(rf"(?<![\w/.]){re.escape(str(folder))}/", "", text)
    return text
