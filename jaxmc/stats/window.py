"""The autocorrelation function of a series in memory, and its sum over an automatic window.

Errors follow Bartlett: a sum Σ g(t) ρ(t) over both signs of t has the variance (2/N) Σ (ρ * h)², where * is a
convolution, and h is g less that sum at t = 0, because ρ is normalised.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import Chains, Counts
from jaxmc.stats.fourier import power
from jaxmc.stats.summary import Summary
from jaxmc.stats.tau import AGREEMENT, WINDOW, Times, memory

MIN_WINDOWS = 16  # that fit in the data; with fewer, the sum is mostly noise and the bias of the mean
COMPARED = 10  # wider windows, each √2 times the last, that a window must agree with
NEAR, TIGHT = 4, 1.0  # the nearest of them, and the error bars that those may rise by once a window has failed
PRECISE = 0.02  # the relative error of a τ from bins that is not worth a transform
TRANSFORMED = 2**14  # values, above which steps are averaged first, as far as that leaves τ at 2 or more


def both_signs(half: Floats) -> Floats:
    return np.concatenate([half[:0:-1], half])


def convolved(one: Floats, other: Floats) -> Floats:
    size = len(one) + len(other) - 1
    fast = scipy.fft.next_fast_len(size, real=True)
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(one, fast) * scipy.fft.rfft(other, fast), fast)[:size])


def _taper(window: int) -> Floats:
    """1 up to the window, and then falling to 0 at twice that. A sum with it is the mean of τ over those windows."""
    return np.minimum(1, (2 * window + 1 - np.arange(2 * window + 1)) / (window + 1))


def tapered(rho: Floats, window: int) -> Floats:
    """ρ without the noise beyond the window."""
    return rho[: 2 * window + 1] * _taper(window)[: len(rho)]


def error_of(weights: Floats, rho: Floats, values: int) -> float:
    """The error of Σ weights(t) ρ(t), from t = 1."""
    kernel = both_signs(weights / 2)
    kernel[len(weights) - 1] = -weights[1 : len(rho)] @ rho[1 : len(weights)]
    return math.sqrt(2 * (convolved(both_signs(rho), kernel) ** 2).sum() / values)


class Integrated(NamedTuple):
    window: int = 0
    tau: float = math.nan
    error: float = math.nan


def _over(window: int, rho: Floats, values: int) -> Integrated:
    clean = tapered(rho, window)
    scale = 1 + (3 * window + 1) / values  # the sample mean absorbs 2τ/N of the variance at each of the 3W lags
    return Integrated(window, float(scale * (clean.sum() - 0.5)), scale * error_of(_taper(window), clean, values))


def integrated(rho: Floats, pairs: Counts) -> Integrated:
    """The first window that outlasts the correlations and agrees with the wider ones, with its τ and error.

    Averaging τ over W to 2W cancels what is left of an oscillation, whether it decays or not. Once a window has
    failed there is a second, weaker mode, and its end is not where it sinks into the noise: so the test tightens.
    """
    values, allowed = int(pairs[0]), AGREEMENT
    widest = 0 if np.isnan(rho[0]) else min((len(rho) - 1) // 2, values // MIN_WINDOWS)
    windows = [w for w in sorted({round(2 ** (rung / 2)) for rung in range(2 * widest.bit_length())}) if w <= widest]
    over = cache(lambda window: _over(window, rho, values))
    for i, window in enumerate(windows):
        _, tau, error = over(window)
        # A purely periodic series has τ = 0, and no end to its memory.
        lasting = max(tau, min(float(memory(np.array(max(tau, 1e-9)))), widest / 4 / WINDOW))
        if window < WINDOW * lasting or tau < -AGREEMENT * error - 1e-12:
            continue
        others = [over(wider) for wider in windows[i + 1 : i + 1 + COMPARED]]
        # A wider window's error is taken from this one's τ where that is more: a low value has a low error.
        noise = [max(each.error, tau * math.sqrt(16 / 3 * each.window / values), 1e-12) for each in others]
        gaps = [(each.tau - tau) / bar for each, bar in zip(others, noise, strict=True)]
        if max(map(abs, gaps), default=0) <= AGREEMENT and max(gaps[:NEAR], default=0) <= allowed:
            return Integrated(window, max(tau, 0), error)
        allowed = TIGHT
    return Integrated()


def correlation(chains: Chains) -> tuple[Floats, Counts]:
    """ρ of one component about the mean of all chains, and the pairs of values at each lag. NaN for a constant.

    Long lags rest on few pairs, so it ends half way along a single chain. An ensemble has enough nearly to its end.
    """
    steps = int(chains.lengths.max())
    lags = 1 + min(steps - 1, max(steps // 2, steps + -steps // chains.values.shape[1]))
    unit = 1 << max((steps + lags).bit_length() - 3, 1)  # 4, 5, 6 or 8 of them are quick, and few lengths to compile
    length = unit * min(count for count in (4, 5, 6, 8) if count * unit >= steps + lags - 1)
    longer = len(chains.lengths) - np.cumsum(np.bincount(chains.lengths))[:-1]  # chains with more steps than each lag
    pairs = np.cumsum(longer[::-1])[::-1][:lags]
    covariance = scipy.fft.irfft(power(chains, length), length)[:lags] / pairs
    return covariance / covariance[0] if 0 < covariance[0] < math.inf else np.full(lags, np.nan), pairs


def _averaged(chains: Chains, size: int) -> Chains:
    if size == 1:
        return chains
    _, count, steps = chains.values.shape
    means = chains.values[..., : steps // size * size].reshape(1, count, -1, size).mean(-1)
    return Chains(means, np.full(count, steps // size))


def refined(chains: Chains, summary: Summary, times: Times) -> Times:
    """Times from the autocorrelation function, which uses every pair of steps and so halves the error of bins."""
    tau, error = times.tau.copy(), times.error.copy()
    for i in np.flatnonzero(~(error < PRECISE * tau) & (summary.variances[0] > 0)).tolist():
        level = max(int(np.sum(summary.sizes <= min(times.best[i] / 2, summary.values / TRANSFORMED))) - 1, 0)
        coarse = _averaged(chains.component(i), int(summary.sizes[level]))
        found = integrated(*correlation(coarse))
        scale = summary.sizes[level] * summary.variances[level, i] / summary.variances[0, i]
        if found.window:
            tau[i], error[i] = scale * found.tau, scale * found.error
    return times._replace(tau=tau, error=error)
