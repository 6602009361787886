"""Bayesian cross-validation of geostatistical models.

The names below are the public interface. They load on first use, so that importing the package
is quick and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxgeo.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxgeo import plots as plots
    from jaxgeo.api.cost import cost as cost
    from jaxgeo.api.custom_model import CustomModel as CustomModel
    from jaxgeo.api.cv import cv as cv
    from jaxgeo.api.cv_custom import cv_custom as cv_custom
    from jaxgeo.api.devices import devices as devices
    from jaxgeo.api.example import example as example
    from jaxgeo.api.fit import fit as fit
    from jaxgeo.api.influence import influence as influence
    from jaxgeo.api.krige import krige as krige
    from jaxgeo.api.load import load as load
    from jaxgeo.api.outliers import outliers as outliers
    from jaxgeo.api.pattern import pattern as pattern
    from jaxgeo.api.simulate_pattern import simulate_pattern as simulate_pattern
    from jaxgeo.api.spatial_split import SpatialSplit as SpatialSplit
    from jaxgeo.api.variogram import variogram as variogram
    from jaxgeo.io.result import Result as Result
    from jaxgeo.io.tables import read_table as read_table
    from jaxgeo.report.page import write_report as write_report
    from jaxgeo.runtime.errors import InputError as InputError
    from jaxgeo.runtime.errors import JaxgeoWarning as JaxgeoWarning
    from jaxgeo.studies.study import study as study

_HOMES = {
    "InputError": "runtime.errors",
    "JaxgeoWarning": "runtime.errors",
    "Result": "io.result",
    "example": "api.example",
    "read_table": "io.tables",
    "cost": "api.cost",
    "devices": "api.devices",
    "cv": "api.cv",
    "cv_custom": "api.cv_custom",
    "CustomModel": "api.custom_model",
    "fit": "api.fit",
    "outliers": "api.outliers",
    "influence": "api.influence",
    "load": "api.load",
    "krige": "api.krige",
    "SpatialSplit": "api.spatial_split",
    "simulate_pattern": "api.simulate_pattern",
    "pattern": "api.pattern",
    "variogram": "api.variogram",
    "write_report": "report.page",
    "study": "studies.study",
}
__all__ = [*_HOMES, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("jaxgeo.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxgeo' has no attribute {name!r}")
    return getattr(import_module(f"jaxgeo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
