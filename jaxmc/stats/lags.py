"""The autocovariance of a stream of many chains, for each of some groups of them, in constant memory."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.groups import group_sums, leaving_out, members_of

TILE = 2**16  # values that are transformed at once, and stay in the cache


def _products(values: Floats, groups: int, lags: int) -> Floats:
    """(chains, steps) -> (groups, lags): Σ x(t) x(t + lag)."""
    length = scipy.fft.next_fast_len(values.shape[1] + lags, real=True)
    power, height = np.empty((len(values), length // 2 + 1)), max(1, TILE // length)
    for first in range(0, len(values), height):
        transform = scipy.fft.rfft(values[first : first + height], length)
        power[first : first + height] = transform.real**2 + transform.imag**2
    found: Floats = scipy.fft.irfft(group_sums(power, groups), length)[:, :lags]
    return found


@dataclass(frozen=True)
class Lags:
    """Lags count bins of measurements. Averaging over those keeps both the sum over all lags and the decay."""

    centre: float  # near the mean; it is taken off every value
    bin_size: int
    members: Any  # (groups,): their chains
    products: Floats  # (groups, lags)
    pairs: Floats  # (lags,): in each chain
    sums: Floats  # (groups,): of the measurements
    squares: Floats  # (groups,)

    @classmethod
    def empty(cls, chains: int, lags: int, bin_size: int, centre: float) -> "Lags":
        members = members_of(chains)
        zeros = np.zeros(len(members))
        return cls(centre, bin_size, members, np.zeros((len(members), lags)), np.zeros(lags), zeros, zeros)

    @property
    def steps(self) -> int:
        return int(self.pairs[0]) * self.bin_size

    def add(self, series: Floats, earlier: Floats | None) -> tuple["Lags", Floats]:
        """Take the whole bins of (chains, steps). It also returns the `earlier` for a series that directly follows."""
        (groups, lags), chains, bins = self.products.shape, len(series), series.shape[1] // self.bin_size
        values = series[:, : bins * self.bin_size] - self.centre
        earlier = values[:, :0] if earlier is None else earlier
        binned = values if self.bin_size == 1 else values.reshape(chains, bins, self.bin_size).mean(-1)
        both, lag = np.concatenate([earlier, binned], 1), np.arange(lags)
        added = replace(
            self,
            products=self.products + _products(both, groups, lags) - _products(earlier, groups, lags),
            pairs=self.pairs + np.maximum(both.shape[1] - lag, 0) - np.maximum(earlier.shape[1] - lag, 0),
            sums=self.sums + group_sums(values.sum(1), groups),
            squares=self.squares + group_sums(np.einsum("ij,ij->i", values, values), groups),
        )
        return added, both[:, 1 - lags :].copy()

    def covariances(self) -> tuple[Floats, Floats]:
        """That of the bins at each lag that has pairs, and the variance of the measurements, as `leaving_out` gives."""
        seen = self.pairs > 0
        mean, square = (leaving_out(sums / self.steps, self.members) for sums in (self.sums, self.squares))
        products = leaving_out(self.products[:, seen] / self.pairs[seen], self.members)
        return products - mean[:, None] ** 2, square - mean**2
