"""The sizes of a measurement of z while they run: their chains, the clock and the file."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

from jaxmc.engine import checkpoint
from jaxmc.engine.crew import Crew
from jaxmc.engine.point import Point
from jaxmc.engine.progress import Stage
from jaxmc.engine.request import Options, request_of
from jaxmc.engine.runner import Runner, ready_point
from jaxmc.results.campaign import EQUILIBRIUM, Campaign, Size
from jaxmc.results.exponent import DynamicExponent
from jaxmc.studies import sizes
from jaxmc.updates import Update, Wolff, parts


@dataclass
class Bench:
    campaign: Campaign  # it has the caller's own model and update
    options: Options
    crew: Crew
    stage: Stage
    runners: dict[int, Runner] = field(default_factory=dict)
    opening: float = 0  # seconds that the last size took to compile

    def left(self) -> float:
        return self.crew.watch.left()

    @property
    def stopped(self) -> bool:
        return self.crew.watch.stopped

    def size(self, length: int) -> Size | None:
        return next((size for size in self.campaign.sizes if size.length == length), None)

    def _tuned_as(self, kept: Size) -> Update:
        settings = iter(parts.leaves(kept.update))
        return parts.mapped(self.campaign.update, lambda leaf: _with_clusters(leaf, next(settings)))

    def _point(self, length: int, update: Update, start: Any) -> Point:
        model, kept = sizes.resized(self.campaign.model, length), self.size(length)
        chains = kept.chains if kept else self.campaign.settings["chains"]
        options = replace(self.options, chains=chains or 64, start=start)
        if not chains:
            lanes = Point(request_of(model, update, options), options, "faster", None).kernel.lanes
            options = replace(options, chains=sizes.chains_for(model._geometry.sites, lanes, self.crew.workers))
        return ready_point(request_of(model, update, options), options, self.campaign.seed, self.crew, self.stage)

    def open(
        self, length: int, update: Update, start: Any, thinned: bool, wanted: Callable[[Runner], Collection[str]]
    ) -> Size:
        """Compile a size, for the observables that are `wanted` of it. One that the file holds goes on from there."""
        began, kept = self.left(), self.size(length)
        point = self._point(length, self._tuned_as(kept) if kept else update, start)
        if kept and kept.functions != point.identity["functions"]:
            raise ValueError(
                f"out: {self.options.out} holds a run whose functions were not these, or were traced by another "
                f"version of JAX. {checkpoint.ADVICE}"
            )
        point.ensemble.clock = kept.clock if kept else 0
        runner = self.runners[length] = Runner(point, self.crew, self.stage, thinned, silent=True)
        runner.follow(wanted(runner))
        if self.options.out and self.campaign.settings["method"] == EQUILIBRIUM:
            runner.ensemble.idle().snapshot()()  # so that writing the file at the end compiles nothing
        self.opening = max(began - self.left(), 0)
        functions = point.identity["functions"]
        return kept or Size(length, point.update, functions, runner.ensemble.chains, "", 1, 0, runner.pace)

    def close(self, length: int, why: str) -> None:
        del self.runners[length]
        self.campaign = replace(self.campaign, notes=(*self.campaign.notes, f"L = {length} was left out: {why}"))

    def timed(self, began: float) -> float:
        """Seconds since that reading of the monotonic clock, the same in all processes."""
        return self.crew.agree(time.monotonic() - began)

    def keep(self, size: Size) -> None:
        """As its chains now stand. The file is written if that is due."""
        size = replace(size, clock=self.runners[size.length].ensemble.clock)
        others = [each for each in self.campaign.sizes if each.length != size.length]
        self.campaign = replace(self.campaign, sizes=tuple(sorted([*others, size], key=lambda each: each.length)))
        if self.crew.watch.due and not self.stopped:
            self.save(interrupted=True)

    def _current(self, size: Size) -> Size:
        runner = self.runners.get(size.length)
        if not (runner and runner.ensemble.pieces and size.lags):
            return size
        return replace(size, state=runner.ensemble.snapshot(), clock=runner.ensemble.clock)

    def save(self, interrupted: bool) -> DynamicExponent:
        current = tuple(map(self._current, self.campaign.sizes))
        found = DynamicExponent(replace(self.campaign, sizes=current, interrupted=interrupted))
        if self.options.out:
            checkpoint.write(self.options.out, found, self.crew.peers)
        self.crew.watch.saved()
        return found


def _with_clusters(leaf: Update, tuned: Update) -> Update:
    return tuned if isinstance(leaf, Wolff) else leaf
