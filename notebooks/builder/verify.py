"""Compare a run that has another seed with the committed results, and fail if they differ."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from paper_tables.scorecard import KEY
from support import files

from .publish import departures

FALSE_ALARMS = 0.001  # the chance that two right runs fail, shared among all their values
DIGITS = 1e-5  # the files hold six
# The standard error of a σ/√N comes from ten batches. One in Tables 7 to 9 comes from five runs in
# each of at least four independent rows.
NOISE_DOF, SPECTRAL_DOF = 9, 16
TABLES = "entries_05.csv", "entries_06.csv"
CURVES = {"figure_1": "value", "figure_2": "variance"}


def results(folders: list[Path]) -> pd.DataFrame:
    """Every entry of a table and point of a figure in these folders, with its standard error."""
    found = {path.name: path for folder in folders for path in folder.glob("*.csv")}
    frames = [pd.read_csv(found[name], dtype={"table": str}) for name in TABLES]
    for name, column in CURVES.items():
        curve = pd.read_csv(found[f"{name}.csv"])
        rows = curve["T"].map("T={:g}".format)
        frames.append(curve.assign(table=name, row=rows, column=column, ours=curve[column]))
    return pd.concat(frames).set_index(KEY)[["ours", "stderr"]]


def compare(fresh: pd.DataFrame, committed: pd.DataFrame) -> pd.DataFrame:
    """Both values of each result, and their gap as a fraction of the gap that noise allows.

    The gap is infinite for a result that either side lacks.
    """
    fresh, committed = fresh.align(committed)
    table, column = (fresh.index.get_level_values(level) for level in ("table", "column"))
    is_spectral = table.isin(["7", "8", "9"])  # these are geometric means, so compare logarithms
    values = np.array([fresh["ours"], committed["ours"]])
    errors = np.array([fresh["stderr"], committed["stderr"]])
    errors[:, is_spectral] /= values[:, is_spectral]
    values[:, is_spectral] = np.log(values[:, is_spectral])
    dof = np.select(
        [is_spectral, column.str.startswith("stderr")], [SPECTRAL_DOF, NOISE_DOF], np.inf
    )
    limit = stats.t.isf(FALSE_ALARMS / 2 / len(fresh), dof)
    allowed = limit * np.hypot(*errors) + DIGITS * abs(values[1])
    gap = np.nan_to_num(abs(values[0] - values[1]) / allowed, nan=np.inf, posinf=np.inf)
    return pd.DataFrame({"committed": committed["ours"], "fresh": fresh["ours"], "gap": gap})


def verify(folders: list[Path]) -> None:
    """Compare the runs in these folders with figures/."""
    changed = departures(folders)
    if changed != {"seed"}:
        sys.exit(
            "A run can be verified only if it changes the seed and nothing else. "
            f"This one changes: {', '.join(sorted(changed)) or 'nothing'}."
        )
    lines = compare(results(folders), results([files.FIGURES]))
    if len(apart := lines[lines["gap"] > 1]):
        sys.exit(
            f"{apart.to_string()}\n{len(apart)} of {len(lines)} values differ from figures/ by "
            "more than noise allows, which is a gap of 1. If the code was meant to change them, "
            "`make paper` renews figures/."
        )
    print(
        f"All {len(lines)} values agree with figures/. The largest gap is "
        f"{lines['gap'].max():.0%} of what noise allows."
    )


if __name__ == "__main__":
    verify([Path(folder) for folder in sys.argv[1:]])
