"""All that is kept of the run of one point. Its result is made from this, whether fresh or from a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.models import Model
from jaxmc.results.evidence import Evidence
from jaxmc.stats.accumulator import Accumulator, Floats, side_by_side
from jaxmc.stats.summary import Summary, columns_of, summarise
from jaxmc.updates import Update

Shapes = dict[str, tuple[int, ...]]
Accumulators = tuple[Accumulator, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """How a result came about."""

    model: Model
    update: Update
    chains: int
    steps: int
    thin: int
    warmup: int
    seed: int
    interrupted: bool


@dataclass(frozen=True)
class Bins:
    groups: list[Shapes]  # the observables in each accumulator
    histograms: list[str]
    tiles: Sequence[Accumulators]  # none, if nothing has been measured

    def summaries(self) -> list[Summary]:
        return [summarise(side_by_side(parts)) for parts in zip(*self.tiles, strict=True)]

    def evidence(self, summaries: Sequence[Summary] | None = None) -> Evidence:
        pairs = zip(summaries or self.summaries(), self.groups, strict=True)
        return Evidence.of((columns_of(summary, group) for summary, group in pairs), self.histograms)


@dataclass(frozen=True)
class Outline:
    """What a result needs of its model's blueprint."""

    order: Sequence[str]
    moments: Sequence[str]
    derived: Mapping[str, Callable[[Mapping[str, Any]], Any]]


@dataclass(frozen=True)
class State:
    """Calling it gives the plain configurations, chains first."""

    shape: tuple[int, ...]  # of one chain's
    dtype: np.dtype[Any]
    parts: Sequence[Callable[[], NDArray[Any]]]  # each unpacks some of the chains

    def __call__(self) -> NDArray[Any]:
        return np.concatenate([part() for part in self.parts])


@dataclass(frozen=True)
class Record:
    run: Run
    point: dict[str, Any]  # JSON values that tell it from other points: the model and the update as they were asked for
    settings: dict[str, Any]  # the further arguments that a resumed run must repeat
    key: list[int]  # of its random stream
    bins: Bins
    doubts: Mapping[str, Any]
    outline: Outline
    series: Mapping[str, Floats]  # (chains, at least steps, ...)
    state: State | None  # None until the chains have started
    notes: Sequence[str]
    round_trips: int  # under tempering: of all replicas of all ladders, during the measurements
    restart: dict[str, Any]  # what the engine needs to go on
