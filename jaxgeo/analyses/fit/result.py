"""The result of `jaxgeo.fit`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgeo.core.errors import InputError
from jaxgeo.core.models.parameters import PARAMETERS
from jaxgeo.results.arviz import to_inference_data
from jaxgeo.results.display import Section, cell
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_METHODS = {"bayes": "posterior medians", "ml": "maximum likelihood", "reml": "REML"}


class FitResult(Result):
    command = "fit"

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Posterior draws in the units of the data, with chains and draws on the first axes."""
        if self["settings"]["method"] != "bayes":
            raise InputError("A likelihood fit has no draws. Fit with method='bayes'.")
        return self._group("draws")

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter."""
        import pandas as pd

        return pd.DataFrame.from_dict(self["parameters"], orient="index").rename_axis("parameter")

    def to_arviz(self) -> Any:
        """The posterior draws, for ArviZ's plots and summaries."""
        terms = [name[5:-1] for name in self["parameters"] if name.startswith("beta[")]
        return to_inference_data(
            {"posterior": self.draws, "observed_data": {"y": self._arrays["y"]}},
            terms=terms,
            rows=self._arrays["row"],
        )

    def _label(self, name: str) -> str:
        """A parameter's name, with its unit."""
        unit = PARAMETERS[name].unit if name in PARAMETERS else ""
        unit = {"variance": "", "distance": self["settings"].get("unit")}.get(unit, unit)
        return f"{name} ({unit})" if unit else name

    def _sections(self) -> list[Section]:
        settings, bayes = self["settings"], self["settings"]["method"] == "bayes"
        columns = {"se": "standard error"}
        if bayes:
            columns = {"lower": "2.5%", "upper": "97.5%", "rhat": "R-hat", "ess": "ESS"}
        rows = [
            [self._label(name) + ", fixed" * found["fixed"], found["estimate"]]
            + [found.get(key) for key in columns]
            for name, found in self["parameters"].items()
        ]
        if bayes:
            checks = self["diagnostics"]
            own = "".join(f"{name} ~ {text}; " for name, text in settings.get("prior", {}).items())
            note = (
                f"{settings['chains']} chains of {settings['draws']} draws from the "
                f"{checks['sampler']} sampler, with {checks['divergences']} divergences; "
                f"{own}{'otherwise ' * bool(own)}{settings['priors']} priors."
            )
        else:
            note = f"Log likelihood {self['loglik']:.3f}; AIC {cell(self['aic'])}."
        correlation = f"{settings['correlation']} correlation, " if settings["correlation"] else ""
        title = (
            f"{settings['model']} model of {settings['formula']}, {correlation}"
            f"{self['n']} sites: {_METHODS[settings['method']]}"
        )
        return [Section(title, ["parameter", "estimate", *columns.values()], rows, note)]
