"""Simulation-based calibration (Talts and others 2018), with priors drawn by SciPy."""

import numpy as np
from scipy import stats

from jaxgeo.core.models.scales import Scales

KEPT = 49
# Each check tests a handful of quantities, and there are about ten checks.
LEVEL = 1e-4


def unit_scales(p):
    """Standardising constants fixed in advance, so that the prior does not depend on the data."""
    return Scales(1.0, 1.0, np.zeros(p), np.eye(p))


def draw_scaled_prior(rng, names, p):
    samplers = {
        "sill": lambda: rng.exponential() ** 2,
        "nugget": lambda: rng.exponential() ** 2,
        "range": lambda: 0.3 * rng.lognormal(0, 1.25),
        "df": lambda: rng.gamma(2, 10),
        "mixing": lambda: stats.geninvgauss(0, 4.5, scale=0.125).rvs(random_state=rng),
    }
    return {"beta": rng.normal(0, 10, p), **{name: samplers[name]() for name in names}}


def ranks_of(truth, chains):
    """The rank of each true scalar, and of the first and last of each vector, in thinned draws."""
    ranks = {}
    for name, value in truth.items():
        draws = chains.draws[name].reshape(chains.pivots.size, -1)
        draws = draws[np.linspace(0, len(draws) - 1, KEPT).astype(int)]
        for index in {0, draws.shape[1] - 1}:
            ranks[f"{name}[{index}]"] = int((draws[:, index] < np.ravel(value)[index]).sum())
    return ranks


def uniformity(all_ranks):
    """For each quantity, the p-value of Neyman's smooth test, which sees bias and wrong spread."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, KEPT + 1), 4, increasing=True))[0]
    basis = basis[:, 1:] * np.sqrt(KEPT + 1)
    found = {}
    for name in all_ranks[0]:
        scores = basis[[ranks[name] for ranks in all_ranks]].sum(0)
        found[name] = stats.chi2(3).sf(scores @ scores / len(all_ranks))
    return found


def assert_uniform(all_ranks):
    found = uniformity(all_ranks)
    print(len(all_ranks), "data sets; p-values", {k: round(float(p), 4) for k, p in found.items()})
    assert min(found.values()) > LEVEL, found
