"""The result of `analyze`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.io.table import listed
from jaxmc.results.evidence import Evidence
from jaxmc.results.record import Run
from jaxmc.results.result import Result
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.blocks import CHAINS, Blocks
from jaxmc.stats.chains import Chains
from jaxmc.stats.functions import Function
from jaxmc.stats.jackknife import left_out
from jaxmc.stats.resampled import Statistic
from jaxmc.stats.weights import shares


@dataclass(frozen=True)
class Origin:
    sources: tuple[str, ...]
    notes: tuple[str, ...]
    discard: int
    weights_name: str | None
    weights: Chains | None


def _no_state() -> NDArray[Any]:
    raise AttributeError("a result from analyze has no state: only simulate keeps the final configurations")


class Imported(Result):
    """It has no model, update or seed. `warmup` is the rows discarded, and `steps` those of the longest chain."""

    def __init__(self, origin: Origin, series: Mapping[str, Chains], evidence: Evidence) -> None:
        self._origin, self._chains = origin, series
        self._lengths = next(iter(series.values())).lengths
        nothing: Any = None
        run = Run(nothing, nothing, len(self._lengths), int(self._lengths.max()), 1, origin.discard, nothing, False)
        super().__init__(run, evidence, dict.fromkeys(series), _no_state, notes=origin.notes)

    @property
    def parameters(self) -> dict[str, Any]:
        origin = self._origin
        return {"sources": list(origin.sources), "discard": origin.discard, "weights": origin.weights_name}

    def _recorded(self, name: str) -> tuple[Chains, Chains | None]:
        self[name]  # raises the helpful error
        return self._chains[name], self._origin.weights

    def series(self, name: str) -> Any:
        return self._recorded(name)[0].plain()

    def _series_parts(self, name: str) -> Iterator[tuple[Floats, int]]:
        chains = self._chains[name]
        if chains.ragged:
            return ((chain[None], first) for first, chain in enumerate(chains.plain()))
        return iter([(chains.plain(), 0)])

    def _bins(self, name: str) -> Floats:
        return np.empty(0)

    def chain_means(self, name: str) -> Floats:
        chains, weights = self._recorded(name)
        blocks = Blocks.of(chains, CHAINS)
        share = np.ones((1, 1)) if weights is None else shares(weights).reshape(1, -1)
        with np.errstate(invalid="ignore"):
            means = blocks.sums(chains.joined * share) / (chains.lengths if weights is None else blocks.sums(share))
        return means.T.reshape(-1, *chains.shape)

    def _derive(self, f: Function) -> Estimate:
        known = {name: estimate.reason for name, estimate in self.items()}
        statistic = Statistic.of(f, self._chains, self._origin.weights, known)
        return left_out(statistic, statistic.blocks(None))

    def _heading(self) -> list[str]:
        origin, shortest = self._origin, int(self._lengths.min())
        steps = f"{shortest:,} to " * (shortest < self.steps) + f"{self.steps:,}"
        weights = f", weights {origin.weights_name}" * (origin.weights_name is not None)
        return [
            listed(dict.fromkeys(origin.sources)),
            f"chains {self.chains:,}, steps {steps}, discard {self.warmup:,}{weights}",
        ]
