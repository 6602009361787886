"""How wrong a candidate is: at each distance from its training sites, and over the user's map."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxgeo.analyses.cv.region import Region
from jaxgeo.analyses.cv.split_notices import flatters
from jaxgeo.core.splits.geometry import training_distances
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Sites
from jaxgeo.engine.validation.by_distance import Bands
from jaxgeo.engine.validation.data_error import DataError
from jaxgeo.results.display import with_error

Predictions = Mapping[str, np.ndarray]


def measures(predictions: Predictions, mean: Callable[[np.ndarray], Any]) -> dict[str, Any]:
    """Under some way to average the predictions. `log_score` is each site's own."""
    error, tail = predictions["error"], np.abs(predictions["pit"] - 0.5)
    return {
        "rmse": np.sqrt(mean(error**2)),
        "mae": mean(np.abs(error)),
        "log_score": mean(predictions["log_score"]),
        "coverage": mean(np.where(np.isnan(tail), np.nan, tail <= 0.475)),
    }


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the held-out sites lie, beside their training sites and beside the map."""

    sites: Sites
    splits: Splits
    region: Region | None

    @cached_property
    def held(self) -> np.ndarray:
        return np.unique(np.concatenate(self.splits.held_out))

    @cached_property
    def data_error(self) -> DataError:
        groups = None if self.splits.groups is None else self.splits.groups[self.held]
        return DataError(self.sites.points[self.held], self.region and self.region.points, groups)

    @cached_property
    def distances(self) -> np.ndarray:
        return training_distances(self.splits, self.sites.points, self.sites.radius)

    @cached_property
    def bands(self) -> Bands:
        units = self.held if self.splits.groups is None else self.splits.groups[self.held]
        return Bands.of(self.distances, len(np.unique(units)))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each held-out site's sum of a value for each prediction."""
        return np.bincount(np.concatenate(self.splits.held_out), values)[self.held]

    def body(self) -> dict[str, Any]:
        if not self.sites.coord_names:
            return {}
        bands = self.bands
        table = {"lower": bands.edges[:-1], "upper": bands.edges[1:]}
        table |= {"mean": bands.means(self.distances), "share": bands.counts / len(bands.band)}
        found = {"held_out": self.distances.mean(), "bands": table}
        if self.region is not None:
            wanted = self.region.distances
            table["map_share"] = bands.shares(wanted)
            found |= {"map": wanted.mean(), "untested": (wanted > bands.edges[-1]).mean()}
        return {"distances": found}

    def errors(self, predictions: Predictions) -> dict[str, Any]:
        """One candidate's `by_distance`, and its `map` if there is one."""
        if not self.sites.coord_names:
            return {}
        found = {"by_distance": measures(predictions, self.bands.means)}
        if self.region is not None:
            weights = self.bands.weights(self.region.distances)
            found["map"] = expected = measures(predictions, weights.__matmul__)
            shares, squares = self.totals(weights), self.totals(weights * predictions["error"] ** 2)
            used = shares > 0
            parts = np.where(used, squares / np.where(used, shares, 1), expected["rmse"] ** 2)
            expected["se_data"] = self.data_error(parts, shares) / (2 * expected["rmse"] or 1)
        return found

    def expectation(self, name: str, entry: Mapping[str, Any], response: str) -> str:
        """A sentence for the verdict."""
        if self.region is None or not np.isfinite(rmse := entry["map"]["rmse"]):
            return ""
        error = with_error(rmse, np.nan_to_num(entry["map"]["se_data"]))
        text = f" Over the map, {name} should miss {response} by {error} (root mean square)."
        if flatters(self.distances, self.region.distances):
            text += " Expect worse, and perhaps another winner: the splits are easier than the map."
        return text
