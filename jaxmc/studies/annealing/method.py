"""The method behind `anneal`: a pilot that places the steps, and then one window of them after another."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.engine.context import Context
from jaxmc.engine.device.batch import Task
from jaxmc.engine.device.ensemble import Saved
from jaxmc.engine.device.meter import Meter
from jaxmc.engine.driver import Course, Method, refusal
from jaxmc.engine.methods.pilot import tuned
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.engine.point import Point
from jaxmc.exact.small_lattices import energy_of
from jaxmc.kernels.annealing import FAMILY, WEIGHT
from jaxmc.results import devices
from jaxmc.results.record import Run
from jaxmc.studies.annealing.populations import Populations
from jaxmc.studies.annealing.result import Annealing, Progress
from jaxmc.studies.annealing.schedule import WINDOW, Window, pilot_betas, spaced
from jaxmc.studies.resuming import check_seed

PILOT_SWEEPS = 4


def _numbers(meter: Meter) -> list[str]:
    """Name the observables that are single numbers."""
    return [name for name in meter.recordable if not meter.shapes[name]]


class Cooling(Method[Annealing]):
    """Anneals a point, or goes on from what the file has `kept`.

    Args:
        point: The model at its last β, with the update.
        asked: The caller's `betas` or None, `sweeps` and `resample`.
        context: Of the run.
        kept: What the file of `out` holds, or None.
    """

    def __init__(self, point: Point, asked: dict[str, Any], context: Context, kept: Annealing | None) -> None:
        options, self._context = context.options, context
        settings = json.loads(json.dumps({"model or update": point.identity, "chains": options.chains, **asked}))
        context.require_same([settings, options.seed, bool(options.out)])
        self._point, self._chains = point, None
        if kept is None:
            run = Run(point.model, point.update, options.chains, 0, 1, 0, context.agreed_seed(options.seed), False)
            self._progress = Progress(run, settings, asked["betas"] or [], Populations.empty(["energy"]))
            return
        if differing := [name for name, value in settings.items() if kept._progress.settings[name] != value]:
            raise refusal(options.out, f"an annealing of {kept.model!r} with another {differing[0]}")
        check_seed(kept.seed, options)
        self._point = point.with_settings(kept.update._tuned_settings())
        self._progress = replace(kept._progress, run=replace(kept._progress.run, model=point.model))

    def _window(self, betas: Sequence[float], first: int, **settings: Any) -> Window:
        """Return the point for the window that begins with this step."""
        asked = {name: self._progress.settings[name] for name in ("sweeps", "resample")} | settings
        steps = betas[max(first - 1, 0)], *betas[first : first + WINDOW]
        own = {name: getattr(self._point, name) for name in Point.__dataclass_fields__}
        return Window(**own, betas=steps, first=first, **asked)

    def _stretches(self, window: Window, purpose: str, saved: Saved | None = None) -> Stretches:
        seed = [purpose, self._progress.run.seed, self._progress.settings]
        return Stretches(window, seed, self._context, False, lambda meter: [*_numbers(meter), WEIGHT, FAMILY], saved)

    def _pilot(self) -> Course[list[float]]:
        """Cool quickly, and place the steps by how the mean energy falls. Return none if the run is stopped."""
        model: Any = self._point.model
        betas, sweeps = pilot_betas(model), min(self._progress.settings["sweeps"], PILOT_SWEEPS)
        chains = self._stretches(self._window(betas, 0, sweeps=sweeps, resample=False), "pilot")
        energies: list[float] = []
        while len(energies) < WINDOW and not self._context.stopped:
            task = Task(min(WINDOW - len(energies), chains.longest(1)), 1)
            energies += (yield from chains.measure(["energy"], task, "placing the steps"))["energy"].mean(0).tolist()
        if not np.isfinite(energies).all():
            raise ValueError(f"the energy of {model!r} became NaN or infinite")
        return spaced(betas, model._geometry.sites * np.array(energies)) if len(energies) == WINDOW else []

    def _cool(self) -> Course[None]:
        model: Any = self._point.model
        betas, done, earlier = self._progress.betas, len(self._progress.populations), self._progress
        saved = Saved(earlier.restart, earlier.state, {}) if earlier.state else None
        chains = self._stretches(window := self._window(betas, done), "annealing", saved)
        names, gaps = _numbers(chains.ensemble.full_meter), np.diff(betas, append=betas[-1])
        populations = earlier.populations if done else Populations.empty(names)
        while done < len(betas) and not self._context.stopped:
            if done >= window.first + WINDOW:
                chains.ensemble.program = (window := self._window(betas, done)).program
            task = Task(min(len(betas) - done, window.first + WINDOW - done, chains.longest(len(names) + 2)), 1)
            series = yield from chains.measure([*names, WEIGHT, FAMILY], task, "annealing", since=done)
            if steps := chains.ensemble.steps:
                populations = populations.added(series, gaps[done : done + steps], model._geometry.sites)
                hardware = devices.joined([self._progress.devices, self._context.hardware])
                self._progress = replace(self._progress, populations=populations, devices=hardware)
                self._chains, done = chains, done + steps  # type: ignore[assignment]
            chains.ensemble.reset()

    def course(self) -> Course[None]:
        if not self._point.tuned:
            with self._context.watch.compiling():
                self._point = yield from tuned(self._point, self._progress.run.seed)
        self._progress = replace(self._progress, run=replace(self._progress.run, update=self._point.update))
        if not self._progress.betas:
            betas = yield from self._pilot()
            self._progress = replace(self._progress, betas=betas)
        if len(self._progress.populations) < len(self._progress.betas):
            yield from self._cool()

    def result(self, interrupted: bool) -> Annealing:
        progress, point = self._progress, self._point
        short = not 0 < len(progress.betas) == len(progress.populations)
        progress = replace(progress, run=replace(progress.run, interrupted=interrupted and short))
        if self._chains:
            ensemble = self._chains.ensemble
            restart = ensemble.restart()
            piece = min((each["own"]["carried"] for each in restart["pieces"]), key=lambda own: own["lowest"].min())
            best = piece["best"][..., piece["lowest"].argmin()]
            progress = replace(progress, restart=restart, state=ensemble.snapshot(), best_state=best)
            progress = replace(progress, best_energy=energy_of(point.model, best), flaw=point.update._flaw(point.model))
        return Annealing(progress)

    def extent(self, result: Annealing) -> tuple[bool, str]:
        return bool(len(result.beta)), f"{len(result.beta):,} of {len(self._progress.betas):,} steps"
