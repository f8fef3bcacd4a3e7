"""The error of a mean: from the spread of the chains, or from bins within them where chains are few."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jaxmc.stats.accumulator import Floats, coarser
from jaxmc.stats.summary import Summary, mean_of, variance_of

MIN_DOF = 15  # with fewer, chance alone misses by three error bars more than 1% of the time
FEW_CHAINS = 32  # below this, bins within the chains can give a more precise error than their spread
CLIPPED = 8  # independent values at either end; fewer let the luck of one run decide its verdict
LONGEST_BINS = 24  # bins grow no further once fewer than this would remain
AMPLE = 50  # autocorrelation times in a bin that leave its error under 1% short
HINT = 0.1  # the chance of growth below which longer bins are preferred; it only costs degrees of freedom


class Errors(NamedTuple):
    """One value for each component."""

    error: Floats
    dof: NDArray[np.int64]
    binned: NDArray[np.bool_]  # whether the error comes from bins within the chains
    growth: Floats  # the chance that longer bins, or whole chains, scatter as much more as they do


def _flat(bins: Floats) -> Floats:
    return bins.transpose(1, 0, 2).reshape(bins.shape[1], -1)


def skewness(summary: Summary, error: Floats) -> Floats:
    """The skewness of the mean, from the chains or the shortest kept bins. It is 1/√k for k rare events.

    A run misses when it lacks the rare large values, and that same lack lowers its plain sample skewness. So the
    few largest independent values on either side are clipped, which leaves about the same number in every run.
    """
    units = np.sort(summary.chain_means if summary.bins is None else _flat(summary.bins))
    count = units.shape[1]
    with np.errstate(all="ignore"):
        independent = np.fmin(variance_of(units) / error**2, count)
        clipped = np.fmin(CLIPPED * count / independent, count // 16).astype(int)[:, None]
        units = np.clip(units, np.take_along_axis(units, clipped, 1), np.take_along_axis(units, -1 - clipped, 1))
        deviations = units - mean_of(units)[:, None]
        deviations /= np.sqrt((deviations**2).mean(-1, keepdims=True))
        skew: Floats = (deviations**2 * deviations).mean(-1) / np.sqrt(independent)
    return np.nan_to_num(skew, nan=1)  # nothing is left once a handful of events are clipped


def _growth(bins: Floats) -> Floats:
    """The chance, if these bins are independent, that runs of 2, 4, ... of them or whole chains differ so much.

    Each length is an analysis of variance, and the smallest chance is multiplied by the number of lengths.
    """
    count, components, chains = bins.shape
    chances = [np.ones(components)]
    for length in {count, *(1 << np.arange(1, count.bit_length())).tolist()} - {1}:
        groups = chains * (count // length)
        if groups > 1:
            runs = bins[: count // length * length].transpose(1, 2, 0).reshape(components, groups, length)
            ratio = length * variance_of(mean_of(runs)) / variance_of(runs).mean(-1)
            chances.append(special.fdtrc(groups - 1, groups * (length - 1), ratio))
    chance: Floats = np.fmin.reduce(chances) * max(1, len(chances) - 1)
    return chance


def _from_chains(summary: Summary) -> Errors:
    error = np.sqrt(variance_of(summary.chain_means) / summary.chains)
    each = np.ones(len(error), int)
    return Errors(error, each * (summary.chains - 1), each == 0, each * 1.0)


def _from_bins(summary: Summary, bins: Floats, size: int) -> tuple[Errors, Floats]:
    """The errors at one bin size, and how many autocorrelation times a bin spans."""
    units = _flat(bins)
    spread = variance_of(units)
    tau = size * spread / (2 * summary.variances[0])
    # Bins of B steps fall short of the true variance by about (tau - ½)/B.
    shortfall = np.clip(np.nan_to_num((tau - 0.5) / size), 0, 0.5)
    error = np.sqrt(spread * (1 + shortfall) * size / (summary.steps * summary.chains))
    each = np.ones(len(error), int)
    memory = np.maximum(tau, 0.25 / tau)  # anticorrelation makes tau small, and lasts as long as this
    return Errors(error, each * (units.shape[1] - 1), each == 1, _growth(bins)), size / memory


def standard_errors(summary: Summary) -> Errors:
    """Take the shortest bins that are ample and on the plateau. Failing that, the chains, or the longest bins."""
    with np.errstate(all="ignore"):
        bins, size = summary.bins, summary.bin_size
        if bins is None or summary.chains >= FEW_CHAINS:
            return _from_chains(summary)
        ladder = [_from_bins(summary, bins, size)]
        while len(bins) // 2 * summary.chains >= LONGEST_BINS:
            bins, size = coarser(bins), 2 * size
            ladder.append(_from_bins(summary, bins, size))
        chosen = _from_chains(summary) if summary.chains > MIN_DOF else ladder[-1][0]
        for errors, span in reversed(ladder):
            ample = (span >= AMPLE) & (errors.growth > HINT)
            chosen = Errors._make(np.where(ample, new, old) for new, old in zip(errors, chosen, strict=True))
        return chosen
