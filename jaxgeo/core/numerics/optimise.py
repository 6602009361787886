"""Minimisation by L-BFGS, from Optax."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

_MOST_HALVINGS = 30
_SUFFICIENT_DECREASE = 1e-4


def minimise(
    function: Callable[[Array], Array],
    start: Float[Array, " d"],
    *,
    steps: int = 200,
    tolerance: float = 1e-6,
    longest_step: float = 2.0,
) -> tuple[Float[Array, " d"], Float[Array, ""]]:
    """The minimiser and the minimum; stops once no gradient exceeds `tolerance`.

    The line search backtracks inside the one loop, so that `function` compiles once, and treats
    NaN as too long a step. A start where `function` is not finite gives an infinite minimum.

    Args:
        steps: most evaluations of the gradient.
        longest_step: in any coordinate, to begin with; it grows while steps keep succeeding.
    """
    preconditioner = optax.scale_by_lbfgs(memory_size=10)
    fresh = preconditioner.init(start)

    def advance(state: dict[str, Any]) -> dict[str, Any]:
        step = state["direction"] * 0.5 ** state["halvings"]
        point = state["point"] + step
        value, gradient = jax.value_and_grad(function)(point)
        target = state["value"] + _SUFFICIENT_DECREASE * step @ state["gradient"]
        success = (value <= target) & jnp.isfinite(value + gradient.sum())

        # Without positive curvature along the step, the memory would point uphill.
        convex = step @ (gradient - state["gradient"]) > 0
        memory = optax.tree_utils.tree_where(convex, state["memory"], fresh)
        newton, memory = preconditioner.update(gradient, memory, point)
        newton = jnp.where(convex & (newton @ gradient > 0), newton, gradient / 1e-3)
        reach = jnp.maximum(2 * jnp.abs(step).max(), jnp.where(convex, longest_step, 0.25))
        moved = {
            "point": point,
            "value": value,
            "gradient": gradient,
            "direction": -newton * jnp.minimum(1, reach / jnp.abs(newton).max()),
            "memory": memory,
            "halvings": jnp.zeros_like(state["halvings"]),
            "count": state["count"],
            "done": (jnp.abs(gradient).max() <= tolerance) | (value == state["value"]),
        }
        halved = {**state, "halvings": state["halvings"] + 1}
        halved["done"] = (halved["halvings"] > _MOST_HALVINGS) | jnp.isinf(state["value"])
        return {**optax.tree_utils.tree_where(success, moved, halved), "count": state["count"] + 1}

    state = {
        "point": start,
        "value": jnp.array(jnp.inf, start.dtype),
        "gradient": jnp.zeros_like(start),
        "direction": jnp.zeros_like(start),
        "memory": fresh,
        "halvings": jnp.zeros((), start.dtype),
        "count": jnp.array(0),
        "done": jnp.array(False),
    }
    state = jax.lax.while_loop(lambda s: ~s["done"] & (s["count"] < steps), advance, state)
    return state["point"], state["value"]
