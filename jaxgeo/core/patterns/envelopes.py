"""Monte Carlo envelopes and global tests, against complete randomness or random labelling."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxgeo.core.patterns.summaries import Curve, Summaries
from jaxgeo.core.patterns.window import Points
from jaxgeo.core.progress import announce
from jaxgeo.core.random import host_rng

LEVEL = 0.05
FEWEST_SIMULATIONS = 19
T = TypeVar("T")
Curves = Float[np.ndarray, "simulations radii"]


class GlobalTest(NamedTuple):
    """The largest departure from the mean curve: its p-value, its radius and its signed size."""

    p_value: float
    r: float
    deviation: float


def pointwise_envelope(simulated: Curves) -> dict[str, Curve]:
    """The k-th lowest and highest values, with k for a 5% chance outside at any one radius.

    Under 39 simulations k is 1, and the chance is up to 10%.
    """
    rank = max(1, int(LEVEL / 2 * (len(simulated) + 1)))
    ordered = np.sort(simulated, axis=0)
    undefined = np.where(np.isnan(ordered[-1]), np.nan, 0)
    return {"lower": ordered[rank - 1] + undefined, "upper": ordered[-rank] + undefined}


def global_test(radii: Curve, observed: Curve, simulated: Curves, *, scaled: bool) -> GlobalTest:
    """Rank the data's largest deviation among the simulations' own.

    The mean, and the standard deviation if `scaled`, include the data's curve. All the curves are
    then exchangeable under the null, so the level is exact. Radii where any is undefined are left
    out; with none left the test is NaN.
    """
    curves = np.vstack([observed, simulated])
    usable = np.isfinite(curves).all(axis=0)
    if not usable.any():
        return GlobalTest(np.nan, np.nan, np.nan)
    deviations = curves[:, usable] - curves[:, usable].mean(axis=0)
    sizes = np.abs(deviations)
    if scaled:
        spread = deviations.std(axis=0)
        sizes = sizes / np.where(spread > 1e-12 * sizes.max(), spread, np.inf)
    largest, at = sizes.max(axis=1), sizes[0].argmax()
    p_value = np.mean(largest >= largest[0] * (1 - 1e-10))
    return GlobalTest(float(p_value), float(radii[usable][at]), float(deviations[0, at]))


def random_curves(
    key: PRNGKeyArray | int, summaries: Summaries, n: int, simulations: int
) -> dict[str, Curves]:
    """The summaries of patterns of `n` independent uniform points."""
    rng = host_rng(key)
    runs = list(
        _repeat("Simulating", lambda: summaries(summaries.window.sample(rng, n)), simulations)
    )
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def labelling_curves(
    key: PRNGKeyArray | int,
    summaries: Summaries,
    points: Points,
    first: Bool[np.ndarray, " n"],
    simulations: int,
) -> tuple[Curve, Curves]:
    """K of the first type minus K of the second: as observed, and with the types shuffled."""
    rng = host_rng(key)
    margins = summaries.window.boundary_distance(points)

    def difference(mask: np.ndarray) -> Curve:
        one, other = (summaries.ripley(points[part], margins[part]) for part in (mask, ~mask))
        return one - other

    shuffled = _repeat("Relabelling", lambda: difference(rng.permutation(first)), simulations)
    return difference(first), np.array(list(shuffled))


def _repeat(stage: str, compute: Callable[[], T], times: int) -> Iterator[T]:
    for done in range(times):
        announce(stage, done, times)
        yield compute()
