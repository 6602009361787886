"""Which sites are suspect."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.diagnosis import Diagnosis, exact_if_latent
from jaxgeo.analyses.common.posterior import Bayes
from jaxgeo.analyses.common.regressions import data_options, is_spatial
from jaxgeo.analyses.outliers.counts import count_outliers
from jaxgeo.analyses.outliers.result import OutliersResult
from jaxgeo.core.errors import notify
from jaxgeo.core.models.glg import GaussianLogGaussian
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.random import Streams
from jaxgeo.dataset.coordinates import Coords
from jaxgeo.dataset.prepare import prepare
from jaxgeo.engine.diagnostics import rules
from jaxgeo.engine.diagnostics.deletion import Deletions
from jaxgeo.engine.diagnostics.draws import is_exact, thinned
from jaxgeo.engine.diagnostics.mixing import savage_dickey
from jaxgeo.engine.diagnostics.residuals import concordance, standardised_residuals

_MOST_PAIRED_SITES = 10


def outliers(
    data: Any,
    formula: str | None = None,
    *,
    model: str = "gaussian",
    coords: Coords = None,
    distance: str = "auto",
    correlation: str = "exponential",
    anisotropy: bool = False,
    priors: str = "scaled",
    fix: Mapping[str, float] | None = None,
    max_repairs: int | None = None,
    sampler: str = "auto",
    chains: int = 4,
    draws: int | None = None,
    seed: int = 0,
    approximation: str = "auto",
    precision: str = "auto",
    memory: str | None = None,
    trials: str | None = None,
    crs: Any = None,
    raster: Any = None,
) -> OutliersResult:
    """Find the sites that a model cannot explain, by their residuals and by leaving each out.

    A site is `flagged` if its two-sided leave-one-out p-value is below 0.05 / n.

    Args:
        data: a file's path, or a table in memory.
        formula: such as `"log(zinc) ~ sqrt(dist)"`; a bare column name means `name ~ 1`.
        model: `gaussian`, `student-t` or `glg`, which adds each site's variance inflation; or
            `poisson`, `binomial`, `negative-binomial` or `gamma`.
        max_repairs: most sites to refit without; the rest that need it are called unreliable.

    The other arguments are those of `jaxgeo.cv`.
    """
    with analysis(precision, memory) as run:
        needs = data_options([model], trials, True)
        dataset = prepare(
            data, formula, **needs, coords=coords, distance=distance, crs=crs, raster=raster
        )
        bayes = Bayes.of(
            len(dataset.y), [model], priors=priors, sampler=sampler, chains=chains, draws=draws,
            seed=seed, approximation=exact_if_latent(model, approximation),
            known=[name for name in filter(is_spatial, MODELS) if name != "preferential"],
        )  # fmt: skip
        if not MODELS[model].linear:
            parts = count_outliers(
                dataset, model, bayes, trials=trials, correlation=correlation,
                anisotropy=anisotropy, fix=fix, max_repairs=max_repairs,
            )  # fmt: skip
            return run.result(OutliersResult, *parts)
        fitted = Diagnosis.of(
            dataset, model, bayes, correlation=correlation, anisotropy=anisotropy, fix=fix,
            max_repairs=max_repairs,
        )  # fmt: skip
        found, residuals = fitted.leave_out(), _residuals(fitted)
        limits = rules.thresholds(len(dataset.y))
        sites = {
            **fitted.labels(),
            "observed": dataset.y,
            **_residual_columns(residuals, limits),
            "concordance": concordance(fitted.model, thinned(fitted.chains, 4).draws),
            **_predictive_columns(found, dataset.y),
            **_mixing_columns(fitted),
        }
        pairs = _pairs(residuals, dataset.rows, limits)
        body = fitted.body(found, thresholds=limits, sites=sites, pairs=pairs)
        arrays = {**dataset.arrays(), "residuals": residuals, **_draws(fitted, found)}
        return run.result(OutliersResult, fitted.settings, body, arrays)


def _residuals(fitted: Diagnosis) -> np.ndarray:
    """An eigendecomposition costs ten likelihoods, so only some of the draws get one."""
    model = fitted.model
    if not is_exact(model):
        notify(
            "Vecchia's approximation has no symmetric root, so residual, p_outlier, the pairs and "
            "glg's inflation are missing; flagged does not need them. --approximation exact gives "
            "them."
        )
        return np.empty((0, model.n))
    draws = thinned(fitted.chains, 4 if model.latent else 10, fewest=400).draws
    residuals = standardised_residuals(model, draws, Streams(fitted.bayes.seed)("residuals"))
    sound = np.isfinite(residuals).all(1)
    if sound.mean() < 0.99:
        notify(
            f"The residuals leave out {1 - sound.mean():.0%} of the draws, whose covariance is "
            "singular to rounding. Fix a nugget above zero, or choose a rougher correlation."
        )
    return residuals[sound]


def _residual_columns(residuals: np.ndarray, limits: Mapping[str, float]) -> dict[str, np.ndarray]:
    if not len(residuals):
        return dict.fromkeys(["residual", *limits], np.full(residuals.shape[1], np.nan))
    shares = {name: (np.abs(residuals) > limit).mean(0) for name, limit in limits.items()}
    return {"residual": residuals.mean(0), **shares}


def _pairs(
    residuals: np.ndarray, rows: np.ndarray, limits: Mapping[str, float]
) -> dict[str, np.ndarray] | None:
    if len(residuals) < 2:
        return None
    largest = np.sort(np.argsort(-np.abs(residuals).mean(0))[:_MOST_PAIRED_SITES])
    return rules.pair_table(residuals[:, largest], rows[largest], limits)


def _predictive_columns(found: Deletions, y: np.ndarray) -> dict[str, np.ndarray]:
    ordinates = found.ordinates()
    return {
        "predicted": y + found.outcomes.sites.error[:, 0],
        "predicted_sd": found.outcomes.sites.sd[:, 0],
        "log_cpo": ordinates.log_cpo,
        "ratio_ordinate": ordinates.ratio,
        "cpo_p": ordinates.above,
        "flagged": rules.flagged(ordinates.tail),
    }


def _mixing_columns(fitted: Diagnosis) -> dict[str, np.ndarray]:
    if not (isinstance(fitted.model, GaussianLogGaussian) and is_exact(fitted.model)):
        return {"savage_dickey": np.full(fitted.model.n, np.nan)}
    draws = fitted.chains.draws
    ratio = savage_dickey(fitted.model, draws)
    lower, median, upper = np.exp(np.quantile(-draws["log_delta"], [0.025, 0.5, 0.975], axis=0))
    inflation = {"inflation": median, "inflation_lower": lower, "inflation_upper": upper}
    return {"savage_dickey": ratio, "evidence": rules.evidence(ratio), **inflation}


def _draws(fitted: Diagnosis, found: Deletions) -> dict[str, np.ndarray]:
    """What ArviZ needs: the draws that were reweighted, and the log likelihoods at them."""
    user, fixed = fitted.scales.to_user(found.chains.params), fitted.settings["fix"]
    return {
        **{f"draws/{name}": array for name, array in user.items() if name not in fixed},
        "log_likelihood": found.log_likelihood.T.reshape(*found.chains.shape, -1),
        "terms": np.array(fitted.dataset.terms),
    }
