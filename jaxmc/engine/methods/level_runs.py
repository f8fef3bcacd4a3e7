"""One point of a lattice model, whose measurements are summed by energy level on the device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.engine.context import Context
from jaxmc.engine.device.batch import Task, Work
from jaxmc.engine.device.meter import Counters, Meter
from jaxmc.engine.driver import Course
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.engine.point import Point
from jaxmc.stats.streaming.levels import COLUMNS, GROUPS, LEVELS, Grid, LevelSums, add_steps
from jaxmc.stats.streaming.resident import Keeper
from jaxmc.tracing import Static

ROUND_STEPS = 128  # measurements in a round of the warm-up, at most
FIRST_ROUND = 32  # updates, at least
SETTLED = 4  # times the updates for an independent sample, which is 2 tau_int, in each of two rounds


def _read(square: Static[str], values: Partial, tallies: Any) -> tuple[Array, Array]:
    observables = values(tallies)
    return observables["energy"], observables[square.value]


@dataclass(frozen=True)
class LevelMeter(Meter):
    """A meter whose one accumulator is the array of `LevelSums`, for the chains of a tile."""

    read: Partial
    tile_groups: int
    grid: Grid

    @property
    def unit(self) -> int:
        return 1

    def empty(self) -> Any:
        return (np.zeros((self.tile_groups, LEVELS, COLUMNS)),)

    def begin(self, accumulators: Any, width: int, live: int, device: Any) -> Counters:
        with jax.enable_x64(True):
            return tuple(jax.device_put(sums, device) for sums in accumulators)

    def end(self, counters: Counters, keep: Keeper) -> Any:
        return tuple(map(np.asarray, counters))

    def compilations(self, block: Any, width: int, device: Any, recording: bool) -> list[Callable[[], Any]]:
        return [lambda: self.add(self.begin(self.empty(), width, width, device), block, range(1), width)]

    def add(self, counters: Counters, block: Any, rows: range, live: int) -> Counters:
        span = np.array([rows.start, rows.stop, live], np.int32)
        with jax.enable_x64(True):
            return tuple(add_steps(self.read, sums, block, span, self.grid) if rows else sums for sums in counters)


class LevelRuns(Stretches):
    """The chains of a point. Every process gets the sums of each run, and can decide by them."""

    def __init__(self, point: Point, seed: int, context: Context) -> None:
        model: Any = point.model
        self.model, square = model, f"{model._order}2"
        super().__init__(replace(point, silent=True), seed, context, True, lambda _: ("energy", square))
        plain = self.ensemble.full_meter
        own = Partial(_read, Static(square), plain.values), min(self.tiling.width, GROUPS), Grid()
        self.ensemble.full_meter = self._meter = LevelMeter(*vars(plain).values(), *own)  # type: ignore[call-arg]

    def run(self, grid: Grid, task: Task, label: str) -> Course[LevelSums]:
        """Make the measurements of a task, or fewer if the run is stopped, and return their sums."""
        ensemble = self.ensemble
        ensemble.full_meter = replace(self._meter, grid=grid)
        ensemble.reset()
        yield Work([ensemble], task, label, shared=True)
        sums = np.zeros((GROUPS, LEVELS, COLUMNS))
        for piece, span in zip(ensemble.pieces, self.tiling.spans, strict=False):
            for own in map(np.asarray, piece.closed):
                sums[(span.start + np.arange(len(own))) % GROUPS] += own
        if not np.isfinite(sums).all():
            raise ValueError(f"the energy or the order parameter of {self.model!r} became NaN or infinite")
        return LevelSums(self.model.beta, self.model._geometry.sites, grid, sums)

    def settle(self, guess: float, seconds: float, label: str) -> Course[tuple[LevelSums, float, bool]]:
        """Warm up in rounds of doubling length, until a round holds several independent samples of each chain.

        Args:
            guess: Of the updates for an independent sample.
            seconds: After which no further round ends.
            label: Of the progress bar.

        Returns:
            The last round, the updates for an independent sample in it, and whether the chains have settled.
        """
        watch, updates, grid = self._context.watch, max(FIRST_ROUND, round(SETTLED * guess)), Grid()
        latest, first = watch.left() - seconds, True
        while True:
            thin, began = -(-updates // ROUND_STEPS), watch.left()
            sums = yield from self.run(grid, Task(updates // thin, thin), label)
            if self._context.stopped:
                return sums, np.inf, False
            slow, left = thin * sums.inefficiency, watch.left()
            if not first and updates >= SETTLED * slow:
                return sums, slow, True
            if not first and left - 2 * (began - left) < latest:
                return sums, slow, False
            updates, grid, first = updates * (1 if first else 2), sums.next_grid(), False
