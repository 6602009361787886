"""The option that says which sites are scored together."""

from typing import Any

from jaxgeo.core.errors import InputError
from jaxgeo.core.splits.splits import Strata
from jaxgeo.core.splits.strata import kmeans_strata, labelled_strata, quadrant_strata
from jaxgeo.dataset.dataset import Sites


def _parts(rule: Any) -> tuple[str, str]:
    method, _, count = (part.strip() for part in str(rule).lower().partition(":"))
    return method, count


def is_by_place(rule: Any) -> bool:
    method, count = _parts(rule)
    return method in ("quadrants", "kmeans") or (method == "wombling" and bool(count))


def make_strata(dataset: Sites, rule: str) -> Strata:
    if not isinstance(rule, str):
        raise InputError("strata must be 'quadrants', 'kmeans:K', 'wombling:K' or a column's name.")
    method, count = _parts(rule)
    if method == "quadrants" and not dataset.coord_names:
        raise InputError("Quadrants need coordinates. Name them in --coords, or give --strata.")
    if method == "quadrants" and not count:
        return quadrant_strata(dataset.points, dataset.radius)
    if method != "kmeans" and (method != "wombling" or dataset.table.matches(rule)):
        return labelled_strata(dataset.column(rule))
    if not count.isdecimal() or int(count) < 1:
        raise InputError(f"Cannot read the strata {rule!r}. Give a count, as in {method}:4.")
    if method == "kmeans":
        return kmeans_strata(dataset.points, dataset.radius, int(count))
    from jaxgeo.analyses.wombling.strata import wombling_strata

    return wombling_strata(dataset, int(count))
