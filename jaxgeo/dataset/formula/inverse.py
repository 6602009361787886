"""Undo the transformation of a response."""

import ast
from collections.abc import Callable

import numpy as np

Transform = Callable[[np.ndarray], np.ndarray]

_INVERSES: dict[str, Transform] = {
    "log": np.exp,
    "log10": lambda z: 10.0**z,
    "log2": np.exp2,
    "log1p": np.expm1,
    # A root is never negative. Squaring without the floor would reverse the order of quantiles.
    "sqrt": lambda z: np.maximum(z, 0) ** 2,
    "logit": lambda z: np.exp(-np.logaddexp(0, -z)),
}


def inverse(tree: ast.expr) -> Transform | None:
    """The map from an expression back to its one column, if that is known and increasing."""
    if isinstance(tree, ast.Name):
        return np.asarray
    if (step := _outermost(tree)) is None or (rest := inverse(step[1])) is None:
        return None
    return lambda z: rest(step[0](np.asarray(z)))


def _outermost(tree: ast.expr) -> tuple[Transform, ast.expr] | None:
    match tree:
        case ast.Call(ast.Name(name), [inner]) if name in _INVERSES:
            return _INVERSES[name], inner
        case ast.BinOp(ast.Constant() as left, ast.Add() | ast.Mult() as op, inner) if (
            not isinstance(inner, ast.Constant)
        ):
            return _outermost(ast.BinOp(inner, op, left))
        case ast.BinOp(inner, op, ast.Constant(int() | float() as c)):
            undo: dict[type, Transform] = {ast.Add: lambda z: z - c, ast.Sub: lambda z: z + c}
            if c > 0:
                undo |= {ast.Mult: lambda z: z / c, ast.Div: lambda z: z * c}
            if 0 < c < 1:
                undo[ast.Pow] = lambda z: np.maximum(z, 0) ** (1 / c)
            return (undo[type(op)], inner) if type(op) in undo else None
    return None
