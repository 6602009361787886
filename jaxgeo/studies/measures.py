"""The numbers that a study takes from each command's result."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgeo.studies.execute import Record

_SHARES_REMOVED = (5, 10, 25, 50, 75)
_SUBSTANTIAL_SAVAGE_DICKEY = 0.3


class Measure(NamedTuple):
    """One number of one model. `estimate` is `None` where the command's was not finite.

    Attributes:
        part: a stratum, a stage of a selection, or a rule for flagging other than the command's.
        per_split: a score's value on each split, by the split's number.
    """

    model: str
    measure: str
    part: str
    estimate: float | None
    se: float | None = None
    se_mcmc: float | None = None
    se_paper: float | None = None
    per_split: Mapping[int, float | None] | None = None


def measures_of(record: Record) -> list[Measure]:
    if "result" not in record:
        return []
    result = record["result"]
    if result["command"] == "cv":
        return list(_of_cv(result))
    of_sites = _of_outliers if result["command"] == "outliers" else _of_influence
    found = of_sites(result, record["planted"])
    return [Measure(result["settings"]["model"], *each) for each in found]


def _score(model: str, name: str, part: str, score: dict[str, Any], splits: Any) -> Measure:
    per_split = dict(zip(splits, score["per_split"], strict=True)) if splits else None
    errors = (score.get(key) for key in ("se", "se_mcmc", "se_paper"))
    return Measure(model, name, part, score["estimate"], *errors, per_split)  # type: ignore[call-arg]


def _of_cv(result: dict[str, Any]) -> Iterator[Measure]:
    count = len(result["splits"])
    for model, found in result["models"].items():
        for name, score in found["scores"].items():
            yield _score(model, name, "", score, range(count))
        for label, stratum in found.get("strata", {}).items():
            for name, score in stratum["scores"].items():
                yield _score(model, name, f"stratum {label}", score, stratum["splits"])
        for name, score in found.get("stratified", {}).items():
            yield _score(model, name, "weighted", score, None)
        values = found["scores"].get("log_score", {}).get("per_split", [None])
        if count > 1 and None not in values:
            yield Measure(model, "log_score_sd", "", float(np.std(values, ddof=1)))
        checks = found["diagnostics"]
        yield Measure(model, "rhat_max", "", checks["rhat_max"])
        for name in ("repaired", "unreliable"):
            yield Measure(model, name, "", len(checks[name]) / count)
    for each in result["comparison"] if len(result["comparison"]) > 1 else ():
        yield Measure(each["model"], "worse", "", float(each["worse"]))


def _of_outliers(result: dict[str, Any], planted: list[int] | None) -> Iterator[tuple[Any, ...]]:
    sites = result["sites"]
    rules = {"": np.array(sites["flagged"], bool)}
    chances, ratios = (np.array(sites[key], float) for key in ("p_outlier", "savage_dickey"))
    if np.isfinite(chances).any():
        # Chaloner and Brant's rule: likelier to be an outlier than it was a priori.
        rules["p_outlier"] = chances > 1 - 0.95 ** (1 / len(chances))
    if np.isfinite(ratios).any():
        rules["savage_dickey"] = ratios < _SUBSTANTIAL_SAVAGE_DICKEY
    raised = np.isin(sites["row"], planted or [])
    for rule, flagged in rules.items():
        yield "flagged", rule, float(flagged.sum())
        if planted is not None:
            yield "false_alarms", rule, float(flagged[~raised].sum())
        if planted:
            yield "found", rule, float(flagged[raised].mean())
            yield "found_all", rule, float(flagged[raised].all())


def _of_influence(result: dict[str, Any], _: list[int] | None) -> Iterator[tuple[Any, ...]]:
    each = np.array(result["sites"]["kl"], float)
    known = np.isfinite(each).all()
    yield "kl_mean", "", float(each.mean()) if known else None
    yield "kl_max", "", float(each.max()) if known else None
    for share in _SHARES_REMOVED:
        if (removed := max(1, share * len(each) // 100)) <= len(result["selection"]["kl"]):
            yield "kl_step", f"{share}%", result["selection"]["kl"][removed - 1]
            yield "kl_total", f"{share}%", result["selection"]["kl_total"][removed - 1]
    if result["suggested_holdout"]:
        yield "suggested_holdout", "", result["suggested_holdout"]["share"]
