"""The integrated autocorrelation time, from the variance of bins.

With V(B) = B var(mean of B steps) = σ² Σ (1 - |t|/B) ρ(t), the combination 2 V(2B) - V(B) weighs every lag up to B
fully. Its bias falls exponentially with B, where that of V(B) falls as 1/B.
"""

from typing import NamedTuple

import numpy as np

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.summary import Summary, variance_of

MIN_BINS = 16  # fewer give a variance that is too noisy to use
WINDOW = 4  # autocorrelation times that a window must span; one exponential then loses under 0.5%
WIDE = 16  # autocorrelation times in a window, below which the next wider one is taken for safety
AGREEMENT = 3.0  # error bars by which a wider window may differ before the narrower one is passed over


class Times(NamedTuple):
    """One value for each component, in steps."""

    tau: Floats  # NaN where it is not resolved
    error: Floats
    bound: Floats  # from the longest bins: what tau is at least, for positive correlations

    @property
    def best(self) -> Floats:
        return np.where(np.isnan(self.tau), self.bound, self.tau)


def memory(tau: Floats) -> Floats:
    """How long correlations last. Anticorrelation makes tau small, and lasts as long as 1/4τ."""
    return np.maximum(tau, 0.25 / tau)


def _windows(sizes: Floats, counts: Floats, curve: Floats) -> tuple[Floats, Floats]:
    """Tau and its error for each pair of neighbouring bin sizes. `curve` is V(B) / 2σ², (sizes, components)."""
    ratio, count = (sizes[1:] / sizes[:-1])[:, None], counts[1:, None]
    short, long = curve[:-1], curve[1:]
    tau = (ratio * long - short) / (ratio - 1)
    # The sum and the difference of a bin's halves are independent, and have variances V(2B) and 2 V(B) - V(2B).
    halved = (4.5 * long**2 + 0.5 * (2 * short - long) ** 2) / count
    other = 2 * np.maximum(short, long) ** 2 * (ratio + 1) / (ratio - 1) / count
    return tau, np.sqrt(np.where(ratio == 2, halved, other))


def autocorrelation_times(summary: Summary) -> Times:
    sizes, counts, variances = summary.sizes.astype(float), summary.counts.astype(float), summary.variances
    if summary.steps >= 1.5 * sizes[-1]:  # whole chains are the last bin size
        sizes, counts = np.append(sizes, summary.steps), np.append(counts, summary.chains)
        variances = np.vstack([variances, variance_of(summary.chain_means)])
    enough = max(1, int(np.count_nonzero(counts >= MIN_BINS)))
    sizes, counts = sizes[:enough], counts[:enough]
    with np.errstate(all="ignore"):
        curve = sizes[:, None] * variances[:enough] / (2 * variances[0])
        # The bound comes from the longest bins, unless their noise hides that shorter ones had levelled off.
        surest = np.argmax(np.nan_to_num(curve) * (1 - np.sqrt(2 / counts))[:, None], axis=0)
        component = np.arange(curve.shape[1])
        bound = curve[surest, component]
        if enough < 2:
            return Times(bound * np.nan, bound * np.nan, bound)
        tau, error = _windows(sizes, counts, curve)
        lasting = np.maximum(tau, 0.25 / curve[1:])  # as in `memory`, from the less noisy bins
        good = (sizes[:-1, None] >= np.maximum(WINDOW * lasting, summary.exact_from)) & (tau > 0)
        for i in range(len(tau)):
            # A wider window's error is taken from this one's tau where that is more: a low value has a low error.
            allowed = AGREEMENT * error[i + 1 :] * np.maximum(1, tau[i] / np.abs(tau[i + 1 :]))
            good[i] &= ~(np.abs(tau[i + 1 :] - tau[i]) > allowed).any(0)
    # A bias that is just too small to see in the next window is still large against this one's error.
    first = good.argmax(0)
    wider = np.minimum(first + 1, len(tau) - 1)
    chosen = np.where((sizes[first] < WIDE * lasting[first, component]) & (tau[wider, component] > 0), wider, first)
    resolved = np.where(good.any(0), 1.0, np.nan)
    return Times(tau[chosen, component] * resolved, error[chosen, component] * resolved, bound)
