"""Tables for print: floats with a caption and a label, which need the package booktabs."""

from collections.abc import Iterable, Sequence

from support.run import Run

Row = Sequence[str]


def write_table(
    run: Run,
    name: str,
    caption: str,
    header: Row,
    groups: Iterable[Iterable[Row]],
    layout: str = "l",
) -> None:
    """Write name.tex, whose LaTeX label is tab:name.

    Args:
        groups: the rows, in groups that a small gap separates.
        layout: the types of the first columns, with spaces between. The rest hold numbers.
    """
    types = layout.split() + ["r"] * (len(header) - len(layout.split()))
    body = "\\addlinespace\n".join("".join(map(_line, rows)) for rows in groups)
    run.write(
        f"{name}.tex",
        "\\begin{table}[htbp]\n\\centering\n"
        f"\\caption{{{' '.join(caption.split())}}}\n\\label{{tab:{name}}}\n"
        "\\smallskip\\footnotesize\\setlength{\\tabcolsep}{4pt}\n"
        f"\\begin{{tabular}}{{@{{}}{''.join(types)}@{{}}}}\n"
        f"\\toprule\n{_line(header)}\\midrule\n{body}\\bottomrule\n"
        "\\end{tabular}\n\\end{table}\n",
    )


def marked(cell: str) -> str:
    """A cell that stands out as a disagreement, even in a copy that loses bold type."""
    return rf"\textbf{{{cell}}}\rlap{{$^\dagger$}}"


def _line(cells: Row) -> str:
    return " & ".join(cells).replace("−", "$-$") + " \\\\\n"
