"""Lay out entries as the paper does: in a notebook, and as .csv and .tex files."""

import re
from collections.abc import Callable, Iterable, Sequence

import pandas as pd

from support.run import Run, say

from . import captions, latex
from .scorecard import Card, frame_of, judge
from .settings import Pointwise, Spectral, note_departures

# From a key of published.csv to its heading, applied in order.
HEADINGS = [
    (r"^(e|F|B|F2|F3|K|err1|err2|kappa)_(.*)", r"\1(\2)"),
    ("_", ", "),
    ("a, bar", r"\\bar a"),
    (r"^stderr(\d*)", r"sigma\1/\\sqrt N"),
    (r"(\d+)", r"_\1"),
    (r"_(\d\d+)", r"_{\1}"),
    ("(alpha|delta|xi|kappa|rho|sigma)", r"\\\1"),
    ("(err|exact)", r"\\mathrm{\1}"),
]
# The results that the paper gives in its text, and not in a numbered table.
IN_THE_TEXT = {
    "offset_euler": "Euler offsets",
    "offset_wos": "Sphere offsets",
    "5.2.3": "Section 5.2.3",
}


def publish(
    run: Run, card: Card, table: str, settings: Pointwise | Spectral, compare: bool = True
) -> None:
    """Write and show our version of a table. At the paper's settings, compare it with theirs."""
    card = {key: entry for key, entry in card.items() if key[0] == table}
    lines = frame_of(card)
    name, title = (f"table_{table}", f"Table {table}") if table.isdigit() else (table, "Offsets")
    values, cells = _wide(lines, lines["ours"]), _headed(_wide(lines, _printed(lines, "ours")))
    caption = captions.caption(table, settings, values.columns)
    run.write(f"{name}.csv", values.to_csv(float_format="%.6g", lineterminator="\n"))
    latex.write_table(run, name, caption, ["", *cells.columns], [cells.itertuples()])

    ours = markdown(["", *cells.columns], cells.itertuples())
    if changed := note_departures(run, table, settings):
        (run.folder / f"{name}_with_paper.tex").unlink(missing_ok=True)  # an earlier run's verdict
        reason = f"No verdict, since this run changes the paper's {', '.join(changed)}."
        say(f"**{title}.** {caption}\n\n{ours}\n\n{reason}")
    elif compare:
        _publish_comparison(run, judge(card), name, title, caption)
    else:
        say(f"**{title}**\n\n{ours}")


def _publish_comparison(run: Run, lines: pd.DataFrame, name: str, title: str, caption: str) -> None:
    ours, paper = _printed(lines, "ours"), _printed(lines, "paper")
    agrees, both = lines["verdict"] == "agrees", ours + " (" + paper + ")"
    is_revised = lines["column"].str.startswith("kappa").any()
    rule = captions.REVISED if is_revised else ""

    legend = captions.ALL_AGREE if agrees.all() else captions.SOME_DIFFER
    above, below = (
        _headed(_wide(lines, texts.where(agrees, texts.map(latex.marked))))
        for texts in (ours, paper)
    )
    pairs = [
        [(row, "ours", *above.loc[row]), ("", "paper", *below.loc[row])] for row in above.index
    ]
    caption = f"{caption} {captions.WITH_PAPER} {legend} {rule}"
    latex.write_table(run, f"{name}_with_paper", caption, ["", "", *above.columns], pairs, "l l")

    cells = _headed(_wide(lines, both.where(agrees, "**" + both + "**")))
    tally = "All agree" if agrees.all() else f"{agrees.sum()} agree; the others are in bold"
    say(
        f"**{title}**: {len(lines)} values, ours (the paper's). {tally}. {rule}\n\n"
        + markdown(["", *cells.columns], cells.itertuples())
    )


def publish_conclusions(run: Run, rows: Sequence[Sequence[str]]) -> None:
    """Write and show the verdicts on the paper's conclusions."""
    header = ["Section", "The paper concludes", "Verdict", "Our evidence"]
    run.write("conclusions.csv", pd.DataFrame(rows, columns=header).to_csv(index=False))
    layout = r"l >{\raggedright}p{45mm} l >{\raggedright\arraybackslash}p{73mm}"
    latex.write_table(run, "conclusions", captions.CONCLUSIONS, header, [[r] for r in rows], layout)
    say(markdown(header, rows))


def publish_tally(run: Run, first: pd.DataFrame, revised: pd.DataFrame) -> None:
    """Write and show how many lines of each table agree, as judged by each rule."""
    counts = {
        "Values": True,
        "Agree, by the first rule": first["verdict"] == "agrees",
        "By the revised rule": revised["verdict"] == "agrees",
    }
    sums = pd.DataFrame(counts).groupby(first["table"], sort=False).sum()
    rows = [(IN_THE_TEXT.get(table, table), *map(str, row)) for table, *row in sums.itertuples()]
    header, total = ["Table", *counts], ("All", *map(str, sums.sum()))
    latex.write_table(run, "scorecard", captions.TALLY, header, [rows, [total]])
    say(markdown(header, [*rows, total]))


def publish_sharp(run: Run, kinds: pd.Series) -> None:
    """Write and show how many sharp agreements there are of each kind."""
    rows = [(kind, str(count)) for kind, count in kinds.value_counts(sort=False).items()]
    header, total = ["Sharp agreements", "Values"], ("All", str(len(kinds)))
    latex.write_table(run, "sharp", captions.SHARP, header, [rows, [total]])
    say(markdown(header, [*rows, total]))


def publish_differences(run: Run, first: pd.DataFrame, revised: pd.DataFrame) -> None:
    """Write and show the lines that differ by either rule."""
    lines = first.assign(revised=revised["verdict"])
    rows = [
        (
            IN_THE_TEXT.get(line.table, line.table),
            heading(line.row),
            heading(line.column),
            short(line.paper, 5),
            rf"{short(line.ours)} $\pm$ {short(line.stderr, 2)}",
            f"{short(line.low)} to {short(line.high)}",
            line.revised,
        )
        for line in lines.query("verdict == 'differs' or revised == 'differs'").itertuples()
    ]
    header = ["Table", "Row", "Column", "Paper", "Ours", "Range, by the first rule", "Revised rule"]
    latex.write_table(run, "differences", captions.DIFFERENCES, header, [rows], "l l l")
    say(markdown(header, rows) if rows else "No entry differs.")


def publish_columns(run: Run, tests: pd.DataFrame) -> None:
    """Write and show the tests of whole columns."""
    run.write("columns.csv", tests.to_csv(index=False, float_format="%.4g", lineterminator="\n"))
    header = ["Table", "Column", "Values", "$z$", "Paper / ours", "Range", "Verdict"]

    def rows(lines: pd.DataFrame, mark: Callable[[str], str]) -> list[Sequence[str]]:
        return [
            (
                line.table,
                heading(line.column),
                str(line.values),
                f"{line.z:+.1f}".replace("-", "−"),
                f"{line.ratio:.2f}",
                f"{line.low:.2f} to {line.high:.2f}",
                mark(line.verdict) if line.verdict == "differs" else line.verdict,
            )
            for line in lines.itertuples()
        ]

    groups = [rows(lines, latex.marked) for _, lines in tests.groupby("table", sort=False)]
    latex.write_table(run, "columns", captions.COLUMNS, header, groups, "l l")
    say(markdown(header, rows(tests, "**{}**".format)))


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, whose columns also line up as plain text."""
    lines = [list(map(str, line)) for line in [header, ["---"] * len(header), *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def heading(key: str) -> str:
    """The paper's heading for a row or column of published.csv, in TeX."""
    for pattern, replacement in HEADINGS:
        key = re.sub(pattern, replacement, key)
    return f"${key}$"


def short(value: float, digits: int = 3) -> str:
    """The value to so many digits, and with an exponent only where it is tiny."""
    if 0 < abs(value) < 1e-3:
        return f"{value:.1E}".replace("E-0", "E-").replace("-", "−")
    return f"{float(f'{value:.{digits}g}'):g}".replace("-", "−")  # 5610, and not 5.61e+03


def _printed(lines: pd.DataFrame, source: str) -> pd.Series:
    """The numbers of one source in the paper's notation."""

    def write(table: str, column: str, value: float) -> str:
        if column.startswith("kappa"):
            return f"{value:.1f}" if value < 100 else f"{value:.0f}"
        if table.startswith("offset"):
            text = f"{value:.4f}".replace("-", "−")
            return text.removesuffix("0") if source == "paper" else text  # it has 3 or 4 decimals
        if column == "exact" or table in {"3", "4", "5", "6"}:
            return f"{value:.3f}".replace("-", "−")
        digits = 0 if (source, column) == ("paper", "stderr") else 1
        return f"{value:.{digits}E}".replace("E-0", "E−").replace("E+0", "E+")

    return pd.Series(map(write, lines["table"], lines["column"], lines[source]), lines.index)


def _wide(lines: pd.DataFrame, cells: pd.Series) -> pd.DataFrame:
    wide = lines.assign(cell=cells).pivot(index="row", columns="column", values="cell")
    return wide.loc[lines["row"].unique(), lines["column"].unique()]


def _headed(wide: pd.DataFrame) -> pd.DataFrame:
    return wide.rename(index=heading, columns=heading)
