"""Means over replicates, and paired contrasts, in memory that more replicates do not add to."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxgeo.studies.design import Design, Labels
from jaxgeo.studies.measures import Measure

_DIAGNOSTICS = ("rhat_max", "repaired", "unreliable")


@dataclass
class Moments:
    """Welford's running mean and variance of the values that are not missing."""

    count: int = 0
    _mean: float = 0.0
    _squares: float = 0.0

    def add(self, value: float | None) -> None:
        if value is not None:
            self.count, step = self.count + 1, value - self._mean
            self._mean += step / self.count
            self._squares += step * (value - self._mean)

    @property
    def mean(self) -> float | None:
        return self._mean if self.count else None

    @property
    def sd(self) -> float | None:
        return math.sqrt(self._squares / (self.count - 1)) if self.count > 1 else None

    @property
    def se(self) -> float | None:
        return None if self.sd is None else self.sd / math.sqrt(self.count)


class Entry(NamedTuple):
    """A measure of one cell.

    Attributes:
        labels: the cell's value of every column; `varied`, only those from its own lists.
    """

    labels: Labels
    varied: Labels
    splits: list[list[int]]
    measure: Measure
    times: Mapping[str, float | None]


Groups = dict[tuple[Any, ...], dict[str, Moments]]


def _groups() -> Groups:
    return defaultdict(lambda: defaultdict(Moments))


@dataclass
class Summary:
    design: Design
    _means: Groups = field(default_factory=_groups)
    _contrasts: Groups = field(default_factory=_groups)

    @property
    def _keys(self) -> list[str]:
        return [*self.design.columns, "measure", "part"]

    def _key(self, labels: Labels, measure: Measure) -> tuple[Any, ...]:
        return (*map(labels.get, self.design.columns), measure.measure, measure.part)

    def add(self, entries: list[Entry]) -> None:
        """Take in all the entries of one data set."""
        alike = defaultdict(list)
        for entry in entries:
            group = self._means[self._key(entry.labels, entry.measure)]
            for name, value in {"estimate": entry.measure.estimate, **entry.times}.items():
                group[name].add(value)
            if entry.measure.measure not in _DIAGNOSTICS:
                alike[entry.measure.measure, entry.measure.part].append(entry)
        for column, level in self.design.baselines.items():
            for some in alike.values():
                for entry, base in _pairs(some, column, level):
                    names = dict.fromkeys(each.labels["analysis"] for each in (entry, base))
                    labels = entry.labels | base.varied | {"analysis": " less ".join(names)}
                    labels[column] = entry.labels[column]
                    group = self._contrasts[column, level, *self._key(labels, entry.measure)]
                    for name, value in _contrast(entry, base).items():
                        group[name].add(value)

    def means(self) -> Iterator[dict[str, Any]]:
        for key, group in self._means.items():
            found = group["estimate"]
            row = dict(zip(self._keys, key, strict=True))
            row |= {"replicates": found.count, "mean": found.mean, "sd": found.sd, "se": found.se}
            yield row | {name: group[name].mean for name in ("seconds", "seconds_cpu")}

    def contrasts(self) -> Iterator[dict[str, Any]]:
        for key, group in self._contrasts.items():
            found = group["difference"]
            row = dict(zip(["contrast", "baseline", *self._keys], key, strict=True))
            row |= {"replicates": found.count, "difference": found.mean, "se": found.se}
            others = ("baseline_mean", "mean_gap", "replicates_lower", "splits_lower")
            yield row | {name: group[name].mean for name in others}


def _pairs(entries: list[Entry], column: str, level: Any) -> Iterator[tuple[Entry, Entry]]:
    """Each entry with those at the baseline level that do not differ on a key that either lists."""
    others = [entry for entry in entries if entry.labels.get(column) not in (level, None)]
    for base in (entry for entry in entries if entry.labels.get(column) == level):
        for entry in others:
            listed = entry.varied.keys() | base.varied.keys()
            # A key that neither lists can differ only between analyses.
            across = column not in listed
            listed -= {"analysis" if across else column}
            shared = listed & entry.labels.keys() & base.labels.keys()
            if across and shared != listed:
                continue  # Analyses with different lists are different designs.
            if all(entry.labels[key] == base.labels[key] for key in shared):
                yield entry, base


def _contrast(entry: Entry, base: Entry) -> dict[str, float]:
    """If one cell's splits begin with all the other's, only those that they share are used."""
    ours, theirs = entry.measure.per_split, base.measure.per_split
    if entry.measure.estimate is None or base.measure.estimate is None:
        return {}
    pairs: list[tuple[Any, Any]] = []
    if ours and theirs and all(a == b for a, b in zip(entry.splits, base.splits, strict=False)):
        pairs = [(ours[split], theirs[split]) for split in ours if split in theirs]
    found = {"splits_lower": sum(a < b for a, b in pairs) / len(pairs)} if pairs else {}
    pairs = pairs or [(entry.measure.estimate, base.measure.estimate)]
    value, baseline = (math.fsum(side) / len(pairs) for side in zip(*pairs, strict=True))
    return found | {
        "difference": value - baseline,
        "baseline_mean": baseline,
        "mean_gap": abs(value - baseline),
        "replicates_lower": float(value < baseline),
    }
