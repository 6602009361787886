"""The libraries of the `gis` extra, which load only when used."""

from importlib import import_module
from typing import Any

from jaxgeo.core.errors import InputError


def gis_module(name: str, task: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f'{task} needs {name}, of the gis extra. Install it with: pip install "jaxgeo[gis]"'
        ) from error
