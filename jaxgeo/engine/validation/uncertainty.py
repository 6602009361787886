"""The mean of a score over splits, with its standard errors."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.estimators.reducer import batch_error


class Series(NamedTuple):
    """One score on each of some splits.

    Attributes:
        deviations: by batch of draws. Splits that share draws err together, so these are averaged
            over splits before they are squared.
        units: the independent random draw behind each split; `None` if they are not random.
    """

    values: Float[np.ndarray, " splits"]
    deviations: Float[np.ndarray, "splits batches"]
    units: Int[np.ndarray, " splits"] | None

    def less(self, other: "Series") -> "Series":
        return Series(self.values - other.values, self.deviations - other.deviations, self.units)

    @property
    def estimate(self) -> float:
        return float(self.values.mean())

    @property
    def errors(self) -> Float[np.ndarray, " splits"]:
        """The Monte Carlo error of each split's own value."""
        return batch_error(self.deviations)

    @property
    def se_mcmc(self) -> float:
        """Of another seed on the same splits."""
        return float(batch_error(self.deviations.mean(0)))

    @property
    def se(self) -> float:
        """Of another seed and other splits. NaN if one random draw gave all the splits."""
        if self.units is None:
            return self.se_mcmc
        count = len(np.unique(self.units))
        if count < 2:
            return np.nan
        totals = np.bincount(self.units, self.values - self.estimate) / len(self.values)
        return float(np.sqrt((totals**2).sum() * count / (count - 1) + self.se_mcmc**2))

    def summary(self) -> dict[str, float]:
        return {"estimate": self.estimate, "se": self.se, "se_mcmc": self.se_mcmc}

    def se_paper_sir(self, chains: int) -> float:
        """Lobo, Fonseca and Moura's equation D.4: every chain and split taken as independent."""
        by_chain = chains * self.deviations.reshape(len(self.values), chains, -1).sum(-1)
        gaps = by_chain + (self.values - self.estimate)[:, None]
        return float(np.sqrt((gaps**2).sum()) / gaps.size)

    def se_paper_mc(self, spread: Float[np.ndarray, " splits"], draws: int) -> float:
        """Their equation D.3, which takes every draw and split as independent."""
        between = ((self.values - self.estimate) ** 2).sum() / draws
        return float(np.sqrt(between + spread.sum()) / len(self.values))
