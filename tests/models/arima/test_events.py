import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklarma import BayesianARIMA, CriterionARIMA
from sklarma._sarima.growth import find_line
from sklarma.datasets import make_arima
from sklarma.plots import plot_events

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(120)
MONTHS = pd.date_range("2012-01", periods=120, freq="MS")


def fit(y, **params):
    return BayesianARIMA(random_state=0, **params).fit(y)


def visits(seed=0):
    season = 30 * np.cos(2 * np.pi * T / 12)
    noise = 6 * make_arima(120, ar=[0.3], random_state=seed)
    return pd.Series(400 + 0.5 * T + season + noise, MONTHS)


def error(y, **params):
    median = fit(y[:108], **params).get_forecast(12).predicted_median
    return (median - y[108:]).abs().mean()


DISTURBED = {
    "spike": lambda y: y + 500 * (T == 97),
    "shift": lambda y: y - 120 * (T >= 99),
    "launch": lambda y: y * (T >= 40),
    "closure": lambda y: y * ((T < 96) | (T > 99)),
    "partial last month": lambda y: y * np.where(T == 107, 0.5, 1),
}


@pytest.mark.parametrize("kind", DISTURBED)
def test_a_disturbance_costs_little(kind):
    twins = [(DISTURBED[kind](y), y) for y in map(visits, range(4))]
    disturbed, clean = np.mean([[error(a), error(b)] for a, b in twins], axis=0)
    assert disturbed < 1.5 * clean


def test_events_are_listed_summarised_and_drawn():
    y = visits() + 90 * (T == 30) - 70 * (T >= 80)
    model = fit(y)
    found = model.events_.query("probability > 0.5")
    assert list(found.columns) == ["time", "kind", "size", "probability"]
    assert list(found.time) == [MONTHS[30], MONTHS[80]]
    assert list(found.kind) == ["pulse", "step"]
    assert_allclose(found["size"], [90, -70], atol=15)
    assert "2018-09-01" in str(model.summary())
    ax = plot_events(model)
    assert_allclose(ax.lines[1].get_ydata(), y.iloc[30])
    assert [t.get_text() for t in ax.get_legend().texts] == [
        "observed",
        "pulse",
        "step",
    ]
    plt.close(ax.figure)
    assert fit(y, events=None).events_.empty
    with pytest.raises(ValueError, match="CriterionARIMA has no events_"):
        plot_events(CriterionARIMA(max_p=0, max_q=0).fit(y.to_numpy()))


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_a_huge_pulse_leaves_the_intervals_as_they_were(size):
    y = make_arima(150, ar=[0.5], random_state=0)
    wild = fit(y + size * (np.arange(150) == 70)).get_forecast(5).conf_int(0.2)
    assert_allclose(wild, fit(y).get_forecast(5).conf_int(0.2), atol=0.25)


def test_a_sentinel_among_price_changes_is_one_pulse():
    y = np.repeat([20.0, 24, 19, 30, 27, 22], 20)
    y[50] = 9_999_999
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = fit(y)
    pulses = model.events_.query("kind == 'pulse' and probability > 0.5")
    assert list(pulses.time) == [50]
    assert_allclose(pulses["size"], 9_999_999 - 19, rtol=1e-3)
    forecast = model.get_forecast(6)
    assert_allclose(forecast.predicted_median, 22, atol=0.5)
    assert forecast.conf_int().max() < 60


def test_a_spiky_series_expects_more_spikes():
    rng = np.random.default_rng(0)
    y = rng.normal(size=400) + 12 * (rng.random(400) < 0.08)
    forecast = fit(y).get_forecast(3)
    assert_allclose(forecast.predicted_median, 0.1, atol=0.3)
    assert_allclose(forecast.predicted_mean, y.mean(), atol=0.35)
    assert (forecast.quantile(0.975) > 8).all()


def test_update_survives_a_wild_row_and_follows_a_shift():
    y = visits()
    calm = fit(y[:96]).update(y[96:97]).get_forecast(6).predicted_median
    wild = fit(y[:96]).update(y[96:97] + 400).get_forecast(6).predicted_median
    assert_allclose(wild, calm, atol=8)
    moved = fit(y[:96]).update(y[96:102] + 150).get_forecast(12).predicted_median
    assert (moved - y[102:114] - 150).abs().mean() < 12


@pytest.mark.parametrize("kind", ["spike", "shift", "launch"])
def test_statsmodels_gets_the_series_without_its_events(kind):
    y = DISTURBED[kind](visits())
    model = fit(y[:108], box_cox=None)
    results = model.to_statsmodels()
    assert results.llf == pytest.approx(model.llf_, rel=1e-6)
    assert (results.forecast(12) - y[108:]).abs().mean() < 12


@pytest.mark.parametrize("factor", [3, 1 / 3])
@pytest.mark.parametrize("verb", ["fit", "update"])
def test_intervals_follow_the_noise(factor, verb):
    widths = []
    for seed in range(4):
        y = np.random.default_rng(seed).normal(size=360) * np.repeat(
            [1, factor], [300, 60]
        )
        model = fit(y) if verb == "fit" else fit(y[:300]).update(y[300:])
        widths.append(np.ptp(model.get_forecast(1).conf_int(0.2)) / factor)
    # Half widths of 1.04 and 1.64 deviations cover 70% and 90%.
    assert 1.04 < np.mean(widths) / 2 < 1.64
    steady = fit(y, volatility=False, events=None).get_forecast(1).conf_int(0.2)
    assert not 1.04 < np.ptp(steady) / factor / 2 < 1.64


def test_a_trend_that_has_ended_gives_way():
    t = np.arange(300)
    errors, discounts = [], []
    for seed in range(4):
        walk = np.random.default_rng(seed).normal(size=300).cumsum()
        y = 0.8 * np.minimum(t, 200) + walk - 500
        models = fit(y), fit(y, forgetting=1.0), fit(y, forgetting=0.97)
        errors.append([abs(m.forecast(20)[-1] - y[-1]) for m in models])
        discounts.append([m.forgetting_ for m in (*models, fit(0.8 * t + walk - 500))])
    learned, never, given = np.mean(errors, axis=0)
    assert learned < 0.7 * never
    assert given < 0.5 * never
    ended, one, fixed, lasting = np.mean(discounts, axis=0)
    assert ended < lasting
    assert (one, fixed) == (1, 0.97)


def test_local_trends_are_shown_and_stay_out_of_a_stationary_series():
    def weight(y, **params):
        return fit(y, **params)._result.notes.get("Weight of local trend models")

    walk = make_arima(300, ma=[-0.5], d=1, random_state=0)
    assert float(weight(walk)) > 0.2
    assert float(weight(make_arima(300, ar=[0.4], random_state=0))) < 0.05
    assert weight(walk, local_trend=False) is None
    assert weight(walk, max_p=0) is None


@pytest.mark.parametrize(
    "params",
    [
        {"events": True},
        {"forgetting": 0.5},
        {"forgetting": None},
        {"volatility": "yes"},
        {"local_trend": None},
        {"counts": 2},
        {"bounds": (3, 1)},
        {"bounds": 0},
        {"point": "mode"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        fit(visits(), **params)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_planted_events_are_found_and_clean_series_have_few():
    t, found = np.arange(150), []
    for seed in range(40):
        y = make_arima(150, ar=[0.7], ma=[0.3], random_state=seed)
        row = [(fit(y).events_.probability > 0.5).any()]
        for kind, shape in (
            ("pulse", t == 20 + 3 * seed),
            ("step", t >= 20 + 3 * seed),
        ):
            sure = fit(y + 8 * shape).events_.query("probability > 0.5")
            row.append(((sure.time == 20 + 3 * seed) & (sure.kind == kind)).any())
        found.append(row)
    false, pulses, steps = np.mean(found, axis=0)
    assert false <= 0.1
    assert min(pulses, steps) >= 0.8


def test_steady_growth_goes_on_along_a_line():
    errors = []
    for seed in range(6):
        y = 100 + 12 * T[:36] + 4 * np.random.default_rng(seed).normal(size=36).cumsum()
        model = fit(y[:30])
        errors.append(model.forecast(6)[-1] / y[-1] - 1)
        assert "straight line" in str(model.summary())
        assert "straight line" not in str(fit(y[:30][::-1]).summary())
    assert abs(np.mean(errors)) < 0.04


def test_the_line_keeps_its_level_beside_an_effect_of_the_date(monkeypatch):
    lines = []

    def recorded(*args):
        lines.append(find_line(*args))
        return lines[-1]

    monkeypatch.setattr("sklarma._sarima.fitting.find_line", recorded)
    truth = (200 + 2 * T) * MONTHS.days_in_month.to_numpy() / 30.44
    y = pd.Series(truth + np.random.default_rng(0).normal(0, 8, 120), MONTHS)
    assert "days" in fit(y[:72], period=1).calendar_
    assert_allclose([lines[0].level, lines[0].rise], [342, 2], rtol=0.15)
