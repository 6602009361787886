"""A model of the user's own, and the checks that it passes before any sampling."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo.analyses.common.parameters import is_number
from jaxgeo.analyses.cv.given_draws import given_chains, named_arrays
from jaxgeo.core.errors import InputError
from jaxgeo.core.models.custom import Custom, Functions
from jaxgeo.core.models.interface import Params
from jaxgeo.core.numerics.batching import afresh, call, take, to_host
from jaxgeo.engine.sampling.chains import Chains

_NUDGE = 0.01
_TRACING_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


@dataclass(frozen=True, kw_only=True, eq=False)
class CustomModel:
    """A model for `jaxgeo.cv_custom`, as JAX functions of a dict of parameters.

    Give `log_prior` and `initial` to have jaxgeo sample, or `draws` that were made elsewhere.

    Attributes:
        log_likelihood: `(params, mask)` gives the joint log density of the rows where the boolean
            `mask` is true, constants included, with the other rows integrated out.
        predictive: `(key, params, mask)` simulates all n rows, given the observed values of those
            in `mask`. Only the rows outside it are used.
        log_prior: `(params)` gives the log density of the parameters as they are passed, so with
            the Jacobian of any transformation. With `draws`, it lets bad splits be refitted.
        initial: where to start, as a dict of unconstrained numbers or arrays.
        draws: a dict of arrays with chains and draws on their first axes, or ArviZ data.
        power: what the whole likelihood was raised to when `draws` were made.
    """

    log_likelihood: Callable[..., Any]
    predictive: Callable[..., Any]
    log_prior: Callable[..., Any] | None = None
    initial: Mapping[str, Any] | None = None
    draws: Any = None
    power: float = 1.0


class Checked(NamedTuple):
    """A user's model that has passed the checks.

    Attributes:
        given: the user's chains, and their power.
        discrete: the predictive gives whole numbers.
    """

    model: Custom
    given: tuple[Chains, float] | None
    discrete: bool


def check_model(spec: CustomModel, y: np.ndarray) -> Checked:
    functions = Functions(
        spec.log_prior and afresh(spec.log_prior),
        afresh(spec.log_likelihood),
        afresh(spec.predictive),
    )
    start, given = _start(spec)
    _check_shapes(functions, start, len(y))
    observed, unit, params = jax.tree.map(jnp.asarray, (y, np.float64(1), start))
    model = _measured(Custom(observed, unit, params, functions))
    probe = to_host(call(_probe, model))
    _check_values(probe)
    if spec.log_prior is not None:
        _check_slopes(probe)
    return Checked(model, given, bool((probe.simulated == probe.simulated.round()).all()))


def _start(spec: CustomModel) -> tuple[dict[str, np.ndarray], tuple[Chains, float] | None]:
    if not (is_number(spec.power) and 0 < spec.power <= 1):
        raise InputError(f"power must be above 0 and at most 1, not {spec.power!r}.")
    initial = None if spec.initial is None else named_arrays("initial", spec.initial)
    if spec.draws is None:
        if initial is None or spec.log_prior is None:
            raise InputError("give log_prior and initial, or else draws made elsewhere.")
        if spec.power != 1:
            raise InputError("power describes draws made elsewhere. Give them, or leave it out.")
        start, given = initial, None
    else:
        chains = given_chains(spec.draws, initial)
        start, given = initial or take(chains.draws, -1), (chains, float(spec.power))
    if spec.log_prior is not None:
        start = {name: np.asarray(value, float) for name, value in start.items()}
    return start, given


def _check_shapes(functions: Functions, start: Mapping[str, np.ndarray], n: int) -> None:
    mask = np.ones(n, bool)
    calls: dict[str, Any] = {
        "log_likelihood(params, mask)": (functions.log_likelihood, (start, mask), ()),
        "predictive(key, params, mask)": (
            functions.predictive,
            (jax.random.key(0), start, mask),
            (n,),
        ),
    }
    if functions.log_prior is not None:
        calls["log_prior(params)"] = (functions.log_prior, (start,), ())
    for name, (function, arguments, wanted) in calls.items():
        try:
            found = jax.eval_shape(function, *arguments)
        except _TRACING_ERRORS as error:
            raise InputError(
                f"JAX cannot trace {name} ({type(error).__name__}). Use jax.numpy throughout, and "
                "jnp.where(mask, terms, 0) in place of indexing by the mask or an if."
            ) from error
        except (TypeError, ValueError, LookupError) as error:
            shapes = {key: np.shape(value) for key, value in start.items()}
            raise InputError(
                f"{name} failed with {error!r}. It was given parameters of shapes {shapes}, and "
                f"there are {n} rows."
            ) from error
        if getattr(found, "shape", None) != wanted:
            what = f"one value for each of the {n} rows" if wanted else "one number, the sum"
            got = f"shape {found.shape}" if hasattr(found, "shape") else type(found).__name__
            raise InputError(f"{name} must return {what}, and it returned {got}.")


def _measured(model: Custom) -> Custom:
    lowered = jax.jit(model.functions.log_likelihood).lower(model.start, np.ones(model.n, bool))
    memory = lowered.compile().memory_analysis()
    return replace(
        model,
        factorises="custom_call" in lowered.as_text(),
        work_bytes=getattr(memory, "temp_size_in_bytes", 0),
    )


class _Probe(NamedTuple):
    """What a user's functions return near the start, for the checks to read.

    Attributes:
        likelihoods: of all the rows, of every other row and of none.
        nudged: the same beside the start, where a term such as n·log σ no longer happens to be 0.
        slopes: of the log posterior of every other row, at the start.
        nudged_slopes: of the log posterior of all the rows, beside the start.
    """

    likelihoods: Any
    nudged: Any
    simulated: Any
    log_prior: Any = 0.0
    slopes: Any = None
    nudged_slopes: Any = None


def _probe(model: Custom) -> _Probe:
    start, (log_prior, _, predictive) = model.start, model.functions
    alternate = np.arange(model.n) % 2 == 0
    masks = jnp.asarray(np.stack([alternate | True, alternate, alternate & False]))
    nudged = {
        name: a + _NUDGE * (1 + jnp.abs(a)) if jnp.issubdtype(a.dtype, jnp.floating) else a
        for name, a in start.items()
    }
    simulated = jnp.asarray(predictive(jax.random.key(0), start, masks[1]), float)[1::2]
    here, beside = (model.log_likelihoods(at, masks) for at in (start, nudged))
    found = _Probe(here, beside, simulated)
    if log_prior is None:
        return found

    def slopes(params: Params, mask: jax.Array) -> Params:
        return jax.grad(lambda p: log_prior(p) + model.log_likelihoods(p, mask[None])[0])(params)

    return found._replace(
        log_prior=log_prior(start),
        slopes=slopes(start, masks[1]),
        nudged_slopes=slopes(nudged, masks[0]),
    )


def _check_values(probe: _Probe) -> None:
    values = {
        "log_prior": probe.log_prior,
        "log_likelihood": probe.likelihoods[:2],
        "predictive": probe.simulated,
    }
    for name, value in values.items():
        if not np.isfinite(value).all():
            raise InputError(
                f"{name} is NaN or infinite at the starting values. Start elsewhere, and put "
                "positive parameters on the log scale."
            )
    if np.ptp(probe.likelihoods) == 0:
        raise InputError(
            "log_likelihood ignores its mask, so held-out rows would be trained on. Count only the "
            "rows in the mask, as in jnp.where(mask, terms, 0).sum()."
        )
    for whole, _, empty in (probe.likelihoods, probe.nudged):
        if abs(empty) > 1e-6 + 10 * np.finfo(whole.dtype).eps * abs(whole):
            raise InputError(
                f"log_likelihood of no rows is {empty:.4g} and not 0, so some term ignores the "
                "mask. Count rows with mask.sum(), and keep priors in log_prior."
            )


def _check_slopes(probe: _Probe) -> None:
    for name, slope in probe.slopes.items():
        if not np.isfinite(slope).all():
            raise InputError(
                f"the gradient in {name!r} is NaN or infinite at the starting values. Start "
                "elsewhere, and keep both branches of every jnp.where finite."
            )
        if not (slope.any() or probe.nudged_slopes[name].any()):
            raise InputError(
                f"neither log_prior nor log_likelihood varies with {name!r}, so it cannot be "
                "sampled. Name only the model's continuous parameters in initial."
            )
