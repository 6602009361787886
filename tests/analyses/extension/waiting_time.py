"""A likelihood that jaxgeo lacks, with a parameter of its own: Weibull, of scale exp η."""

import jax
import jax.numpy as jnp

from jaxgeo.core.models.distributions import LogNormal
from jaxgeo.core.models.families import Family
from jaxgeo.core.models.parameters import PARAMETERS, Parameter
from jaxgeo.core.models.registry import register


class Weibull(Family):
    scalars = ("ageing",)

    def log_density(self, eta, params):
        z = params["ageing"] * (jnp.log(self.y) - eta)
        return jnp.log(params["ageing"] / self.y) + z - jnp.exp(z)

    def respond(self, eta, noise, params):
        return jnp.exp(eta) * (-jax.scipy.special.log_ndtr(noise)) ** (1 / params["ageing"])


PARAMETERS["ageing"] = Parameter("the hazard's power", LogNormal(2.0, 0.3), (0.7, 0.7, 0.7))
register("weibull", Weibull)
