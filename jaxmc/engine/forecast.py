"""What a run would need, from its layout and from a short trial of each shape. It writes nothing."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jaxmc.engine import checkpoint
from jaxmc.engine.batch import Task
from jaxmc.engine.crew import Crew
from jaxmc.engine.driver import distinct_jobs, staffed
from jaxmc.engine.job import Job
from jaxmc.engine.pilot import tune_point
from jaxmc.engine.progress import unseen
from jaxmc.engine.request import MAX_UPDATES, STEPS, Options, Request
from jaxmc.engine.schedule import Schedule
from jaxmc.engine.track import Track
from jaxmc.engine.warmup import SHORTEST
from jaxmc.io.target import check_writable

TRIAL_SECONDS = 1.0  # for each shape; the last chunk is timed, since the first steps are binned more finely


@dataclass(frozen=True)
class Forecast:
    bytes: float
    shapes: int
    done: int  # points, or ladders, that the file holds complete
    steps: int  # that the time is for
    seconds: float  # with the shortest automatic warm-up


def _trial(jobs: Sequence[Job], options: Options, crew: Crew) -> tuple[float, float, float]:
    """Seconds for compiling; and for all these jobs, what a run of any length takes, and what one update does."""
    began, fresh = time.perf_counter(), [Job([point.request for point in job.points], options) for job in jobs]
    for point in (point for job in fresh for point in job.points):
        point.prepare(0)
        tune_point(point, crew, unseen)
        point.prepare(0)
    batch = Schedule(fresh, options, crew).batch_of(fresh, Task(MAX_UPDATES // options.thin, options.thin))
    batch.begin()
    marks = [(time.perf_counter(), 0)]
    while marks[-1][0] - marks[0][0] < TRIAL_SECONDS:
        batch.next_chunk()
        marks.append((time.perf_counter(), batch.position.updates))
    each = (marks[-1][0] - marks[-2][0]) / (marks[-1][1] - marks[-2][1])
    batch.end()
    for job in fresh:
        job.results(interrupted=True)
    fixed = max(time.perf_counter() - marks[0][0] - each * marks[-1][1], 0)
    return marks[0][0] - began, fixed, each


def _updates_left(job: Job, steps: int) -> int:
    ensemble, thin = job.points[0].ensemble, job.options.thin
    if job.warm:
        return max(steps - ensemble.steps, 0) * thin
    return steps * thin + max((job.warmup or SHORTEST) - ensemble.clock, 0)


def forecast(ladders: Sequence[Sequence[Request]], options: Options) -> Forecast:
    """It raises where the run would."""
    if options.out:
        check_writable("out", options.out)
    steps, seconds, trial = options.steps or STEPS, 0.0, replace(options, record=(), out=None, warmup=0)
    with staffed(options) as crew:
        jobs = distinct_jobs(ladders, options)[0]
        checkpoint.adopt(jobs, checkpoint.read(options.out) if options.out else [], options, crew.peers)
        schedule = Schedule(jobs, options, crew)
        waiting: dict[Track, list[Job]] = {}
        for job in (job for job in jobs if job.task()):
            waiting.setdefault(schedule.tracks[job], []).append(job)
        for track, own in waiting.items():
            alike = all(point.request.update == point.update for job in own for point in job.points)
            sample = own[: track.capacity()] if alike else [own[len(own) // 2]]  # tuning may change the shape
            compiling, fixed, each = _trial(sample, trial, crew.alone())
            stages = [(1 if job.warm else 2, _updates_left(job, steps)) for job in own]
            seconds += compiling + sum(count * fixed + updates * each for count, updates in stages) / len(sample)
    done = sum(job.task() is None for job in jobs)
    return Forecast(schedule.memory.total, len(set(schedule.tracks.values())), done, steps, seconds)
