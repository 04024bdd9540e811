import sqlite3
import warnings
from contextlib import closing

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklarma import BayesianARIMA, CriterionARIMA, MultiModelVARMA, forecast_many
from sklarma.datasets import make_arima

FIGURES = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
MODEL = CriterionARIMA(max_p=1, max_q=0, period=1)
MONTHS = pd.date_range("2015-01-01", periods=43, freq="MS")


def long_frame(times=MONTHS[:40], ids=("b", "a", "c")):
    parts = [
        pd.DataFrame({"unique_id": name, "ds": times}).assign(
            y=make_arima(len(times), ar=[0.7], random_state=seed)
        )
        for seed, name in enumerate(ids)
    ]
    return pd.concat(parts, ignore_index=True)


def troubled_frame():
    frame = long_frame(ids="abcdef").drop(index=range(42, 80))
    frame.loc[frame["unique_id"] == "d", "ds"] += pd.to_timedelta(
        np.arange(40) ** 2, unit="D"
    )
    return frame


def with_prices():
    frame = long_frame(MONTHS)
    frame["price"] = np.random.default_rng(0).normal(size=len(frame))
    frame["y"] += 4 * frame["price"]
    later = frame["ds"] > MONTHS[39]
    return frame[~later], frame[later].drop(columns="y")


def test_each_series_gets_the_forecast_it_would_get_alone():
    frame = long_frame().drop(index=[7, 118, 119]).sample(frac=1, random_state=0)
    before = frame.copy()
    result = forecast_many(MODEL, frame, 3, alpha=0.2)
    assert_frame_equal(frame, before)
    assert not hasattr(MODEL, "order_")
    assert list(result["unique_id"].unique()) == list(frame["unique_id"].unique())
    for name, rows in result.groupby("unique_id"):
        y = frame[frame["unique_id"] == name].set_index("ds")["y"]
        alone = CriterionARIMA(**MODEL.get_params()).fit(y)
        expected = alone.get_forecast(3).summary_frame(0.2)
        assert_allclose(rows[FIGURES], expected, rtol=1e-12)
        assert list(rows["ds"]) == list(expected.index)
        assert list(rows["order"]) == [alone.order_] * 3
    assert result[["warning", "error"]].isna().all(axis=None)


@pytest.mark.parametrize(
    "times",
    [
        pd.RangeIndex(1900, 2115, 5),
        pd.period_range("2001Q1", periods=43, freq="Q"),
        pd.date_range("2021-02-20", periods=43, tz="Europe/Paris"),
        MONTHS.as_unit("s"),
    ],
    ids=["integers", "periods", "zone", "seconds"],
)
def test_times_keep_their_type(times):
    frame = long_frame(times[:40]).astype({"unique_id": "category"})
    result = forecast_many(MODEL, frame[::-1], 3)
    assert list(result["ds"]) == list(times[40:]) * 3
    assert (result.dtypes[:2] == frame.dtypes[:2]).all()


@pytest.mark.parametrize("times", [MONTHS.date, MONTHS.strftime("%Y-%m-%d")])
def test_date_objects_and_iso_text_become_dates(times):
    result = forecast_many(MODEL, long_frame(times[:40]), 3)
    assert list(result["ds"][:3]) == list(MONTHS[40:])


@pytest.mark.parametrize("times", [MONTHS[:40], pd.RangeIndex(40)])
def test_bad_series_are_reported_in_their_own_rows(times):
    good = long_frame(times, ["short", "inf", "twice", "text", "no time", "good"])
    frame = good.drop(index=range(2, 40)).astype({"y": object})
    frame.loc[45, "y"], frame.loc[81, "ds"], frame.loc[125, "y"] = np.inf, times[0], "-"
    frame["ds"] = frame["ds"].where(frame.index != 170)
    with pytest.warns(UserWarning, match="5 of 6 series failed.*short"):
        result = forecast_many(MODEL, frame, 2)
    causes = ["at least 3", "infinity", "twice", "text", "without ds"]
    for cause, error in zip(causes, result["error"][:10:2], strict=True):
        assert cause in error
    assert result[["ds", "order", *FIGURES]][:10].isna().all(axis=None)
    alone = forecast_many(MODEL, good[200:], 2)
    assert_allclose(result[FIGURES][10:], alone[FIGURES])
    assert list(result["ds"][10:]) == list(alone["ds"])


def test_warnings_stay_with_their_series_and_are_summed_up_once():
    with pytest.warns(UserWarning, match="1 of 6 series") as caught:
        result = forecast_many(MODEL, troubled_frame(), 1).set_index("unique_id")
    assert len(caught) == 2
    assert list(result["warning"].dropna().index) == ["d"]
    assert "no regular step" in result.loc["d", "warning"]
    assert pd.isna(result.loc["d", "ds"])
    assert np.isfinite(result.loc["d", "mean"])


def test_regressors_are_matched_by_series_and_time():
    frame, future = with_prices()
    result = forecast_many(MODEL, frame, 2, X=future[::-1])
    past, ahead = (f[f["unique_id"] == "a"].set_index("ds") for f in (frame, future))
    alone = CriterionARIMA(**MODEL.get_params()).fit(past[["price"]], past["y"])
    assert_allclose(result["mean"][2:4], alone.forecast(2, ahead[["price"]][:2]))


def test_absent_future_regressors_fail_that_series_only():
    frame, future = with_prices()
    future = future[future["unique_id"] != "a"].drop(index=40)
    with pytest.warns(UserWarning, match="2 of 3 series failed"):
        result = forecast_many(MODEL, frame, 2, X=future)
    assert "next 2" in result["error"][0]
    assert "X has 0 rows" in result["error"][2]
    assert result["mean"][4:].notna().all()


def test_pipelines_searches_and_vector_models():
    frame, future = with_prices()
    plain = forecast_many(MODEL, frame, 3, X=future)
    search = GridSearchCV(MODEL, {"max_p": [1]}, cv=TimeSeriesSplit(2))
    for estimator in (make_pipeline(StandardScaler(), MODEL), search):
        wrapped = forecast_many(estimator, frame, 3, X=future)
        assert_allclose(wrapped[FIGURES], plain[FIGURES], atol=1e-4)
        assert wrapped[["ds", "order"]].equals(plain[["ds", "order"]])
    online = forecast_many(MultiModelVARMA(), frame, 3, X=future)
    assert np.corrcoef(online["mean"], plain["mean"])[0, 1] > 0.9


@pytest.mark.parametrize("kind", ["date", "zone", "integer"])
def test_polars_in_polars_out(kind):
    pl = pytest.importorskip("polars")
    times = {
        "date": list(MONTHS.date),
        "zone": list(MONTHS.tz_localize("Asia/Tokyo").to_pydatetime()),
        "integer": list(range(43)),
    }[kind]
    frame = long_frame(times[:40])[38:]
    given = pl.DataFrame(
        {
            "unique_id": pl.Series(list(frame["unique_id"]), dtype=pl.Categorical),
            "ds": (times[:40] * 3)[38:],
            "y": frame["y"].to_numpy(),
        }
    )
    with pytest.warns(UserWarning, match="1 of 3 series failed"):
        result, expected = (forecast_many(MODEL, f, 3) for f in (given, frame))
    assert result.dtypes[:2] == given.dtypes[:2]
    assert result["ds"].to_list() == [None] * 3 + times[40:] * 2
    assert_allclose(result[FIGURES].to_numpy(), expected[FIGURES])
    assert result["mean"].null_count() == 3
    assert tuple(result["order"][5]) == expected["order"][5]
    assert result["error"].to_list() == list(expected["error"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimator": LinearRegression()}, "estimator must be"),
        ({"estimator": CriterionARIMA(max_p=-1)}, "max_p"),
        ({"frame": np.ones((5, 3))}, "pandas, polars or Arrow"),
        ({"frame": long_frame().drop(columns="ds")}, r"lacks the columns \['ds'\]"),
        ({"frame": long_frame()[:0]}, "no rows"),
        ({"frame": long_frame().assign(unique_id=None)}, "no unique_id in row 0"),
        ({"frame": long_frame().assign(ds="01/02/2020")}, "ambiguous dates"),
        ({"frame": long_frame().assign(ds=0.5)}, "must hold dates"),
        ({"frame": with_prices()[0]}, "future values as X"),
        ({"X": with_prices()[1]}, "columns that frame lacks"),
        ({"frame": with_prices()[0], "X": with_prices()[1].assign(ds=1)}, "same kind"),
        ({"steps": 0}, "steps"),
        ({"alpha": 95}, "alpha"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(change, message):
    arguments = {"estimator": MODEL, "frame": long_frame(), "steps": 2, **change}
    with pytest.raises(ValueError, match=message):
        forecast_many(**arguments)


def test_progress_bar_is_off_by_default(capsys):
    pytest.importorskip("tqdm")
    forecast_many(MODEL, long_frame(), 1)
    assert not capsys.readouterr().err
    forecast_many(MODEL, long_frame(), 1, verbose=True)
    assert "3/3" in capsys.readouterr().err


def sampled(**options):
    model = BayesianARIMA(max_p=2, max_q=1, period=1, random_state=0)
    return forecast_many(model, troubled_frame(), 3, **options)


@pytest.mark.filterwarnings("ignore:. of 6 series")
@pytest.mark.parametrize(
    "backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)]
)
def test_parallel_run_equals_serial_run(backend):
    serial = sampled()
    before = warnings.showwarning, list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        assert_frame_equal(sampled(n_jobs=2), serial, check_exact=True)
    assert (warnings.showwarning, warnings.filters) == before


@pytest.mark.filterwarnings("ignore:. of 6 series")
def test_dask_cluster_equals_serial_run():
    distributed = pytest.importorskip("distributed")
    serial = sampled()
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Without a dashboard there is still a status page; keep it on loopback.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            result = sampled()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert_frame_equal(result, serial, check_exact=True)
    assert sum(executed.values()) > 0


def test_the_flat_layout_has_the_same_figures_and_can_be_stored(tmp_path):
    names = {"unique_id": "shop", "ds": "month", "y": "sales"}
    frame = long_frame().rename(columns=names)
    keys = {"id_col": "shop", "time_col": "month", "target_col": "sales"}
    flat = forecast_many(MODEL, frame, 2, level=[95, 80], **keys)
    sides = ["", "-lo-95", "-lo-80", "-hi-80", "-hi-95"]
    assert list(flat) == ["shop", "month", *(f"CriterionARIMA{side}" for side in sides)]
    usual = forecast_many(MODEL, long_frame(), 2, alpha=0.2)
    assert_allclose(flat.iloc[:, [2, 4, 5]], usual[["mean", *FIGURES[2:]]])
    flat.to_csv(tmp_path / "f.csv", index=False)
    flat.to_parquet(tmp_path / "f.parquet")
    with closing(sqlite3.connect(":memory:")) as database:
        flat.to_sql("f", database, index=False)
        stored = pd.read_sql("select * from f", database)
    for back in (
        stored,
        pd.read_csv(tmp_path / "f.csv"),
        pd.read_parquet(tmp_path / "f.parquet"),
    ):
        assert_allclose(back.iloc[:, 2:], flat.iloc[:, 2:])
    with pytest.raises(ValueError, match="write 95"):
        forecast_many(MODEL, long_frame(), 2, level=[0.95])


def test_arrow_and_lazy_frames():
    pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    frame = long_frame()
    expected = forecast_many(MODEL, frame, 2)
    table = pa.Table.from_pandas(frame, preserve_index=False)
    for given, kind in ((table, pa.Table), (pl.from_arrow(table).lazy(), pl.DataFrame)):
        found = forecast_many(MODEL, given, 2)
        assert isinstance(found, kind)
        assert_allclose(found.to_pandas()[FIGURES], expected[FIGURES])
        assert list(found.to_pandas()["ds"]) == list(expected["ds"])


def test_dates_may_pass_the_end_of_nanoseconds():
    years = pd.date_range("2221", periods=40, freq="YS", unit="ns")
    frame = pd.concat([long_frame(years).iloc[:40], long_frame().iloc[40:]])
    found = forecast_many(MODEL, frame.astype({"ds": "datetime64[ns]"}), 4)
    assert list(found["ds"].dt.year[:4]) == [2261, 2262, 2263, 2264]
    assert found["error"].isna().all()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_backend_that_cannot_stream():
    with joblib.parallel_config(backend="multiprocessing"):
        found = forecast_many(MODEL, long_frame(), 2, n_jobs=2)
    pd.testing.assert_frame_equal(found, forecast_many(MODEL, long_frame(), 2))
