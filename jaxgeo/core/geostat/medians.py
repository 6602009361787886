"""Exact medians, by group, of more numbers than memory holds.

Non-negative floats order as their bits do. Each pass over the stream fixes the next few bits of
the middle values, until the candidates are few enough to sort.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from jaxtyping import Float, Int

Stream = Callable[[], Iterable[tuple[Int[np.ndarray, " m"], Float[np.ndarray, " m"]]]]
"""Yields blocks of groups and non-negative float64 values, the same ones at every call."""

_COUNTERS = 2**22


def _candidates(
    stream: Stream, prefixes: Int[np.ndarray, "2 groups"], shift: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The bits that begin as a middle value does, each with its place in the flat `prefixes`."""
    for group, values in stream():
        bits = values.view(np.int64)
        for side, prefix in enumerate(prefixes):
            kept = bits >> shift == prefix[group]
            yield side * len(prefix) + group[kept], bits[kept]


def grouped_medians(
    stream: Stream, counts: Int[np.ndarray, " groups"], most_sorted: int = 2**22
) -> Float[np.ndarray, " groups"]:
    """The median of each group, whose sizes are `counts`; NaN for an empty one."""
    ranks = np.concatenate([(counts - 1) // 2, counts // 2])
    remaining = np.tile(counts, 2)
    slots = np.arange(len(ranks))
    prefixes, shift = np.zeros_like(ranks, np.int64), 63
    while shift > 0 and remaining.sum() > most_sorted:
        width = min(shift, max(1, int(np.log2(_COUNTERS / len(slots)))))
        tally = np.zeros((len(slots), 1 << width), np.int64)
        for slot, bits in _candidates(stream, prefixes.reshape(2, -1), shift):
            digits = (bits >> (shift - width)) % (1 << width)
            np.add.at(tally.reshape(-1), (slot << width) + digits, 1)
        running = tally.cumsum(axis=1)
        digit = np.argmax(running > ranks[:, None], axis=1)
        remaining = tally[slots, digit]
        ranks = ranks - (running[slots, digit] - remaining)
        prefixes, shift = (prefixes << width) + digit, shift - width
    if shift > 0:
        blocks = _candidates(stream, prefixes.reshape(2, -1), shift)
        slot, bits = map(np.concatenate, zip(*blocks, strict=True))
        places = np.cumsum(remaining) - remaining + ranks
        prefixes[remaining > 0] = bits[np.lexsort((bits, slot))][places[remaining > 0]]
    return np.where(counts > 0, prefixes.view(np.float64).reshape(2, -1).mean(axis=0), np.nan)
