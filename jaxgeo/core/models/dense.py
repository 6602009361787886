"""The exact covariance, as an n × n matrix."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxgeo.core.models.covariance import Conditional, Covariance, Gram, Terms, condition_on_rest
from jaxgeo.core.models.interface import Params, Request, Split, Tempering
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.batching import call, each
from jaxgeo.core.numerics.linalg import (
    cholesky,
    colour,
    inverse,
    invert_lower,
    log_determinant,
    solve_lower,
)
from jaxgeo.core.spatial.correlation import Correlation


def with_nugget(correlations: Float[Array, "n n"], params: Mapping[str, Any]) -> Array:
    """Σ. The nugget may differ from row to row."""
    identity = jnp.eye(len(correlations), dtype=correlations.dtype)
    return params["sill"] * correlations + identity * params["nugget"]


def _products(leading: Float[Array, "2 n"], a: Float[Array, "... n q"], b: Array) -> Array:
    return (leading[:, :, None, None] * (a[..., None] * b[..., None, :])).sum(1)


def _grams(matrix: Array, lower: Array, whitened: Array, leading: Float[Array, "2 n"]) -> Gram:
    pivots = jnp.diagonal(lower) ** 2
    log_det, pivot = (leading * jnp.log(pivots)).sum(1), (pivots / jnp.diagonal(matrix)).min()
    return Gram(_products(leading, whitened, whitened), log_det, leading.sum(1), pivot)


def leading_grams(
    matrix: Float[Array, "n n"], columns: Float[Array, "n q"], counts: Int[Array, " 2"]
) -> Gram:
    """The Gram matrices of the leading rows, which one Cholesky factor holds for any count."""
    leading = jnp.arange(len(matrix)) < counts[:, None]
    return _masked_grams(matrix, columns, leading.astype(matrix.dtype))


@jax.custom_jvp
def _masked_grams(matrix: Array, columns: Array, leading: Float[Array, "2 n"]) -> Gram:
    lower = cholesky(matrix)
    return _grams(matrix, lower, solve_lower(lower, columns), leading)


@_masked_grams.defjvp
def _masked_grams_tangent(primals: Any, tangents: Any) -> tuple[Gram, Gram]:
    """d log |Σ| = tr(Q dΣ) and dG = 2gᵀdZ − gᵀdΣ g, at half the cost of going through L."""
    (matrix, columns, leading), (d_matrix, d_columns, _) = primals, tangents
    lower = cholesky(matrix)
    whitener, whitened = invert_lower(lower), solve_lower(lower, columns)
    gram, n = _grams(matrix, lower, whitened, leading), len(lower)
    solved = (leading.T[:, :, None] * whitened[:, None]).reshape(n, -1)
    solved = solve_lower(lower, solved, transpose=True)
    solved, moved = (a.reshape(n, 2, -1).swapaxes(0, 1) for a in (solved, d_matrix @ solved))
    half = _products(leading, solved, d_columns - moved / 2)
    d_log_det = leading @ (solve_lower(lower, d_matrix) * whitener).sum(1)
    still = jax.tree.map(jnp.zeros_like, gram)
    return gram, still._replace(matrix=half + half.mT, log_det=d_log_det)


def invert(matrix: Float[Array, "n n"], residual: Float[Array, " n"]) -> tuple[Terms, PyTree]:
    """The terms of all the rows, and Q = Σ⁻¹ with g = Qr."""
    lower = cholesky(matrix)
    whitened = solve_lower(lower, residual)
    terms = Terms(log_determinant(lower), whitened @ whitened)
    return terms, (inverse(lower), solve_lower(lower, whitened, transpose=True))


def _block(factors: PyTree, split: Split) -> tuple[Array, Array]:
    (precision, gradient), rows = factors, split.rows
    # The gather waits on memory, so it reads one triangle of Q only.
    block = precision[jnp.minimum(rows[:, None], rows), jnp.maximum(rows[:, None], rows)]
    return block, gradient[rows]


def condition_by_precision(factors: PyTree, split: Split, k: int) -> Conditional:
    return condition_on_rest(*_block(factors, split), split, k)


def _all_lags(correlation: Correlation, points: Float[Array, "n d"]) -> Array:
    return correlation.lags(points[:, None], points[None])


def _refactorises(request: Request) -> bool:
    """Whether to factorise Σ_TT for each split, instead of going through Q."""
    return not (request.shared or request.buffered or request.replicates)


class Dense(Covariance):
    lags: Array

    @classmethod
    def between(cls, points: Float[Array, "n d"], correlation: Correlation) -> "Dense":
        """Inside a trace the sites join it, since `call` compiles only at the top level."""
        return cls(correlation, call(_all_lags, correlation, jax.device_put(points)))

    def matrix(self, params: Params) -> Float[Array, "n n"]:
        return with_nugget(self.correlation(self.lags, params), params)

    def subset(self, rows: Int[Array, " t"]) -> "Dense":
        return Dense(self.correlation, self.lags[rows][:, rows])

    def grams(self, columns: Float[Array, "n q"], tempering: Tempering) -> Callable[[Params], Gram]:
        order, counts = tempering.arrange(len(columns))
        rows = order[: tempering.size]
        part, columns = self.subset(rows), columns[rows]
        return lambda params: leading_grams(part.matrix(params), columns, counts)

    def factorise(
        self, params: Params, residual: Float[Array, " n"], request: Request
    ) -> tuple[Terms, PyTree]:
        terms, factors = invert(self.matrix(params), residual)
        # The compiler drops the inverse where it is not returned.
        return terms, (params, residual) if _refactorises(request) else factors

    def condition(
        self, whole: Terms, factors: PyTree, split: Split, request: Request
    ) -> Conditional:
        if not _refactorises(request):
            return condition_by_precision(factors, split, request.scored)
        krige = self._from_training_rows(split, request)

        def one(params: Params, residual: Array) -> tuple[Terms, Array, Array]:
            terms, error, variance = krige(params, residual[:, None])
            return Terms(terms.log_det, terms.quadratic[0, 0]), error[:, 0], variance

        trained, error, variance = blocks.one_by_one(one, *factors)
        left_out = whole.less(trained)
        left_out = Terms(left_out.log_det, jnp.maximum(left_out.quadratic, 0))
        return Conditional(left_out, left_out, error, variance, None)

    def _from_training_rows(self, split: Split, request: Request) -> Callable[..., Any]:
        """Factorises Σ_TT: gives its terms, and the errors and variances of the scored rows."""
        roles = split.roles(len(self.lags))
        training = jnp.argsort(roles, stable=True)[: request.trained]
        used, scored = roles[training] == 0, split.rows[-request.scored :]
        within, across = self.subset(training), self.lags[training][:, scored]

        def krige(params: Params, columns: Float[Array, "n q"]) -> tuple[Terms, Array, Array]:
            lower = cholesky(blocks.padded(within.matrix(params), used))
            cross = params["sill"] * self.correlation(across, params)
            solved = solve_lower(
                lower, jnp.column_stack([cross, columns[training]]) * used[:, None]
            )
            weights, whitened = jnp.split(solved, [len(scored)], axis=1)
            variance = params["sill"] + params["nugget"] - (weights**2).sum(0)
            return (
                Terms(log_determinant(lower), whitened.T @ whitened),
                weights.T @ whitened - columns[scored],
                jnp.where(split.scored[-request.scored :], variance, 1),
            )

        return krige

    def precision(
        self, params: Params, columns: Float[Array, "n q"], request: Request
    ) -> tuple[Gram, PyTree]:
        matrix = self.matrix(params)
        lower = cholesky(matrix)
        whitened = solve_lower(lower, columns)
        gram = _grams(matrix, lower, whitened, jnp.ones_like(matrix[:1]))
        gram = Gram(gram.matrix[0], gram.log_det[0], gram.size[0], gram.pivot)
        if _refactorises(request):
            return gram, columns
        return gram, (inverse(lower), solve_lower(lower, whitened, transpose=True))

    def block(self, factors: PyTree, split: Split) -> tuple[Array, Array]:
        return _block(factors, split)

    def condition_columns(
        self, params: Params, whole: Gram, factors: PyTree, splits: Split, request: Request
    ) -> Conditional:
        if not _refactorises(request):
            return super().condition_columns(params, whole, factors, splits, request)
        trained, error, variance = jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf, 0, -1),
            each(lambda split: self._from_training_rows(split, request)(params, factors), splits),
        )
        left_out = Terms(whole.log_det, whole.matrix[..., None]).less(trained)
        return Conditional(left_out, left_out, error, variance, None)

    def colour(self, params: Params, noise: Float[Array, " n"]) -> Float[Array, " n"]:
        return colour(self.matrix(params), noise)

    def draw_bytes(self) -> int:
        return 24 * len(self.lags) ** 2
