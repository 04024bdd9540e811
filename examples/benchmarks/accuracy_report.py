"""Tables and a picture of the scores that ``accuracy.py`` collects."""

from itertools import cycle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

OURS, ENSEMBLE = "BayesianARIMA", "Median of four"
CLASSICS = ["AutoETS", "AutoTheta", "MSTL"]
ERRORS = ["MASE", "QL", "RMSSE"]
N_RESAMPLES = 2000
#: A set counts for a peer that has forecast this many of its series, or all.
MIN_SERIES = 10


def resampled_ratios(ours: pd.Series, theirs: pd.Series) -> np.ndarray:
    """Return the ratio of the means on shared series, and then on resamples of them."""
    pairs = pd.concat([ours, theirs], axis=1).dropna().to_numpy()
    if len(pairs) < min(MIN_SERIES, len(ours)):
        return np.full(N_RESAMPLES + 1, np.nan)
    picks = np.random.default_rng(len(pairs)).integers(
        0, len(pairs), (N_RESAMPLES, len(pairs))
    )
    means = np.vstack([pairs.mean(axis=0), pairs[picks].mean(axis=1)])
    return means[:, 0] / means[:, 1]


def overall(ratios: list[np.ndarray]) -> np.ndarray:
    """Return the geometric mean over the sets that count."""
    known = [own for own in ratios if not np.isnan(own[0])] or ratios
    return np.exp(np.log(known).mean(axis=0))


def with_interval(ratios: np.ndarray) -> str:
    low, high = np.quantile(ratios[1:], [0.025, 0.975])
    return "" if np.isnan(low) else f"{ratios[0]:.3f} ({low:.2f} to {high:.2f})"


def against(table: pd.DataFrame, peer: str, score: str) -> dict[str, np.ndarray]:
    """Return our ratios to a peer on each of its sets."""
    theirs = table.loc[peer, score]
    return {
        name: resampled_ratios(table.loc[OURS, score].loc[name], theirs.loc[name])
        for name in theirs.index.unique("set")
    }


def by_set(table: pd.DataFrame) -> pd.DataFrame:
    """Compare each score with that of the classic method that is best at it."""
    means, columns = table.groupby(["method", "set"]).mean(), {}
    for score in ERRORS:
        best = means.loc[CLASSICS, score].unstack().idxmin()
        ratios = {peer: against(table, peer, score) for peer in CLASSICS}
        own = {name: ratios[peer][name] for name, peer in best.items()}
        others = [v for name, v in own.items() if not name.startswith("M3")]
        own |= {"geometric mean, without M3": overall(others)} if others else {}
        columns[score] = {name: with_interval(v) for name, v in own.items()}
    return pd.DataFrame(columns)


def by_peer(table: pd.DataFrame, peers: list[str]) -> pd.DataFrame:
    rows = {}
    for peer in peers:
        ratios = {k: against(table, peer, k) for k in [*ERRORS, "ms"]}
        mean = {k: overall(list(v.values())) for k, v in ratios.items()}
        sets = [name for name, own in ratios["MASE"].items() if not np.isnan(own[0])]
        theirs = table.loc[peer].loc[sets]
        rows[peer] = {k: with_interval(v) for k, v in mean.items()} | {
            "sets": len(sets),
            "series": len(theirs),
            "95% covers": round(theirs["95%"].groupby("set").mean().mean(), 1),
            "error": 1 / mean["MASE"][0],
            "time": 1 / mean["ms"][0],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def draw(peers: pd.DataFrame, file: Path) -> None:
    figure, ax = plt.subplots(figsize=(8.5, 4.5), layout="constrained")
    ax.plot(1, 1, "o", color="C0", ms=10, label=OURS)
    ranked = peers.sort_values("error")
    for (name, peer), marker in zip(ranked.iterrows(), cycle("*sD^vPX<>h")):
        ax.plot(peer["time"], peer["error"], marker, color="0.3", ms=8, label=name)
    ax.set(xscale="log", xlabel=f"CPU time over that of {OURS}")
    ax.set(ylabel=f"MASE over that of {OURS}")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right upper", reverse=True, frameon=False)
    figure.savefig(file, dpi=90)


def report(table: pd.DataFrame, picture: Path) -> None:
    """Print the means, and our ratios to the peers with 95% bootstrap intervals."""
    table = table.sort_index()
    groups = table.groupby(["set", "method"])
    print(groups.mean().round(3).assign(series=groups.size()).to_string())
    in_m3 = table[table.index.get_level_values("set").str.startswith("M3")]
    if len(in_m3):
        # A sample would weigh M3's parts otherwise.
        sizes = in_m3.groupby("method")["MASE"].transform("size")
        groups = in_m3[sizes == sizes.max()].groupby("method")
        print(
            f"\nM3\n{groups.mean().round(3).assign(series=groups.size()).to_string()}"
        )
    peers = list(table.index.unique("method"))
    if OURS not in peers or len(peers) == 1:
        return
    peers.remove(OURS)
    if set(CLASSICS) <= set(peers):
        print(f"\nOver the best of {', '.join(CLASSICS)}\n{by_set(table).to_string()}")
    each = {
        peer: {k: with_interval(v) for k, v in against(table, peer, "MASE").items()}
        for peer in peers
    }
    print(f"\nOur MASE over each peer's\n{pd.DataFrame(each).fillna('').to_string()}")
    summary = by_peer(table, peers)
    print(f"\nGeometric means over the sets\n{summary.iloc[:, :-2].to_string()}")
    draw(summary, picture)
