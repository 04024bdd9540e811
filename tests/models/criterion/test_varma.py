import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR, VARMAX

from sklarma import CriterionVARMA
from sklarma._models.criterion import varma_candidate
from sklarma.datasets import make_varma

AR, MA = [[0.5, 0.3], [-0.2, 0.6]], [[0.4, -0.3], [0.3, 0.5]]
Y = make_varma(300, ar=AR, ma=MA, random_state=0) + np.array([3, -10])
NOISE = np.random.default_rng(0).normal(size=(300, 20))

pytestmark = pytest.mark.filterwarnings("ignore:Estimation of VARMA")


def small(**options):
    return CriterionVARMA(**{"max_p": 1, "max_q": 1, **options})


@pytest.fixture(scope="module")
def fitted():
    return small().fit(y=Y[:250])


def test_autoregressions_equal_statsmodels_var():
    y = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    X = pd.DataFrame({"x": 5 + NOISE[: len(y), 0]})
    model = CriterionVARMA(max_q=0).fit(X, y)
    for row in model.candidates_[::-1].itertuples():
        theirs = VAR(y.to_numpy()[3 - row.p :], X.to_numpy()[3 - row.p :]).fit(row.p)
        assert_allclose(row.llf, theirs.llf)
    assert model.order_ == (VAR(y, X).select_order(3).bic, 0)
    assert_allclose(model.ar_coef_, theirs.coefs, rtol=1e-6)
    assert_allclose(model.sigma2_, theirs.sigma_u_mle)
    expected = theirs.forecast(y.to_numpy(), 4, X.to_numpy()[:4])
    assert_allclose(model.forecast(4, X[:4]), expected)
    assert list(model.forecast(4, X[:4]).columns) == list(y.columns)
    std = pd.Series(model._result.params.std, model.params_.index)
    labels = ["intercept.realcons", "beta.x.realcons", "L1.realgdp.realcons"]
    assert_allclose(std[labels], theirs.stderr[:3, 1] * np.sqrt(theirs.df_resid / 200))


def test_the_winner_is_as_likely_as_a_plain_varmax_fit(fitted):
    assert fitted.order_ == (1, 1)
    varmax = VARMAX(Y[:250], order=(1, 1), loglikelihood_burn=1)
    theirs = varmax.fit(fitted.params_.to_numpy(), disp=False, maxiter=20)
    assert list(fitted.params_.index) == theirs.param_names
    # The two differ only in the law of what came before the first row.
    assert_allclose(fitted.llf_, theirs.llf, atol=0.5)
    assert (np.abs(fitted.params_ - theirs.params) < 0.2 * theirs.bse).all()
    assert_allclose(fitted._result.params.std, theirs.bse, rtol=0.25)


@pytest.mark.parametrize("orders", [(1, 1), (0, 1), (2, 0), (0, 0)])
def test_filter_equals_statsmodels_with_gaps_and_regressors(orders):
    X = 5 + NOISE[:105, :1]
    ar, ma = [AR, -0.5 * np.eye(2)][: orders[0]], [MA][: orders[1]]
    y = make_varma(100, ar=ar, ma=ma, random_state=0) + 0.2 * X[:100]
    y[[0, 20, 21]], y[[1, 50], 0], y[99, 1] = np.nan, np.nan, np.nan
    model = CriterionVARMA(max_p=orders[0], max_q=orders[1]).fit(X[:80], y[:80])
    assert model.order_ == orders
    assert_allclose(model.llf_, model.to_statsmodels().llf)
    density = model.score_samples(X[80:100], y[80:])
    theirs = model.update(X[80:100], y[80:]).to_statsmodels()
    assert_allclose(density, theirs.llf_obs[80:])
    assert_allclose(model.fittedvalues_, theirs.fittedvalues)
    ours, expected = (
        model.get_forecast(5, X[100:]),
        theirs.get_forecast(5, exog=X[100:]),
    )
    assert_allclose(ours.predicted_mean, expected.predicted_mean)
    assert_allclose(ours.var_pred_mean, expected.var_pred_mean)


@pytest.mark.parametrize("rows", [16, 250])
def test_paths_have_the_law_of_the_forecast(rows):
    model = small().fit(y=Y[:rows]).update(y=[[np.nan, -9.0]])
    paths, forecast = model.simulate(3, 40_000), model.get_forecast(3)
    for level in (0.05, 0.5, 0.9):
        assert_allclose(
            (paths < forecast.quantile(level)).mean(axis=0), level, atol=0.01
        )
    assert_allclose(
        np.cov(paths[:, 2].T), forecast.var_pred_mean[2], rtol=0.05, atol=0.1
    )


def test_density_on_few_rows_is_student_t():
    model = CriterionVARMA().fit(y=Y[:8])
    forecast = model.get_forecast(1)
    law = stats.multivariate_t(
        forecast.predicted_mean[0], forecast.var_pred_mean[0] * 5 / 7, df=7
    )
    assert_allclose(model.score_samples(y=Y[8:9]), law.logpdf(Y[8]))


@settings(derandomize=True, deadline=None, max_examples=10)
@given(cut=st.integers(251, 299), gap=st.integers(250, 299))
def test_update_in_pieces_equals_update_at_once(fitted, cut, gap):
    y = Y.copy()
    y[gap, 0] = np.nan
    whole, pieces = (pickle.loads(pickle.dumps(fitted)) for _ in range(2))
    whole.update(y=y[250:])
    pieces.update(y=y[250:cut]).update(y=y[cut:])
    assert_allclose(pieces.get_forecast(3).conf_int(), whole.get_forecast(3).conf_int())


def test_units_of_each_series(fitted):
    units = np.array([1e-12, 1e12])
    model = small().fit(y=(Y[:250] + np.array([0, 1e6])) * units)
    assert model.order_ == fitted.order_
    assert_allclose(model.forecast(4) / units - [0, 1e6], fitted.forecast(4), atol=1e-3)


def test_redundant_and_exact_series_leave_the_others_alone(fitted):
    def widened(y, start):
        line = np.arange(start, start + len(y))
        return np.c_[np.ones(len(y)), y, y.sum(axis=1) + 3, line]

    model = small().fit(y=widened(Y[:250], 0))
    assert_allclose(model.forecast(4), widened(fitted.forecast(4), 250), rtol=1e-6)
    model.update(y=widened(Y[250:], 250))
    expected = pickle.loads(pickle.dumps(fitted)).update(y=Y[250:]).forecast(4)
    assert_allclose(model.forecast(4), widened(expected, 300), rtol=1e-5)


def test_one_series_has_plain_shapes():
    model = small().fit(Y[:, 0])
    assert list(model.params_.index) == ["const", "ar.L1", "ma.L1", "sigma2"]
    assert model.ar_coef_.shape == (1,)
    assert_allclose(model.forecast(3), model.to_statsmodels().forecast(3).ravel())


def test_more_series_than_rows_are_taken_as_uncorrelated():
    model = CriterionVARMA().fit(y=NOISE[:8])
    assert_allclose(model.sigma2_, np.diag(NOISE[:8].var(axis=0)))
    assert (model.get_forecast().se_mean > NOISE[:8].std(axis=0, ddof=1)).all()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    rows=st.lists(
        st.tuples(*[st.sampled_from([0, 0, 0, 1, 2, -3.5, 1e6])] * 2),
        min_size=4,
        max_size=30,
    ),
    gap=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_short_series_gets_a_finite_forecast(rows, gap):
    y = np.array(rows, dtype=float)
    y[-1, 0] = np.nan if gap else y[-1, 0]
    model = small().fit(y=y)
    assert np.isfinite(model.get_forecast(20).conf_int()).all()
    assert np.isfinite(model.score_samples(y=np.ones((2, 2)))).all()
    assert "Candidates" in str(model.summary()) or len(model.candidates_) == 1


def test_explosive_series_stay_finite():
    times = np.arange(200)[:, None]
    model = small(max_q=0).fit(y=Y[:200] + 1.04**times)
    assert model.order_ == (1, 0)
    assert np.isfinite(model.get_forecast(20_000).conf_int()).all()
    with pytest.warns(ConvergenceWarning, match="explosive"):
        model = small(max_q=0).fit(Y[:50, 0] + 1.2 ** times[:50, 0])
    assert_allclose(model.ar_coef_, [1.05])


def test_a_last_outlier_is_not_taken_for_growth():
    model = small().fit(np.r_[NOISE[:60, 0], 1e9])
    assert (model.order_, model.converged_) == ((0, 0), True)


def test_orders_too_large_for_varmax_are_reported():
    y = NOISE[:, :15].cumsum(axis=0)
    table = small().fit(y=y).candidates_
    assert list(table["failure"][table["q"] > 0]) == ["too large for VARMAX"] * 2
    y[100, 3] = np.nan
    with pytest.warns(ConvergenceWarning, match="least squares"):
        assert not small().fit(y=y).converged_


def test_running_out_of_iterations_is_not_convergence(monkeypatch):
    monkeypatch.setattr(varma_candidate, "_MAX_ITER", 0)
    y = Y[:100].copy()
    y[::3] = np.nan
    with pytest.warns(ConvergenceWarning, match="Lower max_p"):
        assert not small(max_q=0).fit(y=y).converged_


def test_limits():
    with pytest.warns(UserWarning, match="too few for max_p=9"):
        CriterionVARMA(max_p=9, max_q=0).fit(y=Y[:20])
    with pytest.raises(ValueError, match="limit of 600: lower max_p"):
        CriterionVARMA(max_p=30).fit(y=np.random.default_rng(0).normal(size=(3000, 30)))
    for name, value in (("criterion", "x"), ("max_p", 31), ("max_q", 1.5)):
        with pytest.raises(ValueError, match=name):
            CriterionVARMA(**{name: value}).fit(y=Y)
