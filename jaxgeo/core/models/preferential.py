"""Preferential sampling (Diggle, Menezes and Su 2010): sites and responses share one field.

The sites are a Poisson process of intensity exp(α + preference·S), and y = Xβ + S + noise. Then

    f(sites, y | θ) = f(sites | θ) · f(y | sites, θ).

The second factor is taken to be normal, with the moments of S given the sites. A split hides only
responses, so the first is never tempered, and the Gaussian model's held-out kernel serves.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxgeo.core.models.covariance import Conditional, Gram, Terms
from jaxgeo.core.models.dense import Dense, leading_grams, with_nugget
from jaxgeo.core.models.gaussian import Gaussian
from jaxgeo.core.models.interface import Params, Point, Request, Split, Tempering
from jaxgeo.core.models.linear import Completion
from jaxgeo.core.models.location_posterior import Given, Table

_WALL = 20.0  # how steeply the density falls outside the table


def strength(params: Params) -> Array:
    """The standard deviation of the log intensity, with the sign of the preference."""
    return params["preference"] * jnp.sqrt(params["sill"])


class GivenSites(Dense):
    """The covariance of y, given where the sites fell. `centres` are those of the grid's cells."""

    table: Table
    centres: Float[Array, "g d"]

    def given(self, params: Params) -> Given:
        return self.table.at(params["range"], strength(params))

    def mean(self, params: Params) -> Float[Array, " n"]:
        return params["preference"] * params["sill"] * self.given(params).mean

    def matrix(self, params: Params) -> Float[Array, "n n"]:
        return with_nugget(self.given(params).covariance, params)

    def factorise(self, params: Params, residual: Array, request: Request) -> tuple[Terms, PyTree]:
        return super().factorise(params, residual, replace(request, shared=True))

    def condition(self, whole: Terms, factors: Any, split: Split, request: Request) -> Conditional:
        return super().condition(whole, factors, split, replace(request, shared=True))

    def draw_bytes(self) -> int:
        return 4 * super().draw_bytes()


class Preferential(Gaussian):
    scalars: ClassVar[tuple[str, ...]] = ("sill", "nugget", "preference")
    covariance: GivenSites

    def log_density(self, params: Params, terms: Terms, size: Array | int) -> Array:
        """Its own, so that the quadrature, for which the sill only scales Σ, passes it over."""
        return super().log_density(params, terms, size)

    def residual(self, params: Params) -> Float[Array, " n"]:
        return super().residual(params) - self.covariance.mean(params)

    def beyond_table(self, params: Params) -> Array:
        return self.covariance.table.beyond(params["range"], strength(params))

    def completion(self, tempering: Tempering) -> Completion:
        order, counts = tempering.arrange(self.n)
        rows = order[: tempering.size]

        def complete(params: Params, _: Array) -> tuple[Params, Gram]:
            columns = jnp.column_stack([self.design, self.y - self.covariance.mean(params)])
            matrix = self.covariance.matrix(params)[rows][:, rows]
            return params, leading_grams(matrix, columns[rows], counts)

        return complete

    def target(self, tempering: Tempering) -> Callable[[Float[Array, " d"]], Point]:
        responses = super().target(tempering)

        def evaluate(position: Float[Array, " d"]) -> Point:
            total, params, pivot = responses(position)
            total += self.covariance.given(params).log_evidence - _WALL * self.beyond_table(params)
            return Point(total, params, pivot)

        return evaluate
