"""Score many splits from one set of draws.

On accelerators and on several devices, one program predicts, weights and reduces a block of splits,
and only their outcomes leave the devices. Each device factorises its share of the draws and
predicts every split from them; the devices then trade predictions, so that each reduces its share
of the splits. One program would keep only one core busy, so on a single CPU device threads run
the same steps chunk by chunk, in the memory that the device shares with the host.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxgeo.core.estimators.reducer import Outcome, Reduction, reduce_split
from jaxgeo.core.models.interface import HeldOut, Model, Request, Split
from jaxgeo.core.numerics.batching import (
    call,
    concatenate,
    count_of,
    each,
    is_vectorised,
    stack,
    take,
    to_host,
)
from jaxgeo.engine.validation.predictions import (
    Plan,
    factorise_draws,
    map_held_out,
    predict_splits,
)
from jaxgeo.runtime.mapping import AXIS, Devices, check_hosts_agree, chunks, in_threads


class Task(NamedTuple):
    """What every device holds.

    Attributes:
        source: the distinct draw that each draw equals.
        weighted: whether the draws need weights, which a refit's do not.
    """

    model: Model
    request: Request
    reduction: Reduction
    source: PyTree
    alpha: PyTree
    weighted: PyTree


def reduce_splits(
    held_out: HeldOut, scored: Array, observed: Array, unit: Array, reduction: Reduction
) -> Outcome:
    reduce = partial(reduce_split, unit=unit, reduction=reduction)
    return each(lambda one: reduce(*one), (held_out, scored, observed))


def score_chunk(model: Model, reduction: Reduction, held_out: HeldOut, splits: Split) -> Outcome:
    last = slice(-held_out.predictive.location.shape[1], None)
    scored, observed = splits.scored[:, last], np.asarray(model.observed)[splits.rows[:, last]]
    return to_host(call(reduce_splits, held_out, scored, observed, model.unit, reduction))


def unweighted(held_out: HeldOut) -> HeldOut:
    """For a refit's draws, which count equally."""
    return held_out._replace(log_weight=np.zeros_like(held_out.log_weight))


def _dealt(leaf: Array) -> Array:
    """(groups, splits, ...) padded to a multiple of the devices, as (devices, splits each, ...)."""
    devices, flat = (
        lax.axis_size(AXIS),
        leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:]),
    )
    padding = [(0, -len(flat) % devices)] + [(0, 0)] * (flat.ndim - 1)
    return jnp.pad(flat, padding, "edge").reshape(
        devices, -(-len(flat) // devices), *flat.shape[1:]
    )


def _on_device(shared: tuple[Task, Split], draws: PyTree) -> Outcome:
    """`draws` are (1, rounds, draws at once); the splits are (groups, splits at once)."""
    task, splits = shared
    model, (rounds, at_once) = task.model, jax.tree.leaves(draws)[0].shape[1:3]
    each_round = at_once * lax.axis_size(AXIS)

    def predict(number: Array | int) -> HeldOut:
        """This device's splits, under all the devices' draws of one round."""
        params, keys = take(draws, (0, number))
        factors = factorise_draws(model, params, keys, task.request)
        under = partial(predict_splits, model, factors, alpha=task.alpha, request=task.request)
        found = jax.tree.map(_dealt, lax.map(under, splits))
        return jax.tree.map(lambda a: lax.all_to_all(a, AXIS, 0, a.ndim - 1, tiled=True)[0], found)

    def keep(number: Array, kept: HeldOut) -> HeldOut:
        write = partial(lax.dynamic_update_slice_in_dim, start_index=number * each_round, axis=-1)
        return jax.tree.map(write, kept, predict(number))

    def reduce(one: tuple[HeldOut, Array, Array]) -> Outcome:
        held_out, scored, rows = take(one[0], (..., task.source)), *one[1:]
        held_out = held_out._replace(log_weight=jnp.where(task.weighted, held_out.log_weight, 0))
        last = slice(-len(held_out.predictive.location), None)
        observed = model.observed[rows[last]]
        return reduce_split(held_out, scored[last], observed, model.unit, task.reduction)

    empty = jax.tree.map(
        lambda a: jnp.zeros((*a.shape[:-1], rounds * each_round), a.dtype),
        jax.eval_shape(predict, 0),
    )
    # The rounds are counted at run time, so that the number of distinct draws compiles nothing.
    kept = lax.fori_loop(0, task.source[-1] // each_round + 1, keep, empty)
    scored, rows = (_dealt(a)[lax.axis_index(AXIS)] for a in (splits.scored, splits.rows))
    together = min(splits.rows.shape[1], len(rows)) if is_vectorised() else None
    return lax.map(reduce, (kept, scored, rows), batch_size=together)


def score_block(devices: Devices, task: Task, splits: Split, draws: PyTree) -> Outcome:
    return devices.shard(_on_device, (task, splits), draws)


def lay_out(plan: Plan, splits: Split, devices: int) -> tuple[list[Split], PyTree]:
    """Blocks of splits that fit the budget, and the draws by device and round."""
    each_round = devices * plan.draws_at_once
    rounds = -(-len(plan.source) // each_round)
    order = np.arange(rounds * each_round).reshape(rounds, devices, -1).swapaxes(0, 1)
    draws = take(plan.distinct, np.minimum(order, plan.source[-1]))
    # A round's predictions are held three times over while they are traded.
    split_bytes = plan.kept_bytes * (rounds + 3) * each_round / len(plan.source)
    fitting = max(int(plan.spare / split_bytes) // plan.splits_at_once, 1)
    groups = chunks(splits, plan.splits_at_once)
    size = -(-len(groups) // -(-len(groups) // fitting))
    # Three significant bits leave few shapes to compile, and little padding.
    step = 2 ** max(size.bit_length() - 3, 0)
    return chunks(stack(groups), min(-(-size // step) * step, fitting)), draws


def score_splits(
    model: Model,
    draws: dict[str, np.ndarray],
    alpha: float | None,
    splits: Split,
    request: Request,
    reduction: Reduction,
    rng: np.random.Generator,
) -> Outcome:
    """Each split's outcome. `alpha` is `None` if the draws are a refit to these training rows."""
    devices = Devices.usable()
    if len(devices) > 1 or is_vectorised():
        plan = Plan.of(model, draws, count_of(splits), request, rng)
        blocks, dealt = lay_out(plan, splits, len(devices))
        power, weighted = np.float64(alpha or 1), np.bool_(alpha is not None)
        task = Task(model, request, reduction, plan.source, power, weighted)
        check_hosts_agree(
            (task, blocks, dealt), plan.source[-1] // (len(devices) * plan.draws_at_once)
        )
        task, real = devices.replicate(task), slice(blocks[0].rows[..., 0].size)

        def score(block: Split) -> Outcome:
            return take(to_host(call(score_block, devices, task, block, dealt)), real)

        return take(concatenate(in_threads(score, blocks, 1, "scoring")), slice(count_of(splits)))

    def reducer(held_out: HeldOut, some: Split) -> Outcome:
        if alpha is None:
            held_out = unweighted(held_out)
        return score_chunk(model, reduction, held_out, some)

    return map_held_out(reducer, model, draws, alpha or 1.0, splits, request, rng)
