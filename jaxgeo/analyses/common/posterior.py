"""From a dataset and the user's options to a model, and to its posterior draws."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from jaxgeo.analyses.common.parameters import check_fixed, correlation_names
from jaxgeo.analyses.common.regressions import build_regression, is_spatial
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.models.build import MODELS, make_covariance, make_model
from jaxgeo.core.models.build_regression import REGRESSIONS
from jaxgeo.core.models.interface import Model
from jaxgeo.core.models.latent import latent_jitter
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.models.user_priors import split_priors
from jaxgeo.core.numerics.batching import on_cpu
from jaxgeo.core.random import Streams
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.engine.sampling.chains import SAMPLERS, Chains, Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from jaxgeo.runtime.resources import array_budget

EVERY_MODEL: dict[str, Any] = {**MODELS, **REGRESSIONS}
"""Each has `scalars` and `has_field`."""

_MOST_EXACT_SITES_BY_DEFAULT = 1000
_DEFAULT_NEIGHBOURS = 16
_MOST_NEIGHBOURS = 200
_SLOW_LATENT_SITES = 500
_DENSE_BYTES_PER_PAIR = 150
_DRAWS, _VECCHIA_DRAWS = 1000, 250


@dataclass(frozen=True)
class Bayes:
    """The options that every Bayesian analysis shares, checked.

    Attributes:
        neighbours: of Vecchia's approximation; `None` for the exact covariance.
    """

    priors: str
    sampling: Sampling
    seed: int
    neighbours: int | None

    @classmethod
    def of(
        cls,
        n: int,
        models: Collection[str],
        *,
        priors: str = "scaled",
        sampler: str = "auto",
        chains: int = 4,
        draws: int | None = None,
        seed: int = 0,
        approximation: str = "auto",
        known: Collection[str] = tuple(MODELS),
    ) -> "Bayes":
        for name in models:
            check_choice("model", name, known)
        split_priors(priors)
        check_count("seed", seed, least=0)
        neighbours = _choose_neighbours(approximation, n, list(filter(is_spatial, models)))
        if draws is None:
            # With that many sites the posterior is narrow and the weights are nearly even.
            draws = _VECCHIA_DRAWS if neighbours and n > _MOST_EXACT_SITES_BY_DEFAULT else _DRAWS
        return cls(priors, check_sampling(sampler, chains, draws), seed, neighbours)

    def settings(self) -> dict[str, Any]:
        approximation = "exact" if self.neighbours is None else "vecchia"
        chosen = {"priors": self.priors, "seed": self.seed, "approximation": approximation}
        return {**chosen, "vecchia_neighbours": self.neighbours, **asdict(self.sampling)}


def check_sampling(sampler: str, chains: int, draws: int) -> Sampling:
    check_choice("sampler", sampler, SAMPLERS)
    check_count("chains", chains)
    check_count("draws", draws, least=10)
    return Sampling(sampler, int(chains), int(draws))


def _choose_neighbours(approximation: str, n: int, models: Collection[str]) -> int | None:
    kind, colon, count = str(approximation).partition(":")
    check_choice("approximation", kind, ("auto", "exact", "vecchia"))
    if colon and not (
        kind == "vecchia" and count.isdecimal() and 0 < int(count) <= _MOST_NEIGHBOURS
    ):
        raise InputError(
            f"Cannot read the approximation {approximation!r}. Write vecchia:M for M neighbours, "
            f"from 1 to {_MOST_NEIGHBOURS}."
        )
    dense = [name for name in models if EVERY_MODEL[name].has_field]
    if kind == "vecchia" and dense:
        raise InputError(
            f"The {dense[0]} model has no Vecchia approximation. Use --approximation exact, or "
            "choose gaussian or student-t."
        )
    automatic = kind == "auto" and n > _MOST_EXACT_SITES_BY_DEFAULT and len(dense) < len(models)
    for name in models:
        if name in dense or not (automatic or kind == "vecchia"):
            _check_dense_size(name, n)
    if automatic:
        notify(
            f"With {n:,} sites, gaussian and student-t use Vecchia's approximation with "
            f"{_DEFAULT_NEIGHBOURS} neighbours. --approximation exact turns that off."
        )
    return int(count or _DEFAULT_NEIGHBOURS) if automatic or kind == "vecchia" else None


def _check_dense_size(name: str, n: int) -> None:
    has_field = EVERY_MODEL[name].has_field
    most = math.isqrt(array_budget() // (_DENSE_BYTES_PER_PAIR * (1 + has_field)))
    if n > most:
        other = "choose gaussian or student-t with" if has_field else "use"
        raise InputError(
            f"The exact {name} model fits at most {most:,} sites in the memory budget, and there "
            f"are {n:,}. Raise --memory, or {other} --approximation vecchia."
        )
    if has_field and n > _SLOW_LATENT_SITES and on_cpu():
        notify(f"The {name} model has a latent variable a site: with {n:,} it may take hours.")


def fixed_for(
    fix: Mapping[str, Any] | None, models: Collection[str], correlations: Iterable[Correlation]
) -> dict[str, float]:
    """Check that each fixed parameter belongs to one of the models or correlations."""
    names = [name for model in models for name in EVERY_MODEL[model].scalars]
    correlations = correlations if any(map(is_spatial, models)) else ()
    return check_fixed(fix, names + [name for c in correlations for name in correlation_names(c)])


def build_model(
    name: str, dataset: Dataset, correlation: Correlation, fixed: Mapping[str, float], bayes: Bayes
) -> tuple[LinearModel, Scales]:
    """The model in standardised units, and the way back to the user's."""
    if fixed.get("nugget") == 0:
        dataset.require_distinct_sites()
    scales = Scales.of_data(dataset.y, dataset.design, dataset.points, dataset.radius)
    neighbours = None if MODELS[name].has_field else bayes.neighbours
    covariance = make_covariance(dataset.points, correlation, scales, neighbours)
    model = make_model(name, dataset.y, dataset.design, covariance, scales, bayes.priors, fixed)
    if not model.starts().size:
        raise InputError(
            "Every parameter is fixed and there is no trend, so nothing is left to fit."
        )
    return model, scales


def build_any(
    name: str,
    dataset: Dataset,
    correlation: Correlation,
    fixed: Mapping[str, float],
    bayes: Bayes,
    trials: str | None,
) -> tuple[Model, Scales]:
    """As `build_model`, for the count and independent models too."""
    if name in REGRESSIONS:
        return build_regression(name, dataset, correlation, fixed, bayes.priors, trials)
    return build_model(name, dataset, correlation, fixed, bayes)


def warn_of(name: str, problems: Sequence[str]) -> None:
    for problem in problems:
        notify(f"For {name}, {problem}.")


def posterior(name: str, model: Model, bayes: Bayes) -> Chains:
    """Draws given all the data, in standardised units; warns if they cannot be trusted."""
    rng = Streams(bayes.seed)("posterior")
    chains = sample(model, whole_data(model), bayes.sampling, [rng])[0]
    warn_of(name, chains.problems())
    return chains


def chain_diagnostics(run: Any, has_field: bool) -> dict[str, Any]:
    """What a result records of `Chains`, or of `Estimates`."""
    jitter = latent_jitter() if has_field else 0.0
    found = {"sampler": run.sampler, "divergences": run.divergences, "jitter": jitter}
    return {**run.convergence._asdict(), **found}
