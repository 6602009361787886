"""When an importance-sampling estimate can be trusted."""

import numpy as np
from jaxtyping import Bool, Float

from jaxgeo.core.estimators.psis import pareto_limit
from jaxgeo.core.estimators.reducer import Outcome, batch_error
from jaxgeo.core.numerics.arrays import AnyArray, namespace

TOLERANCE = 0.075
"""The Monte Carlo error allowed in one split's log score: four of them are 0.3."""

FEWEST_TRAINING_ROWS = 5
"""With fewer, the posterior is so much wider than the proposal that no draw shows the tail."""

# Weights can look light-tailed because no draw has reached the tail, and then k and the stated
# error are both too low. Such runs still have a small effective sample size.
_LEAST_ESS_SHARE, _LEAST_ESS_LIMITS = 0.1, (100, 400)
_MOST_FAILED = 0.002
# Past k = 0.5 the variance is infinite and the stated error can be too low, so less is allowed.
_HEAVY_K = 0.5
_HEAVY_TOLERANCE = 0.06
_STRICT_SHARE = 0.6
# Weights this even can have any k and still do no harm.
_EVEN_SHARE = 0.9


def log_score_errors(outcomes: Outcome) -> Float[AnyArray, " sets"]:
    return batch_error(outcomes.deviations[..., 0, :])


def broken(outcomes: Outcome) -> Bool[AnyArray, " sets"]:
    """Whether arithmetic failed, which more draws will not mend."""
    return (outcomes.failed > _MOST_FAILED) | ~(abs(outcomes.values[..., 0]) < np.inf)


def doubtful(outcomes: Outcome, draws: int, strict: bool = False) -> Bool[AnyArray, " sets"]:
    """Whether either mean in the log score has a heavy tail or rests on few draws.

    Args:
        strict: allow less error, for models whose repairs cost a fraction of a second.
    """
    xp = namespace(outcomes.ess)
    k = xp.where(outcomes.ess > _EVEN_SHARE * draws, 0, outcomes.pareto_k).max(-1)
    allowed = xp.where(k > _HEAVY_K, _HEAVY_TOLERANCE, TOLERANCE) * (_STRICT_SHARE if strict else 1)
    enough = outcomes.ess.min(-1) >= np.clip(_LEAST_ESS_SHARE * draws, *_LEAST_ESS_LIMITS)
    sound = (k <= pareto_limit(draws)) & enough & (log_score_errors(outcomes) <= allowed)
    return ~sound | broken(outcomes)


def steady(outcomes: Outcome, draws: int, strict: bool = False) -> Bool[AnyArray, " sets"]:
    """Whether a refit's plain mean of f(y_V | y_T, θ) is too tame to need a bridge.

    Args:
        strict: allow less error, where the bridge is nearly free.
    """
    light = (outcomes.pareto_k[:, 1] <= _HEAVY_K) | (outcomes.ess[:, 1] > _EVEN_SHARE * draws)
    allowed = TOLERANCE / 3 if strict else TOLERANCE
    return light & (outcomes.ess[:, 1] > draws / 5) & (log_score_errors(outcomes) <= allowed)
