"""A checked config, and the cells that it stands for."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from jaxgeo.core.errors import InputError
from jaxgeo.studies.analyses import Analysis, analyses_of
from jaxgeo.studies.config import Config, check_key
from jaxgeo.studies.identity import digest
from jaxgeo.studies.scenarios import DataFile, Scenario, scenarios_of

Labels = dict[str, Any]
_MODEL_KEYS = ("model", "models")
_SCENARIO_COLUMNS = {"correlation": "true_correlation"}


@dataclass(frozen=True, eq=False)
class Cell:
    """One analysis of one data set. Every analysis of that data set has the same `seed`."""

    scenario: Scenario
    analysis: Analysis
    replicate: int
    seed: int

    @cached_property
    def options(self) -> dict[str, Any]:
        if isinstance(self.scenario.source, DataFile):
            return self.analysis.options
        return {"formula": "z ~ 1", **self.analysis.options}

    @cached_property
    def id(self) -> str:
        identity = self.scenario.source.identity()
        return digest(self.seed, identity, self.analysis.command, self.options)

    def labels(self, *, varied_only: bool = False) -> Labels:
        """Its values, or only those from its own lists, under their column names."""
        scenario, analysis = self.scenario.point, self.analysis.point
        labels: Labels = {"scenario": scenario.name}
        for key in scenario.axes if varied_only else scenario.values:
            labels[_SCENARIO_COLUMNS.get(key, key)] = scenario.values[key]
        if "data" in labels and isinstance(self.scenario.source, DataFile):
            labels["data"] = self.scenario.source.name
        labels["analysis"] = analysis.name
        for key in analysis.axes if varied_only else analysis.values:
            if key not in _MODEL_KEYS:
                labels[key] = analysis.values[key]
        return labels | {"model": self.analysis.models}

    def __str__(self) -> str:
        labels = {**self.labels(varied_only=True), "replicate": self.replicate}
        return ", ".join(f"{key} {value}" for key, value in labels.items() if value is not None)


@dataclass(frozen=True, eq=False)
class Design:
    config: Config
    scenarios: list[Scenario]
    analyses: list[Analysis]

    @classmethod
    def of(cls, config: Config) -> "Design":
        design = cls(config, list(scenarios_of(config)), list(analyses_of(config)))
        if not len(design):
            raise InputError("analyses: Every one has replicates = 0, so there is nothing to run.")
        design._check_contrasts()
        return design

    def __len__(self) -> int:
        return sum(cell.analysis.replicates for cell in self.first_cells())

    def data_sets(self) -> Iterator[list[Cell]]:
        """The cells of each data set. Replicates come last, so an unfinished study is balanced."""
        for replicate in range(max(analysis.replicates for analysis in self.analyses)):
            for scenario in self.scenarios:
                seed = scenario.source.seed(self.config.get("seed", 0), replicate)
                yield [
                    Cell(scenario, analysis, replicate, seed)
                    for analysis in self.analyses
                    if replicate < analysis.replicates and scenario.point.name in analysis.scenarios
                ]

    def cells(self) -> Iterator[Cell]:
        return (cell for cells in self.data_sets() for cell in cells)

    def first_cells(self) -> Iterator[Cell]:
        """One replicate of everything."""
        for cells, _ in zip(self.data_sets(), self.scenarios, strict=False):
            yield from cells

    @cached_property
    def columns(self) -> list[str]:
        """The labels that tell cells apart, but for the replicate."""
        varied = dict.fromkeys(k for c in self.first_cells() for k in c.labels(varied_only=True))
        given = {key for analysis in self.analyses for key in analysis.point.values}
        varied |= dict.fromkeys(key for key in self.baselines if key in given - set(_MODEL_KEYS))
        of_data = {_SCENARIO_COLUMNS.get(k, k) for s in self.scenarios for k in s.point.axes}
        others = [key for key in varied if key not in ("scenario", "model", *of_data)]
        return ["scenario", *(key for key in varied if key in of_data), *others, "model"]

    @property
    def baselines(self) -> dict[str, Any]:
        return self.config.get("contrasts", {})

    def _check_contrasts(self) -> None:
        of_analyses = self.columns[self.columns.index("analysis") :]
        for column, baseline in self.baselines.items():
            check_key("contrasts.", column, of_analyses)
            cells = [Cell(self.scenarios[0], analysis, 0, 0) for analysis in self.analyses]
            levels = [cell.labels().get(column) for cell in cells]
            if column == "model":
                levels = [name.strip() for level in levels for name in (level or "").split(",")]
            if baseline not in levels and "" not in levels:
                known = ", ".join(
                    dict.fromkeys(str(level) for level in levels if level is not None)
                )
                raise InputError(
                    f"contrasts.{column}: No cell has {baseline!r}. Choose from: {known}."
                )

    def checksums(self) -> dict[str, list[str]]:
        """Of the data files under each key that names some."""
        found: dict[str, list[str]] = {}
        for scenario in self.scenarios:
            if isinstance(scenario.source, DataFile):
                found.setdefault(scenario.point.origins["data"], []).append(
                    scenario.source.checksum
                )
        return found
