"""From a tile's blocks of tallies to streaming statistics and recorded series."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.engine.layout import power_of_two
from jaxmc.models.blueprint import PROBE, Blueprint
from jaxmc.stats import reductions
from jaxmc.stats.accumulator import Accumulator, Floats, bins_to_keep, side_by_side
from jaxmc.stats.reductions import LEAF, LEAF_LEVEL
from jaxmc.stats.summary import Column, summarise

MANY_CHAINS = 256  # from here on the device makes the smallest bins, and the host sees a sample of their steps
EXACT = 2**17  # values at the start of a run that are all in that sample
SAMPLE_EVERY = 4096  # steps, for each further leaf in it
JOINT = 24  # components whose covariances are kept, which the tau_int of a function of their means needs

Shapes = dict[str, tuple[int, ...]]
Accumulators = tuple[Accumulator, ...]


def _values(readout: Partial, tallies: Any) -> dict[str, Array]:
    tallies = jax.tree.map(lambda tally: tally.astype(np.float64), tallies)
    values: dict[str, Array] = readout(tallies["model"]) | tallies["update"] | tallies["user"]
    return values


@jax.jit
def _readout(readout: Partial, tallies: Any) -> Any:
    """For its `eval_shape`."""
    return readout(jax.tree.map(lambda tally: tally.astype(np.float64), tallies))


def _grouped(shapes: Shapes) -> list[Shapes]:
    """The small observables together, as far as they fit, and each of the others alone."""
    joint: Shapes = {}
    for name in sorted(shapes, key=lambda name: math.prod(shapes[name])):
        if sum(map(math.prod, (*joint.values(), shapes[name]))) <= JOINT:
            joint[name] = shapes[name]
    alone = [{name: shape} for name, shape in shapes.items() if name not in joint]
    return [joint, *alone] if joint else alone


def _stacked(arrays: Mapping[str, Any], group: Shapes, rows: slice, live: int) -> Floats:
    """The group's observables as (rows, components, chains), without the surplus chains."""
    parts = [np.asarray(arrays[name])[rows, ..., :live] for name in group]
    return np.concatenate([p.reshape(len(p), math.prod(group[n]), live) for n, p in zip(group, parts, strict=True)], 1)


@dataclass(frozen=True)
class Meter:
    values: Partial
    sources: dict[str, list[str]]  # the names of the observables from "model", "update" and "user"
    shapes: Shapes
    groups: list[Shapes]
    histograms: Mapping[str, tuple[str, int]]
    chains: int
    block: int  # steps

    @classmethod
    def of(cls, blueprint: Blueprint, tallies: Any, observers: Sequence[str], chains: int, block: int) -> "Meter":
        """`tallies` are the shapes of one step's."""
        with jax.enable_x64(True):
            found = tallies | {"model": _readout.eval_shape(blueprint.readout, tallies["model"])}
        sources = {"model": list(found["model"]), "update": list(found["update"]), "user": list(observers)}
        names = [*blueprint.derived, *blueprint.histograms, *(name for part in sources.values() for name in part)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"observables: the name {name!r} is taken by the model or the update")
        shapes = {name: found[source][name].shape[:-1] for source in sources for name in sources[source]}
        values = Partial(_values, blueprint.readout)
        return cls(values, sources, shapes, _grouped(shapes), blueprint.histograms, chains, block)

    @property
    def recordable(self) -> list[str]:
        return [name for name in self.shapes if not name.startswith(PROBE)]

    @property
    def order(self) -> list[str]:
        return [*self.sources["model"], *self.histograms, *self.sources["user"], *self.sources["update"]]

    def _grain(self, entries: int) -> int:
        """Steps in a histogram's smallest bins. They keep its cost for each step within that of a few numbers."""
        return power_of_two(min(max(min(self.chains, 1024), entries) / 4, self.block))

    def statistics_bytes(self, steps: int) -> float:
        """Each level holds a waiting and a first bin; closing the run copies them once."""
        slots = sum(map(math.prod, self.shapes.values())) * (2 * steps.bit_length() + 4)
        for _, entries in self.histograms.values():
            slots += entries * (steps.bit_length() + 2)
        kept = sum(map(math.prod, self.shapes.values())) + sum(entries for _, entries in self.histograms.values())
        return 16.0 * self.chains * (slots + 2 * bins_to_keep(self.chains) * kept)

    def empty(self) -> Accumulators:
        keep = bins_to_keep(self.chains)
        plain = [Accumulator(sum(map(math.prod, group.values())) <= JOINT, keep) for group in self.groups]
        levels = [self._grain(entries).bit_length() - 1 for _, entries in self.histograms.values()]
        return (*plain, *(Accumulator(False, keep, level, binary=True) for level in levels))

    @property
    def _row_count(self) -> int:
        return LEAF if self.chains >= MANY_CHAINS else self.block

    def _rows(self, block: Any, begin: int) -> Mapping[str, Array]:
        rows: Mapping[str, Array] = reductions.rows(self.values, block, np.int32(begin), self._row_count)
        return rows

    def compile(self, block: Any) -> None:
        with jax.enable_x64(True):
            self._rows(block, 0)
            if self.chains >= MANY_CHAINS:
                reductions.leaves(self.values, block, np.int32(0), np.int32(0))

    def _sampled(self, step: int) -> int:
        """How many leaves at the start of the block that begins at this step are binned step by step."""
        return max(-((step - EXACT // self.chains) // LEAF), step % SAMPLE_EVERY == 0)

    def _add_steps(self, plain: Accumulators, block: Any, begin: int, end: int, live: int) -> Accumulators:
        for at in range(begin, end, self._row_count):
            rows = self._rows(block, at)
            steps = (_stacked(rows, group, slice(end - at), live) for group in self.groups)
            plain = tuple(accumulator.add(each) for accumulator, each in zip(plain, steps, strict=True))
        return plain

    def _add_leaves(self, plain: Accumulators, block: Any, begin: int, end: int, live: int) -> Accumulators:
        if begin >= end:
            return plain
        means, scatter = reductions.leaves(self.values, block, np.int32(begin), np.int32(end))
        inside = {name: np.asarray(array)[None] for name, array in scatter.items()}
        return tuple(
            accumulator.add(
                _stacked(means, group, slice(begin, end), live), LEAF_LEVEL, _stacked(inside, group, slice(1), live)[0]
            )
            for accumulator, group in zip(plain, self.groups, strict=True)
        )

    def _add_counts(self, accumulator: Accumulator, source: Array, entries: int, steps: int, live: int) -> Accumulator:
        grain = self._grain(entries)
        for begin, end, size in _pieces(steps, grain):
            if self.chains >= MANY_CHAINS and size == grain:
                counts = np.asarray(reductions.histograms(source, np.int32(end // size), entries, size))
            else:
                counts = _histograms(np.asarray(source)[begin:end, :live], entries, size)
            accumulator = accumulator.add(counts[: (end - begin) // size, :, :live] / size, size.bit_length() - 1)
        return accumulator

    def add(self, accumulators: Accumulators, block: Any, steps: int, live: int) -> Accumulators:
        """Take the first `steps` of a block, for its first `live` chains. Only the last block may be short."""
        plain, counts = accumulators[: len(self.groups)], accumulators[len(self.groups) :]
        with jax.enable_x64(True):
            if self.chains < MANY_CHAINS:
                plain = self._add_steps(plain, block, 0, steps, live)
            else:
                whole = steps // LEAF
                sampled = min(whole, self._sampled(plain[0].steps))
                plain = self._add_steps(plain, block, 0, sampled * LEAF, live)
                plain = self._add_leaves(plain, block, sampled, whole, live)
                plain = self._add_steps(plain, block, whole * LEAF, steps, live)
        return plain + tuple(
            self._add_counts(accumulator, block["model"][source], entries, steps, live)
            for accumulator, (source, entries) in zip(counts, self.histograms.values(), strict=True)
        )

    def record(self, series: Mapping[str, Floats], block: Any, steps: int) -> None:
        """Copy the first `steps` of a block to the start of each (chains, steps, ...) array."""
        for begin in range(0, steps if series else 0, self._row_count):
            with jax.enable_x64(True):
                rows = self._rows(block, begin)
            for name, target in series.items():
                values = np.asarray(rows[name])[: steps - begin, ..., : len(target)]
                target[:, begin : begin + len(values)] = np.moveaxis(values, -1, 0)

    def columns(self, tiles: Sequence[Accumulators]) -> list[dict[str, Column]]:
        """Join the tiles' statistics. Each dict holds the observables of one summary."""
        groups = list(self.groups)
        groups += [{name: (entries,)} for name, (_, entries) in self.histograms.items()]
        found = []
        for group, parts in zip(groups, zip(*tiles, strict=True), strict=True):
            summary = summarise(side_by_side(parts))
            ends = np.cumsum([0, *map(math.prod, group.values())]).tolist()
            found.append({name: Column(summary, slice(*ends[i : i + 2]), group[name]) for i, name in enumerate(group)})
        return found


def _histograms(values: NDArray[Any], entries: int, size: int) -> NDArray[Any]:
    """What `reductions.histograms` does, on the host, for too few values to be worth compiling for."""
    steps, chains = values.shape
    place = ((np.arange(steps) // size * entries)[:, None] + values) * chains + np.arange(chains)
    inside = (values >= 0) & (values < entries)
    return np.bincount(place[inside], minlength=steps // size * entries * chains).reshape(-1, entries, chains)


def _pieces(steps: int, grain: int) -> Iterator[tuple[int, int, int]]:
    """(begin, end, bin size): as many whole grains as fit, then the rest in falling powers of two."""
    begin = 0
    while begin < steps:
        size = min(grain, power_of_two(steps - begin))
        end = steps - steps % size
        yield begin, end, size
        begin = end
