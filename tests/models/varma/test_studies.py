"""Success rates and coverage over many simulated series."""

import numpy as np
import pytest

from sklarma import MultiModelVARMA
from sklarma.datasets import make_varma

from .models import V11, V21

pytestmark = pytest.mark.slow


def order_of(truth):
    return len(truth["ar"]), len(truth["ma"])


@pytest.mark.parametrize("truth", [V11, V21], ids=["V11", "V21"])
def test_the_true_order_leads_in_nine_runs_of_ten(truth):
    series = (make_varma(500, **truth, random_state=seed) for seed in range(100))
    assert (
        sum(MultiModelVARMA().fit(y=y).order_ == order_of(truth) for y in series) >= 90
    )


@pytest.mark.parametrize(("old", "new"), [(V11, V21), (V21, V11)], ids=["up", "down"])
def test_forgetting_follows_a_change_of_order(old, new):
    found = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        model = MultiModelVARMA(forgetting=0.99)
        model.fit(y=make_varma(2000, **old, random_state=rng))
        model.partial_fit(y=make_varma(400, **new, random_state=rng))
        found += model.order_ == order_of(new)
    assert found >= 70


@pytest.mark.parametrize("n", [50, 300])
def test_intervals_cover(n):
    inside = []
    for seed in range(300):
        y = make_varma(n + 8, **V21, random_state=seed)
        intervals = MultiModelVARMA().fit(y=y[:n]).get_forecast(8).conf_int()
        inside.append((intervals[:, :2] < y[n:]) & (y[n:] < intervals[:, 2:]))
    # Three standard errors of a share of 600 values.
    assert np.abs(np.mean(inside, axis=(0, 2)) - 0.95).max() < 0.027
