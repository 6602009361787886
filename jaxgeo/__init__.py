"""Bayesian cross-validation of geostatistical models.

The names below are the public interface. They load on first use, so that importing the package
is quick and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxgeo.runtime import forking as _forking  # noqa: F401  It must see every fork.
from jaxgeo.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxgeo import core as core
    from jaxgeo import plots as plots
    from jaxgeo.analyses.cost.cost import cost as cost
    from jaxgeo.analyses.cv.custom_model import CustomModel as CustomModel
    from jaxgeo.analyses.cv.cv import cv as cv
    from jaxgeo.analyses.cv.cv_custom import cv_custom as cv_custom
    from jaxgeo.analyses.cv.spatial_split import SpatialSplit as SpatialSplit
    from jaxgeo.analyses.devices import devices as devices
    from jaxgeo.analyses.fit.fit import fit as fit
    from jaxgeo.analyses.influence.influence import influence as influence
    from jaxgeo.analyses.krige.krige import krige as krige
    from jaxgeo.analyses.load import load as load
    from jaxgeo.analyses.outliers.outliers import outliers as outliers
    from jaxgeo.analyses.pattern.pattern import pattern as pattern
    from jaxgeo.analyses.pattern.simulate_pattern import simulate_pattern as simulate_pattern
    from jaxgeo.analyses.variogram.variogram import variogram as variogram
    from jaxgeo.analyses.wombling.wombling import wombling as wombling
    from jaxgeo.core.errors import InputError as InputError
    from jaxgeo.core.errors import JaxgeoWarning as JaxgeoWarning
    from jaxgeo.dataset.example import example as example
    from jaxgeo.dataset.tables import read_table as read_table
    from jaxgeo.report.page import write_report as write_report
    from jaxgeo.results.result import Result as Result
    from jaxgeo.studies.study import study as study

_HOMES = {
    "InputError": "core.errors",
    "JaxgeoWarning": "core.errors",
    "Result": "results.result",
    "example": "dataset.example",
    "read_table": "dataset.tables",
    "cost": "analyses.cost.cost",
    "devices": "analyses.devices",
    "cv": "analyses.cv.cv",
    "cv_custom": "analyses.cv.cv_custom",
    "CustomModel": "analyses.cv.custom_model",
    "fit": "analyses.fit.fit",
    "outliers": "analyses.outliers.outliers",
    "influence": "analyses.influence.influence",
    "load": "analyses.load",
    "krige": "analyses.krige.krige",
    "SpatialSplit": "analyses.cv.spatial_split",
    "simulate_pattern": "analyses.pattern.simulate_pattern",
    "pattern": "analyses.pattern.pattern",
    "variogram": "analyses.variogram.variogram",
    "wombling": "analyses.wombling.wombling",
    "write_report": "report.page",
    "study": "studies.study",
}
__all__ = [*_HOMES, "core", "plots"]


def __getattr__(name: str) -> Any:
    if name in ("core", "plots"):
        return import_module(f"jaxgeo.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxgeo' has no attribute {name!r}")
    return getattr(import_module(f"jaxgeo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
