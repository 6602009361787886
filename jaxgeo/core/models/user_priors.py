"""Priors that a user gives, in the data's units: as a function, or as text like `gamma(2,0.1)`."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import Array

from jaxgeo.core.errors import InputError, check_choice
from jaxgeo.core.models.distributions import Given
from jaxgeo.core.models.parameters import Parameter, check_applies

PRIOR_SETS = ("scaled", "paper")
PriorChoice = str | Mapping[str, Any]
"""A set's name, or a prior for each of some names, with the set for the rest under `default`."""

_LEAST_MASS = 0.05  # of a prior, that must lie on its parameter's support


class _Family(NamedTuple):
    """The names of a family's arguments, its log density, and SciPy's form of it for checks."""

    arguments: tuple[str, ...]
    log_density: Callable[..., Array]
    frozen: Callable[..., Any]


FAMILIES = {
    "lognormal": _Family(
        ("meanlog", "sdlog"),
        lambda x, a, b: stats.norm.logpdf(jnp.log(x), a, b) - jnp.log(x),
        lambda scipy, a, b: scipy.lognorm(b, scale=math.exp(min(a, 700))),
    ),
    "gamma": _Family(
        ("shape", "rate"),
        lambda x, a, b: (a - 1) * jnp.log(x) - b * x,
        lambda scipy, a, b: scipy.gamma(a, scale=1 / b),
    ),
    "inverse-gamma": _Family(
        ("shape", "scale"),
        lambda x, a, b: -(a + 1) * jnp.log(x) - b / x,
        lambda scipy, a, b: scipy.invgamma(a, scale=b),
    ),
    "exponential": _Family(("rate",), lambda x, a: -a * x, lambda scipy, a: scipy.expon(0, 1 / a)),
    "normal": _Family(("mean", "sd"), stats.norm.logpdf, lambda scipy, a, b: scipy.norm(a, b)),
    "uniform": _Family(
        ("low", "high"), lambda x, a, b: 0 * x, lambda scipy, a, b: scipy.uniform(a, b - a)
    ),
    "beta": _Family(("a", "b"), stats.beta.logpdf, lambda scipy, a, b: scipy.beta(a, b)),
}
_SPELLINGS = {name.replace("-", ""): name for name in FAMILIES} | {"invgamma": "inverse-gamma"}
USAGES = {name: f"{name}({','.join(family.arguments)})" for name, family in FAMILIES.items()}


def _refusal(name: str, support: str, given: Any, fault: str) -> InputError:
    return InputError(f"Cannot give {name}, which is {support}, this prior, {given}: {fault}.")


def _parse(name: str, support: str, text: Any) -> tuple[str, tuple[float, ...]]:
    found = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    family = _SPELLINGS.get(re.sub("[-_]", "", found[1].lower())) if found else None
    if not (found and family):
        raise _refusal(name, support, text, f"write one of {', '.join(USAGES.values())}")
    try:
        values = dict(zip(FAMILIES[family].arguments, map(float, found[2].split(",")), strict=True))
    except ValueError:
        raise _refusal(name, support, text, f"write {USAGES[family]}, with numbers") from None
    for argument, value in values.items():
        least = values.get("low") if argument == "high" else 0
        least = -math.inf if argument.startswith(("mean", "low")) else least
        if not (least is not None and least < value < math.inf):
            above = f" and above {least:g}" * (least != -math.inf)
            raise _refusal(name, support, text, f"its {argument} must be finite{above}")
    return family, tuple(values.values())


def is_coefficient(name: Any) -> bool:
    return isinstance(name, str) and (name == "beta" or name.startswith("beta["))


def coefficient_prior(name: str, given: Any) -> tuple[float, ...]:
    """The mean and standard deviation of a coefficient, which is integrated out exactly."""
    if not str(given).strip().lower().startswith("normal"):
        raise _refusal(name, "of any sign", given, "a coefficient takes 'normal(mean,sd)' only")
    return _parse(name, "of any sign", given)[1]


def _check_function(name: str, parameter: Parameter, function: Callable[[Array], Array]) -> None:
    """It must be traceable, and finite somewhere on the support, if that can be known yet."""
    low, high, support = parameter.low, parameter.high, parameter.support
    sizes = np.geomspace(1e-15, 1e15, 6001)
    values = np.r_[-sizes, sizes] if math.isinf(low) else low + sizes
    try:
        with jax.ensure_compile_time_eval():
            found = jax.vmap(function)(jnp.asarray(np.minimum(values, high)))
    except (TypeError, ValueError) as error:
        fault = f"write it with jax.numpy, for one value ({str(error).splitlines()[0]})"
        raise _refusal(name, support, "function", fault) from error
    if jnp.shape(found) != values.shape:
        raise _refusal(name, support, "function", "it must return one number, the log density")
    if not (isinstance(found, jax.core.Tracer) or np.isfinite(found).any()):
        raise _refusal(name, support, "function", "it is not finite anywhere on that support")


def scalar_prior(name: str, parameter: Parameter, given: Any, unit: Any = 1.0) -> Given:
    """The user's prior, cut to the parameter's support. `unit` is the standardised one's size."""
    low, high, support, arguments = parameter.low, parameter.high, parameter.support, ()
    if callable(given):
        _check_function(name, parameter, given)
        density = given
    else:
        import scipy.stats

        family, arguments = _parse(name, support, given)  # type: ignore[assignment]
        density, frozen = FAMILIES[family][1], FAMILIES[family].frozen(scipy.stats, *arguments)
        first, last = map(float, frozen.support())
        if family == "uniform" and not low <= first < last <= high:
            raise _refusal(name, support, given, "its ends must lie in that support")
        if not frozen.cdf(high) - frozen.cdf(low) >= _LEAST_MASS:
            raise _refusal(name, support, given, "nearly all of its mass lies outside that support")
        low, high = max(low, first), min(high, last)
    bottom, top = (None if math.isinf(end) else end / unit for end in (low, high))
    return Given(density, arguments, unit, bottom, top, wide=math.isinf(parameter.high))


def split_priors(priors: PriorChoice) -> tuple[str, dict[str, Any]]:
    """The name of the set, checked, and the user's own priors."""
    own = dict(priors) if isinstance(priors, Mapping) else {"default": priors}
    default = own.pop("default", "scaled")
    kind, colon, rate = str(default).partition(":")
    check_choice("priors", kind, PRIOR_SETS)
    is_rate = rate.replace(".", "", 1).isdecimal() and 0 < float(rate) < math.inf
    if colon and not (kind == "paper" and is_rate):
        raise InputError(
            f"Cannot read the priors {default!r}. Write paper:RATE, such as paper:0.22, for a "
            "range whose prior rate is RATE over the median distance."
        )
    return default, own


def check_priors(priors: PriorChoice, applicable: Collection[str], fixed: Collection[str]) -> None:
    """Refuse a prior on a parameter that no chosen model has, or that is fixed."""
    for name in split_priors(priors)[1]:
        if name in fixed:
            raise InputError(f"{name} is fixed and has a prior too. Give it only one of them.")
        if not is_coefficient(name):
            check_applies("give a prior to", name, applicable)
