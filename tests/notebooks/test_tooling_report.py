"""The tables for print, and the report that gathers them."""

import re
import shutil
import subprocess

import matplotlib as mpl
import pytest

from paper_tables import scorecard, tables
from paper_tables.settings import PUBLISHED
from support import Run, files
from support.files import FIGURES, ROOT

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")


def test_a_printed_table_says_whose_value_is_whose_and_marks_what_differs(tmp_path, monkeypatch):
    monkeypatch.setenv(files.STAGE_VARIABLE, str(tmp_path))
    paper = scorecard.published().query("table == 'offset_wos'").set_index(scorecard.KEY)["paper"]
    card = {key: scorecard.signed(value + 0.001, 0.001) for key, value in paper.items()}
    card["offset_wos", "alpha3_h1", "rho"] = scorecard.signed(0.5, 0.001)
    with mpl.rc_context():
        tables.publish(Run("first"), card, "offset_wos", PUBLISHED["offset_wos"])
    text = (tmp_path / "offset_wos_with_paper.tex").read_text()
    assert "$\\alpha_3, h_1$ & ours & $-$0.3010 & \\textbf{0.5000}" in text
    assert " & paper & $-$0.302 & \\textbf{0.134}" in text
    assert text.count("\\textbf") == 2 and "disagrees: the paper's value is outside" in text
    assert "0.302" not in (tmp_path / "offset_wos.tex").read_text()


def test_the_report_gathers_every_table_and_figure():
    report = (ROOT / "docs/report.tex").read_text()
    gathered = re.findall(r"^\\result(table|figure)\{\w\}\{(\w+)\}", report, re.MULTILINE)
    names = {path.stem for path in FIGURES.glob("*.tex")}
    expected = [("table", name) for name in names if f"{name}_with_paper" not in names]
    expected += [("figure", path.stem) for path in FIGURES.glob("*.pdf")]
    assert sorted(gathered) == sorted(expected)


def test_only_the_report_needs_latex(tmp_path):
    (tmp_path / "make").symlink_to(shutil.which("make"))
    options = {"cwd": ROOT, "env": {"PATH": str(tmp_path)}, "capture_output": True, "text": True}
    report = subprocess.run(["make", "report"], **options)
    assert report.returncode and "needs pdflatex" in report.stderr
    assert "latex" not in subprocess.run(["make", "--dry-run", "paper"], **options).stdout


@needs_latex
def test_the_report_builds_and_everything_fits_its_page(tmp_path):
    for name in "Makefile", "docs", "figures":
        (tmp_path / name).symlink_to(ROOT / name)
    subprocess.run(["make", "report"], cwd=tmp_path, check=True)
    log = (tmp_path / "build/report/report.log").read_text(errors="replace")
    assert "Output written" in log
    assert not re.search("Overfull|too large|undefined", log)
