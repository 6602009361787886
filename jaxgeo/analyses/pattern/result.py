"""The result of `pattern`."""

from typing import TYPE_CHECKING, Any

from jaxgeo.core.patterns.envelopes import LEVEL
from jaxgeo.results.display import Section, cell
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 25


class PatternResult(Result):
    """Keys: `curves`, `poisson`, `envelope`, `tests`, `intensity`, `labelling` and `trend`."""

    command = "pattern"

    def _columns(self) -> dict[str, Any]:
        limits = {
            f"{name}_{side}": values
            for name, envelope in self._document.get("envelope", {}).items()
            for side, values in envelope.items()
        }
        return self["curves"] | limits

    def to_frame(self) -> "pd.DataFrame":
        """One row a radius: the curves, and their envelopes."""
        import pandas as pd

        return pd.DataFrame(self._columns(), dtype=float)

    def _headline(self) -> str:
        return self._tests().note if "tests" in self else ""

    def _sections(self) -> list[Section]:
        optional = {"tests": self._tests, "labelling": self._labelling, "trend": self._trend}
        parts = [section() for key, section in optional.items() if key in self]
        return [self._curves(), *parts, self._intensity()]

    def _curves(self) -> Section:
        settings = self["settings"]
        columns = {k: v for k, v in self._columns().items() if len(k) == 1 or k.startswith("L")}
        rows = list(zip(*columns.values(), strict=True))
        step = 1 if len(rows) <= _MOST_ROWS else -(-len(rows) // 10)
        note = f"Distances are in {settings['unit']}."
        if "envelope" in self:
            note += " L_lower and L_upper enclose random patterns at any one radius."
        if step > 1:
            note += f" One radius in {step} is shown; --json has them all."
        return Section(
            f"Pattern of {self['n']} points in an area of {cell(self['area'])}, "
            f"edge correction: {settings['correction']}",
            list(columns),
            rows[step - 1 :: step],
            note,
        )

    def _tests(self) -> Section:
        return Section(
            f"Global tests of spatial randomness, {self['settings']['envelope']} simulations",
            ["function", "p", "largest deviation", "at r"],
            [[name, t["p_value"], t["deviation"], t["r"]] for name, t in self["tests"].items()],
            _verdict(
                self["tests"]["L"],
                "By L, the points are clustered, or their intensity varies.",
                "By L, the points are more regular than random.",
                "By L, the points are consistent with complete spatial randomness.",
            ),
        )

    def _labelling(self) -> Section:
        labelling = self["labelling"]
        first, second = labelling["types"]
        verdict = _verdict(
            labelling["test"],
            f"Type {first} is more clustered than type {second}.",
            f"Type {second} is more clustered than type {first}.",
            "The types are consistent with random labelling.",
        )
        return Section(
            f"Random labelling of {self['settings']['types']}",
            ["type", "points"],
            list(zip(labelling["types"], labelling["counts"], strict=True)),
            f"{verdict} Test of the difference in K: p = {cell(labelling['test']['p_value'])}.",
        )

    def _trend(self) -> Section:
        trend = self["trend"]
        return Section(
            f"Log intensity, {self['settings']['trend']} trend",
            ["term", "estimate", "se"],
            list(zip(trend["terms"], trend["coefficients"], trend["se"], strict=True)),
            f"Log likelihood {trend['loglik']:.3f}; against a constant intensity, p = "
            f"{cell(trend['p_value'])}. The errors and p assume that the points do not interact.",
        )

    def _intensity(self) -> Section:
        settings, intensity = self["settings"], self["intensity"]
        at = intensity.get("at", {})
        rows = list(zip(*at.values(), strict=True))
        chosen = "" if settings["bandwidth"] else ", chosen by likelihood cross-validation"
        more = f" --json has all {len(rows)} places." if len(rows) > _MOST_ROWS else ""
        return Section(
            "Intensity",
            list(at),
            rows[:_MOST_ROWS],
            f"The mean is {cell(intensity['mean'])} points per unit area. The {settings['kernel']} "
            f"kernel's bandwidth is {cell(intensity['bandwidth'])}{chosen}.{more}",
        )


def _verdict(test: dict[str, Any], above: str, below: str, neither: str) -> str:
    if test["p_value"] is None:
        return "No radius is small enough for a test."
    return neither if test["p_value"] > LEVEL else above if test["deviation"] > 0 else below
