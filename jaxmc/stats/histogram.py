"""Histograms of correlated series. Each bin is an observable of its own, with its own autocorrelation."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.arguments import real_array, whole_number
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.blocks import spaced
from jaxmc.stats.chains import Chains, Counts, require_room, single
from jaxmc.stats.discard import prepared
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.examine import examine
from jaxmc.stats.folding import summary_of
from jaxmc.stats.tau import Times
from jaxmc.stats.verdict import CONSTANT, FEW_COUNTS, SKEWED, judge, serious
from jaxmc.stats.weights import linearised, shares

MAX_BINS = 10_000
MOST_AUTOMATIC = 60  # bins
MOST_LEVELS = 200  # evenly spaced values, such as whole numbers, that each get a bin of their own
COUNTS, LEAST_BLOCKS = 2**21, 2**13  # blocks are as short as these allow: counts over all bins, or blocks in all
TILE = 2**16


@dataclass(frozen=True, eq=False)
class Histogram:
    """The distribution of a series.

    Attributes:
        edges: Of the bins. Each includes its left edge, and the last its right one too.
        probability: The share of all values in each bin, as an array `Estimate`.
    """

    edges: Floats
    probability: Estimate

    @property
    def density(self) -> Estimate:
        """The probability divided by the width of its bin."""
        width = np.diff(self.edges)
        return replace(self.probability, mean=self.probability.mean / width, error=self.probability.error / width)


def _edges(values: Floats, bins: Any) -> Floats:
    if not isinstance(bins, str) and np.ndim(bins):
        edges = real_array("bins", bins).astype(np.float64)
        if edges.ndim > 1 or not 2 <= len(edges) <= MAX_BINS + 1 or (np.diff(edges) <= 0).any():
            raise ValueError(f"bins must be a number, or from 2 to {MAX_BINS + 1:,} edges that increase")
        return edges
    low, high = float(values.min()), float(values.max())
    if isinstance(bins, str) and bins == "auto":
        levels = np.unique(values.flat[:: max(1, values.size // TILE)])
        step = np.diff(levels).min() if len(levels) > 1 else max(high - low, 1, abs(low) / 1e6)
        places = (levels - low) / step
        if high - low < MOST_LEVELS * step and np.allclose(places, np.round(places), 0, 0.01):
            return low + step * (np.arange(round((high - low) / step) + 2) - 0.5)
        bins = int(np.clip(2 * values.size ** (1 / 3), 4, MOST_AUTOMATIC))
    count = whole_number("bins", bins, 1, MAX_BINS)
    margin = 0.0 if high - low > 4 * count * np.spacing(abs(low)) else max(0.5, abs(low) / 1e6)
    return np.linspace(low - margin, high + margin, count + 1)


@partial(jax.jit, static_argnames="blocks")
def _count(values: Array, weights: Array, block: Array, edges: Array, blocks: int) -> Array:
    """(blocks, bins + 2): the weight in each bin, after that below the edges and before that above them."""
    place = jnp.searchsorted(edges, values, side="right") - (values == edges[-1])
    return jnp.zeros((blocks, len(edges) + 1)).at[block, place].add(weights)


def _block_counts(values: Floats, weights: Floats, starts: Counts, edges: Floats) -> Floats:
    counts = np.zeros((len(starts), len(edges) + 1))
    begins = np.arange(0, len(values), TILE)
    firsts = np.searchsorted(starts, begins, "right") - 1
    most = 1 << int(np.diff(firsts, append=len(starts)).max()).bit_length()
    with jax.enable_x64(True):
        for begin, first in zip(begins.tolist(), firsts.tolist(), strict=True):
            end = min(begin + TILE, len(values))
            within = np.searchsorted(starts[first : first + most], np.arange(begin, end), "right") - 1
            tile = (np.pad(each, (0, begin + TILE - end)) for each in (values[begin:end], weights[begin:end], within))
            counts[first : first + most] += np.asarray(_count(*tile, edges, most))[: len(starts) - first]
    return counts.T


def histogram_of(chains: Chains, bins: Any = "auto", weights: Chains | None = None, doubt: Any = None) -> Histogram:
    """`doubt` is the reason of the series itself, if it has been judged."""
    values = chains.joined[0]
    edges = _edges(values, bins)
    grain = -(-chains.total // max(COUNTS // len(edges), LEAST_BLOCKS))
    blocks = -(-chains.lengths // grain)
    require_room(int(blocks.sum()) * len(edges), "a histogram of each chain")
    share = np.broadcast_to(1.0, values.shape) if weights is None else shares(weights).ravel()
    counts = _block_counts(values, share, spaced(chains, blocks, grain), edges)
    sizes = counts.sum(0, keepdims=True)
    with np.errstate(all="ignore"):
        fractions = linearised(Chains.of(np.nan_to_num(counts[1:-1] / sizes), blocks), Chains.of(sizes, blocks))
        judged = judge(summary_of(fractions), counts=True, tests=len(edges) - 1)
        variance = judged.summary.mean * (1 - judged.summary.mean)
        steps = judged.summary.variances[0] / variance * chains.total / blocks.sum()  # for a τ in blocks
        times = Times(*(each * steps for each in judged.times))
        judged = replace(judged, times=times, ess=variance / judged.errors.error**2)
    doubt = serious(examine(chains, weights, sharp=False).reasons if doubt is None else doubt, (CONSTANT, SKEWED))
    return Histogram(edges, judged.estimate(slice(None), (len(edges) - 1,), np.where(variance > 0, doubt, FEW_COUNTS)))


def histogram(series: Any, bins: Any = "auto", *, discard: Any = 0, weights: Any = None) -> Histogram:
    """The distribution of a correlated series, with an error and a verdict for each bin.

    `bins` is their number or their edges. "auto" gives each of a few evenly spaced values a bin of its own. The
    other arguments are those of `estimate`.
    """
    chains, weighting, _ = prepared(single(series), weights, discard)
    return histogram_of(chains, bins, weighting)
