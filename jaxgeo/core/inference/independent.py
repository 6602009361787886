"""BlackJAX's independent Metropolis–Hastings kernel, over proposals that were evaluated at once."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def accept(key: Array, log_ratios: Float[Array, "chains steps"]) -> Int[Array, "chains steps"]:
    """Which of its own proposals each chain stands on after each step.

    A state is a proposal's number. Its density is the ratio of the target to the proposal, which is
    the target's density under the proposal's measure, so the kernel needs no further correction.
    """
    from blackjax import irmh  # Slow to import, and not needed once this program is cached.

    kernel, steps = irmh.build_kernel(), jnp.arange(log_ratios.shape[1])

    def chain(keys: Array, ratios: Float[Array, " steps"]) -> Int[Array, " steps"]:
        def move(state: tuple[Array, Array], turn: tuple[Array, Array]) -> tuple[tuple, Array]:
            state = kernel(turn[0], state, ratios.__getitem__, lambda _: turn[1])[0]
            return state, state[0]

        return jax.lax.scan(move, irmh.init(steps[0], ratios.__getitem__), (keys, steps))[1]

    return jax.vmap(chain)(jax.random.split(key, log_ratios.shape), log_ratios)
