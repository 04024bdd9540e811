"""From data to a mixture: the choice of its MA parts, and learning along a stream."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklarma._base.fit import OrderTable
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .evidence import Evidence, Sample
from .mixture import Counter, MixtureModel, new_state, uncounted
from .predictor import MixturePredictor, Window
from .search import SearchResult, by_evidence, by_mixture, from_data, invertible
from .settings import Settings
from .structure import estimate_structure, supports
from .terms import InputTerms

# A stream without candidates is searched whenever it has doubled, between these sizes.
FIRST_SEARCH, LAST_SEARCH = 8, 4096


@stored_as("armmax.Choice")
class MaChoice(NamedTuple):
    """How the MA parts were chosen.

    Attributes
    ----------
    invertible_ma : ndarray of shape (k, q)
        The invertible form of each candidate.
    variance_ratios : ndarray of shape (k,)
        The variance of that form's noise, over that of the candidate's.
    search_root : ndarray of shape (d + q, axes)
        A root of the covariance that the search adds to the ARX and MA coefficients.
    moves, path : tuple of str, ndarray
        Each step of the search, and its best score, total, size and best vertex.
    rule : str
        What stopped the search; empty if there was none.
    orders : OrderTable or None
        The probabilities of the orders, if they were compared.
    """

    invertible_ma: Array
    variance_ratios: Array
    search_root: Array
    moves: tuple[str, ...]
    path: Array
    rule: str
    orders: OrderTable | None


class Learned(NamedTuple):
    """A mixture, with the one-step predictions of the rows that it just took in."""

    predictor: MixturePredictor
    choice: MaChoice
    fitted: Array
    fitted_std: Array


def fit_all(
    settings: Settings, y: Array, X: Array, count: Counter = uncounted
) -> Learned:
    """Choose the MA parts on all rows, unless they are given, and pass over them."""
    learned = _fit_once(settings, y, y, X, count)
    watch = learned.predictor.state.watch
    if settings.candidates is not None or not watch.recoveries:
        return learned
    # The search was misled by a stretch that the pass then dropped.
    shown = y.copy()
    shown[int(watch.dropped_first) : int(watch.dropped_last) + 1] = np.nan
    return _fit_once(settings, y, shown, X, count)


def _fit_once(
    settings: Settings, y: Array, shown: Array, X: Array, count: Counter
) -> Learned:
    """Search the rows ``shown``, and pass over those of ``y``."""
    terms = InputTerms.start(X[0], settings.lags, settings.centred)
    if settings.order and settings.candidates is not None:
        model = MixtureModel(settings.candidates, settings.order[0], settings.centred)
        choice = _choice(settings.candidates, terms.width + model.p)
    else:
        inputs = terms.design(X)[0]
        sample = Sample(shown, inputs, settings.centred, terms.warm_up, count)
        model, terms, choice = _search(settings, sample, terms)
    model = model._replace(
        forgetting=settings.forgetting,
        warm_up=terms.warm_up,
        persistent=settings.ranking == "evidence",
    )
    empty = MixturePredictor(model, new_state(model, terms.width), terms)
    return _take(empty, choice, y, X, count)


def start_stream(settings: Settings, y: Array, X: Array) -> Learned:
    """Learn from the first chunk of a stream, so that its length does not matter."""
    if settings.candidates is not None:
        return fit_all(settings, y, X)
    terms = InputTerms.start(X[0], settings.lags, settings.centred)
    model = MixtureModel(np.empty((1, 0)), 0, settings.centred, warm_up=terms.warm_up)
    window = Window(y[:0], X[:0], 0, FIRST_SEARCH)
    empty = MixturePredictor(model, new_state(model, terms.width), terms, window)
    return continue_stream(
        settings, empty, _choice(model.candidates, terms.width), y, X
    )


def continue_stream(
    settings: Settings,
    predictor: MixturePredictor,
    choice: MaChoice,
    y: Array,
    X: Array,
) -> Learned:
    """Learn from more rows, stopping for the searches that a young stream is due."""
    if predictor.window is None or len(y) == 0:
        return _take(predictor, choice, y, X)
    wanted = max(predictor.window.due - predictor.window.observed, 1)
    seen = np.flatnonzero(~np.isnan(y))
    if len(seen) < wanted:
        return _take(predictor, choice, y, X)
    cut = seen[wanted - 1] + 1
    head = _take(predictor, choice, y[:cut], X[:cut])
    window = head.predictor.window
    assert window is not None
    predictor, choice, _, _ = fit_all(settings, window.y, window.X)
    if window.observed < LAST_SEARCH:
        due = 1 << window.observed.bit_length()
        predictor = replace(predictor, window=window._replace(due=due))
    tail = continue_stream(settings, predictor, choice, y[cut:], X[cut:])
    return tail._replace(
        fitted=np.r_[head.fitted, tail.fitted],
        fitted_std=np.r_[head.fitted_std, tail.fitted_std],
    )


def _take(
    predictor: MixturePredictor,
    choice: MaChoice,
    y: Array,
    X: Array,
    count: Counter = uncounted,
) -> Learned:
    mean, std, _, after = predictor.take(y, X, learn=True, count=count)
    assert isinstance(after, MixturePredictor)
    if not np.isfinite(after.state.posterior.sum() + after.state.scalars.sum()):
        raise ValueError(
            "y or X spans too many orders of magnitude, as an explosive series does, "
            "and the statistics overflow. Model its logarithm."
        )
    return Learned(after, choice, mean, std)


def _search(
    settings: Settings, whole: Sample, terms: InputTerms
) -> tuple[MixtureModel, InputTerms, MaChoice]:
    orders, start, centred = None, settings.start, settings.centred
    if settings.order is None:
        orders, start, kept = estimate_structure(whole)
        terms = terms.only(kept)
        whole = whole.only(kept)._replace(start=terms.warm_up)
        p, q = orders.best
    else:
        p, q = settings.order
    while not supports(sample := whole.after_lags(p), p, q):
        p, q = (p, q - 1) if q >= p else (p - 1, q)

    evidence = Evidence(sample, p) if q else None
    if evidence is None or evidence.variance == 0:
        model = MixtureModel(np.zeros((1, q)), p, centred)
        choice = _choice(model.candidates, terms.width + p)
        return model, terms, choice._replace(orders=orders)

    found = _climb(settings, evidence, q, start)
    vertices = found.vertices
    axes, slopes = evidence.curvature(vertices[0])
    path = [[s.scores[0], s.total, s.size, *s.vertices[0]] for s in found.steps]
    choice = MaChoice(
        invertible_ma=vertices,
        variance_ratios=np.ones(q + 1),
        search_root=np.vstack([slopes @ axes, axes]),
        moves=tuple(step.move for step in found.steps),
        path=np.array(path),
        rule=found.rule,
        orders=orders,
    )
    return MixtureModel(vertices, p, centred, n_searched=q), terms, choice


def _climb(
    settings: Settings, evidence: Evidence, q: int, start: Array | None
) -> SearchResult:
    limits = settings.max_iter, settings.tol
    if settings.ranking == "mixture":
        start = evidence.first_guess(q) if start is None else start[:q]
        return by_mixture(evidence.sample, evidence.p, start, *limits)
    if start is None:
        return from_data(evidence, q, *limits)
    return by_evidence(evidence, start[:q], *limits)


def _choice(candidates: Array, n_terms: int) -> MaChoice:
    """Describe candidates that no search chose."""
    q = candidates.shape[1]
    invertible_ma = np.array([invertible(ma) for ma in candidates])
    variance_ratios = (1 + (candidates**2).sum(axis=1)) / (
        1 + (invertible_ma**2).sum(axis=1)
    )
    search_root, path = np.empty((n_terms + q, 0)), np.empty((0, 3 + q))
    return MaChoice(invertible_ma, variance_ratios, search_root, (), path, "", None)
