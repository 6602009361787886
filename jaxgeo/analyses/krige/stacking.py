"""The mixture of several models' maps.

Means, variances and chances of exceeding mix exactly. Quantiles solve Σ w F(q) = p, where each F is
interpolated between its own quantiles, linearly in normal scores: that is exact for a normal law.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from jaxgeo.analyses.krige.predictions import Columns
from jaxgeo.analyses.krige.result import KrigeResult
from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.formula.transformation import Transformation
from jaxgeo.results.result import jsonable

_LEVELS = (0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999)
_BISECTIONS = 40
_ORIGINAL = "original_"


class Part(NamedTuple):
    """One model's map, its weight, and its left side as a function of the column."""

    result: KrigeResult
    weight: float
    scale: Transformation | None


def levels_for(wanted: Sequence[float]) -> list[float]:
    """The quantiles to ask of each model."""
    return sorted({*_LEVELS, *wanted})


def stacked(
    parts: Sequence[Part], wanted: Sequence[float], response: str, *, as_points: bool
) -> KrigeResult:
    """At the targets that every part has. Unlike left sides are mixed on the scale of the column.

    Args:
        response: what the weights were fitted to; `as_points`, if by the error of a point.
    """
    first, settings = parts[0].result, parts[0].result["settings"]
    rows = reduce(np.intersect1d, (part.result["predictions"]["row"] for part in parts))
    kept = [np.isin(part.result["predictions"]["row"], rows) for part in parts]
    tables = [
        {name: column[keep] for name, column in part.result._values().items()}
        for part, keep in zip(parts, kept, strict=True)
    ]
    sides = {part.result["settings"]["response"] for part in parts}
    surface = any(part.result["settings"]["predicted"] == "surface" for part in parts)
    if surface or (as_points and len(sides) > 1):
        columns = _mean_of_points(parts, tables, raw=sides != {response})
        settings = settings | {"predicted": "surface", "response": response}
    elif len(sides) > 1:
        columns, settings = _on_raw_scale(parts, tables, wanted), settings | {"response": response}
    else:
        columns = _on_own_scale(parts, tables, wanted)
    formulas = dict.fromkeys(part.result["settings"]["formula"] for part in parts)
    settings = {
        name: value for name, value in settings.items() if name not in ("model", "correlation")
    }
    settings |= {"technique": "Stacked prediction", "formula": "; ".join(formulas), "exact": False}
    places = {
        k: np.array(v)[kept[0]] for k, v in first["predictions"].items() if k not in tables[0]
    }
    document = {k: v for k, v in first._document.items() if k not in ("parameters", "diagnostics")}
    document |= {"settings": settings, "predictions": jsonable(places | columns)}
    cells = {k: v[kept[0]] for k, v in first._arrays.items() if k == "lattice/cells"}
    return replace(first, _document=document, _arrays=first._arrays | cells)


def _weighted(parts: Sequence[Part], values: Sequence[np.ndarray]) -> np.ndarray:
    return np.tensordot([part.weight for part in parts], values, 1)


def _mean_of_points(parts: Sequence[Part], tables: Sequence[Columns], *, raw: bool) -> Columns:
    points = [table["mean"] for table in tables]
    scales = [part.scale or Transformation("") for part in parts]
    mean = _weighted(parts, list(map(Transformation.undo, scales, points)) if raw else points)
    columns = {"mean": mean, "variance": np.full_like(mean, np.nan)}
    if not raw and any(name.startswith(_ORIGINAL) for name in tables[0]):
        columns["original_value"] = scales[0].undo(mean)
    return columns


def _moments(parts: Sequence[Part], tables: Sequence[Columns], prefixes: Sequence[str]) -> Columns:
    """Nothing, unless every part has them."""
    pairs = list(zip(tables, prefixes, strict=True))
    if not all(f"{prefix}mean" in table for table, prefix in pairs):
        return {}
    means, variances = ([t[prefix + key] for t, prefix in pairs] for key in ("mean", "variance"))
    mean = _weighted(parts, means)
    return {"mean": mean, "variance": _weighted(parts, np.add(variances, (means - mean) ** 2))}


def _exceedances(parts: Sequence[Part], tables: Sequence[Columns]) -> Columns:
    names = [name for name in tables[0] if name.startswith("p_above_")]
    return {name: _weighted(parts, [table[name] for table in tables]) for name in names}


def _on_own_scale(
    parts: Sequence[Part], tables: Sequence[Columns], wanted: Sequence[float]
) -> Columns:
    quantiles = _quantiles(parts, tables, wanted, [Transformation("")] * len(parts))
    median = quantiles["median"] if "median" in tables[0] else quantiles.pop("median")
    columns = _moments(parts, tables, [""] * len(parts)) | quantiles | _exceedances(parts, tables)
    if f"{_ORIGINAL}median" in tables[0] and (scale := parts[0].scale):
        original = _moments(parts, tables, [_ORIGINAL] * len(parts))
        original |= {name: scale.undo(q) for name, q in {"median": median, **quantiles}.items()}
        columns |= {_ORIGINAL + name: column for name, column in original.items()}
    return columns


def _on_raw_scale(
    parts: Sequence[Part], tables: Sequence[Columns], wanted: Sequence[float]
) -> Columns:
    scales = [part.scale or Transformation("") for part in parts]
    for part, table, scale in zip(parts, tables, scales, strict=True):
        if scale.steps and f"{_ORIGINAL}median" not in table:
            raise InputError(
                f"krige cannot take {part.result['settings']['response']} back to its column, so "
                "it cannot be stacked with another left side. Use boxcox, or drop --stack."
            )
    quantiles = _quantiles(parts, tables, wanted, scales)
    moments = _moments(parts, tables, [_ORIGINAL * bool(scale.steps) for scale in scales])
    if not moments:
        notify("A model in the stack has tails too heavy for a mean on this scale; use median.")
        moments = dict.fromkeys(("mean", "variance"), np.nan * quantiles["median"])
    return moments | quantiles | _exceedances(parts, tables)


def _quantiles(
    parts: Sequence[Part],
    tables: Sequence[Columns],
    wanted: Sequence[float],
    scales: Sequence[Transformation],
) -> Columns:
    """By bisection between the parts' own quantiles. Each scale leads to that part's."""
    levels, names = levels_for(wanted), [name for name in tables[0] if name.startswith("q")]
    known, found = [np.array([table[name] for name in names]) for table in tables], {}
    for name, level in [("median", 0.5), *((names[levels.index(p)], p) for p in wanted)]:
        own = [g.undo(each[levels.index(level)]) for g, each in zip(scales, known, strict=True)]
        low, high = np.min(own, axis=0), np.max(own, axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            areas = [
                _below(g.apply(middle), each, ndtri(levels))
                for g, each in zip(scales, known, strict=True)
            ]
            short = _weighted(parts, areas) < level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        found[name] = (low + high) / 2
    return found


def _below(
    z: Float[np.ndarray, " m"], quantiles: Float[np.ndarray, "levels m"], scores: np.ndarray
) -> Float[np.ndarray, " m"]:
    """F(z); 0 where z is NaN, for a value below those that a transformation allows."""
    upper = np.clip((quantiles < z).sum(axis=0), 1, len(scores) - 1)
    low, high = np.take_along_axis(quantiles, np.array([upper - 1, upper]), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        score = scores[upper - 1] + np.diff(scores)[upper - 1] * (z - low) / (high - low)
    return np.nan_to_num(ndtr(score))
