"""The periodogram and the spectral density."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import single
from jaxmc.stats.discard import trimmed
from jaxmc.stats.fourier import power

ORDINATES = 16  # of the periodogram, over all chains, in the narrowest band
WIDTH = 0.1  # of a band, against its frequency, once that is wider


@dataclass(frozen=True, eq=False)
class Spectrum:
    """f(λ) = Σ R(t) exp(-iλt) / 2π, whose integral from -π to π is the variance. At 0 it is variance tau_int / π.

    Attributes:
        frequency: λ, in radians for each step, from 2π/steps to π.
        periodogram: |Σ x exp(-iλt)|² / 2πN at each, averaged over the chains.
        density: The periodogram, averaged over the neighbouring frequencies.
        density_error: Its standard error. Neighbouring values are correlated.
    """

    frequency: Floats
    periodogram: Floats
    density: Floats
    density_error: Floats


def spectrum(series: Any, *, discard: Any = 0) -> Spectrum:
    """The periodogram and the spectral density. The arguments are those of `estimate`."""
    chains = trimmed(single(series), discard)
    steps = int(chains.lengths.max())
    if steps < 2:
        raise ValueError("a spectrum needs chains of at least 2 steps")
    periodogram = power(chains, steps)[1:] / (2 * np.pi * chains.total)
    count, index = len(periodogram), np.arange(len(periodogram))
    independent = chains.total / steps  # ordinates at each frequency; a short chain is padded, and counts for less
    reach = np.maximum(ORDINATES / independent / 2, WIDTH / 2 * (index + 1) / np.sqrt(independent)).astype(int)
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach + 1, count)
    # Sums from the far end, so that the large ordinates at low frequency cost the small ones no digits.
    tail = np.append(np.cumsum(periodogram[::-1])[::-1], 0)
    density = np.maximum(tail[low] - tail[high], 0) / (high - low)
    return Spectrum(
        2 * np.pi * (index + 1) / steps, periodogram, density, density / np.sqrt((high - low) * independent)
    )
