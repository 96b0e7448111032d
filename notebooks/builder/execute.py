"""Run notebooks through papermill, each on a kernel of this very Python."""

import os
import re
import signal
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from support import files

from . import pairs, transcript

LONGEST_SOCKET_FOLDER = 70  # characters; a socket's whole path may have about a hundred


class Kernels:
    """Runs notebooks, from any thread. Leaving the context interrupts those that still run."""

    def __init__(self) -> None:
        self._managers: set[AsyncKernelManager] = set()
        self._closed = False

    def __enter__(self) -> "Kernels":
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        for manager in list(self._managers):
            if process := getattr(manager.provisioner, "process", None):
                process.send_signal(signal.SIGINT)  # on which a solve saves its checkpoint

    def execute(self, script: Path, stage: Path, parameters: dict[str, object]) -> NotebookNode:
        """The executed notebook. The files it writes are left in `stage`."""
        notebook = pairs.unexecuted(script)
        _check_parameters(script, notebook, parameters)
        terminal = transcript.Terminal(script.stem, len(pairs.code_cells(notebook)))

        def before_cell(cell: NotebookNode, cell_index: int) -> None:
            if self._closed:
                raise pairs.BuildError(f"{script.stem} was interrupted.")
            if not _injected(cell):
                terminal.next_cell()

        is_short = len(os.fsencode(tempfile.gettempdir())) <= LONGEST_SOCKET_FOLDER
        with tempfile.TemporaryDirectory(dir=None if is_short else "/tmp") as scratch:
            source = Path(scratch) / "source.ipynb"
            nbformat.write(notebook, source)
            if parameters["quick"]:
                _add_solutions(source, pairs.solutions(notebook))
            try:
                notebook = papermill.execute_notebook(
                    source,
                    None,
                    parameters,
                    kernel_manager_class=_private_kernel(script, scratch, stage, self._managers),
                    # The kernel would log the interrupt that shuts it down as an error.
                    extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
                    progress_bar=False,
                    stderr_file=terminal,
                    on_cell_execute=before_cell,
                )
            except (papermill.PapermillExecutionError, DeadKernelError) as error:
                raise pairs.BuildError(f"{error}\n{script.stem} failed.") from None
            finally:
                terminal.close()
        return _tidied(script, notebook)


def _tidied(script: Path, notebook: NotebookNode) -> NotebookNode:
    """An executed notebook without the cells that were added, or any trace of the run."""
    notebook.cells = [cell for cell in notebook.cells if not _injected(cell)]
    for cell in pairs.code_cells(notebook):
        # papermill takes sys.exit(0) for success, although the remaining cells never ran.
        if any(output.output_type == "error" for output in cell.outputs):
            raise pairs.BuildError(f"{script.stem} stopped before its last cell.")
        cell.outputs = transcript.tidy(cell.outputs)
    return notebook


def _add_solutions(path: Path, solutions: list[str]) -> None:
    """Have the exercises' solutions run after the last cell, as a reader would run them."""
    notebook = nbformat.read(path, as_version=4)
    for code in solutions:
        notebook.cells.append(nbformat.v4.new_code_cell(code, metadata={"tags": ["solution"]}))
    nbformat.write(notebook, path)


def _injected(cell: NotebookNode) -> bool:
    return bool({"injected-parameters", "solution"} & set(cell.metadata.get("tags", [])))


def _check_parameters(script: Path, notebook: NotebookNode, parameters: dict[str, object]) -> None:
    # papermill only warns, and a misspelt `quick` would start a run of the wrong size.
    cells = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    for name in parameters:
        if not cells or not re.search(rf"^{name}\s*[:=]", cells[0].source, re.MULTILINE):
            raise pairs.BuildError(
                f'{script.name} must set `{name}` in a cell tagged "parameters".'
            )


def _private_kernel(
    script: Path, scratch: str, stage: Path, started: set[AsyncKernelManager]
) -> type[AsyncKernelManager]:
    """A kernel that ignores the user's kernelspecs and IPython profile, and needs no port."""
    # The code that runs must be the code that was digested, whatever else is installed.
    path = [str(files.ROOT), str(files.NOTEBOOKS), os.getenv("PYTHONPATH")]
    environment = os.environ | {
        files.STAGE_VARIABLE: str(stage),
        "IPYTHONDIR": scratch,
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "PYTHONPATH": os.pathsep.join(filter(None, path)),
    }

    class PrivateKernel(AsyncKernelManager):
        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            self.transport, self.ip = "ipc", f"{scratch}/socket"
            await super().start_kernel(**options | {"cwd": script.parent, "env": environment})
            started.add(self)

    return PrivateKernel
