"""What the text of a cell means: a number, a missing value or a label."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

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


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell needs: `1,5` proves the comma, and `1,234` nothing."""
    proven = set()
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
            if len(marks) == 1:
                proven.add(marks[0])
    return proven
