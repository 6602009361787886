"""The mean of a score over splits, with its standard errors."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.estimators.reducer import batch_error
from jaxgeo.core.numerics.arrays import AnyArray


class Series(NamedTuple):
    """One score on each of some splits.

    Attributes:
        deviations: by batch of draws. Splits that share draws err together, so these are averaged
            over splits before they are squared.
        units: the independent random draw behind each split; `None` if they are not random.
    """

    values: Float[AnyArray, " splits"]
    deviations: Float[AnyArray, "splits batches"]
    units: Int[np.ndarray, " splits"] | None

    def less(self, other: "Series") -> "Series":
        return Series(self.values - other.values, self.deviations - other.deviations, self.units)

    @property
    def estimate(self) -> AnyArray:
        return self.values.mean()

    @property
    def errors(self) -> Float[AnyArray, " splits"]:
        """The Monte Carlo error of each split's own value."""
        return batch_error(self.deviations)

    @property
    def se_mcmc(self) -> AnyArray:
        """Of another seed on the same splits."""
        return batch_error(self.deviations.mean(0))

    @property
    def se(self) -> AnyArray:
        """Of another seed and other splits. NaN if one random draw gave all the splits."""
        if self.units is None:
            return self.se_mcmc
        count = len(np.unique(self.units))
        if count < 2:
            return np.nan * self.se_mcmc
        gaps = (self.values - self.estimate) / len(self.values)
        totals = gaps if count == len(gaps) else np.bincount(self.units, gaps)
        return ((totals**2).sum() * count / (count - 1) + self.se_mcmc**2) ** 0.5

    def summary(self) -> dict[str, AnyArray]:
        return {"estimate": self.estimate, "se": self.se, "se_mcmc": self.se_mcmc}

    def se_paper_sir(self, chains: int) -> float:
        """Lobo, Fonseca and Moura's equation D.4: every chain and split taken as independent."""
        by_chain = chains * self.deviations.reshape(len(self.values), chains, -1).sum(-1)
        gaps = by_chain + (self.values - self.estimate)[:, None]
        return float(np.sqrt((gaps**2).sum()) / gaps.size)

    def se_paper_mc(self, spread: Float[AnyArray, " splits"], draws: int) -> float:
        """Their equation D.3, which takes every draw and split as independent."""
        between = ((self.values - self.estimate) ** 2).sum() / draws
        return float(np.sqrt(between + spread.sum()) / len(self.values))
