"""The Matérn correlation 2^(1-κ)/Γ(κ) u^κ K_κ(u)."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

_HALF_INTEGER_POLYNOMIALS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}


def matern(u: Float[Array, "..."], smoothness: ArrayLike) -> Float[Array, "..."]:
    return jnp.polyval(jnp.array(_HALF_INTEGER_POLYNOMIALS[smoothness]), u) * jnp.exp(-u)
