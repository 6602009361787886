"""What a sampler is asked for, and what it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgeo.core.inference.convergence import (
    MOST_DIVERGENT_SHARE,
    MOST_ROUNDING,
    Convergence,
    diagnose,
)

SAMPLERS = ("auto", "nuts", "rwmh")
_MOST_FAILED_SHARE = 0.01


def ill_conditioned(dtype: np.dtype) -> str:
    wider = "use --precision float64, " if dtype == np.float32 else ""
    return (
        f"the covariance matrix is too ill-conditioned for {dtype}; "
        f"{wider}fix a nugget above zero, or choose a rougher correlation"
    )


@dataclass(frozen=True)
class Sampling:
    """Which sampler to run, and for how long.

    Attributes:
        draws: kept from each chain.
    """

    sampler: str = "auto"
    chains: int = 4
    draws: int = 1000


class Lesson(NamedTuple):
    """What a warm-up learned about a target's free coordinates, and the step that it chose."""

    mode: Float[np.ndarray, " free"]
    mean: Float[np.ndarray, " free"]
    covariance: Float[np.ndarray, "free free"]
    step: float


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws from one target, as host arrays with chains and draws on their first two axes.

    Attributes:
        pivots: see `Point.pivot`.
        failed: the share of proposals near the mode at which the density was NaN.
        log_ratios: of target to proposal at independent proposals, if the sampler made any.
            Their mean ratio is the target's normalising constant.
    """

    sampler: str
    params: dict[str, np.ndarray]
    pivots: Float[np.ndarray, "chains draws"]
    acceptance: float
    divergences: int = 0
    failed: float = 0.0
    log_ratios: Float[np.ndarray, "chains proposals"] | None = None
    lesson: Lesson | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pivots.shape

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The chains end to end."""
        size = self.pivots.size
        return {name: a.reshape(size, *a.shape[2:]) for name, a in self.params.items()}

    @cached_property
    def convergence(self) -> Convergence:
        return diagnose(self.params, moved=self.acceptance > 0)

    def problems(self) -> list[str]:
        """Reasons not to trust the draws, each with its remedy."""
        found = self.convergence.problems()
        if self.divergences > MOST_DIVERGENT_SHARE * self.pivots.size:
            found.append(
                f"{self.divergences} of {self.pivots.size} transitions diverged; fix a weakly "
                "identified parameter with --fix, or try --sampler rwmh"
            )
        rounding = np.finfo(self.pivots.dtype).eps / np.quantile(self.pivots, 0.02)
        if not rounding < MOST_ROUNDING or self.failed > _MOST_FAILED_SHARE:
            found.append(ill_conditioned(self.pivots.dtype))
        return found
