"""The error against the bin size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxmc.arguments import confidence
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import chains_of
from jaxmc.stats.discard import trimmed
from jaxmc.stats.folding import summary_of
from jaxmc.stats.summary import Column
from jaxmc.stats.tau import MIN_BINS, memory

ONE_SIGMA = 0.6827
PLATEAU_CHANCE = 0.01  # that longer bins seem to leave a true plateau
TIGHT_CHANCE = 0.4  # the same once one has failed: a second, weak mode does not end where it sinks into the noise
SPAN = 16  # bins on the plateau last so many times as long as the correlations; their error is then within 3%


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

    def _by_size(self, values: Any) -> Any:
        return np.reshape(values, (-1, *[1] * (self.error.ndim - 1)))

    def bounds(self, level: float = ONE_SIGMA) -> tuple[Floats, Floats]:
        """The ends of the χ² confidence interval of `error`, for bins that are normal and independent."""
        dof, tail = self._by_size(self.count - 1), (1 - confidence(level)) / 2
        low, high = (self.error * np.sqrt(dof / scipy.special.chdtri(dof, chance)) for chance in (tail, 1 - tail))
        return low, high

    @property
    def plateau(self) -> Any:
        """The first size that is long against its own τ, and that longer ones confirm. It is 0 if there is none."""
        found, chance = np.zeros(self.error.shape[1:], int), np.full(self.error.shape[1:], PLATEAU_CHANCE)
        with np.errstate(all="ignore"):
            tau = (self.error / self.error[:1]) ** 2 / 2
            lasting = memory(tau) - 0.5
            for i in np.flatnonzero(self.count[:-1] >= MIN_BINS).tolist():
                dof = self._by_size(self.count[i + 1 :] - 1)
                above = scipy.special.chdtrc(dof, dof * tau[i + 1 :] / tau[i])
                level = (2 * len(dof) * np.minimum(above, 1 - above) > chance).all(0)
                # Single steps have τ = ½ by definition, so the next size has to speak for them.
                ample = self.size[i] >= SPAN * lasting[max(i, 1)]
                found = np.where((found == 0) & level & ample, self.size[i], found)
                chance = np.where(ample, TIGHT_CHANCE, chance)
        return found if found.ndim else int(found)


def binning_of(column: Column) -> Binning:
    summary = column.summary
    usable = summary.counts > 1
    size = summary.sizes[usable]
    variances = summary.variances[usable, column.components] * size[:, None] / summary.values
    return Binning(size, summary.counts[usable], np.sqrt(variances).reshape(len(size), *column.shape))


def binning(series: Any, *, discard: Any = 0) -> Binning:
    """The error of the mean from bins of 1, 2, 4, ... steps. The arguments are those of `estimate`."""
    chains = trimmed(chains_of(series), discard)
    return binning_of(Column(summary_of(chains), slice(None), chains.shape))
