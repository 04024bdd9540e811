"""What a fitted estimator hands out: forecasts, paths, warnings and the summary."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from statsmodels.iolib.summary import Summary
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA

from sklarma._utils.checks import require

from .models import Drift, noise, series

MONTHS = pd.date_range("2020-01-01", periods=48, freq="MS")


@pytest.mark.parametrize("form", ["dated", "unnamed", "array"])
def test_a_forecast_is_shaped_and_labelled_as_in_statsmodels(form):
    y = {"dated": series(MONTHS), "unnamed": pd.Series(noise(48)), "array": noise(48)}
    ours = Drift().fit(y[form]).get_forecast(5)
    walk = ARIMA(y[form], order=(0, 1, 0), trend="t").filter([1, 1])
    theirs = walk.get_forecast(5)
    pd.testing.assert_frame_equal(
        ours.summary_frame(alpha=0.2), theirs.summary_frame(alpha=0.2)
    )
    for name in ("predicted_mean", "se_mean", "var_pred_mean"):
        found, expected = getattr(ours, name), getattr(theirs, name)
        assert type(found) is type(expected)
        assert_allclose(found, expected)
    if form == "array":
        assert_allclose(ours.conf_int(), theirs.conf_int())
    else:
        pd.testing.assert_series_equal(ours.predicted_mean, theirs.predicted_mean)
        pd.testing.assert_frame_equal(ours.conf_int(), theirs.conf_int())
    assert_allclose(ours.quantile(0.975), np.asarray(theirs.conf_int())[:, 1])


def test_simulate_without_a_seed_repeats_itself():
    plain, seeded = Drift().fit(noise(9)), Drift(random_state=7).fit(noise(9))
    assert_array_equal(plain.simulate(3, 4), plain.simulate(3, 4, random_state=0))
    assert_array_equal(seeded.simulate(3, 4), plain.simulate(3, 4, random_state=7))


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState])
def test_simulate_with_a_generator_moves_it_on(kind):
    model, rng = Drift().fit(noise(9)), kind(1)
    first, second = (model.simulate(3, 4, random_state=rng) for _ in range(2))
    assert (first != second).all()
    assert_array_equal(first, model.simulate(3, 4, random_state=kind(1)))


def test_a_fit_that_fell_short_says_so_at_the_callers_line():
    with pytest.warns(
        ConvergenceWarning, match=r"Drift .*: Raise <max_iter>"
    ) as caught:
        model = Drift(problem="Raise <max_iter>.").fit(noise(20))
    assert caught[0].filename == __file__
    assert not model.converged_
    assert "Not converged: Raise <max_iter>." in model.summary().as_text()
    assert "Raise &lt;max_iter&gt;." in model.summary().as_html()


@pytest.mark.filterwarnings("error")
def test_a_warning_raised_as_an_error_leaves_the_earlier_fit():
    model = Drift().fit(noise(20))
    with pytest.raises(ConvergenceWarning):
        model.set_params(problem="Raise max_iter.").fit(noise(30))
    assert len(model.resid_) == 20


def test_an_unfitted_estimator_has_no_fitted_attributes():
    assert not [name for name in dir(Drift()) if name[0] != "_" == name[-1]]
    with pytest.raises(NotFittedError, match="Drift is not fitted"):
        Drift().summary()


def test_a_missing_extra_is_named():
    with pytest.raises(ImportError, match=r"sklarma_absent.*'plots' extra"):
        require("sklarma_absent.pyplot", "plots")


def test_the_summary_in_a_terminal():
    y = series(MONTHS)
    model = Drift().fit(pd.DataFrame({"price": noise(48, 1)}, MONTHS), y)
    summary = model.summary()
    assert isinstance(summary, Summary)
    text = str(summary)
    assert repr(summary).count(text) == 1
    assert max(map(len, text.splitlines())) <= 80
    lines = {" ".join(line.split()) for line in text.splitlines()}
    white = acorr_ljungbox(model.resid_.dropna(), [10])["lb_pvalue"].iloc[0]
    assert lines >= {
        "Series sales",
        "Dates seen 2020-01-01 to 2023-12-01",
        "Order (p, q) (1, 0)",
        f"BIC {model.bic_:.2f}",
        "(1, 0) 0.750",
        "price 1 0.1 0.804 1.196",
    }
    assert any(line.startswith(f"sales {white:.3f} ") for line in lines)
    assert "price" in summary.as_csv()
    assert "price" in summary.as_latex()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), set()
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.add(data)


def test_column_names_stay_text_in_a_notebook():
    names = ["<b>R&D</b> &amp; more", "</table><i>x", "price < 5 %s {0}", "größe ($)"]
    X = pd.DataFrame(noise(144, 1).reshape(48, 3), MONTHS, names[1:])
    summary = Drift().fit(X, series(MONTHS, names[0])).summary()
    for html in (
        summary._repr_html_(),
        "".join(t._repr_html_() for t in summary.tables),
    ):
        page = Page(html)
        assert page.tags == {"table", "caption", "tr", "th", "td"}
        assert page.texts >= set(names)
    assert all(name in str(summary) for name in names)
