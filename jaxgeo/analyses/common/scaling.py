"""A dataset and its targets in the standardised units that fits and kriging compute in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxgeo.analyses.krige.targets import Block, nodes_of
from jaxgeo.core.geostat.kriging import Support
from jaxgeo.core.geostat.likelihood import Sample
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.neighbours import surrounding
from jaxgeo.dataset.dataset import Dataset, Targets


@dataclass(frozen=True)
class Scaling:
    dataset: Dataset
    scales: Scales

    @classmethod
    def of(cls, data: Dataset) -> "Scaling":
        return cls(data, Scales.of_data(data.y, data.design, data.points, data.radius))

    @cached_property
    def _centre(self) -> Float[np.ndarray, " d"]:
        return self.dataset.points.mean(axis=0)

    def _points(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) / self.scales.distance

    @cached_property
    def sample(self) -> Sample:
        data, scales = self.dataset, self.scales
        residual = scales.residual(data.y, data.design)
        return Sample(self._points(data.points), scales.design(data.design), residual)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.sample.points)

    def params(self, params: Mapping[str, float]) -> dict[str, float]:
        return {name: value / self.scales.of(name) for name, value in params.items()}

    def correlation(self, correlation: Correlation) -> Correlation:
        if correlation.radius is None:
            return correlation
        return replace(correlation, radius=correlation.radius / self.scales.distance)

    def _design(self, targets: Targets | Dataset, index: np.ndarray) -> np.ndarray:
        """Simple kriging's data have lost the intercept that its targets still have."""
        return targets.design[index, : len(self.dataset.terms)]

    def nodes(self, coords: Float[np.ndarray, "m 2"], block: Block) -> Float[np.ndarray, "m k d"]:
        return self._points(nodes_of(coords, self.dataset.geographic, block))

    def support(self, targets: Targets | Dataset, index: np.ndarray, block: Block) -> Support:
        design = self.scales.design(self._design(targets, index))
        return Support(self.nodes(targets.coords[index], block), design)

    def neighbours(
        self, support: Support, count: int, *, nearest: bool, tree: KDTree | None = None
    ) -> Int[np.ndarray, "m count"]:
        """The sites nearest to each target's centre, or else those `surrounding` it."""
        centres, tree = support.nodes.mean(axis=1), tree or self.tree
        if nearest:
            return tree.query(centres, range(1, count + 1))[1]
        return surrounding(tree, centres, count, self._points(np.zeros_like(self._centre)))

    def response(
        self, targets: Targets | Dataset, index: np.ndarray, standard: Float[np.ndarray, "*s m"]
    ) -> Float[np.ndarray, "*s m"]:
        """Standardised predictions at those targets, in the user's units."""
        trend = self._design(targets, index) @ self.scales.beta_origin
        if targets.offset is not None:
            trend = trend + targets.offset[index]
        return trend + self.scales.response * np.asarray(standard, float)
