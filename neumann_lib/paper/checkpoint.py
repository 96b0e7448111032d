"""The checkpoint file: a call's running means, in an .npz archive without pickles.

Its `header` is JSON with the format, the seed, the steps spent, and the call's fingerprint. The
other arrays are the tally of each point and the cursor of the round under way; see `runner.py`.
"""

import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

FORMAT = 4
REMEDY = "It was left as it is: delete it to start again, or give another path."
ROUNDING = 1e-12  # by which another machine's data may differ, as a fraction of their norm
SAVE_SECONDS = 1.0


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file, which replaces `path` if no error is raised. Links and modes stay."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def sketch(values: np.ndarray) -> list[float]:
    """The norm of some values and three weighted sums, which can be compared up to rounding."""
    flat = np.where(np.isfinite(values), values, 0.0).ravel()
    # Unlike a random generator's stream, these bytes never change with NumPy's version.
    weights = np.frombuffer(hashlib.shake_128(b"weights").digest(3 * len(flat)), np.int8)
    return [np.sqrt(np.sum(flat**2)), *np.sum(weights.reshape(3, -1) * flat, axis=1) / 128]


class Checkpoint:
    """A runner's file. Making it resumes: it sets the seed, steps and `state`.

    `identity` yields the call's settings, and arrays of its data.
    """

    def __init__(self, runner: Any, identity: Iterable[Any], state: dict[str, Any]) -> None:
        self.runner, self.state, self.due = runner, state, time.monotonic() + SAVE_SECONDS
        self.path, digest, sketches = Path(runner.checkpoint).expanduser(), hashlib.sha256(), []
        for item in identity:
            digest.update(json.dumps(item.shape if isinstance(item, np.ndarray) else item).encode())
            sketches += [sketch(item)] if isinstance(item, np.ndarray) else []
        self.header = {"format": FORMAT, "fingerprint": digest.hexdigest(), "sketches": sketches}
        if self.path.exists():
            self._resume(np.array(sketches))
        else:
            self.save()  # so that a bad path fails before any work is done

    def _resume(self, mine: np.ndarray) -> None:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                stored = dict(archive)
            version = (header := json.loads(stored["header"].item()))["format"]
        except Exception as error:  # zip, JSON and NumPy each have their own ways to fail
            raise ValueError(f"{self.path} is damaged, or is not a checkpoint. {REMEDY}") from error
        if version != FORMAT:
            reader = "a later release" if version > FORMAT else "the call of `nl` that wrote it"
            raise ValueError(f"{self.path} has format {version}; resume it with {reader}. {REMEDY}")
        is_same_call = header["fingerprint"] == self.header["fingerprint"]
        is_same_call &= header["seed"] == self.runner.seed or not self.runner.has_seed
        if not is_same_call or np.any(abs(mine - header["sketches"]) > ROUNDING * mine[:, :1]):
            raise ValueError(f"{self.path} belongs to another problem, setting or seed. {REMEDY}")
        self.runner.seed, self.runner.steps = header["seed"], header["steps"]
        for name, array in self.state.items():
            array[...] = stored[name]

    def save(self) -> None:
        """Write the file. A crash leaves the previous one whole."""
        header = self.header | {"seed": self.runner.seed, "steps": self.runner.steps}
        with replacing(self.path) as file:
            np.savez(file, header=json.dumps(header), **self.state)
        self.due = time.monotonic() + SAVE_SECONDS
