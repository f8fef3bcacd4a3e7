"""Whether a few rare values dominate a mean, so that it is not yet normally distributed."""

import numpy as np
from numpy.typing import NDArray

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.summary import Summary, mean_of, variance_of

# A run misses when it lacks the rare large values, and that lack lowers its skewness too. The more samples it took
# to bring the skewness of the mean down, the heavier the tail, and the more of it is unseen: so the limit falls.
MAX_SKEW = 0.14  # as from 50 rare events; up to here a light tail adds under 0.3% to the rate of misses by three
SAMPLES, FALL, LEAST_SKEW = 400, 0.1, 0.07  # the limit is MAX_SKEW (SAMPLES / ess)^FALL, down to LEAST_SKEW
COUNTS_SKEW = 0.11  # for a histogram entry, which has no tail to hide
CLIPPED = 8  # independent values at either end that the body leaves out
EVEN_BODY = 0.45  # of the limit; a body less skewed than this has tails on both sides, and may reach twice the limit


def _skewness(units: Floats, independent: Floats) -> Floats:
    deviations = units - mean_of(units)[:, None]
    deviations /= np.sqrt((deviations**2).mean(-1, keepdims=True))
    skew: Floats = np.abs((deviations**2 * deviations).mean(-1)) / np.sqrt(independent)
    return np.nan_to_num(skew, nan=1)  # nothing is left once a handful of events are clipped


def dominated(summary: Summary, error: Floats, counts: bool) -> NDArray[np.bool_]:
    """For each component, from the skewness of the chains or the kept bins. For k rare events it is 1/√k."""
    bins = summary.bins
    units = np.sort(summary.chain_means if bins is None else bins.transpose(1, 0, 2).reshape(len(error), -1))
    count = units.shape[1]
    with np.errstate(all="ignore"):
        independent = np.fmin(variance_of(units) / error**2, count)
        clipped = np.fmin(CLIPPED * count / independent, count // 16).astype(int)[:, None]
        body = np.clip(units, np.take_along_axis(units, clipped, 1), np.take_along_axis(units, -1 - clipped, 1))
        falling = np.clip(MAX_SKEW * (SAMPLES * error**2 / summary.variances[0]) ** FALL, LEAST_SKEW, MAX_SKEW)
        limit = np.where(counts | np.isnan(falling), COUNTS_SKEW, falling)
        return _skewness(units, independent) > np.where(_skewness(body, independent) < EVEN_BODY * limit, 2, 1) * limit
