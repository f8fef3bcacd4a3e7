"""The course of one point, or of one ladder of them: warm-up, measurements, and when they end.

It says what the next task is, and decides when one is done. What it decides depends on the chains alone, so a job
that is resumed from any checkpoint takes the same course.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jaxmc.engine import warmup
from jaxmc.engine.batch import Task
from jaxmc.engine.point import Point
from jaxmc.engine.request import MAX_UPDATES, Options, Request
from jaxmc.engine.review import Review
from jaxmc.engine.stopping import Plan, next_round, planned, shortfall
from jaxmc.engine.warmup import WarmUp
from jaxmc.parameters import identity
from jaxmc.results import Result
from jaxmc.results.simulated import relabelled
from jaxmc.updates.scalar import route_for


class Job:
    def __init__(self, requests: Sequence[Request], options: Options) -> None:
        """Several requests are the rungs of a ladder, from the hottest."""
        models: list[Any] = [request.model for request in requests]
        self.options, self.ladder, name = options, None, None
        if len(models) > 1:
            betas = [model.beta for model in models]
            gaps = np.minimum(np.diff(betas, append=betas[-1]), np.finfo(np.float32).max).astype(np.float32)
            self.ladder = models[0]._energy_terms(), gaps[:, None]
            name = {"betas": betas, "hottest": [identity(models[0]), identity(requests[0].update)]}
        route = route_for(1 if self.ladder else options.chains)  # the rungs must share theirs
        self.points = [Point(request, options, route, name) for request in requests]
        self.limit = options.steps or MAX_UPDATES // options.thin
        self.bound = warmup.bound_for(0 if options.target_error else (options.steps or 0) * options.thin)
        self.warmup = options.warmup
        if options.warmup is None and all(point.settled is not None for point in self.points):
            known = max(point.settled or 0 for point in self.points)
            self.warmup = known if known <= self.bound else None
        self.warm: WarmUp | None = None  # until it is over
        self.final = False  # whether the job has ended once, which fixes its warm-up
        self.plan = Plan()
        self._results: list[Result] | None = None

    def begin(self) -> None:
        """Once the ensembles are prepared. Only a warm-up of 0 is over before it has begun."""
        if self.warmup == 0 and self.warm is None:
            self._warmed(WarmUp(0, settled=False, automatic=False))

    def task(self) -> Task | None:
        ensemble = self.points[0].ensemble
        if self.warm is None:
            early, late = warmup.halves(self.warmup, ensemble.origin)
            return Task(0, early) if ensemble.origin < early else Task(late, 1)
        if self.plan.met or ensemble.steps >= self.limit:
            return None
        return Task(
            min(self.limit, next_round(ensemble.steps)) if self.options.open_ended else self.limit, self.options.thin
        )

    def moved(self) -> None:
        self._results = None

    def _reset(self, warming: bool) -> None:
        self._results = None
        for point in self.points:
            point.ensemble.reset(warming)

    def _warmed(self, warm: WarmUp) -> None:
        self.warm = warm
        self._reset(warming=False)

    def arrive(self, task: Task, hurried: bool) -> None:
        """`hurried` says that the time limit leaves no room to double the warm-up."""
        ensembles = [point.ensemble for point in self.points]
        if self.warm is not None:
            self._measured(self.warm)
        elif task.steps:
            so_far, lasting = warmup.judged(ensembles, automatic=self.warmup is None)
            over = warmup.is_over(so_far, lasting, self.bound)
            self._warmed(replace(so_far, hurried=not over)) if over or hurried else self._reset(warming=True)
        elif self.warmup is not None and not warmup.halves(self.warmup, 0)[1]:
            self._warmed(WarmUp(self.warmup, settled=False, automatic=False))
        else:
            self._reset(warming=True)

    def _wanted(self, results: Sequence[Result]) -> list[tuple[Any, float]]:
        return [(result[name], target) for result in results for name, target in self.options.target_error.items()]

    def _measured(self, warm: WarmUp) -> None:
        """A long run can show a bias that hid in the noise of the automatic warm-up. It then becomes warm-up itself."""
        lead, reviews = self.points[0].ensemble, None
        if self.options.target_error and lead.steps >= self.plan.look:
            reviews = self._reviews(warm)
            self.plan = planned(self.plan, self._wanted(self._concluded(reviews)), lead.steps, lead.chains)
        if self.task() is not None:
            return
        reviews, self.bound = (
            reviews or self._reviews(warm),
            max(self.bound, warmup.bound_for(lead.clock - lead.origin)),
        )
        may_repeat = not self.final and warm.automatic and warm.settled and 2 * lead.clock <= self.bound
        if may_repeat and any(review.start() for review in reviews):
            self.warm, self.plan = None, Plan()
            self._reset(warming=True)
        else:
            self.final = True
            self._results = self._concluded(reviews)

    def _reviews(self, warm: WarmUp) -> list[Review]:
        return [
            Review(p.ensemble, p.ensemble.bins().evidence(), warm, self.options.thin, p.settled) for p in self.points
        ]

    def _concluded(self, reviews: Sequence[Review | None]) -> list[Result]:
        course = {"warmup": self.warmup, "warm": self.warm and asdict(self.warm), "final": self.final}
        course |= {"plan": asdict(self.plan), "target_error": self.options.target_error}
        return [point.result(review, course) for point, review in zip(self.points, reviews, strict=True)]

    def adopt(self, results: Sequence[Result]) -> None:
        """Go on from the results in a file."""
        for point, result in zip(self.points, results, strict=True):
            point.adopt(result._records[0])
        course, targets = results[0]._records[0].restart["course"], self.options.target_error
        if results[0]._records[0].state is None:
            return
        self.warmup, self.final, self._results = course["warmup"], course["final"], list(results)
        self.warm = course["warm"] and WarmUp(**course["warm"])
        if course["target_error"] == targets:
            self.plan = Plan(**course["plan"])
        elif targets and results[0].steps and all(name in result for result in results for name in targets):
            self.plan = planned(Plan(decisive=self.final), self._wanted(results), results[0].steps, results[0].chains)

    def _notes(self, result: Result, interrupted: bool) -> list[str]:
        """What ended the run short of its goal. A time limit alone sets no goal."""
        options, ended = self.options, self.task() is None
        missed = [name for name, target in options.target_error.items() if shortfall(result[name], target) > 1]
        if not result.steps or (interrupted and not ended):
            return []
        if ended and not self.plan.met and self.limit != options.steps:
            return ["the run ended early, because longer series would not fit in memory"]
        cause = "the limit on steps" if ended else "the time limit"
        if missed:
            return [f"{cause} came before the target error of {', '.join(missed)}"]
        return [f"{cause} came before the last step"] if options.steps and not (ended or options.target_error) else []

    def results(self, interrupted: bool) -> list[Result]:
        """`interrupted` marks them as that, unless the job has ended."""
        if self._results is None:
            measured = self.warm and self.points[0].ensemble.steps
            self._results = self._concluded(
                self._reviews(self.warm) if self.warm and measured else [None] * len(self.points)
            )
        cut = interrupted and self.task() is not None
        return [
            relabelled(
                result,
                point.request.model,
                point.update if point.tuned else point.request.update,
                cut,
                self._notes(result, interrupted),
            )
            for point, result in zip(self.points, self._results, strict=True)
        ]
