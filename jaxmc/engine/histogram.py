"""From a block of integer tallies to the streaming statistics of their histogram."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.engine.layout import MANY_CHAINS, power_of_two
from jaxmc.stats import reductions
from jaxmc.stats.accumulator import Accumulator, bins_to_keep


def _count(values: NDArray[Any], entries: int, size: int) -> NDArray[Any]:
    """What `reductions.histograms` does, on the host, for too few values to be worth compiling for."""
    steps, chains = values.shape
    place = ((np.arange(steps) // size * entries)[:, None] + values) * chains + np.arange(chains)
    inside = (values >= 0) & (values < entries)
    return np.bincount(place[inside], minlength=steps // size * entries * chains).reshape(-1, entries, chains)


def _pieces(begin: int, steps: int, grain: int) -> Iterator[tuple[int, int, int]]:
    """(begin, end, bin size): as many whole grains as fit, then the rest in falling powers of two."""
    while begin < steps:
        size = min(grain, power_of_two(steps - begin))
        end = steps - steps % size
        yield begin, end, size
        begin = end


@dataclass(frozen=True)
class Histogram:
    source: str  # the model's tally that it counts
    entries: int
    chains: int  # in the whole ensemble
    block: int

    @property
    def grain(self) -> int:
        """Steps in the smallest bins. They keep the cost for each step within that of a few numbers."""
        return power_of_two(min(max(min(self.chains, 1024), self.entries) / 4, self.block))

    def empty(self) -> Accumulator:
        return Accumulator(False, bins_to_keep(self.chains), self.grain.bit_length() - 1, binary=True)

    def compile(self, block: Any) -> None:
        if self.chains >= MANY_CHAINS:
            reductions.histograms(block["model"][self.source], np.int32(0), self.entries, self.grain)

    def add(self, accumulator: Accumulator, block: Any, rows: range, live: int) -> Accumulator:
        """The rows begin at a whole grain."""
        values = block["model"][self.source]
        for begin, end, size in _pieces(rows.start, rows.stop, self.grain):
            if self.chains >= MANY_CHAINS and size == self.grain and begin == 0:
                counts = np.asarray(reductions.histograms(values, np.int32(end // size), self.entries, size))
            else:
                counts = _count(np.asarray(values)[begin:end, :live], self.entries, size)
            accumulator = accumulator.add(counts[: (end - begin) // size, :, :live] / size, size.bit_length() - 1)
        return accumulator
