"""The Gaussian and Student-t models as y | β, w ~ N(Xβ, w·K), where only K needs a factorisation.

A *node* fixes K. What is left of the prior is a density h(t) of t = log w:

- If sill and nugget are both free, K = (1 − s)R + sI and a node holds logit s, so the Gaussian
  model's w is their sum.
- A t vector is a normal one over √λ, with λ ~ Gamma(ν/2, ν/2). So Student-t's w is that sum over λ,
  and λ and ν are summed out of h on a grid.
- If either variance is fixed, or a prior is the user's own, a node holds every scalar and K = Σ.
  Then the Gaussian model's w is 1, and Student-t's is 1/λ.
"""

import math
from abc import abstractmethod
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float

from jaxgeo.core.models.distributions import Given
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.priors import Priors

_VARIANCES = ("sill", "nugget")
# Grids of log λ, of t about a node's own guess, and of ν's coordinate. Sinh makes the first two
# fine in the middle and far-reaching.
_LOG_PRECISIONS = 0.05 * np.sinh(0.16 * np.arange(-46, 34))
_TABLE_SCALE, _TABLE_STEP, _TABLE_HALF = 0.5, 0.18, 24
_DF_COORDINATES = np.arange(-4.5, 9, 0.1)


def _has_free_scale(priors: Priors) -> bool:
    own = any(isinstance(priors.scalars.get(name), Given) for name in (*_VARIANCES, "df"))
    return all(name in priors.scalars for name in _VARIANCES) and not own


def _at_nodes(priors: Priors) -> Priors:
    """The priors of the scalars that a node holds as they are."""
    dropped = (*_VARIANCES, "df") * _has_free_scale(priors)
    return replace(priors, scalars={k: v for k, v in priors.scalars.items() if k not in dropped})


def node_coordinates(priors: Priors) -> Float[np.ndarray, "d free"]:
    """The matrix that takes a sampler's free coordinates to a node's."""
    names = np.array(priors.coordinates, str)
    rows = [names == name for name in _at_nodes(priors).coordinates]
    rows += [1.0 * (names == "nugget") - (names == "sill")] * _has_free_scale(priors)
    return np.array(rows, float).reshape(len(rows), len(names))


def node_parameters(priors: Priors, position: Float[Array, " d"]) -> tuple[Params, Array]:
    """The parameters of K at a node, and the log prior of those that h does not cover."""
    if not _has_free_scale(priors):
        return priors.constrain(position)
    params, log_prior = _at_nodes(priors).constrain(position[:-1])
    shares = {"sill": jax.nn.sigmoid(-position[-1]), "nugget": jax.nn.sigmoid(position[-1])}
    return params | shares, log_prior


def _log_gamma_density(x: Array, df: Array) -> Array:
    """Of x = log λ. Stirling's series keeps the constant's digits where ν is large."""
    a = df / 2
    small = jnp.minimum(a, 12)
    direct = small * (jnp.log(small) - 1) - gammaln(small)
    constant = jnp.where(a > 12, jnp.log(a / (2 * math.pi)) / 2 - 1 / (12 * a), direct)
    return constant - a * (jnp.expm1(x) - x)


class ScalePrior(eqx.Module):
    """h at one node. Stacked on a last axis, it serves many."""

    @abstractmethod
    def log_density(self, t: Array) -> Array: ...

    def mixing(self, t: Array) -> tuple[Array, Array] | None:
        """For Student-t, a draw of ν and of log λ given t."""
        return None


class _Variances(ScalePrior):
    sill: Array
    nugget: Array
    priors: dict[str, object]

    def log_density(self, t: Array) -> Array:
        w = jnp.exp(t)
        terms = (self.priors[k].log_density(getattr(self, k) * w) for k in _VARIANCES)  # type: ignore[attr-defined]
        return sum(terms, 2 * t + jnp.log(self.sill * self.nugget))


class _Precision(ScalePrior):
    df: Array

    def log_density(self, t: Array) -> Array:
        return _log_gamma_density(-t, self.df)

    def mixing(self, t: Array) -> tuple[Array, Array]:
        return self.df, -t


class _Table(ScalePrior):
    """h at t = centre + scale·sinh(step·i), with a draw of ν and log λ for each i."""

    centre: Array
    heights: Float[Array, "i *nodes"]
    df: Float[Array, "i *nodes"]
    log_precision: Float[Array, "i *nodes"]

    def _place(self, t: Array) -> Array:
        steps = jnp.arcsinh((t - self.centre) / _TABLE_SCALE) / _TABLE_STEP
        return jnp.clip(steps + _TABLE_HALF, 1, 2 * _TABLE_HALF - 1.001)

    def _rows(self, column: Array, index: Array) -> Array:
        count = self.centre.size
        node = np.arange(count, dtype=np.int32).reshape(self.centre.shape)
        return column.ravel().at[index.astype(jnp.int32) * count + node].get(mode="clip")

    def log_density(self, t: Array) -> Array:
        """The cubic through the four nearest entries."""
        index, f = jnp.divmod(self._place(t), 1)
        a, b, c, d = (self._rows(self.heights, index + step) for step in (-1, 0, 1, 2))
        outer = f * (f - 1) * (d * (f + 1) - a * (f - 2)) / 6
        return outer + (f + 1) * (f - 2) * (b * (f - 1) - c * f) / 2

    def mixing(self, t: Array) -> tuple[Array, Array]:
        index = jnp.round(self._place(t))
        return self._rows(self.df, index), self._rows(self.log_precision, index)


def _mixing_masses(priors: Priors, like: Array) -> tuple[Float[Array, " v"], Float[Array, "x v"]]:
    """A grid of ν, and the log prior mass of each pair of log λ and ν."""
    df, log_mass = priors.fixed.get("df"), jnp.zeros(1, like.dtype)
    if df is None:
        df, log_mass = priors.scalars["df"].constrain(jnp.asarray(_DF_COORDINATES, like.dtype))
        log_mass += priors.scalars["df"].log_density(df)
    df, x = jnp.atleast_1d(df), _LOG_PRECISIONS.astype(like.dtype)[:, None]
    masses = _log_gamma_density(x, df) + np.log(0.16 * np.hypot(0.05, x))
    # Where ν is large the density is a spike, which the grid does not resolve but does contain.
    return df, masses - jnp.where(df > 10, logsumexp(masses, 0), 0) + log_mass


def _pick(log_masses: Float[Array, "i k"], uniform: Array) -> Array:
    below = jax.nn.softmax(log_masses).cumsum(-1) < uniform
    return jnp.minimum(below.sum(-1), log_masses.shape[-1] - 1)


def scale_prior(
    model: LinearModel, params: Params, guess: Array, uniforms: Float[Array, " 2"]
) -> ScalePrior | None:
    """h at a node whose t is about `guess`; `None` if w is 1."""
    priors, heavy = model.priors, "df" in model.scalars
    if not _has_free_scale(priors):
        return _Precision(params["df"]) if heavy else None
    variances = _Variances(
        params["sill"], params["nugget"], {name: priors.scalars[name] for name in _VARIANCES}
    )
    if not heavy:
        return variances
    df, log_masses = _mixing_masses(priors, guess)
    offsets = _TABLE_SCALE * np.sinh(_TABLE_STEP * np.arange(-_TABLE_HALF, _TABLE_HALF + 1))
    x = jnp.asarray(_LOG_PRECISIONS, guess.dtype)
    terms = variances.log_density(guess + offsets.astype(x.dtype)[:, None] + x)
    terms = jnp.maximum(terms, -1e20) + logsumexp(log_masses, 1)
    chosen = _pick(terms, uniforms[0])
    return _Table(guess, logsumexp(terms, 1), df[_pick(log_masses, uniforms[1])][chosen], x[chosen])
