"""Ensembles of one shape in motion: tiles on threads, devices and processes, in chunks short enough for Ctrl-C."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax

from jaxmc.engine.crew import Crew
from jaxmc.engine.ensemble import Ensemble, Piece
from jaxmc.engine.tile import Tile
from jaxmc.engine.track import Track

PROBE_SECONDS = 2e-3  # long enough to time


class Task(NamedTuple):
    """Measure until there are `steps` since the last reset. With no steps, make `thin` updates since then."""

    steps: int
    thin: int

    @property
    def updates(self) -> int:
        return max(self.steps, 1) * self.thin


class Position(NamedTuple):
    """It is replaced whole after each chunk, so an interruption always leaves one that is consistent."""

    tiles: list[Tile]  # this process's
    updates: int  # since the last reset
    steps: int


class Batch:
    """All its ensembles have made as many updates and measurements since their last reset."""

    def __init__(
        self, track: Track, ensembles: Sequence[Ensemble], ladders: Sequence[Any], crew: Crew, task: Task
    ) -> None:
        self.track, self.ensembles, self.ladders, self.crew, self.task = track, ensembles, ladders, crew, task
        self.meanwhile: Callable[[], None] = lambda: None  # what this thread does while a chunk runs
        one = ensembles[0]
        self.position = self.began = Position([], one.clock - one.origin, one.steps)
        self.depth = track.depth_for(len(ensembles), task.updates - self.began.updates)
        self.places = [(first, i) for first in range(0, len(ensembles), self.depth) for i in range(track.pieces)]

    def _tile(self, place: tuple[int, int], number: int) -> Tile:
        (first, index), devices = place, self.crew.devices
        ladder = self.ladders[first // self.depth] if self.track.rungs > 1 else None
        own = self.ensembles[first : first + self.depth]
        return Tile.of(self.track, own, ladder, self.depth, index, devices[number % len(devices)])

    def _places(self, rank: int) -> list[tuple[int, int]]:
        return self.places[rank :: self.crew.peers.size]

    def begin(self) -> None:
        """Put the tiles on their devices. The first batch of a shape also compiles, and finds the pace."""
        crew, places = self.crew, self._places(self.crew.peers.rank)
        with crew.watch.waiting():
            for ensemble in self.ensembles:
                ensemble.draw_start(crew.together)
            fresh = self.depth not in self.track.seconds
            if fresh and places:
                self._compile()
            tiles = crew.together(partial(self._tile, place, number) for number, place in enumerate(places))
            self.position = self.position._replace(tiles=tiles)
            probes = crew.together(partial(self._probe, tile) for tile in tiles[: len(crew.devices) * fresh])
        if fresh:
            self.track.seconds[self.depth] = crew.agree(max(probes, default=0))

    def _compile(self) -> None:
        """The three programs, side by side."""
        one, device = self.ensembles[0], self.crew.devices[0]
        idle = Tile.of(self.track, [one.idle()] * self.track.rungs, self.ladders[0], self.depth, 0, device)
        jobs: list[Callable[[], Any]] = [partial(idle.skip, 1), partial(one.full_meter.compile, idle.own_block(0))]
        if not one.pieces:
            jobs.append(partial(one.started, one.spans[0]))
        self.crew.together(jobs)

    def _probe(self, spare: Tile) -> float:
        """Seconds for an update, from ever longer calls. That is cheaper than feeling the way with whole chunks."""
        if spare.device != self.crew.devices[0]:
            spare.skip(1)  # it compiles for each device
        for updates in 1, 4, 16, min(256, self.track.block):
            began = time.perf_counter()
            spare.skip(updates)
            if (seconds := time.perf_counter() - began) > PROBE_SECONDS * (1 + (updates == 1)):
                break
        return seconds / updates

    def _chunk(self, work: Callable[[Tile], Tile], updates: int, steps: int) -> None:
        (tiles, made, done), began = self.position, time.perf_counter()
        working = self.crew.begun(partial(work, tile) for tile in tiles)
        self.meanwhile()
        with self.crew.watch.waiting():
            moved = list(working)
        self.position = Position(moved, made + updates, done + steps)
        self.track.timed(self.depth, len(self.places), updates, self.crew.agree(time.perf_counter() - began))

    def next_chunk(self) -> None:
        (goal, thin), (_, made, done), block = self.task, self.position, self.track.block
        pace = self.track.pace(self.depth, len(self.places))
        if goal and not done:  # the pace may not yet include the cost of binning
            pace = min(pace, 2 * block * thin)
        due = (done + 1) * thin - made  # updates up to the next measurement, which may take several chunks
        if not goal or due > pace:
            count = min(due, pace)
            self._chunk(lambda tile: tile.skip(count), count, 0)
            return
        count = min(pace // thin, goal - done) if due == thin else 1
        if block <= count < goal - done:
            count -= (done + count) % block
        self._chunk(lambda tile: tile.measure(count, due), count * due, count)

    @property
    def arrived(self) -> bool:
        return self.position.updates >= self.task.updates

    def advance(self, on_chunk: Callable[[int], None]) -> None:
        """Until the task is done, or the run must pause. It makes one chunk at least."""
        while True:
            before = self.position.updates
            self.next_chunk()
            on_chunk(self.position.updates - before)
            if self.arrived or self.crew.paused:
                return

    def _flushed(self) -> int:
        """Only the end of a block or of a task hands steps to the accumulators, so pauses change no rounding."""
        one, steps = self.ensembles[0], self.position.steps
        return max(one.flushed, steps - steps % (one.meter.unit if self.arrived else self.track.block))

    def _shared(self, pieces: list[list[Piece]]) -> list[list[list[Piece]]]:
        """The pieces of each process's tiles. Their series arrive with them."""
        peers, one = self.crew.peers, self.ensembles[0]
        if peers.size == 1:
            return [pieces]
        new, structure = slice(self.began.steps, self.position.steps), jax.tree.structure(one.state_shapes)
        flat = [[piece._replace(state=jax.tree.leaves(piece.state)) for piece in tile] for tile in pieces]
        series = [
            [{name: array[tile.span, new] for name, array in each.series.items()} for each in tile.ensembles]
            for tile in self.position.tiles
        ]
        found = []
        for rank, (tiles, recorded) in enumerate(peers.gather([flat, series])):
            found.append([[Piece(jax.tree.unflatten(structure, own[0]), *own[1:]) for own in tile] for tile in tiles])
            for (first, index), own in zip(self._places(rank), recorded, strict=True):
                for ensemble, parts in zip(self.ensembles[first:], own, strict=False):
                    for name, part in parts.items():
                        ensemble.series[name][one.spans[index], new] = part
        return found

    def end(self) -> None:
        """Hand all progress back to the ensembles."""
        if self.position.updates == self.began.updates:
            return
        flushed = self._flushed()
        found: dict[tuple[int, int], Piece] = {}
        pieces = self.crew.together(partial(tile.pieces, flushed) for tile in self.position.tiles)
        for rank, tiles in enumerate(self._shared(pieces)):
            for (first, index), tile in zip(self._places(rank), tiles, strict=True):
                found |= {(first + i, index): piece for i, piece in enumerate(tile)}
        for i, ensemble in enumerate(self.ensembles):
            ensemble.pieces = [found[i, index] for index in range(self.track.pieces)]
            ensemble.clock, ensemble.steps = ensemble.origin + self.position.updates, self.position.steps
            ensemble.flushed = flushed
