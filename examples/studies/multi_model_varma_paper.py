"""Run the four examples of Pappas, Moussas and Katsikas, and see what happens.

None of their models is both stationary and invertible. The paper's filters have the
true noise among their regressors; the column "noise given" does the same, and the
others have only the series.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov

from sklarma import CriterionVARMA, MultiModelVARMA, plots

COV = np.array([[1, -0.08], [-0.08, 1]])
# AR matrices, MA matrices and the noise covariance.
MODELS = {
    1: (
        np.array([[[-0.85, 0.75], [0.65, -0.55]]]),
        np.array([[[-1.9833, 1.889], [1.7, 1.9833]]]),
        np.array([[1.5625, 1.5], [1.5, 1.5625]]),
    ),
    2: (
        np.array([[[1, 0.2, 0.23], [0.15, 0.18, 0.16], [0.17, 0.24, 0.21]]]),
        np.array([[[1, 0.15, 0.09], [0.1, -0.1, 0.05], [0.05, 0.13, 0.075]]]),
        np.diag([0.42, 0.01, 0.16]),
    ),
    3: (
        np.array([[[-0.17, 0.14], [-0.19, -0.1]], [[-0.2, 0.12], [0.22, -0.25]]]),
        np.array([[[-0.45, 0.52], [-0.32, -0.7]], [[-0.85, 0.75], [-0.65, -0.55]]]),
        COV,
    ),
    4: (
        np.array([[[0.6, 0], [0.5, -0.5]], [[0.8, -0.2], [0.3, -0.1]]]),
        np.array([[[-0.85, -0.8], [0.1, 0.23]]]),
        COV,
    ),
}
STRETCHES = [4, 3, 1, 4, 3]
LAGS = 3


def order_of(example: int) -> tuple[int, int]:
    return len(MODELS[example][0]), len(MODELS[example][1])


def radius(matrices: np.ndarray) -> float:
    lags, m, _ = matrices.shape
    companion = np.eye(lags * m, k=-m)
    companion[:m] = np.hstack(list(matrices))
    return np.abs(np.linalg.eigvals(companion)).max()


def simulate(examples: list[int], cov: np.ndarray, seed: int) -> np.ndarray:
    """Return a series and its noise, from rest; each row has its own model."""
    y, noise = np.zeros((2, LAGS + len(examples), len(cov)))
    rng = np.random.default_rng(seed)
    noise[LAGS:] = rng.normal(size=y[LAGS:].shape) @ np.linalg.cholesky(cov).T
    for t, example in enumerate(examples, start=LAGS):
        ar, ma, _ = MODELS[example]
        y[t] = noise[t] + sum(a @ y[t - i] for i, a in enumerate(ar, start=1))
        y[t] += sum(b @ noise[t - j] for j, b in enumerate(ma, start=1))
    return np.array([y[LAGS:], noise[LAGS:]])


def order_given_noise(y: np.ndarray, noise: np.ndarray, cov: np.ndarray) -> tuple:
    """Return the order on which the paper's filters end; prior variances are 100."""
    m = y.shape[1]
    white = y @ np.linalg.inv(np.linalg.cholesky(cov)).T
    past = [
        [np.vstack([np.zeros((lag, m)), values[:-lag]]) for lag in range(1, LAGS + 1)]
        for values in (y, noise)
    ]
    cost = {}
    for p, q in np.ndindex(LAGS + 1, LAGS + 1):
        design = np.hstack([y[:, :0], *past[0][:p], *past[1][:q]])
        d = design.shape[1]
        rows = np.block([[design, white], [0.1 * np.eye(d), np.zeros((d, m))]])
        root = np.linalg.qr(rows, mode="r")
        cost[p, q] = m * np.log(10 * np.abs(root.diagonal()[:d])).sum()
        cost[p, q] += (root[d:, d:] ** 2).sum() / 2
    return min(cost, key=cost.get)


def criterion_order(y: np.ndarray, criterion: str) -> tuple[int, int]:
    with warnings.catch_warnings():
        # It says, rightly, that these series are explosive.
        warnings.simplefilter("ignore")
        return CriterionVARMA(criterion=criterion).fit(y=y).order_


def identify(example: int, n: int, runs: int, criterion_runs: int) -> dict:
    """Return how often each method finds the order of one example."""
    (ar, ma, cov), truth = MODELS[example], order_of(example)
    samples = [simulate([example] * n, cov, seed) for seed in range(runs)]
    models = [MultiModelVARMA(trend="n").fit(y=y) for y, _ in samples]
    found = {
        "noise given": [order_given_noise(*sample, cov) for sample in samples],
        "ours": [model.order_ for model in models],
    }
    for name in ("aic", "bic") if criterion_runs else ():
        found[name] = [criterion_order(y, name) for y, _ in samples[:criterion_runs]]
    row = {
        "example": example,
        "n": n,
        "AR radius": radius(ar),
        "MA radius": radius(-ma),
    }
    row |= {name: f"{got.count(truth)}/{len(got)}" for name, got in found.items()}
    row["our usual order"] = pd.Series(found["ours"]).mode()[0]
    row["finite"] = all(np.isfinite(model.forecast(10)).all() for model in models)
    return row


def autocovariances(ar: np.ndarray, ma: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return the autocovariance matrices at lags 0 to 3."""
    m, split = len(cov), len(cov) * len(ar)
    transition = np.eye(split + m * len(ma), k=-m)
    transition[:m], transition[split : split + m] = np.hstack([*ar, *ma]), 0
    loading = np.zeros((len(transition), m))
    loading[:m] = loading[split : split + m] = np.eye(m)
    state = solve_discrete_lyapunov(transition, loading @ cov @ loading.T)
    powers = (np.linalg.matrix_power(transition, lag) for lag in range(4))
    return np.array([(power @ state)[:m, :m] for power in powers])


def invertible_twin(n: int) -> None:
    """Show that example 3 is learned as another model with the same moments."""
    model = MultiModelVARMA(trend="n").fit(y=simulate([3] * n, COV, 0)[0])
    true = autocovariances(*MODELS[3])
    ours = autocovariances(model.ar_coef_, model.ma_coef_, model.sigma2_)
    print(f"\nExample 3 on {n} rows has order {model.order_}.")
    print(f"  MA radius {radius(-model.ma_coef_):.2f}")
    print(
        f"  noise variances {model.sigma2_.diagonal().round(2)}, true {COV.diagonal()}"
    )
    print(f"  largest autocovariance {np.abs(true).max():.2f}")
    print(f"  largest error of an autocovariance {np.abs(ours - true).max():.2f}")


def changing_order(runs: int) -> None:
    """Run example 4, whose model changes every 40 rows."""
    examples = np.repeat(STRETCHES, 40).tolist()
    series = [simulate(examples, COV, seed)[0] for seed in range(runs)]
    models = [MultiModelVARMA(trend="n", forgetting=0.9).fit(y=y) for y in series]
    ends = [model.order_probability_path_[39::40].idxmax(axis=1) for model in models]
    print("\nExample 4, at the end of each stretch:")
    for k, example in enumerate(STRETCHES):
        leaders = [end.iloc[k] for end in ends]
        print(
            f"  {order_of(example)} leads in {leaders.count(order_of(example))}/{runs};"
            f" median size {np.median([abs(y[40 * k + 39]).max() for y in series]):.0e}"
        )
    figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
    top.semilogy(np.abs(series[0]))
    top.set(ylabel="absolute value", title="Example 4: (2,1) (2,2) (1,1) (2,1) (2,2)")
    plots.plot_order_path(models[0], ax=bottom)
    figure.savefig("multi_model_varma_paper.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    runs, criterion_runs = (3, 0) if quick else (100, 10)
    rows = [identify(k, n, runs, criterion_runs) for k in (1, 2, 3) for n in (50, 100)]
    rows.append(identify(3, 500, runs, criterion_runs))
    print(pd.DataFrame(rows).round(2).to_string(index=False, na_rep=""))
    invertible_twin(2000 if quick else 20_000)
    changing_order(runs)


if __name__ == "__main__":
    main()
