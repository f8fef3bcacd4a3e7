"""The estimate of anybody's series."""

from dataclasses import dataclass, field, fields
from typing import Any

from jaxmc.arguments import whole_number
from jaxmc.stats.blocks import Blocks
from jaxmc.stats.chains import chains_of
from jaxmc.stats.discard import prepared
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.examine import examine
from jaxmc.stats.jackknife import left_out
from jaxmc.stats.resampled import Statistic


@dataclass(frozen=True, eq=False, repr=False)
class Trimmed(Estimate):
    """An `Estimate` that also has `discard`: the steps that were dropped from the start of each chain."""

    discard: int = field(kw_only=True)


def estimate(series: Any, *, discard: Any = 0, weights: Any = None, bins: int | None = None) -> Trimmed:
    """The mean of a correlated series, with its error and the verdict on both.

    Args:
        series: (steps,), (chains, steps) or a list of chains, whose lengths may differ. Further axes are the shape
            of the observable.
        discard: Steps to drop from the start of each chain, or "auto".
        weights: A weight or a multiplicity for each step.
        bins: Take the error from so many equal bins in all, with Student intervals of `bins` - 1 degrees of freedom.

    Raises:
        ValueError, TypeError: There are no values, one is not a finite number, or an argument is bad.
    """
    chains, weighting, dropped = prepared(chains_of(series), weights, discard)
    if bins is None:
        found = examine(chains, weighting).estimate(slice(None), chains.shape)
    else:
        blocks = Blocks.counted(chains, whole_number("bins", bins, 2, max(chains.total, 2)))
        found = left_out(Statistic.of_mean(chains, weighting), blocks)
    return Trimmed(*(getattr(found, each.name) for each in fields(Estimate)), discard=dropped)
