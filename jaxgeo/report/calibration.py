"""How often held-out observations fall where a model's predictions say they should."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxgeo.results.result import Result


@dataclass(frozen=True)
class Calibration:
    """One model's held-out predictions, pooled over the splits.

    Attributes:
        pit: the predictive probability below each observation.
        sites: how many independent ones they are worth, since a site held out again repeats itself.
    """

    pit: Float[np.ndarray, " predictions"]
    sites: float

    def coverage(self, levels: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
        """The share of observations inside the central interval of each level."""
        return np.searchsorted(np.sort(np.abs(2 * self.pit - 1)), levels, "right") / len(self.pit)

    def chance(self, share: np.ndarray | float) -> np.ndarray:
        """The limits within which chance keeps a share about 95% of the time."""
        reach = 1.96 * np.sqrt(share * (1 - share) / self.sites)
        return np.clip([share - reach, share + reach], 0, 1)


def calibrations(result: Result) -> dict[str, Calibration]:
    """For each model of a `cv` result that has any finite prediction."""
    found = {}
    for number, name in enumerate(result["models"]):
        predictions = result._group(f"predictions-{number}")
        if (finite := np.isfinite(predictions["pit"])).any():
            times = np.unique(predictions["row"][finite], return_counts=True)[1]
            pit = predictions["pit"][finite].clip(0, 1)
            found[name] = Calibration(pit, times.sum() ** 2 / (times**2).sum())
    return found
