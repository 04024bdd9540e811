"""The sampler returns the prior, matches integration, and has uniform ranks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from sklarma import PolynomialARMA
from sklarma._data.grid import Data
from sklarma._mcmc.chains import RunLength
from sklarma._models.polynomial import posterior
from sklarma._models.polynomial.fitting import Setup
from sklarma._models.polynomial.laplace import Fitter, ModelFit
from sklarma._models.polynomial.posterior import sample
from sklarma._models.polynomial.proposals import Proposals
from sklarma._models.polynomial.sampler import Chain
from sklarma._models.polynomial.search import search
from sklarma._models.polynomial.terms import Order, Space
from sklarma.datasets import make_polynomial_arma

from . import twins


def rough_proposals(space, models):
    """Proposals that are off centre, correlated and unequally likely."""
    fits = []
    for i, order in enumerate(models):
        k = 1 + order.n_terms
        root = 3 * np.eye(k) + np.eye(k, k=1)
        fits.append(ModelFit(order, np.full(k, 0.05), root, 0.0, -0.2 * i, 1, True))
    return Proposals.of(fits, space, 8)


def run(chain, n_steps, moves=4):
    models, sigma2 = np.empty(n_steps, dtype=np.intc), np.empty(n_steps)
    coef = np.zeros((n_steps, 11))
    chain.run(moves, models, sigma2, coef)
    return models, sigma2, coef


@pytest.mark.parametrize(
    ("shares", "fitted"),
    [
        ((0.55, 0.1), slice(None)),
        ((0.0, 0.6), slice(1)),
        ((0.4, 0.3), slice(0, None, 2)),
    ],
    ids=["usual", "births only", "half fitted"],
)
def test_without_data_it_returns_the_prior(shares, fitted):
    target = twins.plain_target(np.zeros(2), 2)
    space, prior = Space.up_to(Order(2, 2, 2)), target.prior
    proposals = rough_proposals(space, space.models[fitted])
    rng = np.random.default_rng(0)
    chain = Chain(target.recursion(), space, prior, proposals, 0, rng, shares)
    models, sigma2, coef = run(chain, 20_000, moves=40)

    weights = np.exp(-space.orders.sum(axis=1))
    assert_allclose(np.bincount(models) / 20_000, weights / weights.sum(), atol=0.012)
    noise = stats.invgamma(prior.noise_shape, scale=prior.noise_rate)
    assert stats.kstest(sigma2, noise.cdf).statistic < 0.015
    for order in [(2, 1, 0), (2, 0, 1), (1, 2, 1)]:
        drawn = iter(coef[models == space.index[order]].T)
        for dof, scales in twins.prior_groups(prior, order, 1):
            for scale in scales:
                law = stats.t(dof, scale=scale)
                assert stats.kstest(next(drawn), law.cdf).pvalue > 1e-4


@pytest.fixture(scope="module")
def integrated():
    """A short series, with the probabilities of its seven models by Sobol points."""
    y = make_polynomial_arma(25, random_state=0)
    setup = Setup.of(Data(y, np.empty((25, 0))), Order(2, 1, 1))
    target, evidence = setup.target, {}
    prior, law = target.prior, stats.t(3, scale=0.35)
    for order in setup.space.models:
        points = stats.qmc.Sobol(1 + order.n_terms, seed=0).random_base2(16).T
        coef = law.ppf(np.linspace(0, 1, 8193)[1::2])[(4096 * points).astype(int)]
        with np.errstate(over="ignore", invalid="ignore"):
            squares = twins.recursion(target, order, coef)[2]
        allowed = np.isfinite(squares)
        if order.q:
            allowed &= np.abs(coef[1 + order.n_ar]) < 1
        log_value = (
            twins.log_prior(prior, order, coef)
            - (prior.noise_shape + 24 / 2) * np.log(prior.noise_rate + squares / 2)
            - law.logpdf(coef).sum(axis=0)
        )
        evidence[order] = special.logsumexp(log_value[allowed]) - sum(order)
    return y, dict(zip(evidence, special.softmax(list(evidence.values())), strict=True))


@pytest.mark.parametrize("tuned", [False, True])
def test_order_probabilities_match_integration(integrated, tuned, monkeypatch):
    y, expected = integrated
    monkeypatch.setattr(posterior, "_WARM_UP_ROUNDS", (100, 200) if tuned else ())
    model = PolynomialARMA(
        max_degree=2,
        max_p=1,
        max_q=1,
        target_ess=20_000,
        max_iter=10**5,
        random_state=0,
    )
    found = model.fit(y).order_probabilities_[list(expected)]
    assert sorted(expected.values())[-4] > 0.05
    assert_allclose(found, list(expected.values()), atol=0.01)


def draw_series(space, n, rng):
    """Draw from the prior. Refusing a series for its size leaves posteriors alone."""
    blank = twins.plain_target(np.zeros(n), 2)
    prior = blank.prior
    while True:
        model = rng.choice(len(space.orders), p=np.exp(space.log_prior))
        order = space.models[model]
        coef = twins.draw_prior(prior, order, 1, rng)
        sigma2 = prior.noise_rate / rng.gamma(prior.noise_shape)
        shocks = np.append([0, 0], np.sqrt(sigma2) * rng.standard_normal(n - 2))
        y = np.zeros(n)
        for t in range(2, n):
            y[t] = twins.predict(blank, order, coef, t, y, shocks) + shocks[t]
        if twins.invertible(order, coef) and np.abs(y).max() < 50:
            return replace(blank, y=y), model, coef, sigma2


@pytest.mark.slow
def test_true_values_have_uniform_ranks():
    rng = np.random.default_rng(0)
    space = Space.up_to(Order(2, 2, 2))
    # Uniform, so that the large models are drawn often.
    space = replace(space, log_prior=np.full(17, -np.log(17)))
    ranks = []
    for _ in range(300):
        target, model, coef, sigma2 = draw_series(space, 30, rng)
        fits = search(Fitter(target, None), space)
        draws, _ = sample(target, space, fits, RunLength(2, 2000, 200), rng)
        pairs = [
            *zip(space.orders[draws.model.ravel()].T, space.orders[model], strict=True),
            (draws.sigma2, sigma2),
            (draws.packed[draws.offset], coef[0]),
        ]
        size = 1 + np.array([order.n_terms for order in space.models])[draws.model]
        pairs.append((draws.packed[draws.offset + size - 1], coef[-1]))
        ranks.append(
            [np.mean(d < x) + rng.random() * np.mean(d == x) for d, x in pairs]
        )
    p_values = [
        stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)
    ]
    assert min(p_values) > 0.01 / len(p_values)


def small_chain(start=0, **changes):
    target = twins.plain_target(np.random.default_rng(0).standard_normal(30), 2)
    space = Space.up_to(Order(2, 2, 2))
    proposals = replace(rough_proposals(space, space.models), **changes)
    rng = np.random.default_rng(1)
    return Chain(target.recursion(), space, target.prior, proposals, start, rng)


def test_slicing_a_run_changes_nothing():
    whole, chain = run(small_chain(), 100), small_chain()
    for expected, *parts in zip(whole, run(chain, 37), run(chain, 63), strict=True):
        assert_array_equal(np.concatenate(parts), expected)


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="start must be"):
        small_chain(start=17)
    with pytest.raises(ValueError, match="not of its model's size"):
        small_chain(normals={0: (np.zeros(1), np.eye(1))})
    with pytest.raises(ValueError, match="do not fit the free"):
        small_chain(normals={0: (np.zeros(1), np.eye(2))})
    with pytest.raises(ValueError, match="an entry for each model"):
        small_chain(chance=np.ones(18), dof=np.ones(18))
    with pytest.raises(ValueError, match="needs 11 columns"):
        small_chain().run(1, np.empty(1, np.intc), np.empty(1), np.empty((1, 3)))
