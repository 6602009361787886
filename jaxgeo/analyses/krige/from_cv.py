"""From a verdict to a map: krige with a cross-validation's winner, or with its stacking weights."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from os import PathLike
from typing import Any, ParamSpec

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.parameters import number_list
from jaxgeo.analyses.cv.point_models import POINT_MODELS, point_model
from jaxgeo.analyses.krige.result import KrigeResult
from jaxgeo.analyses.krige.stacking import Part, levels_for, stacked
from jaxgeo.analyses.krige.targets import DEFAULT_GRID, grid_targets
from jaxgeo.analyses.load import load
from jaxgeo.core.errors import InputError, collecting_notices, keep_notices, notify
from jaxgeo.core.models.registry import MODELS
from jaxgeo.core.spatial.correlation import FAMILIES
from jaxgeo.dataset.formula.transformation import Transformation
from jaxgeo.dataset.prepare import prepare
from jaxgeo.dataset.wording import some
from jaxgeo.results.result import Result

P = ParamSpec("P")
Options = dict[str, Any]

_LEAST_WEIGHT = 0.01
_NONE = ("simulations", 0)
_READING = ("coords", "distance", "crs", "raster")
_NEED_A_DISTRIBUTION = ("quantiles", "exceed", "simulations", "block", "signal", "leave_one_out")


def following_cv(krige: Callable[P, KrigeResult]) -> Callable[P, KrigeResult]:
    """Give `krige` its arguments `cv` and `stack`."""

    @wraps(krige)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> KrigeResult:
        options: Options = dict(zip(("data", "formula"), args, strict=False)) | kwargs
        if options.get("cv") is None:
            if options.get("stack"):
                raise InputError("--stack takes its weights from a cv result. Name it with --cv.")
            return krige(*args, **kwargs)
        with collecting_notices() as notices:
            result = _follow(krige, options)
        return replace(result, _document=result._document | {"notices": notices})

    return wrapper


def _follow(krige: Callable[..., KrigeResult], options: Options) -> KrigeResult:
    source, stack = options.pop("cv"), options.pop("stack", False)
    verdict = load(source) if isinstance(source, str | PathLike) else source
    if getattr(verdict, "command", None) != "cv":
        raise InputError("--cv takes a result of jaxgeo cv, or the folder that its --out saved.")
    for name in ("formula", "model", "correlation"):
        if options.pop(name, None) is not None:
            raise InputError(f"The cv result chooses the {name}. Leave that out, or else --cv.")
    weights = _weights(verdict, stack)
    entries = [verdict["models"][name] for name in weights]
    if any(entry["model"] in POINT_MODELS for entry in entries):
        _refuse(options, _NEED_A_DISTRIBUTION, f"{some(list(weights))}: there is no distribution")
    if len(weights) == 1:
        result = _predict(krige, verdict, entries[0], options)
    else:
        _refuse(options, ("simulations", "leave_one_out"), "--stack")
        wanted = number_list("quantiles", options.get("quantiles", (0.025, 0.975)))
        options = options | {"quantiles": levels_for(wanted)}
        parts = [
            Part(_predict(krige, verdict, entry, options), weight, _scale(verdict, entry, options))
            for entry, weight in zip(entries, weights.values(), strict=True)
        ]
        as_points = verdict["settings"].get("rank_by") in ("mse", "mae")
        result = stacked(parts, wanted, verdict["settings"]["response"], as_points=as_points)
    _check_same_sites(verdict, result)
    settings = result["settings"] | {"cv_weights": weights}
    return replace(result, _document=result._document | {"settings": settings})


def _refuse(options: Options, names: tuple[str, ...], what: str) -> None:
    for name in names:
        value: Any = options.get(name)
        if np.size(value) and not (value is None or value is False or (name, value) == _NONE):
            raise InputError(f"--{name.replace('_', '-')} does not apply to {what}. Drop it.")


def _weights(verdict: Result, stack: bool) -> dict[str, float]:
    """Of the candidates to map."""
    found = {each["model"]: each["weight"] or 0.0 for each in verdict["comparison"]}
    known = [*(name for name, kind in MODELS.items() if kind.spatial), *POINT_MODELS]
    able = {
        name: weight
        for name, weight in found.items()
        if (entry := verdict["models"][name])["model"] in known
        and entry["correlation"] in (None, *FAMILIES)
    }
    if not able:
        raise InputError(
            f"krige can map none of that result's candidates. It maps: {', '.join(known)}."
        )

    def chosen(weights: dict[str, float]) -> dict[str, float]:
        heavy = {name: w for name, w in weights.items() if stack and w >= _LEAST_WEIGHT}
        return heavy or {next(iter(weights)): 1.0}

    used = chosen(able)
    if lost := [name for name in chosen(found) if name not in able]:
        notify(
            f"The cv result chose {some(lost)}, which krige cannot map. Using {some(list(used))}."
        )
    elif not stack and not all(each["worse"] for each in verdict["comparison"][1:]):
        notify(
            f"{next(iter(used))} scored best, but the data could not tell it from every other "
            "candidate. --stack maps their best mixture."
        )
    return {name: weight / sum(used.values()) for name, weight in used.items()}


def _reading(verdict: Result, options: Options) -> Options:
    """How the data were read, unless the user now says otherwise."""
    settings = verdict["settings"] | verdict["settings"].get("stated", {})
    found = {name: settings[name] for name in ("coords", "distance", "crs") if name in settings}
    if "stated" in settings:
        del found["distance"]
    return found | {name: options[name] for name in _READING if name in options}


def _predict(
    krige: Callable[..., KrigeResult], verdict: Result, entry: Mapping[str, Any], options: Options
) -> KrigeResult:
    kind, settings = entry["model"], verdict["settings"]
    if kind in POINT_MODELS:
        result = _predict_points(verdict, entry, options)
    else:
        others = {name for model in MODELS.values() for name in model.scalars}
        others -= set(MODELS[kind].scalars)
        others |= set() if entry["correlation"] == "matern" else {"smoothness"}
        chosen = {name: entry[name] for name in ("formula", "model", "correlation")}
        chosen |= {"trials": settings.get("trials")} if kind == "binomial" else {}
        chosen |= {"window": settings.get("window")} if kind == "preferential" else {}
        fix, own = (
            {name: value for name, value in settings.get(key, {}).items() if name not in others}
            for key in ("fix", "prior")
        )
        if "function" in own.values() and "priors" not in options:
            raise InputError("That cv result had a function as a prior. Pass its priors again.")
        priors = {"default": settings["priors"], **own} if own else settings["priors"]
        chosen |= {"fix": fix, "priors": priors, "anisotropy": settings["anisotropy"]}
        result = krige(**chosen | _reading(verdict, options) | options)
    keep_notices(result["notices"])
    return result


def _predict_points(verdict: Result, entry: Mapping[str, Any], options: Options) -> KrigeResult:
    kind, at, grid = entry["model"], options.get("at"), options.get("grid")
    if at is not None and grid is not None:
        raise InputError("--at cannot be combined with --grid. Drop one of them.")
    with analysis(memory=options.get("memory")) as run:
        dataset = prepare(options["data"], entry["formula"], **_reading(verdict, options))
        if at is None:
            targets = grid_targets(dataset, DEFAULT_GRID if grid is None else grid, 6)
        else:
            targets = dataset.targets(at)
        seed = options.get("seed", verdict["settings"]["seed"])
        every = np.arange(len(dataset.y)), targets, np.arange(len(targets.rows))
        mean, back = point_model(kind, dataset, seed)(*every), dataset.back_transform
        columns = {"mean": mean, "variance": np.full_like(mean, np.nan)}
        columns |= {} if back is None else {"original_value": back(mean)}
        settings = {"method": kind, "technique": f"Prediction ({kind})", "predicted": "surface"}
        settings |= {"exact": False, "seed": seed, **dataset.settings()}
        return KrigeResult._of(run, settings, {"n": len(dataset.y)}, dataset, targets, columns)


def _scale(verdict: Result, entry: Mapping[str, Any], options: Options) -> Transformation | None:
    """The candidate's left side, as a function of the column."""
    reading = _reading(verdict, options)
    dataset = prepare(options["data"], entry["formula"], allow_offset=True, **reading)
    return Transformation.of(dataset.coding.formula.response, verdict._arrays["y"])


def _check_same_sites(verdict: Result, result: Result) -> None:
    rows, before = result._arrays["row"], verdict._arrays["coords"]
    now = result._arrays["coords"][np.isin(rows, verdict._arrays["row"])]
    if before.size and not (now.shape == before.shape and np.allclose(now, before)):
        notify("These are not the sites that were cross-validated, so that verdict may not hold.")
