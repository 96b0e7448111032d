"""From our runs to the entries of the paper's tables, under the keys of published.csv."""

from collections.abc import Mapping, Sequence

import numpy as np

from neumann_lib import paper
from neumann_lib.paper import examples

from .scorecard import Card, Entry, absolute, any_of, heavy_tailed, noise_level, signed

ALPHAS = {"alpha1": 1 / 3, "alpha2": 2 / 3, "alpha3": 1.0}
PATHS = 50_000  # the N of the paper's σ/√N

Batches = Sequence[paper.Estimate]  # equal and independent, at M1, M2 and M3


def table_1(runs: Mapping[tuple[str, int], Batches]) -> Card:
    """From runs by α's name and the number of the pair (δ, ξ)."""
    card: Card = {}
    for (name, k), batches in runs.items():
        for i, exact in enumerate(_exact(name, batches)):
            row = f"{name}_M{i + 1}"
            card["1", row, "exact"] = signed(exact, 0.0)
            card["1", row, f"e_delta{k}_xi{k}"] = _error(batches, i, exact)
            card["1", row, f"stderr{k}"] = _noise(batches, i)
    return card


def table_2(runs: Mapping[tuple[str, str], Batches]) -> Card:
    """From runs by α's name and column."""
    card: Card = {}
    noises: dict[str, list[Entry]] = {}
    for (name, column), batches in runs.items():
        for i, exact in enumerate(_exact(name, batches)):
            row = f"{name}_M{i + 1}"
            card["2", row, column] = _error(batches, i, exact)
            noises.setdefault(row, []).append(_noise(batches, i))
    return card | {("2", row, "stderr"): any_of(six) for row, six in noises.items()}


def pure_tables(
    runs: Mapping[str, tuple[paper.Offset, paper.Estimate]], offsets: str, first: str, second: str
) -> Card:
    """The table of ā and ρ, and those of M4-M6 and M7-M9, from independent runs by row."""
    card: Card = {}
    for row, (offset, estimate) in runs.items():
        # ā is a mean of independent errors. So is ρ, to first order, and it is never noisier.
        nodes = offset.estimate.stderr
        stderr = float(np.linalg.norm(nodes)) / len(nodes)
        card[offsets, row, "a_bar"] = signed(offset.a_bar, stderr)
        card[offsets, row, "rho"] = absolute(offset.rho, stderr)
        for i, misfit in enumerate(offset.misfit(estimate)):
            table = first if i < 3 else second
            card[table, row, f"F_M{i + 4}"] = signed(estimate.value[i], estimate.stderr[i])
            card[table, row, f"B_M{i + 4}"] = absolute(misfit, np.hypot(estimate.stderr[i], stderr))
    return card


def pure_noise(runs: Mapping[str, tuple[paper.Offset, paper.Estimate]]) -> Card:
    """Section 5.2.3's σ/√N for each α, which stands for any of the points and either step."""
    noises: dict[str, list[Entry]] = {}
    for row, (_, estimate) in runs.items():
        levels = np.sqrt(estimate.variance / PATHS)
        errors = levels / np.sqrt(2 * estimate.paths)  # the scores of long walks are nearly normal
        noises.setdefault(row.partition("_")[0], []).extend(map(signed, levels, errors))
    return {("5.2.3", name, "stderr"): any_of(each) for name, each in noises.items()}


def spectral_table(
    table: str, draws: Mapping[tuple[str, str], Sequence[Mapping[str, float]]]
) -> Card:
    """From each replicate's measures (err1, err2, kappa), by row and degree's name."""
    columns: dict[str, dict[str, list[float]]] = {}
    for (row, degree), replicates in draws.items():
        for measure in replicates[0]:
            column = columns.setdefault(f"{measure}_{degree}", {})
            column[row] = [replicate[measure] for replicate in replicates]
    card: Card = {}
    for name, column in columns.items():
        walks = {row.partition("_Q")[0] for row in column}  # rows that differ only in Q share them
        judged = heavy_tailed(np.array(list(column.values())), len(walks))
        card |= {(table, row, name): entry for row, entry in zip(column, judged, strict=True)}
    return card


def _exact(name: str, batches: Batches) -> np.ndarray:
    return examples.mixed(ALPHAS[name]).exact(batches[0].points.T)


def _error(batches: Batches, i: int, exact: float) -> Entry:
    value = np.mean([batch.value[i] for batch in batches])
    stderr = np.linalg.norm([batch.stderr[i] for batch in batches]) / len(batches)
    return absolute(float(value - exact), float(stderr))


def _noise(batches: Batches, i: int) -> Entry:
    return noise_level(np.array([batch.variance[i] for batch in batches]), PATHS)
