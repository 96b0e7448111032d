"""Where things go, and how they get there whole."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LIBRARY = ROOT / "neumann_lib"
NOTEBOOKS = ROOT / "notebooks"
FIGURES = ROOT / "figures"
BUILD = ROOT / "build"

# The builder names a folder in this variable; outputs wait there until the notebook succeeds.
STAGE_VARIABLE = "NEUMANN_STAGE"
RECORD = ".record.json"


def workspace(quick: bool) -> Path:
    """The ignored folder for the results and checkpoints of one size."""
    return BUILD / ("quick" if quick else "full")


def outputs(quick: bool) -> Path:
    """The folder for the finished tables and figures of one size."""
    return workspace(quick) / "figures" if quick else FIGURES


def checkpoints(notebook: str, quick: bool) -> Path:
    """The folder for one notebook's checkpoints."""
    return workspace(quick) / "checkpoints" / notebook


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file so that an interruption leaves either the old one or the new."""
    data = content.encode() if isinstance(content, str) else content
    if path.exists() and path.read_bytes() == data:
        return  # a needless write would make an open editor ask which version to keep
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
