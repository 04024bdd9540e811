"""The sampler returns its prior, matches integration, and has uniform ranks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from sklarma._mcmc.chains import RunLength
from sklarma._models.indicator.likelihood import Likelihood
from sklarma._models.indicator.posterior import ladder, sample
from sklarma._models.indicator.sampler import Chain
from sklarma._models.indicator.search import fit_strata
from sklarma._models.indicator.target import Prior, Space, Target
from sklarma._numerics.polynomials import ar_to_pacf, pacf_to_ar

from . import twins

PRIOR = Prior(df=8.0, squares=8.0, slope_std=0.7)


def grid(max_p, max_q):
    return tuple((p, q) for p in range(max_p + 1) for q in range(max_q + 1))


def run(target, n_steps):
    length = RunLength(16, n_steps, target_ess=1e9)
    return sample(target, fit_strata(target), length, np.random.default_rng(0))[0]


def assert_mean(values, expected):
    """Within four standard errors, from the scatter of the independent chains.

    Without data every swap is taken and walkers come round periodically, which an
    effective sample size would miss.
    """
    means = values.mean(axis=1)
    assert abs(means.mean() - expected) < 4 * stats.sem(means) < 0.04


def test_without_data_it_returns_the_prior():
    y = np.r_[0.3, -0.5, 0.2, np.nan]
    draws = run(Target(y, np.ones((4, 1)), Space(grid(3, 3), 0.4), PRIOR), 4000)
    for order in grid(3, 3):
        assert_mean((draws.orders == order).all(axis=-1), 1 / 16)
    assert_mean(draws.gated, 0.4 * 3 / 4)
    for level in (0.1, 0.5, 0.9):
        assert_mean(draws.rate < level, 0.3 * level)
        assert_mean(draws.points[..., 0] < 0.7 * stats.norm.ppf(level), level)
        assert_mean(8 / draws.sigma2 < stats.chi2.ppf(level, 8), level)
        for side, coef in enumerate([draws.points[..., 1:4], -draws.points[..., 4:7]]):
            for lag, pacf in enumerate(np.moveaxis(ar_to_pacf(coef), -1, 0)):
                present = draws.orders[..., side] > lag
                assert_mean(present & (pacf < 2 * level - 1), level * (3 - lag) / 4)


def test_model_probabilities_match_integration():
    x = twins.simulate(np.random.default_rng(3).normal(size=21), [0.3], [0.8], 0.8)
    target = Target(x, np.empty((21, 0)), Space(grid(1, 1), 0.5), PRIOR)
    draws = run(target, 1500)

    # The prior's quasi-random points; the noise variance is not integrated by hand.
    u = stats.qmc.Sobol(4, seed=0).random(2**17).T
    sigma2 = 8 / special.chdtri(8, u[0])
    radius = np.sqrt(sigma2) * stats.norm.isf(u[1] / 2)
    evidence, mean_b = {}, {}
    for p, q, gated in [*((p, q, 0) for p, q in grid(1, 1)), (0, 1, 1), (1, 1, 1)]:
        a, b = p * (2 * u[2] - 1), q * (2 * u[3] - 1)
        shock = through = squares = 0
        for t in range(1, len(x)):
            gate = np.abs(shock) >= gated * radius
            shock = x[t] - a * x[t - 1] - b * through
            through, squares = gate * shock, squares + shock**2
        likelihood = sigma2**-10 * np.exp(-squares / sigma2 / 2)
        evidence[p, q, gated] = likelihood.mean() * (0.5 if q else 1)
        mean_b[p, q, gated] = np.average(b, weights=likelihood)
    total = sum(evidence.values())
    for (p, q, gated), value in evidence.items():
        here = (draws.orders == (p, q)).all(axis=-1) & (draws.gated == gated)
        assert_mean(here, value / total)
    expected = sum(evidence[model] * mean_b[model] for model in evidence) / total
    assert_mean(draws.points[..., 1], expected)


@pytest.mark.slow
def test_true_values_have_uniform_ranks():
    rng, space, n, ranks = np.random.default_rng(0), Space(grid(1, 2), 0.7), 40, []
    for seed in range(400):
        p, q = space.orders[rng.integers(len(space.orders))]
        ar, ma = rng.uniform(-1, 1, p), -pacf_to_ar(rng.uniform(-1, 1, q))
        sigma, mean = np.sqrt(8 / rng.chisquare(8)), 0.7 * rng.normal()
        radius = sigma * abs(rng.normal()) * (q > 0 and rng.random() < 0.7)
        # The first value is conditioned on, so it must say nothing of the parameters.
        x = np.append(0, twins.simulate(sigma * rng.normal(size=n), ar, ma, radius))
        x -= mean * ar.sum() ** np.arange(n + 1)
        target = Target(mean + x, np.ones((n + 1, 1)), space, PRIOR)
        length = RunLength(2, 4000, 100)
        draws, _ = sample(target, fit_strata(target), length, rng.spawn(1)[0])
        truth = np.r_[
            mean, ar, [0] * (1 - p), ma, [0] * (2 - q), radius, sigma**2, p, q
        ]
        table = np.dstack([draws.points, draws.sigma2, draws.orders]).reshape(-1, 8)
        ties = np.random.default_rng(seed).random(8) * np.mean(table == truth, axis=0)
        ranks.append(np.mean(table < truth, axis=0) + ties)
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.01 / 8


@pytest.fixture(scope="module")
def pieces():
    x = twins.simulate(np.random.default_rng(0).normal(size=50), [0.5], [0.5], 1)
    x[20] = np.nan
    target = Target(x, np.ones((50, 1)), Space(grid(2, 1), 0.5))
    return target, fit_strata(target)


def chain_of(target, strata):
    likelihood = Likelihood(target.y, target.X, 2, 1, strata.scale)
    rng = np.random.default_rng(0)
    return Chain(likelihood, strata, target.prior, ladder(48, 4, 0), 100, rng)


def test_slicing_does_not_change_a_chain(pieces):
    whole, sliced = chain_of(*pieces), chain_of(*pieces)
    whole.advance(90)
    for n_steps in (1, 30, 59):
        sliced.advance(n_steps)
    assert_array_equal(whole.trace.draws(0), sliced.trace.draws(0))


def test_every_draw_belongs_to_its_stratum(pieces):
    target, strata = pieces
    chain = chain_of(target, strata)
    chain.advance(100)
    for *point, _, stratum in chain.trace.draws(0):
        low, high = strata.bounds[int(stratum)]
        assert low <= point[-1] <= high
        free = target.free(*strata.orders[int(stratum)])
        assert_allclose(np.delete(point[:-1], free), 0)


def test_shapes_are_checked(pieces):
    target, strata = pieces
    with pytest.raises(ValueError, match="wrong shape"):
        chain_of(target, replace(strata, bounds=strata.bounds[1:]))
    with pytest.raises(ValueError, match="beyond"):
        chain_of(target, replace(strata, orders=strata.orders + 1))
    with pytest.raises(ValueError, match="no such stratum"):
        chain_of(target, strata).place(strata.centres[0], len(strata.orders), 1)
