"""Cut a formula into names, numbers, quoted text and operators. Nothing else may appear in one."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.wording import quoted

_TOKEN = re.compile(
    r"""`(?P<column>[^`]+)`
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>[^\W\d][\w.]*)
    | (?P<operator>\*\*|[<>=!]=|[-+*/^:()<>=,.~])
    | (?P<other>\S)""",
    re.VERBOSE,
)
_MOST_NESTING = 20


class Token(NamedTuple):
    kind: str
    text: str

    def is_operator(self, *texts: str) -> bool:
        return self.kind == "operator" and self.text in texts


def tokenize(formula: str) -> list[Token]:
    tokens, depth = [], 0
    for match in _TOKEN.finditer(unicodedata.normalize("NFC", formula).replace("−", "-")):
        kind = str(match.lastgroup)
        token = Token(kind, match[kind])
        if kind == "other":
            raise InputError(
                f"{quoted(token.text)} is not allowed in a formula. If it is part of a column's "
                "name, put the name between backticks."
            )
        depth += token.is_operator("(") - token.is_operator(")")
        if depth > _MOST_NESTING:
            raise InputError(f"The formula nests more than {_MOST_NESTING} brackets. Simplify it.")
        if depth < 0:
            break
        tokens.append(token)
    if depth:
        raise InputError(f"The brackets in {quoted(formula)} do not pair up. Check the formula.")
    return tokens


def end_of_call(tokens: Sequence[Token], start: int) -> int:
    """The position after the name at `start` and, if it is called, after its arguments."""
    depth = 0
    for position in range(start + 1, len(tokens)):
        depth += tokens[position].is_operator("(") - tokens[position].is_operator(")")
        if depth <= 0:
            return position if position == start + 1 else position + 1
    return len(tokens)
