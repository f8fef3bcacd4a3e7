"""Pieces of some points on one device, where one call advances them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxmc.engine import program
from jaxmc.engine.ensemble import Ensemble, Piece
from jaxmc.engine.program import Program
from jaxmc.engine.track import Track, joined, parted, stream_of
from jaxmc.results.record import Accumulators
from jaxmc.rng import Stream


@dataclass(frozen=True)
class Tile:
    """Moving it gives another, so that the last one survives an interruption."""

    track: Track
    ensembles: Sequence[Ensemble]  # if they are fewer than the depth, copies of the last fill the tile
    depth: int
    span: slice  # of their chains
    device: Any
    program: Program
    stream: Stream  # at the next update
    state: Any
    block: Any  # its first rows are the tallies that the accumulators have not taken yet
    accumulators: Sequence[Accumulators]
    steps: int
    flushed: int

    @classmethod
    def of(
        cls, track: Track, ensembles: Sequence[Ensemble], ladder: Any, depth: int, index: int, device: Any
    ) -> "Tile":
        """From the piece of each ensemble that has this index."""
        one, span = ensembles[0], ensembles[0].spans[index]
        pieces = [each.pieces[index] if each.pieces else each.started(span) for each in ensembles]
        padded = [*ensembles, *[ensembles[-1]] * (depth - len(ensembles))]
        code, block = track.program(padded, ladder), track.blank(depth, device)
        if one.steps > one.flushed:
            block = track.zeros(depth)
            for i, piece in enumerate(pieces):
                for tally, pending in zip(jax.tree.leaves(block), piece.pending, strict=True):
                    tally[: len(pending), ..., i * track.width : (i + 1) * track.width] = pending
        state = joined(code.kernel, [*pieces, *[pieces[-1]] * (depth - len(pieces))])
        stream = stream_of(code.kernel, [Stream.at(each.key, each.clock, span.start) for each in padded])
        code, state, block = jax.device_put((code, state, block), device)
        counters = [piece.accumulators for piece in pieces]
        return cls(track, ensembles, depth, span, device, code, stream, state, block, counters, one.steps, one.flushed)

    def _writable(self, block: Any) -> "Tile":
        """Filling a block uses it up."""
        return replace(self, block=jax.device_put(block, self.device, may_alias=False))

    def _finished(self) -> "Tile":
        jax.block_until_ready((self.state, self.block))
        return self

    def _fill(self, row: int, rows: int, thin: int) -> "Tile":
        counts = np.int32(row), np.int32(rows), np.int32(thin) if self.track.thinned else None
        state, block = program.fill(self.program, self.state, self.block, self.stream, *counts)
        with np.errstate(over="ignore"):
            stream = self.stream.later(np.uint32(rows * thin))
        return replace(self, state=state, block=block, stream=stream)

    def skip(self, updates: int) -> "Tile":
        moved = self._writable(self.track.blank(self.depth, self.device))
        if self.track.thinned:
            moved = moved._fill(0, 1, updates)
        else:
            for done in range(0, updates, self.track.block):
                moved = moved._fill(0, min(self.track.block, updates - done), 1)
        return replace(moved, block=self.block)._finished()

    def own_block(self, i: int) -> Any:
        width = self.track.width
        return self.block if self.depth == 1 else program.columns(self.block, np.int32(i * width), width)

    def _add(self, i: int, block: Any, accumulators: Accumulators, rows: range) -> Accumulators:
        return self.ensembles[i].meter.add(accumulators, block, rows, self.span.stop - self.span.start)

    def _record(self, i: int, block: Any) -> None:
        series = {name: array[self.span, self.flushed :] for name, array in self.ensembles[i].series.items()}
        self.ensembles[i].meter.record(series, block, self.steps - self.flushed)

    def _flush(self) -> "Tile":
        counters = []
        for i, accumulators in enumerate(self.accumulators):
            self._record(i, block := self.own_block(i))
            counters.append(self._add(i, block, accumulators, range(self.steps - self.flushed)))
        return replace(self, accumulators=counters, flushed=self.steps)

    def measure(self, steps: int, thin: int) -> "Tile":
        block, end, tile = self.track.block, self.steps + steps, self._writable(self.block)
        while tile.steps < end:
            rows = min(end - tile.steps, block - tile.steps % block)
            tile = replace(tile._fill(tile.steps - tile.flushed, rows, thin), steps=tile.steps + rows)
            if tile.steps % block == 0:
                tile = tile._flush()
        if tile.steps == tile.flushed:
            tile = replace(tile, block=self.track.blank(self.depth, self.device))
        return tile._finished()

    def pieces(self, flushed: int) -> list[Piece]:
        """Back on the host, with this many steps in the accumulators."""
        found, taken, rows = [], flushed - self.flushed, self.steps - self.flushed
        for i, piece in enumerate(parted(self.program.kernel, self.state)[: len(self.ensembles)]):
            accumulators = closed = self.accumulators[i]
            pending = None
            if rows:
                self._record(i, block := self.own_block(i))
                accumulators = self._add(i, block, accumulators, range(taken))
                closed = self._add(i, block, accumulators, range(taken, rows))
                if taken < rows:
                    pending = [np.asarray(tally)[taken:rows].copy() for tally in jax.tree.leaves(block)]
            found.append(piece._replace(accumulators=accumulators, pending=pending, closed=closed))
        return found
