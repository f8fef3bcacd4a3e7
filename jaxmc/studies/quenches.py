"""The relaxation method: the same ordered start again and again, each time up to where the finite size would show."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmc.engine.runner import Runner
from jaxmc.models import Ising, Potts
from jaxmc.models.universality import statics_of
from jaxmc.results.campaign import Size
from jaxmc.results.scaling import FINITE_SIZE
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.moments import Moments
from jaxmc.studies import sizes
from jaxmc.studies.bench import Bench
from jaxmc.updates import Update, parts

LENGTHS = {2: 80, 3: 40}  # by dimension, for a minute
EARLIEST = 6  # updates; before that the corrections are no series in 1/t, and fits take them for one
SHORTEST = 4 * EARLIEST
TIMES = 7  # that are kept, at least; a longer quench has two for each doubling
QUENCHES = 4096  # that the time limit should leave room for
MARGIN = 0.95  # of the limit on the finite size, at which the pilot ends; it sees that through noise


def check_relaxation(model: Ising | Potts, update: Update, observable: str | None) -> None:
    instead = "use method='equilibrium'"
    if observable is not None:
        raise ValueError(f"observable does not apply to relaxation, which follows the order parameter: {instead}")
    if parts.has_clusters(update):
        raise ValueError(f"method: under a cluster update the order does not decay as a power of the time: {instead}")
    if statics_of(model).beta_over_nu is None:
        raise ValueError(f"method: relaxation needs beta/nu, which is not known for {model!r}: {instead}")


class Quenches:
    def __init__(self, bench: Bench) -> None:
        self.bench, self.model = bench, bench.campaign.model
        self.name = self.model._order if isinstance(self.model, Ising) else "_colour"
        self.unit = 1 if isinstance(self.model, Ising) else 1 - 1 / self.model.q

    def _default_length(self) -> int:
        """A longer run goes to later times, where the corrections are smaller."""
        wanted = LENGTHS[len(self.model._geometry.lengths)] * np.clip(self.bench.left() / 60, 1 / 64, 64) ** (1 / 6)
        step = np.lcm(sizes.period(self.model, self.bench.campaign.update), 4)
        return int(step * max(round(wanted / step), 1))

    def _series(self, runner: Runner, steps: int, thin: int, stage: str) -> Floats:
        return runner.measure([self.name], steps, thin, stage)[self.name] / self.unit

    def _last_time(self, size: Size, seconds: float) -> tuple[int, bool]:
        """Of a quench, and whether it is the finite size that sets it."""
        runner, thin, times, spreads = self.bench.runners[size.length], 1, list[int](), list[float]()
        affordable = max(seconds * size.chains / (size.pace * max(QUENCHES, 8 * size.chains)), SHORTEST)
        while runner.ensemble.clock < affordable and not self.bench.stopped:
            series = self._series(runner, 16, thin, f"trying L = {size.length}")
            times += [runner.ensemble.origin + thin * (i + 1) for i in range(series.shape[1])]
            spreads += (series.var(0) / np.maximum(series.mean(0), 1e-9) ** 2).tolist()
            if (shows := np.flatnonzero(np.array(spreads) > MARGIN * FINITE_SIZE)).size:
                return times[shows[0]] - 1, True
            thin = max(1, runner.ensemble.clock // 32)
        return int(affordable), False

    def _open(self, length: int, seconds: float, chosen: bool) -> None:
        """If the user has not `chosen` the length, one that is too small is replaced."""
        bench, model = self.bench, sizes.resized(self.model, length)
        start = (
            np.broadcast_to(model._bonds.pattern(), model._geometry.shape) if isinstance(model, Ising) else "ordered"
        )
        size = bench.open(length, bench.campaign.update, start, True, lambda _: [self.name])
        if size.moments:
            return
        last, finite = self._last_time(size, seconds)
        if finite and last < SHORTEST and not chosen:
            del bench.runners[length]
            self._open(2 * length, seconds, chosen)
            return
        if finite and last < SHORTEST:
            raise ValueError(
                f"sizes: at L = {length} the finite size shows after {last + 1} updates, and a fit needs {SHORTEST} "
                "before that: use a larger size"
            )
        if bench.stopped:
            bench.close(length, "the run ended before its first quench")
            return
        thin = max(1, min(last // SHORTEST, 3), last // 64)
        first, count = -(-EARLIEST // thin), max(TIMES, round(2 * np.log2(last / max(EARLIEST, thin))) + 1)
        steps = np.unique(np.rint(np.geomspace(first, last // thin, count)).astype(int))
        bench.keep(replace(size, watched=self.name, thin=thin, steps=steps, moments=Moments.empty(len(steps))))

    def _quench(self, size: Size) -> None:
        assert size.moments
        assert size.steps is not None
        runner, began = self.bench.runners[size.length], time.monotonic()
        runner.restart()
        series = self._series(runner, int(size.steps[-1]), size.thin, f"relaxing L = {size.length}")
        moments = size.moments.add(series[:, size.steps - 1]) if series.shape[1] == size.steps[-1] else size.moments
        seconds, doubt = size.seconds + self.bench.timed(began), size.doubt or runner.ensemble.doubt()
        self.bench.keep(replace(size, moments=moments, seconds=seconds, doubt=doubt))

    def run(self, lengths: Sequence[int] | None) -> None:
        bench, chosen = self.bench, bool(lengths)
        lengths = lengths or [size.length for size in bench.campaign.sizes] or [self._default_length()]
        share = bench.left() / len(lengths)
        for length in lengths:
            if not bench.stopped:
                self._open(length, share, chosen)
        while not bench.stopped and (running := [s for s in bench.campaign.sizes if s.length in bench.runners]):
            self._quench(min(running, key=lambda size: size.seconds))
