"""Time forecast_many on 10,000 monthly series, on one core and on two.

Each run has a fresh process. Its memory is the peak resident size of that process,
and of its largest worker.
"""

import argparse
import hashlib
import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor

from sklarma import BayesianARIMA, forecast_many

MONTHS, STEPS = 120, 12


def simulate(n_series: int) -> pd.DataFrame:
    """Return positive series, each with its own size, trend, season and noise."""
    rng, times = np.random.default_rng(0), np.arange(MONTHS + STEPS)

    def each(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (n_series, 1))

    shocks = rng.standard_normal((2, n_series, len(times)))
    level = each(2, 9) + each(-0.002, 0.005) * times
    level += each(0, 0.02) * shocks[0].cumsum(axis=1)
    season = each(-0.1, 0.3).clip(0) * np.sin(np.pi * times / 6 + each(0, 2 * np.pi))
    dates = pd.date_range("2010-01-01", periods=len(times), freq="MS")
    return pd.DataFrame(
        {
            "unique_id": np.arange(n_series).repeat(len(times)),
            "ds": np.tile(dates, n_series),
            "y": np.exp(level + season + each(0.02, 0.1) * shocks[1]).ravel(),
        }
    )


def peak_megabytes(who: int) -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(who).ru_maxrss * unit / 1e6)


def measure(n_series: int, n_jobs: int) -> dict:
    frame = simulate(n_series)
    held_out = frame.index % (MONTHS + STEPS) >= MONTHS
    model, past = BayesianARIMA(random_state=0), frame[~held_out]
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ series")  # counted below
        result = forecast_many(model, past, STEPS, n_jobs=n_jobs)
    seconds = time.perf_counter() - start
    if n_jobs > 1:
        # A worker's peak is known once it has ended.
        get_reusable_executor(reuse=True).shutdown(wait=True)
    bounds = result[["mean_ci_lower", "mean_ci_upper"]].to_numpy()
    truth = frame["y"][held_out].to_numpy()
    return {
        "cores": n_jobs,
        "seconds": round(seconds, 1),
        "ms a series": round(1000 * seconds / n_series, 1),
        "peak MB": peak_megabytes(resource.RUSAGE_SELF),
        "worker peak MB": peak_megabytes(resource.RUSAGE_CHILDREN) if n_jobs > 1 else 0,
        "failed": int(result["error"].count()) // STEPS,
        "warned": int(result["warning"].count()) // STEPS,
        "95% covers": round(
            np.mean((bounds[:, 0] < truth) & (truth < bounds[:, 1])), 3
        ),
        "checksum": hashlib.sha256(bounds.tobytes()).hexdigest()[:8],
    }


def measure_apart(n_series: int, n_jobs: int) -> dict:
    command = [sys.executable, __file__, f"--series={n_series}", f"--only={n_jobs}"]
    return json.loads(subprocess.check_output(command))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="8 series on one core")
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--only", type=int, help="one run on this many cores, as JSON")
    args = parser.parse_args()
    if args.only:
        print(json.dumps(measure(args.series, args.only)))
        return
    n = 8 if args.quick else args.series
    rows = [measure(n, 1)] if args.quick else [measure_apart(n, k) for k in (1, 2)]
    print(f"{n:,} series of {MONTHS} months, {STEPS} steps ahead")
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
