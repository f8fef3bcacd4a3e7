"""Runs the pilot ensemble on which an update is tuned. It has a stream of its own, and the run then starts afresh."""

from dataclasses import replace

from jaxmc.engine.batch import Batch, Task
from jaxmc.engine.crew import Crew
from jaxmc.engine.ensemble import Ensemble
from jaxmc.engine.point import Point
from jaxmc.engine.progress import Stage
from jaxmc.engine.request import Request
from jaxmc.engine.track import Track
from jaxmc.results.record import State
from jaxmc.updates import Update
from jaxmc.updates.parts import mapped
from jaxmc.updates.resolve import resolve, stream_key
from jaxmc.updates.scalar import route_for
from jaxmc.updates.tuning import first_guess, pilot_for, tune


def _tuned(request: Request, update: Update, seed: int, crew: Crew, stage: Stage) -> Update:
    """A plain update."""
    model, guess, crew = request.model, first_guess(update), crew.alone()
    if guess is update:
        return update
    blueprint, chains = pilot_for(model, guess, request.blueprint)
    route = route_for(1)  # one that does not depend on the settings, so that trying several compiles only once
    kernel = resolve(model, guess, blueprint, route)
    pilot = Ensemble(kernel, blueprint, {}, stream_key(["pilot", seed], model, guess, kernel), chains)
    track, on_chunk = Track([pilot], 1, crew.workers, thinned=False), stage("tuning", None)

    def trial(update: Update, updates: int, name: str) -> tuple[float, State]:
        pilot.program = replace(pilot.program, kernel=resolve(model, update, blueprint, route))
        pilot.reset()
        batch = Batch(track, [pilot], [None], crew, Task(updates, 1))
        batch.begin()
        batch.advance(on_chunk)
        batch.end()
        return pilot.bins().evidence().estimate(name).mean, pilot.snapshot()

    return tune(guess, blueprint, trial)


def tune_point(point: Point, crew: Crew, stage: Stage) -> None:
    point.settle(mapped(point.request.update, lambda leaf: _tuned(point.request, leaf, point.seed, crew, stage)))
