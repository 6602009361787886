"""Posterior draws by expectation propagation.

Each chain resamples a lattice of nodes with a random shift of its own, and draws β and the field
from the Gaussian approximation at each. So R-hat and the effective size measure how well
independent lattices agree, and further checks look at the approximation itself.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxgeo.core.estimators.nodes import first_nodes
from jaxgeo.core.inference.convergence import diagnose
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.batching import call, take, to_host
from jaxgeo.core.numerics.weights import normalised
from jaxgeo.core.propagation.draws import draw, trend_skewness
from jaxgeo.core.propagation.held_out import Node
from jaxgeo.core.random import raw_keys
from jaxgeo.engine.propagation.nodes import (
    MOST_FAILED,
    SAMPLER,
    Mass,
    Rule,
    fit_each,
    node_count,
    size_class,
    too_coarse,
)
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.runtime.mapping import spread

_MORE_NODES = (3, 3, 2, 2)  # than cross-validation's, by `size_class`: quantiles need more
_MOST_DOUBLINGS, _GOOD_RHAT = 2, 1.03
_DRAWS_AT_ONCE = 16
_MOST_SKEWNESS = 0.4  # moves the ends of a 95% interval by a fifth of a standard deviation
_MOST_SPARSE_SHIFT = 0.5


@dataclass(frozen=True, eq=False)
class Propagated(Chains):
    doubts: tuple[str, ...] = ()

    def problems(self) -> list[str]:
        if not self.convergence.problems():
            return list(self.doubts)
        rhat, ess = self.convergence
        found = f"R-hat {rhat:.2f}, effective sample size {ess:.0f}"
        return [
            f"the lattices of nodes disagree ({found}); raise --draws, or use --sampler nuts",
            *self.doubts,
        ]


def resample(rule: Rule, draws: int, rng: np.random.Generator) -> Int[np.ndarray, "chains draws"]:
    """Each chain's nodes, by systematic resampling, in a random order."""
    weights = normalised(rule.log_weights.reshape(rule.nodes.log_volumes.shape))
    levels, count = (np.arange(draws) + rng.random()) / draws, weights.shape[1]
    picks = np.array([np.searchsorted(each.cumsum()[:-1], levels) for each in weights])
    return rng.permuted(picks, axis=1) + count * np.arange(len(weights))[:, None]


def _draws(mass: Mass, rule: Rule, picks: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    keys, positions = raw_keys(rng, picks.size), rule.positions
    order = np.argsort(picks.ravel(), kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(picks.ravel()[order])) + 1)
    tasks = [
        run[i : i + _DRAWS_AT_ONCE] for run in runs for i in range(0, len(run), _DRAWS_AT_ONCE)
    ]

    def one(task: np.ndarray) -> Params:
        node, filled = picks.flat[task[0]], keys[np.resize(task, _DRAWS_AT_ONCE)]
        found = call(draw, mass.model, positions[node], take(rule.fits.sites, node), filled)
        return jax.tree.map(lambda leaf: np.array(leaf)[: len(task)].copy(), found)

    parts = spread(one, tasks, "drawing")
    found = {name: np.empty((picks.size, *a.shape[1:]), a.dtype) for name, a in parts[0].items()}
    for task in reversed(tasks):
        for name, values in parts.pop().items():
            found[name][task] = values
    return {name: a.reshape(*picks.shape, *a.shape[1:]) for name, a in found.items()}


def _sparse_shift(mass: Mass, node: Node) -> float:
    """How many standard deviations windows twice as wide would move a parameter, at most."""
    (centre, root), finer = mass.patch, replace(mass, model=mass.model.finer())
    positions = centre + np.concatenate([root.T, -root.T])
    beta, beta_root = to_host(node.posterior[-2:])
    shifts = np.linalg.solve(beta_root, np.asarray(finer.node(centre).posterior.beta) - beta)
    if len(centre):
        coarse, fine = (fit_each(m.model, positions, mass.sites, None) for m in (mass, finer))
        ahead, behind = (fine.log_evidence - coarse.log_evidence).reshape(2, -1)
        shifts = np.append(shifts, (ahead - behind) / 2)
    return float(np.abs(shifts).max())


def _doubts(mass: Mass, rule: Rule) -> list[str]:
    found, node = [], mass.node(mass.patch.centre)
    if rule.failed(rule.log_weights, rule.fits.change) > MOST_FAILED:
        found.append("expectation propagation did not settle; --sampler nuts is exact")
    if not (skewness := float(call(trend_skewness, mass.model, node))) <= _MOST_SKEWNESS:
        found.append(
            f"the coefficients have a skewness of about {skewness:.1f} that expectation "
            "propagation leaves out, so their intervals are off; --sampler nuts is exact"
        )
    if not mass.model.windows.exact and not _sparse_shift(mass, node) <= _MOST_SPARSE_SHIFT:
        found.append(too_coarse(mass.model))
    return found


def sample_propagated(mass: Mass, sampling: Sampling, rng: np.random.Generator) -> Chains:
    """Draws given all the data, in standardised units."""
    count, d = node_count(mass.model) * _MORE_NODES[size_class(mass.model)], len(mass.patch.centre)
    for doublings in range(_MOST_DOUBLINGS + 1):
        shifts = rng.random((sampling.chains, d))
        rule = mass.rule(first_nodes(mass.narrowed(), mass.scouts, count << doublings, shifts))
        picks = resample(rule, sampling.draws, rng)
        if not d or diagnose({"position": rule.positions[picks]}).rhat_max <= _GOOD_RHAT:
            break
    params, doubts = _draws(mass, rule, picks, rng), tuple(_doubts(mass, rule))
    return Propagated(SAMPLER, params, np.ones(picks.shape), 1.0, doubts=doubts)
