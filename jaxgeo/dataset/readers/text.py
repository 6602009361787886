"""Bytes to text, with one kind of line end."""

import codecs
import re

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.wording import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_RARE_LINE_END = re.compile("[\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08]")


def decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    known = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding or _wide(raw))
    guess = None
    try:
        text = raw.decode(known or "utf-8")
    except (LookupError, TypeError):
        raise InputError(
            f"Unknown encoding {quoted(encoding)}. Use a name such as utf-8, latin-1 or cp1250."
        ) from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{source} is not valid {known} ({error}). Pass the right --encoding, or save it "
                "as UTF-8."
            ) from None
        text, guess = _guess(raw)
    text = text.rstrip("\x00")
    if len(_CONTROL.findall(text[:4096])) > 3:
        raise InputError(
            f"{source} is not a text table, nor Excel, Parquet, GeoJSON, a shapefile, a GeoPackage "
            "or a GeoTIFF. Save it as one of those."
        )
    if guess:
        notify(
            f"{source} is not valid UTF-8, and was read as {guess}. If names look wrong, pass "
            "--encoding."
        )
    for old, new in (*((mark, "") for mark in _INVISIBLE), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new) if old[0] in text else text
    # In a file that has ordinary line ends, Unicode's own are breaks within a cell.
    if text.find("\n", 0, len(text) - 1) < 0:
        text = _RARE_LINE_END.sub("\n", text)
    return text, guess is not None


def _guess(raw: bytes) -> tuple[str, str]:
    text = raw.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - broken
    if sound > broken:
        return text, "UTF-8 with stray bytes"
    return as_windows_1252(raw), "Windows-1252 (Latin-1)"


def as_windows_1252(raw: bytes) -> str:
    """Latin-1 fills the five gaps in that code page, so that no two bytes become one letter."""
    text = raw.decode("cp1252", errors="surrogateescape")
    return text.translate({0xDC00 + byte: byte for byte in range(128, 256)})


def _wide(raw: bytes) -> str | None:
    """UTF-16 with no byte-order mark shows in the zero that accompanies each digit."""
    sample = raw[:4096]
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[start::2].count(0) > len(sample) / 4 > 4 * sample[1 - start :: 2].count(0):
            return name
    return None
