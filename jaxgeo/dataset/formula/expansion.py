"""Bound the size of a design before building it: `a*b*c*...` doubles with every factor."""

from collections.abc import Iterator, Sequence

from jaxgeo.core.errors import InputError

MOST_COEFFICIENTS = 1000


def check_expansion(algebra: Sequence[str | int], widths: Sequence[int]) -> None:
    """`widths` gives the columns of each variable that a whole number in `algebra` stands for."""
    if _bound(iter(algebra), widths) > MOST_COEFFICIENTS:
        raise InputError(
            f"The formula could expand to over the limit of {MOST_COEFFICIENTS:,} coefficients. "
            "Use fewer interactions, and no column that has a class for each site."
        )


def _bound(words: Iterator[str | int], widths: Sequence[int]) -> int:
    """At least the number of columns that the words up to the closing bracket can make."""
    total = term = factor = 0
    operator = "+"
    for word in words:
        if word == ")":
            break
        if word in ("+", "-", "*", "/", ":", "**"):
            operator = str(word)
            continue
        if operator == "**":
            size = factor ** (int(word) - 1)
        else:
            size = widths[word] if isinstance(word, int) else 1
            size = factor = _bound(words, widths) if word == "(" else size
        if operator in ("+", "-"):
            total, term = total + term, size
        else:
            term = term * size + (term + size if operator in ("*", "/") else 0)
        term = min(term, MOST_COEFFICIENTS + 1)
    return total + term
