"""The options that choose a split prior, turned into splits."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from jaxgeo.analyses.common.parameters import is_number
from jaxgeo.analyses.cv.given_splits import read_splits_file, splits_of_rows, splits_of_splitter
from jaxgeo.analyses.cv.grouping import is_site, kept_whole, make_groups, with_groups
from jaxgeo.analyses.cv.holdout import Holdout, holdout_size, is_per_stratum, stratum_sizes
from jaxgeo.analyses.cv.region import Region
from jaxgeo.analyses.cv.split_notices import report_clusters, report_short_distances, report_twins
from jaxgeo.analyses.cv.strata import is_by_place, make_strata
from jaxgeo.core.errors import InputError, check_choice, check_count, notify
from jaxgeo.core.random import host_rng
from jaxgeo.core.splits.buffers import with_buffers
from jaxgeo.core.splits.distance import distance_splits
from jaxgeo.core.splits.geometry import typical_spacing
from jaxgeo.core.splits.groups import (
    central_sites,
    group_strata,
    members,
    splits_of_groups,
)
from jaxgeo.core.splits.knndm import knndm_splits
from jaxgeo.core.splits.nndm import nndm_splits
from jaxgeo.core.splits.partitions import block_splits, default_block_side, kfold_splits, loo_splits
from jaxgeo.core.splits.sampled import (
    sparseness,
    stratified_splits,
    uniform_splits,
    weighted_splits,
)
from jaxgeo.core.splits.splits import Splits, Strata
from jaxgeo.dataset.dataset import Sites

_SAMPLED = ("holdout", "splits")
_OPTIONS_OF = {
    "uniform": _SAMPLED,
    "distance": _SAMPLED,
    "stratified": _SAMPLED,
    "loo": (),
    "kfold": (*_SAMPLED, "folds"),
    "block": (*_SAMPLED, "folds", "block_size"),
    "buffer": _SAMPLED,
    "intensity": (*_SAMPLED, "intensity"),
    "nndm": ("splits",),
    "knndm": ("holdout", "folds"),
}
MATCHED = ("nndm", "knndm")
_MOST_SITES_ALL_IN_NNDM = 2000
_BLIND_TO_CLUSTERS = ("uniform", "loo", "kfold", "stratified")
_DEFAULT_SAMPLED_SPLITS = 500
_DEFAULT_PARTITION_SPLITS = 100
_DEFAULT_FOLDS = 10
_DEFAULT_BUFFER_IN_SPACINGS = 2
_MOST_SPLITS = 1_000_000

Resolved = tuple[Splits, dict[str, Any]]


def make_splits(
    dataset: Sites,
    *,
    split_prior: str | None = None,
    holdout: Holdout = None,
    splits: Any = None,
    strata: str | None = None,
    splits_file: str | PathLike[str] | None = None,
    folds: int | None = None,
    block_size: float | None = None,
    buffer: float | None = None,
    seed: int = 0,
    groups: str | None = None,
    region: Region | None = None,
    most_left_out: int | None = None,
    intensity: Any = None,
) -> Resolved:
    """Draw or read the splits, and return them with the settings to record.

    `splits` is a count, lists of held-out file rows, or a scikit-learn splitter. `strata`, `groups`
    and `buffer` go with any prior. With no `split_prior` the other options imply it, else
    `uniform`. Matched splits leave out no more sites than `most_left_out`, if they can.
    """
    wanted = None if region is None else region.distances
    options = {"holdout": holdout, "splits": splits, "folds": folds, "block_size": block_size}
    options["intensity"] = intensity
    if split_prior is not None:
        check_choice("split prior", split_prior, _OPTIONS_OF)
    _check_length("buffer", buffer, zero_allowed=True)
    given = splits_file is not None or not (splits is None or np.isscalar(splits))
    prior = split_prior or _implied_prior(options, strata, buffer)
    if prior == "stratified" and strata is None and not given:
        strata = "quadrants"
    layers = None if strata is None else make_strata(dataset, strata)
    labels = None if groups is None else make_groups(dataset, groups)
    if given:
        made, settings = _given(dataset, splits, splits_file, layers, buffer is not None, labels)
        unused = {**options, "splits": splits if np.isscalar(splits) else None}
        _report_unused({**unused, "split_prior": split_prior}, "splits that you give")
    else:
        unused = {name: value for name, value in options.items() if name not in _OPTIONS_OF[prior]}
        _report_unused(unused, f"the {prior} split prior")
        options["intensity"] = _fitted_areas(dataset, intensity if prior == "intensity" else None)
        if prior in MATCHED:
            made, settings = _matched(
                dataset, prior, labels, wanted, most_left_out, seed, **options
            )
        elif labels is None:
            made, settings = _drawn(dataset, prior, layers, seed, **options)
        else:
            made, settings = _drawn_in_groups(dataset, prior, layers, labels, seed, **options)
        if options["intensity"] is not None:
            named = isinstance(intensity, str | PathLike)
            settings["intensity"] = str(intensity) if named else "given"
        if prior == "buffer" and buffer is None:
            buffer = _DEFAULT_BUFFER_IN_SPACINGS * typical_spacing(dataset.points, dataset.radius)
        if (
            prior in _BLIND_TO_CLUSTERS
            and buffer is None
            and wanted is None
            and dataset.coord_names
        ):
            report_clusters(dataset, prior)
    if buffer is not None:
        made = _buffered(dataset, made, buffer)
        settings |= {"buffer": buffer, "buffer_unit": dataset.unit}
    if layers is not None:
        made = replace(made, strata=layers)
        settings["strata"] = strata
    if labels is not None:
        made = replace(kept_whole(made, labels), groups=labels)
        settings |= {"groups": groups, "group_count": int(labels.max()) + 1}
    elif dataset.coord_names:
        report_twins(dataset, made)
    if region is not None:
        report_short_distances(dataset, made, region.distances, settings["split_prior"])
        settings |= region.settings
    return made, {**settings, "splits": len(made)}


def needs_places(
    split_prior: str | None,
    splits: Any,
    strata: str | None,
    block_size: float | None,
    buffer: float | None,
    groups: str | None = None,
    intensity: Any = None,
) -> bool:
    """Whether `make_splits` reads the coordinates. A splitter does if it has `coords`."""
    rule = strata or "quadrants" * (split_prior == "stratified")
    by_place = split_prior in ("distance", "block", "buffer", "intensity", *MATCHED)
    by_place |= is_site(groups)
    by_place |= is_by_place(rule) or hasattr(splits, "coords")
    return by_place or any(each is not None for each in (block_size, buffer, intensity))


def _fitted_areas(dataset: Sites, intensity: Any) -> np.ndarray | None:
    if intensity is None:
        return None
    from jaxgeo.analyses.pattern.covariates import areas_stood_for

    return areas_stood_for(dataset, intensity)


def _implied_prior(options: dict[str, Any], strata: str | None, buffer: float | None) -> str:
    clues = {
        "intensity": options["intensity"] is not None,
        "block": options["block_size"] is not None,
        "kfold": options["folds"] is not None,
        "stratified": strata is not None or is_per_stratum(options["holdout"]),
        "buffer": buffer is not None,
    }
    return next((prior for prior, implied in clues.items() if implied), "uniform")


def _given(
    dataset: Sites,
    splits: Any,
    path: Any,
    strata: Strata | None,
    buffered: bool,
    groups: np.ndarray | None,
) -> Resolved:
    if path is not None:
        if not (splits is None or np.isscalar(splits)):
            raise InputError("Both splits and splits_file give the splits. Pass only one.")
        made = splits_of_rows(read_splits_file(path, buffered), dataset)
        return made, {"split_prior": "given", "splits_file": str(path)}
    if not hasattr(splits, "split"):
        return splits_of_rows(splits, dataset), {"split_prior": "given"}
    if len(dataset.rows) < len(dataset.table):
        notify("The splitter sees only the rows in use, so its positions skip the dropped rows.")
    settings = {"split_prior": "given", "splitter": type(splits).__name__}
    if groups is not None:
        splits = with_groups(splits, groups)
    return splits_of_splitter(splits, dataset.coords, getattr(dataset, "y", None), strata), settings


def _drawn_in_groups(
    dataset: Sites, prior: str, strata: Strata | None, groups: np.ndarray, seed: int, **options: Any
) -> Resolved:
    """Draw splits of the groups, each as one site at its centre."""
    chosen = central_sites(dataset.points, groups)
    centres = replace(dataset, coords=dataset.coords[chosen], rows=dataset.rows[chosen])
    if options["intensity"] is not None:
        options["intensity"] = np.bincount(groups, options["intensity"])
    try:
        made, settings = _drawn(
            centres, prior, strata and group_strata(strata, groups), seed, **options
        )
    except InputError as error:
        raise InputError(f"{error} With --groups, each group counts as one site.") from error
    return splits_of_groups(made, groups), settings


def _matched(
    dataset: Sites,
    prior: str,
    groups: np.ndarray | None,
    wanted: np.ndarray | None,
    most: int | None,
    seed: int,
    **options: Any,
) -> Resolved:
    if wanted is None:
        raise InputError(
            f"The {prior} split prior needs to know where the map is wanted. Give its points with "
            "--at FILE, or its outline with --window (XMIN,XMAX,YMIN,YMAX, a polygon, or hull)."
        )
    groups = np.arange(len(dataset.rows)) if groups is None else groups
    rng, n = host_rng(seed), int(groups.max()) + 1
    if prior == "knndm":
        folds = _fold_count(n, options["folds"], options["holdout"])
        if most and options["folds"] is None and options["holdout"] is None:
            folds = min(max(folds, -(-4 * len(groups) // most)), n)
        made = knndm_splits(rng, dataset.points, dataset.radius, wanted, groups, folds, most)
        return made, {"split_prior": prior, "folds": folds}
    if (count := options["splits"]) is None:
        count = n if n <= _MOST_SITES_ALL_IN_NNDM else _DEFAULT_SAMPLED_SPLITS
    check_count("splits", count)
    if count > n:
        notify(f"nndm holds out each site once, so there are {n:,} splits and not {count:,}.")
    sites = members(groups)
    held_out = [sites[group] for group in np.sort(rng.permutation(n)[:count])]
    made = nndm_splits(dataset.points, dataset.radius, wanted, held_out)
    units = np.arange(count) if count < n else None
    return replace(made, units=units), {"split_prior": prior, "holdout": 1}


def _drawn(
    dataset: Sites, prior: str, strata: Strata | None, seed: int, **options: Any
) -> Resolved:
    n, count, areas = len(dataset.rows), options["splits"], options.pop("intensity")
    if prior == "loo":
        return loo_splits(n), {"split_prior": prior, "holdout": 1}
    if count is not None:
        check_count("splits", count)
        if count > _MOST_SPLITS:
            raise InputError(f"{count} splits are too many. Ask for at most {_MOST_SPLITS:,}.")
    if prior in ("kfold", "block"):
        return _partitioned(dataset, prior, strata, seed, **options)
    count = count or _DEFAULT_SAMPLED_SPLITS
    if prior == "stratified" and strata is not None:
        sizes = stratum_sizes(options["holdout"], strata)
        settings = {"holdout": int(sizes.sum()), "holdout_per_stratum": sizes.tolist()}
        return stratified_splits(seed, strata, sizes, count), {"split_prior": prior, **settings}
    size = holdout_size(options["holdout"], n)
    if prior == "distance":
        made = distance_splits(seed, dataset.points, dataset.radius, size, count)
    elif prior == "intensity":
        areas = sparseness(dataset.points) if areas is None else areas
        made = weighted_splits(seed, areas, size, count)
    else:
        made = uniform_splits(seed, n, size, count)
    return made, {"split_prior": prior, "holdout": size}


def _partitioned(
    dataset: Sites,
    prior: str,
    strata: Strata | None,
    seed: int,
    holdout: Holdout,
    splits: int | None,
    folds: int | None,
    block_size: float | None,
) -> Resolved:
    n, count = len(dataset.rows), splits or _DEFAULT_PARTITION_SPLITS
    folds = _fold_count(n, folds, holdout)
    settings: dict[str, Any] = {"split_prior": prior}
    if prior == "kfold":
        made = kfold_splits(seed, n, folds, count, strata)
    else:
        _check_length("block_size", block_size, zero_allowed=False)
        side = block_size or default_block_side(dataset.points, dataset.radius, folds)
        made = block_splits(seed, dataset.points, dataset.radius, side, folds, count)
        settings |= {"block_size": side, "block_size_unit": dataset.unit}
    used = int(np.count_nonzero(made.units == 0))
    if used < folds:
        notify(f"As few as {used} blocks hold sites, so there are {used} folds and not {folds}.")
    if splits is not None and len(made) != splits:
        notify(f"{splits} splits were rounded up to {len(made)}: whole partitions of {used} folds.")
    return made, {**settings, "folds": used}


def _fold_count(n: int, folds: int | None, holdout: Holdout) -> int:
    if folds is None and holdout is None:
        return min(_DEFAULT_FOLDS, n)
    if folds is None:
        size = holdout_size(holdout, n)
        folds = max(2, round(n / size))
        if abs(n / folds - size) >= 1:
            notify(f"Folds cannot hold {size} sites each: {folds} folds average {n / folds:.3g}.")
        return folds
    _report_unused({"holdout": holdout}, "a stated number of folds")
    check_count("folds", folds, least=2)
    if folds > n:
        raise InputError(f"{folds} folds of {n} sites would leave some empty. Use at most {n}.")
    return folds


def _buffered(dataset: Sites, splits: Splits, width: float) -> Splits:
    splits = with_buffers(splits, dataset.points, dataset.radius, width)
    if not any(map(len, splits.buffers)):
        notify(
            f"No site lies within the buffer of {width:g} {dataset.unit}, so it changes nothing. "
            f"Check its unit."
        )
    return splits


def _check_length(name: str, value: float | None, *, zero_allowed: bool) -> None:
    if value is None:
        return
    if not (is_number(value) and (value > 0 or (zero_allowed and value == 0))):
        raise InputError(f"{name} must be a positive distance, not {value!r}.")


def _report_unused(options: dict[str, Any], context: str) -> None:
    for name, value in options.items():
        if value is not None:
            notify(f"--{name.replace('_', '-')} does not apply to {context}, and was ignored.")
