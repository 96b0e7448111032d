"""The rules of make, on tiny notebooks in a temporary copy of the repository's layout."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest

from builder import pairs
from support.files import ROOT

HEAD = """\
# %% [markdown]
# # A tiny notebook
# Some words.

# %% tags=["parameters"]
quick = False
scheduler = ""
seed = 0
paths = None

# %% tags=["setup"]
from support import Run

run = Run("{name}", quick=quick, seed=seed, paths=paths)
"""
TABLE = """\
count = run.paths("paths", 1000, 30)
run.note("departures", "table", ["paths"] * (count != 1000))
run.write("table.csv", str(count))
6 * 7"""
FIFTH = "05_numerical_results"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """A project with no notebooks yet, as the working folder."""
    for package in "support", "builder":
        shutil.copytree(ROOT / "notebooks" / package, tmp_path / "notebooks" / package)
    for name in "Makefile", "notebooks/rules.mk", "notebooks/published.csv", "requirements.txt":
        shutil.copy(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    for folder in "neumann_lib/paper", "notebooks/extras/yardsticks", "figures":
        Path(folder).mkdir(parents=True)
    for name in "__init__.py", "paper/euler.py", "other.py":
        Path("neumann_lib", name).touch()
    shutil.copy(ROOT / "neumann_lib/paper/checkpoint.py", "neumann_lib/paper")


def notebook(*cells, name="01_tiny"):
    """Each cell is code, or a pair of a tag and code."""
    text = HEAD.format(name=name)
    for cell in cells:
        text += (
            f"\n# %%\n{cell}\n"
            if isinstance(cell, str)
            else '\n# %% tags=["{}"]\n{}\n'.format(*cell)
        )
    (script := Path(f"notebooks/{name}.py")).write_text(text)
    return script


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def start(*arguments, **environment):
    """Start make with none of the settings of the make that may be running these tests."""
    environment |= {name: os.environ[name] for name in ("PATH", "HOME")}
    command = ["make", "-o", "given-environment", f"PYTHON={sys.executable}", *arguments]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, env=environment, start_new_session=True, **streams)


def make(*arguments, fails=False, **environment):
    with start(*arguments, **environment) as process:
        printed = process.communicate()[0]
    assert bool(process.returncode) == fails, printed
    return printed


def committed():
    paths = [*Path("figures").glob("*"), *Path("notebooks").glob("*.ipynb")]
    return {path.name: path.read_bytes() for path in paths}


def outputs(script):
    return nbformat.read(script.with_suffix(".ipynb"), as_version=4).cells[-1].outputs


def test_a_notebook_runs_once_and_then_only_after_an_edit():
    script = notebook('run.write("old.csv", "")', TABLE)
    assert "Running" in make("paper")
    first = committed()
    entry = json.loads(first["manifest.json"])["01_tiny"]
    assert entry["sizes"] == {"paths": 1000}
    assert entry["outputs"] == ["old.csv", "table.csv"]

    Path("figures/table.csv").unlink()
    assert "Running" not in make("paper", "FORCE=0")
    assert committed() == first

    edit(script, "Some words.", "Other words.\n\n# %% [markdown]\n# And a new cell.")
    make("sync")
    assert pairs.in_sync(script)
    assert outputs(script)[0].data["text/plain"] == "42"

    edit(script, "old.csv", "new.csv")
    make("01_tiny")
    assert set(committed()) == {"01_tiny.ipynb", "manifest.json", "new.csv", "table.csv"}


@pytest.mark.parametrize(
    ("changed", "rerun"),
    [
        ("neumann_lib/paper/euler.py", {"05", "06", "07", "tutorial", "checkpoints"}),
        ("neumann_lib/other.py", {"tutorial"}),
        ("notebooks/support/style.py", {"05", "06", "07", "tutorial", "checkpoints"}),
        ("notebooks/published.csv", {"05", "06", "07", "tutorial", "checkpoints"}),
        ("notebooks/06_spectral_methods.py", {"06", "07"}),
        ("notebooks/builder/publish.py", set()),
    ],
)
def test_a_change_reruns_only_what_depends_on_it(changed, rerun):
    names = FIFTH, "06_spectral_methods", "07_conclusion", "extras/tutorial"
    made = [f"{notebook(name=name).stem}/notebook.ipynb" for name in names]
    for path in (Path("build/full", name) for name in [*made, "checkpoints/begun"]):
        path.parent.mkdir(parents=True)
        path.touch()
        os.utime(path, (4e9, 4e9))
    os.utime(changed, (5e9, 5e9))
    plan = make("--dry-run", "paper", "extras")
    signs = {name: f"Running {name}" for name in ("05", "06", "07", "tutorial")}
    signs["checkpoints"] = "rm -rf build/full/checkpoints"
    assert {name for name, sign in signs.items() if sign in plan} == rerun


def test_a_forced_rerun_leaves_no_diff_and_no_debris(tmp_path):
    decoy = tmp_path / "jupyter/kernels/python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text('{"argv": ["false"], "display_name": "", "language": ""}')
    (temporary := tmp_path / ("long" * 30)).mkdir()  # longer than the path of a socket may be
    environment = {"MPLBACKEND": "agg", "TMPDIR": str(temporary)}
    environment["JUPYTER_PATH"] = environment["JUPYTER_DATA_DIR"] = str(tmp_path / "jupyter")
    script = notebook(
        "import warnings, neumann_lib, matplotlib.pyplot as plt\nfrom tqdm import tqdm",
        'plt.plot([run.seed("a"), 0])\nrun.save_figure(plt.gcf(), "line")\nobject()',
        'for i in tqdm(range(3), desc="walks", leave=False, mininterval=0):\n'
        '    if i == 1: warnings.warn("out of budget")\n'
        "print(neumann_lib.__file__)",
    )
    make("paper", **environment)
    first = committed()
    assert "Running" in make("paper", "FORCE=1", "SEED=0", **environment)
    assert committed() == first

    warning, path = outputs(script)
    assert warning.text.startswith("<cell>:2: UserWarning: out of budget")
    assert path.text == "neumann_lib/__init__.py\n"
    text = first["01_tiny.ipynb"].decode()
    assert "image/png" in text
    for debris in "\\r", "it/s", "papermill", "injected", "iopub", str(tmp_path):
        assert debris not in text
    assert b"CreationDate" not in first["line.pdf"]


@pytest.mark.parametrize("fault", ["1 / 0", "raise SystemExit(0)", "import os; os._exit(1)"])
def test_a_failure_leaves_earlier_outputs_whole(fault):
    pairs.sync(notebook(TABLE, fault))
    (earlier := Path("build/full/01_tiny")).mkdir(parents=True)
    for folder in earlier, Path("figures"):
        (folder / "table.csv").write_text("earlier")
    before = committed()
    assert "\n01_tiny " in make("paper", fails=True)
    assert committed() == before and (earlier / "table.csv").read_text() == "earlier"


def test_an_interrupted_run_fails_then_resumes_from_its_checkpoint():
    notebook(
        TABLE,
        'import time\nsaved = run.checkpoint("walks")\n'
        "if not saved.exists():\n    saved.touch()\n    time.sleep(600)\n    1 / 0",
        name=FIFTH,
    )
    with start("paper") as process:
        while process.poll() is None and not Path("build/full/checkpoints/walks").exists():
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert "interrupted" in process.communicate()[0]
    assert process.returncode != 0
    assert committed() == {}

    make("paper")
    assert committed()["table.csv"] == b"1000"


@pytest.mark.parametrize(
    ("option", "folder", "count"),
    [
        ("PATHS=500", "full-paths500", "500"),
        ("SEED=3", "full-seed3", "1000"),
        ("QUICK=1", "quick", "30"),
    ],
)
def test_another_setting_has_its_own_folder_and_checkpoint(option, folder, count):
    notebook(TABLE, 'run.checkpoint("walks").touch()', name=FIFTH)
    assert "left alone" in make("paper", option)
    assert Path("build", folder, FIFTH, "table.csv").read_text() == count
    assert Path("build", folder, "checkpoints/walks").exists()
    assert committed() == {} and not Path("build/full").exists()


def test_a_setting_edited_in_one_notebook_keeps_all_of_them_out_of_figures():
    notebook('run.write("other.csv", "")')
    notebook(TABLE.replace("1000, 30", "500, 30"), name=FIFTH)
    assert "this run changes: paths" in make("paper")
    assert committed() == {}


def test_one_output_runs_only_its_own_cells():
    notebook("1 / 0", ("table_1", TABLE), ("table_2", "1 / 0"), name=FIFTH)
    make("table_1")
    assert committed() == {"table.csv": b"1000"}


def test_the_conclusion_reads_the_runs_before_it():
    Path("figures/table.csv").write_text("committed")
    notebook(TABLE, name=FIFTH)
    notebook('run.write("other.csv", "")', name="06_spectral_methods")
    notebook('run.write("copy.csv", run.find("table.csv").read_text())', name="07_conclusion")
    make("07_conclusion")
    assert committed()["copy.csv"] == committed()["table.csv"] == b"1000"


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("table_1 PATHS=abc", "PATHS must be a whole number"),
        ("table_1 PATHS=5e4", "PATHS must be a whole number"),
        ("paper SEED=-1", "SEED must be a whole number"),
        ("01_tiny PATHS=500", "only to notebooks 5 and 6"),
        ("verify SEED=0", "Leave off"),
        ("verify PATHS=500", "Leave off"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, remedy):
    notebook(TABLE)
    assert remedy in make(*arguments.split(), fails=True)
    assert not Path("build").exists()


def test_edits_to_the_ipynb_are_not_lost():
    script = notebook(TABLE)
    pairs.sync(script)
    edit(script.with_suffix(".ipynb"), "Some words", "My words")
    os.utime(script, (0, 0))
    assert not pairs.in_sync(script)
    assert "was edited" in make("sync", fails=True)
    advice = make("paper", fails=True).split("`")[1]
    assert b"My words" in committed()["01_tiny.ipynb"]

    Path("jupytext.toml").write_text('formats = "ipynb,py:percent"')
    subprocess.run(advice, shell=True, env={"PATH": os.defpath}, check=True)
    assert "My words" in script.read_text()


def test_a_quick_run_fails_if_a_folded_solution_does():
    script = notebook("answer = 42")
    fold = "<details><summary>Solution</summary>\n\n```python\nassert answer == 43\n```\n</details>"
    script.write_text(script.read_text() + "\n# %% [markdown]\n# " + fold.replace("\n", "\n# "))
    assert "AssertionError" in make("quick", fails=True)
