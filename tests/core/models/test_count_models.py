from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from scipy.special import expit, logit, logsumexp, softmax

import jaxgeo
from jaxgeo.core.models.build import make_covariance
from jaxgeo.core.models.build_regression import Rows, make_regression
from jaxgeo.core.propagation.model import LatentGaussian
from jaxgeo.core.propagation.windows import Windows
from jaxgeo.core.spatial.correlation import Correlation
from jaxgeo.engine.propagation.nodes import Mass
from jaxgeo.engine.propagation.posterior import sample_propagated
from jaxgeo.engine.sampling.chains import Sampling
from jaxgeo.engine.sampling.sample import sample
from jaxgeo.engine.sampling.targets import whole_data
from tests.calibration import assert_uniform, draw_scaled_prior, ranks_of, unit_scales

# The last site is a kriging target.
SITES = pd.DataFrame(
    {
        "x": [0.0, 0.1, 0.5, 0.9, 1.0, 0.3, 0.15],
        "y": [0.0, 0.1, 0.4, 0.8, 0.2, 0.9, 0.05],
        "z": [4, 3, 1, 0, 2, 0, 0],
        "amount": [6.1, 3.9, 1.2, 0.3, 2.4, 0.8, 1.0],
        "size": [5, 4, 3, 4, 6, 2, 3],
    }
)
TINY, TARGET, SPLITS = SITES[:6], SITES[6:], [[0, 3], [2], [1, 4]]
OPTIONS = {
    "poisson": {"formula": "z ~ offset(log(size))"},
    "binomial": {"formula": "z", "trials": "size"},
    "negative-binomial": {"formula": "z ~ offset(log(size))"},
}
LONG_POISSON = pytest.param("poisson", marks=pytest.mark.long)


@cache
def prior_averaging(name, count=400_000):
    """Prior draws of the expected counts, and of each row's log probability."""
    rng, points = np.random.default_rng(0), SITES[["x", "y"]].to_numpy()
    sill, nugget = rng.exponential(size=(2, count, 1, 1)) ** 2
    reach = 0.3 * np.median(pdist(points[:6])) * rng.lognormal(0, 1.25, (count, 1, 1))
    covariance = sill * np.exp(-cdist(points, points) / reach) + nugget * np.eye(7)
    eta = (np.linalg.cholesky(covariance) @ rng.normal(size=(count, 7, 1)))[..., 0]
    eta += rng.normal(0, 2.5, (count, 1))
    size, total, tried = SITES["size"].to_numpy(), TINY["z"].sum(), TINY["size"].sum()
    law = stats.binom(size, expit(eta + logit((total + 0.5) / (tried + 1))))
    if name != "binomial":
        law = stats.poisson(size * np.exp(eta) * total / tried)
    mean = law.args[0] * (law.args[1] if name == "binomial" else 1)
    shape = 4 * rng.lognormal(0, 2.5, (count, 1))
    if name == "negative-binomial":
        law = stats.nbinom(shape, shape / (shape + mean))
    return mean, law.logpmf(SITES["z"].to_numpy())[:, :6]


def exact_log_score(terms, scored, left_out):
    trained = np.delete(terms, left_out, 1).sum(1)
    return logsumexp(trained) - logsumexp(trained + terms[:, scored].sum(1))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("binomial", {"estimator": "mc", "buffer": 0.2}),
        pytest.param("binomial", {"buffer": 0.2}, marks=pytest.mark.long),
        pytest.param("negative-binomial", {"estimator": "sir"}, marks=pytest.mark.long),
        pytest.param("negative-binomial", {"estimator": "mc"}, marks=pytest.mark.long),
        pytest.param("poisson", {}, marks=pytest.mark.long),
        pytest.param("poisson", {"precision": "float32"}, marks=pytest.mark.long),
    ],
)
def test_scores_match_prior_averaging(name, options):
    options = {"sampler": "nuts", **OPTIONS[name], **options}
    result = jaxgeo.cv(TINY, models=name, splits=SPLITS, scores="mspe", **options)
    mean, terms = prior_averaging(name)
    buffers = result["buffers"] if "buffer" in options else [[]] * 3
    pairs = [(held, held + buffer) for held, buffer in zip(SPLITS, buffers, strict=True)]
    scores = result["models"][name]["scores"]
    exact = [exact_log_score(terms, *pair) for pair in pairs]
    print(np.round(scores["log_score"]["per_split"], 3), np.round(exact, 3))
    assert scores["log_score"]["per_split"] == pytest.approx(exact, abs=0.12)
    singly = [exact_log_score(terms, [row], out) for held, out in pairs for row in held]
    np.testing.assert_allclose(result.predictions()["log_score"], singly, atol=0.12)
    if name == "binomial":
        squares = mean * (1 - mean / SITES["size"].to_numpy()) + (mean - SITES["z"].to_numpy()) ** 2
        weights = [softmax(np.delete(terms, out, 1).sum(1)) for _, out in pairs]
        mspe = [w @ squares[:, held].mean(1) for w, held in zip(weights, SPLITS, strict=True)]
        assert scores["mspe"]["per_split"] == pytest.approx(mspe, rel=0.1)


@pytest.mark.long
def test_gamma_scores_match_an_average_of_normal_densities():
    """Given each row's gamma factor, log y is normal, so the field needs no draws."""
    rng, count, points = np.random.default_rng(0), 300_000, TINY[["x", "y"]].to_numpy()
    sill, nugget = rng.exponential(size=(2, count, 1, 1)) ** 2
    reach = 0.3 * np.median(pdist(points)) * rng.lognormal(0, 1.25, (count, 1, 1))
    matrix = sill * np.exp(-cdist(points, points) / reach) + nugget * np.eye(6) + 2.5**2
    y, shape = TINY["amount"].to_numpy(), rng.uniform(1, 12, (count, 1))
    eta = np.log(y / y.mean() / rng.gamma(shape, 1 / shape, (count, 6)))

    def log_evidence(held):
        rows = np.delete(np.arange(6), held)
        part, values = matrix[:, rows][:, :, rows], eta[:, rows, None]
        squares = (values * np.linalg.solve(part, values)).sum((1, 2))
        logs = -(np.linalg.slogdet(2 * np.pi * part)[1] + squares) / 2
        return logsumexp(logs) - np.log(y[rows]).sum()

    result = jaxgeo.cv(
        TINY, "amount", models="gamma", priors={"shape": "uniform(1,12)"}, splits=SPLITS,
        scores="log_score", sampler="nuts",
    )  # fmt: skip
    exact = np.array([log_evidence(held) for held in SPLITS]) - log_evidence([])
    found = result["models"]["gamma"]["scores"]["log_score"]["per_split"]
    assert found == pytest.approx(exact, abs=0.12)


@pytest.mark.parametrize("name", ["binomial", LONG_POISSON])
def test_kriging_matches_prior_averaging(name):
    mean, terms = prior_averaging(name)
    values, weights = mean[:, 6] / (3 if name == "binomial" else 1), softmax(terms.sum(1))
    levels = np.quantile(values, [0.2, 0.5], weights=weights, method="inverted_cdf")
    result = jaxgeo.krige(
        TINY, model=name, at=TARGET, quantiles=0.2, exceed=levels[1], **OPTIONS[name]
    )
    found = result.to_frame().iloc[0]
    assert found[["q0.2", "median"]].tolist() == pytest.approx(levels, rel=0.07)
    assert found.iloc[-1] == pytest.approx(0.5, abs=0.04)
    if name == "binomial":
        assert found["mean"] == pytest.approx(weights @ values, abs=0.02)
        assert "the probability in one trial" in repr(result)


@pytest.mark.long
@pytest.mark.parametrize(("surprise", "estimator"), [(0, "sir"), (6, "auto")])
def test_huge_counts_score_as_their_logarithms_do(surprise, estimator):
    """Counts near 10⁷ reveal η, so one integral over the sill gives the answer."""
    rng, n, splits = np.random.default_rng(0), 30, [[0, 1, 2], [3, 4, 5]]
    points = rng.random((n, 2))
    correlations = np.exp(-cdist(points, points) / 0.3)
    eta = rng.multivariate_normal(np.full(n, 16), 0.3 * correlations + 0.02 * np.eye(n))
    z = rng.poisson(np.exp(eta + surprise * (np.arange(n) == 0)))
    result = jaxgeo.cv(
        {"x": points[:, 0], "y": points[:, 1], "z": z}, "z", models="poisson", splits=splits,
        fix={"range": 0.3, "nugget": 0.02}, estimator=estimator, scores="log_score", sampler="nuts",
    )  # fmt: skip

    def log_evidence(rows):
        centred, part = np.log(z[rows] / z.mean()), correlations[np.ix_(rows, rows)]
        return logsumexp([
            stats.multivariate_normal.logpdf(
                centred, cov=sd**2 * part + 0.02 * np.eye(len(rows)) + 2.5**2
            ) - sd + np.log(sd)
            for sd in np.geomspace(0.05, 10, 150)
        ]) - np.log(z[rows]).sum()  # fmt: skip

    whole, found = np.arange(n), result["models"]["poisson"]
    exact = [log_evidence(np.delete(whole, held)) - log_evidence(whole) for held in splits]
    print(found["scores"]["log_score"]["per_split"], exact, found["diagnostics"])
    assert found["scores"]["log_score"]["per_split"] == pytest.approx(
        exact, abs=0.05 + surprise / 24
    )
    assert found["diagnostics"]["unreliable"] == []
    assert found["diagnostics"]["ess_min"] > 1000


@pytest.mark.long
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("name", "level"), [("poisson", 3.0), ("binomial", -1.0)])
def test_auto_agrees_with_mc(name, level):
    rng, n = np.random.default_rng(0), 40
    points, covariate = rng.random((n, 2)), rng.normal(size=n)
    eta = rng.multivariate_normal(level + covariate / 2, np.exp(-cdist(points, points) / 0.3))
    z = rng.poisson(np.exp(eta)) if name == "poisson" else rng.binomial(1, expit(eta))
    table = {"x": points[:, 0], "y": points[:, 1], "z": z, "c": covariate}
    auto, mc = (
        jaxgeo.cv(
            table, "z ~ c", models=name, splits=6, scores="crps", estimator=estimator, draws=500
        )
        for estimator in ("auto", "mc")
    )
    auto, mc = (result["models"][name] for result in (auto, mc))
    for score, tolerance in (("log_score", {"abs": 0.2}), ("crps", {"rel": 0.15})):
        values = [each["scores"][score]["per_split"] for each in (auto, mc)]
        print(name, score, np.round(values, 3))
        assert values[0] == pytest.approx(values[1], **tolerance)
    assert max(auto["diagnostics"]["rhat_max"], mc["diagnostics"]["rhat_max"]) < 1.05
    assert auto["diagnostics"]["unreliable"] == mc["diagnostics"]["unreliable"] == []


def by_nuts(name, rows, points, scales, rng):
    model = make_regression(name, rows, make_covariance(points, Correlation(), scales), scales)
    return sample(model, whole_data(model), Sampling("auto", 1, 400), rng.spawn(1))[0]


def by_propagation(name, rows, points, scales, rng):
    bare, windows = (
        make_regression(name, rows, Correlation(), scales),
        Windows.between(points, Correlation()),
    )
    model = LatentGaussian(bare.family, bare.design, bare.offset, bare.priors, windows)
    return sample_propagated(Mass.of(model), Sampling("auto", 2, 100), rng.spawn(1)[0])


@pytest.mark.long
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("posterior", [by_nuts, by_propagation])
@pytest.mark.parametrize("name", [*OPTIONS, "gamma"])
def test_ranks_of_the_truth_are_uniform(name, posterior):
    rng, scales, n = np.random.default_rng(0), unit_scales(2), 10
    points, design = rng.random((n, 2)), np.c_[np.ones(n), rng.uniform(-1, 1, n)]
    offset, trials = rng.normal(0, 0.5, n), np.array([1.0] * 6 + [3, 10, 50, 1000])
    ranks = []
    while len(ranks) < 200:
        truth = draw_scaled_prior(rng, ("sill", "nugget", "range"), 2)
        truth["beta"] = rng.normal(0, 2.5, 2)
        matrix = truth["sill"] * np.exp(-cdist(points, points) / truth["range"])
        truth["field"] = rng.multivariate_normal(np.zeros(n), matrix + truth["nugget"] * np.eye(n))
        eta = offset + design @ truth["beta"] + truth["field"]
        y = rng.binomial(trials.astype(int), expit(eta))
        if name in ("negative-binomial", "gamma"):
            truth["shape"] = shape = 4 * rng.lognormal(0, 2.5)
            with np.errstate(divide="ignore"):
                eta += np.log(rng.gamma(shape, 1 / shape, n))
        if name != "binomial":
            y = np.exp(np.minimum(eta, 30))
            y = y if name == "gamma" else rng.poisson(y)
        # Choosing data sets by their data alone leaves the ranks uniform.
        if y.max() <= 1e11 and (name != "gamma" or y.min() > 1e-30):
            rows = Rows(y * 1.0, design, offset, trials)
            ranks.append(ranks_of(truth, posterior(name, rows, points, scales, rng)))
    assert_uniform(ranks)
