"""Each plot holds the numbers that the estimator reports."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.stattools import acf

from sklarma import ARMMAX, BayesianARIMA, CriterionARIMA, MultiModelVARMA, plots
from sklarma.datasets import make_arima

ALL = {
    "forecast": lambda model, **ax: plots.plot_forecast(model, 3, **ax),
    "probabilities": plots.plot_order_probabilities,
    "trace": plots.plot_order_trace,
    "path": plots.plot_order_path,
    "coefficients": plots.plot_coefficients,
    "residuals": plots.plot_residuals,
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def baseline():
    y = make_arima(150, ar=[0.5, 0.17], random_state=0)
    return CriterionARIMA(max_p=2, max_q=0, d=0).fit(y)


def small():
    return MultiModelVARMA(max_p=1, max_q=1)


def labelled(artists):
    return {artist.get_label(): artist for artist in artists}


def rows_of(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def marks_of(ax):
    return {line.get_label(): rows_of(ax)[line.get_ydata()[0]] for line in ax.lines}


def band(collection):
    corners = pd.DataFrame(collection.get_paths()[0].vertices, columns=["x", "y"])
    return corners.groupby("x")["y"].agg(["min", "max"]).to_numpy()


@pytest.mark.parametrize("name", ALL)
def test_draws_on_the_axes_given_or_on_a_new_figure(name, arima, bank):
    model = bank if name == "path" else arima
    given = Figure().subplots(1, 4 if name == "residuals" else 1)
    assert ALL[name](model, ax=given) is given
    assert all(each.has_data() for each in np.ravel(given))
    assert not plt.get_fignums()
    own = np.ravel(ALL[name](model))[0].figure
    assert plt.get_fignums() == [own.number]
    own.draw_without_rendering()


@pytest.mark.parametrize("name", ALL)
def test_bad_calls_say_why_and_open_no_figure(name, arima, bank):
    with pytest.raises(NotFittedError):
        ALL[name](BayesianARIMA())
    with pytest.raises(ValueError, match="last step"):
        ALL[name](make_pipeline(arima))
    with pytest.raises(ValueError, match="ax must"):
        ALL[name](bank if name == "path" else arima, ax=Figure())
    assert not plt.get_fignums()


def test_fan_holds_the_data_the_forecast_and_its_intervals(arima, monthly, ax):
    plots.plot_forecast(arima, 6, coverage=[0.5, 0.9], history=10, ax=ax)
    lines, bands = labelled(ax.lines), labelled(ax.collections)
    forecast = arima.get_forecast(6)
    np.testing.assert_array_equal(lines["observed"].get_ydata(), monthly[-10:])
    np.testing.assert_array_equal(lines["forecast"].get_ydata(), arima.forecast(6))
    months = dates.date2num(pd.date_range("2020-01", periods=6, freq="MS"))
    np.testing.assert_array_equal(lines["forecast"].get_xydata()[:, 0], months)
    assert list(bands) == ["90%", "50%"]
    np.testing.assert_allclose(band(bands["90%"]), forecast.conf_int(0.1))
    np.testing.assert_allclose(band(bands["50%"]), forecast.conf_int(0.5))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("month", "sales")


def test_fan_of_one_step_of_one_series_among_several(bank, ax):
    plots.plot_forecast(bank, 1, coverage=0.8, endog="b", ax=ax)
    expected = bank.get_forecast(1).conf_int(0.2)[["lower b", "upper b"]]
    np.testing.assert_allclose(
        ax.collections[0].get_segments()[0][:, 1], expected.iloc[0]
    )
    assert labelled(ax.lines)["forecast"].get_marker() == "."


def test_fan_follows_updates_and_uses_regressors(ax):
    X = np.random.default_rng(0).normal(size=(64, 1))
    y = 3 * X[:, 0] + make_arima(64, random_state=1)
    model = small().fit(X[:50], y[:50]).update(X[50:60], y[50:60])
    observed, forecast = plots.plot_forecast(model, 4, X[60:], ax=ax).lines
    np.testing.assert_array_equal(observed.get_ydata(), y[:60])
    np.testing.assert_array_equal(forecast.get_xdata(), [60, 61, 62, 63])
    np.testing.assert_allclose(forecast.get_ydata(), model.predict(X[60:]))


def test_fan_is_in_view_on_axes_that_pandas_drew_on(arima, monthly, ax):
    monthly.plot(ax=ax)
    plots.plot_forecast(arima, 12, history=0, ax=ax)
    times = labelled(ax.lines)["forecast"].get_xydata()[:, 0]
    assert times[0] == monthly.index[-1].ordinal + 1
    assert times[-1] <= ax.get_xlim()[1]


@pytest.mark.filterwarnings("ignore:The dates have no regular step")
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-03-27", periods=30, freq="h", tz="Europe/Paris"),
        pd.to_datetime(np.arange(30) ** 2, unit="D"),
        pd.Index([f"row {k}" for k in range(30)]),
        pd.RangeIndex(1900, 2050, 5),
    ],
    ids=["clock change", "irregular", "text", "every five"],
)
def test_any_index_and_name_can_be_drawn(index):
    y = pd.Series(make_arima(30, random_state=0), index, name=r"$\oops$")
    model, figure = small().fit(y), Figure()
    fan, path, *four = figure.subplots(6)
    observed, forecast = plots.plot_forecast(model, 3, ax=fan).lines
    plots.plot_order_path(model, ax=path)
    plots.plot_residuals(model, ax=four)
    figure.draw_without_rendering()
    times = np.r_[observed.get_xydata()[:, 0], forecast.get_xydata()[:, 0]]
    np.testing.assert_allclose(np.diff(times), times[1] - times[0])


@pytest.mark.parametrize("y", [[5.0] * 20, [1.0, 3.0, 2.0, 7.0]], ids=["flat", "four"])
@pytest.mark.parametrize(
    "name", ["forecast", "probabilities", "coefficients", "residuals"]
)
@pytest.mark.filterwarnings("error")
def test_constant_and_tiny_series_can_be_drawn(name, y):
    ax = np.ravel(ALL[name](BayesianARIMA(random_state=0).fit(y)))[0]
    assert ax.has_data()
    assert np.isfinite(ax.get_ylim()).all()


def test_bars_are_the_probabilities_and_marked_orders_are_added(arima, ax):
    marks = {"truth": (1, 0, 0), "far": (5, 2, 5), "own": arima}
    plots.plot_order_probabilities(arima, marks, top=3, ax=ax)
    best = arima.order_probabilities_.head(3)
    assert [bar.get_width() for bar in ax.patches] == [*best, 0]
    assert rows_of(ax) == [*map(str, best.index), "(5, 2, 5)"]
    expected = {"truth": "(1, 0, 0)", "far": "(5, 2, 5)", "own": str(arima.order_)}
    assert marks_of(ax) == expected


def test_one_baseline_gives_the_choices_of_both_criteria(arima, polynomial):
    # The second lag is about as large as it takes for AIC to want it and BIC not to.
    disagreed = 0
    for seed in range(4):
        y = make_arima(150, ar=[0.5, 0.17], random_state=seed)
        aic, bic = (
            CriterionARIMA(criterion=c, max_p=2, max_q=0, d=0).fit(y)
            for c in ("aic", "bic")
        )
        disagreed += aic.order_ != bic.order_
        for arguments in [(arima, bic), (aic,)]:
            ax = plots.plot_order_probabilities(*arguments, ax=Figure().subplots())
            assert marks_of(ax) == {"AIC": str(aic.order_), "BIC": str(bic.order_)}
    assert disagreed
    ax = plots.plot_order_probabilities(polynomial, bic, ax=Figure().subplots())
    assert marks_of(ax)["BIC"] == str((1, bic.order_[0], 0))


def test_trace_marks_every_draw_in_the_row_of_its_order(arima, ax):
    plots.plot_order_trace(arima, top=2, ax=ax)
    best = arima.order_probabilities_.head(2)
    assert rows_of(ax) == [*map(str, best.index), "other"]
    assert len(ax.collections) == arima.n_chains
    rows = np.array([c.get_segments() for c in ax.collections]).mean(axis=2)[..., 1]
    shares = np.bincount(rows.round().astype(int).ravel()) / rows.size
    np.testing.assert_allclose(shares, [*best, 1 - best.sum()], atol=0.03)


def test_path_stacks_the_probabilities_up_to_one(bank, ax):
    plots.plot_order_path(bank, top=2, ax=ax)
    first, _, rest = ax.collections
    assert (first.get_label(), rest.get_label()) == (str(bank.order_), "other")
    path = bank.order_probability_path_
    np.testing.assert_allclose(band(first)[:, 1], path[bank.order_])
    np.testing.assert_allclose(band(rest)[:, 1], 1)


def test_path_of_a_single_row_is_a_bar(pair, ax):
    model = small().fit(y=pair[:-1]).partial_fit(y=pair[-1:])
    bar = plots.plot_order_path(model, ax=ax).collections[0].get_segments()[0]
    np.testing.assert_allclose(bar[:, 1], [0, model.order_probabilities_.iloc[0]])


def test_densities_come_from_the_draws_at_the_chosen_order(sampler, ax):
    plots.plot_coefficients(sampler, ax=ax)
    names = rows_of(ax)
    assert names == list(sampler.params_.filter(regex=r"^(ar|ma)\.").index)
    np.testing.assert_array_equal(ax.lines[-1].get_xdata(), sampler.params_[names])
    *densities, intervals = ax.collections
    for row, (shape, ends) in enumerate(
        zip(densities, intervals.get_segments(), strict=True)
    ):
        x = np.unique(shape.get_paths()[0].vertices[:, 0])
        mass = row - band(shape)[:, 0]
        low, high = ends[:, 0]
        assert 0.88 < mass[(low <= x) & (x <= high)].sum() / mass.sum() < 0.99


def test_coefficients_without_draws_have_intervals_only(baseline, ax):
    plots.plot_coefficients(baseline, ["sigma2", "ar.L1"], ax=ax)
    (intervals,) = ax.collections
    assert rows_of(ax) == ["sigma2", "ar.L1"]
    low, high = intervals.get_segments()[1][:, 0]
    assert (low + high) / 2 == pytest.approx(baseline.ar_coef_[0])
    std = np.sqrt((1 - baseline.ar_coef_[-1] ** 2) / 150)
    assert high - low == pytest.approx(2 * 1.96 * std, rel=0.2)


def test_residual_panels_match_statsmodels_and_scipy(pair):
    y = pair.copy()
    y.iloc[[40, 41, 90], 1] = np.nan
    model = small().fit(y=y)
    axes = plots.plot_residuals(model, lags=8, endog=1, ax=Figure().subplots(4))
    errors, ordered, plain, squared = (ax.lines[0].get_ydata() for ax in axes)
    mean, std = model.predict(y[[]], return_std=True)
    np.testing.assert_allclose(errors[10:], ((y - mean) / std)["b"][10:])
    expected, observed = stats.probplot(errors[np.isfinite(errors)], fit=False)
    np.testing.assert_array_equal(ordered, observed)
    np.testing.assert_allclose(axes[1].lines[0].get_xdata(), expected, atol=0.05)
    for drawn, values in ((plain, errors), (squared, errors**2)):
        np.testing.assert_allclose(
            drawn, acf(values, nlags=8, missing="conservative")[1:]
        )
    limit = 1.96 / np.sqrt(len(observed))
    np.testing.assert_allclose(
        band(axes[2].collections[0])[0], [-limit, limit], rtol=0.03
    )


def test_refusals_name_the_cause(arima, bank, skewed, baseline, monthly):
    calls = {
        "coverage must": lambda: plots.plot_forecast(arima, 3, coverage=95),
        "history must": lambda: plots.plot_forecast(arima, 3, history=-1),
        "steps must": lambda: plots.plot_forecast(arima, 0),
        "endog must": lambda: plots.plot_residuals(bank, endog="c"),
        "lags must": lambda: plots.plot_residuals(bank, lags=0),
        "top must": lambda: plots.plot_order_path(bank, top=0),
        "names must": lambda: plots.plot_coefficients(arima, "ar.L9"),
        "no posterior draws": lambda: plots.plot_order_trace(bank),
        "MultiModelVARMA follows": lambda: plots.plot_order_path(arima),
        "must hold orders": lambda: plots.plot_order_probabilities(arima, {"a": 1}),
        "choices must be": lambda: plots.plot_order_probabilities(arima, bank),
        "not among": lambda: plots.plot_order_probabilities(skewed, baseline),
        "compared no orders": lambda: plots.plot_order_probabilities(
            ARMMAX(order=(1, 0)).fit(monthly)
        ),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()
