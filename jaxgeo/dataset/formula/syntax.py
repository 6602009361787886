"""Split a formula into its response, its variables and the algebra that combines them.

Each variable of the right side is replaced by a placeholder, so formulaic, which would evaluate
whatever it is given, sees none of the user's words.
"""

import ast
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.formula import expression
from jaxgeo.dataset.formula.expression import spell, unreadable
from jaxgeo.dataset.formula.tokens import Token, end_of_call, tokenize
from jaxgeo.dataset.wording import quoted

MOST_CHARACTERS = 2000
_POWERS = ("1", "2", "3", "4")
_MOST_BASIS_COLUMNS = {"poly": 20, "bs": 100}


@dataclass(frozen=True)
class Variable:
    """One variable of the right side.

    Attributes:
        coding: "number", "C" for classes, or the basis "poly" or "bs" with `size` columns.
    """

    label: str
    tree: ast.expr
    coding: str = "number"
    size: int = 1

    def columns(self) -> list[tuple[str, bool]]:
        if self.coding == "C" and isinstance(self.tree, ast.Name):
            return [(self.tree.id, True)]
        return list(expression.columns(self.tree))


@dataclass(frozen=True)
class Formula:
    """A checked formula. In `algebra`, a whole number stands for that entry of `variables`."""

    text: str
    response: ast.expr
    algebra: tuple[str | int, ...]
    variables: tuple[Variable, ...]
    offsets: tuple[ast.expr, ...]

    def covariate_columns(self) -> list[tuple[str, bool]]:
        used = [column for variable in self.variables for column in variable.columns()]
        return used + [column for tree in self.offsets for column in expression.columns(tree)]


def parse_response(formula: object, table: Table) -> ast.expr:
    left = _sides(formula, table)[0]
    tree = ast.Name(table.find(left)) if table.matches(left) else None
    response = tree or expression.parse(tokenize(left), table)
    if not list(expression.columns(response)):
        raise InputError(f"The response {quoted(left)} uses no column. Name one before the ~.")
    return response


def parse_formula(formula: str, table: Table, reserved: Collection[str] = ()) -> Formula:
    """Check a formula against a table. A dot is every column but the response and `reserved`."""
    response = parse_response(formula, table)
    right = _sides(formula, table)[1]
    whole = right != "1" and table.matches(right)
    tokens = [Token("column", right)] if whole else tokenize(right)
    taken = {*reserved, *(header for header, _ in expression.columns(response))}
    others = [header for header in table.headers if header and header not in taken]
    algebra, variables, offsets = _right_side(_expand_dots(tokens, others), table)
    if spell(response) in [variable.label for variable in variables]:
        raise InputError(f"{spell(response)} is on both sides of the formula. Remove one.")
    text = f"{spell(response)} ~ {' '.join(right.split())}"
    return Formula(text, response, tuple(algebra), tuple(variables), tuple(offsets))


def _sides(formula: object, table: Table) -> tuple[str, str]:
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(
            'Name the column to model, or give a formula such as "log(zinc) ~ sqrt(dist)". '
            f"The columns of {table.source} are: {table.listing()}."
        )
    if len(formula) > MOST_CHARACTERS:
        raise InputError(f"The formula is over the limit of {MOST_CHARACTERS:,} characters.")
    if table.matches(formula) or "~" not in formula:
        return formula.strip(), "1"
    left, _, right = (side.strip() for side in formula.partition("~"))
    if not left or not right:
        raise InputError(
            f'{quoted(formula)} needs both sides: "RESPONSE ~ COVARIATES", or "RESPONSE ~ 1" for '
            f"a constant mean. The columns are: {table.listing()}."
        )
    return left, right


def _expand_dots(tokens: Sequence[Token], headers: Sequence[str]) -> list[Token]:
    total = [part for h in headers for part in (Token("operator", "+"), Token("column", h))][1:]
    dot = [Token("operator", "("), *(total or [Token("number", "1")]), Token("operator", ")")]
    return [part for token in tokens for part in (dot if token.is_operator(".") else [token])]


def _right_side(
    tokens: Sequence[Token], table: Table
) -> tuple[list[str | int], list[Variable], list[ast.expr]]:
    algebra: list[str | int] = []
    variables: dict[str, Variable] = {}
    offsets = []
    start = 0
    while start < len(tokens):
        if tokens[start].kind not in ("name", "column"):
            algebra.append(_symbol(tokens[start], algebra))
            start += 1
            continue
        end = end_of_call(tokens, start)
        match expression.parse(tokens[start:end], table):
            case ast.Call(ast.Name("offset"), [offset], []):
                _remove_offset(algebra, tokens[end:])
                offsets.append(offset)
            case tree:
                variable = _variable(tree, table)
                variables.setdefault(variable.label, variable)
                algebra.append(list(variables).index(variable.label))
        start = end
    if any(a == "**" and b not in _POWERS for a, b in pairwise([*algebra, ""])):
        raise InputError("A power of terms is 1 to 4, as in (a + b)^2. Put arithmetic inside I().")
    return algebra or ["1"], list(variables.values()), offsets


def _symbol(token: Token, before: Sequence[str | int]) -> str:
    if token.is_operator("+", "-", "*", "/", ":", "^", "**", "(", ")"):
        return "**" if token.text == "^" else token.text
    if token.kind != "number":
        raise unreadable(token.text)
    previous = list(before[-2:])
    if previous == [")", "**"] and token.text in _POWERS:
        return token.text
    if token.text in ("0", "1") and previous[-1:] in ([], ["+"], ["-"], ["("]):
        return token.text
    raise InputError(
        f"The number {token.text} has no meaning there: on the right of a formula, operators "
        "combine terms. Put arithmetic inside I(), as in I(dist^2)."
    )


def _remove_offset(algebra: list[str | int], after: Sequence[Token]) -> None:
    added = algebra[-1:] in ([], ["+"]) and algebra.count("(") == algebra.count(")")
    if not added or (after and not after[0].is_operator("+", "-")):
        raise InputError('An offset is added by itself, as in "count ~ dist + offset(log(area))".')
    algebra[:] = algebra[:-1] or ["1"]


def _variable(tree: ast.expr, table: Table) -> Variable:
    match tree:
        case ast.Name(header) if table.holds_classes(header):
            return Variable(header, tree, "C")
        case ast.Call(ast.Name("C"), [inner], []):
            return Variable(spell(tree), inner, "C")
        case ast.Call(ast.Name("poly" | "bs" as basis), [inner, *rest], keywords):
            return Variable(spell(tree), inner, basis, _basis_size(basis, rest, keywords))
    return Variable(spell(tree), tree)


def _basis_size(basis: str, rest: list[ast.expr], keywords: list[ast.keyword]) -> int:
    word, least = ("degree", 1) if basis == "poly" else ("df", 3)
    most = _MOST_BASIS_COLUMNS[basis]
    match [*rest, *(keyword.value if keyword.arg == word else None for keyword in keywords)]:
        case [ast.Constant(int() as size)] if least <= size <= most:
            return size
    raise InputError(f"Write {basis}(COLUMN, {word}=N), with N from {least} to {most}.")
