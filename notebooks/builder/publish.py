"""Copy finished runs into figures/ and the committed notebooks, if they are the paper's runs.

Nothing else writes to figures/.
"""

import json
import sys
from pathlib import Path
from typing import Any

from support import files

from . import pairs

MANIFEST = files.FIGURES / "manifest.json"


def load(path: Path) -> dict[str, Any]:
    """The manifest, or the record of one run; empty if there is none."""
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def departures(folders: list[Path]) -> set[str]:
    """The names of the settings in which any of these runs differs from the committed ones."""
    noted = [load(folder / files.RECORD)["departures"] for folder in folders]
    return {name for by_experiment in noted for names in by_experiment.values() for name in names}


def publish(folders: list[Path]) -> None:
    """Publish all these runs, or none. Each folder is named after a notebook or an output."""
    scripts = pairs.scripts()
    for folder in folders:
        if folder.name not in scripts:
            _print_prose(folder / files.EXECUTED)
    if changed := departures(folders):
        place = folders[0] if len(folders) == 1 else folders[0].parent
        print(f"The results are in {place}/.")
        print(f"figures/ is left alone, since this run changes: {', '.join(sorted(changed))}.")
        return
    for folder in folders:
        if folder.name in scripts:
            pairs.protect_edits(scripts[folder.name])
    for folder in folders:
        outputs = sorted({path.name for path in folder.glob("[!.]*")} - {files.EXECUTED})
        for name in outputs:
            files.write_atomically(files.FIGURES / name, (folder / name).read_bytes())
        if folder.name in scripts:
            pairs.sync(scripts[folder.name], folder / files.EXECUTED)
            _renew_manifest(folder, outputs)
            print(f"{folder.name} is up to date.")
        else:
            print(f"Up to date in figures/: {', '.join(outputs)}")


def _print_prose(notebook: Path) -> None:
    for cell in pairs.read(notebook).cells:
        for output in cell.outputs:
            if text := output.get("data", {}).get("text/markdown"):
                print(f"\n{text}\n")


def _renew_manifest(folder: Path, outputs: list[str]) -> None:
    """Note what a notebook's outputs were made from, and delete those it no longer makes."""
    manifest, record = load(MANIFEST), load(folder / files.RECORD)
    before = manifest.get(folder.name, {}).get("outputs", [])
    del record["departures"]
    manifest[folder.name] = record | {"outputs": outputs}
    for name in set(before).difference(*(entry["outputs"] for entry in manifest.values())):
        (files.FIGURES / name).unlink(missing_ok=True)
    files.write_atomically(MANIFEST, json.dumps(manifest, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    publish([Path(folder) for folder in sys.argv[1:]])
