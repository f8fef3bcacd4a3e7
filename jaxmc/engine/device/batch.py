"""Ensembles of one shape in motion: tiles on threads, devices and processes, in chunks short enough for Ctrl-C."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from jaxmc.engine.context import Context
from jaxmc.engine.device.ensemble import Ensemble
from jaxmc.engine.device.holdings import Place, placeholder
from jaxmc.engine.device.tile import Tile
from jaxmc.engine.peers import LEADER

PROBE_SECONDS = 2e-3  # long enough to time


class Task(NamedTuple):
    """Measure until there are `steps` since the last reset. With no steps, make `thin` updates since then."""

    steps: int
    thin: int

    @property
    def updates(self) -> int:
        return max(self.steps, 1) * self.thin


@dataclass(frozen=True)
class Work:
    """What a method asks of the driver: one task, for ensembles of one tiling that have all come equally far."""

    ensembles: Sequence[Ensemble]
    task: Task
    label: str  # of the progress bar
    exchanges: Sequence[Any] = (None,)  # for each ladder, what its rungs need to exchange replicas
    counted: bool = False  # whether the progress bar shows the task's length
    alone: bool = False  # whether each process does all of it for itself, whatever the clock says
    shared: bool = False  # whether every process gets the chains and their series afterwards, and not process 0 alone
    meanwhile: Callable[[], None] = lambda: None  # what this thread does while a chunk runs
    pauses: Callable[[int], bool] = lambda updates: False  # asked after each chunk whether to end there


class Position(NamedTuple):
    """How far a batch has come. It is replaced whole after each chunk, so an interruption leaves it consistent."""

    tiles: list[Any]  # this process's; once the task is done, the pieces of each
    updates: int  # since the last reset
    steps: int


class Batch:
    """Ensembles that advance together. All have made as many updates and measurements since their last reset."""

    def __init__(self, work: Work, context: Context) -> None:
        self.work, self.ensembles, self.task, self.context = work, work.ensembles, work.task, context
        one, self.tiling = work.ensembles[0], work.ensembles[0].tiling
        self.position = self.began = Position([], one.clock - one.origin, one.steps)
        self.depth = self.tiling.depth_for(len(self.ensembles), self.task.updates - self.began.updates)
        firsts = range(0, len(self.ensembles), self.depth)
        self.places = [(first, i) for first in firsts for i in range(len(self.tiling.spans))]

    @property
    def compiled(self) -> bool:
        return self.depth in self.tiling.seconds

    def _tile(self, place: tuple[int, int], number: int) -> Tile:
        (first, index), devices = place, self.context.devices
        exchange = self.work.exchanges[first // self.depth] if self.tiling.rungs > 1 else None
        own = self.ensembles[first : first + self.depth]
        return Tile.of(own, exchange, self.depth, index, devices[number % len(devices)])

    def _places(self, rank: int) -> list[tuple[int, int]]:
        return self.places[rank :: self.context.peers.size]

    def _pieces(self, rank: int) -> list[Place]:
        """List the pieces in the tiles of a process, in their order."""
        return [(e, index) for first, index in self._places(rank) for e in self.ensembles[first : first + self.depth]]

    def begin(self) -> None:
        """Put the tiles on their devices. The first batch of a shape also compiles, and finds the pace."""
        context, places = self.context, self._places(self.context.peers.rank)
        for rank in range(context.peers.size):
            context.holdings.deliver(self._pieces(rank), rank)
        with context.watch.waiting():
            for ensemble in self.ensembles:
                ensemble.draw_start(context.together)
            fresh = not self.compiled
            if fresh and places:
                self._compile()
            tiles = context.together(partial(self._tile, place, number) for number, place in enumerate(places))
            self.position = self.position._replace(tiles=tiles)
            probes = context.together(partial(self._probe, tile) for tile in tiles[: len(context.devices) * fresh])
        if fresh:
            self.tiling.seconds[self.depth] = context.agree(max(probes, default=0))

    def _compile(self) -> None:
        """Compile the loop, the binning and the start, each on its own thread."""
        one, device = self.ensembles[0], self.context.devices[0]
        idle = Tile.of([one.idle()] * self.tiling.rungs, self.work.exchanges[0], self.depth, 0, device)
        recording = bool(one.point.options.record)
        jobs = [idle.compile, *one.full_meter.compilations(idle.own_block(0), self.tiling.width, device, recording)]
        if not one.pieces:
            jobs.append(partial(one.started, self.tiling.spans[0]))
        self.context.together(jobs)

    def _probe(self, spare: Tile) -> float:
        """Measure the seconds for an update by ever longer calls, which is cheaper than trying whole chunks."""
        if spare.device != self.context.devices[0]:
            spare.compile()  # for each device
        for updates in 1, 4, 16, min(256, self.tiling.block):
            began = time.perf_counter()
            spare.skip(updates)
            if (seconds := time.perf_counter() - began) > PROBE_SECONDS * (1 + (updates == 1)):
                break
        return seconds / updates

    def _chunk(self, work: Callable[[Tile], Tile], updates: int, steps: int) -> None:
        (tiles, made, done), began = self.position, time.perf_counter()
        last = made + updates >= self.task.updates

        def move(tile: Tile) -> Any:
            """After the last chunk a tile comes to rest at once, so that the blocks of all are never held together."""
            if not last:
                return work(tile)
            pieces = (arrived := work(tile)).pieces(self._flushed(done + steps, arrived=True))
            arrived.discard()
            return pieces

        working = self.context.begun(partial(move, tile) for tile in tiles)
        self.work.meanwhile()
        with self.context.watch.waiting():
            moved = list(working)
        self.position = Position(moved, made + updates, done + steps)
        for tile in tiles if steps else ():  # a skip has passed its block on
            tile.discard()
        self.tiling.timed(self.depth, len(self.places), updates, self.context.agree(time.perf_counter() - began))

    def next_chunk(self) -> int:
        """Advance by as much as fits between two looks at the clock, and return the updates made."""
        (goal, thin), (_, made, done), block = self.task, self.position, self.tiling.block
        pace = self.tiling.pace(self.depth, len(self.places))
        if goal and not done:  # the pace may not yet include the cost of binning
            pace = min(pace, 2 * block * thin)
        due = (done + 1) * thin - made  # updates up to the next measurement, which may take several chunks
        if not goal or due > pace:
            count = min(due, pace)
            self._chunk(lambda tile: tile.skip(count), count, 0)
            return count
        count = min(pace // thin, goal - done) if due == thin else 1
        if block <= count < goal - done:
            count -= (done + count) % block
        self._chunk(lambda tile: tile.measure(count, due), count * due, count)
        return count * due

    @property
    def arrived(self) -> bool:
        return self.position.updates >= self.task.updates

    def _flushed(self, steps: int, arrived: bool) -> int:
        """The steps for the accumulators. Only the end of a block or a task adds any, so pauses change no rounding."""
        one = self.ensembles[0]
        return max(one.flushed, steps - steps % (one.meter.unit if arrived else self.tiling.block))

    def _send_series(self, to: int | None) -> None:
        """Send what this batch has recorded to one process, or for None to all."""
        peers, new = self.context.peers, slice(self.began.steps, self.position.steps)
        if peers.size == 1 or not any(ensemble.series for ensemble in self.ensembles):
            return
        spans = self.tiling.spans
        own = [{name: array[spans[i], new] for name, array in e.series.items()} for e, i in self._pieces(peers.rank)]
        for rank, recorded in enumerate(peers.gather(own, to)):
            for (ensemble, index), parts in zip(self._pieces(rank), recorded, strict=True) if recorded else ():
                for name, part in parts.items():
                    ensemble.series[name][spans[index], new] = part

    def end(self, series_to: int | None = LEADER) -> None:
        """Hand all progress back to the ensembles. Each piece stays with the process that advanced it.

        New series go to the process `series_to`, or for None to all.
        """
        if self.position.updates == self.began.updates:
            return
        context, flushed, tiles = self.context, self._flushed(self.position.steps, self.arrived), self.position.tiles
        if not self.arrived:
            tiles = context.together(partial(tile.pieces, flushed) for tile in tiles)
        own = dict(zip(self._pieces(context.peers.rank), (piece for tile in tiles for piece in tile), strict=True))
        for ensemble in self.ensembles:
            ensemble.pieces = [own.get((ensemble, i)) or placeholder(ensemble) for i in range(len(self.tiling.spans))]
            ensemble.clock, ensemble.steps = ensemble.origin + self.position.updates, self.position.steps
            ensemble.flushed = flushed
        for rank in range(context.peers.size):
            for place in self._pieces(rank):
                context.holdings.advanced(place, rank)
        self._send_series(series_to)
