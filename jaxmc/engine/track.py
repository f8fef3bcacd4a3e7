"""What the points of one shape share: the cut into tiles, the compiled program, and the pace."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxmc.compiling import on_cpu
from jaxmc.engine import layout
from jaxmc.engine.ensemble import Ensemble, Piece
from jaxmc.engine.program import Program
from jaxmc.rng import Stream
from jaxmc.updates.exchange import Ladders, Replicas
from jaxmc.updates.kernel import Kernel
from jaxmc.updates.stack import Stack, differing_leaves, stacked

CHUNK_SECONDS = 0.3
CALL_SECONDS = 1e-3  # of work for each tile at least, or with very many tiles a chunk is all overhead
MAX_CHUNK = 2**30  # updates; counts within a chunk are int32
RECOMPILING = 10.0  # seconds that a smaller tile must save, to be worth compiling


def _stack(kernel: Kernel) -> Stack | None:
    return kernel.stack if isinstance(kernel, Ladders) else kernel if isinstance(kernel, Stack) else None


def joined(kernel: Kernel, pieces: Sequence[Piece]) -> Any:
    """A tile's state."""
    states = [piece.state for piece in pieces]
    if isinstance(kernel, Ladders):
        return kernel.joined(states, [piece.trail for piece in pieces])
    return kernel.joined(states) if isinstance(kernel, Stack) else states[0]


def parted(kernel: Kernel, state: Any) -> list[Piece]:
    if isinstance(kernel, Ladders) and isinstance(state, Replicas):
        return list(map(Piece, kernel.stack.parted(state.state), np.array(state.trails).swapaxes(0, 1)))
    return [
        Piece(own, None) for own in (kernel.parted(state) if isinstance(kernel, Stack) else [jax.device_get(state)])
    ]


def stream_of(kernel: Kernel, streams: Sequence[Stream]) -> Stream:
    stack = _stack(kernel)
    return stack.stream(streams) if stack else streams[0]


class Track:
    """A tile holds one piece from each of `depth` points. Under tempering those are the `rungs` of a ladder."""

    def __init__(self, ensembles: Sequence[Ensemble], rungs: int, workers: int, thinned: bool) -> None:
        """`thinned` says whether any measurement will be more than one update after the last."""
        one, kernels = ensembles[0], [ensemble.program.kernel for ensemble in ensembles]
        crowd = layout.Crowd(one.chains, len(ensembles), rungs, workers)
        self.width, self.depth = layout.tiling(one.blueprint, crowd, kernels[0])
        block = max(ensemble.block for ensemble in ensembles)
        for ensemble in ensembles:
            ensemble.lay_out(self.width, crowd, block)
        self.rungs, self.workers, self.thinned, self.pieces = rungs, workers, thinned, len(one.spans)
        self.block, self._tallies = one.meter.block, one.tallies
        self.piece_bytes = self.width * (2 * self.block * one.tally_bytes + 3 * layout.chain_bytes(one.blueprint))
        if rungs == 1:
            self.depth = max(1, min(self.depth, int(layout.batch_bytes() / self.piece_bytes)))
        self._differing = differing_leaves(kernels) if self.depth > 1 else []
        self.seconds: dict[int, float] = {}  # for an update of one tile, by the depths that are compiled
        self._blanks: dict[tuple[int, Any], Any] = {}

    def capacity(self) -> int:
        """Points, or ladders, that run at once: what the memory allows, in tiles that keep all workers busy."""
        tiles = layout.batch_bytes() / (self.depth * self.piece_bytes)
        tiles = self.workers * min(max(int(tiles / layout.workers()), 1), layout.TILES_AT_ONCE)
        return max(1, tiles // self.pieces) * (self.depth // self.rungs)

    def depth_for(self, points: int, updates: int) -> int:
        """The usual one, unless a few points are left with a long way to go. The chains are the same at any depth."""
        if self.rungs > 1 or not self.seconds:
            return self.depth
        fitting = min(self.depth, 1 << (math.ceil(points * self.pieces / self.workers) - 1).bit_length())
        usual = min(depth for depth in self.seconds if depth >= fitting)
        return fitting if updates * self.seconds[usual] * (1 - fitting / usual) > RECOMPILING else usual

    def program(self, ensembles: Sequence[Ensemble], ladder: Any) -> Program:
        """`ladder` is the further fields of `Ladders`."""
        if len(ensembles) == 1:
            return ensembles[0].program
        kernels = [ensemble.program.kernel for ensemble in ensembles]
        stack = stacked(kernels, self.width, self._differing, in_turn=on_cpu())
        return replace(ensembles[0].program, kernel=Ladders(stack, *ladder) if ladder else stack)

    def zeros(self, depth: int) -> Any:
        """A block, on the host."""
        return jax.tree.map(lambda x: np.zeros((self.block, *x.shape[:-1], depth * self.width), x.dtype), self._tallies)

    def blank(self, depth: int, device: Any) -> Any:
        if (depth, device) not in self._blanks:
            self._blanks[depth, device] = jax.device_put(self.zeros(depth), device)
        return self._blanks[depth, device]

    def rest(self) -> None:
        """Let go of the devices' memory."""
        self._blanks.clear()

    def pace(self, depth: int, tiles: int) -> int:
        """Updates in a chunk."""
        seconds = max(CHUNK_SECONDS / math.ceil(tiles / self.workers), CALL_SECONDS)
        return min(math.ceil(seconds / self.seconds[depth]), MAX_CHUNK)

    def timed(self, depth: int, tiles: int, updates: int, seconds: float) -> None:
        """A chunk that was cut short may have been mostly overhead, so only a slow one lowers the pace."""
        each = max(seconds, 1e-6) / (updates * math.ceil(tiles / self.workers))
        self.seconds[depth] = each if seconds > CHUNK_SECONDS else min(each, self.seconds.get(depth, each))
