"""All that a fitted estimator holds, as one immutable record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .clock import Clock
from .layout import Layout
from .overlay import Overlay, Patterns, Watch
from .records import Array, Fit


class Span(NamedTuple):
    """Consecutive rows with their one-step predictions, all 2-D."""

    y: Array
    X: Array
    fitted: Array
    std: Array


@dataclass(frozen=True)
class History:
    """The latest rows, in spans that merge as they pile up so that adding is cheap."""

    spans: tuple[Span, ...]

    def extended(self, span: Span) -> History:
        """Return the history with ``span`` at its end."""
        spans = [*self.spans, span]
        # The first span may be huge, and is never copied.
        while len(spans) > 2 and len(spans[-2].y) <= min(len(spans[-1].y), 4096):
            spans[-2:] = [_join(spans[-2:])]
        return History(tuple(spans))

    @property
    def whole(self) -> Span:
        """All rows as one span."""
        return self.spans[0] if len(self.spans) == 1 else _join(list(self.spans))


def _join(spans: list[Span]) -> Span:
    return Span(*(np.concatenate(parts) for parts in zip(*spans, strict=True)))


@dataclass(frozen=True)
class State:
    """A fit, with the times, columns and rows that it stands on.

    An estimator swaps its state in one assignment, so a failed call changes nothing.
    ``patterns`` speak for the series that were exact when the model last learned.
    An online estimator has a ``watch``, which finds them only once they are needed.
    """

    fit: Fit
    clock: Clock
    layout: Layout
    history: History
    patterns: Patterns | None = None
    watch: Watch | None = None

    def predictor(self, multivariate: bool) -> Overlay:
        """Return what forecasts every series from here on."""
        if isinstance(self.fit.predictor, Overlay):
            return self.fit.predictor
        patterns = self.patterns
        if patterns is None:
            assert self.watch is not None
            patterns = self.watch.patterns
        return Overlay(self.fit.predictor, patterns, multivariate)
