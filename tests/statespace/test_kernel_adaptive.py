"""The moving noise level and wild rows, against plain twins and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.arima_process import arma2ma

from sklarma._forecast.boxcox import Scale
from sklarma._statespace import kalman
from sklarma._statespace.adaptive import Adapter, first_state, noise_path, resume
from sklarma._statespace.bank import Bank, Design
from sklarma._statespace.events import FutureEvents
from sklarma.datasets import make_arima

GAINS = np.array([0, 0.02, 0.07, 0.15, 0.25])
PERSISTENCES = np.array([1, 1, 1, 0.995, 0.8])
PRIOR = np.array([0.5, 0.15, 0.15, 0.1, 0.1])


class Noise:
    """Five GARCH recursions, averaged by Bayes' rule."""

    def __init__(self, level=1.0):
        self.levels, self.weights = np.r_[1, np.full(4, level)], PRIOR

    def level(self, ahead=0):
        return 1 + self.weights @ (PERSISTENCES**ahead * (self.levels - 1))

    def learn(self, square):
        surprise = 0
        if not np.isnan(square):
            square = min(square, 9 * self.level())
            odds = self.weights * stats.norm.pdf(square**0.5, scale=self.levels**0.5)
            self.weights = 0.997 * odds / odds.sum() + 0.003 * PRIOR
            surprise = square - self.levels
        levels = 1 + PERSISTENCES * (self.levels - 1) + GAINS * surprise
        self.levels = np.maximum(levels, 1e-3)


def test_noise_path_equals_its_plain_twin():
    squares = np.random.default_rng(0).chisquare(1, 400)
    squares *= np.repeat([1, 30, 0, 0, 0, 0, 0, 2], 50)
    squares[[0, 20, 70, 71]], squares[30] = np.nan, 1e6
    twin, expected, state = Noise(2.5), [], first_state(2.5)
    for square in squares:
        expected.append(twin.level())
        twin.learn(square)
    found = [noise_path(part, state) for part in np.split(squares, [90])]
    assert_allclose(np.hstack(found), expected, rtol=1e-10)


def adapted(y, phi, patience, moving):
    """Filter an AR(1) series; return one-step means, noise levels and what happened."""
    noise, shift, last_step, run = Noise(), 0.0, 0.0, []
    mean, variance, rows = 0.0, 1 / (1 - phi**2), []
    for value in y:
        h = noise.level() if moving else 1
        error, limit = value - shift - mean, 3 * np.sqrt(variance * h)
        miss = error - np.mean(run) if run else np.inf
        continues = abs(error) > max(abs(miss), limit / 2)
        predicted, square = mean + shift, np.nan
        if np.isnan(value):
            kind = "gap"
        elif abs(error) < limit and not continues:
            kind, run, square = "usual", [], error**2
        elif abs(error + last_step) < max(limit, abs(error) / 4) < abs(error):
            kind, run, shift, last_step = "back", [], shift - last_step, 0.0
        else:
            square = min(miss**2 / 2, error**2) if run else np.nan
            kind, run = "pulse", [*run, error] if continues else [error]
            if len(run) >= patience:
                kind, last_step, run = "step", np.mean(run), []
                shift += last_step
        rows.append((predicted, h, kind))
        noise.learn(square / variance)
        if kind in ("gap", "pulse"):
            mean, variance = phi * mean, 1 + phi**2 * variance
        else:
            mean, variance = phi * (value - shift), 1.0
    return zip(*rows, strict=True)


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("patience", [2, 4])
def test_adapter_equals_its_plain_twin(patience, moving):
    y = make_arima(200, ar=[0.5], random_state=0)
    y[20] += 15
    y[40:] += 20
    y[70:78] -= 30
    y[120:150] *= np.random.default_rng(0).choice([0.5, 1, 1.5], 30)
    y[170:] += 4
    y[[10, 41, 100]] = np.nan
    states = resume(first_state(), 0, 0, 0, [patience])
    adapter = Adapter(states, len(y), 3, moving)
    model = np.array([[0.5]]), np.zeros((1, 1)), np.zeros((1, 2), dtype=np.intc), 1
    start = np.zeros((1, 3)), None, np.zeros(1, dtype=np.intc)
    found = kalman.run(*model, *start, y[None], False, adapter)[0]
    means, levels, kinds = adapted(y, 0.5, patience, moving)
    assert set(kinds) == {"gap", "usual", "back", "pulse", "step"}
    assert_allclose(found[0], means, atol=1e-9)
    assert_allclose(adapter.noise[0], levels, rtol=1e-9)


def design(start, n):
    return Design(np.c_[np.ones(n), np.arange(start, start + n)])


def bank_after(d, size):
    """An ARIMA(1, d, 1) model whose last errors had ``size``, and its noise's twin."""
    blocks = [np.array([[0.6]]), np.array([[0.3]]), np.empty((1, 0)), np.empty((1, 0))]
    y = make_arima(100, ar=[0.6], ma=[0.3], d=d, random_state=0)
    linear = np.array([[0.2, 0.01]]), np.array([0.5])
    bank = Bank.of(Scale.of(y, 1.0), blocks, np.array([[d, 0]]), 1, *linear)
    bank = bank.run(y, design(0, 100))[3]
    twin, state, squares = Noise(), first_state(), np.repeat([1.0, size**2], 12)
    noise_path(squares, state)
    for square in squares:
        twin.learn(square)
    return replace(bank, adaptive=resume(state, 0, 0, 0, [2]), moving=True), twin


@pytest.mark.parametrize("size", [0.1, 3])
@pytest.mark.parametrize("d", [0, 1])
def test_each_future_error_has_its_own_noise_level(d, size):
    bank, twin = bank_after(d, size)
    _, variances, noise = bank.forecast(design(100, 15))
    levels = 0.25 * np.array([twin.level(ahead) for ahead in range(15)])
    responses = arma2ma(np.convolve([1, -0.6], [1, -d]), [1, 0.3], 15)
    assert_allclose(noise[0], levels, rtol=1e-9)
    assert_allclose(variances[0], np.convolve(levels, responses**2)[:15], rtol=1e-9)


@pytest.mark.parametrize("events", [None, FutureEvents(0.1, 2.0, 2.0, 0.1, 3.0)])
@pytest.mark.parametrize("d", [0, 1])
def test_simulated_paths_follow_the_forecast(d, events):
    bank, future = replace(bank_after(d, 3)[0], events=events), design(100, 10)
    (mean,), (variance,), (noise,) = bank.forecast(future)
    if events:
        branches = events.branches(np.arange(1, 11))
        assert_allclose(sum(chance for chance, _, _ in branches), 1)
        first = sum(chance * m for chance, m, _ in branches)
        second = sum(chance * (m**2 + v) for chance, m, v in branches)
        mean, variance = (
            mean + first * noise**0.5,
            variance + (second - first**2) * noise,
        )
    many = bank.take(np.zeros(40_000, dtype=int))
    z = (many.simulate(future, np.random.default_rng(0)) - mean) / np.sqrt(variance)
    assert_allclose(z.mean(axis=0), 0, atol=0.02)
    assert_allclose(z.std(axis=0), 1, atol=0.025)
