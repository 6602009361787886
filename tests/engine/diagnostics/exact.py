"""Posteriors of small problems as weighted points, in NumPy and SciPy, with no MCMC."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import pdist, squareform

SILL, RANGE, NUGGET = 4.0, 30.0, 0.4


def field(n, seed, rise=0.0):
    """Gaussian data with mean 10, whose first row is raised."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, (2, n))
    covariance = SILL * np.exp(-distances({"x": x, "y": y}) / RANGE) + NUGGET * np.eye(n)
    z = 10 + np.linalg.cholesky(covariance) @ rng.normal(size=n)
    z[0] += rise
    return {"x": x, "y": y, "z": z}


def distances(data):
    return squareform(pdist(np.c_[data["x"], data["y"]]))


@dataclass
class Points:
    """Values of θ: c scale matrices, each with b means, and the log prior mass of each pair."""

    z: np.ndarray
    scales: np.ndarray
    means: np.ndarray
    log_prior: np.ndarray
    df: float | None = None

    def log_likelihood(self, dropped=()):
        kept = np.delete(np.arange(len(self.z)), list(dropped))
        matrix, k = self.scales[:, kept][:, :, kept], len(kept)
        residuals = self.z[kept, None] - self.means[:, None]
        quadratic = (residuals * np.linalg.solve(matrix, residuals)).sum(1)
        log_det = np.linalg.slogdet(matrix)[1][:, None]
        if self.df is None:
            return -(quadratic + log_det + k * np.log(2 * np.pi)) / 2
        constant = special.gammaln((self.df + k) / 2) - special.gammaln(self.df / 2)
        kernel = (self.df + k) * np.log1p(quadratic / self.df)
        return constant - (kernel + log_det + k * np.log(self.df * np.pi)) / 2

    def log_evidence(self, dropped=()):
        return special.logsumexp(self.log_prior + self.log_likelihood(dropped))

    def log_posterior(self, dropped=()):
        joint = self.log_prior + self.log_likelihood(dropped)
        return joint - special.logsumexp(joint)

    def kl(self, dropped, already=()):
        before, after = self.log_posterior(already), self.log_posterior([*already, *dropped])
        return (np.exp(before) * (before - after)).sum()

    def law(self, location, variance, known=0):
        if self.df is None:
            return stats.norm(location, np.sqrt(variance))
        return stats.t(self.df + known, location, np.sqrt(variance))

    def predictive(self, site):
        """Kriging from the other sites at each point, and the points' weights given those."""
        rest = np.delete(np.arange(len(self.z)), site)
        inverse, cross = (
            np.linalg.inv(self.scales[:, rest][:, :, rest]),
            self.scales[:, [site], rest[:, None]],
        )
        residuals = self.z[rest, None] - self.means[:, None]
        weights = inverse @ cross
        variance = self.scales[:, site, site, None] - (weights * cross).sum(1)
        if self.df is not None:
            quadratic = (residuals * (inverse @ residuals)).sum(1)
            variance = variance * (self.df + quadratic) / (self.df + len(rest))
        law = self.law(self.means + (weights * residuals).sum(1), variance, len(rest))
        return law, np.exp(self.log_posterior([site]))


def grid(data, df=None, *, free_range=True):
    """Quadrature over the mean, and over the range if it is free, under the paper's priors."""
    ranges = np.geomspace(0.05, 600, 70) if free_range else np.array([RANGE])
    rate = 2.3 / np.median(pdist(np.c_[data["x"], data["y"]]))
    scales = SILL * np.exp(-distances(data) / ranges[:, None, None])
    means = np.tile(np.linspace(-2, 22, 161), (len(ranges), 1))
    log_prior = (np.log(ranges) - rate * ranges)[:, None] - means**2 / 2e4
    return Points(data["z"], scales + NUGGET * np.eye(len(data["z"])), means, log_prior, df)


def glg_sample(data, count, seed, unmixed=None):
    """Weighted prior draws of `mixing` and δ, given δ = 1 at the site `unmixed` if there is one.

    The draws lean toward a large variance at site 0, where the posterior lies.
    """
    rng, n = np.random.default_rng(seed), len(data["z"])
    prior, wider = (stats.geninvgauss(0, 0.75 * 6, scale=k * 0.75 / 6) for k in (1, 1.4))
    mixing = wider.rvs((count, 1), random_state=rng)
    correlations, lean = np.exp(-distances(data) / RANGE), 0 if unmixed == 0 else -1.8
    white = rng.multivariate_normal(lean * correlations[0], correlations, count)
    log_delta = np.sqrt(mixing) * white - mixing / 2
    log_mass = prior.logpdf(mixing) - wider.logpdf(mixing) - lean * white[:, :1] + lean**2 / 2
    total = np.log(count)
    if unmixed is not None:
        log_delta -= log_delta[:, [unmixed]] * correlations[unmixed]
        log_mass += stats.norm.logpdf(0, -mixing / 2, np.sqrt(mixing))
        total += np.log(prior.expect(lambda v: stats.norm.pdf(0, -v / 2, np.sqrt(v))))
    roots = np.exp(-log_delta / 2)
    scales = SILL * correlations * roots[:, None] * roots[:, :, None] + NUGGET * np.eye(n)
    means = np.tile(np.linspace(2, 21, 20), (count, 1))
    log_prior = log_mass - total - means**2 / 2e4
    return Points(data["z"], scales, means, log_prior), log_delta
