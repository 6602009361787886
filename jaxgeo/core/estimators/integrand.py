"""What quadrature sums for the Gaussian and Student-t models: each split's predictive at each node.

A node costs one factorisation, which serves every split: with Z = [X y], Q = K⁻¹, W = QZ and
G = ZᵀW, the training set that leaves out V has

    G_T = G − W_Vᵀ (Q_VV)⁻¹ W_V,        log |K_T| = log |K| + log |Q_VV|.

From those, β and the scale are integrated for each split anew (`models/marginal.py`).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxgeo.core.estimators.nodes import Coverage, reduce_nodes
from jaxgeo.core.estimators.reducer import Outcome, Reduction
from jaxgeo.core.inference.lattice import Nodes, Patch, lattice
from jaxgeo.core.models import marginal
from jaxgeo.core.models.covariance import Conditional, Gram, Terms
from jaxgeo.core.models.gaussian import Gaussian
from jaxgeo.core.models.interface import HeldOut, Model, Params, Request, Split
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.predictive import LocationScale, single
from jaxgeo.core.models.scale_prior import (
    ScalePrior,
    node_coordinates,
    node_parameters,
    scale_prior,
)
from jaxgeo.core.models.student_t import StudentT
from jaxgeo.core.numerics import blocks
from jaxgeo.core.numerics.batching import each
from jaxgeo.core.numerics.special import mean_length, normal_cdf

_MOST_COEFFICIENTS = 40
SERVES = "Quadrature serves the gaussian and student-t models, with at most 40 coefficients."
_MOST_ROUNDING, _GARBAGE = 2e-3, 0.1
_WHOLE_ROUNDS, _WHOLE_POINTS = 5, 13
_SPLITS_ABREAST, _MOST_BLOCK_ENTRIES = 128, 2**15


def integrable(model: Model) -> bool:
    """Whether the likelihood is one of those two, with a trend short enough to eliminate."""
    known = [(kind.log_density, kind.predict) for kind in (Gaussian, StudentT)]
    if not isinstance(model, Gaussian):
        return False
    own = type(model).log_density, type(model).predict
    return own in known and model.design.shape[1] <= _MOST_COEFFICIENTS


@jax.tree_util.register_static
@dataclass(frozen=True)
class ScaleRule:
    """The effort spent on each split's integral over the scale.

    Attributes:
        rounds: of the search for the mode.
        further: points that reach on toward the scale that the held-out rows would need.
        careful: the nodes are those of splits in doubt, so a gross outlier is no new cause of it.
    """

    points: int
    rounds: int
    further: int
    careful: bool

    @classmethod
    def of(cls, model: LinearModel, request: Request, careful: bool = False) -> "ScaleRule":
        """Replicates are random, so they are given more points to average over."""
        fixed = len(node_coordinates(model.priors)) == model.free and "df" not in model.scalars
        few = model.n - request.width - model.design.shape[1] < 25
        points = 25 if request.replicates else 1 if fixed else 9 if few else 5
        return cls(points, 3 if few or careful else 1, 6 * (careful and not fixed), careful)

    def noise_shape(self, model: LinearModel, request: Request) -> tuple[int, int]:
        """Of the standard normals that each node needs."""
        rows = 2 + model.design.shape[1] + request.scored * request.replicates
        return rows, self.points + self.further


def pair_bytes(model: LinearModel, request: Request, rule: ScaleRule | None = None) -> int:
    """The memory of one node and one split: what is kept and, with a `rule`, what reduces it."""
    k, q = request.scored, model.design.shape[1] + 1
    kept = 32 * (2 * q * q + k * (q + 1 + k * request.replicates))
    return kept if rule is None else kept + 32 * (rule.points + rule.further) * (k + q * q)


def search_region(model: LinearModel) -> tuple[Float[np.ndarray, "k d"], Patch]:
    """Positions to search from, and a broad patch that takes in the plateaus."""
    matrix, (centres, spreads) = node_coordinates(model.priors), model.plateaus()
    usual = model.priors.starts() @ matrix.T
    spread = np.sqrt((centres @ matrix.T).var(0) + (spreads**2 @ matrix.T**2).mean(0))
    scouts = Patch(usual.mean(0), np.diag(0.7 * spread))
    more = 13 if model.n <= 500 else 1
    x = (lattice(more, len(matrix)) + 0.5) % 1
    found = np.concatenate([usual, scouts.centre + (4 * x - 2) @ scouts.root])
    return jax.tree.map(lambda a: a.astype(model.y.dtype), (found, scouts))


class Node(NamedTuple):
    """All the rows at one node.

    Attributes:
        mode: of t, with its standard deviation.
        log_evidence: log f(y | K), and `strained` as in `Slices`.
    """

    log_prior: Array
    prior: ScalePrior | None
    whole: Gram
    mode: tuple[Array, Array]
    log_evidence: Array
    strained: Array


def _factorise(model: LinearModel, params: Params, request: Request) -> tuple[Gram, PyTree]:
    return model.covariance.precision(params, jnp.column_stack([model.design, model.y]), request)


def whole_gram(model: LinearModel, params: Params) -> Gram:
    return _factorise(model, params, Request(1, 1, model.n))[0]


def _node(
    model: LinearModel, params: Params, log_prior: Array, whole: Gram, uniforms: Array
) -> Node:
    """Hundreds of scalar steps, which are worth taking for many nodes at once on any device."""
    usable = jnp.finfo(model.y.dtype).eps < _GARBAGE * whole.pivot
    guess = jax.lax.stop_gradient(jnp.log(whole.matrix[-1, -1] / model.n))
    prior = scale_prior(model, params, guess, uniforms)
    gram = jax.tree.map(lambda leaf: leaf[..., None, None], whole)
    mode = jnp.zeros_like(gram.log_det), jnp.ones_like(gram.log_det)
    if prior is not None:
        mode = marginal.scale_mode(model.priors, prior, gram, guess, _WHOLE_ROUNDS)
    found = marginal.slices(model.priors, prior, gram, mode, 1 if prior is None else _WHOLE_POINTS)
    rest = jax.tree.map(jnp.squeeze, (mode, found.log_total, found.strained))
    return Node(jnp.where(usable, log_prior, jnp.nan), prior, whole, *rest)


def log_posterior(model: LinearModel, positions: Float[Array, "s d"]) -> Float[Array, " s"]:
    """Of nodes given all the data, up to a constant; NaN where K is singular to rounding."""
    params, log_priors = jax.vmap(partial(node_parameters, model.priors))(positions)
    wholes = each(partial(whole_gram, model), params)
    uniforms = jnp.full((len(positions), 2), 0.5, positions.dtype)
    nodes = jax.vmap(partial(_node, model))(params, log_priors, wholes, uniforms)
    return nodes.log_prior + nodes.log_evidence


def condition(
    model: LinearModel,
    positions: Float[Array, "s d"],
    noise: Float[Array, "s noise j"],
    splits: Split,
    request: Request,
) -> tuple[Node, Conditional]:
    """Factorise at each node, and condition every split, which then lie on the last axis."""
    count = len(splits.rows)
    most = max(1, min(_SPLITS_ABREAST, _MOST_BLOCK_ENTRIES // request.width**2))
    size = max(size for size in range(1, most + 1) if count % size == 0)

    def at(params: Params) -> tuple[Gram, Conditional]:
        whole, factors = _factorise(model, params, request)

        def some(part: Split) -> Conditional:
            given = model.covariance.condition_columns(params, whole, factors, part, request)
            root = given.matrix if request.replicates else None
            return given._replace(matrix=None if root is None else blocks.root(root))

        parts = each(some, jax.tree.map(lambda a: a.reshape(-1, size, *a.shape[1:]), splits))
        return whole, jax.tree.map(
            lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], count), parts
        )

    params, log_priors = jax.vmap(partial(node_parameters, model.priors))(positions)
    (wholes, given), uniforms = jax.lax.map(at, params), normal_cdf(noise[:, :2, 0])
    return jax.vmap(partial(_node, model))(params, log_priors, wholes, uniforms), given


def _without(whole: Gram, terms: Terms, size: Array) -> Gram:
    return Gram(
        whole.matrix - terms.quadratic,
        whole.log_det - terms.log_det,
        whole.size - size,
        whole.pivot,
    )


def _integrate_split(
    model: LinearModel,
    nodes: Nodes,
    noise: Array,
    node: Node,
    given: Conditional,
    split: Split,
    plan: tuple[Request, ScaleRule, Reduction],
) -> tuple[Outcome, Coverage]:
    """Arrays end in the axes: point of the scale's rule, node."""
    (request, rule, reduction), priors, prior = plan, model.priors, node.prior
    k, p, dtype = request.scored, model.design.shape[1], model.y.dtype
    size, scored = split.scored.sum().astype(dtype), split.scored[-k:]

    def mode_of(gram: Gram) -> tuple[Array, Array]:
        if prior is None:
            return node.mode
        return marginal.scale_mode(priors, prior, gram, node.mode[0], rule.rounds)

    trained = _without(node.whole, given.left_out, split.left_out.sum().astype(dtype))
    joint_mode, log_joint, joint_strained = node.mode, node.log_evidence, node.strained
    if request.buffered:
        joint = _without(trained, jax.tree.map(jnp.negative, given.scored), -size)
        joint_mode = mode_of(joint)
        found = marginal.slices(priors, prior, joint, joint_mode, rule.points)
        log_joint, joint_strained = found.log_total, found.strained
    further = (joint_mode[0], rule.further) if rule.further else None
    found = marginal.slices(priors, prior, trained, mode_of(trained), rule.points, further)
    w, trend, columns = jnp.exp(found.t), found.trend, given.error.swapaxes(0, 1)

    # β is integrated out of each row's predictive, and drawn for what needs the rows together.
    error = marginal.combine(columns, trend.mean) + jnp.zeros_like(w)
    variance = w * given.variance
    for row in trend.root:
        variance += sum(column * r for column, r in zip(columns[:-1], row, strict=True)) ** 2
    beta = trend.mean + (trend.root * noise[2 : 2 + p, None]).sum(0)
    offset = marginal.squares(given.scored.quadratic, beta) / w
    mahalanobis = mean_length(single(offset), single(size))
    if prior is not None and (mixing := prior.mixing(found.t)) is not None:
        df, log_precision = mixing
        spread = df * jnp.exp(log_precision) + marginal.squares(trained.matrix, beta) / w
        mahalanobis *= single(jnp.sqrt((df + trained.size) / spread))
    replicate = None
    if given.matrix is not None:
        correlated = (given.matrix * noise[2 + p :]).sum(1)
        replicate = marginal.combine(columns, beta) + jnp.sqrt(w) * correlated

    log_weight = found.log_terms + node.log_prior + nodes.log_volumes.ravel()
    log_scored = jnp.broadcast_to(log_joint - found.log_total, w.shape)
    predictive = LocationScale(single(error), single(jnp.sqrt(variance)))
    held_out = HeldOut(log_weight, log_scored, log_scored, predictive, mahalanobis, replicate)
    held_out = jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-2], -1), held_out)
    outcome, coverage = reduce_nodes(
        held_out, nodes.positions, scored, model.observed[split.rows[-k:]], model.unit, reduction
    )

    def share(doubt: Array, log_evidence: Array) -> Array:
        log_mass = log_evidence + node.log_prior + nodes.log_volumes.ravel()
        return (jax.nn.softmax(jnp.nan_to_num(log_mass, nan=-jnp.inf), None) * doubt).sum()

    # G_T is a difference, and loses the digits by which the rows left out outweigh the rest.
    lost = node.whole.matrix[-1, -1] / jnp.maximum(trained.matrix[-1, -1], 1e-30)
    rounded = jnp.finfo(dtype).eps * lost > _MOST_ROUNDING * node.whole.pivot
    strained = share(found.strained, found.log_total) + share(joint_strained, log_joint) > 0.02
    if not rule.careful:
        # One row this far out moves the scale by 2.5 sd, and may hide another mode.
        z = jnp.where(scored, outcome.sites.error / outcome.sites.sd, 0)
        strained |= (z**2).max() > 2.5 * jnp.sqrt(2 * trained.size.max()).clip(8)
    failed = share(rounded, found.log_total)
    return outcome._replace(failed=failed), coverage._replace(strained=strained)


def reduce_conditioned(
    model: LinearModel,
    nodes: Nodes,
    noise: Float[Array, "r m noise j"],
    conditioned: tuple[Node, Conditional],
    splits: Split,
    plan: tuple[Request, ScaleRule, Reduction],
) -> tuple[Outcome, Coverage]:
    """Every split's outcome, from what `condition` gave at each node in turn."""
    shape = (1, nodes.log_volumes.size)

    def nodes_last(leaf: Array) -> Array:
        return jnp.moveaxis(leaf, 0, -1).reshape(*leaf.shape[1:], *shape)

    node = jax.tree.map(nodes_last, conditioned[0])
    given = jax.tree.map(lambda leaf: jnp.moveaxis(nodes_last(leaf), -3, 0), conditioned[1])
    noise = nodes_last(noise.reshape(-1, *noise.shape[2:]))[..., 0, :]
    return each(
        lambda one: _integrate_split(model, nodes, noise, node, one[0], one[1], plan),
        (given, splits),
    )


def integrate(
    model: LinearModel,
    nodes: Nodes,
    noise: Float[Array, "r m noise j"],
    splits: Split,
    plan: tuple[Request, ScaleRule, Reduction],
) -> tuple[Outcome, Coverage]:
    """Factorise, condition, weight and reduce a chunk of splits, in one program."""
    count = nodes.log_volumes.size
    flat = nodes.positions.reshape(count, -1), noise.reshape(count, *noise.shape[2:])
    conditioned = condition(model, *flat, splits, plan[0])
    return reduce_conditioned(model, nodes, noise, conditioned, splits, plan)
