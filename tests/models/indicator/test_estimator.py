import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.arima.model import ARIMA

from sklarma import NoiseIndicatorARMA
from sklarma.datasets import make_noise_indicator_arma as make

from . import twins

METHODS = ["likelihood", "ecf"]


def fit(y, X=None, **arguments):
    return NoiseIndicatorARMA(**{"random_state": 0, **arguments}).fit(X, y)


def assert_recovers(model, truth):
    """Every true value within four standard errors, which are small enough to tell."""
    params = model._result.params
    found = pd.DataFrame({"value": params.values, "std": params.std}, params.names)
    found = found.loc[list(truth)].assign(true=list(truth.values()))
    assert (abs(found["value"] - found["true"]) < 4 * found["std"]).all(), found
    assert (found["std"] < 0.5 * abs(found["true"])).all(), found


@pytest.fixture(scope="module")
def series():
    return make(1700, mean=10, random_state=1)


@pytest.fixture(scope="module", params=METHODS)
def model(request, series):
    return fit(series[:1500], method=request.param)


def test_the_papers_model_is_recovered(model):
    assert_recovers(model, {"const": 10, "ar.L1": 0.5, "ma.L1": 0.5, "sigma2": 1})
    assert model.converged_
    assert model.indicator_probability_ > 0.99
    assert model.threshold_ == pytest.approx(model.params_["threshold"])
    rate = stats.chi2.sf(model.threshold_ / model.sigma2_, 1)
    assert model.indicator_rate_ == pytest.approx(rate, abs=0.002)
    assert "strong evidence for it" in str(model.summary())


def test_llf_is_the_conditional_likelihood_at_params(model, series):
    x = series[:1500] - model.params_["const"]
    shocks = twins.shocks(x, model.ar_coef_, model.ma_coef_, model.threshold_**0.5)
    llf = stats.norm.logpdf(shocks[1:], scale=model.sigma2_**0.5).sum()
    assert model.llf_ == pytest.approx(llf, rel=1e-10)
    assert model.aic_ == pytest.approx(10 - 2 * llf * 1500 / 1499)


def test_one_step_predictions_follow_the_recursion(series):
    model = fit(series[:1500], method="ecf")
    x = series - model.params_["const"]
    shocks = twins.shocks(x, model.ar_coef_, model.ma_coef_, model.threshold_**0.5)
    assert np.isnan(model.resid_[0])
    assert_allclose(model.resid_[1:], shocks[1:1500], atol=1e-9)
    assert_allclose(model.predict_one_step(series[1500:]), (series - shocks)[1500:])


def test_scores_are_close_to_those_of_the_truth(model, series):
    best = stats.norm.logpdf(twins.shocks(series - 10, [0.5], [0.5], 1)[1500:])
    assert abs(model.score_samples(series[1500:]).mean() - best.mean()) < 0.04


@pytest.mark.parametrize("missing", [0, 2])
def test_forecasts_agree_with_simulated_paths(model, missing):
    model = pickle.loads(pickle.dumps(model))
    model.update(np.r_[14.0, 7.0, [np.nan] * missing])
    forecast, paths = model.get_forecast(6), model.simulate(6, 100_000)
    assert_allclose(forecast.predicted_mean, paths.mean(axis=0), atol=0.02)
    assert_allclose(forecast.se_mean, paths.std(axis=0), rtol=0.012)
    bounds = np.quantile(paths, [0.05, 0.95], axis=0).T
    assert_allclose(forecast.conf_int(0.1), bounds, atol=0.05)
    assert_allclose(
        model.get_forecast(300).conf_int(0.1)[:6], forecast.conf_int(0.1), 1e-7
    )


def test_first_interval_is_that_of_the_one_step_density(model):
    low, high = model.get_forecast(1).conf_int(0.2)[0]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    values = low + (high - low) * (nodes + 1) / 2
    density = np.exp([model.score_samples([value])[0] for value in values])
    assert weights @ density * (high - low) / 2 == pytest.approx(0.8, abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(cut=st.integers(1, 19), gaps=st.sets(st.integers(0, 19), max_size=8))
def test_update_in_pieces_equals_update_at_once(model, series, cut, gaps):
    new = series[1500:1520].copy()
    new[list(gaps)] = np.nan
    whole, pieces = (pickle.loads(pickle.dumps(model)) for _ in range(2))
    whole.update(new)
    pieces.update(new[:cut]).update(new[cut:])
    assert_allclose(pieces.get_forecast(3).conf_int(), whole.get_forecast(3).conf_int())


def test_the_characteristic_function_method_ignores_the_seed(series):
    X = np.random.default_rng(0).normal(size=(200, 1))
    first, second = (
        fit(series[:200], X, method="ecf", random_state=seed) for seed in (1, 2)
    )
    assert_array_equal(first.params_, second.params_)


@pytest.mark.parametrize("method", METHODS)
def test_negative_coefficients_regressors_and_gaps(method):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": 50 + rng.normal(size=1205), "t": np.arange(1205) / 100})
    y = make(1205, ar=[-0.5], ma=[-0.6], threshold=2, sigma2=4, random_state=0)
    y = (y + 100 + X @ [2, -1]).mask(rng.random(1205) < 0.005)
    y.iloc[[0, 1199]] = np.nan
    model = fit(y[:1200], X[:1200], method=method, target_ess=50)
    truth = {"const": 100, "load": 2, "t": -1, "ar.L1": -0.5, "ma.L1": -0.6}
    assert_recovers(model, {**truth, "sigma2": 4})
    assert model.threshold_ > 0
    assert_allclose(model.forecast(5, X[1200:])[-2:], 100 + X[-2:] @ [2, -1], atol=1)


def test_a_long_gap_does_not_pass_for_a_large_shock():
    y = make(900, ar=[0.99], ma=[], random_state=0)
    y[np.arange(900) % 90 >= 30] = np.nan
    model = fit(y, order=(1, 0))
    assert_recovers(model, {"ar.L1": 0.99, "sigma2": 1})
    assert model.get_forecast(1).se_mean[0] > 3


@pytest.mark.parametrize("method", METHODS)
def test_a_needle_in_the_likelihood_is_found(method):
    model = fit(
        make(ar=[-0.6], ma=[0.85], threshold=0.3, random_state=0), method=method
    )
    assert model.indicator_probability_ > 0.99
    if method == "likelihood":
        assert_recovers(model, {"ar.L1": -0.6, "ma.L1": 0.85, "threshold": 0.3})
        assert abs(model.ma_coef_[0] - 0.85) < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_order_is_found(method):
    y = make(800, ar=[0.9, -0.5], ma=[0.6], threshold=1.5, random_state=0)
    model = fit(y, order="auto", max_q=2, method=method, target_ess=100)
    # One series may favour a lag too many, but must rule out a lag too few.
    chances = model.order_probabilities_
    assert chances[2, 1] > 0.1
    assert chances[[p >= 2 and q >= 1 for p, q in chances.index]].sum() > 0.95
    assert chances.sum() == pytest.approx(1)
    assert model.threshold_ > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("ar", "ma"), [(0.5, 0.5), (0.7, 0), (0, 0)])
def test_plain_arma_claims_no_threshold(ar, ma, method):
    model = fit(make(600, ar=ar, ma=ma, threshold=0, random_state=0), method=method)
    assert model.indicator_rate_ >= 1 - model.indicator_probability_ > 0.5
    assert list(model.params_.index) == ["const", "ar.L1", "ma.L1", "sigma2"]
    assert "none: " in str(model.summary())


def test_without_the_indicator_it_agrees_with_statsmodels():
    y = make(800, threshold=0, mean=3, random_state=0)
    model, peer = (
        fit(y, indicator=False, target_ess=1000),
        ARIMA(y, order=(1, 0, 1)).fit(),
    )
    assert (abs(model.params_.to_numpy() - peer.params) < 0.4 * peer.bse).all()
    assert_allclose(model._result.params.std, peer.bse, rtol=0.15)
    ours, theirs = model.get_forecast(5), peer.get_forecast(5)
    assert_allclose(ours.predicted_mean, theirs.predicted_mean, atol=0.4 * peer.bse[0])
    # Wider, since statsmodels takes the parameters as known.
    ratio = np.diff(ours.conf_int()) / np.diff(theirs.conf_int())
    assert ((ratio > 1) & (ratio < 1.03)).all()


def test_the_indicator_can_be_assumed_and_the_mean_left_out():
    model = fit(make(100, threshold=0, random_state=0), indicator=True, trend="n")
    names = ["ar.L1", "ma.L1", "threshold", "indicator_rate", "sigma2"]
    assert list(model.params_.index) == names
    assert model.forecast(400)[-1] == pytest.approx(0, abs=1e-3)
    assert fit([1, -2, 3, 1], trend="n").forecast(1) == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "level"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_do_not_matter(method, scale, level):
    y = make(400, ma=[0.6], random_state=2)
    base, moved = fit(y, method=method), fit(level + scale * y, method=method)
    assert base.threshold_ > 0
    # A chain on a likelihood that jumps follows rounding errors apart.
    assert moved.threshold_ / scale**2 == pytest.approx(base.threshold_, rel=0.1)
    bounds = (moved.get_forecast(4).conf_int() - level) / scale
    assert_allclose(bounds, base.get_forecast(4).conf_int(), atol=0.1)


def test_threads_do_not_change_the_result():
    y = make(200, random_state=0)
    assert_array_equal(fit(y, n_jobs=2).params_, fit(y).params_)


AWKWARD = {
    "three points": [1, 3, 2],
    "ten points": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3],
    "one spike": np.eye(60)[20] * 50,
    "spike first": np.eye(30)[0],
    "spike last": np.eye(30)[-1],
    "outlier": np.append(np.sin(np.arange(50) ** 2), [1e9, 0, 1]),
    "random walk": np.random.default_rng(0).normal(size=200).cumsum(),
    "gaps at both ends": [np.nan, 2, np.nan, 1, 4, 2, 8, 5, 7, 1, 4, 3, np.nan],
}


@pytest.mark.parametrize(
    "method", ["likelihood", pytest.param("ecf", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_series_get_intervals_of_their_own_size(name, method):
    y = np.array(AWKWARD[name], dtype=float)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bounds = fit(y, method=method).get_forecast(5).conf_int()
    assert (bounds[:, 0] < bounds[:, 1]).all()
    assert np.abs(bounds - np.nanmean(y)).max() < 5 * (np.nanmax(y) - np.nanmin(y))


def test_exact_patterns_have_no_threshold():
    model = fit(np.arange(20.0))
    assert (model.threshold_, model.indicator_probability_) == (0, 0)
    assert_allclose(model.forecast(2), [20, 21])


def test_orders_shrink_with_a_warning_if_they_were_asked_for():
    y = make(10, random_state=0)
    with pytest.warns(UserWarning, match=r"order=\(4, 4\) is too large"):
        assert fit(y, order=(4, 4)).order_ == (2, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit(y[:4], order="auto").order_ == (0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_running_out_of_steps_is_reported(method):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = fit(make(200, random_state=0), method=method, max_iter=1)
    assert not model.converged_
    assert np.isfinite(model.get_forecast(2).conf_int()).all()


def test_blocks_too_short_for_the_order_are_reported():
    y = make(200, random_state=0)
    y[::2] = np.nan
    with pytest.warns(ConvergenceWarning, match="blocks of 1 do not reach lag 1"):
        fit(y, method="ecf")


def test_blocks_of_two_do_not_identify_plain_arma():
    y = make(200, threshold=0, random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise block_length to 3"):
        model = fit(y, method="ecf", block_length=2, indicator=False)
    assert np.isnan(model._result.params.std[1:]).all()
    assert fit(y, method="ecf", block_length=3, indicator=False).converged_


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("order", "best"),
        ("order", (1, -1)),
        ("order", (17, 0)),
        ("method", "mle"),
        ("indicator", 1),
        ("trend", "t"),
        ("max_p", 9),
        ("max_q", 1.5),
        ("block_length", 1),
        ("block_length", 9),
        ("n_chains", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        fit(make(30, random_state=0), **{name: value})


def test_too_many_regressors_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="limit of 100"):
        fit(rng.normal(size=200), rng.normal(size=(200, 101)))


def test_the_simulator_follows_the_definition():
    arguments = {"ar": [0.4, 0.2], "ma": [-0.7], "threshold": 2, "sigma2": 4, "mean": 5}
    y = make(50, **arguments, burn_in=3, random_state=0)
    shocks = 2 * np.random.default_rng(0).normal(size=53)
    assert_allclose(y, 5 + twins.simulate(shocks, [0.4, 0.2], [-0.7], 2**0.5)[3:])


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_samples", 0), ("ar", [3]), ("ma", "x"), ("threshold", -1), ("sigma2", 0)],
)
def test_the_simulator_names_bad_arguments(name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value})


@pytest.mark.slow
def test_error_and_coverage_at_the_papers_parameters():
    names = ["ar.L1", "ma.L1", "indicator_rate", "sigma2", "threshold"]
    truth = np.array([0.5, 0.5, stats.chi2.sf(1, 1), 1, 1])
    errors, covered = [], []
    for seed in range(100):
        params = fit(make(random_state=seed), random_state=seed)._result.params
        at = [params.names.index(name) for name in names]
        errors.append(params.values[at] - truth)
        covered.append((params.lower[at] <= truth) & (truth <= params.upper[at]))
    rmse = np.sqrt(np.mean(np.square(errors), axis=0))
    assert (rmse[:4] <= [0.025, 0.055, 0.02, 0.045]).all(), rmse
    assert (np.mean(covered, axis=0) >= 0.9).all()
