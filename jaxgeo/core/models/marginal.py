"""The marginal likelihood of some rows at a node, with β and the scale w integrated out.

With G = ZᵀK⁻¹Z for Z = [X y] on n rows, and a prior N(b₀, P⁻¹) for β, eliminating β from
G/w + [I b₀]ᵀP[I b₀] leaves its posterior precision A, its mean, and a sum of squares S:

    log f(y | K, w) = −(n log 2πw + log |K| + log |A| + S) / 2 + constant.

That needs no matrix of the rows' size. The integral over t = log w is a short trapezoid rule about
its own mode. Every array here has nodes on its last axes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxgeo.core.models.covariance import Gram
from jaxgeo.core.models.priors import Priors
from jaxgeo.core.models.scale_prior import ScalePrior
from jaxgeo.core.numerics.special import normal_log_density

_DIFFERENCE = 0.1
_WIDEST_STEP, _SPAN = 1.5, 11.0


class Trend(NamedTuple):
    """The posterior of β given w: β = mean + rootᵀξ for a standard normal ξ."""

    mean: Float[Array, "p *nodes"]
    root: Float[Array, "p p *nodes"]
    log_det: Float[Array, "*nodes"]
    squares: Float[Array, "*nodes"]


class Slices(NamedTuple):
    """The integral over t, as j terms on the second axis from the end.

    Attributes:
        log_terms: their sum over j is the marginal likelihood of the node, less its own prior.
        strained: the rule is too coarse or too short for this integrand.
    """

    t: Float[Array, "... j m"]
    log_terms: Float[Array, "... j m"]
    trend: Trend
    strained: Array

    @property
    def log_total(self) -> Float[Array, "... 1 m"]:
        return logsumexp(self.log_terms, -2, keepdims=True)


def _lifted(matrix: Array, like: Array) -> Array:
    return matrix.reshape(*matrix.shape, *[1] * (like.ndim - matrix.ndim))


def combine(columns: Float[Array, "q *any"], beta: Float[Array, "p *any"]) -> Array:
    """The last column less β times the others: y − Xβ, for anything linear in Z."""
    return sum((-column * b for column, b in zip(columns[:-1], beta, strict=True)), columns[-1])


def squares(matrix: Float[Array, "q q *nodes"], beta: Float[Array, "p *nodes"]) -> Array:
    """(y − Xβ)ᵀK⁻¹(y − Xβ), from G."""
    return jnp.maximum(combine(jnp.stack([combine(row, beta) for row in matrix]), beta), 0)


def trend_given(priors: Priors, matrix: Float[Array, "q q *nodes"], t: Array) -> Trend:
    """By Gaussian elimination beside an identity, which becomes the inverse Cholesky factor."""
    prior, p = jnp.column_stack([priors.root, priors.target]), len(matrix) - 1
    table = matrix * jnp.exp(-t) + _lifted((prior[:, :, None] * prior[:, None]).sum(0), matrix)
    identity = _lifted(jnp.eye(p + 1, p, dtype=table.dtype), table)
    table = jnp.concatenate([table, jnp.broadcast_to(identity, (p + 1, p, *table.shape[2:]))], 1)
    rows, log_det = [table[:0, :p]], jnp.zeros_like(table[0, 0])
    for _ in range(p):
        row = table[0] * jax.lax.rsqrt(table[0, 0])
        rows.append(row[None, -p:])
        log_det += jnp.log(table[0, 0])
        table = table[1:, 1:] - row[1 : len(table), None] * row[1:]
    return Trend(-table[0, 1:], jnp.concatenate(rows), log_det, table[0, 0])


def scale_mode(
    priors: Priors, prior: ScalePrior, gram: Gram, start: Array, rounds: int
) -> tuple[Array, Array]:
    """The mode of t, and its standard deviation.

    With β at its mean, the likelihood is an inverse gamma in w. Newton's step is taken in 1/w,
    which is exact if the prior is one too.
    """

    def improve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        trend = trend_given(priors, gram.matrix, state[0])
        from_prior = sum(
            ((trend.root * _lifted(row[None], trend.root)).sum(1) ** 2).sum(0)
            for row in priors.root
        )
        shape = jnp.maximum(gram.size - len(trend.mean) + from_prior, 0.5) / 2
        rate = jnp.maximum(squares(gram.matrix, trend.mean), 1e-30) / 2
        t = jnp.where(state[1] > 0, state[0], jnp.log(rate / shape))
        low, middle, high = (prior.log_density(t + d) for d in (-_DIFFERENCE, 0, _DIFFERENCE))
        pull = rate * jnp.exp(-t)
        slope = pull - shape + (high - low) / (2 * _DIFFERENCE)
        bend = pull + jnp.maximum(2 * middle - low - high, 0) / _DIFFERENCE**2
        shrink = jnp.clip(1 - slope / bend, 0.05, 20)
        return t - jnp.log(shrink), jax.lax.rsqrt(jnp.maximum(bend * shrink, 0.5))

    start = jnp.broadcast_to(start, gram.log_det.shape)
    return jax.lax.stop_gradient(
        jax.lax.fori_loop(0, rounds, improve, (start, jnp.zeros_like(start)))
    )


def slices(
    priors: Priors,
    prior: ScalePrior | None,
    gram: Gram,
    mode: tuple[Array, Array],
    points: int,
    further: tuple[Array, int] | None = None,
) -> Slices:
    """The rule t = mode + 3(exp(sd·z/3) − 1) for evenly spaced z, whose skew is an inverse gamma's.

    Args:
        further: a t to reach beyond the rule's own end, and how many more points to do it with.
            They add no mass, but carry the density of an observation far out in the tail.
    """
    centre, sd = mode
    step = min(_WIDEST_STEP, _SPAN / (points + 1))
    z = jnp.asarray(step * (np.arange(points) - (points - 1) / 2), sd.dtype)[:, None]
    spacing = jnp.full_like(z, step)
    if further is not None:
        end = 3 / sd * jnp.log1p(jnp.maximum(further[0] - centre, 0) / 3) + 4
        wide = jnp.maximum((end - z[-1]) / further[1], step)
        beyond = jnp.arange(1 - points, further[1] + 1, dtype=sd.dtype)[:, None]
        spacing = jnp.where(beyond > 0, wide, step)
        z = z[-1] + beyond * spacing
    if prior is None:
        t = jnp.zeros_like(centre + z)
        log_terms = t - float(np.log(t.shape[-2]))
    else:
        t = centre + 3 * jnp.expm1(sd * z / 3)
        log_terms = prior.log_density(t) + sd * z / 3 + jnp.log(spacing * sd)
    trend = trend_given(priors, gram.matrix, t)
    log_det = gram.log_det + gram.size * t + trend.log_det
    log_terms += normal_log_density(trend.squares, log_det, gram.size)

    weights = jax.nn.softmax(log_terms, -2)
    mean = (weights * z).sum(-2, keepdims=True)
    variance = (weights * (z - mean) ** 2).sum(-2, keepdims=True)
    reach = step * (points + 1) / 2
    sound = (abs(mean) + 3.2 * jnp.sqrt(variance) < reach) & (variance > (0.5 * step) ** 2)
    return Slices(t, log_terms, trend, ~sound & (prior is not None))
