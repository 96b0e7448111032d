"""Where things go, and how they get there whole."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = ROOT / "notebooks"
FIGURES = ROOT / "figures"
BUILD = ROOT / "build"

# make names a folder in this variable, and its other runs have their folders beside that one.
STAGE_VARIABLE = "NEUMANN_STAGE"
RECORD, EXECUTED = ".record.json", "notebook.ipynb"  # what such a folder has besides the outputs


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file so that an interruption leaves either the old one or the new."""
    data = content.encode() if isinstance(content, str) else content
    if path.exists() and path.read_bytes() == data:
        return  # a needless write would make an open editor ask which version to keep
    from neumann_lib.paper.checkpoint import replacing  # here, as importing numba takes a second

    with replacing(path) as file:
        file.write(data)
