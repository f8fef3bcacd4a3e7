"""The result of `analyze`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.readers.table import listed
from jaxmc.results.dataset import Dataset
from jaxmc.results.evidence import Evidence
from jaxmc.results.record import Run
from jaxmc.results.result import PASSED_OVER, Result
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.resampling.blocks import CHAINS, Blocks
from jaxmc.stats.resampling.derived import Function
from jaxmc.stats.resampling.jackknife import jackknifed
from jaxmc.stats.resampling.resampled import Statistic
from jaxmc.stats.series.chains import Chains, require_alike, side_by_side
from jaxmc.stats.series.weights import shares
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.streaming.summary import Column, columns_of
from jaxmc.stats.verdict.doubt import serious
from jaxmc.stats.verdict.examine import examine
from jaxmc.stats.verdict.judge import Judged
from jaxmc.stats.verdict.stored_doubts import doubts_in, doubts_tree
from jaxmc.storage.result_file import Contents, Readers

BATCH = 2**20  # values of small columns that are examined at once


@dataclass(frozen=True)
class Origin:
    """Where the series came from, and what was done to them."""

    sources: tuple[str, ...]
    notes: tuple[str, ...]
    discard: int
    weights_name: str | None
    weights: Chains | None
    periods: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # the range of each periodic series
    angles: Mapping[str, Floats] = field(default_factory=dict)  # its values, before they were made linear
    quenched: bool = False  # whether the chains are different samples of a disorder


def _batches(series: Mapping[str, Chains]) -> Iterator[dict[str, Chains]]:
    """Yield the series in batches that have the same chains and steps."""
    waiting: dict[bytes, dict[str, Chains]] = {}
    sizes: dict[bytes, int] = {}
    for name, chains in series.items():
        lengths = chains.lengths.tobytes()
        if lengths in waiting and sizes[lengths] + chains.values.size > BATCH:
            yield waiting.pop(lengths)
            del sizes[lengths]
        waiting.setdefault(lengths, {})[name] = chains
        sizes[lengths] = sizes.get(lengths, 0) + chains.values.size
    yield from waiting.values()


def evidence_of(series: Mapping[str, Chains], weights: Chains | None) -> Evidence:
    """Estimate and judge each series."""
    columns: dict[str, Column] = {}
    verdicts: dict[str, Judged] = {}
    for batch in _batches(series):
        sizes = [len(chains.values) for chains in batch.values()]
        judged = examine(side_by_side(list(batch.values())), weights, tests=np.repeat(sizes, sizes))
        columns |= columns_of(judged.summary, {name: chains.shape for name, chains in batch.items()})
        verdicts |= dict.fromkeys(batch, judged)
    return Evidence({name: columns[name] for name in series}, verdicts)


def _describes_sampler(name: str) -> bool:
    """Tell whether a column describes the sampler and not the model. Stan ends such names in two underscores."""
    return name in PASSED_OVER or name.partition("[")[0].endswith("__")


def _no_state() -> NDArray[Any]:
    raise AttributeError("a result from analyze has no state: only simulate keeps the final configurations")


class Imported(Result):
    """A result made from other programs' series. It has no model, update or seed.

    `warmup` is the number of rows that were discarded. `chains` and `steps` are the most that any series has.
    """

    def __init__(self, origin: Origin, series: Mapping[str, Chains], evidence: Evidence) -> None:
        self._origin, self._chains = origin, series
        chains = max(len(each.lengths) for each in series.values())
        steps = max(int(each.lengths.max()) for each in series.values())
        nothing: Any = None
        run = Run(nothing, nothing, chains, steps, 1, origin.discard, nothing, False)
        super().__init__(run, evidence, dict.fromkeys(series), _no_state, notes=origin.notes)

    @property
    def parameters(self) -> dict[str, Any]:
        origin = self._origin
        return {"sources": list(origin.sources), "discard": origin.discard, "weights": origin.weights_name}

    @property
    def reliable(self) -> bool:
        """Whether every verdict is good, bar those of constants and of the columns that describe the sampler."""
        judged = [self[name] for name in self if not _describes_sampler(name)] or list(self.values())
        return any(np.any(each.reliable) for each in judged) and not any(serious(each._doubt) for each in judged)

    @property
    def _quenched(self) -> bool:
        return self._origin.quenched

    def _recorded(self, name: str) -> tuple[Chains, Chains | None]:
        self[name]  # raises the helpful error
        return self._chains[name], self._origin.weights

    def _as_read(self, name: str) -> Chains:
        chains, angles = self._recorded(name)[0], self._origin.angles
        return replace(chains, values=angles[name]) if name in angles else chains

    def series(self, name: str) -> Any:
        return self._as_read(name).plain()

    def _series_parts(self, name: str) -> Iterator[tuple[Floats, int]]:
        chains = self._as_read(name)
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
        known = {name: estimate._doubt for name, estimate in self.items()}
        statistic = Statistic.of(f, self._chains, self._origin.weights, known)
        require_alike({repr(name): chains for name, chains in statistic.inputs.items()})
        return jackknifed(statistic)

    def _contents(self) -> Contents:
        weights = self._origin.weights
        origin = vars(self._origin) | {"weights": weights and vars(weights)}
        series = {name: vars(chains) for name, chains in self._chains.items()}
        return Dataset([self]).contents(
            "analysis", {"origin": origin, "series": series, **doubts_tree(self._evidence.doubts)}
        )

    def _heading(self) -> list[str]:
        origin, shortest = self._origin, min(int(each.lengths.min()) for each in self._chains.values())
        steps = f"{shortest:,} to " * (shortest < self.steps) + f"{self.steps:,}"
        weights = f", weights {origin.weights_name}" * (origin.weights_name is not None)
        return [
            listed(dict.fromkeys(origin.sources)),
            f"chains {self.chains:,}, steps {steps}, discard {self.warmup:,}{weights}",
        ]


def _chains(tree: dict[str, Any]) -> Chains:
    return Chains(tree["values"], tree["lengths"], tuple(tree["shape"]), tree["warmup"])


def _read(tree: dict[str, Any], _: Any) -> Imported:
    kept, series = tree["origin"], {name: _chains(chains) for name, chains in tree["series"].items()}
    weights = kept["weights"] and _chains(kept["weights"])
    origin = Origin(tuple(kept["sources"]), tuple(kept["notes"]), kept["discard"], kept["weights_name"], weights)
    origin = replace(origin, **{name: kept[name] for name in ("periods", "angles", "quenched") if name in kept})
    return Imported(origin, series, replace(evidence_of(series, weights), doubts=doubts_in(tree)))


READERS: Readers = {"analysis": _read}
