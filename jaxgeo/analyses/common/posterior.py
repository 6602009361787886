"""From a dataset and the user's options to a model, and to its posterior draws."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from jaxgeo.analyses.common.parameters import by_position, check_fixed, correlation_names
from jaxgeo.analyses.common.propagation import build_propagated
from jaxgeo.analyses.common.regressions import build_regression, checked_rows, is_spatial
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.models.build import make_covariance, make_model
from jaxgeo.core.models.interface import Model
from jaxgeo.core.models.latent import latent_jitter
from jaxgeo.core.models.parameters import PARAMETERS
from jaxgeo.core.models.preferential import Preferential
from jaxgeo.core.models.priors import make_priors
from jaxgeo.core.models.registry import MODELS, PAPER_MODELS
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.models.user_priors import PriorChoice, check_priors, split_priors
from jaxgeo.core.numerics.batching import call, on_cpu
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.random import Streams
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.engine.propagation.nodes import Mass
from jaxgeo.engine.propagation.posterior import sample_propagated
from jaxgeo.engine.quadrature.emulation import emulated
from jaxgeo.engine.sampling.chains import SAMPLERS, Chains, Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from jaxgeo.runtime.resources import array_budget

_MOST_EXACT_SITES_BY_DEFAULT, _MOST_EXACT_GLG_SITES = 1000, 400
_DEFAULT_NEIGHBOURS = 16
_MOST_NEIGHBOURS = 200
_SLOW_LATENT_SITES = 500
_DENSE_BYTES_PER_PAIR = 150
_OF_CORRELATIONS = ("range", "smoothness", "angle", "ratio")
_DRAWS, _VECCHIA_DRAWS = 1000, 250


@dataclass(frozen=True)
class Bayes:
    """The options that every Bayesian analysis shares, checked.

    Attributes:
        neighbours: of Vecchia's approximation; `None` for the exact covariance.
        propagated: the models that take expectation propagation in place of a sampler.
        window: of the preferential model, as the user gave it.
    """

    priors: PriorChoice
    sampling: Sampling
    seed: int
    neighbours: int | None
    window: Any = None
    propagated: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        n: int,
        models: Collection[str],
        *,
        priors: PriorChoice = "scaled",
        sampler: str = "auto",
        chains: int = 4,
        draws: int | None = None,
        seed: int = 0,
        approximation: str = "auto",
        known: Collection[str] = PAPER_MODELS,
        window: Any = None,
        propagate: bool = True,
    ) -> "Bayes":
        for name in models:
            check_choice("model", name, known)
        check_priors(priors, [*_scalars(models), *_OF_CORRELATIONS], ())
        check_count("seed", seed, least=0)
        spatial = list(filter(is_spatial, models))
        propagate &= sampler == "auto"
        propagated = tuple(
            name
            for name in spatial
            if propagate and MODELS[name].family.log_concave and not MODELS[name].linear
        )
        neighbours = _choose_neighbours(approximation, n, spatial, propagated)
        if draws is None:
            # With that many sites the posterior is narrow and the weights are nearly even.
            draws = _VECCHIA_DRAWS if neighbours and n > _most_exact(spatial) else _DRAWS
        return cls(
            priors, check_sampling(sampler, chains, draws), seed, neighbours, window, propagated
        )

    def settings(self) -> dict[str, Any]:
        approximation = "exact" if self.neighbours is None else "vecchia"
        default, own = split_priors(self.priors)
        chosen = {"priors": default, "seed": self.seed, "approximation": approximation}
        texts = {name: "function" if callable(prior) else prior for name, prior in own.items()}
        chosen |= {"prior": texts} if texts else {}
        if isinstance(self.window, str):
            chosen["window"] = self.window
        return {**chosen, "vecchia_neighbours": self.neighbours, **asdict(self.sampling)}


def check_sampling(sampler: str, chains: int, draws: int) -> Sampling:
    check_choice("sampler", sampler, SAMPLERS)
    check_count("chains", chains)
    check_count("draws", draws, least=10)
    return Sampling(sampler, int(chains), int(draws))


def _most_exact(models: Collection[str]) -> int:
    return _MOST_EXACT_GLG_SITES if "glg" in models else _MOST_EXACT_SITES_BY_DEFAULT


def _choose_neighbours(
    approximation: str, n: int, models: Collection[str], propagated: Collection[str]
) -> int | None:
    kind, colon, count = str(approximation).partition(":")
    check_choice("approximation", kind, ("auto", "exact", "vecchia"))
    if colon and not (
        kind == "vecchia" and count.isdecimal() and 0 < int(count) <= _MOST_NEIGHBOURS
    ):
        raise InputError(
            f"Cannot read the approximation {approximation!r}. Write vecchia:M for M neighbours, "
            f"from 1 to {_MOST_NEIGHBOURS}."
        )
    others = [name for name in models if name not in propagated]
    dense = [name for name in others if MODELS[name].has_field and name != "glg"]
    if kind == "vecchia" and "preferential" in models:
        raise InputError("The preferential model has no Vecchia approximation. Leave it out.")
    if kind == "vecchia" and dense:
        raise InputError(
            f"The {dense[0]} model has no Vecchia approximation under a sampler. Use "
            "--approximation exact, or the default --sampler and --estimator."
        )
    automatic = kind == "auto" and n > _most_exact(models) and len(dense) < len(models)
    for name in others:
        if name in dense or not (automatic or kind == "vecchia"):
            _check_dense_size(name, n)
    if automatic and (sparse := [name for name in others if name not in dense]):
        possible = n <= _most_dense_sites("glg" in sparse)
        notify(
            f"With {n:,} sites, Vecchia's approximation with {_DEFAULT_NEIGHBOURS} neighbours is "
            f"used for {' and '.join(sparse)}."
            + " --approximation exact turns that off."
            * possible
        )
    return int(count or _DEFAULT_NEIGHBOURS) if automatic or kind == "vecchia" else None


def _most_dense_sites(has_field: bool) -> int:
    return math.isqrt(array_budget() // (_DENSE_BYTES_PER_PAIR * (1 + has_field)))


def _check_dense_size(name: str, n: int) -> None:
    has_field = MODELS[name].has_field
    most = _most_dense_sites(has_field)
    if n > most:
        other = "use --approximation vecchia"
        if name == "preferential":
            other = "choose another model"
        elif not MODELS[name].linear:
            other = "use the default --sampler and --estimator"
        raise InputError(
            f"The exact {name} model fits at most {most:,} sites in the memory budget, and there "
            f"are {n:,}. Raise --memory, or {other}."
        )
    if has_field and n > _SLOW_LATENT_SITES and on_cpu():
        notify(f"The {name} model has a latent variable a site: with {n:,} it may take hours.")


def _scalars(models: Collection[str]) -> list[str]:
    return [name for model in models for name in MODELS[model].scalars]


def fixed_for(
    fix: Mapping[str, Any] | None,
    models: Collection[str],
    correlations: Iterable[Correlation],
    priors: PriorChoice = "scaled",
) -> dict[str, float]:
    """Check that each parameter that is fixed, or has its own prior, belongs to some model."""
    correlations = correlations if any(map(is_spatial, models)) else ()
    names = _scalars(models) + [name for c in correlations for name in correlation_names(c)]
    fixed = check_fixed(fix, names)
    check_priors(priors, names, fixed)
    return fixed


def check_model(
    name: str,
    dataset: Dataset,
    correlation: Correlation,
    fixed: Mapping[str, float],
    bayes: Bayes,
    trials: str | None = None,
) -> None:
    """Refuse whatever `build_model` would, with no costly work."""
    kind, p = MODELS[name], len(dataset.terms)
    least = {} if kind.linear else kind.family.least
    names = kind.scalars + correlation.parameters * kind.spatial
    for parameter, bound in least.items():
        if fixed.get(parameter, math.inf) <= bound:
            raise InputError(f"The {name} model needs a {parameter} above {bound:g}. Change --fix.")
    check_priors(bayes.priors, PARAMETERS, fixed)
    priors, scales = by_position(bayes.priors, dataset), Scales(1.0, 1.0, np.zeros(p), np.eye(p))
    if not make_priors(priors, names, fixed, scales, least=least).scalars and not p:
        raise InputError("Every parameter is fixed and there is no trend: nothing is left to fit.")
    if not kind.linear:
        checked_rows(name, dataset, trials)
    elif fixed.get("nugget") == 0:
        dataset.require_distinct_sites()
    if name == "preferential":
        from jaxgeo.analyses.common.preferential import checked_frame

        checked_frame(dataset, correlation, bayes.window)


def build_model(
    name: str,
    dataset: Dataset,
    correlation: Correlation,
    fixed: Mapping[str, float],
    bayes: Bayes,
    trials: str | None = None,
) -> tuple[Any, Scales]:
    """The model in standardised units, and the way back to the user's."""
    check_model(name, dataset, correlation, fixed, bayes, trials)
    if name in bayes.propagated:
        given = (fixed, bayes.priors, trials, bayes.neighbours)
        return build_propagated(name, dataset, correlation, *given)
    if not MODELS[name].linear:
        return build_regression(name, dataset, correlation, fixed, bayes.priors, trials)
    scales = Scales.of_data(dataset.y, dataset.design, dataset.points, dataset.radius)
    if name == "preferential":
        from jaxgeo.analyses.common.preferential import given_sites

        covariance: Any = given_sites(dataset, scales, correlation, fixed, bayes.window)
    else:
        covariance = make_covariance(dataset.points, correlation, scales, bayes.neighbours)
    priors = by_position(bayes.priors, dataset)
    return make_model(name, dataset.y, dataset.design, covariance, scales, priors, fixed), scales


def warn_of(name: str, problems: Sequence[str]) -> None:
    for problem in problems:
        notify(f"For {name}, {problem}.")


def posterior(name: str, model: Model | LatentGaussian, bayes: Bayes) -> Chains:
    """Draws given all the data, in standardised units; warns if they cannot be trusted."""
    rng = Streams(bayes.seed)("posterior")
    if isinstance(model, LatentGaussian):
        chains = sample_propagated(Mass.of(model), bayes.sampling, rng)
    else:
        cheap = emulated(model, bayes.sampling)
        chains = sample(cheap, whole_data(cheap), bayes.sampling, [rng])[0]
        # An interpolant is checked only up to a constant, so it gives no normalising constant.
        chains = chains if cheap is model else replace(chains, log_ratios=None)
    warn_of(name, chains.problems())
    if isinstance(model, Preferential):
        beyond = call(Preferential.beyond_table, model, chains.draws)
        if (share := np.mean(np.asarray(beyond) > 0)) > 0.01:
            notify(
                f"For {name}, {share:.0%} of the draws press on the model's limits, which cut the "
                "posterior short: a range of 0.015 to 12 median distances, and preference·√sill "
                "within ±6.8. Check --window, or fix the range."
            )
    return chains


def chain_diagnostics(run: Any, has_field: bool) -> dict[str, Any]:
    """What a result records of `Chains`, or of `Estimates`."""
    jitter = latent_jitter() if has_field else 0.0
    found = {"sampler": run.sampler, "divergences": run.divergences, "jitter": jitter}
    return {**run.convergence._asdict(), **found}
