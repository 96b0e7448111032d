"""Run the cells of one output in this process, as `make table_1` does in a kernel."""

import os
from unittest import mock

import matplotlib as mpl
import matplotlib.pyplot as plt

from builder import execute, pairs
from support import files


def run_output(section, tag, folder, **parameters):
    """The names that the cells define, with all that they say as `said`. Files go to `folder`."""
    script = next(files.NOTEBOOKS.glob(f"0{section}_*.py"))
    first, *rest = execute.cells_for(pairs.read(script), tag)
    names, shown = {}, []
    plt.switch_backend("agg")
    with (
        mock.patch.dict(os.environ, {files.STAGE_VARIABLE: str(folder)}),
        mock.patch("support.run.display", shown.append),
        mock.patch.object(plt, "show", plt.close),
        mpl.rc_context(),
    ):
        exec(first.source, names)
        assert set(parameters) <= set(names)
        names |= parameters
        for cell in rest:
            exec(cell.source, names)
    return names | {"said": "\n".join(markdown.data for markdown in shown)}
