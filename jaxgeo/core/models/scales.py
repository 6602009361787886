"""Between the user's units and the standardised ones that models compute in.

The same lines serve traced arrays and NumPy's. On the host they compile nothing and work in
float64, which is what lets float32 serve coordinates in the millions.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxgeo.core.models.parameters import PARAMETERS
from jaxgeo.core.numerics.arrays import namespace
from jaxgeo.core.numerics.linalg import solve_lower
from jaxgeo.core.spatial.distance import length, median_distance


def on_device(tree: PyTree, dtype: Any = float) -> PyTree:
    """Every real number in a tree as a JAX array of this precision, with nothing compiled."""
    dtype = jax.dtypes.canonicalize_dtype(dtype)

    def move(leaf: Any) -> Array:
        xp = namespace(leaf)
        real = jnp.issubdtype(xp.asarray(leaf).dtype, jnp.floating)
        cast = xp.asarray(leaf, dtype if real else None)
        return jax.device_put(cast) if xp is np else cast

    return jax.tree.map(move, tree)


def orthonormalise(columns: Any) -> tuple[Any, Any]:
    """Q with orthonormal columns, and the upper triangular B for which columns·B = Q.

    By Gram–Schmidt, projecting twice, which is as accurate as Householder's method (Giraud and
    others 2005) and calls no LAPACK routine, so it is safe under `vmap`.
    """
    xp, (n, p) = namespace(columns), columns.shape
    pending = xp.concatenate([columns, xp.eye(p, dtype=columns.dtype)]).T
    done = pending[:0]
    for column in pending:
        for _ in range(2):
            column = column - (done[:, :n] @ column[:n]) @ done
        done = xp.concatenate([done, column[None] / xp.sqrt(column[:n] @ column[:n])])
    return done[:, :n].T, done[:, n:].T


def _typical_distance(points: Any, radius: float | None) -> Any:
    """The median distance. Where most pairs of sites coincide, repeats are not counted."""
    if not points.size:
        return 1.0
    if namespace(points) is np:
        return median_distance(points, radius) or median_distance(np.unique(points, axis=0))
    apart = length(points[:, None] - points)
    first, second = np.triu_indices(len(points), 1)
    pairs, repeat = apart[first, second], jnp.tril(apart == 0, -1).any(1)
    dropped = (2 * (pairs == 0).sum() > len(pairs)) & (repeat[first] | repeat[second])
    ranked, count = jnp.sort(jnp.where(dropped, jnp.inf, pairs)), (~dropped).sum()
    return (ranked[(count - 1) // 2] + ranked[count // 2]) / 2


class Scales(NamedTuple):
    """The user's β is `beta_origin + beta_basis @ β`, for the standardised β.

    Attributes:
        response: the standard deviation of the least-squares residuals.
        distance: the median distance between sites.
    """

    response: Any
    distance: Any
    beta_origin: Any
    beta_basis: Any

    @classmethod
    def of_data(cls, y: Any, design: Any, points: Any, radius: float | None = None) -> "Scales":
        """Scales under which the residuals have variance 1 and the design is orthogonal."""
        (n, p), xp = design.shape, namespace(y, design)
        orthogonal, basis = orthonormalise(design)
        origin = basis @ (y @ orthogonal)
        variance = ((y - design @ origin) ** 2).sum() / max(n - p, 1)
        response = xp.sqrt(xp.where(variance == 0, 1, variance))
        response = float(response) if xp is np else response
        return cls(response, _typical_distance(points, radius), origin, basis * n**0.5 * response)

    def of(self, name: str) -> Any:
        """The user's units in one standardised unit of a parameter other than β."""
        unit = PARAMETERS[name].unit if name in PARAMETERS else ""
        sizes = {"variance": self.response**2, "per unit of the response": 1 / self.response}
        return (sizes | {"distance": self.distance}).get(unit, 1.0)

    def design(self, design: Any) -> Any:
        return design @ self.beta_basis / self.response

    def residual(self, y: Any, design: Any) -> Any:
        return (y - design @ self.beta_origin) / self.response

    def to_user(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Draws, with any leading axes, in the user's units."""
        if namespace(self.beta_basis) is np:
            params = {name: np.asarray(value, float) for name, value in params.items()}
        user = {name: value * self.of(name) for name, value in params.items()}
        return {**user, "beta": self.beta_origin + user["beta"] @ self.beta_basis.T}

    def coefficients(self, change: Float[Array, " p"]) -> Float[Array, " p"]:
        """The change in the standardised β that makes this change in the user's."""
        return solve_lower(self.beta_basis.T, change, transpose=True) if len(change) else change
