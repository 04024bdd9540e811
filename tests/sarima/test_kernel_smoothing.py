"""Local trend models against the recursions of exponential smoothing."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special

from sklarma._sarima import smoothing
from sklarma._sarima.prior import SmoothingPrior
from sklarma._sarima.smoothing import LocalTrends, smoothing_points, smoothing_weights
from sklarma._sarima.target import Space
from sklarma._statespace.seasons import Seasons

from .twins import add_events, polynomials, target_of, weighted_likelihood

PRIOR = SmoothingPrior()


def family(y, period):
    target = target_of(y, Space((1, 1, 0, 0), (0, 1), (0, 1), Seasons(period), "auto"))
    target = add_events(target, [(10, 1), (len(y) - 3, 0)])
    return LocalTrends.of(target, None, 0, "auto", PRIOR)


def wandering(n):
    rng = np.random.default_rng(0)
    return rng.standard_normal(n).cumsum() + rng.standard_normal(n)


def smoothed(errors, period, alpha, beta, phi, gamma):
    """Run the error-correction form from zero states, for many weights at once."""
    level, slope = np.zeros((2, len(alpha)))
    seasons, values = np.zeros((period, len(alpha))), []
    for t, error in enumerate(errors):
        values.append(level + phi * slope + seasons[t % period] + error)
        level, slope = level + phi * slope + alpha * error, phi * slope + beta * error
        seasons[t % period] += gamma * error * (period > 1)
    return np.transpose(values)


@pytest.mark.parametrize("period", [1, 2, 4, 12])
def test_points_are_the_invertible_smoothing_models(period):
    target = family(wandering(60), period).target
    impulse, weights = np.arange(3 * period + 5) == 0, smoothing_weights(PRIOR)
    change = np.r_[1, np.zeros(period - 1), -1]
    expected = []
    for path, phi in zip(smoothed(impulse, period, *weights), weights[2], strict=True):
        ma = np.convolve(path, np.convolve(change, [1, -phi]))[: period + 2]
        if np.abs(np.roots(ma)).max() < 1:
            expected.append(path)
    found = []
    for point in smoothing_points(PRIOR, period, target.offsets[4]):
        assert list(point[4:6]) == [period == 1, period > 1]
        ar, ma = polynomials(target, point)
        found.append(signal.lfilter(ma, np.convolve(ar, change), impulse))
    assert len(expected) > len(weights[0]) / 2
    assert_allclose(found, expected, atol=1e-9)


def few_trends(y, period):
    """Some of the models, with both events and a moving noise level."""
    trends = family(y, period)
    points = trends.points[:: len(trends.points) // 9].copy()
    points[:, -2:] = 1
    noise = np.random.default_rng(1).uniform(0.5, 2, (1, len(y)))
    return replace(trends, points=points, noise=noise)


def log_densities(trends, y, discounts):
    """Score the first ``len(discounts)`` rows under each model."""
    n = len(discounts)
    target = replace(trends.target, seen=trends.target.seen[:n])
    noise = trends.noise[0, :n]
    return np.array(
        [weighted_likelihood(target, p, y[:n], noise, discounts) for p in trends.points]
    )


@pytest.mark.parametrize("period", [1, 4])
def test_models_are_weighed_by_their_likelihood_alone(period):
    y = wandering(50)
    trends = few_trends(y, period)
    found, logs = trends.weigh(None), log_densities(trends, y, np.ones(50))
    assert_allclose(found.probabilities, special.softmax(logs), atol=1e-7)
    # The evidence is a mean over the models, so one alone gives the constant.
    first = replace(trends, points=trends.points[:1]).weigh(None)
    expected = special.logsumexp(logs - logs[0]) - np.log(len(logs))
    assert found.evidence - first.evidence == pytest.approx(expected, abs=1e-6)


# Many gaps take the full Kalman filter.
@pytest.mark.parametrize("gaps", [[], [7, 20, 21, 33, 40, 50, 51, 70]])
@pytest.mark.parametrize("period", [1, 4])
def test_discounts_are_judged_by_the_density_of_the_last_rows(period, gaps):
    y = wandering(80) * np.linspace(3, 1, 80)
    y[gaps] = np.nan
    trends, prior = few_trends(y, period), replace(PRIOR, memory=20, seasons=0)
    thinned = replace(trends, points=trends.points[:: smoothing._THINNING])
    split = 80 - int(smoothing._HELD_OUT * trends.target.dof)
    rates, scores = 1 / (20 * smoothing._MEMORIES), []
    for rate in rates:
        past = (1 - rate) ** np.arange(split)[::-1]
        both = log_densities(thinned, y, np.r_[past, np.ones(80 - split)])
        alone = log_densities(thinned, y, past)
        scores.append(special.logsumexp(both) - special.logsumexp(alone))
    odds = smoothing._MEMORY_WEIGHTS * special.softmax(
        prior.memory_trust * np.array(scores)
    )
    expected = odds @ rates / odds.sum()
    assert 1 - trends.learn_forgetting(prior) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("gap", [30, 190])
def test_one_gap_hardly_changes_the_discount(gap):
    y = wandering(200)
    expected = 1 - family(y, 1).learn_forgetting(PRIOR)
    y[gap] = np.nan
    assert 1 - family(y, 1).learn_forgetting(PRIOR) == pytest.approx(expected, rel=0.2)
