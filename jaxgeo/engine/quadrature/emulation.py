"""Posterior draws for about a hundred factorisations, by sampling an interpolated likelihood.

The interpolant is checked against the real likelihood at some of its own draws, the outermost
among them. If it fails, those draws join its nodes, and it is sampled and checked again.
"""

from dataclasses import replace
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import ndtri

from jaxgeo.core.estimators.integrand import integrable, whole_gram
from jaxgeo.core.inference.lattice import lattice
from jaxgeo.core.models.covariance import Gram, Terms
from jaxgeo.core.models.emulated import Emulated, shape_of
from jaxgeo.core.models.interface import Model, Params
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.scale_prior import node_parameters
from jaxgeo.core.numerics.batching import call, concatenate, each, take, to_host
from jaxgeo.engine.quadrature.linear import find_posterior
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from jaxgeo.runtime.mapping import map_items

M = TypeVar("M", bound=Model)

_FEWEST_SITES = 300
_SHAPE_PARAMETERS = {"range", "smoothness", "angle", "ratio"}
_MOST_ROUNDS, _WIDENING = 5, 1.8
_TYPICAL_ERROR, _OUTERMOST_ERROR = 0.1, 1.0  # in the log likelihood
_FURTHEST_BELOW = 150.0


def _nodes(model: LinearModel, positions: Array) -> Params:
    return each(lambda position: node_parameters(model.priors, position)[0], positions)


def _log_likelihoods(model: LinearModel, draws: Params, grams: Gram | None) -> Array:
    def one(item: tuple[Params, Gram | None]) -> Array:
        draw, gram = item[0], item[1] or whole_gram(model, item[0])
        signs = jnp.append(-draw["beta"], 1)
        return model.log_density(draw, Terms(gram.log_det, signs @ gram.matrix @ signs), model.n)

    return each(one, (draws, grams))


def _exact(model: LinearModel, params: Params, stage: str) -> tuple[Params, Gram]:
    names = ("sill", "nugget", *model.covariance.correlation.parameters)
    own = {name: params[name] for name in names}
    size = model.draw_bytes()
    return own, map_items(whole_gram, model, own, item_bytes=size, most_on_cpu=1, stage=stage)


def _usable(nodes: tuple[Params, Gram], n: int) -> tuple[Params, Gram]:
    """Those that could be factorised, but for any so far down that they would spoil the rest."""
    signs, log_dets = np.linalg.slogdet(np.nan_to_num(nodes[1].matrix).astype(float))
    log_squares = log_dets - np.linalg.slogdet(np.nan_to_num(nodes[1].matrix)[:, :-1, :-1])[1]
    depths = np.where(signs > 0, (nodes[1].log_det + n * log_squares) / 2, np.nan)
    return take(nodes, depths < np.nanmin(depths, initial=np.inf) + _FURTHEST_BELOW)


def _probes(draws: Params, emulator: Emulated, count: int) -> Params:
    """`count` evenly spaced draws, then as many that are far from the nodes and from each other."""
    x = (shape_of(draws) - np.asarray(emulator.origin)) @ np.asarray(emulator.whitener)
    gaps = np.linalg.norm(x[:, None] - np.asarray(emulator.nodes), axis=-1).min(1)
    chosen = list(np.arange(count) * len(x) // count)
    for _ in range(count):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(x - x[chosen[-1]], axis=1))
    return take(draws, np.array(chosen))


def spares_factorisations(model: Model, sampling: Sampling) -> bool:
    """Whether nodes repay their compiling, for work that small data do as well with draws alone."""
    return sampling.sampler == "auto" and model.n > _FEWEST_SITES and integrable(model)


def emulated(model: M, sampling: Sampling) -> M:
    """A model with the same posterior that is cheap to sample; or this one, if none is found."""
    linear: Any = model
    if not spares_factorisations(model, sampling):
        return model
    known = set(linear.covariance.correlation.parameters) <= _SHAPE_PARAMETERS
    if isinstance(linear.covariance, Emulated) or not known:
        return model
    patch = find_posterior(linear)[0]
    d, rng = len(patch.centre), np.random.default_rng(0)
    count, probes = (1, 13, 34, 89, 233)[min(d, 4)], 3 * d + 1
    offsets = _WIDENING * ndtri((lattice(count, d) + 0.5 / count) % 1)
    positions = (patch.centre + offsets @ patch.root.T).astype(linear.y.dtype)
    nodes = _exact(linear, to_host(call(_nodes, linear, positions)), "interpolating")
    room = count + 2 * probes * _MOST_ROUNDS

    def interpolated() -> Any:
        covariance = Emulated.fit(linear.covariance, *_usable(nodes, model.n), room)
        return replace(linear, covariance=covariance)

    for _ in range(_MOST_ROUNDS if len(_usable(nodes, model.n)[1].size) > count // 3 else 0):
        cheap = interpolated()
        draws: Any = sample(cheap, whole_data(cheap), sampling, [rng])[0].draws
        draws = _probes(draws, cheap.covariance, probes)
        more = _exact(linear, draws, "checking the interpolation")
        exact, guess = (
            np.asarray(call(_log_likelihoods, cheap, draws, g)) for g in (more[1], None)
        )
        errors = exact - guess - np.mean((exact - guess)[:probes])
        slack = 4 * np.finfo(exact.dtype).eps * model.n
        typical, outermost = np.sqrt(np.mean(errors[:probes] ** 2)), np.abs(errors[probes:]).max()
        if typical < _TYPICAL_ERROR + slack and outermost < _OUTERMOST_ERROR + slack:
            return cheap
        nodes = concatenate([nodes, more])
    return model
