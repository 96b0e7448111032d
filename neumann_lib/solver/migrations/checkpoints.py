"""Converts a checkpoint of formats 1 to 3, by releases 1.0 to 1.2, to the present format.

Format 3 has the present records. It knows its call by a digest of the settings and by sketches of
the data, as the present format does, but both are computed otherwise. Formats 1 and 2 have one
digest, which covers the data in single precision. `format_1.py` and `format_2.py` convert their
records.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import paper
from ...paper.checkpoint import FORMAT, REMEDY, read
from ...paper.runner import DEFAULT_BUDGET
from ..geometry.queries import REFLECTING
from ..problems.equation import Equation
from ..runtime.arrays import Array, fingerprint
from ..runtime.runner import Runner
from ..schemes.euler import GeneralEuler
from ..schemes.scheme import Scheme
from ..schemes.spheres import GeneralSpheres
from . import format_1, format_2


def convert_checkpoint(runner: Runner, equations: list[Equation], settings: list[Any]) -> None:
    """Rewrite the runner's file if it has an earlier format. Raises if it is another call's."""
    assert runner.file is not None
    if not (path := runner.file.path).exists():
        return
    header, arrays = read(path)
    if header["format"] == FORMAT:
        return
    signatures = [item for equation in equations for item in _signature(equation)]
    calls = _earlier_settings(equations[0], settings)
    if header["format"] == 1 and settings[0] != "spectral":
        budget = DEFAULT_BUDGET if runner.budget == np.inf else runner.budget
        calls = [[*call, budget] for call in calls]
    is_same_call = any(_matches(header, signatures + call) for call in calls)
    if not is_same_call or (runner.has_seed and runner.seed != header["seed"]):
        raise ValueError(f"{path} belongs to another problem, setting or seed. {REMEDY}")

    if header["format"] == 1:
        records, steps = format_1.converted(header, arrays, equations[0], settings, calls[0][-1])
    else:
        records, steps = {}, header["steps"]
        for key, array in arrays.items():
            name, field = key.split("/")
            records.setdefault(name, {})[field] = array
        if header["format"] == 2:
            format_2.complete(records, equations[0])
        for record in (one for name, one in records.items() if name.endswith("features")):
            record["of_motion"] = np.zeros(len(record["table"]), bool)
        for record in (one for name, one in records.items() if name.endswith(" check")):
            record["scouting"] = np.array(0)
        limit = header["budget"] or np.inf
        records["limits"] = {"budget": np.array(np.nan if limit == "timed" else limit)}
        if settings[0] in ("scheme", "spectral") and "u tallies" in records:
            _as_named_tallies(records["u tallies"])
    runner.seed, runner.steps, runner.records = header["seed"], steps, records
    runner.save()


def _as_named_tallies(tallies: dict[str, Array]) -> None:
    """Give `spectral`'s one row its two neighbours, and drop the rest of a round under way.

    That round was counted in batches, whose sizes have changed. What it had walked is kept.
    """
    for name in ("paths", "steps", "ordered", "mean", "squares"):
        if len(table := tallies[name]) == 1:
            tallies[name] = np.concatenate([0 * table, table, 0 * table])
    tallies["cursor"] = np.array([tallies["cursor"][0] + 1, 0])
    tallies["ordered"][:] = 0


class _Samples(NamedTuple):
    """Computed values in a call's identity, whose last digits may depend on the machine."""

    values: Array

    def sketch(self) -> list[float]:
        """The largest magnitude of the values, then four weighted sums divided by their norm."""
        flat = np.ravel(np.where(np.isfinite(self.values), self.values, 0.0))
        if not (largest := float(np.abs(flat).max(initial=0))):
            return [0.0] * 5
        stream = hashlib.shake_128(b"weights").digest(4 * len(flat))
        weights = (np.frombuffer(stream, np.uint8).reshape(4, -1) - 127.5) / 128
        flat /= largest
        return [largest, *((weights * flat).sum(axis=1) / np.sqrt((flat**2).sum()))]


def _matches(header: dict[str, Any], items: list[Any]) -> bool:
    """Whether a header belongs to the call that these items describe."""
    if header["format"] < 3:
        with np.errstate(over="ignore"):
            rounded = [i.values.astype(np.float32) if type(i) is _Samples else i for i in items]
        return bool(header["fingerprint"] == fingerprint(rounded))
    shapes = (item.values.shape if type(item) is _Samples else item for item in items)
    if header["fingerprint"] != fingerprint(shapes):
        return False
    mine = np.array([item.sketch() for item in items if type(item) is _Samples])
    scales = np.column_stack([mine[:, 0], np.ones((len(mine), 4))])
    return bool((np.abs(mine - header["sketches"]) <= 1e-12 * scales).all())


def _signature(equation: Equation) -> Iterator[Any]:
    """The items by which those releases knew an equation."""
    survey, partition = equation.survey, equation.partition
    yield from equation.shape.signature(equation.geometry)
    yield np.array(equation.imbalance)
    for function in equation.source, equation.drift, equation.diffusion, equation.absorption:
        yield _Samples(survey.inside(function))
    on_walls = [(REFLECTING, equation.flux), (REFLECTING, equation.robin)]
    for part, function in [*on_walls, *enumerate(equation.dirichlet_values)]:
        yield _Samples(survey.on_part(function, part))
    for regions in (one.regions for one in (equation.patches, equation.media) if one is not None):
        yield from (regions.lower, regions.upper, regions.kinds, _Samples(regions.facets.planes))
    for part, found in equation.covered.items():
        yield _Samples(equation.dirichlet_values[part](found.points[:, :1024]))
    if equation.media is not None:
        yield equation.media.diffusions
    if equation.point_sources is not None:
        yield from equation.point_sources[:2]
    if equation.initial is not None:
        yield _Samples(survey.inside(equation.initial))
    if partition.has_reflecting_parts:
        yield _Samples(partition.areas)
        for x, normals, _ in (found for found, _ in partition.samples if found.points.size):
            yield from map(_Samples, (x, equation.flux(x, normals), equation.robin(x, normals)))
    if equation.materials_with_source:
        yield _Samples(equation.source(equation.probes_in_all_media))
    if equation.capacity is not None:
        yield _Samples(equation.capacity.function(equation.probes_in_all_media))
        yield _Samples(survey.inside(equation.capacity.function))


def _earlier_settings(equation: Equation, settings: list[Any]) -> list[list[Any]]:
    """The lists by which those releases may have known the call with these settings."""
    name, *rest = (_scheme(one, equation) if isinstance(one, Scheme) else one for one in settings)
    if name == "scheme":  # `solve` with either value of `control`, or `solve_together`
        return [["solve", *rest, True], ["solve", *rest, False], ["solve_together", *rest]]
    if name == "integrate":  # the weight's values, and perhaps their points, follow the horizons
        rest[4:] = (one if isinstance(one, str) else _Samples(one) for one in rest[4:])
    return [[name, *rest]]


def _scheme(scheme: Scheme, equation: Equation) -> Any:
    """The object by whose repr those releases knew a scheme."""
    if isinstance(scheme, GeneralEuler):
        return paper.Euler(scheme.dt, scheme.width, scheme.corners)
    if not isinstance(scheme, GeneralSpheres):
        return scheme.identity(equation)[0]
    if isinstance(rule := scheme.given.rule, str):
        return scheme.given
    jumps = np.column_stack(
        [np.broadcast_to(a, 2**14) for a in rule(np.random.default_rng(0), 2**14)]
    )
    jumps = np.maximum(jumps, [1e-9, *[-np.inf] * 4]).astype(np.float32)
    return replace(scheme.given, rule="fd3"), fingerprint([jumps])
