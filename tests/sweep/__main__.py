"""Run the sweep, print its tables, and fail if a trial fails or a kind is covered too seldom."""

import argparse
import csv
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from tqdm import tqdm

from paper_tables.tables import markdown
from support import files
from yardsticks import stopwatch

from . import trials
from .kinds import KINDS

MEAN = dict.fromkeys(["solve", "flow", "mean"], "Mean error, in standard errors")
MEAN["field"] = "Median error, over `u.error`"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sweep", description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"any of {', '.join(KINDS)}; all by default")
    parser.add_argument("--draws", type=int, default=40, help="of each kind, for `solve`")
    parser.add_argument("--fields", type=int, default=10, help="of each kind, for `field`")
    parser.add_argument("--flows", type=int, default=20, help="of each kind, for `flow`")
    parser.add_argument("--means", type=int, default=20, help="of each kind, for `integrate`")
    parser.add_argument("--first", type=int, default=0, help="the number of the first draw")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"no kind {', '.join(unknown)}; choose from {', '.join(KINDS)}")
    kinds, counts = options.kinds or list(KINDS), {"solve": options.draws, "field": options.fields}
    counts |= {"flow": options.flows, "mean": options.means}
    orders = [
        (kind, options.first + n, call)
        for call in counts
        for kind in kinds
        for n in range(counts[call])
    ]
    if not orders:
        parser.error("ask for at least one draw")

    baseline_step, done = stopwatch.baseline_step(), []
    files.BUILD.mkdir(exist_ok=True)
    with (
        open(files.BUILD / "sweep.csv", "w", newline="", encoding="utf-8", buffering=1) as file,
        ProcessPoolExecutor(mp_context=get_context("spawn")) as pool,
    ):
        writer = csv.writer(file)
        writer.writerow(trials.Trial._fields)
        for trial in tqdm(
            pool.map(trials.run, *zip(*orders, strict=True)), total=len(orders), leave=False
        ):
            if trial is not None:
                writer.writerow(trial)
                done.append(trial)

    short = []
    for call in (call for call in counts if counts[call]):
        groups = [[t for t in done if (t.kind, t.call) == (kind, call)] for kind in kinds]
        groups = [group for group in groups if group]
        header = [
            f"`{call}`",
            "Covered",
            MEAN[call],
            "Warned",
            "Failed",
            "Median cost",
        ]
        print(markdown(header, [trials.summary(group, baseline_step) for group in groups]), "\n")
        short += [f"{g[0].kind} ({call})" for g in groups if not trials.is_sound(g)]
    print("Costs are in baseline steps. build/sweep.csv has every trial.")
    if short:
        sys.exit(f"Failed, or covered under {trials.LEAST_COVERAGE:.0%}: {', '.join(short)}.")


if __name__ == "__main__":
    main()
