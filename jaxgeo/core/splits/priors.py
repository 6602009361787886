"""The split priors of Lobo, Fonseca and Moura (2020), as traceable functions of a key.

Each gives (count, holdout) integers: the rows that each split holds out, in ascending order. The
commands draw from the same distributions with NumPy, since a seed of theirs must keep its splits.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxgeo.core.errors import InputError, check_count
from jaxgeo.core.numerics.guard import guarded
from jaxgeo.core.spatial.distance import length

_MOST_ENTRIES = 2**22


def _draw(
    key: PRNGKeyArray, priority: Callable[[PRNGKeyArray], Array], n: int, holdout: int, count: int
) -> Int[Array, "count holdout"]:
    """The rows of highest priority, a few splits at a time."""
    check_count("count", count)
    check_count("holdout", holdout)
    if holdout >= n:
        raise InputError(f"holdout must leave a row to train on, and it is {holdout} of {n}.")

    def one(key: PRNGKeyArray) -> Array:
        return jnp.sort(jax.lax.top_k(priority(key), holdout)[1])

    abreast = min(count, max(1, _MOST_ENTRIES // n))
    return jax.lax.map(one, jax.random.split(key, count), batch_size=abreast)


@guarded
def uniform_splits(
    key: PRNGKeyArray, n: int, holdout: int, count: int
) -> Int[Array, "count holdout"]:
    """Every set of `holdout` of the n rows is equally likely."""
    check_count("n", n)
    return _draw(key, lambda key: jax.random.permutation(key, n), n, holdout, count)


@guarded
def distance_splits(
    key: PRNGKeyArray, xy: Float[ArrayLike, "n d"], holdout: int, count: int
) -> Int[Array, "count holdout"]:
    """Training sets that spread over the region, at a cost of n² a split.

    The first training site is uniform. Each next one is drawn with probability proportional to its
    distance from the nearest already chosen, and the sites left at the end are held out.
    """
    if np.ndim(xy) != 2:
        raise InputError(f"xy must have shape (n, d), not {np.shape(xy)}.")
    given = xy if isinstance(xy, jax.Array) else np.asarray(xy)
    points, n = jnp.asarray(given - given.mean(0)), len(given)

    def gaps_left(key: PRNGKeyArray) -> Array:
        def choose(gaps: Array, uniform: Array) -> tuple[Array, None]:
            totals = jnp.where(jnp.isinf(gaps), 1, gaps).cumsum()
            site = jnp.argmax((totals > uniform * totals[-1]) & (gaps > 0))
            # The floor makes duplicates of chosen sites come last, in a uniform order.
            reach = jnp.maximum(length(points - points[site]), 1e-25)
            return jnp.minimum(gaps, reach).at[site].set(0), None

        uniforms = jax.random.uniform(key, (n - holdout,), points.dtype)
        return jax.lax.scan(choose, jnp.full(n, jnp.inf, points.dtype), uniforms)[0]

    return _draw(key, gaps_left, n, holdout, count)


@guarded
def stratified_splits(
    key: PRNGKeyArray, strata: Int[ArrayLike, " n"], holdout: int | Sequence[int], count: int
) -> Int[Array, "count holdout"]:
    """Hold out a fixed number of each stratum's rows, uniformly.

    Args:
        strata: each row's stratum, numbered from 0.
        holdout: a number for each stratum, or a total to share out in proportion to their sizes.
            A stratum with too few rows is an error; if `strata` is traced, every row is then −1,
            which the estimators score as NaN.
    """
    labels = jnp.asarray(strata)
    if labels.ndim != 1 or not jnp.issubdtype(labels.dtype, jnp.integer):
        raise InputError("strata must give each row a whole number, counted from 0.")
    n = len(labels)
    sizes, total = jnp.bincount(labels, length=n), int(np.sum(holdout))
    if np.ndim(holdout):
        for size in np.ravel(holdout).tolist():
            check_count("holdout", size, least=0)
        wanted = jnp.zeros(n, int).at[: np.size(holdout)].set(np.asarray(holdout)[:n])
    else:
        check_count("holdout", holdout)
        exact = sizes * (total / n)
        places = jnp.argsort(jnp.argsort(jnp.floor(exact) - exact))
        wanted = jnp.floor(exact).astype(int) + (places < total - jnp.floor(exact).sum())
    possible = (wanted <= sizes).all() & (labels >= 0).all() & (labels < n).all()
    if not isinstance(possible, jax.core.Tracer) and not possible:
        found = np.trim_zeros(np.asarray(sizes), "b")
        raise InputError(
            f"Cannot hold out {holdout} from strata of sizes {found}. "
            "Number the strata from 0, and ask for no more rows than each has."
        )

    def chosen(key: PRNGKeyArray) -> Array:
        order = jnp.lexsort((jax.random.permutation(key, n), labels))
        place = jnp.argsort(order) - (sizes.cumsum() - sizes)[labels]
        return (place < wanted[labels]).astype(jnp.int32)

    return jnp.where(possible, _draw(key, chosen, n, total, count), -1)
