"""Check a user's correlation, priors and numbers against the data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist, squareform

from jaxgeo.core.errors import InputError
from jaxgeo.core.models.parameters import PARAMETERS, check_fixed, is_number
from jaxgeo.core.models.user_priors import PriorChoice, split_priors
from jaxgeo.core.numerics.batching import call
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.dataset.dataset import Dataset

__all__ = ["check_fixed", "is_number"]

_TRIAL_SITES = 200


def correlation_names(correlation: Correlation) -> tuple[str, ...]:
    """What a user may fix of a correlation: its `parameters`, and a smoothness built into it."""
    return correlation.parameters + ("smoothness",) * (correlation.smoothness is not None)


def make_correlation(
    dataset: Dataset,
    family: str | Callable[..., Any],
    fix: Mapping[str, Any] | None,
    anisotropy: bool,
) -> Correlation:
    """The correlation in the user's units. Matérn's smoothness is free unless `fix` has it."""
    smoothness = check_fixed(fix, PARAMETERS).get("smoothness")
    if anisotropy and dataset.geographic:
        raise InputError(
            "Anisotropy needs planar coordinates, since north is not one direction on the globe. "
            "Project the sites, or drop --anisotropy."
        )
    if not callable(family):
        return Correlation.of(family, smoothness, bool(anisotropy), dataset.radius)
    # Under a new identity it is traced again, and so reads its globals again.
    found = Correlation.of(wraps(family)(partial(family)), None, bool(anisotropy), dataset.radius)
    _check_function(found, dataset.points[:: -(-len(dataset.y) // _TRIAL_SITES)])
    return found


def _check_function(correlation: Correlation, points: np.ndarray) -> None:
    """Try a user's correlation near 0, and on the sites at a short and a long range."""
    names = correlation.parameters
    if unknown := [name for name in names if name not in PARAMETERS]:
        raise InputError(
            f"The correlation function takes u, and may take smoothness. Give {unknown[0]} a "
            "default value."
        )
    apart = squareform(pdist(points))
    lags = np.stack([apart * factor / (apart.max() or 1) for factor in (1e-30, 2, 20)])
    params = dict.fromkeys(names, 1.0)
    try:
        found = call(Correlation.__call__, replace(correlation, anisotropic=False), lags, params)
    except (TypeError, ValueError) as error:
        raise InputError(
            "The correlation function must map an array of u = distance / range to one of the "
            f"same shape, with jax.numpy. It raised: {str(error).splitlines()[0]}"
        ) from error
    near, *matrices = np.asarray(found, float)
    if not (np.abs(near - 1).max() < 0.01 and np.isfinite(matrices).all()):
        raise InputError("The correlation function must be finite, and tend to 1 as u goes to 0.")
    if np.linalg.eigvalsh(matrices).min() < -1e-4:
        raise InputError("The correlation function is not positive definite at these sites.")


def by_position(priors: PriorChoice, dataset: Dataset) -> PriorChoice:
    """With `beta[TERM]`, as results name a coefficient, turned into `beta[J]`."""
    default, own = split_priors(priors)
    known = {f"beta[{term}]": f"beta[{j}]" for j, term in enumerate(dataset.terms)}
    places = {"".join(name.lower().split()): place for name, place in known.items()}
    found = {"default": default}
    for name, prior in own.items():
        if name.startswith("beta["):
            place = known.get(name, places.get("".join(name.lower().split())))
            if place is None:
                raise InputError(
                    f"Cannot give a prior to {name}: {dataset.formula} has {', '.join(known)}."
                )
            name = place
        found[name] = prior
    return found


def number_list(name: str, given: Any) -> list[float]:
    """Finite numbers, from one of them, a sequence, or text with commas between them."""
    try:
        items = given.split(",") if isinstance(given, str) else np.atleast_1d(given).tolist()
        numbers = [float(item) for item in items]
    except (TypeError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} must be finite numbers separated by commas, not {given!r}.")
    return numbers
