import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from sklarma import BayesianARIMA, compare
from sklarma.datasets import make_arima

pytestmark = pytest.mark.filterwarnings("error")


def fit(y, X=None, **params):
    return BayesianARIMA(random_state=0, **params).fit(X, y)


def series(kind):
    rng, u = np.random.default_rng(0), make_arima(150, ar=[0.6], random_state=0)
    return {
        "lognormal": (np.exp(2 + 0.6 * u), {}),
        "touches zero": (np.maximum(1.5 + u, 0), {}),
        "often zero": (np.maximum(u - 0.5, 0), {}),
        "percent": (100 * special.expit(2.5 + 0.8 * u), {"bounds": (0, 100)}),
        "at a ceiling": (np.clip(8.5 + u, 0, 10), {"bounds": (0, 10)}),
        "counts": (rng.poisson(6 * np.exp(0.3 * u)), {}),
        "sparse": (rng.poisson(0.4, 150), {}),
    }[kind]


KINDS = [
    "lognormal",
    "touches zero",
    "often zero",
    "percent",
    "at a ceiling",
    "counts",
    "sparse",
]


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    y, params = series(request.param)
    return fit(y, **params)


def test_paths_quantiles_and_means_agree(model):
    n = 100_000
    paths, forecast = model.simulate(4, n), model.get_forecast(4)
    low, high = model.bounds_
    assert low <= paths.min()
    assert paths.max() <= (high or np.inf)
    assert model.counts_ == (paths % 1 == 0).all()
    tolerance = 4 * paths.std(axis=0) / np.sqrt(n)
    assert (abs(paths.mean(axis=0) - forecast.predicted_mean) < tolerance).all()
    for level in (0.025, 0.5, 0.9):
        x, slack = forecast.quantile(level), 4 * np.sqrt(level * (1 - level) / n)
        assert ((paths < x).mean(axis=0) < level + slack).all()
        assert ((paths <= x).mean(axis=0) > level - slack).all()


def test_the_density_has_mass_one_and_the_forecasts_mean(model):
    def density(values):
        law = model._predictor.forecast(np.empty((1, 0)))
        found = np.exp([law.log_density(np.array([v]))[0] for v in values])
        assert_allclose(np.exp(model.score_samples(values[1:2])), found[1])
        return found

    low, high = model.bounds_
    top = high or model.get_forecast(1).quantile(1 - 1e-5)[0]
    if model.counts_:
        x = np.arange(top + 1)
        masses = density(x)
    else:
        nodes, weights = np.polynomial.legendre.leggauss(150)
        x = np.r_[low + (top - low) * (nodes + 1) / 2, low, high or []]
        weights = np.r_[weights * (top - low) / 2, np.ones(len(x) - 150)]
        masses = density(x) * weights
    assert masses.sum() == pytest.approx(1, abs=2e-3)
    assert masses @ x == pytest.approx(model.forecast(1)[0], rel=0.01)


@pytest.mark.parametrize(
    "law",
    [stats.lognorm(1, scale=50), stats.gamma(0.7), stats.gamma(3), stats.poisson(0.15)],
    ids=["lognormal", "gamma 0.7", "gamma 3", "Poisson"],
)
def test_the_mean_is_a_mean(law):
    samples = [law.rvs(400, random_state=seed) for seed in range(6)]
    means = [fit(y).forecast(10).mean() for y in samples]
    assert np.mean(means) == pytest.approx(np.mean(samples), rel=0.05)


def test_sparse_counts_have_a_season_and_regressors():
    rng, t = np.random.default_rng(0), np.arange(707)
    X = (rng.random((707, 1)) < 0.3) * 1.0
    rate = 0.2 + 1.5 * (t % 7 == 5) + X[:, 0]
    model = fit(rng.poisson(rate[:700]), X[:700], period=7)
    assert model.counts_
    assert_allclose(model.forecast(7, X[700:]), rate[700:], atol=0.3)


def test_point_chooses_what_forecast_and_predict_return():
    y, _ = series("lognormal")
    model = fit(y, point="median")
    forecast = model.get_forecast(3)
    assert (forecast.predicted_median < 0.95 * forecast.predicted_mean).all()
    assert_array_equal(forecast.predicted_median, forecast.quantile(0.5))
    assert_array_equal(model.forecast(3), forecast.predicted_median)
    assert_array_equal(model.predict(np.empty((3, 0))), forecast.predicted_median)
    assert_array_equal(fit(y).forecast(3), forecast.predicted_mean)


@pytest.mark.parametrize("point", ["mean", "median"])
def test_compare_scores_each_error_by_its_own_forecast(point):
    y, _ = series("lognormal")
    model, fold = (
        BayesianARIMA(random_state=0, point=point),
        (range(130), range(130, 150)),
    )
    row = compare({"ours": model}, None, y, cv=[fold]).loc["ours"]
    forecast = fit(y[:130]).get_forecast(20)
    assert row.mae == pytest.approx(abs(y[130:] - forecast.predicted_median).mean())
    assert row.rmse**2 == pytest.approx(
        ((y[130:] - forecast.predicted_mean) ** 2).mean()
    )


def test_several_quantiles_at_once():
    y, _ = series("lognormal")
    forecast = fit(pd.Series(y)).get_forecast(3)
    frame = forecast.quantile([0.1, 0.9])
    assert list(frame.columns) == [0.1, 0.9]
    assert_allclose(frame, forecast.conf_int(0.2))
    assert fit(y).get_forecast(3).quantile(np.array([0.1, 0.9])).shape == (3, 2)


def test_each_guess_is_shown_and_can_be_turned_off():
    y, _ = series("sparse")
    model = fit(y)
    assert (model.bounds_, model.counts_) == ((0, None), True)
    assert "intermittent counts" in str(model.summary())
    plain = fit(y, bounds=None, counts=False)
    assert (plain.bounds_, plain.counts_) == (None, False)
    assert plain.get_forecast(1).quantile(0.025) < 0
    assert fit(y - 1).bounds_ is None


def test_a_guess_gives_way_to_new_rows_but_an_argument_does_not():
    y, _ = series("sparse")
    model = fit(y).update([0.5])
    assert (model.bounds_, model.counts_) == ((0, None), False)
    assert model.update([-1]).bounds_ is None
    assert np.isfinite(model.forecast(3)).all()
    with pytest.raises(ValueError, match="value -1, outside the bounds"):
        fit(y, bounds=(0, None)).update([-1])
    with pytest.raises(ValueError, match=r"value 0\.5, but counts=True"):
        fit(np.r_[y, 0.5], counts=True)


def test_an_exact_line_stops_at_its_bound():
    model = fit(np.arange(70.0, 100, 3), bounds=(0, 100))
    assert_allclose(model.forecast(3), 100)
    assert model.simulate(3, 5).max() <= 100


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(
        st.sampled_from([0, 0, 0, 1, 2, 7.5, 300, np.nan]), min_size=4, max_size=50
    )
)
def test_any_amounts_get_finite_forecasts_that_are_not_negative(values):
    y = np.r_[values, 0, 1, 0]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = fit(y, period=4, max_iter=500).update(y[:4])
    table = model.get_forecast(5).summary_frame().to_numpy()
    assert np.isfinite(table).all()
    assert table.min() >= 0
    assert model.simulate(5, 20).min() >= 0
