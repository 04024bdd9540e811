"""The sampler returns the prior, matches quadrature, and has uniform ranks."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sklarma._mcmc.chains import RunLength
from sklarma._models.arima.prior import DEFAULT
from sklarma._sarima import posterior
from sklarma._sarima.density import Density
from sklarma._sarima.prior import Prior, order_weights
from sklarma._sarima.target import Space
from sklarma._sarima.vector import HEADER, SCALE, SCORE, to_pacf
from sklarma._statespace.seasons import Seasons
from sklarma.datasets import make_arima

from .twins import covariance, make_row, target_of

# The default, and one with mostly local moves, whose errors jumps would hide.
MIXES = [posterior._MIX, (0.02, 0.1, 0.3, 0.4, 0.2)]


def sample(target, prior, ess, seed=0):
    run = RunLength(8, 400_000, ess)
    found = posterior.sample_posterior(target, run, np.random.default_rng(seed), prior)
    assert not found.convergence.problem
    return found.points.reshape(-1, target.offsets[-1])


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("prior", [Prior(), DEFAULT], ids=["flat", "default"])
def test_without_the_likelihood_it_returns_the_prior(prior, mix, monkeypatch):
    monkeypatch.setattr(posterior, "_MIX", mix)
    space = Space((3, 2, 2, 1), (0, 1, 2), (0, 1), Seasons(4), "auto")
    target = target_of(make_arima(24, random_state=0), space, prior)
    rows = sample(replace(target, prior_only=True), prior, 8000)
    exact = special.softmax(target.model_prior)
    for axis, field in enumerate([4, 5, 0, 1, 2, 3]):
        expected = exact.sum(axis=tuple(k for k in range(6) if k != axis))
        found = np.bincount(rows[:, field].astype(int), minlength=len(expected))
        assert_allclose(found / len(rows), expected, atol=0.02)
    if prior == Prior():
        pacf = to_pacf(rows[rows[:, 0] > 1, HEADER + 1])
        assert stats.kstest(pacf, stats.uniform(-1, 2).cdf).statistic < 0.03


def quadrature(target, fields):
    """Integrate one order's density over its coefficients."""
    nodes, weights = special.roots_legendre(24)
    p, q, P, Q, d, D, scale = fields
    row = make_row(target, [[0] * k for k in (p, q, P, Q)], d, D, scale)
    places = [at for at, k in zip(target.offsets, (p, q, P, Q), strict=False) if k]
    picks = np.array(list(product(range(24), repeat=len(places))), dtype=int)
    rows = np.tile(row, (len(picks), 1))
    rows[:, places] = nodes[picks]
    Density(target).evaluate(rows)
    return special.logsumexp(rows[:, SCORE] + np.log(weights[picks]).sum(axis=1))


@pytest.mark.parametrize("mix", MIXES)
def test_order_probabilities_match_quadrature(mix, monkeypatch):
    monkeypatch.setattr(posterior, "_MIX", mix)
    prior = replace(DEFAULT, tempering=1, scales=(0, 0, 0))
    y = 10 + make_arima(30, ar=[0.7], ma=[0.3], random_state=1)
    space = Space((1, 1, 0, 1), (0, 1), (0, 1), Seasons(3), "auto", (1.0, 0.0))
    target = target_of(y, space, prior)
    models = list(product((0, 1), (0, 1), (0,), *[(0, 1)] * 4))
    expected = special.softmax([quadrature(target, fields) for fields in models])
    rows = sample(target, prior, 8000)[:, : SCALE + 1]
    found = [(rows == fields).all(axis=1).mean() for fields in models]
    assert expected.max() < 0.5
    assert_allclose(found, expected, atol=0.015)


@pytest.mark.slow
def test_true_values_have_uniform_ranks():
    rng = np.random.default_rng(0)
    prior = Prior(further=(-1, -1, 0, 0), drift=((0.5, 0), (0.5, 0.3)))
    space = Space((2, 2, 1, 1), (1,), (0,), Seasons(4), "auto")
    odds = special.softmax(order_weights(prior, space.limits)[1, 0])
    blank = target_of(rng.standard_normal(41), space, prior)
    ranks = []
    for _ in range(300):
        orders = np.unravel_index(rng.choice(odds.size, p=odds.ravel()), odds.shape)
        truth = make_row(blank, [rng.uniform(-1, 1, k) for k in orders], d=1)
        cov = covariance(blank, truth, 40) + rng.choice([0, 0.3])
        steps = np.linalg.cholesky(cov) @ rng.standard_normal(40)
        target = target_of(np.r_[0, steps.cumsum()], space, prior)
        run = RunLength(8, 5000, 200)
        found = posterior.sample_posterior(target, run, rng, prior)
        columns = [0, 1, 2, 3, *blank.offsets[:4]]
        draws = found.points.reshape(-1, len(truth))[:, columns]
        below, tied = (
            (draws < truth[columns]).mean(0),
            (draws == truth[columns]).mean(0),
        )
        ranks.append(below + rng.random(8) * tied)
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.01 / 8
