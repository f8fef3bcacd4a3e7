"""What remains of a set of chains once they have been binned: all that estimates and verdicts are made from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmc.stats.accumulator import Accumulator, Floats, products


def mean_of(values: Floats) -> Floats:
    """The mean over the last axis. It is exact for a constant, and loses no digits to a large offset."""
    mean: Floats = values[..., 0] + (values - values[..., :1]).sum(-1) / values.shape[-1]
    return mean


def variance_of(values: Floats) -> Floats:
    """The sample variance over the last axis. It is exactly 0 for a constant, and NaN for a single value."""
    deviations = values - mean_of(values)[..., None]
    variance: Floats = (deviations**2).sum(-1) / (values.shape[-1] - 1 or np.nan)
    return variance


@dataclass(frozen=True)
class Windows:
    """The first 1, 2, 4, ... steps of each chain, compared with its late half."""

    lengths: NDArray[np.int64]
    late: int  # steps in the late part
    excess: Floats  # (windows, components): the early mean less the late mean
    variance: Floats  # (windows, components): of that difference, from chain to chain


@dataclass(frozen=True)
class Summary:
    """Arrays have the components of the observables before the chains."""

    steps: int
    chain_means: Floats  # (components, chains)
    sizes: NDArray[np.int64]  # bin sizes, from 1
    variances: Floats  # (sizes, components): of the bin means, over all chains
    covariances: Floats | None = None  # (sizes, components, components)
    bins: Floats | None = None  # (bins, components, chains), kept unless chains are many
    bin_size: int = 1
    scatter: Floats | None = None  # (components, chains): squared deviations from each chain's own mean
    windows: Windows | None = None
    exact_from: int = 1  # variances between size 1 and this one come from a sample of the steps

    @property
    def chains(self) -> int:
        return int(self.chain_means.shape[1])

    @property
    def values(self) -> int:
        return self.chains * self.steps

    @property
    def counts(self) -> NDArray[np.int64]:
        """The number of bins of each size."""
        return self.chains * (self.steps // self.sizes)

    @cached_property
    def mean(self) -> Floats:
        return mean_of(self.chain_means)


class Column(NamedTuple):
    """Where an observable sits in a summary."""

    summary: Summary
    components: slice
    shape: tuple[int, ...]

    def shaped(self, array: Floats) -> Floats:
        """(components, n) -> (*shape, n) for this observable."""
        return array[self.components].reshape(*self.shape, -1)


def columns_of(summary: Summary, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Column]:
    """For a summary that holds observables of these shapes, in this order."""
    ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
    return {name: Column(summary, slice(*ends[i : i + 2]), shape) for i, (name, shape) in enumerate(shapes.items())}


def _diagonal(matrix: Floats, joint: bool) -> Floats:
    return np.diagonal(matrix, axis1=-2, axis2=-1) if joint else matrix


def _scatter_by_level(accumulator: Accumulator, levels: int, zero: Floats) -> tuple[Floats, list[int], int]:
    """The scatter of all merges by level, the levels whose variance is known, and the first size above any sampling.

    Where bins arrived ready-made, the merges inside them were not seen. Their total is known, and is shared out
    between those levels as it was in the bins that did arrive step by step.
    """
    joint = accumulator.joint
    scatter = np.stack([accumulator.merged.get(level, zero) for level in range(levels)])
    seen = np.array([accumulator.merges.get(level, 0) for level in range(levels)])
    due = accumulator.steps >> (np.arange(levels) + 1)
    sampled = seen < due
    if not sampled.any():
        return scatter, list(range(levels)), 1
    unseen = np.maximum(accumulator.inside().sum(-1) - _diagonal(scatter, joint).sum(0), 0)
    weights = np.where(sampled, due / np.maximum(seen, 1) - 1, 0)
    guess = scatter * weights.reshape(-1, *[1] * zero.ndim)
    total = _diagonal(guess, joint).sum(0)
    scale = np.sqrt(np.where(total > 0, unseen / total, 0))
    scatter += guess * (np.outer(scale, scale) if joint else scale**2)
    rest = np.where(total > 0, 0, unseen)
    scatter[0] += np.diag(rest) if joint else rest
    blind = np.flatnonzero(sampled & (seen == 0)).max(initial=0)
    return scatter, [0, *range(blind + 1, levels)], 2 << int(np.flatnonzero(sampled)[-1])


def _pooled(waiting: dict[int, Floats]) -> Floats:
    """Each chain's mean over these bins."""
    longest = waiting[max(waiting)]
    steps = sum(1 << level for level in waiting)
    mean: Floats = longest + sum((waiting[level] - longest) * (2**level / steps) for level in sorted(waiting))
    return mean


def _windows(accumulator: Accumulator, chain_means: Floats) -> Windows | None:
    steps, first = accumulator.steps, accumulator.first
    levels = [level for level in sorted(first) if 2 << level <= steps]
    if not levels:
        return None
    early = 1 << levels[-1]
    late = chain_means + (chain_means - first[levels[-1]]) * (early / (steps - early))
    excess = np.stack([mean_of(first[level] - late) for level in levels])
    variance = np.stack([variance_of(first[level] - late) for level in levels])
    return Windows(1 << np.array(levels), steps - early, excess, variance)


def summarise(accumulator: Accumulator) -> Summary:
    """Close the counter. Bins of each size leave out the steps left over at the end; the means leave out none."""
    steps, waiting, joint = accumulator.steps, accumulator.waiting, accumulator.joint
    with np.errstate(all="ignore"):
        chain_means = _pooled(waiting)
        zero = products(np.zeros_like(chain_means[:, :1]), joint)
        merges, levels, exact_from = _scatter_by_level(accumulator, steps.bit_length(), zero)
        moments: list[Any] = []
        for level in levels:
            whole = {above: means for above, means in waiting.items() if above >= level}
            centre = mean_of(_pooled(whole))[:, None]
            between = sum(2.0**above * products(whole[above] - centre, joint) for above in sorted(whole))
            freedom = chain_means.shape[1] * (steps >> level) - 1
            moments.append((merges[level:].sum(0) + between) / 2.0**level / (freedom or np.nan))
        return Summary(
            steps=steps,
            chain_means=chain_means,
            sizes=1 << np.array(levels),
            variances=_diagonal(np.stack(moments), joint),
            covariances=np.stack(moments) if joint else None,
            bins=accumulator.bins,
            bin_size=1 << accumulator.bin_level,
            scatter=accumulator.inside() + sum(2.0**n * (waiting[n] - chain_means) ** 2 for n in sorted(waiting)),
            windows=_windows(accumulator, chain_means),
            exact_from=exact_from,
        )
