"""What the text of a cell means: a number, a missing value or a label."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

_MISSING = frozenset(
    {"", ".", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>"}
    | {"nan", "-nan", "null", "(null)", "none", "nil", "missing", "nodata", "no data", "\\n"}
)
# These are as likely to name a class ("cover: none") as a gap, so they stay labels among labels.
_ALSO_LABELS = frozenset({"none", "nil"})
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_LIKE_A_NUMBER = re.compile(r"[<>≤≥=~≈$€£('\s+−-]*[.,]?\d|#(DIV|VALUE|REF|NUM|NAME|NULL)|#+$")
_MONTH = (
    "jan(uary|uar|vier|v)?|feb(ruary|ruar|rero)?|f[eé]v(rier|r|ereiro)?|mar(ch|s|zo|ço)?|märz?|mrz"
    "|apr(il|ile)?|avr(il)?|abr(il)?|ma[iy]o?|jun[eio]?|juin|jun[ih]o|jul[iy]?|juil(let)?|jul[ih]o"
    "|aug(ust)?|août|ago(sto)?|sep(t|tember|tembre|tiembre)?|o[ck]t(ober|obre|ubre)?|ene(ro)?"
    "|nov(ember|embre|iembre)?|d[eé][cz](ember|embre)?|dic(iembre)?"
)
_DATE = re.compile(
    rf"(?:[^\W\d]+\.?,? )?(?:\d\d?(?:st|nd|rd|th|\.)?[ /-]?)?(?:{_MONTH})[ ,./'-]*\d"
    r"|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? \d+[./-]\d|Q[1-4][ /-]\d{4}$",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(.+ )?(sub-?)?totals?|(overall |arithmetic |geometric |geo|grand )?mean|sum|average|avg"
    r"|median|(std?|standard)[ ._]*(dev(iation)?|err(or)?)|stdev.?[ps]?|variance|(min|max)imum"
    r"|count|summe|gesamt|mittel(wert)?|moyenne|somme|promedio|suma|soma|totale|totaal|gemiddelde",
    re.IGNORECASE,
)
_SHORT_SUMMARY = re.compile(
    r"s\.?[de]|sem|std|var|cv|rsd|min|max|n|range|iqr|q[13]|\d\d?%|m[eé]dia|mode|skewness|kurtosis",
    re.IGNORECASE,
)
_SPACES = " \u00a0\u202f\u2009"


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{grouping}'’{_SPACES}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    return re.compile(
        rf"[+−-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+−-]?[0-9]+)?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", f",'’{_SPACES}"),
    ",": str.maketrans("−,", "-.", f".'’{_SPACES}"),
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value under that decimal mark: NaN if it is missing, None if it is text."""
    if _GRAMMARS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return float("nan") if is_missing(cell) else _WORDS.get(cell.lower())


def exact_text(value: float) -> str:
    """A stored number as text that reads the same under either decimal mark: 1.5 is `15e-1`."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    sign, digits, exponent = Decimal(repr(value)).as_tuple()
    fraction = f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return str(int(value)) if value.is_integer() else fraction


def number_label(value: float) -> str:
    return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")


def text_label(cell: str) -> str:
    """A cell as the name of a class, "" if missing. `1`, `1.0` and `1,0` are the same class."""
    if is_missing(cell) and cell.lower() not in _ALSO_LABELS:
        return ""
    if re.fullmatch(r"-?[0-9]+(e-[0-9]+|[.,]00?)", cell):
        return number_label(float(cell.replace(",", ".")))
    return unicodedata.normalize("NFC", cell)


def is_number(cell: str) -> bool:
    return bool(_GRAMMARS["."].fullmatch(cell) or _GRAMMARS[","].fullmatch(cell))


def resembles_number(cell: str) -> bool:
    """True also of `<0.5`, `12 mm` and `#DIV/0!`, which nobody means as the name of a class."""
    return _LIKE_A_NUMBER.match(cell) is not None


def is_date(cell: str) -> bool:
    """True of dates that begin with a word, such as `Mar 01, 2021`; not of a bare `March`."""
    return _DATE.match(cell) is not None


def _bare(label: str) -> str:
    return re.sub(r"\s*(\(.*|±.*| of .*| values?)?[:.]*$", "", label[:60], count=1)


def names_summary(label: str) -> bool:
    return _SUMMARY.fullmatch(_bare(label)) is not None


def may_name_summary(label: str) -> bool:
    """True also of `SD` and `Max`, which may as well name a site."""
    return names_summary(label) or _SHORT_SUMMARY.fullmatch(_bare(label)) is not None


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell needs: `1,5` proves the comma, and `1,234` nothing."""
    proven = set()
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
            if len(marks) == 1:
                proven.add(marks[0])
    return proven


def has_value(values: np.ndarray, codes: Iterable[float]) -> np.ndarray:
    """Where values are one of the codes, or what storage in float32 or six digits made of it."""
    found = np.zeros(np.shape(values), bool)
    for code in codes:
        stored_exactly = abs(code) <= 2**24 and code % 1 == 0
        slack = 5e-10 if stored_exactly else 1e-5 if abs(code) >= 1e20 else 2**-24 + 5e-9
        found |= np.isclose(values, code, rtol=slack, atol=0)
    return found
