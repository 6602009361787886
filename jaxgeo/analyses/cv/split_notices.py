"""Warnings that splits are an easier test than the user's map will be."""

import numpy as np

from jaxgeo.core.errors import notify
from jaxgeo.core.splits.clustering import clearly_clustered
from jaxgeo.core.splits.geometry import training_distances
from jaxgeo.core.splits.groups import trains_on_mates
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Sites

_MUCH_SHORTER = 0.6  # the mean distance tested, over the map's


def report_clusters(dataset: Sites, prior: str) -> None:
    if clearly_clustered(dataset.points):
        notify(
            f"The sites are clearly clustered, so {prior} splits mostly score predictions next to "
            f"a training site and may flatter a map of the whole region. Say where the map is "
            f"wanted, with --at FILE or --window, and use --split-prior nndm; or with no map, "
            f"intensity or block."
        )


def report_twins(dataset: Sites, splits: Splits) -> None:
    places = dataset.places()
    if trains_on_mates(splits, places):
        notify(
            f"{np.count_nonzero(np.bincount(places)[places] > 1):,} rows share their location with "
            "another, so a held-out row is predicted from its twins, which flatters a map of new "
            "places. --groups site holds them out together."
        )


def flatters(tested: np.ndarray, wanted: np.ndarray) -> bool:
    return bool(tested.mean() < _MUCH_SHORTER * wanted.mean())


def report_short_distances(dataset: Sites, splits: Splits, wanted: np.ndarray, prior: str) -> None:
    tested = training_distances(splits, dataset.points, dataset.radius)
    if flatters(tested, wanted):
        remedy = "--split-prior nndm or knndm matches them."
        if prior == "knndm":
            remedy = "Fewer --folds, or --split-prior nndm, may come closer."
        elif prior == "nndm":
            remedy = "These sites cannot test such distances: map a smaller region."
        notify(
            f"Held-out sites lie {tested.mean():.4g} {dataset.unit} from a training site on "
            f"average, and the map's points {wanted.mean():.4g}, so the scores flatter the map. "
            f"{remedy}"
        )
