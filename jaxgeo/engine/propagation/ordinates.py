"""Each row under its predictive given all the others, by expectation propagation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.estimators.nodes import Coverage
from jaxgeo.core.estimators.reducer import Outcome
from jaxgeo.core.models.interface import Params, Split
from jaxgeo.core.numerics.batching import call, take, to_host
from jaxgeo.core.numerics.weights import normalised
from jaxgeo.core.propagation.held_out import Forecast
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.propagation.tilted import tails
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.propagation.nodes import Mass, Rule
from jaxgeo.engine.propagation.posterior import resample
from jaxgeo.engine.propagation.validation import Propagation
from jaxgeo.engine.validation.estimators import Estimates, Method
from jaxgeo.engine.validation.scored_sets import ScoredSets
from jaxgeo.runtime.mapping import map_items

_DRAWS = 250  # in each shift


class LeftOut(NamedTuple):
    """Every row's results.

    Attributes:
        tails: P(Y < y) and P(Y ≥ y).
        draws: of the scalar parameters, and `log_likelihood` is log p(y_i | y_−i, θ) at each.
    """

    estimates: Estimates
    tails: Float[np.ndarray, "n 2"]
    draws: dict[str, np.ndarray]
    log_likelihood: Float[np.ndarray, "chains draws n"]


def _params(model: LatentGaussian, positions: Float[Array, "s d"]) -> Params:
    return jax.vmap(lambda position: model.priors.constrain(position)[0])(positions)


def _tails(task: tuple[LatentGaussian, Params], item: tuple[Array, Forecast]) -> Array:
    (model, params), (row, forecast) = task, item
    found = tails(take(model.family, row), params, take(forecast.eta, np.s_[:, 0]))
    return jnp.nan_to_num(found) @ normalised(forecast.log_weight + 0 * found[0])


class _Rows(Propagation):
    """Keeps each row's tails under its latest nodes, and its likelihoods at the first ones."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.tails = np.zeros((self.sets.n, 2))
        self.first: Rule | None = None

    def reduce(
        self, rule: Rule, found: Forecast, splits: Split, rng: np.random.Generator
    ) -> tuple[Outcome, Coverage]:
        model, rows = self.mass.model, splits.rows[:, -1:]
        params = to_host(call(_params, model, rule.positions))
        if self.first is None:
            self.first, self.picks = rule, resample(rule, _DRAWS, rng)
            self.draws = take(params, self.picks)
            self.log_likelihood = np.zeros((*self.picks.shape, model.n), np.float32)
        if rule is self.first:
            self.log_likelihood[..., rows[:, 0]] = found.log_scored.T[self.picks]
        size = 8192 * len(rule.positions)
        self.tails[rows[:, 0]] = map_items(
            _tails, (model, params), (rows, found), item_bytes=size, most_on_cpu=8
        )
        return super().reduce(rule, found, splits, rng)


def leave_rows_out(model: LatentGaussian, method: Method, rng: np.random.Generator) -> LeftOut:
    sets = ScoredSets.of(Splits.unbuffered(model.n, np.arange(model.n)[:, None]))
    job = _Rows(Mass.of(model), sets, method)
    return LeftOut(job.run(rng), job.tails, job.draws, job.log_likelihood)
