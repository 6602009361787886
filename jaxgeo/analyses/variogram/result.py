"""The result of `variogram`."""

from typing import TYPE_CHECKING, Any

from jaxgeo.results.display import Section, cell
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_FIT_COLUMNS = ("nugget", "sill", "range", "smoothness", "slope", "objective")


class VariogramResult(Result):
    """Keys: `bins`, `fits`, and when asked for, `directions`, `envelope` and `cloud`."""

    command = "variogram"

    def _columns(self) -> dict[str, Any]:
        envelope = self._document.get("envelope", {})
        return self["bins"] | {f"envelope_{side}": limit for side, limit in envelope.items()}

    def to_frame(self) -> "pd.DataFrame":
        """One row a bin, over all directions."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def _sections(self) -> list[Section]:
        settings, columns = self["settings"], self._columns()
        sections = [
            Section(
                f"Variogram of {settings['formula']}: {self['n']} sites, "
                f"{settings['estimator']} estimator",
                list(columns),
                list(zip(*columns.values(), strict=True)),
                f"Distances are in {settings['unit']}. The variance about the least-squares "
                f"trend is {cell(self['variance'])}.",
            )
        ]
        if "directions" in self:
            directions = self["directions"]
            gammas = [direction["gamma"] for direction in directions]
            sections.append(
                Section(
                    f"Semivariance by direction, clockwise from north ± {settings['tolerance']:g}°",
                    ["lower", "upper", *(f"{d['azimuth']:g}°" for d in directions)],
                    list(zip(columns["lower"], columns["upper"], *gammas, strict=True)),
                )
            )
        return sections + self._fit_sections()

    def _fit_sections(self) -> list[Section]:
        fits = self["fits"]
        if not fits:
            return []
        names = [name for name in _FIT_COLUMNS if any(name in fit for fit in fits.values())]
        weight = "pairs / distance²" if self["settings"]["weights"] == "distance" else "pairs"
        return [
            Section(
                f"Least-squares fits, weighted by {weight}",
                ["model", *names],
                [[model, *map(fit.get, names)] for model, fit in fits.items()],
                "The sill excludes the nugget. The range is the correlation's scale parameter, "
                "not the practical range.",
            )
        ]
