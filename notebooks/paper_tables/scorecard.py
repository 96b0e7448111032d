"""The rule that says whether a published value agrees with ours."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from neumann_lib.paper import examples
from support.files import NOTEBOOKS

from .settings import ALPHAS, PURE_POINTS

RULE = r"""
**A published value agrees if our code, run afresh at the paper's sizes, could have printed it:**
some number that rounds to it lies in the range that would hold such a run 99.73% of the time,
the level of three standard deviations. By chance alone, about one value in 370 fails.

| Quantity | Range of a fresh run |
|---|---|
| Exact value | Our value |
| $F$, $\bar a$, $\rho$ | Our value $\pm\,3\sqrt2$ standard errors, as both runs are noisy |
| Absolute error, $B$ | The same range for the signed error, folded at zero |
| $\sigma/\sqrt N$ | As for $F$, with a standard error from batches, and so Student's quantile |
| $\sigma/\sqrt N$ of Table 2 and section 5.2.3 | The span of the ranges of the runs it stands for |
| Tables 7-9 | Student's prediction interval for the logarithm; one variance a column |
| $\kappa$ at $\delta_1$, in the revised rule only | The middle 99.73% of many replicates |
"""
LEVEL = stats.norm.cdf(3)
KINDS = {"value": "F_|a_bar", "noise": "stderr", "κ": "kappa", "error": ""}  # by their columns
KEY = ["table", "row", "column"]


class Entry(NamedTuple):
    """Our value, its standard error, and the range in which a fresh run would fall."""

    ours: float
    stderr: float
    low: float
    high: float


Card = dict[tuple[str, str, str], Entry]  # by table, row and column


def signed(value: float, stderr: float, dof: float = np.inf) -> Entry:
    """A normal estimate whose standard error has `dof` degrees of freedom."""
    reach = stats.t.ppf(LEVEL, dof) * np.sqrt(2) * stderr
    return Entry(value, stderr, value - reach, value + reach)


def absolute(value: float, stderr: float) -> Entry:
    """The absolute value of a normal estimate."""
    entry = signed(abs(value), stderr)
    return entry._replace(low=max(entry.low, 0.0))


def noise_level(variances: np.ndarray, paths: int) -> Entry:
    """σ/√paths, from the variances of one path in equal, independent batches."""
    value = np.sqrt(variances.mean() / paths)
    return signed(value, value * stats.sem(variances) / (2 * variances.mean()), len(variances) - 1)


def any_of(entries: Sequence[Entry]) -> Entry:
    """One published value that stands for several runs."""
    ours, stderr, low, high = np.transpose(entries)
    return Entry(float(np.median(ours)), float(np.median(stderr)), low.min(), high.max())


def heavy_tailed(draws: np.ndarray, independent_rows: int) -> list[Entry]:
    """The geometric means of a column of positive draws, of shape (rows, replicates).

    Rows made from the same walks count once in `independent_rows`.
    """
    logs = np.log(draws)
    replicates = logs.shape[1]
    spread = np.sqrt(logs.var(axis=1, ddof=1).mean())
    quantile = stats.t.ppf(LEVEL, independent_rows * (replicates - 1))
    factor = np.exp(quantile * spread * np.sqrt(1 + 1 / replicates))
    return [
        Entry(mean, mean * spread / np.sqrt(replicates), mean / factor, mean * factor)
        for mean in np.exp(logs.mean(axis=1))
    ]


def spectral_entries(
    table: str, draws: Mapping[tuple[str, str], Sequence[Mapping[str, float]]]
) -> Card:
    """One of Tables 7 to 9, from each run's measures (err1, err2, kappa), by row and degree."""
    columns: dict[str, dict[str, list[float]]] = {}
    for (row, degree), runs in draws.items():
        for measure in runs[0]:
            column = columns.setdefault(f"{measure}_{degree}", {})
            column[row] = [measures[measure] for measures in runs]
    card: Card = {}
    for name, column in columns.items():
        walks = {row.partition("_Q")[0] for row in column}  # rows that differ only in Q share them
        judged = heavy_tailed(np.array(list(column.values())), len(walks))
        card |= {(table, row, name): entry for row, entry in zip(column, judged, strict=True)}
    return card


def by_rank(entry: Entry, replicates: np.ndarray) -> Entry:
    """The entry with the range that a fresh run's rank among these gives, whatever their law."""
    outer = int((1 - LEVEL) * (len(replicates) + 1))
    if not outer:
        raise ValueError("a rank needs at least 740 replicates to reach the rule's level")
    low, high = np.sort(replicates)[[outer - 1, -outer]]
    return entry._replace(low=low, high=high)


def rounding(table: str, column: str, printed: str) -> float:
    """Half a unit of the last digit in the paper; published.csv drops trailing zeros."""
    number = Decimal(printed)
    if column == "exact" or table in {"3", "4", "5", "6", "offset_euler", "offset_wos"}:
        coarsest = -3
    else:
        digits = 1 if column == "stderr" else 2
        coarsest = number.adjusted() + 1 - digits
    return 10.0 ** min(int(number.as_tuple().exponent), coarsest) / 2


def published() -> pd.DataFrame:
    """The paper's values in its order, each with its rounding."""
    frame = pd.read_csv(NOTEBOOKS / "published.csv", dtype=str)
    halves = list(map(rounding, frame["table"], frame["column"], frame["paper"]))
    return frame.astype({"paper": float}).assign(rounding=halves)


def judge(card: Card) -> pd.DataFrame:
    """A line for each entry, in the paper's order, with the published value and the verdict.

    An agreement is `sharp` if both twice and half the published value would have differed.
    """
    frame = published().merge(frame_of(card), on=KEY)
    if len(frame) < len(card):
        unknown = set(card) - set(frame[KEY].itertuples(index=False, name=None))
        raise KeyError(f"The paper has no entry {min(unknown)}; see published.csv for its keys.")
    agrees = admits(frame, 1)
    sharp = agrees & ~admits(frame, 2) & ~admits(frame, 1 / 2)
    return frame.assign(verdict=np.where(agrees, "agrees", "differs"), sharp=sharp)


def fitted_reading(lines: pd.DataFrame) -> pd.Series:
    """For each line, the reading of the paper that we chose because it fits that line, or ""."""
    table, column = lines["table"], lines["column"]
    readings = {
        "the kernel": (table == "1") & column.str.startswith("stderr"),
        "the jump of $F_2$": column.str.startswith("F2"),
        "how a walk on spheres meets a corner and ends": table.isin(["5", "6", "offset_wos"]),
        r"the norm of $\kappa$": column.str.startswith("kappa"),
    }
    return pd.Series(np.select(list(readings.values()), list(readings), ""), lines.index)


def needs_no_scheme(lines: pd.DataFrame) -> pd.Series:
    """Whether each line is an F that would also agree with the exact solution, at our noise."""

    def exact(row: str, column: str) -> float:
        if not column.startswith("F_"):
            return np.nan
        return examples.pure(ALPHAS[row.partition("_")[0]]).exact(PURE_POINTS[column[2:]])

    shift = list(map(exact, lines["row"], lines["column"])) - lines["ours"]
    return admits(lines.assign(low=lines["low"] + shift, high=lines["high"] + shift), 1)


def admits(lines: pd.DataFrame, factor: float) -> pd.Series:
    """Whether this multiple of each published value would agree."""
    value, slack = factor * lines["paper"], lines["rounding"]
    return (value + slack >= lines["low"]) & (value - slack <= lines["high"])


def gaps(judged: pd.DataFrame) -> pd.Series:
    """Paper less ours, past rounding, as a fraction of the gap allowed; in logs for Tables 7-9."""
    ours, slack = judged["ours"], judged["rounding"]
    paper = ours.clip(judged["paper"] - slack, judged["paper"] + slack)
    below = (paper < ours) & (judged["low"] != 0)  # a range folded at zero has only an upper edge
    edge = judged["low"].where(below, judged["high"])
    logged = judged["table"].isin(["7", "8", "9"])
    paper, ours, edge = (x.mask(logged, np.log(x.where(logged))) for x in (paper, ours, edge))
    return ((paper - ours) / (edge - ours).abs()).mask(paper == ours, 0.0)


def shifts(judged: pd.DataFrame) -> pd.DataFrame:
    """The joint test: for each table and kind of quantity, how far its gaps lean one way.

    Each gap is put in standard deviations, and cut at three so that no misprint decides. Entries
    that share walks are averaged and count as one. The mean of those, times the root of their
    number, is `z`, which has a variance of at most 1 if both runs are of the same experiment.
    """
    lines = judged[judged["column"] != "exact"]
    column, row = lines["column"], lines["row"]
    kind = column.map(lambda name: next(k for k, stem in KINDS.items() if re.match(stem, name)))
    # The three α share their paths, and so do the sample sizes Q and the two errors of a field.
    walks = row.str.replace(r"alpha\d_?|_Q\d", "", regex=True) + column.str.replace(
        r"^err\d", "", regex=True
    )
    scores = (3 * gaps(lines)).clip(-3, 3).groupby([lines["table"], kind, walks], sort=False).mean()
    by_kind = scores.groupby(level=[0, 1], sort=False).agg(["mean", "size"])
    z = by_kind["mean"] * np.sqrt(by_kind["size"])
    tests = z.groupby(level=0).transform("size")  # a table's kinds share its chance of failing
    limit = stats.norm.isf((1 - LEVEL) / tests) - 1e-9  # so that a lone run fails at the cut
    result = pd.DataFrame({"runs": by_kind["size"], "z": z, "fails": z.abs() > limit})
    return result.rename_axis(["table", "kind"])


def to_csv(card: Card) -> str:
    """The entries as text, for a later notebook."""
    return frame_of(card).to_csv(index=False, float_format="%.6g", lineterminator="\n")


def from_csv(path: Path) -> Card:
    """The entries that `to_csv` wrote."""
    lines = pd.read_csv(path, dtype={"table": str}).itertuples(index=False)
    return {(table, row, column): Entry(*numbers) for table, row, column, *numbers in lines}


def frame_of(card: Card) -> pd.DataFrame:
    """A line for each entry."""
    lines = [(*key, *entry) for key, entry in card.items()]
    return pd.DataFrame(lines, columns=[*KEY, *Entry._fields])
