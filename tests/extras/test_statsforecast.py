"""Through statsforecast, an estimator gives what it gives when called directly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklarma import BayesianARIMA, CriterionARIMA, forecast_many
from sklarma.datasets import make_arima
from sklarma.statsforecast import SklarmaModel

statsforecast = pytest.importorskip("statsforecast")

MODEL = BayesianARIMA(period=12, calendar=None, random_state=0)
MONTHS = pd.date_range("2015", periods=63, freq="MS")


def shop(seed):
    price = np.random.default_rng(seed).normal(size=63)
    y = 2 * price + make_arima(63, ar=[0.6], random_state=seed + 9)
    return pd.DataFrame({"unique_id": f"s{seed}", "ds": MONTHS, "y": y, "price": price})


WHOLE = pd.concat(map(shop, range(3)), ignore_index=True)
PAST, FUTURE = (WHOLE[(WHOLE["ds"] < MONTHS[60]) == k] for k in (True, False))
X = FUTURE.drop(columns="y")


def engine(model=MODEL):
    return statsforecast.StatsForecast([SklarmaModel(model)], freq="MS")


@pytest.fixture(scope="module")
def expected():
    return forecast_many(MODEL, PAST, 3, X=X, level=[80, 95])


def test_forecast_and_predict(expected):
    own = engine()
    found = own.forecast(3, PAST, X, level=[80, 95], fitted=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    first = PAST[:60]
    fitted = MODEL.fit(first[["price"]], first["y"]).fittedvalues_
    assert_allclose(own.forecast_fitted_values()["BayesianARIMA"][:60], fitted)
    found = own.fit(PAST).predict(3, X, level=[80, 95])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("size", [None, 40])
def test_cross_validation(refit, size):
    model, rows = CriterionARIMA(order=(1, 0, 0)), shop(0)
    found = engine(model).cross_validation(3, rows, 2, 3, input_size=size, refit=refit)
    X, y, end = rows[["price"]].to_numpy(), rows["y"].to_numpy(), 60 if refit else 57
    model.fit(X[end - (size or end) : end], y[end - (size or end) : end])
    if not refit:
        model.update(X[57:60], y[57:60])
    assert_allclose(found["CriterionARIMA"][3:], model.forecast(3, X[60:]))


def test_another_series_is_fitted_anew():
    model, y = SklarmaModel(MODEL).fit(shop(0)["y"].to_numpy()), shop(1)["y"].to_numpy()
    with pytest.warns(UserWarning, match="fitted anew"):
        assert_allclose(model.forward(y, 2)["mean"], model.forecast(y, 2)["mean"])


def test_utilsforecast_evaluates_and_plots_the_flat_layout(expected):
    from utilsforecast import evaluation, losses, plotting

    both = expected.merge(FUTURE[["unique_id", "ds", "y"]])
    table = evaluation.evaluate(both, [losses.mae, losses.coverage], level=[80])
    errors = (both["y"] - both["BayesianARIMA"]).abs().groupby(both["unique_id"]).mean()
    assert_allclose(table.query("metric == 'mae'")["BayesianARIMA"], errors)
    figure = plotting.plot_series(PAST, expected, level=[80])
    assert len(figure.axes[0].collections) == 1


@pytest.mark.slow
def test_on_a_dask_cluster(expected):
    import dask.dataframe as frames
    from dask.distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        past, future = (frames.from_pandas(f, npartitions=2) for f in (PAST, X))
        found = engine().forecast(3, past, future, level=[80, 95]).compute()
    found = found.sort_values(["unique_id", "ds"])
    assert_allclose(
        found[expected.columns[2:]].astype(float), expected.iloc[:, 2:], atol=1e-5
    )
