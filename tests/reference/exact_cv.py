"""Remake the values of `exact_cv.json` from its cases, with no MCMC and no code of jaxgeo's.

    python -m tests.reference.exact_cv [CASE ...] > remade.json

A log score is log f(y_T) − log f(y). Under the `paper` priors β integrates in closed form. For the
Gaussian and Student-t models three variables remain, which are summed on a grid: log φ, log σ², and
either log τ² or the log of the t's Gamma variable w. The other scores are means over draws from
that grid. For GLG both densities come from importance sampling, with a standard error.
"""

import json
import sys
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from scipy.special import logsumexp, softmax

from tests.support import data_path, reference

BETA_VARIANCE, RANGE_RATE = 1e4, 2.3
COARSE, FINER, DEPTH = 0.6, 4, 25
DRAWS, GLG_BATCHES = 20_000, 100
FORMULAS = {
    "rainfall ~ 1": lambda t: (t.rainfall, [np.ones(len(t))]),
    "log(zinc) ~ sqrt(dist)": lambda t: (np.log(t.zinc), [np.ones(len(t)), np.sqrt(t.dist)]),
}


def log_variance_prior(log_variance):
    """Of a variance's logarithm, up to a constant, if its inverse is Gamma(0.1, 0.1)."""
    return -0.1 * log_variance - 0.1 * np.exp(-log_variance)


class Case:
    def __init__(self, case):
        table = pd.read_csv(data_path(case["data"]))
        y, columns = FORMULAS[case["formula"]](table)
        self.y, self.design, self.fix = np.array(y, float), np.column_stack(columns), case["fix"]
        points = table[case["coords"]].to_numpy(float)
        self.distances, self.mean_range = (
            cdist(points, points),
            np.median(pdist(points)) / RANGE_RATE,
        )
        self.df, self.rows = self.fix.get("df"), np.arange(len(table))
        self.ranges = self.mean_range * np.exp(np.arange(-14, 3.6, 0.2))
        third = np.arange(-9, 18, COARSE) if "nugget" not in self.fix else [0.0]
        third = np.arange(-12, 4, COARSE) if self.df else third
        self.cells = np.array(list(product(np.arange(-9, 22, COARSE), third)))
        inside = (np.arange(FINER) + 0.5) * COARSE / FINER - COARSE / 2
        self.inside = np.array(list(product(inside, inside if len(third) > 1 else [0.0])))

    def variances(self, nodes):
        """σ², τ², w and the log prior at each node."""
        log_sill, third = nodes.T
        sill, prior, one = np.exp(log_sill), log_variance_prior(log_sill), np.ones(len(nodes))
        if "nugget" not in self.fix:
            return sill, np.exp(third), one, prior + log_variance_prior(third)
        prior = prior + (self.df or 0) / 2 * (third - np.exp(third))
        return sill, self.fix["nugget"] * one, np.exp(third), prior

    def spectrum(self, rows, phi):
        values, vectors = np.linalg.eigh(np.exp(-self.distances[np.ix_(rows, rows)] / phi))
        return values.clip(0), vectors, vectors.T @ self.design[rows], vectors.T @ self.y[rows]

    def at(self, nodes, spectrum):
        """log f(y, θ) at each node, less φ's prior; and β's posterior mean and precision there."""
        (sill, nugget, w, prior), (values, _, x, y) = self.variances(nodes), spectrum
        weights, p = w[:, None] / (np.outer(sill, values) + nugget[:, None]), x.shape[1]
        precision = np.tensordot(weights, x[:, :, None] * x[:, None], 1) + np.eye(p) / BETA_VARIANCE
        pull = weights @ (x * y[:, None])
        mean = np.linalg.solve(precision, pull[..., None])[..., 0]
        terms = np.linalg.slogdet(BETA_VARIANCE * precision)[1] - np.log(weights).sum(1)
        terms += len(y) * np.log(2 * np.pi) + weights @ y**2 - (pull * mean).sum(1)
        return prior - terms / 2, mean, precision

    def grid(self, rows):
        """(φ, spectrum, nodes, log f(y, θ)) for each φ, finely wherever there is any mass."""
        spectra = [self.spectrum(rows, phi) for phi in self.ranges]
        priors = np.log(self.ranges) - self.ranges / self.mean_range
        rough = np.array([self.at(self.cells, one)[0] for one in spectra]) + priors[:, None]
        found = []
        for phi, one, prior, heights in zip(self.ranges, spectra, priors, rough, strict=True):
            nodes = (self.cells[heights > rough.max() - DEPTH, None] + self.inside).reshape(-1, 2)
            found.append((phi, one, nodes, self.at(nodes, one)[0] + prior))
        return found

    def replicates(self, held, rows, phi, spectrum, nodes, rng):
        """y_rep − y_V and its Mahalanobis length, for a draw of β and y_rep at each node."""
        (sill, nugget, w, _), (values, vectors, x, y) = self.variances(nodes), spectrum
        _, mean, precision = self.at(nodes, spectrum)
        noise = rng.normal(size=mean.shape)[..., None]
        beta = mean + np.linalg.solve(np.linalg.cholesky(precision).mT, noise)[..., 0]
        residual, diagonal = y - beta @ x.T, np.outer(sill, values) + nugget[:, None]
        cross = np.exp(-self.distances[np.ix_(held, rows)] / phi) @ vectors
        gain = sill[:, None, None] * cross / diagonal[:, None]
        spread = np.exp(-self.distances[np.ix_(held, held)] / phi) - gain @ cross.T
        spread = sill[:, None, None] * spread + nugget[:, None, None] * np.eye(len(held))
        centre = beta @ self.design[held].T + (gain @ residual[..., None])[..., 0] - self.y[held]
        root, noise = np.linalg.cholesky(spread), rng.normal(size=centre.shape)
        errors = centre + (root @ noise[..., None])[..., 0] / np.sqrt(w)[:, None]
        squares = (np.linalg.solve(root, errors[..., None]) ** 2).sum((1, 2))
        if self.df:
            squares *= (self.df + len(y)) / (self.df + (residual**2 / diagonal).sum(1))
        return errors, np.sqrt(squares)

    def scores(self, held, log_whole, rng):
        rows = np.setdiff1d(self.rows, held)
        grid = self.grid(rows)
        masses = np.array([logsumexp(np.append(heights, -np.inf)) for *_, heights in grid])
        parts = [
            self.replicates(held, rows, phi, one, rng.choice(nodes, k, p=softmax(heights)), rng)
            for (phi, one, nodes, heights), k in zip(
                grid, rng.multinomial(DRAWS, softmax(masses)), strict=True
            )
            if k
        ]
        errors, lengths = map(np.concatenate, zip(*parts, strict=True))
        low, high = np.quantile(errors, [0.025, 0.975], axis=0)
        return {
            "log_score": logsumexp(masses) - log_whole,
            "mspe": np.mean(errors**2),
            "interval_score": np.mean(high - low + 40 * (low.clip(0) - high.clip(None, 0))),
            "mahalanobis": lengths.mean(),
        }

    def glg_batch(self, splits, rng, size=10_000):
        """Estimates of log f(y) and of each log f(y_T). Only σ² is not drawn from its prior."""
        n, proposal = len(self.y), stats.t(5, np.log(self.y.var()) - 0.5, 1)
        log_sill = proposal.rvs(size, random_state=rng).clip(-30, 30)
        mixing = stats.geninvgauss(0, 0.75 * 6, scale=0.75 / 6).rvs((size, 1), random_state=rng)
        near = np.exp(-self.distances / rng.exponential(self.mean_range, (size, 1, 1)))
        field = (np.linalg.cholesky(near) @ rng.normal(size=(size, n, 1)))[..., 0]
        sd = np.exp((log_sill[:, None] + mixing / 2 - np.sqrt(mixing) * field) / 2)
        matrix = sd[:, :, None] * near * sd[:, None] + self.fix["nugget"] * np.eye(n)
        inverse = np.linalg.inv(matrix + BETA_VARIANCE * self.design @ self.design.T)
        pull = inverse @ self.y

        def log_normal(rows):
            """log f(y_rows | the other rows, θ)."""
            block, g = inverse[:, rows][:, :, rows], pull[:, rows]
            squares = (g * np.linalg.solve(block, g[..., None])[..., 0]).sum(1)
            return (np.linalg.slogdet(block / (2 * np.pi))[1] - squares) / 2

        whole = log_normal(self.rows) + log_variance_prior(log_sill) - proposal.logpdf(log_sill)
        return logsumexp([whole, *(whole - log_normal(held) for held in splits)], axis=1)


def remake(case):
    """The scores of each of a case's splits."""
    model, rng = Case(case), np.random.default_rng(0)
    if case["model"] == "glg":
        batches = np.array([model.glg_batch(case["splits"], rng) for _ in range(GLG_BATCHES)])
        totals, shares = logsumexp(batches, axis=0), softmax(batches, axis=0)
        errors = np.sqrt(((shares[:, 1:] - shares[:, :1]) ** 2).sum(0))
        return {"log_score": totals[1:] - totals[0], "log_score_error": errors}
    log_whole = logsumexp(np.concatenate([heights for *_, heights in model.grid(model.rows)]))
    found = [model.scores(held, log_whole, rng) for held in case["splits"]]
    return {score: np.array([one[score] for one in found]) for score in found[0]}


if __name__ == "__main__":
    cases = reference("exact_cv")
    remade = {
        name: cases[name] | {"per_split": remake(cases[name])} for name in sys.argv[1:] or cases
    }
    print(json.dumps(remade, default=lambda values: values.round(4).tolist()))
