"""A quick check for sites so clustered that random splits flatter a map."""

import numpy as np
from jaxtyping import Float
from scipy.sparse import coo_array
from scipy.spatial import ConvexHull, KDTree, QhullError

_FEWEST_PLACES = 30
_MEDIAN_OF_GAMMA_2 = 1.678  # of intensity × the disc out to the second neighbour, if uniform
_SPARSE_FILL, _PATCHY_FILL, _THIN_FILL = 0.15, 0.42, 1.0
_MOST_SPREAD = 0.95
_LINK_IN_SPACINGS = 3


def clearly_clustered(points: Float[np.ndarray, "n d"]) -> bool:
    """Whether the locations crowd into separate patches, or vary widely in density.

    A test of complete spatial randomness would fire on any concave region, so the bars are on
    the size of the departure. For uniform sites the fill is near the share of the convex hull
    that their region covers, or above 1 in a strip too thin for them; the spread of the log
    density is near 0.5; and near neighbours link them all into one patch.
    """
    places = np.unique(points, axis=0)
    if len(places) < _FEWEST_PLACES or not (area := _hull_area(places)):
        return False
    distances, neighbours = KDTree(places).query(places, k=range(2, 12))
    spacing = np.median(distances[:, 1])
    fill = len(places) * np.pi * spacing**2 / (_MEDIAN_OF_GAMMA_2 * area)
    spread = np.std(2 * np.log(distances[:, 4]))
    if fill < _SPARSE_FILL or (fill < _THIN_FILL and spread > _MOST_SPREAD):
        return True
    linked = distances < _LINK_IN_SPACINGS * spacing
    return bool(fill < _PATCHY_FILL and _largest_patch(neighbours, linked) < 0.6 * len(places))


def _hull_area(places: np.ndarray) -> float:
    """In the plane that fits them best; 0 for a transect."""
    centred = places - places.mean(axis=0)
    plane = np.linalg.svd(centred, full_matrices=False)[2][:2]
    try:
        return ConvexHull(centred @ plane.T).volume
    except QhullError:
        return 0.0


def _largest_patch(neighbours: np.ndarray, linked: np.ndarray) -> int:
    from scipy.sparse.csgraph import connected_components

    ends = np.nonzero(linked)[0], neighbours[linked]
    graph = coo_array((np.ones(linked.sum()), ends), shape=(len(linked),) * 2)
    return int(np.bincount(connected_components(graph, directed=False)[1]).max())
