"""Check every candidate before any work starts, then build and score one at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jaxgeo.analyses.common.posterior import Bayes, build_model, check_model
from jaxgeo.analyses.common.regressions import check_rankable
from jaxgeo.analyses.cv.candidates import CUSTOM, Candidate, is_point
from jaxgeo.analyses.cv.custom_model import Checked
from jaxgeo.analyses.cv.own_models import add_own, check_own
from jaxgeo.analyses.cv.point_models import point_model
from jaxgeo.analyses.cv.raw_scale import RawScale
from jaxgeo.analyses.cv.scoring import CrossValidation
from jaxgeo.core.errors import InputError, notify
from jaxgeo.core.models.registry import MODELS

_INTEGRATED = ("gaussian", "student-t")


@dataclass(frozen=True)
class Lineup:
    """The candidates, and the options that their models share.

    Attributes:
        scales: the way back to the column from each left side, if those differ.
    """

    entries: Sequence[Candidate]
    scales: Mapping[str, RawScale]
    fixed: Mapping[str, float]
    bayes: Bayes
    trials: str | None

    def score(self, validation: CrossValidation) -> None:
        predictors = {
            name: point_model(kind, dataset, self.bayes.seed, own)
            for name, kind, dataset, _, own in self.entries
            if is_point(kind)
        }
        checked = self._check(validation.method.estimator)
        for entry in self.entries:
            name, kind, dataset, correlation, own = entry
            scale = self.scales.get(dataset.response)
            if is_point(kind):
                validation.add_points(name, predictors[name], dataset, entry.settings(), scale)
            elif kind == CUSTOM:
                add_own(validation, name, own, checked[name], scale)
            else:
                options = self.fixed, self.bayes, self.trials
                model, _ = build_model(kind, dataset, correlation, *options)
                validation.add(name, model, entry.settings(), scale=scale)
                del model

    def _check(self, estimator: str) -> dict[str, Checked]:
        checked, discrete, integrated = {}, {}, (*_INTEGRATED, *self.bayes.propagated)
        for name, kind, dataset, correlation, own in self.entries:
            if estimator == "quadrature" and not (kind in integrated or is_point(kind)):
                raise InputError(
                    f"Quadrature does not serve {name}. It serves gaussian, student-t and, with "
                    "the default --sampler, the spatial models with a link. --estimator auto uses "
                    "it for those, and sir for the rest."
                )
            if kind in MODELS:
                check_model(kind, dataset, correlation, self.fixed, self.bayes, self.trials)
                discrete[name] = MODELS[kind].discrete
            elif kind == CUSTOM:
                checked[name] = check_own(name, own, dataset, estimator)
                discrete[name] = checked[name].discrete
                if self.scales:
                    notify(
                        f"{name} is taken to be a model of {dataset.response}, the first formula's."
                    )
            elif self.trials is not None:
                raise InputError(
                    f"{name} takes no account of --trials. Leave out one or the other."
                )
        check_rankable(discrete)
        if self.scales and any(discrete.values()):
            raise InputError("Models of counts need the same left side in every formula.")
        if self.scales and (unit := {"sill", "nugget"} & {n for n, v in self.fixed.items() if v}):
            notify(f"The fixed {min(unit)} is taken in the units of each formula's own left side.")
        return checked
