"""Which rows a spatial model with a link cannot explain."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.analyses.common.posterior import (
    Bayes,
    build_model,
    chain_diagnostics,
    fixed_for,
    warn_of,
)
from jaxgeo.core.errors import InputError, check_count, notify
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.random import Streams
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import rows_named
from jaxgeo.engine.diagnostics import rules
from jaxgeo.engine.propagation.ordinates import LeftOut, leave_rows_out
from jaxgeo.engine.validation.estimators import Method


def _columns(found: LeftOut, y: np.ndarray, discrete: bool) -> dict[str, np.ndarray]:
    """A tie counts in full against a flag, and by half in `cpo_p`."""
    outcomes, (below, not_below) = found.estimates.outcomes, found.tails.T
    log_cpo = -outcomes.values[:, 0].astype(float)
    tie = np.minimum(np.exp(log_cpo), not_below) if discrete else 0
    lower, upper = below + tie / 2, not_below - tie / 2
    return {
        "residual": np.sign(lower - upper) * -ndtri(np.clip(np.minimum(lower, upper), 1e-300, 0.5)),
        "predicted": y + outcomes.sites.error[:, 0],
        "predicted_sd": outcomes.sites.sd[:, 0],
        "log_cpo": log_cpo,
        "cpo_p": upper,
        "flagged": rules.flagged(np.minimum(below + tie, not_below)),
    }


def count_outliers(
    dataset: Dataset,
    name: str,
    bayes: Bayes,
    *,
    trials: str | None,
    correlation: str,
    anisotropy: bool,
    fix: Mapping[str, float] | None,
    max_repairs: int | None,
) -> tuple[dict[str, Any], dict[str, Any], dict[str, np.ndarray]]:
    """The settings, the body and the arrays of an `outliers` result."""
    started, rows = time.perf_counter(), dataset.rows
    if max_repairs is not None:
        check_count("max_repairs", max_repairs, least=0)
    family = make_correlation(dataset, correlation, fix, anisotropy)
    fixed = fixed_for(fix, [name], [family], bayes.priors)
    if name not in bayes.propagated:
        raise InputError(
            f"For {name}, outliers works by expectation propagation alone. Leave --sampler out, "
            "or get sampled ordinates from cv --split-prior loo --sampler nuts."
        )
    model, scales = build_model(name, dataset, family, fixed, bayes, trials)
    assert isinstance(model, LatentGaussian)
    method = Method(sampling=bayes.sampling, max_repairs=max_repairs)
    found = leave_rows_out(model, method, Streams(bayes.seed)("deletion"))
    estimates, limits = found.estimates, rules.thresholds(len(rows))
    warn_of(name, estimates.problems)
    if estimates.unreliable:
        notify(
            f"The figures from leaving out {rows_named(rows[estimates.unreliable])} are unreliable."
        )
    missing = [*limits, "concordance", "ratio_ordinate", "savage_dickey"]
    sites = {
        "row": rows,
        **({} if dataset.names is None else {"name": np.array(dataset.names)}),
        "observed": dataset.y,
        **_columns(found, dataset.y, MODELS[name].discrete),
        **dict.fromkeys(missing, np.full(len(rows), np.nan)),
    }
    diagnostics = {
        **chain_diagnostics(estimates, True),
        "pareto_k": estimates.first_pass.pareto_k[:, 0],
        "repaired": rows[estimates.repaired],
        "unreliable": rows[estimates.unreliable],
    }
    body = {"n": len(rows), "thresholds": limits, "sites": sites, "pairs": None}
    body |= {"diagnostics": diagnostics, "seconds": {"total": time.perf_counter() - started}}
    arrays = {
        **dataset.arrays(),
        **{f"draws/{k}": a * scales.of(k) for k, a in found.draws.items() if k not in fixed},
        "residuals": np.empty((0, len(rows))),
        "log_likelihood": found.log_likelihood,
        "terms": np.array(dataset.terms),
    }
    chosen = {"model": name, "trials": trials, "correlation": family.family}
    settings = {**dataset.settings(), **chosen, "anisotropy": anisotropy, "fix": fixed}
    return {**settings, **bayes.settings(), "max_repairs": max_repairs}, body, arrays
