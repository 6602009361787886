"""Distances between sites on a plane or on the globe.

Sites on the globe are held as points in three dimensions, so that straight-line tools such as
k-d trees find the right neighbours and the date line needs no special case.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.spatial.distance import pdist

EARTH_RADIUS_KM = 6371.0088
_MOST_SITES_FOR_EXACT_MEDIAN = 4000
_SAMPLED_PAIRS = 2_000_000


def globe_points(lon_lat: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 3"]:
    """Earth-centred coordinates, in kilometres, of longitudes and latitudes in degrees."""
    lon, lat = np.radians(lon_lat).T
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.stack(unit, axis=-1)


def length(offset: Float[Array, "... d"]) -> Float[Array, "..."]:
    """Euclidean norm, with a gradient of zero instead of NaN at zero."""
    squared = sum(offset[..., axis] ** 2 for axis in range(offset.shape[-1]))
    apart = squared > 0
    return jnp.where(apart, jnp.sqrt(jnp.where(apart, squared, 1)), 0)


@cache
def _arcsine_series() -> tuple[float, ...]:
    """arcsin(x)/x as a polynomial in x² for x up to ½, highest power first."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: np.arcsin(square**0.5) / square**0.5, 12, (0, 0.25)
    )
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


def arc(chord: Float[Array, "..."], radius: ArrayLike) -> Float[Array, "..."]:
    """The great-circle distance 2r arcsin(chord/2r), to 1e-14 relative.

    XLA's arcsine is not vectorised on a CPU, where it would cost several times the correlation.
    So this is a polynomial, with arcsin x = π/2 − 2 arcsin √((1 − x)/2) beyond ½.
    """
    x = jnp.minimum(chord * (0.5 / radius), 1)
    far = x > 0.5
    square = jnp.where(far, (1 - x) / 2, x * x)
    series = jnp.zeros_like(square)
    for term in _arcsine_series():
        series = series * square + term
    folded = jnp.pi / 2 - 2 * jnp.sqrt(jnp.where(far, square, 1)) * series
    return 2 * radius * jnp.where(far, folded, x * series)


def to_arc(chord: np.ndarray, radius: float | None) -> np.ndarray:
    """`arc` on the host; on a plane, the chord itself."""
    return chord if radius is None else 2 * radius * np.arcsin(np.minimum(chord / (2 * radius), 1))


def median_distance(points: Float[np.ndarray, "n d"], radius: float | None = None) -> float:
    """Median distance between sites, along the surface if the sphere's `radius` is given.

    Beyond 4,000 sites it is the median of two million pairs, the same ones at every call.
    """
    n = len(points)
    if n <= _MOST_SITES_FOR_EXACT_MEDIAN:
        chords = pdist(points)
    else:
        rng = np.random.default_rng(0)
        first = rng.integers(n, size=_SAMPLED_PAIRS)
        second = (first + rng.integers(1, n, size=_SAMPLED_PAIRS)) % n
        chords = np.linalg.norm(points[first] - points[second], axis=-1)
    return float(np.median(to_arc(chords, radius)))
