"""The model in plain Python, written without the package's own helpers."""

from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np
from scipy import stats

from sklarma._models.polynomial.target import Prior, Target


def terms(degree, n_vars):
    return [
        term
        for d in range(1, degree + 1)
        for term in combinations_with_replacement(range(n_vars), d)
    ]


def size(order):
    degree, p, q = order
    return len(terms(degree, p)) + len(terms(degree, q))


def polynomial(coef, degree, inputs, clipped=None):
    """Sum the monomials; those that are not linear take ``clipped`` inputs."""
    clipped = inputs if clipped is None else clipped
    return sum(
        c * (inputs[term[0]] if len(term) == 1 else prod(clipped[j] for j in term))
        for c, term in zip(coef, terms(degree, len(inputs)), strict=True)
    )


def predict(target, order, coef, t, values, shocks):
    """Predict row ``t``. Each coefficient may be an array, for many models at once."""
    degree, p, q = order
    k = target.X.shape[1]
    split = k + len(terms(degree, p))
    lags = [
        sum(target.basis[i, j] * values[t - 1 - j] for j in range(i + 1))
        for i in range(p)
    ]
    clipped = [np.clip(lags[i], *target.box[:, i]) for i in range(p)]
    past = [shocks[t - 1 - j] if t > j else 0.0 for j in range(q)]
    return (
        target.X[t] @ coef[:k]
        + polynomial(coef[k:split], degree, lags, clipped)
        + polynomial(coef[split:], degree, past)
    )


def recursion(target, order, coef):
    """Return the predictions, the filled series and the weighted sum of squares."""
    n_lags = len(target.basis)
    values, shocks = list(target.y[:n_lags]), [0.0] * n_lags
    means, total = [], 0.0
    for t in range(n_lags, len(target.y)):
        mean = predict(target, order, coef, t, values, shocks)
        missing = np.isnan(target.y[t])
        resid = 0.0 if missing else target.y[t] - mean
        means.append(mean)
        values.append(mean if missing else target.y[t])
        shocks.append(target.gain[t] * resid)
        total = total + target.weight[t] * resid**2
    return means, values, total


def prior_groups(prior, order, n_fixed):
    """Return the degrees of freedom and the scales of each group, in sequence."""
    degree, p, q = order

    def higher(n_vars):
        powers = ([t.count(j) for j in set(t)] for t in terms(degree, n_vars)[n_vars:])
        return np.array([prod(map(factorial, each)) ** -0.5 for each in powers])

    units = [np.ones(n_fixed), prior.lag_scale[:p], higher(p), np.ones(q), higher(q)]
    groups = zip(prior.dof, prior.scale, units, strict=True)
    return [(dof, scale * unit) for dof, scale, unit in groups if len(unit)]


def log_prior(prior, order, coef):
    """Return the log prior density of each column of coefficients."""
    total, at = 0.0, 0
    for dof, scale in prior_groups(prior, order, len(coef) - size(order)):
        law = stats.multivariate_t(shape=np.diag(scale**2), df=dof)
        total = total + law.logpdf(coef[at : at + len(scale)].T)
        at += len(scale)
    return total


def draw_prior(prior, order, n_fixed, rng):
    """Draw a variance for each group, and then its normal coefficients."""
    return np.concatenate(
        [
            scale * rng.standard_normal(len(scale)) * np.sqrt(dof / rng.chisquare(dof))
            for dof, scale in prior_groups(prior, order, n_fixed)
        ]
    )


def invertible(order, coef):
    degree, _, q = order
    linear = coef[len(coef) - len(terms(degree, q)) :][:q]
    return bool(np.all(np.abs(np.roots([1, *linear])) < 1))


def plain_target(y, n_lags):
    """Pose a series as it is, under a proper prior that does not depend on it."""
    prior = Prior(
        dof=np.array([5.0, 6.0, 4.0, 7.0, 3.0]),
        scale=np.array([0.5, 0.4, 0.2, 0.5, 0.15]),
        lag_scale=0.8 ** np.arange(n_lags),
        noise_shape=4.0,
        noise_rate=3.0,
    )
    ones = np.ones(len(y))
    box = np.array([[-3.0], [3.0]]) * np.ones(n_lags)
    return Target(y, ones[:, None], ones, ones, np.eye(n_lags), box, prior, 0 * ones)
