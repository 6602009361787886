"""A quick check for sites so clustered that random splits flatter a map."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import ConvexHull, QhullError

from jaxgeo.splits.geometry import neighbour_distance

_FEWEST_PLACES = 30
_MEDIAN_OF_GAMMA_2 = 1.678  # of intensity × the disc out to the second neighbour, if uniform
_LEAST_FILL = 0.25
_MOST_SPREAD = 0.95


def clearly_clustered(points: Float[np.ndarray, "n d"]) -> bool:
    """Whether the locations crowd into a small part of their hull, or vary widely in density.

    A test of complete spatial randomness would fire on any concave region, so the bars are on
    the size of the departure. Uniform sites have a fill near the share of the hull that their
    region covers, and a spread near 0.5 whatever its shape.
    """
    places = np.unique(points, axis=0)
    if len(places) < _FEWEST_PLACES:
        return False
    centred = places - places.mean(axis=0)
    plane = np.linalg.svd(centred, full_matrices=False)[2][:2]
    try:
        area = ConvexHull(centred @ plane.T).volume
    except QhullError:  # a transect
        return False
    disc = np.pi * np.median(neighbour_distance(places, 2)) ** 2
    fill = len(places) * disc / (_MEDIAN_OF_GAMMA_2 * area)
    spread = np.std(2 * np.log(neighbour_distance(places, 5)))
    return bool(fill < _LEAST_FILL or spread > _MOST_SPREAD)
