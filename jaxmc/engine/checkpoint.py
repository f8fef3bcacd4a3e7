"""The file of `out=`: what a run adopts from it, what it refuses to overwrite, and writing it."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxmc.arguments import seed_of
from jaxmc.engine.job import Job
from jaxmc.engine.peers import Peers
from jaxmc.engine.point import Point
from jaxmc.engine.request import Options
from jaxmc.io.target import claimed
from jaxmc.results import Result, Sweep, stored
from jaxmc.results.merging import point_key
from jaxmc.results.record import Record

ADVICE = "It is left as it is: repeat its arguments, or name another file"


def read(path: Path) -> list[Any]:
    """An empty file, as mktemp makes, holds nothing."""
    return _listed(stored.load(path)) if path.exists() and path.stat().st_size else []


def _listed(found: stored.Stored) -> list[Any]:
    return list(found) if isinstance(found, Sweep) else [found]


@contextmanager
def claim(path: Path | None, peers: Peers) -> Iterator[list[Any]]:
    """What the file holds. Process 0 alone reads and writes it, so the others need not see its folder."""
    with ExitStack() as stack:
        if path and peers.rank == 0:
            stack.enter_context(claimed("out", path))
        if not path or peers.size == 1:
            yield read(path) if path else []
        else:
            own = np.fromfile(path, np.uint8) if peers.rank == 0 and path.exists() else np.empty(0, np.uint8)
            yield _listed(stored.read(io.BytesIO(own), str(path))) if len(own := peers.gather(own)[0]) else []


def _stranger(record: Record, points: Sequence[Point]) -> str:
    """Why none of the points is the one that a file holds."""
    held, text = record.point, f"{record.run.model!r} with {record.run.update!r}"
    for point in points:
        if all(point_key(point.identity[part]) == point_key(held[part]) for part in ("model", "update")):
            if point_key(point.identity["ladder"]) == point_key(held["ladder"]):
                return f"{text}, whose functions were not these, or were traced by another version of JAX"
            return f"{text}, " + (
                "tempered over other temperatures or not at all" if held["ladder"] else "without tempering"
            )
    return f"{text}, which this run leaves out; a run may add points, but not drop or change any"


def _shown(name: str, value: Any) -> str:
    return repr(list(value) if name == "observables" else value)


def _difference(record: Record, point: Point) -> str:
    options, course = point.options, record.restart["course"]
    held, wanted = dict(record.settings), json.loads(json.dumps(point.settings))
    if options.seed is not None:
        held["seed"], wanted["seed"] = record.run.seed, options.seed
    if options.warmup is not None and record.state:
        held["warmup"] = course["warm"]["updates"] if course["warm"] else course["warmup"] or "auto"
        wanted["warmup"] = options.warmup
    for name, value in wanted.items():
        if held[name] != value:
            then, now = _shown(name, held[name]), _shown(name, value)
            return f"a run with {name} {then}, " + (f"not {now}" if now != then else "but other functions for them")
    return ""


def _matched(results: Sequence[Any], points: Sequence[Point], path: Path | None) -> dict[str, Result]:
    by_key, found = {point_key(point.identity): point for point in points}, {}
    for result in results:
        if not isinstance(result, Result):
            cause = "a measurement of z"
        elif len(result._records) != 1:
            cause = "pooled runs, which cannot go on" if result._records else "an analysis, not a run"
        elif (key := point_key(result._records[0].point)) not in by_key:
            cause = _stranger(result._records[0], points)
        else:
            found[key], cause = result, _difference(result._records[0], by_key[key])
        if not cause and result.seed != results[0].seed:
            cause = "merged runs with several seeds, which cannot go on"
        if cause:
            raise ValueError(f"out: {path} holds {cause}. {ADVICE}")
    return found


def agreed_seed(seed: int | None, peers: Peers) -> int:
    """That one, or a fresh one that all processes share."""
    return int(peers.gather(seed_of(seed))[0])


def adopt(jobs: Sequence[Job], results: Sequence[Result], options: Options, peers: Peers) -> None:
    """Give each job its seed, and its share of the file."""
    found = _matched(results, [point for job in jobs for point in job.points], options.out)
    seed = agreed_seed(results[0].seed if results else options.seed, peers)
    for job in jobs:
        own = [found[key] for point in job.points if (key := point_key(point.identity)) in found]
        if own and len(own) < len(job.points):
            raise ValueError(f"out: {options.out} holds only a part of a ladder, which cannot go on. {ADVICE}")
        if own:
            job.adopt(own)
        for point in () if own else job.points:
            point.prepare(seed)


def write(path: Path, found: stored.Stored, peers: Peers) -> None:
    if peers.rank == 0:
        stored.write(path, found)
    peers.gather(None)  # the others learn here of a failure
