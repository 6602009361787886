"""The log-Gaussian Cox process: a Poisson process whose intensity is proportional to exp S(x)."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, PRNGKeyArray
from scipy.special import softmax

from jaxgeo.core.errors import notify
from jaxgeo.core.patterns.processes import check_expected
from jaxgeo.core.patterns.window import Points, Window
from jaxgeo.core.random import host_rng
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.core.spatial.fields import extend_field, simulate_field

_CELLS_PER_RANGE = 16
_FEWEST_CELLS, _MOST_CELLS = 32, 320


def log_gaussian_cox(
    key: PRNGKeyArray | int,
    window: Window,
    correlation: Correlation,
    params: Mapping[str, float],
    *,
    intensity: float = 1.0,
    n: int | None = None,
) -> tuple[Points, Float[np.ndarray, " n"]]:
    """The points, and the field S at them, which has mean 0 and variance `params["sill"]`.

    The intensity is `intensity` · exp(S - sill/2), with S read at the centres of cells a
    sixteenth of the range wide. S at the points is then drawn given those values. With `n`, the
    field keeps its prior and exactly n points fall with density proportional to exp S.
    """
    rng = host_rng(key)
    field_seed, site_seed = rng.integers(2**63, size=2).tolist()
    cells, deviation = _cells_a_side(window, params["range"]), np.sqrt(params["sill"])
    centres = window.grid(cells)
    field = simulate_field(field_seed, centres, correlation, params)
    chances = softmax(deviation * field)

    def propose(count: int) -> Points:
        chosen = centres[rng.choice(len(centres), count, p=chances)]
        return chosen + (rng.random((count, 2)) - 0.5) * window.sides / cells

    if n is None:
        mean = intensity * window.sides.prod() * np.exp(deviation * field - deviation**2 / 2).mean()
        check_expected(mean)
        points = propose(rng.poisson(mean))
        points = points[window.contains(points)]
    else:
        points = window.first_inside(propose, n)
    return points, deviation * extend_field(site_seed, centres, field, points, correlation, params)


def _cells_a_side(window: Window, reach: float) -> int:
    wanted = _CELLS_PER_RANGE * window.sides.max() / reach
    if wanted > 4 * _MOST_CELLS:
        notify(
            f"The intensity is constant on cells {window.sides.max() / _MOST_CELLS:.3g} wide, "
            f"too coarse for a range of {reach:g}: the points follow the field less than they "
            "should."
        )
    return int(np.clip(np.ceil(wanted), _FEWEST_CELLS, _MOST_CELLS))
