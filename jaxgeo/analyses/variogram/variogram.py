"""The empirical variogram, and models fitted to it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgeo.analyses.common.analysis import analysis
from jaxgeo.analyses.common.parameters import is_number, number_list
from jaxgeo.analyses.variogram.result import VariogramResult
from jaxgeo.analyses.variogram.variogram_fits import choose_models, fit_models
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.geostat.least_squares import WEIGHTS
from jaxgeo.core.geostat.pairs import BinnedPairs
from jaxgeo.core.geostat.variogram import (
    ESTIMATORS,
    FEWEST_PERMUTATIONS,
    empirical_variogram,
    permutation_envelope,
    sample_pairs,
    trend_residuals,
)
from jaxgeo.core.random import host_rng
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.prepare import prepare

_DEFAULT_BINS = 15
_MOST_BINS = 10_000
_MOST_CLOUD_PAIRS = 100_000


def variogram(
    data: Any,
    formula: str | None = None,
    *,
    coords: str | Sequence[str] | None = None,
    distance: str = "auto",
    bins: int | str | Sequence[float] = _DEFAULT_BINS,
    estimator: str = "classical",
    directions: str | Sequence[float] = (),
    tolerance: float = 22.5,
    envelope: int | None = None,
    cloud: bool = False,
    correlation: str | Sequence[str] = "exponential",
    weights: str = "distance",
    fix: Mapping[str, float] | None = None,
    seed: int = 0,
    precision: str = "auto",
    crs: Any = None,
    raster: Any = None,
) -> VariogramResult:
    """Estimate the variogram of what the formula's least-squares trend leaves, and fit models.

    Args:
        bins: the edges, or a number of equal bins up to a third of the sites' diagonal.
        estimator: `classical`, `cressie-hawkins` or `median`.
        directions: azimuths, in degrees clockwise from north, that get their own variogram.
        tolerance: the degrees on either side of a direction that count towards it.
        envelope: the number of permutations for a 95% envelope under independence.
        cloud: also give the distance and semivariance of single pairs.
        correlation: the models to fit: correlation families, or `linear`.
        weights: `distance` weighs a bin by pairs / distance², and `pairs` by its pairs.
        fix: values for `sill`, `range`, `nugget` or `smoothness` in the fits.
        crs, raster: as in `read_table`.
    """
    check_choice("estimator", estimator, ESTIMATORS)
    check_choice("weights", weights, WEIGHTS)
    azimuths = number_list("directions", directions)
    if not (is_number(tolerance) and 0 < tolerance <= 90):
        raise InputError(f"tolerance must be above 0 and at most 90 degrees, not {tolerance!r}.")
    if envelope is not None:
        check_count("envelope (the number of permutations)", envelope, FEWEST_PERMUTATIONS)
    rng = host_rng(seed)
    with analysis(precision) as run:
        dataset = prepare(data, formula, coords=coords, distance=distance, crs=crs, raster=raster)
        models, fixed = choose_models(dataset, correlation, fix)
        values = trend_residuals(dataset.y, dataset.design)
        pairs = BinnedPairs(dataset.points, _edges(dataset, bins), dataset.radius, None, tolerance)
        overall = empirical_variogram(pairs, values, estimator)
        _check_coverage(dataset, pairs.edges, overall.pairs)
        fits, curves = fit_models(models, overall, weights, fixed)
        body: dict[str, Any] = {
            "n": len(values),
            "variance": values.var(),
            "bins": {"lower": pairs.edges[:-1], "upper": pairs.edges[1:], **overall._asdict()},
            "fits": fits,
        }
        if azimuths:
            body["directions"] = [_direction(pairs, values, estimator, a) for a in azimuths]
        if envelope is not None:
            low, high = permutation_envelope(rng, pairs, values, estimator, envelope)
            body["envelope"] = {"lower": low, "upper": high}
        if cloud:
            body["cloud"] = _cloud(rng, pairs, values, dataset.rows, overall.pairs.sum())
        settings = {
            **dataset.settings(),
            "estimator": estimator,
            "tolerance": tolerance,
            "envelope": envelope,
            "weights": weights,
            "fix": fixed,
            "seed": seed,
        }
        return run.result(VariogramResult, settings, body, {**dataset.arrays(), **curves})


def _edges(dataset: Dataset, bins: Any) -> np.ndarray:
    edges = np.array(number_list("bins", bins))
    if len(edges) == 1 and edges[0].is_integer() and 1 <= edges[0] <= _MOST_BINS:
        diagonal = np.linalg.norm(np.ptp(dataset.points, axis=0))
        return np.linspace(0, diagonal / 3, int(edges[0]) + 1)
    if not 2 <= len(edges) <= _MOST_BINS + 1 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError(
            "bins must be increasing edges from 0 or more, such as 0,100,200, or a number of bins; "
            f"at most {_MOST_BINS:,} bins either way."
        )
    return edges


def _check_coverage(dataset: Dataset, edges: np.ndarray, counts: np.ndarray) -> None:
    if not counts.any():
        raise InputError(
            f"No two sites are between {edges[0]:g} and {edges[-1]:g} {dataset.unit} apart. "
            "Choose other edges with --bins."
        )
    if empty := np.count_nonzero(counts == 0):
        notify(f"No pair falls in {empty} of the {len(counts)} bins; empty bins have no estimate.")
    _, repeats = np.unique(dataset.points, axis=0, return_counts=True)
    if coincident := (repeats * (repeats - 1) // 2).sum():
        notify(f"Pairs of rows at the same place ({coincident}) belong to no bin.")


def _direction(
    pairs: BinnedPairs, values: np.ndarray, estimator: str, azimuth: float
) -> dict[str, Any]:
    along = empirical_variogram(replace(pairs, azimuth=azimuth), values, estimator)
    if empty := np.count_nonzero(along.pairs == 0):
        notify(f"Along {azimuth:g}°, no pair falls in {empty} of the {pairs.bins} bins.")
    return {"azimuth": azimuth, **along._asdict()}


def _cloud(
    rng: np.random.Generator, pairs: BinnedPairs, values: np.ndarray, rows: np.ndarray, total: int
) -> dict[str, np.ndarray]:
    if total > _MOST_CLOUD_PAIRS:
        notify(f"The cloud is a random sample of about {_MOST_CLOUD_PAIRS:,} of {total:,} pairs.")
    first, second, distance, _ = sample_pairs(rng, pairs, _MOST_CLOUD_PAIRS / total)
    first, second = np.minimum(first, second), np.maximum(first, second)
    columns = {
        "row": rows[first],
        "other_row": rows[second],
        "distance": distance,
        "gamma": (values[first] - values[second]) ** 2 / 2,
    }
    order = np.lexsort((second, first))
    return {name: column[order] for name, column in columns.items()}
