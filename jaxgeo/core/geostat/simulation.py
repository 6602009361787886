"""Gaussian fields from a covariance that may be singular."""

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dpstrf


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
