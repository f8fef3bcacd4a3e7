"""The error against the bin size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.summary import Column


@dataclass(frozen=True, eq=False)
class Binning:
    """The error that bins of each size would give if they were independent. It levels off at the true error.

    Attributes:
        size: Steps in a bin.
        count: Bins of that size, over all chains.
        error: The error of the mean, with the sizes on the first axis.
    """

    size: NDArray[np.int64]
    count: NDArray[np.int64]
    error: Floats


def binning(column: Column) -> Binning:
    summary = column.summary
    usable = summary.counts > 1
    size = summary.sizes[usable]
    variances = summary.variances[usable, column.components] * size[:, None] / (summary.steps * summary.chains)
    return Binning(size, summary.counts[usable], np.sqrt(variances).reshape(len(size), *column.shape))
