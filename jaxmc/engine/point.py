"""One point of a run: its ensemble, what identifies it in a file, and its result."""

import hashlib
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxmc.arguments import one_of
from jaxmc.engine.ensemble import Ensemble
from jaxmc.engine.request import Options, Request
from jaxmc.engine.review import Review
from jaxmc.parameters import identity
from jaxmc.results import Result
from jaxmc.results.record import Outline, Record, Run
from jaxmc.results.simulated import result_of
from jaxmc.tracing import fingerprints
from jaxmc.updates import RandomWalk, Update, Wolff
from jaxmc.updates.parts import leaves, mapped
from jaxmc.updates.resolve import resolve, stream_key
from jaxmc.updates.scalar import Route
from jaxmc.updates.soundness import flaw
from jaxmc.updates.tuning import first_guess


def _start_text(start: Any, request: Request) -> str | None:
    if start is None or isinstance(start, str):
        return start
    return f"configurations {hashlib.sha256(np.asarray(request.blueprint.start).tobytes()).hexdigest()[:16]}"


def _tuned_setting(leaf: Update) -> dict[str, Any]:
    name = "half_width" if isinstance(leaf, RandomWalk) else "clusters" if isinstance(leaf, Wolff) else None
    return {name: getattr(leaf, name)} if name else {}


class Point:
    def __init__(self, request: Request, options: Options, route: Route, ladder: dict[str, Any] | None) -> None:
        """`ladder` is JSON values that identify the one that it is a rung of."""
        self.request, self.options, self.route = request, options, route
        self.update = mapped(request.update, first_guess)
        self.tuned = all(first_guess(leaf) is leaf for leaf in leaves(request.update))
        self.kernel = resolve(request.model, self.update, request.blueprint, route)
        blueprint = request.blueprint
        self.identity: dict[str, Any] = {
            "model": identity(request.model),
            "update": identity(request.update),
            "ladder": ladder,
        }
        self.identity["functions"] = fingerprints([self.kernel, blueprint.tally, blueprint.start])
        self.settings = {
            "chains": options.chains,
            "thin": options.thin,
            "start": _start_text(options.start, request),
            "observables": {name: observer.fingerprint for name, observer in request.observers.items()},
            "record": sorted(set(map(str, options.record))),
            "correlations": options.correlations,
            "precision": blueprint.configuration.dtype.name,
        }

    @cached_property
    def settled(self) -> int | None:
        """The updates from the start to equilibrium, where they are known."""
        return self.request.blueprint.settled() if self.request.blueprint.settled else None

    def prepare(self, seed: int) -> None:
        """Make the ensemble, not yet started."""
        request, ladder, self.seed = self.request, self.identity["ladder"], seed
        key = stream_key(
            ["tempering", seed, ladder["betas"]] if ladder else seed, request.model, self.update, self.kernel
        )
        self.ensemble = Ensemble(self.kernel, request.blueprint, request.observers, key, self.options.chains)

    def settle(self, update: Update) -> None:
        """On a tuned update. `prepare` must follow."""
        self.update, self.tuned = update, True
        self.kernel = resolve(self.request.model, update, self.request.blueprint, self.route)

    def adopt(self, record: Record) -> None:
        if not self.tuned and record.restart["tuning"]:
            settings = iter(record.restart["tuning"])
            self.settle(mapped(self.request.update, lambda leaf: _with(leaf, next(settings))))
        self.prepare(record.run.seed)
        self.ensemble.adopt(record)

    def recorded_numbers(self) -> int:
        """For each chain and step. It raises if a name that the options give is unknown here."""
        meter = self.ensemble.full_meter
        for name in self.options.target_error:
            one_of(
                "a name in target_error", name, [*meter.recordable, *meter.histograms, *self.request.blueprint.derived]
            )
        return sum(int(np.prod(meter.shapes[one_of("record", name, meter.recordable)])) for name in self.options.record)

    def result(self, review: Review | None, course: dict[str, Any]) -> Result:
        """Without a `review`, nothing has been measured. `course` is the job's share of the restart."""
        ensemble, blueprint, options = self.ensemble, self.request.blueprint, self.options
        lengths = review.steps if review else 0, options.thin, review.warm.updates if review else ensemble.clock
        tuning = [_tuned_setting(leaf) for leaf in leaves(self.update)] if self.tuned else None
        record = Record(
            Run(
                self.request.model,
                self.update if self.tuned else self.request.update,
                options.chains,
                *lengths,
                self.seed,
                False,
            ),
            self.identity,
            self.settings,
            ensemble.key.tolist(),
            ensemble.bins() if review else ensemble.full_meter.bins([]),
            review.doubts(flaw(self.request.model, self.update)) if review else {},
            Outline((*blueprint.order, *ensemble.full_meter.order), blueprint.moments, blueprint.derived),
            ensemble.series if review else {},
            ensemble.snapshot() if ensemble.pieces else None,
            (),
            ensemble.round_trips() if review else 0,
            ensemble.restart() | {"tuning": tuning, "course": course},
        )
        return result_of([record], review.evidence if review else None)


def _with(leaf: Any, setting: dict[str, Any]) -> Any:
    return leaf if first_guess(leaf) is leaf else replace(leaf, **setting)
