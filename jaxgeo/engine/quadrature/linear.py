"""Run the Gaussian and Student-t integrand within the memory budget."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxgeo.core.errors import InputError
from jaxgeo.core.estimators import integrand
from jaxgeo.core.estimators.integrand import ScaleRule
from jaxgeo.core.estimators.nodes import SHIFTS, Coverage, node_count
from jaxgeo.core.estimators.reducer import Outcome, Reduction
from jaxgeo.core.inference.lattice import Nodes, Patch
from jaxgeo.core.inference.search import climb, find_mass
from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.vecchia import Vecchia
from jaxgeo.core.numerics.batching import concatenate, count_of, stack, take
from jaxgeo.core.progress import announce
from jaxgeo.engine.sampling.modes import NO_DENSITY
from jaxgeo.runtime.mapping import chunks, map_items
from jaxgeo.runtime.resources import array_budget, worker_count

_MOST_SITES_REFACTORISED = 160
_FEWEST_SITES_FOR_A_PILOT, _PILOT_SITES = 50_000, 6000
_SEARCH = "finding the mode"
_MOST_SETS, _SETS_IN_A_REDUCTION = 4096, 16


def _log_density(model: LinearModel, stage: str) -> Callable[[np.ndarray], np.ndarray]:
    """In chunks of one size, so that one program serves."""
    calls, size = itertools.count(), 20 if model.n <= 100 else 8 if model.n <= 500 else 1
    chunk_bytes = size * model.draw_bytes()

    def log_density(positions: Float[np.ndarray, "s d"]) -> Float[np.ndarray, " s"]:
        done = next(calls)
        announce(stage, done, max(done + 1, 8))
        parts = np.stack(chunks(positions.astype(model.y.dtype), size))
        found = map_items(
            integrand.log_posterior, model, parts, item_bytes=chunk_bytes, most_on_cpu=1
        )
        heights = found.ravel()[: len(positions)].astype(float)
        if not (done or np.isfinite(heights).any()):
            raise InputError(NO_DENSITY)
        return heights

    return log_density


def climbed(model: LinearModel, start: Patch) -> Patch:
    """Laplace's approximation, from a patch that is nearly right."""
    if not len(start.centre):
        return start
    with np.errstate(invalid="ignore"):
        return climb(_log_density(model, _SEARCH), start)


def find_posterior(model: LinearModel) -> tuple[Patch, Patch, int]:
    """The patch over the posterior given all the data, its scouts, and its nodes in each shift.

    With very many sites, the terms of a few thousand find the mode, and all of them then mend it.
    """
    starts, scouts = jax.tree.map(np.float64, integrand.search_region(model))
    count = node_count(model.n, starts.shape[1])
    if model.n >= _FEWEST_SITES_FOR_A_PILOT and isinstance(model.covariance, Vecchia):
        pilot = replace(model, covariance=model.covariance.thinned(_PILOT_SITES))
        heights = np.nan_to_num(_log_density(pilot, _SEARCH)(starts), nan=-np.inf)
        rough = climbed(pilot, Patch(starts[heights.argmax()], 0.3 * np.eye(starts.shape[1])))
        patch = climbed(model, rough._replace(root=rough.root * (_PILOT_SITES / model.n) ** 0.5))
    else:
        with np.errstate(invalid="ignore"):
            patch = find_mass(_log_density(model, _SEARCH), starts, scouts, count)
    announce(_SEARCH, 1, 1)
    return patch, scouts, count


def _integrate(shared: tuple[Any, ...], splits: Split) -> tuple[Outcome, Coverage]:
    model, nodes, noise, plan = shared
    return integrand.integrate(model, nodes, noise, splits, plan)


def _condition(shared: tuple[Any, ...], node: tuple[Any, Any]) -> Any:
    model, splits, request = shared
    return integrand.condition(model, *node, splits, request)


def _reduce(shared: tuple[Any, ...], part: tuple[Any, Split]) -> tuple[Outcome, Coverage]:
    model, nodes, noise, node, plan = shared
    return integrand.reduce_conditioned(model, nodes, noise, (node, part[0]), part[1], plan)


def _joined(parts: Any) -> Any:
    return jax.tree.map(lambda a: a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]), parts)


@dataclass(frozen=True, eq=False)
class LinearIntegrand:
    """With few sites, each chunk of splits is one program that factorises for itself. With many,
    factorising is most of the work: the nodes are shared out, and then the splits.

    Attributes:
        slots: every set, located by the model.
    """

    model: LinearModel
    slots: Split
    request: Request
    reduction: Reduction

    def __call__(
        self, nodes: Nodes, sets: Int[np.ndarray, " v"], careful: bool, rng: np.random.Generator
    ) -> tuple[Outcome, Coverage]:
        model, request = self.model, self.request
        rule = ScaleRule.of(model, request, careful)
        noise = rng.standard_normal((*nodes.log_volumes.shape, *rule.noise_shape(model, request)))
        nodes, noise = jax.tree.map(lambda a: a.astype(model.y.dtype), (nodes, noise))
        plan = request, rule, self.reduction
        set_bytes = nodes.log_volumes.size * integrand.pair_bytes(model, request)
        fused = model.n <= _MOST_SITES_REFACTORISED
        workers = worker_count() * jax.process_count() if fused else 1
        fitting = array_budget() // (2 * workers * set_bytes)
        size = _chunk(len(sets), workers, fitting, careful, fused)
        size = size if count_of(self.slots) > 1 else 1
        parts = chunks(take(self.slots, sets), size)
        if fused:
            found = _joined(
                map_items(
                    _integrate, (model, nodes, noise, plan), stack(parts),
                    item_bytes=size * set_bytes, most_on_cpu=1, stage="integrating",
                )
            )  # fmt: skip
        else:
            found = concatenate([self._in_stages(nodes, noise, part, plan) for part in parts])
        return take(found, slice(len(sets)))

    def _in_stages(self, nodes: Nodes, noise: np.ndarray, splits: Split, plan: Any) -> Any:
        model, count = self.model, count_of(splits)
        together = SHIFTS if model.n <= 500 else 1
        found = map_items(
            _condition, (model, splits, self.request),
            stack(chunks(_joined((nodes.positions, noise)), together)),
            item_bytes=2 * model.draw_bytes(), most_on_cpu=1, stage="factorising",
        )  # fmt: skip
        node, given = _joined(found)
        size = np.gcd(count, _SETS_IN_A_REDUCTION)
        given = jax.tree.map(
            lambda a: np.moveaxis(a.reshape(*a.shape[:-1], -1, size), -2, 0), given
        )
        set_bytes = 64 * noise[:, :, 0].size * (self.request.scored + given.error.shape[3] ** 2)
        return _joined(
            map_items(
                _reduce, (model, nodes, noise, node, plan), (given, stack(chunks(splits, size))),
                item_bytes=size * set_bytes, most_on_cpu=1, stage="scoring",
            )
        )  # fmt: skip


def _chunk(count: int, workers: int, fitting: int, careful: bool, fused: bool) -> int:
    """Sets in a chunk. How many are in doubt changes with the seed, so that takes few sizes."""
    most = max(1, min(fitting, _MOST_SETS // workers))
    if careful:
        wanted = 16 * 4 ** int(np.ceil(np.log(max(count / 16 / workers, 1)) / np.log(4)))
        return min(wanted, 2 ** (most.bit_length() - 1))
    pieces = -(-count // (most * workers)) * (workers if count >= 64 else 1)
    size = -(-count // pieces)
    step = 1 if size <= 16 else 4 if fused and size <= 128 else 16
    return -(-size // step) * step
