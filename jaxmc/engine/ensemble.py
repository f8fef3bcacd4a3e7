"""The chains of one point at rest, on the host: between two tasks, or at a checkpoint."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxmc.engine import layout, program
from jaxmc.engine.meter import Meter
from jaxmc.engine.program import Program
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.past import Past, Together
from jaxmc.results.record import Accumulators, Bins, Record, State
from jaxmc.rng import Stream
from jaxmc.stats.accumulator import Floats, regrouped
from jaxmc.tracing import Static, Traced
from jaxmc.updates.exchange import RATE, TRAIL
from jaxmc.updates.kernel import Kernel
from jaxmc.updates.stack import shape_of


class Piece(NamedTuple):
    """Some of the chains. All pieces are equally wide, so the last may hold surplus ones."""

    state: Any  # the kernel's
    trail: Any  # under tempering
    accumulators: Accumulators = ()
    pending: Any = None  # tallies (steps, ..., chains) that those have not taken yet, as a list of leaves
    closed: Accumulators = ()  # the accumulators, had they taken those too


def _plain(kernel: Kernel, state: Any, live: int, x64: bool) -> NDArray[Any]:
    with jax.enable_x64(x64):  # that of the run, which may have been scoped
        return np.asarray(program.unpack(kernel, state))[:live]


class Ensemble:
    """It only works out shapes. A `Batch` starts it and moves it."""

    def __init__(
        self,
        kernel: Kernel,
        blueprint: Blueprint,
        observers: Mapping[str, Traced],
        key: NDArray[np.uint32],
        chains: int,
    ) -> None:
        self.blueprint = replace(blueprint, bits=kernel.spin_bits) if blueprint.bits else blueprint
        self.program = Program(kernel, dict(observers), blueprint.survey, Static(blueprint.configuration.dtype), False)
        self.key, self.chains = key, chains
        self.clock = 0  # updates made
        self.origin = 0  # the clock at the last `reset`
        self.steps = 0  # measurements since then
        self.flushed = 0  # of those, the ones in the accumulators
        self.block = 0  # steps that are binned at once; a resumed run keeps its own
        self.warming = True
        self.pieces: list[Piece] = []
        self.stored: Record | None = None  # from which to make the pieces, once they are needed
        self.series: dict[str, Floats] = {}

    @property
    def shape(self) -> Hashable:
        """Ensembles of one shape share a compilation, and can share a tile."""
        return shape_of(self.program), self.blueprint.configuration

    def lay_out(self, width: int, crowd: layout.Crowd, block: int) -> None:
        """A `block` of 0 is chosen here."""
        blueprint, self.width, self.tempered = self.blueprint, width, crowd.rungs > 1
        stream = Stream.at(self.key, 0, 0)
        self.state_shapes, tallies = program.dry_run.eval_shape(
            self.program, stream, blueprint.configuration.shape, width
        )
        if self.tempered:
            tallies = tallies | {"update": tallies["update"] | {RATE: jax.ShapeDtypeStruct((width,), np.float32)}}
        self.tallies = tallies
        self.tally_bytes = sum(tally.size * tally.dtype.itemsize for tally in jax.tree.leaves(tallies)) // width
        block = block or layout.block_steps(blueprint, crowd, self.program.kernel.lanes, self.tally_bytes)
        self.full_meter = Meter.of(blueprint, tallies, list(self.program.observers), self.chains, block)

    @property
    def meter(self) -> Meter:
        """The warm-up and the tuning have no use for histograms."""
        return replace(self.full_meter, histograms={}) if self.warming else self.full_meter

    @property
    def spans(self) -> list[slice]:
        """The chains of each piece."""
        return [slice(first, min(first + self.width, self.chains)) for first in range(0, self.chains, self.width)]

    def _padded(self, own: slice) -> Any:
        return np.minimum(own.start + np.arange(self.width), own.stop - 1)

    def draw_start(self, together: Together) -> None:
        """One that the host must drive. `started` needs it."""
        if isinstance(self.blueprint.start, Past) and not self.pieces:
            self.blueprint = replace(self.blueprint, start=self.blueprint.start(self.key, self.chains, together))

    def started(self, own: slice) -> Piece:
        start = self.blueprint.start
        if isinstance(start, np.ndarray):
            state = program.pack(self.program, start[np.minimum(self._padded(own), len(start) - 1)])
        else:
            state = program.draw(self.program, start, Stream.at(self.key, 0, own.start), self.width)
        self.program.kernel.refuse(state)
        trail = np.zeros((2, self.width), TRAIL) if self.tempered else None
        return Piece(jax.device_get(state), trail, self.meter.empty())

    def idle(self) -> "Ensemble":
        """A copy with one piece of zeros, which serves to compile before the start has been drawn."""
        state = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self.state_shapes)
        idle = copy(self)
        idle.pieces, idle.steps, idle.flushed = [Piece(state, np.zeros((2, self.width), TRAIL))], 0, 0
        return idle

    def reset(self, warming: bool = True) -> None:
        """Forget all measurements."""
        self.restore()
        self.origin, self.steps, self.flushed, self.warming, self.series = self.clock, 0, 0, warming, {}
        trails = [piece.trail * np.array([[1], [0]], TRAIL) if self.tempered else None for piece in self.pieces]
        self.pieces = [Piece(p.state, trail, self.meter.empty()) for p, trail in zip(self.pieces, trails, strict=True)]

    def make_room(self, names: tuple[str, ...], steps: int) -> None:
        """For series of this length."""
        for name in names:
            if (kept := self.series.get(name)) is None or kept.shape[1] < steps:
                self.series = self.series | {name: np.empty((self.chains, steps, *self.meter.shapes[name]))}
                if kept is not None:
                    self.series[name][:, : self.steps] = kept[:, : self.steps]

    def bins(self) -> Bins:
        """Of the measurements since the last `reset`."""
        return self.meter.bins([piece.closed for piece in self.pieces])

    def _live(self) -> list[tuple[Piece, int]]:
        return [(piece, own.stop - own.start) for piece, own in zip(self.pieces, self.spans, strict=False)]

    def snapshot(self) -> State:
        kernel, x64 = self.program.kernel, bool(jax.config.read("jax_enable_x64"))
        dtype = program.unpack.eval_shape(kernel, self.state_shapes).dtype
        parts = [partial(_plain, kernel, piece.state, live, x64) for piece, live in self._live()]
        return State(self.blueprint.configuration.shape, dtype, parts)

    def doubt(self) -> str:
        return next(filter(None, (self.program.kernel.doubt(piece.state, live) for piece, live in self._live())), "")

    def round_trips(self) -> int:
        return sum(int(piece.trail[1, :live].sum()) for piece, live in self._live()) if self.tempered else 0

    @property
    def watched(self) -> list[str]:
        """The observables that show whether the start is forgotten. A user's do not, so they change no chain."""
        sources, reported = self.meter.sources, self.meter.recordable
        passed_over = (*self.blueprint.odd, *self.blueprint.surveyed)
        own = [name for name in sources["model"] if name in reported and name not in passed_over]
        return own + [name for name in sources["update"] if name not in reported]

    def restart(self) -> dict[str, Any]:
        """With the plain configurations, it is all that `adopt` needs. None of it depends on how a kernel packs."""
        counts = {name: getattr(self, name) for name in ("clock", "origin", "steps", "flushed", "warming")}
        pieces = []
        for piece, live in self._live():
            own = {"carried": self.program.kernel.carried(piece.state), "pending": piece.pending, "trail": piece.trail}
            pieces.append({"chains": live, "own": jax.tree.map(lambda x, live=live: x[..., :live], own)})
            pieces[-1]["accumulators"] = piece.accumulators
        return {"counts": counts | {"block": self.meter.block if pieces else 0}, "pieces": pieces}

    def adopt(self, record: Record) -> None:
        vars(self).update(record.restart["counts"])
        self.series, self.stored = dict(record.series), record if record.state else None

    def restore(self) -> None:
        """Make the pieces of an adopted run, which may have had wider or narrower ones."""
        if not (self.stored and self.stored.state):
            return
        kept, spans, configurations = self.stored.restart["pieces"], self.spans, self.stored.state()
        whole = jax.tree.map(lambda *parts: np.concatenate(parts, -1), *(piece["own"] for piece in kept))
        accumulators: Any = [piece["accumulators"] for piece in kept]
        if [piece["chains"] for piece in kept] != [own.stop - own.start for own in spans]:
            accumulators = zip(*(regrouped(parts, spans) for parts in zip(*accumulators, strict=True)), strict=True)
        pieces = []
        for own, counters in zip(spans, accumulators, strict=True):
            part = jax.tree.map(lambda array, own=own: array[..., self._padded(own)], whole)
            state = jax.device_get(program.pack(self.program, configurations[self._padded(own)]))
            state = self.program.kernel.restored(state, part["carried"])
            pieces.append(Piece(state, part["trail"], tuple(counters), part["pending"]))
        self.pieces, self.stored = pieces, None
