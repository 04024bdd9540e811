import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from sklarma import one_step_log_score, timeline

from .estimators import arma, each, quick, sales

NOT_FOR_FORECASTERS = {
    "check_methods_sample_order_invariance": "Rows are consecutive times.",
    "check_methods_subset_invariance": "Rows are consecutive times.",
    "check_estimators_empty_data_messages": "X may have no columns.",
}


# The checks' data are too few and too odd to fit without warnings.
@pytest.mark.filterwarnings("ignore::UserWarning")
@each()
def test_estimator_checks(name):
    results = check_estimator(
        quick(name), expected_failed_checks=NOT_FOR_FORECASTERS, on_fail=None
    )
    failed = {
        r["check_name"]: r["exception"] for r in results if r["status"] == "failed"
    }
    assert not failed
    assert sum(r["status"] == "passed" for r in results) > 35


@each()
def test_grid_search_on_a_timeline(name):
    y = 50 + arma(90)
    sizes = [a for a in quick(name).get_params() if a.endswith("max_p")]
    search = GridSearchCV(
        quick(name),
        {sizes[0]: [1, 2]} if sizes else {"trend": ["c"]},
        cv=TimeSeriesSplit(2, test_size=15),
        scoring=one_step_log_score,
        error_score="raise",
    ).fit(timeline(y), y)
    assert -2 < search.best_score_ < -1
    assert len(search.best_estimator_.resid_) == 90


@each()
def test_a_gap_between_training_and_test_is_forecast_across(name):
    X, y = sales(60)
    X, y, cv = timeline(y), y - X @ [-3, 2], [(np.arange(50), np.arange(52, 60))]
    score = cross_val_score(quick(name), X, y, cv=cv, scoring="neg_mean_absolute_error")
    forecast = quick(name).fit(y[:50]).forecast(10)
    assert_allclose(-score, (forecast - y)[52:].abs().mean())


@each()
def test_inside_meta_estimators(name, case):
    scaled = make_pipeline(StandardScaler().set_output(transform="pandas"), quick(name))
    target = TransformedTargetRegressor(
        scaled, func=lambda y: 2 * y, inverse_func=lambda y: y / 2
    )
    voting = VotingRegressor([("only", target)]).fit(case.X, case.y)
    later = case.X_next[3:12]
    mean, std = case.model.predict(later, return_std=True)
    assert_allclose((voting.predict(later) - mean) / std, 0, atol=0.25)
