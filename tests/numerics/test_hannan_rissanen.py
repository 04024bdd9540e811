import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.arima.estimators import hannan_rissanen as reference

from sklarma._numerics.hannan_rissanen import hannan_rissanen
from sklarma._numerics.interpolation import interpolate_gaps


def test_two_stages_equal_statsmodels():
    noise = np.random.default_rng(0).normal(size=3000)
    y, none = lfilter([1, 0.5], [1, -0.6, 0.2], noise), np.empty((3000, 0))
    shocks = hannan_rissanen(y, none, range(1, 21), rows=slice(20, None))[1]
    coef = hannan_rissanen(y, none, [1, 2], [1], shocks, rows=slice(21, None))[0]
    expected = reference.hannan_rissanen(
        y, 2, 1, demean=False, initial_ar_order=20, unbiased=False
    )[0]
    # Its first stage is Yule-Walker, which differs from least squares by O(1 / n).
    assert_allclose(coef, np.r_[expected.ar_params, expected.ma_params], atol=0.005)


def test_gaps_are_interpolated_as_by_pandas():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((40, 3)) < 0.5, np.nan, rng.normal(size=(40, 3)))
    values[:, 2] = np.nan
    expected = pd.DataFrame(values).interpolate(limit_direction="both").fillna(0)
    assert_allclose(interpolate_gaps(values), expected)
