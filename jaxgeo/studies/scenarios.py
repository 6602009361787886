"""The `[scenarios]` of a config, checked: simulations, and the user's own files."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from jaxgeo.analyses.common.parameters import check_fixed, is_number, number_list
from jaxgeo.core.errors import InputError, check_choice, check_count
from jaxgeo.core.spatial.correlation import FAMILIES
from jaxgeo.dataset.tables import read_table
from jaxgeo.studies.config import Config, at_key, check_key
from jaxgeo.studies.grid import Point, points_of
from jaxgeo.studies.identity import seed_of
from jaxgeo.studies.simulation import Sample, Simulation

_SIMULATION_KEYS = [field.name for field in fields(Simulation)]
_FILE_KEYS = ("data", "decimal", "encoding", "delimiter", "missing", "sheet", "layer", "crs")
_NEEDED_BY = {
    "df": ("field", "student-t"),
    "mixing": ("field", "glg"),
    "smoothness": ("correlation", "matern"),
}
_MOST_SITES = 10_000_000


@dataclass(frozen=True, eq=False)
class DataFile:
    """The table travels with each cell, so a cluster's workers need not see the file."""

    name: str
    table: Any
    checksum: str
    reading: dict[str, Any]

    @property
    def n(self) -> int:
        return len(self.table)

    def identity(self) -> dict[str, Any]:
        return {"sha256": self.checksum, **self.reading}

    def placeholder(self) -> Any:
        return self.table

    def seed(self, seed: int, replicate: int) -> int:
        return seed_of(seed, replicate)

    def sample(self, seed: int) -> Sample:
        return Sample(self.table, None)


@dataclass(frozen=True, eq=False)
class Scenario:
    point: Point
    source: Simulation | DataFile


def scenarios_of(config: Config) -> Iterator[Scenario]:
    points = list(points_of("scenarios", config["scenarios"]))
    for point in points:
        yield Scenario(
            point, _file(point, points) if "data" in point.values else _simulation(point, points)
        )


def _check_keys(point: Point, known: Any) -> None:
    for key in point.values:
        check_key(point.origins[key].removesuffix(key), key, known)


def _file(point: Point, everyone: list[Point]) -> DataFile:
    _check_keys(point, _FILE_KEYS)
    reading = {key: value for key, value in point.values.items() if key != "data"}
    path, key = point.values["data"], point.origins["data"]
    with at_key(key):
        if not (path and isinstance(path, str)):
            raise InputError(f"It needs the path of a data file. Pass --set {key}=FILE.")
        table = read_table(path, **reading)
    with Path(path).expanduser().open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    paths = {str(other.values.get("data")) for other in everyone}
    namesakes = sum(Path(other).name == Path(path).name for other in paths)
    return DataFile(Path(path).name if namesakes == 1 else path, table, checksum, reading)


def _simulation(point: Point, everyone: list[Point]) -> Simulation:
    _check_keys(point, [*_SIMULATION_KEYS, "data"])
    where, given = f"scenarios.{point.name}", {}
    for key, value in point.values.items():
        with at_key(point.origins[key]):
            given[key] = _parsed(key, value)
    if "n" not in given:
        raise InputError(f"{where}: Give n, the number of sites to simulate, or data, a file.")
    for key, (owner, level) in _NEEDED_BY.items():
        if given.get(owner) == level and key not in given:
            raise InputError(f'{where}.{key}: It is missing, and {owner} = "{level}" needs it.')
        if given.get(owner) != level and key in given:
            origin = point.origins[key]
            if not any(
                p.origins.get(key) == origin and p.values.get(owner) == level for p in everyone
            ):
                raise InputError(f'{origin}: It has no effect without {owner} = "{level}".')
            del given[key]
    return _with_outliers_checked(Simulation(**given), point)


def _with_outliers_checked(simulation: Simulation, point: Point) -> Simulation:
    count, intervals = simulation.outliers, len(simulation.shift)
    if count > simulation.n:
        raise InputError(f"{point.origins['outliers']}: There are only {simulation.n} sites.")
    if count and intervals not in (1, count):
        raise InputError(
            f"{point.origins['shift']}: It has {intervals} intervals for {count} outliers. Give "
            "one for them all, or one for each."
        )
    return simulation if count else simulation.clean()


def _parsed(key: str, value: Any) -> Any:
    match key:
        case "n":
            check_count("n", value, least=3)
            if value > _MOST_SITES:
                raise InputError(f"A scenario can have at most {_MOST_SITES:,} sites.")
        case "outliers":
            check_count(key, value, least=0)
        case "field":
            check_choice(key, value, ("gaussian", "student-t", "glg"))
        case "correlation":
            check_choice(key, value, FAMILIES)
        case "preference":
            if not is_number(value):
                raise InputError(f"It must be a number, not {value!r}.")
        case "beta":
            return _numbers(value, (1, 3), 'a mean, or "b0,b1,b2" for a trend on 1, x and y')
        case "outliers_at":
            if value not in ("neighbours", "scattered"):
                return _numbers(value, (2,), 'neighbours, scattered, or a point such as "0.7,0.2"')
        case "shift":
            return tuple(map(_interval, str(value).split(",")))
        case _:
            check_fixed({key: value}, [key])
    return value


def _numbers(value: Any, counts: tuple[int, ...], wanted: str) -> tuple[float, ...]:
    try:
        numbers = number_list("", str(value))
    except InputError:
        numbers = []
    if len(numbers) not in counts:
        raise InputError(f"Cannot read {value!r}. Give {wanted}.")
    return tuple(numbers)


def _interval(text: str) -> tuple[float, float]:
    ends = _numbers(text.replace(":", ","), (1, 2), 'a number, or an interval such as "6:8"')
    return min(ends), max(ends)
