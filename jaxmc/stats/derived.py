"""Functions of pooled means, with errors by the jackknife over chains, or over bins where chains are few."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxmc.stats.accumulator import Floats, coarser
from jaxmc.stats.functions import Batched, Function, Means, slopes
from jaxmc.stats.summary import Column, Summary, mean_of


@dataclass(frozen=True)
class Derived:
    column: Column  # of the pseudo-values, which can be judged like any observable
    bias: Floats
    inputs: tuple[str, ...]


def _pseudo_values(
    batched: Batched, value: Floats, means: dict[str, Floats], units: dict[str, Floats]
) -> tuple[Floats, Floats]:
    """(components, n) numbers whose mean is `value` and whose plain error is the jackknife's, and the bias."""
    n = next(iter(units.values())).shape[-1]
    if n == 1:
        return value, np.zeros(len(value))
    left_out = batched({name: means[name] + (mean_of(u)[..., None] - u) / (n - 1) for name, u in units.items()})
    centre = mean_of(left_out)[:, None]
    return value + (n - 1) * (centre - left_out), (n - 1) * (centre - value)[:, 0]


def _variances(batched: Batched, used: dict[str, Column]) -> Floats | None:
    """(sizes, components): the variance of the bins of the function's linear part, where covariances were kept."""
    summary = next(iter(used.values())).summary
    if summary.covariances is None or any(column.summary is not summary for column in used.values()):
        return None
    reach = np.nan_to_num(np.sqrt(summary.variances[0] / summary.values))
    read = np.concatenate([np.arange(len(reach))[column.components] for column in used.values()])
    slope = slopes(lambda at: batched({name: c.shaped(at) for name, c in used.items()}), summary.mean, reach)[:, read]
    variances: Floats = np.einsum("fk,skj,fj->sf", slope, summary.covariances[:, read][:, :, read], slope)
    return np.maximum(variances, 0)


def _common_bins(used: dict[str, Column]) -> tuple[dict[str, Floats], int]:
    """Each observable's kept bins as (*shape, bins * chains), all of one size. None may have been kept."""
    size, common = max(column.summary.bin_size for column in used.values()), {}
    for name, column in used.items():
        bins = column.summary.bins
        if bins is None:
            return {}, 1
        common[name] = column.shaped(coarser(bins, size // column.summary.bin_size).transpose(1, 0, 2))
    return common, size


def derive(function: Function, columns: Mapping[str, Column], *, broadcasts: bool = False) -> Derived:
    """Evaluate `function` on the pooled means, in float64, and on the means without each chain or bin.

    `broadcasts` promises that it works on means with a further last axis.
    """
    means = Means(columns, lambda column: column.shaped(column.summary.mean))
    batched = Batched.at(function, means, broadcasts)
    value, used = batched.value.reshape(-1, 1), {name: columns[name] for name in means.read}
    with np.errstate(all="ignore"):
        source = next(iter(used.values())).summary
        chains = {name: column.shaped(column.summary.chain_means) for name, column in used.items()}
        chain_means, bias = _pseudo_values(batched, value, means.read, chains)
        variances = _variances(batched, used)
        if variances is None:
            summary = Summary(source.steps, chain_means, source.sizes[:1], np.full((1, len(value)), np.nan))
        else:
            summary = Summary(source.steps, chain_means, source.sizes, variances, exact_from=source.exact_from)
        units, size = _common_bins(used)
        if units:
            bins, bias = _pseudo_values(batched, value, means.read, units)
            summary = replace(summary, bins=bins.reshape(len(value), -1, source.chains).swapaxes(0, 1), bin_size=size)
    return Derived(Column(summary, slice(None), batched.value.shape), bias, tuple(used))
