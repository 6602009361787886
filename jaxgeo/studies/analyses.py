"""The `[analyses]` of a config: which command a cell runs, and with what options."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from jaxgeo.analyses.common.regressions import is_spatial
from jaxgeo.analyses.cv.candidates import names_in
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.models.registry import MODELS, PAPER_MODELS
from jaxgeo.dataset.columns import Table
from jaxgeo.results.result import Result
from jaxgeo.studies.config import Config, at_key, check_key, named_tables
from jaxgeo.studies.grid import Point, points_of

COMMANDS = ("cv", "outliers", "influence")
_OWN_KEYS = ("command", "scenarios", "replicates")
# A study supplies the data and the seed, spells `fix` as dotted keys, and would not notice a change
# in a file of splits.
_WITHHELD = ("data", "seed", "fix", "splits_file", "groups", "intensity")


def function_of(command: str) -> Callable[..., Result]:
    return getattr(import_module(f"jaxgeo.analyses.{command}.{command}"), command)


def call(command: str, table: Any, options: dict[str, Any], seed: int) -> Result:
    """Run a command with options whose `fix` is spelt as dotted keys."""
    fix = {key[4:]: value for key, value in options.items() if key.startswith("fix.")}
    plain = {key: value for key, value in options.items() if not key.startswith("fix.")}
    if isinstance(table, dict):  # Simulated columns need no reading, nor pandas imported for it.
        table = Table("the table", tuple(table), tuple(table.values()))
    return function_of(command)(table, **plain, fix=fix or None, seed=seed)


@dataclass(frozen=True, eq=False)
class Analysis:
    point: Point
    command: str
    options: dict[str, Any]
    scenarios: list[str]
    replicates: int

    @property
    def models(self) -> str | None:
        return _models(self.point)


def _models(point: Point) -> str | None:
    named = point.values.get("models", point.values.get("model"))
    return None if named is None else str(named)


def analyses_of(config: Config) -> Iterator[Analysis]:
    points = list(points_of("analyses", config["analyses"]))
    models = set(map(_models, points))
    resolved = [_for_its_model(point, models) for point in points]
    used = {point.origins[key] for point in resolved for key in _fixes_that_apply(point)}
    for point in resolved:
        applying = _fixes_that_apply(point)
        idle = [key for key in point.values if key.startswith("fix.") and key not in applying]
        for key in idle:
            if point.origins[key] not in used:
                notify(
                    f"{point.origins[key]} has no effect: none of the models has that parameter."
                )
        yield _analysis(point, idle, config)


def _for_its_model(point: Point, models: set[str | None]) -> Point:
    """Keys under `for.MODEL` take the place of the others, in the cells of that model alone."""
    values = {key: value for key, value in point.values.items() if not key.startswith("for.")}
    origins = dict(point.origins)
    for key in (key for key in point.values if key not in values):
        model, _, option = key.removeprefix("for.").partition(".")
        if not option or model not in MODELS:
            raise InputError(f"{origins[key]}: Write for.MODEL.KEY, such as for.glg.draws.")
        if model not in models:
            notify(f"{origins[key]} has no effect: no cell has the {model} model alone.")
        if key in point.axes or option in point.axes:
            raise InputError(f"{origins[key]}: A key under for cannot be a list, or replace one.")
        if model == _models(point):
            values[option], origins[option] = point.values[key], origins[key]
    return replace(point, values=values, origins=origins)


def _fixes_that_apply(point: Point) -> list[str]:
    """All but those of a parameter that only other cells' models or correlations have."""
    chosen = (_models(point) or ",".join(PAPER_MODELS)).replace(" ", "").split(",")
    lacking = {name for kind in MODELS.values() for name in kind.scalars} | {"range"}
    for model in chosen:
        lacking -= set(MODELS[model].scalars if model in MODELS else lacking)
        lacking -= {"range"} if model in MODELS and is_spatial(model) else set()
    if "matern" not in str(point.values.get("correlation")):
        lacking.add("smoothness")
    return [key for key in point.values if key.startswith("fix.") and key[4:] not in lacking]


def _analysis(point: Point, idle: list[str], config: Config) -> Analysis:
    values, origins = point.values, point.origins
    for key in set(_OWN_KEYS) & set(point.axes):
        raise InputError(f"{origins[key]}: It cannot be a list. Separate names by commas in text.")
    command = values.get("command", "cv")
    with at_key(origins.get("command", "")):
        check_choice("command", command, COMMANDS)
    options = {key: value for key, value in values.items() if key not in (*_OWN_KEYS, *idle)}
    for key, value in options.items():
        if not key.startswith("fix."):
            _check_option(command, key, value, origins[key])
    known = list(named_tables(config["scenarios"]))
    with at_key(origins.get("scenarios", "")):
        scenarios = names_in("scenarios", values.get("scenarios", known))
        for name in scenarios:
            check_choice("scenario", name, known)
    most: int = config.get("replicates", 1)
    own: int = values.get("replicates", most)
    with at_key(origins.get("replicates", "")):
        check_count("replicates", own, least=0)
    return Analysis(point, command, options, scenarios, min(most, own))


def _check_option(command: str, key: str, value: Any, origin: str) -> None:
    """Its name, and the types that Python would quietly take for others."""
    accepted = inspect.signature(function_of(command)).parameters
    known = [name for name in accepted if name not in _WITHHELD]
    check_key(origin.removesuffix(key), key, [*known, *_OWN_KEYS, "fix.NAME"])
    if (is_flag := isinstance(accepted[key].default, bool)) != isinstance(value, bool):
        raise InputError(f"{origin}: It {'must' if is_flag else 'cannot'} be true or false.")
    if key in ("formula", "coords") and not isinstance(value, str):
        raise InputError(f"{origin}: It must be text in quotes.")
