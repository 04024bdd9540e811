"""ArviZ reads the draws, and finds in them what the estimator reports."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.exceptions import NotFittedError

from sklarma import BayesianARIMA, PolynomialARMA, to_arviz
from sklarma.datasets import make_arima


# ArviZ divides by the variance of a part of the order that never changed.
@pytest.mark.filterwarnings("ignore::RuntimeWarning:arviz")
def test_arviz_agrees_that_the_chains_have_mixed(sampler):
    data = to_arviz(sampler)
    assert data.posterior.sizes["chain"] == sampler.n_chains
    table = az.summary(data, round_to="none")
    assert np.isfinite(table["mean"]).all()
    lags = table.loc[sampler.params_.filter(regex=r"^(ar|ma)\.").index]
    assert len(lags)
    assert sampler.converged_
    assert (lags["r_hat"] < 1.1).all()
    assert (lags["ess_bulk"] > sampler.target_ess / 2).all()


def test_draws_give_the_order_probabilities_and_the_coefficients(sampler):
    draws = to_arviz(sampler).posterior
    probabilities = sampler.order_probabilities_
    parts = zip(probabilities.index.names, np.ravel(sampler.order_), strict=True)
    chosen = np.all([draws[name].values == part for name, part in parts], axis=0)
    assert chosen.mean() == pytest.approx(probabilities.iloc[0], abs=0.03)
    for name, value in sampler.params_.filter(regex=r"^(ar|ma)\.").items():
        own = draws[name].values[chosen]
        assert abs(own.mean() - value) < 0.5 * own.std()


def test_absent_lags_are_zero(arima):
    draws = to_arviz(arima).posterior
    assert draws["p"].dtype.kind == "i"
    np.testing.assert_array_equal(draws["ar.L2"] != 0, draws["p"] == 2)


def test_arviz_plots_them(skewed):
    data = to_arviz(skewed)
    az.plot_trace(data, var_names=["q", "ma.L1"])
    assert any(ax.has_data() for ax in plt.gcf().axes)
    plt.close("all")


def test_arviz_stores_them(skewed, tmp_path):
    pytest.importorskip("h5netcdf", reason="ArviZ 1 brings no netCDF backend")
    data = to_arviz(skewed)
    data.to_netcdf(str(tmp_path / "draws.nc"))
    stored = az.from_netcdf(str(tmp_path / "draws.nc")).posterior
    np.testing.assert_array_equal(stored["ma.L1"], data.posterior["ma.L1"])


def test_arviz_1_gets_a_data_tree(skewed, monkeypatch):
    expected = to_arviz(skewed).posterior["ma.L1"]
    monkeypatch.setattr(az, "__version__", "1.0.0")
    tree = to_arviz(skewed)
    assert isinstance(tree, xr.DataTree)
    xr.testing.assert_identical(tree["posterior"]["ma.L1"], expected)


def test_the_estimator_does_not_share_its_draws(skewed):
    to_arviz(skewed).posterior["sigma2"].values[:] = -1
    assert (to_arviz(skewed).posterior["sigma2"] > 0).all()


def test_regressors_with_names_that_xarray_reserves_are_kept():
    columns = ["draw", "km/h", "km_h"]
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=columns)
    y = X @ [1.0, 2.0, 3.0] + 0.1 * make_arima(80, random_state=1)
    model = PolynomialARMA(max_degree=1, max_p=1, max_q=0, random_state=0).fit(X, y)
    draws = to_arviz(model).posterior
    means = [draws[name].values.mean() for name in ("draw_", "km_h_", "km_h")]
    np.testing.assert_allclose(means, [1, 2, 3], atol=0.1)


def test_models_without_draws_say_why(bank):
    with pytest.raises(ValueError, match="not fitted by Markov chain"):
        to_arviz(bank)
    with pytest.raises(ValueError, match="exact pattern"):
        to_arviz(BayesianARIMA().fit(np.arange(20.0)))
    with pytest.raises(NotFittedError):
        to_arviz(BayesianARIMA())
