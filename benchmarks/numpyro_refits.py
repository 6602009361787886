"""The usual way to cross-validate: one NumPyro NUTS fit for each split, compiled once."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy.spatial.distance import cdist, pdist

from jaxgeo.core.numerics.precision import using_precision


def _covariance(distances: jax.Array, draw: dict[str, jax.Array]) -> jax.Array:
    nugget = jnp.eye(len(distances)) / draw["nugget_precision"]
    return jnp.exp(-distances / draw["range"]) / draw["sill_precision"] + nugget


def _model(distances: jax.Array, y: jax.Array, median: float) -> None:
    """The Gaussian model with a constant mean, under the `paper` priors."""
    mean = numpyro.sample("mean", dist.Normal(0, 100))
    draw = {
        "sill_precision": numpyro.sample("sill_precision", dist.Gamma(0.1, 0.1)),
        "nugget_precision": numpyro.sample("nugget_precision", dist.Gamma(0.1, 0.1)),
        "range": numpyro.sample("range", dist.Exponential(2.3 / median)),
    }
    numpyro.sample("y", dist.MultivariateNormal(mean, _covariance(distances, draw)), obs=y)


def refit(coords: np.ndarray, y: np.ndarray, splits: list[list[int]]) -> dict[str, list[float]]:
    """The seconds that each split's fit takes after compiling, and its log score."""
    distances, median = cdist(coords, coords), float(np.median(pdist(coords)))

    def fit(key: jax.Array, distances: jax.Array, y: jax.Array) -> dict[str, jax.Array]:
        kernel = NUTS(_model, dense_mass=True)
        mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)
        mcmc.run(key, distances, y, median)
        return mcmc.get_samples()

    @jax.jit
    def log_likelihoods(
        draws: dict[str, jax.Array], distances: jax.Array, y: jax.Array
    ) -> jax.Array:
        def one(draw: dict[str, jax.Array]) -> jax.Array:
            return dist.MultivariateNormal(draw["mean"], _covariance(distances, draw)).log_prob(y)

        return jax.lax.map(one, draws)

    found: dict[str, list[float]] = {"seconds": [], "cpu_seconds": [], "log_score": []}
    with using_precision("float64"):
        compiled = None
        for number, held_out in enumerate(splits):
            train = np.delete(np.arange(len(y)), held_out)
            arguments = jax.random.key(number), distances[np.ix_(train, train)], y[train]
            compiled = compiled or jax.jit(fit).lower(*arguments).compile()
            wall, cpu = time.perf_counter(), time.process_time()
            draws = jax.block_until_ready(compiled(*arguments))
            found["seconds"].append(time.perf_counter() - wall)
            found["cpu_seconds"].append(time.process_time() - cpu)
            held = log_likelihoods(draws, distances, y) - log_likelihoods(draws, *arguments[1:])
            found["log_score"].append(float(np.log(len(held)) - jax.nn.logsumexp(held)))
    return found
