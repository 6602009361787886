"""Connected regions of sites, parted where a field is steepest."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import Delaunay


def adjacent_pairs(plane: Float[np.ndarray, "n 2"]) -> Int[np.ndarray, "e 2"]:
    """The edges of the Delaunay triangulation of four or more distinct sites."""
    corners = Delaunay(plane, qhull_options="QJ").simplices
    return np.unique(np.sort(corners[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)), axis=0)


def merge_regions(
    pairs: Int[np.ndarray, "e 2"], slopes: Float[np.ndarray, " e"], count: int
) -> Int[np.ndarray, " n"]:
    """Join neighbouring regions, gentlest border first, until `count` are left.

    A border between regions of a and b sites costs ab/(a + b) times the square of the mean slope
    across it. As in Ward's clustering, that factor keeps a lone site from ending as a region.

    Args:
        slopes: of the field, from the first site of each pair towards the second.
    """
    n = int(pairs.max()) + 1
    labels = np.arange(n)
    for _ in range(n - count):
        first, second = labels[pairs].T
        apart = first != second
        codes = np.minimum(first, second) * n + np.maximum(first, second)
        borders, border = np.unique(codes[apart], return_inverse=True)
        rise = np.bincount(border, (slopes * np.sign(second - first))[apart]) / np.bincount(border)
        low, high = np.divmod(borders, n)
        sizes = np.bincount(labels)
        gentlest = np.argmin(rise**2 / (1 / sizes[low] + 1 / sizes[high]))
        labels[labels == high[gentlest]] = low[gentlest]
    return labels
