"""The error of a mean: from the spread of the chains, and where chains are few from their slowest cosines too.

N var(mean) is the spectral density at frequency 0. The chain means sample it there, and a chain's k-th cosine
component samples it at πk/steps. While the spectrum is flat each is one more degree of freedom. Plain bins do the
same with square waves, whose edges leak: they are short by τ/length, and far too large for oscillating series.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.summary import Summary, variance_of
from jaxmc.stats.tau import memory

MIN_DOF = 15  # with fewer, chance alone misses by three error bars more than 1% of the time
FEW_CHAINS = 32  # below this, cosines within the chains can give a more precise error than their spread
NARROWEST = 16  # degrees of freedom in the narrowest band of cosines
AMPLE = 16  # autocorrelation times in half a wave of the fastest cosine, which leave the error under 1% short
BEYOND = 3  # times a band, over which the spectrum must look flat; a slope shows better there than within it
HINT = 0.2  # the chance of a slope below which a narrower band is preferred; it only costs degrees of freedom
RISING = 1e-4  # the chance below which a spectrum is believed to rise; otherwise a low start is just luck
SHORTFALL = 0.11  # of the variance, for each time that a band exceeds what lies beyond it, if one mode makes the slope
TESTED = (6, 32)  # cosines for each chain, and in all, that the test for growth needs for its power


def too_few_dof(dof: float, advice: str) -> str:
    return f"the error has {dof:.0f} degrees of freedom and needs {MIN_DOF}: {advice}"


class Errors(NamedTuple):
    """One value for each component."""

    error: Floats
    dof: NDArray[np.int64]
    binned: NDArray[np.bool_]  # whether the error comes in part from within the chains
    growth: Floats  # the chance that the slowest cosines, or whole chains, scatter as much more as they do


def _from_chains(summary: Summary) -> Errors:
    error = np.sqrt(variance_of(summary.chain_means) / summary.chains)
    each = np.ones(len(error), int)
    return Errors(error, each * (summary.chains - 1), each == 0, each * 1.0)


class _Spectrum:
    """The power of the chain means and of the first 1, 2, ... cosines of every chain, as variances of the mean."""

    def __init__(self, summary: Summary, bins: Floats) -> None:
        self.summary, self.last, chains = summary, len(bins) - 1, summary.chains
        cosines = scipy.fft.dct(bins - bins[:1], norm="ortho", axis=0)
        power = (cosines**2).sum(-1) * (summary.bin_size / summary.steps)
        power[0] = variance_of(summary.chain_means) * (chains - 1) if chains > 1 else 0
        self.power = np.cumsum(power, 0) / chains
        self.dof = chains * np.arange(1, len(bins) + 1) - 1
        self.slope = cache(self._slope)

    def band(self, dof: int) -> int:
        """The cosines that give these degrees of freedom, as far as there are any."""
        return min(int(np.searchsorted(self.dof, dof)), self.last)

    def _slope(self, band: int) -> tuple[Floats, Floats]:
        """The chances, if the spectrum is flat over this band, that its low end is as high, or as low, as it is.

        Each split is an F test, and the smallest chance is multiplied by the number of splits.
        """
        splits = [k for k in (0, *(1 << np.arange(band.bit_length()))) if self.dof[k] > 0 and 2 * k <= band]
        low, high = self.dof[splits, None], self.dof[band] - self.dof[splits, None]
        ratio = self.power[splits] / low / ((self.power[band] - self.power[splits]) / high)
        above = scipy.special.fdtrc(low, high, ratio)
        falling, rising = (np.fmin.reduce(each, initial=1) * max(1, len(splits)) for each in (above, 1 - above))
        return falling, rising

    def errors(self, band: int) -> Errors:
        error = np.sqrt(self.power[band] / self.dof[band])
        each = np.ones(len(error), int)
        tested = min(max(band, TESTED[0], self.band(TESTED[1])), self.last)
        return Errors(error, each * self.dof[band], each == 1, self.slope(tested)[0])

    def extrapolated(self, band: int) -> Errors:
        """Where the spectrum falls, its mean over a band is short of its value at 0. This makes up for that."""
        errors, wider = self.errors(band), min(BEYOND * band, self.last)
        beyond = (self.power[wider] - self.power[band]) / (self.dof[wider] - self.dof[band])
        shortfall = np.clip(np.nan_to_num(SHORTFALL * (errors.error**2 / beyond - 1)), 0, 0.5)
        return errors._replace(error=errors.error * np.sqrt(1 + shortfall))

    def ample(self, band: int, errors: Errors, rises: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether the band is narrow for the autocorrelation time, and the spectrum is flat well beyond it."""
        summary = self.summary
        tau = errors.error**2 * summary.values / (2 * summary.variances[0])
        falling, rising = self.slope(min(BEYOND * band, self.last))
        flat = (errors.growth > HINT / 2) & (falling > HINT) & ((rising > HINT) | ~rises)
        return (summary.steps >= AMPLE * band * memory(tau)) & flat


def standard_errors(summary: Summary) -> Errors:
    """Take the widest band that is ample. Failing that, the chains, or the narrowest band."""
    with np.errstate(all="ignore"):
        if summary.bins is None or len(summary.bins) < 2 or summary.chains >= FEW_CHAINS:
            return _from_chains(summary)
        spectrum = _Spectrum(summary, summary.bins)
        bands = sorted({max(1, spectrum.band(int(NARROWEST * 2 ** (rung / 2)))) for rung in range(12)})
        chosen = _from_chains(summary) if summary.chains > MIN_DOF else spectrum.extrapolated(bands[0])
        rises = np.min([spectrum.slope(band)[1] for band in bands], 0) < RISING
        for band in bands:
            errors = spectrum.errors(band)
            ample = spectrum.ample(band, errors, rises)
            chosen = Errors._make(np.where(ample, new, old) for new, old in zip(errors, chosen, strict=True))
        return chosen
