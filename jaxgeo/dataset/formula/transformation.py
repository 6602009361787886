"""A response as a monotone function g of one column: its values, its slope and its inverse."""

import ast
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxgeo.dataset.formula.expression import FUNCTIONS, Evaluator, boxcox, columns


class Step(NamedTuple):
    """`linear` is a·x + b; `power` and `boxcox` have the exponent a; the rest are functions."""

    kind: str
    a: float = 1.0
    b: float = 0.0

    def apply(self, x: np.ndarray) -> np.ndarray:
        match self.kind:
            case "linear":
                return self.a * x + self.b
            case "power":
                return np.where(x < 0, np.nan, x) ** self.a
            case "boxcox":
                return boxcox(x, self.a)
        return FUNCTIONS[self.kind](x)

    def log_slope(self, x: np.ndarray) -> np.ndarray:
        match self.kind:
            case "linear":
                return np.full_like(x, math.log(abs(self.a)))
            case "power" | "boxcox":
                return (self.a - 1) * np.log(x) + math.log(abs(self.a)) * (self.kind == "power")
            case "logit":
                return -np.log(x) - np.log1p(-x)
        return x if self.kind == "exp" else -self.apply(x)

    def undo(self, z: Any, xp: Any) -> Any:
        """A value beyond the step's range goes to the end of its domain, so order is kept."""
        match self.kind:
            case "linear":
                return (z - self.b) / self.a
            case "power":
                return xp.maximum(z, 0) ** (1 / self.a)
            case "boxcox":
                return xp.exp(xp.log1p(xp.maximum(self.a * z, -1)) / self.a)
            case "logit":
                return xp.exp(-xp.logaddexp(0, -z))
            case "exp":
                return xp.log(xp.maximum(z, 0))
        return xp.exp(z) if self.kind == "log" else xp.expm1(z)

    @property
    def increasing(self) -> bool:
        return self.a > 0 or self.kind == "boxcox"


@dataclass(frozen=True)
class Transformation:
    """The steps from a column to a response, innermost first."""

    column: str
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, tree: ast.expr, values: np.ndarray | None = None) -> "Transformation | None":
        """`None` if the expression is not such a chain. `center` and `scale` need the `values`."""
        if isinstance(tree, ast.Name):
            return cls(tree.id)
        steps, inner = _outermost(tree)
        if inner is None or (rest := cls.of(inner, values)) is None:
            return None
        if steps[0].kind in ("center", "scale"):
            if values is None:
                return None
            x = rest.apply(values)
            spread = float(x.std(ddof=1)) if steps[0].kind == "scale" else 1.0
            steps = [Step("linear", 1 / spread, -float(x.mean()) / spread)]
        return cls(rest.column, (*rest.steps, *steps))

    @property
    def increasing(self) -> bool:
        return sum(not step.increasing for step in self.steps) % 2 == 0

    def apply(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            for step in self.steps:
                x = step.apply(x)
        return x

    def log_slope(self, x: np.ndarray) -> np.ndarray:
        """log|g′(x)|; not finite where g is flat, vertical or not known to be monotone."""
        total = np.zeros(x.shape)
        with np.errstate(all="ignore"):
            for step in self.steps:
                total, x = total + step.log_slope(x), step.apply(x)
        return total

    def undo(self, z: Any, xp: Any = np) -> Any:
        """g⁻¹(z), by NumPy or by `jax.numpy`."""
        with np.errstate(divide="ignore", over="ignore"):
            for step in reversed(self.steps):
                z = step.undo(xp.asarray(z), xp)
        return z


def _constant(tree: ast.expr) -> float | None:
    return None if list(columns(tree)) else float(Evaluator({}, np.zeros(1, int), {})(tree)[0])


def _outermost(tree: ast.expr) -> tuple[list[Step], ast.expr | None]:
    """The last steps of an expression, and what they are applied to."""
    match tree:
        case ast.Call(ast.Name("boxcox"), [inner, power]):
            exponent = _constant(power)
            return [Step("boxcox", exponent) if exponent else Step("log")], inner
        case ast.Call(ast.Name("log10" | "log2" as name), [inner]):
            return [Step("log"), Step("linear", 1 / math.log(int(name[3:])))], inner
        case ast.Call(ast.Name("sqrt"), [inner]):
            return [Step("power", 0.5)], inner
        case ast.Call(
            ast.Name("log" | "log1p" | "logit" | "exp" | "center" | "scale" as f), [inner]
        ):
            return [Step(f)], inner
        case ast.UnaryOp(op, inner):
            return [Step("linear", -1 if isinstance(op, ast.USub) else 1)], inner
        case ast.BinOp(left, op, right):
            before, after = _constant(left), _constant(right)
            if before is None and after is not None:
                return _arithmetic(op, after, left, first=False)
            if before is not None and after is None:
                return _arithmetic(op, before, right, first=True)
    return [], None


def _arithmetic(
    op: ast.operator, c: float, inner: ast.expr, *, first: bool
) -> tuple[list[Step], ast.expr | None]:
    """`first` says that the constant c stands on the left of the operator."""
    match op:
        case ast.Add():
            return [Step("linear", 1, c)], inner
        case ast.Sub():
            return [Step("linear", -1, c) if first else Step("linear", 1, -c)], inner
        case ast.Mult() if c:
            return [Step("linear", c)], inner
        case ast.Div() if c:
            return [Step("power", -1), Step("linear", c)] if first else [
                Step("linear", 1 / c)
            ], inner
        case ast.Pow() if c and not first:
            return [Step("linear") if c == 1 else Step("power", c)], inner
    return [], None
