"""Posterior draws that were made elsewhere."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError
from jaxgeo.engine.sampling.chains import Chains

_FEWEST_DRAWS = 100


def named_arrays(what: str, values: Any) -> dict[str, np.ndarray]:
    if not (isinstance(values, Mapping) and values and all(isinstance(k, str) for k in values)):
        raise InputError(f"{what} must be a dict from the parameters' names to their values.")
    arrays = {}
    for name, value in values.items():
        try:
            arrays[name] = array = np.asarray(value)
            usable = array.size and np.isfinite(array).all() and not np.ma.is_masked(value)
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                f"{what}[{name!r}] must be an array of finite numbers, with no NaN and none masked."
            )
    return arrays


def _from_arviz(draws: Any) -> Any:
    group = getattr(draws, "posterior", draws)
    if not hasattr(group, "data_vars"):
        return draws
    if not {"chain", "draw"} <= set(group.dims):
        raise InputError("the ArviZ data need a posterior with the dimensions chain and draw.")
    return {name: a.transpose("chain", "draw", ...) for name, a in group.data_vars.items()}


def _from_frame(frame: Any) -> dict[str, np.ndarray]:
    """A row for each draw, in order within its chain, which a column `chain` may name."""
    columns = {str(name).lstrip("."): np.asarray(frame[name]) for name in frame.columns}
    chain = columns.pop("chain", np.zeros(len(frame)))
    counts = np.unique(chain, return_counts=True)[1]
    if len(set(counts)) != 1:
        raise InputError("the chains in draws must be equally long.")
    order = np.argsort(chain, kind="stable").reshape(len(counts), -1)
    return {name: a[order] for name, a in columns.items() if name not in ("draw", "iteration")}


def given_chains(draws: Any, initial: Mapping[str, np.ndarray] | None) -> Chains:
    """The draws of the parameters in `initial`, or of all of them.

    An array with one axis shows that there is a single chain, and no axis for chains.
    """
    draws = _from_frame(draws) if hasattr(draws, "columns") else _from_arviz(draws)
    if initial and isinstance(draws, Mapping):
        if lacking := [name for name in initial if name not in draws]:
            raise InputError(f"initial has {lacking[0]!r} and draws do not. Use the same names.")
        draws = {name: draws[name] for name in initial}
    arrays = named_arrays("draws", draws)
    if any(a.ndim == 1 for a in arrays.values()):
        arrays = {name: a[None] for name, a in arrays.items()}
    shape, *others = {a.shape[:2] for a in arrays.values()}
    unlike = any(arrays[name].shape[2:] != a.shape for name, a in (initial or {}).items())
    if others or unlike or len(shape) < 2 or shape[0] > shape[1]:
        raise InputError(
            "every array in draws needs the axes (chains, draws, ...), with no more chains than "
            f"draws, and the shapes are { ({name: a.shape for name, a in arrays.items()}) }. "
            "For a single chain, pass array[None]."
        )
    if (count := shape[0] * shape[1]) < _FEWEST_DRAWS:
        raise InputError(f"{count} draws are too few to reweight. Give at least {_FEWEST_DRAWS}.")
    if not any(np.ptp(a.astype(float), axis=(0, 1)).any() for a in arrays.values()):
        raise InputError("the draws are all the same. Give draws from the posterior.")
    return Chains("given", arrays, np.ones(shape), acceptance=1.0)
