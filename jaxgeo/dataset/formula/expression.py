"""Arithmetic on columns, such as `log(zinc / 1000)`.

Python's parser builds the tree, and a walk over the few kinds of node allowed here computes it.
Nothing is compiled or executed.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.formula.tokens import Token
from jaxgeo.dataset.wording import quoted, rows_named

FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "logit": lambda p: np.log(p) - np.log1p(-p),
}
_STANDARDISERS = ("center", "scale")
WHOLE_TERMS = ("C", "poly", "bs", "offset")
_SYNONYMS = {"ln": "log", "factor": "C", "as.factor": "C", "centre": "center"}
_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_MOST_DEPTH = 100


def boxcox(x: np.ndarray, power: float) -> np.ndarray:
    """(x^λ − 1)/λ, which at λ = 0 is the logarithm (Box and Cox 1964)."""
    return np.expm1(power * np.log(x)) / power if power else np.log(x)


def parse(tokens: Sequence[Token], table: Table) -> ast.expr:
    """The tree of an expression, whose names are the table's own headers."""
    headers: list[str] = []
    words = []
    for token, following in zip(tokens, [*tokens[1:], Token("end", "")], strict=False):
        if token.kind == "name" and following.is_operator("("):
            words.append(_function(token.text))
        elif token.kind == "name" and following.is_operator("=") and token.text in ("degree", "df"):
            words.append(token.text)
        elif token.kind in ("name", "column"):
            words.append(f"_{len(headers)}")
            headers.append(table.find(token.text))
        else:
            words.append(_literal(token))
    try:
        tree = ast.parse(" ".join(words).strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise unreadable(" ".join(token.text for token in tokens)) from None
    for name in _names(tree):
        name.id = headers[int(name.id[1:])] if name.id.startswith("_") else name.id
    if _depth(tree) > _MOST_DEPTH:
        raise InputError("An expression in the formula is too long. Compute it as a column.")
    return tree


def _function(name: str) -> str:
    allowed = [*FUNCTIONS, "boxcox", *_STANDARDISERS, "I", *WHOLE_TERMS]
    known = _SYNONYMS.get(name, name.removeprefix("np."))
    if known not in allowed:
        raise InputError(
            f"{quoted(name)} is not a function that formulas allow. Choose from: "
            f"{', '.join(allowed)}. A column's name with brackets in it goes between backticks."
        )
    return "" if known == "I" else known


def _literal(token: Token) -> str:
    if token.kind == "number":
        return repr(min(float(token.text), 1e308)).removesuffix(".0")
    if token.kind == "text":
        return repr(token.text[1:-1])
    return "**" if token.text == "^" else token.text


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level:
        level, depth = [child for node in level for child in ast.iter_child_nodes(node)], depth + 1
    return depth


def _names(tree: ast.AST) -> list[ast.Name]:
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called]


def unreadable(text: str) -> InputError:
    return InputError(
        f'Cannot read {quoted(text)} in the formula. Write it like "log(zinc) ~ sqrt(dist) + '
        'C(soil)", with backticks around a name that has spaces in it.'
    )


def spell(tree: ast.expr) -> str:
    return re.sub(r" \*\* ", "^", ast.unparse(tree))


def columns(tree: ast.expr) -> Iterator[tuple[str, bool]]:
    """Check every node, and yield each column used with whether it is used as labels."""
    match tree:
        case ast.Name(header):
            yield header, False
        case ast.Constant(int() | float()):
            pass
        case ast.Compare(ast.Name(header), [ast.Eq() | ast.NotEq()], [ast.Constant(str())]):
            yield header, True
        case _:
            for operand in _operands(tree):
                yield from columns(operand)


def _operands(tree: ast.expr) -> list[ast.expr]:
    match tree:
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
            type(op) in _OPERATORS
        ):
            return [left, right]
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return [operand]
        case ast.Call(ast.Name(name), [operand], []) if name in (*FUNCTIONS, *_STANDARDISERS):
            return [operand]
        case ast.Call(ast.Name("boxcox"), [operand, power], []) if not _names(power):
            return [operand, power]
        case ast.Call(ast.Name("boxcox")):
            raise InputError(
                "Write boxcox(COLUMN, POWER), such as boxcox(zinc, 0.25). To choose the power, "
                "give cv a formula for each."
            )
    raise unreadable(spell(tree))


class Evaluator:
    """Computes expressions on some rows.

    Args:
        values: the columns on those rows, keyed as `columns` yields them.
        moments: the mean and deviation behind each `center` and `scale`. Those it lacks are
            added, so passing it on gives prediction sites the data's own.
    """

    def __init__(
        self,
        values: Mapping[tuple[str, bool], np.ndarray],
        rows: np.ndarray,
        moments: dict[str, tuple[float, float]],
    ) -> None:
        self.values, self.rows, self.moments = values, rows, moments

    def __call__(self, tree: ast.expr) -> np.ndarray:
        match tree:
            case ast.Name(header):
                return self.values[header, False]
            case ast.Constant(int() | float() as number):
                return np.full(len(self.rows), float(number))
            case ast.Compare(ast.Name(header), [op], [ast.Constant(str() as label)]):
                return _OPERATORS[type(op)](self.values[header, True], label).astype(float)
        operands = [self(operand) for operand in _operands(tree)]
        with np.errstate(all="ignore"):
            result = self._apply(tree, operands).astype(float)
        if (bad := ~np.isfinite(result)).any():
            raise self._undefined(tree, operands, bad)
        return result

    def _apply(self, tree: Any, operands: list[np.ndarray]) -> np.ndarray:
        if not isinstance(tree, ast.Call):
            return _OPERATORS[type(tree.ops[0] if isinstance(tree, ast.Compare) else tree.op)](
                *operands
            )
        name, x = spell(tree.func), operands[0]
        if name == "boxcox":
            return boxcox(x, operands[1][0]) if len(x) else x
        if name in FUNCTIONS:
            return FUNCTIONS[name](x)
        if spell(tree) not in self.moments:
            self.moments[spell(tree)] = (x.mean(), x.std(ddof=1) if name == "scale" else 1.0)
        mean, deviation = self.moments[spell(tree)]
        return (x - mean) / deviation

    def _undefined(self, tree: ast.expr, operands: list[np.ndarray], bad: np.ndarray) -> InputError:
        causes = " and ".join(
            f"{spell(operand)} is {values[bad][0]:g}"
            for operand, values in zip(_operands(tree), operands, strict=True)
            if _names(operand)
        )
        where = f" (in row {self.rows[bad][0]}, {causes})" if causes else ""
        advice = (
            "A logarithm needs positive values: add a constant, use log1p or sqrt,"
            if isinstance(tree, ast.Call) and spell(tree.func) in ("log", "log10", "log2")
            else "Change the formula,"
        )
        return InputError(
            f"{spell(tree)} has no finite value in {rows_named(self.rows[bad])}{where}. "
            f"{advice} or correct the data."
        )
