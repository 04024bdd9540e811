import pickle
import warnings
from math import prod

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

from sklarma import PolynomialARMA
from sklarma._models.polynomial.gaps import gap_variances
from sklarma._models.polynomial.terms import Order, Space
from sklarma.datasets import make_polynomial_arma

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SELECTIONS = ["rjmcmc", "aic", "bic"]
AR, MA = [0.45, -0.4, -0.12, 0.18, 0.1], [0.35, 0.25]


def small(**arguments):
    limits = {"max_degree": 2, "max_p": 2, "max_q": 1, "random_state": 0}
    return PolynomialARMA(**limits | arguments)


def arma(n, seed=0):
    return lfilter([1, 0.4], [1, -0.6], np.random.default_rng(seed).standard_normal(n))


def residuals_by_label(params, y, X, first):
    """Run the equation that the labels of ``params_`` spell out."""
    e = np.zeros(len(y))

    def factor(label, t):
        name, _, power = label.partition("^")
        side, _, lag = name.partition(".L")
        if not lag:
            return 1.0 if name == "const" else X[name][t]
        return (y if side == "ar" else e)[t - int(lag)] ** int(power or 1)

    terms = [(label.split("*"), c) for label, c in params.drop("sigma2").items()]
    for t in range(first, len(y)):
        e[t] = y[t] - sum(c * prod(factor(f, t) for f in term) for term, c in terms)
    return e[first:]


@pytest.fixture(scope="module")
def series():
    return make_polynomial_arma(3000, order=(2, 2, 1), ar=AR, ma=MA, random_state=0)


@pytest.fixture(scope="module")
def fitted(series):
    return PolynomialARMA(random_state=0).fit(series[:2000])


def test_defaults_find_the_order_and_the_coefficients(fitted):
    assert fitted.order_ == (2, 2, 1)
    assert fitted.converged_
    assert fitted.nonlinear_probability_ > 0.99
    assert list(fitted.params_.index) == [
        *("const", "ar.L1", "ar.L2", "ar.L1^2", "ar.L1*ar.L2", "ar.L2^2"),
        *("ma.L1", "ma.L1^2", "sigma2"),
    ]
    error = fitted.params_.to_numpy() - [0, *AR, *MA, 0.25]
    assert np.all(np.abs(error) < 3.5 * fitted._result.params.std)
    assert_array_equal(fitted.ar_coef_, fitted.params_[["ar.L1", "ar.L2"]])
    assert_array_equal(fitted.ma_coef_, fitted.params_[["ma.L1"]])
    text = fitted.summary().as_text()
    assert "ar.L1*ar.L2" in text
    assert "Probability of nonlinearity" in text


def test_one_step_densities_are_close_to_the_true_model(fitted, series):
    truth = pd.Series([0, *AR, *MA, 0.25], fitted.params_.index)
    best = stats.norm.logpdf(residuals_by_label(truth, series, None, 2)[-1000:], 0, 0.5)
    assert abs(fitted.score_samples(series[2000:]).mean() - best.mean()) < 0.01


def test_forecast_agrees_with_simulation(fitted):
    paths, forecast = fitted.simulate(5, 20_000), fitted.get_forecast(5)
    assert_allclose(forecast.predicted_mean, paths.mean(axis=0), atol=0.03)
    bounds = np.quantile(paths, [0.1, 0.9], axis=0).T
    assert_allclose(forecast.conf_int(0.2), bounds, atol=0.06)


def test_the_default_space_is_the_whole_grid():
    # White noise counts once, not at each of the five degrees.
    assert len(Space.up_to(Order(5, 6, 6)).orders) == 5 * 7 * 7 - 4


@pytest.mark.parametrize(
    ("order", "ar", "ma"),
    [
        ((1, 0, 0), [], []),
        ((1, 1, 1), [0.6], [0.5]),
        ((3, 1, 0), [0.8, 0.15, -0.3], []),
        ((2, 0, 1), [], [0.4, 0.5]),
    ],
)
@pytest.mark.parametrize("selection", ["rjmcmc", "bic"])
def test_special_cases_are_found(order, ar, ma, selection):
    y = make_polynomial_arma(2000, order=order, ar=ar, ma=ma, sigma=0.4, random_state=0)
    model = small(max_degree=3, selection=selection).fit(y)
    assert model.order_ == order
    assert (model.nonlinear_probability_ > 0.5) == (order[0] > 1)


@pytest.mark.parametrize("selection", SELECTIONS)
def test_params_are_in_the_users_units(series, selection):
    x = np.random.default_rng(1).normal(5, 3, 600)
    y, X = 40 + 7 * series[:600] + 0.2 * x, pd.DataFrame({"price": x})
    model = small(selection=selection).fit(X, y)
    assert model.order_[0] == 2
    resid = residuals_by_label(model.params_, y, {"price": x}, 2)
    assert_allclose(model.llf_, stats.norm.logpdf(resid, 0, model.sigma2_**0.5).sum())
    if selection != "rjmcmc":
        assert_allclose(np.asarray(model.resid_)[2:], resid, atol=1e-6)


def test_criterion_fit_is_least_squares():
    y = make_polynomial_arma(
        150, order=(2, 0, 1), ma=[0.4, 0.5], sigma=0.4, random_state=0
    )
    model = small(max_p=0, selection="aic").fit(y)
    assert model.order_ == (2, 0, 1)
    names = model.params_.index
    found = optimize.least_squares(
        lambda c: residuals_by_label(pd.Series([*c, 1], names), y, None, 0),
        np.zeros(len(names) - 1),
    )
    assert_allclose(model.params_.iloc[:-1], found.x, atol=2e-3)


def test_linear_criterion_fit_is_that_of_statsmodels():
    y = 10 + lfilter([1], [1, -0.6, 0.4], np.random.default_rng(0).standard_normal(300))
    model = small(max_degree=1, max_q=0, selection="bic").fit(y)
    peer = AutoReg(y, 2).fit()
    assert_allclose(model.params_, [*peer.params, peer.sigma2], rtol=1e-6)
    assert_allclose(model._result.params.std[:-1], peer.bse, rtol=1e-4)
    assert model.llf_ == pytest.approx(peer.llf)
    # The two rows that are conditioned on get the mean score of the others.
    expected = -2 * peer.llf * 300 / 298 + 4 * np.array([2, np.log(300)])
    assert_allclose([model.aic_, model.bic_], expected)
    assert_allclose(model.forecast(8), peer.forecast(8))


def test_gap_variances_of_an_autoregression():
    missing = np.array([0, 1, 1, 0, 0], dtype=bool)
    found, _ = gap_variances(missing, np.array([0.5]), np.empty(0), np.zeros((1, 1)))
    assert_allclose(found, [1, 1, 1.25, 1.3125, 1])


def test_gaps_give_nearly_the_exact_fit():
    y = arma(800)
    y[np.random.default_rng(1).random(800) < 0.1] = np.nan
    y[[0, -2, -1]] = np.nan
    model, peer = small().fit(y), ARIMA(y, order=(1, 0, 1)).fit()
    assert model.order_ == (1, 1, 1)
    assert_allclose(model.params_.iloc[1:], peer.params[1:], atol=0.06)
    ours, exact = model.get_forecast(3), peer.get_forecast(3)
    assert_allclose(ours.predicted_mean, exact.predicted_mean, atol=0.1)
    assert_allclose(ours.se_mean, exact.se_mean, rtol=0.06)


@settings(derandomize=True, deadline=None, max_examples=3)
@given(st.integers(-12, 12), st.sampled_from([0, 1e6]), st.sampled_from(SELECTIONS))
@example(-12, 0, "rjmcmc")
@example(12, 1e6, "rjmcmc")
def test_forecasts_follow_the_units(series, power, level, selection):
    y, scale = series[:300], 10.0**power
    plain, moved = (small(selection=selection).fit(v) for v in (y, scale * (y + level)))
    assert moved.order_ == plain.order_
    bounds = moved.get_forecast(4).conf_int() / scale - level
    assert_allclose(bounds, plain.get_forecast(4).conf_int(), atol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(1, 19), st.sets(st.integers(0, 19), max_size=6))
def test_update_in_pieces_is_update_at_once(fitted, series, cut, gaps):
    new = series[2000:2020].copy()
    new[list(gaps)] = np.nan
    whole, pieces = (pickle.loads(pickle.dumps(fitted)) for _ in range(2))
    whole.update(new)
    pieces.update(new[:cut]).update(new[cut:])
    assert_allclose(pieces.forecast(3), whole.forecast(3), atol=1e-7)
    assert_allclose(whole.fittedvalues_[2000:], fitted.predict_one_step(new))


def test_threads_change_nothing(series):
    one, two = (small(n_jobs=jobs).fit(series[:200]) for jobs in (None, 2))
    assert_array_equal(one.params_, two.params_)
    assert_array_equal(one.forecast(3), two.forecast(3))


def awkward_series():
    rng = np.random.default_rng(0)
    steps = np.arange(80)
    return {
        **{f"{n} points": arma(n) for n in (3, 4, 7, 12, 30)},
        "spike": np.where(steps == 30, 20.0, 0),
        "mostly zeros": rng.poisson(0.15, 80).astype(float),
        "two values": rng.integers(2, size=80).astype(float),
        "outlier": np.where(steps == 40, 1e6, arma(80)),
        "outlier last": np.where(steps == 79, 1e3, arma(80)),
        "cauchy": lfilter([1], [1, -0.5], rng.standard_cauchy(80)),
        "lognormal": np.exp(arma(80)),
        "every other": np.where(steps % 2, np.nan, arma(80)),
        "long hole": np.where((steps > 15) & (steps < 70), np.nan, arma(80)),
        "no noise": np.sin(0.7 * steps),
    }


@pytest.mark.parametrize(
    "selection", ["rjmcmc", "bic", pytest.param("aic", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", awkward_series())
def test_awkward_series_get_forecasts_of_their_own_size(name, selection):
    warnings.filterwarnings("ignore", "PolynomialARMA did not converge|.*paths escape")
    y = awkward_series()[name]
    model = small(max_degree=5, max_p=6, max_q=6, selection=selection, max_iter=400)
    forecast = model.fit(y).get_forecast(8)
    lower, upper = forecast.conf_int().T
    span = np.nanmax(y) - np.nanmin(y)
    assert np.all(lower < upper)
    assert np.abs(forecast.predicted_mean - np.nanmean(y)).max() < 2 * span
    assert np.max(upper - lower) < 15 * span
    assert np.isfinite(model.simulate(200, 10)).all()


def test_a_chaotic_map_is_recovered():
    y = [0.3]
    for _ in range(205):
        y.append(3.9 * y[-1] * (1 - y[-1]))
    model = small(max_degree=3).fit(y[:200])
    assert_allclose(model.params_[["ar.L1", "ar.L1^2"]], [3.9, -3.9], rtol=1e-5)
    assert_allclose(model.forecast(6), y[200:], atol=1e-4)


def test_escaping_paths_stay_finite_and_are_reported(fitted):
    model = pickle.loads(pickle.dumps(fitted)).update([1e4, -1e4])
    with pytest.warns(UserWarning, match="paths escape"):
        bounds = model.get_forecast(100).conf_int()
    assert np.abs(bounds).max() < 1e5
    assert np.abs(bounds[-1]).max() < 5


@pytest.mark.parametrize(("max_p", "max_q"), [(0, 0), (0, 2), (2, 0)])
def test_either_side_can_be_switched_off(max_p, max_q):
    model = small(max_p=max_p, max_q=max_q).fit(arma(200))
    assert model.order_ == (1, max_p, max_q)
    assert np.isfinite(model.get_forecast(3).conf_int()).all()


def test_a_constant_is_white_noise():
    model = PolynomialARMA().fit(np.full(20, 3.0))
    assert (model.order_, model.nonlinear_probability_) == ((1, 0, 0), 0)


def test_orders_that_the_data_cannot_bear_are_lowered_with_a_warning():
    with pytest.warns(UserWarning, match="max_p=10 to 4"):
        small(max_p=10, selection="bic").fit(arma(20))


def test_too_short_a_run_says_so():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = small(max_iter=1).fit(arma(100))
    assert not model.converged_
    assert np.isfinite(model.forecast(3)).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_degree", 0),
        ("max_degree", 10),
        ("max_p", 10**9),
        ("max_q", 1.5),
        ("selection", "hqic"),
        ("n_chains", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        PolynomialARMA(**{name: value}).fit(arma(50))


@pytest.mark.slow
def test_intervals_cover():
    warnings.simplefilter("ignore", ConvergenceWarning)
    inside = []
    for seed in range(150):
        y = make_polynomial_arma(205, order=(2, 2, 1), ar=AR, ma=MA, random_state=seed)
        lower, upper = small().fit(y[:200]).get_forecast(5).conf_int(0.2).T
        inside.append((lower < y[200:]) & (y[200:] < upper))
    assert abs(np.mean(inside) - 0.8) < 0.05
