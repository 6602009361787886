"""Where a likelihood is searched, for y of unit variance and a median distance of 1.

A parameter's logarithm is the sine of an unconstrained position. An optimum on a boundary, such
as a nugget of zero, is then an ordinary stationary point, which an optimiser reaches quickly.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.matern import SMOOTHNESS_RANGE

_DEGREES_PER_UNIT = 45.0


class _Limits(NamedTuple):
    """log(value + shift) swings between its values at `low` and `high`."""

    low: float
    high: float
    shift: float = 0.0

    @property
    def swing(self) -> float:
        return math.log((self.high + self.shift) / (self.low + self.shift))

    def value(self, position: Array) -> Array:
        rise = self.swing * jnp.sin(position / self.swing) ** 2
        return self.low + (self.low + self.shift) * jnp.expm1(rise)

    def position(self, value: float) -> float:
        rise = math.log((value + self.shift) / (self.low + self.shift))
        return self.swing * math.asin(math.sqrt(rise / self.swing))


LIMITS = {
    "sill": _Limits(1e-6, 1e8),
    "range": _Limits(1e-5, 1e3),
    "nugget": _Limits(0.0, 1e6, shift=1e-3),
    "smoothness": _Limits(*SMOOTHNESS_RANGE),
    "ratio": _Limits(0.01, 1.0),
}
_STARTS = {
    "sill": (0.3, 1.0, 4.0),
    "range": tuple(np.geomspace(0.005, 4, 11)),
    "nugget": (0.01, 0.2, 2.0),
    "smoothness": (0.6, 2.0),
    "angle": (0.0, 45.0, 90.0, 135.0),
    "ratio": (0.4,),
}
_SPHERICAL_RANGES = (0.01, 0.02, 0.035, *np.geomspace(0.05, 4, 45))


class SearchSpace(eqx.Module):
    """The free parameters as one unconstrained vector.

    Attributes:
        rescale: the overall variance has a closed form, so the search holds the sill at 1.
    """

    free: tuple[str, ...] = eqx.field(static=True)
    rescale: bool = eqx.field(static=True)
    fixed: dict[str, np.ndarray]

    @classmethod
    def of(cls, correlation: Correlation, fixed: Mapping[str, float]) -> "SearchSpace":
        rescale = "sill" not in fixed and not fixed.get("nugget")
        held = {**fixed, "sill": 1.0} if rescale else fixed
        names = (*correlation.parameters, "sill", "nugget")
        free = tuple(name for name in names if name not in held)
        return cls(free, rescale, {name: np.asarray(held[name]) for name in names if name in held})

    def params(self, position: Float[Array, " free"]) -> dict[str, Array]:
        params = {name: jnp.asarray(value) for name, value in self.fixed.items()}
        for name, x in zip(self.free, position, strict=True):
            params[name] = x * _DEGREES_PER_UNIT if name == "angle" else LIMITS[name].value(x)
        return params

    def grid(self, family: str) -> Float[np.ndarray, "starts free"]:
        """Positions to screen. The spherical likelihood has many modes along the range."""
        starts = {**_STARTS, "range": _SPHERICAL_RANGES} if family == "spherical" else _STARTS
        axes = [
            [x / _DEGREES_PER_UNIT if name == "angle" else LIMITS[name].position(x) for x in values]
            for name, values in zip(self.free, map(starts.__getitem__, self.free), strict=True)
        ]
        return np.array(list(itertools.product(*axes)))
