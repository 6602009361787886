"""The user's own JAX models, as candidates of a cross-validation."""

from typing import Any

import numpy as np

from jaxgeo.analyses.cv.custom_model import Checked, CustomModel, check_model
from jaxgeo.analyses.cv.raw_scale import RawScale
from jaxgeo.analyses.cv.scoring import CrossValidation
from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import rows_named


def check_own(name: str, spec: CustomModel, dataset: Dataset, estimator: str) -> Checked:
    if (dropped := np.setdiff1d(np.arange(len(dataset.table)), dataset.rows)).size:
        raise InputError(
            f"Values are missing in {rows_named(dropped)}, and your functions must see the same "
            "rows as the splits. Remove incomplete rows before you build the model."
        )
    try:
        if estimator == "mc" and spec.draws is not None:
            if spec.log_prior is None:
                raise InputError(
                    "the mc estimator refits every split. Give log_prior, or use auto."
                )
            notify(
                f"The mc estimator refits every split, so it does not score the draws of {name}."
            )
        return check_model(spec, dataset.y)
    except InputError as error:
        raise InputError(f"For {name}, {error}") from error.__cause__


def add_own(
    validation: CrossValidation,
    name: str,
    spec: CustomModel,
    checked: Checked,
    scale: RawScale | None = None,
) -> None:
    entry: dict[str, Any] = {"model": "custom"}
    if checked.given is not None and validation.method.estimator != "mc":
        entry |= {"total_draws": checked.given[0].pivots.size, "power": checked.given[1]}
    repairable = spec.log_prior is not None
    validation.add(name, checked.model, entry, checked.given, repairable=repairable, scale=scale)
