"""Each scalar parameter, declared once. Fixing, priors, units, tables, plots and help read this."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.models import distributions as dist
from jaxgeo.core.spatial.matern import SMOOTHNESS_RANGE


class Parameter(NamedTuple):
    """A scalar parameter.

    Attributes:
        meaning: a few words for the help.
        prior: the `scaled` prior, in standardised units.
        starts: unconstrained values to search from: for a middling, a noisy and a smooth field.
        low, high: the ends of its support, in the data's units.
        closed: it may be fixed at `low`.
        unit: `variance` (the response's unit squared), `distance`, `per unit of the response`,
            `degrees from north`, or none.
        owner: what a user must choose to have it.
        plateaus: centres and spreads of where the likelihood goes flat: with no signal, no noise,
            and no correlation.
    """

    meaning: str
    prior: dist.Distribution
    starts: tuple[float, float, float]
    low: float = 0.0
    high: float = math.inf
    closed: bool = False
    unit: str = ""
    owner: str = ""
    plateaus: tuple[tuple[float, float], ...] | None = None

    @property
    def support(self) -> str:
        if math.isinf(self.low):
            return "of any sign"
        if math.isinf(self.high):
            return f"{self.low:g} or more" if self.closed else f"above {self.low:g}"
        ends = "from {:g} to {:g}" if self.closed else "above {:g} and at most {:g}"
        return ends.format(self.low, self.high)

    def allows(self, value: float) -> bool:
        return self.low < value <= self.high or (self.closed and value == self.low)


PARAMETERS = {
    "sill": Parameter(
        "the field's variance", dist.ExponentialRoot(1.0), (-0.3, -1.2, 0.5), unit="variance",
        plateaus=((-6.0, 3.5), (0.2, 0.7), (-0.2, 0.5)),
    ),
    "range": Parameter(
        "the correlation's scale", dist.LogNormal(0.3, 1.25), (-1.2, -2.5, 0.0), unit="distance",
        plateaus=((-1.2, 1.3), (-1.5, 1.2), (-4.5, 1.2)),
    ),
    "nugget": Parameter(
        "the noise's variance", dist.ExponentialRoot(1.0), (-1.6, -0.5, -4.0), closed=True,
        unit="variance", plateaus=((0.0, 0.35), (-7.0, 3.5), (-4.0, 3.5)),
    ),
    "df": Parameter(
        "degrees of freedom", dist.Gamma(2.0, 0.1), (2.0, 2.0, 2.0), owner="the student-t model"
    ),
    "mixing": Parameter(
        "the variance of the log precisions", dist.GeneralisedInverseGaussian(0.75, 6.0),
        (-2.0, -2.0, -2.0), owner="the glg model",
    ),
    "shape": Parameter(
        "the inverse of the dispersion", dist.LogNormal(4.0, 2.5), (1.0, 1.0, 1.0),
        owner="the gamma and negative-binomial models",
    ),
    "preference": Parameter(
        "the rise in the sites' log intensity for a unit of the field", dist.Normal(2.0),
        (0.1, -1.5, 1.5), low=-math.inf, unit="per unit of the response",
        owner="the preferential model",
    ),
    "smoothness": Parameter(
        "the Matern's order", dist.Bounded(*SMOOTHNESS_RANGE, 1.5, 20.0), (-3.0, -3.0, -2.5),
        *SMOOTHNESS_RANGE, closed=True, owner="--correlation matern",
    ),
    "angle": Parameter(
        "the direction of the longest range", dist.Bounded(0.0, 180.0), (0.5, -0.5, 0.0),
        high=180.0, closed=True, unit="degrees from north", owner="--anisotropy",
    ),
    "ratio": Parameter(
        "the shortest range over the longest", dist.Bounded(0.0, 1.0), (0.3, 0.3, -0.6), high=1.0,
        owner="--anisotropy",
    ),
}  # fmt: skip


def is_number(value: object) -> bool:
    """Whether this is one finite real number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_applies(verb: str, name: str, applicable: Collection[str]) -> None:
    check_choice("parameter", name, PARAMETERS)
    if name not in applicable:
        needs = f" It comes with {owner}." if (owner := PARAMETERS[name].owner) else ""
        raise InputError(f"Cannot {verb} {name}: no chosen model has it.{needs}")


def check_fixed(fix: Mapping[str, Any] | None, applicable: Collection[str]) -> dict[str, Any]:
    """The fixed values as floats, with an angle brought into [0, 180). Traced values pass as given.

    `applicable` names every parameter that some chosen model has.
    """
    if not isinstance(fix, Mapping | None):
        raise InputError(f"fix must map names to numbers, such as {{'nugget': 0}}, not {fix!r}.")
    fixed = dict(fix or {})
    for name, value in fixed.items():
        check_applies("fix", name, applicable)
        if isinstance(value, np.ndarray | jax.Array) and value.shape == ():
            if isinstance(value, jax.core.Tracer):
                continue
            value = value.item()
        if name == "angle" and is_number(value):
            value %= 180
        if not (is_number(value) and PARAMETERS[name].allows(value)):
            support = PARAMETERS[name].support
            raise InputError(f"{name} must be a finite number {support}, not {value!r}.")
        fixed[name] = float(value)
    return fixed
