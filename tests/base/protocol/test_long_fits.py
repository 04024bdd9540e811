"""Limits, progress and Ctrl-C."""

import pickle
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from .estimators import (
    MULTIVARIATE,
    SAMPLERS,
    arma,
    default,
    each,
    noise,
    quick,
    set_params,
    table,
)

needs_timer = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="POSIX only")


@each()
def test_every_size_has_a_limit(name):
    sizes = [a for a in default(name).get_params() if "max_" in a]
    huge = dict.fromkeys({*sizes} - {"max_iter"}, 10**9)
    huge |= {"n_chains": 10**9} if name in SAMPLERS else {}
    if "order" in default(name).get_params():
        huge["order"] = (10**9, 1, 1) if name.endswith("ARIMA") else (10**9, 1)
    assert huge
    for argument, value in huge.items():
        own = argument.removeprefix("estimator__")
        with pytest.raises(ValueError, match=rf"limit of \d+: lower {own}"):
            default(name, **{argument: value}).fit(arma(50))


@pytest.mark.parametrize(
    ("name", "params", "shape", "remedy"),
    [
        ("MultiModelVARMA", {"max_p": 30, "max_q": 30}, (300, 100), "lower max_p"),
        ("CriterionVARMA", {"max_p": 30, "max_q": 30}, (5000, 40), "lower max_p"),
        *[(name, {}, (10, 101), "forecast_many") for name in MULTIVARIATE],
        (
            "CriterionARIMA",
            {"max_p": 30, "max_q": 30, "period": 4, "stepwise": False},
            1000,
            "lower max_p",
        ),
    ],
)
def test_sizes_that_are_too_large_together(name, params, shape, remedy):
    with pytest.raises(ValueError, match=rf"limit of [\d,]+.*{remedy}"):
        default(name, **params).fit(y=noise(shape))


@each()
def test_progress_is_shown_only_if_asked_for(name, capsys):
    pytest.importorskip("tqdm")
    silent = quick(name).fit(arma(60))
    assert capsys.readouterr() == ("", "")
    shown = quick(name, verbose=True).fit(arma(60))
    out, err = capsys.readouterr()
    assert not out
    assert "/s" in err or "s/" in err
    assert_array_equal(table(shown), table(silent))


@contextmanager
def interrupted_after(seconds):
    """Press Ctrl-C after this much CPU time; yield the times it could be heard."""
    heard = [time.process_time()]

    def listen(*_):
        heard.append(time.process_time())
        if heard[-1] - heard[0] > seconds:
            signal.setitimer(signal.ITIMER_PROF, 0)
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGPROF, listen)
    signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
    try:
        with pytest.raises(KeyboardInterrupt):
            yield heard
        heard.append(time.process_time())
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def start_long_fit(name, model):
    """Fit what takes far longer than these tests wait."""
    if name in SAMPLERS:
        model.set_params(target_ess=1e6, max_iter=10**6).fit(arma(50_000))
    elif name in MULTIVARIATE:
        set_params(model, max_p=5, max_q=5).fit(y=arma((100_000, 4)))
    elif name == "ARMMAX":
        model.set_params(order=(10, 10)).fit(arma(1_000_000))
    else:
        model.set_params(max_p=5, max_q=5).fit(arma(50_000))


@needs_timer
@each()
def test_an_interrupted_fit_leaves_the_earlier_one(name, case):
    before = pickle.dumps(case.model._state)
    with interrupted_after(0.15):
        start_long_fit(name, case.model)
    assert pickle.dumps(case.model._state) == before


@needs_timer
@pytest.mark.slow
@each()
def test_ctrl_c_is_never_unheard_for_a_second(name):
    with interrupted_after(3) as heard:
        start_long_fit(name, default(name))
    assert np.diff(heard).max() < 1
