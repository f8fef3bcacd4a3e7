"""From a tile's blocks of tallies to streaming statistics and recorded series."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.engine.histogram import Histogram
from jaxmc.engine.layout import MANY_CHAINS, power_of_two
from jaxmc.models.blueprint import PROBE, Blueprint
from jaxmc.results.record import Accumulators, Bins, Shapes
from jaxmc.stats import reductions
from jaxmc.stats.accumulator import Accumulator, Floats, bins_to_keep
from jaxmc.stats.reductions import LEAF, LEAF_LEVEL
from jaxmc.tracing import Static

# Where the device makes the smallest bins, the host bins a sample of the steps, for the sizes below them.
EXACT = 2**17  # values at the start of a run that are all in that sample
SAMPLE_EVERY = 4096  # steps, for each further leaf in it
CACHED = 2**18  # values that stay in the cache while the host bins them
JOINT = 24  # components whose covariances are kept, which the tau_int of a function of their means needs


@jax.jit
def _read_out(readout: Partial, tallies: Any) -> Any:
    tallies = jax.tree.map(lambda tally: tally.astype(np.float64), tallies)
    return tallies | {"model": readout(tallies["model"])}


def _values(readout: Partial, tallies: Any) -> dict[str, Array]:
    return {name: value for part in _read_out(readout, tallies).values() for name, value in part.items()}


def _chosen(names: Static[tuple[str, ...]], values: Partial, tallies: Any) -> dict[str, Array]:
    return {name: value for name, value in values(tallies).items() if name in names.value}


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
    histograms: Mapping[str, Histogram]
    chains: int
    block: int  # steps
    at_once: int  # steps that the host takes together, where it bins them one by one

    @classmethod
    def of(cls, blueprint: Blueprint, tallies: Any, observers: Sequence[str], chains: int, block: int) -> "Meter":
        """`tallies` are the shapes of one step's."""
        with jax.enable_x64(True):
            found = _read_out.eval_shape(blueprint.readout, tallies)
        sources = {"model": list(found["model"]), "update": list(found["update"]), "user": list(observers)}
        names = [*blueprint.derived, *blueprint.histograms, *(name for part in sources.values() for name in part)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"observables: the name {name!r} is taken by the model or the update")
        shapes = {name: found[source][name].shape[:-1] for source in sources for name in sources[source]}
        histograms = {name: Histogram(*counted, chains, block) for name, counted in blueprint.histograms.items()}
        each_step = sum(value.size for part in found.values() for value in part.values())
        at_once = min(max(power_of_two(CACHED / each_step), LEAF), block) if chains >= MANY_CHAINS else block
        values = Partial(_values, blueprint.readout)
        return cls(values, sources, shapes, _grouped(shapes), histograms, chains, block, at_once)

    def only(self, names: Collection[str]) -> "Meter":
        """One that keeps no statistics, and can record these observables alone."""
        return replace(self, values=Partial(_chosen, Static(tuple(names)), self.values), groups=[], histograms={})

    @property
    def recordable(self) -> list[str]:
        return [name for name in self.shapes if not name.startswith(PROBE)]

    @property
    def order(self) -> list[str]:
        return [*self.sources["model"], *self.histograms, *self.sources["user"], *self.sources["update"]]

    def statistics_bytes(self, steps: int) -> float:
        """Each level holds a waiting bin and, bar histograms, a first one. Closing the run copies them once."""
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

    def compile(self, block: Any) -> None:
        """All that any length of run needs, so that no later run compiles."""
        with jax.enable_x64(True):
            self._rows(block, 0)
            if self.chains >= MANY_CHAINS and self.groups:
                reductions.leaves(self.values, block, np.int32(0), np.int32(0))
        for histogram in self.histograms.values():
            histogram.compile(block)

    @property
    def unit(self) -> int:
        """Steps that must be added together, unless they are the last."""
        return max([LEAF, *(histogram.grain for histogram in self.histograms.values())])

    def _sampled(self, step: int) -> int:
        """How many leaves from this step on are binned step by step."""
        return max(-((step - EXACT // self.chains) // LEAF), step % SAMPLE_EVERY == 0)

    def _add_steps(self, plain: Accumulators, block: Any, begin: int, end: int, live: int) -> Accumulators:
        for at in range(begin - begin % self.at_once, end if begin < end else 0, self.at_once):
            rows = self._rows(block, at)
            steps = (_stacked(rows, group, slice(max(begin - at, 0), end - at), live) for group in self.groups)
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

    def add(self, accumulators: Accumulators, block: Any, rows: range, live: int) -> Accumulators:
        """Take these rows of a block, for its first `live` chains. They begin at a whole `unit`."""
        if not accumulators:
            return ()
        plain, counts = accumulators[: len(self.groups)], accumulators[len(self.groups) :]
        with jax.enable_x64(True):
            if self.chains < MANY_CHAINS:
                plain = self._add_steps(plain, block, rows.start, rows.stop, live)
            else:
                first, whole = rows.start // LEAF, rows.stop // LEAF
                sampled = min(whole, first + self._sampled(plain[0].steps))
                plain = self._add_steps(plain, block, rows.start, sampled * LEAF, live)
                plain = self._add_leaves(plain, block, sampled, whole, live)
                plain = self._add_steps(plain, block, whole * LEAF, rows.stop, live)
        histograms = zip(self.histograms.values(), counts, strict=True)
        return plain + tuple(histogram.add(accumulator, block, rows, live) for histogram, accumulator in histograms)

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
        return Bins([*self.groups, *counted], list(self.histograms), tiles)
