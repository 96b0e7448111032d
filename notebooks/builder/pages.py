"""Write the README, the docs and the committed notebooks as one linked site.

The site is laid out like the repository, so a relative link only needs a new suffix.
"""

import html
import os
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

from support import files

from . import pairs, rendering
from .rendering import Rendered

# These pages of docs/ come first, in this order. Any others follow by name.
FIRST_DOCS = (
    "paper",
    "interface",
    "reference",
    "meshes",
    "pictures",
    "runs",
    "limits",
    "method",
    "performance",
)
# A linked file with one of these suffixes is shown as a page. Any other is copied as it is.
PAGE_SUFFIXES = ".md", ".ipynb", ".py", ".cff", ".toml", ".txt", ""
LINK = re.compile(r'(<(?:a|img)\b[^>]*?\b(?:href|src)=")([^"]*)"')


def write() -> Path:
    """Write the site into build/html, and return the path of its first page."""
    site, chapters = files.BUILD / "html", _chapters()
    shutil.rmtree(site, ignore_errors=True)
    pages = {source: _render(source) for sources in chapters.values() for source in sources}
    waiting, linked = list(pages), set(pages)
    while waiting:
        source = waiting.pop()
        if source.suffix not in PAGE_SUFFIXES:
            files.write_atomically(site / _address(source), source.read_bytes())
            continue
        if source not in pages:
            pages[source] = _render(source)
        body, targets = _with_site_links(pages[source].body, source)
        waiting += targets - linked
        linked |= targets
        files.write_atomically(site / _address(source), _page(source, body, chapters, pages))
    style = Path(__file__).with_name("site.css").read_text("utf-8")
    files.write_atomically(site / "site.css", f"{rendering.CODE_STYLE}\n{style}")
    return site / "index.html"


def _chapters() -> dict[str, list[Path]]:
    """The files that the menu lists, under its headings."""
    notebooks = [script.with_suffix(".ipynb") for script in pairs.scripts().values()]
    rank = {name: k for k, name in enumerate(FIRST_DOCS)}
    docs = sorted((files.ROOT / "docs").glob("*.md"), key=lambda p: (rank.get(p.stem, 99), p))
    return {
        "": [files.ROOT / "README.md"],
        "The paper": [path for path in notebooks if path.parent == files.NOTEBOOKS],
        "More notebooks": [path for path in notebooks if path.parent != files.NOTEBOOKS],
        "Manual": docs,
    }


def _render(source: Path) -> Rendered:
    if source.suffix == ".ipynb":
        return rendering.of_notebook(pairs.read(source))
    if source.suffix == ".md":
        return rendering.of_markdown(source.read_text("utf-8"))
    return rendering.of_source(source.relative_to(files.ROOT).as_posix(), source.read_text("utf-8"))


def _address(source: Path) -> Path:
    """Where a file of the repository goes, relative to the site's folder."""
    path = source.relative_to(files.ROOT)
    if path == Path("README.md"):
        return Path("index.html")
    if path.suffix in (".md", ".ipynb"):
        return path.with_suffix(".html")
    return path.with_name(f"{path.name}.html") if path.suffix in PAGE_SUFFIXES else path


def _href(target: Path, source: Path) -> str:
    """The link from the page of `source` to that of `target`."""
    return Path(os.path.relpath(_address(target), _address(source).parent)).as_posix()


def _with_site_links(body: str, source: Path) -> tuple[str, set[Path]]:
    """Point a page's relative links at the site. Returns the page, and the files it links to."""
    targets = set()

    def moved(link: re.Match[str]) -> str:
        url = urlsplit(link[2])
        if url.scheme or not url.path:
            return link[0]
        target = Path(os.path.normpath(source.parent / unquote(url.path)))
        if not (target.is_file() and target.is_relative_to(files.ROOT)):
            raise pairs.BuildError(
                f"{source.relative_to(files.ROOT)} links to {url.path}, which is not a file of "
                "the repository."
            )
        targets.add(target)
        return f'{link[1]}{url._replace(path=_href(target, source)).geturl()}"'

    return LINK.sub(moved, body), targets


def _page(
    source: Path, body: str, chapters: dict[str, list[Path]], pages: dict[Path, Rendered]
) -> str:
    """A whole page: the menu, the content, and links to the previous and the next page."""

    def title(path: Path) -> str:
        headings = pages[path].headings
        return html.escape(rendering.plain_text(headings[0].text) if headings else path.stem)

    def link(path: Path, label: str = "{}") -> str:
        current = ' aria-current="page"' if path == source else ""
        return f'<a href="{_href(path, source)}"{current}>{label.format(title(path))}</a>'

    sections = "".join(
        f'<li><a href="#{heading.anchor}">{heading.text}</a></li>'
        for heading in pages[source].headings
        if heading.level == 2
    )
    menu = []
    for chapter, paths in chapters.items():
        rows = (f"<li>{link(p)}{f'<ul>{sections}</ul>' * (p == source)}</li>" for p in paths)
        menu.append(f"<p>{chapter}</p><ul>{''.join(rows)}</ul>")
    order = [path for paths in chapters.values() for path in paths]
    neighbours = []
    if source in order:
        index = order.index(source)
        neighbours += [link(path, "← {}") for path in order[:index][-1:]]
        neighbours += [link(path, "{} →") for path in order[index + 1 :][:1]]
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title(source)}</title>
<link rel="stylesheet" href="{_href(files.ROOT / "site.css", source)}">
</head>
<body>
<a class="to-menu" href="#site-menu">Menu</a>
<main>
{body}
<footer>{"".join(neighbours)}</footer>
</main>
<nav id="site-menu">{"".join(menu)}</nav>
</body>
</html>
"""
