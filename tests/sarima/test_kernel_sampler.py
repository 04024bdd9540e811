"""The sampler returns the prior, matches quadrature, and has uniform ranks."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sklarma._mcmc.chains import RunLength
from sklarma._models.arima.prior import DEFAULT
from sklarma._sarima import posterior
from sklarma._sarima.density import Density
from sklarma._sarima.events import LOG_WIDTH_WEIGHTS, EventPrior
from sklarma._sarima.prior import Prior, order_weights
from sklarma._sarima.proposals import from_modes
from sklarma._sarima.sampler import Chains
from sklarma._sarima.search import find_modes
from sklarma._sarima.target import Space, weighted
from sklarma._sarima.vector import HEADER, SCALE, SCORE, to_pacf
from sklarma._statespace.seasons import Seasons
from sklarma.datasets import make_arima

from .twins import add_events, covariance, make_row, target_of

# The default, and one with mostly local moves, whose errors jumps would hide.
MIXES = [posterior._MIX, (0.02, 0.1, 0.3, 0.4, 0.2)]


def sample(target, prior, ess, seed=0):
    run = RunLength(8, 400_000, ess)
    found = posterior.sample_posterior(target, run, np.random.default_rng(seed), prior)
    assert not found.convergence.problem
    return found.points.reshape(-1, target.width)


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


def quadrature(target, fields, entries=()):
    """Integrate one order's density over its coefficients."""
    nodes, weights = special.roots_legendre(24)
    p, q, P, Q, d, D, scale = fields
    row = make_row(target, [[0] * k for k in (p, q, P, Q)], d, D, scale)
    row[target.offsets[4] :] = entries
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


def event_prior(events, entries):
    """The log prior, from the beta integrals over the two rates."""
    rows = zip(events.times, events.steps, entries, strict=True)
    taken = [(time, step) for time, step, entry in rows if entry]
    pulses = {time for time, step in taken if not step}
    follow, prior = sum(time - 1 in pulses for time in pulses), events.prior
    counts = np.add(events.settled, [len(pulses) - follow, len(taken) - len(pulses)])
    seen = counts + np.array([prior.pulses, prior.steps])
    rates = special.betaln(seen, prior.rows + events.n - counts).sum()
    own = events.bonus + LOG_WIDTH_WEIGHTS[np.array(entries) - 1]
    return rates + follow * np.log(prior.run) + own[np.nonzero(entries)].sum()


def frequent_events():
    """A target without a likelihood, its events' entries, and their log prior."""
    space = Space((1, 1, 0, 0), (0, 1), trend="auto")
    target = add_events(
        target_of(make_arima(24, random_state=0), space),
        [(5, 0), (6, 0), (6, 1), (7, 0), (15, 1)],
        bonus=np.array([0, 0, 0.5, 0, -0.3]),
        settled=(2, 1),
        prior=EventPrior(pulses=6, steps=9, rows=4, run=2),
    )
    entries = np.array(list(product(range(4), repeat=5)))
    logs = np.array([event_prior(target.events, entry) for entry in entries])
    return replace(target, prior_only=True), entries, logs


def test_the_event_prior_integrates_the_rates_out():
    target, entries, logs = frequent_events()
    rows = np.tile(make_row(target, [[], [], [], []]), (len(entries), 1))
    rows[:, target.offsets[4] :] = entries
    Density(target).evaluate(rows)
    assert_allclose(rows[:, SCORE] - rows[0, SCORE], logs - logs[0], atol=1e-10)


def assert_same_law(drawn, values, chances, atol):
    """Compare the joint law of each pair of columns."""
    for pair in combinations(range(values.shape[1]), 2):
        found = np.bincount(drawn[:, pair].astype(int) @ [4, 1], minlength=16)
        expected = np.bincount(values[:, pair] @ [4, 1], chances, minlength=16)
        assert_allclose(found / len(drawn), expected, atol=atol)


def test_without_the_likelihood_it_returns_the_event_prior():
    target, entries, logs = frequent_events()
    drawn = sample(target, Prior(), 8000)[:, target.offsets[4] :]
    assert_same_law(drawn, entries, special.softmax(logs), 0.02)


@pytest.fixture(scope="module")
def enumerated():
    """A tiny space; its orders, scales and events; and their probabilities."""
    rng = np.random.default_rng(0)
    y = 10 + make_arima(24, ar=[0.7], random_state=rng)
    y[8] += 2.5
    y[15:] += 2.5
    space = Space((1, 0, 0, 0), (0, 1), trend="auto", powers=(1.0, 0.5, 0.0))
    prior, events = EventPrior(pulses=15, steps=15, rows=4), [(8, 0), (9, 0), (15, 1)]
    target = add_events(target_of(y, space), events, prior=prior)
    target = weighted(target, rng.uniform(0.8, 1.25, (3, 24)), None)
    values = np.array(list(product((0, 1), (0, 1), range(3), *[range(4)] * 3)))
    logs = [quadrature(target, (p, 0, 0, 0, d, 0, k), e) for p, d, k, *e in values]
    return target, values, special.softmax(logs)


def discrete(target, rows):
    return np.hstack([rows[:, [0, 4, SCALE]], rows[:, target.offsets[4] :]])


def test_event_and_scale_probabilities_match_enumeration(enumerated):
    target, values, chances = enumerated
    assert chances.max() < 0.2
    drawn = discrete(target, sample(target, Prior(), 8000))
    assert_same_law(drawn, values, chances, 0.02)


@pytest.mark.parametrize(
    "moves",
    [(1, 0, 0, 0, 0, 0, 0), (0.02, 0.1, 0.2, 0.2, 0, 0.2, 0.5)],
    ids=["jumps", "local"],
)
def test_moves_correct_for_shares_that_are_far_off(enumerated, moves):
    target, values, chances = enumerated
    rng, density = np.random.default_rng(0), Density(target)
    modes = find_modes(target, map, 1)
    chains = Chains(density, [modes[0].point] * 4, moves, rng, 40_000)
    shares = rng.uniform(0.2, 1, (3, 2, 3, 3, 4)) * [1, 1, 0.3, 0.1]
    jumps = from_modes(target, density, modes, np.zeros(len(modes)))
    chains.jump_to(*jumps, np.array([1.0, 4, 2]), shares)
    chains.advance(150_000)
    rows = np.vstack([trace.draws(0.02) for trace in chains.traces])
    assert_same_law(discrete(target, rows), values, chances, 0.015)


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
