"""Which jobs run together, and in what order."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

from jaxmc.arguments import whole_number
from jaxmc.engine import layout
from jaxmc.engine.batch import Batch, Task
from jaxmc.engine.crew import Crew
from jaxmc.engine.job import Job
from jaxmc.engine.request import STEPS, Options
from jaxmc.engine.track import Track
from jaxmc.rng import MAX_INDEX

SERIES_SHARE = 1 / 4  # of the memory, which the series of a run without a last step may grow to


def _by_block(jobs: Sequence[Job]) -> Iterable[list[Job]]:
    """Started jobs keep their block. The others join them, as they would have without the interruption."""
    usual, found = max(job.points[0].ensemble.block for job in jobs), defaultdict(list)
    for job in jobs:
        found[job.points[0].ensemble.block or usual].append(job)
    return found.values()


def _tracks(jobs: Sequence[Job], workers: int, thinned: bool) -> dict[Job, Track]:
    alike: dict[Hashable, list[Job]] = {}
    for job in jobs:
        shapes = {point.ensemble.shape for point in job.points}
        if len(shapes) > 1:
            raise ValueError(
                "tempering needs one program for all temperatures, and a function of this update has beta built in: "
                "use Metropolis, HeatBath, SwendsenWang or Wolff, or a Cycle or a Mixture of them"
            )
        alike.setdefault((*shapes, len(job.points)), []).append(job)
    found: dict[Job, Track] = {}
    for own in (part for each in alike.values() for part in _by_block(each)):
        track = Track([point.ensemble for job in own for point in job.points], len(own[0].points), workers, thinned)
        found |= dict.fromkeys(own, track)
    return found


class Schedule:
    """Constructing it lays the ensembles out. It raises if they cannot record what is asked, or cannot fit."""

    def __init__(self, jobs: Sequence[Job], options: Options, crew: Crew) -> None:
        self.jobs, self.options, self.crew = jobs, options, crew
        self.tracks = _tracks(jobs, crew.workers, thinned=options.thin > 1)
        self._last: Track | None = None
        each_step = 8.0 * options.chains * sum(point.recorded_numbers() for job in jobs for point in job.points)
        if each_step and options.open_ended:
            fitting = min(crew.peers.gather(int(SERIES_SHARE * layout.host_bytes() / each_step)))
            for job in jobs:
                job.limit = min(job.limit, max(fitting, 1))
        self.memory = self._memory(each_step * (min(STEPS, jobs[0].limit) if options.open_ended else jobs[0].limit))
        layout.require(self.memory)
        whole_number("chains", options.chains, 1, MAX_INDEX // 2)
        for job in jobs:
            job.begin()

    def _memory(self, series: float) -> layout.Memory:
        chains, resting, statistics, moving = self.options.chains, 0.0, 0.0, 0.0
        members: dict[Track, int] = {}
        for job, track in self.tracks.items():
            members[track], one = members.get(track, 0) + 1, job.points[0].ensemble
            resting += track.rungs * chains * layout.chain_bytes(one.blueprint)
            statistics += track.rungs * one.full_meter.statistics_bytes(self.options.steps or STEPS**2)
            observed = bool(one.program.observers or one.program.survey)
            working = layout.configurations_bytes(one.blueprint, chains, one.program.kernel.lanes, observed)
            at_once = track.rungs * min(members[track], track.capacity())
            moving = max(moving, working + at_once * track.pieces * track.piece_bytes)
        return layout.Memory(moving, statistics, series, resting)

    def batch_of(self, jobs: Sequence[Job], task: Task) -> Batch:
        track, ensembles = self.tracks[jobs[0]], [point.ensemble for job in jobs for point in job.points]
        if self._last and self._last is not track:
            self._last.rest()
        self._last = track
        for ensemble in ensembles:
            ensemble.restore()
        return Batch(track, ensembles, [job.ladder for job in jobs], self.crew, task)

    def next(self, busy: Collection[Job] = ()) -> tuple[list[Job], Task] | None:
        """The jobs whose task ends soonest go first, so that all points advance together."""
        cohorts: dict[tuple[Track, Task, tuple[int, int, int, bool]], list[Job]] = {}
        for job in self.jobs:
            if job not in busy and (task := job.task()):
                one = job.points[0].ensemble
                place = one.clock - one.origin, one.steps, one.flushed, one.warming
                cohorts.setdefault((self.tracks[job], task, place), []).append(job)
        if not cohorts:
            return None
        track, task, place = min(cohorts, key=lambda key: (key[1].updates, not key[2][3], -key[2][0]))
        return cohorts[track, task, place][: track.capacity()], task
