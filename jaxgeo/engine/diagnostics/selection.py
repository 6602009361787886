"""Choose a training set: drop the least influential site, take the rest as the data, and repeat.

One inversion a draw gives every site's influence. Dropping site j is then the downdate
Q − Q_j Q_jᵀ / Q_jj, which needs only Q's diagonal, Qr and the column Q_j. Columns are kept for a
shortlist of likely sites, so that memory does not grow as draws × n². When the best site is not
among them the inversion is done again, so the shortlist never changes the path.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxgeo.core.models.covariance import Terms
from jaxgeo.core.models.dense import invert
from jaxgeo.core.models.interface import Params, Split
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.numerics.batching import call, to_host
from jaxgeo.core.numerics.blocks import padded
from jaxgeo.core.numerics.linalg import cholesky, solve_lower
from jaxgeo.core.numerics.weights import efficiency
from jaxgeo.core.progress import announce, listening
from jaxgeo.core.random import Streams
from jaxgeo.engine.diagnostics.draws import mixing_roots, rescaled, thinned
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import refits
from jaxgeo.runtime.mapping import map_items
from jaxgeo.runtime.resources import array_budget

_LONGEST_SHORTLIST = 32
_LEAST_ESS_SHARE = 0.5
_THINNING = 4


class Precision(NamedTuple):
    """One draw's Σ_TT⁻¹, as far as dropping a shortlisted site needs it."""

    terms: Terms
    diagonal: Float[Array, " n"]
    gradient: Float[Array, " n"]
    columns: Float[Array, "b n"]


class Survey(NamedTuple):
    """Each training site's influence and log CPO, given the other training sites.

    Attributes:
        log_given: log f(y_i | the other training sites, θ) at each draw.
    """

    kl: Float[Array, " n"]
    log_cpo: Float[Array, " n"]
    log_given: Float[Array, "s n"]


def _moments(model: LinearModel, params: Params) -> tuple[Array, Array]:
    """y − Xβ and its scale matrix."""
    roots = mixing_roots(model, params)
    return model.residual(params), rescaled(model, params)[1] / (roots[:, None] * roots)


def precision_of(shared: tuple[LinearModel, Array, Array], params: Params) -> Precision:
    model, kept, shortlist = shared
    residual, matrix = _moments(model, params)
    terms, (precision, gradient) = invert(padded(matrix, kept), residual * kept)
    return Precision(terms, jnp.diagonal(precision), gradient, precision[shortlist])


def _without_each(q: Precision) -> Terms:
    quadratic = jnp.maximum(q.terms.quadratic - q.gradient**2 / q.diagonal, 0)
    return Terms(q.terms.log_det + jnp.log(q.diagonal), quadratic)


def drop(precisions: Precision, shortlist: Int[Array, " b"], site: Array) -> Precision:
    def one(q: Precision) -> Precision:
        column = q.columns[jnp.argmax(shortlist == site)]
        scaled = column / column[site]
        return Precision(
            jax.tree.map(lambda terms: terms[site], _without_each(q)),
            q.diagonal - scaled * column,
            q.gradient - scaled * q.gradient[site],
            q.columns - scaled[shortlist, None] * column,
        )

    return jax.vmap(one)(precisions)


def survey(
    model: LinearModel, draws: Params, precisions: Precision, kept: Array, log_weights: Array
) -> Survey:
    """Draws whose factorisation failed get no weight."""

    def given_the_rest(params: Params, q: Precision) -> Array:
        whole = model.log_density(params, q.terms, kept.sum())
        return whole - model.log_density(params, _without_each(q), kept.sum() - 1)

    log_given = jnp.where(kept, jax.vmap(given_the_rest)(draws, precisions), 0)
    valid = jnp.isfinite(log_given).all(1, keepdims=True)
    log_given = jnp.where(valid, log_given, 0)
    log_weights = jax.nn.log_softmax(jnp.where(valid, log_weights[:, None], -jnp.inf), axis=0)
    mean = (jnp.exp(log_weights) * log_given).sum(0)
    kl = logsumexp(log_weights - (log_given - mean), 0)
    return Survey(
        jnp.where(kept, jnp.maximum(kl, 0), jnp.inf),
        mean - kl,
        jnp.where(valid, log_given, jnp.inf),
    )


def nested_log_likelihoods(shared: tuple[LinearModel, Array], params: Params) -> Array:
    """log f of the first 1, 2, … n sites in some order, which one Cholesky factor holds."""
    model, order = shared
    residual, matrix = _moments(model, params)
    lower = cholesky(matrix[order][:, order])
    squares = solve_lower(lower, residual[order]) ** 2
    terms = Terms(2 * jnp.log(jnp.diagonal(lower)).cumsum(), squares.cumsum())
    return model.log_density(params, terms, jnp.arange(1, model.n + 1))


class Selection(NamedTuple):
    """The sites dropped one at a time, and how far each removal moved the posterior.

    Attributes:
        sites: in the order dropped; fewer than were asked for if every factorisation failed.
        kl: the influence of each on the posterior given the sites that remained until then.
        kl_total: KL(p(θ | y) ‖ p(θ | y_T)) after each removal.
        refreshed: the numbers of removals after which new chains were run.
        problems: what was wrong with those chains.
    """

    sites: Int[np.ndarray, " steps"]
    kl: Float[np.ndarray, " steps"]
    kl_total: Float[np.ndarray, " steps"]
    refreshed: list[int]
    problems: list[str]


@dataclass
class _Path:
    """The removals so far, and weighted draws from the posterior given the sites that remain."""

    model: LinearModel
    steps: int
    draws: dict[str, np.ndarray]
    log_weights: Float[np.ndarray, " s"]
    sites: list[int] = field(default_factory=list)
    kl: list[float] = field(default_factory=list)
    log_cpo: list[float] = field(default_factory=list)

    @property
    def kept(self) -> Bool[np.ndarray, " n"]:
        return np.isin(np.arange(self.model.n), self.sites, invert=True)

    @property
    def decayed(self) -> bool:
        return efficiency(self.log_weights) < _LEAST_ESS_SHARE

    def advance(self, guess: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """Drop what one inversion allows, and return the influences that were last seen."""
        model, count = self.model, len(self.log_weights)
        width = np.clip(array_budget() // (40 * count * model.n), 1, _LONGEST_SHORTLIST)
        shortlist = np.argsort(np.where(self.kept, guess, np.inf), kind="stable")[:width]
        shared = (model, self.kept, shortlist)
        precisions = map_items(precision_of, shared, self.draws, item_bytes=model.draw_bytes())
        while True:
            found = to_host(
                call(survey, model, self.draws, precisions, self.kept, self.log_weights)
            )
            influence = found.kl if self.sites else guess
            site = int(np.argmin(influence))
            if site not in shortlist or np.isnan(found.kl).any():
                return found.kl
            self.sites.append(site)
            self.kl.append(influence[site])
            self.log_cpo.append(found.log_cpo[site])
            self.log_weights = self.log_weights - found.log_given[:, site]
            if len(self.sites) == self.steps or self.decayed:
                return found.kl
            precisions = call(drop, precisions, shortlist, site)

    def refresh(self, sampling: Sampling, rng: np.random.Generator) -> list[str]:
        """Run new chains, and say what is wrong with them. Padding keeps their shapes alike."""
        rows = np.pad(np.array(self.sites, np.int32), (self.steps - len(self.sites), 0))[None]
        left_out = np.arange(self.steps, 0, -1)[None] <= len(self.sites)
        target = refits(Split(rows, left_out, left_out), self.model.n)
        chains = sample(self.model, target, sampling, [rng])[0]
        self.draws, self.log_weights = chains.draws, np.zeros(chains.pivots.size)
        return chains.problems()

    def total_divergence(self, posterior: Chains) -> Float[np.ndarray, " steps"]:
        """By the chain rule, log p(y_V | y_T) is the sum of the steps' log CPOs."""
        order = np.array([*np.flatnonzero(self.kept), *self.sites[::-1]])
        nested = map_items(
            nested_log_likelihoods,
            (self.model, order),
            posterior.draws,
            item_bytes=self.model.draw_bytes(),
        ).astype(float)
        means = nested[np.isfinite(nested).all(1)].mean(0)[::-1]
        return np.maximum(means[0] - means[1 : len(self.sites) + 1] - np.cumsum(self.log_cpo), 0)


def select(
    model: LinearModel,
    posterior: Chains,
    influence: Float[np.ndarray, " n"],
    steps: int,
    sampling: Sampling,
    key: PRNGKeyArray | int,
) -> Selection:
    """Drop `steps` sites, refreshing the draws whenever their weights have decayed by half.

    Args:
        influence: each site's KL given all the data, which decides the first step.
    """
    chains, streams = thinned(posterior, _THINNING), Streams(key)
    sampling = replace(sampling, draws=chains.shape[1])
    path = _Path(model, steps, chains.draws, np.zeros(chains.pivots.size))
    refreshed, problems = [], []
    while len(path.sites) < steps and not np.isnan(influence).any():
        announce("selecting", len(path.sites), steps)
        with listening(None):
            if path.decayed:
                refreshed.append(len(path.sites))
                problems += path.refresh(sampling, streams("refresh", len(path.sites)))[:1]
            influence = path.advance(influence)
    announce("selecting", steps, steps)
    total = path.total_divergence(chains)
    return Selection(np.array(path.sites, int), np.array(path.kl), total, refreshed, problems)
