"""Help that lists what is registered. The registries import JAX, so they load only to show it."""

import click


class Listed(click.Option):
    """An option whose help may hold {models}, {parameters}, {correlations} or {priors}."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        from jaxgeo.core.models.parameters import PARAMETERS
        from jaxgeo.core.models.registry import MODELS
        from jaxgeo.core.models.user_priors import USAGES
        from jaxgeo.core.spatial.correlation import FAMILIES

        lists = {
            "models": sorted(MODELS, key=lambda name: not MODELS[name].spatial),
            "parameters": [f"{name} ({each.meaning})" for name, each in PARAMETERS.items()],
            "correlations": list(FAMILIES),
            "priors": list(USAGES.values()),
        }
        record = super().get_help_record(ctx)
        return record and (record[0], record[1].format(**{k: ", ".join(lists[k]) for k in lists}))
