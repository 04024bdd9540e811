"""No extra is needed to import sklarma, and a missing one is named."""

import importlib
import subprocess
import sys

import pytest

from sklarma import PolynomialARMA, plots, to_arviz


def hide(monkeypatch, package):
    for name in [package, *sys.modules]:
        if name.partition(".")[0] == package:
            monkeypatch.setitem(sys.modules, name, None)


def test_importing_sklarma_imports_no_extra():
    code = "import sys, sklarma.plots; print(*sys.modules)"
    # -P: the sources in the current directory may have no compiled kernels.
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True)
    assert "sklarma.plots" in loaded.split()
    extras = {"arviz", "dask", "matplotlib", "sktime", "tqdm", "xarray"}
    assert not extras.intersection(loaded.split())


@pytest.mark.parametrize("name", plots.__all__)
def test_plots_name_their_extra(name, arima, bank, monkeypatch):
    hide(monkeypatch, "matplotlib")
    arguments = {"plot_forecast": (arima, 3), "plot_order_path": (bank,)}
    if name == "plot_terms":
        polynomial = PolynomialARMA(max_p=1, max_q=0, selection="bic")
        arguments[name] = (polynomial.fit(bank.resid_.iloc[:, 0]),)
    with pytest.raises(ImportError, match=r"needs matplotlib.*\[plots\]"):
        getattr(plots, name)(*arguments.get(name, (arima,)))


def test_to_arviz_names_its_extra(arima, monkeypatch):
    hide(monkeypatch, "arviz")
    with pytest.raises(ImportError, match=r"needs arviz.*\[arviz\]"):
        to_arviz(arima)


def test_the_sktime_module_names_its_extra(monkeypatch):
    hide(monkeypatch, "sktime")
    monkeypatch.delitem(sys.modules, "sklarma.sktime", raising=False)
    with pytest.raises(ImportError, match=r"needs sktime.*\[sktime\]"):
        importlib.import_module("sklarma.sktime")
