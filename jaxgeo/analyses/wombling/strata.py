"""`--strata wombling:K`: regions between the field's steepest boundaries."""

import numpy as np

from jaxgeo.analyses.wombling.gradient import Gradient, local_axes
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.splits.geometry import east_and_north
from jaxgeo.core.splits.regions import adjacent_pairs, merge_regions
from jaxgeo.core.splits.splits import Strata
from jaxgeo.core.splits.strata import labelled_strata
from jaxgeo.dataset.dataset import Dataset, Sites


def wombling_strata(dataset: Sites, count: int) -> Strata:
    """Numbered from 1, west to east. They do not depend on the seed of the splits."""
    if not isinstance(dataset, Dataset) or not dataset.coord_names:
        raise InputError("Wombling strata need coordinates and a response. Use them in `cv`.")
    if dataset.offset is not None:
        raise InputError("Wombling strata come from a Gaussian model, which takes no offset().")
    _, first, place = np.unique(dataset.places(), return_index=True, return_inverse=True)
    if len(first) < max(count, 4):
        raise InputError(f"{len(first)} places are too few for {count} wombling strata.")
    points = dataset.points[first]
    plane = east_and_north(points, dataset.radius)
    pairs = adjacent_pairs(plane)
    middles, steps = points[pairs].mean(1), points[pairs[:, 1]] - points[pairs[:, 0]]
    if dataset.radius is not None:
        middles *= dataset.radius / np.linalg.norm(middles, axis=1, keepdims=True)
    gradients = np.einsum("ea,ead->ed", Gradient.fit(dataset).at(middles)[0], local_axes(middles))
    slopes = (gradients * steps).sum(1) / np.linalg.norm(steps, axis=1)
    labels = np.unique(merge_regions(pairs, slopes, count), return_inverse=True)[1]
    easting = np.bincount(labels, plane[:, 0]) / np.bincount(labels)
    notify(
        "Wombling strata are drawn from the response, held-out values included, so the score of "
        "one stratum describes these data and is no forecast for new sites there."
    )
    return labelled_strata(1 + np.argsort(np.argsort(easting))[labels][place])
