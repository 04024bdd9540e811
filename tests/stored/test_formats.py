"""Models that were stored in any format open whole, and answer as they did."""

import io
import lzma
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklarma
from sklarma._base import format1
from sklarma._base.stored import FORMAT_VERSION
from sklarma._utils.records import CLASSES

from ..base.protocol.estimators import ALL, ONLINE, arma, each, quick, sales
from .record import HERE, answers

PUBLIC = {("sklarma", name) for name in sklarma.__all__}


def names_in(data):
    """Return what a pickle names, beyond NumPy and the standard library."""
    found = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            if module.partition(".")[0] not in {"numpy", *sys.stdlib_module_names}:
                found.add((module, name))
            return super().find_class(module, name)

    Listing(io.BytesIO(data)).load()
    return found


def read(version, kind="format"):
    with lzma.open(HERE / f"{kind}-{version}.pkl.xz") as file:
        return pickle.load(file)


def records():
    for version in range(1, FORMAT_VERSION + 1):
        for name, record in read(version).items():
            yield pytest.param(version, *record, id=f"{version}-{name}")


@pytest.mark.parametrize("load", [pickle.load, joblib.load])
@pytest.mark.parametrize(("version", "data", "later", "expected"), list(records()))
def test_a_stored_model_answers_as_it_did(version, data, later, expected, load):
    model = load(io.BytesIO(data))
    assert type(model).__name__ in str(model.summary())
    assert np.isfinite(model.simulate(len(later[1]), 3, later[0])).all()
    assert names_in(pickle.dumps(model)) <= PUBLIC
    if version == 1 and getattr(model, "box_cox_probabilities_", {1: 1})[1] < 1:
        # Format 1 gave an average of medians as the mean. The law is the same.
        X, y = later
        paths = model.simulate(len(y), 20_000, X)
        moments = np.column_stack([paths.mean(axis=0), paths.std(axis=0)])
        found = answers(model, X, y)
        assert_allclose(found["forecast"][:, :2], moments, rtol=0.03)
        assert_allclose(found.pop("moved on"), expected["moved on"], rtol=0.03)
        found["forecast"][:, :2] = expected["forecast"][:, :2]
        expected = {k: v for k, v in expected.items() if k != "moved on"}
    else:
        found = answers(model, *later)
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-5, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("load", [pickle.load, joblib.load])
@pytest.mark.parametrize("law", read(1, "forecasts"))
def test_a_stored_forecast_has_the_intervals_that_it_had(law, load):
    data, expected = read(1, "forecasts")[law]
    forecast = load(io.BytesIO(data))
    assert type(forecast) is sklarma.Forecast
    again = pickle.dumps(forecast)
    ours = {name for name in names_in(again) if name[0].startswith("sklarma")}
    assert ours == {("sklarma", "Forecast")}
    for found in (forecast, pickle.loads(again)):
        assert_allclose(found.conf_int(), expected, rtol=1e-5, atol=1e-5)
        assert len(found.summary_frame()) == len(expected)


@each([name for name in ALL if name in read(1)])
def test_an_old_model_can_be_cloned_and_fitted_again(name):
    old, y = pickle.loads(read(1)[name][0]), arma(60)
    assert old.get_params() == quick(name).get_params()
    assert_allclose(clone(old).fit(y).forecast(3), old.fit(y).forecast(3))


@pytest.mark.parametrize("library", ["pickle", "joblib"])
def test_format_1_opens_before_sklarma_is_imported(library, tmp_path):
    data, _, expected = read(1)["exact"]
    (tmp_path / "old").write_bytes(data)
    code = f"import sys, {library} as p; print(*p.load(sys.stdin.buffer).forecast(2))"
    with (tmp_path / "old").open("rb") as file:
        printed = subprocess.check_output([sys.executable, "-c", code], stdin=file)
    assert_allclose([float(v) for v in printed.split()], expected["forecast"][:2, 0])


def test_the_migration_leads_only_to_records_that_exist():
    names = {old._name for old in format1._RECORDS.values()}
    assert names - {"pandas"} <= set(CLASSES)


@each(ALL)
def test_a_pickle_names_only_the_public_class(name):
    X, y = sales(40)
    model = quick(name).fit(X[:36], y[:36]).update(X[36:], y[36:])
    classes = {name, type(getattr(model, "estimator", model)).__name__}
    assert names_in(pickle.dumps(model)) == {("sklarma", c) for c in classes}


@each(ONLINE)
def test_a_young_stream_is_stored_as_plain_data(name):
    model = quick(name).partial_fit(arma(5))
    assert names_in(pickle.dumps(model)) == {("sklarma", name)}


def test_public_functions_are_stored_under_their_public_names():
    held = [sklarma.timeline, sklarma.one_step_r2, sklarma.one_step_log_score]
    assert names_in(pickle.dumps(held)) <= PUBLIC
    old = b"(csklarma._core.inputs\ntimeline\ncsklarma._tools.scorers\none_step_r2\nl."
    assert pickle.loads(old) == held[:2]
    assert pickle.loads(b"csklarma._posterior\nto_arviz\n.") is sklarma.to_arviz
