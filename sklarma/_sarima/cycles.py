"""Starts for the search, at the sharp peaks of a series' periodogram.

A cycle takes a pair of AR roots close to the unit circle and a pair of MA roots just
behind them. No path of single coefficients leads there uphill.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sklarma._numerics.polynomials import ar_to_pacf
from sklarma._utils.types import Array

from .vector import from_pacf

# A peak is this many times the median of its band, which has this many ordinates.
_SHARP, _BAND = 14.0, 24
_MAX_PEAKS, _PADDING = 3, 4
_AR_RADIUS, _MA_RADIUS = 0.985, 0.85


def sharp_peaks(z: Array, period: int) -> list[float]:
    """Return angular frequencies, highest peak first, but not those of the season."""
    n = len(z)
    if n < 2 * _BAND:
        return []
    power = abs(np.fft.rfft(z - z.mean(), _PADDING * n))[: _PADDING * (n // 2)] ** 2
    bands = power[::_PADDING][: n // 2 // _BAND * _BAND].reshape(-1, _BAND)
    centres = _PADDING * _BAND * (np.arange(len(bands)) + 0.5)
    places, middle = np.arange(len(power)), np.sort(bands)[:, _BAND // 2]
    sharp = power > _SHARP * np.interp(places, centres, middle)
    turns = places * (period / (_PADDING * n))
    power *= sharp & (abs(turns - turns.round()) > 2 * period / n)
    found: list[float] = []
    while len(found) < _MAX_PEAKS and power.any():
        top = int(power.argmax())
        found.append(2 * np.pi * top / (_PADDING * n))
        power[max(top - 3 * _PADDING, 0) : top + 3 * _PADDING] = 0
    return found


def cycle_blocks(peaks: list[float]) -> Iterator[tuple[list[float], list[float]]]:
    """Yield the coordinates of AR and MA blocks with one or two of the cycles."""
    for chosen in [*combinations(peaks, 1), *combinations(peaks, 2)]:
        roots = np.exp(1j * np.r_[chosen, np.negative(chosen)])
        ar, ma = (
            from_pacf(ar_to_pacf(-np.poly(radius * roots).real[1:])).tolist()
            for radius in (_AR_RADIUS, _MA_RADIUS)
        )
        yield ar, ma
        yield ar, [*ma, 0.0]
