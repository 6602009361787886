"""Read a study's TOML, apply `--set`, and say how two configs differ."""

import copy
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from jaxgeo.core.errors import InputError, check_count

CONFIG_FORMAT = 1
_KEYS = ("format", "title", "seed", "replicates", "scenarios", "analyses", "contrasts")
_SECTIONS = ("scenarios", "analyses")
_NESTED_KEYS = ("fix", "for")

Config = dict[str, Any]
Source = str | PathLike[str] | Mapping[str, Any]


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Begin the message of any bad input with the key that it came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def check_key(path: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        near = get_close_matches(name, known, 1)
        hint = f"Did you mean {near[0]}?" if near else f"Choose from: {', '.join(known)}."
        raise InputError(f"Unknown key {path}{name}. {hint}")


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Every value under its dotted key."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = f"{prefix}{name}"
        flat |= flatten(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
    return flat


def named_tables(section: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The scenarios or analyses of a section. Its other keys are shared by them all."""
    return {
        name: table
        for name, table in section.items()
        if isinstance(table, dict) and name not in _NESTED_KEYS
    }


def read_config(source: Source, overrides: Mapping[str, Any] | None = None) -> Config:
    """The config with its overrides, whose top level is checked."""
    config = copy.deepcopy(dict(source)) if isinstance(source, Mapping) else _read_file(source)
    _check_top_level(config)
    if not isinstance(overrides, Mapping | None):
        raise InputError("set must map keys to values, such as {'replicates': 2}.")
    for key, value in flatten(overrides or {}).items():
        _override(config, key, fspath(value) if isinstance(value, PathLike) else value)
    _check_top_level(config)
    return config


def _read_file(source: Any) -> Config:
    if not isinstance(source, str | PathLike):
        raise InputError(f"config must be the path of a TOML file or a dict, not {source!r}.")
    path = Path(source).expanduser()
    try:
        config = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if isinstance(scenarios := config.get("scenarios"), dict):
        for table in (scenarios, *named_tables(scenarios).values()):
            if "data" in table:
                table["data"] = _beside(path, table["data"])
    return config


def _beside(config: Path, data: Any) -> Any:
    """A path in a config file starts from that file's folder."""
    if isinstance(data, list):
        return [_beside(config, each) for each in data]
    return str(config.parent / Path(data).expanduser()) if data and isinstance(data, str) else data


def _check_top_level(config: Config) -> None:
    with at_key("format"):
        if "format" not in config:
            raise InputError(f"It is missing. Begin the config with format = {CONFIG_FORMAT}.")
        check_count("It", config["format"])
        if config["format"] > CONFIG_FORMAT:
            raise InputError(f"This jaxgeo reads configs up to format {CONFIG_FORMAT}. Upgrade it.")
    for name in config:
        check_key("", str(name), _KEYS)
    check_count("seed", config.get("seed", 0), least=0)
    check_count("replicates", config.get("replicates", 1))
    if not isinstance(config.get("title", ""), str):
        raise InputError("title must be text in quotes.")
    if not isinstance(config.get("contrasts", {}), dict):
        raise InputError('contrasts must be a table, such as [contrasts] with model = "gaussian".')
    for section in _SECTIONS:
        if not (isinstance(config.get(section), dict) and named_tables(config[section])):
            raise InputError(f"{section}: There are none. Add a table [{section}.NAME].")


def _override(config: Config, key: str, value: Any) -> None:
    """A shared key that is set also replaces the value that any one table has for it."""
    section, *rest = parts = key.split(".")
    if section in _SECTIONS and rest:
        tables = named_tables(config[section])
        if len(rest) > 1 and rest[0] not in _NESTED_KEYS:
            check_key(f"{section}.", rest[0], tables)
        else:
            for table in tables.values():
                _parent(table, rest, key).pop(rest[-1], None)
    _parent(config, parts, key)[parts[-1]] = value


def _parent(table: dict[str, Any], parts: list[str], key: str) -> dict[str, Any]:
    for part in parts[:-1]:
        if not isinstance(table := table.setdefault(part, {}), dict):
            raise InputError(f"Cannot set {key}: {part} is a value and not a table.")
    return table


def changed_keys(old: Config, new: Config) -> list[str]:
    before, after = flatten(old), flatten(new)
    return [key for key in before | after if before.get(key) != after.get(key)]
