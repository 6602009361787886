"""The public core under a user's own transformations, against the exact values."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from jaxgeo import InputError, core
from tests.support import data_path, hazards, reference

CASES = reference("exact_cv")
KEY = jax.random.key(0)


@cache
def arrays(name):
    table = np.genfromtxt(data_path(CASES[name]["data"]), delimiter=",", names=True)
    return np.c_[table["x"], table["y"]], np.ones((len(table), 1)), table["rainfall"]


def model_of(name, dtype=float):
    kind = {"gaussian": core.Gaussian, "student-t": core.StudentT, "glg": core.GLG}
    given = (a.astype(dtype) for a in arrays(name))
    return kind[CASES[name]["model"]](*given, priors="paper", fix=CASES[name]["fix"])


def assert_matches(result, name, which=slice(None), within=0.5):
    exact = {score: np.array(values)[which] for score, values in CASES[name]["per_split"].items()}
    errors = np.asarray(result.scores["log_score"]) - exact.pop("log_score")
    assert abs(errors.mean()) < 0.05
    assert (abs(errors) < 0.15).mean() >= 0.9
    assert abs(errors).max() < within
    assert result.reliable.mean() >= 0.8
    for score, values in exact.items():
        assert result.scores[score].mean() == pytest.approx(values.mean(), rel=0.03)


def study(key, xy, X, y, splits=None, kind=core.Gaussian, sampler="nuts", fix=None):
    k1, k2, k3 = jax.random.split(key, 3)
    model = kind(xy, X, y, priors="paper", fix=fix)
    if splits is None:
        splits = core.uniform_splits(k1, len(y), holdout=10, count=1000)
    draws = core.sample_tempered(k2, model, alpha=0.9, chains=4, draws=1000, sampler=sampler)
    result = core.sir(k3, model, draws, splits)
    return result, core.average(result)["log_score"].se


def test_sir_under_a_bare_jit_matches_and_meets_no_fault_of_xla():
    given = KEY, *arrays("swiss"), np.array(CASES["swiss"]["splits"])
    compiled = jax.jit(study).lower(*given).compile()
    assert hazards(compiled) == set()
    result, se = compiled(*given)
    assert_matches(result, "swiss")
    assert se == pytest.approx(stats.sem(CASES["swiss"]["per_split"]["log_score"]), rel=0.05)


@pytest.mark.long
def test_student_t_by_random_walk_matches():
    name = "swiss_student_t"
    options = np.array(CASES[name]["splits"]), core.StudentT, "rwmh", CASES[name]["fix"]
    assert_matches(study(KEY, *arrays(name), *options)[0], name)


def test_mc_matches_and_flags_a_held_out_outlier():
    case = CASES["swiss_outliers_gaussian"]
    splits = np.array(case["splits"])
    result = core.mc(KEY, model_of("swiss_outliers_gaussian"), splits, scores=(), sampler="rwmh")
    errors = result.scores["log_score"] - np.array(case["per_split"]["log_score"])
    assert not result.reliable[0]
    assert result.reliable.sum() >= 4
    assert abs(errors[result.reliable]).max() < 0.2


@pytest.mark.parametrize("dtype", [pytest.param("float64", marks=pytest.mark.long), "float32"])
def test_quadrature_matches_in_the_precision_of_its_inputs(dtype):
    result = core.quadrature(KEY, model_of("swiss", dtype), CASES["swiss"]["splits"])
    assert result.scores["log_score"].dtype == dtype
    assert_matches(result, "swiss", within=0.05)


def others(key, xy, X, y, which):
    strata = (xy[:, 0] > xy[:, 0].mean()).astype(int)
    if which == "mc":
        splits = core.distance_splits(key, xy, 5, 4)
        return core.average(core.mc(key, core.StudentT(xy, X, y), splits))
    splits = core.stratified_splits(key, strata, (2, 3), 20)
    options = {"strata": jax.nn.one_hot(strata, 2), "scores": ("crps", "maximum", "coverage")}
    if which == "quadrature":
        return core.stratified(core.quadrature(key, core.StudentT(xy, X, y), splits, **options))
    model = core.GLG(xy, X, y)
    draws = core.sample_tempered(key, model, 0.9)
    return core.stratified(core.sir(key, model, draws, splits, **options))


@pytest.mark.parametrize("which", ["sir", "mc", "quadrature", "glg"])
def test_a_batch_of_replicates_lowers_for_accelerators_in_float32(which):
    function = study if which == "sir" else partial(others, which=which)
    with jax.enable_x64(False):
        shapes = [jax.ShapeDtypeStruct((3, 40, *rest), "f4") for rest in ((2,), (1,), ())]
        export = jax.export.export(jax.jit(jax.vmap(function)), platforms=["cuda", "tpu"])
        text = export(jax.random.split(KEY, 3), *shapes).mlir_module()
    assert "f64" not in text
    assert "callback" not in text


# With the covariance known, y is normal, and every score has a closed form.
KNOWN = {"sill": 1.0, "range": 0.3, "nugget": 0.2}
SITES = np.random.default_rng(1).random((24, 2))
JOINT = np.exp(-cdist(SITES, SITES) / 0.3) + 0.2 * np.eye(24)
Y = np.random.default_rng(2).multivariate_normal(np.zeros(24), JOINT)
ONES = np.ones((24, 1))


def conditional(y, held, scored, covariance):
    rest = np.setdiff1d(np.arange(24), held)
    gain = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[np.ix_(rest, scored)]).T
    spread = covariance[np.ix_(scored, scored)] - gain @ covariance[np.ix_(rest, scored)]
    return stats.multivariate_normal(gain @ y[rest], spread)


def test_whole_replicates_under_vmap_give_the_closed_form_by_stratum():
    labels = (SITES[:, 0] > 0.7).astype(int)

    def replicate(key):
        k1, k2, k3 = jax.random.split(key, 3)
        y = core.simulate(k1, core.Gaussian(SITES, ONES, None, fix=KNOWN), {"beta": jnp.ones(1)})
        splits = core.uniform_splits(k2, 24, 4, 6)
        model = core.Gaussian(SITES, ONES, y, priors="paper", fix=KNOWN)
        result = core.quadrature(k3, model, splits, scores=(), strata=labels)
        return y, splits, result.reliable, core.stratified(result)["log_score"]

    ys, splits, reliable, found = jax.jit(jax.vmap(replicate))(jax.random.split(KEY, 2))
    assert reliable.all()
    for y, some, estimate, se in zip(*map(np.asarray, (ys, splits, *found[:2])), strict=True):
        exact = [
            sum(
                -len(part) / 4 * conditional(y, held, part, JOINT + 1e4).logpdf(y[part])
                for part in (held[labels[held] == k] for k in (0, 1))
                if len(part)
            )
            for held in some
        ]
        assert estimate == pytest.approx(np.mean(exact), abs=1e-6)
        assert se == pytest.approx(stats.sem(exact), abs=1e-6)


def test_scores_have_gradients_and_bad_traced_rows_are_a_value():
    def scores(y, splits):
        model = core.Gaussian(SITES, ONES, y, priors="paper", fix={"nugget": 0.2})
        result = core.quadrature(KEY, model, splits, scores=("mspe", "interval_score"))
        return sum(values[0] for values in result.scores.values()), result

    both = jax.jit(jax.value_and_grad(scores, has_aux=True))
    splits, step = np.array([[1, 5], [2, 2], [3, 24]]), 0.01 * np.eye(24)[5]
    (_, result), slopes = both(Y, splits)
    ahead, behind = (both(Y + sign * step, splits)[0][0] for sign in (1, -1))
    assert slopes[5] == pytest.approx(float(ahead - behind) / 0.02, rel=0.03)
    assert result.reliable.tolist() == [True, False, False]
    assert np.isnan(result.scores["log_score"][1:]).all()


def test_predict_is_the_conditional_normal():
    held, exact = np.array([7, 2]), conditional(Y - 0.5, [2, 7], [7, 2], JOINT)
    found = core.predict(core.Gaussian(SITES, ONES, Y), {"beta": [0.5], **KNOWN}, held)
    np.testing.assert_allclose(found.mean, exact.mean + 0.5, atol=1e-6)
    np.testing.assert_allclose(found.variance, np.diag(exact.cov), rtol=1e-6)
    assert found.log_density == pytest.approx(exact.logpdf(Y[held] - 0.5))


@pytest.mark.parametrize(
    ("splits", "message"),
    [([[0, 0]], "distinct"), ([[24]], "from 0 to 23"), ([0, 1], "shape"), ([[0], [1, 2]], "same")],
)
def test_bad_splits_are_named(splits, message):
    with pytest.raises(InputError, match=message):
        core.quadrature(KEY, core.Gaussian(SITES, ONES, Y), splits)
