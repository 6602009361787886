"""Correlation families, of u = distance / range."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxgeo.core.errors import check_choice
from jaxgeo.core.spatial.distance import arc, length
from jaxgeo.core.spatial.matern import matern


def _spherical(u: Array) -> Array:
    u = jnp.minimum(u, 1)
    return 1 - 1.5 * u + 0.5 * u**3


def _cauchy(u: Array) -> Array:
    apart = u > 0
    return jnp.where(apart, 1 / (1 + u * jnp.sqrt(jnp.where(apart, u, 1))), 1)


FAMILIES: dict[str, Callable[..., Array]] = {
    "exponential": lambda u: jnp.exp(-u),
    "gaussian": lambda u: jnp.exp(-(u**2)),
    "spherical": _spherical,
    "matern": matern,
    "cauchy": _cauchy,
}
"""Each takes u, and then any further parameters by their names."""


class Correlation(eqx.Module):
    """A correlation family and the geometry that it measures distances in.

    Evaluation has two steps, so that a sampler measures the sites once: `lags` depends on the
    sites alone, and calling the object turns lags and parameters into correlations.

    Attributes:
        family: one of `FAMILIES`, or the name of `function`.
        smoothness: Matérn's κ, or `None` to read it from the parameters.
        anisotropic: read `angle` (of the longest range, in degrees clockwise from north) and
            `ratio` (shortest range over longest) from the parameters. Planar sites only.
        radius: of the sphere that the sites lie on, in their unit; `None` on a plane.
        function: the user's own family. It is asked only about u > 0, and is 1 at 0.
    """

    family: str = eqx.field(static=True, default="exponential")
    smoothness: float | None = eqx.field(static=True, default=None)
    anisotropic: bool = eqx.field(static=True, default=False)
    radius: ArrayLike | None = None
    function: Callable[..., Array] | None = eqx.field(static=True, default=None)

    @classmethod
    def of(cls, family: Any, smoothness: Any = None, *geometry: Any) -> "Correlation":
        """From a name or a function. A smoothness that is a plain number is built in."""
        if callable(family):
            name = getattr(family, "__name__", "")
            name = name if name.isidentifier() and name not in FAMILIES else "custom"
            return cls(name, None, *geometry, function=family)  # type: ignore[misc]
        check_choice("correlation", family, FAMILIES)
        known = family == "matern" and isinstance(smoothness, float)
        return cls(family, smoothness if known else None, *geometry)

    @property
    def _shape_parameters(self) -> tuple[str, ...]:
        """Those after u that have no default."""
        _, *rest = inspect.signature(self.function or FAMILIES[self.family]).parameters.values()
        return tuple(p.name for p in rest if p.default is p.empty and p.kind < p.VAR_KEYWORD)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that a call reads from its parameters."""
        shape = self._shape_parameters if self.smoothness is None else ()
        return ("range", *shape) + ("angle", "ratio") * self.anisotropic

    def lags(self, a: Float[Array, "... d"], b: Float[Array, "... d"]) -> Array:
        """Distances between broadcast points; offsets, on a last axis, if anisotropic.

        Families that are smooth at zero are not positive definite in great-circle distance
        (Gneiting 2013), so on a sphere they use the chord.
        """
        if self.anisotropic:
            return a - b
        rough = self.family in ("exponential", "spherical") or (
            self.family == "matern" and self.smoothness is not None and self.smoothness <= 0.5
        )
        chord = length(a - b)
        return arc(chord, self.radius) if rough and self.radius is not None else chord

    def __call__(self, lags: Array, params: Mapping[str, ArrayLike]) -> Array:
        if self.anisotropic:
            angle = jnp.radians(params["angle"])
            east, north = lags[..., 0], lags[..., 1]
            along = east * jnp.sin(angle) + north * jnp.cos(angle)
            across = east * jnp.cos(angle) - north * jnp.sin(angle)
            lags = length(jnp.stack([along, across / params["ratio"]], axis=-1))
        u = lags * (1 / params["range"])
        known = params if self.smoothness is None else {"smoothness": self.smoothness}
        shape = {name: known[name] for name in self._shape_parameters}
        if self.function is None:
            return FAMILIES[self.family](u, **shape)
        # Masked on the way in too, so that a root or a power of u keeps its gradient.
        return jnp.where(u > 0, self.function(jnp.where(u > 0, u, 1), **shape), 1)

    def matrix(
        self, a: Float[Array, "n d"], b: Float[Array, "m d"], params: Mapping[str, ArrayLike]
    ) -> Float[Array, "n m"]:
        return self(self.lags(a[:, None], b[None]), params)
