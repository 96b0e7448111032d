"""The settings of an experiment, and a record of the paper's.

The notebooks state their own settings. This record only decides whether a run is the paper's, and
so whether it gets a verdict and may enter figures/.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from neumann_lib.paper import Euler, WalkOnSpheres
from support import Run


@dataclass(frozen=True)
class Pointwise:
    """An experiment of section 5. The keys of each dictionary name its rows or columns."""

    alphas: dict[str, float]
    schemes: dict[str, Any]
    points: dict[str, tuple[float, float]]
    paths: int  # from each point
    horizon: float | list[float] | None = None
    grid_order: int = 3  # of the Chebyshev grid that gives the offset


@dataclass(frozen=True)
class Spectral:
    """An experiment of section 6, with keys likewise."""

    alpha: float
    schemes: dict[str, Any]
    paths: dict[str, int]  # from each node
    degrees: dict[str, int]
    horizon: float
    runs: int  # for each entry
    samples: dict[str, int] = field(default_factory=dict)  # none, for exact centering
    beta: tuple[float, ...] = (0, 0)


ALPHAS, PATHS = {"alpha1": 1 / 3, "alpha2": 2 / 3, "alpha3": 1.0}, 50_000
MIXED_POINTS = {"M1": (0.8, 0.0), "M2": (0.0, 0.0), "M3": (-0.8, 0.0)}
PURE_POINTS = {"M4": (0.0, 0.0), "M5": (-0.2, 0.2), "M6": (-0.8, 0.8)}
PURE_POINTS |= {"M7": (0.0, 0.8), "M8": (0.2, 0.6), "M9": (0.4, 0.4)}
_COARSE, _FINE = Euler(0.01, 0.01, "paper"), Euler(0.001, 0.001, "paper")
_PAIRS = {"delta1_xi1": _COARSE, "delta2_xi2": Euler(0.001, 1e-6, "paper"), "delta3_xi3": _FINE}
_RULES = {
    f"{label}_h{k}": WalkOnSpheres(h, rule, corners="paper")
    for label, rule in [("F3", "fd3"), ("K", "kinetic"), ("F2", "fd2")]
    for k, h in enumerate([0.2, 0.1], 1)
}
_JUMPS = {"h1": _RULES["F3_h2"], "h2": WalkOnSpheres(0.05, "fd3", corners="paper")}
_EULER = Pointwise(ALPHAS, {"delta1_xi1": _COARSE, "delta2_xi2": _FINE}, PURE_POINTS, PATHS, 10)
_SPHERES = replace(_EULER, schemes=_JUMPS)
_HORIZONS = [*(k / 10 for k in range(1, 10)), *range(1, 21)]
_POISSON = Spectral(
    alpha=1 / 3,
    schemes={"delta1": Euler(0.01, 0.001, "paper"), "delta2": _FINE},
    paths={"M1": 1000, "M2": 5000},
    degrees={"N1": 2, "N2": 4},
    horizon=10,
    runs=5,
)
_SAMPLED = replace(_POISSON, samples={"Q1": 100, "Q2": 10_000})

PUBLISHED: dict[str, Pointwise | Spectral] = {
    "1": Pointwise(ALPHAS, _PAIRS, MIXED_POINTS, PATHS),
    "2": Pointwise(ALPHAS, _RULES, MIXED_POINTS, PATHS),
    **dict.fromkeys(["3", "4", "offset_euler"], _EULER),
    **dict.fromkeys(["5", "6", "offset_wos"], _SPHERES),
    "figures": Pointwise({}, {"Euler": _FINE}, {"start": (-0.5, -0.5)}, 50_000_000, _HORIZONS),
    "7": _POISSON,
    "8": _SAMPLED,
    "9": replace(_SAMPLED, alpha=0.3, beta=(0.2, 0.1)),
}


def note_departures(run: Run, experiment: str, settings: Pointwise | Spectral) -> list[str]:
    """Tell the run which of these settings are not the paper's, and return their names."""
    theirs = vars(PUBLISHED[experiment])
    names = [name for name, value in vars(settings).items() if value != theirs[name]]
    run.note("departures", experiment, names)
    return names
