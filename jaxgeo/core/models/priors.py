"""A model's joint prior: one of two sets, and whatever the user puts in its place."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.errors import InputError
from jaxgeo.core.models.distributions import (
    Distribution,
    Gamma,
    Given,
    InverseGamma,
    JeffreysDf,
    Shifted,
)
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.parameters import PARAMETERS
from jaxgeo.core.models.scales import Scales, orthonormalise
from jaxgeo.core.models.user_priors import (
    PriorChoice,
    coefficient_prior,
    is_coefficient,
    scalar_prior,
    split_priors,
)
from jaxgeo.core.numerics.arrays import namespace


class Priors(eqx.Module):
    """Independent priors: root·β ~ N(target, I), and one for each scalar that is not fixed.

    Unless the user gives it a prior, a free `angle` is the direction of a standard normal vector
    in the plane, so that it has no edge at north. Then exp(−length²/2), which is uniform, is the
    place of `ratio` in its support.
    """

    scalars: dict[str, Distribution]
    fixed: dict[str, Array]
    root: Float[Array, "p p"]
    target: Float[Array, " p"]

    @property
    def _circular(self) -> bool:
        return "angle" in self.scalars and not isinstance(self.scalars["angle"], Given)

    @property
    def coordinates(self) -> list[str]:
        """The name behind each unconstrained coordinate."""
        return sorted({*self.scalars, *["ratio"] * self._circular})

    def starts(self) -> Float[np.ndarray, "3 d"]:
        return np.array([PARAMETERS[name].starts for name in self.coordinates]).reshape(-1, 3).T

    def plateaus(self) -> tuple[Float[np.ndarray, "3 d"], Float[np.ndarray, "3 d"]]:
        records = [PARAMETERS[name] for name in self.coordinates]
        table = [record.plateaus or [(record.starts[0], 1.0)] * 3 for record in records]
        centres, spreads = np.reshape(table, (-1, 3, 2)).T
        return centres, spreads

    def constrain(self, position: Float[Array, " d"]) -> tuple[Params, Array]:
        """The scalar parameters at a position, and the position's log prior density."""
        u = dict(zip(self.coordinates, position, strict=True))
        params, log_density = {}, jnp.zeros((), self.root.dtype)
        if self._circular:
            east, north = u.pop("angle"), u.pop("ratio")
            log_density = -(east**2 + north**2) / 2
            params["angle"] = jnp.degrees(jnp.arctan2(east, north)) / 2 % 180
            params["ratio"] = jnp.exp(log_density)
            if isinstance(prior := self.scalars.get("ratio"), Given):
                params["ratio"] = prior.low + (prior.high - prior.low) * params["ratio"]
                log_density += prior.log_density(params["ratio"])
        for name, value in u.items():
            params[name], log_slope = self.scalars[name].constrain(value)
            log_density += self.scalars[name].log_density(params[name]) + log_slope
        return {**params, **self.fixed}, log_density

    def log_beta(self, beta: Float[Array, " p"]) -> Array:
        return -((self.root @ beta - self.target) ** 2).sum() / 2

    def log_scalars(self, params: Params) -> Array:
        """The joint log density of the free scalars, up to a constant; −∞ off their support."""
        terms = (prior.log_density(params[name]) for name, prior in self.scalars.items())
        return sum(terms, jnp.zeros((), self.root.dtype))

    def log_density(self, params: Params) -> Array:
        return self.log_scalars(params) + self.log_beta(params["beta"])


def _beta_prior(own: Mapping[str, Any], scales: Scales, sd: float | None) -> tuple[Any, Any]:
    """`root` and `target`. The standardised β has this `sd`; `None` gives the user's β N(0, 100²).

    Coefficients that the user names get their own normals, and the rest keep their joint margin.
    """
    origin, basis, xp = scales.beta_origin, scales.beta_basis, namespace(scales.beta_basis)
    p, places = len(origin), {f"beta[{j}]": [j] for j in range(len(origin))}
    means, sds, named = np.zeros(p), np.full(p, 100.0), np.full(p, sd is None)
    for name in sorted(filter(is_coefficient, own)):
        if not p or (name != "beta" and name not in places):
            raise InputError(f"Cannot give a prior to {name}: the trend has {p} coefficients.")
        place = places.get(name, slice(None))
        (means[place], sds[place]), named[place] = coefficient_prior(name, own[name]), True
    root, target = (basis / sds[:, None])[named], ((means - origin) / sds)[named]
    if sd is not None and not named.all():
        rest = orthonormalise(basis[~named].T)[0].T if named.any() else np.eye(p)
        root, target = xp.concatenate([root, rest / sd]), xp.pad(target, (0, len(rest)))
    return root, target


def make_priors(
    priors: PriorChoice,
    names: Sequence[str],
    fixed: Mapping[str, Any],
    scales: Scales,
    beta_sd: float = 10.0,
    least: Mapping[str, float] | None = None,
) -> Priors:
    """The priors of β and these scalars, on the standardised scale.

    `fixed` and the user's own priors are in the user's units, and may name parameters that this
    model lacks. In `paper:RATE`, the range's rate is RATE over the median distance, not 2.3.

    Args:
        beta_sd: of each standardised coefficient under the `scaled` priors.
        least: lower ends that this model sets above the usual ones.
    """
    (default, own), least = split_priors(priors), least or {}
    kind, _, rate = default.partition(":")
    scalars = {name: PARAMETERS[name].prior for name in names if name not in fixed}
    variance = InverseGamma(0.1, 0.1 / scales.response**2)
    paper = {"sill": variance, "nugget": variance, "df": JeffreysDf()}
    paper["range"] = Gamma(1.0, float(rate or 2.3))
    for name in scalars:
        record = PARAMETERS[name]._replace(low=least.get(name, PARAMETERS[name].low))
        if name in own:
            scalars[name] = scalar_prior(name, record, own[name], scales.of(name))
        elif least.get(name):
            scalars[name] = Shifted(record.prior, record.low)
        elif kind == "paper":
            scalars[name] = paper.get(name, record.prior)
    values = {name: fixed[name] / scales.of(name) for name in names if name in fixed}
    return Priors(scalars, values, *_beta_prior(own, scales, None if kind == "paper" else beta_sd))
