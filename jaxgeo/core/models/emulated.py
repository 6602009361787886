"""A stand-in for a costly covariance, which interpolates the Gram matrix of the whole data.

Write Σ = (sill + nugget)·K. The likelihood needs only log |K| and G = ZᵀK⁻¹Z, which are smooth in
the few parameters of K. With G = UᵀU and S the square of U's last entry, the quantities that are
interpolated are h = log |K| + n log S, which varies as little as a log posterior does, and U with
its scales taken out. The interpolant is a cubic radial basis with a quadratic trend.
"""

from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxgeo.core.models.covariance import Covariance, Gram
from jaxgeo.core.models.interface import Params, Request, Tempering
from jaxgeo.core.numerics.arrays import AnyArray, namespace
from jaxgeo.core.spatial.distance import length

_TRUSTED = 1.0  # distance from a node, in the nodes' standard deviations
_WALL = 20.0


def shape_of(params: Mapping[str, Any]) -> Float[AnyArray, "... f"]:
    """Coordinates of K in which a nugget of zero, and isotropy, are ordinary points."""
    xp = namespace(*params.values())
    share = xp.arctan2(params["nugget"] ** 0.5, params["sill"] ** 0.5)
    columns = [share, *(xp.log(params[name]) for name in ("range", "smoothness") if name in params)]
    if "angle" in params:
        stretch, turn = xp.log(params["ratio"]), 2 * xp.radians(params["angle"])
        columns += [stretch * xp.cos(turn), stretch * xp.sin(turn)]
    return xp.stack(xp.broadcast_arrays(*columns), -1)


def _monomials(x: Float[AnyArray, "... d"]) -> Float[AnyArray, "... terms"]:
    xp, d = namespace(x), x.shape[-1]
    first, second = np.transpose(list(combinations_with_replacement(range(d + 1), 2)))
    x = xp.concatenate([xp.ones((*x.shape[:-1], 1), x.dtype), x], -1)
    return x[..., first] * x[..., second]


class Emulated(Covariance):
    """It serves a sampler of the whole data's posterior, and nothing else.

    Away from the nodes the likelihood falls steeply, so that no false mode appears there.

    Attributes:
        whitener: takes `shape_of` less `origin` to the coordinates of `nodes`.
        weights: of the radial terms and then the monomials. Nodes that only pad have none.
        level: of h, kept apart so that differences in h keep their digits.
    """

    origin: Float[Array, " f"]
    whitener: Float[Array, "f d"]
    nodes: Float[Array, "k d"]
    weights: Float[Array, "k+terms outputs"]
    level: Float[Array, ""]
    n: int = eqx.field(static=True)

    @classmethod
    def fit(cls, like: Covariance, params: Params, grams: Gram, room: int) -> "Emulated":
        """From host arrays with the nodes first. `room` is the number of nodes to pad to."""
        shapes, n, k = shape_of(params).astype(float), int(grams.size[0]), len(grams.size)
        _, spread, axes = np.linalg.svd(shapes - shapes.mean(0), full_matrices=False)
        varies = spread > 1e3 * np.finfo(grams.matrix.dtype).eps
        whitener = axes[varies].T / spread[varies] * np.sqrt(k)
        nodes, total = (shapes - shapes.mean(0)) @ whitener, params["sill"] + params["nugget"]
        upper = np.linalg.cholesky(grams.matrix.astype(float) * total[:, None, None]).mT
        diagonal = upper.diagonal(0, 1, 2)
        h = grams.log_det - n * np.log(total.astype(float)) + 2 * n * np.log(diagonal[:, -1])
        unit = (upper / diagonal[:, :, None]).reshape(k, -1)
        outputs = np.c_[h - h.min(), np.log(grams.pivot), np.log(diagonal), unit]
        radial, trend = np.linalg.norm(nodes[:, None] - nodes, axis=-1) ** 3, _monomials(nodes)
        system = np.block([[radial, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
        weights = np.linalg.lstsq(system, np.pad(outputs, ((0, trend.shape[1]), (0, 0))))[0]
        weights = np.insert(weights, [k] * (room - k), 0, axis=0)
        arrays = shapes.mean(0), whitener, nodes[np.arange(room) % k], weights, h.min()
        origin, whitener_, nodes_, weights_, level = map(jnp.asarray, arrays)
        return cls(like.correlation, origin, whitener_, nodes_, weights_, level, n)

    def precision(
        self, params: Params, columns: Float[Array, "n q"], request: Request | None
    ) -> tuple[Gram, PyTree]:
        q, total = columns.shape[1], params["sill"] + params["nugget"]
        x = (shape_of(params) - self.origin) @ self.whitener
        beyond = jnp.maximum(self._distances(x).min() / _TRUSTED - 1, 0)
        x = jnp.clip(x, self.nodes.min(0) - _TRUSTED, self.nodes.max(0) + _TRUSTED)
        basis = jnp.concatenate([self._distances(x) ** 3, _monomials(x)])
        h, pivot, scales, unit = jnp.split((basis[:, None] * self.weights).sum(0), [1, 2, 2 + q])
        upper = jnp.exp(scales)[:, None] * unit.reshape(q, q)
        log_det = h[0] + _WALL * beyond**2 + self.level + self.n * (jnp.log(total) - 2 * scales[-1])
        return Gram(
            upper.T @ upper / total, log_det, jnp.full_like(total, self.n), jnp.exp(pivot[0])
        ), None

    def _distances(self, x: Float[Array, " d"]) -> Float[Array, " k"]:
        return length(x - self.nodes) if len(x) else jnp.zeros(len(self.nodes), x.dtype)

    def grams(self, columns: Float[Array, "n q"], tempering: Tempering) -> Callable[[Params], Gram]:
        def grams(params: Params) -> Gram:
            gram = self.precision(params, columns, None)[0]
            return Gram(*(jnp.stack([part, part]) for part in gram[:3]), pivot=gram.pivot)  # type: ignore[misc]

        return grams

    def draw_bytes(self) -> int:
        return 2**16 + 24 * self.weights.size

    def _refuse(self, *_: Any) -> Any:
        raise NotImplementedError("An emulated covariance knows only the whole data's likelihood.")

    factorise = condition = block = colour = _refuse  # type: ignore[assignment]
