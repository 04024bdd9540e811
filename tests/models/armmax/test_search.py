import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.arima.model import ARIMA

from sklarma import ARMMAX
from sklarma._models.armmax.evidence import Evidence, Sample
from sklarma._models.armmax.simplex import climb, right_angled
from sklarma.datasets import make_armmax

STARTS = [None, (-1 / 2, 1 / 2), (1 / 3, -1 / 3), (-1 / 3, -1 / 3)]


def bowl(vertices):
    scores = -(((vertices - [3.0, -1.0]) * [1, 2]) ** 2).sum(axis=1)
    return scores, scores.mean()


def coefficients(model):
    return np.r_[model.ar_coef_, model.ma_coef_]


@pytest.fixture(scope="module")
def y():
    return make_armmax(2000, sigma2=0.1, random_state=1)


@pytest.fixture(scope="module")
def peer(y):
    return ARIMA(y, order=(2, 0, 2)).fit()


def test_the_first_simplex_is_the_papers():
    assert_allclose(right_angled(np.zeros(2)), [[0, 0], [0.2, 0], [0, 0.1]])


def test_the_simplex_climbs_with_all_three_moves():
    steps, rule = climb(bowl, right_angled(np.zeros(2)), 200, 1e-8)
    assert rule == "log-likelihood increment"
    assert_allclose(steps[-1].vertices[0], [3, -1], atol=1e-3)
    assert {step.move for step in steps} == {"start", "reflect", "expand", "contract"}
    assert (np.diff([step.scores[0] for step in steps]) >= 0).all()


def test_the_other_two_stopping_rules():
    def steep(vertices):
        return tuple(1e12 * part for part in bowl(vertices))

    steps, rule = climb(steep, right_angled(np.zeros(2)), 200, 1e-3)
    assert rule == "simplex size"
    assert steps[-1].size <= 1e-3 < steps[-2].size
    steps, rule = climb(bowl, right_angled(np.zeros(2)), 3, 1e-8)
    assert (rule, len(steps)) == ("max_iter", 4)


def test_scores_that_lead_in_a_circle_still_end():
    # Ratings depend on the leader: from 0, 1 seems better, and from 1, 0 does.
    def fickle(vertices):
        leader, other = vertices[:, 0]
        return np.array([0.0, 1.0 if (leader, other) in ring else -1.0]), 0.0

    ring = {(0, 1), (1, 0)}
    steps, rule = climb(fickle, np.array([[0.0], [-1.0]]), 50, 1e-4)
    assert rule == "simplex size"
    assert [step.vertices[0, 0] for step in steps[:3]] == [0, 1, 1]


def test_twins_have_the_same_evidence(y):
    evidence = Evidence(Sample(y[:300], np.ones((300, 1)), True).after_lags(2), 2)
    assert evidence(np.array([2.0])) == pytest.approx(evidence(np.array([0.5])))
    assert evidence(np.array([2.0])) != pytest.approx(evidence(np.array([-0.5])))


@pytest.mark.parametrize("ranking", ["evidence", "mixture"])
@pytest.mark.parametrize("start", STARTS)
def test_the_papers_example_ends_at_maximum_likelihood(y, peer, start, ranking):
    model = ARMMAX(order=(2, 2), ma_start=start, ranking=ranking).fit(y)
    assert model.converged_
    assert_allclose(coefficients(model), peer.params[1:5], atol=0.03)
    assert model.sigma2_ == pytest.approx(peer.params[-1], rel=0.01)


def test_standard_errors_and_forecasts_agree_with_statsmodels(y, peer):
    model = ARMMAX(order=(2, 2)).fit(y)
    assert_allclose(model._result.params.std[1:], peer.bse[1:], rtol=0.1)
    ours, theirs = model.get_forecast(20), peer.get_forecast(20)
    assert_allclose(ours.predicted_mean, theirs.predicted_mean, atol=0.01)
    assert_allclose(ours.se_mean, theirs.se_mean, rtol=0.01)


@pytest.mark.parametrize(
    ("ar", "ma"),
    [([0.5, -0.3], [0.4, 0.5]), ([-0.9, -0.5], [-0.5, -0.3]), ([0.2, 0.6], [1.2, 0.7])],
)
def test_other_models_end_at_maximum_likelihood(ar, ma):
    y = make_armmax(2000, ar=ar, ma=ma, random_state=2)
    peer = ARIMA(y, order=(2, 0, 2), trend="n").fit([*ar, *ma, 1], return_params=True)
    model = ARMMAX(order=(2, 2), trend="n").fit(y)
    assert_allclose(coefficients(model), peer[:4], atol=0.03)


def test_the_truth_is_recovered_through_gaps(y):
    y = np.where(np.random.default_rng(2).random(2000) < 0.2, np.nan, y)
    params = ARMMAX(order=(2, 2), trend="n").fit(y)._result.params
    assert (abs(params.values - [1.5, -0.7, -0.8, 0.6, 0.1]) < 3 * params.std).all()
    assert params.std.max() < 0.05


@pytest.mark.parametrize("start", STARTS[1:])
def test_equation_17_as_printed_misses_maximum_likelihood(y, peer, start):
    sample = Sample(y, np.empty((2000, 0)), False).after_lags(2)

    def weighted(vertices):
        state = sample.learn(sample.model(vertices, 2))
        return state.weights * state.scores, state.totals.log_score

    steps = climb(weighted, right_angled(np.array(start)), 25, 1e-4)[0]
    assert abs(steps[-1].vertices[0] - peer.params[3:5]).max() > 0.2


def test_a_search_outside_the_circle_reports_the_invertible_twin():
    y = make_armmax(1500, ar=[0.5], ma=[0.5], random_state=3)
    inside, outside = (ARMMAX(ma_start=[c]).fit(y) for c in (0.3, 2.5))
    assert_allclose(outside.params_, inside.params_, atol=2e-3)


def test_a_unit_root_is_found():
    y = make_armmax(800, ar=[], ma=[-1.0], random_state=4)
    assert -1 <= ARMMAX(order=(0, 1)).fit(y).ma_coef_[0] < -0.98


def test_the_history_leads_to_the_result(y):
    model = ARMMAX(order=(2, 2), ma_start=STARTS[2]).fit(y)
    history = model.search_history_
    assert list(history) == ["move", "score", "total", "size", "ma.L1", "ma.L2"]
    assert (history["move"] != "start").sum() == model.n_iter_
    assert history["score"].diff().min() > -1e-8
    assert_array_equal(history.iloc[-1, -2:], model.ma_candidates_[0])
    assert ARMMAX(ma_candidates=[0.5]).fit(y).search_history_.empty


def test_a_search_that_is_cut_short_says_so(y):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = ARMMAX(order=(2, 2), max_iter=3).fit(y)
    assert (model.converged_, model.n_iter_) == (False, 3)


@pytest.mark.slow
def test_auto_finds_the_order_and_the_input_lags():
    rng = np.random.default_rng(5)
    X = pd.DataFrame(rng.standard_normal((600, 2)), columns=["valve", "idle"])
    coef = [[0, 0], [1.0, 0], [0, 0], [-0.5, 0]]
    y = make_armmax(600, X=X, input_coef=coef, const=2.0, random_state=6)
    model = ARMMAX(order="auto", input_lags=3).fit(X, y)
    truth = {"const": 2, "valve.L1": 1, "valve.L3": -0.5, "ar.L1": 1.5, "ar.L2": -0.7}
    truth |= {"ma.L1": -0.8, "ma.L2": 0.6, "sigma2": 1}
    assert list(model.params_.index) == list(truth)
    errors = (model.params_ - pd.Series(truth)) / model._result.params.std
    assert errors.abs().max() < 3.5
    assert model.order_ == model.order_probabilities_.index[0] == (2, 2)


def test_auto_keeps_only_the_input_lag_that_acts():
    X = np.random.default_rng(7).standard_normal((150, 1))
    y = make_armmax(150, ar=[0.7], ma=[], X=X, input_coef=[[0], [2]], random_state=8)
    model = ARMMAX(order="auto", input_lags=1).fit(X, y)
    assert list(model.params_.index) == ["const", "x1.L1", "ar.L1", "sigma2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ar", "ma"), [([], []), ([0.7], [0.5]), ([1.5, -0.7], [-0.8, 0.6])]
)
def test_auto_is_usually_right(ar, ma):
    series = (make_armmax(500, ar=ar, ma=ma, random_state=seed) for seed in range(15))
    orders = [ARMMAX(order="auto").fit(y).order_ for y in series]
    assert orders.count((len(ar), len(ma))) >= 12
