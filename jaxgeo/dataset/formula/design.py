"""The design matrix of a formula, at the data and then, coded the same way, at new sites."""

import ast
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.cells import number_label, text_label, to_number
from jaxgeo.dataset.columns import Table, plain_name
from jaxgeo.dataset.formula.expansion import check_expansion
from jaxgeo.dataset.formula.expression import Evaluator
from jaxgeo.dataset.formula.syntax import Formula, Variable
from jaxgeo.dataset.wording import quoted, rows_named, some

Values = Mapping[tuple[str, bool], np.ndarray]


@dataclass
class Design:
    """A formula and what it learnt from the data: levels, centres, knots and column order."""

    formula: Formula
    terms: tuple[str, ...] = ("Intercept",)
    levels: dict[str, list[str]] = field(default_factory=dict)
    moments: dict[str, tuple[float, float]] = field(default_factory=dict)
    spec: Any = None

    @classmethod
    def learn(cls, formula: Formula, table: Table, values: Values, rows: np.ndarray) -> "Design":
        design = cls(formula)
        if formula.algebra == ("1",):
            return design
        evaluate = Evaluator(values, rows, design.moments)
        for variable in formula.variables:
            if variable.coding == "C":
                design.levels[variable.label] = _levels(variable, table, evaluate)
            elif variable.coding != "number":
                _check_basis(variable, evaluate(variable.tree))
        widths = [len(design.levels.get(v.label, ())) or v.size for v in formula.variables]
        check_expansion(formula.algebra, widths)
        design.spec = design._specification(evaluate)
        design.terms = tuple(map(design._term_name, design.spec.column_names))
        return design

    def matrix(self, values: Values, rows: np.ndarray) -> np.ndarray:
        if self.spec is None:
            return np.ones((len(rows), 1))
        frame = self._frame(Evaluator(values, rows, self.moments))
        try:
            return np.array(self.spec.get_model_matrix(frame), dtype=float, order="C")
        except _formulaic_error() as error:
            raise InputError(
                "A covariate under bs() lies outside its range in the data, where the spline is "
                "not defined. Leave out those sites, or use poly()."
            ) from error

    def offset(self, values: Values, rows: np.ndarray) -> np.ndarray | None:
        parts = list(map(Evaluator(values, rows, self.moments), self.formula.offsets))
        return np.sum(parts, axis=0) if parts else None

    def _specification(self, evaluate: Evaluator) -> Any:
        from formulaic import model_matrix

        words = [w if isinstance(w, str) else self._placeholder(w) for w in self.formula.algebra]
        frame = self._frame(evaluate)
        try:
            with warnings.catch_warnings(action="ignore"):
                matrix = model_matrix(" ".join(words), frame, context={}, na_action="ignore")
        except _formulaic_error() as error:
            raise InputError(
                f"Cannot read the right side of {quoted(self.formula.text)}. Join terms with +, -, "
                ": or *, and put backticks around a name that has spaces in it."
            ) from error
        return matrix.model_spec

    def _placeholder(self, index: int) -> str:
        variable = self.formula.variables[index]
        if variable.coding in ("poly", "bs"):
            return f"{variable.coding}(v{index}, {variable.size})"
        return f"v{index}"

    def _frame(self, evaluate: Evaluator) -> Any:
        import pandas as pd

        frame: dict[str, Any] = {}
        for index, variable in enumerate(self.formula.variables):
            if variable.coding == "C":
                levels = self.levels[variable.label]
                codes = _codes(variable, levels, evaluate)
                frame[f"v{index}"] = pd.Categorical(codes, categories=range(len(levels)))
            else:
                frame[f"v{index}"] = evaluate(variable.tree)
        return pd.DataFrame(frame, index=range(len(evaluate.rows)))

    def _term_name(self, name: str) -> str:
        def restore(match: re.Match[str]) -> str:
            label = self.formula.variables[int(match[1])].label
            if label in self.levels:
                return f"{label}[{self.levels[label][int(match[2])]}]"
            return label if match[2] is None else f"{label}[{match[2]}]"

        return re.sub(r"(?:\w+\()?v(\d+)(?:, \d+\))?(?:\[(?:T\.)?(\d+)\])?", restore, name)


def _formulaic_error() -> type[Exception]:
    from formulaic.errors import FormulaicError

    return FormulaicError


def _check_basis(variable: Variable, values: np.ndarray) -> None:
    if (distinct := len(np.unique(values))) <= variable.size:
        raise InputError(
            f"{variable.label} needs more than {variable.size} distinct values, and the data have "
            f"{distinct}. Ask for fewer terms."
        )


def _labels(variable: Variable, evaluate: Evaluator) -> list[str]:
    if isinstance(variable.tree, ast.Name):
        return list(evaluate.values[variable.tree.id, True])
    return [number_label(value) for value in evaluate(variable.tree)]


def _levels(variable: Variable, table: Table, evaluate: Evaluator) -> list[str]:
    """The classes present: in their declared order, or else by value or by alphabet."""
    present = set(_labels(variable, evaluate))
    if len(present) < 2:
        raise InputError(
            f"{variable.label} has the one class {quoted(min(present))}, so it explains nothing. "
            "Remove it from the formula."
        )
    spellings: dict[str, str] = {}
    for level in sorted(present):
        if (twin := spellings.setdefault(plain_name(level), level)) != level:
            notify(
                f"{variable.label} has both {quoted(twin)} and {quoted(level)}, which count as "
                "different classes. If they are one, spell them alike."
            )
    if isinstance(variable.tree, ast.Name) and (declared := table.levels(variable.tree.id)):
        return [level for level in dict.fromkeys(map(text_label, declared)) if level in present]
    if all(to_number(level, ".") is not None for level in present):
        return sorted(present, key=lambda level: (to_number(level, "."), level))
    return sorted(present)


def _codes(variable: Variable, levels: list[str], evaluate: Evaluator) -> np.ndarray:
    labels = _labels(variable, evaluate)
    known = {level: code for code, level in enumerate(levels)}
    codes = np.array([known.get(label, -1) for label in labels])
    if (unseen := codes < 0).any():
        raise InputError(
            f"{variable.label} is {quoted(labels[unseen.argmax()])} at a prediction site, a class "
            f"that the data lack. Leave out {rows_named(evaluate.rows[unseen])}, or use one of: "
            f"{some(levels)}."
        )
    return codes
