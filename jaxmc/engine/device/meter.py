"""From a tile's blocks of tallies to streaming statistics and recorded series."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.compiling import on_cpu
from jaxmc.engine.device.capacity import MANY_CHAINS, power_of_two
from jaxmc.models.blueprint import GAP, PROBE, Blueprint
from jaxmc.results.record import Accumulators, Bins, Shapes
from jaxmc.stats.streaming import reductions
from jaxmc.stats.streaming.accumulator import Accumulator, Floats, bins_to_keep
from jaxmc.stats.streaming.counter import Counter
from jaxmc.stats.streaming.reductions import LEAF, LEAF_LEVEL
from jaxmc.stats.streaming.resident import Keeper
from jaxmc.tracing import Static


def _count(values: NDArray[Any], entries: int, size: int) -> NDArray[Any]:
    """Count (steps, chains) integers into (bins, entries, chains) on the host, for bins of `size` steps."""
    steps, chains = values.shape
    place = ((np.arange(steps) // size * entries)[:, None] + values) * chains + np.arange(chains)
    inside = (values >= 0) & (values < entries)
    return np.bincount(place[inside], minlength=steps // size * entries * chains).reshape(-1, entries, chains)


def _pieces(begin: int, steps: int, grain: int) -> Iterator[tuple[int, int, int]]:
    """Yield (begin, end, bin size) for as many whole grains as fit, and then the rest in falling powers of two."""
    while begin < steps:
        size = min(grain, power_of_two(steps - begin))
        end = steps - steps % size
        yield begin, end, size
        begin = end


@dataclass(frozen=True)
class HistogramMeter:
    """Adds a block of one integer tally to the streaming statistics of its histogram."""

    source: str  # the model's tally that it counts
    entries: int
    chains: int  # in the whole ensemble
    block: int

    @property
    def grain(self) -> int:
        """The steps in the smallest bins: so many that a step costs no more than a few numbers do."""
        return power_of_two(min(max(min(self.chains, 1024), self.entries) / 4, self.block))

    def empty(self) -> Accumulator:
        return Accumulator(False, bins_to_keep(self.chains), self.grain.bit_length() - 1, binary=True)

    def add_on_host(self, accumulator: Accumulator, block: Any, rows: range, live: int) -> Accumulator:
        """Take these rows of a block, for its first `live` chains. They begin at a whole grain."""
        for begin, end, size in _pieces(rows.start, rows.stop, self.grain):
            counts = _count(np.asarray(block["model"][self.source])[begin:end, :live], self.entries, size)
            accumulator = accumulator.add(counts / size, size.bit_length() - 1)
        return accumulator

    def add(self, counter: Counter, block: Any, rows: range) -> Counter:
        """Take these rows of a block on its device. They begin at a whole grain."""
        read = Partial(reductions.read_histogram, Static((self.entries, self.grain)))
        for begin, end, size in _pieces(rows.start, rows.stop, self.grain):
            counter = counter.add(read, block["model"][self.source], begin, end, size.bit_length() - 1)
        return counter


# With many chains most steps are summed in whole leaves. A sample is binned step by step, for the sizes below those.
EXACT = 2**17  # values at the start of a run that are all in that sample
SAMPLE_EVERY = 4096  # steps, for each further leaf in it
CACHED = 2**18  # values that stay in the cache while the host takes them
JOINT = 24  # components whose covariances are kept, which the tau_int of a function of their means needs
Counters = tuple[Any, ...]  # a tile's statistics in motion: a `Counter` for each group, or on the host an `Accumulator`


@jax.jit
def _read_out(readout: Partial, tallies: Any) -> Any:
    tallies = jax.tree.map(lambda tally: tally.astype(np.float64), tallies)
    return tallies | {"model": readout(tallies["model"])}


def _values(readout: Partial, tallies: Any) -> dict[str, Array]:
    return {name: value for part in _read_out(readout, tallies).values() for name, value in part.items()}


def _chosen(names: Static[tuple[str, ...]], values: Partial, tallies: Any) -> dict[str, Array]:
    return {name: value for name, value in values(tallies).items() if name in names.value}


def _grouped(shapes: Shapes) -> list[Shapes]:
    """Group the small observables together, as far as they fit, and each of the others alone."""
    joint: Shapes = {}
    for name in sorted(shapes, key=lambda name: math.prod(shapes[name])):
        if sum(map(math.prod, (*joint.values(), shapes[name]))) <= JOINT:
            joint[name] = shapes[name]
    alone = [{name: shape} for name, shape in shapes.items() if name not in joint]
    return [joint, *alone] if joint else alone


def _stacked(arrays: Mapping[str, Any], group: Shapes, rows: range, live: int) -> Floats:
    """The group's observables as (rows, components, chains), without the surplus chains."""
    parts = [np.asarray(arrays[name])[rows.start : rows.stop, ..., :live] for name in group]
    return np.concatenate([p.reshape(len(p), math.prod(group[n]), live) for n, p in zip(group, parts, strict=True)], 1)


@dataclass(frozen=True)
class Meter:
    """Reads the observables out of blocks of tallies, and adds them to accumulators or to recorded series."""

    values: Partial
    sources: dict[str, list[str]]  # the names of the observables from "model", "update" and "user"
    shapes: Shapes
    groups: list[Shapes]
    histograms: Mapping[str, HistogramMeter]
    quenched: list[str]  # the observables whose means differ from chain to chain for good
    chains: int
    block: int  # steps
    at_once: int  # steps that the host takes together, to record or to bin them

    @classmethod
    def of(cls, blueprint: Blueprint, tallies: Any, observers: Sequence[str], chains: int, block: int) -> "Meter":
        """Make the meter of a point. `tallies` are the shapes of those of one step."""
        with jax.enable_x64(True):
            read = _read_out.eval_shape(blueprint.readout, tallies)
        sources = {"model": list(read["model"]), "update": list(read["update"]), "user": list(observers)}
        names = [
            *blueprint.outline.derived,
            *blueprint.measurement.histograms,
            *(name for part in sources.values() for name in part),
        ]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"observables: the name {name!r} is taken by the model or the update")
        shapes = {name: read[source][name].shape[:-1] for source in sources for name in sources[source]}
        histograms = {
            name: HistogramMeter(*counted, chains, block) for name, counted in blueprint.measurement.histograms.items()
        }
        each_step = sum(value.size for part in read.values() for value in part.values())
        at_once = min(max(power_of_two(CACHED / each_step), LEAF), block) if chains >= MANY_CHAINS else block
        values = Partial(_values, blueprint.readout)
        gaps = {name: shape for name, shape in shapes.items() if name.startswith(GAP)}
        others = {name: shape for name, shape in shapes.items() if name not in gaps}
        quenched = [*others, *histograms] if blueprint.quenched else []
        groups = [*_grouped(others), *_grouped(gaps)]
        return cls(values, sources, shapes, groups, histograms, quenched, chains, block, at_once)

    def only(self, names: Collection[str]) -> "Meter":
        """Return a meter that keeps no statistics, and can record these observables alone."""
        return replace(self, values=Partial(_chosen, Static(tuple(names)), self.values), groups=[], histograms={})

    @property
    def recordable(self) -> list[str]:
        return [name for name in self.shapes if not name.startswith(PROBE)]

    @property
    def order(self) -> list[str]:
        return [*self.sources["model"], *self.histograms, *self.sources["user"], *self.sources["update"]]

    def statistics_bytes(self, steps: int) -> float:
        """The memory of the accumulators. Each level holds a waiting and a first bin, and closing copies them."""
        components = sum(map(math.prod, self.shapes.values()))
        entries = sum(histogram.entries for histogram in self.histograms.values())
        slots = steps.bit_length() + 2 + 2 * bins_to_keep(self.chains)
        return 16.0 * self.chains * slots * (2 * components + entries)

    def empty(self) -> Accumulators:
        keep = bins_to_keep(self.chains)
        plain = (Accumulator(sum(map(math.prod, group.values())) <= JOINT, keep) for group in self.groups)
        return (*plain, *(histogram.empty() for histogram in self.histograms.values()))

    def _rows(self, block: Any, begin: int) -> Mapping[str, Array]:
        rows: Mapping[str, Array] = reductions.rows(self.values, block, np.int32(begin), self.at_once)
        return rows

    @property
    def _on_host(self) -> bool:
        """Whether NumPy does the binning. On a CPU that costs few chains less than compiling would."""
        return self.chains < MANY_CHAINS and on_cpu()

    def begin(self, accumulators: Accumulators, width: int, live: int, device: Any) -> Counters:
        """Set the accumulators of a tile in motion."""
        if self._on_host:
            return accumulators
        sizes = [sum(map(math.prod, group.values())) for group in self.bins([]).groups]
        with jax.enable_x64(True):
            return tuple(
                Counter.of(own, size, width, live, device) for own, size in zip(accumulators, sizes, strict=False)
            )

    def end(self, counters: Counters, keep: Keeper) -> Accumulators:
        """Bring the counters of a tile to rest."""
        return counters if self._on_host else tuple(counter.at_rest(keep) for counter in counters)

    def compilations(self, block: Any, width: int, device: Any, recording: bool) -> list[Callable[[], Any]]:
        """Return calls that compile all that any length of run needs. They may run side by side."""

        def read() -> None:
            with jax.enable_x64(True):
                self._rows(block, 0)

        def bin_twice(meter: Meter) -> None:  # so that two bins merge
            counters = meter.begin(meter.empty(), width, width, device)
            meter.add(meter.add(counters, block, range(1), width), block, range(1), width)

        halves = [] if self._on_host else [replace(self, histograms={}), replace(self, groups=[])]
        binning: list[Callable[[], Any]] = [partial(bin_twice, half) for half in halves]
        return [*binning, read] if self._on_host or recording or not self.groups else binning

    @property
    def unit(self) -> int:
        """The number of steps that must be added together, unless they are the last."""
        return max([LEAF, *(histogram.grain for histogram in self.histograms.values())])

    def _sampled(self, step: int) -> int:
        """Return how many leaves from this step on are binned step by step."""
        if self.chains < MANY_CHAINS:
            return self.block // LEAF
        return max(-((step - EXACT // self.chains) // LEAF), step % SAMPLE_EVERY == 0)

    def _add_group(self, group: Shapes, counter: Counter, block: Any, rows: range) -> Counter:
        read, whole = Partial(reductions.read_values, Static(tuple(group)), self.values), rows.stop // LEAF * LEAF
        sampled = min(whole, rows.start + LEAF * self._sampled(counter.bins.steps))
        for begin, end, level in (rows.start, sampled, 0), (sampled, whole, LEAF_LEVEL), (whole, rows.stop, 0):
            counter = counter.add(read, block, begin, end, level)
        return counter

    def add(self, counters: Counters, block: Any, rows: range, live: int) -> Counters:
        """Take these rows of a block, for its first `live` chains. They begin at a whole `unit`."""
        if not counters or not rows:
            return counters
        plain = zip(self.groups, counters, strict=False)
        counts = zip(self.histograms.values(), counters[len(self.groups) :], strict=True)
        with jax.enable_x64(True):
            if self._on_host:
                values = self._rows(block, 0)
                added = [own.add(_stacked(values, group, rows, live)) for group, own in plain]
                return *added, *(histogram.add_on_host(own, block, rows, live) for histogram, own in counts)
            added = [self._add_group(group, own, block, rows) for group, own in plain]
            return *added, *(histogram.add(own, block, rows) for histogram, own in counts)

    def record(self, series: Mapping[str, Floats], block: Any, steps: int) -> None:
        """Copy the first `steps` of a block to the start of each (chains, steps, ...) array."""
        for begin in range(0, steps if series else 0, self.at_once):
            with jax.enable_x64(True):
                rows = self._rows(block, begin)
            for name, target in series.items():
                values = np.asarray(rows[name])[: steps - begin, ..., : len(target)]
                target[:, begin : begin + len(values)] = np.moveaxis(values, -1, 0)

    def bins(self, tiles: Sequence[Accumulators]) -> Bins:
        counted: list[Shapes] = [{name: (histogram.entries,)} for name, histogram in self.histograms.items()]
        return Bins([*self.groups, *counted], list(self.histograms), tiles, self.quenched)
