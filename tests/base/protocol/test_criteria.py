"""AIC and BIC compare across estimators, differences and scales."""

import numpy as np
import pytest

from sklarma import BayesianARIMA, CriterionARIMA
from sklarma.datasets import make_arima

from .estimators import arma, each, quick


@each()
def test_a_change_of_units_moves_every_criterion_alike(name):
    y = arma(120)
    small, large = (quick(name).fit(units * y) for units in (1, 1000))
    for criterion in ("aic_", "bic_"):
        change = getattr(large, criterion) - getattr(small, criterion)
        assert change == pytest.approx(2 * 120 * np.log(1000), abs=1)


@pytest.mark.parametrize("units", [1e-3, 1e3])
def test_needless_differences_lose_in_any_units(units):
    y = units * make_arima(150, ar=[0.3], random_state=0)
    plain, differenced = (CriterionARIMA(period=12, D=k, d=k).fit(y) for k in (0, 1))
    assert plain.aic_ < differenced.aic_
    assert "AIC, for all 150 rows" in str(differenced.summary())


def test_the_right_scale_wins():
    y = np.exp(make_arima(200, ar=[0.5], random_state=0))
    fixed = {"events": None, "forgetting": 1.0, "random_state": 0}
    log, linear = (BayesianARIMA(box_cox=k, **fixed).fit(y) for k in (0, None))
    assert log.aic_ < linear.aic_ - 100
    of_logs = BayesianARIMA(box_cox=None, **fixed).fit(np.log(y))
    assert log.aic_ == pytest.approx(of_logs.aic_ + 2 * np.log(y).sum(), abs=1)
