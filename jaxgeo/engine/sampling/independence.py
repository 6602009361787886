"""An independence sampler with an adapted proposal, for models with a few free parameters.

No proposal depends on the chain's state, so all of them are evaluated in one batch, with no
gradients. The proposal is learned first, by adaptive importance sampling, and then frozen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxgeo.core.inference.independent import accept
from jaxgeo.core.models.interface import Model, Point, Tempering
from jaxgeo.core.numerics.batching import call, take
from jaxgeo.core.numerics.special import LOG_TWO_PI
from jaxgeo.core.numerics.weights import effective_size, efficiency, normalised
from jaxgeo.core.random import raw_keys
from jaxgeo.engine.sampling.chains import Chains, Sampling
from jaxgeo.engine.sampling.modes import Mode
from jaxgeo.engine.sampling.proposal import Mixture
from jaxgeo.engine.sampling.targets import evaluate

_ROUND = 512
_MOST_ROUNDS = 8
_ENOUGH_EFFICIENCY = 0.6
_MOST_RUNS = 3
_LEAST_RUN_EFFICIENCY = 0.45
_BURN_IN = 24


@dataclass
class _Learner:
    """One target's proposal: a mixture for the free coordinates, standard normal for the rest.

    Attributes:
        scouts: stay in every proposal, so that a plateau far from the modes is never missed.
    """

    mixture: Mixture
    scouts: Mixture
    size: int
    efficiency: float = 0.0
    tried: list[Mixture] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    log_targets: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def around(cls, modes: list[Mode], centres: np.ndarray, spreads: np.ndarray) -> "_Learner":
        free = len(modes[0].covariance)
        means = np.stack([mode.position[:free] for mode in modes])
        laplace = Mixture.even(means, np.stack([mode.covariance for mode in modes]))
        plateaus = Mixture.even(centres, spreads[:, :, None] ** 2 * np.eye(free))
        scouts = Mixture.blend([plateaus, laplace.widened(5)], [3, 1])
        first = Mixture.blend([laplace, laplace.widened(2), scouts], [3, 2, 5])
        return cls(first, scouts, len(modes[0].position))

    @property
    def free(self) -> int:
        return self.mixture.means.shape[1]

    @property
    def ready(self) -> bool:
        return self.efficiency > _ENOUGH_EFFICIENCY and (len(self.tried) > 1 or not self.free)

    def run_length(self, sampling: Sampling) -> int:
        """A poorer proposal is rejected more often, and thinning makes up for it."""
        thin = 1 if self.efficiency > _LEAST_RUN_EFFICIENCY else 2
        return sampling.chains * (_BURN_IN + thin * sampling.draws)

    def propose(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "s d"]:
        return np.c_[
            self.mixture.sample(rng, count), rng.normal(size=(count, self.size - self.free))
        ]

    def log_ratios(self, positions: np.ndarray, found: Point) -> Float[np.ndarray, " s"]:
        noise = positions[:, self.free :]
        log_proposal = self.mixture.log_density(positions[:, : self.free])
        log_proposal -= (noise**2 + LOG_TWO_PI).sum(1) / 2
        return np.where(np.isfinite(found.log_density), found.log_density - log_proposal, -np.inf)

    def learn(self, positions: np.ndarray, found: Point) -> None:
        """Refit to every point so far, weighted against the blend of the proposals tried."""
        ratios, new = self.log_ratios(positions, found), positions[:, : self.free]
        if not np.isfinite(ratios).any():
            return
        self.efficiency = efficiency(ratios)
        if not self.free:
            return
        self.tried.append(self.mixture)
        self.points.append(new)
        self.log_targets.append(ratios + self.mixture.log_density(new))
        points = np.concatenate(self.points)
        blend = Mixture.blend(self.tried, list(map(len, self.points)))
        log_weights = np.concatenate(self.log_targets) - blend.log_density(points)
        # Flattened weights move the proposal part of the way when a few points dominate.
        for _ in range(60):
            if (size := effective_size(normalised(log_weights))) >= 8 * (self.free + 1):
                break
            log_weights = 0.7 * log_weights
        else:
            return
        components = int(np.clip(size // (10 * (self.free + 1)), 1, 6))
        fitted = Mixture.fit(points, normalised(log_weights), components)
        # The wide parts keep the weights bounded along ridges that no point has reached yet.
        parts = [fitted, fitted.widened(2.0), fitted.merged().widened(2.0), self.scouts]
        self.mixture = Mixture.blend(parts, [83, 5, 5, 7])


def _run(
    learner: _Learner,
    positions: np.ndarray,
    found: Point,
    sampling: Sampling,
    rng: np.random.Generator,
) -> Chains:
    ratios = learner.log_ratios(positions, found).reshape(sampling.chains, -1)
    centred = ratios - np.nan_to_num(ratios.max(), neginf=0)
    states, steps = np.asarray(call(accept, raw_keys(rng), centred)), ratios.shape[1]
    thin = (steps - _BURN_IN) // sampling.draws
    kept = take(found, states[:, _BURN_IN::thin] + steps * np.arange(sampling.chains)[:, None])
    log_proposal = learner.mixture.log_density(positions[:, : learner.free])
    central = log_proposal >= np.quantile(log_proposal, 0.1)
    return Chains(
        "independence",
        kept.params,
        kept.pivot,
        acceptance=float((np.diff(states) > 0).mean()),
        failed=float(np.isnan(found.log_density[central]).mean()),
        log_ratios=ratios,
    )


def sample_independence(
    model: Model,
    targets: Tempering,
    modes: list[list[Mode]],
    sampling: Sampling,
    rngs: Sequence[np.random.Generator],
) -> list[Chains]:
    learners = [_Learner.around(some, *model.plateaus()) for some in modes]
    for _ in range(_MOST_ROUNDS):
        active = [index for index, learner in enumerate(learners) if not learner.ready]
        if not active:
            break
        positions = [learners[index].propose(rngs[index], _ROUND) for index in active]
        found = evaluate(model, take(targets, np.array(active)), positions, "adapting")
        for index, proposed, points in zip(active, positions, found, strict=True):
            learners[index].learn(proposed, points)

    runs: dict[int, Chains] = {}
    active = list(range(len(learners)))
    for attempt in range(_MOST_RUNS):
        positions = [learners[i].propose(rngs[i], learners[i].run_length(sampling)) for i in active]
        found = evaluate(model, take(targets, np.array(active)), positions, "sampling")
        again = []
        for index, proposed, points in zip(active, positions, found, strict=True):
            runs[index] = _run(learners[index], proposed, points, sampling, rngs[index])
            # A long run can find mass that the short rounds missed. It then becomes a round.
            if (
                efficiency(runs[index].log_ratios) < _LEAST_RUN_EFFICIENCY
                and attempt + 1 < _MOST_RUNS
            ):
                learners[index].learn(proposed, points)
                again.append(index)
        if not (active := again):
            break
    return list(runs.values())
