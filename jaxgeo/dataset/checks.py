"""Refuse data that no model could be fitted to, and say why."""

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.dataset import Dataset, Sites
from jaxgeo.dataset.rows import LARGEST
from jaxgeo.dataset.strays import warn_of_remote
from jaxgeo.dataset.wording import some

_SPARE_SITES = 3
_ROUNDING = 1e-12
_COLLINEAR = 1e-7


def check_enough(n: int, coefficients: int) -> None:
    if n < coefficients + _SPARE_SITES:
        simpler = ", or use fewer covariates or classes" if coefficients > 1 else ""
        raise InputError(
            f"Too few sites: {n} with complete data, and a mean with {coefficients:,} "
            f"coefficient{'s' * (coefficients != 1)} needs at least "
            f"{coefficients + _SPARE_SITES:,}. Add sites{simpler}."
        )


def check_layout(sites: Sites) -> None:
    if len(sites.rows) < 2:
        return
    points = np.asfortranarray(sites.points)  # NumPy reduces long columns slowly otherwise.
    if np.ptp(points, axis=0).max() <= 1e-7 * sites.geographic:
        raise InputError(
            f"All {len(sites.rows):,} sites are at one place, so there are no distances between "
            f"them. Check that {some(sites.coord_names)} are the coordinates (--coords)."
        )
    warn_of_remote(points, sites.rows)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    straight = spread[-1] <= 1e-7 * spread[0] and not sites.geographic
    if len(sites.rows) > 2 and (straight or 0 in map(np.ptp, sites.coords.T)):
        notify("All sites lie on one line, so the results describe variation along it only.")


def check_mean(data: Dataset) -> None:
    """The response must vary, and the covariates must be distinct and leave some of it over."""
    if np.ptp(data.y) <= _ROUNDING * np.abs(data.y).max():
        raise InputError(
            f"The response {data.response} is constant ({data.y[0]:g} at every site), so there is "
            "nothing to model. Choose another column."
        )
    if not data.terms:
        raise InputError('The formula leaves no term in the mean. Write "~ 1" for a constant.')
    columns = np.vstack([data.design.T, data.y]).T
    size = np.abs(columns).max(axis=0)
    if not (moderate := size < LARGEST).all():
        name = (*data.terms, data.response)[moderate.argmin()]
        raise InputError(f"{name} is too large to compute with. Divide it by a constant.")
    columns = columns / np.where(size > 0, size, 1)
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    unexplained = np.abs(np.diag(triangle))
    variation = np.linalg.norm(columns - columns.mean(axis=0), axis=0)
    dependent = unexplained <= _COLLINEAR * variation + _ROUNDING * np.linalg.norm(columns, axis=0)
    if dependent[:-1].any():
        raise _collinear(data.terms, triangle, int(dependent.argmax()))
    if dependent[-1]:
        raise InputError(
            f"The covariates fit {data.response} exactly, so no variation is left to model. "
            "Remove the covariate that was computed from the response."
        )


def _collinear(terms: tuple[str, ...], triangle: np.ndarray, column: int) -> InputError:
    weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    partners = [terms[j] for j in np.flatnonzero(np.abs(weights) > 1e-7)]
    cause = (
        "is constant"
        if partners in ([], ["Intercept"])
        else f"is a linear combination of {some(partners)}"
    )
    return InputError(
        f"The covariates are collinear: {terms[column]} {cause}, so its effect cannot be "
        "estimated. Remove it from the formula or, if it is a power or product of large "
        "values, apply center() to them first."
    )
