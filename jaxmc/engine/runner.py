"""One point that a study drives by hand. Each stretch of measurements comes back as series, and is then forgotten."""

from collections.abc import Collection
from dataclasses import replace

from jaxmc.engine import layout
from jaxmc.engine.batch import Batch, Task
from jaxmc.engine.crew import Crew
from jaxmc.engine.ensemble import Piece
from jaxmc.engine.pilot import tune_point
from jaxmc.engine.point import Point
from jaxmc.engine.progress import Stage
from jaxmc.engine.request import Options, Request
from jaxmc.engine.track import Track
from jaxmc.stats.accumulator import Floats
from jaxmc.updates.scalar import route_for

STRETCH_BYTES = 2**25  # of the series of one stretch


def ready_point(request: Request, options: Options, seed: int, crew: Crew, stage: Stage) -> Point:
    """Tuned, and with its ensemble."""
    point = Point(request, options, route_for(options.chains), None)
    point.prepare(seed)
    if not point.tuned:
        with crew.watch.compiling():
            tune_point(point, crew, stage)
        point.prepare(seed)
    return point


class Runner:
    def __init__(self, point: Point, crew: Crew, stage: Stage, thinned: bool, silent: bool = False) -> None:
        """`thinned` says whether any measurement will be more than one update after the last.

        A thinned run that is `silent` lacks the update's own observables, and compiles sooner.
        """
        self.ensemble, self.crew, self.stage = point.ensemble, crew, stage
        self.ensemble.program = replace(self.ensemble.program, silent=silent and thinned)
        self.track = Track([self.ensemble], 1, crew.workers, thinned)
        self._start: list[Piece] = []
        ensemble, track = self.ensemble, self.track
        working = layout.configurations_bytes(ensemble.blueprint, ensemble.chains, point.kernel.lanes)
        layout.require(layout.Memory(working + track.pieces * track.piece_bytes))

    def follow(self, names: Collection[str]) -> None:
        """Compile, for these observables alone."""
        self.ensemble.full_meter = self.ensemble.full_meter.only(names)
        self.stage("compiling", None)
        with self.crew.watch.compiling():
            Batch(self.track, [self.ensemble], [None], self.crew, Task(1, 1)).begin()

    @property
    def pace(self) -> float:
        """Seconds for an update of all chains, roughly."""
        return max(self.track.seconds.values()) * -(-self.track.pieces // self.crew.workers)

    def longest(self, numbers: int) -> int:
        """The steps of a stretch that records this many numbers for each chain and step."""
        return layout.power_of_two(STRETCH_BYTES / (8 * self.ensemble.chains * numbers))

    def restart(self) -> None:
        """From the start again, with fresh random numbers."""
        ensemble = self.ensemble
        self._start = self._start or [ensemble.started(span) for span in ensemble.spans]
        ensemble.pieces = self._start

    def measure(self, names: Collection[str], steps: int, thin: int, stage: str) -> dict[str, Floats]:
        """Series (chains, steps, ...). They are shorter if the watch stops the run, which may then be between steps."""
        ensemble, watch = self.ensemble, self.crew.watch
        ensemble.reset()
        ensemble.make_room(tuple(names), steps)
        batch, on_chunk = Batch(self.track, [ensemble], [None], self.crew, Task(steps, thin)), self.stage(stage, None)
        try:
            batch.begin()
            while not (batch.arrived or watch.stopped):
                batch.advance(on_chunk)
        except KeyboardInterrupt:
            watch.interrupt()
        batch.end()
        series, ensemble.series = ensemble.series, {}
        return {name: array[:, : ensemble.steps] for name, array in series.items()}
