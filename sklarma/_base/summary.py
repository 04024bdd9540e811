"""The tables of ``summary()``. Importing this imports statsmodels."""

import re
from html import escape
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

from .attributes import Fitted

_SHOWN_ORDERS, _SHOWN_FOURIER = 5, 12
_FOURIER = re.compile(r"(sin|cos)\(\d+,[\d.e+]+\)")
_TEXT = {"table_dec_above": "=", "table_dec_below": None, "colsep": "  "}
# A notebook would otherwise typeset whatever lies between two dollar signs.
_CLASSES = "simpletable tex2jax_ignore mathjax_ignore"

Row = list[str]


class _Table(SimpleTable):
    """A table whose cells stay text in HTML; the first column names the rows."""

    def __init__(self, title: str, headers: Row | None, rows: list[Row]) -> None:
        super().__init__(
            [row[1:] for row in rows],
            headers=headers and headers[1:],
            stubs=[row[0] for row in rows],
            title=title,
            txt_fmt=_TEXT,
        )
        self._rows, self._headers = rows, headers

    def as_html(self, **_: Any) -> str:
        lines = [f'<table class="{_CLASSES}"><caption>{escape(self.title)}</caption>']
        if self._headers:
            cells = "".join(f"<th>{escape(cell)}</th>" for cell in self._headers)
            lines.append(f"<tr>{cells}</tr>")
        for name, *values in self._rows:
            cells = "".join(f"<td>{escape(cell)}</td>" for cell in values)
            lines.append(f"<tr><th>{escape(name)}</th>{cells}</tr>")
        return "\n".join([*lines, "</table>"])


class _Summary(Summary):
    def as_text(self) -> str:
        return "\n\n".join(table.as_text() for table in self.tables) + (
            f"\n\n{self.extra_txt}" if self.extra_txt else ""
        )

    def as_html(self) -> str:
        note = f"\n<p>{escape(self.extra_txt)}</p>" if self.extra_txt else ""
        return "\n".join(table.as_html() for table in self.tables) + note


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.5g}"
    return str(value)


def summarize(model: Fitted) -> Summary:
    """Build the summary of a fitted estimator."""
    state, fit = model._state, model._result
    order = f"({', '.join(model._order_names)})"
    rows_of = f", for all {fit.n_given} rows" * (fit.n_given > fit.n_obs)
    facts = {
        "Series": ", ".join(state.layout.y_names),
        **_sample(model),
        "Observations scored": fit.n_obs,
        f"Order {order}": model.order_,
        **fit.notes,
        "Log-likelihood": f"{model.llf_:.2f}",
        f"AIC{rows_of}": f"{model.aic_:.2f}",
        f"BIC{rows_of}": f"{model.bic_:.2f}",
        "Converged": "yes" if model.converged_ else "no",
    }
    summary = _Summary()
    tables = summary.tables
    tables.append(
        _Table(type(model).__name__, None, [[k, _text(v)] for k, v in facts.items()])
    )
    if fit.orders is not None:
        top = model.order_probabilities_.head(_SHOWN_ORDERS)
        rows = [[str(k), f"{v:.3f}"] for k, v in top.items()]
        tables.append(_Table("Most probable orders", [order, "probability"], rows))
    p = fit.params
    columns = list(zip(p.names, p.values, p.std, p.lower, p.upper, strict=True))
    others = [c for c in columns if not _FOURIER.fullmatch(c[0])]
    if (hidden := len(columns) - len(others)) > _SHOWN_FOURIER:
        columns = others
        summary.extra_txt = f"params_ also has {hidden} Fourier coefficients."
    headers = ["", "coef", "std err", "[0.025", "0.975]"]
    tables.append(_Table("Parameters", headers, [list(map(_text, c)) for c in columns]))
    for title, frame in model._summary_tables().items():
        rows = [list(map(_text, row)) for row in frame.itertuples(index=False)]
        tables.append(_Table(title, list(frame.columns), rows))
    if rows := _residual_tests(model):
        headers = ["", "Ljung-Box p", "Jarque-Bera p", "skew", "kurtosis"]
        tables.append(_Table("Standardised residuals", headers, rows))
    if fit.problem:
        notes = f"Not converged: {fit.problem}", summary.extra_txt
        summary.extra_txt = " ".join(filter(None, notes))
    return summary


def _sample(model: Fitted) -> dict[str, str]:
    times = model._state.times
    if not times.dated:
        return {}
    ends = times.index(0, 1).append(times.index(times.n - 1, 1))
    return {"Dates seen": " to ".join(ends.astype(str))}


def _residual_tests(model: Fitted) -> list[Row]:
    span = model._state.history.whole
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = (span.y - span.fitted) / span.std
    rows = []
    for name, column in zip(model._state.layout.y_names, errors.T, strict=True):
        column = column[np.isfinite(column)]
        if len(column) >= 8 and np.ptp(column) > 1e-6:
            column = column / np.abs(column).max()
            lags = min(10, len(column) // 4)
            white = acorr_ljungbox(column, [lags])["lb_pvalue"].iloc[0]
            rows.append(
                [name, *(f"{v:.3f}" for v in (white, *jarque_bera(column)[1:]))]
            )
    return rows
