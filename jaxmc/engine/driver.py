"""The one driver: adopt the file, tune, run task after task, and keep the file up."""

import hashlib
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from jaxmc.engine import checkpoint
from jaxmc.engine.batch import Task
from jaxmc.engine.crew import Crew, crew
from jaxmc.engine.heap import Heap
from jaxmc.engine.job import Job
from jaxmc.engine.peers import Peers, peers
from jaxmc.engine.pilot import tune_point
from jaxmc.engine.progress import Stage, progress_bar
from jaxmc.engine.request import Options, Request
from jaxmc.engine.schedule import Schedule
from jaxmc.engine.watch import Watch
from jaxmc.models.processes import Drifting
from jaxmc.results import Result, Sweep
from jaxmc.results.merging import point_key

Found = TypeVar("Found", Result, Sweep)


@dataclass
class Driver(Generic[Found]):
    jobs: Sequence[Job]
    options: Options
    crew: Crew
    stage: Stage
    arrange: Callable[[list[list[Result]]], Found]
    _arrived: dict[Job, Task] = field(default_factory=dict)

    def found(self, interrupted: bool) -> Found:
        self._decide()
        return self.arrange([job.results(interrupted) for job in self.jobs])

    def save(self, found: Found | None = None) -> None:
        if self.options.out:
            checkpoint.write(self.options.out, self.found(True) if found is None else found, self.crew.peers)
        self.crew.watch.saved()

    def _goes_on(self) -> bool:
        watch = self.crew.watch
        if watch.due and not watch.stopped:
            self.save()
        return not watch.stopped

    def tune(self) -> bool:
        """It returns whether anything was."""
        untuned = [(job, point) for job in self.jobs for point in job.points if not point.tuned]
        for job, point in untuned:
            tune_point(point, self.crew, self.stage)
            job.moved()
            self.crew.agree(0)
            if not self._goes_on():
                return False
        for _, point in untuned:
            point.prepare(point.seed)
        return bool(untuned)

    def _stage(self, jobs: Sequence[Job], task: Task, done: int) -> Callable[[int], None]:
        name = "warming up" if jobs[0].warm is None else "measuring"
        if len(self.jobs) > 1:
            name += f" ({sum(job.task() is None for job in self.jobs):,} of {len(self.jobs):,} done)"
        on_chunk = self.stage(name, task.updates)
        on_chunk(done)
        return on_chunk

    def _run_batch(self, schedule: Schedule, jobs: Sequence[Job], task: Task) -> None:
        batch, watch = schedule.batch_of(jobs, task), self.crew.watch
        same_everywhere(self.crew.peers, [task, [point.ensemble.clock for job in jobs for point in job.points]])
        for ensemble in batch.ensembles:
            ensemble.make_room(() if ensemble.warming else self.options.record, task.steps)
        try:
            if batch.depth in batch.track.seconds:
                batch.begin()
            else:
                self.stage("compiling", None)
                with watch.compiling():
                    batch.begin()
            batch.meanwhile = self._decide
            batch.advance(self._stage(jobs, task, batch.position.updates))
        except KeyboardInterrupt:
            watch.interrupt()
        batch.end()
        self._decide()
        for job in jobs if batch.position.updates > batch.began.updates else ():
            job.moved()
            if batch.arrived:
                self._arrived[job] = task

    def _decide(self) -> None:
        """For the jobs that have done their task. It is Python's work, so it waits until the next batch is running."""
        while self._arrived:
            job, task = self._arrived.popitem()
            job.arrive(task, self.crew.watch.hurried)

    def _next(self, schedule: Schedule) -> tuple[list[Job], Task] | None:
        chosen = schedule.next(busy=self._arrived)
        if self._arrived and not (chosen and chosen[1] in self._arrived.values()):  # they may belong in that batch
            self._decide()
            return schedule.next()
        return chosen

    def run(self) -> Found:
        schedule = Schedule(self.jobs, self.options, self.crew)  # before any tuning, so that a refusal comes at once
        try:
            if schedule.next():
                self.save()
        except OSError as error:
            raise (error if isinstance(error, ConnectionError) else ValueError(f"out: {error.strerror}")) from None
        try:
            schedule = Schedule(self.jobs, self.options, self.crew) if self.tune() else schedule
        except KeyboardInterrupt:
            self.crew.watch.interrupt()
        heap = Heap()
        while (chosen := self._next(schedule)) and self._goes_on():
            self._run_batch(schedule, *chosen)
            heap.tidy()
        found = self.found(interrupted=bool(self.crew.watch.signal))
        self.save(found)
        return found


def same_everywhere(others: Peers, value: object) -> None:
    if others.size > 1 and len(set(others.gather(hashlib.sha256(repr(value).encode()).hexdigest()))) > 1:
        raise ValueError(
            "the processes are not making the same run: give each the same arguments, the same version of jaxmc "
            "and JAX, and the same kind of device"
        )


def distinct_jobs(ladders: Sequence[Sequence[Request]], options: Options) -> tuple[list[Job], list[int]]:
    """And the number of each ladder's. A point that is listed twice would have the same chains, so it runs once."""
    for request in (request for requests in ladders for request in requests):
        if isinstance(request.model, Drifting):
            raise ValueError(f"{request.model!r} has no equilibrium, and so no time average: give it to simulate alone")
    jobs: dict[str, tuple[int, Job]] = {}
    made = (Job(requests, options) for requests in ladders)
    numbers = [jobs.setdefault(point_key(job.points[0].identity), (len(jobs), job))[0] for job in made]
    return [job for _, job in jobs.values()], numbers


@contextmanager
def staffed(options: Options) -> Iterator[Crew]:
    with peers() as others, crew(others, Watch(options, others)) as found:
        yield found


def run(
    ladders: Sequence[Sequence[Request]], options: Options, arrange: Callable[[list[list[Result]]], Found]
) -> Found:
    """Run points, each alone or as a rung of a ladder. `arrange` makes what is returned of their results."""
    with staffed(options) as found, found.watch.listening(), checkpoint.claim(options.out, found.peers) as kept:
        jobs, numbers = distinct_jobs(ladders, options)
        asked = [
            options.steps,
            options.warmup,
            options.seed,
            options.target_error,
            bool(options.out),
            options.open_ended,
        ]
        same_everywhere(found.peers, [asked, [point_key(p.identity | p.settings) for job in jobs for p in job.points]])
        checkpoint.adopt(jobs, kept, options, found.peers)
        kept.clear()
        with progress_bar(options.progress, found.peers.rank) as stage:
            results = Driver(jobs, options, found, stage, lambda each: arrange([each[i] for i in numbers])).run()
    if results.interrupted:
        steps = [result.steps for result in (results if isinstance(results, Sweep) else [results])]
        if not any(steps) and found.watch.signal == signal.SIGINT:
            raise KeyboardInterrupt
        held = f"{min(steps):,} to " * (min(steps) < max(steps)) + f"{max(steps):,}"
        held += f" of {options.steps:,}" if options.steps else ""
        again = f". The same call goes on from {options.out}" if options.out else ""
        warnings.warn(f"interrupted: the result holds {held} steps{again}", stacklevel=3)
    return results
