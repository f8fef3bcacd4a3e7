"""The exponential and the integrated time of an autocovariance, for all chains and without each group of them.

Each function takes covariances (1 + groups, lags) as `Lags` gives them, and counts in lags. Where it reads them is
chosen on all chains, and then held.
"""

from collections.abc import Sequence

import numpy as np

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.groups import jackknife_error

# Stretches of lags, in units of the time itself. The earlier is the more precise, and has the more of faster modes.
WINDOWS = ((1 / 8, 3 / 8), (1 / 4, 3 / 4), (1 / 2, 1), (1, 7 / 4), (3 / 2, 5 / 2), (2, 3))
DRIFT = 2.75  # error bars, over all sizes, by which a later window must differ to rule an earlier one out
RESOLVED = 5  # error bars that a covariance must stand above 0 for its logarithm to be of use
SUMMED = 3  # exponential times; the tail beyond them is then under 5% of the sum


def rough_time(series: Floats) -> float:
    """The steps in which the correlation of (chains, steps) falls to 1/e. It is 0 for a constant."""
    values, last = series - series.mean(), 2 * series.shape[1] // 3
    covariances = np.array([np.mean(values[:, lag:] * values[:, : values.shape[1] - lag]) for lag in range(last + 1)])
    if np.ptp(series) == 0:
        return 0.0
    falls = -np.log(np.clip(covariances / covariances[0], 1e-3, 1 - 1e-9))
    lag = int(np.argmax(falls >= 1)) or last
    return float(lag / falls[lag])


def _log_at(covariances: Floats, lag: float) -> Floats:
    below = int(lag)
    pair = covariances[:, below : int(np.ceil(lag)) + 1]
    if lag > covariances.shape[1] - 1 or not (pair[0] > RESOLVED * jackknife_error(pair)).all():
        return np.full(len(covariances), np.nan)
    found: Floats = np.log(pair[:, 0]) + (lag - below) * np.log(pair[:, -1] / pair[:, 0])
    return found


def exponential_time(covariances: Floats, window: tuple[float, float]) -> Floats:
    """From the fall across that window of the time itself, which is found by iteration. NaN if it is not resolved."""
    times = np.ones(len(covariances))
    for _ in range(30):
        first = max(1, window[0] * times[0])
        last = first + max(1, (window[1] - window[0]) * times[0])
        falls = _log_at(covariances, first) - _log_at(covariances, last)
        if not (falls > 0).all():
            return times * np.nan
        earlier, times = times[0], (last - first) / falls
        if abs(times[0] / earlier - 1) < 1e-4:
            break
    return times


def plateau(sizes: Sequence[Floats]) -> tuple[int, list[Floats]]:
    """The earliest window that no later one contradicts, and each size's times in it. All sizes share the window."""
    times = [[exponential_time(covariances, window) for covariances in sizes] for window in WINDOWS]

    def contradicts(early: list[Floats], late: list[Floats]) -> bool:
        changes = (b - a for a, b in zip(early, late, strict=True))
        scores = [change[0] / error for change in changes if (error := jackknife_error(change)) > 0]
        return bool(abs(sum(scores)) > DRIFT * np.sqrt(len(scores)))

    chosen = next(i for i, own in enumerate(times) if not any(contradicts(own, late) for late in times[i + 1 :]))
    return chosen, times[chosen]


def integrated_time(covariances: Floats, variances: Floats) -> Floats:
    """½ + Σρ, in bins, with an exponential tail. `variances` are those of the measurements within the bins."""
    sums = (np.cumsum(covariances, 1) - covariances[:, :1] / 2) / variances[:, None]
    slow = next((t for window in WINDOWS[3::-1] if np.isfinite(t := exponential_time(covariances, window)).all()), None)
    last = int(np.ceil(SUMMED * (2 if slow is None else max(slow[0], 2))))
    if last >= covariances.shape[1]:
        return variances * np.nan
    tail = 0 if slow is None else covariances[:, last] / variances / np.expm1(1 / slow)
    found: Floats = sums[:, last] + tail
    return found
