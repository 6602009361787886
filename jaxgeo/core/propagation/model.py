"""A latent Gaussian model, once each row's likelihood is a Gaussian term.

η_i = offset_i + x_iᵀβ + S(location of i) + e_i, where S has the covariance sill·R and e_i the
variance `nugget`. So z_i sees the trend and S with the precision w_i = τ_i/(1 + τ_i·nugget), and
the rows at a location see S together, with the precision W = Σ w_i. Let A be the n × l matrix
with A_il = √(w_i/W_l) where row i is at location l. Then w^½ z has the precision

    P = I − AAᵀ + A B⁻¹ Aᵀ − HHᵀ,

where B is that of `windows`, and the n × p matrix H integrates β out by Woodbury's identity.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgeo.core.models.families import Family
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.latent import latent_jitter
from jaxgeo.core.models.priors import Priors
from jaxgeo.core.numerics.linalg import cholesky, invert_lower, log_determinant
from jaxgeo.core.propagation.sites import Fit, Pseudo, Sites, first_sites, propagate
from jaxgeo.core.propagation.windows import Windows


class Posterior(NamedTuple):
    """β and the field, given the scalar parameters and the terms.

    Attributes:
        share: each row's entry in A, and `root` each location's W^½.
        whitener: U, where B⁻¹ = UUᵀ.
        leverage: H.
        beta: its mean. Its covariance is `beta_root`·`beta_root`ᵀ.
    """

    pseudo: Pseudo
    share: Float[Array, " n"]
    root: Float[Array, " l"]
    whitener: Float[Array, "windows w b"]
    leverage: Float[Array, "n p"]
    beta: Float[Array, " p"]
    beta_root: Float[Array, "p p"]


def white_variance(params: Params) -> Array:
    """Of e_i: the nugget, and the jitter that the sampled model has too."""
    return params["nugget"] + params["sill"] * latent_jitter()


class LatentGaussian(eqx.Module):
    """The log density of `family` must be concave in η. A position is the free scalars."""

    family: Family
    design: Float[Array, "n p"]
    offset: Float[Array, " n"]
    priors: Priors
    windows: Windows

    @property
    def n(self) -> int:
        return len(self.offset)

    @property
    def latent(self) -> bool:
        return True

    def finer(self) -> "LatentGaussian":
        """The same model with windows twice as wide."""
        return replace(self, windows=self.windows.doubled())

    def node_bytes(self) -> int:
        """The working memory of one position, roughly."""
        (count, width), block = self.windows.table.shape, self.windows.block
        return 32 * width * (count * block + width) + 1024 * self.n

    def precision_times(
        self, share: Array, whitener: Array, columns: Float[Array, "n q"]
    ) -> tuple[Float[Array, "n q"], Float[Array, "k q"]]:
        """(P + HHᵀ)·columns, and a matrix whose cross-product is columnsᵀ times that."""
        windows, share = self.windows, share[:, None]
        pooled = windows.total(share * columns)
        within = columns - share * pooled[windows.location]
        white = whitener.mT @ windows.gather(pooled)
        solved = within + share * windows.scatter(whitener @ white)[windows.location]
        return solved, jnp.concatenate([within, white.reshape(-1, columns.shape[1])])

    def conditioner(self, params: Params) -> Callable[[Sites], Posterior]:
        windows, factorise, p = self.windows, self.windows.factoriser(params), self.design.shape[1]
        prior = jnp.column_stack([self.priors.root, self.priors.target])

        def condition(sites: Sites) -> Posterior:
            weight = sites.precision / (1 + sites.precision * white_variance(params))
            scale, total = jnp.sqrt(weight), windows.total(weight)
            share, root = jnp.sqrt(weight / total[windows.location]), jnp.sqrt(total)
            whitener, log_det = factorise(root)
            columns = scale[:, None] * jnp.column_stack([self.design, sites.value - self.offset])
            solved, white = self.precision_times(share, whitener, columns)
            white = jnp.concatenate([white, prior])
            gram = white[:, :p].T @ white
            lower = cholesky(gram[:, :p])
            beta_root = invert_lower(lower).T if p else lower
            beta = beta_root @ (gram[:, p] @ beta_root)
            contrast, leverage = jnp.append(-beta, 1), solved[:, :p] @ beta_root
            own = windows.scatter((whitener**2).sum(2))[windows.location]
            diagonal = (1 - share**2) + share**2 * own - (leverage**2).sum(1)
            deviance = log_det + log_determinant(lower) + ((white @ contrast) ** 2).sum()
            pseudo = Pseudo(scale, solved @ contrast, diagonal, -deviance / 2)
            return Posterior(pseudo, share, root, whitener, leverage, beta, beta_root)

        return condition

    def first_sites(self, position: Float[Array, " d"]) -> Sites:
        return first_sites(self.family, self.priors.constrain(position)[0], self.offset)

    def fit(self, position: Float[Array, " d"], start: Sites) -> Fit:
        """Its `log_evidence` is the position's log posterior density, up to a constant."""
        params, log_prior = self.priors.constrain(position)
        condition, every = self.conditioner(params), jnp.ones(self.n, bool)
        fit = propagate(lambda sites: condition(sites).pseudo, self.family, params, start, every)
        return fit._replace(log_evidence=fit.log_evidence + log_prior)
