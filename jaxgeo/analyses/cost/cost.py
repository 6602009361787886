"""What reweighting saves over refitting, on the user's own data and hardware."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.cost.result import CostResult
from jaxgeo.analyses.cv.candidates import names_in
from jaxgeo.analyses.cv.cv import cv
from jaxgeo.analyses.cv.result import CvResult
from jaxgeo.core.errors import InputError, check_choice, check_count, keep_notices
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.progress import about
from jaxgeo.dataset.tables import read_table
from jaxgeo.runtime.timing import watching_compilations

_SPLIT_OPTIONS = (
    "split_prior", "holdout", "splits", "splits_file", "folds", "block_size", "intensity",
)  # fmt: skip


class _Timed(NamedTuple):
    result: CvResult
    entry: dict[str, Any]
    compiling: float

    @property
    def log_scores(self) -> np.ndarray:
        return np.array(self.entry["scores"]["log_score"]["per_split"], float)

    def seconds(self, splits: int) -> float:
        """Of computing, scaled to this many splits."""
        return (self.entry["seconds"]["total"] - self.compiling) * splits / len(self.log_scores)


def _timed(estimator: str, model: str, options: dict[str, Any]) -> _Timed:
    with about(estimator), watching_compilations() as compilations:
        result = cv(models=[model], estimator=estimator, **options)
    keep_notices(result["notices"])
    entry = result["models"][model]
    return _Timed(result, entry, compilations.seconds(time.time() - entry["seconds"]["total"]))


def _figures(runs: dict[str, _Timed]) -> dict[str, Any]:
    splits, refitted = len(runs["sir"].log_scores), runs["mc"].log_scores
    return {
        estimator: {
            "seconds": run.seconds(splits),
            "seconds_compile": run.compiling,
            "speed_up": runs["mc"].seconds(splits) / run.seconds(splits),
            "largest_gap": np.abs(run.log_scores[: len(refitted)] - refitted).max(),
            "repaired": len(run.entry["diagnostics"]["repaired"]),
            "unreliable": len(run.entry["diagnostics"]["unreliable"]),
        }
        for estimator, run in runs.items()
    }


def cost(
    data: Any,
    formula: str | None = None,
    *,
    models: str | Sequence[str] = ("gaussian", "student-t", "glg"),
    mc_splits: int = 8,
    **options: Any,
) -> CostResult:
    """Time `mc`, `sir`, `auto` and, where it applies, `quadrature`, with compilation apart.

    Args:
        mc_splits: how many of the splits `mc` refits; its time for all of them is scaled from that.
        options: those of `jaxgeo.cv`, with one correlation and no `estimator`.
    """
    check_count("mc_splits", mc_splits)
    kinds = names_in("models", models)
    for model in kinds:
        check_choice("model", model, MODELS)
    correlations = names_in("correlation", options.get("correlation", "exponential"))
    if "estimator" in options or len(correlations) > 1 or isinstance(formula, list | tuple):
        raise InputError("cost times every estimator, for one formula and one correlation.")
    with analysis(options.get("precision", "auto")) as run:
        options, figures = {**options, "data": read_table(data), "formula": formula}, {}
        for model in kinds:
            own = dict(options)
            for name in {"fix", "priors"} & options.keys():
                own[name] = _without_others(model, options[name], kinds)
            runs = {estimator: _timed(estimator, model, own) for estimator in ("sir", "auto")}
            if runs["auto"].entry["diagnostics"]["sampler"] in ("quadrature", "ep"):
                runs["quadrature"] = _timed("quadrature", model, own)
            result = runs["auto"].result
            few = {name: value for name, value in own.items() if name not in _SPLIT_OPTIONS}
            few |= {name: result["settings"].get(name) for name in ("buffer", "strata")}
            few["splits"] = result["splits"][:mc_splits]
            figures[model] = _figures({"mc": _timed("mc", model, few), **runs})
        settings = {**result["settings"], "models": list(figures), "mc_splits": len(few["splits"])}
        settings["fix"] = options.get("fix") or {}
        del settings["estimator"]
        return run.result(CostResult, settings, {"n": result["n"], "models": figures})


def _without_others(model: str, given: Any, models: Sequence[str]) -> Any:
    """Fixed values or priors, without those of parameters that only the other models have."""
    if not isinstance(given, Mapping):
        return given
    others = {name for each in models for name in MODELS[each].scalars}
    return {name: given[name] for name in given.keys() - (others - set(MODELS[model].scalars))}
