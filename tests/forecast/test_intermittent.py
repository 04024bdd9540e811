import numpy as np
import pytest
from scipy import special

from sklarma._forecast.intermittent import Intermittent
from sklarma._forecast.support import Support


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("dispersion", [1, 4, 30])
@pytest.mark.parametrize("rate", [0.02, 0.3, 2, 150])
def test_the_censored_law_has_the_moments_asked_for(rate, dispersion, whole):
    noise = np.array([dispersion * 0.5])
    mean, std = Intermittent(0.5).latent(np.array([rate]), noise, noise, 1, whole=whole)
    z = special.ndtri((np.arange(400_000) + 0.5) / 400_000)
    values = Support(0, np.inf, whole).observe(mean + std * z)
    assert values.mean() == pytest.approx(rate, rel=0.01)
    # Rounding leaves the variance of a rare count only roughly right.
    assert values.var() == pytest.approx(dispersion * rate, rel=0.3 if whole else 0.01)
