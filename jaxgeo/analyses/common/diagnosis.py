"""What `outliers` and `influence` share: one fitted model, and sites left out of it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgeo.analyses.common.parameters import make_correlation
from jaxgeo.analyses.common.posterior import (
    Bayes,
    build_model,
    chain_diagnostics,
    fixed_for,
    posterior,
)
from jaxgeo.core.errors import check_count, notify
from jaxgeo.core.models.linear import LinearModel
from jaxgeo.core.models.scales import Scales
from jaxgeo.core.splits.splits import Splits
from jaxgeo.dataset.dataset import Dataset
from jaxgeo.dataset.wording import some
from jaxgeo.engine.diagnostics.deletion import Deletions, leave_out
from jaxgeo.engine.sampling.chains import Chains


def exact_if_latent(model: str, approximation: str) -> str:
    """What glg adds to a diagnosis needs the dense covariance, so only the user can forgo that."""
    return "exact" if (model, approximation) == ("glg", "auto") else approximation


@dataclass(frozen=True, eq=False)
class Diagnosis:
    dataset: Dataset
    model: LinearModel
    scales: Scales
    bayes: Bayes
    chains: Chains
    settings: dict[str, Any]
    started: float

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        name: str,
        bayes: Bayes,
        *,
        correlation: str,
        anisotropy: bool,
        fix: Mapping[str, float] | None,
        max_repairs: int | None,
    ) -> "Diagnosis":
        """Fit the model, with the very draws that `fit` gives for the same options."""
        started = time.perf_counter()
        if max_repairs is not None:
            check_count("max_repairs", max_repairs, least=0)
        family = make_correlation(dataset, correlation, fix, anisotropy)
        fixed = fixed_for(fix, [name], [family], bayes.priors)
        model, scales = build_model(name, dataset, family, fixed, bayes)
        chosen = {"model": name, "correlation": family.family, "anisotropy": anisotropy}
        settings = {**dataset.settings(), **chosen, "fix": fixed, **bayes.settings()}
        settings["max_repairs"] = max_repairs
        return cls(dataset, model, scales, bayes, posterior(name, model, bayes), settings, started)

    def leave_out(self, groups: Splits | None = None) -> Deletions:
        """Each site, or each group, with a warning about those that could not be trusted."""
        most = self.settings["max_repairs"]
        found = leave_out(
            self.model, self.chains, self.bayes.sampling, self.bayes.seed, groups, most
        )
        if found.unreliable:
            kind, labels = (
                ("groups", np.arange(len(groups))) if groups else ("rows", self.dataset.rows)
            )
            cause = "that moves the posterior too far; raise --draws, and look for gross errors"
            if most is not None and len(found.unreliable) + len(found.repaired) > most:
                cause = "a refit is needed; raise --max-repairs"
            elif found.problems:
                cause = found.problems[0]
            notify(
                f"The figures from leaving out {kind} {some(labels[found.unreliable])} are "
                f"unreliable: {cause}."
            )
        return found

    def labels(self, sites: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
        """The columns that say which sites these are."""
        names = self.dataset.names
        named = {} if names is None else {"name": np.array(names)[sites]}
        return {"row": self.dataset.rows[sites], **named}

    def body(self, found: Deletions, **parts: Any) -> dict[str, Any]:
        rows = self.dataset.rows
        diagnostics = {
            **chain_diagnostics(self.chains, self.model.latent),
            "pareto_k": found.first_pass.pareto_k[:, 0],
            "repaired": rows[found.repaired],
            "unreliable": rows[found.unreliable],
        }
        seconds = {"total": time.perf_counter() - self.started}
        return {"n": len(rows), **parts, "diagnostics": diagnostics, "seconds": seconds}
