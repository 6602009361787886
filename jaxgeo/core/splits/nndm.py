"""Leave-one-out with nearest neighbour distance matching (Milà and others 2022).

Let F be the distribution of the distance from a point of the map to its nearest site, and d_j the
distance from held-out site j to its nearest training site. Going through the d_j upwards, site j
loses that neighbour whenever the share of the d at or below d_j would still be at least F(d_j)
without it, and j trains on more than half the sites.
"""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxgeo.core.spatial.distance import to_arc
from jaxgeo.core.splits.splits import FEWEST_TRAINING_SITES, Splits

_MOST_LEFT_OUT = 1000  # by one split: it bounds the work where the map is far from very many sites


def nndm_splits(
    points: Float[np.ndarray, "n d"],
    radius: float | None,
    wanted: Float[np.ndarray, " m"],
    held_out: Sequence[np.ndarray],
) -> Splits:
    """Buffer each held-out site, or group of sites, so that its distances follow `wanted`."""
    n, tree, wanted = len(points), KDTree(points), np.sort(wanted)
    rings = [_rings(tree, held, radius) for held in held_out]
    nearest = [next(each) for each in rings]
    queue = [(distance, split) for split, (distance, _) in enumerate(nearest)]
    heapq.heapify(queue)
    buffers: list[list[int]] = [[] for _ in held_out]
    settled = 0
    while queue:
        distance, tied = queue[0][0], []
        while queue and queue[0][0] == distance:
            tied.append(heapq.heappop(queue)[1])
        settled += len(tied)
        needed = len(held_out) * wanted.searchsorted(distance, "right") / len(wanted)
        for split in tied:
            buffer, ring = buffers[split], nearest[split][1]
            left = n - len(held_out[split]) - len(buffer) - len(ring)
            spare = left + 1 > n / 2 and left >= max(FEWEST_TRAINING_SITES, n - _MOST_LEFT_OUT)
            if settled - 1 >= needed and spare:
                buffer += ring
                nearest[split] = next(rings[split])
                heapq.heappush(queue, (nearest[split][0], split))
                settled -= 1
    return Splits(n, tuple(held_out), tuple(np.array(each, np.intp) for each in buffers))


def _rings(
    tree: KDTree, held: np.ndarray, radius: float | None
) -> Iterator[tuple[float, list[int]]]:
    """The other sites, outwards from `held`: each distance, with the sites that lie at it."""
    done, count, centres = -1.0, 16, np.unique(tree.data[held], axis=0)
    while done < np.inf:
        chords, sites = tree.query(centres, range(1, min(count, tree.n) + 1))
        reach = chords[:, -1].min() if count < tree.n else np.inf
        order = np.argsort(chords, axis=None)
        firsts = order[np.sort(np.unique(sites.ravel()[order], return_index=True)[1])]
        chords, sites = chords.ravel()[firsts], sites.ravel()[firsts]
        new = (chords >= done) & (chords < reach) & ~np.isin(sites, held)
        distances, starts = np.unique(to_arc(chords[new], radius), return_index=True)
        sites = sites[new]
        for distance, start, end in zip(distances, starts, [*starts[1:], None], strict=False):
            yield float(distance), sites[start:end].tolist()
        done, count = reach, 4 * count
