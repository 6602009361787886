"""A model's joint prior, and the two sets that users choose between."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.models.distributions import (
    Bounded,
    Distribution,
    ExponentialRoot,
    Gamma,
    GeneralisedInverseGaussian,
    InverseGamma,
    JeffreysDf,
    LogNormal,
)
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.spatial.matern import SMOOTHNESS_RANGE

PRIOR_SETS = ("scaled", "paper")

# Unconstrained values to search from: a middling, a noisy and a smooth field.
_STARTS = {
    "sill": (-0.3, -1.2, 0.5),
    "range": (-1.2, -2.5, 0.0),
    "nugget": (-1.6, -0.5, -4.0),
    "df": (2.0, 2.0, 2.0),
    "mixing": (-2.0, -2.0, -2.0),
    "shape": (1.0, 1.0, 1.0),
    "smoothness": (-3.0, -3.0, -2.5),
    "angle": (0.5, -0.5, 0.0),
    "ratio": (0.3, 0.3, -0.6),
}

# Centres and spreads of where the likelihood goes flat: no signal, no noise, and no correlation.
_PLATEAUS = {
    "sill": ((-6.0, 3.5), (0.2, 0.7), (-0.2, 0.5)),
    "range": ((-1.2, 1.3), (-1.5, 1.2), (-4.5, 1.2)),
    "nugget": ((0.0, 0.35), (-7.0, 3.5), (-4.0, 3.5)),
}


class Priors(eqx.Module):
    """Independent priors: root·β ~ N(target, I), and one for each scalar that is not fixed.

    A free `angle` is the direction of a standard normal vector in the plane, so that it has no
    edge at north. If `ratio` is free too, it is exp(−length²/2), which is uniform.
    """

    scalars: dict[str, Distribution]
    fixed: dict[str, Array]
    root: Float[Array, "p p"]
    target: Float[Array, " p"]

    @property
    def coordinates(self) -> list[str]:
        """The name behind each unconstrained coordinate."""
        return sorted({*self.scalars, *["ratio"] * ("angle" in self.scalars)})

    def starts(self) -> Float[np.ndarray, "3 d"]:
        return np.array([_STARTS[name] for name in self.coordinates]).reshape(-1, 3).T

    def plateaus(self) -> tuple[Float[np.ndarray, "3 d"], Float[np.ndarray, "3 d"]]:
        table = [_PLATEAUS.get(name, [(_STARTS[name][0], 1.0)] * 3) for name in self.coordinates]
        centres, spreads = np.reshape(table, (-1, 3, 2)).T
        return centres, spreads

    def constrain(self, position: Float[Array, " d"]) -> tuple[Params, Array]:
        """The scalar parameters at a position, and the position's log prior density."""
        u = dict(zip(self.coordinates, position, strict=True))
        params, log_density = {}, jnp.zeros(())
        if "angle" in u:
            east, north = u.pop("angle"), u.pop("ratio")
            log_density = -(east**2 + north**2) / 2
            params["angle"] = jnp.degrees(jnp.arctan2(east, north)) / 2 % 180
            params["ratio"] = jnp.exp(log_density)
        for name, value in u.items():
            params[name], log_slope = self.scalars[name].constrain(value)
            log_density += self.scalars[name].log_density(params[name]) + log_slope
        return {**params, **self.fixed}, log_density

    def log_beta(self, beta: Float[Array, " p"]) -> Array:
        return -((self.root @ beta - self.target) ** 2).sum() / 2

    def log_density(self, params: Params) -> Array:
        scalars = (prior.log_density(params[name]) for name, prior in self.scalars.items())
        return sum(scalars, self.log_beta(params["beta"]))


def make_priors(
    kind: str, names: Sequence[str], fixed: Mapping[str, float], scales: Scales
) -> Priors:
    """The `scaled` or `paper` priors of these parameters, on the standardised scale.

    `fixed` is in the user's units, and may name parameters that this model lacks. In
    `paper:RATE`, the range's rate is RATE over the median distance, and not 2.3 over it.
    """
    scalars: dict[str, Distribution] = {
        "sill": ExponentialRoot(1.0),
        "nugget": ExponentialRoot(1.0),
        "range": LogNormal(0.3, 1.25),
        "df": Gamma(2.0, 0.1),
        "mixing": GeneralisedInverseGaussian(0.75, 6.0),
        "shape": LogNormal(4.0, 2.5),
        "smoothness": Bounded(*SMOOTHNESS_RANGE, 1.5, 20.0),
        "angle": Bounded(0.0, 180.0),
        "ratio": Bounded(0.0, 1.0),
    }
    p = len(scales.beta_origin)
    root, target = np.eye(p) / 10, np.zeros(p)
    kind, _, rate = kind.partition(":")
    if kind == "paper":
        variance = InverseGamma(0.1, 0.1 / scales.response**2)
        scalars |= {"sill": variance, "nugget": variance, "df": JeffreysDf()}
        scalars["range"] = Gamma(1.0, float(rate or 2.3))
        root, target = scales.beta_basis / 100, -scales.beta_origin / 100
    return Priors(
        {name: scalars[name] for name in names if name not in fixed},
        {
            name: jnp.asarray(fixed[name] / scales.of(name), float)
            for name in names
            if name in fixed
        },
        jnp.asarray(root),
        jnp.asarray(target),
    )
