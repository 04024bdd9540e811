"""The bank in plain Python, by normal equations, for rows without gaps."""

import numpy as np
from scipy import special, stats

SLACK = np.exp(0.25)


class Regression:
    """One order. ``gram`` has the sums of products of [regressors, targets]."""

    def __init__(self, p, q, m, k, centre):
        self.p, self.q, self.m, self.fixed = p, q, m, centre + k
        self.d = d = self.fixed + m * (p + q)
        self.prior = np.eye(d, d + m)
        if p:
            self.prior[self.fixed : self.fixed + m, d:] = 0.8 * np.eye(m)
        self.ridge = np.r_[[0.01] * centre, np.ones(d - centre)]
        self.gram = self.prior.T * self.ridge @ self.prior
        self.values, self.residuals = np.zeros(m * p), np.zeros(m * q)
        self.scale, self.shock_squares, self.count = np.ones(m), np.zeros(m), 0.0
        self.drops = 0

    def solve(self, right):
        return np.linalg.solve(self.gram[: self.d, : self.d], right)

    @property
    def theta(self):
        return self.solve(self.gram[: self.d, self.d :]).T

    @property
    def sums(self):
        return (
            self.gram[self.d :, self.d :] - self.theta @ self.gram[: self.d, self.d :]
        )

    @property
    def sigma(self):
        return (self.sums + np.diag(self.scale)) / (self.count + 1)

    def learn(self, z, y, shock, forgetting, counts):
        row = np.r_[z, y]
        self.gram = forgetting * (self.gram + np.outer(row, row))
        self.ridge *= forgetting
        self.shock_squares = forgetting * (self.shock_squares + shock**2)
        if counts:
            self.count = forgetting * (self.count + 1)

    def shift(self, y, residual):
        self.values = np.r_[y, self.values][: len(self.values)]
        self.residuals = np.r_[residual, self.residuals][: len(self.residuals)]

    def hold(self, targets):
        off = (self.ridge >= SLACK * targets) | (targets >= SLACK * self.ridge)
        change = off * np.maximum(targets - self.ridge, -self.ridge / 2)
        self.gram += self.prior.T * change @ self.prior
        self.ridge += change
        noise = self.sums.diagonal() + self.scale
        if self.q and (self.shock_squares > 4 * noise).any():
            late = np.arange(self.d - self.m * self.q, self.d)
            self.gram[late], self.gram[:, late] = 0, 0
            self.gram[late, late] = self.ridge[late]
            self.shock_squares[:], self.residuals[:] = 0, 0
            self.drops += 1


def rescale_prior(model, rows, weights, centre, known):
    """Set the prior from the noise, and the moments of the standardised rows."""
    m = model.m
    level = np.average(rows**2, axis=0, weights=weights)
    variance = level - centre * np.average(rows, axis=0, weights=weights) ** 2
    if not known and model.count and rows.any():
        model.scale = model.sums.diagonal() / model.count
    scale = model.scale
    constant = 0.01 * (scale / np.maximum(level[:m], scale)).min()
    share = 0.25 * (scale / np.maximum(variance[:m], scale)).min()
    x_variance = variance[m:] if rows.any() else np.ones(len(level) - m)
    lags = np.tile(2 * max(m, 2) * scale, model.p + model.q)
    model.hold(np.r_[[constant] * centre, share * x_variance, lags])


def probabilities(models, evidence, n):
    logs = evidence - [model.m * (max(model.p - 1, 0) + model.q) for model in models]
    for f, model in enumerate(models[1:], start=1):
        terms = model.fixed if (model.p, model.q) == (1, 0) else model.d
        if n - model.p <= terms:
            logs[f] = -np.inf
    return special.softmax(logs)


def run(y, X, max_p, max_q, centre=True, forgetting=1.0, noise_cov=None):
    """Return the regressions, the probabilities, and the pooled one-step results."""
    (n, m), k, known = y.shape, X.shape[1], noise_cov is not None
    rows = np.hstack([y, X])
    origin = rows[0] * centre
    unit = np.abs(rows[int(centre)] - origin)
    if known:
        unit[:m] = np.sqrt(np.diag(noise_cov))
        noise_cov = noise_cov / np.outer(unit[:m], unit[:m])
    rows = (rows - origin) / unit
    grid = [(p, q) for p in range(max_p + 1) for q in range(max_q + 1)]
    models = [Regression(p, q, m, k, centre) for p, q in grid]
    evidence, path, means, densities = np.zeros(len(grid)), [], [], []
    for t in range(n):
        now, df = rows[t, :m], max(models[0].count + 1, 3)
        scores, guesses = np.zeros(len(grid)), np.zeros((len(grid), m))
        for f, model in enumerate(models):
            z = np.r_[[1.0] * centre, rows[t, m:], model.values, model.residuals]
            widening = 1 + (t > 0) * z @ model.solve(z)
            guesses[f] = model.theta @ z
            error = now - guesses[f]
            if known:
                law = stats.multivariate_normal(cov=widening * noise_cov)
            else:
                law = stats.multivariate_t(shape=widening * model.sigma, df=df)
            scores[f] = law.logpdf(error)
            if model.p >= max(t, 1):
                scores[f] = scores[grid.index((max(t - 1, 0), 0))]
            if t >= model.p:
                shock = error / np.sqrt(widening * (1 + z @ model.solve(z)))
                model.learn(z, now, shock, forgetting, t > model.p or not centre)
            model.shift(now, error / widening)
            ages = np.arange(t, -1, -1)
            rescale_prior(model, rows[: t + 1], forgetting**ages, centre, known)
        weights = probabilities(models, evidence, t)
        means.append(origin[:m] + unit[:m] * (weights @ guesses))
        densities.append(special.logsumexp(scores, b=weights) - np.log(unit[:m]).sum())
        evidence = forgetting * evidence + scores
        evidence = np.maximum(
            evidence - evidence.max(), -20 if forgetting < 1 else -1e300
        )
        path.append(probabilities(models, evidence, t + 1))
    return models, np.array(path), np.array(means), np.array(densities)
