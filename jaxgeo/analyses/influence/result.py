"""The result of `jaxgeo.influence`."""

import numpy as np

from jaxgeo.dataset.wording import some
from jaxgeo.results.display import Section
from jaxgeo.results.sites import SiteResult, site_section

_MOST_SHOWN, _HEADLINED = 10, 3
_SHARES = (0.05, 0.1, 0.25, 0.5)


class InfluenceResult(SiteResult):
    command = "influence"

    def _headline(self) -> str:
        kl = self._column("kl")
        largest = np.argsort(-kl)[: min(_HEADLINED, np.isfinite(kl).sum())]
        return f"The fit depends most on {self._named(largest)}." if largest.size else ""

    def _sections(self) -> list[Section]:
        note = (
            "kl is the Kullback-Leibler divergence between the posteriors with and without the "
            "site. Moving one parameter by one posterior standard deviation gives 0.5."
        )
        shown = np.argsort(-self._column("kl"))[:_MOST_SHOWN]
        title = f"{self._subject()}: the most influential"
        sections = [site_section(title, self["sites"], shown, ["kl"], note)]
        if "groups" in self:
            groups = zip(self["groups"]["rows"], self["groups"]["kl"], strict=True)
            rows = [[some(members), kl] for members, kl in groups]
            sections.append(Section("Groups", ["rows", "kl"], rows))
        return sections + ([self._curve()] if self["selection"]["row"] else [])

    def _curve(self) -> Section:
        path, suggested, n = self["selection"], self["suggested_holdout"], self["n"]
        steps, size = len(path["row"]), suggested["size"]
        sizes = sorted({*(round(share * n) for share in _SHARES), size, steps})
        rows = [
            [k, f"{k / n:.0%}", path["kl"][k - 1], path["kl_total"][k - 1]]
            for k in sizes
            if 0 < k <= steps
        ]
        note = (
            f"Suggested holdout: up to {size} sites ({suggested['share']:.0%}), for which kl_total "
            f"stays within {suggested['kl_limit']}{', and the selection ends' * (size == steps)}. "
            "These are the sites that matter least: a random holdout moves the posterior more."
        )
        title = "Holding out the least influential sites, one by one"
        return Section(title, ["held out", "share", "kl", "kl_total"], rows, note)
