"""What `krige` reports at each target, on the formula's scale and on the response's own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from jaxgeo.api.formula.inverse import Transform
from jaxgeo.api.parameters import number_list
from jaxgeo.runtime.errors import InputError, check_count

Columns = dict[str, np.ndarray]

_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_FAR = 1e15


class Prediction(NamedTuple):
    """Predictive distributions, summarised as a `Report` asks. Targets are on the last axis.

    Attributes:
        quantiles: at the report's `levels`.
        original: the mean and variance on the original scale, if it differs and they exist.
    """

    mean: Float[np.ndarray, " m"]
    variance: Float[np.ndarray, " m"]
    quantiles: Float[np.ndarray, "levels m"]
    exceedance: Float[np.ndarray, "thresholds m"]
    original: Float[np.ndarray, "2 m"] | None


def _label(number: float) -> str:
    return repr(number).removesuffix(".0")


def _transformed(back: Transform, value: float) -> float:
    """The largest z with back(z) ≤ value, by bisection."""
    low, high = -_FAR, _FAR
    with np.errstate(over="ignore"):
        for _ in range(200):
            middle = (low + high) / 2
            low, high = (middle, high) if back(np.array(middle)) <= value else (low, middle)
    return low


@dataclass(frozen=True)
class Report:
    """The summaries that the user asked for.

    Attributes:
        exceed: thresholds, on the original scale if `back` leads there.
        thresholds: the same, on the formula's scale.
    """

    quantiles: tuple[float, ...]
    exceed: tuple[float, ...]
    thresholds: tuple[float, ...]
    simulations: int
    back: Transform | None

    @classmethod
    def of(cls, quantiles: Any, exceed: Any, simulations: int, back: Transform | None) -> "Report":
        levels, limits = number_list("quantiles", quantiles), number_list("exceed", exceed)
        if not all(0 < level < 1 for level in levels):
            raise InputError(f"quantiles must be between 0 and 1, such as 0.05; not {quantiles!r}.")
        check_count("simulations", simulations, least=0)
        thresholds = limits if back is None else [_transformed(back, limit) for limit in limits]
        return cls(tuple(levels), tuple(limits), tuple(thresholds), int(simulations), back)

    @property
    def levels(self) -> tuple[float, ...]:
        """The quantiles to compute: a back-transformed response gets its median too."""
        return self.quantiles + (0.5,) * (self.back is not None)

    @property
    def width(self) -> int:
        """The number of columns."""
        scales = 1 + (self.back is not None)
        return 3 + len(self.exceed) + scales * (2 + len(self.levels) + self.simulations)

    def original_moments(
        self, mean: Float[np.ndarray, "m s"], sd: Float[np.ndarray, "m s"]
    ) -> Float[np.ndarray, "2 m"] | None:
        """Of an equal mixture of s normals, back-transformed; by Gauss–Hermite quadrature."""
        if self.back is None:
            return None
        sums = np.zeros((2, len(mean)))
        with np.errstate(over="ignore", invalid="ignore"):
            centre = self.back(mean.mean(axis=1))
            for node, weight in zip(_HERMITE_NODES, _HERMITE_WEIGHTS, strict=True):
                change = self.back(mean + node * sd) - centre[:, None]
                sums += weight * np.array([change.mean(axis=1), (change**2).mean(axis=1)])
            shift, square = sums / _HERMITE_WEIGHTS.sum()
            return np.array([centre + shift, np.maximum(square - shift**2, 0)])

    def normal(self, mean: np.ndarray, variance: np.ndarray) -> Prediction:
        sd = np.sqrt(variance)
        margins = mean - np.array(self.thresholds)[:, None]
        # A threshold equal to a datum is not exceeded, though rounding may have parted them.
        certain = margins > 1e-9 * np.abs(mean).max()
        exceedance = np.where(sd == 0, certain, ndtr(margins / np.where(sd == 0, 1, sd)))
        quantiles = mean + ndtri(self.levels)[:, None] * sd
        original = self.original_moments(mean[:, None], sd[:, None])
        return Prediction(mean, variance, quantiles, exceedance, original)

    def columns(self, prediction: Prediction, simulated: np.ndarray | None) -> Columns:
        names = (f"q{_label(level)}" for level in self.quantiles)
        values = dict(zip(names, prediction.quantiles, strict=False))
        if simulated is not None:
            values |= {f"simulation_{index}": field for index, field in enumerate(simulated)}
        columns = {"mean": prediction.mean, "variance": prediction.variance, **values}
        for limit, probability in zip(self.exceed, prediction.exceedance, strict=True):
            columns[f"p_above_{_label(limit)}"] = probability
        if prediction.original is not None:
            columns["original_mean"], columns["original_variance"] = prediction.original
        if self.back is not None:
            values = {"median": prediction.quantiles[-1], **values}
            columns |= {f"original_{name}": self.back(value) for name, value in values.items()}
        return columns
