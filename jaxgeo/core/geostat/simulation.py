"""Conditional Gaussian fields: from a covariance that may be singular, or site by site."""

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dpstrf

from jaxgeo.core.geostat.kriging import Process
from jaxgeo.core.geostat.likelihood import Sample
from jaxgeo.core.spatial.fields import JITTER, continue_field


def gaussian_fields(
    rng: np.random.Generator, covariance: Float[np.ndarray, "m m"], count: int
) -> Float[np.ndarray, "count m"]:
    """Draws with mean zero.

    A conditional covariance is singular at data sites, at repeated targets and, to rounding, for
    smooth fields. Cholesky with pivoting, which JAX lacks, stops at its rank and needs no jitter.
    """
    covariance = np.asarray(covariance)
    rounding = len(covariance) * np.finfo(covariance.dtype).eps * covariance.diagonal().max()
    factor, order, rank, _ = dpstrf(covariance.astype(float), tol=max(rounding, 0), lower=1)
    fields = np.empty((count, len(covariance)))
    fields[:, order - 1] = rng.standard_normal((count, rank)) @ np.tril(factor)[:, :rank].T
    return fields


def sequential_fields(
    rng: np.random.Generator,
    process: Process,
    sample: Sample,
    values: Float[np.ndarray, "n count"],
    targets: Float[np.ndarray, "m d"],
) -> Float[np.ndarray, "count m"]:
    """Draws with mean zero given `values` at the sample's sites, in memory linear in the sizes.

    The targets are visited in a random order, each given the nearest sites and earlier targets.
    """
    (n, count), sill, nugget = values.shape, process.params["sill"], process.params["nugget"]
    everywhere = np.concatenate([sample.points, targets])
    places, place = np.unique(everywhere, axis=0, return_inverse=True)
    order = rng.permutation(np.unique(place[n:]))
    noise = np.ones(n) if sample.noise is None else sample.noise
    nuggets = np.r_[nugget * noise, np.full(len(order), nugget * process.noisy)] + JITTER * sill
    drawn, points = np.zeros((len(places), count)), np.concatenate([sample.points, places[order]])
    drawn[order] = continue_field(
        values, rng.standard_normal((len(order), count)), points, process.correlation,
        {**process.params, "nugget": nuggets},
    )[n:]  # fmt: skip
    if process.exact or not nugget:
        drawn[place[:n]] = 0
        np.add.at(drawn, place[:n], values / np.bincount(place[:n])[place[:n], None])
    return drawn[place[n:]].T
