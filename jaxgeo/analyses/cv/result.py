"""The result of a cross-validation."""

from typing import TYPE_CHECKING, Any

from jaxgeo.results.display import Section, cell, with_error
from jaxgeo.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


def _rounded(found: dict[str, Any] | None) -> str:
    """An error that is too small to reach the fourth digit is not shown."""
    if found is None or found["estimate"] is None:
        return "-"
    shown = (found["se"] or 0) > 2e-4 * abs(found["estimate"])
    return with_error(found["estimate"], found["se"] if shown else None)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def spoken(score: str) -> str:
    """A score's name as it reads in a sentence."""
    return {"mse": "mean squared error", "mae": "mean absolute error"}.get(
        score, score.replace("_", " ") if "_" in score else score.upper()
    )


def _opening(score: str) -> str:
    return spoken(score)[0].upper() + spoken(score)[1:]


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
        `distance` is to the nearest training site.
        """
        import pandas as pd

        frames = [
            pd.DataFrame({"model": name, **self._group(f"predictions-{number}")})
            for number, name in enumerate(self["models"])
        ]
        return pd.concat(frames, ignore_index=True)

    @property
    def _rank_by(self) -> str:
        return self["settings"].get("rank_by", "log_score")

    def _having(self, key: str) -> dict[str, dict[str, Any]]:
        """That entry of each model, if they have it."""
        return {name: model[key] for name, model in self["models"].items() if key in model}

    def _modelled(self) -> dict[str, dict[str, Any]]:
        """The candidates that have a predictive distribution."""
        return {name: m for name, m in self["models"].items() if "log_score" in m["scores"]}

    def _headline(self) -> str:
        return self["verdict"]

    def _sections(self) -> list[Section]:
        mapped = self._having("map")
        sections = [
            (self._scores, True),
            (self._strata, self._having("strata")),
            (self._checks, self._modelled()),
            (self._learning_curve, self._having("learning_curve")),
            (self._by_distance, self._having("by_distance")),
            (self._map, mapped),
            (self._comparison, len(self["comparison"]) > 1),
        ]
        alone = [Section(note=self["verdict"])] if mapped and len(self["comparison"]) < 2 else []
        return [section() for section, shown in sections if shown] + alone

    def _scores(self) -> Section:
        settings, sizes = self["settings"], sorted(map(len, self["splits"]))
        held = sizes[0] if sizes[0] == sizes[-1] else f"{sizes[0]} to {sizes[-1]}"
        title = (
            f"Cross-validation of {settings['response']}: {len(sizes)} splits "
            f"({settings['split_prior']}), each holding out {held} of {self['n']} sites"
        )
        rows = [
            [name, *(_rounded(model["scores"].get(score)) for score in settings["scores"])]
            for name, model in self["models"].items()
        ]
        note = "Lower is better" + ", but coverage should be near 0.95" * (
            "coverage" in settings["scores"]
        )
        note += ". After ± is the standard error from the choice of splits and draws."
        if settings.get("buffer"):
            note += f" The buffer is {settings['buffer']:.4g} {settings['buffer_unit']}."
        if settings.get("groups"):
            note += f" Rows of one {settings['groups']} are held out together."
        if len(self._modelled()) < len(self["models"]):
            note += " A candidate with no predictive distribution has only mse and mae."
        return Section(title, ["model", *settings["scores"]], rows, note)

    def _by_distance(self) -> Section:
        bands, models = self["distances"]["bands"], self._having("by_distance")
        shares = {"held out": bands["share"]}
        shares |= {"map": bands["map_share"]} if "map_share" in bands else {}
        rows: list[list[Any]] = [
            [f"share of {name}" if name == "map" else "share held out", *map(_percent, values)]
            for name, values in shares.items()
        ]
        rows += [[name, *found["rmse"]] for name, found in models.items()]
        header = [f"up to ({self['settings']['unit']})", *map(cell, bands["upper"])]
        note = "The last band takes in all of the map that is further." * ("map" in shares)
        return Section("RMSE by distance to the nearest training site", header, rows, note)

    def _map(self) -> Section:
        distances = self["distances"]
        rows = [
            [
                name,
                with_error(found["rmse"], found["se_data"]),
                found["mae"],
                found["log_score"],
                _percent(found["coverage"]),
            ]
            for name, found in self._having("map").items()
        ]
        note = (
            "Each band of distance counts by its share of the map; after ± is se_data. Held-out "
            f"sites lie {cell(distances['held_out'])} from a training site on average, and the "
            f"map's points {cell(distances['map'])}; {distances['untested']:.0%} of the map is "
            "further than any held-out site was."
        )
        header = ["model", "RMSE", "MAE", "site log score", "in 95% interval"]
        return Section("Error expected over the map", header, rows, note)

    def _learning_curve(self) -> Section:
        curves = self._having("learning_curve")
        key = "rmse" if len(self._modelled()) < len(curves) else "log_score"
        header = ["held out", *(f"{size:.0f}" for size in next(iter(curves.values()))["held_out"])]
        title = f"{'RMSE' if key == 'rmse' else 'Site log score'} by the number of sites held out"
        rows = [[name, *curve[key]] for name, curve in curves.items()]
        return Section(title, header, rows, "In random folds.")

    def _strata(self) -> Section:
        models, score = self["models"].values(), self._rank_by
        rows = [
            [
                name,
                stratum["weight"],
                *(_rounded(m["strata"][name]["scores"].get(score)) for m in models),
            ]
            for name, stratum in next(iter(models))["strata"].items()
        ]
        rows.append(
            ["weighted", 1, *(_rounded(model["stratified"].get(score)) for model in models)]
        )
        return Section(
            f"{_opening(score)} by stratum", ["stratum", "weight", *self["models"]], rows
        )

    def _checks(self) -> Section:
        rows = []
        for name, model in self._modelled().items():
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
                each["se"] and float(f"{each['se']:.2g}"),
                each["se_data"],
                None if each["weight"] is None else f"{each['weight']:.2f}",
            ]
            for each in self["comparison"]
        ]
        header = ["model", "difference", "se", "se_data", "stacking weight"]
        return Section(
            f"{_opening(self._rank_by)} against the best, on the same splits",
            header,
            rows,
            self["verdict"],
        )
