"""The site that `make html` writes from this repository is complete, linked and self-contained."""

import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest

from builder import pairs
from support.files import ROOT


class Page(HTMLParser):
    """The anchors of a page, its links, the files that it loads, and its text outside code."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads, self.tags, self.prose = [], [], [], [], ""
        self.is_code = False
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.append(tag)
        self.is_code |= tag in ("pre", "code", "script", "style")
        self.anchors += [given["id"]] if "id" in given else []
        addresses = [given[name] for name in ("href", "src") if name in given]
        (self.links if tag == "a" else self.loads).extend(addresses)

    def handle_endtag(self, tag):
        self.is_code &= tag not in ("pre", "code", "script", "style")

    def handle_data(self, data):
        self.prose += "" if self.is_code else data


def sphinx(root, folder):
    options = ["--quiet", "--fail-on-warning", "--conf-dir", root / "docs/site", root, folder]
    return subprocess.run(
        [sys.executable, "-m", "sphinx", *options], capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    built = sphinx(ROOT, folder := tmp_path_factory.mktemp("html").resolve())
    assert built.returncode == 0, built.stderr
    return folder


@pytest.fixture(scope="module")
def site(folder):
    return {path: Page(path) for path in folder.rglob("*.html") if "_static" not in path.parts}


def test_every_link_and_anchor_exists(site):
    """Sphinx resolves GitHub's anchors, so this checks the Markdown and the notebooks too."""
    broken, count = [], 0
    for path, page in site.items():
        assert len(page.anchors) == len(set(page.anchors)), path.name
        for url in map(urlsplit, page.links + page.loads):
            if not url.scheme:
                target = (path.parent / unquote(url.path)).resolve() if url.path else path
                anchor, count = unquote(url.fragment), count + 1
                if not target.is_file() or (anchor and anchor not in site[target].anchors):
                    broken.append(f"{path.name}: {url.geturl()}")
    assert not broken and count > 500


def test_every_page_links_to_all_notebooks_and_docs(site):
    names = {"README", *pairs.scripts(), *(path.stem for path in ROOT.glob("docs/*.md"))}
    for path, page in site.items():
        linked = {path.name, *(url.split("/")[-1] for url in page.links)}
        assert {f"{name}.html" for name in names} <= linked


def test_no_page_needs_the_network(site, folder):
    for path, page in site.items():
        assert {urlsplit(url).scheme for url in page.loads} <= {"", "data"}, path.name
    styles = [path.read_text("utf-8") for path in folder.rglob("*.css")]
    assert styles and not re.search(r"""(url\(|@import )["']?(http|//)""", "".join(styles))


def test_formulas_and_tables_are_all_rendered(site):
    for path, page in site.items():
        assert not re.findall(r".{0,30}(?:\$|\\[a-zA-Z]{2,}|\| ?---).{0,30}", page.prose), path.name
    assert {"math", "table", "img"} <= {tag for page in site.values() for tag in page.tags}


def test_a_link_to_a_missing_file_stops_the_build(tmp_path):
    shutil.copytree(ROOT / "docs/site", tmp_path / "docs/site")
    (tmp_path / "README.md").write_text("# Home\n\nSee the [licence](LICENSE).\n")
    built = sphinx(tmp_path, tmp_path / "build")
    assert built.returncode and "LICENSE" in built.stderr
