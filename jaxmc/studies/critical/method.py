"""The course of `critical_point`: the search, a warm-up at each size from the smallest up, and then turns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.engine.context import Context
from jaxmc.engine.device.batch import Task
from jaxmc.engine.driver import Course, Method
from jaxmc.engine.methods.level_runs import LevelRuns
from jaxmc.engine.methods.pilot import tuned
from jaxmc.engine.point import Point, point_of
from jaxmc.results import devices
from jaxmc.stats.streaming.levels import ORDER2, LevelSums
from jaxmc.studies.critical.budget import SAMPLES, TURN, Budget
from jaxmc.studies.critical.result import CriticalPoint
from jaxmc.studies.critical.search import CONTINUOUS, UNDECIDED, comparison_kind
from jaxmc.studies.critical.survey import Size, Survey
from jaxmc.studies.exponent.sizes import chains_for, resized, rising_lengths, typical_length
from jaxmc.studies.resuming import check_functions
from jaxmc.updates.base import Update
from jaxmc.updates.near_transition import rival_of_default

SEARCHED = {1: 8, 2: 8, 3: 4}  # by dimension, the smaller length of the search, at least
SEARCH_SHARE = 1 / 30  # of the time that is left, for one lattice at one β
OPENING_SHARE = 1 / 4  # of it, for the warm-up of one size
PER_SAMPLE = 3  # measurements for each independent one
FORGOTTEN = 3  # times the updates for an independent sample, which the warm-up must have lasted
OFF_CENTRE = 0.8  # standard deviations of the energy between a run and the transition, from which it begins again
MOST_MOVES = 8  # of one size
RIVAL_FROM = 3  # sizes, after which the rival of the default update is tried
RIVAL_ROOM = 15  # times the compiling of a size, which must be left for that; the rival may take three times as long


class Narrowing(Method[CriticalPoint]):
    """Finds a transition, and measures ever larger lattices there.

    Args:
        survey: What has been measured so far, with the caller's own model.
        update: The caller's, or None if it is to be chosen.
        lengths: Those that the caller has chosen, if any.
        context: Of the run.
    """

    def __init__(self, survey: Survey, update: Update | None, lengths: Sequence[int] | None, context: Context) -> None:
        self.survey, self.model, self.update = survey, survey.model, update
        self.lengths, self.context = lengths, context
        self.dimension, self.left = len(self.model._geometry.lengths), context.watch.left
        self.chains: dict[int, LevelRuns] = {}  # of each size that is open, by its length
        self.opening = 0.0  # seconds that the last ensemble took to tune and compile
        self.openings: dict[bool, float] = {}  # those of the last size, by whether its update was the rival

    def _since(self, left: float) -> float:
        """Return the seconds since so many were left. All processes agree on them."""
        return max(left - self.left(), 1e-6)

    # Chains

    def _point(self, length: int, beta: float, update: Any, **options: Any) -> Point:
        model = resized(self.model, length)._varied(beta=beta)
        return point_of(model, update, replace(self.context.options, **options))

    def _tuned(self, point: Point) -> Course[Update]:
        """Choose the open settings of a point's update with as little compiling as can be.

        A cluster holds about the share m² of the lattice. The width of a local proposal does not depend on the size,
        so that of a default update is tuned on the small lattice of the search.
        """
        model: Any = point.model
        share, sizes = 0.5, self.survey.measured
        if sizes and (unit := model._quench()[2]):
            share = float(np.clip(sizes[-1].run.means[0, ORDER2] / unit**2, 1e-3, 1))
        update = point.update._with_leaves(lambda leaf: leaf._roughly_tuned(leaf._first_guess(), share))
        if not update._needs_tuning():
            return update
        pilot = point if self.update else self._point(self._searched(), model.beta, None)
        with self.context.watch.compiling():
            return (yield from tuned(replace(pilot, update=update), self.survey.seed)).update

    def _chains(self, length: int, beta: float, update: Any, start: Any, count: int = 0) -> Course[LevelRuns]:
        """Tune and compile an ensemble. Without a `count` it has as few chains as run at full speed."""
        began, context, point = self.left(), self.context, self._point(length, beta, update)
        lanes, sites = replace(point, route="faster").kernel.lanes, resized(self.model, length)._geometry.sites
        count = count or chains_for(sites, lanes, context.workers)
        point = self._point(length, beta, (yield from self._tuned(point)), chains=count, start=start)
        chains = LevelRuns(point, self.survey.seed, context)
        yield from chains.compile()
        self.survey = replace(self.survey, devices=devices.joined([self.survey.devices, context.hardware]))
        self.opening = self._since(began)
        return chains

    def _lengths(self) -> Iterator[int]:
        """Yield ever larger lengths, at which the update has the same dynamics."""
        low, high = self.survey.settings["beta"]
        template = self._point(typical_length(self.model), (low * high) ** 0.5, self.update)
        return rising_lengths(template.model, template.update)  # type: ignore[arg-type]

    def _searched(self) -> int:
        """The smaller length of the search."""
        return next(length for length in self._lengths() if length >= SEARCHED[self.dimension])

    def _larger(self, length: int) -> int:
        """Return the larger length of the search, given the smaller."""
        return 2 * length

    # The search

    def _sampled(self, length: int, beta: float) -> Course[tuple[LevelSums, bool]]:
        """Measure one small lattice briefly. Its ordered start cannot leave domain walls behind."""
        chains, label = (yield from self._chains(length, beta, None, "ordered")), f"searching at beta = {beta:.4g}"
        began = self.left()
        run, slow, settled = yield from chains.settle(0, SEARCH_SHARE * began, label)
        if settled and (wanted := (SAMPLES - run.samples) * slow / chains.ensemble.chains) > 0:
            affordable = SEARCH_SHARE * began * chains.ensemble.clock / self._since(began)
            thin = max(1, round(slow / PER_SAMPLE))
            run += yield from chains.run(run.grid, Task(int(min(wanted, affordable) / thin) + 1, thin), label)
        return run, settled

    def _search(self) -> Course[None]:
        length = self._searched()
        while (finding := self.survey.finding).transition == UNDECIDED and not self.context.stopped:
            small, small_settled = yield from self._sampled(length, finding.beta)
            if not self.context.stopped:
                large, large_settled = yield from self._sampled(self._larger(length), finding.beta)
            if not self.context.stopped:
                comparison = comparison_kind(self.model).of(small, large, small_settled and large_settled)
                self.survey = replace(self.survey, comparisons=(*self.survey.comparisons, comparison))

    # The sizes

    @property
    def running(self) -> list[Size]:
        return [size for size in self.survey.sizes if size.settled and size.length in self.chains]

    def _keep(self, size: Size) -> None:
        others = [each for each in self.survey.sizes if each.length != size.length]
        self.survey = replace(self.survey, sizes=tuple(sorted([*others, size], key=lambda each: each.length)))

    def _rival(self, length: int) -> tuple[Update, float] | None:
        model = resized(self.model, length)._varied(beta=self.survey.centre)
        return None if self.update else rival_of_default(model)

    def _budget(self, length: int) -> Budget:
        """The plan as it stands, for a step to this size."""
        rival = self._rival(length) if self.survey.rivalry else None
        return Budget(self.survey, self.running, rival[1] if rival else 0.0)

    def _warmed(self, length: int, rival: bool, guess: float) -> Course[tuple[Size, LevelRuns] | None]:
        """Warm a size up at the best β so far, or return None if the run is stopped first.

        Two starts expose phases that do not mix. Clusters start ordered, since from disorder they are tiny.
        """
        update: Any = self._rival(length)[0] if rival else self.update  # type: ignore[index]
        start = "ordered" if update and update._has_clusters() else "both"
        chains = yield from self._chains(length, self.survey.centre, update, start)
        began, ensemble, point = self.left(), chains.ensemble, chains.ensemble.point
        self.openings[rival] = max(self.opening, self.openings.get(rival, 0) / 2)
        run, slow, settled = yield from chains.settle(guess, OPENING_SHARE * began, f"warming up L = {length}")
        if self.context.stopped:
            return None
        pace, flaw = self._since(began) / ensemble.clock, point.update._flaw(point.model)
        facts = point.update, rival, point.identity["functions"], ensemble.chains, max(1, round(slow / PER_SAMPLE))
        size = Size(length, *facts, ensemble.clock, ensemble.clock, pace, settled, run, 0.0, doubt=flaw)
        if settled:
            seconds = min(SAMPLES * slow * pace / ensemble.chains, OPENING_SHARE * self.left() / 2)
            size = yield from self._measured(replace(size, run=run.emptied()), chains, max(seconds, TURN / 20))
        return (size, chains) if size.run.count else None

    def _open(self, length: int, moves: int = 0) -> Course[bool]:
        """Start a size, or start it again at a better β, and return whether it has settled."""
        below = [size for size in self.survey.measured if size.length < length]
        plan = self._budget(length)
        warmed = yield from self._warmed(length, plan.advantage(length) > 1, plan.forecast(length)[0])
        affordable = len(below) >= RIVAL_FROM and self.left() > RIVAL_ROOM * self.openings.get(False, 0)
        untried = affordable and not self.survey.rivalry and self._rival(length)
        if warmed and untried and (other := (yield from self._warmed(length, True, 0))):
            ratio = other[0].cost / warmed[0].cost if other[0].settled else float(np.finfo(float).max)
            self.survey = replace(self.survey, rivalry=(length, ratio))
            warmed = other if ratio < 1 or not warmed[0].settled else warmed
        if not warmed:
            return False
        size, self.chains[length] = warmed
        if self.context.options.out:
            warmed[1].ensemble.snapshot()()  # so that writing the file at the end compiles nothing
        self._keep(replace(size, moves=moves))
        return size.settled

    def _reopen(self, size: Size) -> Course[None]:
        """Take up the chains of a file."""
        assert size.state
        asked = self._rival(size.length)[0] if size.rival else self.update  # type: ignore[index]
        update = self._point(size.length, size.run.beta, asked).update._with_settings(size.update._tuned_settings())
        chains = yield from self._chains(size.length, size.run.beta, update, size.state(), size.chains)
        check_functions(size.functions, chains.ensemble.point)
        chains.ensemble.clock, self.chains[size.length] = size.clock, chains

    def _extended(self, size: Size, chains: LevelRuns, seconds: float) -> Course[Size]:
        """Add so many seconds of measurements."""
        began, ensemble, clock = self.left(), chains.ensemble, chains.ensemble.clock
        steps = max(round(seconds / (size.pace * size.thin)), 2 * PER_SAMPLE * (not size.run.count), 1)
        run = size.run + (yield from chains.run(size.run.grid, Task(steps, size.thin), f"measuring L = {size.length}"))
        spent, doubt = self._since(began), size.doubt or ensemble.doubt()
        pace = size.pace if self.context.stopped else spent / (ensemble.clock - clock)
        return replace(size, run=run, clock=ensemble.clock, pace=pace, seconds=size.seconds + spent, doubt=doubt)

    def _measured(self, size: Size, chains: LevelRuns, seconds: float) -> Course[Size]:
        """Extend a size. If that shows that its warm-up was too short, all so far becomes a part of the warm-up."""
        size = yield from self._extended(size, chains, seconds)
        while size.run.count and (size.warmup < FORGOTTEN * size.slow or size.run.outgrown):
            thin = max(1, round(min(size.slow, size.clock) / PER_SAMPLE))
            again = replace(size, run=size.run.emptied(), warmup=size.clock, thin=thin, seconds=0.0)
            if self.context.stopped or not (again := (yield from self._extended(again, chains, seconds))).run.count:
                return replace(size, settled=False)
            size = again
        return size

    def _off_centre(self) -> Size | None:
        """Return the smallest size that was run too far from where the transition now seems to be."""
        far = (size for size in self.running if abs(size.run.beta - self.survey.centre) * size.run.spread > OFF_CENTRE)
        return next((size for size in far if size.moves < MOST_MOVES), None)

    def _recentre(self) -> Course[None]:
        while self._goes_on() and (size := self._off_centre()):
            yield from self._open(size.length, size.moves + 1)

    def _further(self) -> Iterator[int]:
        known = [size.length for size in self.survey.sizes]
        for length in self.lengths or self._lengths():
            if length not in known and (self.lengths or length > max(known, default=0)):
                plan = self._budget(length)
                opening = self.openings.get(plan.advantage(length) > 1, self.opening)
                if not (self.lengths or plan.is_worth(length, self.left(), opening)):
                    return
                yield length

    def _goes_on(self) -> bool:
        return self.survey.finding.transition == CONTINUOUS and not self.context.stopped

    def course(self) -> Course[None]:
        yield from self._search()
        if not self._goes_on():
            return
        self.survey = replace(self.survey, sizes=tuple(size for size in self.survey.sizes if size.settled))
        for size in self.survey.sizes:
            if self._goes_on():
                yield from self._reopen(size)
        for length in self._further():
            if not (self._goes_on() and (yield from self._open(length))):
                break
            yield from self._recentre()
        while (running := self.running) and (left := self.left()) > 0 and self._goes_on():
            size, seconds = Budget(self.survey, running).next_turn(left)
            self._keep((yield from self._measured(size, self.chains[size.length], seconds)))
            yield from self._recentre()

    # The result

    def _current(self, size: Size) -> Size:
        chains = self.chains.get(size.length)
        if not (chains and chains.ensemble.pieces):
            return size
        return replace(size, state=chains.ensemble.snapshot(), clock=chains.ensemble.clock)

    def result(self, interrupted: bool) -> CriticalPoint:
        current = tuple(map(self._current, self.survey.sizes))
        return CriticalPoint(replace(self.survey, sizes=current, interrupted=interrupted))

    def extent(self, result: CriticalPoint) -> tuple[bool, str]:
        return bool(self.survey.comparisons), f"{result.seconds:,.0f} s of measurements"
