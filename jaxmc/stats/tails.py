"""Whether a few rare values dominate a mean, so that it is not yet normally distributed.

The measure is the skewness of the mean, which is 1/√k for k rare events. A run misses when it lacks the rare large
values, and that lack lowers its skewness too. So the limit is lower where the tail may be heavy, and it falls with
the number of samples: the more it took to bring the skewness down, the more of the tail is still unseen.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.summary import Summary, mean_of, variance_of

SAMPLES, FALL = 400, 0.11  # a limit falls from its first value as (SAMPLES / ess)^FALL, down to half
LIGHT_LIMIT = 0.22  # up to here a light tail adds under 0.7% to the rate of misses by three error bars
HEAVY_LIMIT = 0.14  # it keeps silent misses under 1% for log-normal and Pareto tails
CLIPPED = 8  # independent values at either end that the body leaves out
EVEN_BODY = 0.45  # of the limit; a body less skewed than this has tails on both sides, and may reach twice the limit
LIGHT_SHAPES = (0.15, 0.4)  # of a light tail, at `SAMPLES` and at many, where the estimate of the shape is sharper


class Tails(NamedTuple):
    """One value for each component."""

    skewed: NDArray[np.bool_]  # too much for any tail
    suspect: NDArray[np.bool_]  # too much for a heavy one
    side: Floats  # +1 or -1


def _skewness(units: Floats, independent: Floats) -> Floats:
    deviations = units - mean_of(units)[:, None]
    deviations /= np.sqrt((deviations**2).mean(-1, keepdims=True))
    skew: Floats = (deviations**2 * deviations).mean(-1) / np.sqrt(independent)
    return np.nan_to_num(skew, nan=1)  # nothing is left once a handful of events are clipped


def tails(summary: Summary, error: Floats) -> Tails:
    """From the chains, or the kept bins."""
    bins = summary.bins
    units = np.sort(summary.chain_means if bins is None else bins.transpose(1, 0, 2).reshape(len(error), -1))
    count = units.shape[1]
    with np.errstate(all="ignore"):
        independent = np.fmin(variance_of(units) / error**2, count)
        clipped = np.fmin(CLIPPED * count / independent, count // 16).astype(int)[:, None]
        body = np.clip(units, np.take_along_axis(units, clipped, 1), np.take_along_axis(units, -1 - clipped, 1))
        skew, inner = _skewness(units, independent), np.abs(_skewness(body, independent))
        fall = np.fmin(np.fmax((SAMPLES * error**2 / summary.variances[0]) ** FALL, 0.5), 1)
    skewed, suspect = (
        np.abs(skew) > np.where(inner < EVEN_BODY * limit, 2, 1) * limit
        for limit in (LIGHT_LIMIT * fall, HEAVY_LIMIT * fall)
    )
    return Tails(skewed, suspect, np.sign(skew))


def is_light(values: Floats, ess: float) -> bool:
    """Whether the upper tail of these values is light, by the shape of a generalised Pareto distribution.

    It is fitted by probability-weighted moments (Hosking and Wallis, 1987) to the largest 3√ess independent values.
    """
    count = max(1, int(np.fmin(0.2, 3 / np.sqrt(ess)) * len(values)))
    top = np.sort(np.partition(values, -count - 1)[-count - 1 :])
    excess = top[top > top[0]] - top[0]
    if len(excess) == 0:
        return True
    weighted = np.mean(excess * (1 - (np.arange(len(excess)) + 0.65) / len(excess)))
    shape = 2 - excess.mean() / (excess.mean() - 2 * weighted)
    return bool(shape < np.interp(np.log(ess / SAMPLES), (0, 4), LIGHT_SHAPES))
