"""The toolkit: pure JAX, arrays in and arrays out, with keys as arguments.

Every function works under `jit`, `vmap` and `export`, and computes in the precision of its inputs.
Only the names below are public. They load on first use, so that the commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxgeo.core.estimators.psis import psis as psis
    from jaxgeo.core.estimators.quadrature import quadrature as quadrature
    from jaxgeo.core.estimators.sampled import mc as mc
    from jaxgeo.core.estimators.sampled import sir as sir
    from jaxgeo.core.estimators.split_scores import average as average
    from jaxgeo.core.estimators.split_scores import stratified as stratified
    from jaxgeo.core.inference.tempered import sample_tempered as sample_tempered
    from jaxgeo.core.models.held_out import predict as predict
    from jaxgeo.core.models.public import GLG as GLG
    from jaxgeo.core.models.public import Gaussian as Gaussian
    from jaxgeo.core.models.public import StudentT as StudentT
    from jaxgeo.core.models.public import log_likelihood as log_likelihood
    from jaxgeo.core.models.public import simulate as simulate
    from jaxgeo.core.numerics.guard import guarded as guarded
    from jaxgeo.core.splits.priors import distance_splits as distance_splits
    from jaxgeo.core.splits.priors import stratified_splits as stratified_splits
    from jaxgeo.core.splits.priors import uniform_splits as uniform_splits

_NAMES = {
    "models.public": ("Gaussian", "StudentT", "GLG", "log_likelihood", "simulate"),
    "models.held_out": ("predict",),
    "splits.priors": ("uniform_splits", "distance_splits", "stratified_splits"),
    "inference.tempered": ("sample_tempered",),
    "estimators.sampled": ("sir", "mc"),
    "estimators.quadrature": ("quadrature",),
    "estimators.psis": ("psis",),
    "estimators.split_scores": ("average", "stratified"),
    "numerics.guard": ("guarded",),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxgeo.core' has no attribute {name!r}")
    return getattr(import_module(f"jaxgeo.core.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
