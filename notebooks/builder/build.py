"""Run the notebooks whose code has changed. The Makefile calls `python -m builder.build`.

A notebook writes into a temporary folder, which on success becomes build/SIZE/results/NAME.
The record in it holds the digests of the code, and so decides whether to run again.
figures/ and the .ipynb are only ever copied from there.
"""

import argparse
import fcntl
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import nbformat

from support import files

from . import manifest, pairs, transcript

if TYPE_CHECKING:
    from .execute import Kernels

EXECUTED = ".executed.ipynb"
MANIFEST = "manifest.json"
AT_ONCE = 2  # notebooks


def run(names: list[str], *, quick: bool, force: bool, scheduler: str) -> None:
    """Bring the outputs of these notebooks, and of those they read from, up to date."""
    needed = {earlier for name in names for earlier in manifest.NEEDS.get(name, [])}
    stale = {}
    for name, script in pairs.scripts().items():
        if name not in names and name not in needed:
            continue
        if not quick:
            pairs.protect_edits(script)
        if force and name in names:
            _remove(_result(name, quick), files.checkpoints(name, quick))
        if manifest.load(_result(name, quick) / files.RECORD).get("code") == manifest.code(name):
            transcript.announce(f"{name}: up to date")
            _publish(script, quick)
        else:
            stale[name] = script
    if stale:
        _compute_side_by_side(stale, quick, scheduler)


def _compute_side_by_side(waiting: dict[str, Path], quick: bool, scheduler: str) -> None:
    """Run two notebooks at a time. Each uses all cores to walk, but one to compile or draw."""
    from .execute import Kernels  # papermill is slow to import, and often not needed

    if quick:  # the longest goes first, so that it does not leave a core idle at the end
        waiting = dict(sorted(waiting.items(), key=lambda entry: entry[0] != "benchmarks"))
    running: dict[Future[None], Path] = {}
    with ThreadPoolExecutor(AT_ONCE) as threads, Kernels() as kernels:

        def compute(script: Path, code: dict[str, str]) -> None:
            with _turn(alone=script.stem.endswith("benchmarks") and not quick):
                _compute(script, code, kernels, quick, scheduler)

        while waiting or running:
            unfinished = {*waiting, *(script.stem for script in running.values())}
            ready = [
                name for name in waiting if unfinished.isdisjoint(manifest.NEEDS.get(name, []))
            ]
            for name in ready[: AT_ONCE - len(running)]:
                script = waiting.pop(name)
                # Only this thread parses: in Python 3.11, ast.parse can fail in two at once.
                running[threads.submit(compute, script, manifest.code(name))] = script
            for finished in wait(running, return_when=FIRST_COMPLETED).done:
                finished.result()
                _publish(running.pop(finished), quick)


def check() -> None:
    """Mention committed outputs that are older than their code; fail on pairs out of sync."""
    committed = manifest.load(files.FIGURES / MANIFEST)
    for name in pairs.scripts():
        then, now = committed.get(name, {}).get("code", {}), manifest.code(name)
        if changed := sorted(key for key in then | now if then.get(key) != now.get(key)):
            state = f"are older than {', '.join(changed)}" if then else "are missing"
            print(f"Note: the outputs of {name} {state}. `make {name}` renews them.")
    if apart := [name for name, script in pairs.scripts().items() if not pairs.in_sync(script)]:
        raise pairs.BuildError(f"The .py and .ipynb differ for {', '.join(apart)}: `make sync`.")


def _result(name: str, quick: bool) -> Path:
    return files.workspace(quick) / "results" / name


def _compute(
    script: Path, code: dict[str, str], kernels: "Kernels", quick: bool, scheduler: str
) -> None:
    name, started, result = script.stem, time.monotonic(), _result(script.stem, quick)
    transcript.announce(f"{name}: running at {'reduced' if quick else 'full'} size")
    record = {"code": code, "versions": manifest.versions()}
    result.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=result.parent) as scratch:
        stage = Path(scratch) / name
        stage.mkdir()
        executed = kernels.execute(script, stage, {"quick": quick, "scheduler": scheduler})
        outputs = sorted(
            p.relative_to(stage).as_posix() for p in stage.rglob("[!.]*") if p.is_file()
        )
        noted = manifest.load(stage / files.RECORD)
        manifest.save(stage / files.RECORD, record | noted | {"outputs": outputs})
        nbformat.write(executed, stage / EXECUTED)
        _remove(result)
        stage.rename(result)
    _remove(files.checkpoints(name, quick))
    transcript.announce(f"{name}: done in {time.monotonic() - started:.0f} s")


def _publish(script: Path, quick: bool) -> None:
    folder, result = files.outputs(quick), _result(script.stem, quick)
    record, entries = manifest.load(result / files.RECORD), manifest.load(folder / MANIFEST)
    if quick:
        notebook = files.workspace(quick) / "notebooks" / f"{script.stem}.ipynb"
    else:
        pairs.protect_edits(script)  # again, since a run can take an hour
        notebook = script.with_suffix(".ipynb")
    pairs.write(script, pairs.read(result / EXECUTED), notebook)
    for filename in record["outputs"]:
        files.write_atomically(folder / filename, (result / filename).read_bytes())
    before = entries.get(script.stem, {}).get("outputs", [])
    entries[script.stem] = record
    for filename in before:
        if not any(filename in entry["outputs"] for entry in entries.values()):
            (folder / filename).unlink(missing_ok=True)
    manifest.save(folder / MANIFEST, entries)


@contextmanager
def _turn(alone: bool) -> Iterator[None]:
    """Keep timings apart from any other notebook, even one that another make started."""
    files.BUILD.mkdir(exist_ok=True)
    with open(files.BUILD / "lock", "w") as lock:
        mode = fcntl.LOCK_EX if alone else fcntl.LOCK_SH
        try:
            fcntl.flock(lock, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            transcript.announce("Waiting for another notebook: the benchmarks run alone.")
            fcntl.flock(lock, mode)
        yield


def _remove(*folders: Path) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m builder.build", allow_abbrev=False)
    parser.add_argument("command", choices=["run", "sync", "check", "html"])
    parser.add_argument("names", nargs="*", help="notebooks to run or sync; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes, into build/quick")
    parser.add_argument("--force", action="store_true", help="start afresh, even if up to date")
    parser.add_argument("--scheduler", default="", help="address of a Dask scheduler")
    options = parser.parse_intermixed_args()
    scripts = pairs.scripts()
    names = options.names or list(scripts)
    if unknown := [name for name in names if name not in scripts]:
        parser.error(f"no notebook {', '.join(unknown)}; choose from {', '.join(scripts)}")

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so the kernel is shut down too
    try:
        match options.command:
            case "run":
                run(names, quick=options.quick, force=options.force, scheduler=options.scheduler)
            case "sync":
                for name in names:
                    pairs.sync(scripts[name])
            case "check":
                check()
            case "html":
                from . import pages, reference

                reference.write()
                print(f"Open {pages.write().relative_to(files.ROOT)}")
    except pairs.BuildError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted. Earlier outputs are whole; run again, without FORCE, to resume.")


if __name__ == "__main__":
    main()
