"""The checkpoint file: a call's progress, in an .npz archive without pickles.

Its `header` is JSON with the format, the library that wrote it, the call's fingerprint and seed,
and the steps spent. The other arrays are the runner's records, each named `record/field`.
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


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a checkpoint. Raises a ValueError if they cannot be read."""
    if path.is_dir():
        raise ValueError(f"the checkpoint {path} is a folder; give the path of a file")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].item())
            arrays = {name: archive[name] for name in header.get("arrays", archive)}
        is_later = header["format"] > FORMAT
    except Exception as error:  # zip, JSON and NumPy each have their own ways to fail
        raise ValueError(f"{path} is damaged, or is not a checkpoint. {REMEDY}") from error
    if is_later:
        raise ValueError(f"{path} has format {header['format']}; upgrade neumann_lib. {REMEDY}")
    return header, arrays


class Checkpoint:
    """A runner's file. `identity` yields the call's settings, and arrays of its data."""

    def __init__(self, runner: Any, identity: Iterable[Any]) -> None:
        self.runner, self.due = runner, time.monotonic() + SAVE_SECONDS
        self.path, digest, sketches = Path(runner.checkpoint).expanduser(), hashlib.sha256(), []
        for item in identity:
            digest.update(repr(item.shape if isinstance(item, np.ndarray) else item).encode())
            sketches += [sketch(item)] if isinstance(item, np.ndarray) else []
        self.header = {"library": runner.library, "call": digest.hexdigest(), "sketches": sketches}

    def resume(self) -> None:
        """Give the runner the seed, the steps and the records in the file, or else make one."""
        if not self.path.exists():
            return self.save()  # so that a bad path fails before any work is done
        (header, arrays), mine = read(self.path), np.array(self.header["sketches"])
        if header.get("library") != self.runner.library:
            raise ValueError(f"resume {self.path} with the call of `nl` that began it. {REMEDY}")
        is_same_call = header["call"] == self.header["call"]
        is_same_call &= header["seed"] == self.runner.seed or not self.runner.has_seed
        if not is_same_call or np.any(abs(mine - header["sketches"]) > ROUNDING * mine[:, :1]):
            raise ValueError(f"{self.path} belongs to another problem, setting or seed. {REMEDY}")
        self.runner.seed, self.runner.steps = header["seed"], header["steps"]
        for key, array in arrays.items():
            name, field = key.split("/")
            self.runner.records.setdefault(name, {})[field] = array

    def save(self) -> None:
        """Write the file. A crash leaves the previous one whole."""
        began, runner = time.monotonic(), self.runner
        arrays = {f"{k}/{f}": a for k, record in runner.records.items() for f, a in record.items()}
        facts = {"format": FORMAT, "seed": runner.seed, "steps": runner.steps, "arrays": [*arrays]}
        with replacing(self.path) as file:
            np.savez(file, header=json.dumps(self.header | facts), **arrays)
        self.due = began + max(SAVE_SECONDS, 20 * (time.monotonic() - began))  # if large, seldom
