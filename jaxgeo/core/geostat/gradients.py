"""The gradient of a Gaussian field, given noisy values (Banerjee and Gelfand 2006)."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgeo.core.errors import InputError
from jaxgeo.core.models.dense import with_nugget
from jaxgeo.core.numerics.linalg import cholesky, solve_lower
from jaxgeo.core.spatial.correlation import Correlation


def curvature(correlation: Correlation) -> float:
    """−ρ″(0), which is finite just where the field has a gradient in mean square."""
    if correlation.family == "gaussian":
        return 2.0
    if correlation.family == "matern" and (correlation.smoothness or 0) > 1:
        return 0.5 / ((correlation.smoothness or 0) - 1)
    kind = correlation.family + f" of smoothness {correlation.smoothness}" * bool(
        correlation.smoothness
    )
    raise InputError(
        f"A field whose correlation is {kind} is too rough to have a gradient. Use --correlation "
        "gaussian, or matern with a smoothness above 1, such as --fix smoothness=1.5."
    )


def field_gradient(
    correlation: Correlation,
    params: Mapping[str, Array],
    points: Float[Array, "n d"],
    residual: Float[Array, " n"],
    places: Float[Array, "m d"],
    axes: Float[Array, "m 2 d"],
) -> tuple[Float[Array, "m 2"], Float[Array, "m 2 2"]]:
    """The mean and covariance of ∇S at each place, along its two orthonormal axes.

        E ∇S = GᵀΣ⁻¹r,    Var ∇S = −σ²ρ″(0)/φ² I − GᵀΣ⁻¹G

    r is the response less its trend, Σ its covariance, and row i of G the gradient of
    σ²ρ(|s − sᵢ|/φ) with respect to the place s.
    """
    lower = cholesky(with_nugget(correlation.matrix(points, points, params), params))

    def along(axis: Float[Array, "m d"]) -> Float[Array, "n m"]:
        _, slope = jax.jvp(lambda s: correlation.matrix(points, s, params), (places,), (axis,))
        return solve_lower(lower, params["sill"] * slope)

    white = jnp.stack([along(axes[:, 0]), along(axes[:, 1])])
    prior = params["sill"] * curvature(correlation) / params["range"] ** 2 * jnp.eye(2)
    explained = (white[:, None] * white).sum(2).transpose(2, 0, 1)
    return (solve_lower(lower, residual) @ white).T, prior - explained
