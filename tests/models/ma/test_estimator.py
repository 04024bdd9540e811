"""The protocol, and the input that people really bring, for both kinds of noise."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from sklarma import BayesianMA
from sklarma._models.ma.diagnostics import shocks_p_value
from sklarma.datasets import make_ma

both = pytest.mark.parametrize("noise", ["normal", "exponential"])
unconverged = pytest.mark.filterwarnings("ignore::UserWarning")
PAPER = {"normal": [0.5348, -0.0391, -0.746], "exponential": [-1.34, 0.36]}


def brief(noise, **options):
    defaults = {"max_q": 3, "max_iter": 200, "random_state": 0}
    return BayesianMA(noise=noise, **defaults | options)


def series(noise, n=80, seed=0):
    return make_ma(n, ma=[0.7], noise=noise, random_state=seed)


def assert_usable(model, y, X=None):
    frame = model.get_forecast(4, X).summary_frame()
    assert np.abs(frame.to_numpy()).max() <= 100 * np.nanmax(np.abs(y))
    assert (frame["mean_ci_lower"] <= frame["mean_ci_upper"]).all()
    assert np.isfinite(model.params_).all()


@both
@pytest.mark.filterwarnings("error")
def test_defaults_recover_the_models_of_the_paper(noise):
    y = make_ma(250, ma=PAPER[noise], noise=noise, sigma2=2, random_state=0)
    model = BayesianMA(noise=noise, random_state=0).fit(y)
    assert model.converged_
    tolerance = {"normal": 0.15, "exponential": 0.04}[noise]
    assert model.ma_coef_ == pytest.approx(PAPER[noise], abs=tolerance)
    assert model.order_ == model.order_probabilities_.index[0] == len(PAPER[noise])
    assert model.order_probabilities_.sum() == pytest.approx(1)
    assert model.ar_coef_.shape == (0,)
    assert noise in str(model.summary())


@both
@pytest.mark.filterwarnings("error")
def test_regressors_gaps_and_dates(noise):
    dates = pd.date_range("2000-01", periods=124, freq="MS")
    X = pd.DataFrame({"price": np.random.default_rng(1).normal(50, 5, 124)}, dates)
    y = 3 - 2 * X["price"] + series(noise, 124)
    kept = dates[:120].delete([7, 60, 61])
    model = BayesianMA(noise=noise, max_q=3, random_state=0).fit(X.loc[kept], y[kept])
    assert list(model.params_.index) == ["const", "price", "ma.L1", "sigma2"]
    assert model.params_["price"] == pytest.approx(-2, abs=0.04)
    forecast = model.forecast(4, X[120:])
    assert forecast.index.equals(dates[120:])
    level = 3 + 1.7 * (noise == "exponential") - 2 * X["price"].iloc[-1]
    assert forecast.iloc[-1] == pytest.approx(level, abs=0.5)


@both
@unconverged
@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e8)])
def test_units_do_not_matter(noise, scale, shift):
    # On a binary grid, so that the shift loses no digits.
    y = np.round(series(noise) * 2**20) / 2**20
    base, moved = brief(noise).fit(y), brief(noise).fit(y * scale + shift)
    assert moved.order_ == base.order_
    bounds = (moved.get_forecast(3).conf_int() - shift) / scale
    assert bounds == pytest.approx(base.get_forecast(3).conf_int(), abs=1e-4)
    density = moved.score_samples([2 * scale + shift]) + np.log(scale)
    assert density == pytest.approx(base.score_samples([2.0]), abs=1e-4)


@both
@unconverged
def test_threads_and_pickles_change_nothing(noise):
    y = series(noise)
    one, two = (brief(noise, n_jobs=n, n_chains=8).fit(y) for n in (None, 2))
    stored = pickle.dumps(two)
    assert b"_ma.chain" not in stored
    np.testing.assert_array_equal(
        one.get_forecast(3).conf_int(), pickle.loads(stored).get_forecast(3).conf_int()
    )


@pytest.fixture(scope="module", params=["normal", "exponential"])
def stored(request):
    model = BayesianMA(noise=request.param, max_q=3, random_state=0)
    return pickle.dumps(model.fit(series(request.param)))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.sets(st.integers(1, 11)), st.sets(st.integers(0, 11), max_size=5))
def test_update_in_pieces_equals_update_at_once(stored, cuts, gaps):
    whole, pieces = pickle.loads(stored), pickle.loads(stored)
    y = series(whole.noise, 12, seed=1)
    y[list(gaps)] = np.nan
    whole.update(y)
    for part in np.split(y, sorted(cuts)):
        pieces.update(part)
    assert pieces.fittedvalues_ == pytest.approx(whole.fittedvalues_)
    expected = whole.get_forecast(3).conf_int()
    assert pieces.get_forecast(3).conf_int() == pytest.approx(expected)


HARD = {
    "four points": [2.0, 1.0, 4.0, 3.0],
    "ties": [1.0, 2.0, 2.0, 1.0, 3.0, 1.0, 1.0, 2.0, 3.0, 2.0],
    "spike": np.r_[np.zeros(30), 500.0, np.zeros(30)],
    "heavy tails": np.random.default_rng(0).standard_cauchy(70),
    "explosive": 1.5 ** np.arange(65.0) + np.sin(np.arange(65)),
    "mostly missing": np.where(np.arange(90) % 7, np.nan, series("normal", 90)),
    "constant": np.full(20, 3.0),
    "line": np.arange(20.0),
}


@both
@unconverged
@pytest.mark.parametrize("name", HARD)
def test_hard_series_give_usable_forecasts(noise, name):
    assert_usable(brief(noise, max_q=5).fit(HARD[name]), HARD[name])


@both
@unconverged
@pytest.mark.parametrize("k", [5, 7, 12])
def test_nearly_as_many_regressors_as_rows(noise, k):
    X, y = np.random.default_rng(1).normal(size=(8, k)), series(noise, 8)
    assert_usable(brief(noise).fit(X, y), y, X[:4])


def test_exact_patterns_convert_to_statsmodels():
    results = BayesianMA().fit(np.arange(20.0)).to_statsmodels()
    assert results.forecast(2) == pytest.approx([20, 21])


@both
def test_orders_shrink_on_a_short_series_with_a_warning_if_asked_for(noise):
    y = series(noise, 6)
    with warnings.catch_warnings(action="error"):
        model = BayesianMA(noise=noise, random_state=0).fit(y)
    assert model.order_probabilities_.index.max() == 2
    with pytest.warns(UserWarning, match="max_q=5 .* up to 2"):
        BayesianMA(noise=noise, max_q=5, random_state=0).fit(y)


@both
def test_a_run_that_is_too_short_says_so(noise):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = brief(noise, max_iter=20).fit(series(noise))
    assert (model.converged_, model.n_iter_) == (False, 20)


@pytest.mark.parametrize(
    "y",
    [
        series("normal", 250),
        -series("exponential", 250),
        series("exponential").cumsum(),
    ],
    ids=["normal", "mirrored", "random walk"],
)
def test_a_warning_says_when_exponential_noise_cannot_explain_the_data(y):
    with pytest.warns(UserWarning, match='noise cannot explain y.*noise="normal"'):
        model = BayesianMA(noise="exponential", max_q=3, random_state=0).fit(y)
    assert "rejected by the data" in str(model.summary())
    assert_usable(model, y)


@pytest.mark.parametrize("y", [-series("exponential"), series("normal", 250)])
def test_negative_data_without_a_constant_are_refused(y):
    with pytest.raises(ValueError, match=r'noise cannot explain y.*trend="c"'):
        BayesianMA(noise="exponential", trend="n", random_state=0).fit(y)


def test_the_check_of_shocks_keeps_its_level_and_sees_correlation():
    shocks = np.random.default_rng(0).exponential(size=(500, 200))
    false_alarms = sum(shocks_p_value(3 + 2 * z) < 0.05 for z in shocks)
    assert false_alarms <= stats.binom.ppf(0.99, 500, 0.05)
    assert shocks_p_value(np.sort(shocks[0])) < 1e-6


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_q", -1),
        ("max_q", 2.5),
        ("max_q", 41),
        ("noise", "laplace"),
        ("trend", "t"),
        ("n_chains", 0),
        ("target_ess", 0),
        ("random_state", "a"),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        BayesianMA(**{name: value}).fit(series("normal"))


def test_too_large_a_problem_is_refused():
    y = series("exponential", 300_000)
    with pytest.raises(ValueError, match=r"above the limit.*lower max_q"):
        BayesianMA(noise="exponential", max_q=40).fit(y)


@both
@unconverged
@pytest.mark.slow
def test_scikit_learn_checks(noise):
    impossible = [
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
        "check_estimators_empty_data_messages",
        "check_requires_y_none",
    ]
    check_estimator(
        brief(noise, max_q=1, max_iter=50),
        expected_failed_checks=dict.fromkeys(impossible, "Rows are times."),
        on_skip=None,
    )
