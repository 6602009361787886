"""The result of a cross-validation."""

from typing import TYPE_CHECKING, Any

from jaxgeo.results.display import Section, with_error
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


def _rounded(found: dict[str, Any]) -> str:
    return with_error(found["estimate"], found["se"])


class CvResult(Result):
    command = "cv"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each model and score."""
        import pandas as pd

        columns = ["estimate", "se", "se_mcmc", "se_paper"]
        rows = [
            [name, score, *(found[column] for column in columns)]
            for name, model in self["models"].items()
            for score, found in model["scores"].items()
        ]
        return pd.DataFrame(rows, columns=["model", "score", *columns])

    def predictions(self) -> "pd.DataFrame":
        """A row for each model, split and held-out site.

        `error` is the predictive mean less the observation, `sd` the predictive's standard
        deviation, `pit` its probability below the observation, and `log_score` the site's own.
        """
        import pandas as pd

        frames = [
            pd.DataFrame({"model": name, **self._group(f"predictions-{number}")})
            for number, name in enumerate(self["models"])
        ]
        return pd.concat(frames, ignore_index=True)

    def _headline(self) -> str:
        return self["verdict"]

    def _sections(self) -> list[Section]:
        compared = [self._comparison()] if len(self["comparison"]) > 1 else []
        strata = [self._strata()] if "strata" in next(iter(self["models"].values())) else []
        return [self._scores(), *strata, self._checks(), *compared]

    def _scores(self) -> Section:
        settings, sizes = self["settings"], sorted(map(len, self["splits"]))
        held = sizes[0] if sizes[0] == sizes[-1] else f"{sizes[0]} to {sizes[-1]}"
        title = (
            f"Cross-validation of {settings['response']}: {len(sizes)} splits "
            f"({settings['split_prior']}), each holding out {held} of {self['n']} sites"
        )
        rows = [
            [name, *map(_rounded, model["scores"].values())]
            for name, model in self["models"].items()
        ]
        note = "Lower is better" + ", but coverage should be near 0.95" * (
            "coverage" in settings["scores"]
        )
        note += ". After ± is the standard error from the choice of splits and draws."
        if settings.get("buffer"):
            note += f" The buffer is {settings['buffer']:.4g} {settings['buffer_unit']}."
        return Section(title, ["model", *settings["scores"]], rows, note)

    def _strata(self) -> Section:
        models = self["models"].values()
        rows = [
            [
                name,
                stratum["weight"],
                *(_rounded(m["strata"][name]["scores"]["log_score"]) for m in models),
            ]
            for name, stratum in next(iter(models))["strata"].items()
        ]
        rows.append(
            ["weighted", 1, *(_rounded(model["stratified"]["log_score"]) for model in models)]
        )
        return Section("Log score by stratum", ["stratum", "weight", *self["models"]], rows)

    def _checks(self) -> Section:
        rows = []
        for name, model in self["models"].items():
            found = model["diagnostics"]
            chains = [found[key] for key in ("sampler", "rhat_max", "ess_min", "divergences")]
            counts = [len(found["repaired"]), len(found["unreliable"])]
            rows.append([name, *chains, *counts, round(model["seconds"]["total"], 1)])
        header = [
            "model",
            "sampler",
            "R-hat",
            "ESS",
            "divergences",
            "repaired",
            "unreliable",
            "seconds",
        ]
        return Section(f"Checks of the {self['settings']['estimator']} estimator", header, rows)

    def _comparison(self) -> Section:
        rows = [
            [
                each["model"],
                each["difference"],
                each["se"],
                each["se_data"],
                f"{each['weight']:.2f}",
            ]
            for each in self["comparison"]
        ]
        header = ["model", "difference", "se", "se_data", "stacking weight"]
        return Section(
            "Log score against the best, on the same splits", header, rows, self["verdict"]
        )
