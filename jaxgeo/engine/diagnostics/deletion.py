"""What changes when sites are left out: their predictive, and the posterior.

The posterior's own draws are reweighted through the held-out kernel, and a set whose weights are
too uneven is integrated or refitted, as in cross-validation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import logsumexp

from jaxgeo.core.estimators.reducer import Outcome, Reduction, batch_count
from jaxgeo.core.estimators.reliability import doubtful, log_score_errors
from jaxgeo.core.estimators.scores import Score, Value, WeightedPredictive
from jaxgeo.core.models.interface import HeldOut, Model, Split
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.predictive import LocationScale, mix
from jaxgeo.core.numerics.batching import put, take
from jaxgeo.core.numerics.special import t_to_normal
from jaxgeo.core.numerics.weights import efficiency
from jaxgeo.core.random import Streams
from jaxgeo.core.splits.splits import Splits
from jaxgeo.engine.diagnostics.draws import thinned
from jaxgeo.engine.quadrature.covering import cover
from jaxgeo.engine.quadrature.emulation import spares_factorisations
from jaxgeo.engine.quadrature.linear import LinearIntegrand, find_posterior
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.engine.validation.predictions import map_held_out
from jaxgeo.engine.validation.refit import Refitter
from jaxgeo.engine.validation.repair import refit_splits, worst_first
from jaxgeo.engine.validation.reweight import score_chunk, score_splits
from jaxgeo.engine.validation.scored_sets import ScoredSets

_TOLERANCE = 0.025  # a site's log CPO stands alone, and is not averaged as a split's score is
_THINNING = 4  # most sites need few draws, and those that need many are refitted
_FEWEST_REFIT_DRAWS = 250
_SITES_IN_A_CHUNK = 32
_MODE_STEPS = 8
_EVEN_SHARE = 0.5
_RARE_TAIL = 0.01


def _predictive(p: WeightedPredictive) -> LocationScale:
    assert isinstance(p.held_out.predictive, LocationScale)
    return p.held_out.predictive


def _tail(p: WeightedPredictive) -> Value:
    """The probability beyond the observation, on the side away from the predictive mean.

    By erfc, since one less the distribution function would round a small tail to zero.
    """
    predictive = _predictive(p)
    z = jnp.where(p.error[-1] < 0, -1, 1) * predictive.location[-1] / predictive.scale[-1]
    z = z if predictive.df is None else t_to_normal(z, predictive.df)
    return p.expect(jax.lax.erfc(z * math.sqrt(0.5)).astype(p.weights.dtype) / 2)


def _mills_ratio(p: WeightedPredictive) -> Value:
    """The mean of the tail over the density. Under the whole posterior that is tail / CPO."""
    ratios = jnp.exp(jnp.minimum(jnp.log(_tail(p)[1]) + p.held_out.log_weight, 30))
    return ratios.mean() * p.unit, jnp.zeros_like(p.weights)


def _log_peak(p: WeightedPredictive) -> Value:
    """The log of the predictive mixture's greatest density, by mean shift from its mean."""
    predictive = _predictive(p)
    predictive = replace(predictive, location=predictive.location - p.error[:, None])
    precisions = p.masses * (mix(predictive.scale, p.masses)[:, None] / predictive.scale) ** 2

    def shift(_: int, x: Array) -> Array:
        pulls = predictive.density(x) * precisions
        return (pulls * predictive.location).sum(1) / jnp.maximum(pulls.sum(1), 1e-30)

    mode = jax.lax.fori_loop(0, _MODE_STEPS, shift, jnp.zeros_like(p.error))
    peak = jnp.maximum(mix(predictive.density(mode), p.masses)[-1], 1e-30)
    return jnp.log(peak / p.unit).astype(p.weights.dtype), jnp.zeros_like(p.weights)


_ORDINATES = (Score("tail", _tail), Score("mills", _mills_ratio), Score("log_peak", _log_peak))


class Ordinates(NamedTuple):
    """Each observation under its predictive given all the others.

    Attributes:
        ratio: the CPO over the greatest value of that density.
        above: the probability of a higher value.
        tail: that of a value further from the mean on the same side, free of rounding.
    """

    log_cpo: Float[np.ndarray, " n"]
    ratio: Float[np.ndarray, " n"]
    above: Float[np.ndarray, " n"]
    tail: Float[np.ndarray, " n"]


@dataclass(frozen=True, eq=False)
class Deletions:
    """For each set V of sites left out, in the user's units.

    Attributes:
        outcomes: after repair, and `first_pass` before it.
        chains: the draws that were reweighted.
        log_likelihood: log f(y_V | y_T, θ) at each of them, with δ_V integrated out.
        kl: KL(p(θ | y) ‖ p(θ | y_T)), with δ in θ.
        problems: what was wrong with the refits' chains.
    """

    outcomes: Outcome
    first_pass: Outcome
    chains: Chains
    log_likelihood: Float[np.ndarray, "sets s"]
    kl: Float[np.ndarray, " sets"]
    repaired: list[int]
    unreliable: list[int]
    problems: list[str]

    def ordinates(self) -> Ordinates:
        """For single sites.

        A rare tail rests on a few of a refit's draws, just as the CPO does. It is then taken from
        the bridged CPO and the Mills ratio, whose mean under the whole posterior is tame.
        """
        log_score, tail, _, log_peak = self.outcomes.values.astype(float).T
        high, was_high = (each.sites.error[:, 0] < 0 for each in (self.outcomes, self.first_pass))
        rare = (
            np.isin(np.arange(len(tail)), self.repaired) & (tail < _RARE_TAIL) & (high == was_high)
        )
        tail = np.where(rare, np.exp(-log_score) * self.first_pass.values[:, 2], tail)
        ratio = np.exp(np.minimum(-log_score - log_peak, 0))
        return Ordinates(-log_score, ratio, np.where(high, tail, 1 - tail), tail)


def divergence(
    log_given: Float[np.ndarray, "sets s"], log_predictive: Float[np.ndarray, " sets"]
) -> Float[np.ndarray, " sets"]:
    """E log f(y_V | y_T, θ) − log p(y_V | y_T).

    Where the weights 1/f are even, their plain mean gives the second term. Most of its error then
    cancels with the first term's, which a KL of a thousandth needs.
    """

    def one(terms: np.ndarray, log_mean: float) -> float:
        terms = terms[np.isfinite(terms)].astype(float)
        if not terms.size:
            return np.nan
        if efficiency(-terms) > _EVEN_SHARE:
            log_mean = np.log(terms.size) - logsumexp(-terms)
        return np.maximum(terms.mean() - log_mean, 0)

    return np.array(list(map(one, log_given, log_predictive)))


class _SiteRefitter(Refitter):
    def outcomes(self, slots: Split, chains: Chains, rng: np.random.Generator) -> Outcome:
        """Copies of the site fill a chunk of splits, so that the first pass's programs serve.

        A site costs microseconds a draw, and compiling those programs again costs seconds.
        """
        copies = take(slots, np.zeros(min(self.model.n, _SITES_IN_A_CHUNK), int))
        given = (copies, self.request, self.reduction, rng)
        return take(score_splits(self.model, chains.draws, None, *given), slice(1))


def _reweight(job: Refitter, chains: Chains) -> tuple[Outcome, np.ndarray, np.ndarray]:
    """Every outcome, and log f(y_V | y_T, θ) with δ_V integrated out and at the draw's own."""
    model = job.model
    log_unit = np.log(np.asarray(model.unit))

    def reducer(held_out: HeldOut, some: Split) -> tuple[Outcome, np.ndarray, np.ndarray]:
        shift = some.scored.sum(1, keepdims=True) * log_unit
        integrated, own = (
            np.asarray(a - shift, np.float32)
            for a in (held_out.log_scored, held_out.log_scored_own)
        )
        return score_chunk(model, job.reduction, held_out, some), integrated, own

    rng = job.streams("deletion")
    return map_held_out(reducer, model, chains.draws, 1.0, job.slots, job.request, rng)


def _in_doubt(model: Model, outcomes: Outcome, log_likelihood: np.ndarray) -> np.ndarray:
    """The sets to refit. That is dear with a latent field, where only the usual doubts prompt it.

    Weights look even until their tail turns up, so the error that log-normal weights with the
    same spread would give is checked too.
    """
    draws, errors = log_likelihood.shape[1], np.nan_to_num(log_score_errors(outcomes), nan=np.inf)
    suspect = doubtful(outcomes, draws)
    if not model.latent:
        spread = np.nan_to_num(log_likelihood.var(1), nan=0).clip(max=50)
        suspect |= np.maximum(errors, np.sqrt(np.expm1(spread) / draws)) > _TOLERANCE
    return suspect


def _integrate(job: Refitter, suspects: list[int], outcomes: Outcome) -> set[int]:
    """Mend `outcomes` in place by quadrature, and return the sets that its nodes covered."""
    assert isinstance(job.model, LinearModel)
    sets, (patch, scouts, count) = np.array(suspects), find_posterior(job.model)
    integrand = LinearIntegrand(job.model, take(job.slots, sets), job.request, job.reduction)
    found = cover(integrand, len(sets), patch, scouts, count, job.streams("quadrature"))
    put(outcomes, sets[~found.doubtful], take(found.outcomes, ~found.doubtful))
    return set(sets[~found.doubtful].tolist())


def leave_out(
    model: Model,
    posterior: Chains,
    sampling: Sampling,
    key: PRNGKeyArray | int,
    groups: Splits | None = None,
    max_repairs: int | None = None,
) -> Deletions:
    """Leave out each group in turn; by default, each site.

    Args:
        posterior: chains given all the data, which `sampling` describes.
    """
    sets = ScoredSets.of(groups or Splits.unbuffered(model.n, np.arange(model.n)[:, None]))
    chains = thinned(posterior, 1 if model.latent else _THINNING)
    reduction = Reduction(() if groups else _ORDINATES, batch_count(*chains.shape))
    job = (Refitter if groups else _SiteRefitter)(
        model, sets, model.locate(sets.slots), sets.request(), reduction, sampling,
        Streams(key), model.n, {sampling.draws: posterior}, always_bridge=not model.latent,
        tempered=(posterior, 1.0),
    )  # fmt: skip
    first, log_likelihood, log_given = _reweight(job, chains)

    suspects = worst_first(job, first, _in_doubt(model, first, log_likelihood))
    outcomes, chosen, mended = jax.tree.map(np.array, first), suspects[:max_repairs], set()
    if chosen and spares_factorisations(model, sampling):
        mended = _integrate(job, chosen, outcomes)
    rest = [index for index in chosen if index not in mended]
    least = max(sampling.draws // _THINNING, _FEWEST_REFIT_DRAWS)
    refitted, problems = refit_splits(job, rest, outcomes, None, [least, 4 * least])
    mended |= refitted
    return Deletions(
        outcomes,
        first,
        chains,
        log_likelihood,
        divergence(log_given, -outcomes.values[:, 0]),
        repaired=sorted(mended),
        unreliable=sorted(set(suspects) - mended),
        problems=problems,
    )
