"""The many ways to say how much to hold out, turned into counts."""

from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral, Real

import numpy as np

from jaxgeo.core.errors import InputError, check_count
from jaxgeo.core.splits.splits import FEWEST_TRAINING_SITES, Strata
from jaxgeo.core.splits.strata import allocate

Holdout = int | float | str | Sequence[int] | np.ndarray | None
_DEFAULT_SHARE = 0.1
_LARGEST_DEFAULT = 20


def is_per_stratum(holdout: Holdout) -> bool:
    return "," in holdout if isinstance(holdout, str) else np.ndim(holdout) > 0  # type: ignore[arg-type]


def holdout_size(holdout: Holdout, n: int) -> int:
    """A count, from a count, a fraction or a percentage; by default 10%, and at most 20."""
    if is_per_stratum(holdout):
        raise InputError(
            "A holdout for each stratum needs --split-prior stratified. Otherwise give one count."
        )
    value = _number(holdout) if isinstance(holdout, str) else holdout
    if value is None:
        size = min(_share_of(_DEFAULT_SHARE, n), _LARGEST_DEFAULT)
    elif isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0:
        size = int(value)
    elif isinstance(value, Real) and 0 < float(value) < 1:
        size = _share_of(float(value), n)
    else:
        raise InputError(
            f"Cannot hold out {holdout!r}. Give a whole number of sites, at least 1, or a share "
            f"between 0 and 100% such as 25%."
        )
    if size > n - FEWEST_TRAINING_SITES:
        raise InputError(
            f"Holding out {size} of {n} sites leaves fewer than {FEWEST_TRAINING_SITES} to train "
            f"on. Use a --holdout of at most {n - FEWEST_TRAINING_SITES}."
        )
    return size


def stratum_sizes(holdout: Holdout, strata: Strata) -> np.ndarray:
    """How many sites of each stratum to hold out."""
    n, k = len(strata.labels), len(strata.names)
    if is_per_stratum(holdout):
        return _stated_sizes(holdout, strata)
    total = holdout_size(holdout, n)
    if total < k and (holdout is not None or k > n // 2):
        raise InputError(
            f"A holdout of {total} cannot take a site from each of {k} strata. Hold out at least "
            f"{k}, or use fewer strata."
        )
    return allocate(strata.sizes, max(total, k))


def _stated_sizes(holdout: Holdout, strata: Strata) -> np.ndarray:
    sizes = list(map(_number, holdout.split(","))) if isinstance(holdout, str) else holdout
    sizes = np.array(sizes, dtype=object)
    if len(sizes) != len(strata.names):
        raise InputError(
            f"The holdout has {len(sizes)} counts for {len(strata.names)} strata. Give one for "
            f"each of {', '.join(strata.names)}, in that order."
        )
    for name, size, most in zip(strata.names, sizes, strata.sizes, strict=True):
        check_count(f"The holdout of stratum {name}", size, least=0)
        if size > most:
            raise InputError(f"Stratum {name} has {most} sites, not {size}. Hold out fewer.")
    holdout_size(sizes.sum(), len(strata.labels))
    return sizes.astype(int)


def _share_of(share: float, n: int) -> int:
    return max(1, int(share * n + 0.5))


def _number(text: str) -> int | float | str:
    """The number that `text` spells, or `text` itself."""
    text = text.strip()
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    return text
