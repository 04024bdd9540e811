"""What users of statsmodels and scikit-learn reach for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.inspection import partial_dependence, permutation_importance

from sklarma import ARMMAX, BayesianARIMA, PolynomialARMA

from .estimators import MONTHS, MULTIVARIATE, arma, each, noise, quick, sales

pytestmark = pytest.mark.filterwarnings("error")


@each()
def test_a_last_date_and_exog(name, case):
    model, X = case.model, case.X_next[:6]
    expected = model.forecast(6, X)
    for end in ("2010-06", "2010Q2", pd.Timestamp("2010-06-20"), pd.Period("2010-06")):
        pd.testing.assert_series_equal(model.forecast(end, exog=X), expected)
    assert model.simulate("2010-06", exog=X).shape == (1, 6)
    assert quick(name).fit(case.y, exog=case.X).params_.equals(model.params_)
    with pytest.raises(ValueError, match="before the next time"):
        model.forecast("2009-06")


@pytest.mark.parametrize(
    ("index", "end", "count"),
    [
        (pd.date_range(end="2024-02-10", periods=50), "2024-02", 19),
        (pd.date_range(end="2024-01-31", periods=50, freq="ME"), "2024", 11),
        (pd.period_range(end="2024-01", periods=50, freq="M"), "2024-03-05", 2),
        (
            pd.date_range(end="2024-03-30 23:00", periods=50, freq="h", tz="CET"),
            "2024-03-31",
            23,
        ),
    ],
)
def test_text_stands_for_all_of_its_period(index, end, count):
    model = ARMMAX().fit(pd.Series(arma(50), index))
    assert len(model.forecast(end)) == count
    for bad, message in [("soon", "or a date"), ("03/04/2030", "ambiguous")]:
        with pytest.raises(ValueError, match=message):
            model.forecast(bad)


@each()
def test_a_prediction_joins_the_past_and_the_future(name, case):
    model, X = case.model, case.X_next[:3]
    result = model.get_prediction("2009-07", "2010-03", exog=X)
    table = pickle.loads(pickle.dumps(result)).summary_frame()
    assert list(table.index) == list(MONTHS[114:123])
    assert_allclose(table["mean"][:6], model.fittedvalues_[-6:])
    assert_allclose(table[6:], model.get_forecast(3, X).summary_frame())
    assert_array_equal(model.get_prediction(114, 122, X).summary_frame(), table)
    lower, upper = model.get_prediction().conf_int(0.2).to_numpy()[20:].T
    assert 0.7 < np.mean((lower < case.y[20:]) & (case.y[20:] < upper)) < 0.93


def test_in_sample_intervals_follow_the_scale():
    model = BayesianARIMA(box_cox=0, random_state=0).fit(np.exp(arma(200)))
    result = model.get_prediction(10)
    lower, upper = result.conf_int().T
    assert_allclose(lower * upper, result.predicted_mean**2)


@each()
def test_coefficients_under_their_usual_names(name, case):
    model = case.model
    assert_allclose(model.coef_, [-3, 2], atol=0.6)
    assert_array_equal(model.coef_, model.params_[["price", "heat"]])
    assert model.intercept_ == model.params_["const"]
    wide, narrow = (model.conf_int(a).loc["price"] for a in (0.05, 0.3173))
    assert wide[0] < narrow[0] < model.params_["price"] < narrow[1] < wide[1]
    assert (narrow[1] - narrow[0]) / 2 == pytest.approx(model.bse_["price"], rel=0.2)


@each(MULTIVARIATE)
def test_coefficients_of_several_series(name):
    X = np.c_[noise(200, 1), np.ones(200), noise(200, 2)]
    coef = np.array([[1, 0, -2], [3, 0, 0.5]])
    with pytest.warns(UserWarning, match="Dropped"):
        model = quick(name).fit(X, [5, -5] + X @ coef.T + noise((200, 2)))
    assert_allclose(model.coef_, coef, atol=0.25)
    assert_allclose(model.intercept_, [5, -5], atol=1.5)
    assert model.get_prediction(-3, 201, X[:2]).var_pred_mean.shape == (5, 2, 2)


@each()
def test_scikit_learns_inspection_sees_the_regressors(name):
    X, y = sales(150)
    X["idle"] = noise(150, 5)
    model = quick(name).fit(X, y)
    price, _, idle = permutation_importance(
        model, X, y, random_state=0
    ).importances_mean
    assert price > 0.7
    assert abs(idle) < 0.02
    found = partial_dependence(model, X, ["heat"], grid_resolution=3)
    slopes = np.diff(found["average"][0]) / np.diff(found["grid_values"][0])
    assert_allclose(slopes, 2, atol=0.5)


@pytest.mark.parametrize(
    "model",
    [
        ARMMAX(order=(1, 0), input_lags=2),
        PolynomialARMA(max_degree=2, max_p=1, max_q=0, input_lags=2, random_state=0),
    ],
)
def test_a_changed_input_moves_the_rows_that_it_acts_on(model):
    X = pd.DataFrame({"u": noise(300, 1)}, MONTHS[:300])
    model.fit(X, 2 * X["u"].shift(2, fill_value=0) + 0.1 * noise(300))
    change = model.predict(X + (np.arange(300) == 100)[:, None]) - model.predict(X)
    assert_allclose(change, 2 * (np.arange(300) == 102), atol=0.1)


def test_on_the_log_scale_a_regressor_multiplies():
    X = pd.DataFrame({"u": noise(200, 1)}, MONTHS[:200])
    model = BayesianARIMA(box_cox=0, random_state=0).fit(X, np.exp(X["u"] + arma(200)))
    assert_allclose(model.predict(X + 1) / model.predict(X), np.exp(model.coef_[0]))


@each()
def test_weights_get_advice(name):
    with pytest.raises(TypeError, match=r"sample_weight.*NaN.*forgetting"):
        quick(name).fit(None, arma(30), sample_weight=np.ones(30))


def test_notebooks_get_tables_with_labels_escaped():
    evil = "<script>$x$"
    X = pd.DataFrame({evil: noise(50, 1)}, MONTHS[:50].rename(evil))
    model = ARMMAX().fit(X, pd.Series(arma(50), X.index, name=evil))
    for shown in (model.summary(), model.get_forecast(2, [0, 1])):
        assert "<table" in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
