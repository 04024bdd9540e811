import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from statsmodels.datasets import co2, nile
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.stattools import kpss

from sklarma import CriterionARIMA
from sklarma._models.criterion import arima_candidate, differencing
from sklarma.datasets import make_arima

Y = 3 + make_arima(200, ar=[0.6], ma=[0.5], random_state=0)
NOISE = np.random.default_rng(0).normal(size=(200, 3))


def small(**options):
    return CriterionARIMA(**{"max_p": 1, "max_q": 1, **options})


@pytest.mark.filterwarnings("ignore:::statsmodels")
@pytest.mark.parametrize("gaps", [[], [0, 50, 51, 199]])
def test_every_candidate_equals_a_plain_statsmodels_fit(gaps):
    X = NOISE[:, :1] + 4
    y = Y + 2 * X[:, 0]
    y[gaps] = np.nan
    model = small(d=0).fit(X, y)
    assert len(model.candidates_) == 4
    for row in model.candidates_[::-1].itertuples():
        theirs = ARIMA(y, X, (row.p, 0, row.q)).fit()
        assert_allclose(row.llf, theirs.llf, atol=2e-3)
        if not gaps:  # statsmodels counts a missing row as an observation
            expected = [theirs.aic, theirs.aicc, theirs.bic, theirs.hqic]
            assert_allclose([row.aic, row.aicc, row.bic, row.hqic], expected, atol=4e-3)
    assert list(model.params_.index) == theirs.param_names
    assert_allclose(model.params_, theirs.params, atol=2e-3)
    assert_allclose([model.llf_, model.bic_], [row.llf, row.bic])
    errors = theirs.model.smooth(theirs.params, cov_type="approx").bse
    assert_allclose(model._result.params.std, errors, rtol=0.1)
    ours = model.get_forecast(5, X[:5]).summary_frame()
    assert_allclose(ours, theirs.get_forecast(5, exog=X[:5]).summary_frame(), atol=0.01)


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic", "hqic"])
def test_the_criterion_ranks_and_weighs(criterion):
    model = CriterionARIMA(criterion=criterion, max_p=3, max_q=0, d=0).fit(Y)
    table = model.candidates_
    assert table[criterion].is_monotonic_increasing
    assert model.order_ == tuple(table.loc[0, ["p", "d", "q"]])
    weights = np.exp(-table[criterion] / 2)
    assert_allclose(model.order_probabilities_, weights / weights.sum())


def test_a_sharp_spectrum_is_found():
    y = make_arima(500, ar=[1.5, -0.7], ma=[-0.8, 0.6], random_state=0)
    assert CriterionARIMA(max_p=3, max_q=2).fit(y).order_ == (2, 0, 2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("lags", [0, 3])
def test_kpss_equals_statsmodels(lags):
    assert_allclose(differencing.kpss(Y, lags), kpss(Y, nlags=lags)[0])


def test_differences_and_drift():
    walk = NOISE[:, 0].cumsum()
    fits = [small(max_q=0).fit(y) for y in (walk, walk + np.arange(200), walk.cumsum())]
    assert [fit.order_[1] for fit in fits] == [1, 1, 2]
    assert ["const" in fit.params_ for fit in fits] == [False, True, False]
    assert_allclose(fits[1].params_["const"], 1 + np.diff(walk).mean())


def test_the_nile_is_exponential_smoothing():
    # Durbin and Koopman's variances, 15099 and 1469.1, are this MA coefficient.
    model = small(max_p=0).fit(nile.load_pandas().data["volume"])
    assert model.order_ == (0, 1, 1)
    assert_allclose(model.ma_coef_, [-0.733], atol=1e-3)


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_stepwise_search_finds_the_airline_model_in_co2():
    y = co2.load_pandas().data["co2"].resample("MS").mean()["1975":]
    model = CriterionARIMA(d=1).fit(y)
    assert (model.order_, model.seasonal_order_) == ((0, 1, 1), (0, 1, 1, 12))
    assert len(model.candidates_) < 30
    changes = y.diff().diff(12).dropna()
    theirs = ARIMA(changes, None, (0, 0, 1), (0, 0, 1, 12), "n").fit()
    assert_allclose(model.llf_, theirs.llf, atol=5e-3)


@pytest.mark.parametrize("period", [52, (48, 336)])
def test_long_seasons_get_fourier_terms(period):
    times = np.arange(800)
    season = sum(3 * np.sin(2 * np.pi * times / p) for p in np.atleast_1d(period))
    y = season + make_arima(800, ar=[0.5], random_state=1)
    model = small(period=period).fit(y[:750])
    assert model.seasonal_order_ == (0, 0, 0, 0)
    assert np.abs(model.forecast(50) - season[750:])[5:].max() < 0.7


def test_a_failed_candidate_is_listed_with_its_reason():
    notched = lfilter([1, 1], [1, 0.8], NOISE[:, 0])
    last = small(d=0).fit(notched).candidates_.iloc[-1]
    assert (last["p"], last["q"], np.isnan(last["bic"])) == (1, 1, True)
    assert "unit circle" in last["failure"]


def test_a_pure_moving_average_may_reach_the_unit_circle():
    model = CriterionARIMA(max_p=0, max_q=3, d=0).fit(NOISE[2:, 0] - NOISE[:-2, 0])
    assert_allclose(model.ma_coef_, [0, -1], atol=0.05)


def test_running_out_of_iterations_is_not_convergence(monkeypatch):
    monkeypatch.setattr(arima_candidate, "_MAX_ITER", 1)
    monkeypatch.setattr(
        arima_candidate.Profile, "descend", lambda self, at, o: self.at(0 * at, o)
    )
    with pytest.warns(ConvergenceWarning, match="Lower max_p"):
        assert not small(d=0).fit(Y).converged_


@pytest.mark.parametrize(("scale", "level"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units(scale, level):
    plain, moved = small().fit(Y), small().fit(Y * scale + level)
    assert moved.order_ == plain.order_
    assert_allclose((moved.forecast(5) - level) / scale, plain.forecast(5), atol=1e-3)
    assert_allclose(moved.llf_, plain.llf_ - 200 * np.log(scale), atol=1e-3)


def test_intervals_on_few_points_are_close_to_student_t():
    y = NOISE[:6, 0]
    bounds = CriterionARIMA(max_p=0, max_q=0, d=0).fit(y).get_forecast().conf_int()
    exact = stats.t.interval(0.95, 5, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 6))
    assert_allclose(np.ptp(bounds), np.ptp(exact), rtol=0.02)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    values=st.lists(
        st.sampled_from([0, 0, 0, 1, 2, -3.5, 1e6]), min_size=4, max_size=30
    ),
    gaps=st.lists(st.integers(0, 30), max_size=3),
    period=st.sampled_from([1, 4]),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_short_series_gets_a_forecast_of_its_own_size(values, gaps, period):
    y = np.insert(
        np.array(values, float), np.minimum(gaps, len(values)).astype(int), np.nan
    )
    model = small(period=period, max_P=1, max_Q=0).fit(y)
    assert (
        np.abs(model.get_forecast(4).conf_int())
        <= 300 * np.ptp(values) + 2e6 * (np.ptp(values) == 0)
    ).all()
    assert not model.candidates_.loc[0, "failure"]


def test_exact_line_has_a_table_too():
    model = CriterionARIMA().fit(np.arange(20.0))
    assert model.candidates_[["p", "d", "q", "const"]].to_numpy().tolist() == [
        [0, 1, 0, True]
    ]


def test_only_the_winner_is_kept():
    stored = pickle.dumps(small().fit(pd.Series(Y)))
    assert b"statsmodels" not in stored
    assert len(stored) < 20_000


def test_orders_asked_for_shrink_with_a_warning():
    with pytest.warns(UserWarning, match="lowered max_p=8 to 2"):
        assert CriterionARIMA(max_p=8, d=0).fit(Y[:10]).candidates_["p"].max() == 2


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "mdl"},
        {"max_p": 31},
        {"max_Q": -1},
        {"d": 3},
        {"D": 2},
        {"period": 0},
        {"trend": "t"},
        {"stepwise": "yes"},
        {"max_p": 20, "max_q": 20, "period": 4, "stepwise": False},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        CriterionARIMA(**options).fit(Y)
