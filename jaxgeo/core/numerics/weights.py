"""Importance weights, on NumPy or JAX arrays."""

from jaxtyping import Float

from jaxgeo.core.numerics.arrays import AnyArray, namespace


def normalised(log_weights: Float[AnyArray, "... s"]) -> Float[AnyArray, "... s"]:
    """Weights that sum to one on the last axis. What is not finite gets none."""
    xp = namespace(log_weights)
    log_weights = xp.where(xp.isfinite(log_weights), log_weights, -1e30)
    weights = xp.exp(log_weights - log_weights.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def effective_size(weights: Float[AnyArray, "... s"]) -> Float[AnyArray, "..."]:
    """1 / Σ w², for weights that sum to one (Kong 1992)."""
    return 1 / (weights**2).sum(-1)


def efficiency(log_weights: AnyArray) -> AnyArray:
    """The effective size as a share of the whole; 0 if no point has any weight."""
    size = effective_size(normalised(log_weights.ravel()))
    return namespace(log_weights).isfinite(log_weights).any() * size / log_weights.size


def moments(
    positions: Float[AnyArray, "s d"], weights: Float[AnyArray, " s"]
) -> tuple[Float[AnyArray, " d"], Float[AnyArray, "d d"]]:
    """The weighted mean and covariance."""
    mean = (weights[:, None] * positions).sum(0)
    apart = positions - mean
    return mean, (weights[:, None, None] * apart[:, :, None] * apart[:, None]).sum(0)
