"""An ensemble of chains in motion: tiles on threads, advanced in chunks short enough for Ctrl-C."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmc.engine import layout, program
from jaxmc.engine.meter import Accumulators, Meter
from jaxmc.engine.program import Program
from jaxmc.models.blueprint import Blueprint
from jaxmc.results.evidence import Evidence
from jaxmc.rng import Stream
from jaxmc.stats.accumulator import Floats
from jaxmc.tracing import Static, Traced
from jaxmc.updates.kernel import Kernel

T = TypeVar("T")

CHUNK_SECONDS = 0.3
PROBE_SECONDS = 2e-3  # long enough to time
CALL_SECONDS = 1e-3  # of work for each tile at least, or with very many tiles a chunk is all overhead
MAX_CHUNK = 2**30  # updates; counts within a chunk are int32


class Tile(NamedTuple):
    first: int  # the index of its first chain
    live: int  # its chains that are not surplus
    state: Any
    block: Any  # tallies that the accumulators have not taken yet
    accumulators: Accumulators = ()


def _writable(tile: Tile) -> Tile:
    """With a copy of its block. Filling a block uses it up, and the last position must survive an interruption."""
    return tile._replace(block=jax.device_put(tile.block, may_alias=False))


def _finished(tile: Tile) -> Tile:
    jax.block_until_ready((tile.state, tile.block))
    return tile


class Position(NamedTuple):
    """It is replaced whole after each chunk, so an interruption always leaves one that is consistent."""

    tiles: tuple[Tile, ...]
    clock: int = 0  # updates made
    steps: int = 0  # measurements since the last `reset`


@dataclass(frozen=True)
class Snapshot:
    """The chains' packed state. Calling it gives their plain configurations."""

    kernel: Kernel
    parts: list[tuple[Any, int]]  # each tile's state and live chains

    def __call__(self) -> NDArray[Any]:
        return np.concatenate([np.asarray(program.unpack(self.kernel, state))[:live] for state, live in self.parts])

    def doubt(self) -> str:
        return next(filter(None, (self.kernel.doubt(state, live) for state, live in self.parts)), "")


class Ensemble:
    """Constructing one only works out shapes. `begin` compiles, and starts the chains."""

    def __init__(
        self,
        kernel: Kernel,
        blueprint: Blueprint,
        observers: Mapping[str, Traced],
        key: NDArray[np.uint32],
        chains: int,
        pool: Executor,
    ) -> None:
        blueprint = replace(blueprint, bits=32) if blueprint.bits and not kernel.packed else blueprint
        self.program = Program(kernel, dict(observers), blueprint.survey, Static(blueprint.configuration.dtype))
        self.blueprint, self.key, self.chains = blueprint, key, chains
        self.width = layout.tile_width(blueprint, chains, kernel.lanes)
        self._shapes = program.dry_run.eval_shape(
            self.program, Stream.at(key, 0, 0), blueprint.configuration.shape, self.width
        )
        tallies = self._shapes[1]
        self.tally_bytes = sum(tally.size * tally.dtype.itemsize for tally in jax.tree.leaves(tallies)) // self.width
        block = layout.block_steps(blueprint, chains, kernel.lanes, self.tally_bytes)
        self.meter = self._full_meter = Meter.of(blueprint, tallies, list(observers), chains, block)
        self.series: Mapping[str, Floats] = {}
        self.on_chunk: Callable[[int], None] = lambda updates: None
        self._pool, self._x64 = pool, bool(jax.config.read("jax_enable_x64"))
        self._pace = self._least = 1  # updates in a chunk

    def _together(self, jobs: Iterable[Callable[[], T]]) -> list[T]:
        def run(job: Callable[[], T]) -> T:
            with jax.enable_x64(self._x64):  # a scoped setting does not reach other threads
                return job()

        return list(self._pool.map(run, jobs))

    def _start(self, first: int) -> Tile:
        start = self.blueprint.start
        if isinstance(start, np.ndarray):
            state = program.pack(self.program, start[np.minimum(first + np.arange(self.width), len(start) - 1)])
        else:
            state = program.draw(self.program, start, Stream.at(self.key, 0, first), self.width)
        self.program.kernel.refuse(state)
        return Tile(first, min(self.width, self.chains - first), state, self._blank)

    def begin(self, thinned: bool) -> None:
        """`thinned` says whether any measurement will be more than one update after the last."""
        self._thinned = thinned
        state, tallies = self._shapes
        state = jax.device_put(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), state))
        self._blank = jax.device_put(jax.tree.map(lambda x: np.zeros((self.meter.block, *x.shape), x.dtype), tallies))
        idle = _writable(Tile(0, 0, state, self._blank))
        jobs: list[Callable[[], Any]] = [partial(self._fill, idle, 0, 0, 0, 1), partial(self._start, 0)]
        jobs.append(partial(self.meter.compile, self._blank))
        idle, first, _ = self._together(jobs)  # compile side by side
        others = self._together(partial(self._start, index) for index in range(self.width, self.chains, self.width))
        self.position = Position((first, *others))
        self._together([partial(self._find_pace, _finished(first._replace(block=idle.block)))])

    def _find_pace(self, spare: Tile) -> None:
        """Time ever longer calls on a spare tile, which is cheaper than feeling the way with whole chunks."""
        for updates in 1, 16, min(256, self.meter.block):
            began = time.perf_counter()
            spare = _finished(self._fill(spare, 0, 0, updates, 1))
            seconds = time.perf_counter() - began
            if seconds > PROBE_SECONDS:
                break
        self._least = math.ceil(updates * CALL_SECONDS / max(seconds, 1e-6))
        self._set_pace(updates, seconds * math.ceil(len(self.position.tiles) / layout.workers()))

    def _set_pace(self, updates: int, seconds: float) -> None:
        """A chunk that was cut short may have been mostly overhead, so only a slow one lowers the pace."""
        fitting = math.ceil(updates * CHUNK_SECONDS / max(seconds, 1e-6))
        self._pace = min(max(fitting, self._least, self._pace if fitting > updates else 1), MAX_CHUNK)

    def _fill(self, tile: Tile, clock: int, row: int, rows: int, thin: int) -> Tile:
        counts = np.int32(row), np.int32(rows), np.int32(thin) if self._thinned else None
        stream = Stream.at(self.key, clock, tile.first)
        state, block = program.fill(self.program, tile.state, tile.block, stream, *counts)
        return tile._replace(state=state, block=block)

    def _skip_tile(self, tile: Tile, clock: int, updates: int) -> Tile:
        moved = _writable(tile._replace(block=self._blank))
        if self._thinned:
            moved = self._fill(moved, clock, 0, 1, updates)
        else:
            for done in range(0, updates, self.meter.block):
                moved = self._fill(moved, clock + done, 0, min(self.meter.block, updates - done), 1)
        return _finished(tile._replace(state=moved.state))

    def _flush(self, tile: Tile, begin: int, steps: int) -> Tile:
        """Hand on a block that holds `steps` measurements, from number `begin`."""
        if steps == 0:
            return tile
        own = {name: series[tile.first : tile.first + tile.live, begin:] for name, series in self.series.items()}
        self.meter.record(own, tile.block, steps)
        accumulators = self.meter.add(tile.accumulators, tile.block, steps, tile.live)
        return tile._replace(accumulators=accumulators)

    def _measure_tile(self, tile: Tile, clock: int, done: int, steps: int, thin: int) -> Tile:
        block, end, tile = self.meter.block, done + steps, _writable(tile)
        while done < end:
            rows = min(end - done, block - done % block)
            tile = self._fill(tile, clock, done % block, rows, thin)
            clock, done = clock + rows * thin, done + rows
            if done % block == 0:
                tile = self._flush(tile, done - block, block)
        return _finished(tile if done % block else tile._replace(block=self._blank))

    def _chunk(self, work: Callable[[Tile, int], Tile], updates: int, steps: int) -> None:
        tiles, clock, done = self.position
        began = time.perf_counter()
        moved = self._together(partial(work, tile, clock) for tile in tiles)
        self.position = Position(tuple(moved), clock + updates, done + steps)
        self._set_pace(updates, time.perf_counter() - began)
        self.on_chunk(updates)

    def skip(self, updates: int) -> None:
        """Advance without measuring."""
        while updates:
            count = min(updates, self._pace)
            self._chunk(partial(self._skip_tile, updates=count), count, 0)
            updates -= count

    def reset(self, series: Mapping[str, Floats] | None = None) -> None:
        """Forget all measurements. The next ones are also written to `series`, each (chains, steps, ...).

        With None they serve the warm-up or the tuning, which have no use for histograms.
        """
        self.meter = replace(self.meter, histograms={}) if series is None else self._full_meter
        tiles = (tile._replace(block=self._blank, accumulators=self.meter.empty()) for tile in self.position.tiles)
        self.position, self.series = Position(tuple(tiles), self.position.clock), series or {}

    def measure(self, steps: int, thin: int = 1) -> None:
        """Go on until `steps` measurements have been made since the last `reset`."""
        self._pace = min(self._pace, 2 * self.meter.block * thin)  # it may not yet include the cost of binning
        while (done := self.position.steps) < steps:
            apart = min(thin, self._pace)  # a measurement that takes longer than a chunk is approached in several
            count = min(max(self._pace // thin, 1), steps - done)
            if self.meter.block <= count < steps - done:
                count -= (done + count) % self.meter.block
            self.skip(thin - apart)
            self._chunk(partial(self._measure_tile, done=done, steps=count, thin=apart), count * apart, count)

    def evidence(self) -> Evidence:
        """The statistics of the measurements since the last `reset`."""
        rest = self.position.steps % self.meter.block
        flush = (partial(self._flush, tile, self.position.steps - rest, rest) for tile in self.position.tiles)
        columns = self.meter.columns([tile.accumulators for tile in self._together(flush)])
        return Evidence.of(columns, self.meter.histograms)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.program.kernel, [(tile.state, tile.live) for tile in self.position.tiles])

    @property
    def watched(self) -> list[str]:
        """The observables that show whether the start is forgotten. A user's do not, so they change no chain."""
        sources, reported = self.meter.sources, self.meter.recordable
        passed_over = (*self.blueprint.odd, *self.blueprint.surveyed)
        own = [name for name in sources["model"] if name in reported and name not in passed_over]
        return own + [name for name in sources["update"] if name not in reported]
