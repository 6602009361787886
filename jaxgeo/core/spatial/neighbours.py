"""Each site's nearest neighbours among the sites before it."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree


def earlier_neighbours(points: Float[np.ndarray, "n d"], count: int) -> Int[np.ndarray, "n count"]:
    """The nearest `count` earlier sites of each site, in a shuffled order; -1 where too few.

    A random order is nearly as good as the maximin one, and far better than a sweep along an axis
    (Guinness 2018). It is the same at every call.
    """
    n = len(points)
    order = np.random.default_rng(0).permutation(n)
    ordered, found = points[order], np.full((n, count), -1)
    start = 1
    while start < n:
        stop = min(2 * start, n)
        tree, pending, asked = KDTree(ordered[:stop]), np.arange(start, stop), 2 * count + 2
        while pending.size:
            asked = min(asked, stop)
            nearest = tree.query(ordered[pending], asked)[1]
            earlier = nearest < pending[:, None]
            rank = earlier.cumsum(1) - 1
            sites, columns = np.nonzero(earlier & (rank < count))
            found[order[pending[sites]], rank[sites, columns]] = order[nearest[sites, columns]]
            pending, asked = pending[rank[:, -1] + 1 < np.minimum(pending, count)], 2 * asked
        start = stop
    return found
