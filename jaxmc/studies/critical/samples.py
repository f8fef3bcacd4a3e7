"""The course of `critical_point` for a model with disorder.

Errors come from the number of samples, so time goes into fresh ones and not into longer chains. Reweighting a short
run of each sample would be biased, so each size runs on a ladder of temperatures around the transition.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.engine.device.capacity import MANY_CHAINS, power_of_two
from jaxmc.engine.driver import Course
from jaxmc.engine.methods.rung_runs import RungRuns
from jaxmc.results import devices
from jaxmc.stats.streaming.rungs import PLACES, RungSums
from jaxmc.studies.critical.budget import SAMPLES
from jaxmc.studies.critical.method import OPENING_SHARE, SEARCH_SHARE, Narrowing
from jaxmc.studies.critical.survey import FEWEST_SAMPLES, REACH, Size
from jaxmc.studies.resuming import check_functions

SPINS = 2**16  # of all samples in a batch, on one rung
WIDEST = 0.2  # of β, from the middle of a ladder to its ends
# That share of β times the root of the sites, by whether the model is a glass, whose curves are flat.
WIDTHS = {False: 0.8, True: 3.5}


class AcrossSamples(Narrowing):
    """Finds the transition of a model with disorder. Each sample runs for twice its size's `warmup`."""

    chains: dict[int, Any]

    def _larger(self, length: int) -> int:
        """Return the larger length of the search. For a glass twice the smaller would be too slow, so it is less."""
        wanted = (1.5 if self.model._glassy else 2) * length
        return next(each for each in self._lengths() if each >= wanted)

    def _rival(self, length: int) -> None:
        return None

    def _empty(self, length: int, beta: float) -> RungSums:
        sites = self._point(length, beta, self.update).model._geometry.sites  # type: ignore[attr-defined]
        reach = beta * min(WIDTHS[self.model._glassy] / sites**0.5, WIDEST)
        return RungSums(beta, sites, REACH / reach, reach, np.zeros(()))

    def _runs(self, length: int, run: RungSums, update: Any, places: Any) -> Course[RungRuns]:
        """Tune and compile the ladder of one size."""
        began, count = self.left(), max(power_of_two(SPINS / run.sites), MANY_CHAINS)
        update = yield from self._tuned(self._point(length, run.beta, update))
        points = [self._point(length, float(run.beta + run.reach * x), update, chains=count) for x in places]
        runs = RungRuns(points, self.survey.seed, self.context)
        yield from runs.compile()
        self.survey = replace(self.survey, devices=devices.joined([self.survey.devices, self.context.hardware]))
        self.opening = self._since(began)
        return runs

    def _sampled(self, length: int, beta: float) -> Course[tuple[Any, bool]]:
        run, label = self._empty(length, beta), f"searching at beta = {beta:.4g}"
        runs = yield from self._runs(length, run, self.update, [0])
        end = (1 - SEARCH_SHARE) * self.left()
        settled = yield from runs.settle(SEARCH_SHARE * self.left(), label)
        if self.context.stopped:
            return run, False
        run, updates = run.added(runs.sums(self.model._followed)), runs.ensemble.clock
        while settled and run.samples < SAMPLES and self.left() > end and (yield from runs.batch(updates, label)):
            run = run.added(runs.sums(self.model._followed))
        return run, settled

    def _warmed(self, length: int, rival: bool, guess: float) -> Course[Any]:
        """Find the warm-up of a size, whose samples then count as its first batch."""
        run = self._empty(length, self.survey.centre)
        runs = yield from self._runs(length, run, self.update, PLACES)
        began, ensemble, point = self.left(), runs.ensemble, runs.ensemble.point
        self.openings[False] = max(self.opening, self.openings.get(False, 0) / 2)
        settled = yield from runs.settle(OPENING_SHARE * began, f"warming up L = {length}")
        if self.context.stopped:
            return None
        clock, run, seconds = ensemble.clock, run.added(runs.sums(self.model._followed)), self._since(began)
        facts: Any = point.update, False, point.identity["functions"], ensemble.chains, 2 * clock, clock, clock
        size = Size(length, *facts, seconds / clock, settled, run, seconds, doubt=point.update._flaw(point.model))  # type: ignore[call-arg, misc]
        while settled and size.run.samples < FEWEST_SAMPLES and not self.context.stopped:
            size = yield from self._measured(size, runs, 0)
        return size, runs

    def _reopen(self, size: Size) -> Course[None]:
        update = self._point(size.length, size.run.beta, self.update).update._with_settings(
            size.update._tuned_settings()
        )
        runs = yield from self._runs(size.length, size.run, update, PLACES)
        check_functions(size.functions, runs.ensemble.point)
        for ensemble in runs.ensembles:
            ensemble.clock = size.clock
        self.chains[size.length] = runs

    def _measured(self, size: Size, chains: Any, seconds: float) -> Course[Size]:
        """Add batches of samples for about so many seconds, and at least one."""
        began, clock, run = self.left(), chains.ensemble.clock, size.run
        while (yield from chains.batch(size.warmup, f"measuring L = {size.length}")):
            run = run.added(chains.sums(self.model._followed))
            if self._since(began) >= seconds or self.context.stopped:
                break
        spent, made = self._since(began), chains.ensemble.clock - clock
        pace = size.pace if self.context.stopped else spent / made
        return replace(size, run=run, clock=clock + made, pace=pace, seconds=size.seconds + spent)

    def _current(self, size: Size) -> Size:
        """Return the size without its chains' state, since no sample is taken up again."""
        return size
