"""Cross-validation by expectation propagation, with three checks on each split.

Training rows whose terms would move are matched again. A split that the nodes do not cover gets
more of them, about its own posterior. A sparse approximation is compared with a finer one.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxgeo.core.estimators.nodes import Coverage, widened
from jaxgeo.core.estimators.reducer import Outcome, Reduction, batch_count
from jaxgeo.core.inference.lattice import Nodes
from jaxgeo.core.models.interface import Request, Split
from jaxgeo.core.numerics.batching import call, concatenate, count_of, each, take, to_host
from jaxgeo.core.propagation.held_out import Forecast, Node, held_out, movement
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.propagation.scores import Replicates, score
from jaxgeo.core.random import Streams, raw_keys
from jaxgeo.engine.propagation.nodes import (
    MOST_FAILED,
    SAMPLER,
    Mass,
    Rule,
    node_count,
    size_class,
    too_coarse,
)
from jaxgeo.engine.quadrature.covering import cover
from jaxgeo.engine.validation.estimators import Estimates, Method
from jaxgeo.engine.validation.scored_sets import ScoredSets
from jaxgeo.runtime.mapping import chunk_size, chunks, map_items, spread
from jaxgeo.runtime.resources import array_budget

_REMATCHED = (0, 16, 128)  # training rows; each number is a program to compile
_MOST_MOVEMENT = (0.05, 0.1, 0.2)  # that is left to the first-order correction, in each tier
# By `size_class`: the standard error allowed in a log score, and the rounds of further nodes.
_MOST_ERROR, _MOST_ROUNDS = (0.04, 0.05, 0.06, 0.06), (6, 6, 2, 1)
_FEWEST_REPLICATES = 1000  # they are independent, so a quarter of the draws are worth as much
_MOST_SPARSE_ERROR = 0.2


def _forecasts(model: LatentGaussian, node: Node, splits: Split, request: Request) -> Forecast:
    return each(lambda split: held_out(model, node, split, request), splits)


def _movers(task: tuple[LatentGaussian, Node, Request], split: Split) -> tuple[Array, ...]:
    """The training rows that move most. Then, if each tier of them is matched again, what the rest
    add to the log score, and a size for that which rows of opposite signs cannot hide."""
    model, node, request = task
    moved = movement(model, node, split, request)
    sizes = jnp.where(split.roles(model.n) == 0, jnp.abs(moved), -1).astype(jnp.float32)
    rows = jax.lax.top_k(sizes, min(_REMATCHED[-1] + 1, model.n))[1]
    rest = jnp.stack([moved.sum() - moved[rows[:k]].sum() for k in _REMATCHED])
    largest = jnp.stack([sizes[rows[k:]].max(initial=0) for k in _REMATCHED])
    return jnp.where(sizes[rows] < 0, -1, rows), rest, jnp.abs(rest) + largest


def _score(task: tuple[Any, ...], item: tuple[Any, ...]) -> tuple[Outcome, Coverage]:
    return score(*task[:2], *item, *task[2:])


def _located(model: LatentGaussian, splits: Split, again: Int[np.ndarray, "sets j"]) -> Split:
    """The splits with their links, and with these training rows in front; −1 is none."""
    rows = np.c_[np.maximum(again, 0), splits.rows].astype(np.int32)
    used, scored = np.c_[again >= 0, splits.left_out], np.c_[again < -1, splits.scored]
    return Split(rows, used, scored, model.windows.locate(rows, used))


@dataclass(eq=False)
class Propagation:
    """The integrand of one model's scored sets, for `cover`.

    Attributes:
        centres: each set's posterior mean, as far as it is known.
        movement: the size of each log score's first-order correction.
    """

    mass: Mass
    sets: ScoredSets
    method: Method

    def __post_init__(self) -> None:
        self.request = self.sets.request(replicates=any(s.replicates for s in self.method.scores))
        self.centres = np.tile(self.mass.patch.centre, (len(self.sets.split), 1))
        self.movement = np.zeros(len(self.sets.split))

    def _chunks(self, splits: Split) -> list[Split]:
        (_, windows, width), block = splits.links.slot.shape, self.mass.model.windows.block
        working = 16 * width * (windows * block + 4 * width)
        # Each size is a program to compile, so there is one for many splits and one for a few.
        most = max(1, (1280 if count_of(splits) > 40 else 160) // width)
        return chunks(splits, chunk_size(len(self.sets.split), working, most))

    def _at(self, model: LatentGaussian, node: Node, parts: list[Split]) -> Forecast:
        return concatenate(to_host([call(_forecasts, model, node, p, self.request) for p in parts]))

    def _forecast(self, rule: Rule, tiers: list[Split]) -> Forecast:
        """With splits and then nodes on the first axes, and whole log weights."""
        model, positions, parts = self.mass.model, rule.positions, list(map(self._chunks, tiers))

        def at(index: int) -> Forecast:
            node = call(Node.of, model, positions[index], take(rule.fits.sites, index))
            return concatenate([
                take(self._at(model, node, some), np.s_[: count_of(splits), None])
                for splits, some in zip(tiers, parts, strict=True)
            ])  # fmt: skip

        found = concatenate(spread(at, range(len(positions)), "predicting"), axis=1)
        weights = rule.log_weights - np.nanmax(rule.log_weights)
        return found._replace(log_weight=found.log_weight + weights)

    def reduce(
        self, rule: Rule, found: Forecast, splits: Split, rng: np.random.Generator
    ) -> tuple[Outcome, Coverage]:
        sampling, last = self.method.sampling, np.s_[:, -self.request.scored :]
        total = sampling.chains * sampling.draws
        copies = min(total, max(total // 4, _FEWEST_REPLICATES))
        reduction = Reduction(self.method.scores, batch_count(sampling.chains, sampling.draws))
        outcomes, coverage = map_items(
            _score,
            (self.mass.model, rule.nodes, Replicates(copies), reduction),
            (found, splits.rows[last], splits.scored[last], raw_keys(rng, count_of(splits))),
            item_bytes=200 * copies * self.request.scored,
            most_on_cpu=1,
            stage="scoring",
        )
        weights = np.where(np.isnan(found.log_scored), np.nan, found.log_weight)
        failed = list(map(rule.failed, weights, np.maximum(found.change, rule.fits.change)))
        return outcomes._replace(failed=np.array(failed)), coverage

    def _check(self, sets: Int[np.ndarray, " v"], apart: bool) -> tuple[np.ndarray, ...]:
        """`_movers` at the sets' common centre, or at each one's own."""
        model, slots, found = self.mass.model, take(self.sets.slots, sets), []
        splits, size = _located(model, slots, slots.rows[:, :0]), 1024 + 64 * self.request.width
        for some in np.array_split(np.arange(len(sets)), len(sets) if apart else 1):
            task = (model, self.mass.node(self.centres[sets[some]].mean(0)), self.request)
            given = {"item_bytes": model.n * size, "most_on_cpu": 1}
            stage = None if apart else "checking"
            found.append(map_items(_movers, task, take(splits, some), **given, stage=stage))
        return concatenate(found)

    def __call__(
        self, nodes: Nodes, sets: Int[np.ndarray, " v"], careful: bool, rng: np.random.Generator
    ) -> tuple[Outcome, Coverage]:
        rule, k, count = self.mass.rule(nodes), self.request.scored, nodes.log_volumes.size
        movers, rest, left = self._check(sets, careful and len(sets) < count)
        tiers = np.c_[left[:, :-1] <= _MOST_MOVEMENT[:-1], np.ones(len(sets))].argmax(1)
        self.movement[sets] = left[np.arange(len(sets)), tiers]
        most = max(1, array_budget() // (48 * count * k * (5 + self.request.replicates * k)))
        order, parts = np.argsort(tiers, kind="stable"), []
        for group in np.array_split(order, -(-len(order) // most)):
            located = []
            for tier in np.unique(tiers[group]):
                alike = group[tiers[group] == tier]
                slots, again = take(self.sets.slots, sets[alike]), movers[alike, : _REMATCHED[tier]]
                located.append(_located(self.mass.model, slots, again))
            found = self._forecast(rule, located)
            found.log_scored[:] -= np.nan_to_num(rest[group, tiers[group], None])
            parts.append(self.reduce(rule, found, take(self.sets.slots, sets[group]), rng))
        outcomes, coverage = take(concatenate(parts), np.argsort(order))
        means = coverage.means[:, 0]
        self.centres[sets] = np.where(np.isfinite(means), means, self.centres[sets])
        return outcomes, coverage

    def sparse_errors(self) -> Float[np.ndarray, " sets"]:
        """How far each log score moves with windows twice as wide, at the central parameters."""
        mass, slots = self.mass, self.sets.slots
        if mass.model.windows.exact:
            return np.zeros(count_of(slots))

        def log_scores(model: LatentGaussian) -> np.ndarray:
            node = replace(mass, model=model).node(mass.patch.centre)
            parts = self._chunks(_located(model, slots, slots.rows[:, :0]))
            found = spread(lambda part: self._at(model, node, [part]).log_scored, parts)
            return np.concatenate(found)[: count_of(slots)]

        return np.abs(log_scores(mass.model) - log_scores(mass.model.finer()))

    def run(self, rng: np.random.Generator, searching: float = 0.0) -> Estimates:
        """`searching` is the time that it took to find the mass."""
        started, mass, sets, model = time.perf_counter(), self.mass, self.sets, self.mass.model
        rounds, allowed = _MOST_ROUNDS[size_class(model)], _MOST_ERROR[size_class(model)]
        if self.method.max_repairs is not None:
            rounds = min(rounds, self.method.max_repairs)
        patch = widened(mass.narrowed(), sets.alpha)
        found = cover(
            self, len(sets.split), patch, mass.scouts, node_count(model), rng, rounds, allowed
        )
        scored = time.perf_counter()
        doubts = {
            "expectation propagation did not settle; --sampler nuts is exact": (
                found.doubtful & (found.outcomes.failed > MOST_FAILED)
            ),
            "too many training rows' Gaussian terms would move; --sampler nuts is exact": (
                ~(self.movement <= _MOST_MOVEMENT[-1])
            ),
            too_coarse(model): ~(self.sparse_errors() <= _MOST_SPARSE_ERROR),
        }
        counts = {cause: len(set(sets.split[where])) for cause, where in doubts.items()}
        unreliable = np.unique(sets.split[np.any([found.doubtful, *doubts.values()], 0)])
        stages = {"sampling": searching, "scoring": scored - started}
        stages["repair"] = time.perf_counter() - scored
        return Estimates(
            found.outcomes,
            found.first_pass,
            None,
            SAMPLER,
            found.convergence,
            0,
            repaired=np.setdiff1d(sets.split[found.revisited], unreliable).tolist(),
            unreliable=unreliable.tolist(),
            problems=[f"in {k} of {sets.count} splits {cause}" for cause, k in counts.items() if k],
            seconds={"total": sum(stages.values()), **stages},
            nodes=found.nodes,
        )


def estimate_propagated(
    model: LatentGaussian, sets: ScoredSets, method: Method, key: PRNGKeyArray | int
) -> Estimates:
    """Score every scored set."""
    started = time.perf_counter()
    job = Propagation(Mass.of(model), sets, method)
    return job.run(Streams(key)("quadrature"), time.perf_counter() - started)
