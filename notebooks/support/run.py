"""One run of one notebook: its sizes, seeds, checkpoints and outputs."""

import inspect
import io
import json
import os
import sys
import textwrap
import zlib
from pathlib import Path
from string import ascii_lowercase
from typing import Any, TypeVar

import cloudpickle
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from . import digest, files, style

Size = TypeVar("Size")


def say(markdown: str) -> None:
    """Show Markdown, so that prose can quote the numbers of this run."""
    display(Markdown(markdown))


def show_source(*functions: Any) -> None:
    """Show the code of some of the library's functions, so that the page cannot drift from it."""
    for function in functions:
        say(f"```python\n{textwrap.dedent(inspect.getsource(function))}```")


class Run:
    """A notebook's link to the repository.

    A full run writes to figures/, a quick one to build/quick/figures/.
    `options` holds the keywords that send a solve to the Dask scheduler, if there is one.
    """

    def __init__(self, name: str, *, quick: bool = False, scheduler: str = "") -> None:
        if not isinstance(quick, bool):
            raise TypeError(f"quick must be True or False, not {quick!r}.")
        self.name = name
        self.quick = quick
        self.options: dict[str, Any] = {"executor": _connect(scheduler)} if scheduler else {}
        self._stage = os.environ.get(files.STAGE_VARIABLE)
        self._folder = Path(self._stage) if self._stage else files.outputs(quick)
        self._record: dict[str, dict[str, Any]] = {"sizes": {}, "seeds": {}}
        style.apply()
        if quick:
            say(
                "**This is a reduced run.** Its sizes are small, so its numbers are noisier than "
                "the text assumes. Nothing in `figures/` is changed."
            )

    def size(self, name: str, full: Size, quick: Size) -> Size:
        """Choose the size for this run, and record it for the manifest."""
        chosen = quick if self.quick else full
        self._note("sizes", name, chosen)
        return chosen

    def seed(self, name: str) -> int:
        """A fixed seed derived from the notebook's name and this one, recorded likewise."""
        seed = zlib.crc32(f"{self.name}/{name}".encode())
        self._note("seeds", name, seed)
        return seed

    def checkpoint(self, name: str) -> Path:
        """A path for `checkpoint=`, which changes when the library's code does."""
        folder = files.checkpoints(self.name, self.quick) / digest.of_library()
        folder.mkdir(parents=True, exist_ok=True)
        return folder / name

    def write(self, filename: str, text: str) -> None:
        """Write a table or other text among the outputs."""
        files.write_atomically(self._folder / filename, text)

    def save_figure(self, figure: Figure, name: str) -> None:
        """Write name.png and name.pdf, without the dates that would differ on every run.

        Several panels get the letters (a), (b), ..., by which a caption can name them.
        """
        if len(figure.axes) > 1:
            for letter, axes in zip(ascii_lowercase, figure.axes, strict=False):
                axes.set_title(f"({letter})", loc="left", fontweight="bold")
        for suffix, metadata in ("png", {"Software": None}), ("pdf", {"CreationDate": None}):
            image = io.BytesIO()
            figure.savefig(image, format=suffix, metadata=metadata)
            files.write_atomically(self._folder / f"{name}.{suffix}", image.getvalue())

    def read(self, filename: str) -> str:
        """Read what an earlier notebook wrote at the same size."""
        for folder in self._folder, files.outputs(self.quick):
            if (folder / filename).exists():
                return (folder / filename).read_text("utf-8")
        # Under make the earlier notebooks have just run, so a missing file is a fault.
        if not self._stage and (files.FIGURES / filename).exists():
            say(f"*No reduced run has written `{filename}`; this is the one in `figures/`.*")
            return (files.FIGURES / filename).read_text("utf-8")
        raise FileNotFoundError(f"{filename} is missing. First run the notebook that writes it.")

    def _note(self, kind: str, name: str, value: object) -> None:
        self._record[kind][name] = value
        if self._stage:
            self.write(files.RECORD, json.dumps(self._record, default=_plain))


def _plain(value: Any) -> object:
    """JSON for NumPy's numbers and arrays, ranges and schemes."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _connect(scheduler: str) -> object:
    from distributed import Client

    # Workers have the library but not this package, so its functions travel as code.
    cloudpickle.register_pickle_by_value(sys.modules[__name__.partition(".")[0]])
    return Client(scheduler, set_as_default=False)
