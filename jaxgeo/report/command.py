"""The command line that makes a result again."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgeo.results.result import Result

_SAVED_AS = "command_line"
_REPEATED = {"missing": "--missing", "groups": "--group", "raster": "--raster"}
_MODEL = (
    "coords",
    "crs",
    "raster",
    "distance",
    "trials",
    "correlation",
    "anisotropy",
    "fix",
    "precision",
)
_SAMPLING = ("priors", "prior", "sampler", "chains", "draws", "seed", "approximation")
_SPLITTING = ("split_prior", "holdout", "splits", "splits_file", "strata", "folds", "block_size")
# The commands whose settings hold every option. The others' lack their targets, bins or radii.
_OPTIONS_OF = {
    "cv": (
        "models",
        *_SPLITTING,
        "buffer",
        "intensity",
        "estimator",
        "scores",
        "weights",
        "max_repairs",
        "groups",
        "at",
        "window",
        "rank_by",
        "learning_curve",
    ),
    "fit": ("model", "method"),
    "outliers": ("model", "max_repairs"),
}


def _value(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _flag(name: str, value: Any) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return [flag] * bool(value)
    if name in _REPEATED and not isinstance(value, str):
        return [word for item in value for word in (_REPEATED[name], _value(item))]
    if isinstance(value, Mapping):
        return [word for key, item in value.items() for word in (flag, f"{key}={item}")]
    return [flag, _value(value)]


def _words(command: str, options: Mapping[str, Any]) -> list[str]:
    flags = dict(options)
    data, formula = flags.pop("data"), flags.pop("formula", None) or ()
    formulas: Sequence[str] = [formula] if isinstance(formula, str) else formula
    words = [word for name, value in flags.items() for word in _flag(name, value)]
    return ["jaxgeo", command, data, *formulas, *words]


def with_command(result: Result, options: Mapping[str, Any]) -> Result:
    """Keep a command's options with its result, outside the JSON: that names no file of data."""
    words = np.array(_words(result.command, options))
    return replace(result, _arrays={**result._arrays, _SAVED_AS: words})


def typed_command(result: Result) -> str | None:
    """As it was given, if the result was made on the command line."""
    words = result._arrays.get(_SAVED_AS)
    return None if words is None else shlex.join(words.tolist())


def equivalent_command(result: Result) -> str | None:
    """From the settings, with DATA for the table; None if no command line can say the same."""
    from jaxgeo.core.estimators.scores import SCORES
    from jaxgeo.core.estimators.site_scores import SITE_SCORES
    from jaxgeo.core.spatial.correlation import FAMILIES

    settings = result["settings"] | result["settings"].get("stated", {})
    own_prior = "function" in settings.get("prior", {}).values()
    own_correlation = set((settings.get("correlation") or "").split(",")) - {"", *FAMILIES}
    if result.command not in _OPTIONS_OF or own_prior or own_correlation:
        return None
    if result.command == "cv":
        own_splits = settings["split_prior"] == "given" and "splits_file" not in settings
        own_splits |= settings.get("intensity") == "given"
        own_scores = set(settings["scores"]) - {"log_score", *SCORES, *SITE_SCORES}
        kinds = {model["model"] for model in result["models"].values()}
        own_models = kinds & {"custom", "regressor"} or kinds != set(settings["models"])
        own_window = settings.get("map") == "window" and "window" not in settings
        if own_splits or own_scores or own_models or own_window or "formulas" not in settings:
            return None
        settings |= _split_options(settings) | {
            "at": "MAP" if settings.get("map") == "at" else None
        }
    if neighbours := settings.get("vecchia_neighbours"):
        settings["approximation"] = f"vecchia:{neighbours}"
    names = (*_OPTIONS_OF[result.command], *_MODEL, *_SAMPLING)
    inputs = {"data": "DATA", "formula": settings.get("formulas", settings["formula"])}
    return shlex.join(_words(result.command, inputs | {name: settings.get(name) for name in names}))


def _split_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Where the settings record what came of an option, and not the option."""
    if "holdout_per_stratum" in settings:
        return {"holdout": settings["holdout_per_stratum"]}
    unused: dict[str, tuple[str, ...]] = {
        "loo": ("holdout", "splits"),
        "given": ("split_prior", "splits"),
    }
    unused |= {"nndm": ("holdout",), "knndm": ("splits",)}
    return dict.fromkeys(unused.get(settings["split_prior"], ()))
