"""The screen's running factorisation, against regressions fitted afresh."""

import numpy as np
import pytest
from scipy import linalg

from sklarma._sarima.events import LOG_WIDTH_WEIGHTS, WIDTHS, EventPrior
from sklarma._sarima.screen import Pilot, select
from sklarma._statespace.smoother import Smoother
from sklarma.datasets import make_arima


def test_the_log_odds_of_the_chosen_events_are_their_posterior_odds():
    n, prior = 80, EventPrior()
    z = make_arima(n, ar=[0.5], random_state=0)
    z[20:22] += [14, 9]
    z[50:] -= 12
    weights = np.random.default_rng(0).uniform(0.7, 1.4, n)
    smoother = Smoother([0.5], [], 0, 0, 1, np.ones(n, dtype=bool))
    pilot = Pilot(smoother, np.ones((1, n)), np.array([1e-8]), 0.0)
    found = select(pilot, z, weights, prior)
    assert sorted(e[:2] for e in found.chosen) == [(20, 0), (21, 0), (50, 1)]

    root = np.linalg.cholesky(linalg.toeplitz(0.5 ** np.arange(n)) / 0.75)
    plain = root / weights @ root.T
    cov, times = plain.copy(), np.arange(n)
    expected = np.log(
        prior.pulses * prior.steps * prior.run / (prior.rows + n - 1) ** 2
    )
    for time, step, width, _ in found.chosen:
        column = times >= time if step else times == time
        cov += np.outer(column, column) * WIDTHS[width - 1] ** 2 / weights[time]
        expected += LOG_WIDTH_WEIGHTS[width - 1]
    for sign, own in ((1, cov), (-1, plain)):
        pulled = np.linalg.solve(own, np.ones(n))
        left = z - pulled @ z / pulled.sum()
        squares = left @ np.linalg.solve(own, left)
        log_det = np.linalg.slogdet(own)[1] + np.log(pulled.sum())
        expected -= sign * ((n - 1) * np.log(squares) + log_det) / 2
    assert found.log_odds == pytest.approx(expected, abs=1e-5)
