"""Models that were stored in any format open whole, and answer as they did."""

import io
import lzma
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklarma._core.stored import FORMAT_VERSION

from .record import HERE, answers


class PlainUnpickler(pickle.Unpickler):
    """Refuses the classes of libraries that may not open them in a later release."""

    def find_class(self, module, name):
        assert module.partition(".")[0] in {
            "sklarma",
            "numpy",
            *sys.stdlib_module_names,
        }
        return super().find_class(module, name)


def records():
    for version in range(1, FORMAT_VERSION + 1):
        with lzma.open(HERE / f"format-{version}.pkl.xz") as file:
            for name, record in pickle.load(file).items():
                yield pytest.param(*record, id=f"{version}-{name}")


@pytest.mark.parametrize(("data", "later", "expected"), list(records()))
def test_a_stored_model_answers_as_it_did(data, later, expected):
    model = PlainUnpickler(io.BytesIO(data)).load()
    assert type(model).__name__ in str(model.summary())
    assert np.isfinite(model.simulate(len(later[1]), 3, later[0])).all()
    found = answers(model, *later)
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-5, atol=1e-5, err_msg=name)
