"""The notebook builder, on tiny notebooks in a temporary copy of the repository's layout."""

import fcntl
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time

import nbformat
import pytest

from builder import build, manifest, pairs
from support import files

HEAD = """\
# %% [markdown]
# # A tiny notebook
# Some words.

# %% tags=["parameters"]
quick = False
scheduler = ""

# %%
from support import Run

run = Run("{name}", quick=quick, scheduler=scheduler)
"""
TABLE = 'run.write("table.csv", str(run.size("paths", 1000, 10)))\n6 * 7'


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    """An empty project, at which both this process and the kernels it starts are pointed."""
    for package in "support", "builder":
        shutil.copytree(files.NOTEBOOKS / package, tmp_path / "notebooks" / package)
    (tmp_path / "neumann_lib").mkdir()
    (tmp_path / "neumann_lib/__init__.py").write_text("STEP = 1\n")
    for name in "LIBRARY", "NOTEBOOKS", "FIGURES", "BUILD", "ROOT":
        monkeypatch.setattr(files, name, tmp_path / getattr(files, name).relative_to(files.ROOT))
    return tmp_path


def notebook(*cells, name="01_tiny"):
    script = files.NOTEBOOKS / f"{name}.py"
    script.parent.mkdir(exist_ok=True)
    script.write_text(HEAD.format(name=script.stem) + "".join(f"\n# %%\n{c}\n" for c in cells))
    return script


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def make(name="01_tiny", quick=False, force=False):
    build.run([name], quick=quick, force=force, scheduler="")


def committed():
    paths = [*files.FIGURES.glob("*"), *files.NOTEBOOKS.glob("*.ipynb")]
    return {path.name: path.read_bytes() for path in paths}


def outputs(script):
    return nbformat.read(script.with_suffix(".ipynb"), as_version=4).cells[-1].outputs


def test_only_a_change_of_code_reruns(root, capsys):
    script = notebook('print(file=open("runs", "a"))', 'run.write("old.csv", "")', TABLE)
    runs = root / "notebooks/runs"
    make()
    first = committed()
    entry = json.loads(first["manifest.json"])["01_tiny"]
    assert entry["sizes"] == {"paths": 1000}
    assert entry["outputs"] == ["old.csv", "table.csv"]

    (files.FIGURES / "table.csv").unlink()
    make()
    assert committed() == first

    edit(script, "Some words.", "Other words.\n\n# %% [markdown]\n# And a new cell.")
    edit(script, "6 * 7", "6 * 7  # a comment")
    make()
    assert runs.read_text() == "\n"
    assert pairs.in_sync(script)
    assert outputs(script)[0].data["text/plain"] == "42"
    build.check()
    assert "Note" not in capsys.readouterr().out

    edit(script, "old.csv", "new.csv")
    pairs.sync(script)
    build.check()
    assert "older than notebooks/01_tiny.py" in capsys.readouterr().out
    make()
    assert runs.read_text() == "\n\n"
    assert set(committed()) == {"01_tiny.ipynb", "manifest.json", "new.csv", "table.csv"}


def test_a_forced_rerun_leaves_no_diff_and_no_debris(root, monkeypatch, capsys):
    decoy = root / "jupyter/kernels/python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text('{"argv": ["false"], "display_name": "", "language": ""}')
    monkeypatch.setenv("JUPYTER_PATH", str(root / "jupyter"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    script = notebook(
        "import warnings, neumann_lib, matplotlib.pyplot as plt\nfrom tqdm import tqdm",
        'plt.plot([run.seed("a"), 0])\nrun.save_figure(plt.gcf(), "line")\nobject()',
        'for i in tqdm(range(3), desc="walks", leave=False, mininterval=0):\n'
        '    if i == 1: warnings.warn("out of budget")\n'
        "print(neumann_lib.__file__)",
    )
    make()
    first = committed()
    assert "01_tiny 5/5 walks:" in capsys.readouterr().err
    make(force=True)
    assert "running" in capsys.readouterr().out
    assert committed() == first

    warning, path = outputs(script)
    assert warning.text.startswith("<cell>:2: UserWarning: out of budget")
    assert path.text == "neumann_lib/__init__.py\n"
    text = first["01_tiny.ipynb"].decode()
    assert "image/png" in text
    for debris in "\\r", "it/s", "papermill", "injected", "iopub", str(root):
        assert debris not in text
    assert b"CreationDate" not in first["line.pdf"]


@pytest.mark.parametrize("fault", ["1 / 0", "raise SystemExit(0)", "import os; os._exit(1)"])
def test_a_failure_leaves_earlier_outputs_whole(fault):
    pairs.sync(notebook(TABLE, fault))
    files.write_atomically(files.FIGURES / "table.csv", "earlier")
    before = committed()
    with pytest.raises(pairs.BuildError, match="01_tiny"):
        make()
    assert committed() == before


def test_an_interrupted_run_fails_then_resumes_from_its_checkpoint(root):
    notebook(
        TABLE,
        'import time\nsaved = run.checkpoint("walks")\n'
        "if not saved.exists():\n    saved.touch()\n    time.sleep(100)",
    )
    command = [sys.executable, "-m", "builder.build", "run"]
    checkpoints = files.checkpoints("01_tiny", quick=False)
    with subprocess.Popen(command, cwd=files.NOTEBOOKS, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not list(checkpoints.glob("*/walks")):
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        assert b"Interrupted" in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert committed() == {}

    subprocess.run(command, cwd=files.NOTEBOOKS, check=True, timeout=90)
    assert committed()["table.csv"] == b"1000"
    assert not checkpoints.exists()


def test_a_quick_run_builds_what_it_reads_and_touches_nothing_committed(monkeypatch):
    monkeypatch.setattr(manifest, "NEEDS", {"02_later": ["01_tiny"]})
    first = notebook(TABLE)
    notebook('run.write("copy.csv", run.read("table.csv"))', name="02_later")
    make("02_later", quick=True)
    assert (files.outputs(quick=True) / "copy.csv").read_text() == "10"
    assert "reduced run" in (files.BUILD / "quick/notebooks/02_later.ipynb").read_text()
    assert committed() == {}

    before = manifest.code("02_later")
    edit(first, "6 * 7", "6 * 8")
    assert manifest.code("02_later") != before


def test_a_misspelt_parameter_is_refused():
    edit(notebook(TABLE), "quick = False", "quik = False")
    with pytest.raises(pairs.BuildError, match="must set `quick`"):
        make(quick=True)


@pytest.mark.parametrize(
    ("path", "addition", "matters"),
    [
        ("neumann_lib/__init__.py", "STEP = 2", True),
        ("neumann_lib/new.py", "STEP = 2", True),
        ("neumann_lib/__init__.py", '"""A docstring."""  # and a comment', False),
        ("notebooks/support/style.py", "STEP = 2", True),
        ("notebooks/support/inner.py", "STEP = 2", True),
        ("notebooks/builder/build.py", "STEP = 2", False),
        ("notebooks/published.csv", "1,2", True),
    ],
)
def test_the_digest_covers_the_code_a_notebook_uses(root, path, addition, matters):
    (root / "notebooks/support/outer.py").write_text("from .inner import DATA\n")
    (root / "notebooks/support/inner.py").write_text('DATA = "published.csv"\n')
    notebook("from support import outer", "%time 1 + 1")
    before = manifest.code("01_tiny")
    with open(root / path, "a") as file:
        file.write(addition + "\n")
    assert (manifest.code("01_tiny") != before) == matters


def test_pairs_apart_fail_the_check_and_edits_to_the_ipynb_are_not_lost(root):
    script = notebook(TABLE)
    pairs.sync(script)
    build.check()
    edit(script.with_suffix(".ipynb"), "Some words", "My words")
    os.utime(script, (0, 0))
    with pytest.raises(pairs.BuildError, match="differ for 01_tiny"):
        build.check()
    with pytest.raises(pairs.BuildError, match="jupytext --sync") as refusal:
        make()
    assert b"My words" in committed()["01_tiny.ipynb"]

    (root / "jupytext.toml").write_text('formats = "ipynb,py:percent"')
    advice = str(refusal.value).split("`")[1]
    subprocess.run(advice, shell=True, cwd=root, env={"PATH": os.defpath}, check=True)
    assert "My words" in script.read_text()


@pytest.mark.parametrize(
    ("name", "alone"),
    [("extras/benchmarks", True), ("extras/paper_benchmarks", True), ("01_tiny", False)],
)
def test_only_the_benchmarks_keep_other_notebooks_out(monkeypatch, name, alone):
    def try_to_join(*_):
        with open(files.BUILD / "lock") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        raise pairs.BuildError("joined")

    monkeypatch.setattr(build, "_compute", try_to_join)
    with pytest.raises(BlockingIOError if alone else pairs.BuildError):
        make(notebook(name=name).stem)


def test_pages_link_to_each_other_and_stand_alone():
    from builder import pages

    first, extra = notebook(TABLE), notebook(TABLE, name="extras/tutorial")
    edit(first, "Some words", "See [the tutorial](extras/tutorial.ipynb) for $x^2$")
    for script in first, extra:
        pairs.sync(script)
    (files.ROOT / "README.md").write_text("# Home\n\nSee the [licence](LICENSE).\n")
    with pytest.raises(pairs.BuildError, match="README.md links to LICENSE, which is not a file"):
        pages.write()
    (files.ROOT / "LICENSE").write_text("a < b")
    site = pages.write().parent
    assert 'href="LICENSE.html"' in (site / "index.html").read_text()
    assert "a &lt; b" in (site / "LICENSE.html").read_text()
    assert 'href="notebooks/extras/tutorial.html"' in (site / "index.html").read_text()
    assert 'href="extras/tutorial.html"' in (site / "notebooks/01_tiny.html").read_text()
    assert 'href="../01_tiny.html"' in (site / "notebooks/extras/tutorial.html").read_text()
    page = (site / "notebooks/01_tiny.html").read_text()
    assert "<msup><mi>x</mi><mn>2</mn></msup>" in page
    assert not re.search(r"""<script|(src=|url\()["']?http""", page)


def test_a_quick_run_fails_if_a_folded_solution_does():
    script = notebook("answer = 42")
    fold = "<details><summary>Solution</summary>\n\n```python\nassert answer == 42\n```\n</details>"
    script.write_text(script.read_text() + "\n# %% [markdown]\n# " + fold.replace("\n", "\n# "))
    make(quick=True)
    edit(script, "answer == 42", "answer == 43")
    with pytest.raises(pairs.BuildError, match="AssertionError"):
        make(quick=True)


def test_a_long_temporary_path_does_not_break_the_kernel(root, monkeypatch):
    (folder := root / ("long" * 30)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    notebook(TABLE)
    make()
    assert committed()["table.csv"] == b"1000"


def test_notebooks_run_side_by_side_and_a_failure_stops_the_other():
    waiting = "import os, time\nwhile not os.path.exists('begun'):\n    time.sleep(0.05)\n1 / 0"
    notebook(waiting)
    notebook("import time\nopen('begun', 'w')\ntime.sleep(600)\nopen('ended', 'w')", name="02_slow")
    with pytest.raises(pairs.BuildError, match="01_tiny failed"):
        build.run(["01_tiny", "02_slow"], quick=True, force=False, scheduler="")
    assert not (files.NOTEBOOKS / "ended").exists()
