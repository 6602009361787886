"""What `krige` reports at each target, on the formula's scale and on the response's own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from jaxgeo.analyses.common.parameters import number_list
from jaxgeo.core.errors import InputError, check_count, notify
from jaxgeo.dataset.formula.inverse import Transform

Columns = dict[str, np.ndarray]

_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_FAR = 1e15
_HEAVIEST_STEADY_TAIL = 0.25


class Prediction(NamedTuple):
    """Predictive distributions, summarised as a `Report` asks. Targets are on the last axis.

    Attributes:
        quantiles: at the report's `levels`.
        original: the mean and variance on the original scale, if it differs and they exist, and
            the `_tail_index` of that mean.
    """

    mean: Float[np.ndarray, " m"]
    variance: Float[np.ndarray, " m"]
    quantiles: Float[np.ndarray, "levels m"]
    exceedance: Float[np.ndarray, "thresholds m"]
    original: Float[np.ndarray, "3 m"] | None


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


def _above(threshold: float, mean: np.ndarray, sd: np.ndarray) -> Float[np.ndarray, "s m"]:
    # A datum equal to the threshold does not exceed it, though rounding may have parted them.
    certain = mean - threshold > 1e-9 * np.abs(mean).max()
    chance = ndtr((mean - threshold) / np.where(sd == 0, 1, sd))
    return np.where(sd == 0, certain, chance)


def _moments_of(
    back: Transform, mean: np.ndarray, sd: np.ndarray, weights: np.ndarray
) -> Float[np.ndarray, "2 m"]:
    """The mean and variance of back-transformed mixtures, by Gauss–Hermite quadrature."""
    sums = np.zeros((2, mean.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        centre = back(weights @ mean)
        for node, weight in zip(_HERMITE_NODES, _HERMITE_WEIGHTS, strict=True):
            change = back(mean + node * sd) - centre
            sums += weight * np.array([weights @ change, weights @ change**2])
        shift, square = sums / _HERMITE_WEIGHTS.sum()
        return np.array([centre + shift, np.maximum(square - shift**2, 0)])


def _tail_index(
    back: Transform, mean: np.ndarray, variance: np.ndarray, weights: np.ndarray
) -> Float[np.ndarray, " m"]:
    """The Pareto shape k of each target's back-transformed mean, over the posterior.

    Under a logarithm that mean is exp(m + v/2), and v has a heavier tail than any exponential.
    Its average over draws has no variance beyond k = ½, and that of its square none beyond ⅛. So
    that k is itself steady, it comes from a lognormal fit to v, 3 and 4 deviations out.
    """
    logs = np.log(np.maximum(variance, 1e-300))
    centre, deviates = weights @ logs, np.array([3.0, 4.0])
    with np.errstate(all="ignore"):
        far = np.exp((centre + deviates[:, None] * np.sqrt(weights @ (logs - centre) ** 2)) / 2)
        values = back(weights @ mean + _HERMITE_NODES[:, None, None] * far)
        low, high = np.tensordot(_HERMITE_WEIGHTS, np.abs(values), 1)
        index = np.log(high / low) / np.log(ndtr(-3.0) / ndtr(-4.0))
    return np.where(np.isinf(high), np.inf, index)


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

    def summarise(
        self,
        mean: Float[np.ndarray, "s m"],
        variance: Float[np.ndarray, "s m"],
        quantiles: Float[np.ndarray, "levels m"],
        weights: Float[np.ndarray, " s"],
        *,
        moments: bool = True,
    ) -> Prediction:
        """Mixtures of s normals. `moments` says whether to back-transform the first two."""
        sd = np.sqrt(variance)
        above = [np.minimum(weights @ _above(t, mean, sd), 1) for t in self.thresholds]
        original = None
        if self.back and moments:
            tail = _tail_index(self.back, mean, variance, weights) if len(mean) > 1 else 0 * mean
            original = np.vstack([_moments_of(self.back, mean, sd, weights), tail])
        centre = weights @ mean
        total = weights @ (variance + (mean - centre) ** 2)
        return Prediction(centre, total, quantiles, np.reshape(above, (-1, len(centre))), original)

    def normal(
        self, mean: Float[np.ndarray, " m"], variance: Float[np.ndarray, " m"]
    ) -> Prediction:
        quantiles = mean + ndtri(self.levels)[:, None] * np.sqrt(variance)
        return self.summarise(mean[None], variance[None], quantiles, np.ones(1))

    def columns(self, prediction: Prediction, simulated: np.ndarray | None) -> Columns:
        names = (f"q{_label(level)}" for level in self.quantiles)
        values = dict(zip(names, prediction.quantiles, strict=False))
        if simulated is not None:
            values |= {f"simulation_{index}": field for index, field in enumerate(simulated)}
        columns = {"mean": prediction.mean, "variance": prediction.variance, **values}
        for limit, probability in zip(self.exceed, prediction.exceedance, strict=True):
            columns[f"p_above_{_label(limit)}"] = probability
        if prediction.original is not None:
            if unsteady := int((prediction.original[2] > _HEAVIEST_STEADY_TAIL).sum()):
                notify(
                    f"At {unsteady:,} of the {len(prediction.mean):,} targets, the mean and "
                    "variance on the original scale do not exist: a few draws decide them, so they "
                    "change with the seed. Use the median and the quantiles, which are steady."
                )
                assert self.back is not None
                columns["original_median"] = self.back(prediction.quantiles[-1])
            columns["original_mean"], columns["original_variance"] = prediction.original[:2]
        if self.back is not None:
            values = {"median": prediction.quantiles[-1], **values}
            columns |= {f"original_{name}": self.back(value) for name, value in values.items()}
        return columns
