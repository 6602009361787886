"""The ways that people write longitudes and latitudes."""

import re

import numpy as np

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.cells import is_missing, to_number
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.wording import quoted

_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-−+])? ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?(?:[°º˚*:d-]|deg) ?| )(?:(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?(?:['′’´:m-]|min) ?| )(?:(?P<seconds>{_NUMBER})"
    r"(?: ?(?:[\"″”]|['′’´]{2}|sec|(?-i:(?<=\d)s)))?)?)?)?)? ?(?P<after>[NSEW])?",
    re.IGNORECASE,
)
_SIGN_OF_DEGREES = re.compile(r"[°º˚]|^[NSEW]|[NSEW]$", re.IGNORECASE)
_SAMPLE = 50


def _match(cell: str) -> re.Match[str] | None:
    return _ANGLE.fullmatch(" ".join(cell.split()))


def written_as_angles(table: Table, name: str, *, named: bool) -> bool:
    """Whether a column has cells such as 20°37'03"W. Under a `named` header, 20 37 03 will do."""
    cells = table.head(name, _SAMPLE)
    odd = [c for c in cells if to_number(c, ".") is None and to_number(c, ",") is None]
    return any(_match(cell) and (named or _SIGN_OF_DEGREES.search(cell)) for cell in odd)


def hemisphere_role(table: Table, name: str) -> str | None:
    """`lon` or `lat`, if the cells' letters say which."""
    found = filter(None, map(_match, table.head(name, _SAMPLE)))
    letters = {(match["before"] or match["after"] or "").upper() for match in found} - {""}
    return None if not letters else "lat" if letters <= {"N", "S"} else "lon"


def angles(table: Table, name: str) -> np.ndarray:
    """Decimal degrees, negative to the south and west."""
    values = [_angle(cell) for cell in table.head(name, len(table))]
    if None in values:
        row = values.index(None)
        raise InputError(
            f"Column {quoted(name)} has {quoted(table.head(name, row + 1)[row])} in row {row}, "
            "which is no angle. Write it as -20.6175 or 20°37'03\"W, with minutes and seconds "
            "under 60."
        )
    return np.array(values, dtype=float)


def _angle(cell: str) -> float | None:
    if is_missing(cell):
        return np.nan
    if (match := _match(cell)) is None:
        return to_number(cell, ".")
    parts = [float(p.replace(",", ".")) for p in match.group("degrees", "minutes", "seconds") if p]
    letters = ((match["before"] or "") + (match["after"] or "")).upper()
    minus = match["sign"] in ("-", "−")
    if max(parts[1:], default=0) > 60 or any(part % 1 for part in parts[:-1]):
        return None
    if len(letters) > 1 or (minus and letters in ("N", "E")):
        return None
    size = sum(part * 60 ** (2 - place) for place, part in enumerate(parts)) / 3600
    return (-1 if minus or letters in ("S", "W") else 1) * (size if parts[1:] else parts[0])


def sexagesimal_columns(table: Table, name: str) -> np.ndarray | None:
    """Whole degrees in `lat_deg`, joined with `lat_min`, `lat_sec` and `lat_dir` beside them."""
    stem = re.sub(r"[\W_]*(deg(rees?)?|d)\W*$", "", name, flags=re.IGNORECASE)

    def sibling(suffix: str) -> str | None:
        pattern = re.compile(rf"{re.escape(stem)}[\W_]*({suffix})\W*", re.IGNORECASE)
        return next(filter(pattern.fullmatch, table.headers), None)

    if (minutes := sibling("min(utes?)?" + "|m" * (stem != name))) is None:
        return None
    whole, extra = table.numbers(name), table.numbers(minutes)
    if (whole % 1 > 0).any() or (np.abs(extra) > 60).any():
        return None
    extra = np.abs(extra) / 60
    if seconds := sibling("sec(onds?)?|s"):
        extra = extra + np.abs(table.numbers(seconds)) / 3600
    negative = np.signbit(whole)
    if side := sibling("dir(ection)?|hem(isphere)?|ns|ew|h"):
        negative |= [label[:1].upper() in ("S", "W") for label in table.labels(side)]
    return np.where(negative, -1, 1) * (np.abs(whole) + extra)


def unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes with no jump, for sites that straddle the date line or the prime meridian."""
    choices = (longitudes, longitudes % 360, (longitudes + 180) % 360 - 180)
    mixed = longitudes.min() < 0 and longitudes.max() > 180
    if not mixed and np.diff(np.sort(longitudes)).max(initial=0) <= 180:
        return longitudes
    return min(choices, key=lambda choice: np.ptp(choice).round(6))


def beside(longitudes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Add whole turns to longitudes, to bring each within half a turn of the others' middle."""
    middle = (others.min() + others.max()) / 2
    return longitudes - 360 * np.round((longitudes - middle) / 360)
