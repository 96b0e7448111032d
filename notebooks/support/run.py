"""One run of one notebook: its sizes, seeds, checkpoints and outputs."""

import inspect
import io
import json
import os
import platform
import sys
import textwrap
import zlib
from importlib.metadata import version
from pathlib import Path
from string import ascii_lowercase
from typing import Any, TypeVar

import cloudpickle
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from . import files, style

Size = TypeVar("Size")
FEWEST_PATHS = 20  # two for each of ten batches
PACKAGES = "matplotlib", "numba", "numpy", "pandas", "scipy", "shapely"


def say(markdown: str) -> None:
    """Show Markdown, so that prose can quote the numbers of this run."""
    display(Markdown(markdown))


def show_source(*functions: Any) -> None:
    """Show the code of some of the library's functions, so that the page cannot drift from it."""
    for function in functions:
        say(f"```python\n{textwrap.dedent(inspect.getsource(function))}```")


class Run:
    """A notebook's link to the repository. It writes to a folder under build/, and nowhere else.

    `options` holds the keywords that send a solve to the Dask scheduler, if there is one.
    """

    def __init__(
        self,
        name: str,
        *,
        quick: bool = False,
        scheduler: str = "",
        seed: int = 0,
        paths: int | None = None,
    ) -> None:
        if not isinstance(quick, bool):
            raise TypeError(f"quick must be True or False, not {quick!r}.")
        if not (isinstance(seed, int) and 0 <= seed < 10**9):
            raise ValueError(f"seed must be a whole number of at most nine digits, not {seed!r}.")
        if not (paths is None or (isinstance(paths, int) and paths >= FEWEST_PATHS)):
            raise ValueError(
                f"paths must be a whole number, {FEWEST_PATHS} or more, not {paths!r}."
            )
        self.name = name
        self.quick = quick
        self._seed = seed
        self._paths = paths
        self.options: dict[str, Any] = {"executor": _connect(scheduler)} if scheduler else {}
        self._stage = os.environ.get(files.STAGE_VARIABLE)
        self.folder = Path(self._stage) if self._stage else files.BUILD / "manual" / name
        versions = {"python": platform.python_version()} | {p: version(p) for p in PACKAGES}
        self._record: dict[str, dict[str, Any]] = {"sizes": {}, "seeds": {}, "versions": versions}
        self.note("departures", "run", ["sizes"] * quick + ["seed"] * bool(seed))
        style.apply()
        if quick:
            say(
                "**This is a reduced run.** Its sizes are small, so its numbers are noisier than "
                "the text assumes."
            )

    @property
    def has_papers_settings(self) -> bool:
        """Whether every experiment so far had the paper's settings. Any seed will do."""
        return all(set(names) <= {"seed"} for names in self._record["departures"].values())

    def size(self, name: str, full: Size, quick: Size) -> Size:
        """Choose the size for this run, and record it for the manifest."""
        chosen = quick if self.quick else full
        self.note("sizes", name, chosen)
        return chosen

    def paths(self, name: str, full: int, quick: int) -> int:
        """Like `size`, for a number of paths that the parameter `paths` overrides."""
        return self.size(name, self._paths or full, self._paths or quick)

    def seed(self, name: str) -> int:
        """The seed of one experiment, from its name, the notebook's name and the run's seed."""
        seed = zlib.crc32(f"{self.name}/{name}".encode()) + 2**32 * self._seed
        self.note("seeds", name, seed)
        return seed

    def checkpoint(self, name: str) -> Path | None:
        """A path for `checkpoint=`. Only make gives one, as it knows when one is out of date."""
        return self.folder.parent / "checkpoints" / name if self._stage else None

    def write(self, filename: str, text: str) -> None:
        """Write a table or other text among the outputs."""
        files.write_atomically(self.folder / filename, text)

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
            files.write_atomically(self.folder / f"{name}.{suffix}", image.getvalue())

    def find(self, filename: str) -> Path:
        """The path of an output: this run's, else an earlier notebook's, else the committed one."""
        for folder in self.folder, self.folder / "inputs":  # make fills the second
            if (folder / filename).exists():
                return folder / filename
        if not (files.FIGURES / filename).exists():
            raise FileNotFoundError(f"{filename} is missing. `make paper` writes it.")
        say(f"*Using the committed `figures/{filename}`.*")
        return files.FIGURES / filename

    def note(self, kind: str, name: str, value: object) -> None:
        """Add to the record of the run, by which make decides whether to publish it."""
        self._record.setdefault(kind, {})[name] = value
        self.write(files.RECORD, json.dumps(self._record, default=_plain))


def _plain(value: Any) -> object:
    """JSON for NumPy's numbers and arrays, ranges and schemes."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _connect(scheduler: str) -> object:
    from distributed import Client

    # Workers have the library but not this package, so its functions travel as code.
    cloudpickle.register_pickle_by_value(sys.modules[__name__.partition(".")[0]])
    return Client(scheduler, set_as_default=False)
