"""The spatial models from arrays in the data's units, under `jit`, `vmap`, `grad` and `export`."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.models.build import make_covariance, make_model
from jaxgeo.core.models.interface import Params
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.parameters import PARAMETERS, check_fixed
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.models.user_priors import PriorChoice, check_priors
from jaxgeo.core.numerics.guard import guarded
from jaxgeo.core.spatial.correlation import Correlation

_ARGUMENTS = """

    Σ = sill·R + nugget·I, where R holds the correlations at u = distance / range.

    Args:
        xy: (n, d) sites, with Euclidean distances between them.
        X: (n, p) design of full rank, with a column of ones if an intercept is wanted.
        y: (n,) response; `None` for a model that is only to `simulate`.
        priors: `scaled`, `paper`, or a dict from names to log densities in the data's units, or
            to text such as `"lognormal(6,0.5)"`. Other names take the set under `default`.
            `beta` and `beta[J]` take `"normal(MEAN,SD)"` only.
        correlation: a family's name, or a function of an array of u > 0.
        fix: values in the data's units, such as `{"nugget": 0.0}`.

    The model computes in the precision of these arrays. Wrong shapes raise `InputError` at trace
    time. So do bad values, if they are not traced; if they are, results are NaN.
    """


def _check_shapes(xy: Any, design: Any, y: Any) -> None:
    if xy.ndim != 2 or design.ndim != 2 or y.ndim != 1 or not len(xy) == len(design) == len(y):
        raise InputError(
            f"xy, X and y must have shapes (n, d), (n, p) and (n,), not {xy.shape}, "
            f"{design.shape} and {y.shape}. For a batch of data sets, use jax.vmap."
        )
    if len(y) < max(design.shape[1] + 1, 2) or not xy.size:
        raise InputError(f"There must be coordinates, and more rows than X's {design.shape[1]}.")


def _check_values(xy: np.ndarray, design: np.ndarray, y: np.ndarray) -> None:
    for name, array in (("xy", xy), ("X", design), ("y", y[:, None])):
        if (bad := np.flatnonzero(~np.isfinite(array).all(1))).size:
            raise InputError(f"{name} is not finite in row {bad[0]}.")
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    if design.size and np.linalg.matrix_rank(design / norms) < design.shape[1]:
        raise InputError("The columns of X are collinear. Drop one.")
    if not np.ptp(xy, axis=0).any():
        raise InputError("All the sites are at one place.")


def _constructor(public: str, name: str, summary: str) -> Callable[..., LinearModel]:
    @guarded
    def construct(
        xy: Float[ArrayLike, "n d"],
        X: Float[ArrayLike, "n p"],
        y: Float[ArrayLike, " n"] | None,
        *,
        priors: PriorChoice = "scaled",
        correlation: str | Callable[..., Array] = "exponential",
        fix: Mapping[str, ArrayLike] | None = None,
    ) -> LinearModel:
        given = [xy, X] if y is None else [xy, X, y]
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given))
        arrays = [a if isinstance(a, jax.Array) else np.asarray(a) for a in given]
        dtype = jnp.promote_types(jnp.result_type(*arrays, float), jnp.float32)
        xp: Any = jnp if traced else np
        points, design, *rest = (xp.asarray(a, dtype if traced else float) for a in arrays)
        response = rest[0] if rest else xp.zeros(points.shape[:1], points.dtype)
        _check_shapes(points, design, response)
        if not traced:
            _check_values(points, design, response)
        family = Correlation.of(correlation)
        names = MODELS[name].scalars + family.parameters
        for each in names:
            check_choice("parameter", each, PARAMETERS)
        fixed = check_fixed(fix, names)
        check_priors(priors, names, fixed)
        scales = Scales.of_data(response, design, points)
        family = Correlation.of(correlation, fixed.get("smoothness"))
        covariance = make_covariance(points, family, scales, dtype=dtype)
        response = response if rest else response * np.nan
        return make_model(name, response, design, covariance, scales, priors, fixed, dtype)

    construct.__name__ = construct.__qualname__ = public
    construct.__doc__ = summary + _ARGUMENTS
    return construct


Gaussian = _constructor("Gaussian", "gaussian", "y ~ N(Xβ, Σ).")
StudentT = _constructor(
    "StudentT", "student-t", "y is multivariate t, with `df` degrees of freedom, about Xβ, scale Σ."
)
GLG = _constructor(
    "GLG",
    "glg",
    """y ~ N(Xβ, sill·Δ^-½ R Δ^-½ + nugget·I), with Δ = diag(δ) and ln δ ~ N(−mixing/2, mixing·R)
    (Palacios and Steel 2006). ln δ is the parameter `log_delta`.""",
)


def standardised(model: LinearModel, params: Mapping[str, Any], latent: bool) -> Params:
    """The parameters in the model's units, but for the origin of β. `latent` asks for ln δ too."""
    shapes = {"beta": model.design.shape[1:]} | dict.fromkeys(model.priors.scalars, ())
    if model.latent and (latent or "log_delta" in params):
        shapes["log_delta"] = (model.n,)
    shapes |= {name: () for name in model.priors.fixed if name in params}
    built_in = {"smoothness"} if model.covariance.correlation.smoothness else set()
    found = {name: jnp.asarray(params[name], model.y.dtype) for name in params.keys() - built_in}
    if (given := {name: value.shape for name, value in found.items()}) != shapes:
        raise InputError(f"This model's parameters have the shapes {shapes}, not {given}.")
    found = {name: value / model.scales.of(name) for name, value in found.items()}
    return {**model.priors.fixed, **found, "beta": model.scales.coefficients(found["beta"])}


@guarded
def log_likelihood(model: LinearModel, params: Mapping[str, Any]) -> Float[Array, ""]:
    """log f(y | θ), with its constants, in the data's units. NaN if Σ is not positive definite.

    Args:
        params: θ in the data's units: `beta` (p,), each scalar that is not fixed, and for GLG
            `log_delta` (n,), on which its likelihood is conditional.
    """
    found = standardised(model, params, latent=True)
    found["beta"] -= model.scales.coefficients(model.scales.beta_origin)
    return model.log_likelihood(found) - model.n * jnp.log(model.unit)


@guarded
def simulate(key: PRNGKeyArray, model: LinearModel, params: Mapping[str, Any]) -> Array:
    """A response (n,) from f(y | θ) at the model's sites, differentiable in θ.

    `params` is as for `log_likelihood`. GLG draws ln δ from its prior unless it is given.
    """
    return model.unit * model.simulate(key, standardised(model, params, latent=False))
